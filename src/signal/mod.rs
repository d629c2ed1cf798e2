//! One description of a signal, which the meters and the reducers share: when it is on, its levels, its bands and
//! lines, its DC, and whether it loops.

pub mod analytic;
pub mod gate;
pub mod levels;
pub mod occupancy;
mod seam;
pub mod spectrum;

use gate::{Gate, Gating, On};
use levels::Levels;
use occupancy::Occupancy;
use seam::Ends;
use spectrum::Welch;

use crate::dsp::C32;
use crate::error::{Result, failed};
use crate::settings::{Key, key};

pub const LOOP: Key<bool> = key::flag(
    "loop",
    false,
    "the input is one period of a signal that repeats",
)
.fixed();
/// The most samples in a loop, which is held in memory.
const LONGEST_LOOP: usize = 1 << 25;

/// Where the gate has no count to go by, a stretch 15 dB under the signal's level counts as silence.
const SILENCE_RATIO: f64 = 30.0;

/// The power under which a stretch counts as silence, beside a signal of this mean power.
pub fn silence_level(mean_power: f64) -> f64 {
    mean_power / SILENCE_RATIO
}

/// Refuses a loop of this many samples if it is over the limit.
pub fn check_loop_length(samples: usize) -> Result<()> {
    if samples > LONGEST_LOOP {
        return Err(failed!(
            "a loop is held in memory, and may have at most {LONGEST_LOOP} samples; leave out --loop"
        ));
    }
    Ok(())
}

#[derive(Debug, Clone)]
pub struct Description {
    pub on: On,
    /// The share of the samples that are on.
    pub duty_cycle: f64,
    /// The mean power of the loudest sustained level. For a steady signal it is the mean.
    pub loudest_power: f64,
    /// The length of the stretches by which that level was found.
    pub stretch_samples: usize,
    pub occupancy: Occupancy,
    /// Whether its end runs on into its start, as if it were made to be played in a loop.
    pub looks_periodic: bool,
}

/// Builds a [`Description`] from a stream, in constant memory.
pub struct Observer {
    gate: Gate,
    levels: Levels,
    ends: Ends,
    pub welch: Welch,
    /// The length of the period, if the samples repeat one. Only so many are independent.
    pub period: Option<u64>,
}

impl Observer {
    pub fn new(gating: Gating) -> Self {
        Self {
            gate: Gate::new(gating),
            levels: Levels::default(),
            ends: Ends::default(),
            welch: Welch::new(true),
            period: None,
        }
    }

    pub fn push(&mut self, samples: &[C32]) {
        self.gate.push(samples);
        self.levels.push(samples);
        self.ends.push(samples);
        self.welch.push(samples);
    }

    /// The bands and lines, by the spectrum as it now stands.
    pub fn occupancy(&self, on: On) -> Occupancy {
        let independent = on.samples.min(self.period.unwrap_or(u64::MAX));
        match self.welch.spectrum() {
            Some(spectrum) => Occupancy::of(&spectrum, independent, self.gate.samples()),
            None => Occupancy::unknown(),
        }
    }

    /// `None` while there have been only zeros.
    pub fn describe(&self) -> Option<Description> {
        let on = self.gate.on()?;
        let occupancy = self.occupancy(on);
        let (stretch_samples, loudest_power) =
            self.levels.loudest(occupancy.width(), on.mean_power);
        Some(Description {
            on,
            duty_cycle: on.samples as f64 / self.gate.samples() as f64,
            loudest_power,
            stretch_samples,
            occupancy,
            looks_periodic: self.ends.join_smoothly(),
        })
    }
}
