//! The step along a direction that minimises Σ max(|x| - clip, 0)², by two rounds of Newton's
//! method.

use crate::dsp::envelope::{above_after, excess_slope, gather};
use crate::dsp::simd::{LANES, Pair};

/// Each round looks only at the samples that are over the clipping level.
pub struct LineSearch {
    /// The waveform and the direction at those samples only.
    x_over: Vec<Pair>,
    direction_over: Vec<Pair>,
    /// The indices of those samples in the second round.
    over: Vec<u32>,
}

impl LineSearch {
    pub fn new(len: usize) -> Self {
        let buffer = || Vec::with_capacity(len.div_ceil(LANES));
        Self {
            x_over: buffer(),
            direction_over: buffer(),
            over: Vec::with_capacity(len + 2 * LANES),
        }
    }

    /// Returns the step. `x` has `len` samples. `over` lists those whose amplitude exceeds `clip`,
    /// and `x_over` holds their values, as [`gather`] packs them.
    pub fn step(
        &mut self,
        x: &[Pair],
        direction: &[Pair],
        len: usize,
        over: &[u32],
        x_over: &[Pair],
        clip: f32,
    ) -> f32 {
        let mut newton = |indices: &[u32], x_over: &[Pair], step: f32| {
            gather(direction, indices, &mut self.direction_over);
            let (slope, curvature) = excess_slope(x_over, &self.direction_over, step, clip);
            if curvature > 0.0 {
                step - slope / curvature
            } else {
                step
            }
        };
        let step = newton(over, x_over, 0.0);
        above_after(x, direction, step, len, clip * clip, &mut self.over);
        gather(x, &self.over, &mut self.x_over);
        newton(&self.over, &self.x_over, step)
    }
}
