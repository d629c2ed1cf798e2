//! Finds the pulses that bring the peaks of some points down to a ceiling.
//!
//! The least in-band error under a ceiling is a sum of pulses, one at each peak that touches it. `peak-cancel`
//! finds their weights by Dykstra's method: each in turn is set to what its peak needs, given all the others, so
//! that peaks close together are not cancelled twice.
//!
//! Pulses cannot lower what lies outside their band, and would grow without end in trying. So both their weights and
//! the work spent on them are bounded.

use std::ops::Range;

use super::changes::Changes;
use super::options::{BlindMethod, Target};
use super::points::{amplitude, keep_peaks_over, peak_near};
use super::pulse::Pulse;
use crate::dsp::C32;

/// Peaks over the ceiling by under this share of it, 0.02 dB, are let stand.
const TOLERANCE: f32 = 0.0023;
/// After pulses of this weight, in ceilings, the samples are looked at afresh.
const TRUSTED_WEIGHT: f32 = 2.0;
/// The most times that a point is changed, on average. Noise at 5 dB takes under a hundred.
const MOST_CHANGES: usize = 3000;

/// What became of a zone.
#[derive(Clone, Copy)]
pub struct Solved {
    pub changed: bool,
    /// No peak can be left over the ceiling.
    pub settled: bool,
}

pub struct Solver {
    method: BlindMethod,
    iterations: usize,
    found: Vec<u32>,
    /// The place and the weight of each pulse, in order of place.
    pulses: Vec<(usize, C32)>,
    changes: Changes,
}

/// The work on one zone.
struct Zone<'a> {
    points: &'a mut [C32],
    pulse: &'a Pulse,
    ceiling: f32,
    /// The largest weight that a pulse may have.
    heaviest: f32,
    subtractions: usize,
    changes: &'a mut Changes,
}

impl Zone<'_> {
    fn subtract(&mut self, n: usize, weight: C32) {
        self.pulse.subtract(self.points, n, weight);
        self.subtractions += 1;
        let first = n - self.pulse.reach * self.pulse.factor;
        self.changes.mark(first..first + self.pulse.points());
    }

    fn highest(&self, found: &[u32]) -> f32 {
        found
            .iter()
            .map(|&n| self.points[n as usize].norm_sqr())
            .fold(0.0, f32::max)
            .sqrt()
    }

    /// The weight that puts the peak at point `n` on the ceiling, for a pulse that now has `weight`.
    fn needed_weight(&self, n: usize, weight: C32) -> C32 {
        let alone = self.points[n] + weight;
        let rise_to_peak = peak_near(self.points, n) - amplitude(self.points[n]);
        let excess = amplitude(alone) - (self.ceiling - rise_to_peak).max(0.0);
        if excess > 0.0 {
            alone * (excess.min(self.heaviest) / amplitude(alone))
        } else {
            C32::ZERO
        }
    }
}

impl Solver {
    pub fn new(target: &Target) -> Self {
        Self {
            method: target.method,
            iterations: target.iterations,
            found: Vec::new(),
            pulses: Vec::new(),
            changes: Changes::default(),
        }
    }

    /// Forgets the pulses of the last zone.
    pub fn restart(&mut self) {
        self.pulses.clear();
    }

    /// Counts places from `count` points later, and keeps the pulses that are then at `first` or after. The next zone
    /// may make them lighter.
    pub fn advance(&mut self, count: usize, first: usize) {
        self.pulses
            .retain(|&(n, weight)| n >= first + count && weight != C32::ZERO);
        self.pulses.iter_mut().for_each(|(n, _)| *n -= count);
    }

    /// Lowers the peaks in `range` to the amplitude `ceiling`. The points go on past both its ends by a pulse's reach.
    pub fn solve(
        &mut self,
        points: &mut [C32],
        range: Range<usize>,
        pulse: &Pulse,
        ceiling: f32,
    ) -> Solved {
        let budget = MOST_CHANGES * range.len().max(pulse.points()) / pulse.points();
        let mut changes = std::mem::take(&mut self.changes);
        changes.start(range.end + pulse.points());
        let mut zone = Zone {
            changes: &mut changes,
            points,
            pulse,
            ceiling,
            heaviest: 0.0,
            subtractions: 0,
        };
        let mut settled = false;
        for pass in 0..self.iterations {
            zone.changes
                .next_pass(zone.points, range.clone(), ceiling, &mut self.found);
            if pass == 0 {
                let carried = self
                    .pulses
                    .iter()
                    .map(|pulse| amplitude(pulse.1))
                    .fold(0.0, f32::max);
                zone.heaviest = (1.5 * zone.highest(&self.found) - ceiling).max(carried);
            }
            let before = zone.subtractions;
            settled = match self.method {
                BlindMethod::PeakCancel => self.cancel(&mut zone),
                BlindMethod::ClipFilter => self.clip_and_filter(&mut zone, true),
                BlindMethod::UnscaledClipFilter => self.clip_and_filter(&mut zone, false),
            };
            if zone.subtractions == before || zone.subtractions > budget {
                break;
            }
        }
        let changed = zone.subtractions > 0;
        // The points' small error in interpolation is not small beside what is left of a peak far over the ceiling.
        let settled = settled && zone.heaviest < TRUSTED_WEIGHT * ceiling;
        self.changes = changes;
        Solved { changed, settled }
    }

    /// One pass of Dykstra's method. Gives true if there was no peak to lower.
    fn cancel(&mut self, zone: &mut Zone) -> bool {
        let level = zone.ceiling * (1.0 + TOLERANCE);
        keep_peaks_over(zone.points, level, &mut self.found);
        if self.found.is_empty() {
            return true;
        }
        let known = self.pulses.len();
        for n in self.found.iter().map(|&n| n as usize) {
            if self.pulses[..known]
                .binary_search_by_key(&n, |pulse| pulse.0)
                .is_err()
            {
                self.pulses.push((n, C32::ZERO));
            }
        }
        self.pulses.sort_unstable_by_key(|pulse| pulse.0);
        let least_change = (zone.ceiling * TOLERANCE / 2.0).powi(2);
        for (n, weight) in &mut self.pulses {
            if !zone.changes.is_recent(*n) {
                continue;
            }
            let needed = zone.needed_weight(*n, *weight);
            if (needed - *weight).norm_sqr() > least_change {
                zone.subtract(*n, needed - *weight);
                *weight = needed;
            }
        }
        false
    }

    /// One pass of clipping and filtering. Gives true if there was no peak to lower.
    ///
    /// Filtering keeps little of a clipping pulse's height, so `adaptive` scales each pulse until its peak is met.
    fn clip_and_filter(&mut self, zone: &mut Zone, adaptive: bool) -> bool {
        let ceiling = zone.ceiling;
        if zone.highest(&self.found) > zone.heaviest + ceiling {
            return false;
        }
        let mut settled = true;
        self.pulses.clear();
        // Nothing is ever given back, so the first pass leaves room for what neighbouring pulses will do.
        let caution = if zone.subtractions > 0 { 1.0 } else { 0.7 };
        for run in self.found.chunk_by(|a, b| a + 1 == *b) {
            let points = &*zone.points;
            let places = || run.iter().map(|&n| n as usize);
            let top = places()
                .max_by(|&a, &b| points[a].norm_sqr().total_cmp(&points[b].norm_sqr()))
                .unwrap_or(0);
            let peak = peak_near(points, top);
            let height = amplitude(points[top]);
            if peak <= ceiling * (1.0 + TOLERANCE) {
                continue;
            }
            settled = false;
            let level = if adaptive {
                ceiling * height / peak
            } else {
                ceiling
            };
            let clipped = places().filter(|&n| amplitude(points[n]) > level);
            let noise =
                |n: usize| points[n] * (1.0 - level / amplitude(points[n])) * zone.pulse.height;
            self.pulses.extend(clipped.map(|n| (n, noise(n))));
            if adaptive {
                let at_top =
                    |&(n, noise): &(usize, C32)| noise * zone.pulse.at(top as isize - n as isize);
                let filtered = amplitude(self.pulses.iter().map(at_top).sum());
                // Noise that the filter all but cancels lies outside the band, and scaling would not help.
                let whole: f32 = self.pulses.iter().map(|pulse| amplitude(pulse.1)).sum();
                let scale = caution * (height - level) / filtered.max(0.1 * whole);
                for (n, noise) in self.pulses.drain(..) {
                    zone.subtract(n, noise * scale);
                }
            }
        }
        for (n, noise) in self.pulses.drain(..) {
            zone.subtract(n, noise);
        }
        settled
    }
}
