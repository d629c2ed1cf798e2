//! Sets the output level: by an attenuation, or so that the true peak is at a given level.

use serde::Serialize;

use crate::dsp::C32;
use crate::dsp::envelope::peak_power;
use crate::error::{Result, usage};
use crate::measure::peaks::{PeakMeter, true_peak_power};
use crate::settings::{Key, Param, Settings, bind_keys, key};
use crate::signal::gate::Gating;
use crate::stage::Stage;
use crate::units::{db, power};

/// A peak amplitude up to this belongs to a signal that was meant for full scale, and is left to saturate.
const OVERSHOOT: f32 = 1.75;
/// Samples of a pipe from which its scale is judged.
const PREVIEW: usize = 1 << 16;
/// Where the peak amplitude is put. A pipe needs room for higher peaks later.
const PIPE_PEAK: f32 = 0.5;
const FILE_PEAK: f32 = 0.98;
/// A true peak this far over the one asked for is worth a warning.
const NOTABLE_EXCESS_DB: f64 = 0.1;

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

pub const PEAK: Key<Option<f64>> = key::float(
    "peak-dbfs",
    -200.0,
    200.0,
    "where to put the true peak, in place of backoff-db",
)
.unit("dBFS")
.live();

pub const PARAMS: &[Param] = &[BACKOFF.param, FIT.param, PEAK.param];

/// Whether this is the one of `backoff-db` and `peak-dbfs` that these settings do not go by.
pub fn is_idle(settings: &Settings, param: &Param) -> bool {
    let idle = if settings.value(&PEAK.param).is_some() {
        BACKOFF.param
    } else {
        PEAK.param
    };
    settings.has(&PEAK.param) && param.key == idle.key
}

/// How to set a stream's level.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LevelOptions {
    /// The attenuation, within ±120. The default is 15, which no OFDM peak uses up.
    pub backoff_db: f64,
    /// Also scales down a signal whose peak amplitude is over 1.75, until it fits.
    pub fit: bool,
    /// Where to put the true peak, in place of `backoff_db` and `fit`. In a stream, the peak of the first 65536 samples
    /// stands for it.
    pub peak_dbfs: Option<f64>,
}

bind_keys!(LevelOptions {
    backoff_db: BACKOFF,
    fit: FIT,
    peak_dbfs: PEAK
});

#[derive(Debug, Clone, Serialize)]
pub struct LevelReadings {
    pub gain_db: f64,
    /// Where the true peak is to be.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_peak_dbfs: Option<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// How the gain depends on the signal.
#[derive(Clone, Copy, PartialEq)]
enum Rule {
    Fixed,
    /// The signal is scaled down if it is far over full scale.
    Fit,
    /// The true peak is brought to one, and from there to this many dBFS.
    Peak(f64),
}

pub struct Gain {
    rule: Rule,
    attenuation: f32,
    /// The further gain that the rule asks for, once it is known.
    fit: Option<f32>,
    preview: Vec<C32>,
    /// Watches the input, if its peak was promised.
    watch: Option<Box<PeakMeter>>,
}

fn fitting_gain(peak_power: f32, wanted_peak: f32) -> f32 {
    let peak = peak_power.sqrt();
    if peak > OVERSHOOT {
        wanted_peak / peak
    } else {
        1.0
    }
}

fn attenuation(options: &LevelOptions) -> f32 {
    power(options.peak_dbfs.unwrap_or(-options.backoff_db)).sqrt() as f32
}

impl Gain {
    /// `peak_power` is that of the whole stream, if it is known: the true one for `peak_dbfs`, and else that of the
    /// samples. Otherwise the stream's start stands for it.
    pub fn new(options: &LevelOptions, peak_power: Option<f32>) -> Self {
        let (rule, fit) = match options.peak_dbfs {
            Some(peak_dbfs) => (
                Rule::Peak(peak_dbfs),
                peak_power.map(|peak| peak.sqrt().recip()),
            ),
            None if options.fit => (
                Rule::Fit,
                peak_power.map(|peak| fitting_gain(peak, FILE_PEAK)),
            ),
            None => (Rule::Fixed, Some(1.0)),
        };
        let watch = options
            .peak_dbfs
            .map(|_| Box::new(PeakMeter::new(None, Gating::Off, false)));
        Self {
            rule,
            attenuation: attenuation(options),
            fit,
            preview: Vec::new(),
            watch,
        }
    }

    /// Changes `backoff_db` or `peak_dbfs`, whichever it started with.
    pub fn set_options(&mut self, options: &LevelOptions) -> Result<()> {
        match (&mut self.rule, options.peak_dbfs) {
            (Rule::Peak(old), Some(new)) => *old = new,
            (Rule::Fixed | Rule::Fit, None) => {}
            _ => {
                return Err(usage!(
                    "`peak-dbfs` can change while the stream runs, but cannot be set or unset"
                ));
            }
        }
        self.attenuation = attenuation(options);
        Ok(())
    }

    /// The gain on amplitudes, as far as it is known.
    pub fn amplitude_gain(&self) -> f32 {
        self.attenuation * self.fit.unwrap_or(1.0)
    }

    pub fn readings(&self) -> LevelReadings {
        let fit = f64::from(self.fit.unwrap_or(1.0));
        let mut warnings = Vec::new();
        let excess_db = self
            .watch
            .as_ref()
            .map_or(0.0, |watch| db(watch.peak_power() * fit * fit));
        if excess_db > NOTABLE_EXCESS_DB {
            warnings.push(format!("the true peak went {excess_db:.2} dB over the level asked for, since the gain was set before that peak came; give a fixed ceiling (--ceiling-dbfs), or a file that is played once"));
        }
        if self.rule == Rule::Fit && fit != 1.0 {
            warnings.push(format!(
                "the samples were far over full scale, and were scaled by {:.2} dB to fit",
                2.0 * db(fit)
            ));
        }
        LevelReadings {
            gain_db: 2.0 * db(fit * f64::from(self.attenuation)),
            target_peak_dbfs: match self.rule {
                Rule::Peak(peak_dbfs) => Some(peak_dbfs),
                _ => None,
            },
            warnings,
        }
    }

    /// The gain, for samples that are about to get it.
    fn gain_for(&mut self, samples: &[C32]) -> f32 {
        if let Some(watch) = &mut self.watch {
            watch.push(samples);
        }
        self.amplitude_gain()
    }
}

impl Stage for Gain {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        if self.fit.is_some() {
            let gain = self.gain_for(input);
            output.extend(input.iter().map(|x| x * gain));
            return Ok(());
        }
        // Zeros need no gain, and tell nothing of the scale.
        let zeros = input
            .iter()
            .take_while(|x| self.preview.is_empty() && **x == C32::ZERO)
            .count();
        output.extend_from_slice(&input[..zeros]);
        self.preview.extend_from_slice(&input[zeros..]);
        if self.preview.len() >= PREVIEW {
            self.flush(output)?;
        }
        Ok(())
    }

    /// Judges the scale by the samples held so far, and lets them go.
    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        let preview = std::mem::take(&mut self.preview);
        let judged = &preview[..preview.len().min(PREVIEW)];
        self.fit = self.fit.or_else(|| match self.rule {
            Rule::Peak(_) if !judged.is_empty() => {
                Some(true_peak_power(judged, false).sqrt().recip() as f32)
            }
            _ => Some(fitting_gain(peak_power(judged), PIPE_PEAK)),
        });
        self.process(&preview, output)
    }

    fn latency(&self) -> usize {
        if self.fit.is_some() { 0 } else { PREVIEW }
    }

    fn process_into(&mut self, input: &[C32], output: &mut [C32]) -> Result<usize> {
        if self.fit.is_none() {
            return Ok(0);
        }
        let gain = self.gain_for(&input[..input.len().min(output.len())]);
        for (y, x) in output.iter_mut().zip(input) {
            *y = x * gain;
        }
        Ok(input.len().min(output.len()))
    }
}
