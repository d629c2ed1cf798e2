//! Brings the peaks of one stretch of samples down to a ceiling.
//!
//! The least in-band error under a ceiling is a sum of pulses, one at each peak that touches it. `peak-cancel`
//! finds their weights by Dykstra's method: each in turn is set to what its peak needs, given all the others, so
//! that peaks close together are not cancelled twice.

use std::ops::Range;

use super::options::{BlindMethod, Target};
use super::pulse::Pulse;
use crate::dsp::C32;
use crate::dsp::envelope;
use crate::dsp::interpolate::REACH;
use crate::dsp::rrc::Upsampler;
use crate::dsp::simd::{LANES, Z, kernel};
use crate::measure::spectrum::Band;

/// Errors of under this fraction of the ceiling, 0.03 dB, are let stand.
const TOLERANCE: f32 = 0.0035;
/// A point over this fraction of the ceiling's power may have a peak over the ceiling beside it.
const CANDIDATE_LEVEL: f32 = 0.88;

pub struct Limiter {
    method: BlindMethod,
    iterations: usize,
    pulse: Pulse,
    upsampler: Upsampler,
    oversampled: Vec<C32>,
    found: Vec<u32>,
    /// Each pulse so far, in order of place.
    pulses: Vec<(usize, C32)>,
    /// Whether any pulse has been subtracted from the present stretch.
    changed: bool,
}

kernel! {
    /// Lists the points of `zone` whose power exceeds `level`.
    fn scan[s](points: &'a [C32], zone: Range<usize>, level: f32, found: &'a mut Vec<u32>) {
        let (whole, rest) = points[zone.clone()].as_chunks::<LANES>();
        envelope::scan(s, whole.len() * LANES, level, found, #[inline(always)] |i| Z::load(s, &whole[i]));
        found.iter_mut().for_each(|n| *n += zone.start as u32);
        found.extend((zone.end - rest.len()..zone.end).filter(|&n| points[n].norm_sqr() > level).map(|n| n as u32));
    }
}

/// The highest amplitude within half a step of point `n`, by a parabola through it and its neighbours.
fn interpolated_peak(points: &[C32], n: usize) -> f32 {
    let [before, own, after] = [
        points[n - 1].norm_sqr(),
        points[n].norm_sqr(),
        points[n + 1].norm_sqr(),
    ];
    let slope = (after - before).abs() / 2.0;
    let bend = 2.0 * own - before - after;
    let offset = if bend > 2.0 * slope {
        slope / bend
    } else {
        0.5
    };
    (own + offset * (slope - bend * offset / 2.0)).sqrt()
}

fn is_local_maximum(points: &[C32], n: usize) -> bool {
    points[n].norm_sqr() > points[n - 1].norm_sqr()
        && points[n].norm_sqr() >= points[n + 1].norm_sqr()
}

impl Limiter {
    pub fn new(target: &Target, bands: &[Band]) -> Self {
        let pulse = Pulse::new(bands);
        let upsampler = Upsampler::interpolating(pulse.factor, REACH, 5.0);
        Self {
            method: target.method,
            iterations: target.iterations,
            pulse,
            upsampler,
            oversampled: Vec::new(),
            found: Vec::new(),
            pulses: Vec::new(),
            changed: false,
        }
    }

    /// Samples that a pulse changes on each side of its peak.
    pub fn reach(&self) -> usize {
        self.pulse.reach
    }

    /// Lowers the peaks in `zone` to the amplitude `ceiling`. `samples` go on past both its ends for
    /// [`Self::reach`] and [`REACH`] more.
    pub fn limit(&mut self, samples: &mut [C32], zone: Range<usize>, ceiling: f32) {
        let factor = self.pulse.factor;
        let reach = self.pulse.reach;
        if factor == 1 {
            return self.solve(samples, zone, ceiling);
        }
        let touched = zone.start - reach..zone.end + reach;
        let mut points = std::mem::take(&mut self.oversampled);
        points.clear();
        self.upsampler.process(
            &samples[touched.start - REACH..touched.end + REACH],
            &mut points,
        );
        let settled = &mut points[2 * REACH * factor..];
        self.solve(
            settled,
            reach * factor..(reach + zone.len()) * factor,
            ceiling,
        );
        if self.changed {
            samples[touched]
                .iter_mut()
                .zip(settled.iter().step_by(factor))
                .for_each(|(x, &point)| *x = point);
        }
        self.oversampled = points;
    }

    fn solve(&mut self, points: &mut [C32], zone: Range<usize>, ceiling: f32) {
        self.pulses.clear();
        self.changed = false;
        for _ in 0..self.iterations {
            scan(
                points,
                zone.clone(),
                ceiling * ceiling * CANDIDATE_LEVEL,
                &mut self.found,
            );
            let moved = match self.method {
                BlindMethod::PeakCancel => self.cancel(points, ceiling),
                BlindMethod::ClipFilter => self.clip_and_filter(points, ceiling, true),
                BlindMethod::UnscaledClipFilter => self.clip_and_filter(points, ceiling, false),
            };
            if !moved {
                break;
            }
        }
    }

    /// Gives whether any peak was over the ceiling.
    fn cancel(&mut self, points: &mut [C32], ceiling: f32) -> bool {
        self.found.retain(|&n| {
            is_local_maximum(points, n as usize)
                && interpolated_peak(points, n as usize) > ceiling * (1.0 + TOLERANCE)
        });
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
        if self.found.is_empty() {
            return false;
        }
        self.changed = true;
        for (n, weight) in &mut self.pulses {
            let alone = points[*n] + *weight;
            let bump = interpolated_peak(points, *n) - points[*n].norm_sqr().sqrt();
            let needed =
                alone * (1.0 - (ceiling - bump).max(0.0) / alone.norm_sqr().sqrt()).max(0.0);
            if (needed - *weight).norm_sqr() > (ceiling * TOLERANCE / 2.0).powi(2) {
                self.pulse
                    .subtract(points, *n, needed - std::mem::replace(weight, needed));
            }
        }
        true
    }

    /// Filtering keeps little of a clipping pulse's height, so `adaptive` scales each pulse until its peak is met.
    fn clip_and_filter(&mut self, points: &mut [C32], ceiling: f32, adaptive: bool) -> bool {
        let mut moved = false;
        self.pulses.clear();
        // Nothing is ever given back, so the first pass leaves room for what neighbouring pulses will do.
        let caution = if self.changed { 1.0 } else { 0.7 };
        for run in self.found.chunk_by(|a, b| a + 1 == *b) {
            let places = || run.iter().map(|&n| n as usize);
            let top = places()
                .max_by(|&a, &b| points[a].norm_sqr().total_cmp(&points[b].norm_sqr()))
                .unwrap_or(0);
            let peak = interpolated_peak(points, top);
            let height = points[top].norm_sqr().sqrt();
            if peak <= ceiling * (1.0 + TOLERANCE) {
                continue;
            }
            moved = true;
            let first = self.pulses.len();
            let level = if adaptive {
                ceiling * height / peak
            } else {
                ceiling
            };
            let noise = places().map(|n| {
                (
                    n,
                    points[n]
                        * (1.0 - level / points[n].norm_sqr().sqrt()).max(0.0)
                        * self.pulse.height,
                )
            });
            self.pulses
                .extend(noise.filter(|noise| noise.1 != C32::ZERO));
            if adaptive {
                let filtered: C32 = self.pulses[first..]
                    .iter()
                    .map(|&(n, noise)| noise * self.pulse.at(top as isize - n as isize))
                    .sum();
                let scale = caution * (height - level) / filtered.norm();
                self.pulses[first..]
                    .iter()
                    .for_each(|&(n, noise)| self.pulse.subtract(points, n, noise * scale));
            }
        }
        self.pulses
            .iter()
            .filter(|_| !adaptive)
            .for_each(|&(n, noise)| self.pulse.subtract(points, n, noise));
        self.changed |= !self.pulses.is_empty();
        moved
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scan_plain(points: &[C32], zone: Range<usize>, level: f32) -> Vec<u32> {
        zone.filter(|&n| points[n].norm_sqr() > level)
            .map(|n| n as u32)
            .collect()
    }

    #[test]
    fn the_scan_finds_what_plain_code_finds() {
        let points = crate::dsp::random::noise(1, 300);
        let mut found = vec![7];
        for zone in [0..300, 5..6, 17..290] {
            scan(&points, zone.clone(), 1.0, &mut found);
            assert_eq!(found, scan_plain(&points, zone, 1.0));
        }
    }
}
