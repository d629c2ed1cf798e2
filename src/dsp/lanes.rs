//! An inverse FFT for waveforms that are oversampled or have few tones.
//!
//! Sample 16a + l of tone k is wᵏˡ·w¹⁶ᵏᵃ. So each tone's first sixteen samples, its head, go into a bin of an FFT a
//! sixteenth as long. That runs in all lanes at once, needs no shuffles, and ends in time order.

use super::C32;
use super::grid::roots;
use super::simd::{LANES, Narrow, Pair, Simd, Z, kernel, parts, planar, put};

/// Rows that stay in the first-level cache through their early passes.
const CACHED: usize = 128;

#[derive(Clone)]
pub struct LaneTransform {
    /// The heads of the first tones, one for each row, in the rows' bit-reversed order.
    heads: Vec<Pair>,
    /// What turns a head into that of the tone so many times the number of rows higher.
    spokes: Vec<Pair>,
    /// The three twiddles of butterfly j in the pass that joins transforms of q rows, at q + j.
    twiddles: Vec<[C32; 3]>,
    bits: u32,
}

impl LaneTransform {
    /// `None` unless `len` is a power of two, from 64 up.
    pub fn new(len: usize) -> Option<Self> {
        if !len.is_power_of_two() || len < 4 * LANES {
            return None;
        }
        let (roots, rows) = (roots(len), len / LANES);
        let twiddle = |i: usize| {
            let quarter = 1 << i.max(1).ilog2();
            [2, 1, 3].map(|times| roots[times * (i % quarter) * len / (4 * quarter)])
        };
        let twiddles = (0..rows / 2).map(twiddle).collect();
        let mut this = Self {
            heads: planar(len),
            spokes: planar(LANES * LANES),
            twiddles,
            bits: rows.ilog2(),
        };
        for i in 0..len {
            let tone = this.reversed(i / LANES);
            put(&mut this.heads, i, roots[tone * (i % LANES) % len]);
        }
        (0..LANES * LANES).for_each(|i| {
            put(
                &mut this.spokes,
                i,
                roots[i / LANES * rows * (i % LANES) % len],
            )
        });
        Some(this)
    }

    #[inline(always)]
    fn reversed(&self, row: usize) -> usize {
        ((row as u32).reverse_bits() >> (u32::BITS - self.bits)) as usize
    }

    #[inline(always)]
    fn head<S: Simd>(&self, s: S, k: usize) -> Z<S> {
        Z::new(s, &self.heads[self.reversed(k)]) * Z::new(s, &self.spokes[k >> self.bits])
    }

    /// With an odd number of halvings, the first is done as rows are filled, where it is cheap.
    #[inline(always)]
    fn odd(&self) -> usize {
        self.bits as usize % 2
    }

    /// Joins transforms of `quarter` rows, four at a time.
    #[inline(always)]
    fn pass<S: Simd>(&self, s: S, rows: &mut [Pair], quarter: usize) {
        let twiddles = &self.twiddles[quarter..2 * quarter];
        for group in rows.chunks_exact_mut(4 * quarter) {
            let (low, high) = group.split_at_mut(2 * quarter);
            let ((a, b), (c, d)) = (low.split_at_mut(quarter), high.split_at_mut(quarter));
            for (((a, b), (c, d)), twiddle) in
                a.iter_mut().zip(b).zip(c.iter_mut().zip(d)).zip(twiddles)
            {
                for part in parts::<S>() {
                    let [w, mut x, mut y, mut z] = [
                        Narrow::new(s, a, part),
                        Narrow::new(s, b, part),
                        Narrow::new(s, c, part),
                        Narrow::new(s, d, part),
                    ];
                    if quarter > 1 {
                        (x, y, z) = (
                            x.times(twiddle[0]),
                            y.times(twiddle[1]),
                            z.times(twiddle[2]),
                        );
                    }
                    let ((sum, difference), (outer, inner)) =
                        (w.sum_and_difference(x), y.sum_and_difference(z));
                    let (even, odd) = (
                        sum.sum_and_difference(outer),
                        difference.plus_and_minus_j(inner),
                    );
                    even.0.store(a, part);
                    odd.0.store(b, part);
                    even.1.store(c, part);
                    odd.1.store(d, part);
                }
            }
        }
    }

    /// Runs the passes that fit in `rows`, from transforms of `quarter` rows. Gives the length reached.
    #[inline(always)]
    fn passes<S: Simd>(&self, s: S, rows: &mut [Pair], mut quarter: usize) -> usize {
        while 4 * quarter <= rows.len() {
            self.pass(s, rows, quarter);
            quarter *= 4;
        }
        quarter
    }

    /// Sums `Q` carriers into each of these rows, of which the first is number `first`.
    #[inline(always)]
    fn fill<S: Simd, const Q: usize>(
        &self,
        s: S,
        carriers: &[C32],
        first: usize,
        rows: &mut [Pair],
    ) {
        let (count, spokes) = (self.heads.len(), &self.spokes[..Q]);
        for (i, (row, head)) in rows.iter_mut().zip(&self.heads[first..]).enumerate() {
            let k = self.reversed(first + i);
            let mut sum = Z::splat(s, carriers[k]);
            for (q, spoke) in spokes.iter().enumerate().skip(1) {
                sum = Z::new(s, spoke).mul_add(Z::splat(s, carriers[k + q * count]), sum);
            }
            *row = (sum * Z::new(s, head)).pair();
        }
        self.first_halving(s, rows);
    }

    #[inline(always)]
    fn first_halving<S: Simd>(&self, s: S, rows: &mut [Pair]) {
        for [low, high] in rows
            .as_chunks_mut()
            .0
            .iter_mut()
            .filter(|_| self.odd() == 1)
        {
            (*low, *high) = (
                (Z::new(s, low) + Z::new(s, high)).pair(),
                (Z::new(s, low) - Z::new(s, high)).pair(),
            );
        }
    }

    /// Whether [`dense`] takes this many carriers.
    pub fn suits(&self, carriers: usize) -> bool {
        [2, 4].contains(&(carriers / self.heads.len())) && carriers.is_power_of_two()
    }
}

kernel! {
    /// The waveform of the lowest quarter or eighth of the tones, at these amplitudes.
    pub fn dense[s](this: &'a LaneTransform, carriers: &'a [C32], out: &'a mut [Pair]) {
        let mut reached = 0;
        for (i, rows) in out.chunks_mut(CACHED).enumerate() {
            if carriers.len() == 2 * this.heads.len() {
                this.fill::<S, 2>(s, carriers, i * CACHED, rows);
            } else {
                this.fill::<S, 4>(s, carriers, i * CACHED, rows);
            }
            reached = this.passes(s, rows, 1 << this.odd());
        }
        this.passes(s, out, reached);
    }
}

kernel! {
    fn all_passes[s](this: &'a LaneTransform, rows: &'a mut [Pair]) {
        let mut reached = 0;
        for rows in rows.chunks_mut(CACHED) {
            reached = this.passes(s, rows, 1 << this.odd());
        }
        this.passes(s, rows, reached);
    }
}

kernel! {
    /// The waveform of some `tones` at these amplitudes.
    pub fn sparse[s](this: &'a LaneTransform, tones: &'a [usize], values: &'a [C32], out: &'a mut [Pair]) {
        out.fill(Pair::default());
        for (&k, &value) in tones.iter().zip(values) {
            let (row, head) = (this.reversed(k), this.head(s, k) * Z::splat(s, value));
            if this.odd() == 1 {
                out[row ^ 1] = (Z::new(s, &out[row ^ 1]) + head).pair();
            }
            let own = Z::new(s, &out[row]);
            out[row] = if row & this.odd() == 1 { own - head } else { own + head }.pair();
        }
        all_passes(this, out);
    }
}

kernel! {
    /// The unscaled DFT, at some `tones`, of a waveform that is `values` at `places` and zero elsewhere. It is
    /// the conjugate of the inverse transform of their conjugates.
    pub fn analyse[s](this: &'a LaneTransform, places: &'a [u32], values: &'a [C32], rows: &'a mut [Pair], tones: &'a [usize], out: &'a mut [C32]) {
        rows.fill(Pair::default());
        for (&n, value) in places.iter().zip(values) {
            let (row, lane) = (this.reversed(n as usize / LANES), n as usize % LANES);
            rows[row].re.0[lane] += value.re;
            rows[row].im.0[lane] -= value.im;
        }
        this.first_halving(s, rows);
        all_passes(this, rows);
        for (&k, out) in tones.iter().zip(out) {
            *out = (this.head(s, k) * Z::new(s, &rows[k & (rows.len() - 1)])).sum().conj();
        }
    }
}

#[test]
fn dense_waveforms_match_the_ordinary_fft() {
    use super::{grid::Grid, random::noise, simd::at};
    for (count, oversample) in [(16, 4), (16, 8), (64, 4), (512, 4), (1024, 4), (2048, 8)] {
        let (mut grid, mut fast) = (Grid::new(count, oversample), planar(count * oversample));
        grid.carriers().copy_from_slice(&noise(1, count));
        dense(
            &LaneTransform::new(count * oversample).unwrap(),
            grid.carriers(),
            &mut fast,
        );
        assert!(
            grid.waveform()
                .iter()
                .enumerate()
                .all(|(n, x)| (at(&fast, n) - x).norm() < 2e-4),
            "{count}"
        );
    }
}
