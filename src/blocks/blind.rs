//! The block that lowers the peaks of any waveform.

use super::prelude::*;
use super::reducer::{BYPASS, REDUCER, required_method};
use crate::reduce::blind::survey::Survey;
use crate::reduce::{self, Family, Method, ReduceOptions};

block! {
    /// Lowers the peaks of any waveform by `peak-cancel` or `clip-filter`, keeping the error inside the spectrum
    /// that the signal occupies. It finds and follows that spectrum and the level by itself.
    ///
    /// # Stream inputs
    /// `input`: samples at any scale, filling up to 90% of their rate.
    ///
    /// # Stream outputs
    /// `output`: as many samples, each in its place, with their tags. Up to 7200 are held back, and 65536 more
    /// while a new signal is surveyed. Runs of zeros stay zeros.
    ///
    /// # Settings
    /// The method takes `papr-db` 2 to 30 dB (7), `max-evm` 0.01 to 100% (none), `bandwidth` as a share of the rate
    /// (found) and `iterations`. The `set` message takes them too, and `method` and `bypass`.
    ///
    /// # Readings
    /// `method`, `threshold_db`, `evm_percent`, `evm_limited` (whether `max-evm` won), `bands` (in cycles a sample) and `latency_samples`.
    ///
    /// # Usage
    /// ```
    /// let reducer = lowcrest::blocks::BlindReducer::new(&"peak-cancel:papr-db=7,max-evm=4".parse()?)?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    BlindReducer: C32 => C32, signature: REDUCER, plan: plan
}

impl BlindReducer {
    /// Makes the block.
    pub fn new(method: &Method) -> Result<Self> {
        Self::with_buffers(method)
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &ReduceOptions) -> Result<Self> {
        Self::build(
            REDUCER.with_method(&options.try_into()?)?,
            StreamFacts::default().at_rate(options.rate_hz),
        )
    }
}

impl<I: CpuBufferReader<Item = C32>, O: CpuBufferWriter<Item = C32>> BlindReducer<I, O> {
    /// As [`Self::new`], for buffers other than FutureSDR's default ones.
    pub fn with_buffers(method: &Method) -> Result<Self> {
        Self::build(REDUCER.with_method(method)?, StreamFacts::default())
    }
}

struct Reducing {
    reducer: reduce::BlindReducer,
    rate_hz: Option<f64>,
}

/// Reads the stream's file through, if the stream is still that file's signal.
fn survey(stream: &StreamFacts) -> Result<Option<Survey>> {
    let Some(origin) = stream.origin.as_ref().filter(|origin| origin.only_scaled) else {
        return Ok(None);
    };
    let gain = origin.gain.sqrt() as f32;
    let mut survey = Survey::default();
    let mut scaled = Vec::new();
    origin.recording.survey(|chunk| {
        scaled.clear();
        scaled.extend(chunk.iter().map(|x| x * gain));
        survey.push(&scaled);
    })?;
    Ok(Some(survey))
}

fn plan(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Reducing> {
    let method = required_method(settings)?;
    let rate_hz = stream.info.rate_hz;
    let options = method.blind_options(rate_hz)?;
    // Refuse bad options before a long file is read.
    reduce::BlindReducer::new(&options)?;
    if stream
        .layout
        .as_ref()
        .is_some_and(|layout| layout.preamble > 0 && !layout.framed)
    {
        return Err(usage!(
            "{} knows nothing of symbols, and cannot spare a preamble",
            method.name()
        ));
    }
    let reducer = reduce::BlindReducer::with_survey(&options, survey(stream)?)?;
    stream.record(method.to_string());
    let mut block = Reducing { reducer, rate_hz };
    block.apply(settings)?;
    Ok(block)
}

impl Control for Reducing {
    fn apply(&mut self, settings: &Settings) -> Result<()> {
        let method = required_method(settings)?;
        let is_none = method.family() == Family::None;
        if !is_none {
            self.reducer
                .set_options(&method.blind_options(self.rate_hz)?)?;
        }
        self.reducer.set_bypass(is_none || settings.get(&BYPASS));
        self.reducer.method = method.to_string();
        Ok(())
    }

    fn readings(&self) -> Readings {
        Readings::Blind(self.reducer.readings())
    }

    fn distorts(&self) -> bool {
        true
    }
}

impl Hosted for Reducing {
    type Input = C32;
    type Output = C32;

    fn stage(&mut self) -> &mut dyn Stage<Input = C32, Output = C32> {
        &mut self.reducer
    }
}
