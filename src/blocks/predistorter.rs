//! The predistorter.

use super::prelude::*;
use crate::amplifier::options::{AM_PM, BYPASS, FILE, MODEL, SATURATION, SMOOTHNESS};
use crate::amplifier::predistorter::UPSAMPLE;
use crate::amplifier::{self, Amplifier, AmplifierOptions, PredistortOptions};
use crate::signal::LOOP;

pub const PREDISTORTER: Signature = Signature {
    name: "predistort",
    summary: "Undoes an amplifier's distortion beforehand",
    params: &[
        FILE.param,
        MODEL.param,
        SMOOTHNESS.param,
        SATURATION.param,
        AM_PM.param,
        UPSAMPLE.param,
        LOOP.param,
        BYPASS.param,
    ],
    ports: SAMPLES,
    role: Role::Plain,
};

block! {
    /// Bends a signal so that an amplifier puts out the signal as it was. See [`amplifier::Predistorter`].
    ///
    /// # Stream inputs
    /// `input`: what the amplifier is to put out, taking its gain as one.
    ///
    /// # Stream outputs
    /// `output`: `upsample` samples for each, with their tags.
    ///
    /// # Settings
    /// `file`, `model`, `smoothness`, `saturation-dbfs` and `am-pm-deg` are those of the
    /// [`Amplifier`](super::Amplifier). `upsample` (1) raises the rate first, and `loop` (false) takes the input as one
    /// period. `bypass` (false) and the curve can change while it runs.
    ///
    /// # Readings
    /// `reach_dbfs`, `limited_samples`, `sample_peak_dbfs` and `bypass`.
    ///
    /// # Usage
    /// ```
    /// let predistorter = lowcrest::blocks::Predistorter::new("smoothness=2,saturation-dbfs=-6")?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    Predistorter: C32 => C32, signature: PREDISTORTER, plan: plan
}

impl Predistorter {
    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(settings: &str) -> Result<Self> {
        Self::with_buffers(settings)
    }

    /// Makes the block from typed options. Refuses any that are out of range, and a `backoff_db`.
    pub fn with_options(amplifier: &AmplifierOptions, options: &PredistortOptions) -> Result<Self> {
        let settings = options.write(amplifier.write(PREDISTORTER.defaults())?)?;
        Self::build(settings, StreamFacts::default().at_rate(options.rate_hz))
    }
}

impl<I: CpuBufferReader<Item = C32>, O: CpuBufferWriter<Item = C32>> Predistorter<I, O> {
    /// As [`Self::new`], for buffers other than FutureSDR's default ones.
    pub fn with_buffers(settings: &str) -> Result<Self> {
        Self::build(PREDISTORTER.parse(settings)?, StreamFacts::default())
    }
}

/// The stage, and the amplifier that it follows.
struct Paired {
    stage: amplifier::Predistorter,
    amplifier: Amplifier,
}

fn plan(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Paired> {
    if stream.info.real_format.is_some() {
        return Err(usage!("predistortion needs IQ samples, and these are real"));
    }
    let mut options = PredistortOptions::read(settings);
    options.looped |= stream.looped && stream.is_one_period();
    options.rate_hz = stream.info.rate_hz;
    let amplifier = Amplifier::new(&AmplifierOptions::read(settings))?;
    let mut stage = amplifier::Predistorter::new(&amplifier, &options)?;
    stage.set_bypass(settings.get(&BYPASS));
    if options.upsample > 1 {
        stream.raise_rate(options.upsample);
    }
    stream.latency += stage.latency();
    // Its correction needs all of the rate.
    stream.occupancy = None;
    stream.record_block(PREDISTORTER.name, settings);
    Ok(Paired { stage, amplifier })
}

impl Control for Paired {
    fn effect(&self) -> Effect {
        Effect::Predistorts
    }

    fn apply(&mut self, settings: &Settings) -> Result<()> {
        self.amplifier
            .set_options(&AmplifierOptions::read(settings))?;
        self.stage.follow(&self.amplifier);
        self.stage.set_bypass(settings.get(&BYPASS));
        Ok(())
    }

    fn readings(&self) -> Readings {
        Readings::Predistorter(self.stage.readings())
    }
}

impl Hosted for Paired {
    type Input = C32;
    type Output = C32;

    fn stage(&mut self) -> &mut dyn Stage<Input = C32, Output = C32> {
        &mut self.stage
    }
}
