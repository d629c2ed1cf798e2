//! MATLAB's `.mat`. Versions 5 to 7.3 are read, and versions 5 and 7 are written.

mod element;
mod hdf5;
mod workspace;

use crate::notice::notice;
use std::fs::File;
use std::path::PathBuf;

use element::{COMPLEX_FLAG, DOUBLE, Kind, Order, damaged, padding};
use workspace::{HEADER_BYTES, Place, UNPACKED, Workspace};

use crate::error::{About, Result, failed};
use crate::iq::array::{Array, Storage, element_count};
use crate::iq::compression::open_unpacked;
use crate::iq::encoding::{Encoding, Number};
use crate::iq::format::{Decoder, Destination, Format, Opening};
use crate::iq::input::{Input, MOST_IN_MEMORY, check_size, read_all, refuse_pipe};
use crate::iq::variables::{self, Found};
use crate::metadata::listed;

/// As the input was, and else version 7.
pub const MAT: Format = Format {
    holds_variables: true,
    keeps_form: |to| to.info.form::<Form>().is_some(),
    assembler: |_| Some(|to, samples, out| assemble(to, samples)?.write(out)),
    ..Format::container(&["mat"], open)
};

pub const MAT5: Format = Format {
    names: &["mat5"],
    assembler: |_| {
        Some(|to, samples, out| {
            let mut workspace = assemble(to, samples)?;
            workspace.make_version_5();
            workspace.write(out)
        })
    },
    ..MAT
};

#[derive(Clone)]
struct Form {
    path: PathBuf,
    array: Array,
    found: Found,
}

/// Also gives the variables that are left out, if the file is of version 7.3.
fn load((input, length): (Input, Option<u64>)) -> Result<(Workspace, Option<Vec<String>>)> {
    check_size(length.unwrap_or(0), MOST_IN_MEMORY, UNPACKED)?;
    let file = read_all(input, MOST_IN_MEMORY, UNPACKED)?;
    let big_endian = match file.get(HEADER_BYTES - 4..HEADER_BYTES) {
        Some(b"\0\x01IM") => false,
        Some(b"\x01\0MI") => true,
        Some(b"\0\x02IM") => {
            let (workspace, left_out) = hdf5::convert(file)?;
            return Ok((workspace, Some(left_out)));
        }
        _ => {
            return Err(failed!(
                "it is not a MATLAB file of version 5 to 7.3; in MATLAB or Octave, save it with -v7"
            ));
        }
    };
    Ok((Workspace::parse(&file, Order { big_endian })?, None))
}

/// The numbers of an array, with the full scale of an integer class at one.
fn numbers_at(workspace: &Workspace, place: &Place, array: &Array) -> Result<Vec<f32>> {
    array.check_size()?;
    let number = array.encoding.number;
    let full_scale = number.full_scale();
    let centre = if number.letter() == 'u' { 1.0 } else { 0.0 };
    let mut numbers = Vec::new();
    let mut at = place.head.end;
    for _ in 0..=usize::from(array.complex) {
        let part = workspace
            .order
            .element_at(workspace.bytes_through(place), at)?;
        let values = workspace.order.values(&part)?;
        if values.len() as u64 != element_count(&array.shape) {
            return Err(damaged());
        }
        numbers.extend(values.map(|value| (value / full_scale - centre) as f32));
        at = part.range.end;
    }
    Ok(numbers)
}

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    refuse_pipe(opening.path, "a MATLAB file")?;
    read(open_unpacked(opening.path)?, opening).about(opening.name())
}

fn read(input: (Input, Option<u64>), opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    let (workspace, left_out) = load(input)?;
    let (variables, places): (Vec<_>, Vec<_>) = workspace.variables()?.into_iter().unzip();
    let found = variables::find(&variables, opening)?;
    opening
        .info
        .note("cells and objects", &left_out.unwrap_or_default());
    let (variable, place) = (&variables[found.signal], &places[found.signal]);
    let number = place.head.kind().and_then(Kind::number);
    let number =
        number.ok_or_else(|| failed!("its signal is of 64-bit integers; save it as double"))?;
    let encoding = Encoding {
        big_endian: workspace.order.big_endian,
        ..number.little()
    };
    let array = Array::interpret(
        variable.shape.clone(),
        variable.complex,
        encoding,
        Storage::Columns,
        opening,
    )?;
    let decoder = array.decoder(numbers_at(&workspace, place, &array)?);
    opening.info.keep(Form {
        path: opening.path.into(),
        array,
        found,
    });
    Ok(decoder)
}

/// The samples of a cf32 file as a MATLAB array. `flags` are any besides its class and the flag of complex ones.
fn signal(
    to: &mut Destination,
    samples: &mut File,
    array: &Array,
    name: &str,
    flags: u32,
) -> Result<Vec<u8>> {
    array.check_size()?;
    let order = Order {
        big_endian: array.encoding.big_endian,
    };
    let kind = Kind::find(|kind| kind.number() == Some(array.encoding.number)).unwrap_or(DOUBLE);
    let part_bytes = element_count(&array.shape) as usize * kind.bytes;
    let tag = order.tag(kind.element_type, part_bytes);
    let (complex_flag, between) = if array.complex {
        (COMPLEX_FLAG, [padding(part_bytes), &tag].concat())
    } else {
        (0, Vec::new())
    };
    let mut body = tag;
    array.write(to, samples, &between, &mut body)?;
    body.extend(padding(part_bytes));
    Ok(order.array(flags | kind.class | complex_flag, &array.shape, name, &body))
}

fn as_new(to: &mut Destination, samples: &mut File) -> Result<Workspace> {
    let mut workspace = Workspace::empty();
    let array = Array::plain(to, Number::F64, Storage::Columns);
    workspace.add(signal(to, samples, &array, variables::SIGNAL, 0)?, true);
    for (name, value) in variables::new_numbers(&to.info) {
        workspace.add(workspace.order.scalar(name, value), true);
    }
    Ok(workspace)
}

fn as_input(to: &mut Destination, samples: &mut File, form: &Form) -> Result<Workspace> {
    let (mut workspace, left_out) = load(open_unpacked(&form.path)?)?;
    match left_out.as_deref() {
        None => {}
        Some([]) => to.warn(notice!(
            "style-changed",
            "it is written as version 7, where the input is 7.3"
        )),
        Some(names) => to.warn(notice!(
            "left-out",
            "it is written as version 7, where the input is 7.3, and without {}",
            listed(names)
        )),
    }
    let variables = workspace.variables()?;
    let place = |index: usize| match variables.get(index) {
        Some((_, place)) => Ok(place),
        None => Err(failed!(
            "{} has changed since it was read",
            form.path.display()
        )),
    };
    let old = place(form.found.signal)?;
    let array = form.array.fitted(to);
    let flags = old.head.flags & !(COMPLEX_FLAG | 0xff);
    let mut changes = vec![(old, signal(to, samples, &array, &old.head.name, flags)?)];
    if let Some((index, value)) = form.found.changed_rate(to.info.rate_hz) {
        let rate = place(index)?;
        changes.push((rate, workspace.order.scalar(&rate.head.name, value)));
    }
    workspace.replace(changes)?;
    let is_named = variables
        .iter()
        .any(|(variable, _)| variable.name.split('.').next() == Some(variables::RATE));
    if let Some(rate_hz) = form.found.added_rate(to, is_named) {
        workspace.add(workspace.order.scalar(variables::RATE, rate_hz), false);
    }
    Ok(workspace)
}

fn assemble(to: &mut Destination, samples: &mut File) -> Result<Workspace> {
    match to.info.form::<Form>().cloned() {
        Some(form) => as_input(to, samples, &form),
        None => as_new(to, samples),
    }
}
