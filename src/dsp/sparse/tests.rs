//! The plain versions of the table's kernels, and their tests.

use super::*;
use crate::dsp::random::{Random, noise};
use crate::dsp::simd::testing::{assert_close, from_planar, root_of_unity};

/// Carriers to choose from, samples, and tones.
const SIZES: [(usize, usize, usize); 7] = [
    (8, 16, 3),
    (16, 64, 5),
    (32, 128, 17),
    (50, 200, 9),
    (512, 2048, 25),
    (2048, 4096, 600),
    (2048, 8192, 40),
];

fn fill_table_plain(carriers: &[usize], len: usize) -> Vec<Vec<C32>> {
    let row = |n| {
        carriers
            .iter()
            .map(|&k| root_of_unity(k, n, len).conj())
            .collect()
    };
    (0..FINE_ROWS)
        .chain((0..len).step_by(FINE_ROWS))
        .map(row)
        .collect()
}

fn correlate_plain(carriers: &[usize], len: usize, indices: &[u32], values: &[C32]) -> Vec<C32> {
    let bin = |&k: &usize| {
        indices
            .iter()
            .zip(values)
            .map(|(&n, x)| x * root_of_unity(k, n as usize, len).conj())
            .sum()
    };
    carriers.iter().map(bin).collect()
}

fn evaluate_plain(carriers: &[usize], len: usize, amplitudes: &[C32], indices: &[u32]) -> Vec<C32> {
    let sample = |&n: &u32| {
        carriers
            .iter()
            .zip(amplitudes)
            .map(|(&k, x)| x * root_of_unity(k, n as usize, len))
            .sum()
    };
    indices.iter().map(sample).collect()
}

fn random_tones(fft: usize, len: usize, count: usize) -> SparseTones {
    let mut pool: Vec<usize> = (0..fft).collect();
    let mut tones = SparseTones::new(fft, len);
    tones.choose(Random::new(2).choose(&mut pool, count));
    tones
}

#[test]
fn the_table_and_its_kernels_match_the_dft_sums() {
    for (fft, len, count) in SIZES {
        let count = count.min(MAX_TABLE_TONES - 1);
        let mut tones = random_tones(fft, len, count);
        let rows: Vec<C32> = tones
            .table
            .chunks(count.div_ceil(LANES))
            .flat_map(|row| from_planar(row, count))
            .collect();
        assert_close(
            &rows,
            &fill_table_plain(tones.carriers(), len).concat(),
            2e-5,
        );

        // Some of these share a coarse row, and the last goes back to an earlier one.
        let indices = [0, 1, 2, len / 3, len / 2, len - 2, len - 1, 3].map(|n| n as u32);
        let samples = noise(3, indices.len());
        let mut bins = vec![C32::ZERO; count];
        correlate(&tones.table, &indices, &samples, &mut bins);
        assert_close(
            &bins,
            &correlate_plain(tones.carriers(), len, &indices, &samples),
            1e-4,
        );

        let amplitudes = noise(1, count);
        let mut fast = planar(indices.len());
        tones.evaluate(&amplitudes, &indices, &mut fast);
        let plain = evaluate_plain(tones.carriers(), len, &amplitudes, &indices);
        assert_close(
            &from_planar(&fast, indices.len()),
            &plain,
            3e-5 * (count as f32).sqrt(),
        );
    }
}

#[test]
fn both_directions_match_the_dft_sums_whichever_method_is_chosen() {
    for (fft, len, count) in SIZES {
        let mut tones = random_tones(fft, len, count);
        let amplitudes = noise(1, count);
        let mut waveform = planar(len);
        // An earlier call must leave no trace.
        tones.synthesize(&noise(9, count), &mut waveform);
        tones.synthesize(&amplitudes, &mut waveform);
        let all: Vec<u32> = (0..len as u32).collect();
        let plain = evaluate_plain(tones.carriers(), len, &amplitudes, &all);
        assert_close(&from_planar(&waveform, len), &plain, 2e-4);

        for step in [len / 7, 3] {
            let indices: Vec<u32> = (1..len as u32).step_by(step).collect();
            let samples = noise(3, indices.len());
            let mut bins = vec![C32::ZERO; count];
            tones.analyse(&indices, &samples, &mut bins);
            let plain = correlate_plain(tones.carriers(), len, &indices, &samples);
            assert_close(&bins, &plain, 1e-4 * (indices.len() as f32).sqrt());
        }
    }
}
