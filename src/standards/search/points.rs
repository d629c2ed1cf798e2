//! Chooses the tones that best lower a symbol at a few points in time.
//!
//! The method is that of Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with applications
//! to imaging" (2011). Each point has a multiplier, which grows while the point is over the level and pushes the tones
//! against it. Each tone is kept within its limit.

use super::kernels::{add_phasors, correlate, move_within, waveform};
use super::waveform::{Peak, Place, Waveform};
use crate::dsp::C32;
use crate::dsp::simd::{LANES, Lanes, Pair, at, put};
use crate::standards::framing::Symbol;

/// Points closer than this many periods are one.
const SAME_PLACE: f32 = 0.04;
/// The sum of the multipliers, over a tone's limit times the number of tones to the power 1.5. It sets how hard the tones
/// are pushed, and does not move the optimum.
const BUDGET: f32 = 0.7;
/// The step, over the largest that is sure to converge. At 2 it does not.
const STEP: f32 = 1.3;
/// For the least excess, the share of a multiplier that lasts from one step to the next.
const MEMORY: f32 = 0.95;

#[derive(Debug, Clone, Copy)]
pub enum Goal {
    /// The lowest peak, but none lower than this amplitude.
    LowestPeak(f32),
    /// The least power over this amplitude.
    LeastExcess(f32),
}

struct Point {
    place: Place,
    value: C32,
    multiplier: C32,
}

#[derive(Default)]
pub struct Points {
    points: Vec<Point>,
    /// For each point, what a unit of each tone adds there.
    rows: Vec<Pair>,
    tone_count: usize,
    /// In carriers from the centre.
    frequencies: Vec<[u32; LANES]>,
    limits: Vec<Lanes>,
    pub values: Vec<Pair>,
    direction: Vec<Pair>,
    /// What the last step added at each point.
    moved: Vec<C32>,
    /// The points whose multipliers are not zero.
    active: Vec<(usize, C32)>,
    amplitudes: Vec<f32>,
}

impl Points {
    /// Starts on a symbol, with its tones as they are.
    pub fn load(&mut self, symbol: &Symbol) {
        self.tone_count = symbol.tones.len();
        let width = self.tone_count.div_ceil(LANES);
        self.points.clear();
        self.rows.clear();
        self.frequencies.resize(width, [0; LANES]);
        self.direction.resize(width, Pair::default());
        // Lanes that hold no tone have a limit of zero.
        self.limits.clear();
        self.limits.resize(width, Lanes::default());
        self.values.clear();
        self.values.resize(width, Pair::default());
        for (i, (&bin, &limit)) in symbol.tones.iter().zip(&symbol.limits).enumerate() {
            self.frequencies[i / LANES][i % LANES] =
                (bin as u32).wrapping_sub(symbol.shape.fft as u32 / 2);
            self.limits[i / LANES].0[i % LANES] = limit;
            put(&mut self.values, i, symbol.bins[bin]);
        }
    }

    /// Sets the waveform's change to bring the tones to these values.
    pub fn apply(values: &[Pair], symbol: &Symbol, waveform: &mut Waveform) {
        for (i, &bin) in symbol.tones.iter().enumerate() {
            waveform.change[bin] = at(values, i) - symbol.bins[bin];
        }
        waveform.synthesize_change();
    }

    /// Drops the points that do not push, and adds the waveform's highest peaks, unless a point is there already.
    pub fn renew(&mut self, waveform: &mut Waveform) {
        let width = self.values.len();
        let mut kept = 0;
        for i in 0..self.points.len() {
            if self.points[i].multiplier != C32::ZERO {
                self.points.swap(kept, i);
                self.rows
                    .copy_within(i * width..(i + 1) * width, kept * width);
                kept += 1;
            }
        }
        self.points.truncate(kept);
        self.rows.truncate(kept * width);

        let most = 4 * self.tone_count / 3 + 32;
        if waveform.peaks.len() > most {
            waveform.peaks.select_nth_unstable_by(most, |a, b| {
                b.value.norm_sqr().total_cmp(&a.value.norm_sqr())
            });
            waveform.peaks.truncate(most);
        }
        let near = (SAME_PLACE * 4_294_967_296.0 / waveform.shape.fft as f32) as u32;
        for &Peak { place, value } in &waveform.peaks {
            let is_there = |old: &Point| match (old.place, place) {
                (Place::Body(old), Place::Body(new)) => {
                    old.wrapping_sub(new).wrapping_add(near) < 2 * near
                }
                (old, new) => old == new,
            };
            if self.points[..kept].iter().any(is_there) {
                continue;
            }
            self.points.push(Point {
                place,
                value,
                multiplier: C32::ZERO,
            });
            let start = self.rows.len();
            self.rows.resize(start + width, Pair::default());
            for (phase, weight) in waveform.terms(place) {
                add_phasors(&self.frequencies, phase, weight, &mut self.rows[start..]);
            }
        }
        self.moved.clear();
        self.moved.resize(self.points.len(), C32::ZERO);
    }

    /// The level over which the amplitudes, which are all over `floor`, add up to `budget`, or else `floor`.
    fn level_for(&mut self, budget: f32, floor: f32) -> f32 {
        let mut level = floor;
        while !self.amplitudes.is_empty() {
            let next =
                (self.amplitudes.iter().sum::<f32>() - budget) / self.amplitudes.len() as f32;
            if next <= level {
                break;
            }
            level = next;
            self.amplitudes.retain(|&amplitude| amplitude > level);
        }
        level
    }

    /// The dual step. Gives the level.
    fn update_multipliers(&mut self, goal: Goal, budget: f32) -> f32 {
        let (Goal::LowestPeak(floor) | Goal::LeastExcess(floor)) = goal;
        self.amplitudes.clear();
        self.active.clear();
        for (i, (point, moved)) in self.points.iter_mut().zip(&self.moved).enumerate() {
            point.value += moved;
            let pushed = std::mem::take(&mut point.multiplier) + point.value + moved;
            if pushed.norm_sqr() > floor * floor {
                self.amplitudes.push(pushed.norm_sqr().sqrt());
                self.active.push((i, pushed));
            }
        }
        let (level, share) = match goal {
            Goal::LowestPeak(_) => (self.level_for(budget, floor), 1.0),
            Goal::LeastExcess(_) => (floor, MEMORY),
        };
        self.active.retain_mut(|(i, pushed)| {
            let excess = 1.0 - level / pushed.norm_sqr().sqrt();
            *pushed *= share * excess.max(0.0);
            self.points[*i].multiplier = *pushed;
            excess > 0.0
        });
        level
    }

    /// Improves the values. Gives the level to which the points are being brought.
    pub fn solve(&mut self, goal: Goal, iterations: usize) -> f32 {
        let tones = self.tone_count as f32;
        let budget = BUDGET * self.limits[0].0[0] * tones * tones.sqrt();
        let mut level = 0.0;
        for _ in 0..iterations {
            level = self.update_multipliers(goal, budget);
            // The rows are much like those of a random matrix, whose norm is the sum of the roots of its sides.
            let norm = tones.sqrt() + (self.active.len() as f32).sqrt();
            correlate(&self.rows, &self.active, &mut self.direction);
            move_within(
                &mut self.values,
                &mut self.direction,
                -STEP / (norm * norm),
                &self.limits,
            );
            waveform(&self.rows, &self.direction, &mut self.moved);
        }
        for (point, moved) in self.points.iter_mut().zip(&self.moved) {
            point.value += moved;
        }
        level
    }
}
