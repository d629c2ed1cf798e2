//! How much more mean power an amplifier gives after reduction, within the same limits on ACLR and EVM.

use serde::Serialize;

use super::model::Model;
use crate::dsp::C32;
use crate::dsp::grid::Transform;
use crate::dsp::rrc::Upsampler;
use crate::measure::evm::Sums;
use crate::signal::gate::{Gate, Gating};
use crate::signal::spectrum::{Band, Spectrum};
use crate::units::{db, power};

/// The usual limit, and how far under a signal's own ACLR the limit is put if that is lower.
const USUAL_ACLR_DB: f64 = 45.0;
const OWN_MARGIN_DB: f64 = 3.0;
/// The input back-offs that are searched, in dB.
const BACKOFFS: (f64, f64) = (-6.0, 40.0);
const REACH: usize = 48;

pub struct Question {
    pub amplifier: Model,
    pub aclr_limit_db: Option<f64>,
    pub evm_limit_percent: f64,
    /// The reduction changed no data, so only the amplifier's error counts, and the power it added earns nothing.
    pub distortionless: bool,
}

/// The hardest that the amplifier can be driven.
#[derive(Debug, Serialize)]
pub struct Drive {
    /// The mean power of the wanted signal at the output, against saturation.
    pub output_db: f64,
    pub aclr_db: f64,
    pub evm_percent: f64,
}

#[derive(Debug, Serialize)]
pub struct Benefit {
    pub aclr_limit_db: f64,
    pub evm_limit_percent: f64,
    pub excerpt_samples: usize,
    /// `None` where no back-off meets the limits.
    pub plain: Option<Drive>,
    pub reduced: Option<Drive>,
    pub more_power_db: Option<f64>,
}

/// The part of a signal's spectrum that lies in the channel.
fn in_channel(samples: &[C32], channel: Band, forward: &mut Transform) -> Vec<C32> {
    let mut bins = samples.to_vec();
    bins.resize(samples.len().next_power_of_two(), C32::ZERO);
    forward.in_place(&mut bins);
    let bin = |frequency: f64| (frequency * bins.len() as f64).round() as i64;
    (bin(channel.low)..bin(channel.high))
        .map(|k| bins[k.rem_euclid(bins.len() as i64) as usize])
        .collect()
}

/// `before` and `after` are the same stretch of signal.
pub fn judge(question: &Question, before: &[C32], after: &[C32], channel: Band) -> Option<Benefit> {
    // The amplifier needs room for its products on both sides, or they fold into the channel.
    let factor = (2.0 * channel.centre().abs() + 3.6 * channel.width()).ceil() as usize;
    let channel = Band::around(
        channel.centre() / factor as f64,
        channel.width() / factor as f64,
    );
    let mut gate = Gate::new(Gating::Auto);
    gate.push(before);
    let scale =
        (f64::from(question.amplifier.saturation_power) / gate.on()?.mean_power).sqrt() as f32;
    let [before, after] = [before, after].map(|samples| {
        let mut wide = Vec::new();
        Upsampler::interpolating(factor, REACH, 9.0).process(samples, &mut wide);
        wide.iter()
            .skip(2 * REACH * factor)
            .map(|x| x * scale)
            .collect::<Vec<C32>>()
    });
    let aclr_db = |samples: &[C32]| Some(Spectrum::of(samples, false)?.aclr_db(channel)?.0);
    let own_aclr_db = aclr_db(&before)?;
    let aclr_limit_db = question
        .aclr_limit_db
        .unwrap_or(USUAL_ACLR_DB.min((own_aclr_db - OWN_MARGIN_DB).floor()));
    let mut forward = Transform::forward(before.len().next_power_of_two());
    let original = in_channel(&before, channel, &mut forward);
    let mut hardest = |signal: &[C32]| {
        let own = question
            .distortionless
            .then(|| in_channel(signal, channel, &mut forward));
        let mut drive = |backoff_db: f64| {
            let gain = power(-backoff_db).sqrt() as f32;
            let mut output: Vec<C32> = signal.iter().map(|x| x * gain).collect();
            question.amplifier.apply(&mut output);
            let sums = Sums::of(
                own.as_ref().unwrap_or(&original),
                &in_channel(&output, channel, &mut forward),
            );
            let drive = Drive {
                output_db: db(sums.gain().norm_sqr()),
                aclr_db: aclr_db(&output)?,
                evm_percent: 100.0 * sums.evm(),
            };
            (drive.aclr_db >= aclr_limit_db && drive.evm_percent <= question.evm_limit_percent)
                .then_some(drive)
        };
        let (mut fails, mut passes) = BACKOFFS;
        let mut best = drive(BACKOFFS.1)?;
        while passes - fails > 0.01 {
            let middle = (fails + passes) / 2.0;
            match drive(middle) {
                Some(harder) => (passes, best) = (middle, harder),
                None => fails = middle,
            }
        }
        Some(best)
    };
    let plain = hardest(&before);
    let reduced = hardest(&after);
    let more_power_db = plain
        .as_ref()
        .zip(reduced.as_ref())
        .map(|(plain, reduced)| reduced.output_db - plain.output_db);
    Some(Benefit {
        aclr_limit_db,
        evm_limit_percent: question.evm_limit_percent,
        excerpt_samples: before.len() / factor + 2 * REACH,
        plain,
        reduced,
        more_power_db,
    })
}

#[test]
fn a_soft_limiter_takes_gaussian_noise_to_the_back_off_that_theory_gives() {
    let signal = crate::dsp::random::shaped_noise(4, 1 << 17, |f| f64::from(f.abs() < 0.1));
    let amplifier = Model {
        curve: super::model::Curve::SoftLimiter,
        saturation_power: 2.0,
        am_pm_rad: 0.0,
    };
    // Clipping 4 dB over the mean leaves a gain of 0.9538, and distortion of 0.00916 of the power. About two
    // thirds of that falls in the channel.
    let evm_limit_percent = 100.0 * (0.00916f64 * 0.66).sqrt() / 0.9538;
    let question = Question {
        amplifier,
        aclr_limit_db: Some(0.0),
        evm_limit_percent,
        distortionless: false,
    };
    let benefit = judge(&question, &signal, &signal, Band::around(0.0, 0.2)).unwrap();
    assert!((benefit.plain.unwrap().output_db - (-4.0 + 2.0 * db(0.9538))).abs() < 0.25);
    assert_eq!(benefit.more_power_db, Some(0.0));
}
