//! NumPy's `.npz`: a zip archive of named `.npy` files. All but the signal are copied unread.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use super::npy::{self, Header};
use crate::error::{About, Result};
use crate::iq::archive::{Member, Zip, members, open_zip, start_member, zip_error};
use crate::iq::array::write_numbers;
use crate::iq::format::{Decoder, Destination, Format, Holds, Opening};
use crate::iq::input::{fill, refuse_pipe};
use crate::iq::variables::{self, Found, LONGEST_WORD, Variable, word_in};

pub const NPZ: Format = Format {
    holds: Holds::Either,
    holds_variables: true,
    keeps_form: |to| form(to).is_some(),
    assembler: |_| Some(assemble),
    ..Format::container(&["npz"], |opening| {
        refuse_pipe(opening.path, ".npz")?;
        open(opening).about(opening.name())
    })
};

#[derive(Clone)]
struct Form {
    path: PathBuf,
    members: Vec<Member>,
    found: Found,
}

fn form(to: &Destination) -> Option<&Form> {
    npy::form(to)?.1.as_ref()?.downcast_ref()
}

fn variable(member: &Member) -> Variable {
    let name = member
        .name
        .strip_suffix(".npy")
        .unwrap_or(&member.name)
        .to_string();
    let array = || {
        let mut input = member.open().ok()?;
        let header = Header::read(&mut input).ok()?;
        let letter = header.element().0;
        let mut text = [0; LONGEST_WORD];
        if "US".contains(letter) {
            fill(&mut input, &mut text).ok()?;
        }
        Some(Variable {
            word: word_in(&text),
            name: name.clone(),
            numeric: "cfiu".contains(letter),
            complex: letter == 'c',
            scalar: header.scalar(&mut input),
            shape: header.shape,
        })
    };
    array().unwrap_or(Variable {
        name,
        ..Variable::default()
    })
}

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    let members = members(opening.path)?;
    let variables: Vec<Variable> = members.iter().map(variable).collect();
    let found = variables::find(&variables, opening)?;
    let q = found
        .signal
        .get(1)
        .map(|&q| members[q].open())
        .transpose()?;
    let (array, decoder) = npy::read(members[found.signal[0]].open()?, q, opening)?;
    let form = Form {
        path: opening.path.into(),
        members,
        found,
    };
    opening.info.keep(npy::Form(array, Some(Box::new(form))));
    Ok(decoder)
}

fn add_number(zip: &mut Zip, name: &str, value: f64) -> Result<()> {
    start_member(zip, name, false, 0)?;
    zip.write_all(&npy::scalar_file(value)).about("writing")
}

fn as_new(to: &mut Destination, samples: &mut File, zip: &mut Zip) -> Result<()> {
    let name = format!("{}.npy", variables::SIGNAL);
    let array = npy::array_for(to);
    start_member(zip, &name, false, 16 * to.samples)?;
    npy::write_header(&array, zip)?;
    array.write(to, samples, zip)?;
    for (name, value) in variables::new_numbers(&to.info) {
        add_number(zip, &format!("{name}.npy"), value)?;
    }
    Ok(())
}

fn as_input(to: &mut Destination, samples: &mut File, zip: &mut Zip, form: &Form) -> Result<()> {
    let mut input = open_zip(&form.path)?;
    let array = npy::array_for(to);
    let parts = array
        .split
        .then(|| array.arrange(to, samples))
        .transpose()?;
    let changes = form.found.changes(to);
    for (i, member) in form.members.iter().enumerate() {
        if let Some(part) = form.found.signal.iter().position(|&signal| signal == i) {
            start_member(zip, &member.name, member.is_deflated(), 16 * to.samples)?;
            npy::write_header(&array, zip)?;
            match &parts {
                Some(both) => {
                    let len = both.len() / 2;
                    write_numbers(&both[part * len..][..len], array.encoding, zip)?
                }
                None => array.write(to, samples, zip)?,
            }
        } else if let Some(&(_, value)) = changes.iter().find(|change| change.0 == i) {
            add_number(zip, &member.name, value)?;
        } else {
            let index = input.index_for_name(&member.name).unwrap_or(usize::MAX);
            let file = input.by_index_raw(index).map_err(zip_error)?;
            zip.raw_copy_file(file).map_err(zip_error)?;
        }
    }
    let name = format!("{}.npy", variables::RATE);
    let is_named = input.index_for_name(&name).is_some();
    let added = form.found.added_rate(to, is_named);
    added.map_or(Ok(()), |hz| add_number(zip, &name, hz))
}

fn assemble(to: &mut Destination, samples: &mut File, out: &mut File) -> Result<()> {
    let mut zip = Zip::new(out);
    match form(to).cloned() {
        Some(form) => as_input(to, samples, &mut zip, &form)?,
        None => as_new(to, samples, &mut zip)?,
    }
    zip.finish().map(drop).map_err(zip_error)
}
