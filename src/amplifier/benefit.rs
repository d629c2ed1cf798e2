//! How much more mean power an amplifier gives after reduction, within the same limits on ACLR and EVM.

use serde::Serialize;

use super::assess::{Bench, Limits, Rules};
use super::device::Device;
use super::transfer::{Shape, Transfer};
use crate::dsp::C32;
use crate::dsp::upsample::{REACH, Upsampling};
use crate::signal::gate::{Gate, Gating};
use crate::signal::spectrum::{Band, Spectrum};

/// The usual limit, and how far under a signal's own ACLR the limit is put if that is lower.
pub const USUAL_ACLR_DB: f64 = 45.0;
const OWN_MARGIN_DB: f64 = 3.0;
pub const USUAL_EVM_PERCENT: f64 = 8.0;
/// The mean input powers that are searched, in dB against saturation.
pub const HIGHEST_DB: f64 = 6.0;
pub const LOWEST_DB: f64 = -40.0;

/// The limit on the ACLR for a signal that has this one, if the user gives none.
pub fn default_aclr_limit_db(own_aclr_db: f64) -> f64 {
    USUAL_ACLR_DB.min((own_aclr_db - OWN_MARGIN_DB).floor())
}

pub struct Question {
    pub amplifier: Device,
    /// Its settings, in words.
    pub name: String,
    pub aclr_limit_db: Option<f64>,
    pub evm_limit_percent: f64,
    /// The reduction changed no data, so only the amplifier's error counts, and the power it added earns nothing.
    pub distortionless: bool,
    /// The reduced signal is predistorted for this amplifier.
    pub predistorted: bool,
}

/// The hardest that the amplifier can be driven.
#[derive(Debug, Clone, Serialize)]
pub struct Drive {
    /// The mean power of the wanted signal at the output, against saturation.
    pub output_db: f64,
    pub aclr_db: f64,
    pub evm_percent: f64,
}

#[derive(Debug, Clone, Serialize)]
pub struct Benefit {
    pub aclr_limit_db: f64,
    pub evm_limit_percent: f64,
    pub excerpt_samples: usize,
    /// `None` where no back-off meets the limits.
    pub plain: Option<Drive>,
    pub reduced: Option<Drive>,
    pub more_power_db: Option<f64>,
    pub amplifier: String,
}

/// `before` and `after` are the same stretch of signal.
pub fn judge(question: &Question, before: &[C32], after: &[C32], channel: Band) -> Option<Benefit> {
    let device = &question.amplifier;
    // The amplifier needs room for its products on both sides, or they fold into the channel.
    let factor = device.upsampling_for(channel);
    let channel = Band::around(
        channel.centre() / factor as f64,
        channel.width() / factor as f64,
    );
    let on = Gate::of(before, Gating::Auto, channel.width() * factor as f64)?;
    let scale = (device.saturation_power() / on.mean_power).sqrt() as f32;
    let excerpt_samples = before.len();
    // The ends are left out, where the upsampler rings.
    let inner = REACH * factor..excerpt_samples.saturating_sub(REACH) * factor;
    let widened = |samples: &[C32]| -> Option<Vec<C32>> {
        let wide = Upsampling::new(factor).run(samples);
        Some(wide.get(inner.clone())?.iter().map(|x| x * scale).collect())
    };
    let (before, after) = (widened(before)?, widened(after)?);
    let (own_aclr_db, _) = Spectrum::of(&before, false)?.aclr_db(channel)?;
    let aclr_limit_db = question
        .aclr_limit_db
        .unwrap_or(default_aclr_limit_db(own_aclr_db));
    let bench = |before, rules| Bench {
        device,
        before,
        rules,
        channel,
        carriers: &[],
        limits: Limits {
            aclr_db: aclr_limit_db,
            evm_percent: question.evm_limit_percent,
        },
    };
    let hardest = |bench: &Bench, signal: &[C32]| {
        let reference = if question.distortionless {
            signal
        } else {
            &before
        };
        let (_, quality) = bench.hardest(reference, signal, HIGHEST_DB, LOWEST_DB)?;
        Some(Drive {
            output_db: quality.gain_db,
            aclr_db: quality.aclr_db,
            evm_percent: quality.evm_percent,
        })
    };
    let bare = bench(
        Transfer::new(Shape::Straight, f32::INFINITY),
        Rules::plain(device),
    );
    let plain = hardest(&bare, &before);
    let reduced = match question.predistorted {
        true => hardest(
            &bench(device.predistorter(), Rules::predistorted(device)),
            &after,
        ),
        false => hardest(&bare, &after),
    };
    let more_power_db = plain
        .as_ref()
        .zip(reduced.as_ref())
        .map(|(plain, reduced)| reduced.output_db - plain.output_db);
    Some(Benefit {
        aclr_limit_db,
        evm_limit_percent: question.evm_limit_percent,
        excerpt_samples,
        plain,
        reduced,
        more_power_db,
        amplifier: question.name.clone(),
    })
}

#[test]
fn a_soft_limiter_takes_gaussian_noise_to_the_back_off_that_theory_gives() {
    let signal = crate::dsp::random::shaped_noise(4, 1 << 17, |f| f64::from(f.abs() < 0.1));
    let amplifier = Device::Memoryless(super::model::Model {
        curve: super::model::Curve::SoftLimiter,
        saturation_power: 2.0,
        am_pm_rad: 0.0,
    });
    // Clipping 4 dB over the mean leaves a gain of 0.9538, and distortion of 0.00916 of the power. About two
    // thirds of that falls in the channel.
    let evm_limit_percent = 100.0 * (0.00916f64 * 0.66).sqrt() / 0.9538;
    let question = Question {
        amplifier,
        name: String::new(),
        aclr_limit_db: Some(0.0),
        evm_limit_percent,
        distortionless: false,
        predistorted: false,
    };
    let benefit = judge(&question, &signal, &signal, Band::around(0.0, 0.2)).unwrap();
    assert!(
        (benefit.plain.unwrap().output_db - (-4.0 + 2.0 * crate::units::db(0.9538))).abs() < 0.25
    );
    assert_eq!(benefit.more_power_db, Some(0.0));
}
