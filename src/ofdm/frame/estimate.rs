//! The channel at each carrier, from the two chirps.

use crate::dsp::{C32, C64, narrow, widen};

pub struct Estimate {
    pub gains: Vec<C32>,
    /// It is as sure as if it came from this many symbols.
    pub weight: f32,
}

/// Averages the two `soundings` of each carrier with those of its neighbours. How many neighbours is settled by
/// which width lets each chirp best foretell the other: many on a flat, noisy channel, and none among sharp echoes.
pub fn estimate(fft: usize, soundings: Vec<(usize, [C32; 2])>) -> Estimate {
    // The mean delay turns the phase from carrier to carrier, and must come out before any average.
    let step = soundings
        .windows(2)
        .filter(|pair| pair[0].0 + 1 == pair[1].0)
        .map(|pair| widen(pair[1].1.iter().sum()) * widen(pair[0].1.iter().sum()).conj());
    let slope = step.sum::<C64>().arg();
    let level: Vec<[C64; 2]> = soundings
        .iter()
        .map(|(k, pair)| pair.map(|h| widen(h) * C64::cis(-slope * *k as f64)))
        .collect();
    let mut running = vec![[C64::ZERO; 2]];
    level
        .iter()
        .enumerate()
        .for_each(|(i, pair)| running.push([running[i][0] + pair[0], running[i][1] + pair[1]]));
    let mean = |i: usize, reach: usize| {
        let (low, high) = (i.saturating_sub(reach), (i + reach + 1).min(level.len()));
        [0, 1].map(|chirp| (running[high][chirp] - running[low][chirp]) / (high - low) as f64)
    };
    let error = |reach: usize| -> f64 {
        let miss = |(i, own): (usize, &[C64; 2])| {
            (mean(i, reach)[0] - own[1]).norm_sqr() + (mean(i, reach)[1] - own[0]).norm_sqr()
        };
        level.iter().enumerate().map(miss).sum()
    };
    // Averaging both chirps halves the noise but not the blur, so a width must win clearly.
    let widths =
        [0, 1, 2, 4, 8].map(|reach| (reach, error(reach) * if reach == 0 { 0.8 } else { 1.0 }));
    let reach = widths
        .into_iter()
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .map_or(0, |best| best.0);
    let mut gains = vec![C32::ZERO; fft];
    for (i, &(k, _)) in soundings.iter().enumerate() {
        gains[k] = narrow(mean(i, reach).iter().sum::<C64>() / 2.0 * C64::cis(slope * k as f64));
    }
    Estimate {
        gains,
        weight: 2.0 * (1 + reach) as f32,
    }
}
