//! Tests of the estimator against its plain version and against the paper.

use super::*;
use crate::dsp::random::noise;
use crate::dsp::simd::at;
use crate::dsp::simd::testing::{assert_close, from_planar, root_of_unity, to_planar};

/// Shifts one period of a waveform down by this many carriers.
fn shift_to_dc_plain(samples: &[C32], carriers: usize) -> Vec<C32> {
    let shifted = |(n, x): (usize, &C32)| x * root_of_unity(carriers, n, samples.len()).conj();
    samples.iter().enumerate().map(shifted).collect()
}

#[test]
fn the_squares_are_shifted_twice_as_far_as_the_fixed_part() {
    for (fft, oversample) in [(5, 3), (16, 1), (17, 1), (50, 4)] {
        let len = fft * oversample;
        let dc = fft / 2;
        let samples = noise(1, len);
        let mut decider = Decider::new(Estimator::Polynomial, 1.0, fft, oversample, dc);
        decider.fixed = to_planar(&samples);
        decider.squares = to_planar(&samples);
        shift_to_dc(&mut decider);
        assert_close(
            &from_planar(&decider.fixed, len),
            &shift_to_dc_plain(&samples, dc),
            1e-5,
        );
        assert_close(
            &from_planar(&decider.squares, len),
            &shift_to_dc_plain(&samples, 2 * dc),
            1e-5,
        );
    }
}

/// Decides with both versions. Returns whether they agree, and the highest part over λ*.
fn decide_both(estimator: Estimator, fixed: &[C32], values: &[C32]) -> (bool, f64) {
    let mut fast: Vec<Choice> = values
        .iter()
        .enumerate()
        .map(|(carrier, &value)| Choice { carrier, value })
        .collect();
    let mut plain = fast.clone();
    let mut decider = Decider::new(estimator, 1.0, fixed.len(), 4, 5);
    decider.load(fixed, &fast);
    decider.decide(C32::ONE, None, &mut fast);
    let c: Vec<C32> = (0..4 * fixed.len())
        .map(|n| at(&decider.fixed, n))
        .collect();
    let lambda = decide_plain(estimator, 1.0, &c, &decider.tones, &mut plain);
    let highest = (0..c.len())
        .map(|n| at(&decider.waveform, n))
        .map(|x| x.re.abs().max(x.im.abs()))
        .fold(0.0, f32::max);
    (fast == plain, f64::from(highest) / lambda)
}

#[test]
fn the_fast_decisions_are_the_papers_and_keep_its_bound() {
    for estimator in [Estimator::Polynomial, Estimator::Chernoff] {
        for seed in 0..20 {
            let (agree, height) = decide_both(estimator, &noise(seed, 32), &noise(100 + seed, 24));
            assert!(agree && height < 1.0, "{estimator:?} {seed} {height}");
        }
        // Undecided, these carriers would all add up.
        assert!(decide_both(estimator, &[C32::ZERO; 256], &[C32::ONE; 256]).1 < 1.0);
    }
}

/// The unused lanes of the last vector repeat the first samples, which therefore count twice. So
/// at these lengths a close decision may differ from the paper's, but most must not.
#[test]
fn lengths_that_leave_unused_lanes_keep_the_bound_and_mostly_agree() {
    for estimator in [Estimator::Polynomial, Estimator::Chernoff] {
        for fft in [15, 19, 51] {
            let mut agreements = 0;
            for seed in 0..20 {
                let (agree, height) =
                    decide_both(estimator, &noise(seed, fft), &noise(100 + seed, 6));
                assert!(height < 1.0, "{estimator:?} {fft} {seed} {height}");
                agreements += usize::from(agree);
            }
            assert!(agreements > 10, "{estimator:?} {fft}: {agreements} of 20");
        }
    }
}

/// Solves (28) for M = 6 and c = 0.88 by trying every k₁ with its least feasible k₂.
#[test]
fn the_coefficients_solve_the_linear_program() {
    let xs = || (1..=600).map(|i| f64::from(i) / 100.0);
    let feasible = (80_000..100_000).filter_map(|i| {
        let k1 = f64::from(i) / 1e5;
        let k2 = xs()
            .map(|x| (x.cosh() - 1.0 - k1 * x * x) / x.powi(4))
            .fold(0.0, f64::max);
        let gap = xs()
            .map(|x| 1.0 + k1 * x * x + k2 * x.powi(4) - x.cosh())
            .fold(0.0, f64::max);
        (0.88 * k1 / 3.0 - k2 - 0.88 * 0.88 / 6.0 >= 0.0).then_some((gap, k1, k2))
    });
    let (_, k1, k2) = feasible.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    assert!(
        (k1 - f64::from(K1)).abs() < 2e-5 && (k2 - f64::from(K2)).abs() < 1e-5,
        "{k1} {k2}"
    );
    assert!(xs().all(|x| Estimator::Polynomial.g_plain(x) >= x.cosh()));
}
