//! Finds the ceiling that meets the target, by trying ceilings on an excerpt.
//!
//! Lowering the peaks lowers the mean too, so the ceiling must go under the target by as much. For some signals the
//! mean falls as fast as the peaks, and then no ceiling meets the target.

use super::delay_line::sums_of;
use super::limiter::{Limiter, PADDING};
use super::options::{Over, Target};
use super::survey::Survey;
use crate::measure::evm::Sums;
use crate::measure::peaks::true_peak_power;
use crate::signal::Description;
use crate::signal::levels::SAME_LEVEL;
use crate::units::{db, power};

/// A ceiling that nothing reaches.
const NO_CEILING_DB: f64 = 120.0;
/// A lower ceiling is worth its error while the PAPR falls by this share of each dB.
const LEAST_YIELD: f64 = 0.1;
/// No ceiling is worth an EVM over this. Noise costs half at 2 dB.
const RUINOUS_EVM: f64 = 0.6;
const HEAVY_EVM: f64 = 0.15;
const MOST_TRIALS: usize = 10;

/// Why a PAPR cannot be reached.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shortfall {
    /// No ceiling helps, so the signal is left as it is.
    Unchanged,
    /// The PAPR stops falling at about this many dB.
    StopsAt(f64),
}

/// Ceilings, in dB over the level from which the target counts.
#[derive(Debug, Clone, Copy)]
pub struct Ceilings {
    pub for_papr_db: f64,
    /// The lowest within the EVM limit, or one no higher than `for_papr_db` if that is within it.
    pub for_evm_db: f64,
    pub shortfall: Option<Shortfall>,
}

/// What a ceiling does to the excerpt.
#[derive(Clone, Copy)]
struct Trial {
    ceiling_db: f64,
    papr_db: f64,
    /// The ceiling over the mean that is left. Unlike the measured peak, it changes smoothly.
    headroom_db: f64,
    evm: f64,
}

pub struct Calibration<'a> {
    pub survey: &'a Survey,
    pub description: &'a Description,
    pub target: &'a Target,
    pub limiter: &'a mut Limiter,
}

/// The power from which the target counts.
pub fn reference_power(description: &Description, over: Over) -> f64 {
    match over {
        Over::Mean => description.on.mean_power,
        Over::Loudest => description.loudest_power,
    }
}

impl Calibration<'_> {
    fn level(&self) -> f64 {
        reference_power(self.description, self.target.over)
    }

    fn try_out(&mut self, ceiling_db: f64) -> Trial {
        let excerpt = &self.survey.excerpt;
        let ceiling = (self.level() * power(ceiling_db)).sqrt() as f32;
        let reduced = self.limiter.limit_all(excerpt, ceiling);
        let is_mixed = self.level() > self.description.on.mean_power;
        let least_power = if is_mixed {
            SAME_LEVEL * self.level()
        } else {
            0.0
        };
        let stretch = self.description.stretch_samples;
        let mut all = Sums::default();
        let mut at_level = Sums::default();
        for (original, changed) in excerpt
            .chunks(stretch)
            .zip(reduced[PADDING..].chunks(stretch))
        {
            let sums = sums_of(original, &changed[..original.len()]);
            all += sums;
            if sums.reference >= least_power * sums.count as f64 {
                at_level += sums;
            }
        }
        if at_level.reference == 0.0 {
            return Trial {
                ceiling_db,
                papr_db: ceiling_db,
                headroom_db: ceiling_db,
                evm: 0.0,
            };
        }
        // Light pulses put the peak on the ceiling. Heavy ones may not, and then it is measured.
        let was_windowed = std::mem::take(&mut self.limiter.windowed) > 0.0;
        let peak_db = if was_windowed || all.evm() > HEAVY_EVM {
            db(true_peak_power(&reduced[PADDING..][..excerpt.len()], false) / self.level())
                .max(ceiling_db)
        } else {
            ceiling_db
        };
        let gain_db = db(at_level.signal / at_level.reference);
        Trial {
            ceiling_db,
            papr_db: peak_db - gain_db,
            headroom_db: ceiling_db - gain_db,
            evm: all.evm(),
        }
    }

    /// The secant method. Gives the ceiling, and the last trial that was worth its error.
    fn seek_papr(&mut self) -> (f64, Trial, Option<Shortfall>) {
        let wanted = self.target.papr_db;
        // A step this small is taken on trust.
        let small_step = if self.target.max_evm.is_some() {
            0.005
        } else {
            0.1
        };
        let mut last = self.try_out(wanted);
        let mut slope = 1.0;
        if last.evm > RUINOUS_EVM && self.target.max_evm.is_none() {
            return (NO_CEILING_DB, last, Some(Shortfall::Unchanged));
        }
        for _ in 0..MOST_TRIALS {
            let step = ((last.papr_db - wanted) / slope).min(2.0);
            if step.abs() < small_step {
                return (last.ceiling_db - step, last, None);
            }
            let next = self.try_out(last.ceiling_db - step);
            slope = ((last.headroom_db - next.headroom_db) / step).min(1.0);
            if slope < LEAST_YIELD || next.evm > RUINOUS_EVM {
                break;
            }
            last = next;
        }
        let input_papr_db = db(f64::from(self.survey.peak_power) / self.level());
        if last.papr_db < wanted + 0.08 {
            (last.ceiling_db, last, None)
        } else if last.papr_db < input_papr_db - 0.5 {
            (
                last.ceiling_db,
                last,
                Some(Shortfall::StopsAt(last.papr_db)),
            )
        } else {
            (
                NO_CEILING_DB,
                Trial { evm: 0.0, ..last },
                Some(Shortfall::Unchanged),
            )
        }
    }

    /// Bisects for the lowest ceiling over `low` whose EVM is within `most`.
    fn seek_evm(&mut self, mut low: f64, most: f64) -> f64 {
        let mut high = db(f64::from(self.survey.peak_power) / self.level()).max(low) + 6.0;
        while high - low > 0.01 {
            let step = ((high - low) / 8.0).max(2.0);
            let middle = (low + step).min((low + high) / 2.0);
            if self.try_out(middle).evm > most {
                low = middle;
            } else {
                high = middle;
            }
        }
        high
    }

    pub fn ceilings(&mut self) -> Ceilings {
        let (for_papr_db, evm, shortfall) = match self.target.ceiling_dbfs {
            Some(ceiling_dbfs) => {
                let ceiling_db = ceiling_dbfs - db(self.level());
                (
                    ceiling_db,
                    self.target
                        .max_evm
                        .map_or(0.0, |_| self.try_out(ceiling_db).evm),
                    None,
                )
            }
            None => {
                let (ceiling_db, trial, shortfall) = self.seek_papr();
                (ceiling_db, trial.evm, shortfall)
            }
        };
        // An excerpt's EVM is a little off that of the whole signal.
        let caution = if self.survey.is_exact() { 0.995 } else { 0.96 };
        let for_evm_db = match self.target.max_evm {
            Some(most) if evm > caution * most => self.seek_evm(for_papr_db, caution * most),
            _ => for_papr_db,
        };
        Ceilings {
            for_papr_db,
            for_evm_db,
            shortfall,
        }
    }
}
