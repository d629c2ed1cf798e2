//! The step along a direction that minimises Σ(|x| - clip)₊², by two rounds of Newton's method.

use crate::dsp::envelope::{above_after, excess_slope, gather};
use crate::dsp::simd::{LANES, Pair};

/// Each round looks only at the samples that are over the clipping level.
pub struct LineSearch {
    x: Vec<Pair>,
    direction: Vec<Pair>,
    over: Vec<u32>,
}

impl LineSearch {
    pub fn new(len: usize) -> Self {
        let room = || Vec::with_capacity(len.div_ceil(LANES));
        Self {
            x: room(),
            direction: room(),
            over: Vec::with_capacity(len + 2 * LANES),
        }
    }

    /// `over` lists those of the first `len` samples of `x` that are over `clip`, and `high` holds them, gathered.
    pub fn step(
        &mut self,
        x: &[Pair],
        direction: &[Pair],
        len: usize,
        over: &[u32],
        high: &[Pair],
        clip: f32,
    ) -> f32 {
        let mut newton = |places: &[u32], high: &[Pair], step: f32| {
            gather(direction, places, &mut self.direction);
            let (first, second) = excess_slope(high, &self.direction, step, clip);
            if second > 0.0 {
                step - first / second
            } else {
                step
            }
        };
        let step = newton(over, high, 0.0);
        above_after(x, direction, step, len, clip * clip, &mut self.over);
        gather(x, &self.over, &mut self.x);
        newton(&self.over, &self.x, step)
    }
}
