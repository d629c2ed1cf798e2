//! The products of a matrix with one row for each point in time, and one column for each tone.

use std::f32::consts::PI;

use crate::dsp::C32;
use crate::dsp::simd::{LANES, Lanes, Pair, V, Z, kernel};

/// The series of sin(x)/x and cos(x) in x², from the highest power. The cosine's is bent to fit at π/2.
const SINE: [f32; 5] = [1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0];
const COSINE: [f32; 5] = [1.0 / 41_400.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0];

kernel! {
    /// Adds `weight`·exp(2πj·f·t) to `row` for each frequency f. The time t is `phase` / 2³² of a symbol.
    pub fn add_phasors[s](frequencies: &'a [[u32; LANES]], phase: u32, weight: f32, row: &'a mut [Pair]) {
        let weight = V::splat(s, weight);
        for (frequencies, entry) in frequencies.iter().zip(row) {
            // The product wraps around at a whole turn. Half of the angle is within ±π/2, where short series will do.
            let mut half = Lanes::default();
            for (half, frequency) in half.0.iter_mut().zip(frequencies) {
                *half = frequency.wrapping_mul(phase) as i32 as f32 * (PI / 4_294_967_296.0);
            }
            let half = V::new(s, half);
            let square = half * half;
            let mut sin = square.of(SINE[0]);
            let mut cos = square.of(COSINE[0]);
            for i in 1..5 {
                sin = sin.mul_add(square, square.of(SINE[i]));
                cos = cos.mul_add(square, square.of(COSINE[i]));
            }
            let root = Z { re: cos, im: sin * half };
            *entry = (root * root).scale_add(weight, Z::new(s, entry)).pair();
        }
    }
}

kernel! {
    /// The matrix times `values`: the waveform of the tones at each point.
    pub fn waveform[s](rows: &'a [Pair], values: &'a [Pair], out: &'a mut [C32]) {
        for (row, out) in rows.chunks_exact(values.len()).zip(out) {
            // Four sums, so that no product waits for the one before.
            let [mut re_re, mut im_im, mut re_im, mut im_re] = [V::splat(s, 0.0); 4];
            for (entry, value) in row.iter().zip(values) {
                let entry = Z::new(s, entry);
                let value = Z::new(s, value);
                re_re = entry.re.mul_add(value.re, re_re);
                im_im = entry.im.mul_add(value.im, im_im);
                re_im = entry.re.mul_add(value.im, re_im);
                im_re = entry.im.mul_add(value.re, im_re);
            }
            *out = C32::new((re_re - im_im).sum(), (re_im + im_re).sum());
        }
    }
}

kernel! {
    /// Sets `out` to the sum of the conjugates of some rows, each times its weight.
    pub fn correlate[s](rows: &'a [Pair], weights: &'a [(usize, C32)], out: &'a mut [Pair]) {
        let width = out.len();
        out.fill(Pair::default());
        for &(row, weight) in weights {
            let weight = Z::splat(s, weight);
            for (entry, out) in rows[row * width..][..width].iter().zip(out.iter_mut()) {
                let entry = Z::new(s, entry);
                let sum = Z::new(s, out);
                *out = Z {
                    re: entry.re.mul_add(weight.re, entry.im.mul_add(weight.im, sum.re)),
                    im: entry.re.mul_add(weight.im, entry.im.neg_mul_add(weight.re, sum.im)),
                }
                .pair();
            }
        }
    }
}

kernel! {
    /// Moves `values` by `step` times `direction`, each no further than its limit, and leaves the move in `direction`.
    pub fn move_within[s](values: &'a mut [Pair], direction: &'a mut [Pair], step: f32, limits: &'a [Lanes]) {
        let step = V::splat(s, step);
        for ((value, direction), limit) in values.iter_mut().zip(direction).zip(limits) {
            let old = Z::new(s, value);
            let free = Z::new(s, direction).scale_add(step, old);
            let limit = V::new(s, *limit);
            let new = free.scale(limit / free.power().sqrt().max(limit).max(limit.of(1e-20)));
            *direction = (new - old).pair();
            *value = new.pair();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::envelope::split;
    use crate::dsp::random::noise;
    use crate::dsp::simd::testing::assert_close;
    use crate::dsp::simd::{at, planar};

    const TONES: usize = 32;

    fn packed(values: &[C32]) -> Vec<Pair> {
        let mut pairs = planar(values.len());
        split(values, &mut pairs);
        pairs
    }

    fn unpacked(pairs: &[Pair]) -> Vec<C32> {
        (0..pairs.len() * LANES).map(|n| at(pairs, n)).collect()
    }

    #[test]
    fn phasors_are_those_of_the_plain_functions() {
        let frequencies: Vec<i32> = (0..TONES as i32).map(|n| 871 * n - 13_000).collect();
        for phase in [0, 1 << 31, 123_456_789, 4_000_000_001] {
            let mut row = packed(&[C32::I; TONES]);
            add_phasors(bytemuck::cast_slice(&frequencies), phase, 0.5, &mut row);
            let turns = |f: &i32| (f64::from(*f) * f64::from(phase) / 2f64.powi(32)).fract() as f32;
            let plain: Vec<C32> = frequencies
                .iter()
                .map(|f| C32::I + 0.5 * C32::cis(2.0 * PI * turns(f)))
                .collect();
            assert_close(&unpacked(&row), &plain, 1e-4);
        }
    }

    #[test]
    fn the_products_are_the_plain_sums() {
        let matrix = noise(1, 5 * TONES);
        let values = noise(2, TONES);
        let mut out = [C32::ZERO; 5];
        waveform(&packed(&matrix), &packed(&values), &mut out);
        let plain: Vec<C32> = matrix
            .chunks(TONES)
            .map(|row| row.iter().zip(&values).map(|(a, b)| a * b).sum())
            .collect();
        assert_close(&out, &plain, 1e-4);

        let weights = [(1, values[0]), (4, values[1])];
        let mut out = packed(&values);
        correlate(&packed(&matrix), &weights, &mut out);
        let plain: Vec<C32> = (0..TONES)
            .map(|k| {
                weights
                    .iter()
                    .map(|(row, weight)| matrix[row * TONES + k].conj() * weight)
                    .sum()
            })
            .collect();
        assert_close(&unpacked(&out), &plain, 1e-4);
    }

    #[test]
    fn a_move_stops_at_the_limit_as_a_plain_clamp_does() {
        let (old, direction) = (noise(1, TONES), noise(2, TONES));
        let (mut values, mut moved) = (packed(&old), packed(&direction));
        move_within(&mut values, &mut moved, -0.5, &[Lanes([1.0; LANES]); 2]);
        let free = old
            .iter()
            .zip(&direction)
            .map(|(old, direction)| old - 0.5 * direction);
        let plain: Vec<C32> = free.map(|x| x / x.norm().max(1.0)).collect();
        assert_close(&unpacked(&values), &plain, 1e-5);
        assert_close(
            &unpacked(&moved),
            &plain
                .iter()
                .zip(&old)
                .map(|(new, old)| new - old)
                .collect::<Vec<_>>(),
            1e-5,
        );
    }
}
