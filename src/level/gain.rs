//! The stage that sets the level.

use serde::Serialize;

use super::follower::{Follower, Limit};
use super::options::LevelOptions;
use crate::dsp::C32;
use crate::error::{Result, usage};
use crate::measure::peaks::PeakMeter;
use crate::notice::{MISS_DB, Notice, notice};
use crate::signal::gate::Gating;
use crate::stage::Stage;
use crate::units::{amplitude, db};

/// A peak amplitude up to this belongs to a signal that was meant for full scale, and is left to saturate.
const OVERSHOOT: f32 = 1.75;
/// A gain that has moved by this much is worth a notice.
const NOTABLE_DB: f64 = 0.5;

fn fitting_gain(peak_power: f32, wanted_peak: f32) -> f32 {
    let peak = peak_power.sqrt();
    if peak > OVERSHOOT {
        wanted_peak / peak
    } else {
        1.0
    }
}

/// Scales a signal down if it is far over full scale. A stream's start is put lower, to leave room for later peaks.
const FIT: Limit = Limit {
    home: |peak_power| fitting_gain(peak_power, 0.5),
    most: |peak_power| fitting_gain(peak_power, 0.98),
};
/// Brings the true peak to one.
const PEAK: Limit = Limit {
    home: |peak_power| peak_power.sqrt().recip(),
    most: |peak_power| peak_power.sqrt().recip(),
};

#[derive(Debug, Clone, Serialize)]
pub struct LevelReadings {
    pub gain_db: f64,
    /// Where the true peak is to be.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_peak_dbfs: Option<f64>,
    #[serde(skip)]
    pub notices: Vec<Notice>,
}

/// What is known of a stream before it starts.
#[derive(Clone, Copy)]
pub struct Foresight {
    /// The true one for `peak_dbfs`, and else that of the samples.
    pub peak_power: Option<f32>,
    /// The stream is one period of a loop, so its gain must not move.
    pub is_period: bool,
    /// The user has limited the latency, so there is no time to look ahead.
    pub is_hurried: bool,
}

enum Mode {
    /// The gain that the peak asks for, and what checks a true peak that nothing can hold down.
    Fixed(f32, Option<Box<PeakMeter>>),
    Following(Box<Follower>),
}

impl Mode {
    /// `home` is the gain to keep, in place of one that the signal asks for.
    fn new(options: &LevelOptions, foresight: Foresight, home: Option<f32>) -> Self {
        let follow = |limit, home, is_true_peak| {
            Self::Following(Follower::new(limit, home, is_true_peak, foresight.is_period).into())
        };
        match (options.peak_dbfs, foresight.peak_power) {
            (Some(_), Some(peak_power)) if foresight.is_hurried => {
                let watch = PeakMeter::new(None, Gating::Off, false);
                Self::Fixed((PEAK.home)(peak_power), Some(watch.into()))
            }
            // Even a known peak may be passed, after a live change before this stage.
            (Some(_), peak_power) => follow(PEAK, peak_power.map(PEAK.home).or(home), true),
            (None, None) if options.fit => follow(FIT, home, false),
            (None, peak_power) => Self::Fixed(peak_power.map_or(1.0, FIT.most), None),
        }
    }
}

pub struct Gain {
    options: LevelOptions,
    foresight: Foresight,
    mode: Mode,
    /// The samples lie between two bursts, and keep the gain of the one before.
    is_silent: bool,
    /// What [`Self::fits`] gave at the end of the last burst, and the most by which the gain has moved inside any.
    last_fits: [f32; 3],
    widest_range: f32,
}

impl Gain {
    pub fn new(options: &LevelOptions, foresight: Foresight) -> Self {
        Self {
            options: options.clone(),
            foresight,
            mode: Mode::new(options, foresight, None),
            is_silent: false,
            last_fits: [1.0; 3],
            widest_range: 1.0,
        }
    }

    /// Changes `backoff_db` or `peak_dbfs`, whichever it started with.
    pub fn set_options(&mut self, options: &LevelOptions) -> Result<()> {
        if options.peak_dbfs.is_some() != self.options.peak_dbfs.is_some() {
            return Err(usage!(
                "`peak-dbfs` can change while the stream runs, but cannot be set or unset"
            ));
        }
        self.options = options.clone();
        Ok(())
    }

    /// The part of the gain that the options give.
    fn attenuation(&self) -> f32 {
        amplitude(self.options.peak_dbfs.unwrap_or(-self.options.backoff_db))
    }

    /// The part that the signal asks for: now, and the lowest and the highest that it has been.
    fn fits(&self) -> [f32; 3] {
        match &self.mode {
            Mode::Fixed(fit, _) => [*fit; 3],
            Mode::Following(follower) => follower
                .gains
                .filter(|_| !self.is_silent)
                .unwrap_or(self.last_fits),
        }
    }

    /// The gain on amplitudes, as far as it is known.
    pub fn amplitude_gain(&self) -> f32 {
        self.attenuation() * self.fits()[0]
    }

    pub fn readings(&self) -> LevelReadings {
        let [fit_db, lowest_db, highest_db] = self.fits().map(|fit| 2.0 * db(fit.into()));
        let range_db = (highest_db - lowest_db).max(2.0 * db(self.widest_range.into()));
        let mut notices = Vec::new();
        if let Mode::Fixed(_, Some(watch)) = &self.mode {
            let excess_db = db(watch.peak_power()) + fit_db;
            notices.extend((excess_db > MISS_DB).then(|| {
                notice!("peak-passed", "the true peak went {excess_db:.2} dB over the level asked for, since the latency leaves no time to look ahead")
                    .advise("allow more <latency>")
                    .figure("excess_db", excess_db)
                    .miss()
            }));
        }
        notices.extend((range_db > NOTABLE_DB).then(|| {
            notice!("gain-moved", "the stream's peak changed, so the gain has moved by up to {range_db:.1} dB to keep it under the limit")
                .advise("for a steady gain, give a fixed ceiling with <ceiling-dbfs>, or a file that is played once")
                .figure("range_db", range_db)
        }));
        notices.extend((self.options.fit && highest_db < 0.0).then(|| {
            notice!(
                "scaled-to-fit",
                "the samples were far over full scale, and were scaled by {fit_db:.2} dB to fit"
            )
            .figure("gain_db", fit_db)
        }));
        LevelReadings {
            gain_db: 2.0 * db(self.amplitude_gain().into()),
            target_peak_dbfs: self.options.peak_dbfs,
            notices,
        }
    }
}

impl Stage for Gain {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        let (attenuation, gain) = (self.attenuation(), self.amplitude_gain());
        match &mut self.mode {
            Mode::Following(follower) => follower.process(input, attenuation, output),
            Mode::Fixed(_, watch) => {
                watch.iter_mut().for_each(|watch| watch.push(input));
                output.extend(input.iter().map(|x| x * gain));
            }
        }
        Ok(())
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        let attenuation = self.attenuation();
        match &mut self.mode {
            Mode::Following(follower) => follower.flush(attenuation, output),
            Mode::Fixed(_, watch) => watch.iter_mut().for_each(|watch| watch.finish()),
        }
        Ok(())
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        match &mut self.mode {
            Mode::Fixed(_, watch) => watch.iter_mut().for_each(|watch| watch.end_burst()),
            Mode::Following(_) => {
                self.flush(output)?;
                self.last_fits = self.fits();
                self.widest_range = self.widest_range.max(self.last_fits[2] / self.last_fits[1]);
                self.mode = Mode::new(&self.options, self.foresight, None);
            }
        }
        self.is_silent = false;
        Ok(())
    }

    fn pass_silence(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        if !std::mem::replace(&mut self.is_silent, true) && self.latency() > 0 {
            self.mode = Mode::new(&self.options, self.foresight, Some(self.last_fits[0]));
        }
        self.process(input, output)
    }

    fn latency(&self) -> usize {
        match &self.mode {
            Mode::Following(follower) => follower.latency(),
            Mode::Fixed(..) => 0,
        }
    }

    fn process_into(&mut self, input: &[C32], output: &mut [C32]) -> Result<usize> {
        let Mode::Fixed(_, None) = self.mode else {
            return Ok(0);
        };
        let gain = self.amplitude_gain();
        output
            .iter_mut()
            .zip(input)
            .for_each(|(y, x)| *y = x * gain);
        Ok(input.len().min(output.len()))
    }
}
