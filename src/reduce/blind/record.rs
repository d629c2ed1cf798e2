//! Measures what a reducer has done, so that it can tell a miss by itself.

use super::geometry::Geometry;
use super::options::Target;
use crate::dsp::C32;
use crate::dsp::envelope::{energy, peak_power};
use crate::measure::evm::{EvmTracker, Sums};
use crate::measure::peaks::PeakMeter;
use crate::signal::gate::{Gate, Gating};

/// A stretch of this many samples is a tone or two if its PAPR is under 3.5 dB.
const STEADY_SAMPLES: usize = 1024;
const STEADY_PAPR: f64 = 2.24;
/// It has been turned down if this share of its power, or less, is left: -0.5 dB.
const TURNED_DOWN: f64 = 0.89;

/// A steady tone that has been turned down as a whole.
#[derive(Clone, Copy, Default)]
pub struct Tone {
    pub peak_power: f64,
    /// The most by which its power was divided.
    pub loss: f64,
}

/// What has come of the present target.
pub struct Outcome {
    pub sums: Sums,
    /// Of the output.
    pub gate: Gate,
    /// The output's true peak, as the limiter has seen it.
    pub peak_power: f64,
    /// Measures that peak in the limiter's place, where the limiter may not see it.
    watch: Option<Box<PeakMeter>>,
    /// Whether the EVM limit has held the ceiling up, and whether any ceiling was out of reach.
    pub evm_limited: bool,
    pub out_of_reach: bool,
    /// The energy of the error that the gain window has made.
    pub windowed: f64,
    pub tone: Option<Tone>,
    /// The next samples that leave were dealt with before the target changed, and do not count.
    pub stale: usize,
}

impl Outcome {
    pub fn new(target: &Target) -> Self {
        let mut outcome = Self {
            sums: Sums::default(),
            gate: Gate::new(target.gating),
            peak_power: 0.0,
            watch: None,
            evm_limited: false,
            out_of_reach: false,
            windowed: 0.0,
            tone: None,
            stale: 0,
        };
        if !target.looped && (!target.is_strict() || Geometry::within(target.latency).is_short()) {
            outcome.watch_peak();
        }
        outcome
    }

    /// Forgets the samples so far.
    pub fn restart(&mut self, target: &Target) {
        let old = std::mem::replace(self, Self::new(target));
        (self.gate.width, self.out_of_reach) = (old.gate.width, old.out_of_reach);
        self.stale = Geometry::within(target.latency).margin();
        if old.watch.is_some() {
            self.watch_peak();
        }
    }

    /// Measures the peak from here on.
    pub fn watch_peak(&mut self) {
        self.watch
            .get_or_insert_with(|| Box::new(PeakMeter::new(None, Gating::Off, false)));
    }

    pub fn true_peak_power(&self) -> f64 {
        let watched = self.watch.as_ref().map_or(0.0, |watch| watch.peak_power());
        watched.max(self.peak_power)
    }

    /// Takes the next samples, as they came and as they leave, and their sums.
    pub fn add(&mut self, original: &[C32], changed: &[C32], sums: Sums) {
        if self.stale > 0 {
            self.stale = self.stale.saturating_sub(changed.len());
            return;
        }
        self.sums += sums;
        self.gate.push(changed);
        if let Some(watch) = &mut self.watch {
            watch.push(changed);
        }
        if sums.signal < TURNED_DOWN.sqrt() * sums.reference {
            self.seek_tone(original, changed);
        }
    }

    fn seek_tone(&mut self, original: &[C32], changed: &[C32]) {
        let [original, changed] = [original, changed].map(|x| x.chunks_exact(STEADY_SAMPLES));
        for (original, changed) in original.zip(changed) {
            let (before, after) = (energy(original), energy(changed));
            let peak_power = f64::from(peak_power(original));
            let is_steady = peak_power * (STEADY_SAMPLES as f64) < STEADY_PAPR * before;
            if is_steady && after < TURNED_DOWN * before {
                let tone = self.tone.get_or_insert_default();
                tone.peak_power = tone.peak_power.max(peak_power);
                tone.loss = tone.loss.max(before / after);
            }
        }
    }

    pub fn finish(&mut self) {
        self.watch.iter_mut().for_each(|watch| watch.finish());
    }
}

/// What has been done to a stream so far.
pub struct Record {
    pub evm: EvmTracker,
    pub outcome: Outcome,
    /// The outcome is that of a whole signal.
    pub is_complete: bool,
    pub bypass: bool,
}

impl Record {
    pub fn new(target: &Target) -> Self {
        Self {
            evm: EvmTracker::default(),
            outcome: Outcome::new(target),
            is_complete: false,
            bypass: false,
        }
    }
}
