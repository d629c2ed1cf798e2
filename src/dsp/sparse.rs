//! Transforms between a few tones and an oversampled waveform, without a full FFT pair.

use super::C32;
use super::envelope::split;
use super::grid::{Transform, roots};
use super::simd::{LANES, Pair, Simd, V, Z, at, kernel, planar, put};

/// Samples that share one row of the coarse table.
const FINE: usize = 64;

/// A set of tones on a grid. Tone `k` is wᵏⁿ, as in [`super::grid`].
pub struct SparseTones {
    carriers: Vec<usize>,
    roots: Vec<C32>,
    /// w⁻ᵏⁿ for all tones: rows for n under [`FINE`], then for its multiples. Empty if the tones are many.
    table: Vec<Pair>,
    most_tabled: usize,
    /// Each tone's first sixteen samples, where the grid suits [`lane_synthesis`].
    heads: Vec<Pair>,
    forward: Transform,
    inverse: Transform,
    full: Vec<C32>,
}

impl SparseTones {
    /// For up to `most` tones, on a grid of `len` samples.
    pub fn new(most: usize, len: usize) -> Self {
        let (roots, most_tabled) = (roots(len), most.min(512));
        let mut heads = planar(if len.is_power_of_two() && len >= 4 * LANES { most * LANES } else { 0 });
        (0..heads.len() * LANES).for_each(|i| put(&mut heads, i, roots[i / LANES * (i % LANES) % len]));
        Self {
            carriers: Vec::with_capacity(most),
            roots,
            table: Vec::with_capacity((FINE + len.div_ceil(FINE)) * most_tabled.div_ceil(LANES)),
            most_tabled,
            heads,
            forward: Transform::forward(len),
            inverse: Transform::inverse(len),
            full: vec![C32::ZERO; len],
        }
    }

    pub fn carriers(&self) -> &[usize] {
        &self.carriers
    }

    pub fn choose(&mut self, carriers: &[usize]) {
        if self.carriers != carriers {
            self.carriers.clear();
            self.carriers.extend_from_slice(carriers);
            self.table.clear();
            if carriers.len() <= self.most_tabled {
                fill_table(self);
            }
        }
    }

    /// Sample `n` of the sum of all tones at amplitude one.
    pub fn pulse(&self, n: usize) -> C32 {
        self.carriers.iter().map(|&k| self.roots[(k as u64 * n as u64 % self.roots.len() as u64) as usize]).sum()
    }

    /// The unscaled DFT, at the tones, of a waveform that is `values` at `places` and zero elsewhere.
    pub fn analyse(&mut self, places: &[u32], values: &[C32], out: &mut [C32]) {
        // A table row costs about as much as four samples of an FFT.
        if !self.table.is_empty() && places.len() * self.carriers.len().div_ceil(LANES) < self.full.len() {
            return correlate(&self.table, places, values, out);
        }
        self.full.fill(C32::ZERO);
        places.iter().zip(values).for_each(|(&n, &value)| self.full[n as usize] = value);
        self.forward.in_place(&mut self.full);
        out.iter_mut().zip(&self.carriers).for_each(|(out, &k)| *out = self.full[k]);
    }

    /// The waveform of the tones at these amplitudes.
    pub fn synthesize(&mut self, values: &[C32], out: &mut [Pair]) {
        if !self.heads.is_empty() {
            return lane_synthesis(self, values, out);
        }
        self.full.fill(C32::ZERO);
        self.carriers.iter().zip(values).for_each(|(&k, &value)| self.full[k] = value);
        self.inverse.in_place(&mut self.full);
        split(&self.full, out);
    }
}

kernel! {
    /// Each row is the one before it, turned. The rounding that builds up is harmless in a search direction.
    fn fill_table[s](tones: &'a mut SparseTones) {
        let (len, width) = (tones.roots.len(), tones.carriers.len().div_ceil(LANES));
        tones.table.resize((FINE + len.div_ceil(FINE)) * width, Pair::default());
        let (fine, coarse) = tones.table.split_at_mut(FINE * width);
        for (rows, stride) in [(fine, 1), (coarse, FINE)] {
            for (column, carriers) in tones.carriers.chunks(LANES).enumerate() {
                let mut turn = [Pair::default()];
                carriers.iter().enumerate().for_each(|(lane, k)| put(&mut turn, lane, tones.roots[k * stride % len].conj()));
                let mut value = Z::splat(s, C32::ONE);
                for entry in rows[column..].iter_mut().step_by(width) {
                    *entry = value.pair();
                    value = value * Z::new(s, &turn[0]);
                }
            }
        }
    }
}

kernel! {
    fn correlate[s](table: &'a [Pair], places: &'a [u32], values: &'a [C32], out: &'a mut [C32]) {
        let width = out.len().div_ceil(LANES);
        for (column, out) in out.chunks_mut(LANES).enumerate() {
            let mut sum = Z::splat(s, C32::ZERO);
            for (&n, &value) in places.iter().zip(values) {
                let (fine, coarse) = (n as usize % FINE, FINE + n as usize / FINE);
                let tone = Z::new(s, &table[fine * width + column]) * Z::new(s, &table[coarse * width + column]);
                sum = sum + tone * Z::splat(s, value);
            }
            let sum = [sum.pair()];
            out.iter_mut().enumerate().for_each(|(lane, out)| *out = at(&sum, lane));
        }
    }
}

/// One radix-4 butterfly of an inverse FFT, on inputs in bit-reversed order.
#[inline(always)]
fn butterfly<S: Simd>([a, b, c, d]: [Z<S>; 4]) -> [Pair; 4] {
    let (sum, difference, outer, inner) = (a + b, a - b, c + d, c - d);
    let (plus, minus) = (
        Z { re: difference.re - inner.im, im: difference.im + inner.re },
        Z { re: difference.re + inner.im, im: difference.im - inner.re },
    );
    [(sum + outer).pair(), plus.pair(), (sum - outer).pair(), minus.pair()]
}

/// Joins transforms of `quarter` rows, four at a time.
#[inline(always)]
fn radix_4_pass<S: Simd>(s: S, rows: &mut [Pair], quarter: usize, roots: &[C32]) {
    let stride = roots.len() / (4 * quarter);
    for group in rows.chunks_exact_mut(4 * quarter) {
        let (low, high) = group.split_at_mut(2 * quarter);
        let ((a, b), (c, d)) = (low.split_at_mut(quarter), high.split_at_mut(quarter));
        for (j, ((a, b), (c, d))) in a.iter_mut().zip(b).zip(c.iter_mut().zip(d)).enumerate() {
            let mut x = [Z::new(s, a), Z::new(s, b), Z::new(s, c), Z::new(s, d)];
            if j > 0 {
                x[1] = x[1] * Z::splat(s, roots[2 * j * stride]);
                x[2] = x[2] * Z::splat(s, roots[j * stride]);
                x[3] = x[3] * Z::splat(s, roots[3 * j * stride]);
            }
            [*a, *b, *c, *d] = butterfly(x);
        }
    }
}

kernel! {
    /// Sample 16a + l of tone k is wᵏˡ·w¹⁶ᵏᵃ. So the tones' heads go into the bins of an FFT a sixteenth as long,
    /// which runs in all lanes at once, needs no shuffles, and ends in time order.
    fn lane_synthesis[s](tones: &'a SparseTones, values: &'a [C32], out: &'a mut [Pair]) {
        /// Rows that stay in the first-level cache through their early passes.
        const CACHED: usize = 128;
        let bits = out.len().ilog2();
        let odd = bits % 2;
        out.fill(Pair::default());
        for (&k, &value) in tones.carriers.iter().zip(values) {
            let row = k.reverse_bits() >> (usize::BITS - bits);
            let head = Z::new(s, &tones.heads[k]) * Z::splat(s, value);
            // With an odd number of halvings the first is done here, where it costs one addition a tone.
            for spread in 0..=odd as usize {
                let target = &mut out[row ^ spread];
                let sign = if row & odd as usize == 1 && spread == 0 { -1.0 } else { 1.0 };
                *target = head.scale_add(V::splat(s, sign), Z::new(s, target)).pair();
            }
        }
        let mut quarter = 1 << odd;
        let (early, block) = (quarter, out.len().min(CACHED));
        for rows in out.chunks_exact_mut(block) {
            quarter = early;
            while 4 * quarter <= block {
                radix_4_pass(s, rows, quarter, &tones.roots);
                quarter *= 4;
            }
        }
        while quarter < out.len() {
            radix_4_pass(s, out, quarter, &tones.roots);
            quarter *= 4;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::{Random, noise};

    #[test]
    fn both_directions_match_the_plain_sums() {
        for (fft, len, count) in
            [(8, 16, 3), (16, 64, 5), (32, 128, 17), (50, 200, 9), (512, 2048, 25), (2048, 4096, 600), (2048, 8192, 40)]
        {
            let mut pool: Vec<usize> = (0..fft).collect();
            let (carriers, values, roots) = (Random::new(2).choose(&mut pool, count), noise(1, count), roots(len));
            let mut tones = SparseTones::new(fft, len);
            tones.choose(carriers);
            let mut waveform = planar(len);
            tones.synthesize(&noise(9, count), &mut waveform);
            tones.synthesize(&values, &mut waveform);
            for n in 0..len {
                let sum: C32 = carriers.iter().zip(&values).map(|(k, value)| value * roots[k * n % len]).sum();
                assert!((at(&waveform, n) - sum).norm() < 2e-4, "{len}: sample {n}");
            }
            let places: Vec<u32> = (1..len as u32).step_by(len / 7).collect();
            let (samples, mut found) = (noise(3, places.len()), vec![C32::ZERO; count]);
            tones.analyse(&places, &samples, &mut found);
            for (k, found) in carriers.iter().zip(found) {
                let sum: C32 = places.iter().zip(&samples).map(|(&n, x)| x * roots[k * n as usize % len].conj()).sum();
                assert!((found - sum).norm() < 1e-4, "{len}: tone {k}");
            }
        }
    }
}
