//! Flips many points at each step, so that the steps do not grow with the number of carriers.
//!
//! The cost is Σe³, where e is how far a sample's amplitude is over a level a little under the threshold. One FFT of
//! its gradient scores every flip. The best are taken until their predicted fall is a share of the cost.

use super::gradient::Batch;
use super::{Best, Extender};
use crate::dsp::C32;
use crate::dsp::envelope::peak;

use crate::dsp::simd::{LANES, Simd, at, put};

/// The level, as a share of the threshold's amplitude.
const LEVEL: f32 = 0.85;
/// While the peak is far over the threshold, the level is at least this share of it.
const LEAST_LEVEL: f32 = 0.6;
/// The shares of the cost that successive steps aim to remove. They vary, because a fixed one lets the search cycle.
const SHARES: [f32; 3] = [0.6, 0.45, 0.7];
/// Only flips that promise this share of what the best does are taken.
const LEAST_PROMISE: f32 = 0.5;
/// The search ends if it has added this share of the power, 0.45 dB.
const MOST_ADDED_POWER: f32 = 0.11;

impl Extender {
    /// Fills the gradient. Gives the cost, and its curvature for a flip of unit power.
    #[inline(always)]
    fn differentiate<S: Simd>(&mut self, s: S, batch: &mut Batch, level: f32) -> (f32, f32) {
        self.find_high_samples(s, level * level);
        batch.gradient.fill(C32::ZERO);
        let (mut cost, mut curvature) = (0.0, 0.0);
        for &n in &self.high_samples {
            let x = at(&self.waveform, n as usize);
            let amplitude = x.norm_sqr().sqrt();
            let excess = amplitude - level;
            let slope = 3.0 * excess * excess / amplitude;
            batch.gradient[n as usize] = x * slope;
            cost += excess * excess * excess;
            curvature += (6.0 * excess + slope) / 4.0;
        }
        batch.forward.in_place(&mut batch.gradient);
        (cost, curvature)
    }

    /// Lists the flips that promise most, the best first. Those of the last step, from `last_step` in the path, are tabu.
    #[inline(always)]
    fn list_promising(&mut self, batch: &mut Batch, curvature: f32, last_step: usize) {
        for &k in &self.path[last_step..] {
            batch.gradient[k] = C32::ZERO;
        }
        let mut lowest = 0.0f32;
        let slopes = batch.gradient[..self.scaled.len()].chunks(LANES);
        for ((scores, moves), slopes) in self.scores.iter_mut().zip(&self.moves).zip(slopes) {
            for (lane, slope) in slopes.iter().enumerate() {
                let (re, im) = (moves.re.0[lane], moves.im.0[lane]);
                scores.0[lane] = re * slope.re - im * slope.im + curvature * (re * re + im * im);
            }
            lowest = scores.0[..slopes.len()]
                .iter()
                .fold(
                    lowest,
                    |lowest, &score| if score < lowest { score } else { lowest },
                );
        }
        batch.promising.clear();
        let scores = &bytemuck::cast_slice::<_, f32>(&self.scores)[..self.scaled.len()];
        let is_promising = |&(score, _): &(f32, usize)| score < LEAST_PROMISE * lowest;
        batch
            .promising
            .extend(scores.iter().copied().zip(0..).filter(is_promising));
        batch.promising.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    }

    /// Flips carrier `k` among the carriers alone, and gives the energy that this adds.
    fn flip_carrier(&mut self, k: usize) -> f32 {
        let delta = at(&self.moves, k);
        put(&mut self.moves, k, -delta);
        let before = self.scaled[k].norm_sqr();
        self.scaled[k] += delta.conj();
        self.scaled[k].norm_sqr() - before
    }

    /// Searches from the current waveform, whose peak power is `first_peak`, and leaves it in the best state found.
    #[inline(always)]
    pub(super) fn batch_search<S: Simd>(
        &mut self,
        s: S,
        batch: &mut Batch,
        first_peak: f32,
    ) -> Best {
        let mut best = Best {
            peak: first_peak,
            flips: 0,
        };
        let mut spare_energy = MOST_ADDED_POWER / self.plan.threshold;
        let mut last_step = 0;
        for step in 0..self.plan.batch_steps {
            let level = LEVEL.max(LEAST_LEVEL * best.peak.sqrt());
            let (cost, curvature) = self.differentiate(s, batch, level);
            self.list_promising(batch, curvature, last_step);
            last_step = self.path.len();
            let mut wanted_fall = SHARES[step % SHARES.len()] * cost;
            for &(score, k) in &batch.promising {
                if wanted_fall <= 0.0 || spare_energy <= 0.0 || self.path.len() == self.scaled.len()
                {
                    break;
                }
                wanted_fall += score;
                spare_energy -= self.flip_carrier(k);
                self.path.push(k);
            }
            if self.path.len() == last_step {
                break;
            }
            self.grid.synthesize(&self.scaled, &mut self.waveform);
            let peak = peak(&self.waveform);
            if peak < best.peak {
                best = Best {
                    peak,
                    flips: self.path.len(),
                };
            }
            if peak <= 1.0 {
                return best;
            }
        }
        while self.path.len() > best.flips
            && let Some(k) = self.path.pop()
        {
            self.flip_carrier(k);
        }
        self.grid.synthesize(&self.scaled, &mut self.waveform);
        best
    }
}
