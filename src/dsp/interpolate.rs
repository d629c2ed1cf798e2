//! Band-limited interpolation: what a signal does between its samples.

use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::PI;

use bytemuck::{cast_slice, cast_slice_mut};

use super::C32;
use super::simd::{LANES, Lanes, Pair, Simd, V, Z, kernel, registers};
use super::taps::Taps;

/// Samples that the interpolator reads on each side. It is within 0.05 dB for signals that fill up
/// to 90% of their rate.
pub const REACH: usize = 16;

/// Samples that the short filter reads on each side. It is Lagrange's, so its error is about a quarter of the
/// difference of the order of its length, scaled to a gain of one at half the rate.
const SHORT_REACH: usize = 4;
/// That difference, from the centre out.
const EIGHTH_DIFFERENCE: [f32; 5] = [
    70.0 / 256.0,
    -56.0 / 256.0,
    28.0 / 256.0,
    -8.0 / 256.0,
    1.0 / 256.0,
];
/// The short filter serves where that difference is under this share of the highest amplitude. It is then within 0.01 dB
/// of the long one at the peaks.
const SMOOTH: f32 = 0.003;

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
        static MADE: std::sync::OnceLock<NyquistCorrection> = std::sync::OnceLock::new();
        MADE.get_or_init(Self::design).clone()
    }
}

impl NyquistCorrection {
    fn design() -> Self {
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

fn lagrange_taps(len: usize, fraction: f64) -> impl Iterator<Item = f32> {
    let t = (len / 2 - 1) as f64 + fraction;
    (0..len).map(move |i| {
        (0..len)
            .filter(|&j| j != i)
            .map(|j| (t - j as f64) / (i as f64 - j as f64))
            .product::<f64>() as f32
    })
}

/// Lagrange interpolation through all of `samples`, at the position `len / 2 - 1 + fraction`. Its
/// gain never exceeds one, which suits the ends of a recording, where few samples are available.
pub fn lagrange(samples: &[C32], fraction: f64) -> C32 {
    samples
        .iter()
        .zip(lagrange_taps(samples.len(), fraction))
        .map(|(x, tap)| x * tap)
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

impl FoldedTaps {
    /// Adds two samples' share to the sums for 1/2, and for the even and odd parts of 1/4.
    #[inline(always)]
    fn add_to<S: Simd>(self, [half, even, odd]: &mut [V<S>; 3], early: V<S>, late: V<S>) {
        let sum = early + late;
        *half = sum.mul_add(sum.of(self.half), *half);
        *even = sum.mul_add(sum.of(self.quarter_even), *even);
        *odd = (early - late).mul_add(sum.of(self.quarter_odd), *odd);
    }
}

/// Finds the values a quarter, a half and three quarters of the way from each sample to the next.
pub struct Interpolator {
    taps: [FoldedTaps; REACH],
    short_taps: [FoldedTaps; SHORT_REACH],
    /// The deinterleaved input.
    re: Vec<Lanes>,
    im: Vec<Lanes>,
}

pub const KAISER_BETA: f64 = 5.0;

fn folded<const N: usize>(filter: impl Fn(f64) -> Vec<f32>) -> [FoldedTaps; N] {
    let (quarter, half) = (filter(0.25), filter(0.5));
    std::array::from_fn(|n| {
        let early = quarter[n];
        let late = quarter[2 * N - 1 - n];
        FoldedTaps {
            half: half[n],
            quarter_even: (early + late) / 2.0,
            quarter_odd: (early - late) / 2.0,
        }
    })
}

impl Default for Interpolator {
    fn default() -> Self {
        Self {
            taps: folded(|fraction| fractional_taps(REACH, fraction, KAISER_BETA)),
            short_taps: folded(|fraction| lagrange_taps(2 * SHORT_REACH, fraction).collect()),
            re: Vec::new(),
            im: Vec::new(),
        }
    }
}

impl Interpolator {
    /// Interpolates by four. `out[i][p]` holds the values `p` quarters of a sample after samples
    /// 16i to 16i + 15. `window` has [`REACH`] extra samples at each end.
    pub fn run(&mut self, window: &[C32], out: &mut [[Pair; 4]]) {
        self.load(window, out.len());
        quarters(self, out);
    }

    /// As [`Self::run`], by a much shorter filter if the samples change so slowly that it does as well. Gives whether it did.
    pub fn run_quickly(&mut self, window: &[C32], out: &mut [[Pair; 4]]) -> bool {
        self.load(window, out.len());
        let is_smooth = short_quarters(self, out);
        if !is_smooth {
            quarters(self, out);
        }
        is_smooth
    }

    /// The same values in time order, two or four for each sample, for all but [`REACH`] samples at each end of
    /// `window`. `out` must have room for a whole number of vectors of samples.
    pub fn run_in_order(&mut self, window: &[C32], factor: usize, out: &mut [C32]) {
        const PART: usize = 16;
        let mut phases = [[Pair::default(); 4]; PART];
        let mut padded = [C32::ZERO; PART * LANES + 2 * REACH];
        for start in (0..window.len() - 2 * REACH).step_by(PART * LANES) {
            let part = &window[start..window.len().min(start + padded.len())];
            let phases = &mut phases[..(part.len() - 2 * REACH).div_ceil(LANES)];
            if part.len() == padded.len() {
                self.run(part, phases);
            } else {
                padded[..part.len()].copy_from_slice(part);
                self.run(&padded, phases);
            }
            interleave_phases(phases, factor, &mut out[factor * start..]);
        }
    }

    fn load(&mut self, window: &[C32], vectors: usize) {
        let len = vectors * LANES + 2 * REACH;
        self.re.resize(len / LANES, Lanes::default());
        self.im.resize(len / LANES, Lanes::default());
        deinterleave(&window[..len], &mut self.re, &mut self.im);
    }
}

kernel! {
    fn deinterleave[s](samples: &'a [C32], re: &'a mut [Lanes], im: &'a mut [Lanes]) {
        for ((chunk, re), im) in samples.as_chunks::<LANES>().0.iter().zip(re).zip(im) {
            let x = Z::load(s, chunk);
            *re = x.re.lanes;
            *im = x.im.lanes;
        }
    }
}

kernel! {
    fn interleave_phases[s](phases: &'a [[Pair; 4]], factor: usize, out: &'a mut [C32]) {
        let out = cast_slice_mut::<C32, f32>(out).chunks_exact_mut(2 * factor * LANES);
        for (phases, out) in phases.iter().zip(out) {
            let [own, quarter, half, late] = [Z::new(s, &phases[0]), Z::new(s, &phases[1]), Z::new(s, &phases[2]), Z::new(s, &phases[3])];
            let (re, im) = (own.re.zip(half.re), own.im.zip(half.im));
            if factor == 2 {
                store_zipped(re[0], im[0], out);
                store_zipped(re[1], im[1], &mut out[2 * LANES..]);
                continue;
            }
            let (odd_re, odd_im) = (quarter.re.zip(late.re), quarter.im.zip(late.im));
            for i in 0..2 {
                let (re, im) = (re[i].zip(odd_re[i]), im[i].zip(odd_im[i]));
                store_zipped(re[0], im[0], &mut out[4 * i * LANES..]);
                store_zipped(re[1], im[1], &mut out[(4 * i + 2) * LANES..]);
            }
        }
    }
}

#[inline(always)]
fn store_zipped<S: Simd>(re: V<S>, im: V<S>, out: &mut [f32]) {
    let [first, second] = re.zip(im);
    first.store(out);
    second.store(&mut out[LANES..]);
}

kernel! {
    fn quarters[s](filter: &'a Interpolator, out: &'a mut [[Pair; 4]]) {
        // Loads bound the filter, and neighbouring vectors share them. Only AVX-512 has the registers for that.
        let grouped = if registers::<S>().len() == 1 { out.len() / 4 * 4 } else { 0 };
        for first in (0..grouped).step_by(4) {
            quarters_of::<S, 4>(s, filter, first, out);
        }
        for first in grouped..out.len() {
            quarters_of::<S, 1>(s, filter, first, out);
        }
    }
}

/// Fills `N` vectors of `out` from `first` on. I and Q are filtered separately, or the registers would run out.
#[inline(always)]
fn quarters_of<S: Simd, const N: usize>(
    s: S,
    filter: &Interpolator,
    first: usize,
    out: &mut [[Pair; 4]],
) {
    let out = &mut out[first..first + N];
    let re = four_phases::<S, N>(s, &filter.taps, cast_slice(&filter.re[first..]));
    for i in 0..N {
        [out[i][0].re, out[i][1].re, out[i][2].re, out[i][3].re] = re[i];
    }
    let im = four_phases::<S, N>(s, &filter.taps, cast_slice(&filter.im[first..]));
    for i in 0..N {
        [out[i][0].im, out[i][1].im, out[i][2].im, out[i][3].im] = im[i];
    }
}

kernel! {
    /// Gives whether the samples were smooth enough for it.
    fn short_quarters[s](filter: &'a Interpolator, out: &'a mut [[Pair; 4]]) -> bool {
        let taps = &{ filter.short_taps };
        let [mut highest, mut roughest] = [V::splat(s, 0.0); 2];
        for (i, out) in out.iter_mut().enumerate() {
            let (re, re_difference) = short_phases(s, taps, cast_slice(&filter.re[i..]));
            [out[0].re, out[1].re, out[2].re, out[3].re] = re;
            let (im, im_difference) = short_phases(s, taps, cast_slice(&filter.im[i..]));
            [out[0].im, out[1].im, out[2].im, out[3].im] = im;
            highest = highest.max(Z::new(s, &out[0]).power());
            roughest = roughest.max(Z { re: re_difference, im: im_difference }.power());
        }
        roughest.largest() <= SMOOTH * SMOOTH * highest.largest()
    }
}

/// As [`four_phases`], by the short filter, and the eighth difference.
#[inline(always)]
fn short_phases<S: Simd>(
    s: S,
    taps: &[FoldedTaps; SHORT_REACH],
    values: &[f32],
) -> ([Lanes; 4], V<S>) {
    let values = &values[REACH - SHORT_REACH..][..LANES + 2 * SHORT_REACH];
    let mut sums = [V::splat(s, 0.0); 3];
    let mut difference = V::splat(s, 0.0);
    let mut outer = V::load(s, values);
    // Only AVX-512 has the registers for an unrolled loop. See `four_phases`.
    let tap_count = if registers::<S>().len() == 1 {
        SHORT_REACH
    } else {
        std::hint::black_box(SHORT_REACH).min(SHORT_REACH)
    };
    for (n, taps) in taps[..tap_count].iter().enumerate() {
        let early = V::load(s, &values[n + 1..]);
        let late = V::load(s, &values[2 * SHORT_REACH - n..]);
        taps.add_to(&mut sums, early, late);
        difference =
            (outer + late).mul_add(late.of(EIGHTH_DIFFERENCE[SHORT_REACH - n]), difference);
        outer = early;
    }
    let [half, even, odd] = sums;
    (
        [
            outer.lanes,
            (even + odd).lanes,
            half.lanes,
            (even - odd).lanes,
        ],
        outer.mul_add(outer.of(EIGHTH_DIFFERENCE[0]), difference),
    )
}

/// The values 0, 1/4, 1/2 and 3/4 of a sample after each of `N` vectors of samples, from `values[REACH]` on.
#[inline(always)]
fn four_phases<S: Simd, const N: usize>(
    s: S,
    taps: &[FoldedTaps; REACH],
    values: &[f32],
) -> [[Lanes; 4]; N] {
    const { assert!(REACH == LANES) };
    let values = &values[..N * LANES + 2 * REACH];
    let mut sums = [[V::splat(s, 0.0); 3]; N];
    // `black_box` prevents unrolling, which would keep all taps and loads on the stack.
    let pair_count = std::hint::black_box(REACH / 2).min(REACH / 2);
    for n in 0..pair_count {
        // What is late for one of these two taps is early for the other, one vector on.
        let (outer, inner) = (&values[n + 1..], &values[REACH - n..]);
        for (i, sums) in sums.iter_mut().enumerate() {
            let (own, next) = (i * LANES, (i + 1) * LANES);
            taps[n].add_to(sums, V::load(s, &outer[own..]), V::load(s, &inner[next..]));
            taps[REACH - 1 - n].add_to(sums, V::load(s, &inner[own..]), V::load(s, &outer[next..]));
        }
    }
    let mut phases = [[Lanes::default(); 4]; N];
    for (i, [half, even, odd]) in sums.into_iter().enumerate() {
        let own = V::load(s, &values[REACH + i * LANES..]);
        phases[i] = [
            own.lanes,
            (even + odd).lanes,
            half.lanes,
            (even - odd).lanes,
        ];
    }
    phases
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

#[test]
fn the_short_filter_serves_only_where_it_agrees_with_the_long_one() {
    use super::random::shaped_noise;
    for (width, step, expected) in [
        (0.05, 0.0, true),
        (0.3, 0.0, true),
        (0.5, 0.0, false),
        (0.05, 0.5, false),
    ] {
        let mut window =
            shaped_noise(1, 4096, |f| f64::from(f.abs() < width / 2.0))[..256 + 2 * REACH].to_vec();
        window[100..].iter_mut().for_each(|x| *x += step);
        let mut phases = [[Pair::default(); 4]; 16];
        assert_eq!(
            Interpolator::default().run_quickly(&window, &mut phases),
            expected,
            "{width}"
        );
        for (point, plain) in quarters_plain(&window).iter().enumerate().take(1024) {
            let found = super::simd::at(&phases[point / 4 / LANES][point % 4..], point / 4 % LANES);
            assert!((found - plain).norm() < 4e-3, "{width}: {found} {plain}");
        }
    }
}

#[test]
fn values_in_time_order_are_the_plain_ones_at_any_length() {
    for (len, factor) in [(1usize, 4), (16, 2), (255, 4), (256, 2), (700, 4)] {
        let window = super::random::noise(2, len + 2 * REACH);
        let mut points = vec![C32::ZERO; factor * len.next_multiple_of(LANES)];
        Interpolator::default().run_in_order(&window, factor, &mut points);
        let plain: Vec<C32> = quarters_plain(&window)
            .into_iter()
            .step_by(4 / factor)
            .collect();
        super::simd::testing::assert_close(&points[..factor * len], &plain[..factor * len], 1e-5);
    }
}
