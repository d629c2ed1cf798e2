//! The samples that a blind reducer holds back: as they came, and as they are being changed.

use std::ops::Range;

use super::geometry::Geometry;
use crate::dsp::envelope::energy;
use crate::dsp::simd::{LANES, V, kernel};
use crate::dsp::{C32, append};
use crate::measure::evm::Sums;

/// The next block starts the geometry's margin in.
pub struct DelayLine {
    pub geometry: Geometry,
    pub original: Vec<C32>,
    /// It is longer by the geometry's reach, which holds the pulses for samples that have not come.
    pub changed: Vec<C32>,
    /// Zeros at the front that are not part of the stream.
    lead_in: usize,
    /// Zeros at the back that are not part of it either, once it has ended.
    lead_out: usize,
}

kernel! {
    /// The error's energy, and its real product with the original.
    fn error_sums[s](original: &'a [C32], changed: &'a [C32]) -> (f32, f32) {
        let (original, changed) = (bytemuck::cast_slice::<C32, f32>(original).as_chunks::<LANES>(), bytemuck::cast_slice::<C32, f32>(changed).as_chunks::<LANES>());
        let [mut error, mut along] = [V::splat(s, 0.0); 2];
        for (x, y) in original.0.iter().zip(changed.0) {
            let (x, e) = (V::load(s, x), V::load(s, y) - V::load(s, x));
            error = e.mul_add(e, error);
            along = e.mul_add(x, along);
        }
        original.1.iter().zip(changed.1).fold((error.sum(), along.sum()), |sums, (x, y)| (sums.0 + (y - x) * (y - x), sums.1 + (y - x) * x))
    }
}

/// The sums that give the EVM of `changed`. They come from the error, which keeps their precision.
pub fn sums_of(original: &[C32], changed: &[C32]) -> Sums {
    let (error, along) = error_sums(original, changed);
    let reference = energy(original);
    let cross = reference + f64::from(along);
    Sums {
        count: original.len() as u64,
        reference,
        signal: cross + f64::from(along) + f64::from(error),
        cross: cross.into(),
    }
}

impl DelayLine {
    pub fn new(geometry: Geometry) -> Self {
        Self {
            geometry,
            original: vec![C32::ZERO; geometry.margin()],
            changed: vec![C32::ZERO; geometry.margin() + geometry.reach],
            lead_in: geometry.margin(),
            lead_out: 0,
        }
    }

    /// The samples that it holds, margin included.
    pub fn held(&self) -> usize {
        self.original.len() - self.lead_out
    }

    pub fn block(&self) -> Range<usize> {
        self.geometry.margin()..self.geometry.margin() + self.geometry.block
    }

    /// The samples of the stream from the next block on, up to `count` of them.
    pub fn coming(&self, count: usize) -> &[C32] {
        let coming = self
            .original
            .get(self.geometry.margin()..self.held())
            .unwrap_or_default();
        &coming[..count.min(coming.len())]
    }

    pub fn push(&mut self, samples: &[C32]) {
        let reach = self.geometry.reach;
        let (early, late) = samples.split_at(samples.len().min(reach));
        for (y, x) in self.changed[self.original.len()..].iter_mut().zip(early) {
            *y += x;
        }
        append(&mut self.changed, late);
        append(&mut self.original, samples);
        self.changed.resize(self.original.len() + reach, C32::ZERO);
    }

    /// Adds enough silence for one more block, after the stream has ended.
    pub fn pad(&mut self) {
        let missing = self.geometry.latency().saturating_sub(self.original.len());
        self.push(&vec![C32::ZERO; missing]);
        self.lead_out += missing;
    }

    /// Moves a block's worth of the oldest samples to `output`.
    pub fn release(&mut self, output: &mut Vec<C32>) -> Sums {
        let count = self.geometry.block.min(self.held());
        let skipped = self.lead_in.min(count);
        self.lead_in -= skipped;
        let original = &self.original[skipped..count];
        let changed = &self.changed[skipped..count];
        // Samples that are equal may still differ in the sign of a zero.
        append(
            output,
            if original == changed {
                original
            } else {
                changed
            },
        );
        let sums = sums_of(original, changed);
        self.original.drain(..count);
        self.changed.drain(..count);
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;

    fn error_sums_plain(original: &[C32], changed: &[C32]) -> (f32, f32) {
        let pairs = || original.iter().zip(changed);
        (
            pairs().map(|(x, y)| (y - x).norm_sqr()).sum(),
            pairs().map(|(x, y)| ((y - x) * x.conj()).re).sum(),
        )
    }

    #[test]
    fn the_error_is_summed_as_plain_code_sums_it() {
        for len in [1, 8, 203] {
            let [x, y] = [1, 2].map(|seed| noise(seed, len));
            let fast = error_sums(&x, &y);
            let plain = error_sums_plain(&x, &y);
            assert!((fast.0 - plain.0).abs() < 1e-3 && (fast.1 - plain.1).abs() < 1e-3);
        }
    }
}
