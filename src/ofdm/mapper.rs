//! Bits to carriers and back. A *word* is the group of bits that one constellation point carries.

use super::coding::{Coding, Signs, pattern};
use super::constellation::Constellation;
use super::layout::{Layout, Role};
use crate::dsp::C32;
use crate::dsp::random::{hash, sign};
use crate::error::Result;
use crate::stage::Stage;

const PILOT_SEED: u64 = 0x7069_6c6f;
const POLARITY_SEED: u64 = 0x706f_6c61;
const FILL_SEED: u64 = 0x6669_6c6c;

/// The right half of the 32-point cross, indexed by word. Most neighbours differ in one bit.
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
    pub(crate) coding: Coding,
    pub(crate) constellation: Constellation,
    /// The point of each word. With free signs, the negatives of all points follow.
    pub points: Vec<C32>,
    /// Each data carrier, and how many of its word's low bits are payload.
    pub slots: Vec<(usize, u32)>,
    /// Each pilot carrier, and its value before [`Self::polarity`].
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
        // The label of selective mapping takes the top bit of the first words.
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
        self.slots.iter().map(|&(_, bits)| bits as usize).sum()
    }

    /// The sign of all pilots in symbol `index`. It varies so that they make no spectral lines.
    pub fn polarity(index: u64) -> f32 {
        sign(hash(POLARITY_SEED, index))
    }

    /// Sets the data and pilot carriers of symbol `index`. Bits of a word above its payload are
    /// ignored.
    pub fn map(&self, words: &[u8], index: u64, carriers: &mut [C32]) {
        for (&(k, bits), &word) in self.slots.iter().zip(words) {
            carriers[k] = self.points[usize::from(word) & ((1 << bits) - 1)];
        }
        if self.coding.signs != Signs::Data {
            // All points are in the right half-plane, and would add up to one high peak. So the
            // free signs start out random.
            let seed = hash(FILL_SEED, index);
            for &(k, _) in &self.slots {
                carriers[k] *= sign(hash(seed, k as u64));
            }
        }
        for &(k, pilot) in &self.pilots {
            carriers[k] = C32::from(pilot * Self::polarity(index));
        }
    }

    /// Undoes constellation extension, if the coding uses it.
    fn folded(&self, point: C32) -> C32 {
        if self.coding.fold {
            self.constellation.fold(point)
        } else {
            point
        }
    }

    /// The index of the nearest point of the 32-point cross.
    fn nearest_cross(&self, point: C32) -> usize {
        let distance = |word: &usize| (self.points[*word] - point).norm_sqr();
        (0..self.points.len())
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .unwrap_or(0)
    }

    /// The label of selective mapping, from the I signs of the first data carriers.
    pub fn read_label(&self, carriers: &[C32]) -> usize {
        let label_slots = self.slots.iter().take(self.coding.label_bits as usize);
        let mut label = 0;
        for (bit, &(k, _)) in label_slots.enumerate() {
            label |= usize::from(self.folded(carriers[k]).re < 0.0) << bit;
        }
        label
    }

    /// Reads each data carrier's payload bits.
    pub fn demap(&self, carriers: &[C32], words: &mut [u8]) {
        let label_bits = self.coding.label_bits;
        let label = self.read_label(carriers);
        for (i, (&(k, bits), word)) in self.slots.iter().zip(words).enumerate() {
            let point = self.folded(carriers[k]);
            let found = match self.coding.signs {
                Signs::Data => self.constellation.word(point),
                Signs::Free => self.constellation.word(point * point.re.signum()),
                Signs::FreeCross => self.nearest_cross(point) as u8,
            };
            let original = found ^ pattern(label, label_bits, i, self.constellation.bits);
            *word = (u32::from(original) & ((1 << bits) - 1)) as u8;
        }
    }
}

/// Turns a stream of bytes, top bit first, into symbols.
pub struct Mapper {
    pub map: SymbolMap,
    words: Vec<u8>,
    filled_words: usize,
    /// Its low `buffered_bits` bits have been read, but are not yet in a word.
    bit_buffer: u32,
    buffered_bits: u32,
    /// The number of the next symbol, which sets its pilots.
    pub index: u64,
}

impl Mapper {
    pub fn new(map: SymbolMap) -> Self {
        Self {
            words: vec![0; map.slots.len()],
            map,
            filled_words: 0,
            bit_buffer: 0,
            buffered_bits: 0,
            index: 0,
        }
    }

    fn emit(&mut self, out: &mut Vec<C32>) {
        let start = out.len();
        out.resize(start + self.map.fft, C32::ZERO);
        self.map.map(&self.words, self.index, &mut out[start..]);
        self.index += 1;
    }

    /// Maps whole symbols from bits that stand one to a byte.
    pub fn process_bits(&mut self, bits: &[u8], out: &mut Vec<C32>) {
        for mut bits in bits.chunks_exact(self.map.bits()) {
            for (word, &(_, count)) in self.words.iter_mut().zip(&self.map.slots) {
                let (own, rest) = bits.split_at(count as usize);
                *word = own.iter().fold(0, |word, bit| word << 1 | bit);
                bits = rest;
            }
            self.emit(out);
        }
    }
}

impl Stage for Mapper {
    type Input = u8;
    type Output = C32;

    fn process(&mut self, bytes: &[u8], out: &mut Vec<C32>) -> Result<()> {
        let mut bytes = bytes.iter();
        loop {
            // Local copies can stay in registers.
            let mut bit_buffer = self.bit_buffer;
            let mut buffered_bits = self.buffered_bits;
            let slots = self.words.iter_mut().zip(&self.map.slots).enumerate();
            for (i, (word, &(_, bits))) in slots.skip(self.filled_words) {
                if buffered_bits < bits {
                    let Some(&byte) = bytes.next() else {
                        self.bit_buffer = bit_buffer;
                        self.buffered_bits = buffered_bits;
                        self.filled_words = i;
                        return Ok(());
                    };
                    bit_buffer = bit_buffer << 8 | u32::from(byte);
                    buffered_bits += 8;
                }
                buffered_bits -= bits;
                *word = (bit_buffer >> buffered_bits) as u8;
            }
            self.bit_buffer = bit_buffer;
            self.buffered_bits = buffered_bits;
            self.filled_words = 0;
            self.emit(out);
        }
    }

    /// Completes a partly filled symbol with pseudo-random bits.
    fn flush(&mut self, out: &mut Vec<C32>) -> Result<()> {
        let filled_slots = &self.map.slots[..self.filled_words];
        let has_payload = self.buffered_bits > 0 || filled_slots.iter().any(|&(_, bits)| bits > 0);
        if has_payload {
            let missing_bits = self.map.slots[self.filled_words].1 - self.buffered_bits;
            self.words[self.filled_words] = (self.bit_buffer << missing_bits) as u8;
            for (word, i) in self.words[self.filled_words + 1..].iter_mut().zip(0..) {
                *word = hash(FILL_SEED + 1, i) as u8;
            }
            self.emit(out);
        }
        self.buffered_bits = 0;
        self.filled_words = 0;
        Ok(())
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.flush(output)?;
        self.index = 0;
        Ok(())
    }

    fn output_index(&self, index: u64) -> u64 {
        index * 8 / self.map.bits() as u64 * self.map.fft as u64
    }
}

/// Turns symbols back into bytes.
pub struct Demapper {
    pub map: SymbolMap,
    words: Vec<u8>,
    bit_buffer: u32,
    buffered_bits: u32,
}

impl Demapper {
    pub fn new(map: SymbolMap) -> Self {
        Self {
            words: vec![0; map.slots.len()],
            map,
            bit_buffer: 0,
            buffered_bits: 0,
        }
    }

    /// Drops the bits that fill no byte.
    pub fn restart(&mut self) {
        self.buffered_bits = 0;
    }

    pub fn process(&mut self, symbols: &[C32], out: &mut Vec<u8>) {
        for carriers in symbols.chunks_exact(self.map.fft) {
            self.map.demap(carriers, &mut self.words);
            for (&word, &(_, bits)) in self.words.iter().zip(&self.map.slots) {
                self.bit_buffer = self.bit_buffer << bits | u32::from(word);
                self.buffered_bits += bits;
                if self.buffered_bits >= 8 {
                    self.buffered_bits -= 8;
                    out.push((self.bit_buffer >> self.buffered_bits) as u8);
                }
            }
        }
    }
}
