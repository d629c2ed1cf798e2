//! The block that lowers the peaks of any waveform.

use super::prelude::*;
use super::reducer::REDUCER;
use crate::job::configure::required_method;
use crate::job::stages::blind::{Reducing, build};
use crate::reduce::{self, Method, ReduceOptions};

block! {
    /// Lowers the peaks of any waveform by `peak-cancel` or `clip-filter`, keeping the error inside the spectrum
    /// that the signal occupies. It finds and follows that spectrum and the level by itself.
    ///
    /// # Stream inputs
    /// `input`: samples at any scale, filling up to 90% of their rate.
    ///
    /// # Stream outputs
    /// `output`: as many samples, each in its place, with their tags. Up to 6400 are held back, and 67584
    /// while a new signal is surveyed. Runs of zeros stay zeros.
    ///
    /// # Settings
    /// The method takes `papr-db` 2 to 30 dB (7), `max-evm` 0.01 to 100% (none), `bandwidth` as a share of the rate
    /// (found), `over` (`mean` or `loudest`), `ceiling-dbfs` (none) and `iterations`. The `set` message takes them
    /// too, and `method` and `bypass`. `latency`, `loop` and `gate` are fixed once it runs.
    ///
    /// # Readings
    /// `method`, `threshold_db`, `ceiling_dbfs`, `evm_percent`, `evm_worst_percent`, `evm_limited` (whether
    /// `max-evm` won), `bands` (in cycles a sample) and `latency_samples`.
    ///
    /// # Usage
    /// ```
    /// let reducer = lowcrest::blocks::BlindReducer::new(&"peak-cancel:papr-db=7,max-evm=4".parse()?)?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    BlindReducer: C32 => C32, signature: REDUCER, plan: plan, numbers: papr_db, max_evm, ceiling_dbfs;

    /// Makes the block.
    pub fn new(method: &Method) -> Result<Self> {
        Self::build(REDUCER.with_method(method)?, StreamFacts::default())
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &ReduceOptions) -> Result<Self> {
        reduce::BlindReducer::new(options)?;
        Self::build(
            REDUCER.with_method(&options.try_into()?)?,
            StreamFacts::default().at_rate(options.rate_hz),
        )
    }
}

fn plan(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Reducing> {
    applied(build(&required_method(settings)?, stream)?, settings)
}
