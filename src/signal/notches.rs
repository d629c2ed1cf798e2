//! Finds gaps in a band that are too narrow for the usual spectrum to show, as in a test of the noise power ratio.

use std::f64::consts::PI;

use super::spectrum::{Band, typical_power};
use crate::dsp::grid::Transform;
use crate::dsp::{C32, C64};

/// The most samples that are looked at. They show a notch down to 0.0002 of the rate.
pub const SEARCHED: usize = 1 << 16;
/// A notch is this many bins in a row 25 dB under their band. Noise has such a run in one of 10⁹ bins.
const FEWEST_BINS: usize = 9;
const DEEP: f32 = 3e-3;
/// Half of them are 45 dB under it, which tells a notch from the null between two lobes of a spectrum.
const EMPTY: f32 = 3e-5;
/// The window hides this many bins at each end of a notch.
const HIDDEN_BINS: f64 = 2.0;
/// The usual spectrum shows a wider gap, if the signal keeps it.
const WIDEST: f64 = 0.01;

/// The notches inside `bands`, by one spectrum of the first samples.
pub fn find(samples: &[C32], bands: &[Band]) -> Vec<Band> {
    let samples = &samples[..samples.len().min(SEARCHED)];
    let len = samples.len().next_power_of_two();
    // The window is sin⁴, whose side lobes fall by 30 dB an octave.
    let (step, mut turn) = (C64::cis(PI / samples.len() as f64), C64::ONE);
    let windowed = samples.iter().map(|x| {
        turn *= step;
        x * (turn.im as f32).powi(4)
    });
    let mut bins: Vec<C32> = windowed.collect();
    bins.resize(len, C32::ZERO);
    Transform::forward(len).in_place(&mut bins);
    bins.rotate_left(len / 2);

    let bins_a_bin = len as f64 / samples.len() as f64;
    let bin = |frequency: f64| (((frequency + 0.5) * len as f64) as usize).min(len);
    let frequency = |bin: usize, more: f64| (bin as f64 + more * bins_a_bin) / len as f64 - 0.5;
    let mut notches = Vec::new();
    for band in bands {
        let (first, end) = (bin(band.low), bin(band.high));
        let powers: Vec<f32> = bins[first..end].iter().map(C32::norm_sqr).collect();
        let typical = typical_power(powers.iter().copied());
        let mut low = first;
        for run in powers.chunk_by(|a, b| a.max(*b) < DEEP * typical) {
            let high = low + run.len();
            let is_inside = low > first && high < end;
            let is_wide = run.len() as f64 >= FEWEST_BINS as f64 * bins_a_bin;
            let empty = run.iter().filter(|&&power| power < EMPTY * typical);
            if is_inside && is_wide && 2 * empty.count() > run.len() {
                notches.push(Band {
                    low: frequency(low, -HIDDEN_BINS),
                    high: frequency(high, HIDDEN_BINS),
                });
            }
            low = high;
        }
    }
    notches.retain(|notch| notch.width() < WIDEST);
    notches
}
