//! Kernels over the envelope of a signal: its power, its peak, and the samples above a level.

use super::C32;
use super::simd::{LANES, Pair, Simd, V, Z, at, kernel, put};

kernel! {
    /// The highest power among `samples`.
    pub fn peak_power[s](samples: &'a [C32]) -> f32 {
        let (whole, rest) = samples.as_chunks::<LANES>();
        let mut peak = V::splat(s, 0.0);
        for chunk in whole {
            peak = peak.max(Z::load(s, chunk).power());
        }
        rest.iter().map(C32::norm_sqr).fold(peak.largest(), f32::max)
    }
}

kernel! {
    /// The summed power of `samples`.
    pub fn energy[s](samples: &'a [C32]) -> f64 {
        let mut total = 0.0;
        // Single precision holds a short sum only.
        for stretch in samples.chunks(1024) {
            let (whole, rest) = bytemuck::cast_slice::<C32, f32>(stretch).as_chunks::<LANES>();
            let mut sum = V::splat(s, 0.0);
            for chunk in whole {
                let x = V::load(s, chunk);
                sum = x.mul_add(x, sum);
            }
            total += f64::from(sum.sum() + rest.iter().map(|x| x * x).sum::<f32>());
        }
        total
    }
}

kernel! {
    /// Parts one period of a signal into `out`. Spare lanes at the end go on into the next period.
    pub fn split[s](samples: &'a [C32], out: &'a mut [Pair]) {
        let (whole, _) = samples.as_chunks::<LANES>();
        for (pair, chunk) in out.iter_mut().zip(whole) {
            *pair = Z::load(s, chunk).pair();
        }
        for n in whole.len() * LANES..out.len() * LANES {
            put(out, n, samples[n % samples.len()]);
        }
    }
}

kernel! {
    /// The highest power in `x`.
    pub fn peak[s](x: &'a [Pair]) -> f32 {
        let mut peak = V::splat(s, 0.0);
        for pair in x {
            peak = peak.max(Z::new(s, pair).power());
        }
        peak.largest()
    }
}

/// Appends the places of the set bits of `mask`, counted from `first`. It writes eight at a time and takes back the
/// spare ones, because a branch on each bit would be mispredicted.
#[inline(always)]
pub fn push_bits(mut mask: u64, first: usize, found: &mut Vec<u32>) {
    let end = found.len() + mask.count_ones() as usize;
    loop {
        let mut places = [0; 8];
        for place in &mut places {
            *place = first as u32 + mask.trailing_zeros();
            mask &= mask.wrapping_sub(1);
        }
        found.extend_from_slice(&places);
        if mask == 0 {
            return found.truncate(end);
        }
    }
}

/// Lists the samples among the first `len` whose power exceeds `level`, and gives the highest power. `row` gives
/// each sixteen.
#[inline(always)]
pub fn scan<S: Simd>(
    s: S,
    len: usize,
    level: f32,
    found: &mut Vec<u32>,
    row: impl Fn(usize) -> Z<S>,
) -> f32 {
    found.clear();
    let (level, mut peak, rows) = (V::splat(s, level), V::splat(s, 0.0), len.div_ceil(LANES));
    for first in (0..rows).step_by(4) {
        let mut mask = 0;
        for i in 0..(rows - first).min(4) {
            let power = row(first + i).power();
            peak = peak.max(power);
            mask |= u64::from(power.above(level)) << (i * LANES);
        }
        if mask != 0 {
            push_bits(mask, first * LANES, found);
        }
    }
    while found.pop_if(|n| *n as usize >= len).is_some() {}
    peak.largest()
}

kernel! {
    /// [`scan`] of `x`.
    pub fn above[s](x: &'a [Pair], len: usize, level: f32, found: &'a mut Vec<u32>) -> f32 {
        scan(s, len, level, found, #[inline(always)] |i| Z::new(s, &x[i]))
    }
}

kernel! {
    /// [`scan`] of `x + step * direction`.
    pub fn above_after[s](x: &'a [Pair], direction: &'a [Pair], step: f32, len: usize, level: f32, found: &'a mut Vec<u32>) {
        let step = V::splat(s, step);
        scan(s, len, level, found, #[inline(always)] |i| Z::new(s, &direction[i]).scale_add(step, Z::new(s, &x[i])));
    }
}

/// Packs the samples of `x` at `places` into `out`, with zeros in its spare lanes.
pub fn gather(x: &[Pair], places: &[u32], out: &mut Vec<Pair>) {
    out.resize(places.len().div_ceil(LANES), Pair::default());
    out.last_mut()
        .into_iter()
        .for_each(|last| *last = Pair::default());
    for (pair, places) in out.iter_mut().zip(places.chunks(LANES)) {
        for ((re, im), &n) in pair.re.0.iter_mut().zip(&mut pair.im.0).zip(places) {
            C32 { re: *re, im: *im } = at(x, n as usize);
        }
    }
}

kernel! {
    /// Lists `scale` times the part beyond the amplitude `clip` of the first `count` samples of `x`.
    pub fn clipping_noise[s](x: &'a [Pair], count: usize, clip: f32, scale: f32, out: &'a mut Vec<C32>) {
        let (clip, scale) = (V::splat(s, clip), V::splat(s, scale));
        out.resize(x.len() * LANES, C32::ZERO);
        for (x, out) in x.iter().zip(out.as_chunks_mut().0) {
            let x = Z::new(s, x);
            x.scale(scale - scale * clip / x.power().max(clip * clip).sqrt()).store(out);
        }
        out.truncate(count);
    }
}

/// The plain version of [`above`].
pub fn above_plain(x: &[C32], level: f32, found: &mut Vec<u32>) -> f32 {
    found.clear();
    let mut peak = 0f32;
    for (n, power) in x.iter().map(C32::norm_sqr).enumerate() {
        peak = peak.max(power);
        if power > level {
            found.push(n as u32);
        }
    }
    peak
}

kernel! {
    /// `x += step * direction`.
    pub fn advance[s](x: &'a mut [Pair], direction: &'a [Pair], step: f32) {
        let step = V::splat(s, step);
        for (x, direction) in x.iter_mut().zip(direction) {
            *x = Z::new(s, direction).scale_add(step, Z::new(s, x)).pair();
        }
    }
}

kernel! {
    /// Half the first and second derivatives by `step` of Σ(|x + step·direction| - amplitude)₊².
    pub fn excess_slope[s](x: &'a [Pair], direction: &'a [Pair], step: f32, amplitude: f32) -> (f32, f32) {
        let (step, amplitude, one) = (V::splat(s, step), V::splat(s, amplitude), V::splat(s, 1.0));
        let level = amplitude * amplitude;
        let (mut first, mut second) = (one.of(0.0), one.of(0.0));
        for (x, direction) in x.iter().zip(direction) {
            let direction = Z::new(s, direction);
            let y = direction.scale_add(step, Z::new(s, x));
            let power = y.power();
            let inverse = one / power.max(level).sqrt();
            let (radial, kept) = (y.dot(direction), amplitude * inverse);
            let outward = radial * inverse;
            first = first + power.if_above(level, (one - kept) * radial);
            second = second + power.if_above(level, (one - kept).mul_add(direction.power(), kept * outward * outward));
        }
        (first.sum(), second.sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;
    use crate::dsp::simd::planar;

    fn parted(samples: &[C32]) -> Vec<Pair> {
        let mut x = planar(samples.len());
        split(samples, &mut x);
        x
    }

    #[test]
    fn kernels_match_plain_code_at_awkward_lengths() {
        for len in [1, 15, 16, 17, 200, 1031] {
            let samples = noise(len as u64, len);
            let (mut fast, mut plain) = (vec![9], vec![]);
            let highest = above_plain(&samples, 1.5, &mut plain);
            let x = parted(&samples);
            for found in [
                above(&x, len, 1.5, &mut fast),
                peak(&x),
                peak_power(&samples),
            ] {
                assert!((found / highest - 1.0).abs() < 1e-6);
            }
            assert_eq!(fast, plain);
            let mut beyond = Vec::new();
            clipping_noise(&x, len, 1.2, -2.0, &mut beyond);
            assert_eq!(beyond.len(), len);
            assert!(
                samples.iter().zip(beyond).all(|(x, y)| (y + x
                    * 2.0
                    * (1.0 - 1.2 / x.norm()).max(0.0))
                .norm()
                    < 1e-5)
            );
            let total: f64 = samples.iter().map(|x| f64::from(x.norm_sqr())).sum();
            assert!((energy(&samples) / total - 1.0).abs() < 1e-6);
        }
    }

    #[test]
    fn the_slope_is_that_of_the_excess_power() {
        let (x, direction) = (noise(1, 320), noise(2, 320));
        let half_cost = |step: f32| -> f64 {
            x.iter()
                .zip(&direction)
                .map(|(x, d)| f64::from(((x + d * step).norm() - 1.0).max(0.0)).powi(2) / 2.0)
                .sum()
        };
        let (first, second) = excess_slope(&parted(&x), &parted(&direction), 0.3, 1.0);
        let (low, mid, high) = (half_cost(0.29), half_cost(0.3), half_cost(0.31));
        assert!((f64::from(first) / ((high - low) / 0.02) - 1.0).abs() < 1e-2);
        assert!((f64::from(second) / ((high - 2.0 * mid + low) / 1e-4) - 1.0).abs() < 3e-2);
    }
}
