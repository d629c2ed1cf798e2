//! The output level.

use super::prelude::*;
use crate::job::stages::level::{build, checked_options};
use crate::level::gain::Gain;
use crate::level::options::{LevelOptions, PARAMS};

pub const LEVEL: Signature = Signature {
    name: "level",
    summary: "Sets the output level",
    params: PARAMS,
    ports: SAMPLES,
    role: Role::Plain,
};

block! {
    /// Attenuates. After a [`Modulator`](super::Modulator), it puts the unreduced mean power `backoff-db` under
    /// full scale.
    ///
    /// # Stream inputs
    /// `input`: samples.
    ///
    /// # Stream outputs
    /// `output`: as many samples, with their tags.
    ///
    /// # Settings
    /// `backoff-db`, ±120 dB (15, which no OFDM peak uses up), can change while it runs. With `fit` (false), a
    /// signal whose first 65536 samples peak over 1.75 is also scaled down to fit. `peak-dbfs` (none) puts the true peak
    /// at that level instead, and can change too. In a flowgraph file that reads a file, the peak is that of the whole
    /// stream. Otherwise it is a reducer's fixed ceiling, or the peak of the first 65536 samples, and the gain is turned
    /// down ahead of any higher peak.
    ///
    /// # Readings
    /// `gain_db`.
    Level: C32 => C32, signature: LEVEL, plan: plan, numbers: backoff_db, peak_dbfs;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(settings: &str) -> Result<Self> {
        Self::build(LEVEL.parse(settings)?, StreamFacts::default())
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &LevelOptions) -> Result<Self> {
        Self::build(options.write(LEVEL.defaults())?, StreamFacts::default())
    }
}

fn plan(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Gain> {
    build(&checked_options(settings)?, stream)
}
