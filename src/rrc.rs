//! Root-raised-cosine filters: an upsampler and its matched filter.
//!
//! ```
//! use lowcrest::rrc::{Decimator, RrcOptions, Upsampler};
//! use lowcrest::{Complex32, Stage};
//!
//! let options = RrcOptions::default();
//! let wide = Upsampler::new(&options)?.process_all(&[Complex32::ONE, -Complex32::I])?;
//! let back = Decimator::new(&options)?.process_all(&wide)?;
//! assert!((back[1] + Complex32::I).norm() < 0.01);
//! # Ok::<(), lowcrest::Error>(())
//! ```

use crate::dsp::C32;
use crate::dsp::rrc::{self as filters, Rrc};
use crate::dsp::taps::Taps;
use crate::error::Result;
use crate::settings::{Key, Param, Settings, declare_options, key};
use crate::stage::Stage;

pub(crate) const FACTOR: Key<usize> =
    key::int("factor", 1, 256, "the ratio of the rates").default(4);
pub(crate) const ROLL_OFF: Key<f64> =
    key::float("roll-off", 0.0, 1.0, "excess bandwidth").default(0.12);
const SPAN: Key<Option<usize>> = key::int(
    "span",
    2,
    512,
    "filter length at the low rate; unset, 32 or as the roll-off needs",
)
.unit("samples");

pub(crate) const PARAMS: &[Param] = &[FACTOR.param, ROLL_OFF.param, SPAN.param];

declare_options! {
    /// The shape of a root-raised-cosine filter.
    #[derive(PartialEq)]
    pub struct RrcOptions {
        /// The ratio of the two rates, from 1 to 256. The default is 4.
        pub factor: usize = FACTOR,
        /// The excess bandwidth, from 0 to 1. The default is 0.12.
        pub roll_off: f64 = ROLL_OFF,
        /// The length in samples of the low rate, from 2 to 512. Unset, it is 32, or more for a roll-off under 0.12.
        pub span: Option<usize> = SPAN,
    }
}

impl RrcOptions {
    fn shape(&self) -> Result<Rrc> {
        self.write(Settings::new(PARAMS))?;
        let mut shape = Rrc::new(self.factor, self.roll_off);
        shape.span = self.span.unwrap_or(shape.span);
        Ok(shape)
    }
}

/// A [`Stage`] that raises the sample rate and keeps the mean power.
///
/// The output is late by half the span. The end of a stream or a burst gives the tail of `span * factor` samples.
pub struct Upsampler {
    filter: filters::Upsampler,
    /// The last burst has had its tail, and nothing has come since.
    is_drained: bool,
}

impl Upsampler {
    /// Refuses options that are out of range.
    pub fn new(options: &RrcOptions) -> Result<Self> {
        Ok(Self {
            filter: filters::Upsampler::new(options.shape()?),
            is_drained: false,
        })
    }
}

impl Stage for Upsampler {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        self.is_drained &= input.is_empty();
        self.filter.process(input, output);
        Ok(())
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        if !std::mem::replace(&mut self.is_drained, true) {
            self.filter.flush(output);
        }
        Ok(())
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.flush(output)
    }

    fn latency(&self) -> usize {
        self.filter.shape.span / 2
    }

    fn output_index(&self, input_index: u64) -> u64 {
        input_index * self.filter.shape.factor as u64 + self.filter.shape.delay()
    }
}

/// A [`Stage`] that undoes an [`Upsampler`] with the same options, its delay and tail included.
pub struct Decimator {
    shape: Rrc,
    taps: Taps,
    window: Vec<C32>,
}

impl Decimator {
    /// Refuses options that are out of range.
    pub fn new(options: &RrcOptions) -> Result<Self> {
        let shape = options.shape()?;
        let mut taps = shape.taps();
        taps.iter_mut().for_each(|tap| *tap /= shape.factor as f32);
        Ok(Self {
            shape,
            taps: Taps::new(&taps),
            window: Vec::new(),
        })
    }
}

impl Stage for Decimator {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        let Rrc { factor, span, .. } = self.shape;
        self.window.extend_from_slice(input);
        let count = self.window.len().div_ceil(factor).saturating_sub(span);
        output.extend((0..count).map(|n| self.taps.apply(&self.window[n * factor..])));
        self.window.drain(..count * factor);
        Ok(())
    }

    fn end_burst(&mut self, _: &mut Vec<C32>) -> Result<()> {
        self.window.clear();
        Ok(())
    }

    fn latency(&self) -> usize {
        self.shape.span * self.shape.factor
    }

    fn output_index(&self, input_index: u64) -> u64 {
        input_index.saturating_sub(self.shape.delay()) / self.shape.factor as u64
    }
}
