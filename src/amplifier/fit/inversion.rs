//! Trains a predistorter against a fitted model, by direct learning on noise in the captured band.

use super::regression::{Columns, Equations, Term, polynomial};
use super::selection::{Choice, difference, ridges};
use crate::amplifier::polynomial::Polynomial;
use crate::amplifier::transfer::Transfer;
use crate::dsp::envelope::{energy, peak_power};
use crate::dsp::grid::Transform;
use crate::dsp::random::{noise, shaped_noise};
use crate::dsp::{C32, C64, around_loop, narrow, widen};
use crate::error::{Result, failed};
use crate::reduce::{ReduceOptions, reduce};
use crate::signal::spectrum::Band;

const TRAINING_SAMPLES: usize = 1 << 15;
/// The training signal is reduced to this, as the signals that a predistorter meets are.
const TRAINING_PAPR_DB: f64 = 6.5;
const ITERATIONS: usize = 24;
const STEP: f64 = 0.8;
const RIDGE: f64 = 1e-7;
/// The inverse of a soft knee is steep, and needs a higher degree than the knee itself.
const STATIC_DEGREE: usize = 10;
/// The predistorter goes no further than where the amplifier's curve has fallen to this slope.
const LEAST_SLOPE: f32 = 0.2;
/// The amplitude curve is taken in this many steps.
const CURVE_STEPS: usize = 32;
/// The delays over which the linear response is probed.
const RESPONSE_DELAYS: std::ops::RangeInclusive<i32> = -12..=36;

fn periodic(polynomial: &Polynomial, limit: f32, period: &[C32]) -> Vec<C32> {
    around_loop(period, 128, |input| {
        Transfer::polynomial(polynomial, limit).run(input)
    })
}

/// One period of noise in these bands, reduced, with a highest amplitude of one.
pub fn training_signal(bands: &[Band]) -> Result<Vec<C32>> {
    let holds =
        |band: &Band, f: f64| (f - band.centre()).abs() <= band.width().clamp(0.004, 0.9) / 2.0;
    let signal = shaped_noise(1, TRAINING_SAMPLES, |f| {
        f64::from(bands.iter().any(|band| holds(band, f)))
    });
    let options = ReduceOptions {
        looped: true,
        ..ReduceOptions::papr(TRAINING_PAPR_DB)
    };
    let reduced = reduce(&signal, &options)?.samples;
    let peak = peak_power(&reduced).sqrt();
    Ok(scaled(&reduced, peak.recip()))
}

pub fn scaled(samples: &[C32], gain: f32) -> Vec<C32> {
    samples.iter().map(|x| x * gain).collect()
}

/// The mean amplitude of the input, and the complex gain, in each step of input amplitude that has enough samples.
pub fn amplitude_curve(input: &[C32], output: &[C32]) -> Vec<(f32, C32)> {
    let peak = peak_power(input).sqrt();
    let mut steps = [(0.0, 0.0, C64::ZERO); CURVE_STEPS];
    for (&x, &y) in input.iter().zip(output) {
        let (count, power, cross) =
            &mut steps[((x.norm() / peak * CURVE_STEPS as f32) as usize).min(CURVE_STEPS - 1)];
        *count += 1.0;
        *power += widen(x).norm_sqr();
        *cross += widen(y) * widen(x).conj();
    }
    let filled = steps
        .into_iter()
        .filter(|&(count, power, _)| count >= 4.0 && power > 0.0);
    filled
        .map(|(count, power, cross): (f64, f64, C64)| {
            ((power / count).sqrt() as f32, narrow(cross / power))
        })
        .collect()
}

/// The output amplitudes that a model gives.
pub struct Headroom {
    pub saturation: f32,
    /// The most that it can be made to give cleanly.
    pub reach: f32,
}

impl Headroom {
    pub fn of(model: &Polynomial, training: &[C32], most_drive: f32) -> Self {
        let input = scaled(training, most_drive);
        let curve: Vec<(f32, f32)> =
            amplitude_curve(&input, &periodic(model, f32::INFINITY, &input))
                .into_iter()
                .map(|(amplitude, gain)| (amplitude, amplitude * gain.norm()))
                .collect();
        // The best output, less a price on the drive, lies where the slope has fallen to that price.
        let merit = |(input, output): &&(f32, f32)| output - LEAST_SLOPE * input;
        let best = curve.iter().max_by(|a, b| merit(a).total_cmp(&merit(b)));
        Self {
            saturation: curve.iter().map(|point| point.1).fold(0.0, f32::max),
            reach: best.map_or(0.0, |point| point.1),
        }
    }
}

/// The gain of a model for a small change in the periodic `drive`, at each of `bins` frequencies in the FFT's order.
pub fn linear_response(model: &Polynomial, drive: &[C32], bins: usize) -> Vec<C32> {
    let probe = scaled(&noise(2, drive.len()), 2e-3 * model.peak);
    let moved: Vec<C32> = drive
        .iter()
        .zip(&probe)
        .map(|(x, probe)| x + probe)
        .collect();
    let [before, after] = [drive, &moved].map(|input| periodic(model, f32::INFINITY, input));
    let probe_energy = energy(&probe);
    let mut taps = vec![C32::ZERO; bins];
    let mut change = difference(&after, &before);
    // Each round takes out what the taps so far explain, which would otherwise be noise on the others.
    for delay in [0]
        .into_iter()
        .chain(RESPONSE_DELAYS)
        .chain(RESPONSE_DELAYS)
    {
        let delayed = || {
            probe
                .iter()
                .cycle()
                .skip((-delay).rem_euclid(probe.len() as i32) as usize)
        };
        let cross: C64 = change
            .iter()
            .zip(delayed())
            .map(|(y, x)| widen(y * x.conj()))
            .sum();
        let tap = narrow(cross / probe_energy);
        change
            .iter_mut()
            .zip(delayed())
            .for_each(|(y, x)| *y -= x * tap);
        taps[delay.rem_euclid(bins as i32) as usize] += tap;
    }
    Transform::forward(bins).in_place(&mut taps);
    taps
}

/// The predistorter after which `model` has a flat gain of one, for peaks up to `reach`.
pub fn train(
    model: &Polynomial,
    choice: &Choice,
    training: &[C32],
    reach: f32,
    most_drive: f32,
) -> Result<Polynomial> {
    let wanted = scaled(training, reach);
    let terms = choice.size.terms(STATIC_DEGREE);
    let columns = Columns::new(&terms, reach, &wanted);
    let mut equations = Equations::new(terms.len());
    columns.add_to(&mut equations, 0..wanted.len(), &wanted);
    let ridges = ridges(&terms, RIDGE, Term::remoteness);
    let factor = equations
        .factor(&ridges)
        .ok_or_else(|| failed!("no predistorter can be found for this capture"))?;
    let len = wanted.len();
    let mut inverse_response = linear_response(model, &wanted, len);
    for gain in &mut inverse_response {
        // Where the amplifier passes little, more drive is not the answer.
        *gain = gain.conj() / (gain.norm_sqr() + 0.1) / len as f32;
    }
    let mut forward = Transform::forward(len);
    let mut inverse = Transform::inverse(len);
    let is_unity = |term: &Term| term.delay == 0 && term.lag == 0 && term.degree == 0;
    let mut weights: Vec<C64> = terms
        .iter()
        .map(|term| f64::from(is_unity(term)).into())
        .collect();
    let mut best = (f64::INFINITY, polynomial(&terms, &weights, reach));
    for _ in 0..ITERATIONS {
        let predistorter = polynomial(&terms, &weights, reach);
        let drive = periodic(&predistorter, most_drive, &wanted);
        let mut error = difference(&wanted, &periodic(model, f32::INFINITY, &drive));
        if energy(&error) < best.0 {
            best = (energy(&error), predistorter);
        }
        // The inverse of the response turns the error into the change of drive that would undo it.
        forward.in_place(&mut error);
        for (bin, gain) in error.iter_mut().zip(&inverse_response) {
            *bin *= gain;
        }
        inverse.in_place(&mut error);
        let mut projections = columns.projections(&error);
        for (i, projection) in projections.iter_mut().enumerate() {
            *projection -= weights[i] * ridges[i] * equations.energy(i);
        }
        for (weight, change) in weights.iter_mut().zip(factor.solve(&projections)) {
            *weight += STEP * change;
        }
    }
    Ok(best.1)
}
