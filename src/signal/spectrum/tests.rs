//! The plain version of the periodogram, and the tests of the spectrum.

use super::*;
use crate::dsp::random::noise;
use crate::dsp::simd::testing::root_of_unity;
use crate::dsp::{C64, widen};

/// What [`add_periodogram`] adds to one bin, by the DFT sum.
fn add_periodogram_plain(samples: &[C32], weight_by_energy: bool, weight: f64, bin: usize) -> f64 {
    let mut sum = C64::ZERO;
    let mut energy = 0.0;
    for (n, (x, window)) in samples.iter().zip(window(samples.len())).enumerate() {
        let windowed = widen(x * window);
        sum += windowed * widen(root_of_unity(bin, n, BINS)).conj();
        energy += windowed.norm_sqr();
    }
    let weight = if weight_by_energy {
        weight * energy
    } else {
        weight
    };
    weight * sum.norm_sqr()
}

#[test]
fn periodograms_of_full_and_short_segments_match_the_dft_sum() {
    for len in [1, 17, 1031, BINS] {
        for weight_by_energy in [false, true] {
            let samples = noise(1, len);
            let mut welch = Welch {
                window: window(len),
                pending: samples.clone(),
                sums: vec![1.0; BINS],
                ..Welch::new(weight_by_energy)
            };
            add_periodogram(&mut welch, 3.0);
            for bin in [0, 1, 777, BINS / 2, BINS - 1] {
                let plain = add_periodogram_plain(&samples, weight_by_energy, 3.0, bin);
                assert!(
                    ((welch.sums[bin] - 1.0) / plain - 1.0).abs() < 1e-4,
                    "{len}: bin {bin}"
                );
            }
        }
    }
}

#[test]
fn a_band_of_noise_with_a_weak_neighbour_has_its_width_and_aclr_found() {
    let shape = |f: f64| {
        if (0.05..0.25).contains(&f) {
            1.0
        } else if (0.27..0.37).contains(&f) {
            0.01
        } else {
            0.0
        }
    };
    let spectrum =
        Spectrum::of(&crate::dsp::random::shaped_noise(1, 1 << 18, shape), false).unwrap();
    let occupied = spectrum.occupied();
    assert!((occupied.width() - 0.198).abs() < 1e-3 && (occupied.centre() - 0.15).abs() < 1e-3);
    let (aclr_db, shown) = spectrum.aclr_db(spectrum.band_of_width(0.22)).unwrap();
    assert!((aclr_db - 43.01).abs() < 0.15 && shown > 0.999, "{aclr_db}");
}

#[test]
fn a_stride_keeps_the_balance_between_early_and_late() {
    let mut welch = Welch {
        stride: 8,
        ..Welch::new(false)
    };
    for (frequency, thousands) in [(0.125, 1024), (-0.25, 3072)] {
        let tone: Vec<C32> = (0..1024)
            .map(|n| C32::cis(std::f32::consts::TAU * frequency * n as f32))
            .collect();
        (0..thousands).for_each(|_| welch.push(&tone));
    }
    assert!((welch.spectrum().unwrap().share(Band::around(0.125, 0.01)) - 0.25).abs() < 0.03);
}
