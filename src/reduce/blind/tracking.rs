//! Follows the level, the spectrum and the EVM of a stream that could not be surveyed whole.

use std::borrow::Cow;

use super::options::{Over, Target};
use super::survey::PREVIEW;
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::measure::evm::Sums;
use crate::signal::gate::{Gate, On};
use crate::signal::levels::SAME_LEVEL;
use crate::signal::spectrum::{Band, Spectrum};
use crate::signal::{Description, silence_level};

/// On-samples over which a steady level is averaged.
const SLOW_SAMPLES: f64 = (1 << 21) as f64;
/// Blocks in which a change of level is noticed.
const RECENT_BLOCKS: usize = 12;
/// The least change that is noticed, 0.2 dB.
const LEAST_CHANGE: f64 = 0.05;
/// A block 10 dB over the running level is a new signal.
pub const NEW_SIGNAL_RATIO: f64 = 10.0;

/// A sample 16 dB over the mean is an impulse, if under one in two thousand is so high. A comb has more.
const IMPULSE_RATIO: f64 = 40.0;
const RARE: usize = 2000;

/// Whether a few of these samples stand far over the mean power, as where GNU Radio's DVB-T transmitter starts.
pub fn has_impulses(samples: &[C32], mean_power: f64) -> bool {
    let level = (IMPULSE_RATIO * mean_power) as f32;
    let count = samples.iter().filter(|x| x.norm_sqr() > level).count();
    (1..=PREVIEW / RARE).contains(&count)
}

/// A preview without its impulses, whose power says nothing of the stream that follows.
pub fn without_impulses(preview: &[C32], mean_power: f64) -> Cow<'_, [C32]> {
    if preview.len() < PREVIEW || !has_impulses(preview, mean_power) {
        return preview.into();
    }
    let level = (IMPULSE_RATIO * mean_power) as f32;
    preview
        .iter()
        .map(|&x| if x.norm_sqr() > level { C32::ZERO } else { x })
        .collect()
}

/// The level of some samples while they are on.
pub fn level_of(samples: &[C32], target: &Target) -> On {
    let mut gate = Gate::new(target.gating);
    gate.push(samples);
    gate.on().unwrap_or_default()
}

/// The level of a block that is plainly on throughout, in a signal that has been so. It is quicker than the gate.
fn steady_level(block: &[C32], description: &Description) -> Option<On> {
    const STRETCH: usize = 256;
    let energies = block.chunks(STRETCH).map(energy);
    let (sum, least) = energies.fold((0.0, f64::INFINITY), |(sum, least), energy| {
        (sum + energy, energy.min(least))
    });
    let mean_power = sum / block.len() as f64;
    let is_steady = description.duty_cycle > 0.99 && 3.0 * least > mean_power * STRETCH as f64;
    is_steady.then_some(On {
        samples: block.len() as u64,
        mean_power,
        ..On::default()
    })
}

/// The part of a block that counts towards the level, which is now `level`. `None` if no part does.
pub fn counted_part(
    block: &[C32],
    level: f64,
    description: &Description,
    target: &Target,
) -> Option<On> {
    let mut on = steady_level(block, description).unwrap_or_else(|| level_of(block, target));
    if target.over == Over::Loudest && description.loudest_power > description.on.mean_power {
        on = On::default();
        let mut sum = 0.0;
        for stretch in block.chunks(description.stretch_samples) {
            let energy = energy(stretch);
            if energy >= SAME_LEVEL * level * stretch.len() as f64 {
                sum += energy;
                on.samples += stretch.len() as u64;
                on.mean_power = sum / on.samples as f64;
            }
        }
    }
    let has_silence = description.on.silence_power > 0.0;
    let floor = if has_silence {
        description.on.dc_power
    } else {
        0.0
    };
    (on.mean_power - floor >= silence_level(level - floor) && on.samples > 0).then_some(on)
}

/// Whether quiet samples are the signal at a lower level, and not noise, which would fill the other frequencies too.
pub fn lies_in(samples: &[C32], bands: &[Band]) -> bool {
    let Some(spectrum) = Spectrum::of(samples, true) else {
        return false;
    };
    let inside: f64 = bands.iter().map(|&band| spectrum.share(band)).sum();
    let at_dc = spectrum.share(Band::around(0.0, 0.002));
    let by_chance: f64 = bands.iter().map(|band| band.width()).sum();
    at_dc < 0.5 && inside > (1.0 + by_chance) / 2.0
}

/// The running mean power of a signal while it is on.
#[derive(Clone, Copy)]
pub struct RunningLevel {
    pub mean_power: f64,
    /// The on-samples behind `mean_power`.
    samples: f64,
    /// The on-samples and the energy of the last blocks, the newest first.
    recent: [(f64, f64); RECENT_BLOCKS],
    /// Blocks until those from before the last change have all left `recent`.
    unsettled_blocks: usize,
}

impl RunningLevel {
    pub fn new(mean_power: f64, samples: u64) -> Self {
        let share = samples.min(PREVIEW as u64) as f64 / RECENT_BLOCKS as f64;
        Self {
            mean_power,
            samples: samples as f64,
            recent: [(share, share * mean_power); RECENT_BLOCKS],
            unsettled_blocks: 0,
        }
    }

    /// A rise of 3 dB is enough if the block holds over 100 independent values of a signal this wide.
    pub fn is_new_signal(&self, block: On, width: f64) -> bool {
        let well_averaged = block.samples as f64 * width > 100.0;
        block.mean_power > self.mean_power * if well_averaged { 2.0 } else { NEW_SIGNAL_RATIO }
    }

    pub fn update(&mut self, block: On, width: f64) {
        let count = block.samples as f64;
        self.samples = (self.samples + count).min(SLOW_SAMPLES);
        self.mean_power += (block.mean_power - self.mean_power) * count / self.samples;
        self.recent.rotate_right(1);
        self.recent[0] = (count, count * block.mean_power);
        let recent_samples: f64 = self.recent.iter().map(|block| block.0).sum();
        let recent_power = self.recent.iter().map(|block| block.1).sum::<f64>() / recent_samples;
        // Five standard deviations of the power of noise.
        let by_chance = (5.0 / (recent_samples * width).sqrt()).min(0.25);
        if self.unsettled_blocks == 0
            && (recent_power / self.mean_power - 1.0).abs() > by_chance.max(LEAST_CHANGE)
        {
            self.unsettled_blocks = RECENT_BLOCKS;
        }
        if self.unsettled_blocks > 0 {
            self.unsettled_blocks -= 1;
            self.mean_power = recent_power;
            self.samples = recent_samples;
        }
    }
}

/// Whether the bands have changed enough to need a new pulse.
pub fn bands_moved(new: &[Band], old: &[Band]) -> bool {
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
