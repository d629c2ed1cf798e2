//! The public face of blind reduction: one call for a slice, and a stage for a stream.

use serde::Serialize;

use super::delay_line::LATENCY;
use super::options::{ReduceOptions, Target};
use super::stream::BlindStream;
use super::survey::{PREVIEW, Survey};
use crate::dsp::{C32, check_finite};
use crate::error::{About, Result};
use crate::measure::bands::span;
use crate::measure::{UNDERSAMPLED, UNDERSAMPLED_SHARE, check_signal};
use crate::reduce::Method;
use crate::stage::Stage;

/// What blind reduction has done.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct BlindReadings {
    /// The method, with its settings.
    pub method: String,
    /// The PAPR that it aims for.
    pub threshold_db: f64,
    /// The limit on the EVM, if there is one.
    pub max_evm_percent: Option<f64>,
    /// The EVM of the output against the input.
    pub evm_percent: f64,
    /// Whether that limit has kept it from the PAPR.
    pub evm_limited: bool,
    /// Whether samples now pass unchanged.
    pub bypass: bool,
    /// The lower and upper edge of each band that holds the error, in cycles a sample.
    pub bands: Vec<[f64; 2]>,
    /// The most samples that are held back once the signal is known.
    pub latency_samples: usize,
    /// The samples that are held back while a new signal is surveyed.
    pub preview_samples: usize,
    /// What the user should know, in words.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// The result of [`reduce`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Reduced {
    /// As many samples as went in, each in its place and at the same scale.
    pub samples: Vec<C32>,
    /// What it cost.
    pub readings: BlindReadings,
}

/// Lowers the peaks of any waveform, and gives the samples that `lowcrest reduce` gives for a file.
///
/// The error stays inside the spectrum that the signal occupies. The signal may be at any scale, and fill up to 90% of
/// its rate. One that is empty, is all zeros, or holds a NaN or an infinity is an error.
///
/// The [crate's documentation](crate) has an example.
pub fn reduce(samples: &[C32], options: &ReduceOptions) -> Result<Reduced> {
    check_signal(samples).about("the signal")?;
    let mut survey = Survey::default();
    survey.push(samples);
    let mut reducer = BlindReducer::with_survey(options, Some(survey))?;
    Ok(Reduced {
        samples: reducer.process_all(samples)?,
        readings: reducer.readings(),
    })
}

/// A [`Stage`] that lowers the peaks of any waveform as it comes, as `lowcrest reduce` does in a pipe.
///
/// It surveys the start of the signal, and then follows its level and spectrum. Runs of zeros stay zeros.
///
/// ```
/// use lowcrest::reduce::{BlindReducer, ReduceOptions};
/// use lowcrest::{Complex32, Stage};
///
/// let mut reducer = BlindReducer::new(&ReduceOptions::papr(7.0))?;
/// let mut output = Vec::new();
/// for chunk in vec![Complex32::ONE; 10_000].chunks(1000) {
///     reducer.process(chunk, &mut output)?;
/// }
/// reducer.flush(&mut output)?;
/// assert_eq!(output.len(), 10_000);
/// # Ok::<(), lowcrest::Error>(())
/// ```
pub struct BlindReducer {
    stream: BlindStream,
    /// The method in words, for the readings.
    pub(crate) method: String,
    taken: u64,
}

impl BlindReducer {
    /// Refuses options that are out of range.
    pub fn new(options: &ReduceOptions) -> Result<Self> {
        Self::with_survey(options, None)
    }

    /// `survey` is of the whole stream, if that could be read beforehand.
    pub(crate) fn with_survey(options: &ReduceOptions, survey: Option<Survey>) -> Result<Self> {
        Ok(Self {
            stream: BlindStream::new(Target::new(options)?, survey),
            method: Method::try_from(options)?.to_string(),
            taken: 0,
        })
    }

    /// Changes the options while the stream runs. Refused options change nothing.
    pub fn set_options(&mut self, options: &ReduceOptions) -> Result<()> {
        self.stream.set_target(Target::new(options)?);
        self.method = Method::try_from(options)?.to_string();
        Ok(())
    }

    /// While it is bypassed, samples pass unchanged, with the same latency.
    pub fn set_bypass(&mut self, bypass: bool) {
        self.stream.bypass = bypass;
    }

    fn preview_samples(&self) -> usize {
        if self.stream.is_surveyed() {
            0
        } else {
            PREVIEW
        }
    }

    /// What it has done so far.
    pub fn readings(&self) -> BlindReadings {
        let stream = &self.stream;
        let mut warnings = Vec::new();
        if !stream.bands().is_empty() && span(stream.bands()).width() > UNDERSAMPLED_SHARE {
            warnings.push(UNDERSAMPLED.into());
        }
        BlindReadings {
            method: self.method.clone(),
            threshold_db: stream.target().papr_db,
            max_evm_percent: stream.target().max_evm.map(|most| 100.0 * most),
            evm_percent: 100.0 * stream.evm(),
            evm_limited: stream.evm_limited,
            bypass: stream.bypass,
            bands: stream
                .bands()
                .iter()
                .map(|band| [band.low, band.high])
                .collect(),
            latency_samples: LATENCY,
            preview_samples: self.preview_samples(),
            warnings,
        }
    }
}

impl Stage for BlindReducer {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        check_finite(input, self.taken)?;
        self.taken += input.len() as u64;
        self.stream.process(input, output);
        Ok(())
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.stream.flush(output);
        Ok(())
    }

    fn latency(&self) -> usize {
        LATENCY + self.preview_samples()
    }
}
