//! Tells what a file is by its first bytes, so that a container is never read as bare samples.

use std::path::Path;

use super::input::{fill, open_input};

/// What the first bytes of a file show it to be.
pub enum Content {
    /// The name of a format that is read.
    Readable(&'static str),
    /// One that is not, in words, and the way out.
    Foreign(&'static str, &'static str),
}

const SAVE_AS_NPY: &str = "save the signal with numpy.save, or as text";
const MATLAB: Content = Content::Foreign(
    "a MATLAB file",
    "in MATLAB, writematrix([real(x(:)) imag(x(:))], 'x.csv') saves the signal x as text",
);
const UNPACK: &str = "unpack it first";

/// Where a mark lies, the mark, and what it shows.
const MARKS: &[(usize, &[u8], Content)] = &[
    (8, b"WAVE", Content::Readable("wav")),
    (0, b"\x93NUMPY", Content::Readable("npy")),
    (0, b"{TYPE:", Content::Readable("wv")),
    (0, b"MATLAB ", MATLAB),
    (
        0,
        b"\x89HDF\r\n",
        Content::Foreign("an HDF5 file", SAVE_AS_NPY),
    ),
    (
        0,
        b"PK\x03\x04",
        Content::Foreign(
            "a zip archive, as NumPy's .npz is",
            "unzip it, and give the one file that holds the signal",
        ),
    ),
    (
        0,
        b"\x1f\x8b\x08\x00",
        Content::Foreign("compressed with gzip", UNPACK),
    ),
    (
        0,
        b"\x1f\x8b\x08\x08",
        Content::Foreign("compressed with gzip", UNPACK),
    ),
    (
        0,
        b"\xfd7zXZ\0",
        Content::Foreign("compressed with xz", UNPACK),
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
        257,
        b"ustar",
        Content::Foreign(
            "a tar archive",
            "if it is SigMF, name it .sigmf; if it is an .iq.tar, unpack it, and give its data file with --format",
        ),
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

/// `None` for bare samples, and for a pipe, which cannot be looked into.
pub fn content_of(path: &Path) -> Option<&'static Content> {
    if super::input::is_pipe(path) || !path.is_file() {
        return None;
    }
    let mut head = [0; 512];
    let len = fill(&mut open_input(path).ok()?.0, &mut head).ok()?;
    let head = &head[..len];
    let marked = MARKS
        .iter()
        .find(|(at, mark, _)| head.get(*at..at + mark.len()) == Some(mark));
    marked
        .map(|(_, _, content)| content)
        .or(is_text(head).then_some(&Content::Readable("csv")))
}

/// Advice on bytes that make no sense as little-endian floats.
pub fn advice(bytes: &[u8]) -> &'static str {
    let is_plausible = |x: f64| x == 0.0 || (1e-20..1e10).contains(&x.abs());
    if bytes
        .as_chunks()
        .0
        .iter()
        .all(|&number| is_plausible(f64::from_le_bytes(number)))
    {
        return "the data looks like doubles, so try --format cf64";
    }
    if bytes
        .as_chunks()
        .0
        .iter()
        .all(|&number| is_plausible(f32::from_be_bytes(number).into()))
    {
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
