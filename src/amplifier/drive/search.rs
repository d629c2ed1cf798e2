//! Searches the ceiling and the gain together, on an excerpt.

use std::collections::BTreeMap;

use crate::amplifier::assess::{Assessor, Bench, Quality, Rules};
use crate::amplifier::benefit::{HIGHEST_DB, LOWEST_DB};
use crate::dsp::{C32, wrapped};
use crate::error::Result;
use crate::measure::peaks::true_peak_power;
use crate::reduce::{ReduceOptions, reduce};
use crate::signal::spectrum::BINS;
use crate::units::db;

/// Ceilings are whole multiples of this, over the mean.
const CEILING_STEP_DB: f64 = 1.0 / 16.0;
/// They are tried this many steps apart at first, from the top down to 2 dB.
const COARSE_STEPS: i32 = 16;
const LOWEST_CEILING_STEPS: i32 = 32;
/// The EVM of a reduction must buy at least this much power.
const WORTHWHILE_DB: f64 = 0.015;

/// One way to drive the amplifier.
#[derive(Debug, Clone, Copy)]
pub struct Setting {
    /// The reducer's, at the scale of the input. `None` is no reduction.
    pub ceiling_dbfs: Option<f64>,
    pub gain_db: f64,
    pub quality: Quality,
}

pub struct Excerpt {
    samples: Vec<C32>,
    /// As it is judged: a loop goes on, so that all of it has the same weight.
    pub reference: Vec<C32>,
    mean_dbfs: f64,
    peak_dbfs: f64,
    options: ReduceOptions,
}

impl Excerpt {
    pub fn new(samples: Vec<C32>, mean_power: f64, options: ReduceOptions) -> Self {
        Self {
            reference: judged(&samples, options.looped),
            mean_dbfs: db(mean_power),
            peak_dbfs: db(true_peak_power(&samples, options.looped)),
            samples,
            options,
        }
    }

    /// The signal to be judged, after reduction to this ceiling.
    fn lowered(&self, ceiling_dbfs: Option<f64>) -> Result<Vec<C32>> {
        if ceiling_dbfs.is_none() {
            return Ok(self.reference.clone());
        }
        let options = ReduceOptions {
            ceiling_dbfs,
            ..self.options.clone()
        };
        Ok(judged(
            &reduce(&self.samples, &options)?.samples,
            options.looped,
        ))
    }

    /// The spectrum after the amplifier, as points for a plot.
    pub fn spectrum(
        &self,
        bench: &Bench,
        ceiling_dbfs: Option<f64>,
        gain_db: f64,
    ) -> Result<Vec<(f64, f64)>> {
        let assessor = bench.assess(&self.reference, &self.lowered(ceiling_dbfs)?, gain_db);
        Ok(assessor.spectrum(2).curve(bench.channel, 512))
    }

    /// The gain that puts the mean power at saturation.
    pub fn saturating_gain_db(&self, bench: &Bench) -> f64 {
        db(bench.device.saturation_power()) - self.mean_dbfs
    }

    /// The hardest drive without reduction.
    pub fn unreduced(&self, bench: &Bench) -> Option<Setting> {
        self.hardest(bench, &self.reference, None, None)
    }

    /// The hardest drive of `signal`, which has this ceiling. Gains far under that of `rival` cannot win, and are not
    /// tried.
    fn hardest(
        &self,
        bench: &Bench,
        signal: &[C32],
        ceiling_dbfs: Option<f64>,
        rival: Option<Setting>,
    ) -> Option<Setting> {
        let unit_db = self.saturating_gain_db(bench);
        let most_db = unit_db + HIGHEST_DB;
        let (highest_db, lowest_db) = match rival {
            Some(rival) => ((rival.gain_db + 3.0).min(most_db), rival.gain_db - 1.0),
            None => (most_db, unit_db + LOWEST_DB),
        };
        let (gain_db, quality) = bench.hardest(&self.reference, signal, highest_db, lowest_db)?;
        Some(Setting {
            ceiling_dbfs,
            gain_db,
            quality,
        })
    }

    /// The best drive at any ceiling, or `unreduced` if none does better.
    pub fn best(&self, bench: &Bench, unreduced: Option<Setting>) -> Result<Option<Setting>> {
        let mut met = BTreeMap::<i32, Setting>::new();
        let leader = |met: &BTreeMap<i32, Setting>| {
            let best = met
                .iter()
                .max_by(|a, b| a.1.quality.gain_db.total_cmp(&b.1.quality.gain_db));
            best.map(|(&steps, &setting)| (steps, setting))
        };
        // Tries one ceiling. False if the reduction alone breaks the limit on the EVM.
        let attempt = |met: &mut BTreeMap<i32, Setting>, steps: i32| -> Result<bool> {
            let ceiling_dbfs = Some(self.mean_dbfs + f64::from(steps) * CEILING_STEP_DB);
            let signal = self.lowered(ceiling_dbfs)?;
            let alone = Assessor::of([&self.reference, &signal, &signal]);
            if bench.judge(&alone, Rules::default()).evm_percent > bench.limits.evm_percent {
                return Ok(false);
            }
            let rival = leader(met).map(|leader| leader.1).or(unreduced);
            if let Some(setting) = self.hardest(bench, &signal, ceiling_dbfs, rival) {
                met.insert(steps, setting);
            }
            Ok(true)
        };
        let top = ((self.peak_dbfs - self.mean_dbfs).min(16.0) / CEILING_STEP_DB) as i32;
        for steps in (LOWEST_CEILING_STEPS..top)
            .rev()
            .step_by(COARSE_STEPS as usize)
        {
            if !attempt(&mut met, steps)? {
                break;
            }
        }
        for stride in [8, 4, 2, 1] {
            let Some((centre, _)) = leader(&met) else {
                break;
            };
            for steps in [centre - stride, centre + stride] {
                if (LOWEST_CEILING_STEPS..top).contains(&steps) {
                    attempt(&mut met, steps)?;
                }
            }
        }
        let reduced = leader(&met).map(|leader| leader.1);
        let is_worthwhile = |reduced: &Setting| {
            unreduced
                .is_none_or(|plain| reduced.quality.gain_db > plain.quality.gain_db + WORTHWHILE_DB)
        };
        Ok(reduced.filter(is_worthwhile).or(unreduced))
    }
}

fn judged(samples: &[C32], looped: bool) -> Vec<C32> {
    if !looped {
        return samples.to_vec();
    }
    let whole_periods = (8 * BINS).next_multiple_of(samples.len());
    wrapped(samples, BINS / 3, whole_periods - samples.len() + BINS / 3)
}
