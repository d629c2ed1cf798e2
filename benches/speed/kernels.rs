//! Each SIMD kernel beside its plain version.

use lowcrest::internal::interpolate::{Interpolator, REACH, quarters_plain};
use lowcrest::internal::random::noise;
use lowcrest::internal::rrc::{Rrc, Upsampler, upsample_plain};
use lowcrest::internal::{C32, envelope, simd};
use lowcrest::internal::{Choice, Decider, decide_plain};
use lowcrest::internal::{Curve, Model};
use lowcrest::reduce::Estimator;

use crate::harness::{Table, Target, median, round};

pub const RAPP: Model = Model {
    curve: Curve::Rapp(3.0),
    saturation_power: 4.0,
    am_pm_rad: 0.0,
};

/// Finds the samples over the amplitude `clip`, taking the power only of those that pass Wang's test (49).
fn screen(samples: &[C32], clip: f32, over: &mut Vec<u32>) {
    let passes =
        |re: f32, im: f32| re.max(im) >= clip * std::f32::consts::FRAC_1_SQRT_2 && re + im >= clip;
    over.clear();
    for (x, n) in samples.iter().zip(0..) {
        if passes(x.re.abs(), x.im.abs()) && x.norm_sqr() > clip * clip {
            over.push(n);
        }
    }
}

pub fn against_plain(table: &mut Table) {
    let samples = noise(1, 4096);
    let mut out = Vec::new();
    let mut row = |name: &str, floor: f64, times: [f64; 2]| {
        table.compare(name, "plain", times, Target::AtLeast(floor))
    };

    let mut choices: Vec<Choice> = samples[..48]
        .iter()
        .enumerate()
        .map(|(carrier, &value)| Choice { carrier, value })
        .collect();
    let mut decider = Decider::new(Estimator::Polynomial, 1.5, 64, 4, 32);
    decider.load(&samples[64..128], &choices);
    let times = median(|| {
        [
            round(|| decider.decide(C32::ONE, None, &mut choices)),
            round(|| {
                decide_plain(
                    Estimator::Polynomial,
                    1.5,
                    &samples[..256],
                    &decider.tones,
                    &mut choices,
                )
            }),
        ]
    });
    row("Derandomizer, 48 signs on 256 samples", 4.0, times);

    let shape = Rrc::new(4, 0.12);
    let mut upsampler = Upsampler::new(shape);
    let taps = shape.taps();
    let mut fast = || {
        out.clear();
        upsampler.process(&samples, &mut out);
    };
    row(
        "RRC, 4096 samples",
        4.0,
        median(|| {
            [
                round(&mut fast),
                round(|| upsample_plain(&samples, &taps, 4)),
            ]
        }),
    );

    let mut parted = simd::planar(samples.len());
    let mut over = Vec::new();
    envelope::split(&samples, &mut parted);
    let times = median(|| {
        [
            round(|| envelope::above(&parted, samples.len(), 4.0, &mut over)),
            round(|| envelope::above_plain(&samples, 4.0, &mut over)),
        ]
    });
    row("Clipping scan, 4096 samples", 1.0, times);
    let scan = [
        times[0],
        median(|| [round(|| screen(&samples, 2.0, &mut over))])[0],
    ];

    let times = median(|| {
        [
            round(|| {
                out.clone_from(&samples);
                RAPP.apply(&mut out);
            }),
            round(|| {
                out.iter_mut()
                    .zip(&samples)
                    .for_each(|(y, &x)| *y = RAPP.plain(x))
            }),
        ]
    });
    row("Amplifier, 4096 samples", 1.0, times);

    let (mut interpolator, mut phases) = (
        Interpolator::default(),
        vec![Default::default(); (samples.len() - 2 * REACH) / simd::LANES],
    );
    let times = median(|| {
        [
            round(|| interpolator.run(&samples, &mut phases)),
            round(|| quarters_plain(&samples)),
        ]
    });
    row("The meter's interpolation, 4096 samples", 1.0, times);
    table.compare(
        "Clipping scan, 4096 samples",
        "Wang's screening test",
        scan,
        Target::AtLeast(1.0),
    );
}

/// The amplifier and the meter on 256 MB of samples, in the pieces that a flowgraph hands them.
pub fn against_memory(table: &mut Table) {
    const PIECE: usize = 1 << 14;
    let samples = noise(1, 1 << 20)
        .iter()
        .map(|x| x * 0.18)
        .collect::<Vec<_>>()
        .repeat(32);
    let mut out = samples.clone();
    for smoothness in [3.0, 2.5] {
        let model = Model {
            curve: Curve::Rapp(smoothness),
            ..RAPP
        };
        let times = median(|| {
            let copy = round(|| std::hint::black_box(&mut out).copy_from_slice(&samples));
            [
                round(|| out.chunks_mut(PIECE).for_each(|piece| model.apply(piece))),
                copy,
            ]
        });
        table.compare(
            &format!("Amplifier, p = {smoothness}, 256 MB in place"),
            "a copy",
            times,
            Target::AtMost(4.0),
        );
    }

    let (mut meter, mut interpolator, mut phases) = (
        lowcrest::internal::PeakMeter::new(Some(80), lowcrest::Gating::Auto, false),
        Interpolator::default(),
        [Default::default(); 16],
    );
    let windows = || samples.windows(256 + 2 * REACH).step_by(256);
    let times = median(|| {
        [
            round(|| samples.chunks(PIECE).for_each(|piece| meter.push(piece))),
            round(|| {
                windows()
                    .for_each(|window| interpolator.run(window, std::hint::black_box(&mut phases)))
            }),
        ]
    });
    table.compare(
        "Meter, 256 MB",
        "its 4x interpolation alone",
        times,
        Target::AtMost(1.5),
    );
}
