//! Dummy carriers from Nehari's theorem (Sharif and Hassibi, 2003, section 3.1), meant for BPSK.
//!
//! The highest carriers continue the data's polynomial towards the function of least peak that begins with
//! it. It costs those carriers, N² a symbol and much power: the ratio of peak to total power falls far more
//! than the peak does. The receiver ignores the dummy carriers.

use super::symbol_method::{Entry, Family, SymbolInfo, SymbolMethod};
use crate::dsp::{C32, C64, narrow, widen};
use crate::error::{Result, usage};
use crate::ofdm::layout::Role;
use crate::ofdm::{Coding, Layout};
use crate::settings::{Key, Settings, declare_options, key};

const MOST_CARRIERS: usize = 2048;
/// Lanczos steps. The recurrence below is stable only with an accurate singular vector.
const STEPS: usize = 64;

const DUMMIES: Key<Option<usize>> = key::int(
    "carriers",
    1,
    MOST_CARRIERS as u64,
    "dummy carriers, at the top of the band; unset, half of all",
);

declare_options! {
    /// The options of `nehari`.
    #[derive(PartialEq)]
    pub struct NehariOptions {
        /// Dummy carriers, at the top of the band. Unset, they are half of all.
        pub carriers: Option<usize> = DUMMIES,
    }
}

pub const ENTRY: Entry = Entry {
    name: "nehari",
    summary: "Dummy carriers for BPSK, from Nehari's theorem",
    receiver: "ignores dummy carriers",
    family: Family::Choice,
    params: NehariOptions::KEYS,
    coding,
    plan: |settings, layout| Ok(Box::new(Nehari::new(settings, layout)?)),
};

fn coding(settings: &Settings, layout: &Layout) -> Coding {
    Coding {
        dummies: settings
            .get(&DUMMIES)
            .unwrap_or((layout.count(Role::Data) / 2).max(1)),
        ..Coding::default()
    }
}

struct Nehari {
    /// The lowest carrier in use.
    first: usize,
    dummies: Vec<usize>,
    /// The given coefficients, and then their continuation.
    series: Vec<C64>,
    basis: Vec<C64>,
    image: Vec<C64>,
    vector: Vec<C64>,
}

impl Nehari {
    fn new(settings: &Settings, layout: &Layout) -> Result<Self> {
        if layout.fft > MOST_CARRIERS {
            return Err(usage!("it takes an `fft` of at most {MOST_CARRIERS}"));
        }
        let data = layout.carriers(Role::Data);
        let dummies = data[data.len() - coding(settings, layout).dummies..].to_vec();
        let first = layout.used()[0];
        let room = vec![C64::ZERO; dummies[0] - first];
        let series = vec![C64::ZERO; data[data.len() - 1] + 1 - first];
        Ok(Self {
            first,
            dummies,
            series,
            basis: room.repeat(STEPS),
            image: room.clone(),
            vector: room,
        })
    }

    /// Leaves in `vector` the leading right singular vector of the coefficients' triangular Toeplitz matrix T,
    /// which is their Hankel matrix upside down. Gives the square of its singular value.
    fn leading_singular_vector(&mut self) -> f64 {
        let Self {
            series,
            basis,
            image,
            vector,
            ..
        } = self;
        let len = vector.len();
        // Lanczos's method makes TᴴT tridiagonal in `basis`.
        let mut diagonal = [0.0; STEPS];
        let mut off_diagonal = [0.0; STEPS];
        let mut steps = 0;
        let norm = |v: &[C64]| v.iter().map(C64::norm_sqr).sum::<f64>().sqrt();
        vector
            .iter_mut()
            .enumerate()
            .for_each(|(n, v)| *v = C64::cis((n * n) as f64));
        while steps < STEPS.min(len) && norm(vector) > 1e-9 {
            off_diagonal[steps] = norm(vector);
            let newest = &mut basis[steps * len..][..len];
            newest
                .iter_mut()
                .zip(&*vector)
                .for_each(|(q, v)| *q = v / off_diagonal[steps]);
            (0..len).for_each(|i| {
                image[i] = series[..=i]
                    .iter()
                    .rev()
                    .zip(&*newest)
                    .map(|(c, q)| c * q)
                    .sum()
            });
            (0..len).for_each(|j| {
                vector[j] = series
                    .iter()
                    .zip(&image[j..])
                    .map(|(c, u)| c.conj() * u)
                    .sum()
            });
            diagonal[steps] = norm(image).powi(2);
            steps += 1;
            for _ in 0..2 {
                for q in basis.chunks_exact(len).take(steps) {
                    let along: C64 = q.iter().zip(&*vector).map(|(q, v)| q.conj() * v).sum();
                    vector.iter_mut().zip(q).for_each(|(v, q)| *v -= along * q);
                }
            }
        }
        let (value, weights) = leading_eigenpair(&diagonal[..steps], &off_diagonal[..steps]);
        vector.fill(C64::ZERO);
        for (q, weight) in basis.chunks_exact(len).zip(&weights[..steps]) {
            vector.iter_mut().zip(q).for_each(|(v, q)| *v += q * weight);
        }
        value
    }
}

/// The largest eigenvalue, and its vector, of a tridiagonal matrix with `off_diagonal[i]` between rows i - 1 and i.
fn leading_eigenpair(diagonal: &[f64], off_diagonal: &[f64]) -> (f64, [f64; STEPS]) {
    // λ - A has only positive pivots exactly when λ is above every eigenvalue.
    let factor = |lambda: f64| {
        let mut pivots = [1.0; STEPS];
        for i in 0..diagonal.len() {
            pivots[i] = lambda
                - diagonal[i]
                - if i == 0 {
                    0.0
                } else {
                    off_diagonal[i].powi(2) / pivots[i - 1]
                };
        }
        pivots
    };
    let mut low = 0.0;
    let mut high = diagonal.iter().sum::<f64>() + 1.0;
    for _ in 0..44 {
        let middle = (low + high) / 2.0;
        let above_all = factor(middle).iter().all(|&pivot| pivot > 0.0);
        if above_all {
            high = middle;
        } else {
            low = middle;
        }
    }
    // Inverse iteration, so near the eigenvalue that two rounds are enough.
    let (pivots, mut v) = (factor(high), [1.0; STEPS]);
    for _ in 0..2 {
        (1..diagonal.len()).for_each(|i| v[i] += off_diagonal[i] / pivots[i - 1] * v[i - 1]);
        for i in (0..diagonal.len()).rev() {
            v[i] = (v[i] + off_diagonal.get(i + 1).map_or(0.0, |b| b * v[i + 1])) / pivots[i];
        }
    }
    (high, v)
}

impl SymbolMethod for Nehari {
    fn reduce(&mut self, carriers: &mut [C32], _: SymbolInfo) -> bool {
        let given = self.vector.len();
        self.series
            .iter_mut()
            .zip(&carriers[self.first..])
            .for_each(|(c, &x)| *c = widen(x));
        let least_peak = self.leading_singular_vector();
        // The best function is σ·u(z)/v(z), so its product with v has no terms past the given ones.
        for n in given..self.series.len() {
            let past: C64 = self.vector[1..]
                .iter()
                .zip(self.series[..n].iter().rev())
                .map(|(v, c)| v * c)
                .sum();
            self.series[n] = -past / self.vector[0];
        }
        // Its magnitude is σ everywhere, so more power than σ² shows that the recurrence ran away.
        let stable = self.series.iter().map(C64::norm_sqr).sum::<f64>() <= least_peak * 1.001;
        if stable {
            self.dummies
                .iter()
                .for_each(|&k| carriers[k] = narrow(self.series[k - self.first]));
        }
        stable
    }
}

#[test]
fn a_long_continuation_of_one_plus_z_has_the_golden_ratio_for_its_peak() {
    let mut carriers = vec![C32::ZERO; 64];
    carriers[..2].fill(C32::ONE);
    let method: super::Method = "nehari:carriers=62".parse().unwrap();
    assert!(
        method
            .plan(&"fft=64,qam=2".parse().unwrap())
            .unwrap()
            .reduce(&mut carriers, crate::reduce::trial::first_symbol(2.0))
    );
    let peak = crate::dsp::grid::Grid::new(64, 8).peak(&carriers).sqrt();
    assert!((peak - (1.0 + 5f32.sqrt()) / 2.0).abs() < 1e-4, "{peak}");
}
