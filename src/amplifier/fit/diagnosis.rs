//! Tells what is wrong with a capture, and how far its model can be trusted outside the band.

use super::alignment::Aligned;
use super::inversion::amplitude_curve;
use crate::amplifier::device::{Device, WIDEST_SIGNAL};
use crate::dsp::C32;
use crate::error::{Result, failed};
use crate::notice::{Notice, notice};
use crate::signal::occupancy::Occupancy;
use crate::signal::spectrum::{Band, Spectrum};
use crate::units::db;

/// A capture says little of the response outside its band, where a predistorter puts its correction. On the
/// amplifiers of docs/amplifier.md, the model has that correction right to within the first of these. The second is
/// for carriers far apart, and for a capture that gets a warning.
const DOUBT_DB: f64 = -19.0;
const GREAT_DOUBT_DB: f64 = -14.0;
/// Carriers are far apart if they fill less than this share of their span.
const LEAST_FILL: f64 = 0.7;
/// A held-out error over this is too large for predistortion to be of use.
const POOR_NMSE_DB: f64 = -25.0;
/// The range of compression at the highest peaks from which a model comes out well.
const COMPRESSION_DB: std::ops::Range<f64> = 0.5..12.0;
/// Far shoulders this much under those of the amplifier's curve have been filtered away.
const FILTERED_DB: f64 = 8.0;

pub fn aclr_db(samples: &[C32], channel: Band) -> Option<f64> {
    Some(Spectrum::of(samples, false)?.aclr_db(channel)?.0)
}

/// No amplifier makes a plain signal cleaner.
pub fn check_order(capture: &Aligned, channel: Band) -> Result<()> {
    match (
        aclr_db(&capture.sent, channel),
        aclr_db(&capture.heard, channel),
    ) {
        (Some(sent), Some(heard)) if sent < 45.0 && heard > sent + 10.0 => Err(failed!(
            "the output is cleaner than the input, with an ACLR of {heard:.0} dB against {sent:.0}; give what was sent first, and a capture of the plain signal before any of a predistorted one"
        )),
        _ => Ok(()),
    }
}

/// How far the gain at the highest peaks is under the highest gain.
fn compression_db(capture: &Aligned) -> f64 {
    let gains: Vec<f32> = amplitude_curve(&capture.sent, &capture.heard)
        .iter()
        .map(|point| point.1.norm_sqr())
        .collect();
    let highest = gains.iter().copied().fold(0.0, f32::max);
    gains.last().map_or(0.0, |last| db((highest / last).into()))
}

/// How far the outer half of the adjacent channels lies under what `curve` would put there, on the worse side.
fn missing_shoulders_db(capture: &Aligned, channel: Band, curve: &str) -> Option<f64> {
    let expected = Device::parse(curve).ok()?.0.transfer().run(&capture.sent);
    let [expected, heard] = [&expected, &capture.heard].map(|samples| Spectrum::of(samples, false));
    let (expected, heard) = (expected?, heard?);
    let missing_db = |side: f64| {
        let band = Band::around(
            channel.centre() + 1.25 * side * channel.width(),
            channel.width() / 2.0,
        );
        // Nothing can be told of shoulders that are too weak to matter.
        (expected.share(band) > 1e-6).then(|| db(expected.share(band) / heard.share(band)))
    };
    [-1.0, 1.0]
        .into_iter()
        .filter_map(missing_db)
        .reduce(f64::max)
}

pub struct Diagnosis {
    pub notices: Vec<Notice>,
    /// See [`Device::doubt`].
    pub doubt_db: f64,
}

/// `curve` is the best memoryless model of the capture.
pub fn diagnose(
    capture: &Aligned,
    occupancy: &Occupancy,
    channel: Band,
    curve: &str,
    nmse_db: f64,
) -> Diagnosis {
    let mut notices = Vec::new();
    let width = occupancy.span.width();
    if width > WIDEST_SIGNAL {
        notices.push(notice!("rate-too-low", "the rate is too low for predistortion: the signal fills {:.0}% of it, and its distortion is three times as wide",
            100.0 * width).advise("send and capture at a higher rate"));
    }
    if nmse_db > POOR_NMSE_DB {
        notices.push(notice!("poor-model", "the model's error is {nmse_db:.1} dB, so it says little of the amplifier").advise("check the capture for noise, lost samples, a wandering phase and a receiver that clips"));
    }
    let compression_db = compression_db(capture);
    if compression_db > COMPRESSION_DB.end {
        notices.push(notice!("overdriven", "the capture is overdriven: its peaks are compressed by {compression_db:.0} dB, so the model is coarse where the signal will be, and the power won is overstated").advise("capture again with 3 to 6 dB of compression"));
    }
    if let Some(missing_db) =
        missing_shoulders_db(capture, channel, curve).filter(|missing| *missing > FILTERED_DB)
    {
        notices.push(notice!("capture-filtered", "the output's far shoulders are {missing_db:.0} dB weaker than its distortion implies").advise("if the receiver's filter has cut them, the ACLR will be worse than any report says, so make that filter three times as wide as the signal"));
    }
    let is_doubtful = !notices.is_empty() || occupancy.width() < LEAST_FILL * width;
    if compression_db < COMPRESSION_DB.start {
        notices.push(notice!("underdriven", "the capture never reaches compression, and the amplifier will not be driven harder than it was").advise("capture again at a higher level"));
    }
    Diagnosis {
        notices,
        doubt_db: if is_doubtful {
            GREAT_DOUBT_DB
        } else {
            DOUBT_DB
        },
    }
}
