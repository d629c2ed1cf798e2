//! The channel model.

use super::prelude::*;
use crate::dsp::channel::{self, PARAMS};

pub const CHANNEL: Kind = Kind {
    name: "channel",
    summary: "Adds echoes, delay, clock and carrier offset, and noise",
    params: PARAMS,
    ports: SAMPLES,
    add: Channel::add,
};

block! {
    /// A radio channel, for testing a link with no radio.
    ///
    /// # Stream inputs
    /// `input`: samples, at the rate and the mean power of one that a [`Modulator`](super::Modulator) gives.
    ///
    /// # Stream outputs
    /// `output`: the samples as they are received, with the echoes' tail. A tag follows the direct path.
    ///
    /// # Settings
    /// | Key | Meaning | Range | Default |
    /// |---|---|---|---|
    /// | `snr-db` | Mean power over that of all the noise | -50 to 200 dB | No noise |
    /// | `echoes` | Further paths, as `3:-8,7:-15:90`: samples, dB and degrees | Up to 32 | None |
    /// | `carrier-offset` | The error in frequency | ±10⁴ carrier spacings | 0 |
    /// | `clock-ppm` | How much faster the receiver samples | ±10⁴ ppm | 0 |
    /// | `delay` | The wait before the signal | 0 to 10⁶ samples, whole or not | 0 |
    /// | `gain-db` | On signal and noise alike | ±120 dB | 0 |
    /// | `seed` | The noise's | Under 2³² | 1 |
    ///
    /// `snr-db`, `carrier-offset` and `gain-db` can change while it runs.
    Channel: C32 => C32, CHANNEL, Passing::plan,
    new(layout: &Layout, settings: &str) (CHANNEL.settings(&[], settings)?, Context { nominal_power: Some(1.0), ..Context::with_layout(layout, Port::Samples) })
}

struct Passing(channel::Channel, Option<f64>);

impl Passing {
    fn plan(settings: &Settings, context: &mut Context) -> Result<Self> {
        let symbol_samples = context.symbol_samples.take();
        let spacing = context.layout.as_ref().map(|layout| {
            (layout.fft + layout.cp) as f64
                / (layout.fft * symbol_samples.unwrap_or(layout.symbol_samples())) as f64
        });
        let mean_power = context.mean_power()?;
        context.record(CHANNEL.name, settings);
        (context.recording, context.nominal_power, context.info.sigmf) = (None, None, None);
        Ok(Self(
            channel::Channel::new(settings, spacing, mean_power)?,
            mean_power,
        ))
    }
}

impl Control for Passing {
    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.0.tune(settings, self.1)
    }
}

impl Stage<C32, C32> for Passing {
    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.0.process(input, out);
        Ok(())
    }

    fn finish(&mut self, _: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.0.flush(out);
        Ok(())
    }

    fn place(&self, index: u64) -> u64 {
        self.0.arrival(index)
    }
}
