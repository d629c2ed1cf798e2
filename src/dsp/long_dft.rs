//! The DFT of a whole signal, in little memory at any length.
//!
//! An FFT of a length with a large prime factor takes ten times the signal's memory. Such a length is done by
//! Bluestein's convolution, in blocks.

use std::f64::consts::PI;

use super::grid::Transform;
use super::{C32, C64, narrow};

/// A shorter signal takes little memory in any case.
const SHORTEST_IN_BLOCKS: usize = 1 << 18;
/// The chirp's recurrence starts afresh after this many steps, before its error can show.
const CHIRP_RUN: usize = 1024;

/// Multiplies `values[t]` by exp(`sign` iπn²/`len`), where n is `first` + t.
fn turn(values: &mut [C32], first: i64, len: usize, sign: f64) {
    let phasor =
        |count: i64| C64::cis(sign * PI * count.rem_euclid(2 * len as i64) as f64 / len as f64);
    let growth = phasor(2);
    for (n, run) in (first..)
        .step_by(CHIRP_RUN)
        .zip(values.chunks_mut(CHIRP_RUN))
    {
        let (mut chirp, mut step) = (phasor(n * n), phasor(2 * n + 1));
        for x in run {
            *x *= narrow(chirp);
            (chirp, step) = (chirp * step, step * growth);
        }
    }
}

/// Each block of the output is the sum of every block of the input, convolved with its own part of the chirp.
fn in_blocks(values: &mut [C32], sign: f64) {
    let len = values.len();
    let size = 1 << (2 * len / 5).ilog2();
    let block = size / 2;
    let mut fft = Transform::forward(size);
    let [mut input, mut chirp, mut sum] = [(); 3].map(|()| vec![C32::ZERO; size]);
    let mut output = Vec::with_capacity(len);
    turn(values, 0, len, sign);
    for first_bin in (0..len).step_by(block) {
        sum.fill(C32::ZERO);
        for (first, part) in (0..).step_by(block).zip(values.chunks(block)) {
            input[..part.len()].copy_from_slice(part);
            input[part.len()..].fill(C32::ZERO);
            chirp.fill(C32::from(1.0 / size as f32));
            turn(
                &mut chirp,
                first_bin as i64 - first - block as i64,
                len,
                -sign,
            );
            fft.in_place(&mut input);
            fft.in_place(&mut chirp);
            // The forward transform of the conjugate is the conjugate of the inverse.
            for (sum, (x, chirp)) in sum.iter_mut().zip(input.iter().zip(&chirp)) {
                *sum += (x * chirp).conj();
            }
        }
        fft.in_place(&mut sum);
        output.extend(sum[block..].iter().take(len - first_bin).map(C32::conj));
    }
    turn(&mut output, 0, len, sign);
    values.copy_from_slice(&output);
}

/// Whether what is left of `len` without its small factors would take more memory than the signal itself.
fn has_large_factor(len: usize) -> bool {
    let mut rest = len;
    for factor in [2, 3, 5, 7, 11] {
        while rest.is_multiple_of(factor) {
            rest /= factor;
        }
    }
    16 * rest > len
}

fn transform(values: &mut [C32], sign: f64, plan: fn(usize) -> Transform) {
    match values.len() {
        len @ SHORTEST_IN_BLOCKS.. if has_large_factor(len) => in_blocks(values, sign),
        len => plan(len).in_place(values),
    }
}

pub fn forward(values: &mut [C32]) {
    transform(values, -1.0, Transform::forward);
}

/// It does not divide by the length.
pub fn inverse(values: &mut [C32]) {
    transform(values, 1.0, Transform::inverse);
}

#[test]
fn the_transform_in_blocks_agrees_with_the_fft() {
    use super::envelope::energy;
    for len in [101, 1280, 20_011] {
        for (sign, mut fft) in [
            (-1.0, Transform::forward(len)),
            (1.0, Transform::inverse(len)),
        ] {
            let [mut ours, mut theirs] = [(); 2].map(|()| super::random::noise(1, len));
            in_blocks(&mut ours, sign);
            fft.in_place(&mut theirs);
            let error: Vec<C32> = ours.iter().zip(&theirs).map(|(a, b)| a - b).collect();
            assert!(energy(&error) < 1e-11 * energy(&theirs), "{len}");
        }
    }
}
