//! The chunks of a WAV file besides its samples, such as comments and a recorder's centre frequency.

use std::io::BufReader;
use std::path::Path;

use crate::error::Result;
use crate::iq::compression::open_unpacked_at;
use crate::iq::input::{Input, fill, skip};
use crate::metadata::Info;

/// The most bytes of other chunks that are carried over.
pub const MOST_KEPT: u64 = 1 << 20;
/// Chunks that are padding, or depend on the samples.
const STALE: &[&[u8]] = &[
    b"fmt ", b"ds64", b"JUNK", b"junk", b"PAD ", b"FLLR", b"fact", b"PEAK", b"levl", b"MD5 ",
];

/// The most names of chunks that are listed.
const MOST_NAMES: usize = 64;

/// The chunks to carry over, as they were written.
#[derive(Default)]
pub struct Form {
    before_data: Vec<Vec<u8>>,
    after_data: Vec<Vec<u8>>,
    kept_bytes: u64,
    rate_hz: Option<f64>,
    pub names: Vec<String>,
    pub too_long: Vec<String>,
    /// Where the signal was, if it is one real signal from a stereo file.
    pub side: Option<super::Side>,
}

fn add_name(names: &mut Vec<String>, name: &str) {
    if names.len() < MOST_NAMES && !names.iter().any(|known| known == name) {
        names.push(name.into());
    }
}

/// Multiplies the number of `len` bytes at `at`, if the body has it.
fn scale(body: &mut [u8], at: usize, len: usize, ratio: f64) {
    if let Some(field) = body.get_mut(at..at + len).filter(|_| ratio != 1.0) {
        let scaled =
            ((little(field) as f64 * ratio).round() as u64).min(u64::MAX >> (64 - 8 * len));
        field.copy_from_slice(&scaled.to_le_bytes()[..len]);
    }
}

impl Form {
    /// Reads the body of a chunk other than `data`, and gives its start.
    pub fn take(
        &mut self,
        head: [u8; 8],
        input: &mut Input,
        is_after_data: bool,
        info: &mut Info,
    ) -> Result<[u8; 40]> {
        let size = little(&head[4..]).next_multiple_of(2);
        let fits = self.kept_bytes + size <= MOST_KEPT;
        let mut body = vec![0; if fits { size } else { size.min(40) } as usize];
        let read = fill(input, &mut body)? as u64;
        skip(input, size - read)?;
        let start = std::array::from_fn(|i| body.get(i).copied().unwrap_or(0));
        let name = String::from_utf8_lossy(&head[..4]).into_owned();
        if name == "auxi" {
            info.centre_hz = centre_in(&start);
        }
        if STALE.contains(&&head[..4]) {
            return Ok(start);
        }
        add_name(&mut self.names, &name);
        // KiwiSDR's times each belong to one of its many `data` chunks.
        if name == "kiwi" {
            return Ok(start);
        }
        if fits && read + 1 >= size {
            let kept = if is_after_data {
                &mut self.after_data
            } else {
                &mut self.before_data
            };
            kept.push([&head[..], &body].concat());
            self.kept_bytes += 8 + size;
            self.rate_hz = info.rate_hz;
        } else {
            add_name(&mut self.too_long, &name);
        }
        Ok(start)
    }

    /// The chunks before the samples and after them, for a file at this rate, with `ratio` samples for each of the input's.
    pub fn chunks_at(&self, rate: u32, ratio: f64) -> [Vec<u8>; 2] {
        let renewed = |chunk: &Vec<u8>| {
            let mut chunk = chunk.clone();
            let (head, body) = chunk.split_at_mut(8);
            let mut scale_each = |first: usize, fields: [usize; 2]| {
                for entry in body
                    .get_mut(first..)
                    .unwrap_or_default()
                    .chunks_exact_mut(24)
                {
                    fields.iter().for_each(|&at| scale(entry, at, 4, ratio));
                }
            };
            match &head[..4] {
                b"cue " => scale_each(4, [4, 20]),
                b"smpl" => {
                    scale_each(36, [8, 12]);
                    scale(body, 8, 4, 1.0 / ratio);
                }
                b"bext" => scale(body, 338, 8, ratio),
                b"auxi"
                    if body
                        .get(36..40)
                        .is_some_and(|old| Some(little(old) as f64) == self.rate_hz) =>
                {
                    body[36..40].copy_from_slice(&rate.to_le_bytes());
                }
                _ => {}
            }
            chunk
        };
        [&self.before_data, &self.after_data]
            .map(|chunks| chunks.iter().flat_map(renewed).collect())
    }

    /// Reads the chunks of a file from `start` on. Gives the bytes of samples among them.
    pub fn take_last(&mut self, path: &Path, start: u64, info: &mut Info) -> Result<u64> {
        let mut input: Input = Box::new(BufReader::new(open_unpacked_at(path, start)?));
        let (mut is_odd, mut bytes) = (start % 2 == 1, 0);
        while let (Some(head), _) = next_head(&mut input, is_odd)?
            && is_chunk(&head)
        {
            let size = little(&head[4..]);
            is_odd = head.starts_with(b"data") && size % 2 == 1;
            if head.starts_with(b"data") {
                skip(&mut input, size)?;
                bytes += size;
            } else {
                self.take(head, &mut input, true, info)?;
            }
        }
        Ok(bytes)
    }
}

/// The next 8 bytes, if there are so many, and all that was read. A chunk of odd length may have a byte of padding.
pub fn next_head(input: &mut Input, is_after_odd: bool) -> Result<(Option<[u8; 8]>, Vec<u8>)> {
    let mut bytes = [0; 9];
    let mut len = fill(input, &mut bytes[..8])?;
    let padding = usize::from(is_after_odd && len == 8 && !bytes[0].is_ascii_alphanumeric());
    len += fill(input, &mut bytes[8..8 + padding])?;
    Ok((bytes[..len][padding..].try_into().ok(), bytes[..len].into()))
}

/// The centre frequency in an `auxi` chunk, which follows two times of 16 bytes. SDR Console writes XML there instead.
fn centre_in(auxi: &[u8; 40]) -> Option<f64> {
    let is_xml = auxi.starts_with(b"<") || auxi.starts_with(b"\xff\xfe");
    Some(little(&auxi[32..36]) as f64).filter(|&hz| hz > 0.0 && !is_xml)
}

pub fn is_chunk(head: &[u8; 8]) -> bool {
    let is_named = head[..3].iter().all(u8::is_ascii_alphanumeric) && !head.starts_with(b"RIFF");
    head.starts_with(b"data") || is_named && little(&head[4..]) < 1 << 28
}

pub fn little(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rev()
        .fold(0, |value, &byte| value << 8 | u64::from(byte))
}
