//! Tone reservation that finds the lowest possible peak. It is slow, and is the reference that the
//! other methods are compared with. Receivers are unchanged.
//!
//! It solves the convex problem (7) of Wang and Tellambura: choose the values c of the reserved
//! tones to minimise the peak ‖x‖∞, where x is the waveform of the data plus the tones.
//!
//! The solver is ADMM, the alternating direction method of multipliers, with the penalty ρ and the
//! scaled dual variable u. Let P(u) be the DFT of u at the tones, divided by the number of samples.
//! One iteration has two steps:
//!
//! 1. u becomes the projection of x + u onto the ℓ₁ ball of radius 1/ρ. This is the clipping noise
//!    of x + u, at the clipping level where the amplitudes of the noise sum to 1/ρ.
//! 2. c changes by P(old u) - 2·P(new u), and is then clamped to the tone limit.
//!
//! The usual second primal variable of ADMM is the clipped x + u. It equals x + old u - new u, so
//! it is not stored.
//!
//! The search stops when a lower bound proves that the peak is within 0.02 dB of the optimum, which
//! takes hundreds of iterations. It also stops at the iteration limit, or at the threshold if the
//! user gave one.

use super::symbol_method::{Entry, OVERSAMPLE};
use super::tones::{Reservation, Search, Symbol, clipped, entry, params};
use crate::dsp::C32;
use crate::dsp::envelope::{above, advance};
use crate::dsp::simd::{Pair, at, planar, put};

pub const ENTRY: Entry = entry(
    "tr-optimal",
    "The convex optimum of tone reservation: slow, a yardstick",
    &params(3000),
    |settings, layout| {
        Reservation::plan(
            Admm::new(layout.fft * settings.get(&OVERSAMPLE)),
            settings,
            layout,
        )
    },
);

/// The search stops when the best peak is at most this many times the lower bound. It is 0.02 dB as
/// a ratio of amplitudes.
const MAX_GAP_RATIO: f32 = 1.0023;
/// Sets 1/ρ, which is this factor times the peak amplitude before reduction, the number of samples,
/// and the square root of [`Symbol::share`].
const L1_RADIUS_FACTOR: f32 = 0.006;

/// The state of the solver. The tones c and the waveform x are in the [`Symbol`].
struct Admm {
    /// The indices of the samples where u is not zero.
    dual_indices: Vec<u32>,
    /// The values of u at `dual_indices`.
    dual: Vec<C32>,
    /// Scratch: the amplitudes of x + u that may be over the clipping level.
    amplitudes: Vec<f32>,
    /// P(u), with one value for each tone.
    dual_at_tones: Vec<C32>,
    /// P(u) of the iteration before.
    previous_dual_at_tones: Vec<C32>,
    /// Room for one waveform.
    scratch: Vec<Pair>,
}

impl Admm {
    fn new(len: usize) -> Self {
        let per_sample = || Vec::with_capacity(len);
        Self {
            dual_indices: Vec::with_capacity(len + 16),
            dual: per_sample(),
            amplitudes: Vec::with_capacity(len),
            dual_at_tones: per_sample(),
            previous_dual_at_tones: per_sample(),
            scratch: planar(len),
        }
    }

    /// Step 1: replaces u with the projection of x + u onto the ℓ₁ ball, and updates P(u).
    ///
    /// Returns the clipping level of the projection. `level` is a first guess at it: the level of
    /// the iteration before.
    fn update_dual(&mut self, symbol: &mut Symbol, l1_radius: f32, mut level: f32) -> f32 {
        // Compute x + u.
        self.scratch.copy_from_slice(&symbol.waveform);
        for (&n, dual) in self.dual_indices.iter().zip(&self.dual) {
            put(
                &mut self.scratch,
                n as usize,
                at(&symbol.waveform, n as usize) + dual,
            );
        }
        // Find a floor under the new level, because only samples over the floor matter. A floor is
        // low enough if clipping there removes at least `l1_radius`. The level moves slowly, so the
        // first floor is close to the old level.
        for floor in [0.97 * level, 0.8 * level, 0.0] {
            above(
                &self.scratch,
                symbol.len,
                floor * floor,
                &mut self.dual_indices,
            );
            self.amplitudes.clear();
            self.amplitudes.extend(
                self.dual_indices
                    .iter()
                    .map(|&n| at(&self.scratch, n as usize).norm_sqr().sqrt()),
            );
            level = floor;
            if self.amplitudes.iter().map(|a| a - floor).sum::<f32>() >= l1_radius {
                break;
            }
        }
        // Michelot's algorithm, with a fixed number of passes: drop the samples under the level,
        // and solve for the level at which the rest lose `l1_radius` in total.
        for _ in 0..8 {
            self.amplitudes.retain(|&a| a > level);
            level = level.max(
                (self.amplitudes.iter().sum::<f32>() - l1_radius)
                    / self.amplitudes.len().max(1) as f32,
            );
        }
        // The new u is the clipping noise at that level.
        self.dual_indices
            .retain(|&n| at(&self.scratch, n as usize).norm_sqr() > level * level);
        self.dual.clear();
        self.dual.extend(
            self.dual_indices
                .iter()
                .map(|&n| clipped(at(&self.scratch, n as usize), level)),
        );
        std::mem::swap(&mut self.dual_at_tones, &mut self.previous_dual_at_tones);
        symbol
            .tones
            .analyse(&self.dual_indices, &self.dual, &mut self.dual_at_tones);
        self.dual_at_tones
            .iter_mut()
            .for_each(|value| *value /= symbol.len as f32);
        level
    }

    /// A peak amplitude that no allowed values of the tones can go below. Overwrites
    /// `symbol.change_waveform`.
    ///
    /// By Hölder's inequality, ‖x‖∞ ≥ Re⟨y, x⟩ / ‖y‖₁ for any y. The bound must hold for every
    /// choice of the tones. There are two ways to ensure that, and the larger bound is returned.
    fn lower_bound(&mut self, symbol: &mut Symbol) -> f32 {
        let dot_with_dual = |x: &[Pair]| -> f32 {
            self.dual_indices
                .iter()
                .zip(&self.dual)
                .map(|(&n, y)| (at(x, n as usize) * y.conj()).re)
                .sum()
        };
        // First bound: take y = u, and subtract the most that the tones can lower Re⟨u, x⟩ within
        // their limit. With no limit this bound is -∞ or NaN, and `max` below ignores it.
        let decrease_by_tone =
            |(y, value): (&C32, &C32)| (value * y.conj()).re + symbol.limit * y.norm();
        let max_decrease: f32 = self
            .dual_at_tones
            .iter()
            .zip(&symbol.values)
            .map(decrease_by_tone)
            .sum();
        let bound_with_limit = (dot_with_dual(&symbol.waveform) - symbol.len as f32 * max_decrease)
            / self.dual.iter().map(|y| y.norm()).sum::<f32>();
        // Second bound: take y = u minus its part at the tones. Then the tones cannot change
        // Re⟨y, x⟩ at all.
        symbol
            .tones
            .synthesize(&self.dual_at_tones, &mut symbol.change_waveform);
        self.scratch.fill(Pair::default());
        self.dual_indices
            .iter()
            .zip(&self.dual)
            .for_each(|(&n, &y)| put(&mut self.scratch, n as usize, y));
        advance(&mut self.scratch, &symbol.change_waveform, -1.0);
        let mut dot = 0.0;
        let mut l1_norm = 0.0;
        for n in 0..symbol.len {
            dot += (at(&symbol.waveform, n) * at(&self.scratch, n).conj()).re;
            l1_norm += at(&self.scratch, n).norm_sqr().sqrt();
        }
        bound_with_limit.max(dot / l1_norm)
    }
}

impl Search for Admm {
    fn search(&mut self, symbol: &mut Symbol, iterations: usize) {
        // The default threshold is ignored, because it would stop the search before the optimum.
        let target_peak = if symbol.threshold_given {
            symbol.threshold
        } else {
            0.0
        };
        // With an infinite clipping level, `observe` only measures the peak and keeps the best
        // values.
        let mut level = symbol.observe(f32::INFINITY);
        let l1_radius = L1_RADIUS_FACTOR * level * symbol.len as f32 * symbol.share.sqrt();
        self.dual_indices.clear();
        for values in [&mut self.dual_at_tones, &mut self.previous_dual_at_tones] {
            values.clear();
            values.resize(symbol.values.len(), C32::ZERO);
        }
        for iteration in 1..=iterations {
            if symbol.best_peak <= target_peak {
                return;
            }
            level = self.update_dual(symbol, l1_radius, level);
            // The bound costs an extra transform, so it is not computed in every iteration.
            if iteration % 32 == 0 && symbol.best_peak <= MAX_GAP_RATIO * self.lower_bound(symbol) {
                return;
            }
            // Step 2.
            symbol
                .change
                .iter_mut()
                .zip(self.dual_at_tones.iter().zip(&self.previous_dual_at_tones))
                .for_each(|(change, (now, previous))| *change = previous - now * 2.0);
            symbol.synthesize_change();
            symbol.advance(1.0);
            symbol.observe(f32::INFINITY);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::dsp::grid::Grid;
    use crate::dsp::random::noise;
    use crate::dsp::roots;
    use crate::dsp::{C32, C64, widen};
    use crate::ofdm::Layout;
    use crate::ofdm::layout::Role;
    use crate::reduce::Method;

    /// An independent solver, in double precision: projected gradient descent on the p-norm of the
    /// waveform, with a p that grows. Returns the lowest peak power that it finds.
    fn optimum(x: &[C32], tones: &[usize], limit: f64) -> f64 {
        let roots: Vec<C64> = roots(x.len()).into_iter().map(widen).collect();
        let waveform = |c: &[C64]| -> Vec<C64> {
            (0..x.len())
                .map(|n| {
                    widen(x[n])
                        + tones
                            .iter()
                            .zip(c)
                            .map(|(k, c)| c * roots[k * n % x.len()])
                            .sum::<C64>()
                })
                .collect()
        };
        let (mut c, mut lowest) = (vec![C64::ZERO; tones.len()], f64::INFINITY);
        for round in 0..6000 {
            let y = waveform(&c);
            let order = 8.0 + f64::from(round) / 4.0;
            let peak = y.iter().map(|y| y.norm()).fold(0.0, f64::max);
            lowest = lowest.min(peak);
            let weights: Vec<f64> = y.iter().map(|y| (y.norm() / peak).powf(order)).collect();
            let step = 1.0 / order / tones.len() as f64 / weights.iter().sum::<f64>() * 3.0;
            for (k, c) in tones.iter().zip(&mut c) {
                *c -= (0..x.len())
                    .map(|n| y[n] * weights[n] * roots[k * n % x.len()].conj())
                    .sum::<C64>()
                    * step;
                *c *= (limit / c.norm()).min(1.0);
            }
        }
        lowest * lowest
    }

    #[test]
    fn an_independent_solver_finds_the_same_peak() {
        let layout: Layout = "fft=32,reserved=-13,-4,3,9,10".parse().unwrap();
        let tones = layout.carriers(Role::Reserved);
        for (seed, (method, limit)) in [
            ("tr-optimal", f64::INFINITY),
            ("tr-optimal:tone-limit-db=-6", 0.501_187),
        ]
        .repeat(3)
        .into_iter()
        .enumerate()
        {
            let mut carriers = noise(seed as u64, 32);
            let mut grid = Grid::new(32, 4);
            tones.iter().for_each(|&k| carriers[k] = C32::ZERO);
            grid.carriers().copy_from_slice(&carriers);
            let expected = optimum(grid.waveform(), &tones, limit);
            method
                .parse::<Method>()
                .unwrap()
                .plan(&layout)
                .unwrap()
                .reduce(&mut carriers, crate::reduce::trial::first_symbol(27.0));
            let distance_db = crate::units::db(f64::from(grid.peak(&carriers)) / expected);
            assert!(distance_db.abs() < 0.03, "{method}: {distance_db} dB");
        }
    }
}
