//! Plots of a stream of samples, from its latest captures.

use std::collections::VecDeque;

use serde_json::{Value, json};

use crate::dsp::C32;
use crate::dsp::envelope::peak_power;
use crate::measure::ccdf::Ccdf;
use crate::measure::histogram::Histogram;
use crate::measure::peaks::PeakMeter;
use crate::signal::gate::{Gating, On, silence_level};
use crate::signal::occupancy::Occupancy;
use crate::signal::spectrum::{BINS, Spectrum};
use crate::units::db;

/// Captures behind the CCDF, the PAPR and the spectrum.
const REMEMBERED: usize = 20;
/// The envelope shows this many runs of this many samples.
const ENVELOPE: (usize, usize) = (256, 16);

struct Snapshot {
    on: On,
    peak: f64,
    powers: Vec<(usize, u64)>,
    spectrum: Spectrum,
}

#[derive(Default)]
pub struct Scope {
    pub gating: Gating,
    snapshots: VecDeque<Snapshot>,
}

/// To two places, which keeps the messages short.
pub fn short(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

impl Scope {
    pub fn clear(&mut self) {
        self.snapshots.clear();
    }

    /// Takes in a capture, and gives the plots. `None` for silence.
    pub fn update(&mut self, samples: &[C32]) -> Option<Value> {
        let mut meter = PeakMeter::new(None, self.gating, false);
        meter.push(samples);
        meter.finish();
        let on = meter.on()?;
        self.snapshots.push_front(Snapshot {
            on,
            peak: meter.peak_power(),
            powers: meter.per_sample(on).histogram.bins().collect(),
            spectrum: Spectrum::of(samples, false)?,
        });
        self.snapshots.truncate(REMEMBERED);

        let loudest = self
            .snapshots
            .iter()
            .map(|snapshot| snapshot.on.mean_power)
            .fold(0.0, f64::max);
        let (mut histogram, mut density, mut count, mut energy, mut peak) =
            (Histogram::default(), vec![0.0; BINS], 0, 0.0, 0f64);
        for snapshot in self
            .snapshots
            .iter()
            .filter(|snapshot| snapshot.on.mean_power > silence_level(loudest))
        {
            let own = snapshot.on.mean_power * snapshot.on.samples as f64;
            histogram.extend(snapshot.powers.iter().copied());
            density
                .iter_mut()
                .zip(&snapshot.spectrum.0)
                .for_each(|(sum, share)| *sum += share * own);
            count += snapshot.on.samples;
            energy += own;
            peak = peak.max(snapshot.peak);
        }
        let spectrum = Spectrum(density.iter().map(|sum| sum / energy).collect());
        let mean_power = energy / count as f64;
        let channel = Occupancy::of(&spectrum, count, count).channel(&spectrum, None);
        let ccdf = Ccdf {
            histogram: &histogram,
            count: count as f64,
            mean_power,
        }
        .curve();
        let envelope = samples
            .chunks(ENVELOPE.1)
            .take(ENVELOPE.0)
            .map(|run| short(db(f64::from(peak_power(run)).max(mean_power / 1e4))));
        Some(json!({
            "samples": count,
            "papr_db": short(db(peak / mean_power)),
            "mean_dbfs": short(db(mean_power)),
            "aclr_db": spectrum.aclr_db(channel).map(|aclr| short(aclr.0)),
            "ccdf": ccdf.iter().map(|point| [point.0, short(point.1.log10())]).collect::<Vec<_>>(),
            "spectrum_db": spectrum.curve(channel, 256).iter().map(|point| short(point.1)).collect::<Vec<_>>(),
            "envelope_dbfs": envelope.collect::<Vec<_>>(),
            "envelope_step": ENVELOPE.1,
        }))
    }
}
