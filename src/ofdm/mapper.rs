//! Bits to carriers and back.

use super::coding::{Coding, Signs, pattern};
use super::constellation::Constellation;
use super::layout::{Layout, Role};
use crate::dsp::C32;
use crate::dsp::random::{hash, sign};

const PILOT_SEED: u64 = 0x7069_6c6f;
const POLARITY_SEED: u64 = 0x706f_6c61;
const FILL_SEED: u64 = 0x6669_6c6c;

/// The right half of the 32-point cross, by word. Most neighbours differ in one bit.
const HALF_CROSS: [(i8, i8); 16] = [
    (1, 1),
    (1, 3),
    (3, 1),
    (3, 3),
    (1, 5),
    (3, 5),
    (5, 1),
    (5, 3),
    (1, -1),
    (1, -3),
    (3, -1),
    (3, -3),
    (1, -5),
    (3, -5),
    (5, -1),
    (5, -3),
];

/// Maps one word to each data carrier of a symbol, and back.
#[derive(Clone)]
pub struct SymbolMap {
    coding: Coding,
    constellation: Constellation,
    points: Vec<C32>,
    /// Each data carrier, and how many of its word's low bits are payload.
    pub slots: Vec<(usize, u32)>,
    pub pilots: Vec<(usize, f32)>,
    pub fft: usize,
}

impl SymbolMap {
    pub fn new(layout: &Layout, coding: Coding) -> Self {
        let constellation = layout.constellation;
        let mut points: Vec<C32> = match coding.signs {
            Signs::FreeCross => HALF_CROSS
                .iter()
                .map(|&(re, im)| C32::new(re.into(), im.into()) * constellation.unit)
                .collect(),
            Signs::Free => (0..constellation.points() / 2)
                .map(|word| constellation.point(word as u8))
                .collect(),
            Signs::Data => (0..constellation.points())
                .map(|word| constellation.point(word as u8))
                .collect(),
        };
        let bits = points.len().ilog2();
        if coding.signs != Signs::Data {
            points.extend(points.clone().iter().map(|point| -point));
        }
        let mut data = layout.carriers(Role::Data);
        data.truncate(data.len() - coding.dummies);
        let slots = data
            .iter()
            .enumerate()
            .map(|(i, &k)| (k, bits - u32::from(i < coding.label_bits as usize)))
            .collect();
        let pilots = layout
            .carriers(Role::Pilot)
            .into_iter()
            .zip(0..)
            .map(|(k, i)| (k, sign(hash(PILOT_SEED, i))))
            .collect();
        Self {
            coding,
            constellation,
            points,
            slots,
            pilots,
            fft: layout.fft,
        }
    }

    /// Payload bits in a symbol.
    pub fn bits(&self) -> usize {
        self.slots.iter().map(|slot| slot.1 as usize).sum()
    }

    /// The sign of all pilots in symbol `index`. It varies so that they make no spectral lines.
    pub fn polarity(index: u64) -> f32 {
        sign(hash(POLARITY_SEED, index))
    }

    /// Sets the data and pilot carriers of symbol `index`. Bits of a word above its payload are ignored.
    pub fn map(&self, words: &[u8], index: u64, carriers: &mut [C32]) {
        for (&(k, bits), &word) in self.slots.iter().zip(words) {
            carriers[k] = self.points[usize::from(word) & ((1 << bits) - 1)];
        }
        if self.coding.signs != Signs::Data {
            // Free signs start out random, or the unreduced symbol would be one tall pulse.
            let seed = hash(FILL_SEED, index);
            self.slots
                .iter()
                .for_each(|&(k, _)| carriers[k] *= sign(hash(seed, k as u64)));
        }
        self.pilots
            .iter()
            .for_each(|&(k, pilot)| carriers[k] = C32::from(pilot * Self::polarity(index)));
    }

    fn folded(&self, point: C32) -> C32 {
        if self.coding.fold {
            self.constellation.fold(point)
        } else {
            point
        }
    }

    fn nearest_cross(&self, point: C32) -> usize {
        let distance = |word: &usize| (self.points[*word] - point).norm_sqr();
        (0..self.points.len())
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .unwrap_or(0)
    }

    /// Reads each data carrier's payload bits.
    pub fn demap(&self, carriers: &[C32], words: &mut [u8]) {
        let label_bits = self.coding.label_bits;
        let signs = self
            .slots
            .iter()
            .take(label_bits as usize)
            .map(|&(k, _)| self.folded(carriers[k]).re < 0.0);
        let label = signs
            .enumerate()
            .map(|(bit, negative)| usize::from(negative) << bit)
            .sum();
        for (i, (&(k, bits), word)) in self.slots.iter().zip(words).enumerate() {
            let point = self.folded(carriers[k]);
            let found = match self.coding.signs {
                Signs::Data => self.constellation.word(point),
                Signs::Free => self.constellation.word(point * point.re.signum()),
                Signs::FreeCross => self.nearest_cross(point) as u8,
            };
            *word = (u32::from(found ^ pattern(label, label_bits, i, self.constellation.bits))
                & ((1 << bits) - 1)) as u8;
        }
    }
}

/// Turns a stream of bytes, top bit first, into symbols.
pub struct Mapper {
    pub map: SymbolMap,
    words: Vec<u8>,
    filled: usize,
    /// Bits that wait for a word, at the bottom of `held`.
    held: u32,
    count: u32,
    /// The number of the next symbol, which sets its pilots.
    pub index: u64,
}

impl Mapper {
    pub fn new(map: SymbolMap) -> Self {
        Self {
            words: vec![0; map.slots.len()],
            map,
            filled: 0,
            held: 0,
            count: 0,
            index: 0,
        }
    }

    pub fn process(&mut self, bytes: &[u8], out: &mut Vec<C32>) {
        let mut bytes = bytes.iter();
        loop {
            let (mut held, mut count) = (self.held, self.count);
            for (i, (word, &(_, bits))) in self
                .words
                .iter_mut()
                .zip(&self.map.slots)
                .enumerate()
                .skip(self.filled)
            {
                if count < bits {
                    let Some(&byte) = bytes.next() else {
                        (self.held, self.count, self.filled) = (held, count, i);
                        return;
                    };
                    (held, count) = (held << 8 | u32::from(byte), count + 8);
                }
                count -= bits;
                *word = (held >> count) as u8;
            }
            (self.held, self.count, self.filled) = (held, count, 0);
            self.emit(out);
        }
    }

    fn emit(&mut self, out: &mut Vec<C32>) {
        let start = out.len();
        out.resize(start + self.map.fft, C32::ZERO);
        self.map.map(&self.words, self.index, &mut out[start..]);
        self.index += 1;
    }

    /// Completes a begun symbol with pseudo-random bits.
    pub fn flush(&mut self, out: &mut Vec<C32>) {
        let begun = self.count > 0 || self.map.slots[..self.filled].iter().any(|slot| slot.1 > 0);
        if begun {
            let waiting = self.map.slots[self.filled].1 - self.count;
            self.words[self.filled] = (self.held << waiting) as u8;
            for (word, i) in self.words[self.filled + 1..].iter_mut().zip(0..) {
                *word = hash(FILL_SEED + 1, i) as u8;
            }
            self.emit(out);
        }
        (self.count, self.filled) = (0, 0);
    }
}

/// Turns symbols back into bytes.
pub struct Demapper {
    pub map: SymbolMap,
    words: Vec<u8>,
    held: u32,
    count: u32,
}

impl Demapper {
    pub fn new(map: SymbolMap) -> Self {
        Self {
            words: vec![0; map.slots.len()],
            map,
            held: 0,
            count: 0,
        }
    }

    pub fn process(&mut self, symbols: &[C32], out: &mut Vec<u8>) {
        for carriers in symbols.chunks_exact(self.map.fft) {
            self.map.demap(carriers, &mut self.words);
            for (&word, &(_, bits)) in self.words.iter().zip(&self.map.slots) {
                (self.held, self.count) = (self.held << bits | u32::from(word), self.count + bits);
                if self.count >= 8 {
                    self.count -= 8;
                    out.push((self.held >> self.count) as u8);
                }
            }
        }
    }
}
