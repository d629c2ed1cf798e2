//! Turns a MATLAB file of version 7.3, which is HDF5, into the elements of version 7.

use std::collections::HashMap;

use hdf5_pure::{AttrValue, DType, Dataset, File, Group};

use super::element::{CHAR_CLASS, COMPLEX_FLAG, Kind, LOGICAL_FLAG, Order, UTF16};
use super::workspace::{DEEPEST, UNPACKED, Workspace, check_count};
use crate::error::{Error, Result, failed};
use crate::iq::array::element_count;
use crate::iq::input::{MOST_IN_MEMORY, check_size};

fn unreadable(error: hdf5_pure::Error) -> Error {
    failed!("it cannot be read as MATLAB 7.3 ({error}); in MATLAB, save it with -v7")
}

#[derive(Default)]
struct Conversion {
    order: Order,
    bytes: u64,
    count: usize,
    left_out: Vec<String>,
}

fn class_of(attributes: &HashMap<String, AttrValue>) -> &str {
    let is_full =
        !attributes.contains_key("MATLAB_empty") && !attributes.contains_key("MATLAB_sparse");
    let class = attributes.get("MATLAB_class").and_then(AttrValue::as_str);
    class.filter(|_| is_full).unwrap_or_default()
}

impl Conversion {
    /// `None` unless it holds numbers, text or logical values.
    fn array(&mut self, dataset: &Dataset, name: &str) -> Result<Option<Vec<u8>>> {
        let attributes = dataset.attrs().map_err(unreadable)?;
        let class = class_of(&attributes);
        let stored_as = match class {
            "char" => "uint16",
            "logical" => "uint8",
            other => other,
        };
        let Some(kind) = Kind::find(|kind| kind.name == stored_as) else {
            return Ok(None);
        };
        let (flags, parts) = match (dataset.dtype().map_err(unreadable)?, class) {
            (DType::Compound(fields), _)
                if fields.iter().map(|field| &field.0).eq(["real", "imag"]) =>
            {
                (kind.class | COMPLEX_FLAG, 2)
            }
            (DType::Compound(_), _) => return Ok(None),
            (_, "char") => (CHAR_CLASS, 1),
            (_, "logical") => (kind.class | LOGICAL_FLAG, 1),
            _ => (kind.class, 1),
        };
        if dataset.element_size().map_err(unreadable)? != (parts * kind.bytes) as u64 {
            return Ok(None);
        }
        // HDF5 lists the dimensions in the other order.
        let mut shape = dataset.shape().map_err(unreadable)?;
        shape.reverse();
        shape.resize(shape.len().max(2), 1);
        let size = |shape: &[u64]| element_count(shape).saturating_mul((parts * kind.bytes) as u64);
        self.bytes = self.bytes.saturating_add(size(&shape));
        let chunk = dataset
            .chunk_shape()
            .map_err(unreadable)?
            .unwrap_or_default();
        check_size(self.bytes.max(size(&chunk)), MOST_IN_MEMORY, UNPACKED)?;
        let raw = dataset.read_raw().map_err(unreadable)?;
        let element_type = if flags == CHAR_CLASS {
            UTF16
        } else {
            kind.element_type
        };
        let mut body = Vec::new();
        for part in 0..parts {
            let numbers = raw.chunks(kind.bytes).skip(part).step_by(parts);
            let bytes: Vec<u8> = numbers.flatten().copied().collect();
            body.extend(self.order.element(element_type, &bytes));
        }
        Ok(Some(self.order.array(flags, &shape, name, &body)))
    }

    /// The names and the arrays in a group. `path` is the names of the structs around them.
    fn members(&mut self, group: &Group, path: &[&str]) -> Result<Vec<(String, Vec<u8>)>> {
        let datasets = group.datasets().map_err(unreadable)?;
        let groups = group.groups().map_err(unreadable)?;
        self.count += datasets.len() + groups.len();
        check_count(self.count)?;
        let mut members = Vec::new();
        // Groups whose names start with `#` hold the insides of cells and objects.
        for (i, name) in datasets
            .iter()
            .chain(&groups)
            .enumerate()
            .filter(|(_, name)| !name.starts_with('#'))
        {
            let own_name = if path.is_empty() { name } else { "" };
            let path = [path, &[name]].concat();
            let array = if i < datasets.len() {
                self.array(&group.dataset(name).map_err(unreadable)?, own_name)?
            } else {
                self.structure(&group.group(name).map_err(unreadable)?, own_name, &path)?
            };
            match array {
                Some(array) => members.push((name.clone(), array)),
                None => self.left_out.push(path.join(".")),
            }
        }
        Ok(members)
    }

    fn structure(&mut self, group: &Group, name: &str, path: &[&str]) -> Result<Option<Vec<u8>>> {
        if class_of(&group.attrs().map_err(unreadable)?) != "struct" || path.len() > DEEPEST {
            return Ok(None);
        }
        let fields = self.members(group, path)?;
        Ok(Some(self.order.structure(name, &fields)))
    }
}

/// Also gives the names of what is left out: cells, objects, and sparse or empty arrays.
pub fn convert(bytes: Vec<u8>) -> Result<(Workspace, Vec<String>)> {
    let file = File::from_bytes(bytes).map_err(unreadable)?;
    let mut conversion = Conversion::default();
    let mut workspace = Workspace::empty();
    for (_, array) in conversion.members(&file.root(), &[])? {
        workspace.add(array, true);
    }
    Ok((workspace, conversion.left_out))
}
