//! Text of two columns, I and Q, and the choice between that and a copy of the input's form.

use std::io::Write;
use std::path::{Path, PathBuf};

use crate::dsp::C32;
use crate::iq::compression::inner_name;
use crate::iq::format::Destination;
use crate::iq::input::is_file_name;

pub const NAMES: &[&str] = &["csv", "txt", "tsv", "text"];
pub const HEADER: &[u8] = b"I,Q\n";

/// The file that was read.
pub struct Form(pub PathBuf);

/// The input file, if the output is to be like it. An extension that asks for another kind of text rules that out.
pub fn model(to: &Destination) -> Option<&Path> {
    let extension = |path: &Path| Some(inner_name(path).extension()?.to_str()?.to_lowercase());
    let Form(input) = to.info.form()?;
    let wanted = extension(&to.path).filter(|wanted| NAMES.contains(&wanted.as_str()));
    let is_alike = wanted.is_none() || wanted == extension(input);
    (is_alike && is_file_name(&to.path)).then_some(input)
}

pub fn encode(_: &Destination, samples: &[C32], bytes: &mut Vec<u8>) {
    for x in samples {
        // Writing to memory cannot fail.
        drop(writeln!(bytes, "{:?},{:?}", x.re, x.im));
    }
}
