//! gzip and xz around a recording of any format.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use flate2::write::GzEncoder;
use lzma_rust2::{XzOptions, XzReader, XzWriter};

use super::input::{Input, Unchanged, fill, is_pipe, open_input, skip};
use crate::error::{About, Result};

/// The most bytes that come out of one compressed stream.
pub const MOST_UNPACKED: u64 = 64 << 30;
/// The most memory for xz's dictionary. `xz -9` needs 65 MiB.
const MOST_XZ_KIB: u32 = 256 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Xz,
}

impl Compression {
    pub fn of_name(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_lowercase().as_str() {
            "gz" => Some(Self::Gzip),
            "xz" => Some(Self::Xz),
            _ => None,
        }
    }

    pub fn of_head(head: &[u8]) -> Option<Self> {
        match head {
            // The three highest bits of gzip's flags are always zero.
            [0x1f, 0x8b, 8, ..0x20, ..] => Some(Self::Gzip),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            _ => None,
        }
    }

    /// `None` for a pipe too, which cannot be looked into beforehand.
    pub fn of_file(path: &Path) -> Option<Self> {
        if is_pipe(path) || !path.is_file() {
            return None;
        }
        let mut head = [0; 6];
        let len = fill(&mut File::open(path).ok()?, &mut head).ok()?;
        Self::of_head(&head[..len])
    }

    pub fn compress(self, from: &mut File, to: &mut File) -> Result<()> {
        let to = BufWriter::new(to);
        let finished = match self {
            Self::Gzip => {
                let mut encoder = GzEncoder::new(to, flate2::Compression::default());
                io::copy(from, &mut encoder).and_then(|_| encoder.finish())
            }
            // Samples are much like noise, so a higher preset takes longer and gains nothing.
            Self::Xz => XzWriter::new(to, XzOptions::with_preset(1)).and_then(|mut encoder| {
                io::copy(from, &mut encoder)?;
                encoder.finish()
            }),
        };
        finished.and_then(|mut to| to.flush()).about("writing")
    }
}

/// The path less any extension of compression.
pub fn inner_name(path: &Path) -> PathBuf {
    match Compression::of_name(path) {
        Some(_) => path.with_extension(""),
        None => path.into(),
    }
}

/// A decompressor that fails once it has given too much.
pub struct Unpacking<R> {
    input: R,
    left: u64,
}

impl<R> Unpacking<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            left: MOST_UNPACKED,
        }
    }
}

impl<R: Read> Read for Unpacking<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer).map_err(|error| {
            io::Error::other(format!(
                "its compressed data is damaged or cut short ({error})"
            ))
        })?;
        self.left = self.left.checked_sub(count as u64).ok_or_else(|| {
            io::Error::other(format!(
                "it unpacks to over the limit of {} GiB; unpack it first",
                MOST_UNPACKED >> 30
            ))
        })?;
        Ok(count)
    }
}

/// As [`open_input`], but a compressed file is unpacked as it is read, and its length is then unknown.
pub fn open_unpacked(path: &Path) -> Result<(Input, Option<u64>)> {
    let (input, length) = open_input(path)?;
    let unpacked: Input = match Compression::of_file(path) {
        None => return Ok((input, length)),
        Some(Compression::Gzip) => Box::new(MultiGzDecoder::new(input)),
        Some(Compression::Xz) => Box::new(XzReader::new_mem_limit(
            BufReader::new(input),
            true,
            MOST_XZ_KIB,
        )),
    };
    Ok((Box::new(Unpacking::new(unpacked)), None))
}

/// As [`open_unpacked`] on a file, from byte `start` of what it holds.
pub fn open_unpacked_at(path: &Path, start: u64) -> Result<Input> {
    if Compression::of_file(path).is_some() {
        let mut input = open_unpacked(path)?.0;
        skip(&mut input, start)?;
        return Ok(input);
    }
    let mut file = Unchanged::open(path)?;
    file.seek(SeekFrom::Start(start)).about("reading")?;
    Ok(Box::new(file))
}

#[test]
fn unpacking_fails_past_its_limit() {
    let unpacked = |left| {
        io::copy(
            &mut Unpacking {
                input: &[0u8; 100][..],
                left,
            },
            &mut io::sink(),
        )
    };
    assert_eq!(unpacked(100).unwrap(), 100);
    assert!(
        unpacked(99)
            .unwrap_err()
            .to_string()
            .contains("over the limit")
    );
}
