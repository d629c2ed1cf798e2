//! Raises the rate by a whole factor, with no delay and no tail.

use super::rrc::Upsampler;
use super::{C32, append};

/// Samples that it reads on each side. With this window, images are 85 dB down for a signal in 90% of the rate.
pub const REACH: usize = 64;
const BETA: f64 = 9.0;

/// Input sample n becomes output sample n·factor.
pub struct Upsampling {
    pub factor: usize,
    filter: Upsampler,
    /// Output samples of the filter's delay that are still to be dropped.
    early: usize,
}

impl Upsampling {
    pub fn new(factor: usize) -> Self {
        Self {
            factor,
            filter: Upsampler::interpolating(factor, REACH, BETA),
            early: REACH * factor,
        }
    }

    pub fn latency(&self) -> usize {
        if self.factor == 1 { 0 } else { REACH }
    }

    pub fn push(&mut self, input: &[C32], output: &mut Vec<C32>) {
        if self.factor == 1 {
            return append(output, input);
        }
        let start = output.len();
        self.filter.process(input, output);
        let dropped = self.early.min(output.len() - start);
        output.drain(start..start + dropped);
        self.early -= dropped;
    }

    /// Gives what it holds. Silence then lies before the next sample.
    pub fn finish(&mut self, output: &mut Vec<C32>) {
        self.push(&[C32::ZERO; REACH][..self.latency()], output);
        self.filter.forget();
        self.early = REACH * self.factor;
    }

    pub fn run(mut self, input: &[C32]) -> Vec<C32> {
        let mut output = Vec::new();
        self.push(input, &mut output);
        self.finish(&mut output);
        output
    }
}
