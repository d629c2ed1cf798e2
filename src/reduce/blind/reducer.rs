//! The public face of blind reduction: one call for a slice, and a stage for a stream.

use serde::Serialize;

use super::calibration::Shortfall;
use super::looped::BlindLoop;
use super::options::{ReduceOptions, Target};
use super::plan::Plan;
use super::stream::BlindStream;
use super::survey::Survey;
use super::warnings::{Record, warnings, wrong_band};
use crate::dsp::{C32, check_finite};
use crate::error::{About, Result, usage};
use crate::interrupt::in_chunks;
use crate::measure::check_signal;
use crate::measure::peaks::true_peak_power;
use crate::reduce::Method;
use crate::stage::Stage;
use crate::units::{db, power};

/// What blind reduction has done.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct BlindReadings {
    /// The method, with its settings.
    pub method: String,
    /// The PAPR that it aims for, unless the ceiling is fixed.
    pub threshold_db: f64,
    /// The limit on the EVM, if there is one.
    pub max_evm_percent: Option<f64>,
    /// The EVM of the output against the input.
    pub evm_percent: f64,
    /// The EVM of the worst stretch of 4096 samples.
    pub evm_worst_percent: f64,
    /// For a block that follows another reducer, the EVM against the input of the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end_to_end: Option<EndToEnd>,
    /// Whether the ceiling was given, in place of a PAPR.
    pub ceiling_fixed: bool,
    /// The ceiling as it now stands, if there is one.
    pub ceiling_dbfs: Option<f64>,
    /// Whether the limit on the EVM has kept it from the PAPR.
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

/// The EVM across several reducers in a row.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct EndToEnd {
    /// Of the whole stream.
    pub evm_percent: f64,
    /// Of its worst stretch of 4096 samples.
    pub evm_worst_percent: f64,
}

/// The result of [`reduce`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Reduced {
    /// As many samples as went in, each in its place. Only `peak_dbfs` changes their scale.
    pub samples: Vec<C32>,
    /// The gain that `peak_dbfs` has applied, or zero.
    pub gain_db: f64,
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
    let mut survey = Survey::new(options.gate);
    if !options.looped {
        in_chunks(samples, |chunk| {
            survey.push(chunk);
            Ok(())
        })?;
    }
    let mut reducer = BlindReducer::with_foresight(options, Foresight::Survey(Box::new(survey)))?;
    let mut samples = reducer.process_all(samples)?;
    let gain_db = options.peak_dbfs.map_or(0.0, |peak_dbfs| {
        peak_dbfs - db(true_peak_power(&samples, options.looped))
    });
    if gain_db != 0.0 {
        let gain = power(gain_db).sqrt() as f32;
        samples.iter_mut().for_each(|x| *x *= gain);
    }
    Ok(Reduced {
        samples,
        gain_db,
        readings: reducer.readings(),
    })
}

/// What is known of a stream before it starts.
pub enum Foresight {
    None,
    /// It has been read through.
    Survey(Box<Survey>),
    /// It repeats after this many samples.
    Period(usize),
}

enum Engine {
    Stream(Box<BlindStream>),
    Loop(Box<BlindLoop>),
}

/// A [`Stage`] that lowers the peaks of any waveform as it comes, as `lowcrest reduce` does in a pipe.
///
/// It surveys the start of the signal, and then follows its level and spectrum. Runs of zeros stay zeros. With
/// `looped` it holds all samples until it is flushed.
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
    engine: Engine,
    target: Target,
    /// The method in words, for the readings.
    pub(crate) method: String,
    taken: u64,
}

fn stream_target(options: &ReduceOptions) -> Result<Target> {
    if options.peak_dbfs.is_some() {
        return Err(usage!(
            "a stream's peak is not known beforehand: `peak_dbfs` is for `reduce`, and a stream takes `ceiling_dbfs`"
        ));
    }
    Target::new(options)
}

impl BlindReducer {
    /// Refuses options that are out of range, and a latency that leaves no time for what they ask.
    pub fn new(options: &ReduceOptions) -> Result<Self> {
        stream_target(options)?;
        Self::with_foresight(options, Foresight::None)
    }

    pub(crate) fn with_foresight(options: &ReduceOptions, foresight: Foresight) -> Result<Self> {
        let target = Target::new(options)?;
        let engine = match foresight {
            Foresight::Period(len) if target.looped => {
                Engine::Loop(Box::new(BlindLoop::new(target, Some(len))?))
            }
            _ if target.looped => Engine::Loop(Box::new(BlindLoop::new(target, None)?)),
            Foresight::Survey(survey) => {
                Engine::Stream(Box::new(BlindStream::new(target, Some(*survey))?))
            }
            _ => Engine::Stream(Box::new(BlindStream::new(target, None)?)),
        };
        let method = Method::try_from(&ReduceOptions {
            peak_dbfs: None,
            ..options.clone()
        })?;
        Ok(Self {
            engine,
            target,
            method: method.to_string(),
            taken: 0,
        })
    }

    /// Changes the options while the stream runs, all but `latency`, `looped` and `gate`. Refused options change nothing.
    pub fn set_options(&mut self, options: &ReduceOptions) -> Result<()> {
        let target = stream_target(options)?;
        let fixed = |target: &Target| (target.latency, target.looped, target.gating);
        if fixed(&target) != fixed(&self.target) {
            return Err(usage!(
                "`latency`, `loop` and `gate` cannot change while the stream runs"
            ));
        }
        match &mut self.engine {
            _ if target == self.target => {}
            Engine::Stream(stream) => stream.set_target(target)?,
            Engine::Loop(period) => period.set_target(target)?,
        }
        self.target = target;
        self.method = Method::try_from(options)?.to_string();
        Ok(())
    }

    /// While it is bypassed, samples pass unchanged, with the same latency.
    pub fn set_bypass(&mut self, bypass: bool) {
        match &mut self.engine {
            Engine::Stream(stream) => stream.bypass = bypass,
            Engine::Loop(period) => period.bypass = bypass,
        }
    }

    /// The samples held back once the signal is known, and those held back while it is surveyed.
    fn latencies(&self) -> (usize, usize) {
        match &self.engine {
            Engine::Stream(stream) => (stream.latency(), stream.preview()),
            Engine::Loop(period) => (period.latency(), 0),
        }
    }

    /// What it has done so far.
    pub fn readings(&self) -> BlindReadings {
        let (plan, record, bypass): (Option<&Plan>, &Record, bool) = match &self.engine {
            Engine::Stream(stream) => (stream.plan(), &stream.record, stream.bypass),
            Engine::Loop(period) => (period.plan(), &period.record, period.bypass),
        };
        let target = &self.target;
        let has_ceiling = |plan: &&Plan| {
            plan.known
                .as_ref()
                .is_none_or(|known| known.ceilings.shortfall != Some(Shortfall::Unchanged))
        };
        let (latency_samples, preview_samples) = self.latencies();
        let mut warnings = plan.map_or(Vec::new(), |plan| warnings(plan, target, record));
        if let Engine::Stream(stream) = &self.engine {
            warnings.extend(stream.share_in_band().and_then(wrong_band));
        }
        BlindReadings {
            method: self.method.clone(),
            threshold_db: target.papr_db,
            max_evm_percent: target.max_evm.map(|most| 100.0 * most),
            evm_percent: 100.0 * record.evm.overall(),
            evm_worst_percent: 100.0 * record.evm.worst(),
            end_to_end: None,
            ceiling_fixed: target.ceiling_dbfs.is_some(),
            ceiling_dbfs: plan
                .filter(has_ceiling)
                .map(|plan| plan.ceiling_dbfs(target).0),
            evm_limited: record.evm_limited,
            bypass,
            bands: plan
                .iter()
                .flat_map(|plan| &plan.bands)
                .map(|band| [band.low, band.high])
                .collect(),
            latency_samples,
            preview_samples,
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
        match &mut self.engine {
            Engine::Stream(stream) => stream.process(input, output),
            Engine::Loop(period) => period.process(input, output),
        }
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        match &mut self.engine {
            Engine::Stream(stream) => stream.flush(output),
            Engine::Loop(period) => period.flush(output),
        }
    }

    fn latency(&self) -> usize {
        match self.latencies() {
            (latency, 0) => latency,
            _ => super::stream::PREVIEW_LATENCY,
        }
    }
}
