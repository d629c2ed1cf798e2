//! Real audio, as HF and acoustic modems make it.
//!
//! An SSB transmitter sends the envelope of the audio's analytic signal, so that envelope is what is measured and
//! reduced. The samples themselves never exceed it.
//!
//! ```
//! use lowcrest::measure::MeterOptions;
//! use lowcrest::reduce::ReduceOptions;
//!
//! // Two tones have an envelope PAPR of 3 dB.
//! let audio: Vec<f32> = (0..8000).map(|n| (0.7 * n as f32).sin() + (0.9 * n as f32).sin()).collect();
//! let reduced = lowcrest::audio::reduce(&audio, &ReduceOptions::papr(5.0))?;
//! let measured = lowcrest::audio::measure(&reduced.samples, &MeterOptions::default())?;
//! assert!(measured.papr_db < 5.2);
//! # Ok::<(), lowcrest::Error>(())
//! ```

use crate::dsp::C32;
use crate::error::{About, Result};
use crate::measure::doubts::check_signal;
use crate::measure::{Measurement, MeterOptions};
use crate::reduce::{BlindReadings, ReduceOptions};
pub use crate::signal::analytic::Analytic;
use crate::signal::analytic::of_period;
use crate::stage::Stage;

/// The result of [`reduce`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ReducedAudio {
    /// As many samples as went in, each in its place. Only `peak_dbfs` changes their scale.
    pub samples: Vec<f32>,
    /// The gain that `peak_dbfs` has applied, or zero.
    pub gain_db: f64,
    /// What it cost.
    pub readings: BlindReadings,
}

/// The analytic signal of a whole recording, or of one period of a loop.
pub fn analytic(samples: &[f32], looped: bool) -> Result<Vec<C32>> {
    // Checked first, since the filter would spread a NaN and hide its place.
    let as_complex: Vec<C32> = samples.iter().map(C32::from).collect();
    check_signal(&as_complex).about("the signal")?;
    if looped {
        of_period(samples)
    } else {
        Analytic::default().process_all(samples)
    }
}

/// Lowers the peaks of the envelope, as [`crate::reduce()`] does for complex samples.
pub fn reduce(samples: &[f32], options: &ReduceOptions) -> Result<ReducedAudio> {
    let options = ReduceOptions {
        real: true,
        ..options.clone()
    };
    let reduced = crate::reduce(&analytic(samples, options.looped)?, &options)?;
    Ok(ReducedAudio {
        samples: reduced.samples.iter().map(|x| x.re).collect(),
        gain_db: reduced.gain_db,
        readings: reduced.readings,
    })
}

/// Measures the envelope, as [`crate::measure()`] does for complex samples. A sine wave at full scale is at 0 dBFS.
pub fn measure(samples: &[f32], options: &MeterOptions) -> Result<Measurement> {
    crate::measure(&analytic(samples, options.looped)?, options)
}
