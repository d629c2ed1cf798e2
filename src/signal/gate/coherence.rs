//! How slowly a signal changes, which gives the gate its unit of time.

use crate::dsp::{C32, C64, widen};

/// Only blocks within 12 dB of the loudest count, so that the noise between bursts does not.
const LOUD_RATIO: f32 = 16.0;
/// After this many blocks, one in [`STRIDE`] is enough.
const FIRST_BLOCKS: u64 = 512;
const STRIDE: u64 = 61;

/// Sums for the autocorrelation at a lag of one sample.
#[derive(Clone, Default)]
pub struct Coherence {
    loudest: f32,
    blocks: u64,
    energy: f64,
    lagged: C64,
}

impl Coherence {
    /// `previous` is the sample before the block.
    #[inline(always)]
    pub fn add(&mut self, previous: C32, block: &[C32], dc: C32, power: f32) {
        if power > LOUD_RATIO * self.loudest {
            *self = Self::default();
        }
        self.loudest = self.loudest.max(power);
        if power * LOUD_RATIO > self.loudest {
            self.blocks += 1;
            if self.blocks <= FIRST_BLOCKS || self.blocks.is_multiple_of(STRIDE) {
                self.correlate(previous, block, dc);
            }
        }
    }

    fn correlate(&mut self, previous: C32, block: &[C32], dc: C32) {
        let mut earlier = widen(previous - dc);
        for &x in block {
            let later = widen(x - dc);
            self.energy += (earlier.norm_sqr() + later.norm_sqr()) / 2.0;
            self.lagged += later * earlier.conj();
            earlier = later;
        }
    }

    /// One over 2π times the RMS bandwidth, in samples. For a flat spectrum that is 0.55 Nyquist intervals.
    pub fn time(&self) -> f64 {
        let change = 2.0 * (self.energy - self.lagged.norm());
        if change > 0.0 {
            (self.energy / change).sqrt()
        } else {
            0.0
        }
    }
}
