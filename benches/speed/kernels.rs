//! Each SIMD kernel beside its plain version.

use lowcrest::internal::amplifier::{Curve, Model};
use lowcrest::internal::estimator::{Choice, Decider, Estimator, decide_plain};
use lowcrest::internal::interpolate::{Interpolator, REACH, quarters_plain};
use lowcrest::internal::random::noise;
use lowcrest::internal::rrc::{Rrc, Upsampler, upsample_plain};
use lowcrest::internal::{C32, envelope, simd};

use crate::harness::{Table, Target, seconds};

pub fn against_plain(table: &mut Table) {
    let (samples, mut out) = (noise(1, 4096), Vec::new());
    let mut row = |name: &str, fast: f64, plain: f64, least: f64| {
        table.compare(name, fast, "plain", plain, Target::AtLeast(least))
    };

    let mut choices: Vec<Choice> =
        samples[..48].iter().enumerate().map(|(carrier, &value)| Choice { carrier, value }).collect();
    let mut decider = Decider::new(Estimator::Polynomial, 1.5, 64, 4, 32);
    decider.load(&samples[64..128], &choices);
    let fast = seconds(|| decider.decide(C32::ONE, None, &mut choices));
    row(
        "Derandomizer, 48 signs on 256 samples",
        fast,
        seconds(|| decide_plain(Estimator::Polynomial, 1.5, &samples[..256], &decider.tones, &mut choices)),
        4.0,
    );

    let shape = Rrc::new(4, 0.12);
    let (mut upsampler, taps) = (Upsampler::new(shape), shape.taps());
    let fast = seconds(|| {
        out.clear();
        upsampler.process(&samples, &mut out);
    });
    row("RRC, 4096 samples", fast, seconds(|| upsample_plain(&samples, &taps, 4)), 4.0);

    let (mut parted, mut over) = (simd::planar(samples.len()), Vec::new());
    envelope::split(&samples, &mut parted);
    let fast = seconds(|| envelope::above(&parted, samples.len(), 4.0, &mut over));
    row("Clipping scan, 4096 samples", fast, seconds(|| envelope::above_plain(&samples, 4.0, &mut over)), 1.0);

    let model = Model { curve: Curve::Rapp(3.0), saturation_power: 4.0, am_pm_rad: 0.0 };
    let fast = seconds(|| {
        out.clone_from(&samples);
        model.apply(&mut out);
    });
    row(
        "Amplifier, 4096 samples",
        fast,
        seconds(|| out.iter_mut().zip(&samples).for_each(|(y, &x)| *y = model.plain(x))),
        1.0,
    );

    let (mut interpolator, mut phases) =
        (Interpolator::default(), vec![Default::default(); (samples.len() - 2 * REACH) / simd::LANES]);
    row(
        "The meter's interpolation, 4096 samples",
        seconds(|| interpolator.run(&samples, &mut phases)),
        seconds(|| quarters_plain(&samples)),
        1.0,
    );
}

/// The amplifier and the meter on 256 MB of samples, in the pieces that a flowgraph hands them.
pub fn against_memory(table: &mut Table) {
    const PIECE: usize = 1 << 14;
    let samples = noise(1, 1 << 20).repeat(32);
    let (mut out, model) = (samples.clone(), Model { curve: Curve::Rapp(3.0), saturation_power: 4.0, am_pm_rad: 0.0 });
    let amplifier = seconds(|| {
        for (out, samples) in out.chunks_mut(PIECE).zip(samples.chunks(PIECE)) {
            out.copy_from_slice(samples);
            model.apply(out);
        }
    });
    table.compare(
        "Amplifier, 256 MB",
        amplifier,
        "a copy",
        seconds(|| std::hint::black_box(&mut out).copy_from_slice(&samples)),
        Target::AtMost(4.0),
    );

    let (mut meter, mut interpolator, mut phases) =
        (lowcrest::internal::Meter::new(Some(80)), Interpolator::default(), [Default::default(); 16]);
    let alone = seconds(|| {
        samples
            .windows(256 + 2 * REACH)
            .step_by(256)
            .for_each(|window| interpolator.run(window, std::hint::black_box(&mut phases)))
    });
    table.compare(
        "Meter, 256 MB",
        seconds(|| samples.chunks(PIECE).for_each(|piece| meter.push(piece))),
        "its 4x interpolation alone",
        alone,
        Target::AtMost(1.5),
    );
}
