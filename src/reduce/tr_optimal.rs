//! The lowest peak that the reserved tones allow: the convex problem (7) of Wang and Tellambura, by ADMM.
//!
//! It stops when a dual bound proves the peak to be within 0.02 dB of the optimum, which takes hundreds of
//! iterations. It is the yardstick for the other methods. Receivers are unchanged.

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

/// The proven distance from the optimum, as a ratio of amplitudes, at which the search ends.
const GAP: f32 = 1.0023;
/// The summed amplitude clipped in each iteration, for each sample, over the first peak: ADMM's 1/ρ.
const CLIPPED: f32 = 0.006;

struct Admm {
    /// The scaled dual variable, which is zero but at `places`.
    places: Vec<u32>,
    dual: Vec<C32>,
    amplitudes: Vec<f32>,
    /// The dual variable filtered to the tones, now and one iteration ago.
    filtered: Vec<C32>,
    earlier: Vec<C32>,
    work: Vec<Pair>,
}

impl Admm {
    fn new(len: usize) -> Self {
        let room = || Vec::with_capacity(len);
        let places = Vec::with_capacity(len + 16);
        let amplitudes = Vec::with_capacity(len);
        Self {
            places,
            dual: room(),
            amplitudes,
            filtered: room(),
            earlier: room(),
            work: planar(len),
        }
    }

    /// Adds the waveform to the dual variable, and keeps the part above the level that leaves `total` there.
    fn update_dual(&mut self, symbol: &mut Symbol, total: f32, mut level: f32) -> f32 {
        self.work.copy_from_slice(&symbol.waveform);
        for (&n, dual) in self.places.iter().zip(&self.dual) {
            put(
                &mut self.work,
                n as usize,
                at(&symbol.waveform, n as usize) + dual,
            );
        }
        for floor in [0.97 * level, 0.8 * level, 0.0] {
            above(&self.work, symbol.len, floor * floor, &mut self.places);
            self.amplitudes.clear();
            self.amplitudes.extend(
                self.places
                    .iter()
                    .map(|&n| at(&self.work, n as usize).norm_sqr().sqrt()),
            );
            level = floor;
            if self.amplitudes.iter().map(|a| a - floor).sum::<f32>() >= total {
                break;
            }
        }
        for _ in 0..8 {
            self.amplitudes.retain(|&a| a > level);
            level = level.max(
                (self.amplitudes.iter().sum::<f32>() - total) / self.amplitudes.len().max(1) as f32,
            );
        }
        self.places
            .retain(|&n| at(&self.work, n as usize).norm_sqr() > level * level);
        self.dual.clear();
        self.dual.extend(
            self.places
                .iter()
                .map(|&n| clipped(at(&self.work, n as usize), level)),
        );
        std::mem::swap(&mut self.filtered, &mut self.earlier);
        symbol
            .tones
            .analyse(&self.places, &self.dual, &mut self.filtered);
        self.filtered
            .iter_mut()
            .for_each(|value| *value /= symbol.len as f32);
        level
    }

    /// No tones can bring the peak under this. For any y, the peak is at least Re⟨y, x⟩/‖y‖₁. What the tones
    /// could take from that is either bounded by their limit, or removed by taking them out of y.
    fn lower_bound(&mut self, symbol: &mut Symbol) -> f32 {
        let dual_on = |x: &[Pair]| -> f32 {
            self.places
                .iter()
                .zip(&self.dual)
                .map(|(&n, y)| (at(x, n as usize) * y.conj()).re)
                .sum()
        };
        let on_tones = |(y, value): (&C32, &C32)| (value * y.conj()).re + symbol.limit * y.norm();
        let reach: f32 = self.filtered.iter().zip(&symbol.values).map(on_tones).sum();
        let limited = (dual_on(&symbol.waveform) - symbol.len as f32 * reach)
            / self.dual.iter().map(|y| y.norm()).sum::<f32>();
        symbol
            .tones
            .synthesize(&self.filtered, &mut symbol.change_waveform);
        self.work.fill(Pair::default());
        self.places
            .iter()
            .zip(&self.dual)
            .for_each(|(&n, &y)| put(&mut self.work, n as usize, y));
        advance(&mut self.work, &symbol.change_waveform, -1.0);
        let mut along = 0.0;
        let mut size = 0.0;
        for n in 0..symbol.len {
            along += (at(&symbol.waveform, n) * at(&self.work, n).conj()).re;
            size += at(&self.work, n).norm_sqr().sqrt();
        }
        limited.max(along / size)
    }
}

impl Search for Admm {
    fn search(&mut self, symbol: &mut Symbol, iterations: usize) {
        let enough = if symbol.threshold_given {
            symbol.threshold
        } else {
            0.0
        };
        let mut level = symbol.observe(f32::INFINITY);
        let total = CLIPPED * level * symbol.len as f32 * symbol.share.sqrt();
        self.places.clear();
        for filtered in [&mut self.filtered, &mut self.earlier] {
            filtered.clear();
            filtered.resize(symbol.values.len(), C32::ZERO);
        }
        for iteration in 1..=iterations {
            if symbol.best_peak <= enough {
                return;
            }
            level = self.update_dual(symbol, total, level);
            if iteration % 32 == 0 && symbol.best_peak <= GAP * self.lower_bound(symbol) {
                return;
            }
            symbol
                .change
                .iter_mut()
                .zip(self.filtered.iter().zip(&self.earlier))
                .for_each(|(change, (now, earlier))| *change = earlier - now * 2.0);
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

    /// An independent solver: projected gradient descent on ever higher norms, in plain double precision.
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
