//! Makes any payload look random, and marks its end.
//!
//! The stream is the payload, its marked length (eight bytes) and its CRC-32 (four), both little-endian, all XORed
//! with a fixed sequence. Whatever pads the last symbol follows, and the receiver finds the length by search.

use crc32fast::Hasher;

use super::layout::MAX_FFT;
use crate::dsp::random::hash;
use crate::error::{Result, failed};

const SEED: u64 = 0x7363_7261;
const TRAILER: usize = 12;
/// The end cannot be further back than one symbol of eight-bit words.
const HELD: usize = MAX_FFT as usize + TRAILER;

/// Unmarked, twelve zeros at the start of a stream that was cut short would pass for an empty payload.
fn marked(length: u64) -> [u8; 8] {
    (length ^ u64::from_le_bytes(*b"lowcrest")).to_le_bytes()
}

/// XORs `bytes`, which begin `offset` into the stream, with the sequence.
pub fn whiten(bytes: &mut [u8], offset: u64) {
    let mut word = hash(SEED, offset / 8);
    for (byte, at) in bytes.iter_mut().zip(offset..) {
        if at % 8 == 0 {
            word = hash(SEED, at / 8);
        }
        *byte ^= (word >> (at % 8 * 8)) as u8;
    }
}

#[derive(Default)]
pub struct Scrambler {
    length: u64,
    crc: Hasher,
}

impl Scrambler {
    pub fn process(&mut self, payload: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(payload);
        whiten(&mut out[start..], self.length);
        self.crc.update(payload);
        self.length += payload.len() as u64;
    }

    pub fn flush(&mut self, out: &mut Vec<u8>) {
        let trailer = [
            &marked(self.length)[..],
            &self.crc.clone().finalize().to_le_bytes(),
        ]
        .concat();
        self.process(&trailer, out);
    }
}

#[derive(Default)]
pub struct Descrambler {
    released: u64,
    held: Vec<u8>,
    crc: Hasher,
}

impl Descrambler {
    pub fn process(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        let start = self.held.len();
        self.held.extend_from_slice(bytes);
        whiten(&mut self.held[start..], self.released + start as u64);
        if self.held.len() > 2 * HELD {
            self.release(self.held.len() - HELD, out);
        }
    }

    fn release(&mut self, count: usize, out: &mut Vec<u8>) {
        self.crc.update(&self.held[..count]);
        out.extend(self.held.drain(..count));
        self.released += count as u64;
    }

    pub fn flush(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let is_end =
            |(at, trailer): &(usize, &[u8])| trailer[..8] == marked(self.released + *at as u64);
        let Some((end, _)) = self.held.windows(TRAILER).enumerate().rfind(is_end) else {
            return Err(failed!(
                "the end of the payload was not found: the samples are cut short or damaged, or the options differ from the transmitter's"
            ));
        };
        self.release(end, out);
        if self.held[8..TRAILER] != self.crc.clone().finalize().to_le_bytes() {
            return Err(failed!(
                "the payload fails its checksum: the samples are damaged, or too distorted for this constellation"
            ));
        }
        Ok(())
    }
}
