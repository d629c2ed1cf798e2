//! Follows a stream that could not be surveyed whole.
//!
//! A survey stands for as long as the stream stays like it, and meanwhile the level is refined by averaging. When the
//! stream leaps above it, or its level differs by more than chance, it is surveyed anew. Nothing older is remembered.

use super::options::{Over, Target};
use super::plan::{Plan, error_bands, limiter_for};
use super::survey::PREVIEW;
use crate::dsp::C32;
use crate::dsp::envelope::{energy, peak_power};
use crate::measure::evm::Sums;
use crate::signal::gate::{Gate, On};
use crate::signal::occupancy::Occupancy;
use crate::signal::spectrum::{Band, Welch};
use crate::units::db;

/// The output's level is compared with the survey's after each lap of this many blocks. Shorter laps notice a change
/// sooner, and longer ones a smaller change.
const LAP_BLOCKS: usize = 8;
/// The loudest level is held through this many laps without it.
const PATIENT_LAPS: usize = 8;
/// A peak 3 dB over all of the survey's is a leap.
pub const LEAP_RATIO: f32 = 2.0;
/// A level has changed if it is off by this many standard deviations, and by 0.2 dB.
const DEVIATIONS: f64 = 5.0;
const LEAST_CHANGE: f64 = 1.05;
/// On-samples over which a steady level is averaged.
const SLOW_SAMPLES: f64 = (1 << 21) as f64;
/// The spectrum is taken from the first few blocks of each cycle. Taken in a run, they have few seams.
const CYCLE_BLOCKS: usize = 16;
const SPECTRUM_BLOCKS: usize = 3;

/// Follows the stream from the first block of a survey's preview.
pub struct Tracker {
    target: Target,
    /// The share of the rate that the signal fills.
    width: f64,
    /// The output's level in the survey's trial.
    surveyed: On,
    /// The running mean of the level from which the target counts, and the on-samples behind it.
    level: f64,
    samples: f64,
    /// The highest sample power and the highest energy among the blocks of the preview.
    highest: (f32, f64),
    /// The blocks of the preview, the blocks so far, and those of them that had signal.
    preview_blocks: usize,
    blocks: usize,
    signal_blocks: usize,
    quiet_laps: usize,
    welch: Welch,
}

impl Tracker {
    /// The next `preview_blocks` blocks are those that were surveyed.
    pub fn new(plan: &Plan, target: &Target, preview_blocks: usize) -> Option<Self> {
        let survey = plan.survey.as_ref()?;
        let surveyed = plan.ceilings.trial.level;
        let width = survey.description.occupancy.width();
        let mut welch = survey.welch.clone();
        welch.forget_pending();
        Some(Self {
            target: *target,
            // The power of a comb does not vary by chance.
            width: if width > 0.0 { width } else { 1.0 },
            surveyed,
            level: target.over.power(&surveyed),
            samples: surveyed.samples as f64,
            highest: (survey.peak_power, 0.0),
            preview_blocks,
            blocks: 0,
            signal_blocks: 0,
            quiet_laps: 0,
            welch,
        })
    }

    /// Takes the place of a tracker of the same survey.
    pub fn succeed(&mut self, old: Self) {
        self.highest = old.highest;
        self.preview_blocks = old.preview_blocks.saturating_sub(old.blocks);
        self.welch = old.welch;
    }

    /// The standard deviation of the mean power of this many samples, as a share of it.
    fn deviation(&self, samples: f64) -> f64 {
        (samples * self.width).sqrt().recip()
    }

    /// The ratio by which the mean power of this many samples may be off by chance.
    fn tolerance(&self, samples: f64) -> f64 {
        (DEVIATIONS * self.deviation(samples))
            .exp()
            .max(LEAST_CHANGE)
    }

    /// How far the level has risen since the survey. While it is not sure, it is put a little lower, since the highest
    /// ceiling sets the peak of the whole stream.
    pub fn drift_db(&self) -> f64 {
        let caution = 1.0 - self.deviation(self.samples).min(0.02);
        db(caution * self.level / self.target.over.power(&self.surveyed))
    }

    /// Looks at the next block of the input. Gives its highest sample power, or `None` if it leaps above the survey.
    pub fn admit(&mut self, block: &[C32], plan: &mut Plan) -> Option<f32> {
        let (peak, energy) = (peak_power(block), energy(block));
        if self.blocks < self.preview_blocks {
            self.highest.1 = self.highest.1.max(energy);
            return Some(peak);
        }
        let len = block.len() as f64;
        let usual_energy = self.highest.1.max(self.surveyed.loudest_power * len);
        if peak > LEAP_RATIO * self.highest.0 || energy > self.tolerance(len) * usual_energy {
            return None;
        }
        if peak > 0.0 {
            self.follow_spectrum(block, plan);
        }
        Some(peak)
    }

    fn follow_spectrum(&mut self, block: &[C32], plan: &mut Plan) {
        let place = self.signal_blocks % CYCLE_BLOCKS;
        self.signal_blocks += 1;
        if place < SPECTRUM_BLOCKS {
            self.welch.push(block);
        }
        let Some(survey) = plan
            .survey
            .as_ref()
            .filter(|_| place == SPECTRUM_BLOCKS - 1)
        else {
            return;
        };
        self.welch.forget_pending();
        let occupancy = Occupancy::of_stream(&self.welch, survey.description.on.samples);
        self.welch.fade();
        let bands = error_bands(&occupancy, &self.target);
        if bands_moved(&bands, &plan.bands) {
            plan.limiter = limiter_for(&bands, &occupancy, survey, &self.target);
            plan.bands = bands;
        }
    }

    /// Counts a block as done. `gate` has seen the output. Gives whether the survey still stands.
    pub fn stands(&mut self, gate: &mut Gate) -> bool {
        self.blocks += 1;
        let Some(since) = self.blocks.checked_sub(self.preview_blocks) else {
            return true;
        };
        if !since.is_multiple_of(LAP_BLOCKS) {
            return true;
        }
        let Some(lap) = gate.lap().filter(|_| since > 0) else {
            return true;
        };
        let (power, count) = (self.target.over.power(&lap), lap.samples as f64);
        let chance = self.tolerance(count * self.samples / (count + self.samples));
        // A signal of several levels has more of them in one lap than in another.
        let spread = self.surveyed.loudest_power / self.surveyed.mean_power;
        let most = chance * spread.sqrt();
        let is_near = |ratio: f64, most: f64| ratio < most && ratio * most > 1.0;
        let is_alike = match self.target.over {
            Over::Mean => {
                let loudest_ratio = lap.loudest_power / (self.level * spread);
                is_near(power / self.level, most) && is_near(loudest_ratio, 1.1 * most)
            }
            Over::Loudest => is_near(power / self.level, chance.max(1.4)),
        };
        if is_alike {
            self.quiet_laps = 0;
            self.samples = (self.samples + count).min(SLOW_SAMPLES);
            self.level += (power - self.level) * count / self.samples;
            return true;
        }
        self.quiet_laps += 1;
        self.target.over == Over::Loudest && power < self.level && self.quiet_laps < PATIENT_LAPS
    }
}

/// Whether the bands have changed enough to need a new pulse.
fn bands_moved(new: &[Band], old: &[Band]) -> bool {
    let near = |(new, old): (&Band, &Band)| {
        (new.low - old.low).abs().max((new.high - old.high).abs()) < 0.01 * old.width() + 5e-4
    };
    new.len() != old.len() || !new.iter().zip(old).all(near)
}

/// An integrating controller that moves the ceiling so that the EVM stays 3% under its limit.
#[derive(Default)]
pub struct EvmControl {
    /// Distortion beyond what the limit has allowed so far, in units of what it allows one preview.
    excess: f64,
}

impl EvmControl {
    pub fn update(&mut self, sums: &Sums, max_evm: f64, mean_power: f64) {
        let allowed_ratio = (0.97 * max_evm).powi(2);
        let wanted = sums.cross.norm_sqr() / sums.reference.max(1e-30);
        let excess = sums.signal - wanted - allowed_ratio * wanted;
        self.excess =
            (self.excess + excess / (allowed_ratio * mean_power * PREVIEW as f64)).max(-8.0);
    }

    /// How far to raise the ceiling. An excess is made up for at once, and a shortfall slowly.
    pub fn trim_db(&self) -> f64 {
        self.excess * if self.excess > 0.0 { 4.0 } else { 0.15 }
    }
}
