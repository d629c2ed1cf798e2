//! Turns a MATLAB file of version 7.3, which is HDF5, into the elements of version 7.

use std::collections::HashMap;
use std::iter::{once, once_with};
use std::path::Path;
use std::rc::Rc;

use hdf5_pure::{AttrValue, DType, Dataset, File, Group};

use super::element::{
    CHAR_CLASS, COMPLEX_FLAG, Chunks, Joined, Kind, LOGICAL_FLAG, Order, UTF16, damaged,
};
use super::workspace::{DEEPEST, UNPACKED, check_count};
use crate::error::{Error, Result, failed};
use crate::iq::array::{element_count, reserve};
use crate::iq::compression::{Compression, open_unpacked};
use crate::iq::format::CHUNK;
use crate::iq::input::{MOST_IN_MEMORY, check_size, read_all};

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

/// An array's length in bytes, and those bytes.
type Converted = (usize, Chunks);

/// The bytes of an array, within their `frame`. The dataset is held only while they are read.
fn framed(frame: Vec<Vec<u8>>, raw: Vec<u8>, width: usize) -> Chunks {
    let (raw, parts) = (Rc::new(raw), frame.len() - 1);
    let step = CHUNK * parts * width;
    let chunks = frame
        .into_iter()
        .enumerate()
        .flat_map(move |(part, before)| {
            let raw = raw.clone();
            let len = if part < parts { raw.len() } else { 0 };
            once(before).chain((0..len).step_by(step).map(move |start| {
                let numbers = raw[start..len.min(start + step)].chunks(width);
                numbers
                    .skip(part)
                    .step_by(parts)
                    .flatten()
                    .copied()
                    .collect()
            }))
        });
    Box::new(chunks.map(Ok))
}

fn class_of(attributes: &HashMap<String, AttrValue>) -> &str {
    let is_full =
        !attributes.contains_key("MATLAB_empty") && !attributes.contains_key("MATLAB_sparse");
    let class = attributes.get("MATLAB_class").and_then(AttrValue::as_str);
    class.filter(|_| is_full).unwrap_or_default()
}

impl Conversion {
    /// `None` unless it holds numbers, text or logical values.
    fn array(&mut self, dataset: Dataset, name: &str) -> Result<Option<Converted>> {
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
        let element_type = if flags == CHAR_CLASS {
            UTF16
        } else {
            kind.element_type
        };
        let (len, chunk_len) = (size(&shape), size(&chunk));
        let frame = self
            .order
            .frame(flags, &shape, name, element_type, len as usize / parts);
        let whole_len = frame.concat().len() + len as usize;
        let read = move || {
            // The library aborts if it cannot allocate, so the room that it needs is tried first.
            drop(std::hint::black_box(reserve::<u8>(len + 3 * chunk_len)?));
            let raw = dataset.read_raw().map_err(unreadable)?;
            (raw.len() as u64 == len).then_some(raw).ok_or_else(damaged)
        };
        let chunks = once_with(move || match read() {
            Ok(raw) => framed(frame, raw, kind.bytes),
            Err(error) => Box::new(once(Err(error))),
        });
        Ok(Some((whole_len, Box::new(chunks.flatten()))))
    }

    /// The names and the arrays in a group. `path` is the names of the structs around them.
    fn members(&mut self, group: &Group, path: &[&str]) -> Result<Vec<(String, Converted)>> {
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
                self.array(group.dataset(name).map_err(unreadable)?, own_name)?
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

    fn structure(&mut self, group: &Group, name: &str, path: &[&str]) -> Result<Option<Converted>> {
        if class_of(&group.attrs().map_err(unreadable)?) != "struct" || path.len() > DEEPEST {
            return Ok(None);
        }
        let (names, fields): (Vec<_>, Vec<_>) = self.members(group, path)?.into_iter().unzip();
        let len = fields.iter().map(|field| field.0).sum();
        let start = self.order.structure(name, &names, len);
        let whole_len = start.len() + len;
        let fields = fields.into_iter().flat_map(|field| field.1);
        Ok(Some((whole_len, Box::new(once(Ok(start)).chain(fields)))))
    }
}

/// Also gives the names of what is left out: cells, objects, and sparse or empty arrays.
pub fn convert(path: &Path) -> Result<(Joined, Vec<String>)> {
    let file = match Compression::of_file(path) {
        Some(_) => File::from_bytes(read_all(open_unpacked(path)?.0, MOST_IN_MEMORY, UNPACKED)?),
        None => File::open_streaming(path),
    };
    let mut conversion = Conversion::default();
    let members = conversion.members(&file.map_err(unreadable)?.root(), &[])?;
    let elements = members.into_iter().flat_map(|(_, array)| array.1);
    Ok((
        conversion.order.file(Box::new(elements)),
        conversion.left_out,
    ))
}
