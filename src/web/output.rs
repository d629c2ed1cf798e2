//! The readings of the stream that leaves, and their last minute.
//!
//! The mean and the highest sample come from every sample. The peaks between samples, the EVM and the spectrum come from captures.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::recent::Recent;
use super::scope::{Figures, Level, Scope, channel_of, joined_spectrum, short};
use crate::blocks::host::tap::Tally;
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::signal::gate::silence_level;
use crate::signal::spectrum::{Band, Spectrum};
use crate::units::db;

pub const HISTORY: Duration = Duration::from_secs(60);
/// The least time between two of its points.
const HISTORY_STEP: Duration = Duration::from_millis(450);

/// A capture beside its ideal.
struct Comparison {
    evm: f64,
    energy: f64,
    samples: u64,
    ideal: Spectrum,
}

/// What is known since the last live change reached the output.
#[derive(Default)]
pub struct Span {
    levels: Recent<Level>,
    overs: Recent<u64>,
    comparisons: Recent<Comparison>,
}

#[derive(Default)]
pub struct Output {
    pub span: Span,
    /// The mean power since the last look, of a signal or of its floor.
    present_power: Option<f64>,
    pub last_signal: Option<Instant>,
    overs: u64,
    history: VecDeque<(Instant, [Option<f64>; 3])>,
}

/// A reading that is not known is left out.
#[derive(Serialize)]
pub struct Shown {
    #[serde(flatten)]
    pub figures: Option<Figures>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub evm_percent: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    age_seconds: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    present_dbfs: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    silent_seconds: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    recent_overs: Option<u64>,
    overs: u64,
}

pub fn age(time: Instant) -> f64 {
    short(time.elapsed().as_secs_f64())
}

impl Output {
    pub fn add_comparison(&mut self, evm: f64, ideal: &[C32], times: [Instant; 2]) {
        if let Some(spectrum) = Spectrum::of(ideal, false) {
            let comparison = Comparison {
                evm,
                energy: energy(ideal),
                samples: ideal.len() as u64,
                ideal: spectrum,
            };
            self.span.comparisons.push(times, comparison);
        }
    }

    /// Takes the level of all that left between two `times`. A sink knows how many samples it has `saturated`. Unless it
    /// `is_settled`, a live change may lie among these samples.
    pub fn add_tally(
        &mut self,
        tally: &Tally,
        times: [Instant; 2],
        saturated: Option<u64>,
        scope: &Scope,
        is_settled: bool,
    ) {
        let on = tally.gate.on();
        let overs = saturated.map_or(tally.overs, |all| all.saturating_sub(self.overs));
        self.overs += overs;
        self.present_power = on.map(|on| on.mean_power);
        let floor = scope
            .level()
            .map_or(f64::INFINITY, |level| silence_level(level.mean_power));
        let Some(on) = on.filter(|on| on.mean_power > floor) else {
            return;
        };
        self.last_signal = Some(times[1]);
        if is_settled {
            self.span
                .levels
                .push(times, Level::new(on, tally.sample_peak_power.into()));
            self.span.overs.push(times, overs);
        }
    }

    /// The channel of the signal without its errors, which would widen a guess.
    pub fn channel(&self, width: Option<f64>) -> Option<Band> {
        let all = self.span.comparisons.iter();
        let spectrum = joined_spectrum(all.clone().map(|one| (&one.ideal, one.energy)))?;
        Some(channel_of(
            &spectrum,
            all.map(|one| one.samples).sum(),
            width,
        ))
    }

    fn evm_percent(&self) -> Option<f64> {
        let all = self.span.comparisons.iter();
        let error: f64 = all.clone().map(|one| one.evm.powi(2) * one.energy).sum();
        let energy: f64 = all.map(|one| one.energy).sum();
        (energy > 0.0).then(|| 100.0 * (error / energy).sqrt())
    }

    /// `scope` has the captures of the same stream, whose ACLR is given.
    pub fn shown(&self, scope: &Scope, aclr_db: Option<f64>) -> Shown {
        let level = scope.level().map(|captured| {
            let loud = self
                .span
                .levels
                .iter()
                .filter(|level| level.mean_power > silence_level(captured.mean_power));
            let all = Level::joined(loud.copied()).unwrap_or(captured);
            Level {
                peak_power: all.peak_power.max(captured.peak_power),
                ..all
            }
        });
        Shown {
            figures: level.map(|level| Figures::new(level, aclr_db)),
            evm_percent: self.evm_percent(),
            age_seconds: scope
                .ended()
                .max(level.and(self.span.levels.ended()))
                .map(age),
            present_dbfs: self.present_power.map(|power| short(db(power))),
            silent_seconds: self.last_signal.map(age),
            recent_overs: self
                .span
                .overs
                .ended()
                .map(|_| self.span.overs.iter().sum()),
            overs: self.overs,
        }
    }

    /// Notes readings that are new at this `time`.
    pub fn remember(&mut self, shown: &Shown, time: Instant) {
        self.history.retain(|point| point.0.elapsed() < HISTORY);
        if let Some(figures) = shown.figures
            && self
                .history
                .back()
                .is_none_or(|last| last.0 + HISTORY_STEP < time)
        {
            self.history.push_back((
                time,
                [
                    Some(figures.papr_db),
                    Some(figures.mean_dbfs),
                    shown.evm_percent.map(short),
                ],
            ));
        }
    }

    /// Each point's age, PAPR, mean and EVM.
    pub fn history(&self) -> Vec<[Option<f64>; 4]> {
        let kept = self
            .history
            .iter()
            .filter(|point| point.0.elapsed() < HISTORY);
        kept.map(|&(time, [papr, mean, evm])| [Some(age(time)), papr, mean, evm])
            .collect()
    }
}
