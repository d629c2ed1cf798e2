//! Sets the output level: by an attenuation, or so that the true peak is at a given level.

use serde::Serialize;

use crate::dsp::C32;
use crate::dsp::envelope::{energy, peak_power};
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
/// A sample 7 dB over the peak that the gain allows for may start a louder signal. It does, if the mean power that
/// follows comes within 3 dB of that peak.
const LEAP_POWER: f32 = 5.0;
const LOUDER_MEAN_POWER: f64 = 0.5;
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
    /// stands for it, and after a leap in level that of the next 65536.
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
    /// That gain is judged from the stream itself, so a leap in level may prove it wrong.
    follows: bool,
    /// The samples that are held to judge it. They are a signal's first, or follow a leap.
    preview: Vec<C32>,
    /// By how much leaps have lowered the gain.
    lowered_db: f64,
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
            follows: fit.is_none(),
            preview: Vec::new(),
            lowered_db: 0.0,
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
        if self.lowered_db > 0.0 {
            warnings.push(format!("the level leapt, so the gain was lowered by {:.1} dB, and what came before is that much too loud; give a fixed ceiling (--ceiling-dbfs), or a file that is played once", self.lowered_db));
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

    fn scale(&mut self, samples: &[C32], output: &mut Vec<C32>) {
        let gain = self.gain_for(samples);
        output.extend(samples.iter().map(|x| x * gain));
    }

    /// How many of these samples may pass before any must be held.
    fn passing(&self, input: &[C32]) -> usize {
        if !self.preview.is_empty() {
            return 0;
        }
        let most_power = match self.fit {
            Some(fit) if self.follows => LEAP_POWER / (fit * fit),
            Some(_) => return input.len(),
            // Zeros need no gain, and tell nothing of the scale.
            None => return input.iter().take_while(|x| **x == C32::ZERO).count(),
        };
        if peak_power(input) <= most_power {
            return input.len();
        }
        input
            .iter()
            .take_while(|x| x.norm_sqr() <= most_power)
            .count()
    }

    /// Judges the scale by the samples that are held, and lets them go.
    fn release_preview(&mut self, output: &mut Vec<C32>) {
        let mut preview = std::mem::take(&mut self.preview);
        let judged = match self.rule {
            Rule::Peak(_) => true_peak_power(&preview, false).sqrt().recip() as f32,
            _ => fitting_gain(peak_power(&preview), PIPE_PEAK),
        };
        let mean_power = energy(&preview) / preview.len() as f64;
        match self.fit {
            None => self.fit = Some(judged),
            Some(fit) if mean_power * f64::from(fit * fit) > LOUDER_MEAN_POWER => {
                self.lowered_db += 2.0 * db(f64::from(fit / judged));
                self.fit = Some(judged);
            }
            Some(_) => {}
        }
        self.scale(&preview, output);
        preview.clear();
        self.preview = preview;
    }
}

impl Stage for Gain {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, mut input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        while !input.is_empty() {
            let passing = self.passing(&input[..input.len().min(PREVIEW)]);
            if passing > 0 {
                self.scale(&input[..passing], output);
                input = &input[passing..];
                continue;
            }
            let (held, rest) = input.split_at(input.len().min(PREVIEW - self.preview.len()));
            self.preview.extend_from_slice(held);
            input = rest;
            if self.preview.len() == PREVIEW {
                self.release_preview(output);
            }
        }
        Ok(())
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        if !self.preview.is_empty() {
            self.release_preview(output);
        }
        Ok(())
    }

    fn latency(&self) -> usize {
        if self.follows { PREVIEW } else { 0 }
    }

    fn process_into(&mut self, input: &[C32], output: &mut [C32]) -> Result<usize> {
        let count = self.passing(&input[..input.len().min(output.len())]);
        let gain = self.gain_for(&input[..count]);
        for (y, x) in output.iter_mut().zip(&input[..count]) {
            *y = x * gain;
        }
        Ok(count)
    }
}
