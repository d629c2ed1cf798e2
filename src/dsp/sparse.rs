//! Transforms between a few tones and an oversampled waveform, without a full FFT pair.
//!
//! When only a few samples matter, the DFT sums are computed directly from a table of twiddles
//! w⁻ᵏⁿ. The table has two levels to keep it small: the twiddle of sample n is the product of a
//! *fine* row, for n % 64, and a *coarse* row, for the rest of n. A row has one value for each
//! tone.

use super::C32;
use super::envelope::split;
use super::grid::Transform;
use super::lanes::{self, LaneTransform};
use super::roots;
use super::simd::{ComplexRegister, LANES, Pair, Z, at, kernel, planar, put, registers};

/// Rows in the fine table. This many consecutive samples share one coarse row.
const FINE_ROWS: usize = 64;

/// With more tones than this, no table is made.
const MAX_TABLE_TONES: usize = 512;

/// A set of tones on a grid. Tone `k` is wᵏⁿ, as in [`super::grid`].
pub struct SparseTones {
    carriers: Vec<usize>,
    roots: Vec<C32>,
    /// The fine rows, then the coarse rows. Empty if there are more than `max_table_tones` tones.
    table: Vec<Pair>,
    max_table_tones: usize,
    /// Scratch for [`Self::evaluate`]: the amplitudes' conjugates, and those times a coarse row.
    conjugates: Vec<Pair>,
    rotated: Vec<Pair>,
    /// A faster transform, if the length allows it, and its scratch buffer.
    lanes: Option<(LaneTransform, Vec<Pair>)>,
    forward: Transform,
    inverse: Transform,
    fft_buffer: Vec<C32>,
}

impl SparseTones {
    /// For up to `max_tones` tones, on a grid of `len` samples.
    pub fn new(max_tones: usize, len: usize) -> Self {
        let max_table_tones = max_tones.min(MAX_TABLE_TONES);
        Self {
            carriers: Vec::with_capacity(max_tones),
            roots: roots(len),
            table: Vec::with_capacity(
                (FINE_ROWS + len.div_ceil(FINE_ROWS)) * max_table_tones.div_ceil(LANES),
            ),
            max_table_tones,
            conjugates: planar(max_table_tones),
            rotated: planar(max_table_tones),
            lanes: LaneTransform::new(len).map(|transform| (transform, planar(len))),
            forward: Transform::forward(len),
            inverse: Transform::inverse(len),
            fft_buffer: vec![C32::ZERO; len],
        }
    }

    pub fn carriers(&self) -> &[usize] {
        &self.carriers
    }

    /// Sets the tones.
    pub fn choose(&mut self, carriers: &[usize]) {
        if self.carriers != carriers {
            self.carriers.clear();
            self.carriers.extend_from_slice(carriers);
            self.table.clear();
            if carriers.len() <= self.max_table_tones {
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

    /// The unscaled DFT, at the tones, of a waveform that is `values` at `indices` and zero
    /// elsewhere.
    pub fn analyse(&mut self, indices: &[u32], values: &[C32], out: &mut [C32]) {
        // One vector of a table row costs about as much as this many samples of an FFT.
        let vector_cost = if self.lanes.is_some() { 5 } else { 1 };
        if self.table_is_cheaper(indices.len(), vector_cost) {
            correlate(&self.table, indices, values, out);
        } else if let Some((transform, scratch)) = &mut self.lanes {
            lanes::analyse(transform, indices, values, scratch, &self.carriers, out);
        } else {
            self.fft_buffer.fill(C32::ZERO);
            for (&n, &value) in indices.iter().zip(values) {
                self.fft_buffer[n as usize] = value;
            }
            self.forward.in_place(&mut self.fft_buffer);
            for (out, &k) in out.iter_mut().zip(&self.carriers) {
                *out = self.fft_buffer[k];
            }
        }
    }

    /// Whether there is a table, and using it for this many samples costs less than an FFT.
    fn table_is_cheaper(&self, samples: usize, vector_cost: usize) -> bool {
        let row_vectors = self.carriers.len().div_ceil(LANES);
        !self.table.is_empty() && vector_cost * samples * row_vectors < self.fft_buffer.len()
    }

    /// Whether [`Self::evaluate`] of this many samples is much cheaper than the whole waveform.
    pub fn can_evaluate(&self, samples: usize) -> bool {
        self.table_is_cheaper(samples, 4)
    }

    /// The samples of [`Self::synthesize`] at `indices` only, packed into `out`.
    pub fn evaluate(&mut self, values: &[C32], indices: &[u32], out: &mut [Pair]) {
        self.conjugates.clear();
        self.conjugates
            .resize(values.len().div_ceil(LANES), Pair::default());
        for (i, value) in values.iter().enumerate() {
            put(&mut self.conjugates, i, value.conj());
        }
        evaluate(
            &self.table,
            &self.conjugates,
            indices,
            &mut self.rotated,
            out,
        );
    }

    /// The waveform of the tones at these amplitudes.
    pub fn synthesize(&mut self, values: &[C32], out: &mut [Pair]) {
        if let Some((transform, _)) = &self.lanes {
            lanes::sparse(transform, &self.carriers, values, out);
            return;
        }
        self.fft_buffer.fill(C32::ZERO);
        for (&k, &value) in self.carriers.iter().zip(values) {
            self.fft_buffer[k] = value;
        }
        self.inverse.in_place(&mut self.fft_buffer);
        split(&self.fft_buffer, out);
    }
}

kernel! {
    /// Computes each row by rotating the row before it. The rounding error that accumulates is
    /// harmless, because the table only gives search directions.
    fn fill_table[s](tones: &'a mut SparseTones) {
        let len = tones.roots.len();
        let width = tones.carriers.len().div_ceil(LANES);
        tones.table.resize((FINE_ROWS + len.div_ceil(FINE_ROWS)) * width, Pair::default());
        let (fine, coarse) = tones.table.split_at_mut(FINE_ROWS * width);
        for (rows, samples_per_row) in [(fine, 1), (coarse, FINE_ROWS)] {
            for (column, carriers) in tones.carriers.chunks(LANES).enumerate() {
                let mut rotation = [Pair::default()];
                for (lane, k) in carriers.iter().enumerate() {
                    put(&mut rotation, lane, tones.roots[k * samples_per_row % len].conj());
                }
                let mut twiddle = Z::splat(s, C32::ONE);
                for entry in rows[column..].iter_mut().step_by(width) {
                    *entry = twiddle.pair();
                    twiddle = twiddle * Z::new(s, &rotation[0]);
                }
            }
        }
    }
}

kernel! {
    /// For each tone k, the sum of value·w⁻ᵏⁿ over the samples n in `indices`.
    fn correlate[s](table: &'a [Pair], indices: &'a [u32], values: &'a [C32], out: &'a mut [C32]) {
        let width = out.len().div_ceil(LANES);
        for (column, out) in out.chunks_mut(LANES).enumerate() {
            let mut sums = [Pair::default()];
            for register in registers::<S>().take(out.len().div_ceil(S::F32_LANES)) {
                let mut sum = ComplexRegister::splat(s, C32::ZERO);
                for (&n, &value) in indices.iter().zip(values) {
                    let fine_row = n as usize % FINE_ROWS;
                    let coarse_row = FINE_ROWS + n as usize / FINE_ROWS;
                    let fine = ComplexRegister::new(s, &table[fine_row * width + column], register);
                    let coarse = &table[coarse_row * width + column];
                    sum = fine.times(value).mul_add(ComplexRegister::new(s, coarse, register), sum);
                }
                sum.store(&mut sums[0], register);
            }
            for (lane, out) in out.iter_mut().enumerate() {
                *out = at(&sums, lane);
            }
        }
    }
}

kernel! {
    /// For each sample n in `indices`, the sum of amplitude·wᵏⁿ over the tones k. The table holds
    /// w⁻ᵏⁿ, so this sums the conjugate terms and conjugates the result.
    fn evaluate[s](
        table: &'a [Pair],
        conjugates: &'a [Pair],
        indices: &'a [u32],
        rotated: &'a mut [Pair],
        out: &'a mut [Pair],
    ) {
        let width = conjugates.len();
        let row = |i: usize| &table[i * width..][..width];
        // The coarse row for which `rotated` was computed. Neighbouring samples reuse it.
        let mut cached_row = usize::MAX;
        for (i, &n) in indices.iter().enumerate() {
            let coarse_row = FINE_ROWS + n as usize / FINE_ROWS;
            if coarse_row != cached_row {
                cached_row = coarse_row;
                let coarse = row(coarse_row);
                for ((rotated, coarse), value) in rotated.iter_mut().zip(coarse).zip(conjugates) {
                    *rotated = (Z::new(s, coarse) * Z::new(s, value)).pair();
                }
            }
            let mut sum = Z::splat(s, C32::ZERO);
            for (fine, rotated) in row(n as usize % FINE_ROWS).iter().zip(&*rotated) {
                sum = Z::new(s, fine).mul_add(Z::new(s, rotated), sum);
            }
            put(out, i, sum.sum().conj());
        }
    }
}

#[cfg(test)]
mod tests;
