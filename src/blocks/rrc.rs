//! The root-raised-cosine upsampler and its matched filter.

use super::prelude::*;
use crate::dsp::rrc::{Decimator, Rrc, Upsampler};

const PARAMS: &[Param] = &[
    Param::new("factor", Domain::Int(1, 256), "the ratio of the rates").default("4"),
    Param::new("roll-off", Domain::Float(0.0, 1.0), "excess bandwidth").default("0.12"),
    Param::new(
        "span",
        Domain::Int(2, 512),
        "filter length at the low rate; unset, 32 or as the roll-off needs",
    )
    .unit("samples"),
];

pub const UPSAMPLER: Kind = Kind {
    name: "rrc",
    summary: "Root-raised-cosine upsampler",
    params: PARAMS,
    ports: SAMPLES,
    add: RrcUpsampler::add,
};
pub const DECIMATOR: Kind = Kind {
    name: "rrc-matched",
    summary: "Undoes rrc",
    params: PARAMS,
    ports: SAMPLES,
    add: RrcDecimator::add,
};

/// The filter's shape. Leaves the context at the rate that follows.
fn shape(settings: &Settings, context: &mut Context, upwards: bool) -> Rrc {
    let mut shape = Rrc::new(settings.int("factor"), settings.float("roll-off"));
    shape.span = settings.maybe_int("span").unwrap_or(shape.span);
    let ratio = if upwards {
        shape.factor as f64
    } else {
        1.0 / shape.factor as f64
    };
    context.info.rate_hz = context.info.rate_hz.map(|rate| rate * ratio);
    context.symbol_samples = context.symbol_samples.map(|samples| {
        if upwards {
            samples * shape.factor
        } else {
            samples
        }
    });
    // Annotations count samples, so they no longer fit.
    context.info.sigmf = None;
    context.crowded &= !upwards || shape.factor == 1;
    context.record(
        if upwards {
            UPSAMPLER.name
        } else {
            DECIMATOR.name
        },
        settings,
    );
    shape
}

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
    RrcUpsampler: C32 => C32, UPSAMPLER, |settings, context| Result::Ok(Upsampler::new(shape(settings, context, true))),
    new(settings: &str) (UPSAMPLER.settings(&[], settings)?, Context::default())
}

impl Control for Upsampler {}

impl Stage<C32, C32> for Upsampler {
    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.process(input, out);
        Ok(())
    }

    fn finish(&mut self, _: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.flush(out);
        Ok(())
    }

    fn place(&self, index: u64) -> u64 {
        index * self.shape.factor as u64 + self.shape.delay()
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
    RrcDecimator: C32 => C32, DECIMATOR, |settings, context| Result::Ok(Decimator::new(shape(settings, context, false))),
    new(settings: &str) (DECIMATOR.settings(&[], settings)?, Context::default())
}

impl Control for Decimator {}

impl Stage<C32, C32> for Decimator {
    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.process(input, out);
        Ok(())
    }

    fn place(&self, index: u64) -> u64 {
        index.saturating_sub(self.shape.delay()) / self.shape.factor as u64
    }
}
