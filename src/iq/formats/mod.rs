//! The file formats, and how a name or a path chooses one.

mod iq_tar;
mod mat;
mod npy;
mod npz;
mod raw;
mod sdriq;
mod sigmf;
mod text;
mod wav;
mod wv;

use std::path::{Path, PathBuf};

use super::compression::{Compression, inner_name};
use super::content::{Content, content_of};
use super::format::Format;
use super::input::is_file_name;
use crate::error::{Result, failed, unknown, usage};
use crate::metadata::Info;

pub use sdriq::is_header as is_sdriq_header;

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
    &sigmf::ZIP,
    &npy::NPY,
    &npz::NPZ,
    &mat::MAT,
    &mat::MAT5,
    &text::TEXT,
    &wv::WV,
    &iq_tar::IQ_TAR,
    &sdriq::SDRIQ,
    &sdriq::SDRIQ24,
];

/// Extensions of formats that are not written. Bare samples under such a name would mislead.
const UNWRITTEN: &[&str] = &[
    "h5",
    "hdf5",
    "tar",
    "tgz",
    "zip",
    "zst",
    "bz2",
    "w64",
    "flac",
    sigmf::COLLECTION,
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

/// The format of the last two extensions, as in `.iq.tar`, or else of the last one. Those of compression do not count.
fn of_extension(path: &Path) -> Option<&'static Format> {
    let path = inner_name(path);
    let last = path.extension()?.to_str()?;
    let both = || {
        named(&format!(
            "{}.{last}",
            Path::new(path.file_stem()?).extension()?.to_str()?
        ))
    };
    both().or_else(|| named(last))
}

fn claiming(path: &Path) -> Option<&'static Format> {
    REGISTRY
        .iter()
        .copied()
        .find(|format| (format.claims)(path))
}

/// The format that `name` asks for, or else that of the path's extension.
pub fn stated_format(path: &Path, name: Option<&str>) -> Result<Option<&'static Format>> {
    let Some(name) = name else {
        return Ok(of_extension(path));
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

/// As [`stated_format`], and else a format that knows the path for one of its own. But a file's content comes
/// before its extension, and a container is never read as bare samples.
pub fn format_for_input(path: &Path, name: Option<&str>) -> Result<Option<&'static Format>> {
    sigmf::refuse_collection(path)?;
    let stated = stated_format(path, name)?.or_else(|| claiming(path));
    // SigMF's metadata says what its data file holds, and a reader that is asked for by name makes its own checks.
    let is_trusted =
        |format: &Format| format.names == sigmf::PAIR.names || name.is_some() && !format.headerless;
    if stated.is_some_and(is_trusted) {
        return Ok(stated);
    }
    match content_of(path) {
        None => Ok(stated),
        Some(Content::Archive) if stated.is_some_and(|format| !format.headerless) => Ok(stated),
        Some(Content::Archive) => Err(failed!(
            "{}: it is a tar or zip archive, but no sound SigMF, .npz or .iq.tar; unpack it, and give the file that holds the signal",
            path.display()
        )),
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
    let inner = inner_name(path);
    let own = inner.extension().unwrap_or_default();
    if let Some(extension) = UNWRITTEN
        .iter()
        .find(|known| own.eq_ignore_ascii_case(known))
        && name.is_none()
        && of_extension(path).is_none()
    {
        return Err(usage!(
            "{}: .{extension} files cannot be written; use .mat, .npy, .csv, .wav, .wv, .sigmf or .cf32",
            path.display()
        ));
    }
    let as_read = info.real_format.and_then(named);
    let mut format = stated_format(path, name)?.or(as_read).unwrap_or(DEFAULT);
    let is_any_wav = name.is_none() && format.names == wav::FLOAT_WAV.names;
    if is_any_wav && as_read.is_some_and(Format::is_integer) {
        format = &wav::WAV16;
    }
    if format.names == sdriq::SDRIQ.names && sdriq::was_wide(info) {
        format = &sdriq::SDRIQ24;
    }
    let is_compressed = Compression::of_name(path).is_some();
    if (format.needs_file || is_compressed) && !is_file_name(path) && !path.is_dir() {
        let what = if is_compressed {
            "a compressed file"
        } else {
            format.names[0]
        };
        return Err(usage!("{what} cannot go to a pipe; use a file, or cf32"));
    }
    if is_compressed
        && [sigmf::PAIR.names, sigmf::ZIP.names, npz::NPZ.names].contains(&format.names)
    {
        return Err(usage!(
            "{}: {} cannot be compressed so; use .sigmf.gz or .npy.gz",
            path.display(),
            format.names[0]
        ));
    }
    Ok(format)
}

/// The files that make up the recording at `path`.
pub fn files_of(path: &Path) -> Vec<PathBuf> {
    let format = of_extension(path)
        .or_else(|| claiming(path))
        .unwrap_or(DEFAULT);
    (format.files)(path)
}
