//! The file formats, and how a name or a path chooses one.

mod npy;
mod raw;
mod sigmf;
mod text;
mod wav;
mod wv;

use std::path::{Path, PathBuf};

use super::content::{Content, content_of};
use super::format::Format;
use super::input::is_file_name;
use crate::error::{Result, failed, unknown, usage};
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
    &raw::SC16Q11,
    &raw::CS16_BE,
    &raw::CF32_BE,
    &raw::S16,
    &raw::F32,
    &wav::FLOAT_WAV,
    &wav::WAV16,
    &sigmf::PAIR,
    &sigmf::ARCHIVE,
    &npy::NPY,
    &text::TEXT,
    &wv::WV,
];

/// Extensions of formats that are not written. Bare samples under such a name would mislead.
const UNWRITTEN: &[&str] = &[
    "mat", "npz", "h5", "hdf5", "tar", "zip", "gz", "xz", "zst", "bz2", "w64", "flac",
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

/// As [`stated_format`], and else a format that knows the path for one of its own. But a file whose content shows
/// another format is never read as bare samples.
pub fn format_for_input(path: &Path, name: Option<&str>) -> Result<Option<&'static Format>> {
    let claiming = || {
        REGISTRY
            .iter()
            .copied()
            .find(|format| (format.claims)(path))
    };
    let stated = stated_format(path, name)?.or_else(claiming);
    match content_of(path).filter(|_| stated.is_none_or(|format| format.headerless)) {
        None => Ok(stated),
        Some(Content::Readable(found)) if name.is_none() => Ok(named(found)),
        Some(Content::Readable(found)) => Err(failed!(
            "{}: its content is {found}, not bare samples; leave out --format",
            path.display()
        )),
        Some(Content::Foreign(what, way_out)) => Err(failed!(
            "{}: it is {what}, which cannot be read; {way_out}",
            path.display()
        )),
    }
}

/// As [`stated_format`], and else the default. Real samples are written as they came, where the path allows.
pub fn format_for_output(path: &Path, name: Option<&str>, info: &Info) -> Result<&'static Format> {
    let is_unwritten = |extension: &&str| {
        path.extension()
            .is_some_and(|own| own.eq_ignore_ascii_case(extension))
    };
    if let Some(extension) = UNWRITTEN
        .iter()
        .copied()
        .find(is_unwritten)
        .filter(|_| name.is_none())
    {
        return Err(usage!(
            "{}: .{extension} files cannot be written; use .npy, .csv, .wav, .wv, .sigmf or .cf32",
            path.display()
        ));
    }
    let as_read = info.real_format.and_then(named);
    let mut format = stated_format(path, name)?.or(as_read).unwrap_or(DEFAULT);
    let is_any_wav = name.is_none() && format.names == wav::FLOAT_WAV.names;
    if is_any_wav && as_read.is_some_and(Format::is_integer) {
        format = &wav::WAV16;
    }
    if format.needs_file && !is_file_name(path) && !path.is_dir() {
        return Err(usage!(
            "SigMF, NumPy and .wv files cannot go to a pipe; use a file, or cf32"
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
