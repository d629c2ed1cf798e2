//! Finds the ceiling that meets the target, by trying ceilings on an excerpt.
//!
//! Lowering the peaks lowers the mean too, so the ceiling must go under the target by as much. For some signals the
//! mean falls as fast as the peaks, and then no ceiling meets the target.

use super::limiter::{Limiter, PADDING};
use super::options::Target;
use super::survey::{Extent, Survey};
use crate::dsp::{C32, narrow};
use crate::measure::evm::Sums;
use crate::measure::peaks::true_peak_power;
use crate::notice::MISS_DB;
use crate::signal::gate::{Gate, On};
use crate::signal::spectrum::Spectrum;
use crate::units::{amplitude, db};

/// A signal that cannot meet its target is changed only if its PAPR falls by this much.
pub const WORTHWHILE_DB: f64 = 1.0;
/// A lower ceiling is worth its error while the PAPR falls by this share of each dB.
const LEAST_YIELD: f64 = 0.1;
/// No ceiling is worth an EVM over this. Noise costs half at 2 dB.
pub const RUINOUS_EVM: f64 = 0.6;
/// Light pulses put the peak on the ceiling. Over this EVM they may not, and the peak is measured.
pub const HEAVY_EVM: f64 = 0.1;
const MOST_TRIALS: usize = 12;

/// What a ceiling does to the signal.
#[derive(Debug, Clone, Copy, Default)]
pub struct Trial {
    pub ceiling_dbfs: f64,
    /// Of the output.
    pub level: On,
    papr_db: f64,
    pub evm: f64,
    /// The EVM of the worst carrier, or that of the whole if it is higher.
    pub worst_evm: f64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Ceilings {
    /// `None` if no ceiling helps, so that the signal is left as it is.
    pub for_papr_dbfs: Option<f64>,
    /// The trial at the lowest ceiling that both the target and the EVM limit allow.
    pub trial: Trial,
    /// The PAPR stops falling before the target.
    pub is_out_of_reach: bool,
}

pub struct Calibration<'a> {
    survey: &'a Survey,
    target: &'a Target,
    limiter: &'a mut Limiter,
    /// The level of the whole signal over that of its excerpt.
    scale: f64,
    /// The samples of the excerpt that are on.
    on_samples: u64,
}

impl<'a> Calibration<'a> {
    pub fn new(survey: &'a Survey, target: &'a Target, limiter: &'a mut Limiter) -> Self {
        let mut calibration = Self {
            survey,
            target,
            limiter,
            scale: 1.0,
            on_samples: survey.description.on.samples,
        };
        if !matches!(survey.extent, Extent::Whole | Extent::Preview) {
            let own = calibration.level_of(survey.excerpt());
            calibration.scale = target.over.power(&survey.description.on) / target.over.power(&own);
            calibration.on_samples = own.samples;
        }
        calibration
    }

    fn level_of(&self, samples: &[C32]) -> On {
        let width = self.survey.description.occupancy.width();
        let on = Gate::of(samples, self.target.gating, width).unwrap_or_default();
        On {
            mean_power: on.mean_power * self.scale,
            loudest_power: on.loudest_power * self.scale,
            ..on
        }
    }

    fn level_dbfs(&self, level: &On) -> f64 {
        db(self.target.over.power(level))
    }

    /// The EVM of the worst of several carriers, at the gain of the whole signal.
    fn carrier_evm(&self, reduced: &[C32], sums: &Sums) -> Option<f64> {
        let carriers = self.survey.description.occupancy.carriers();
        self.target.max_evm.filter(|_| !carriers.is_empty())?;
        let (excerpt, gain) = (self.survey.excerpt(), narrow(sums.gain()));
        let pairs = reduced.iter().zip(excerpt);
        let error: Vec<C32> = pairs.map(|(y, x)| y - x * gain).collect();
        let (error, signal) = (Spectrum::of(&error, false)?, Spectrum::of(excerpt, false)?);
        let ratios = carriers.iter().map(|&c| error.share(c) / signal.share(c));
        Some(sums.evm() * ratios.fold(0.0, f64::max).sqrt())
    }

    fn try_out(&mut self, ceiling_dbfs: f64) -> Trial {
        let (excerpt, padded) = (self.survey.excerpt(), &self.survey.padded);
        let mut reduced = padded.clone();
        let range = PADDING..PADDING + excerpt.len() + self.limiter.overlap();
        let reached =
            self.limiter
                .limit_range(padded, &mut reduced, range, amplitude(ceiling_dbfs));
        let reduced = &reduced[PADDING..][..excerpt.len()];
        let sums = Sums::of_change(excerpt, reduced);
        let peak_power = if sums.evm() > HEAVY_EVM {
            true_peak_power(reduced, false)
        } else {
            f64::from(reached).powi(2)
        };
        let mut level = self.level_of(reduced);
        // Making part of a signal silent wins nothing.
        level.mean_power *= (level.samples as f64 / self.on_samples as f64).min(1.0);
        Trial {
            ceiling_dbfs,
            level,
            papr_db: db(peak_power).max(ceiling_dbfs) - self.level_dbfs(&level),
            evm: sums.evm(),
            worst_evm: (self.carrier_evm(reduced, &sums).unwrap_or(0.0)).max(sums.evm()),
        }
    }

    /// The secant method. Gives the last trial that was worth its error, and whether it meets the target.
    fn seek_papr(&mut self) -> (Trial, bool) {
        let wanted = self.target.papr_db;
        // A step this small is taken on trust.
        let small_step = self.target.max_evm.map_or(0.1, |_| 0.005);
        let mut last = self.try_out(self.level_dbfs(&self.survey.description.on) + wanted);
        let mut slope = 1.0;
        for _ in 0..MOST_TRIALS {
            let step = ((last.papr_db - wanted) / slope).min(2.0);
            if last.evm > RUINOUS_EVM {
                break;
            }
            // The peak that heavy pulses leave is not the same from one ceiling to the next.
            let is_heavy = last.evm > HEAVY_EVM && self.target.max_evm.is_none();
            if is_heavy && (last.papr_db - wanted).abs() < MISS_DB / 3.0 {
                return (last, true);
            }
            if step.abs() < small_step && !is_heavy {
                last.ceiling_dbfs -= step;
                return (last, true);
            }
            let next = self.try_out(last.ceiling_dbfs - step);
            // Unlike the measured peak, the level changes smoothly with the ceiling.
            let loss_db = self.level_dbfs(&last.level) - self.level_dbfs(&next.level);
            slope = (1.0 - loss_db / step).min(1.0);
            if slope < LEAST_YIELD || next.evm > RUINOUS_EVM {
                break;
            }
            last = next;
        }
        let is_met = last.papr_db < wanted + MISS_DB / 2.0 && last.evm <= RUINOUS_EVM;
        (last, is_met)
    }

    /// Seeks the lowest ceiling over that of `low` whose EVM is within `most`. The logarithm of the EVM is nearly a
    /// straight line in the ceiling.
    fn seek_evm(&mut self, mut low: Trial, most: f64) -> Trial {
        let mut high = Trial {
            ceiling_dbfs: db(self.survey.peak_power.into()).max(low.ceiling_dbfs) + 6.0,
            level: self.survey.description.on,
            ..Trial::default()
        };
        let (mut last, mut slope) = (low, 0.5);
        for _ in 0..2 * MOST_TRIALS {
            let room = low.ceiling_dbfs..high.ceiling_dbfs;
            if high.worst_evm > 0.99 * most || room.end - room.start < 0.01 {
                break;
            }
            let guess = last.ceiling_dbfs + (last.worst_evm / (0.995 * most)).ln() / slope;
            let next = self.try_out(if room.contains(&guess) {
                guess
            } else {
                room.start.midpoint(room.end)
            });
            slope =
                (last.worst_evm / next.worst_evm).ln() / (next.ceiling_dbfs - last.ceiling_dbfs);
            last = next;
            *(if next.worst_evm > most {
                &mut low
            } else {
                &mut high
            }) = next;
        }
        high
    }

    pub fn ceilings(mut self) -> Ceilings {
        let input = self.survey.description.on;
        let (mut trial, is_met) = match self.target.ceiling_dbfs {
            Some(ceiling_dbfs) => (self.try_out(ceiling_dbfs), true),
            None => self.seek_papr(),
        };
        let input_papr_db = db(self.survey.peak_power.into()) - self.level_dbfs(&input);
        let is_ruined = trial.evm > RUINOUS_EVM && self.target.max_evm.is_none();
        if !is_met && (is_ruined || trial.papr_db > input_papr_db - WORTHWHILE_DB) {
            return Ceilings::unchanged(input);
        }
        let for_papr_dbfs = Some(trial.ceiling_dbfs);
        // An excerpt's EVM is a little off that of the whole signal.
        let caution = if self.survey.is_exact() { 0.995 } else { 0.96 };
        let most = self
            .target
            .max_evm
            .map_or(f64::INFINITY, |most| caution * most);
        if trial.worst_evm > most {
            trial = self.seek_evm(trial, most);
        }
        Ceilings {
            for_papr_dbfs,
            trial,
            is_out_of_reach: !is_met,
        }
    }
}

impl Ceilings {
    pub fn fixed(ceiling_dbfs: Option<f64>) -> Self {
        Self {
            for_papr_dbfs: ceiling_dbfs,
            ..Self::default()
        }
    }

    /// For a signal at this level that no ceiling helps.
    pub fn unchanged(level: On) -> Self {
        Self {
            for_papr_dbfs: None,
            trial: Trial {
                level,
                ..Trial::default()
            },
            is_out_of_reach: true,
        }
    }

    /// The ceiling, and whether the EVM limit holds it up. Since the trial, the signal's level has risen by `drift_db`,
    /// and the limit has come to ask for `trim_db` more.
    pub fn now(&self, target: &Target, drift_db: f64, trim_db: f64) -> Option<(f64, bool)> {
        let wanted = target
            .ceiling_dbfs
            .unwrap_or(self.for_papr_dbfs? + drift_db);
        let for_evm = self.trial.ceiling_dbfs + drift_db + trim_db;
        let is_limited = target.max_evm.is_some() && for_evm > wanted + 1e-6;
        Some((if is_limited { for_evm } else { wanted }, is_limited))
    }
}
