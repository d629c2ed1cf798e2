//! Takes a delay, a frequency offset and a clock offset out of a signal, and fits them to its reference.

use std::ops::Range;

use super::delay::{BETA, REACH};
use super::evm::Sums;
use crate::dsp::interpolate::{fractional_taps, kaiser};
use crate::dsp::taps::Taps;
use crate::dsp::{C32, C64, narrow, widen};

/// Fractions of a sample are rounded to this many steps.
const STEPS: usize = 8192;
/// A fit looks at about this many samples, evenly spread.
const FITTED_SAMPLES: i64 = 1 << 14;
/// Samples on each side from which the reference's slope is found.
const SLOPE_REACH: usize = 8;

/// The part of a stream that is held.
#[derive(Default)]
pub struct Window {
    /// The number of its first sample.
    pub start: i64,
    pub samples: Vec<C32>,
}

impl Window {
    pub fn end(&self) -> i64 {
        self.start + self.samples.len() as i64
    }

    pub fn head(&self, len: usize) -> &[C32] {
        &self.samples[..len.min(self.samples.len())]
    }

    /// The samples of `range`, if it holds them all.
    pub fn get(&self, range: Range<i64>) -> Option<&[C32]> {
        let first = usize::try_from(range.start - self.start).ok()?;
        self.samples
            .get(first..first + (range.end - range.start) as usize)
    }

    pub fn advance(&mut self, count: usize) {
        let count = count.min(self.samples.len());
        self.samples.drain(..count);
        self.start += count as i64;
    }
}

/// How a signal lies against its reference. Places are the numbers of the reference's samples.
#[derive(Debug, Clone, Copy, Default)]
pub struct Drift {
    /// The delay at place zero, and its growth from each place to the next.
    pub delay: f64,
    pub delay_slope: f64,
    /// The same for the phase, in radians.
    pub phase: f64,
    pub phase_slope: f64,
}

impl Drift {
    pub fn delay_at(&self, place: i64) -> f64 {
        self.delay + self.delay_slope * place as f64
    }

    pub fn phase_at(&self, place: i64) -> f64 {
        self.phase + self.phase_slope * place as f64
    }

    pub fn is_steady(&self) -> bool {
        self.delay_slope == 0.0 && self.phase_slope == 0.0
    }
}

/// The windows of both streams, and the filters that align them.
pub struct Aligner {
    pub reference: Window,
    pub signal: Window,
    /// One for each fraction, made when it is first needed.
    filters: Vec<Option<Taps>>,
    slope_filter: Taps,
}

impl Default for Aligner {
    fn default() -> Self {
        // The derivative of a windowed sinc, at whole offsets.
        let tap = |offset: f64| {
            if offset == 0.0 {
                0.0
            } else {
                -(std::f64::consts::PI * offset).cos() / offset
                    * kaiser(offset / (SLOPE_REACH + 1) as f64, 3.0)
            }
        };
        let taps: Vec<f32> = (0..=2 * SLOPE_REACH)
            .map(|n| tap(n as f64 - SLOPE_REACH as f64) as f32)
            .collect();
        Self {
            reference: Window::default(),
            signal: Window::default(),
            filters: vec![None; STEPS],
            slope_filter: Taps::new(&taps),
        }
    }
}

/// Solves normal equations, each of which is a row with its right-hand side last. An unknown that the others can
/// stand for, as a delay can for the phase of a lone tone, is left at zero.
fn solve(mut rows: [[f64; 6]; 5]) -> [f64; 5] {
    let diagonal: [f64; 5] = std::array::from_fn(|i| rows[i][i]);
    for i in 0..5 {
        let pivot = rows[i][i];
        let scale = if pivot > 1e-6 * diagonal[i] {
            pivot.recip()
        } else {
            0.0
        };
        let row = rows[i].map(|x| x * scale);
        for other in &mut rows {
            *other = std::array::from_fn(|k| other[k] - other[i] * row[k]);
        }
        rows[i] = row;
    }
    rows.map(|row| row[5])
}

fn spread(places: Range<i64>) -> impl Iterator<Item = i64> {
    let stride = ((places.end - places.start) / FITTED_SAMPLES).max(0) | 1;
    places.step_by(stride as usize)
}

impl Aligner {
    /// The reference's sample at `place` and the signal's value for it, if the windows reach that far.
    pub fn pair(&mut self, drift: &Drift, place: i64) -> Option<(C32, C32)> {
        let x = self.reference.get(place..place + 1)?[0];
        let steps = (drift.delay_at(place) * STEPS as f64).round() as i64;
        let at = place + steps.div_euclid(STEPS as i64);
        let step = steps.rem_euclid(STEPS as i64) as usize;
        // Most signals are late by whole samples, and then no filter should stand in the measurement.
        let y = if step == 0 && drift.delay_slope == 0.0 {
            self.signal.get(at..at + 1)?[0]
        } else {
            let near = self
                .signal
                .get(at + 1 - REACH as i64..at + 1 + REACH as i64)?;
            let make = || Taps::new(&fractional_taps(REACH, step as f64 / STEPS as f64, BETA));
            self.filters[step].get_or_insert_with(make).apply(near)
        };
        let phase = drift.phase_at(place);
        Some((
            x,
            if phase == 0.0 {
                y
            } else {
                y * narrow(C64::cis(-phase))
            },
        ))
    }

    /// The places that both windows hold, leaving out the filter's reach.
    pub fn shared(&self, drift: &Drift) -> Range<i64> {
        let place_of =
            |n: i64| ((n as f64 - drift.delay) / (1.0 + drift.delay_slope)).floor() as i64;
        self.reference.start.max(place_of(self.signal.start))
            ..self.reference.end().min(place_of(self.signal.end()))
    }

    /// The sums of some of `places`, evenly spread.
    pub fn sample(&mut self, drift: &Drift, places: Range<i64>) -> Sums {
        Sums::of_pairs(spread(places).filter_map(|place| self.pair(drift, place)))
    }

    /// One step of the Gauss-Newton method. The phase is moved so that the signal's gain is a real multiple of `gain`.
    fn step(&mut self, drift: &Drift, places: Range<i64>, gain: C64) -> Drift {
        let centre = (places.start + places.end) as f64 / 2.0;
        let own_gain = self.sample(drift, places.clone()).gain();
        let mut rows = [[0.0; 6]; 5];
        for place in spread(places) {
            let Some((x, y)) = self.pair(drift, place) else {
                continue;
            };
            let Some(near) = self
                .reference
                .get(place - SLOPE_REACH as i64..place + SLOPE_REACH as i64 + 1)
            else {
                continue;
            };
            let [x, y, slope] = [x, y, self.slope_filter.apply(near)].map(widen);
            let time = place as f64 - centre;
            // What a change of gain, phase, frequency, delay and clock would each add, and then the error.
            let terms = [
                x,
                C64::I * x,
                C64::I * x * time,
                -slope,
                -slope * time,
                y / own_gain - x,
            ];
            for (row, term) in rows.iter_mut().zip(terms) {
                for (sum, other) in row.iter_mut().zip(terms) {
                    *sum += (term.conj() * other).re;
                }
            }
        }
        let [_, phase, phase_slope, delay, delay_slope] = solve(rows);
        Drift {
            delay: drift.delay + delay - delay_slope * centre,
            delay_slope: drift.delay_slope + delay_slope,
            phase: drift.phase + (own_gain / gain).arg() + phase - phase_slope * centre,
            phase_slope: drift.phase_slope + phase_slope,
        }
    }

    /// The drift that fits `places` best, starting from one that is near, and its EVM there. `gain` is that of the
    /// samples compared so far, if there are any.
    pub fn fit(&mut self, mut drift: Drift, places: Range<i64>, gain: Option<C64>) -> (Drift, f64) {
        let mut evm = self.evm(&drift, places.clone(), gain);
        for _ in 0..12 {
            let next = self.step(&drift, places.clone(), gain.unwrap_or(C64::ONE));
            let next_evm = self.evm(&next, places.clone(), gain);
            let progress = 1.0 - next_evm / evm;
            if progress > 0.0 {
                (drift, evm) = (next, next_evm);
            }
            if progress.is_nan() || progress < 1e-3 {
                break;
            }
        }
        (drift, evm)
    }

    /// The EVM of some of `places`, at the phase of `gain` or else at their own.
    pub fn evm(&mut self, drift: &Drift, places: Range<i64>, gain: Option<C64>) -> f64 {
        let sums = self.sample(drift, places);
        sums.evm_at(gain.map_or(sums.gain(), |gain| gain * sums.gain().norm() / gain.norm()))
    }
}
