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
        // A long sum would lose accuracy in single precision.
        for block in samples.chunks(1024) {
            let (whole, rest) = bytemuck::cast_slice::<C32, f32>(block).as_chunks::<{ 2 * LANES }>();
            // Two sums, so that each multiply-add need not wait for the last.
            let [mut even, mut odd] = [V::splat(s, 0.0); 2];
            for chunk in whole {
                let (x, y) = (V::load(s, chunk), V::load(s, &chunk[LANES..]));
                even = x.mul_add(x, even);
                odd = y.mul_add(y, odd);
            }
            total += f64::from((even + odd).sum() + rest.iter().map(|x| x * x).sum::<f32>());
        }
        total
    }
}

kernel! {
    /// Deinterleaves I and Q of one period of a signal. If `out` is longer, the signal repeats.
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

/// Appends `first + i` for each set bit `i` of `mask`. It writes eight indices at a time and then
/// removes the extra ones, because a branch on each bit would be mispredicted.
#[inline(always)]
pub fn push_bits(mut mask: u64, first: usize, found: &mut Vec<u32>) {
    let end = found.len() + mask.count_ones() as usize;
    loop {
        let mut indices = [0; 8];
        for index in &mut indices {
            *index = first as u32 + mask.trailing_zeros();
            mask &= mask.wrapping_sub(1);
        }
        found.extend_from_slice(&indices);
        if mask == 0 {
            found.truncate(end);
            return;
        }
    }
}

/// Lists in `found` the indices of the samples whose power exceeds `level`, among the first `len`.
/// Returns the highest power. `row(i)` supplies samples 16i to 16i + 15.
#[inline(always)]
pub fn scan<S: Simd>(
    s: S,
    len: usize,
    level: f32,
    found: &mut Vec<u32>,
    row: impl Fn(usize) -> Z<S>,
) -> f32 {
    found.clear();
    let level = V::splat(s, level);
    let mut peak = V::splat(s, 0.0);
    let rows = len.div_ceil(LANES);
    // Four rows fill one 64-bit mask.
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
    // The last row may have lanes beyond `len`.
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
    pub fn above_after[s](
        x: &'a [Pair],
        direction: &'a [Pair],
        step: f32,
        len: usize,
        level: f32,
        found: &'a mut Vec<u32>,
    ) {
        let step = V::splat(s, step);
        scan(s, len, level, found, #[inline(always)] |i| {
            Z::new(s, &direction[i]).scale_add(step, Z::new(s, &x[i]))
        });
    }
}

/// Packs the samples of `x` at `indices` into `out`, with zeros in its unused lanes.
pub fn gather(x: &[Pair], indices: &[u32], out: &mut Vec<Pair>) {
    out.resize(indices.len().div_ceil(LANES), Pair::default());
    if let Some(last) = out.last_mut() {
        *last = Pair::default();
    }
    for (pair, indices) in out.iter_mut().zip(indices.chunks(LANES)) {
        for ((re, im), &n) in pair.re.0.iter_mut().zip(&mut pair.im.0).zip(indices) {
            let sample = at(x, n as usize);
            *re = sample.re;
            *im = sample.im;
        }
    }
}

kernel! {
    /// What clipping to the amplitude `clip` would remove from each of the first `count` samples
    /// of `x`, times `scale`.
    pub fn clipping_noise[s](
        x: &'a [Pair],
        count: usize,
        clip: f32,
        scale: f32,
        out: &'a mut Vec<C32>,
    ) {
        let clip = V::splat(s, clip);
        let scale = V::splat(s, scale);
        out.resize(x.len() * LANES, C32::ZERO);
        for (x, out) in x.iter().zip(out.as_chunks_mut().0) {
            let x = Z::new(s, x);
            let amplitude = x.power().max(clip * clip).sqrt();
            x.scale(scale - scale * clip / amplitude).store(out);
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
    /// Half the first and second derivatives of Σ max(|x + step·direction| - clip, 0)² with
    /// respect to `step`.
    pub fn excess_slope[s](
        x: &'a [Pair],
        direction: &'a [Pair],
        step: f32,
        clip: f32,
    ) -> (f32, f32) {
        let step = V::splat(s, step);
        let clip = V::splat(s, clip);
        let clip_power = clip * clip;
        let one = V::splat(s, 1.0);
        let mut first = V::splat(s, 0.0);
        let mut second = V::splat(s, 0.0);
        for (x, direction) in x.iter().zip(direction) {
            let direction = Z::new(s, direction);
            let y = direction.scale_add(step, Z::new(s, x));
            let power = y.power();
            let inverse_amplitude = one / power.max(clip_power).sqrt();
            let dot = y.dot(direction);
            // The fraction of `y` that clipping keeps, and the derivative of |y|.
            let kept = clip * inverse_amplitude;
            let radial = dot * inverse_amplitude;
            let slope = (one - kept) * dot;
            let curvature = (one - kept).mul_add(direction.power(), kept * radial * radial);
            first = first + power.if_above(clip_power, slope);
            second = second + power.if_above(clip_power, curvature);
        }
        (first.sum(), second.sum())
    }
}

#[cfg(test)]
mod tests;
