//! The power amplifier model.

use super::prelude::*;
use crate::amplifier::options::PARAMS;
use crate::amplifier::{self, AmplifierOptions};

pub const AMPLIFIER: Signature = Signature {
    name: "amplifier",
    summary: "Power amplifier model",
    params: PARAMS,
    ports: SAMPLES,
    role: Role::Plain,
};

block! {
    /// A power amplifier. It is memoryless with a small-signal gain of one (Rapp's solid-state model, Saleh's, or a
    /// soft limiter, each with optional AM/PM), or is one that `lowcrest fit` has learnt.
    ///
    /// # Stream inputs
    /// `input`: samples, at four or more for each Nyquist interval if the distortion is not to alias.
    ///
    /// # Stream outputs
    /// `output`: as many samples, with their tags.
    ///
    /// # Settings
    /// | Key | Meaning | Range | Default |
    /// |---|---|---|---|
    /// | `model` | The amplitude curve | `rapp`, `saleh`, `soft-limiter` | `rapp` |
    /// | `smoothness` | Rapp's p | 0.3 to 100 | 3 |
    /// | `saturation-dbfs` | The most output power | ±200 dBFS | 0 |
    /// | `backoff-db` | Instead: saturation above `mean-dbfs` | -20 to 60 dB | |
    /// | `mean-dbfs` | The mean input power | ±200 dBFS | 0, a [`Modulator`](super::Modulator)'s |
    /// | `am-pm-deg` | Turn of phase for an input at saturation | ±90° | 0 |
    /// | `bypass` | Pass samples unchanged | | `false` |
    /// | `file` | An amplifier file, in place of the curve | | |
    ///
    /// All but `mean-dbfs` and `file` can change while it runs.
    ///
    /// # Usage
    /// ```
    /// let amplifier = lowcrest::blocks::Amplifier::new("smoothness=3,backoff-db=6")?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    Amplifier: C32 => C32, signature: AMPLIFIER, plan: plan, numbers: backoff_db, saturation_dbfs;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(settings: &str) -> Result<Self> {
        Self::build(
            AMPLIFIER.parse(settings)?,
            StreamFacts::default().at_unit_power(),
        )
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &AmplifierOptions) -> Result<Self> {
        Self::build(
            options.write(AMPLIFIER.defaults())?,
            StreamFacts::default().at_unit_power(),
        )
    }
}

fn plan(
    settings: &Settings,
    stream: &mut StreamFacts,
    _: &RunOptions,
) -> Result<amplifier::Amplifier> {
    let options = AmplifierOptions::read(settings);
    // Only a back-off is worth reading a whole file for.
    let mean_power = if options.backoff_db.is_some() {
        stream.mean_power()?
    } else {
        stream.nominal_power
    };
    stream.record_block(AMPLIFIER.name, settings);
    let amplifier = amplifier::Amplifier::for_stream(&options, mean_power)?;
    amplifier.device().check_rate(stream.info.rate_hz)?;
    stream.latency += amplifier.latency();
    Ok(amplifier)
}

impl Control for amplifier::Amplifier {
    fn apply(&mut self, settings: &Settings) -> Result<()> {
        self.set_options(&AmplifierOptions::read(settings))
    }

    fn readings(&self) -> Readings {
        Readings::Amplifier(self.readings())
    }

    fn effect(&self) -> Effect {
        Effect::Distorts
    }
}
