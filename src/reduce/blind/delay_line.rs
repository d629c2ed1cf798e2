//! The samples that a blind reducer holds back: as they came, and as they are being changed.

use std::ops::Range;

use super::pulse::LONGEST;
use crate::dsp::envelope::energy;
use crate::dsp::interpolate::REACH;
use crate::dsp::simd::{LANES, V, kernel};
use crate::dsp::{C32, append};

/// Samples limited at a time.
pub const BLOCK: usize = 4096;
/// Samples before a block that may still change: its peaks regrow within one pulse, and theirs reach one more.
pub const MARGIN: usize = 2 * LONGEST + REACH;
/// Samples after a block that must have come.
const AHEAD: usize = LONGEST + REACH;
/// The most samples that are held back, once a stream is under way.
pub const LATENCY: usize = MARGIN + BLOCK + AHEAD;
/// This many zeros in a row are silence, and stay zeros.
const SILENT_RUN: usize = 8;

/// Sums over some samples of the input x and the error e that was added to it.
pub struct ErrorSums {
    /// Σ|x|².
    pub input: f64,
    /// Σ|e|².
    pub error: f64,
    /// Σ Re(e·x*), which is a change of gain and not a distortion.
    pub correlated: f64,
}

/// The next block starts [`MARGIN`] samples in.
pub struct DelayLine {
    pub original: Vec<C32>,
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

impl DelayLine {
    pub fn new() -> Self {
        Self {
            original: vec![C32::ZERO; MARGIN],
            changed: vec![C32::ZERO; MARGIN],
            lead_in: MARGIN,
            lead_out: 0,
        }
    }

    /// The samples that it holds, margin included.
    pub fn held(&self) -> usize {
        self.original.len() - self.lead_out
    }

    /// The next block. It is short at the end of the stream.
    pub fn block(&self) -> Range<usize> {
        MARGIN..self.held().min(MARGIN + BLOCK)
    }

    pub fn push(&mut self, samples: &[C32]) {
        append(&mut self.original, samples);
        append(&mut self.changed, samples);
    }

    /// Adds the silence that the last pulses reach into.
    pub fn end(&mut self) {
        self.push(&vec![C32::ZERO; LATENCY]);
        self.lead_out += LATENCY;
    }

    /// Takes pulses back out of the runs of zeros among the first `count` samples.
    fn restore_silence(&mut self, count: usize) {
        let is_zero = |x: &&C32| **x == C32::ZERO;
        // Every run that is long enough covers a multiple of that length.
        for n in (0..count + SILENT_RUN).step_by(SILENT_RUN) {
            if self.original[n] != C32::ZERO {
                continue;
            }
            let before = self.original[..n]
                .iter()
                .rev()
                .take(SILENT_RUN)
                .take_while(is_zero)
                .count();
            let after = self.original[n..]
                .iter()
                .take(SILENT_RUN)
                .take_while(is_zero)
                .count();
            if before + after >= SILENT_RUN {
                let run = n - before..n + after;
                self.changed[run.clone()].copy_from_slice(&self.original[run]);
            }
        }
    }

    /// Moves the first `count` samples to `output`.
    pub fn release(&mut self, count: usize, output: &mut Vec<C32>) -> ErrorSums {
        self.restore_silence(count);
        let skipped = self.lead_in.min(count);
        self.lead_in -= skipped;
        let original = &self.original[skipped..count];
        let changed = &self.changed[skipped..count];
        let (error, correlated) = error_sums(original, changed);
        let sums = ErrorSums {
            input: energy(original),
            error: error.into(),
            correlated: correlated.into(),
        };
        // Samples that are equal may still differ in the sign of a zero.
        append(output, if error == 0.0 { original } else { changed });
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
