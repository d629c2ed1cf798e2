//! Lets the last meter see its samples as the sink will make them.

use super::end_to_end::Follower;
use super::facts::Facts;
use crate::dsp::conversion::Conversion;
use crate::dsp::{C32, append};
use crate::error::Result;
use crate::measure::TotalError;
use crate::measure::evm::{EvmTracker, STRETCH, Sums};
use crate::signal::analytic::Analytic;
use crate::stage::Stage;

/// A sink's own EVM is told from -50 dB up.
const NOTABLE_EVM: f64 = 0.003_162;

pub struct Converter {
    conversion: Conversion,
    converted: Vec<C32>,
    real: RealError,
    /// The error of the conversion alone.
    own: EvmTracker,
    /// It compares with the input of the first reducer.
    follower: Option<Follower>,
    /// The stream has an error that nothing here can follow.
    is_total_unknown: bool,
}

/// The error in real samples changes their envelope by its own analytic signal, which comes late.
#[derive(Default)]
struct RealError {
    errors: Vec<f32>,
    analytic: Analytic,
    waiting: Vec<C32>,
}

impl Converter {
    pub fn new(conversion: Conversion, facts: &Facts) -> Self {
        Self {
            conversion,
            converted: Vec::new(),
            real: RealError::default(),
            own: EvmTracker::default(),
            follower: facts
                .undistorted
                .as_ref()
                .filter(|_| !facts.has_unfollowed_error)
                .map(|first| first.follow_at_any_gain()),
            is_total_unknown: facts.has_unfollowed_error,
        }
    }

    /// Gives the next samples as they leave. At an `end` it has given all.
    pub fn convert(&mut self, samples: &[C32], end: bool) -> Result<&[C32]> {
        self.converted.clear();
        self.conversion.apply(samples, &mut self.converted);
        let mut samples = samples;
        let real = &mut self.real;
        if self.conversion.is_real {
            real.errors.clear();
            real.errors.extend(
                self.converted
                    .drain(..)
                    .zip(samples)
                    .map(|(y, x)| y.re - x.re),
            );
            real.analytic.process(&real.errors, &mut self.converted)?;
            if end {
                real.analytic.end_burst(&mut self.converted)?;
            }
            append(&mut real.waiting, samples);
            samples = &real.waiting[..self.converted.len()];
            self.converted
                .iter_mut()
                .zip(samples)
                .for_each(|(y, x)| *y += x);
        }
        for (given, left) in samples.chunks(STRETCH).zip(self.converted.chunks(STRETCH)) {
            self.own.add(Sums::of_change(given, left));
        }
        real.waiting
            .drain(..self.converted.len().min(real.waiting.len()));
        if let Some(follower) = &mut self.follower {
            follower.compare(&self.converted, end);
        }
        Ok(&self.converted)
    }

    /// The EVM of all that has left, if the sink has added to it.
    pub fn total_error(&self) -> Option<TotalError> {
        let evm = self
            .follower
            .as_ref()
            .map_or(&self.own, |follower| &follower.evm);
        (self.own.worst() > NOTABLE_EVM && !self.is_total_unknown).then(|| TotalError {
            evm_percent: 100.0 * evm.overall(),
            evm_worst_percent: 100.0 * evm.worst(),
        })
    }
}
