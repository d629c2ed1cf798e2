//! Band-limited interpolation: what a signal does between its samples.

use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::PI;

use super::C32;
use super::simd::{LANES, Lanes, Pair, Simd, V, Z, kernel};
use super::taps::Taps;

/// Samples that the interpolator reads on each side. It is within 0.05 dB for signals that fill up
/// to 90% of their rate.
pub const REACH: usize = 16;

/// Samples that [`NyquistCorrection`] reads on each side.
pub const LONG_REACH: usize = 256;

/// What a much longer filter would add to the values that the interpolator finds.
///
/// The two differ only on content near half the sample rate, which every step in a signal has: the edge of an OFDM
/// symbol with no window, or of a burst. So between two samples the difference has the shape of half a sine wave, its
/// sign alternates from sample to sample, and its size changes slowly.
#[derive(Clone)]
pub struct NyquistCorrection(Taps);

impl Default for NyquistCorrection {
    fn default() -> Self {
        let mut taps = fractional_taps(LONG_REACH, 0.5, 3.0);
        for (tap, short) in
            taps[LONG_REACH - REACH..]
                .iter_mut()
                .zip(fractional_taps(REACH, 0.5, KAISER_BETA))
        {
            *tap -= short;
        }
        Self(Taps::new(&taps))
    }
}

impl NyquistCorrection {
    /// The correction halfway from sample `n` to the next.
    pub fn halfway(&self, samples: &[C32], n: usize) -> C32 {
        self.0.apply(&samples[n + 1 - LONG_REACH..])
    }

    /// The share of that which applies at each quarter of the way.
    pub const SHAPE: [f32; 4] = [0.0, FRAC_1_SQRT_2, 1.0, FRAC_1_SQRT_2];
}

/// The highest amplitude within half a step of the middle one of three evenly spaced amplitudes, by their parabola.
#[inline(always)]
pub fn parabolic_peak([before, own, after]: [f32; 3]) -> f32 {
    let slope = (after - before).abs() / 2.0;
    let curvature = 2.0 * own - before - after;
    let offset = if curvature > 2.0 * slope {
        slope / curvature
    } else {
        0.5
    };
    own + offset * (slope - curvature * offset / 2.0)
}

/// The Kaiser window at `position`, from -1 to 1.
pub fn kaiser(position: f64, beta: f64) -> f64 {
    let bessel_i0 = |x: f64| {
        let terms = (1..40).scan(1.0, |term, k| {
            *term *= (x / 2.0 / f64::from(k)).powi(2);
            Some(*term)
        });
        1.0 + terms.sum::<f64>()
    };
    bessel_i0(beta * (1.0 - position * position).max(0.0).sqrt()) / bessel_i0(beta)
}

/// sin(πx)/(πx).
pub fn sinc(x: f64) -> f64 {
    if x == 0.0 {
        1.0
    } else {
        (PI * x).sin() / (PI * x)
    }
}

/// A fractional-delay filter: a Kaiser-windowed sinc of `2 * reach` taps. It interpolates at the
/// position `reach - 1 + fraction`.
pub fn fractional_taps(reach: usize, fraction: f64, beta: f64) -> Vec<f32> {
    let offsets = (0..2 * reach).map(|n| n as f64 - (reach - 1) as f64 - fraction);
    offsets
        .map(|t| (sinc(t) * kaiser(t / reach as f64, beta)) as f32)
        .collect()
}

/// Lagrange interpolation through all of `samples`, at the position `len / 2 - 1 + fraction`. Its
/// gain never exceeds one, which suits the ends of a recording, where few samples are available.
pub fn lagrange(samples: &[C32], fraction: f64) -> C32 {
    let t = (samples.len() / 2 - 1) as f64 + fraction;
    let weight = |i: usize| {
        (0..samples.len())
            .filter(|&j| j != i)
            .map(|j| (t - j as f64) / (i as f64 - j as f64))
            .product::<f64>()
    };
    samples
        .iter()
        .enumerate()
        .map(|(i, x)| x * weight(i) as f32)
        .sum()
}

/// The taps for two samples that lie symmetrically about the interpolated interval.
///
/// The filter for 1/2 is symmetric, and the filter for 3/4 is the mirror image of that for 1/4. So
/// three multiplications serve all three filters.
#[derive(Clone, Copy)]
struct FoldedTaps {
    half: f32,
    /// The symmetric part of the filter for 1/4.
    quarter_even: f32,
    /// Its antisymmetric part.
    quarter_odd: f32,
}

/// Finds the values a quarter, a half and three quarters of the way from each sample to the next.
pub struct Interpolator {
    taps: [FoldedTaps; REACH],
    /// The deinterleaved input.
    re: Vec<f32>,
    im: Vec<f32>,
}

pub const KAISER_BETA: f64 = 5.0;

impl Default for Interpolator {
    fn default() -> Self {
        let quarter = fractional_taps(REACH, 0.25, KAISER_BETA);
        let half = fractional_taps(REACH, 0.5, KAISER_BETA);
        let taps = std::array::from_fn(|n| {
            let early = quarter[n];
            let late = quarter[2 * REACH - 1 - n];
            FoldedTaps {
                half: half[n],
                quarter_even: (early + late) / 2.0,
                quarter_odd: (early - late) / 2.0,
            }
        });
        Self {
            taps,
            re: Vec::new(),
            im: Vec::new(),
        }
    }
}

impl Interpolator {
    /// Interpolates by four. `out[i][p]` holds the values `p` quarters of a sample after samples
    /// 16i to 16i + 15. `window` has [`REACH`] extra samples at each end.
    pub fn run(&mut self, window: &[C32], out: &mut [[Pair; 4]]) {
        let len = out.len() * LANES + 2 * REACH;
        self.re.resize(len, 0.0);
        self.im.resize(len, 0.0);
        quarters(self, &window[..len], out);
    }
}

kernel! {
    fn quarters[s](filter: &'a mut Interpolator, window: &'a [C32], out: &'a mut [[Pair; 4]]) {
        for (i, chunk) in window.as_chunks::<LANES>().0.iter().enumerate() {
            let x = Z::load(s, chunk);
            x.re.store(&mut filter.re[i * LANES..]);
            x.im.store(&mut filter.im[i * LANES..]);
        }
        for (i, out) in out.iter_mut().enumerate() {
            // I and Q are filtered separately, or AVX2 would run out of registers.
            let re = four_phases(s, &filter.taps, &filter.re[i * LANES..]);
            for (out, re) in out.iter_mut().zip(&re) {
                out.re = *re;
            }
            let im = four_phases(s, &filter.taps, &filter.im[i * LANES..]);
            for (out, im) in out.iter_mut().zip(&im) {
                out.im = *im;
            }
        }
    }
}

/// The values 0, 1/4, 1/2 and 3/4 of a sample after each of the sixteen from `values[REACH]`.
#[inline(always)]
fn four_phases<S: Simd>(s: S, taps: &[FoldedTaps; REACH], values: &[f32]) -> [Lanes; 4] {
    let values = &values[..LANES + 2 * REACH];
    let [mut half, mut even, mut odd] = [V::splat(s, 0.0); 3];
    // `black_box` prevents unrolling, which would keep all taps and loads on the stack.
    let tap_count = std::hint::black_box(REACH).min(REACH);
    for (n, taps) in taps[..tap_count].iter().enumerate() {
        let early = V::load(s, &values[n + 1..]);
        let late = V::load(s, &values[2 * REACH - n..]);
        let sum = early + late;
        half = sum.mul_add(sum.of(taps.half), half);
        even = sum.mul_add(sum.of(taps.quarter_even), even);
        odd = (early - late).mul_add(sum.of(taps.quarter_odd), odd);
    }
    [
        V::load(s, &values[REACH..]).lanes,
        (even + odd).lanes,
        half.lanes,
        (even - odd).lanes,
    ]
}

/// The plain version of [`Interpolator::run`], in time order.
pub fn quarters_plain(window: &[C32]) -> Vec<C32> {
    let phases =
        [0.0, 0.25, 0.5, 0.75].map(|fraction| fractional_taps(REACH, fraction, KAISER_BETA));
    let at = |x: &[C32]| {
        phases
            .each_ref()
            .map(|taps| taps.iter().zip(x).map(|(tap, x)| x * tap).sum::<C32>())
    };
    window[1..].windows(2 * REACH).flat_map(at).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::at;

    #[test]
    fn noise_is_interpolated_as_by_the_plain_filters() {
        let mut interpolator = Interpolator::default();
        for vectors in [7, 1, 2] {
            let window = crate::dsp::random::noise(1, vectors * LANES + 2 * REACH);
            let mut out = vec![[Pair::default(); 4]; vectors];
            interpolator.run(&window, &mut out);
            let fast: Vec<C32> = (0..4 * LANES * vectors)
                .map(|n| at(&out[n / 64][n % 4..], n / 4 % LANES))
                .collect();
            crate::dsp::simd::testing::assert_close(&fast, &quarters_plain(&window), 1e-5);
        }
    }

    #[test]
    fn a_tone_anywhere_in_90_percent_of_the_band_is_followed_between_samples() {
        for frequency in [-0.45, -0.2, 0.0, 0.31, 0.44] {
            let tone = |t: f32| C32::from_polar(1.0, std::f32::consts::TAU * frequency * t);
            let window: Vec<C32> = (0..48 + 2 * REACH).map(|n| tone(n as f32)).collect();
            let mut out = [[Pair::default(); 4]; 3];
            Interpolator::default().run(&window, &mut out);
            for (n, plain) in quarters_plain(&window).iter().enumerate() {
                let fast = at(&out[n / 64][n % 4..], n / 4 % LANES);
                assert!((fast - plain).norm() < 1e-5);
                assert!(
                    (fast - tone(REACH as f32 + n as f32 / 4.0)).norm() < 6e-3,
                    "{frequency}"
                );
            }
        }
    }
}
