//! Steepest coordinate descent (Kou's Table II), on the complex envelope. On the real relaxation (33), as
//! printed, it gains over a decibel less.

use super::estimator::Choice;
use crate::dsp::C32;
use crate::dsp::grid::Tones;
use crate::dsp::simd::{LANES, Pair, Simd, V, Z, at, kernel};

/// A step must lower the peak power to this fraction or under.
const PROGRESS: f32 = 0.9995;

/// The peak power after flipping the given choices, if it stays under `limit`.
#[inline(always)]
fn flipped_peak<S: Simd>(
    s: S,
    x: &[Pair],
    tones: &Tones,
    first: Choice,
    second: Option<Choice>,
    limit: f32,
) -> Option<f32> {
    let mut one = tones.tone(s, first.carrier, first.value * -2.0);
    let other = second.unwrap_or(first);
    let mut two = tones.tone(s, other.carrier, other.value * -2.0);
    let (limit, mut peak) = (V::splat(s, limit), V::splat(s, 0.0));
    for some in x.chunks(4) {
        for pair in some {
            let y = one.onto(Z::new(s, pair));
            peak = peak.max(if second.is_some() { two.onto(y) } else { y }.power());
        }
        if peak.above(limit) != 0 {
            return None;
        }
    }
    Some(peak.largest())
}

/// The highest sample's place and power.
#[inline(always)]
fn summit<S: Simd>(s: S, x: &[Pair]) -> (usize, f32) {
    let mut best = (0, 0.0);
    for (i, pair) in x.iter().enumerate() {
        let power = Z::new(s, pair).power();
        if power.above(power.of(best.1)) != 0 {
            let top = power.largest();
            best = (
                i * LANES + (!power.of(top).above(power)).trailing_zeros() as usize % LANES,
                top,
            );
        }
    }
    best
}

kernel! {
    /// Flips one choice at a time, or one or two with `pairs`, while that lowers the peak. Gives the peak power.
    pub fn descend[s](x: &'a mut [Pair], tones: &'a Tones, choices: &'a mut [Choice], pairs: bool, at_peak: &'a mut Vec<C32>) -> f32 {
        loop {
            let (place, peak) = summit(s, x);
            // Most flips fail at the present peak itself, which one sample shows.
            at_peak.clear();
            at_peak.extend(choices.iter().map(|choice| choice.value * -2.0 * tones.sample(choice.carrier, place)));
            let (top, mut limit, mut best) = (at(x, place), peak * PROGRESS, None);
            for i in 0..choices.len() {
                for j in i..if pairs { choices.len() } else { i + 1 } {
                    let (second, moved) = if j == i { (None, at_peak[i]) } else { (Some(choices[j]), at_peak[i] + at_peak[j]) };
                    if (top + moved).norm_sqr() < limit
                        && let Some(lower) = flipped_peak(s, x, tones, choices[i], second, limit)
                    {
                        (limit, best) = (lower, Some([i, j]));
                    }
                }
            }
            let Some(flips) = best else { return peak };
            for &i in &flips[..if flips[0] == flips[1] { 1 } else { 2 }] {
                tones.tone(s, choices[i].carrier, choices[i].value * -2.0).add_to(x);
                choices[i].value = -choices[i].value;
            }
        }
    }
}
