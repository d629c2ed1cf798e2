//! NumPy's `.npz`: a zip archive of named `.npy` files. All but the signal are copied unread.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use zip::ZipWriter;

use super::npy::{self, Header};
use crate::error::{About, Result};
use crate::iq::archive::{Member, members, open_zip, zip_error, zip_options};

use crate::iq::format::{Decoder, Destination, Format, Opening};
use crate::iq::input::refuse_pipe;
use crate::iq::variables::{self, Found, Variable};

pub const NPZ: Format = Format {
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
    to.info.form::<npy::Form>()?.1.as_ref()?.downcast_ref()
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
        Some(Variable {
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
    let (array, decoder) = npy::read(members[found.signal].open()?, opening)?;
    let form = Form {
        path: opening.path.into(),
        members,
        found,
    };
    opening.info.keep(npy::Form(array, Some(Box::new(form))));
    Ok(decoder)
}

struct Archive<'a> {
    zip: ZipWriter<&'a mut File>,
    samples: &'a mut File,
    to: &'a mut Destination,
}

impl Archive<'_> {
    fn add_signal(&mut self, name: &str, deflated: bool) -> Result<()> {
        let options = zip_options(deflated, 16 * self.to.samples);
        self.zip.start_file(name, options).map_err(zip_error)?;
        npy::write(self.to, self.samples, &mut self.zip)
    }

    fn add_number(&mut self, name: &str, value: f64) -> Result<()> {
        self.zip
            .start_file(name, zip_options(false, 0))
            .map_err(zip_error)?;
        self.zip
            .write_all(&npy::scalar_file(value))
            .about("writing")
    }

    fn add_as_new(&mut self) -> Result<()> {
        self.add_signal(&format!("{}.npy", variables::SIGNAL), false)?;
        let info = &self.to.info;
        for (name, value) in [
            (variables::RATE, info.rate_hz),
            (variables::CENTRE, info.centre_hz),
        ] {
            value.map_or(Ok(()), |value| {
                self.add_number(&format!("{name}.npy"), value)
            })?;
        }
        Ok(())
    }

    fn add_as_input(&mut self, form: &Form) -> Result<()> {
        let mut input = open_zip(&form.path)?;
        let rate_hz = self.to.info.rate_hz;
        for (i, member) in form.members.iter().enumerate() {
            match form.found.changed_rate(rate_hz) {
                _ if i == form.found.signal => {
                    self.add_signal(&member.name, member.is_deflated())?
                }
                Some((rate, value)) if i == rate => self.add_number(&member.name, value)?,
                _ => {
                    let index = input.index_for_name(&member.name).unwrap_or(usize::MAX);
                    let file = input.by_index_raw(index).map_err(zip_error)?;
                    self.zip.raw_copy_file(file).map_err(zip_error)?;
                }
            }
        }
        let name = format!("{}.npy", variables::RATE);
        let added = form
            .found
            .added_rate(self.to, input.index_for_name(&name).is_some());
        added.map_or(Ok(()), |hz| self.add_number(&name, hz))
    }
}

fn assemble(to: &mut Destination, samples: &mut File, out: &mut File) -> Result<()> {
    let form = form(to).cloned();
    let mut archive = Archive {
        zip: ZipWriter::new(out),
        samples,
        to,
    };
    match form {
        Some(form) => archive.add_as_input(&form)?,
        None => archive.add_as_new()?,
    }
    archive.zip.finish().map(drop).map_err(zip_error)
}
