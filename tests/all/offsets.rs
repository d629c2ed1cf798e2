//! EVM against a reference whose frequency or clock differs.

use std::f64::consts::{PI, TAU};

use lowcrest::{MeterOptions, measure_against};

use crate::support::*;
use crate::zoo::specimens::{centred, noise_in, tone};

/// The signal at the times `(n - delay) / (1 + ppm / 1e6)`, by a Blackman-windowed sinc.
fn resampled(signal: &[C32], ppm: f64, delay: f64) -> Vec<C32> {
    let at = |time: f64| -> C32 {
        let near = (time as i64 - 39..=time as i64 + 40)
            .filter_map(|n| Some((signal.get(usize::try_from(n).ok()?)?, n as f64 - time)));
        let window =
            |t: f64| 0.42 + 0.5 * (TAU * t / 82.0).cos() + 0.08 * (2.0 * TAU * t / 82.0).cos();
        near.map(|(x, t)| {
            x * if t == 0.0 {
                1.0
            } else {
                ((PI * t).sin() / (PI * t) * window(t)) as f32
            }
        })
        .sum()
    };
    (0..signal.len())
        .map(|n| at((n as f64 - delay) / (1.0 + ppm / 1e6)))
        .collect()
}

#[test]
fn offsets_of_frequency_and_clock_are_taken_out_and_reported() {
    for (len, width, frequency, ppm, delay) in [
        (1 << 16, 0.25, 6.5e-7, 0.0, 0.0),
        (1 << 16, 0.25, 0.0, 5.0, 0.0),
        (1 << 16, 0.8, -0.03, -40.0, 1000.3),
        (5000, 0.5, 0.002, 200.0, -7.0),
        (1 << 17, 0.05, 1e-3, 100.0, 50.5),
        (600_000, 0.25, -1e-4, 20.0, 3.0),
        (600_000, 0.25, 2e-8, 0.0, 0.0),
    ] {
        let mut dice = Dice(3);
        let reference = noise_in(&mut dice, len, &centred(width));
        let moved = if (ppm, delay) == (0.0, 0.0) {
            reference.clone()
        } else {
            resampled(&reference, ppm, delay)
        };
        let noisy = moved
            .iter()
            .zip(dice.noise(len))
            .map(|(x, noise)| x + noise * 0.01);
        let signal: Vec<C32> = noisy
            .enumerate()
            .map(|(n, x)| x * tone(frequency, n) * 3.0)
            .collect();
        let evm = measure_against(&signal, &reference, &MeterOptions::default())
            .unwrap()
            .evm
            .unwrap();
        let case = format!("{len} samples, {frequency}, {ppm} ppm: {evm:?}");
        assert!((0.93..1.05).contains(&evm.evm_percent), "{case}");
        assert!(
            (evm.frequency_offset - frequency).abs() < 1e-3 / len as f64,
            "{case}"
        );
        assert!(
            (evm.clock_offset_ppm - ppm).abs() < 5e3 / len as f64 / width
                && (evm.delay_samples - delay).abs() < 0.2,
            "{case}"
        );
    }
}

#[test]
fn no_offset_is_found_where_there_is_none() {
    for len in [100, 3000, 600_000] {
        let reference = noise_in(&mut Dice(3), len, &centred(0.25));
        let reduced = lowcrest::reduce(&reference, &lowcrest::ReduceOptions::papr(4.0))
            .unwrap()
            .samples;
        let measured = measure_against(&reduced, &reference, &MeterOptions::default())
            .unwrap()
            .evm
            .unwrap();
        assert_eq!(
            (measured.frequency_offset, measured.clock_offset_ppm),
            (0.0, 0.0)
        );
        // In a few samples, a fraction of a sample's delay may seem to fit better.
        assert!(
            len < 1000 || (measured.evm_percent - 100.0 * evm(&reference, &reduced)).abs() < 1e-3,
            "{len}"
        );
    }
}

#[test]
fn the_command_gives_the_offset_in_hz() {
    let (scratch, reference) = (Scratch::new(), band_noise(1 << 16, 0.25));
    let signal: Vec<C32> = reference
        .iter()
        .enumerate()
        .map(|(n, x)| x * tone(10.0 / 15.36e6, n))
        .collect();
    scratch.write_samples("in.cf32", &reference);
    scratch.write_samples("out.cf32", &signal);
    let report = scratch.json("measure out.cf32 --reference in.cf32 --rate 15.36M");
    assert!(
        number(&report["evm_percent"]) < 0.01
            && (number(&report["frequency_offset_hz"]) - 10.0).abs() < 0.01
    );
}

#[test]
fn a_reference_that_repeats_is_compared_whole() {
    let reference = noise_in(&mut Dice(3), 1000, &centred(0.4)).repeat(60);
    let evm = measure_against(
        &resampled(&reference, 300.0, 0.0),
        &reference,
        &MeterOptions::default(),
    )
    .unwrap()
    .evm
    .unwrap();
    assert!(
        evm.evm_percent < 0.1
            && evm.compared_samples > 59_000
            && (evm.clock_offset_ppm - 300.0).abs() < 0.1,
        "{evm:?}"
    );
}
