//! Room for the search that flips many points at each step.

use crate::dsp::C32;
use crate::dsp::grid::Transform;

pub struct Batch {
    pub forward: Transform,
    pub gradient: Vec<C32>,
    /// The predicted change in cost, and the carrier.
    pub promising: Vec<(f32, usize)>,
}

impl Batch {
    pub fn new(fft: usize, len: usize) -> Self {
        Self {
            forward: Transform::forward(len),
            gradient: vec![C32::ZERO; len],
            promising: Vec::with_capacity(fft),
        }
    }
}
