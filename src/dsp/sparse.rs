//! Transforms between a few tones and an oversampled waveform, without a full FFT pair.

use super::C32;
use super::envelope::split;
use super::grid::{Transform, roots};
use super::lanes::{self, LaneTransform};
use super::simd::{LANES, Narrow, Pair, Z, at, kernel, parts, planar, put};

/// Samples that share one row of the coarse table.
const FINE: usize = 64;

/// A set of tones on a grid. Tone `k` is wᵏⁿ, as in [`super::grid`].
pub struct SparseTones {
    carriers: Vec<usize>,
    roots: Vec<C32>,
    /// w⁻ᵏⁿ for all tones: rows for n under [`FINE`], then for its multiples. Empty if the tones are many.
    table: Vec<Pair>,
    most_tabled: usize,
    /// Room for [`Self::evaluate`]: the values' conjugates, and those times a row of the coarse table.
    conjugates: Vec<Pair>,
    turned: Vec<Pair>,
    /// The faster transform where the grid allows it, and room for it to work in.
    lanes: Option<(LaneTransform, Vec<Pair>)>,
    forward: Transform,
    inverse: Transform,
    full: Vec<C32>,
}

impl SparseTones {
    /// For up to `most` tones, on a grid of `len` samples.
    pub fn new(most: usize, len: usize) -> Self {
        let (roots, most_tabled) = (roots(len), most.min(512));
        Self {
            carriers: Vec::with_capacity(most),
            roots,
            table: Vec::with_capacity((FINE + len.div_ceil(FINE)) * most_tabled.div_ceil(LANES)),
            most_tabled,
            conjugates: planar(most_tabled),
            turned: planar(most_tabled),
            lanes: LaneTransform::new(len).map(|transform| (transform, planar(len))),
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
        self.carriers
            .iter()
            .map(|&k| self.roots[(k as u64 * n as u64 % self.roots.len() as u64) as usize])
            .sum()
    }

    /// The unscaled DFT, at the tones, of a waveform that is `values` at `places` and zero elsewhere.
    pub fn analyse(&mut self, places: &[u32], values: &[C32], out: &mut [C32]) {
        // A table row costs about as much as this many samples of a transform.
        let cost = if self.lanes.is_some() { 5 } else { 1 };
        if !self.table.is_empty()
            && cost * places.len() * self.carriers.len().div_ceil(LANES) < self.full.len()
        {
            return correlate(&self.table, places, values, out);
        }
        if let Some((transform, room)) = &mut self.lanes {
            return lanes::analyse(transform, places, values, room, &self.carriers, out);
        }
        self.full.fill(C32::ZERO);
        places
            .iter()
            .zip(values)
            .for_each(|(&n, &value)| self.full[n as usize] = value);
        self.forward.in_place(&mut self.full);
        out.iter_mut()
            .zip(&self.carriers)
            .for_each(|(out, &k)| *out = self.full[k]);
    }

    /// Whether [`Self::evaluate`] at this many places is much cheaper than the whole waveform.
    pub fn can_evaluate(&self, places: usize) -> bool {
        !self.table.is_empty() && 4 * places * self.carriers.len().div_ceil(LANES) < self.full.len()
    }

    /// [`Self::synthesize`] at some places alone.
    pub fn evaluate(&mut self, values: &[C32], places: &[u32], out: &mut [Pair]) {
        self.conjugates.clear();
        self.conjugates
            .resize(values.len().div_ceil(LANES), Pair::default());
        values
            .iter()
            .enumerate()
            .for_each(|(i, value)| put(&mut self.conjugates, i, value.conj()));
        evaluate(&self.table, &self.conjugates, places, &mut self.turned, out);
    }

    /// The waveform of the tones at these amplitudes.
    pub fn synthesize(&mut self, values: &[C32], out: &mut [Pair]) {
        if let Some((transform, _)) = &self.lanes {
            return lanes::sparse(transform, &self.carriers, values, out);
        }
        self.full.fill(C32::ZERO);
        self.carriers
            .iter()
            .zip(values)
            .for_each(|(&k, &value)| self.full[k] = value);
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
            let mut sum = [Pair::default()];
            for part in parts::<S>().take(out.len().div_ceil(S::F32_LANES)) {
                let mut total = Narrow::splat(s, C32::ZERO);
                for (&n, &value) in places.iter().zip(values) {
                    let (fine, coarse) = (n as usize % FINE, FINE + n as usize / FINE);
                    let turned = Narrow::new(s, &table[fine * width + column], part).times(value);
                    total = turned.mul_add(Narrow::new(s, &table[coarse * width + column], part), total);
                }
                total.store(&mut sum[0], part);
            }
            out.iter_mut().enumerate().for_each(|(lane, out)| *out = at(&sum, lane));
        }
    }
}

kernel! {
    fn evaluate[s](table: &'a [Pair], conjugates: &'a [Pair], places: &'a [u32], turned: &'a mut [Pair], out: &'a mut [Pair]) {
        let (row, mut coarse) = (|i: usize| &table[i * conjugates.len()..][..conjugates.len()], usize::MAX);
        for (i, &n) in places.iter().enumerate() {
            if std::mem::replace(&mut coarse, n as usize / FINE) != coarse {
                for ((turned, turn), value) in turned.iter_mut().zip(row(FINE + coarse)).zip(conjugates) {
                    *turned = (Z::new(s, turn) * Z::new(s, value)).pair();
                }
            }
            let mut total = Z::splat(s, C32::ZERO);
            for (fine, turned) in row(n as usize % FINE).iter().zip(&*turned) {
                total = Z::new(s, fine).mul_add(Z::new(s, turned), total);
            }
            put(out, i, total.sum().conj());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::{Random, noise};

    #[test]
    fn both_directions_match_the_plain_sums() {
        for (fft, len, count) in [
            (8, 16, 3),
            (16, 64, 5),
            (32, 128, 17),
            (50, 200, 9),
            (512, 2048, 25),
            (2048, 4096, 600),
            (2048, 8192, 40),
        ] {
            let mut pool: Vec<usize> = (0..fft).collect();
            let (carriers, values, roots) = (
                Random::new(2).choose(&mut pool, count),
                noise(1, count),
                roots(len),
            );
            let mut tones = SparseTones::new(fft, len);
            tones.choose(carriers);
            let mut waveform = planar(len);
            tones.synthesize(&noise(9, count), &mut waveform);
            tones.synthesize(&values, &mut waveform);
            for n in 0..len {
                let sum: C32 = carriers
                    .iter()
                    .zip(&values)
                    .map(|(k, value)| value * roots[k * n % len])
                    .sum();
                assert!((at(&waveform, n) - sum).norm() < 2e-4, "{len}: sample {n}");
            }
            for step in [len / 7, 3] {
                let places: Vec<u32> = (1..len as u32).step_by(step).collect();
                if tones.can_evaluate(places.len()) {
                    let mut some = planar(places.len());
                    tones.evaluate(&values, &places, &mut some);
                    assert!(
                        places
                            .iter()
                            .enumerate()
                            .all(|(i, &n)| (at(&some, i) - at(&waveform, n as usize)).norm() < 2e-4)
                    );
                }
                let (samples, mut found) = (noise(3, places.len()), vec![C32::ZERO; count]);
                tones.analyse(&places, &samples, &mut found);
                for (k, found) in carriers.iter().zip(found) {
                    let sum: C32 = places
                        .iter()
                        .zip(&samples)
                        .map(|(&n, x)| x * roots[k * n as usize % len].conj())
                        .sum();
                    assert!(
                        (found - sum).norm() < 1e-4 * (places.len() as f32).sqrt(),
                        "{len}: tone {k}"
                    );
                }
            }
        }
    }
}
