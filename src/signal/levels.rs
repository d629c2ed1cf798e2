//! Finds the loudest level that a signal sustains.
//!
//! A stretch must be long enough for its power to be steady, and how long that is depends on the bandwidth, which is
//! known only at the end. So stretches of every length are counted.

use std::collections::BTreeMap;

use crate::dsp::C32;
use crate::dsp::envelope::{energy, peak_power};

/// The shortest stretch. Each further scale doubles it.
const SHORTEST: usize = 256;
const SCALES: usize = 9;
/// A stretch spans this many Nyquist intervals or more, so that its power varies by a tenth at most.
const INTERVALS: f64 = 100.0;
/// A level is sustained if this many stretches have it.
const SUSTAINED: u64 = 3;
/// Stretches within 1.5 dB under a level belong to it.
pub const SAME_LEVEL: f64 = 0.7;

/// A sample 14 dB over the mean of its stretch is an impulse. Noise has one in 10¹¹.
const IMPULSE_RATIO: f64 = 25.0;

/// The mean power of a stretch. An impulse is no level, so where there is one, the median stands in.
fn level_of(stretch: &[C32]) -> f64 {
    let mean_power = energy(stretch) / SHORTEST as f64;
    if f64::from(peak_power(stretch)) <= IMPULSE_RATIO * mean_power {
        return mean_power;
    }
    let mut powers: [f32; SHORTEST] = std::array::from_fn(|n| stretch[n].norm_sqr());
    let (_, median, _) = powers.select_nth_unstable_by(SHORTEST / 2, f32::total_cmp);
    mean_power.min(f64::from(*median) / std::f64::consts::LN_2)
}

#[derive(Default)]
struct Scale {
    /// The number of stretches and the sum of their powers, by the leading bits of the power.
    histogram: BTreeMap<u32, (u64, f64)>,
    /// The first of two stretches that make one of the next scale.
    unpaired: Option<f64>,
}

#[derive(Default)]
pub struct Levels {
    scales: [Scale; SCALES],
    partial: Vec<C32>,
}

impl Levels {
    pub fn push(&mut self, mut samples: &[C32]) {
        while !samples.is_empty() {
            let (part, rest) = samples.split_at(samples.len().min(SHORTEST - self.partial.len()));
            samples = rest;
            if part.len() == SHORTEST {
                self.add(level_of(part));
                continue;
            }
            self.partial.extend_from_slice(part);
            if self.partial.len() == SHORTEST {
                self.add(level_of(&self.partial));
                self.partial.clear();
            }
        }
    }

    fn add(&mut self, mut power: f64) {
        for scale in &mut self.scales {
            let (count, sum) = scale
                .histogram
                .entry((power as f32).to_bits() >> 20)
                .or_default();
            *count += 1;
            *sum += power;
            match scale.unpaired.take() {
                Some(first) => power = (first + power) / 2.0,
                None => {
                    scale.unpaired = Some(power);
                    return;
                }
            }
        }
    }

    /// For a signal that occupies `width` of its rate: the length of a stretch, and the loudest sustained power.
    pub fn loudest(&self, width: f64, mean_power: f64) -> (usize, f64) {
        let long_enough = |scale: &usize| (SHORTEST << scale) as f64 * width >= INTERVALS;
        let scale = (0..SCALES).find(long_enough).unwrap_or(SCALES - 1);
        let from_the_top = || {
            self.scales[scale]
                .histogram
                .values()
                .rev()
                .map(|&(count, sum)| (count, sum / count as f64))
        };

        // The highest stretches are high partly by chance. So start from them, and move to the mean of their level.
        let mut seen = 0;
        let sustained = from_the_top().find(|(count, _)| {
            seen += count;
            seen >= SUSTAINED
        });
        let Some((_, highest)) = sustained else {
            return (SHORTEST << scale, mean_power);
        };
        let mut level = highest;
        for _ in 0..8 {
            let (mut count, mut sum) = (0.0, 0.0);
            for (stretches, power) in
                from_the_top().take_while(|(_, power)| *power >= SAME_LEVEL * level)
            {
                count += stretches as f64;
                sum += stretches as f64 * power.min(highest / SAME_LEVEL);
            }
            level = sum / count;
        }
        (
            SHORTEST << scale,
            if level > 1.1 * mean_power {
                level
            } else {
                mean_power
            },
        )
    }
}
