//! The mean power of a signal while it is on.
//!
//! Blocks of 32 samples are counted by their power. At the end, the gate is set in the first valley of that
//! count from 9 dB under the level at which most of the energy lies. A steady signal has no valley, and is on
//! throughout. The first and last block of a burst are split at the burst's edge.

use crate::dsp::C32;
use crate::dsp::simd::{LANES, V, kernel};

const BLOCK: usize = 32;
/// A block with a neighbour this many times weaker than the loudest nearby is at a burst's edge.
const EDGE: f32 = 50.0;

#[derive(Debug, Clone, Copy, Default)]
struct Bin {
    samples: u64,
    energy: f64,
}

/// What is on.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct On {
    pub samples: u64,
    pub mean_power: f64,
}

#[derive(Debug, Clone)]
pub struct Gate {
    /// One bin for each 3 dB.
    bins: [Bin; 256],
    before: Option<f32>,
    pending: Vec<C32>,
    powers: Vec<f32>,
}

impl Default for Gate {
    fn default() -> Self {
        Self {
            bins: [Bin::default(); 256],
            before: None,
            pending: Vec::new(),
            powers: Vec::new(),
        }
    }
}

kernel! {
    fn block_powers[s](samples: &'a [C32], powers: &'a mut Vec<f32>) {
        powers.clear();
        for block in samples.as_chunks::<BLOCK>().0 {
            let mut sum = V::splat(s, 0.0);
            for part in bytemuck::cast_slice::<C32, f32>(block).as_chunks::<LANES>().0 {
                sum = V::load(s, part).mul_add(V::load(s, part), sum);
            }
            powers.push(sum.sum() / BLOCK as f32);
        }
    }
}

fn count(bins: &mut [Bin; 256], level: f32, samples: usize, energy: f32) {
    let bin = &mut bins[(level.to_bits() >> 23) as usize % 256];
    bin.samples += samples as u64;
    bin.energy += f64::from(energy);
}

fn energy(samples: &[C32]) -> f32 {
    samples.iter().map(C32::norm_sqr).sum()
}

/// Counts a block, giving its quiet ends to the neighbours that they belong with.
#[inline(always)]
fn count_block(bins: &mut [Bin; 256], block: &[C32], [before, own, after]: [f32; 3]) {
    // Positive floats order as their bits do, which spares the tests for NaN.
    let floor =
        f32::from_bits(before.to_bits().max(own.to_bits()).max(after.to_bits())) * EDGE.recip();
    if before >= floor && after >= floor {
        count(bins, own, block.len(), own * block.len() as f32);
    } else {
        count_edge(bins, block, before, after, floor);
    }
}

#[cold]
fn count_edge(bins: &mut [Bin; 256], mut block: &[C32], before: f32, after: f32, floor: f32) {
    if before < floor {
        let quiet;
        (quiet, block) = block.split_at(block.iter().take_while(|x| x.norm_sqr() < floor).count());
        count(bins, before, quiet.len(), energy(quiet));
    }
    if after < floor {
        let quiet;
        (block, quiet) = block.split_at(
            block.len()
                - block
                    .iter()
                    .rev()
                    .take_while(|x| x.norm_sqr() < floor)
                    .count(),
        );
        count(bins, after, quiet.len(), energy(quiet));
    }
    count(
        bins,
        energy(block) / block.len().max(1) as f32,
        block.len(),
        energy(block),
    );
}

impl Gate {
    pub fn push(&mut self, samples: &[C32]) {
        // Only the blocks at the seam are copied: up to the first that lies wholly in `samples`.
        let seam = 2 * BLOCK - self.pending.len() % BLOCK;
        let mut pending = std::mem::take(&mut self.pending);
        pending.extend_from_slice(&samples[..samples.len().min(seam)]);
        pending.drain(..self.count_blocks(&pending));
        if samples.len() > seam {
            let mut rest = &samples[seam - BLOCK..];
            while rest.len() >= 2 * BLOCK {
                rest = &rest[self.count_blocks(&rest[..rest.len().min(2048)])..];
            }
            pending.clear();
            pending.extend_from_slice(rest);
        }
        self.pending = pending;
    }

    /// Counts each block whose next neighbour is there, and gives how many samples that was.
    fn count_blocks(&mut self, samples: &[C32]) -> usize {
        block_powers(samples, &mut self.powers);
        for (pair, block) in self.powers.windows(2).zip(samples.chunks_exact(BLOCK)) {
            count_block(
                &mut self.bins,
                block,
                [
                    self.before.replace(pair[0]).unwrap_or(pair[0]),
                    pair[0],
                    pair[1],
                ],
            );
        }
        self.powers.len().saturating_sub(1) * BLOCK
    }

    /// `None` while there have been only zeros.
    pub fn on(&self) -> Option<On> {
        let mut bins = self.bins;
        if !self.pending.is_empty() {
            let last = &self.pending[self.pending.len().saturating_sub(BLOCK / 4)..];
            let own = energy(&self.pending) / self.pending.len() as f32;
            count_block(
                &mut bins,
                &self.pending,
                [
                    self.before.unwrap_or(own),
                    own,
                    energy(last) / last.len() as f32,
                ],
            );
        }
        let mut rest = bins.iter().map(|bin| bin.energy).sum::<f64>() / 2.0;
        if rest <= 0.0 {
            return None;
        }
        let middle = bins.iter().rposition(|bin| {
            rest -= bin.energy;
            rest <= 0.0
        });
        let mut gate = middle.unwrap_or(0).saturating_sub(3);
        while gate > 1 && (1..=bins[gate].samples).contains(&bins[gate - 1].samples) {
            gate -= 1;
        }
        // The walk may end on the upper slope of the noise, which a steep rise just below gives away.
        if gate > 0
            && gate + 3 <= middle.unwrap_or(0)
            && bins[gate - 1].samples > 2 * bins[gate].samples
        {
            gate += 1;
        }
        let (samples, energy) = bins[gate..].iter().fold((0, 0.0), |sum, bin| {
            (sum.0 + bin.samples, sum.1 + bin.energy)
        });
        Some(On {
            samples,
            mean_power: energy / samples as f64,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn block_powers_plain(samples: &[C32]) -> Vec<f32> {
        samples
            .chunks_exact(BLOCK)
            .map(|block| energy(block) / BLOCK as f32)
            .collect()
    }

    #[test]
    fn block_powers_match_plain_code() {
        let samples = crate::dsp::random::noise(1, 5 * BLOCK + 7);
        let mut powers = Vec::new();
        block_powers(&samples, &mut powers);
        assert_eq!(powers.len(), 5);
        assert!(
            powers
                .iter()
                .zip(block_powers_plain(&samples))
                .all(|(a, b)| (a / b - 1.0).abs() < 1e-6)
        );
    }
}
