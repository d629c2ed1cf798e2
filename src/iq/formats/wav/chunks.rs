//! The chunks of a WAV file besides its samples, such as comments and a recorder's centre frequency.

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

/// The chunks to carry over, as they were written.
#[derive(Default)]
pub struct Form {
    pub before_data: Vec<u8>,
    pub after_data: Vec<u8>,
    /// Where in `before_data` an `auxi` chunk repeats the sample rate.
    rate_place: Option<usize>,
    pub names: Vec<String>,
    pub too_long: Vec<String>,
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
        let fits = (self.before_data.len() + self.after_data.len()) as u64 + size <= MOST_KEPT;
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
        if fits && read + 1 >= size {
            let kept = if is_after_data {
                &mut self.after_data
            } else {
                &mut self.before_data
            };
            if name == "auxi" && !is_after_data && Some(little(&start[36..]) as f64) == info.rate_hz
            {
                self.rate_place = Some(kept.len() + head.len() + 36);
            }
            kept.extend(head.iter().chain(&body));
        } else {
            self.too_long.push(name.clone());
        }
        self.names.push(name);
        Ok(start)
    }

    /// The chunks before the samples, for a file at this rate.
    pub fn before_data_at(&self, rate: u32) -> Vec<u8> {
        let mut bytes = self.before_data.clone();
        if let Some(old) = self.rate_place.and_then(|at| bytes.get_mut(at..at + 4)) {
            old.copy_from_slice(&rate.to_le_bytes());
        }
        bytes
    }

    /// Reads the chunks of a file from `start` on.
    pub fn take_last(&mut self, path: &Path, start: u64, info: &mut Info) -> Result<()> {
        let mut input: Input = Box::new(std::io::Read::take(
            open_unpacked_at(path, start)?,
            4 * MOST_KEPT,
        ));
        let mut head = [0; 8];
        while fill(&mut input, &mut head)? == head.len() && is_chunk(&head) {
            self.take(head, &mut input, true, info)?;
        }
        Ok(())
    }
}

/// The centre frequency in an `auxi` chunk, which follows two times of 16 bytes. SDR Console writes XML there instead.
fn centre_in(auxi: &[u8; 40]) -> Option<f64> {
    let is_xml = auxi.starts_with(b"<") || auxi.starts_with(b"\xff\xfe");
    Some(little(&auxi[32..36]) as f64).filter(|&hz| hz > 0.0 && !is_xml)
}

pub fn is_chunk(head: &[u8; 8]) -> bool {
    head[..3].iter().all(u8::is_ascii_alphanumeric) && little(&head[4..]) < 1 << 28
}

pub fn little(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rev()
        .fold(0, |value, &byte| value << 8 | u64::from(byte))
}
