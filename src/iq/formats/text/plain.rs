//! Text of nothing but samples, and the choice between that and a copy of the input's form.

use std::io::Write;
use std::path::{Path, PathBuf};

use crate::dsp::C32;
use crate::iq::compression::inner_name;
use crate::iq::format::{Choice, Destination};
use crate::iq::input::is_file_name;

pub const NAMES: &[&str] = &["csv", "txt", "tsv", "text"];

/// The file that was read, and how.
pub struct Form {
    pub path: PathBuf,
    pub choice: Choice,
    pub channels: usize,
    pub is_real: bool,
}

/// The input file, if the output is to be like it. An extension that asks for another kind of text rules that out.
pub fn model(to: &Destination) -> Option<&Form> {
    let extension = |path: &Path| Some(inner_name(path).extension()?.to_str()?.to_lowercase());
    let form: &Form = to.info.form_at_any_rate()?;
    let wanted = extension(&to.path).filter(|wanted| NAMES.contains(&wanted.as_str()));
    let is_alike = wanted.is_none() || wanted == extension(&form.path);
    let fits = form.channels == to.info.channels() && form.is_real == to.encoding.real;
    (is_alike && fits && is_file_name(&to.path)).then_some(form)
}

pub fn header(to: &Destination) -> String {
    let channels = to.info.channels();
    let names = (0..channels).map(|n| {
        let n = if channels > 1 {
            n.to_string()
        } else {
            String::new()
        };
        if to.encoding.real {
            format!("value{n}")
        } else {
            format!("I{n},Q{n}")
        }
    });
    names.collect::<Vec<_>>().join(",") + "\n"
}

pub fn encode(to: &Destination, samples: &[C32], bytes: &mut Vec<u8>) {
    let channels = to.info.channels() as u64;
    for (x, count) in samples.iter().zip(to.samples + 1..) {
        let end = if count.is_multiple_of(channels) {
            '\n'
        } else {
            ','
        };
        // Writing to memory cannot fail.
        drop(if to.encoding.real {
            write!(bytes, "{:?}{end}", x.re)
        } else {
            write!(bytes, "{:?},{:?}{end}", x.re, x.im)
        });
    }
}
