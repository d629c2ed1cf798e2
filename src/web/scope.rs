//! The figures and plots of a stream of samples, from its latest captures.

use std::time::Instant;

use serde::Serialize;
use serde_json::{Value, json};

use super::recent::Recent;
use crate::blocks::host::tap::Capture;
use crate::dsp::C32;
use crate::dsp::envelope::peak_power;

use crate::measure::peaks::PeakMeter;
use crate::signal::gate::{Gating, On, silence_level};
use crate::signal::occupancy::Occupancy;
use crate::signal::spectrum::{BINS, Band, Spectrum};
use crate::units::db;

/// The envelope shows this many runs of this many samples.
const ENVELOPE: (usize, usize) = (256, 16);
const SPECTRUM_POINTS: usize = 256;
const CCDF_STEP_DB: f64 = 0.25;

/// To two places, which keeps the messages short.
pub fn short(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

fn tenths(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

/// The level of a stretch.
#[derive(Clone, Copy)]
pub struct Level {
    pub samples: u64,
    pub mean_power: f64,
    pub peak_power: f64,
}

impl Level {
    pub fn new(on: On, peak_power: f64) -> Self {
        Self {
            samples: on.samples,
            mean_power: on.mean_power,
            peak_power,
        }
    }

    pub fn energy(&self) -> f64 {
        self.mean_power * self.samples as f64
    }

    /// Of all these stretches together.
    pub fn joined(levels: impl Iterator<Item = Self>) -> Option<Self> {
        levels.reduce(|a, b| Self {
            samples: a.samples + b.samples,
            mean_power: (a.energy() + b.energy()) / (a.samples + b.samples) as f64,
            peak_power: a.peak_power.max(b.peak_power),
        })
    }
}

/// The spectrum of stretches together, each given with its energy.
pub fn joined_spectrum<'a>(parts: impl Iterator<Item = (&'a Spectrum, f64)>) -> Option<Spectrum> {
    let mut sums = vec![0.0; BINS];
    for (spectrum, energy) in parts {
        sums.iter_mut()
            .zip(&spectrum.0)
            .for_each(|(sum, share)| *sum += share * energy);
    }
    Spectrum::normalised(sums).0
}

/// The channel for the ACLR. Without a stated `width` it is a guess.
pub fn channel_of(spectrum: &Spectrum, samples: u64, width: Option<f64>) -> Band {
    Occupancy::of(spectrum, samples, samples).channel(spectrum, width)
}

struct Snapshot {
    number: u64,
    level: Level,
    /// Powers from half of the mean up, each with its count.
    powers: Vec<(f64, u64)>,
    spectrum: Spectrum,
    envelope: Vec<f32>,
}

#[derive(Clone, Copy, Serialize)]
pub struct Figures {
    pub samples: u64,
    pub papr_db: f64,
    pub mean_dbfs: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub aclr_db: Option<f64>,
}

impl Figures {
    pub fn new(level: Level, aclr_db: Option<f64>) -> Self {
        Self {
            samples: level.samples,
            papr_db: short(db(level.peak_power / level.mean_power)),
            mean_dbfs: short(db(level.mean_power)),
            aclr_db,
        }
    }
}

#[derive(Default)]
pub struct Scope(Recent<Snapshot>);

impl Scope {
    /// Takes in the `samples` of a capture, unless they are silent.
    pub fn add(&mut self, samples: &[C32], capture: &Capture, gating: Gating) -> Option<()> {
        let mut meter = PeakMeter::new(None, gating, false);
        meter.push(samples);
        meter.finish();
        let on = meter.on()?;
        let snapshot = Snapshot {
            number: capture.number,
            level: Level::new(on, meter.peak_power()),
            powers: meter
                .per_sample(on)
                .histogram
                .between(on.mean_power / 2.0, meter.peak_power())
                .collect(),
            spectrum: Spectrum::of(samples, false)?,
            envelope: samples
                .chunks(ENVELOPE.1)
                .take(ENVELOPE.0)
                .map(peak_power)
                .collect(),
        };
        self.0.push(capture.times, snapshot);
        Some(())
    }

    pub fn ended(&self) -> Option<Instant> {
        self.0.ended()
    }

    /// Those that are not silence beside the loudest.
    fn loud(&self) -> impl DoubleEndedIterator<Item = &Snapshot> {
        let loudest = self
            .0
            .iter()
            .map(|one| one.level.mean_power)
            .fold(0.0, f64::max);
        self.0
            .iter()
            .filter(move |one| one.level.mean_power > silence_level(loudest))
    }

    pub fn level(&self) -> Option<Level> {
        Level::joined(self.loud().map(|one| one.level))
    }

    /// The figures and the plots. Without a `channel`, it is of this `width` or a guess. The envelope is that of the
    /// capture with this `number`, or else the last.
    pub fn view(
        &self,
        channel: Option<Band>,
        width: Option<f64>,
        number: u64,
    ) -> Option<(Figures, Value)> {
        let level = self.level()?;
        let last = self
            .loud()
            .find(|one| one.number == number)
            .or(self.loud().next_back())?;
        let spectrum = joined_spectrum(self.loud().map(|one| (&one.spectrum, one.level.energy())))?;
        let channel = channel.unwrap_or_else(|| channel_of(&spectrum, level.samples, width));
        let papr_db = db(level.peak_power / level.mean_power);
        let mut counts = vec![0; (papr_db / CCDF_STEP_DB) as usize + 1];
        let last_step = counts.len() - 1;
        for &(power, count) in self
            .loud()
            .flat_map(|one| &one.powers)
            .filter(|bin| bin.1 > 0 && bin.0 >= level.mean_power)
        {
            counts[last_step.min((db(power / level.mean_power) / CCDF_STEP_DB) as usize)] += count;
        }
        let above = |step: usize| {
            (
                step as f64 * CCDF_STEP_DB,
                counts[step..].iter().sum::<u64>(),
            )
        };
        let ccdf = (0..counts.len()).map(above).chain([(papr_db, 1)]);
        let ccdf = ccdf.map(|(level_db, count)| {
            (
                level_db,
                (count.max(1) as f64 / level.samples as f64).min(1.0),
            )
        });
        let densities = spectrum.curve(channel, SPECTRUM_POINTS).into_iter();
        let envelope = last
            .envelope
            .iter()
            .map(|&peak| f64::from(peak).max(level.mean_power / 1e4));
        let plots = json!({
            "ccdf": ccdf.map(|point| [short(point.0), short(point.1.log10())]).collect::<Vec<_>>(),
            "spectrum_db": densities.map(|point| tenths(point.1)).collect::<Vec<_>>(),
            "envelope_dbfs": envelope.map(|peak| tenths(db(peak))).collect::<Vec<_>>(),
            "envelope_step": ENVELOPE.1,
        });
        let aclr_db = spectrum.aclr_db(channel).map(|aclr| short(aclr.0));
        Some((Figures::new(level, aclr_db), plots))
    }

    /// The last capture's power in each part of the rate, in dBFS for a signal that filled all of the rate so.
    pub fn last_densities(&self) -> Option<Vec<f64>> {
        let last = self.loud().next_back()?;
        let curve = last.spectrum.curve(Band::around(0.0, 1.0), SPECTRUM_POINTS);
        Some(
            curve
                .iter()
                .map(|point| tenths(point.1 + db(last.level.mean_power)))
                .collect(),
        )
    }
}
