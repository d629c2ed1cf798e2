//! The tabu search over which outer points to extend.
//!
//! To *flip* a carrier is to move its point to the alternative on the far side, or back. Each step
//! ranks all flips by a cheap estimate, computes the exact cost of the best few, and makes the
//! cheapest, even if it raises the cost. A recently flipped carrier is *tabu*: it may not flip
//! again for a few steps. The result is the state with the lowest peak that the search visited.
//!
//! On many carriers, [`batch`] goes first, and this takes over only if that falls short.

mod batch;
mod gradient;

use bytemuck::cast_slice_mut;
use gradient::Batch;

use super::ranking::{Ranking, add_cost};
use crate::dsp::C32;
use crate::dsp::envelope::{scan, split};
use crate::dsp::grid::{Grid, Tones};
use crate::dsp::random::hash;
use crate::dsp::simd::{LANES, Lanes, Pair, Simd, V, Z, at, kernel, planar, put};
use crate::ofdm::Layout;
use crate::ofdm::constellation::Constellation;
use crate::ofdm::layout::Role;
use crate::reduce::candidates::Refine;

/// The score of a carrier that may not flip.
const FORBIDDEN: f32 = f32::INFINITY;

/// The most steps for which a flipped carrier is tabu.
const MAX_TABU_TENURE: usize = 6;

/// How long and how widely to search.
pub struct SearchPlan {
    /// The ratio of peak to mean power at which to stop.
    pub threshold: f32,
    /// The most flips in one search.
    pub steps: usize,
    /// The most steps that flip many points at once, before those.
    pub batch_steps: usize,
    /// Flips whose exact cost is computed at each step.
    pub shortlist: usize,
    /// Samples above this fraction of the peak power count in the ranking.
    pub high_sample_ratio: f32,
    /// Whether the cost is |x|¹⁶, which lowers the peak in fewer steps, or |x|⁸, which ends lower
    /// after a long search.
    pub sixteenth_power: bool,
}

/// The waveform is scaled to a threshold of one, which keeps its sixteenth power in range.
pub struct Extender {
    plan: SearchPlan,
    constellation: Constellation,
    /// One for data carriers, and zero for the rest.
    is_data: Vec<Lanes>,
    grid: Grid,
    /// The carriers at that scale.
    scaled: Vec<C32>,
    tones: Tones,
    ranking: Ranking,
    batch: Option<Box<Batch>>,
    waveform: Vec<Pair>,
    /// The conjugate of what flipping each carrier would add.
    moves: Vec<Pair>,
    /// Zero for each carrier that can flip, and [`FORBIDDEN`] for the rest.
    initial_scores: Vec<Lanes>,
    /// The estimated cost of each flip at this step. Lower is better.
    scores: Vec<Lanes>,
    /// The indices of the samples that count in the ranking.
    high_samples: Vec<u32>,
    /// The carriers flipped so far, in order.
    path: Vec<usize>,
}

impl Extender {
    pub fn new(layout: &Layout, oversample: usize, plan: SearchPlan) -> Self {
        let len = layout.fft * oversample;
        let per_carrier = vec![Lanes::default(); layout.fft.div_ceil(LANES)];
        let mut is_data = per_carrier.clone();
        for k in layout.carriers(Role::Data) {
            is_data[k / LANES].0[k % LANES] = 1.0;
        }
        Self {
            path: Vec::with_capacity(plan.steps + layout.fft),
            batch: (plan.batch_steps > 0).then(|| Box::new(Batch::new(layout.fft, len))),
            plan,
            constellation: layout.constellation,
            is_data,
            grid: Grid::new(layout.fft, oversample),
            scaled: vec![C32::ZERO; layout.fft],
            tones: Tones::new(layout.fft, len, 0),
            ranking: Ranking::new(layout.fft, len),
            waveform: planar(len),
            moves: planar(layout.fft),
            initial_scores: per_carrier.clone(),
            scores: per_carrier,
            high_samples: Vec::with_capacity(len + 2 * LANES),
        }
    }

    /// Sets `moves` to [`Constellation::extension`] of all carriers, conjugated and scaled. It also
    /// sets `initial_scores`.
    #[inline(always)]
    fn find_moves<S: Simd>(&mut self, s: S, carriers: &[C32], scale: f32) {
        split(carriers, &mut self.moves);
        let qam = self.constellation;
        let zero = V::splat(s, 0.0);
        let one = V::splat(s, 1.0);
        let outer = V::splat(s, (qam.side() - 2) as f32 * qam.unit);
        let outputs = self.moves.iter_mut().zip(&mut self.initial_scores);
        for ((pair, initial_score), is_data) in outputs.zip(&self.is_data) {
            let point = Z::new(s, pair);
            let is_data = V::new(s, *is_data);
            // The sign of each coordinate of a data carrier that is on an outer level, or else
            // zero.
            let sign_re =
                point.re.if_above(outer, is_data) - (zero - point.re).if_above(outer, is_data);
            let sign_im =
                point.im.if_above(outer, is_data) - (zero - point.im).if_above(outer, is_data);
            // A corner moves along one axis only: vertically if its signs are equal.
            let corner = sign_re * sign_im;
            let re = sign_re - corner.if_above(zero, sign_re);
            let im = sign_im - zero.if_above(corner, sign_im);
            // The move is against those signs, and the conjugate negates Q again.
            let direction = Z { re: zero - re, im };
            *pair = direction.scale(V::splat(s, qam.period() * scale)).pair();
            *initial_score = one
                .if_above(direction.power(), V::splat(s, FORBIDDEN))
                .lanes;
        }
    }

    /// Lists the samples whose power is over `level`.
    #[inline(always)]
    fn find_high_samples<S: Simd>(&mut self, s: S, level: f32) {
        let waveform = &self.waveform;
        scan(
            s,
            self.grid.samples(),
            level,
            &mut self.high_samples,
            #[inline(always)]
            |i| Z::new(s, &waveform[i]),
        );
    }

    /// Removes the carrier with the lowest score from the ranking, and returns it. `None` if all
    /// are forbidden.
    #[inline(always)]
    fn take_best<S: Simd>(&mut self, s: S) -> Option<usize> {
        let forbidden = V::splat(s, FORBIDDEN);
        let mut lane_minima = forbidden;
        for &scores in &self.scores {
            lane_minima = lane_minima.min(V::new(s, scores));
        }
        let minimum = V::splat(s, -(lane_minima * -1.0).largest());
        for (i, scores) in self.scores.iter_mut().enumerate() {
            let at_minimum = !V::new(s, *scores).above(minimum);
            let allowed = forbidden.above(V::new(s, *scores));
            let found = at_minimum & allowed;
            if found != 0 {
                let lane = found.trailing_zeros() as usize;
                scores.0[lane] = FORBIDDEN;
                return Some(i * LANES + lane);
            }
        }
        None
    }

    /// The cost of the whole waveform with `delta` added to carrier `k`.
    #[inline(always)]
    fn cost_with<S: Simd, const STEEP: bool>(&self, s: S, k: usize, delta: C32) -> f32 {
        let mut tone = self.tones.tone(s, k, delta);
        let mut sum = V::splat(s, 0.0);
        for pair in &self.waveform {
            sum = add_cost::<S, STEEP>(tone.add_next_to(Z::new(s, pair)).power(), sum);
        }
        sum.sum()
    }

    /// Flips carrier `k`, and returns the new peak power.
    #[inline(always)]
    fn flip<S: Simd>(&mut self, s: S, k: usize) -> f32 {
        let delta = at(&self.moves, k);
        put(&mut self.moves, k, -delta);
        self.path.push(k);
        self.tones
            .tone(s, k, delta.conj())
            .add_to(&mut self.waveform)
    }

    /// Scores every flip for this step, and forbids those that are tabu.
    #[inline(always)]
    fn rank_flips<S: Simd, const STEEP: bool>(&mut self, s: S, step: usize, peak: f32) {
        self.find_high_samples(s, peak * self.plan.high_sample_ratio);
        self.scores.copy_from_slice(&self.initial_scores);
        // The tenure varies, because a fixed one lets the search repeat a cycle.
        let tenure = 1 + hash(0, step as u64) as usize % MAX_TABU_TENURE;
        for &k in self.path.iter().rev().take(tenure) {
            cast_slice_mut::<Lanes, f32>(&mut self.scores)[k] = FORBIDDEN;
        }
        self.ranking.score::<S, STEEP>(
            s,
            &self.waveform,
            &self.high_samples,
            &self.moves,
            &mut self.scores,
        );
    }

    /// The carrier whose flip has the lowest exact cost, among those with the best scores.
    #[inline(always)]
    fn choose_flip<S: Simd, const STEEP: bool>(&mut self, s: S) -> Option<usize> {
        let mut lowest_cost = f32::INFINITY;
        let mut choice = None;
        for _ in 0..self.plan.shortlist {
            let Some(k) = self.take_best(s) else { break };
            let cost = self.cost_with::<S, STEEP>(s, k, at(&self.moves, k).conj());
            if cost < lowest_cost {
                lowest_cost = cost;
                choice = Some(k);
            }
        }
        choice
    }

    /// Searches from the current waveform, whose peak power is `peak`.
    #[inline(always)]
    fn tabu_search<S: Simd, const STEEP: bool>(&mut self, s: S, mut peak: f32) -> Best {
        let mut best = Best {
            peak,
            flips: self.path.len(),
        };
        for step in 0..self.plan.steps {
            self.rank_flips::<S, STEEP>(s, step, peak);
            let Some(k) = self.choose_flip::<S, STEEP>(s) else {
                break;
            };
            peak = self.flip(s, k);
            if peak < best.peak {
                best = Best {
                    peak,
                    flips: self.path.len(),
                };
            }
            if peak <= 1.0 {
                break;
            }
        }
        best
    }
}

/// The best state that a search visited.
struct Best {
    /// Its peak power, as a multiple of the threshold.
    peak: f32,
    /// It is reached by this many flips from the start of the path.
    flips: usize,
}

kernel! {
    /// Searches from the unextended `carriers`. `scale` brings the threshold to one.
    fn search[s](extender: &'a mut Extender, carriers: &'a [C32], scale: f32) -> Best {
        extender.path.clear();
        for (scaled, x) in extender.scaled.iter_mut().zip(carriers) {
            *scaled = x * scale;
        }
        extender.grid.synthesize(&extender.scaled, &mut extender.waveform);
        let mut peak = crate::dsp::envelope::peak(&extender.waveform);
        if peak <= 1.0 {
            return Best { peak, flips: 0 };
        }
        extender.find_moves(s, carriers, scale);
        if let Some(mut batch) = extender.batch.take() {
            let best = extender.batch_search(s, &mut batch, peak);
            extender.batch = Some(batch);
            if best.peak <= 1.0 {
                return best;
            }
            peak = best.peak;
        }
        if extender.plan.sixteenth_power {
            extender.tabu_search::<S, true>(s, peak)
        } else {
            extender.tabu_search::<S, false>(s, peak)
        }
    }
}

impl Refine for Extender {
    fn refine(&mut self, carriers: &mut [C32], mean_power: f32) -> f32 {
        let threshold = self.target_peak_power(mean_power);
        let best = search(self, carriers, threshold.sqrt().recip());
        for &k in &self.path[..best.flips] {
            let original = self.constellation.fold(carriers[k]);
            let is_extended = original != carriers[k];
            carriers[k] = if is_extended {
                original
            } else {
                original + self.constellation.extension(original)
            };
        }
        best.peak * threshold
    }

    fn target_peak_power(&self, mean_power: f32) -> f32 {
        self.plan.threshold * mean_power
    }
}

#[cfg(test)]
mod tests;
