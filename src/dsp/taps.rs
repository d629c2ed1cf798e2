//! One output of a real FIR filter on complex samples.

use bytemuck::cast_slice;

use super::C32;
use super::simd::{LANES, V, kernel};

/// Real taps, each stored twice to match interleaved samples.
#[derive(Clone)]
pub struct Taps(Vec<f32>);

impl Taps {
    pub fn new(taps: &[f32]) -> Self {
        Self(taps.iter().flat_map(|&tap| [tap; 2]).collect())
    }

    /// The sum of the first samples, weighted by the taps.
    pub fn apply(&self, samples: &[C32]) -> C32 {
        dot_product(&self.0, &cast_slice(samples)[..self.0.len()])
    }
}

kernel! {
    fn dot_product[s](taps: &'a [f32], samples: &'a [f32]) -> C32 {
        let (taps, last_taps) = taps.as_chunks::<LANES>();
        let (samples, last_samples) = samples.as_chunks::<LANES>();
        // The sums take turns, so that each multiply-add need not wait for the last.
        let [mut sum, mut second, mut third] = [V::splat(s, 0.0); 3];
        for (taps, samples) in taps.iter().zip(samples) {
            [sum, second, third] = [second, third, V::load(s, taps).mul_add(V::load(s, samples), sum)];
        }
        let sum = sum + second + third;
        let rest = cast_slice::<f32, C32>(last_samples).iter().zip(last_taps.iter().step_by(2)).map(|(x, tap)| x * tap);
        cast_slice::<f32, C32>(&sum.lanes.0).iter().copied().chain(rest).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;

    #[test]
    fn taps_are_applied_as_a_plain_sum_applies_them() {
        for len in [1, 7, 8, 9, 129] {
            let taps: Vec<f32> = noise(1, len).iter().map(|x| x.re).collect();
            let samples = noise(2, len + 3);
            assert!(
                (Taps::new(&taps).apply(&samples) - dot_product_plain(&taps, &samples)).norm()
                    < 1e-4
            );
        }
    }

    fn dot_product_plain(taps: &[f32], samples: &[C32]) -> C32 {
        taps.iter().zip(samples).map(|(tap, x)| x * tap).sum()
    }
}
