//! Learns an amplifier from what went into it and what came out.

mod alignment;
mod diagnosis;
pub mod inversion;
pub mod memoryless;
mod regression;
mod selection;

use crate::notice::{Host, Notice};
use std::f64::consts::TAU;

use alignment::{Aligned, Overlay, split};
use diagnosis::{aclr_db, check_order, diagnose};
use inversion::{Headroom, amplitude_curve, train, training_signal};
use memoryless::{CurveFit, fit_curves};
use regression::MARGIN;
use selection::{
    Candidate, Regression, difference, fitted_part, held_out_part, nmse_db, output_of,
};
use serde::Serialize;
use serde_json::Value;

use super::file::FittedAmplifier;
use super::polynomial::Polynomial;
use crate::dsp::envelope::{energy, peak_power};
use crate::dsp::{C32, narrow};
use crate::error::{About, Result, failed, usage};
use crate::measure::doubts::check_signal;
use crate::signal::description::Observer;
use crate::signal::gate::Gating;
use crate::signal::occupancy::{Occupancy, share_of_rate};
use crate::signal::spectrum::{Band, Spectrum};
use crate::units::{check_rate, db};

/// The most samples of each signal that a fit uses.
pub const MOST_SAMPLES: usize = 1 << 18;
const FEWEST_SAMPLES: usize = 300;
const MOST_CAPTURES: usize = 16;
/// The model is trusted up to the amplitude that this many captured samples reach.
const SAMPLES_AT_MOST_DRIVE: usize = 8;
/// What went into an amplifier and what came out, at one rate. The first 262144 samples of each are used.
#[derive(Debug, Clone, Copy)]
pub struct Capture<'a> {
    sent: &'a [C32],
    heard: &'a [C32],
}

impl<'a> Capture<'a> {
    /// `heard` may have any delay, gain, DC, and offset of frequency and clock.
    pub fn new(sent: &'a [C32], heard: &'a [C32]) -> Self {
        let head = |samples: &'a [C32]| &samples[..samples.len().min(MOST_SAMPLES)];
        Self {
            sent: head(sent),
            heard: head(heard),
        }
    }

    fn overlay(&self) -> Result<Overlay> {
        check_signal(self.sent).about("the input")?;
        check_signal(self.heard).about("the output")?;
        if self.sent.len().min(self.heard.len()) < FEWEST_SAMPLES {
            return Err(too_short());
        }
        Overlay::new(self.sent, self.heard)
    }
}

fn too_short() -> crate::Error {
    failed!(
        "a fit needs at least {FEWEST_SAMPLES} samples, with signal in their first two thirds and in their last"
    )
}

fn long_enough(aligned: Aligned) -> Result<Aligned> {
    let len = aligned.sent.len();
    let has_signal = || {
        [MARGIN..split(len), split(len)..len - MARGIN].map(|part| energy(&aligned.sent[part]) > 0.0)
    };
    if len < FEWEST_SAMPLES - 64 || has_signal() != [true; 2] {
        return Err(too_short());
    }
    Ok(aligned)
}

/// What is known of the captures.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct FitOptions {
    /// The sample rate. The amplifier file records it, so that a signal at another rate is refused.
    pub rate_hz: Option<f64>,
    /// The channel's width for ACLR: in Hz, or up to 1 as a share of the rate. Unset, it is the signal's and a tenth.
    pub bandwidth: Option<f64>,
}

/// What was taken out of a capture, and how well the polynomial matches the rest.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct CaptureReadings {
    pub samples: usize,
    pub delay_samples: f64,
    pub gain_db: f64,
    pub dc_dbfs: f64,
    pub frequency_offset: f64,
    pub clock_offset_ppm: f64,
    pub nmse_db: f64,
    pub measured_aclr_db: Option<f64>,
    pub modelled_aclr_db: Option<f64>,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct PolynomialReadings {
    pub terms: usize,
    pub ridge: f64,
    pub fitted_nmse_db: f64,
    pub held_out_nmse_db: f64,
    pub saturation_dbfs: f64,
    pub most_drive_dbfs: f64,
    pub captures: Vec<CaptureReadings>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub test: Option<CaptureReadings>,
}

/// The keys at the top are those of the best memoryless curve, on the first capture.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct FitReadings {
    pub delay_samples: f64,
    pub fitted_samples: usize,
    pub held_out_samples: usize,
    pub models: Vec<CurveFit>,
    pub amplifier: String,
    pub held_out_nmse_db: f64,
    pub polynomial: PolynomialReadings,
    #[serde(skip)]
    pub notices: Vec<Notice>,
}

/// The first capture beside the model, for plots.
#[derive(Debug, Clone)]
pub(crate) struct Comparison {
    /// Of what was heard, and of the model's output.
    pub curves: [Vec<(f32, C32)>; 2],
    /// Of what was sent, what was heard, the model's output and its error, with each one's energy.
    pub spectra: Vec<(Spectrum, f64)>,
}

/// The result of [`fit`].
#[derive(Debug, Clone)]
pub struct Fit {
    amplifier: FittedAmplifier,
    pub(crate) readings: FitReadings,
    pub(crate) channel: Band,
    pub(crate) comparison: Comparison,
}

impl Fit {
    /// The model and its predistorter.
    pub fn amplifier(&self) -> &FittedAmplifier {
        &self.amplifier
    }

    /// What `lowcrest fit --json` prints.
    pub fn readings(&self) -> Value {
        let mut json = serde_json::json!(self.readings);
        Host::Rust.add_notices(&mut json, &self.readings.notices);
        json
    }

    /// Judges the model on a capture that it has not seen. Gives the NMSE in dB, and adds it to the readings.
    pub fn test(&mut self, capture: Capture) -> Result<f64> {
        let model = &self.amplifier.model;
        let mut overlay = capture.overlay()?;
        let delay_samples = overlay.drift.delay;
        overlay.refine(|sent| output_of(model, sent));
        let aligned = long_enough(overlay.aligned())?;
        let readings = capture_readings(&overlay, delay_samples, &aligned, model, self.channel);
        Ok(self.readings.polynomial.test.insert(readings).nmse_db)
    }
}

fn capture_readings(
    overlay: &Overlay,
    delay_samples: f64,
    aligned: &Aligned,
    model: &Polynomial,
    channel: Band,
) -> CaptureReadings {
    CaptureReadings {
        samples: aligned.sent.len(),
        delay_samples,
        gain_db: db(aligned.gain.norm_sqr()),
        dc_dbfs: db(aligned.dc_power.max(1e-20)),
        frequency_offset: overlay.drift.phase_slope / TAU,
        clock_offset_ppm: 1e6 * overlay.drift.delay_slope,
        nmse_db: nmse_db(model, std::slice::from_ref(aligned), |len| 0..len),
        measured_aclr_db: aclr_db(&aligned.heard, channel),
        modelled_aclr_db: aclr_db(&output_of(model, &aligned.sent), channel),
    }
}

fn comparison(aligned: &Aligned, model: &Polynomial) -> Comparison {
    let modelled = output_of(model, &aligned.sent);
    let error = difference(&aligned.heard, &modelled);
    let signals = [&aligned.sent, &aligned.heard, &modelled, &error];
    Comparison {
        curves: [&aligned.heard, &modelled].map(|output| amplitude_curve(&aligned.sent, output)),
        spectra: signals
            .iter()
            .map_while(|samples| Some((Spectrum::of(samples, false)?, energy(samples))))
            .collect(),
    }
}

fn occupancy_and_channel(sent: &[C32], width: Option<f64>) -> Result<(Occupancy, Band)> {
    let mut observer = Observer::new(Gating::Auto);
    observer.push(sent);
    let (description, spectrum) = observer
        .describe()
        .zip(observer.welch.spectrum())
        .ok_or_else(too_short)?;
    let channel = description.occupancy.channel(&spectrum, width);
    Ok((description.occupancy, channel))
}

fn peak_of(captures: &[Aligned]) -> f32 {
    captures
        .iter()
        .map(|capture| peak_power(&capture.sent))
        .fold(0.0, f32::max)
        .sqrt()
}

fn most_drive(captures: &[Aligned]) -> f32 {
    let mut powers: Vec<f32> = captures
        .iter()
        .flat_map(|capture| &capture.sent)
        .map(C32::norm_sqr)
        .collect();
    let (_, power, _) =
        powers.select_nth_unstable_by(SAMPLES_AT_MOST_DRIVE - 1, |a, b| b.total_cmp(a));
    power.sqrt().min(peak_of(captures))
}

fn smoothest(candidates: &[Candidate]) -> Result<&Candidate> {
    candidates.first().ok_or_else(|| {
        failed!("no polynomial fits: the input's amplitude must vary, as an OFDM signal's does")
    })
}

/// Learns an amplifier with its memory from up to 16 captures, and a predistorter for it.
///
/// The first capture is of the plain signal, driven as hard as the amplifier ever will be. Later ones may be of the
/// predistorted signal, and refine the model where the first says nothing. All are sent at one scale.
pub fn fit(captures: &[Capture], options: &FitOptions) -> Result<Fit> {
    check_rate(options.rate_hz)?;
    let width = share_of_rate(options.bandwidth, options.rate_hz)?;
    if !(1..=MOST_CAPTURES).contains(&captures.len()) {
        return Err(usage!("a fit takes 1 to {MOST_CAPTURES} captures"));
    }
    let blame = |index: usize, error: crate::Error| match captures.len() {
        1 => error,
        _ => error.about(format!("capture {}", index + 1)),
    };
    let mut overlays = Vec::new();
    for (index, capture) in captures.iter().enumerate() {
        overlays.push(capture.overlay().map_err(|error| blame(index, error))?);
    }
    let delays: Vec<f64> = overlays.iter().map(|overlay| overlay.drift.delay).collect();

    let first = long_enough(overlays[0].aligned())?;
    let (occupancy, channel) = occupancy_and_channel(&first.sent, width)?;
    check_order(&first, channel)?;
    let fitted_samples = split(first.sent.len());
    let at_own_scale: Vec<C32> = first.heard.iter().map(|y| y * narrow(first.gain)).collect();
    let models = fit_curves(&first.sent, &at_own_scale, fitted_samples);

    // A first model lets every capture be aligned to what the amplifier made of it.
    overlays[0].leave_small_fraction();
    let rough = [long_enough(overlays[0].aligned())?];
    let rough = smoothest(&Regression::new(&rough, peak_of(&rough)).best_candidates())?
        .model
        .clone();
    let mut aligned = Vec::new();
    for (index, overlay) in overlays.iter_mut().enumerate() {
        overlay.refine(|sent| output_of(&rough, sent));
        aligned.push(long_enough(overlay.aligned()).map_err(|error| blame(index, error))?);
    }

    let mut regression = Regression::new(&aligned, peak_of(&aligned));
    let candidates = regression.best_candidates();
    let chosen = smoothest(&candidates)?;
    regression.take_in(held_out_part);
    let model = regression
        .solve(&chosen.choice)
        .map_or(chosen.model.clone(), |refitted| refitted.model);

    let most_drive = most_drive(&aligned);
    let training = training_signal(&occupancy.bands)?;
    let diagnosis = diagnose(
        &first,
        &occupancy,
        channel,
        &models[0].amplifier,
        chosen.held_out_nmse_db,
    );
    let headroom = Headroom::of(&model, &training, most_drive);
    let amplifier = FittedAmplifier {
        rate_hz: options.rate_hz,
        band: [occupancy.span.low.max(-0.5), occupancy.span.high.min(0.5)],
        saturation: headroom.saturation,
        most_drive,
        nmse_db: chosen.held_out_nmse_db.min(0.0),
        doubt_db: diagnosis.doubt_db,
        predistorter: train(
            &model,
            &chosen.choice,
            &training,
            headroom.reach,
            most_drive,
        )?,
        model,
    };
    amplifier
        .check()
        .about("no usable model fits this capture")?;
    let model = &amplifier.model;
    let each = (0..aligned.len())
        .map(|i| capture_readings(&overlays[i], delays[i], &aligned[i], model, channel));
    let readings = FitReadings {
        delay_samples: delays[0],
        fitted_samples,
        held_out_samples: first.sent.len() - fitted_samples,
        amplifier: models[0].amplifier.clone(),
        held_out_nmse_db: models[0].held_out_nmse_db,
        models,
        polynomial: PolynomialReadings {
            terms: chosen.choice.size.terms(selection::STATIC_DEGREE).len(),
            ridge: chosen.choice.ridge,
            fitted_nmse_db: nmse_db(&chosen.model, &aligned, fitted_part),
            held_out_nmse_db: chosen.held_out_nmse_db,
            saturation_dbfs: 2.0 * db(headroom.saturation.into()),
            most_drive_dbfs: 2.0 * db(most_drive.into()),
            captures: each.collect(),
            test: None,
        },
        notices: diagnosis.notices,
    };
    Ok(Fit {
        comparison: comparison(&aligned[0], model),
        amplifier,
        readings,
        channel,
    })
}
