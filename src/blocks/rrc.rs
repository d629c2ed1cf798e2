//! The root-raised-cosine upsampler and its matched filter.

use super::prelude::*;
use crate::rrc::{Decimator, PARAMS, RrcOptions, Upsampler};

pub const UPSAMPLER: Signature = Signature {
    name: "rrc",
    summary: "Root-raised-cosine upsampler",
    params: PARAMS,
    ports: SAMPLES,
    role: Role::Plain,
};
pub const DECIMATOR: Signature = Signature {
    name: "rrc-matched",
    summary: "Undoes rrc",
    params: PARAMS,
    ports: SAMPLES,
    role: Role::Plain,
};

block! {
    /// Raises the sample rate through a polyphase root-raised-cosine filter, keeping the mean power.
    ///
    /// # Stream inputs
    /// `input`: samples. A tag follows its sample to the peak of its pulse.
    ///
    /// # Stream outputs
    /// `output`: `factor` samples for each, late by half the span. The tail is flushed: `span * factor` more.
    ///
    /// # Settings
    /// `factor` 1 to 256 (4), `roll-off` 0 to 1 (0.12), and `span` 2 to 512 input samples (32, or more for a
    /// roll-off under 0.12).
    ///
    /// # Usage
    /// ```
    /// let rrc = lowcrest::blocks::RrcUpsampler::new("factor=4,roll-off=0.25")?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    RrcUpsampler: C32 => C32, signature: UPSAMPLER, plan: plan_upsampler;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(settings: &str) -> Result<Self> {
        Self::build(UPSAMPLER.parse(settings)?, StreamFacts::default())
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &RrcOptions) -> Result<Self> {
        Self::build(options.write(UPSAMPLER.defaults())?, StreamFacts::default())
    }
}

fn plan_upsampler(
    settings: &Settings,
    stream: &mut StreamFacts,
    _: &RunOptions,
) -> Result<Upsampler> {
    let options = RrcOptions::read(settings);
    stream.raise_rate(options.factor);
    stream.record_block(UPSAMPLER.name, settings);
    Upsampler::new(&options)
}

impl Control for Upsampler {
    fn effect(&self) -> Effect {
        Effect::Shapes
    }
}

block! {
    /// The matched filter of [`RrcUpsampler`], with the same settings.
    ///
    /// # Stream inputs
    /// `input`: the upsampler's output, from its first sample. A tag goes back to its sample.
    ///
    /// # Stream outputs
    /// `output`: the upsampler's input, with no delay and no tail.
    RrcDecimator: C32 => C32, signature: DECIMATOR, plan: plan_decimator;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(settings: &str) -> Result<Self> {
        Self::build(DECIMATOR.parse(settings)?, StreamFacts::default())
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &RrcOptions) -> Result<Self> {
        Self::build(options.write(DECIMATOR.defaults())?, StreamFacts::default())
    }
}

fn plan_decimator(
    settings: &Settings,
    stream: &mut StreamFacts,
    _: &RunOptions,
) -> Result<Decimator> {
    let options = RrcOptions::read(settings);
    stream.info.change_rate(1.0 / options.factor as f64);
    stream.record_block(DECIMATOR.name, settings);
    Decimator::new(&options)
}

impl Control for Decimator {}
