//! The file formats, and how a name or a path chooses one.

mod npy;
mod raw;
mod sigmf;
mod text;
mod wav;

use std::path::{Path, PathBuf};

use super::format::Format;
use super::input::is_file_name;
use crate::error::{Result, unknown, usage};
use crate::metadata::Info;

/// Every format. Adding one is a module and a line here.
const REGISTRY: &[&Format] = &[
    &raw::CF32,
    &raw::CS16,
    &raw::CS8,
    &raw::CU8,
    &raw::CF64,
    &raw::CS32,
    &raw::CU16,
    &raw::S16,
    &raw::F32,
    &wav::FLOAT_WAV,
    &wav::WAV16,
    &sigmf::PAIR,
    &sigmf::ARCHIVE,
    &npy::NPY,
    &text::TEXT,
];

/// The format of a file whose name tells none.
pub const DEFAULT: &Format = &raw::CF32;

fn named(name: &str) -> Option<&'static Format> {
    let name = name.to_lowercase();
    REGISTRY
        .iter()
        .copied()
        .find(|format| format.names.contains(&name.as_str()))
}

/// The format that `name` asks for, or else that of the path's extension.
pub fn stated_format(path: &Path, name: Option<&str>) -> Result<Option<&'static Format>> {
    let Some(name) = name else {
        return Ok(path
            .extension()
            .and_then(|extension| named(extension.to_str()?)));
    };
    let format = named(name).ok_or_else(|| {
        unknown(
            "format",
            name,
            REGISTRY.iter().map(|format| format.names[0]),
        )
    })?;
    Ok((format.variant)(path).or(Some(format)))
}

/// As [`stated_format`], and else a format that knows the path for one of its own.
pub fn format_for_input(path: &Path, name: Option<&str>) -> Result<Option<&'static Format>> {
    let claiming = || {
        REGISTRY
            .iter()
            .copied()
            .find(|format| (format.claims)(path))
    };
    Ok(stated_format(path, name)?.or_else(claiming))
}

/// As [`stated_format`], and else the default. Real samples are written as they came, where the path allows.
pub fn format_for_output(path: &Path, name: Option<&str>, info: &Info) -> Result<&'static Format> {
    let as_read = info.real_format.and_then(named);
    let mut format = stated_format(path, name)?.or(as_read).unwrap_or(DEFAULT);
    let is_any_wav = name.is_none() && format.names == wav::FLOAT_WAV.names;
    if is_any_wav && as_read.is_some_and(Format::is_integer) {
        format = &wav::WAV16;
    }
    if format.needs_file && !is_file_name(path) && !path.is_dir() {
        return Err(usage!(
            "SigMF and NumPy files cannot go to a pipe; use a file, or cf32"
        ));
    }
    Ok(format)
}

/// The files that make up the recording at `path`.
pub fn files_of(path: &Path) -> Vec<PathBuf> {
    let format = format_for_input(path, None)
        .ok()
        .flatten()
        .unwrap_or(DEFAULT);
    (format.files)(path)
}
