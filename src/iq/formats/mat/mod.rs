//! MATLAB's `.mat`. Versions 4 to 7.3 are read, and versions 5 and 7 are written.

mod element;
mod hdf5;
mod version4;
mod workspace;

use std::fs::File;
use std::sync::Arc;

use element::{COMPLEX_FLAG, DOUBLE, Kind, Order, Stream, damaged};
use workspace::{New, Version, Workspace};

use crate::error::{About, Result, failed, usage};
use crate::iq::array::{Array, Storage, element_count, read_numbers};
use crate::iq::encoding::{Encoding, Number};
use crate::iq::format::{Decoder, Destination, Format, Holds, Opening};
use crate::iq::input::{open_input, refuse_pipe};
use crate::iq::variables::{self, Found};
use crate::metadata::listed;
use crate::notice::notice;

/// As the input was, and else version 7.
pub const MAT: Format = Format {
    holds: Holds::Either,
    holds_variables: true,
    keeps_form: |to| form(to).is_some(),
    assembler: |_| Some(|to, samples, out| assemble(to, samples, false, out)),
    ..Format::container(&["mat"], open)
};

pub const MAT5: Format = Format {
    names: &["mat5"],
    assembler: |_| Some(|to, samples, out| assemble(to, samples, true, out)),
    ..MAT
};

#[derive(Clone)]
struct Form {
    workspace: Arc<Workspace>,
    array: Array,
    found: Found,
}

fn form(to: &Destination) -> Option<&Form> {
    let form = to.info.form_at_any_rate::<Form>();
    form.filter(|form| form.array.encoding.real == to.encoding.real)
}

/// Appends the numbers of the next element, which ends by `limit`, with the full scale of an integer class at one.
fn read_part(input: &mut Stream, limit: u64, array: &Array, out: &mut Vec<f32>) -> Result<()> {
    let tag = input.tag(limit)?;
    let (kind, order, count) = (tag.kind()?, input.order, element_count(&array.shape));
    if tag.len / kind.bytes as u64 != count {
        return Err(damaged());
    }
    let number = array.encoding.number;
    let full_scale = number.full_scale();
    let centre = if number.letter() == 'u' { 1.0 } else { 0.0 };
    let decode = |bytes: &[u8], out: &mut [f32]| {
        if kind.number() == Some(number) {
            return array.encoding.decode_numbers(bytes, out);
        }
        for (out, bytes) in out.iter_mut().zip(bytes.chunks(kind.bytes)) {
            *out = (order.value(kind, bytes) / full_scale - centre) as f32;
        }
    };
    read_numbers(input, count, kind.bytes, decode, out)?;
    input.pass(&tag)
}

impl Form {
    fn load(&self, numbers: &mut Vec<f32>) -> Result<()> {
        self.found.signal.iter().try_for_each(|&i| {
            let parts = 1 + usize::from(self.workspace.variables[i].complex);
            self.workspace
                .read_body(&self.workspace.places[i], |input, limit| {
                    (0..parts).try_for_each(|_| read_part(input, limit, &self.array, numbers))
                })
        })
    }
}

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    refuse_pipe(opening.path, "a MATLAB file")?;
    // Its errors name the file already.
    open_input(opening.path)?;
    read(opening).about(opening.name())
}

fn read(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    let workspace = Workspace::read(opening.path)?;
    let found = variables::find(&workspace.variables, opening)?;
    if let Version::Hdf5(left_out) = &workspace.version {
        opening.info.note("cells and objects", left_out);
    }
    let number_of = |i: usize| workspace.places[i].head.kind().and_then(Kind::number);
    let number = number_of(found.signal[0])
        .ok_or_else(|| failed!("its signal is of 64-bit integers; save it as double"))?;
    if found.signal.iter().any(|&i| number_of(i) != Some(number)) {
        return Err(usage!("I and Q must be of one class"));
    }
    let encoding = Encoding {
        big_endian: workspace.order.big_endian,
        ..number.little()
    };
    let variable = &workspace.variables[found.signal[0]];
    let array = Array::interpret(
        variable.shape.clone(),
        variable.complex || found.signal.len() == 2,
        encoding,
        Storage::Columns,
        opening,
    )?;
    let form = Form {
        workspace: Arc::new(workspace),
        array: array.clone(),
        found,
    };
    opening.info.keep(form.clone());
    array.decoder(move |numbers, _| form.load(numbers))
}

/// All the numbers of `array`, or one part of them, as a MATLAB array. `flags` are any besides its class and the flag
/// of complex ones.
fn signal<'a>(array: &Array, numbers: &'a [f32], name: &str, flags: u32) -> New<'a> {
    let encoding = array.encoding;
    let order = Order {
        big_endian: encoding.big_endian,
    };
    let kind = Kind::find(|kind| kind.number() == Some(encoding.number)).unwrap_or(DOUBLE);
    let count = element_count(&array.shape) as usize;
    let flags = flags
        | kind.class
        | if numbers.len() > count {
            COMPLEX_FLAG
        } else {
            0
        };
    New {
        frame: order.frame(
            flags,
            &array.shape,
            name,
            kind.element_type,
            count * kind.bytes,
        ),
        numbers,
        encoding,
    }
}

fn tell_of_version(version: &Version, is_version_5: bool, to: &mut Destination) {
    let written = if is_version_5 { 5 } else { 7 };
    to.warn(match version {
        Version::FiveToSeven => return,
        Version::Four => notice!(
            "style-changed",
            "it is written as version 5, where the input is 4"
        ),
        Version::Hdf5(left_out) if left_out.is_empty() => notice!(
            "style-changed",
            "it is written as version {written}, where the input is 7.3"
        ),
        Version::Hdf5(left_out) => notice!(
            "left-out",
            "it is written as version {written}, where the input is 7.3, and without {}",
            listed(left_out)
        ),
    });
}

fn assemble(
    to: &mut Destination,
    samples: &mut File,
    is_version_5: bool,
    out: &mut File,
) -> Result<()> {
    let Some(Form {
        workspace,
        array,
        found,
    }) = form(to).cloned()
    else {
        let array = Array::plain(to, Number::F64, Storage::Columns);
        let numbers = array.arrange(to, samples)?;
        let mut added = vec![signal(&array, &numbers, variables::SIGNAL, 0)];
        for (name, value) in variables::new_numbers(&to.info) {
            added.push(New::from_bytes(Order::default().scalar(name, value)));
        }
        return Workspace::empty().write(&[], &added, is_version_5, out);
    };
    tell_of_version(&workspace.version, is_version_5, to);
    let array = array.fitted(to);
    let numbers = array.arrange(to, samples)?;
    let scalar = |name: &str, value| New::from_bytes(workspace.order.scalar(name, value));
    let len = numbers.len() / found.signal.len();
    let mut changes = Vec::new();
    for (part, &i) in found.signal.iter().enumerate() {
        let old = &workspace.places[i];
        let flags = old.head.flags & !(COMPLEX_FLAG | 0xff);
        changes.push((
            old,
            signal(&array, &numbers[part * len..][..len], &old.head.name, flags),
        ));
    }
    for (i, value) in found.changes(to) {
        let old = &workspace.places[i];
        changes.push((old, scalar(&old.head.name, value)));
    }
    let mut names = workspace.variables.iter().map(|variable| &variable.name);
    let is_named = names.any(|name| name.split('.').next() == Some(variables::RATE));
    let rate = found
        .added_rate(to, is_named)
        .map(|hz| scalar(variables::RATE, hz));
    workspace.write(&changes, rate.as_slice(), is_version_5, out)
}
