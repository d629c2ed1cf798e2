//! The header: fifteen bytes, repeated over QPSK.

use super::training::cap;
use super::{CEILING, TRAINING};
use crate::dsp::C32;
use crate::dsp::grid::{Grid, Transform};
use crate::dsp::random::{hash, sign};
use crate::ofdm::coding::Signs;
use crate::ofdm::layout::Role;
use crate::ofdm::mapper::SymbolMap;
use crate::ofdm::{Coding, Layout};

pub const VERSION: u8 = 1;
const BYTES: usize = 15;
const BITS: usize = 8 * BYTES;
const SEED: u64 = 0x6865_6164;
const CLIPPING_PASSES: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Header {
    pub version: u8,
    /// Bits in a constellation point.
    pub bits: u32,
    pub coding: Coding,
    /// Whether the layout has reserved tones.
    pub tones: bool,
    pub last: bool,
    pub sequence: u32,
    /// Bytes of payload.
    pub length: usize,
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
        bytes[0] = self.version << 4 | self.bits as u8;
        bytes[1] =
            u8::from(self.last) << 7 | u8::from(fold) << 6 | (signs as u8) << 4 | label_bits as u8;
        bytes[2..4].copy_from_slice(
            &(u16::from(self.tones) << 15 | u16::from(outward) << 14 | dummies as u16)
                .to_le_bytes(),
        );
        bytes[4..8].copy_from_slice(&self.sequence.to_le_bytes());
        bytes[8..11].copy_from_slice(&self.length.to_le_bytes()[..3]);
        let crc = crc32fast::hash(&bytes[..11]);
        bytes[11..].copy_from_slice(&crc.to_le_bytes());
        bytes
    }

    fn unpack(bytes: [u8; BYTES]) -> Option<Self> {
        let number = |range: std::ops::Range<usize>| {
            bytes[range]
                .iter()
                .rev()
                .fold(0, |value, &byte| value << 8 | u32::from(byte))
        };
        let signs = [Signs::Data, Signs::Free, Signs::FreeCross, Signs::FreeCross]
            [usize::from(bytes[1] >> 4 & 3)];
        let coding = Coding {
            fold: bytes[1] & 0x40 != 0,
            outward: bytes[3] & 0x40 != 0,
            label_bits: number(1..2) & 15,
            signs,
            dummies: number(2..4) as usize & 0x3fff,
        };
        (crc32fast::hash(&bytes[..11]) == number(11..15)).then(|| Self {
            version: bytes[0] >> 4,
            bits: number(0..1) & 15,
            coding,
            tones: bytes[3] & 0x80 != 0,
            last: bytes[1] & 0x80 != 0,
            sequence: number(4..8),
            length: number(8..11) as usize,
        })
    }
}

/// Puts headers on carriers, and reads them back. It uses reserved tones too, so it is the same with any method.
pub struct HeaderCode {
    carrying: Vec<usize>,
    pub pilots: Vec<(usize, f32)>,
    symbols: usize,
    fft: usize,
    mean_power: f32,
    grid: Grid,
    forward: Transform,
}

impl HeaderCode {
    pub fn new(layout: &Layout) -> Self {
        Self {
            carrying: layout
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
        }
    }

    /// Appends the header's symbols. Their peaks are clipped: repeated QPSK can spare the distortion.
    pub fn write(&mut self, header: &Header, out: &mut Vec<C32>) {
        let bytes = header.pack();
        let part = |slot: usize| {
            sign(u64::from(bytes[slot % BITS / 8] >> (7 - slot % 8)) ^ hash(SEED, slot as u64))
                * std::f32::consts::FRAC_1_SQRT_2
        };
        for symbol in 0..self.symbols {
            let start = out.len();
            out.resize(start + self.fft, C32::ZERO);
            let carriers = &mut out[start..];
            self.carrying
                .iter()
                .zip((2 * symbol * self.carrying.len()..).step_by(2))
                .for_each(|(&k, slot)| carriers[k] = C32::new(part(slot), part(slot + 1)));
            self.pilots
                .iter()
                .for_each(|&(k, pilot)| carriers[k] = pilot.into());
            for _ in 0..CLIPPING_PASSES {
                self.grid.carriers().copy_from_slice(carriers);
                let (noise, level) = (self.grid.waveform(), 0.8 * CEILING * self.mean_power);
                // Filtering keeps about half of each clipping pulse, so twice as much is taken.
                let scale = 2.0 / noise.len() as f32;
                noise
                    .iter_mut()
                    .for_each(|x| *x *= scale * (1.0 - (level / x.norm_sqr()).sqrt()).max(0.0));
                self.forward.in_place(noise);
                self.carrying.iter().for_each(|&k| carriers[k] -= noise[k]);
            }
            cap(carriers, &mut self.grid, self.mean_power);
        }
    }

    /// Reads symbols whose carriers have been multiplied by the conjugate of the channel.
    pub fn read(&self, symbols: &[C32]) -> Option<Header> {
        let mut votes = [0.0; BITS];
        let parts = symbols.chunks(self.fft).flat_map(|carriers| {
            self.carrying
                .iter()
                .flat_map(|&k| [carriers[k].re, carriers[k].im])
        });
        parts
            .enumerate()
            .for_each(|(slot, part)| votes[slot % BITS] += part * sign(hash(SEED, slot as u64)));
        Header::unpack(std::array::from_fn(|byte| {
            votes[8 * byte..][..8]
                .iter()
                .fold(0, |bits, &vote| bits << 1 | u8::from(vote < 0.0))
        }))
    }
}
