//! Takes one symbol's cells from the samples, and checks them against what the standard puts there.

use std::f32::consts::TAU;
use std::ops::Range;

use super::layout::{Comb, Layout, pilot_signs};
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::dsp::grid::Transform;
use crate::standards::framing::Shape;

/// A guard repeats its symbol's end if their difference is under this share of their power: -15 dB.
const GUARD_ERROR: f64 = 0.03;
/// Pilots are where they were sought if they agree this well.
const LEAST_COHERENCE: f32 = 0.9;

/// The share of their power by which these periods of the guard differ from the end of the symbol.
pub fn guard_error(symbol: &[C32], shape: Shape, periods: Range<usize>) -> f64 {
    let guard = &symbol[periods.start * shape.oversample..periods.end * shape.oversample];
    let end = &symbol[periods.start * shape.oversample + shape.body_samples()..];
    let error: f64 = guard
        .iter()
        .zip(end)
        .map(|(a, b)| f64::from((a - b).norm_sqr()))
        .sum();
    error / energy(guard)
}

/// A filter spoils both ends of a guard, so only its middle is compared.
pub fn has_guard(samples: &[C32], shape: Shape) -> bool {
    samples.len() >= shape.samples()
        && guard_error(samples, shape, shape.guard / 4..3 * shape.guard / 4) < GUARD_ERROR
}

pub struct Demodulator {
    /// For each FFT size that has been met.
    transforms: [Option<Transform>; 6],
    signs: Vec<f32>,
}

impl Default for Demodulator {
    fn default() -> Self {
        Self {
            transforms: Default::default(),
            signs: pilot_signs(),
        }
    }
}

impl Demodulator {
    /// Sets `bins` to those of the symbol's window, from the lowest frequency, for samples divided by `rms`.
    pub fn demodulate(&mut self, symbol: &[C32], shape: Shape, rms: f32, bins: &mut Vec<C32>) {
        let window = symbol[shape.window_start()..]
            .iter()
            .step_by(shape.oversample)
            .take(shape.fft);
        let scale = 1.0 / (rms * shape.fft as f32);
        bins.clear();
        // Every other sample is negated, which puts the lowest frequency in the first bin.
        bins.extend(
            window
                .enumerate()
                .map(|(n, x)| x * if n % 2 == 0 { scale } else { -scale }),
        );
        let transform = &mut self.transforms[(shape.fft / 1024).ilog2() as usize];
        transform
            .get_or_insert_with(|| Transform::forward(shape.fft))
            .in_place(bins);
    }

    /// The cells of a comb in the normal band, each times the sign that a pilot has there, with their bins.
    pub fn pilots<'a>(
        &'a self,
        bins: &'a [C32],
        layout: &Layout,
        comb: Comb,
    ) -> impl Iterator<Item = (usize, C32)> + Clone + use<'a> {
        let band = layout.normal_band();
        let first_bin = layout.first_bin();
        let carriers = (comb.first..band.end)
            .step_by(comb.step)
            .skip_while(move |&k| k < band.start);
        carriers.map(move |k| (first_bin + k, bins[first_bin + k] * self.signs[k]))
    }

    /// If the comb holds pilots, how many periods the symbol comes later than its place.
    pub fn pilot_delay(
        &self,
        bins: &[C32],
        layout: &Layout,
        shape: Shape,
        comb: Comb,
    ) -> Option<f32> {
        let pilots = self.pilots(bins, layout, comb);
        let mut product = C32::ZERO;
        let mut power = 0.0;
        for ((_, lower), (_, upper)) in pilots.clone().zip(pilots.skip(1)) {
            product += upper * lower.conj();
            power += (upper.norm_sqr() + lower.norm_sqr()) / 2.0;
        }
        let turn_per_period = TAU * comb.step as f32 / shape.fft as f32;
        // The window starts half a guard early.
        let window_turn =
            TAU * (comb.step * (shape.guard / 2) % shape.fft) as f32 / shape.fft as f32;
        let turn = (product * C32::cis(window_turn)).arg();
        (product.norm() > LEAST_COHERENCE * power).then_some(-turn / turn_per_period)
    }
}
