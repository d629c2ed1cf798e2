//! Band-limited interpolation: what a signal does between its samples.

use std::f64::consts::PI;

use super::C32;
use super::simd::{LANES, Lanes, Pair, Simd, V, Z, kernel};

/// Samples that the interpolator reads on each side. It is within 0.05 dB for signals that fill up to 90%
/// of their rate.
pub const REACH: usize = 16;

/// The Kaiser window at `position`, from -1 to 1.
pub fn kaiser(position: f64, beta: f64) -> f64 {
    let bessel = |x: f64| {
        let terms = (1..40).scan(1.0, |term, k| {
            *term *= (x / 2.0 / f64::from(k)).powi(2);
            Some(*term)
        });
        1.0 + terms.sum::<f64>()
    };
    bessel(beta * (1.0 - position * position).max(0.0).sqrt()) / bessel(beta)
}

pub fn sinc(x: f64) -> f64 {
    if x == 0.0 {
        1.0
    } else {
        (PI * x).sin() / (PI * x)
    }
}

/// Weights on `2 * reach` samples for the value `fraction` of a sample after the one at `reach - 1`.
pub fn fractional_taps(reach: usize, fraction: f64, beta: f64) -> Vec<f32> {
    let offsets = (0..2 * reach).map(|n| n as f64 - (reach - 1) as f64 - fraction);
    offsets
        .map(|t| (sinc(t) * kaiser(t / reach as f64, beta)) as f32)
        .collect()
}

/// The value `fraction` after the middle pair's first sample, by the polynomial through all of `samples`.
/// Its gain never exceeds one, which suits the ends of a recording, where few samples are to be had.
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

/// Finds the values a quarter, a half and three quarters of the way from each sample to the next.
pub struct Interpolator {
    /// Mirrored taps share their multiplications: the half's, and the even and odd parts of the quarter's.
    taps: [[f32; 3]; REACH],
    re: Vec<f32>,
    im: Vec<f32>,
}

const BETA: f64 = 5.0;

impl Default for Interpolator {
    fn default() -> Self {
        let (quarter, half) = (
            fractional_taps(REACH, 0.25, BETA),
            fractional_taps(REACH, 0.5, BETA),
        );
        let taps = std::array::from_fn(|n| {
            let (near, far) = (quarter[n], quarter[2 * REACH - 1 - n]);
            [half[n], (near + far) / 2.0, (near - far) / 2.0]
        });
        Self {
            taps,
            re: Vec::new(),
            im: Vec::new(),
        }
    }
}

impl Interpolator {
    /// Fills `out` with four phases of each sixteen samples. `window` has [`REACH`] samples more at each end.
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
            // One part after the other, or AVX2 would run out of registers.
            let re = four_phases(s, &filter.taps, &filter.re[i * LANES..]);
            (out[0].re, out[1].re, out[2].re, out[3].re) = re.into();
            let im = four_phases(s, &filter.taps, &filter.im[i * LANES..]);
            (out[0].im, out[1].im, out[2].im, out[3].im) = im.into();
        }
    }
}

#[inline(always)]
fn four_phases<S: Simd>(s: S, taps: &[[f32; 3]; REACH], values: &[f32]) -> [Lanes; 4] {
    let values = &values[..LANES + 2 * REACH];
    let [mut half, mut even, mut odd] = [V::splat(s, 0.0); 3];
    // Unrolled, the loop would keep all its taps and loads on the stack.
    for (n, taps) in taps[..std::hint::black_box(REACH).min(REACH)]
        .iter()
        .enumerate()
    {
        let (early, late) = (
            V::load(s, &values[n + 1..]),
            V::load(s, &values[2 * REACH - n..]),
        );
        let sum = early + late;
        half = sum.mul_add(sum.of(taps[0]), half);
        even = sum.mul_add(sum.of(taps[1]), even);
        odd = (early - late).mul_add(sum.of(taps[2]), odd);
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
    let phases = [0.0, 0.25, 0.5, 0.75].map(|fraction| fractional_taps(REACH, fraction, BETA));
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
