//! The predistorter as a stage.

use crate::notice::{Notice, notice, warnings};
use serde::Serialize;

use super::device::Device;
use super::stage::Amplifier;
use super::transfer::Transfer;
use crate::dsp::envelope::peak_power;
use crate::dsp::upsample::Upsampling;
use crate::dsp::{C32, append, around_loop, check_finite};
use crate::error::Result;
use crate::settings::{Key, Settings, declare_options, key};
use crate::signal::loops::{LOOP, check_loop_length};
use crate::signal::spectrum::{Band, Welch};
use crate::stage::Stage;
use crate::units::db;

pub const UPSAMPLE: Key<usize> =
    key::int("upsample", 1, 16, "raise the rate by this factor first").default(1);

/// The signal's band is judged by this many samples, from the first that is not zero.
const SURVEYED_SAMPLES: usize = 1 << 18;
/// A shorter signal has no spectrum to judge by.
const FEWEST_SURVEYED: usize = 256;
/// Beyond this share of the samples, limiting is worth a warning. `drive` itself lets it shave a few in a hundred.
const NOTABLE_SHARE: f64 = 0.06;
/// More samples than the upsampler and any polynomial read on each side.
const LOOP_REACH: usize = 256;

declare_options! {
    /// How to predistort a stream.
    #[derive(PartialEq)]
    pub struct PredistortOptions {
        /// Raises the rate by this factor first, from 1 to 16. Predistortion needs three to five times the bandwidth.
        pub upsample: usize = UPSAMPLE,
        /// The input is one period of a signal that repeats. It is held until the stage is flushed.
        pub looped: bool = LOOP,
        /// The input's sample rate. With it, an amplifier that was fitted at another rate is refused.
        pub rate_hz: Option<f64>,
    }
}

/// The state of a [`Predistorter`].
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PredistorterReadings {
    /// The highest peak that it can make the amplifier put out.
    pub reach_dbfs: f64,
    /// The samples that were beyond that, or beyond full scale, and were limited.
    pub limited_samples: u64,
    /// The highest sample that it has put out, once there is one.
    pub sample_peak_dbfs: Option<f64>,
    /// Whether samples now pass unchanged.
    pub bypass: bool,
    /// What the user should know, in words.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The same, with codes and figures.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<Notice>,
}

/// A [`Stage`] that bends a signal so that an amplifier puts out the signal as it was.
///
/// It never drives a fitted amplifier past the amplitudes of its capture, nor a memoryless one more than 6 dB over
/// saturation. No output is over an amplitude of one, unless the amplifier's own scale is over 1.75.
pub struct Predistorter {
    device: Device,
    upsampling: Upsampling,
    transfer: Transfer,
    upsampled: Vec<C32>,
    /// For a loop, the samples so far.
    period: Option<Vec<C32>>,
    welch: Welch,
    surveyed: usize,
    taken: u64,
    peak_power: f32,
}

impl Predistorter {
    /// Refuses options that are out of range.
    pub fn new(amplifier: &Amplifier, options: &PredistortOptions) -> Result<Self> {
        options.write(Settings::new(PredistortOptions::KEYS))?;
        let device = &amplifier.device;
        device.check_rate(options.rate_hz.map(|rate| rate * options.upsample as f64))?;
        Ok(Self::applying(device.predistorter(), device, options))
    }

    /// One that applies `transfer` in place of the device's inverse.
    pub(crate) fn applying(
        transfer: Transfer,
        device: &Device,
        options: &PredistortOptions,
    ) -> Self {
        Self {
            device: device.clone(),
            upsampling: Upsampling::new(options.upsample),
            transfer,
            upsampled: Vec::new(),
            period: options.looped.then(Vec::new),
            welch: Welch::new(true),
            surveyed: 0,
            taken: 0,
            peak_power: 0.0,
        }
    }

    /// While it is bypassed, samples are only upsampled, with the same latency.
    pub fn set_bypass(&mut self, bypass: bool) {
        self.transfer.bypass = bypass;
    }

    /// Follows a change in the settings of the amplifier that it was made for.
    pub(crate) fn follow(&mut self, amplifier: &Amplifier) {
        self.device = amplifier.device.clone();
        self.transfer.continue_as(self.device.predistorter());
    }

    fn band_notice(&self) -> Option<Notice> {
        let spectrum = self
            .welch
            .spectrum()
            .filter(|_| self.surveyed >= FEWEST_SURVEYED)?;
        let factor = self.upsampling.factor;
        let occupied = spectrum.occupied();
        let band = Band::around(
            occupied.centre() / factor as f64,
            occupied.width() / factor as f64,
        );
        let error = self.device.check_band(band, factor).err()?;
        Some(notice!("rate-too-low", "predistortion will not hold: {error}").miss())
    }

    /// Its present state.
    pub fn readings(&self) -> PredistorterReadings {
        let reach_dbfs = 2.0 * db(self.transfer.reach().into());
        let share = self.transfer.limited_share();
        let limited = (share > NOTABLE_SHARE).then(|| {
            notice!("predistorter-clips", "the predistorter clipped {:.1}% of the samples, since it cannot make a peak over {reach_dbfs:.2} dBFS", 100.0 * share)
                .figure("share_percent", 100.0 * share)
                .figure("samples", self.transfer.limited_samples() as f64)
                .figure("reach_dbfs", reach_dbfs)
                .advise("lower the level with <peak-dbfs>, or let `lowcrest drive` choose it")
                .miss()
        });
        let notices: Vec<Notice> = self.band_notice().into_iter().chain(limited).collect();
        PredistorterReadings {
            reach_dbfs,
            limited_samples: self.transfer.limited_samples(),
            sample_peak_dbfs: (self.peak_power > 0.0).then(|| db(self.peak_power.into())),
            bypass: self.transfer.bypass,
            warnings: warnings(&notices),
            notices,
        }
    }

    fn survey(&mut self, input: &[C32]) {
        let silent = input
            .iter()
            .take_while(|x| self.surveyed == 0 && **x == C32::ZERO)
            .count();
        let count = (input.len() - silent).min(SURVEYED_SAMPLES - self.surveyed);
        self.welch.push(&input[silent..][..count]);
        self.surveyed += count;
    }

    fn push(&mut self, input: &[C32], output: &mut Vec<C32>) {
        if self.upsampling.factor == 1 {
            return self.transfer.push(input, output);
        }
        for part in input.chunks(1024) {
            self.upsampled.clear();
            self.upsampling.push(part, &mut self.upsampled);
            self.transfer.push(&self.upsampled, output);
        }
    }

    fn note_peak(&mut self, output: &[C32]) {
        self.peak_power = self.peak_power.max(peak_power(output));
    }

    fn finish(&mut self, output: &mut Vec<C32>) {
        self.upsampled.clear();
        self.upsampling.finish(&mut self.upsampled);
        self.transfer.push(&self.upsampled, output);
        self.transfer.finish(output);
    }
}

impl Stage for Predistorter {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        check_finite(input, self.taken)?;
        self.taken += input.len() as u64;
        self.survey(input);
        match &mut self.period {
            Some(period) => {
                check_loop_length((period.len() + input.len()) * self.upsampling.factor)?;
                append(period, input);
            }
            None => {
                let start = output.len();
                self.push(input, output);
                self.note_peak(&output[start..]);
            }
        }
        Ok(())
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        let start = output.len();
        match self.period.take() {
            None => self.finish(output),
            Some(period) => output.extend(around_loop(&period, LOOP_REACH, |input| {
                let mut output = Vec::new();
                self.push(input, &mut output);
                self.finish(&mut output);
                output
            })),
        }
        self.note_peak(&output[start..]);
        Ok(())
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        let is_loop = self.period.is_some();
        if self.period.as_ref().is_none_or(|period| !period.is_empty()) {
            self.flush(output)?;
        }
        self.period = is_loop.then(Vec::new);
        Ok(())
    }

    fn latency(&self) -> usize {
        let held = self.period.as_ref().map_or(0, Vec::len);
        held + self.upsampling.latency() + self.transfer.latency().div_ceil(self.upsampling.factor)
    }

    fn output_index(&self, input_index: u64) -> u64 {
        input_index * self.upsampling.factor as u64
    }
}
