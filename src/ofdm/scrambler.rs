//! Makes any payload look random, and marks its end.
//!
//! The stream is the payload and a trailer, all XORed with a fixed sequence. The trailer is a
//! length marker (eight bytes) and the CRC-32 (four), both little-endian. Padding up to the end of
//! the last symbol follows, so the receiver searches for the marker.

use crc32fast::Hasher;

use super::layout::MAX_FFT;
use crate::dsp::appended;
use crate::dsp::random::hash;
use crate::error::{Result, failed};
use crate::stage::Stage;

const SEED: u64 = 0x7363_7261;
const MARKER_BYTES: usize = 8;
const TRAILER_BYTES: usize = 12;
/// The last bytes received may be trailer and padding, so they are not released yet. The padding is
/// at most one symbol of eight-bit words.
const HOLD_BACK_BYTES: usize = MAX_FFT as usize + TRAILER_BYTES;

/// The length, XORed with a constant. Without the constant, a truncated stream that starts with
/// twelve zeros would look like a valid empty payload.
fn length_marker(length_bytes: u64) -> [u8; MARKER_BYTES] {
    (length_bytes ^ u64::from_le_bytes(*b"lowcrest")).to_le_bytes()
}

/// XORs `bytes`, which begin `offset` into the stream, with the sequence.
pub fn whiten(bytes: &mut [u8], offset: u64) {
    let mut word = hash(SEED, offset / 8);
    for (byte, position) in bytes.iter_mut().zip(offset..) {
        if position % 8 == 0 {
            word = hash(SEED, position / 8);
        }
        *byte ^= (word >> (position % 8 * 8)) as u8;
    }
}

#[derive(Default)]
pub struct Scrambler {
    length_bytes: u64,
    crc: Hasher,
}

impl Stage for Scrambler {
    type Input = u8;
    type Output = u8;

    fn process(&mut self, payload: &[u8], out: &mut Vec<u8>) -> Result<()> {
        whiten(appended(out, payload), self.length_bytes);
        self.crc.update(payload);
        self.length_bytes += payload.len() as u64;
        Ok(())
    }

    /// Appends the trailer.
    fn flush(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let trailer = [
            &length_marker(self.length_bytes)[..],
            &self.crc.clone().finalize().to_le_bytes(),
        ]
        .concat();
        self.process(&trailer, out)
    }

    /// Each burst is a payload.
    fn end_burst(&mut self, output: &mut Vec<u8>) -> Result<()> {
        self.flush(output)?;
        *self = Self::default();
        Ok(())
    }
}

#[derive(Default)]
pub struct Descrambler {
    released_bytes: u64,
    /// Descrambled bytes that have not been released.
    held: Vec<u8>,
    crc: Hasher,
    /// The stream may end with nothing after that burst.
    has_had_burst: bool,
}

impl Descrambler {
    fn release(&mut self, count: usize, out: &mut Vec<u8>) {
        self.crc.update(&self.held[..count]);
        out.extend(self.held.drain(..count));
        self.released_bytes += count as u64;
    }
}

impl Stage for Descrambler {
    type Input = u8;
    type Output = u8;

    fn process(&mut self, bytes: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let start = self.held.len();
        self.held.extend_from_slice(bytes);
        whiten(&mut self.held[start..], self.released_bytes + start as u64);
        if self.held.len() > 2 * HOLD_BACK_BYTES {
            self.release(self.held.len() - HOLD_BACK_BYTES, out);
        }
        Ok(())
    }

    /// Finds the trailer, releases the rest of the payload, and checks its CRC.
    fn flush(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if self.has_had_burst && self.held.is_empty() {
            return Ok(());
        }
        let is_end = |(position, trailer): &(usize, &[u8])| {
            trailer[..MARKER_BYTES] == length_marker(self.released_bytes + *position as u64)
        };
        let Some((end, _)) = self.held.windows(TRAILER_BYTES).enumerate().rfind(is_end) else {
            return Err(failed!(
                "the end of the payload was not found: the samples are cut short or damaged, or the options differ from the transmitter's"
            ));
        };
        self.release(end, out);
        if self.held[MARKER_BYTES..TRAILER_BYTES] != self.crc.clone().finalize().to_le_bytes() {
            return Err(failed!(
                "the payload fails its checksum: the samples are damaged, or too distorted for this constellation"
            ));
        }
        Ok(())
    }

    fn end_burst(&mut self, output: &mut Vec<u8>) -> Result<()> {
        self.flush(output)?;
        *self = Self {
            has_had_burst: true,
            ..Self::default()
        };
        Ok(())
    }
}
