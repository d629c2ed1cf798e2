//! The method of conditional probabilities: fixes one sign after another, each so that a pessimistic
//! estimate of the chance of a high real or imaginary part does not rise.

use crate::dsp::C32;
use crate::dsp::grid::{Grid, Tones};
use crate::dsp::simd::{Pair, Simd, V, Z, kernel, planar};

/// The coefficients of g(x) = 1 + k₁x² + k₂x⁴ ≥ cosh x on [0, 6], from Kou's linear program (28). Rounded to
/// the paper's four places, g dips under cosh near 6.
const K1: f32 = 0.884_243;
const K2: f32 = 0.130_312;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Estimator {
    /// Kou's (30).
    Polynomial,
    /// Kou's (17), and Sharif's (12).
    Chernoff,
}

impl Estimator {
    /// γ by (29) or (17b), for `samples` complex samples.
    fn gamma(self, epsilon: f32, samples: usize) -> f32 {
        let factor = if self == Self::Polynomial {
            0.565 * 3.538f32.sqrt()
        } else {
            2f32.sqrt()
        };
        factor * ((4.0 * samples as f32).ln() / epsilon).sqrt()
    }

    fn plain(self, x: f64) -> f64 {
        if self == Self::Polynomial {
            1.0 + f64::from(K1) * x.powi(2) + f64::from(K2) * x.powi(4)
        } else {
            x.cosh()
        }
    }
}

/// A carrier to which `value` or its negative is added.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Choice {
    pub carrier: usize,
    pub value: C32,
}

pub struct Decider {
    estimator: Estimator,
    gamma_scale: f32,
    grid: Grid,
    pub tones: Tones,
    /// The waveform without the choices: c in (7).
    fixed: Vec<Pair>,
    /// The sum of the choices' squared waveforms, from which each part's Σd² follows at any rotation.
    squares: Vec<Pair>,
    /// The product over the choices yet to make, for the real and for the imaginary parts.
    weights: Vec<Pair>,
    /// The waveform with the choices made.
    pub waveform: Vec<Pair>,
}

impl Decider {
    /// Real and imaginary parts are judged with carrier number `dc` at zero frequency.
    pub fn new(
        estimator: Estimator,
        gamma_scale: f32,
        fft: usize,
        oversample: usize,
        dc: usize,
    ) -> Self {
        let room = planar(fft * oversample);
        Self {
            estimator,
            gamma_scale,
            grid: Grid::new(fft, oversample),
            tones: Tones::new(fft, fft * oversample, dc),
            fixed: room.clone(),
            squares: room.clone(),
            weights: room.clone(),
            waveform: room,
        }
    }

    /// Takes a new symbol: the part that is `fixed`, and the choices.
    pub fn load(&mut self, fixed: &[C32], choices: &[Choice]) {
        self.grid.synthesize(fixed, &mut self.fixed);
        self.grid.carriers().fill(C32::ZERO);
        choices
            .iter()
            .for_each(|choice| self.grid.carriers()[choice.carrier] = choice.value * choice.value);
        // A tone's square turns twice as fast, so it is every second sample of that tone.
        let slow = self.grid.waveform();
        for n in 0..self.squares.len() * 16 {
            let twice = if 2 * n < slow.len() {
                2 * n
            } else {
                (2 * n - slow.len()) % slow.len()
            };
            crate::dsp::simd::put(&mut self.squares, n, slow[twice]);
        }
        centre(self);
    }

    /// Gives each choice its sign, judging the symbol turned by `rotation`. Without `epsilon`, that of (17b)
    /// is used: the paper's (29) prints c² inside the sum, which gains nothing.
    pub fn decide(&mut self, rotation: C32, epsilon: Option<f32>, choices: &mut [Choice]) {
        decide(self, rotation, epsilon, choices);
    }
}

kernel! {
    /// Moves the grid's waveforms, whose carriers start at DC, to the frequencies of the tones.
    fn centre[s](decider: &'a mut Decider) {
        let mut lowest = decider.tones.tone(s, 0, C32::ONE);
        for (fixed, square) in decider.fixed.iter_mut().zip(&mut decider.squares) {
            let turn = lowest.step();
            (*fixed, *square) = ((Z::new(s, fixed) * turn).pair(), (Z::new(s, square) * turn * turn).pair());
        }
    }
}

/// g(x).
#[inline(always)]
fn bound<S: Simd, const CHERNOFF: bool>(x: V<S>) -> V<S> {
    if CHERNOFF {
        let exp = (x * std::f32::consts::LOG2_E).exp2();
        (exp + x.of(1.0) / exp) * 0.5
    } else {
        (x * x).polynomial([K2, K1, 1.0])
    }
}

/// Takes `d` out of `weight`, and adds a multiple of weight · (g(a + d) - g(a - d)) to `sum`: (13) and (31).
#[inline(always)]
fn weigh<S: Simd, const CHERNOFF: bool>(a: V<S>, d: V<S>, weight: V<S>, sum: &mut V<S>) -> V<S> {
    let (weight, difference) = if CHERNOFF {
        let (exp_a, exp_d) = (
            (a * std::f32::consts::LOG2_E).exp2(),
            (d * std::f32::consts::LOG2_E).exp2(),
        );
        let inverse_d = a.of(1.0) / exp_d;
        (
            weight * 2.0 / (exp_d + inverse_d),
            (exp_a - a.of(1.0) / exp_a) * (exp_d - inverse_d),
        )
    } else {
        (
            weight / bound::<S, false>(d),
            a * d * a.mul_add(a, d * d).polynomial([2.0 * K2, K1]),
        )
    };
    *sum = weight.mul_add(difference, *sum);
    weight
}

/// Works on the waveform scaled and turned by `gain`.
#[inline(always)]
fn decide_all<S: Simd, const CHERNOFF: bool>(
    s: S,
    decider: &mut Decider,
    gain: C32,
    choices: &mut [Choice],
) {
    let Decider {
        tones,
        weights,
        waveform,
        fixed,
        ..
    } = decider;
    weights.fill(Z::splat(s, C32::new(1.0, 1.0)).pair());
    for choice in choices.iter() {
        let mut tone = tones.tone(s, choice.carrier, choice.value * gain);
        for weight in weights.iter_mut() {
            let (d, w) = (tone.step(), Z::new(s, weight));
            *weight = Z {
                re: w.re * bound::<S, CHERNOFF>(d.re),
                im: w.im * bound::<S, CHERNOFF>(d.im),
            }
            .pair();
        }
    }
    for (x, c) in waveform.iter_mut().zip(fixed) {
        *x = (Z::new(s, c) * Z::splat(s, gain)).pair();
    }
    for choice in choices {
        let mut tone = tones.tone(s, choice.carrier, choice.value * gain);
        let [mut re_sum, mut im_sum] = [V::splat(s, 0.0); 2];
        for (x, weight) in waveform.iter().zip(weights.iter_mut()) {
            let (a, d, w) = (Z::new(s, x), tone.step(), Z::new(s, weight));
            let re = weigh::<S, CHERNOFF>(a.re, d.re, w.re, &mut re_sum);
            let im = weigh::<S, CHERNOFF>(a.im, d.im, w.im, &mut im_sum);
            *weight = Z { re, im }.pair();
        }
        if (re_sum + im_sum).sum() > 0.0 {
            choice.value = -choice.value;
        }
        tones
            .tone(s, choice.carrier, choice.value * gain)
            .add_to(waveform);
    }
    for x in waveform {
        *x = (Z::new(s, x) * Z::splat(s, gain.inv())).pair();
    }
}

kernel! {
    fn decide[s](decider: &'a mut Decider, rotation: C32, epsilon: Option<f32>, choices: &'a mut [Choice]) {
        let half_energy = choices.iter().map(|choice| choice.value.norm_sqr()).sum::<f32>() / 2.0;
        let mut most = V::splat(s, 0.0);
        for (c, square) in decider.fixed.iter().zip(&decider.squares) {
            let c = Z::new(s, c) * Z::splat(s, rotation);
            let swing = (Z::new(s, square) * Z::splat(s, rotation * rotation / 2.0)).re;
            most = most.max(c.re.mul_add(c.re, swing)).max(c.im * c.im - swing);
        }
        let epsilon = epsilon.unwrap_or(most.largest() + half_energy).max(1e-20);
        let gain = rotation * decider.gamma_scale * decider.estimator.gamma(epsilon, decider.grid.samples());
        match decider.estimator {
            Estimator::Polynomial => decide_all::<S, false>(s, decider, gain, choices),
            Estimator::Chernoff => decide_all::<S, true>(s, decider, gain, choices),
        }
    }
}

/// The plain version of [`Decider`] at one rotation, written as the paper has it. Gives λ*, the bound on the
/// real and imaginary parts.
pub fn decide_plain(
    estimator: Estimator,
    gamma_scale: f32,
    fixed: &[C32],
    tones: &Tones,
    choices: &mut [Choice],
) -> f64 {
    let parts = |x: C32| [f64::from(x.re), f64::from(x.im)];
    let mut sums: Vec<f64> = fixed.iter().flat_map(|&c| parts(c)).collect();
    let row = |choice: &Choice| {
        (0..fixed.len())
            .flat_map(|n| parts(choice.value * tones.sample(choice.carrier, n)))
            .collect()
    };
    let d: Vec<Vec<f64>> = choices.iter().map(row).collect();
    let epsilon = (0..sums.len())
        .map(|n| sums[n].powi(2) + d.iter().map(|d| d[n].powi(2)).sum::<f64>())
        .fold(0.0, f64::max);
    let gamma = f64::from(estimator.gamma(epsilon as f32, fixed.len()));
    let g = |x: f64| estimator.plain(gamma * f64::from(gamma_scale) * x);
    let mut weights: Vec<f64> = (0..sums.len())
        .map(|n| d.iter().map(|d| g(d[n])).product())
        .collect();
    for (choice, d) in choices.iter_mut().zip(&d) {
        weights
            .iter_mut()
            .zip(d)
            .for_each(|(weight, &d)| *weight /= g(d));
        let difference: f64 = sums
            .iter()
            .zip(d)
            .zip(&weights)
            .map(|((a, d), weight)| weight * (g(a + d) - g(a - d)))
            .sum();
        let sign = if difference > 0.0 { -1.0 } else { 1.0 };
        choice.value *= sign as f32;
        sums.iter_mut().zip(d).for_each(|(a, d)| *a += sign * d);
    }
    gamma * epsilon
        / if estimator == Estimator::Polynomial {
            0.565
        } else {
            1.0
        }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;
    use crate::dsp::simd::at;

    /// Decides with both versions. Gives whether they agree, and the highest part over λ*.
    fn decide_both(estimator: Estimator, fixed: &[C32], values: &[C32]) -> (bool, f64) {
        let mut fast: Vec<Choice> = values
            .iter()
            .enumerate()
            .map(|(carrier, &value)| Choice { carrier, value })
            .collect();
        let (mut plain, mut decider) = (
            fast.clone(),
            Decider::new(estimator, 1.0, fixed.len(), 4, 5),
        );
        decider.load(fixed, &fast);
        decider.decide(C32::ONE, None, &mut fast);
        let c: Vec<C32> = (0..4 * fixed.len())
            .map(|n| at(&decider.fixed, n))
            .collect();
        let lambda = decide_plain(estimator, 1.0, &c, &decider.tones, &mut plain);
        let highest = (0..c.len())
            .map(|n| at(&decider.waveform, n))
            .map(|x| x.re.abs().max(x.im.abs()))
            .fold(0.0, f32::max);
        (fast == plain, f64::from(highest) / lambda)
    }

    #[test]
    fn the_fast_decisions_are_the_papers_and_keep_its_bound() {
        for estimator in [Estimator::Polynomial, Estimator::Chernoff] {
            for seed in 0..20 {
                let (agree, height) =
                    decide_both(estimator, &noise(seed, 32), &noise(100 + seed, 24));
                assert!(agree && height < 1.0, "{estimator:?} {seed} {height}");
            }
            // Undecided, these carriers would all add up.
            assert!(decide_both(estimator, &[C32::ZERO; 256], &[C32::ONE; 256]).1 < 1.0);
        }
    }

    /// Solves (28) for M = 6 and c = 0.88 by trying every k₁ with its least feasible k₂.
    #[test]
    fn the_coefficients_solve_the_linear_program() {
        let xs = || (1..=600).map(|i| f64::from(i) / 100.0);
        let feasible = (80_000..100_000).filter_map(|i| {
            let k1 = f64::from(i) / 1e5;
            let k2 = xs()
                .map(|x| (x.cosh() - 1.0 - k1 * x * x) / x.powi(4))
                .fold(0.0, f64::max);
            let gap = xs()
                .map(|x| 1.0 + k1 * x * x + k2 * x.powi(4) - x.cosh())
                .fold(0.0, f64::max);
            (0.88 * k1 / 3.0 - k2 - 0.88 * 0.88 / 6.0 >= 0.0).then_some((gap, k1, k2))
        });
        let (_, k1, k2) = feasible.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        assert!(
            (k1 - f64::from(K1)).abs() < 2e-5 && (k2 - f64::from(K2)).abs() < 1e-5,
            "{k1} {k2}"
        );
        assert!(xs().all(|x| Estimator::Polynomial.plain(x) >= x.cosh()));
    }
}
