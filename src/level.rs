//! Sets the output level, and scales down a signal that is far over full scale.

use serde::Serialize;

use crate::dsp::C32;
use crate::dsp::envelope::peak_power;
use crate::error::Result;
use crate::settings::{Key, Param, bind_keys, key};
use crate::stage::Stage;
use crate::units::{db, power};

/// A peak amplitude up to this belongs to a signal that was meant for full scale, and is left to saturate.
const OVERSHOOT: f32 = 1.75;
/// Samples of a pipe from which its scale is judged.
const PREVIEW: usize = 1 << 16;
/// Where the peak amplitude is put. A pipe needs room for higher peaks later.
const PIPE_PEAK: f32 = 0.5;
const FILE_PEAK: f32 = 0.98;

pub const BACKOFF: Key<f64> = key::float(
    "backoff-db",
    -120.0,
    120.0,
    "attenuation; after a modulator, the mean power under full scale",
)
.unit("dB")
.default(15.0)
.live();
pub const FIT: Key<bool> = key::flag(
    "fit",
    false,
    "also scale a signal that is far over full scale until it fits",
);

pub const PARAMS: &[Param] = &[BACKOFF.param, FIT.param];

/// How to set a stream's level.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LevelOptions {
    /// The attenuation, within ±120. The default is 15, which no OFDM peak uses up.
    pub backoff_db: f64,
    /// Also scales down a signal whose peak amplitude is over 1.75, until it fits.
    pub fit: bool,
}

bind_keys!(LevelOptions {
    backoff_db: BACKOFF,
    fit: FIT
});

#[derive(Debug, Clone, Serialize)]
pub struct LevelReadings {
    pub gain_db: f64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

pub struct Gain {
    attenuation: f32,
    /// The further gain that makes the signal fit, once it is known.
    fit: Option<f32>,
    preview: Vec<C32>,
}

fn fitting_gain(peak_power: f32, wanted_peak: f32) -> f32 {
    let peak = peak_power.sqrt();
    if peak > OVERSHOOT {
        wanted_peak / peak
    } else {
        1.0
    }
}

impl Gain {
    /// `peak_power` is that of the whole stream, if it is known. Otherwise the stream's start stands for it.
    pub fn new(options: &LevelOptions, peak_power: Option<f32>) -> Self {
        let fit = if options.fit {
            peak_power.map(|peak| fitting_gain(peak, FILE_PEAK))
        } else {
            Some(1.0)
        };
        let mut gain = Self {
            attenuation: 1.0,
            fit,
            preview: Vec::new(),
        };
        gain.set_backoff(options.backoff_db);
        gain
    }

    pub fn set_backoff(&mut self, backoff_db: f64) {
        self.attenuation = power(-backoff_db).sqrt() as f32;
    }

    /// The gain on amplitudes, as far as it is known.
    pub fn amplitude_gain(&self) -> f32 {
        self.attenuation * self.fit.unwrap_or(1.0)
    }

    pub fn readings(&self) -> LevelReadings {
        let fit = f64::from(self.fit.unwrap_or(1.0));
        let mut warnings = Vec::new();
        if fit != 1.0 {
            warnings.push(format!(
                "the samples were far over full scale, and were scaled by {:.2} dB to fit",
                2.0 * db(fit)
            ));
        }
        LevelReadings {
            gain_db: 2.0 * db(fit * f64::from(self.attenuation)),
            warnings,
        }
    }
}

impl Stage for Gain {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        if self.fit.is_some() {
            let gain = self.amplitude_gain();
            output.extend(input.iter().map(|x| x * gain));
            return Ok(());
        }
        self.preview.extend_from_slice(input);
        if self.preview.len() >= PREVIEW {
            self.flush(output)?;
        }
        Ok(())
    }

    /// Judges the scale by the samples held so far, and lets them go.
    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        let preview = std::mem::take(&mut self.preview);
        if self.fit.is_none() {
            let peak = peak_power(&preview[..preview.len().min(PREVIEW)]);
            self.fit = Some(fitting_gain(peak, PIPE_PEAK));
        }
        self.process(&preview, output)
    }

    fn latency(&self) -> usize {
        if self.fit.is_some() { 0 } else { PREVIEW }
    }

    fn process_into(&mut self, input: &[C32], output: &mut [C32]) -> Result<usize> {
        if self.fit.is_none() {
            return Ok(0);
        }
        let gain = self.amplitude_gain();
        for (y, x) in output.iter_mut().zip(input) {
            *y = x * gain;
        }
        Ok(input.len().min(output.len()))
    }
}
