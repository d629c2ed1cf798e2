//! Regularised least squares on the terms of a generalised memory polynomial.
//!
//! The terms use Chebyshev polynomials of the amplitude, which are far better conditioned than its powers.

use std::ops::Range;

use crate::amplifier::polynomial::{Branch, Polynomial};
use crate::dsp::simd::{LANES, Pair, Z, kernel, planar};
use crate::dsp::{C32, C64, widen};

/// Rows that are summed in single precision, before they join the totals.
const ROWS: usize = 256;
/// More than any term looks back or ahead. So many samples at each end of a signal are no rows.
pub const MARGIN: usize = 40;

/// x[n - delay]·T(t[n - delay - lag]), where T is the Chebyshev polynomial of this degree.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Term {
    pub delay: i32,
    pub lag: i32,
    pub degree: usize,
}

impl Term {
    /// The square of its distance from the present sample. The term without memory is nearly free.
    pub fn remoteness(&self) -> f64 {
        0.01 + f64::from(self.delay * self.delay + self.lag * self.lag)
    }
}

kernel! {
    /// The sum of conj(a)·b.
    fn inner_product[s](a: &'a [Pair], b: &'a [Pair]) -> C32 {
        let mut straight = Z::splat(s, C32::ZERO);
        let mut crossed = straight;
        for (a, b) in a.iter().zip(b) {
            let (a, b) = (Z::new(s, a), Z::new(s, b));
            straight = b.scale_add(a.re, straight);
            crossed = b.scale_add(a.im, crossed);
        }
        C32::new((straight.re + crossed.im).sum(), (straight.im - crossed.re).sum())
    }
}

/// The value of every term on a signal, a block of rows at a time.
pub struct Columns<'a> {
    terms: &'a [Term],
    peak: f32,
    signal: &'a [C32],
}

fn fill(column: &mut [Pair], values: impl Iterator<Item = C32>) {
    column.fill(Pair::default());
    for (n, value) in values.enumerate() {
        crate::dsp::simd::put(column, n, value);
    }
}

impl<'a> Columns<'a> {
    pub fn new(terms: &'a [Term], peak: f32, signal: &'a [C32]) -> Self {
        Self {
            terms,
            peak,
            signal,
        }
    }

    /// Calls `visit` with each block's columns, and its part of `target`. Both are divided by the peak.
    fn for_blocks(
        &self,
        rows: Range<usize>,
        target: &[C32],
        mut visit: impl FnMut(&[Vec<Pair>], &[Pair]),
    ) {
        let highest = self
            .terms
            .iter()
            .map(|term| term.degree)
            .fold(1, usize::max);
        let mut columns = vec![planar(ROWS); self.terms.len()];
        let mut wanted = planar(ROWS);
        let rows = rows.start.max(MARGIN)..rows.end.min(self.signal.len().saturating_sub(MARGIN));
        for start in rows.clone().step_by(ROWS) {
            let count = ROWS.min(rows.end - start);
            let near = &self.signal[start - MARGIN..start + count + MARGIN];
            let x: Vec<C32> = near.iter().map(|x| x / x.norm().max(self.peak)).collect();
            let mut chebyshev: Vec<Vec<f32>> = vec![
                vec![1.0; x.len()],
                x.iter().map(|x| 2.0 * x.norm() - 1.0).collect(),
            ];
            for k in 2..=highest {
                let next = (0..x.len())
                    .map(|n| 2.0 * chebyshev[1][n] * chebyshev[k - 1][n] - chebyshev[k - 2][n]);
                chebyshev.push(next.collect());
            }
            for (column, term) in columns.iter_mut().zip(self.terms) {
                let samples = &x[(MARGIN as i32 - term.delay) as usize..][..count];
                let gains = &chebyshev[term.degree]
                    [(MARGIN as i32 - term.delay - term.lag) as usize..][..count];
                column[count / LANES..].fill(Pair::default());
                for ((pair, samples), gains) in column
                    .iter_mut()
                    .zip(samples.chunks(LANES))
                    .zip(gains.chunks(LANES))
                {
                    for (lane, (x, gain)) in samples.iter().zip(gains).enumerate() {
                        pair.re.0[lane] = x.re * gain;
                        pair.im.0[lane] = x.im * gain;
                    }
                }
            }
            fill(
                &mut wanted,
                target[start..start + count].iter().map(|y| y / self.peak),
            );
            visit(&columns, &wanted);
        }
    }

    /// Each term's inner product with `target`.
    pub fn projections(&self, target: &[C32]) -> Vec<C64> {
        let mut sums = vec![C64::ZERO; self.terms.len()];
        self.for_blocks(0..target.len(), target, |columns, wanted| {
            for (sum, column) in sums.iter_mut().zip(columns) {
                *sum += widen(inner_product(column, wanted));
            }
        });
        sums
    }

    pub fn add_to(&self, equations: &mut Equations, rows: Range<usize>, target: &[C32]) {
        self.for_blocks(rows, target, |columns, wanted| {
            for (i, column) in columns.iter().enumerate() {
                for (sum, other) in equations.gram[i].iter_mut().zip(columns) {
                    *sum += widen(inner_product(column, other));
                }
                equations.projections[i] += widen(inner_product(column, wanted));
            }
        });
    }
}

/// The normal equations.
pub struct Equations {
    /// The lower triangle, row by row.
    gram: Vec<Vec<C64>>,
    pub projections: Vec<C64>,
}

impl Equations {
    pub fn new(terms: usize) -> Self {
        Self {
            gram: (1..=terms).map(|len| vec![C64::ZERO; len]).collect(),
            projections: vec![C64::ZERO; terms],
        }
    }

    /// The energy of term `i`.
    pub fn energy(&self, i: usize) -> f64 {
        self.gram[i][i].re
    }

    /// The equations of the `kept` terms alone, which are in rising order.
    pub fn restricted(&self, kept: &[usize]) -> Self {
        let row = |&i: &usize| {
            kept.iter()
                .take_while(|&&k| k <= i)
                .map(|&k| self.gram[i][k])
                .collect()
        };
        Self {
            gram: kept.iter().map(row).collect(),
            projections: kept.iter().map(|&i| self.projections[i]).collect(),
        }
    }

    /// Cholesky's factor, with each term's energy raised by its share `ridges`. `None` if rounding has spoilt it.
    pub fn factor(&self, ridges: &[f64]) -> Option<Factor> {
        let mut rows: Vec<Vec<C64>> = Vec::with_capacity(self.gram.len());
        for (i, gram_row) in self.gram.iter().enumerate() {
            let mut row: Vec<C64> = Vec::with_capacity(i + 1);
            for (above, entry) in rows.iter().zip(gram_row) {
                let known: C64 = row.iter().zip(above).map(|(a, b)| a * b.conj()).sum();
                row.push((entry - known) / above[row.len()].re);
            }
            let pivot =
                self.energy(i) * (1.0 + ridges[i]) - row.iter().map(C64::norm_sqr).sum::<f64>();
            if pivot.is_nan() || pivot <= 0.0 {
                return None;
            }
            row.push(pivot.sqrt().into());
            rows.push(row);
        }
        Some(Factor(rows))
    }
}

/// The lower triangle L of L·Lᴴ.
pub struct Factor(Vec<Vec<C64>>);

impl Factor {
    pub fn solve(&self, projections: &[C64]) -> Vec<C64> {
        let mut values: Vec<C64> = Vec::with_capacity(projections.len());
        for (row, projection) in self.0.iter().zip(projections) {
            let known: C64 = row.iter().zip(&values).map(|(a, b)| a * b).sum();
            values.push((projection - known) / row[values.len()].re);
        }
        for (i, row) in self.0.iter().enumerate().rev() {
            values[i] /= row[i].re;
            let solved = values[i];
            for (value, entry) in values[..i].iter_mut().zip(row) {
                *value -= entry.conj() * solved;
            }
        }
        values
    }
}

/// The Chebyshev polynomial of this degree, as coefficients from the constant up.
fn chebyshev_coefficients(degree: usize) -> Vec<f64> {
    let (mut lower, mut upper) = (vec![1.0], vec![0.0, 1.0]);
    for _ in 0..degree {
        let mut next: Vec<f64> = std::iter::once(0.0)
            .chain(upper.iter().map(|c| 2.0 * c))
            .collect();
        next.iter_mut()
            .zip(&lower)
            .for_each(|(c, lower)| *c -= lower);
        lower = std::mem::replace(&mut upper, next);
    }
    lower
}

/// The polynomial in which each term has its weight.
pub fn polynomial(terms: &[Term], weights: &[C64], peak: f32) -> Polynomial {
    let mut sums = std::collections::BTreeMap::<(i32, i32), Vec<C64>>::new();
    for (term, weight) in terms.iter().zip(weights) {
        let sum = sums.entry((term.lag, term.delay)).or_default();
        sum.resize(sum.len().max(term.degree + 1), C64::ZERO);
        for (sum, coefficient) in sum.iter_mut().zip(chebyshev_coefficients(term.degree)) {
            *sum += weight * coefficient;
        }
    }
    let branch = |((lag, delay), sum): ((i32, i32), Vec<C64>)| Branch {
        delay,
        lag,
        coefficients: sum.iter().map(|c| [c.re as f32, c.im as f32]).collect(),
    };
    Polynomial {
        peak,
        branches: sums.into_iter().map(branch).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;
    use crate::dsp::simd::at;

    fn inner_product_plain(a: &[Pair], b: &[Pair]) -> C32 {
        (0..a.len() * LANES)
            .map(|n| at(a, n).conj() * at(b, n))
            .sum()
    }

    #[test]
    fn the_inner_product_matches_its_plain_version() {
        let [a, b] = [1, 2].map(|seed| {
            let mut column = planar(100);
            fill(&mut column, noise(seed, 100).into_iter());
            column
        });
        assert!((inner_product(&a, &b) - inner_product_plain(&a, &b)).norm() < 1e-4);
    }

    #[test]
    fn the_weights_of_a_known_polynomial_are_found() {
        let terms = [(0, 0, 0), (0, 0, 5), (-3, 0, 0), (2, -1, 2)]
            .map(|(delay, lag, degree)| Term { delay, lag, degree });
        let weights: Vec<C64> = noise(3, 4).into_iter().map(widen).collect();
        let known = polynomial(&terms, &weights, 2.5);
        let x = noise(4, 1000);
        let y: Vec<C32> = (0..x.len()).map(|n| known.plain(&x, n)).collect();
        let mut equations = Equations::new(4);
        Columns::new(&terms, 2.5, &x).add_to(&mut equations, 0..1000, &y);
        let found = equations
            .factor(&[0.0; 4])
            .unwrap()
            .solve(&equations.projections);
        assert!(
            found
                .iter()
                .zip(&weights)
                .all(|(a, b)| (a - b).norm() < 1e-4)
        );
    }
}
