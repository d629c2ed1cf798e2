//! Tells what a file is by its first bytes, so that a container is never read as bare samples.

use std::io::{self, Read};
use std::path::Path;

use super::archive::{ZIP_MARK, members};
use super::compression::{Compression, open_unpacked};
use super::formats::is_sdriq_header;
use super::input::{fill, is_pipe};

/// What the first bytes of a file show it to be.
#[derive(Clone, Copy)]
pub enum Content {
    /// The name of a format that is read.
    Readable(&'static str),
    /// A tar or zip archive, which its files tell more of.
    Archive,
    /// One that is not read, in words, and the way out.
    Foreign(&'static str, &'static str),
}

const SAVE_AS_NPY: &str = "save the signal with numpy.save, or as text";
const UNPACK: &str = "unpack it first";

const XML_HEADER: Content = Content::Foreign(
    "a file with an XML header, such as Qt-DAB's",
    "cut off the header and its padding, and give the --format and --rate that it states",
);

/// Where a mark lies, the mark, and what it shows.
const MARKS: &[(usize, &[u8], Content)] = &[
    (8, b"WAVE", Content::Readable("wav")),
    (0, b"\x93NUMPY", Content::Readable("npy")),
    (0, b"{TYPE:", Content::Readable("wv")),
    (0, b"MATLAB ", Content::Readable("mat")),
    (
        0,
        b"# Created by Octave",
        Content::Foreign("in Octave's own text format", "save it with -v7"),
    ),
    (0, b"<?xml", XML_HEADER),
    (0, b"<SDR>", XML_HEADER),
    (0, ZIP_MARK, Content::Archive),
    (257, b"ustar", Content::Archive),
    (
        0,
        b"\x89HDF\r\n",
        Content::Foreign("an HDF5 file", SAVE_AS_NPY),
    ),
    (
        0,
        b"\x28\xb5\x2f\xfd",
        Content::Foreign("compressed with zstd", UNPACK),
    ),
    (
        4,
        b"1AY&SY",
        Content::Foreign("compressed with bzip2", UNPACK),
    ),
    (
        0,
        b"riff\x2e\x91\xcf\x11",
        Content::Foreign("a Wave64 file", "convert it with `sox in.w64 out.wav`"),
    ),
    (
        0,
        b"fLaC",
        Content::Foreign("a FLAC file", "convert it with `sox in.flac out.wav`"),
    ),
    (
        0,
        b"\x09\x07\x02\x00\x04strt",
        Content::Foreign(
            "GNU Radio's file with inline metadata",
            "copy it through a File Meta Source into a File Sink",
        ),
    ),
];

fn is_text(head: &[u8]) -> bool {
    let is_printable = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let digits = head.iter().filter(|byte| byte.is_ascii_digit()).count();
    head.len() >= 32
        && head.iter().all(is_printable)
        && head.contains(&b'\n')
        && 4 * digits > head.len()
}

fn of_head(head: &[u8]) -> Option<Content> {
    let found = MARKS
        .iter()
        .find(|(at, mark, _)| head.get(*at..at + mark.len()) == Some(mark));
    let packed_again = Compression::of_head(head).map(|_| Content::Foreign("compressed", UNPACK));
    let text = || is_text(head).then_some(Content::Readable("csv"));
    let sdriq = is_sdriq_header(head).then_some(Content::Readable("sdriq"));
    sdriq
        .or(found.map(|found| found.2))
        .or(packed_again)
        .or_else(text)
}

fn of_archive(path: &Path) -> Content {
    let Ok(members) = members(path) else {
        return Content::Archive;
    };
    let formats = [("sigmf-meta", "sigmf"), ("npy", "npz"), ("xml", "iq-tar")];
    let known = formats
        .into_iter()
        .find(|(extension, _)| members.iter().any(|member| member.has_extension(extension)));
    known.map_or(Content::Archive, |known| Content::Readable(known.1))
}

/// What a file holds once any gzip or xz is undone. `None` for bare samples, and for a pipe.
pub fn content_of(path: &Path) -> Option<Content> {
    if is_pipe(path) || !path.is_file() {
        return None;
    }
    let mut head = [0; 512];
    let len = fill(&mut open_unpacked(path).ok()?.0, &mut head).ok()?;
    match of_head(&head[..len]) {
        Some(Content::Archive) => Some(of_archive(path)),
        other => other,
    }
}

/// A pipe of bare samples, which fails if the first bytes to come through it show something else.
pub struct BareSamples<R> {
    input: R,
    checked: bool,
}

impl<R> BareSamples<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            checked: false,
        }
    }
}

impl<R: Read> Read for BareSamples<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        if std::mem::replace(&mut self.checked, true) {
            return Ok(count);
        }
        let content = of_head(&buffer[..count.min(512)]);
        Err(io::Error::other(match content {
            None => return Ok(count),
            Some(Content::Readable(name)) => format!(
                "its content is {name}, not bare samples; give the file, or --format {name}"
            ),
            Some(Content::Archive) => "it is an archive, not bare samples; give the file".into(),
            Some(Content::Foreign(what, way_out)) => {
                format!("it is {what}, not bare samples; {way_out}")
            }
        }))
    }
}

/// Advice on bytes that make no sense as little-endian floats.
pub fn advice(bytes: &[u8]) -> &'static str {
    let is_plausible = |x: f64| x == 0.0 || (1e-20..1e10).contains(&x.abs());
    let mut doubles = bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes);
    if doubles.all(is_plausible) {
        return "the data looks like doubles, so try --format cf64";
    }
    let floats = bytes.as_chunks().0.iter().copied().map(f32::from_be_bytes);
    if floats.map(f64::from).all(is_plausible) {
        return "the data looks like big-endian floats, so try --format cf32be";
    }
    // The low byte of an integer takes every value alike, which gives it a mean magnitude of 64. The high byte is smaller.
    let [even, odd] = [0, 1].map(|first| {
        let magnitudes = bytes
            .iter()
            .skip(first)
            .step_by(2)
            .map(|&byte| f64::from((byte as i8).unsigned_abs()));
        2.0 * magnitudes.sum::<f64>() / bytes.len() as f64
    });
    if odd < 0.8 * even {
        "the data looks like 16-bit integers, so try --format cs16 for IQ, or s16 for real audio"
    } else if even < 0.8 * odd {
        "the data looks like big-endian integers, so try --format cs16be"
    } else if even > 80.0 {
        "the data looks like unsigned bytes, so try --format cu8"
    } else if even < 50.0 {
        "the data looks like signed bytes, so try --format cs8"
    } else {
        "the data is not floats; if it is integers, --format can say which"
    }
}
