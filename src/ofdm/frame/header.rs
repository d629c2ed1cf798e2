//! The header: fifteen bytes, with or without a code, scrambled and repeated on QPSK. `docs/waveform.md` lists its fields.

use super::training::limit_peak;
use super::{CEILING, TRAINING};
use crate::dsp::C32;
use crate::dsp::grid::{Grid, Transform};
use crate::dsp::random::{hash, sign};
use crate::error::{Result, failed};
use crate::ofdm::coding::Signs;
use crate::ofdm::fec::{CodeRate, Decoder, Interleaver, encode, pack};
use crate::ofdm::layout::Role;
use crate::ofdm::mapper::SymbolMap;
use crate::ofdm::{Coding, Layout};
use crate::settings::Choice;

/// The format versions without and with error correction.
const PLAIN_VERSION: u8 = 1;
const CODED_VERSION: u8 = 2;
/// In version 2, the code rate takes the bits of the payload's length from here up.
const RATE_SHIFT: u32 = 22;
/// No slot counts for more than this many times the mean, so that a tone on a few carriers cannot outvote the rest.
const MOST_CONFIDENCE: f32 = 2.5;
const BYTES: usize = 15;
/// The bytes before the CRC.
const FIELD_BYTES: usize = 11;
const BITS: usize = 8 * BYTES;
const SCRAMBLING_SEED: u64 = 0x6865_6164;
/// Where the likeliest codeword fails its CRC, so many are tried. Noise then passes once in 2²⁷ tries.
const LIST_LENGTH: usize = 512;
/// Noise agrees so well with a given header once in 10⁹ tries.
const LIKENESS_DEVIATIONS: f32 = 6.0;
const CLIPPING_PASSES: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Header {
    pub fec: Option<CodeRate>,
    pub bits_per_point: u32,
    pub coding: Coding,
    pub has_reserved_tones: bool,
    /// Whether this frame ends the payload.
    pub last: bool,
    pub sequence: u32,
    pub payload_bytes: usize,
}

impl Header {
    fn pack(&self) -> [u8; BYTES] {
        let Coding {
            fold,
            outward,
            label_bits,
            signs,
            dummies,
        } = self.coding;
        let mut bytes = [0; BYTES];
        let version = if self.fec.is_some() {
            CODED_VERSION
        } else {
            PLAIN_VERSION
        };
        bytes[0] = version << 4 | self.bits_per_point as u8;
        bytes[1] =
            u8::from(self.last) << 7 | u8::from(fold) << 6 | (signs as u8) << 4 | label_bits as u8;
        let flags_and_dummies =
            u16::from(self.has_reserved_tones) << 15 | u16::from(outward) << 14 | dummies as u16;
        bytes[2..4].copy_from_slice(&flags_and_dummies.to_le_bytes());
        bytes[4..8].copy_from_slice(&self.sequence.to_le_bytes());
        let rate_and_length =
            self.fec.map_or(0, CodeRate::numerator) << RATE_SHIFT | self.payload_bytes;
        bytes[8..FIELD_BYTES].copy_from_slice(&rate_and_length.to_le_bytes()[..3]);
        let crc = crc32fast::hash(&bytes[..FIELD_BYTES]);
        bytes[FIELD_BYTES..].copy_from_slice(&crc.to_le_bytes());
        bytes
    }

    /// `None` if the CRC is wrong. A header of a later release is an error.
    fn unpack(bytes: &[u8]) -> Result<Option<Self>> {
        let little_endian = |range: std::ops::Range<usize>| {
            bytes[range]
                .iter()
                .rev()
                .fold(0, |value, &byte| value << 8 | u32::from(byte))
        };
        let signs = match bytes[1] >> 4 & 3 {
            0 => Signs::Data,
            1 => Signs::Free,
            _ => Signs::FreeCross,
        };
        let coding = Coding {
            fold: bytes[1] & 0x40 != 0,
            outward: bytes[3] & 0x40 != 0,
            label_bits: little_endian(1..2) & 15,
            signs,
            dummies: little_endian(2..4) as usize & 0x3fff,
        };
        if crc32fast::hash(&bytes[..FIELD_BYTES]) != little_endian(FIELD_BYTES..BYTES) {
            return Ok(None);
        }
        let rate_and_length = little_endian(8..FIELD_BYTES) as usize;
        let fec = match (bytes[0] >> 4, rate_and_length >> RATE_SHIFT) {
            (PLAIN_VERSION, 0) => None,
            (CODED_VERSION, numerator @ 1..) => Some(CodeRate::VALUES[numerator - 1]),
            (version, _) => {
                return Err(failed!(
                    "its frames are of format version {version}, and this release reads {PLAIN_VERSION} and {CODED_VERSION}; a later lowcrest is needed"
                ));
            }
        };
        Ok(Some(Self {
            fec,
            bits_per_point: little_endian(0..1) & 15,
            coding,
            has_reserved_tones: bytes[3] & 0x80 != 0,
            last: bytes[1] & 0x80 != 0,
            sequence: little_endian(4..8),
            payload_bytes: rate_and_length % (1 << RATE_SHIFT),
        }))
    }

    /// The bits that are sent, one to a byte.
    fn bits(&self) -> Vec<u8> {
        let bytes = self.pack();
        if self.fec.is_none() {
            return (0..BITS)
                .map(|bit| bytes[bit / 8] >> (7 - bit % 8) & 1)
                .collect();
        }
        let mut bits = Vec::new();
        encode(&bytes, CodeRate::Half, header_interleaver(), &mut bits);
        bits
    }

    /// What the next frame's header is, unless that frame is the last. Only frames with a code need the guess.
    pub fn next(&self) -> Option<Self> {
        (self.fec.is_some() && !self.last).then_some(Self {
            sequence: self.sequence.wrapping_add(1),
            ..*self
        })
    }

    /// Whether these soft bits agree with it far better than noise would.
    fn is_like(&self, soft_bits: &[f32]) -> bool {
        let agreements = self.bits().into_iter().zip(soft_bits);
        let correlation: f32 = agreements.map(|(bit, soft)| sign(bit.into()) * soft).sum();
        let energy: f32 = soft_bits.iter().map(|soft| soft * soft).sum();
        correlation > LIKENESS_DEVIATIONS * energy.sqrt()
    }
}

/// Not every coded bit is sent as often, so those that are must not stand together.
fn header_interleaver() -> Interleaver {
    Interleaver::new(1, CodeRate::Half.coded_bits(BYTES))
}

/// Puts headers on carriers, and reads them back. It also uses the reserved tones, so the
/// header is in the same place with any method.
///
/// A *slot* is the I or the Q of one carrier, counted through all header symbols. Slot n holds bit
/// n of the header's bits, repeated.
pub struct HeaderCode {
    /// All used carriers except the pilots.
    header_carriers: Vec<usize>,
    pub pilots: Vec<(usize, f32)>,
    symbols: usize,
    fft: usize,
    mean_power: f32,
    grid: Grid,
    forward: Transform,
    decoder: Decoder,
}

impl HeaderCode {
    pub fn new(layout: &Layout) -> Self {
        Self {
            header_carriers: layout
                .used()
                .into_iter()
                .filter(|&k| layout.roles[k] != Role::Pilot)
                .collect(),
            pilots: SymbolMap::new(layout, Coding::default()).pilots,
            symbols: layout.preamble - TRAINING,
            fft: layout.fft,
            mean_power: layout.symbol_power(),
            grid: Grid::new(layout.fft, 4),
            forward: Transform::forward(layout.fft * 4),
            decoder: Decoder::default(),
        }
    }

    /// Appends the header's symbols. Their peaks are clipped, because repeated QPSK tolerates the
    /// distortion.
    pub fn write(&mut self, header: &Header, out: &mut Vec<C32>) {
        let bits = header.bits();
        let slot_value = |slot: usize| {
            let bit = u64::from(bits[slot % bits.len()]);
            sign(bit ^ hash(SCRAMBLING_SEED, slot as u64)) * std::f32::consts::FRAC_1_SQRT_2
        };
        let mut slot = 0;
        for _ in 0..self.symbols {
            let start = out.len();
            out.resize(start + self.fft, C32::ZERO);
            let carriers = &mut out[start..];
            for &k in &self.header_carriers {
                carriers[k] = C32::new(slot_value(slot), slot_value(slot + 1));
                slot += 2;
            }
            for &(k, pilot) in &self.pilots {
                carriers[k] = pilot.into();
            }
            for _ in 0..CLIPPING_PASSES {
                self.clip_and_filter(carriers);
            }
            limit_peak(carriers, &mut self.grid, self.mean_power);
        }
    }

    /// Subtracts the clipping noise from the header's carriers. The pilots do not change.
    fn clip_and_filter(&mut self, carriers: &mut [C32]) {
        let clip_power = 0.8 * CEILING * self.mean_power;
        self.grid.carriers().copy_from_slice(carriers);
        // This buffer holds the waveform, then its clipping noise, then the spectrum of that noise.
        let buffer = self.grid.waveform();
        // Filtering keeps about half of each clipping pulse, so the noise is doubled.
        let scale = 2.0 / buffer.len() as f32;
        for x in buffer.iter_mut() {
            *x *= scale * (1.0 - (clip_power / x.norm_sqr()).sqrt()).max(0.0);
        }
        self.forward.in_place(buffer);
        for &k in &self.header_carriers {
            carriers[k] -= buffer[k];
        }
    }

    /// Reads symbols whose carriers have been multiplied by the conjugate of the channel, so that
    /// adding the copies of a bit is maximum-ratio combining. `None` if the CRC is wrong, and the symbols
    /// are not much like the `expected` header.
    pub fn read(&mut self, symbols: &[C32], expected: Option<Header>) -> Result<Option<Header>> {
        let slots = || {
            symbols.chunks(self.fft).flat_map(|carriers| {
                self.header_carriers
                    .iter()
                    .flat_map(|&k| [carriers[k].re, carriers[k].im])
            })
        };
        let most = MOST_CONFIDENCE * slots().map(f32::abs).sum::<f32>() / slots().count() as f32;
        let combined = |len: usize| {
            let mut soft_bits = vec![0.0; len];
            for (slot, value) in slots().enumerate() {
                soft_bits[slot % len] +=
                    value.max(-most).min(most) * sign(hash(SCRAMBLING_SEED, slot as u64));
            }
            soft_bits
        };
        let mut bytes = Vec::new();
        let bits: Vec<u8> = combined(BITS)
            .iter()
            .map(|&soft_bit| u8::from(soft_bit < 0.0))
            .collect();
        pack(&bits, &mut bytes);
        if let Some(header) = Header::unpack(&bytes)? {
            return Ok(Some(header));
        }
        bytes.clear();
        let soft_bits = combined(CodeRate::Half.coded_bits(BYTES));
        self.decoder.decode(
            &soft_bits,
            BYTES,
            CodeRate::Half,
            header_interleaver(),
            &mut bytes,
        );
        if let Some(header) = Header::unpack(&bytes)? {
            return Ok(Some(header));
        }
        let list = self.decoder.list(&soft_bits, header_interleaver());
        let listed = list
            .take(LIST_LENGTH)
            .filter(|bytes| bytes[0] >> 4 == CODED_VERSION)
            .find_map(|bytes| Header::unpack(&bytes).ok()?);
        Ok(listed.or(expected.filter(|header| header.is_like(&soft_bits))))
    }
}
