//! Takes the channel out of a frame's data symbols.
//!
//! A first pass follows the common phase (carrier offset and phase noise) and the slope of phase across the
//! carriers (clock offset): from the pilots, and then from its own decisions, which also refine the channel. A
//! second pass divides by the refined channel, so the first symbols gain from the last.

use super::estimate::Estimate;
use crate::dsp::{C32, C64, narrow};
use crate::ofdm::coding::Signs;
use crate::ofdm::mapper::SymbolMap;
use crate::ofdm::{Coding, Layout};

/// How much of the pilots' phase error is believed, and how much of each symbol's goes to the drift.
const PILOT_GAIN: f64 = 0.5;
const DRIFT_GAIN: f64 = 0.1;
/// Nothing foretells the first symbol's slope. Its outer carriers are decided wrongly until the inner ones have
/// brought them round, which takes several rounds.
const FIRST_ROUNDS: usize = 16;

/// Sums over frames, from which SNR and EVM follow.
#[derive(Debug, Clone, Copy, Default)]
pub struct Quality {
    pub pilot_signal: f64,
    pub pilot_noise: f64,
    /// Against the nearest points, over so many of them.
    pub error: f64,
    pub points: f64,
    /// The slope's change from symbol to symbol in the last frame, in radians a carrier.
    pub slope_drift: f64,
}

/// The nearest point that could have been sent, and how many of its parts are known. An outer part that may have
/// been pushed outwards is not.
fn decide(layout: &Layout, coding: Coding, point: C32) -> (C32, f64) {
    let qam = layout.constellation;
    let edge = qam.side() as f32 / 2.0 + f32::from(coding.signs == Signs::FreeCross) - 1.0;
    // Extended points are rare, so a part must lie well out to be taken for one. Taking every stray part for one
    // would leave the channel's gain free to drift.
    let extended = if coding.fold {
        (qam.side() as f32 + 0.6) * qam.unit
    } else {
        f32::INFINITY
    };
    let level =
        |size: f32| (size * (0.5 / qam.unit)).min(edge + f32::from(size > extended)) as i32 as f32;
    let nearest = |part: f32| (2.0 * level(part.abs()) + 1.0).copysign(part) * qam.unit;
    let free = |part: f32| coding.outward && part.abs() >= 2.0 * edge * qam.unit;
    let decided = |part: f32| if free(part) { part } else { nearest(part) };
    if qam.bits == 1 {
        return (decided(point.re).into(), 1.0);
    }
    (
        C32::new(decided(point.re), decided(point.im)),
        1.0 - 0.5 * f64::from(u8::from(free(point.re)) + u8::from(free(point.im))),
    )
}

fn turn_back(carriers: &mut [C32], phase: f64, slope: f64) {
    let (mut turn, step) = (
        C64::cis(slope * (carriers.len() / 2) as f64 - phase),
        C64::cis(-slope),
    );
    for x in carriers {
        *x *= narrow(turn);
        turn *= step;
    }
}

/// Equalizes `symbols` in place. `phase` is how far the carrier has turned since `channel` was measured.
pub fn equalize(
    layout: &Layout,
    coding: Coding,
    map: &SymbolMap,
    channel: &Estimate,
    mut phase: f64,
    symbols: &mut [C32],
    quality: &mut Quality,
) {
    // The channel is sums[k] / weights[k]. Working at unit gain keeps products of faint or loud samples in range.
    let scale =
        (map.slots.len() as f64 / crate::dsp::envelope::energy(&channel.gains)).sqrt() as f32;
    symbols.iter_mut().for_each(|x| *x *= scale);
    let (mut sums, mut weights): (Vec<C32>, _) = (
        channel
            .gains
            .iter()
            .map(|h| h * scale * channel.weight)
            .collect(),
        vec![channel.weight; layout.fft],
    );
    let (mut drift, mut decided) = (0.0, Vec::with_capacity(layout.fft));
    let (mut age_sum, mut age_squares, mut age_slope, mut slope_sum) = (0.0, 0.0, 0.0, 0.0);
    let first_age = (layout.preamble - super::TRAINING) as f64 + 1.5;
    quality.slope_drift = 0.0;
    'symbols: for (index, carriers) in symbols.chunks_exact_mut(layout.fft).enumerate() {
        // The slope grows evenly, so it is a straight line through the chirps' and every symbol's since.
        let (age, count) = (first_age + index as f64, index as f64 + 2.0);
        let slope = if index == 0 {
            0.0
        } else {
            (slope_sum + quality.slope_drift * (age * count - age_sum)) / count
        };
        phase += drift;
        turn_back(carriers, phase, slope);
        let pilots = || {
            map.pilots
                .iter()
                .map(|&(k, pilot)| (k, C32::from(pilot * SymbolMap::polarity(index as u64))))
        };
        let by_pilots = PILOT_GAIN
            * f64::from(
                pilots()
                    .map(|(k, pilot)| carriers[k] * (sums[k] / weights[k] * pilot).conj())
                    .sum::<C32>()
                    .arg(),
            );
        let (mut phase_error, mut slope_error, mut lead) = (0.0, 0.0, by_pilots);
        for _ in 0..if index == 0 { FIRST_ROUNDS } else { 1 } {
            let back = C32::cis(-lead as f32);
            decided.clear();
            let data = map.slots.iter().map(|&(k, _)| {
                (
                    k,
                    decide(layout, coding, carriers[k] * back * weights[k] / sums[k]).0,
                )
            });
            decided.extend(data.chain(pilots()));
            let (mut along, mut tilt, mut spread) = (C32::ZERO, 0.0, 1e-20);
            for &(k, point) in &decided {
                let (product, number) = (
                    carriers[k] * back * (sums[k] / weights[k] * point).conj(),
                    layout.number(k) as f32,
                );
                (along, tilt, spread) = (
                    along + product,
                    tilt + number * product.im,
                    spread + number * number * product.re.abs(),
                );
            }
            let step = (
                std::mem::take(&mut lead) + f64::from(along.arg()),
                f64::from(tilt / spread),
            );
            if !(step.0 + step.1).is_finite() {
                continue 'symbols;
            }
            turn_back(carriers, step.0, step.1);
            (phase_error, slope_error) = (phase_error + step.0, slope_error + step.1);
        }
        for &(k, point) in &decided {
            (sums[k], weights[k]) = (
                sums[k] + carriers[k] * point.conj(),
                weights[k] + point.norm_sqr(),
            );
        }
        (phase, drift) = (phase + phase_error, drift + DRIFT_GAIN * phase_error);
        (age_sum, age_squares, age_slope, slope_sum) = (
            age_sum + age,
            age_squares + age * age,
            age_slope + age * (slope + slope_error),
            slope_sum + slope + slope_error,
        );
        let count = count + 1.0;
        quality.slope_drift =
            (count * age_slope - age_sum * slope_sum) / (count * age_squares - age_sum * age_sum);
    }
    let inverse: Vec<C32> = sums
        .iter()
        .zip(&weights)
        .map(|(sum, weight)| {
            if sum.norm_sqr() > 1e-20 {
                sum.inv() * weight
            } else {
                C32::ZERO
            }
        })
        .collect();
    for (index, carriers) in symbols.chunks_exact_mut(layout.fft).enumerate() {
        for &(k, pilot) in &map.pilots {
            let expected = sums[k] / weights[k] * pilot * SymbolMap::polarity(index as u64);
            quality.pilot_signal += f64::from(expected.norm_sqr());
            quality.pilot_noise += f64::from((carriers[k] - expected).norm_sqr());
        }
        carriers
            .iter_mut()
            .zip(&inverse)
            .for_each(|(x, inverse)| *x *= inverse);
        for &(k, _) in &map.slots {
            let (point, known) = decide(layout, coding, carriers[k]);
            (quality.error, quality.points) = (
                quality.error + f64::from((carriers[k] - point).norm_sqr()),
                quality.points + known,
            );
        }
    }
}
