//! The power amplifier model.

use super::prelude::*;
use crate::dsp::amplifier::{Model, PARAMS};
use crate::units::db;

pub const AMPLIFIER: Kind = Kind {
    name: "amplifier",
    summary: "Power amplifier model",
    params: PARAMS,
    ports: SAMPLES,
    add: Amplifier::add,
};

block! {
    /// A memoryless power amplifier with a small-signal gain of one: Rapp's solid-state model, Saleh's, or a
    /// soft limiter, each with optional AM/PM.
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
    ///
    /// All but `mean-dbfs` can change while it runs.
    ///
    /// # Usage
    /// ```
    /// let amplifier = lowcrest::blocks::Amplifier::new("smoothness=3,backoff-db=6")?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    Amplifier: C32 => C32, AMPLIFIER, Amplifying::plan,
    new(settings: &str) (AMPLIFIER.settings(&[], settings)?, Context { nominal_power: Some(1.0), ..Context::default() })
}

struct Amplifying {
    model: Model,
    mean_power: Option<f64>,
    bypass: bool,
}

impl Amplifying {
    fn plan(settings: &Settings, context: &mut Context) -> Result<Self> {
        let mean_power = if settings.is_given("backoff-db") {
            context.mean_power()?
        } else {
            context.nominal_power
        };
        context.record(AMPLIFIER.name, settings);
        Ok(Self {
            model: Model::new(settings, mean_power)?,
            mean_power,
            bypass: settings.flag("bypass"),
        })
    }
}

impl Control for Amplifying {
    fn retune(&mut self, settings: &Settings) -> Result<()> {
        (self.model, self.bypass) = (
            Model::new(settings, self.mean_power)?,
            settings.flag("bypass"),
        );
        Ok(())
    }

    fn readings(&self) -> Value {
        json!({ "saturation_dbfs": db(self.model.saturation_power.into()) })
    }
}

impl OneForOne<C32, C32> for Amplifying {
    fn fill(&mut self, input: &[C32], out: &mut [C32]) -> Result<()> {
        out.copy_from_slice(input);
        if !self.bypass {
            self.model.apply(out);
        }
        Ok(())
    }
}

impl Stage<C32, C32> for Amplifying {
    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.fill_more(input, out)
    }

    fn one_for_one(&mut self) -> Option<&mut dyn OneForOne<C32, C32>> {
        Some(self)
    }
}
