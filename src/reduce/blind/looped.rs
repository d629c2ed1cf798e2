//! Reduces one period of a signal that repeats, so that the result repeats without a seam.
//!
//! The limiter runs along the period, and what its pulses add beyond one end is added at the other. A period that is
//! not much longer than a pulse is first repeated, and the copies are averaged: since each is under the ceiling, so is
//! their mean. Then the error is taken out of every frequency at which the input is empty. Both steps let peaks
//! regrow a little, so all is done again until they do not.

use super::delay_line::sums_of;
use super::limiter::{Limiter, PADDING};
use super::options::Target;
use super::plan::{Plan, amplitude_at, check_bandwidth};
use super::survey::{PREVIEW, Survey};
use super::warnings::Record;
use super::window::TOLERANCE;
use crate::dsp::grid::Transform;
use crate::dsp::{C32, append};
use crate::error::Result;
use crate::measure::evm::STRETCH;
use crate::measure::peaks::true_peak_power;
use crate::signal::check_loop_length;
use crate::signal::spectrum::Band;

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
    forward: Transform,
    inverse: Transform,
    is_empty: Vec<bool>,
}

impl Mask {
    fn new(period: &[C32]) -> Self {
        let mut forward = Transform::forward(period.len());
        let mut bins = period.to_vec();
        forward.in_place(&mut bins);
        let powers = || bins.iter().map(|x| f64::from(x.norm()).powi(2));
        // A strong line would stand for the whole signal in a mean of powers, so the amplitudes are the weights.
        let typical = (powers().sum::<f64>() / powers().map(f64::sqrt).sum::<f64>()).powi(2);
        Self {
            is_empty: powers().map(|power| power < EMPTY * typical).collect(),
            forward,
            inverse: Transform::inverse(period.len()),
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

    fn apply(&mut self, error: &mut [C32]) {
        let scale = 1.0 / error.len() as f32;
        self.forward.in_place(error);
        for (x, &is_empty) in error.iter_mut().zip(&self.is_empty) {
            *x *= if is_empty { 0.0 } else { scale };
        }
        self.inverse.in_place(error);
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
    let mut mask = Mask::new(period);
    let mut error = vec![C32::ZERO; len];
    let mut reduced = period.to_vec();
    let highest = f64::from(ceiling * (1.0 + TOLERANCE)).powi(2);
    let rounds = if strict {
        (MOST_WORK / len).clamp(3, 40)
    } else {
        1
    };
    for round in 0..rounds {
        if true_peak_power(&reduced, true) <= highest {
            break;
        }
        limit_once(limiter, period, &mut error, round * (len / 3), ceiling);
        mask.apply(&mut error);
        for (y, (x, error)) in reduced.iter_mut().zip(period.iter().zip(&error)) {
            *y = x + error;
        }
    }
    reduced
}

/// Holds a period until it is whole, and then gives its reduction once for each time that it comes.
pub struct BlindLoop {
    target: Target,
    period: Vec<C32>,
    /// The period's length, if it is known before the stream ends.
    len: Option<usize>,
    /// Empty until the period is whole.
    reduced: Vec<C32>,
    /// Where in the period the next sample is.
    place: usize,
    plan: Option<Plan>,
    pub record: Record,
    pub bypass: bool,
}

impl BlindLoop {
    pub fn new(target: Target, len: Option<usize>) -> Result<Self> {
        check_loop_length(len.unwrap_or(0))?;
        Ok(Self {
            target,
            period: Vec::new(),
            len,
            reduced: Vec::new(),
            place: 0,
            plan: None,
            record: Record::default(),
            bypass: false,
        })
    }

    pub fn plan(&self) -> Option<&Plan> {
        self.plan.as_ref()
    }

    /// The whole period is held back.
    pub fn latency(&self) -> usize {
        self.len.unwrap_or(self.period.len())
    }

    pub fn set_target(&mut self, target: Target) -> Result<()> {
        if !self.reduced.is_empty() {
            self.reduce(&target)?;
        }
        self.target = target;
        Ok(())
    }

    fn reduce(&mut self, target: &Target) -> Result<()> {
        let mut survey = Survey::new(target.gating);
        survey.observer.period = Some(self.period.len() as u64);
        for _ in 0..PREVIEW.div_ceil(self.period.len()) {
            survey.push(&self.period);
        }
        survey.complete = true;
        survey.bands = (self.period.len() <= LONGEST_COMB).then(|| Mask::new(&self.period).bands());
        if let Some(description) = survey.observer.describe() {
            check_bandwidth(&description.occupancy, target)?;
        }
        self.plan = Plan::new(&survey, target)?;
        self.record = Record::default();
        self.reduced = match &mut self.plan {
            Some(plan) => {
                let (ceiling_dbfs, evm_limited) = plan.ceiling_dbfs(target);
                self.record.evm_limited = evm_limited;
                limit_period(
                    &mut plan.limiter,
                    &self.period,
                    amplitude_at(ceiling_dbfs),
                    target.is_strict(),
                )
            }
            None => self.period.clone(),
        };
        Ok(())
    }

    /// Gives the next `count` samples of the endless result.
    fn give(&mut self, mut count: usize, output: &mut Vec<C32>) {
        while count > 0 {
            let range = self.place..self.period.len().min(self.place + count.min(STRETCH));
            let given = &if self.bypass {
                &self.period
            } else {
                &self.reduced
            }[range.clone()];
            append(output, given);
            self.record
                .evm
                .add(sums_of(&self.period[range.clone()], given));
            count -= range.len();
            self.place = range.end % self.period.len();
        }
    }

    pub fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        let missing = self.len.map_or(usize::MAX, |len| len - self.period.len());
        let (new, repeated) = input.split_at(input.len().min(missing));
        check_loop_length(self.period.len() + new.len())?;
        self.period.extend_from_slice(new);
        if self.len == Some(self.period.len()) {
            self.flush(output)?;
            self.give(repeated.len(), output);
        }
        Ok(())
    }

    pub fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        if self.reduced.is_empty() && !self.period.is_empty() {
            let target = self.target;
            self.reduce(&target)?;
            self.give(self.period.len(), output);
        }
        Ok(())
    }
}
