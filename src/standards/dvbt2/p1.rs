//! Finds and reads P1, the preamble that starts each frame (9.8).
//!
//! P1 is a symbol of 1024 periods, part A, between copies of its first 542 and its last 482 periods. The copies are
//! shifted up by one carrier. Its 384 carriers signal the fields S1 and S2.

use std::f32::consts::TAU;

use crate::dsp::envelope::energy;
use crate::dsp::grid::Transform;
use crate::dsp::{C32, C64, roots, widen};

/// In elementary periods, as are the lengths below.
pub const LEN: usize = 2048;
const PART_A: usize = 1024;
const PART_C: usize = 542;
/// Samples are correlated in blocks of this length,
const BLOCK: usize = 32;
/// and so many blocks fit in part C however they lie.
const BLOCKS: usize = 15;
/// A correlation peaks within this distance of a P1's start.
pub const UNCERTAINTY: usize = 256;

const ACTIVE: usize = 384;
/// Table 68. Bit n is carrier 44 + n, of which 426 is at the centre.
const ACTIVE_CARRIERS: [u64; 12] = [
    0x84747b748474848b,
    0x84747b747b8b7b74,
    0x84747b748474848b,
    0x84747b747b8b7b74,
    0x84747b748474848b,
    0x7b8b848b8474848b,
    0x84747b748474848b,
    0x84747b747b8b7b74,
    0x7b8b848b7b8b7b74,
    0x84747b747b8b7b74,
    0xd1de2eded1ded121,
    0x2e21d121d1ded121,
];
/// Table 69, for a field of zero. For the value v, word i is word i XOR v of these.
const S1_WORDS: [u16; 8] = [0x12, 0x47, 0x21, 0x74, 0x1d, 0x48, 0x2e, 0x7b];
const S2_WORDS: [u16; 16] = [
    0x121d, 0x4748, 0x212e, 0x747b, 0x1d12, 0x4847, 0x2e21, 0x7b74, 0x12e2, 0x47b7, 0x21d1, 0x7484,
    0x1ded, 0x48b8, 0x2ede, 0x7b8b,
];

/// What a P1 signals (7.2.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Signalling {
    pub s1: usize,
    pub s2: usize,
}

/// The bits of a field's sequence, as +1 for zero and -1 for one. There are as many bits in a word as there are words.
fn sequence(words: &[u16], value: usize) -> impl Iterator<Item = f32> + Clone {
    let width = words.len();
    (0..width * width).map(move |n| {
        1.0 - 2.0 * f32::from(words[(n / width) ^ value] >> (width - 1 - n % width) & 1)
    })
}

/// The value whose sequence best matches the phase steps from one carrier to the next.
fn best_value(words: &[u16], steps: &[f32]) -> usize {
    let score = |value: usize| {
        sequence(words, value)
            .zip(steps)
            .map(|(bit, step)| bit * step)
            .sum::<f32>()
    };
    (0..words.len())
        .max_by(|&a, &b| score(a).total_cmp(&score(b)))
        .unwrap_or(0)
}

/// What was read at a place that may be some way off a P1's start.
struct Reading {
    signalling: Signalling,
    /// How many periods later the P1 starts.
    delay: f32,
    /// The share of the power that fits that P1.
    fit: f32,
}

pub struct Finder {
    /// Each active carrier's frequency, and its sign from the scrambler.
    carriers: Vec<(i32, f32)>,
    forward: Transform,
    bins: Vec<C32>,
    roots: Vec<C32>,
}

impl Default for Finder {
    fn default() -> Self {
        let active = (0..768).filter(|&n| ACTIVE_CARRIERS[n / 64] >> (n % 64) & 1 == 1);
        // The generator of 5.2.4, 1 + X¹⁴ + X¹⁵, from the state 100111001000110.
        let mut state = 0b100_1110_0100_0110u16;
        let scrambled = active.map(|n| {
            let bit = (state ^ state >> 1) & 1;
            state = state >> 1 | bit << 14;
            (n as i32 + 44 - 426, 1.0 - 2.0 * f32::from(bit))
        });
        Self {
            carriers: scrambled.collect(),
            forward: Transform::forward(PART_A),
            bins: vec![C32::ZERO; PART_A],
            roots: roots(PART_A),
        }
    }
}

impl Finder {
    /// The active carriers of part A, descrambled, and scaled so that a clean P1 has a power of one on each.
    fn active_carriers(&mut self, samples: &[C32], oversample: usize) -> Option<[C32; ACTIVE]> {
        let part_a = samples.get(PART_C * oversample..(PART_C + PART_A) * oversample)?;
        self.bins
            .iter_mut()
            .zip(part_a.iter().step_by(oversample))
            .for_each(|(bin, x)| *bin = *x);
        let total = energy(&self.bins) * PART_A as f64;
        let scale =
            Some((ACTIVE as f64 / total).sqrt() as f32).filter(|scale| scale.is_finite())?;
        self.forward.in_place(&mut self.bins);
        Some(std::array::from_fn(|i| {
            let (frequency, sign) = self.carriers[i];
            self.bins[frequency.rem_euclid(PART_A as i32) as usize] * (sign * scale)
        }))
    }

    /// The delay to half a period. Squaring takes the modulation off the carriers, and leaves twice the phase slope.
    fn rough_delay(&mut self, cells: &[C32]) -> f32 {
        self.bins.fill(C32::ZERO);
        for (cell, (frequency, _)) in cells.iter().zip(&self.carriers) {
            self.bins[frequency.rem_euclid(PART_A as i32) as usize] = (cell * cell).conj();
        }
        self.forward.in_place(&mut self.bins);
        let strongest = (0..PART_A)
            .max_by(|&a, &b| self.bins[a].norm_sqr().total_cmp(&self.bins[b].norm_sqr()));
        (((strongest.unwrap_or(0) + PART_A / 2) % PART_A) as f32 - (PART_A / 2) as f32) / 2.0
    }

    fn advance(&self, cells: &mut [C32], periods: f32) {
        for (cell, (frequency, _)) in cells.iter_mut().zip(&self.carriers) {
            *cell *= C32::cis(TAU * *frequency as f32 * periods / PART_A as f32);
        }
    }

    /// Reads the P1 that starts at about the first sample.
    fn read(&mut self, samples: &[C32], oversample: usize) -> Option<Reading> {
        let mut cells = self.active_carriers(samples, oversample)?;
        let rough = self.rough_delay(&cells);
        self.advance(&mut cells, rough);

        let steps: [f32; ACTIVE] =
            std::array::from_fn(|i| (cells[i] * cells[i.saturating_sub(1)].conj()).re);
        let signalling = Signalling {
            s1: best_value(&S1_WORDS, &steps[320..]),
            s2: best_value(&S2_WORDS, &steps[64..320]),
        };
        let s1_bits = sequence(&S1_WORDS, signalling.s1);
        let bits = s1_bits
            .clone()
            .chain(sequence(&S2_WORDS, signalling.s2))
            .chain(s1_bits);
        let mut sign = 1.0;
        for (cell, bit) in cells.iter_mut().zip(bits) {
            sign *= bit;
            *cell *= sign;
        }

        // What is left of the delay turns the upper half of the carriers against the lower.
        let (lower, upper) = cells.split_at(ACTIVE / 2);
        let turn = (upper.iter().sum::<C32>() * lower.iter().sum::<C32>().conj()).arg();
        let apart: i32 = self
            .carriers
            .iter()
            .zip(&self.carriers[ACTIVE / 2..])
            .map(|(low, high)| high.0 - low.0)
            .sum();
        let fine = -turn / TAU * (PART_A * ACTIVE / 2) as f32 / apart as f32;
        self.advance(&mut cells, fine);
        let fit = (cells.iter().sum::<C32>() / ACTIVE as f32).norm_sqr();
        Some(Reading {
            signalling,
            delay: rough + fine,
            fit,
        })
    }

    /// The first sample of the P1 that starts near sample `guess`, and what it signals.
    pub fn near(
        &mut self,
        samples: &[C32],
        oversample: usize,
        guess: usize,
    ) -> Option<(usize, Signalling)> {
        let mut start = guess;
        for _ in 0..4 {
            let reading = self
                .read(samples.get(start..)?, oversample)
                .filter(|reading| reading.fit > 0.4)?;
            // A filter leaves a whole or a half sample of delay. Neither is near where this rounds the other way.
            let shift = (reading.delay * oversample as f32 + 0.75).floor() as isize;
            if shift == 0 {
                return (reading.fit > 0.8).then_some((start, reading.signalling));
            }
            start = start.checked_add_signed(shift)?;
        }
        None
    }

    /// Part C's correlation with part A over one block, and the energies of both.
    fn correlate(&self, samples: &[C32], oversample: usize, block: usize) -> (C64, f64, f64) {
        let mut sums = (C32::ZERO, 0.0, 0.0);
        for period in block * BLOCK..(block + 1) * BLOCK {
            let early = samples[period * oversample];
            let late = samples[(period + PART_C) * oversample];
            sums.0 += early.conj() * late * self.roots[period % PART_A];
            sums.1 += early.norm_sqr();
            sums.2 += late.norm_sqr();
        }
        (widen(sums.0), sums.1.into(), sums.2.into())
    }

    /// The start of the first P1 after the first sample, if that is within about `span` samples.
    pub fn first(&mut self, samples: &[C32], oversample: usize, span: usize) -> Option<usize> {
        let whole_blocks = (samples.len() / oversample).saturating_sub(PART_C) / BLOCK;
        let mut recent = [(C64::ZERO, 0.0, 0.0); BLOCKS];
        for block in 0..whole_blocks.min(span.div_ceil(oversample * BLOCK) + BLOCKS) {
            recent[block % BLOCKS] = self.correlate(samples, oversample, block);
            let Some(first_block) = (block + 1).checked_sub(BLOCKS) else {
                continue;
            };
            let (product, early, late) = recent.iter().fold((C64::ZERO, 0.0, 0.0), |sum, one| {
                (sum.0 + one.0, sum.1 + one.1, sum.2 + one.2)
            });
            if product.norm_sqr() > 0.64 * early * late
                && let Some((start @ 1.., _)) =
                    self.near(samples, oversample, first_block * BLOCK * oversample)
            {
                return Some(start);
            }
        }
        None
    }
}
