//! The predistorter.

use super::prelude::*;
use crate::amplifier::{Amplifier, AmplifierOptions, PredistortOptions};
use crate::job::stages::predistort::{NAME, PARAMS, Paired, build};

pub const PREDISTORTER: Signature = Signature {
    name: NAME,
    summary: "Undoes an amplifier's distortion beforehand",
    params: PARAMS,
    ports: SAMPLES,
    role: Role::Plain,
};

block! {
    /// Bends a signal so that an amplifier puts out the signal as it was. See [`crate::amplifier::Predistorter`].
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
    Predistorter: C32 => C32, signature: PREDISTORTER, plan: plan, numbers: saturation_dbfs;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(settings: &str) -> Result<Self> {
        Self::build(PREDISTORTER.parse(settings)?, StreamFacts::default())
    }

    /// Makes the block from typed options. Refuses any that are out of range, and a `backoff_db`.
    pub fn with_options(amplifier: &AmplifierOptions, options: &PredistortOptions) -> Result<Self> {
        let settings = options.write(amplifier.write(PREDISTORTER.defaults())?)?;
        Self::build(settings, StreamFacts::default().at_rate(options.rate_hz))
    }
}

fn plan(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Paired> {
    let amplifier = Amplifier::new(&AmplifierOptions::read(settings))?;
    applied(
        build(&amplifier, &PredistortOptions::read(settings), stream)?,
        settings,
    )
}
