//! Frames, which a receiver can find and decode over a real channel. `docs/waveform.md` specifies them.
//!
//! A frame is three training symbols, a few header symbols and the data symbols. The data are the payload, the
//! CRC of all payload so far, and the frame's own CRC. In version 2, header and data have an error-correcting code.

mod acquire;
mod assembler;
mod data;
mod equalizer;
mod estimate;
mod front_end;
mod header;
mod kernels;
mod messages;
mod receiver;
mod sender;
mod training;
mod weights;

use assembler::Assembler;
pub use messages::Messages;
pub use receiver::{Frame, Receiver};
pub use sender::Sender;

use super::fec::CodeRate;
use super::layout::{Layout, TRAINING};
use super::mapper::SymbolMap;

/// The two CRCs after the payload.
const TRAILER: usize = 8;
/// Training and header symbols peak no higher than this over the data's mean power: 4 dB, under what any method reaches.
const CEILING: f32 = 2.512;

/// Payload bytes in every frame but the last.
fn capacity(layout: &Layout, map: &SymbolMap, fec: Option<CodeRate>) -> usize {
    let data_symbols = layout.frame.map_or(0, |frame| frame - layout.preamble);
    let bits = data_symbols * map.bits();
    fec.map_or(bits / 8, |rate| rate.bytes_in(bits))
        .saturating_sub(TRAILER)
}

/// The data symbols of a frame with this much payload.
fn data_symbols(payload_bytes: usize, map: &SymbolMap, fec: Option<CodeRate>) -> usize {
    let bytes = payload_bytes + TRAILER;
    fec.map_or(8 * bytes, |rate| rate.coded_bits(bytes))
        .div_ceil(map.bits())
}

/// The CRC of a frame's payload, which ties it to its place and to the running CRC.
fn frame_crc(sequence: u32, payload: &[u8], running: u32) -> u32 {
    let mut crc = crc32fast::Hasher::new();
    [&sequence.to_le_bytes()[..], payload, &running.to_le_bytes()]
        .iter()
        .for_each(|part| crc.update(part));
    crc.finalize()
}

/// Each frame is whitened by its own stretch of the scrambler's sequence.
fn whiten(bytes: &mut [u8], sequence: u32) {
    super::scrambler::whiten(bytes, u64::from(sequence) << 24);
}
