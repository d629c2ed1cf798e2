//! Signals that repeat: their limit, and whether a signal's end runs on into its start.

use crate::dsp::C32;
use crate::dsp::grid::Transform;
use crate::dsp::interpolate::kaiser;
use crate::error::{Result, failed};
use crate::settings::{Key, key};

pub const LOOP: Key<bool> = key::flag(
    "loop",
    false,
    "the input is one period of a signal that repeats",
)
.fixed();
/// The most samples in a loop, which is held in memory.
pub const LONGEST_LOOP: usize = 1 << 25;

/// Refuses a loop of this many samples if it is over the limit.
pub fn check_loop_length(samples: usize) -> Result<()> {
    if samples > LONGEST_LOOP {
        return Err(failed!(
            "a loop is held in memory, and may have at most {LONGEST_LOOP} samples; reduce it as a stream"
        ));
    }
    Ok(())
}

/// Samples kept of each end.
const KEPT: usize = 128;

#[derive(Default)]
pub struct Ends {
    head: Vec<C32>,
    tail: Vec<C32>,
}

impl Ends {
    pub fn push(&mut self, samples: &[C32]) {
        self.head
            .extend(samples.iter().take(KEPT - self.head.len()));
        self.tail
            .extend_from_slice(&samples[samples.len().saturating_sub(KEPT)..]);
        self.tail.drain(..self.tail.len().saturating_sub(KEPT));
    }

    /// The floor of the spectrum across the join, with the head multiplied by `sign`. A step raises it.
    fn spectral_floor(&self, sign: f32) -> f32 {
        let joined = self
            .tail
            .iter()
            .copied()
            .chain(self.head.iter().map(|x| x * sign));
        let window = |n: usize| kaiser((n as f64 + 0.5) / KEPT as f64 - 1.0, 12.0) as f32;
        let mut bins: Vec<C32> = joined.enumerate().map(|(n, x)| x * window(n)).collect();
        Transform::forward(2 * KEPT).in_place(&mut bins);
        let mut powers: Vec<f32> = bins.iter().map(C32::norm_sqr).collect();
        powers.sort_by(f32::total_cmp);
        powers[2 * KEPT / 20]
    }

    /// Whether the join is 33 dB cleaner than a step of the signal's own size. Ends that fade out make no such step.
    pub fn join_smoothly(&self) -> bool {
        self.head.len() == KEPT && 2000.0 * self.spectral_floor(1.0) < self.spectral_floor(-1.0)
    }
}
