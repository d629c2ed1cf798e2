//! The amplifier as a stage.

use crate::notice::{Notice, notice, warnings};
use serde::Serialize;

use super::device::Device;
use super::file::FittedAmplifier;
use super::options::{AmplifierOptions, PARAMS, parse};
use super::transfer::Transfer;
use crate::dsp::C32;
use crate::error::{Error, Result, usage};
use crate::settings::Settings;
use crate::stage::Stage;
use crate::units::db;

/// Beyond this share of the samples, what a fitted model had to guess is worth a warning.
const NOTABLE_SHARE: f64 = 1e-3;

/// A [`Stage`] that does to samples what an amplifier would.
///
/// Give it four or more samples for each Nyquist interval, or its distortion will alias. A fitted one needs the
/// rate of its capture.
#[derive(Debug, Clone)]
pub struct Amplifier {
    pub(super) device: Device,
    transfer: Transfer,
    /// The fitted model, at the scale of its capture.
    fitted: Option<FittedAmplifier>,
    pub(crate) options: AmplifierOptions,
    stream_mean_power: Option<f64>,
}

/// The state of an [`Amplifier`].
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AmplifierReadings {
    /// The most output power.
    pub saturation_dbfs: f64,
    /// What the user should know, in words.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The same, with codes and figures.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<Notice>,
}

impl Amplifier {
    /// Refuses options that are out of range, and a `file` that cannot be read.
    pub fn new(options: &AmplifierOptions) -> Result<Self> {
        Self::for_stream(options, None)
    }

    /// The amplifier that [`fit`](super::fit()) has learnt.
    pub fn fitted(fitted: &FittedAmplifier) -> Self {
        let device = Device::Fitted(fitted.clone());
        Self {
            transfer: device.transfer(),
            device,
            fitted: Some(fitted.clone()),
            options: AmplifierOptions::default(),
            stream_mean_power: None,
        }
    }

    /// `stream_mean_power` stands in for a `mean_dbfs` that is unset.
    pub(crate) fn for_stream(
        options: &AmplifierOptions,
        stream_mean_power: Option<f64>,
    ) -> Result<Self> {
        options.write(Settings::new(PARAMS))?;
        let fitted = FittedAmplifier::named_in(options)?;
        let device = Device::of(options, fitted.as_ref(), stream_mean_power)?;
        let mut transfer = device.transfer();
        transfer.bypass = options.bypass;
        Ok(Self {
            device,
            transfer,
            fitted,
            options: options.clone(),
            stream_mean_power,
        })
    }

    /// Changes the options from the next sample on, all but `file`. Refused options change nothing.
    pub fn set_options(&mut self, options: &AmplifierOptions) -> Result<()> {
        options.write(Settings::new(PARAMS))?;
        if options.file != self.options.file {
            return Err(usage!("`file` cannot change while the stream runs"));
        }
        self.device = Device::of(options, self.fitted.as_ref(), self.stream_mean_power)?;
        self.transfer.continue_as(self.device.transfer());
        self.transfer.bypass = options.bypass;
        self.options = options.clone();
        Ok(())
    }

    pub(crate) fn device(&self) -> &Device {
        &self.device
    }

    /// Its present state.
    pub fn readings(&self) -> AmplifierReadings {
        let share = self.transfer.limited_share();
        let notices = Vec::from_iter((share > NOTABLE_SHARE).then(|| { notice!("beyond-capture",
                "{:.1}% of the samples are stronger than any in the amplifier's capture, and the model takes its output to stay level there",
                100.0 * share).figure("share_percent", 100.0 * share) }));
        AmplifierReadings {
            saturation_dbfs: db(self.device.saturation_power()),
            warnings: warnings(&notices),
            notices,
        }
    }
}

/// Reads what `--amplifier` takes: the path of an amplifier file, or `key=value,...`.
impl std::str::FromStr for Amplifier {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::new(&AmplifierOptions::read(&parse(text)?))
    }
}

impl Stage for Amplifier {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        self.transfer.push(input, output);
        Ok(())
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.transfer.finish(output);
        Ok(())
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.flush(output)
    }

    fn latency(&self) -> usize {
        self.transfer.latency()
    }

    fn process_into(&mut self, input: &[C32], output: &mut [C32]) -> Result<usize> {
        Ok(self.transfer.push_into(input, output))
    }
}
