//! Reduces one period of a signal that repeats, so that the result repeats without a seam.
//!
//! The limiter runs along the period, and what its pulses add beyond one end is added at the other. A period that is
//! not much longer than a pulse is first repeated, and the copies are averaged: since each is under the ceiling, so is
//! their mean. Then the error is taken out of every frequency at which the input is empty. Both steps let peaks
//! regrow a little, so all is done again until they do not.

use super::calibration::{Ceilings, WORTHWHILE_DB};
use super::limiter::{Limiter, PADDING};
use super::options::Target;
use super::window::TOLERANCE;
use crate::dsp::{C32, long_dft};
use crate::measure::peaks::true_peak_power;
use crate::notice::MISS_DB;
use crate::signal::gate::Gate;
use crate::signal::spectrum::Band;
use crate::units::{amplitude, db};

/// A shorter period is repeated until it is this long.
const SHORTEST: usize = 1 << 14;
/// Up to this length, a period's harmonics would be taken for separate lines.
const LONGEST_COMB: usize = 1024;
/// A frequency is empty if it is this far, 50 dB, under the typical one of the signal.
const EMPTY: f64 = 1e-5;
/// Rounds stop after about this many samples in all, but there are always a few and never very many.
const MOST_WORK: usize = 1 << 23;

/// Takes the empty frequencies of one period out of others.
struct Mask {
    is_empty: Vec<bool>,
}

impl Mask {
    fn new(period: &[C32]) -> Self {
        let mut bins = period.to_vec();
        long_dft::forward(&mut bins);
        let powers = || bins.iter().map(|x| f64::from(x.norm()).powi(2));
        // A strong line would stand for the whole signal in a mean of powers, so the amplitudes are the weights.
        let typical = (powers().sum::<f64>() / powers().map(f64::sqrt).sum::<f64>()).powi(2);
        Self {
            is_empty: powers().map(|power| power < EMPTY * typical).collect(),
        }
    }

    /// Each run of harmonics that are not empty.
    fn bands(&self) -> Vec<Band> {
        let len = self.is_empty.len() as i64;
        let harmonics = -(len / 2)..len - len / 2;
        let filled: Vec<i64> = harmonics
            .filter(|k| !self.is_empty[k.rem_euclid(len) as usize])
            .collect();
        let band = |run: &[i64]| Band {
            low: (run[0] as f64 - 0.5) / len as f64,
            high: (run[run.len() - 1] as f64 + 0.5) / len as f64,
        };
        filled.chunk_by(|a, b| a + 1 == *b).map(band).collect()
    }

    fn apply(&self, error: &mut [C32]) {
        let scale = 1.0 / error.len() as f32;
        long_dft::forward(error);
        for (x, &is_empty) in error.iter_mut().zip(&self.is_empty) {
            *x *= if is_empty { 0.0 } else { scale };
        }
        long_dft::inverse(error);
    }
}

/// Limits `period` plus `error` from sample `start` round to it again, and adds what that changes to `error`.
fn limit_once(
    limiter: &mut Limiter,
    period: &[C32],
    error: &mut [C32],
    start: usize,
    ceiling: f32,
) {
    let len = period.len();
    let copies = SHORTEST.div_ceil(len);
    let places = || (0..len).cycle().skip((start + len - PADDING % len) % len);
    let before: Vec<C32> = places()
        .take(copies * len + 2 * PADDING)
        .map(|n| period[n] + error[n])
        .collect();
    let mut after = before.clone();
    let first = PADDING + limiter.overlap();
    limiter.limit_range(&before, &mut after, first..PADDING + copies * len, ceiling);
    for (n, (after, before)) in places().zip(after.iter().zip(&before)) {
        error[n] += (after - before) / copies as f32;
    }
}

fn limit_period(limiter: &mut Limiter, period: &[C32], ceiling: f32, strict: bool) -> Vec<C32> {
    let len = period.len();
    let mask = Mask::new(period);
    let mut error = vec![C32::ZERO; len];

    let reduced = |error: &[C32]| -> Vec<C32> {
        // A sample with no error keeps its sign of zero.
        let sum = |(x, error): (&C32, &C32)| if *error == C32::ZERO { *x } else { x + error };
        period.iter().zip(error).map(sum).collect()
    };
    let highest = f64::from(ceiling * (1.0 + TOLERANCE)).powi(2);
    let rounds = if strict {
        (MOST_WORK / len).clamp(3, 40)
    } else {
        1
    };
    for round in 0..rounds {
        if true_peak_power(&reduced(&error), true) <= highest {
            break;
        }
        limit_once(limiter, period, &mut error, round * (len / 3), ceiling);
        mask.apply(&mut error);
    }
    reduced(&error)
}

/// The bands of a period that is so short that its spectrum would show its harmonics as separate lines.
pub fn harmonics(period: &[C32]) -> Option<Vec<Band>> {
    (period.len() <= LONGEST_COMB).then(|| Mask::new(period).bands())
}

/// Reduces a period that fills `width` of its rate. Keeping its empty frequencies empty may undo what the trials of
/// `ceilings` promised. It is then left as it is, and `ceilings` says so.
pub fn reduce(
    period: &[C32],
    width: f64,
    target: &Target,
    limiter: &mut Limiter,
    ceilings: &mut Ceilings,
) -> Vec<C32> {
    let Some((ceiling_dbfs, evm_limited)) = ceilings.now(target, 0.0, 0.0) else {
        return period.to_vec();
    };
    let reduced = limit_period(limiter, period, amplitude(ceiling_dbfs), target.is_strict());
    // What the target bounds: the peak, or the PAPR.
    let [before_db, after_db] = [period, &reduced].map(|samples| {
        let level = Gate::of(samples, target.gating, width).unwrap_or_default();
        let counted_from = target
            .ceiling_dbfs
            .map_or(target.over.power(&level), |_| 1.0);
        db(true_peak_power(samples, true) / counted_from)
    });
    let is_met = after_db <= target.ceiling_dbfs.unwrap_or(target.papr_db) + MISS_DB;
    let needed_db = if is_met || evm_limited {
        0.0
    } else {
        WORTHWHILE_DB
    };
    ceilings.is_out_of_reach = !is_met && target.ceiling_dbfs.is_none();
    if after_db <= before_db - needed_db {
        return reduced;
    }
    ceilings.for_papr_dbfs = None;
    period.to_vec()
}
