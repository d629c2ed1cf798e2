//! An inverse FFT for waveforms that are oversampled or have few tones.
//!
//! The waveform is stored as *rows* of sixteen samples, so sample 16a + l is lane l of row a. With
//! w = exp(2πj/len), that sample of tone k is wᵏˡ·w¹⁶ᵏᵃ (the Cooley-Tukey decomposition).
//!
//! - The first factor, the *lane twiddle*, is the same in every row.
//! - The second is the same in every lane. It is a tone of an FFT over the rows, in which tones k
//!   and k + `rows` alias to the same bin.
//!
//! So each tone adds its amplitude times its lane twiddle to one bin. A radix-4 decimation-in-time
//! FFT over the rows then runs in all lanes at once, needs no shuffles, and ends in time order.

use super::C32;
use super::roots;
use super::simd::{ComplexRegister, LANES, Pair, Simd, Z, kernel, planar, put, registers};

/// The early passes work on blocks of this many rows, which fit in the first-level cache.
const BLOCK_ROWS: usize = 128;

/// The tables for a transform of one length.
#[derive(Clone)]
pub struct LaneTransform {
    /// The lane twiddles of tones 0 to `rows - 1`, in bit-reversed order.
    lane_twiddles: Vec<Pair>,
    /// Entry q, times the lane twiddle of tone k, is the lane twiddle of its alias k + q·`rows`.
    alias_twiddles: Vec<Pair>,
    /// Entry q + j has the three twiddles of butterfly j in the pass that joins FFTs of q rows.
    pass_twiddles: Vec<[C32; 3]>,
    log2_rows: u32,
}

impl LaneTransform {
    /// `None` unless `len` is a power of two, and at least 64.
    pub fn new(len: usize) -> Option<Self> {
        if !len.is_power_of_two() || len < 4 * LANES {
            return None;
        }
        let roots = roots(len);
        let rows = len / LANES;
        let butterfly_twiddles = |i: usize| {
            let quarter = 1 << i.max(1).ilog2();
            // In bit-reversed order, the second and third inputs of a butterfly are swapped.
            [2, 1, 3].map(|power| roots[power * (i % quarter) * len / (4 * quarter)])
        };
        let mut plan = Self {
            lane_twiddles: planar(len),
            alias_twiddles: planar(LANES * LANES),
            pass_twiddles: (0..rows / 2).map(butterfly_twiddles).collect(),
            log2_rows: rows.ilog2(),
        };
        for i in 0..len {
            let tone = plan.bit_reversed(i / LANES);
            put(&mut plan.lane_twiddles, i, roots[tone * (i % LANES) % len]);
        }
        for i in 0..LANES * LANES {
            let tone = i / LANES * rows;
            put(&mut plan.alias_twiddles, i, roots[tone * (i % LANES) % len]);
        }
        Some(plan)
    }

    /// Whether [`dense`] accepts this many carriers: an eighth or a quarter of the length.
    pub fn supports_dense(&self, carriers: usize) -> bool {
        [2, 4].contains(&(carriers / self.rows())) && carriers.is_power_of_two()
    }

    #[inline(always)]
    fn rows(&self) -> usize {
        self.lane_twiddles.len()
    }

    /// The low `log2_rows` bits of `index`, reversed.
    #[inline(always)]
    fn bit_reversed(&self, index: usize) -> usize {
        ((index as u32).reverse_bits() >> (u32::BITS - self.log2_rows)) as usize
    }

    /// The first sixteen samples of tone `k`.
    #[inline(always)]
    fn lane_twiddle<S: Simd>(&self, s: S, k: usize) -> Z<S> {
        let lowest_alias = Z::new(s, &self.lane_twiddles[self.bit_reversed(k)]);
        lowest_alias * Z::new(s, &self.alias_twiddles[k >> self.log2_rows])
    }

    /// If the number of rows is not a power of four, one radix-2 pass comes before the radix-4
    /// passes. It is done while the rows are filled, where it is cheap.
    #[inline(always)]
    fn has_radix2_pass(&self) -> bool {
        self.log2_rows % 2 == 1
    }

    /// The length of the FFTs that the first radix-4 pass joins.
    #[inline(always)]
    fn first_quarter(&self) -> usize {
        1 << usize::from(self.has_radix2_pass())
    }

    #[inline(always)]
    fn radix2_pass_if_needed<S: Simd>(&self, s: S, rows: &mut [Pair]) {
        if !self.has_radix2_pass() {
            return;
        }
        for [low, high] in rows.as_chunks_mut().0 {
            let a = Z::new(s, low);
            let b = Z::new(s, high);
            *low = (a + b).pair();
            *high = (a - b).pair();
        }
    }

    /// Joins FFTs of `quarter` rows, four at a time.
    #[inline(always)]
    fn radix4_pass<S: Simd>(&self, s: S, rows: &mut [Pair], quarter: usize) {
        let twiddles = &self.pass_twiddles[quarter..2 * quarter];
        for group in rows.chunks_exact_mut(4 * quarter) {
            let (low, high) = group.split_at_mut(2 * quarter);
            let (a, b) = low.split_at_mut(quarter);
            let (c, d) = high.split_at_mut(quarter);
            let butterflies = a.iter_mut().zip(b).zip(c.iter_mut().zip(d));
            for (((a, b), (c, d)), twiddle) in butterflies.zip(twiddles) {
                for register in registers::<S>() {
                    let in_a = ComplexRegister::new(s, a, register);
                    let mut in_b = ComplexRegister::new(s, b, register);
                    let mut in_c = ComplexRegister::new(s, c, register);
                    let mut in_d = ComplexRegister::new(s, d, register);
                    // With a quarter of one row, all twiddles are one.
                    if quarter > 1 {
                        in_b = in_b.times(twiddle[0]);
                        in_c = in_c.times(twiddle[1]);
                        in_d = in_d.times(twiddle[2]);
                    }
                    let (a_plus_b, a_minus_b) = in_a.sum_and_difference(in_b);
                    let (c_plus_d, c_minus_d) = in_c.sum_and_difference(in_d);
                    let (out_a, out_c) = a_plus_b.sum_and_difference(c_plus_d);
                    let (out_b, out_d) = a_minus_b.plus_and_minus_j(c_minus_d);
                    out_a.store(a, register);
                    out_b.store(b, register);
                    out_c.store(c, register);
                    out_d.store(d, register);
                }
            }
        }
    }

    /// Runs all passes that fit in `rows`, starting from FFTs of `quarter` rows. Returns the length
    /// of the FFTs that result.
    #[inline(always)]
    fn radix4_passes<S: Simd>(&self, s: S, rows: &mut [Pair], mut quarter: usize) -> usize {
        while 4 * quarter <= rows.len() {
            self.radix4_pass(s, rows, quarter);
            quarter *= 4;
        }
        quarter
    }

    /// Prepares a block for the radix-4 passes. Each of its rows gets the sum of the `ALIASES`
    /// carriers that share its bin.
    #[inline(always)]
    fn fill_block<S: Simd, const ALIASES: usize>(
        &self,
        s: S,
        carriers: &[C32],
        first_row: usize,
        block: &mut [Pair],
    ) {
        let rows = self.rows();
        let alias_twiddles = &self.alias_twiddles[..ALIASES];
        let lane_twiddles = &self.lane_twiddles[first_row..];
        for (i, (row, lane_twiddle)) in block.iter_mut().zip(lane_twiddles).enumerate() {
            let k = self.bit_reversed(first_row + i);
            let mut sum = Z::splat(s, carriers[k]);
            for (q, alias_twiddle) in alias_twiddles.iter().enumerate().skip(1) {
                sum = Z::new(s, alias_twiddle).mul_add(Z::splat(s, carriers[k + q * rows]), sum);
            }
            *row = (sum * Z::new(s, lane_twiddle)).pair();
        }
        self.radix2_pass_if_needed(s, block);
    }
}

kernel! {
    /// The waveform of the lowest quarter or eighth of the tones, at these amplitudes.
    pub fn dense[s](plan: &'a LaneTransform, carriers: &'a [C32], out: &'a mut [Pair]) {
        let mut fft_rows = 0;
        for (i, block) in out.chunks_mut(BLOCK_ROWS).enumerate() {
            if carriers.len() == 2 * plan.rows() {
                plan.fill_block::<S, 2>(s, carriers, i * BLOCK_ROWS, block);
            } else {
                plan.fill_block::<S, 4>(s, carriers, i * BLOCK_ROWS, block);
            }
            fft_rows = plan.radix4_passes(s, block, plan.first_quarter());
        }
        plan.radix4_passes(s, out, fft_rows);
    }
}

kernel! {
    /// Finishes the FFT of rows that are in bit-reversed order and have had any radix-2 pass.
    fn finish_fft[s](plan: &'a LaneTransform, rows: &'a mut [Pair]) {
        let mut fft_rows = 0;
        for block in rows.chunks_mut(BLOCK_ROWS) {
            fft_rows = plan.radix4_passes(s, block, plan.first_quarter());
        }
        plan.radix4_passes(s, rows, fft_rows);
    }
}

kernel! {
    /// The waveform of some `tones` at these amplitudes.
    pub fn sparse[s](
        plan: &'a LaneTransform,
        tones: &'a [usize],
        amplitudes: &'a [C32],
        out: &'a mut [Pair],
    ) {
        out.fill(Pair::default());
        for (&k, &amplitude) in tones.iter().zip(amplitudes) {
            let row = plan.bit_reversed(k);
            let term = plan.lane_twiddle(s, k) * Z::splat(s, amplitude);
            // The radix-2 pass, for this one input: it goes to both rows of its butterfly, and
            // an odd row's input is subtracted from that row.
            if plan.has_radix2_pass() {
                out[row ^ 1] = (Z::new(s, &out[row ^ 1]) + term).pair();
            }
            let subtract = plan.has_radix2_pass() & (row % 2 == 1);
            let old = Z::new(s, &out[row]);
            let new = if subtract { old - term } else { old + term };
            out[row] = new.pair();
        }
        finish_fft(plan, out);
    }
}

kernel! {
    /// The unscaled DFT, at some `tones`, of a waveform that is `values` at `indices` and zero
    /// elsewhere. It is computed as the conjugate of the inverse DFT of the conjugates, with the
    /// lane twiddles applied last. `rows` is scratch space for the whole waveform.
    pub fn analyse[s](
        plan: &'a LaneTransform,
        indices: &'a [u32],
        values: &'a [C32],
        rows: &'a mut [Pair],
        tones: &'a [usize],
        out: &'a mut [C32],
    ) {
        rows.fill(Pair::default());
        for (&n, value) in indices.iter().zip(values) {
            let row = plan.bit_reversed(n as usize / LANES);
            let lane = n as usize % LANES;
            rows[row].re.0[lane] += value.re;
            rows[row].im.0[lane] -= value.im;
        }
        plan.radix2_pass_if_needed(s, rows);
        finish_fft(plan, rows);
        for (&k, out) in tones.iter().zip(out) {
            let bin = Z::new(s, &rows[k & (rows.len() - 1)]);
            *out = (plan.lane_twiddle(s, k) * bin).sum().conj();
        }
    }
}

#[cfg(test)]
mod tests;
