//! The last resort for a peak that pulses have left over the ceiling: the gain dips smoothly around it.
//!
//! That works on any peak, but widens the spectrum a little. It is for peaks at the edge of a burst, where half of a
//! pulse would fall in the silence, and for signals that lie outside the pulses' band.

use crate::dsp::C32;
use crate::dsp::interpolate::kaiser;

/// A peak is left alone if it is over the ceiling by under this share of it, 0.05 dB.
pub const TOLERANCE: f32 = 0.006;

pub struct GainWindow {
    shape: Vec<f32>,
    /// For each sample of a stretch, and for half a window on each side.
    gains: Vec<f32>,
}

impl GainWindow {
    pub fn new(half: usize) -> Self {
        let shape = (0..=2 * half).map(|n| kaiser(n as f64 / half as f64 - 1.0, 8.0) as f32);
        Self {
            shape: shape.collect(),
            gains: Vec::new(),
        }
    }

    /// Samples on each side of a dip's centre.
    pub fn half(&self) -> usize {
        self.shape.len() / 2
    }

    /// Starts on a stretch of `len` samples.
    pub fn start(&mut self, len: usize) {
        self.gains.clear();
        self.gains.resize(len + self.shape.len(), 1.0);
    }

    /// Brings the gain at sample `n` of the stretch down to `gain`, unless earlier dips have done so.
    pub fn dip(&mut self, n: usize, gain: f32) {
        let depth = 1.0 - gain / self.gains[n + self.half()];
        if depth > TOLERANCE / 2.0 {
            for (gain, shape) in self.gains[n..].iter_mut().zip(&self.shape) {
                *gain *= 1.0 - depth * shape;
            }
        }
    }

    /// `samples` start half a window before the stretch. Gives the energy of the change.
    pub fn apply(&self, samples: &mut [C32]) -> f64 {
        let mut change = 0.0;
        for (x, gain) in samples.iter_mut().zip(&self.gains) {
            change += x.norm_sqr() * (1.0 - gain).powi(2);
            *x *= gain;
        }
        change.into()
    }
}
