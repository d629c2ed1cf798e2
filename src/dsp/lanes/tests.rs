//! The plain versions of the transforms, and their tests.

use super::*;
use crate::dsp::grid::Transform;
use crate::dsp::random::{Random, noise};
use crate::dsp::simd::testing::{assert_close, from_planar, root_of_unity, to_planar};

/// Lengths with and without a radix-2 pass, of one cache block and of several.
const LENGTHS: [usize; 6] = [64, 128, 256, 2048, 4096, 8192];

/// An ordinary inverse FFT of the zero-padded carriers.
fn dense_plain(carriers: &[C32], len: usize) -> Vec<C32> {
    let mut bins = carriers.to_vec();
    bins.resize(len, C32::ZERO);
    Transform::inverse(len).in_place(&mut bins);
    bins
}

/// Radix-2 passes over the rows, starting from FFTs of `half` rows.
fn finish_fft_plain(samples: &mut [C32], mut half: usize) {
    while half * LANES < samples.len() {
        for group in samples.chunks_mut(2 * half * LANES) {
            let (low, high) = group.split_at_mut(half * LANES);
            for (i, (low, high)) in low.iter_mut().zip(high).enumerate() {
                let twiddled = *high * root_of_unity(1, i / LANES, 2 * half);
                *high = *low - twiddled;
                *low += twiddled;
            }
        }
        half *= 2;
    }
}

fn sparse_plain(tones: &[usize], amplitudes: &[C32], len: usize) -> Vec<C32> {
    let sample = |n| {
        tones
            .iter()
            .zip(amplitudes)
            .map(|(&k, x)| x * root_of_unity(k, n, len))
            .sum()
    };
    (0..len).map(sample).collect()
}

fn analyse_plain(indices: &[u32], values: &[C32], tones: &[usize], len: usize) -> Vec<C32> {
    let bin = |&k: &usize| {
        indices
            .iter()
            .zip(values)
            .map(|(&n, x)| x * root_of_unity(k, n as usize, len).conj())
            .sum()
    };
    tones.iter().map(bin).collect()
}

fn random_indices(seed: u64, len: usize, count: usize) -> Vec<usize> {
    let mut pool: Vec<usize> = (0..len).collect();
    Random::new(seed).choose(&mut pool, count).to_vec()
}

#[test]
fn dense_waveforms_match_the_ordinary_fft() {
    for len in LENGTHS.into_iter().chain([16384]) {
        for oversample in [4, 8] {
            let carriers = noise(1, len / oversample);
            let mut fast = planar(len);
            dense(&LaneTransform::new(len).unwrap(), &carriers, &mut fast);
            assert_close(&from_planar(&fast, len), &dense_plain(&carriers, len), 2e-4);
        }
    }
}

#[test]
fn radix_4_passes_match_radix_2_passes() {
    for len in LENGTHS {
        let mut plain = noise(2, len);
        let mut fast = to_planar(&plain);
        finish_fft(&LaneTransform::new(len).unwrap(), &mut fast);
        let is_power_of_four = len.ilog2().is_multiple_of(2);
        finish_fft_plain(&mut plain, if is_power_of_four { 1 } else { 2 });
        assert_close(&from_planar(&fast, len), &plain, 2e-4);
    }
}

#[test]
fn sparse_transforms_match_the_dft_sums() {
    for len in LENGTHS {
        let plan = LaneTransform::new(len).unwrap();
        let mut rows = to_planar(&noise(3, len));
        for count in [1, 17, 33] {
            let tones = random_indices(4, len, count);
            let values = noise(5, count);
            sparse(&plan, &tones, &values, &mut rows);
            assert_close(
                &from_planar(&rows, len),
                &sparse_plain(&tones, &values, len),
                1e-4,
            );

            let indices: Vec<u32> = random_indices(6, len, count)
                .iter()
                .map(|&n| n as u32)
                .collect();
            let mut bins = vec![C32::ZERO; count];
            analyse(&plan, &indices, &values, &mut rows, &tones, &mut bins);
            assert_close(&bins, &analyse_plain(&indices, &values, &tones, len), 1e-4);
        }
    }
}
