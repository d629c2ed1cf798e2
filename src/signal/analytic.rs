//! The analytic signal of real samples: they are its real part, and their Hilbert transform is its imaginary part.
//! Its magnitude is the envelope that an SSB transmitter sends.

use std::f64::consts::PI;

use super::loops::check_loop_length;
use crate::dsp::C32;
use crate::dsp::interpolate::kaiser;
use crate::dsp::long_dft;
use crate::dsp::simd::{LANES, V, kernel};
use crate::error::Result;
use crate::stage::Stage;

/// Samples that the filter reads on each side. It is within 0.01 dB from 0.002 to 0.498 of the rate.
pub const HILBERT_REACH: usize = 511;

/// A [`Stage`] that turns real samples into their analytic signal. The real part of the output is the input.
pub struct Analytic {
    /// The taps at offsets 1, 3, 5 and so on. Those before the centre are their negatives, and the rest are zero.
    taps: Vec<f32>,
    /// Samples not yet given out, after [`HILBERT_REACH`] that have been.
    window: Vec<f32>,
    quadrature: Vec<f32>,
}

kernel! {
    /// `window` has [`HILBERT_REACH`] more samples than `out` at each end.
    fn hilbert[s](taps: &'a [f32], window: &'a [f32], out: &'a mut [f32]) {
        for (i, out) in out.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            let centre = i * LANES + HILBERT_REACH;
            let mut sum = V::splat(s, 0.0);
            for (k, &tap) in taps.iter().enumerate() {
                let offset = 2 * k + 1;
                let difference = V::load(s, &window[centre - offset..]) - V::load(s, &window[centre + offset..]);
                sum = difference.mul_add(sum.of(tap), sum);
            }
            sum.store(out);
        }
    }
}

impl Default for Analytic {
    fn default() -> Self {
        let tap = |offset: usize| {
            (2.0 / (PI * offset as f64) * kaiser(offset as f64 / (HILBERT_REACH + 1) as f64, 6.2))
                as f32
        };
        Self {
            taps: (1..=HILBERT_REACH).step_by(2).map(tap).collect(),
            window: vec![0.0; HILBERT_REACH],
            quadrature: Vec::new(),
        }
    }
}

impl Stage for Analytic {
    type Input = f32;
    type Output = C32;

    fn process(&mut self, input: &[f32], output: &mut Vec<C32>) -> Result<()> {
        self.window.extend_from_slice(input);
        let held = self.window.len();
        let count = held.saturating_sub(2 * HILBERT_REACH);
        self.window.resize(held + LANES, 0.0);
        self.quadrature.resize(count.next_multiple_of(LANES), 0.0);
        hilbert(&self.taps, &self.window, &mut self.quadrature);
        let parts = self.window[HILBERT_REACH..]
            .iter()
            .zip(&self.quadrature[..count]);
        output.extend(parts.map(|(&re, &im)| C32::new(re, im)));
        self.window.truncate(held);
        self.window.drain(..count);
        Ok(())
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.process(&[0.0; HILBERT_REACH], output)
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.flush(output)?;
        self.window.clear();
        self.window.resize(HILBERT_REACH, 0.0);
        Ok(())
    }

    fn latency(&self) -> usize {
        HILBERT_REACH
    }
}

/// The analytic signal of one period of a signal that repeats.
pub fn of_period(period: &[f32]) -> Result<Vec<C32>> {
    check_loop_length(period.len())?;
    let len = period.len();
    let mut bins: Vec<C32> = period.iter().map(|&x| C32::from(x / len as f32)).collect();
    if len > 0 {
        long_dft::forward(&mut bins);
        for (bin, x) in bins.iter_mut().enumerate() {
            *x *= if bin > 0 && 2 * bin < len { 2.0 } else { 0.0 };
        }
        long_dft::inverse(&mut bins);
    }
    Ok(period
        .iter()
        .zip(bins)
        .map(|(&re, x)| C32::new(re, x.im))
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hilbert_plain(taps: &[f32], window: &[f32]) -> Vec<f32> {
        let at = |near: &[f32]| -> f32 {
            let term = |(k, tap): (usize, &f32)| {
                tap * (near[HILBERT_REACH - 2 * k - 1] - near[HILBERT_REACH + 2 * k + 1])
            };
            taps.iter().enumerate().map(term).sum()
        };
        window.windows(2 * HILBERT_REACH + 1).map(at).collect()
    }

    #[test]
    fn a_cosine_becomes_a_complex_tone_as_in_plain_code() {
        for frequency in [0.002, 0.1, 0.498] {
            let tone: Vec<C32> = (0..3000)
                .map(|n| {
                    crate::dsp::narrow(crate::dsp::C64::cis(2.0 * PI * frequency * f64::from(n)))
                })
                .collect();
            let real: Vec<f32> = tone.iter().map(|x| x.re).collect();
            let mut stage = Analytic::default();
            let plain = hilbert_plain(&stage.taps, &real);
            let streamed = stage.process_all(&real).unwrap();
            assert_eq!(streamed.len(), 3000);
            for (n, plain) in (HILBERT_REACH..).zip(plain) {
                assert!(
                    (streamed[n].im - plain).abs() < 1e-5
                        && (streamed[n] - tone[n]).norm() < 1.2e-3,
                    "{frequency}"
                );
            }
            assert!(
                of_period(&real)
                    .unwrap()
                    .iter()
                    .zip(&tone)
                    .all(|(a, b)| (a - b).norm() < 1e-5)
            );
        }
    }
}
