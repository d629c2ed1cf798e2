//! Root-raised-cosine filters: their taps, and the polyphase upsampler.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use bytemuck::{cast_slice, cast_slice_mut};

use super::C32;
use super::interpolate::{kaiser, sinc};
use super::simd::{LANES, V, kernel};

/// Phases that the kernel works on at once.
const GROUP: usize = 4;

/// A filter's shape.
#[derive(Debug, Clone, Copy)]
pub struct Rrc {
    /// Output samples for each input sample.
    pub factor: usize,
    /// Excess bandwidth, 0 to 1.
    pub roll_off: f64,
    /// Length in input samples.
    pub span: usize,
}

impl Rrc {
    /// A filter long enough for its roll-off: 32 input samples from 0.12 up, and at most 512.
    pub fn new(factor: usize, roll_off: f64) -> Self {
        Self {
            factor,
            roll_off,
            span: 2 * (1.92 / roll_off).round().clamp(16.0, 256.0) as usize,
        }
    }

    /// Samples at the high rate from the start of a pulse to its peak.
    pub fn delay(&self) -> u64 {
        (self.span * self.factor / 2) as u64
    }

    /// The `span * factor + 1` taps, scaled so that upsampling keeps the mean power.
    pub fn taps(&self) -> Vec<f32> {
        let (beta, middle) = (self.roll_off, (self.span * self.factor) as f64 / 2.0);
        let response = |t: f64| {
            if t == 0.0 {
                1.0 - beta + 4.0 * beta / PI
            } else if ((4.0 * beta * t).abs() - 1.0).abs() < 1e-7 {
                let (sin, cos) = (PI / (4.0 * beta)).sin_cos();
                beta * FRAC_1_SQRT_2 * ((1.0 + 2.0 / PI) * sin + (1.0 - 2.0 / PI) * cos)
            } else {
                ((PI * t * (1.0 - beta)).sin() + 4.0 * beta * t * (PI * t * (1.0 + beta)).cos())
                    / (PI * t * (1.0 - (4.0 * beta * t).powi(2)))
            }
        };
        let taps: Vec<f64> = (0..=self.span * self.factor)
            .map(|n| response((n as f64 - middle) / self.factor as f64))
            .collect();
        let scale = (self.factor as f64 / taps.iter().map(|tap| tap * tap).sum::<f64>()).sqrt();
        taps.iter().map(|tap| (tap * scale) as f32).collect()
    }
}

/// Raises the rate. The output lags by half the span, and [`Upsampler::flush`] gives the tail.
pub struct Upsampler {
    pub shape: Rrc,
    /// For each group of phases, its taps from the oldest sample to the newest.
    phases: Vec<[f32; GROUP]>,
    window: Vec<C32>,
}

impl Upsampler {
    pub fn new(shape: Rrc) -> Self {
        Self::with_taps(shape, &shape.taps())
    }

    /// A windowed sinc that reads `reach` samples on each side, and keeps the input samples themselves exactly.
    pub fn interpolating(factor: usize, reach: usize, beta: f64) -> Self {
        let tap = |n: usize| {
            let t = n as f64 / factor as f64 - reach as f64;
            if n.is_multiple_of(factor) {
                f32::from(t == 0.0)
            } else {
                (sinc(t) * kaiser(t / reach as f64, beta)) as f32
            }
        };
        Self::with_taps(
            Rrc {
                factor,
                roll_off: 0.0,
                span: 2 * reach,
            },
            &(0..=2 * reach * factor).map(tap).collect::<Vec<_>>(),
        )
    }

    fn with_taps(shape: Rrc, taps: &[f32]) -> Self {
        let mut phases = Vec::new();
        for first in (0..shape.factor).step_by(GROUP) {
            for age in (0..=shape.span).rev() {
                phases.push(std::array::from_fn(|i| {
                    taps.get(age * shape.factor + first + i)
                        .copied()
                        .unwrap_or(0.0)
                }));
            }
        }
        Self {
            shape,
            phases,
            window: vec![C32::ZERO; shape.span],
        }
    }

    pub fn process(&mut self, input: &[C32], out: &mut Vec<C32>) {
        let Rrc { factor, span, .. } = self.shape;
        for input in input.chunks(1024) {
            let start = out.len();
            let padded = input.len().next_multiple_of(LANES);
            self.window.extend_from_slice(input);
            self.window.resize(span + padded, C32::ZERO);
            out.resize(start + padded * factor, C32::ZERO);
            polyphase(
                &self.window,
                &self.phases,
                span + 1,
                factor,
                &mut out[start..],
            );
            out.truncate(start + input.len() * factor);
            self.window.copy_within(input.len()..input.len() + span, 0);
            self.window.truncate(span);
        }
    }

    /// Puts silence before the next sample.
    pub fn forget(&mut self) {
        self.window.fill(C32::ZERO);
    }

    pub fn flush(&mut self, out: &mut Vec<C32>) {
        self.process(&vec![C32::ZERO; self.shape.span], out);
    }
}

kernel! {
    /// Sixteen input samples at a time: two registers of interleaved samples, by four phases.
    fn polyphase[s](window: &'a [C32], phases: &'a [[f32; GROUP]], len: usize, factor: usize, out: &'a mut [C32]) {
        for (block, out) in out.chunks_exact_mut(LANES * factor).enumerate() {
            let window: &[f32] = cast_slice(&window[block * LANES..][..LANES + len - 1]);
            for (group, taps) in phases.chunks_exact(len).enumerate() {
                let mut sums = [[V::splat(s, 0.0); 2]; GROUP];
                for (taps, x) in taps.iter().zip(window.windows(2 * LANES).step_by(2)) {
                    let early = V::load(s, x);
                    let late = V::load(s, &x[LANES..]);
                    for (sum, &tap) in sums.iter_mut().zip(taps) {
                        *sum = [early.mul_add(early.of(tap), sum[0]), late.mul_add(late.of(tap), sum[1])];
                    }
                }
                let mut done = [[C32::ZERO; LANES]; GROUP];
                for (done, sum) in done.iter_mut().zip(sums) {
                    sum[0].store(cast_slice_mut(done));
                    sum[1].store(cast_slice_mut(&mut done[LANES / 2..]));
                }
                for (n, out) in out.chunks_exact_mut(factor).enumerate().take(LANES) {
                    match &mut out[group * GROUP..] {
                        [a, b, c, d, ..] => (*a, *b, *c, *d) = (done[0][n], done[1][n], done[2][n], done[3][n]),
                        few => few.iter_mut().zip(&done).for_each(|(out, done)| *out = done[n]),
                    }
                }
            }
        }
    }
}

/// The plain version of [`Upsampler`], tail included.
pub fn upsample_plain(input: &[C32], taps: &[f32], factor: usize) -> Vec<C32> {
    let sample = |n: usize| -> C32 {
        let newest = n / factor;
        let unseen = (newest + 1).saturating_sub(input.len());
        let past = input[..(newest + 1).min(input.len())].iter().rev();
        past.zip(taps[n % factor..].iter().step_by(factor).skip(unseen))
            .map(|(x, tap)| x * tap)
            .sum()
    };
    (0..input.len() * factor + taps.len() - 1)
        .map(sample)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::envelope::energy;
    use crate::dsp::random::noise;
    use crate::rrc::{Decimator, RrcOptions};
    use crate::stage::Stage;

    fn upsample(shape: Rrc, input: &[C32], chunk: usize) -> Vec<C32> {
        let mut filter = Upsampler::new(shape);
        let mut out = Vec::new();
        input
            .chunks(chunk)
            .for_each(|chunk| filter.process(chunk, &mut out));
        filter.flush(&mut out);
        out
    }

    #[test]
    fn the_fast_filter_matches_the_plain_one_however_it_is_fed() {
        for (factor, roll_off) in [
            (1, 0.5),
            (2, 1.0),
            (3, 0.25),
            (4, 0.12),
            (7, 0.0),
            (16, 0.35),
        ] {
            let (shape, input) = (Rrc::new(factor, roll_off), noise(3, 1100));
            let fast = upsample(shape, &input, 2000);
            let plain = upsample_plain(&input, &shape.taps(), factor);
            assert_eq!(fast.len(), plain.len());
            assert!(fast.iter().zip(&plain).all(|(a, b)| (a - b).norm() < 1e-5));
            assert_eq!(fast, upsample(shape, &input, 7));
        }
    }

    #[test]
    fn a_matched_pair_keeps_power_and_leaves_interference_under_minus_45_db() {
        for (factor, roll_off) in [(2, 0.12), (4, 0.12), (5, 0.25), (4, 0.05)] {
            let shape = Rrc::new(factor, roll_off);
            let input = noise(4, 4000);
            let wide = upsample(shape, &input, 999);
            assert!((energy(&wide) / energy(&input) / factor as f64 - 1.0).abs() < 2e-3);
            let options = RrcOptions {
                factor,
                roll_off,
                span: None,
            };
            let mut matched = Decimator::new(&options).unwrap();
            let mut back = Vec::new();
            wide.chunks(13)
                .for_each(|chunk| matched.process(chunk, &mut back).unwrap());
            assert_eq!(back.len(), input.len());
            let error: Vec<C32> = back.iter().zip(&input).map(|(a, b)| a - b).collect();
            assert!(
                energy(&error) / energy(&input) < 10f64.powf(-4.5),
                "{factor} {roll_off}"
            );
        }
    }

    #[test]
    fn the_stop_band_is_35_db_down() {
        let taps = Rrc::new(4, 0.12).taps();
        assert_eq!(taps.len(), 129);
        for step in 0..100 {
            let frequency = (0.6 + 1.4 * step as f32 / 100.0) / 4.0;
            let turned = taps.iter().enumerate().map(|(n, &tap)| {
                C32::from_polar(tap, std::f32::consts::TAU * frequency * n as f32)
            });
            assert!(
                turned.sum::<C32>().norm() / 4.0 < 10f32.powf(-35.0 / 20.0),
                "{frequency}"
            );
        }
    }
}
