//! The blind methods against the convex optimum, measured with plain FFTs.

use super::options::Target;
use super::stream::BlindStream;
use super::survey::Survey;
use crate::dsp::C32;
use crate::dsp::envelope::{energy, peak_power};
use crate::dsp::grid::Transform;
use crate::dsp::random::{noise, shaped_noise};
use crate::measure::evm::Sums;
use crate::measure::spectrum::{Band, Spectrum};
use crate::reduce::Method;
use crate::units::db;

type Shape = fn(f64) -> bool;

const SHAPES: [(&str, Shape); 4] = [
    ("80% of the rate", |f| f.abs() < 0.4),
    ("a quarter", |f| f.abs() < 0.125),
    ("off centre", |f| (0.1..0.4).contains(&f)),
    ("three carriers", |f| {
        [-0.3, -0.18, 0.25]
            .iter()
            .any(|centre| (f - centre).abs() < 0.05)
    }),
];

fn reduce(method: &str, input: &[C32], surveyed: bool) -> (Vec<C32>, BlindStream) {
    let survey = surveyed.then(|| {
        let mut survey = Survey::default();
        survey.push(input);

        survey
    });
    let mut blind = BlindStream::new(
        Target::new(
            &method
                .parse::<Method>()
                .unwrap()
                .blind_options(None)
                .unwrap(),
        )
        .unwrap(),
        survey,
    );
    let mut out = Vec::new();
    input
        .chunks(5000)
        .for_each(|chunk| blind.process(chunk, &mut out));
    blind.flush(&mut out);
    assert_eq!(out.len(), input.len());
    (out, blind)
}

fn spectrum(samples: &[C32]) -> Vec<C32> {
    let mut bins: Vec<C32> = samples.iter().map(|x| x / samples.len() as f32).collect();
    Transform::forward(bins.len()).in_place(&mut bins);
    bins
}

fn frequency(bin: usize, len: usize) -> f64 {
    (bin as f64 / len as f64 + 0.5) % 1.0 - 0.5
}

fn oversampled(samples: &[C32], factor: usize) -> Vec<C32> {
    let (mut bins, half) = (spectrum(samples), samples.len() / 2);
    bins.splice(half..half, vec![C32::ZERO; (factor - 1) * samples.len()]);
    Transform::inverse(bins.len()).in_place(&mut bins);
    bins
}

/// Noise that fades in and out, so that it can be taken as periodic.
fn signal(len: usize, shape: Shape) -> Vec<C32> {
    let fade = |n: usize| {
        (std::f32::consts::FRAC_PI_2 * (n.min(len - 1 - n) as f32 / 300.0).min(1.0))
            .sin()
            .powi(2)
    };
    shaped_noise(11, len, |f| f64::from(shape(f)))
        .iter()
        .enumerate()
        .map(|(n, x)| x * fade(n))
        .collect()
}

/// The EVM of the least in-band error that keeps four points a sample under `ceiling`, by ADMM. Four points
/// miss a little of each peak, which errs on the side of a lower optimum.
fn optimum(input: &[C32], shape: Shape, ceiling: f32) -> f64 {
    let x = oversampled(input, 4);
    let len = x.len();
    let rho = 8.0;
    let (mut y, mut dual, mut forward, mut inverse) = (
        x.clone(),
        vec![C32::ZERO; len],
        Transform::forward(len),
        Transform::inverse(len),
    );
    let gains: Vec<f32> = (0..len)
        .map(|bin| f32::from(shape(4.0 * frequency(bin, len))) * rho / (1.0 + rho) / len as f32)
        .collect();
    for _ in 0..150 {
        for ((y, dual), x) in y.iter_mut().zip(&mut dual).zip(&x) {
            let clipped = (*y + *dual) * (ceiling / (*y + *dual).norm_sqr().sqrt()).min(1.0);
            *dual += *y - clipped;
            *y = clipped - *dual - x;
        }
        forward.in_place(&mut y);
        y.iter_mut()
            .zip(&gains)
            .for_each(|(bin, gain)| *bin *= gain);
        inverse.in_place(&mut y);
        y.iter_mut().zip(&x).for_each(|(y, x)| *y += x);
    }
    assert!(
        peak_power(&y).sqrt() < ceiling * 1.003,
        "the reference solver has not converged"
    );
    Sums::of(&x, &y).evm()
}

#[test]
fn targets_are_met_near_the_least_evm_and_inside_the_band() {
    let mut misses = Vec::new();
    for ((name, shape), target_db) in SHAPES
        .into_iter()
        .flat_map(|shape| [6.0, 7.0, 8.0].map(|target| (shape, target)))
    {
        let input = signal(1 << 16, shape);
        for method in ["peak-cancel", "clip-filter"] {
            let (output, _) = reduce(&format!("{method}:papr-db={target_db}"), &input, true);
            let peak = peak_power(&oversampled(&output, 16));
            let papr_db = db(f64::from(peak) * output.len() as f64 / energy(&output));
            let error = spectrum(
                &output
                    .iter()
                    .zip(&input)
                    .map(|(y, x)| y - x)
                    .collect::<Vec<_>>(),
            );
            let outside: Vec<C32> = (0..error.len())
                .filter(|&bin| !shape(frequency(bin, error.len())))
                .map(|bin| error[bin])
                .collect();
            let outside_db = db(energy(&outside));
            let ratio = Sums::of(&input, &output).evm() / optimum(&input, shape, peak.sqrt());
            let line = format!(
                "{method}, {name}, {target_db} dB: PAPR {papr_db:.2} dB, {ratio:.3} of the least EVM, {outside_db:.1} dB outside"
            );
            println!("{line}");
            misses.extend(
                ((papr_db - target_db).abs() > 0.3 || ratio > 1.15 || outside_db > -55.0)
                    .then_some(line),
            );
        }
    }
    assert!(misses.is_empty(), "{misses:#?}");
}

#[test]
fn one_plain_pass_of_clipping_and_filtering_regrows_as_is_known() {
    let (output, _) = reduce(
        "clip-filter:scaling=none,iterations=1",
        &signal(1 << 14, SHAPES[0].1),
        true,
    );
    assert!((8.0..9.3).contains(&db(peak_power(&oversampled(&output, 8)).into())));
}

#[test]
fn a_pipe_is_followed_through_silence_a_leap_in_level_and_a_move_in_frequency() {
    let parts =
        [(SHAPES[1].1, 0.01), (SHAPES[1].1, 3.0), (SHAPES[2].1, 3.0)].map(|(shape, gain)| {
            signal(1 << 20, shape)
                .iter()
                .map(|x| x * gain)
                .collect::<Vec<_>>()
        });
    let faint: Vec<C32> = noise(1, 30_001).iter().map(|x| x * 1e-4).collect();
    let input = [
        &vec![C32::ZERO; 100_000],
        &faint,
        &parts[0],
        &vec![C32::ZERO; 5000],
        &parts[1],
        &parts[2][..],
    ]
    .concat();
    let (output, blind) = reduce("peak-cancel", &input, false);
    assert!(
        output[..125_000] == input[..125_000]
            && output[130_001 + (1 << 20)..][..5000] == [C32::ZERO; 5000]
    );
    // From their very first sample for the first two, and once the move has been noticed for the third.
    for (start, len) in [
        (130_001, 1 << 20),
        (135_001 + (1 << 20), 1 << 20),
        (input.len() - (1 << 18), 1 << 18),
    ] {
        let (before, after) = (&input[start..][..len], &output[start..][..len]);
        let points = oversampled(after, 4);
        assert!(
            (db(f64::from(peak_power(&points[400..])) * len as f64 / energy(after)) - 7.0).abs()
                < 0.3,
            "{start}"
        );
        assert!(
            before
                .chunks(1 << 15)
                .zip(after.chunks(1 << 15))
                .all(|(before, after)| Sums::of(before, after).evm() < 0.055),
            "{start}"
        );
    }
    assert!((blind.bands()[0].low - 0.1).abs() < 0.01 && blind.bands().len() == 1);
}

#[test]
fn a_band_that_a_pipe_has_left_soon_gets_no_error() {
    let around = |centre: f64, len| shaped_noise(3, len, |f| f64::from((f - centre).abs() < 0.1));
    // To another channel, and by half its width.
    for centre in [0.2, -0.05] {
        let input = [around(-0.15, 1 << 20), around(centre, 1 << 19)].concat();
        let output = reduce("peak-cancel", &input, false).0;
        let error: Vec<C32> = output
            .iter()
            .zip(&input)
            .skip((1 << 20) + 300_000)
            .map(|(y, x)| y - x)
            .collect();
        let outside = 1.0
            - Spectrum::of(&error, false)
                .unwrap()
                .share(Band::around(centre, 0.21));
        assert!(outside < 1e-4, "{centre}: {outside}");
    }
}

#[test]
fn the_evm_limit_wins_and_is_nearly_used_up() {
    for (len, surveyed) in [
        (30_000, true),
        (30_000, false),
        (100_000, false),
        (3_000_000, true),
        (3_000_000, false),
    ] {
        let input = signal(len, SHAPES[1].1);
        let (output, blind) = reduce("peak-cancel:papr-db=5,max-evm=2", &input, surveyed);
        let evm = Sums::of(&input, &output).evm();
        assert!(
            blind.evm_limited
                && (0.017..=0.02).contains(&evm)
                && (blind.evm() / evm - 1.0).abs() < 1e-3,
            "{len} {surveyed}: {evm}"
        );
    }
    assert!(
        !reduce(
            "peak-cancel:papr-db=8,max-evm=3",
            &signal(30_000, SHAPES[1].1),
            true
        )
        .1
        .evm_limited
    );
}

#[test]
fn a_signal_under_the_target_keeps_every_bit_at_any_length() {
    for (len, surveyed) in [1, 2, 100, 4096, 7000, 70_000]
        .into_iter()
        .flat_map(|len| [(len, true), (len, false)])
    {
        let input: Vec<C32> = (0..len)
            .map(|n| C32::new((n as f32 * 0.3).cos() + 0.5, -0.0))
            .collect();
        assert!(
            bytemuck::cast_slice::<C32, u32>(&reduce("peak-cancel", &input, surveyed).0)
                == bytemuck::cast_slice::<C32, u32>(&input),
            "{len}"
        );
    }
}
