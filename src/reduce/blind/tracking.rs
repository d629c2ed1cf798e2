//! Follows the level, the spectrum and the EVM of a stream that could not be surveyed whole.

use super::delay_line::ErrorSums;
use super::survey::PREVIEW;
use crate::measure::gate::On;
use crate::measure::spectrum::Band;

/// On-samples over which the level is averaged, and over which a change of it is noticed.
const SLOW_SAMPLES: f64 = (1 << 21) as f64;
const FAST_SAMPLES: f64 = (1 << 15) as f64;
/// A block 10 dB over the running level is a new signal.
pub const NEW_SIGNAL_RATIO: f64 = 10.0;
/// A block 15 dB under the running level counts as silence.
const SILENCE_RATIO: f64 = 30.0;

/// The running mean power of a signal while it is on.
#[derive(Clone, Copy)]
pub struct RunningLevel {
    pub mean_power: f64,
    /// The on-samples behind `mean_power`.
    samples: f64,
    recent_power: f64,
}

impl RunningLevel {
    pub fn new(on: On) -> Self {
        Self {
            mean_power: on.mean_power,
            samples: on.samples as f64,
            recent_power: on.mean_power,
        }
    }

    pub fn is_silence(&self, block: On) -> bool {
        block.mean_power < self.mean_power / SILENCE_RATIO
    }

    /// A rise of 3 dB is enough if the block holds over 100 independent values of a band this wide.
    pub fn is_new_signal(&self, block: On, band: Band) -> bool {
        let well_averaged = block.samples as f64 * band.width() > 100.0;
        block.mean_power > self.mean_power * if well_averaged { 2.0 } else { NEW_SIGNAL_RATIO }
    }

    pub fn update(&mut self, block: On) {
        let count = block.samples as f64;
        self.samples = (self.samples + count).min(SLOW_SAMPLES);
        self.mean_power += (block.mean_power - self.mean_power) * count / self.samples;
        self.recent_power += (block.mean_power - self.recent_power) * count / FAST_SAMPLES;
        // Once the two differ by 1 dB, the long average starts afresh.
        if !(0.8..1.25).contains(&(self.recent_power / self.mean_power)) {
            self.mean_power = self.recent_power;
            self.samples = FAST_SAMPLES;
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

/// An integrating controller that moves the ceiling so that the EVM stays 2% under its limit.
#[derive(Default)]
pub struct EvmControl {
    /// Distortion beyond what the limit has allowed so far, in units of what it allows one preview.
    excess: f64,
}

impl EvmControl {
    pub fn update(&mut self, sums: &ErrorSums, max_evm: f64, mean_power: f64) {
        let allowed_ratio = (0.98 * max_evm).powi(2);
        let distortion = sums.error - sums.correlated * sums.correlated / sums.input.max(1e-30);
        let excess = distortion - allowed_ratio * (sums.input + 2.0 * sums.correlated);
        self.excess =
            (self.excess + excess / (allowed_ratio * mean_power * PREVIEW as f64)).max(-8.0);
    }

    /// How far to raise the ceiling. An excess is made up for at once, and a shortfall slowly.
    pub fn trim_db(&self) -> f64 {
        self.excess * if self.excess > 0.0 { 2.0 } else { 0.15 }
    }
}
