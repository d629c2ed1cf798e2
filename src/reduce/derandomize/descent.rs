//! Steepest coordinate descent (Kou's Table II), on the complex envelope. The paper descends on the
//! real relaxation (33), which gains over a decibel less.
//!
//! To *flip* a choice is to negate its value, which adds -2 times its tone to the waveform.

use super::estimator::Choice;
use crate::dsp::C32;
use crate::dsp::grid::Tones;
use crate::dsp::simd::{LANES, Pair, Simd, V, Z, at, kernel};

/// A step must lower the peak power to this fraction or less.
const MAX_PEAK_RATIO: f32 = 0.9995;

/// The peak power after flipping the given choices, or `None` as soon as it exceeds `limit`.
#[inline(always)]
fn flipped_peak<S: Simd>(
    s: S,
    x: &[Pair],
    tones: &Tones,
    first: Choice,
    second: Option<Choice>,
    limit: f32,
) -> Option<f32> {
    let mut first_tone = tones.tone(s, first.carrier, first.value * -2.0);
    // Without a second choice, this tone is not used.
    let other = second.unwrap_or(first);
    let mut second_tone = tones.tone(s, other.carrier, other.value * -2.0);
    let limit = V::splat(s, limit);
    let mut peak = V::splat(s, 0.0);
    for block in x.chunks(4) {
        for pair in block {
            let mut flipped = first_tone.add_next_to(Z::new(s, pair));
            if second.is_some() {
                flipped = second_tone.add_next_to(flipped);
            }
            peak = peak.max(flipped.power());
        }
        if peak.above(limit) != 0 {
            return None;
        }
    }
    Some(peak.largest())
}

/// The index and power of the highest sample.
#[inline(always)]
fn find_peak<S: Simd>(s: S, x: &[Pair]) -> (usize, f32) {
    let mut peak_index = 0;
    let mut peak_power = 0.0;
    for (i, pair) in x.iter().enumerate() {
        let power = Z::new(s, pair).power();
        if power.above(V::splat(s, peak_power)) != 0 {
            peak_power = power.largest();
            let lanes_at_peak = !V::splat(s, peak_power).above(power);
            peak_index = i * LANES + lanes_at_peak.trailing_zeros() as usize % LANES;
        }
    }
    (peak_index, peak_power)
}

/// Flips a choice, and updates the waveform `x`.
#[inline(always)]
fn flip<S: Simd>(s: S, x: &mut [Pair], tones: &Tones, choice: &mut Choice) {
    tones.tone(s, choice.carrier, choice.value * -2.0).add_to(x);
    choice.value = -choice.value;
}

kernel! {
    /// Repeats the flip that lowers the peak of `x` most, until none lowers it. With `pairs`, a
    /// step may flip two choices. Returns the peak power. `changes_at_peak` is scratch space.
    pub fn descend[s](
        x: &'a mut [Pair],
        tones: &'a Tones,
        choices: &'a mut [Choice],
        pairs: bool,
        changes_at_peak: &'a mut Vec<C32>,
    ) -> f32 {
        loop {
            let (peak_index, peak_power) = find_peak(s, x);
            let peak_sample = at(x, peak_index);
            // Most flips fail at the current peak, so that one sample is tested first.
            changes_at_peak.clear();
            changes_at_peak.extend(choices.iter().map(|choice| {
                choice.value * -2.0 * tones.sample(choice.carrier, peak_index)
            }));
            let mut limit = peak_power * MAX_PEAK_RATIO;
            let mut best = None;
            for i in 0..choices.len() {
                // j == i stands for flipping choice i alone.
                let end = if pairs { choices.len() } else { i + 1 };
                for j in i..end {
                    let mut change = changes_at_peak[i];
                    let mut second = None;
                    if j != i {
                        change += changes_at_peak[j];
                        second = Some(choices[j]);
                    }
                    if (peak_sample + change).norm_sqr() < limit
                        && let Some(lower) = flipped_peak(s, x, tones, choices[i], second, limit)
                    {
                        limit = lower;
                        best = Some((i, j));
                    }
                }
            }
            let Some((i, j)) = best else {
                return peak_power;
            };
            flip(s, x, tones, &mut choices[i]);
            if j != i {
                flip(s, x, tones, &mut choices[j]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::envelope::split;
    use crate::dsp::random::noise;
    use crate::dsp::simd::planar;
    use crate::dsp::simd::testing::{assert_close, from_planar, root_of_unity};

    fn waveform(fixed: &[C32], choices: &[Choice]) -> Vec<C32> {
        let len = fixed.len();
        let sample = |n| {
            let tones = choices
                .iter()
                .map(|choice| choice.value * root_of_unity(choice.carrier, n, len));
            fixed[n] + tones.sum::<C32>()
        };
        (0..len).map(sample).collect()
    }

    /// Computes the whole waveform for every possible step.
    fn descend_plain(fixed: &[C32], choices: &mut Vec<Choice>, pairs: bool) -> f32 {
        let peak = |choices: &[Choice]| {
            waveform(fixed, choices)
                .iter()
                .map(C32::norm_sqr)
                .fold(0.0, f32::max)
        };
        loop {
            let mut steps = Vec::new();
            for i in 0..choices.len() {
                for j in (i..choices.len()).filter(|&j| pairs || j == i) {
                    let mut flipped = choices.clone();
                    flipped[i].value = -choices[i].value;
                    flipped[j].value = -choices[j].value;
                    steps.push((peak(&flipped), flipped));
                }
            }
            match steps.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((lower, flipped)) if lower < peak(choices) * MAX_PEAK_RATIO => {
                    *choices = flipped
                }
                _ => return peak(choices),
            }
        }
    }

    #[test]
    fn the_descent_takes_the_same_steps_as_trying_every_flip() {
        for (len, count) in [(15, 5), (16, 7), (17, 7), (65, 11), (200, 13)] {
            for pairs in [false, true] {
                let fixed = noise(1, len);
                let start: Vec<Choice> = noise(len as u64, count)
                    .into_iter()
                    .enumerate()
                    .map(|(carrier, value)| Choice { carrier, value })
                    .collect();
                let mut x = planar(len);
                split(&waveform(&fixed, &start), &mut x);
                let mut fast = start.clone();
                let mut plain = start.clone();
                let peak = descend(
                    &mut x,
                    &Tones::new(count, len, 0),
                    &mut fast,
                    pairs,
                    &mut Vec::new(),
                );
                let plain_peak = descend_plain(&fixed, &mut plain, pairs);
                assert_ne!(plain, start, "{len}: the case must need a step");
                assert_eq!(fast, plain);
                assert!((peak / plain_peak - 1.0).abs() < 1e-4);
                assert_close(&from_planar(&x, len), &waveform(&fixed, &plain), 1e-4);
            }
        }
    }
}
