//! The channel model.

use super::prelude::*;
use crate::dsp::channel::{self, ChannelOptions, PARAMS};

pub const CHANNEL: Signature = Signature {
    name: "channel",
    summary: "Adds echoes, delay, clock and carrier offset, and noise",
    params: PARAMS,
    ports: SAMPLES,
    role: Role::Plain,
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
    /// | `phase-noise` | The oscillator's linewidth | 0 to 1 carrier spacings | 0 |
    /// | `iq-gain-db`, `iq-phase-deg` | IQ imbalance | ±10 dB, ±45° | 0 |
    /// | `dc-db`, `tone-db` | The receiver's DC and a steady tone, over the mean power | -120 to 60 dB | None |
    /// | `tone-frequency` | Where that tone is | ±0.5 of the rate | 0.1 |
    /// | `bits` | The converter's, with full scale at 1 | 2 to 16 | Floats |
    ///
    /// All but `echoes`, `clock-ppm`, `delay` and `seed` can change while it runs.
    Channel: C32 => C32, signature: CHANNEL, plan: plan, numbers: snr_db;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(layout: &Layout, settings: &str) -> Result<Self> {
        Self::build(
            CHANNEL.parse(settings)?,
            StreamFacts::with_layout(layout, Port::Samples).at_unit_power(),
        )
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(layout: &Layout, options: &ChannelOptions) -> Result<Self> {
        Self::build(
            options.to_settings()?,
            StreamFacts::with_layout(layout, Port::Samples).at_unit_power(),
        )
    }
}

fn plan(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<channel::Channel> {
    let symbol_samples = stream.symbol_samples.take();
    let spacing = stream.layout.as_ref().map(|layout| {
        (layout.fft + layout.cp) as f64
            / (layout.fft * symbol_samples.unwrap_or(layout.symbol_samples())) as f64
    });
    let mean_power = stream.mean_power()?;
    stream.record_block(CHANNEL.name, settings);
    stream.has_unfollowed_error = true;
    stream.origin = None;
    stream.nominal_power = None;
    stream.info.form = None;
    let options = ChannelOptions::from_settings(settings)?;
    channel::Channel::new(&options, spacing, mean_power)
}

impl Control for channel::Channel {
    fn apply(&mut self, settings: &Settings) -> Result<()> {
        self.tune(&ChannelOptions::read(settings))
    }
}
