//! The figures that a simulation's sums give.

use serde::Serialize;

use super::case::Case;
use super::plan::Plan;
use super::sizes::FEWEST;
use super::tally::{Tally, float};
use crate::measure::ccdf::Ccdf;
use crate::units::db;

/// The outcome of a simulation. It serialises to the keys of `lowcrest simulate --json`.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Results {
    /// The layout's settings.
    pub layout: String,
    /// Symbols for each method.
    pub symbols: u64,
    /// The seed of the symbols and the noise.
    pub seed: u64,
    /// The share of the symbols that exceed the peaks quoted.
    pub probability: f64,
    /// The amplifier's settings, if there was one.
    pub amplifier: Option<String>,
    /// One row for each method.
    pub methods: Vec<Row>,
}

/// The bit errors at one level of noise.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct BitErrors {
    /// The energy that leaves the amplifier for each data bit, over the noise's density.
    pub ebn0_db: f64,
    /// Bits that were wrong.
    pub errors: u64,
    /// Bits that were sent.
    pub bits: u64,
    /// Their ratio. `None` if there are fewer than ten errors.
    pub ber: Option<f64>,
}

/// One method's figures.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// The method, with its settings.
    pub method: String,
    /// The fall of the peak that [`Results::probability`] of the symbols exceed.
    pub gain_db: f64,
    /// The lower end of its 95% confidence interval.
    pub gain_low_db: f64,
    /// The upper end.
    pub gain_high_db: f64,
    /// The rise of the mean power.
    pub added_power_db: f64,
    /// That peak over the mean power, before reduction.
    pub papr_before_db: f64,
    /// The same after reduction, added power included.
    pub papr_db: f64,
    /// The share of the data rate that the method takes.
    pub rate_lost_percent: f64,
    /// What the receiver must do.
    pub receiver: &'static str,
    /// The method's CPU time.
    pub microseconds_per_symbol: f64,
    /// After the amplifier: all power outside the occupied band, over that inside.
    pub out_of_band_db: Option<f64>,
    /// After the amplifier: the density just outside the band, against the mean data carrier.
    pub shoulder_db: Option<f64>,
    /// Saturation over the amplifier's mean output power.
    pub output_backoff_db: Option<f64>,
    /// The bit errors at each Eb/N0.
    pub ber: Vec<BitErrors>,
    /// Peak over the mean power before reduction in dB, and the share of symbols above it.
    pub ccdf: Vec<(f64, f64)>,
    /// Frequency in bandwidths from the centre, and density in dB against the mean data carrier.
    pub spectrum: Vec<(f64, f64)>,
}

/// Out-of-band power, shoulder and spectrum.
fn leakage(case: &Case, spectrum: &[f64]) -> (f64, f64, Vec<(f64, f64)>) {
    let span = case.layout.span();
    let width = span.len();
    let mut centred = spectrum.to_vec();
    let start = (spectrum.len() - width) / 2;
    centred.rotate_right((start + spectrum.len() - span.start) % spectrum.len());
    let mean = |bins: &[f64]| (bins.iter().sum::<f64>() / bins.len() as f64).max(1e-30);
    let data_bins: Vec<f64> = case.map.slots.iter().map(|&(k, _)| spectrum[k]).collect();
    let carrier = mean(&data_bins);
    let below = &centred[..start];
    let inside = &centred[start..start + width];
    let above = &centred[start + width..];
    let edge = width.div_ceil(50);
    let shoulder = mean(&[&below[start - edge..], &above[..edge]].concat());
    let step = width.div_ceil(64);
    let point = |(i, bins): (usize, &[f64])| {
        (
            (((i * step) as f64 + step as f64 / 2.0 - start as f64) / width as f64) - 0.5,
            db(mean(bins) / carrier),
        )
    };
    let curve = centred
        .chunks(step)
        .enumerate()
        .map(point)
        .filter(|point| point.0.abs() <= 2.0)
        .collect();
    (
        db((below.iter().chain(above).sum::<f64>() / inside.iter().sum::<f64>()).max(1e-30)),
        db(shoulder / carrier),
        curve,
    )
}

impl Row {
    pub(super) fn new(case: &Case, plan: &Plan, tally: &Tally, probability: f64) -> Self {
        let (count, beyond) = (tally.symbols as f64, probability * tally.symbols as f64);
        let means = tally.power.map(|sum| float(sum) / count);
        let peaks = tally
            .peaks
            .each_ref()
            .map(|peaks| peaks.exceeded_by(beyond));
        // The count beyond a quantile is binomial. The two quantiles are taken as independent, which errs wide.
        let spread = 1.96 * (beyond * (1.0 - probability)).sqrt();
        let margins = tally.peaks.each_ref().map(|peaks| {
            db(peaks.exceeded_by(beyond - spread) / peaks.exceeded_by(beyond + spread)) / 2.0
        });
        let exact = case.method.family() == crate::reduce::Family::None;
        let (gain_db, margin) = if exact {
            (0.0, 0.0)
        } else {
            (db(peaks[0] / peaks[1]), margins[0].hypot(margins[1]))
        };
        let spectrum: Vec<f64> = tally.spectrum.iter().map(|&sum| float(sum)).collect();
        let leakage = case.amplifier.as_ref().map(|_| leakage(case, &spectrum));
        let bits = tally.bits;
        let ber = |(&ebn0_db, &errors): (&f64, &u128)| BitErrors {
            ebn0_db,
            errors: errors as u64,
            bits,
            ber: (errors >= FEWEST.into()).then_some(errors as f64 / bits as f64),
        };
        let mut ccdf = Ccdf {
            histogram: &tally.peaks[1],
            count,
            mean_power: means[0],
        }
        .curve();
        ccdf.retain(|point| point.1 * count >= FEWEST as f64);
        Self {
            method: case.method.to_string(),
            gain_db,
            gain_low_db: gain_db - margin,
            gain_high_db: gain_db + margin,
            added_power_db: db(means[1] / means[0]),
            papr_before_db: db(peaks[0] / means[0]),
            papr_db: db(peaks[1] / means[1]),
            rate_lost_percent: 100.0 * case.rate_lost(),
            receiver: case.method.entry.receiver,
            microseconds_per_symbol: tally.nanos as f64 / 1e3 / count,
            out_of_band_db: leakage.as_ref().map(|leakage| leakage.0),
            shoulder_db: leakage.as_ref().map(|leakage| leakage.1),
            output_backoff_db: case
                .amplifier
                .as_ref()
                .map(|model| db(model.saturation_power() * count / spectrum.iter().sum::<f64>())),
            ber: plan
                .ebn0_db
                .iter()
                .zip(&tally.bit_errors)
                .map(ber)
                .collect(),
            ccdf,
            spectrum: leakage.map_or(Vec::new(), |leakage| leakage.2),
        }
    }
}
