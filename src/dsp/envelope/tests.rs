//! The plain versions of the envelope kernels, and their tests.

use super::*;
use crate::dsp::random::noise;
use crate::dsp::simd::planar;
use crate::dsp::simd::testing::{AWKWARD_LENGTHS, assert_close, from_planar, to_planar};
use crate::dsp::widen;

fn peak_power_plain(samples: &[C32]) -> f32 {
    samples.iter().map(C32::norm_sqr).fold(0.0, f32::max)
}

fn peak_plain(x: &[Pair]) -> f32 {
    peak_power_plain(&from_planar(x, x.len() * LANES))
}

fn energy_plain(samples: &[C32]) -> f64 {
    samples.iter().map(|&x| widen(x).norm_sqr()).sum()
}

fn split_plain(samples: &[C32], out: &mut [Pair]) {
    for n in 0..out.len() * LANES {
        put(out, n, samples[n % samples.len()]);
    }
}

fn advance_plain(x: &[C32], direction: &[C32], step: f32) -> Vec<C32> {
    x.iter().zip(direction).map(|(x, d)| x + d * step).collect()
}

fn above_after_plain(x: &[C32], direction: &[C32], step: f32, level: f32) -> Vec<u32> {
    let mut found = Vec::new();
    above_plain(&advance_plain(x, direction, step), level, &mut found);
    found
}

fn clipping_noise_plain(x: &[C32], clip: f32, scale: f32) -> Vec<C32> {
    x.iter()
        .map(|x| C32::from_polar((x.norm() - clip).max(0.0), x.arg()) * scale)
        .collect()
}

/// Central differences of the cost itself, in double precision.
fn excess_slope_plain(x: &[C32], direction: &[C32], step: f64, clip: f64) -> (f64, f64) {
    const H: f64 = 1e-5;
    let half_cost = |step: f64| -> f64 {
        let excess = |(&x, &d)| ((widen(x) + widen(d) * step).norm() - clip).max(0.0);
        x.iter()
            .zip(direction)
            .map(excess)
            .map(|excess| excess * excess / 2.0)
            .sum()
    };
    let [low, middle, high] = [step - H, step, step + H].map(half_cost);
    (
        (high - low) / (2.0 * H),
        (high - 2.0 * middle + low) / (H * H),
    )
}

#[test]
fn the_peak_is_found_at_the_start_in_the_middle_and_at_the_end() {
    for len in AWKWARD_LENGTHS {
        for index in [0, len / 2, len - 1] {
            let mut samples = noise(1, len);
            samples[index] = C32::new(3.0, -4.0);
            let x = to_planar(&samples);
            assert_eq!(peak_power(&samples), peak_power_plain(&samples));
            assert_eq!(peak(&x), peak_plain(&x));
        }
    }
}

#[test]
fn energy_matches_a_double_precision_sum() {
    for len in AWKWARD_LENGTHS {
        let samples = noise(2, len);
        assert!(
            (energy(&samples) / energy_plain(&samples) - 1.0).abs() < 1e-6,
            "{len}"
        );
    }
}

#[test]
fn split_repeats_the_signal_in_the_unused_lanes() {
    for len in AWKWARD_LENGTHS {
        let samples = noise(3, len);
        let mut fast = planar(len);
        let mut plain = planar(len);
        split(&samples, &mut fast);
        split_plain(&samples, &mut plain);
        assert_eq!(fast, plain);
    }
}

#[test]
fn scans_list_the_samples_over_the_level_and_ignore_the_unused_lanes() {
    for len in AWKWARD_LENGTHS {
        let samples = noise(4, len);
        let direction = noise(5, len);
        let mut x = planar(len);
        split_plain(&samples, &mut x);
        for level in [0.0, 1.5] {
            let mut fast = vec![9];
            let mut plain = Vec::new();
            let highest = above(&x, len, level, &mut fast);
            assert!((highest / above_plain(&samples, level, &mut plain) - 1.0).abs() < 1e-6);
            assert_eq!(fast, plain);
            above_after(&x, &to_planar(&direction), -0.7, len, level, &mut fast);
            assert_eq!(fast, above_after_plain(&samples, &direction, -0.7, level));
        }
    }
}

#[test]
fn clipping_noise_is_the_part_beyond_the_clipping_level() {
    for len in AWKWARD_LENGTHS {
        let samples = noise(6, len);
        let mut fast = vec![C32::ONE; 3];
        clipping_noise(&to_planar(&samples), len, 1.2, -2.0, &mut fast);
        assert_close(&fast, &clipping_noise_plain(&samples, 1.2, -2.0), 1e-5);
    }
}

#[test]
fn advance_adds_a_multiple_of_the_direction() {
    for len in AWKWARD_LENGTHS {
        let samples = noise(7, len);
        let direction = noise(8, len);
        let mut x = to_planar(&samples);
        advance(&mut x, &to_planar(&direction), 0.3);
        assert_close(
            &from_planar(&x, len),
            &advance_plain(&samples, &direction, 0.3),
            1e-6,
        );
    }
}

#[test]
fn the_slope_is_that_of_the_excess_power() {
    for len in AWKWARD_LENGTHS {
        let x = noise(1, len);
        let direction = noise(2, len);
        let fast = excess_slope(&to_planar(&x), &to_planar(&direction), 0.3, 0.9);
        let plain = excess_slope_plain(&x, &direction, 0.3, 0.9);
        for (fast, plain) in [(fast.0, plain.0), (fast.1, plain.1)] {
            assert!(
                (f64::from(fast) - plain).abs() < 1e-3 * (1.0 + plain.abs()),
                "{len}: {fast}, not {plain}"
            );
        }
    }
}
