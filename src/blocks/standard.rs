//! The block that follows a broadcast standard's frames.

use super::prelude::*;
use crate::job::stages::standard::{NAME, PARAMS, build};
use crate::standards::{self, StandardOptions};

pub const STANDARD_REDUCER: Signature = Signature {
    name: NAME,
    summary: "Lowers the peaks of a DVB-T2 signal with its reserved tones",
    params: PARAMS,
    ports: SAMPLES,
    role: Role::Standard,
};

block! {
    /// Lowers the peaks of a DVB-T2 signal with its reserved tones, as [`standards::StandardReducer`] does.
    ///
    /// # Stream inputs
    /// `input`: samples at any scale, from any place in a frame, at the standard's rate or a whole multiple.
    ///
    /// # Stream outputs
    /// `output`: as many samples, each in its place, with their tags.
    ///
    /// # Settings
    /// `standard` (`dvb-t2`). `papr-db`, 5 to 30 dB (none), also cancels what the tones leave. With `bypass` it only
    /// follows the frames. The `set` message takes those two.
    ///
    /// # Readings
    /// The fields of [`standards::StandardReadings`].
    StandardReducer: C32 => C32, signature: STANDARD_REDUCER, plan: plan, numbers: papr_db;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(settings: &str) -> Result<Self> {
        Self::build(STANDARD_REDUCER.parse(settings)?, StreamFacts::default())
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &StandardOptions) -> Result<Self> {
        Self::build(
            options.write(STANDARD_REDUCER.defaults())?,
            StreamFacts::default(),
        )
    }
}

fn plan(
    settings: &Settings,
    stream: &mut StreamFacts,
    _: &RunOptions,
) -> Result<standards::StandardReducer> {
    applied(build(&StandardOptions::read(settings), stream)?, settings)
}
