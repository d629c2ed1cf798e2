//! The method of conditional probabilities, as in Kou, Lu and Antoniou (2007). Numbers in
//! parentheses are that paper's equations.
//!
//! The waveform is a fixed part c, plus or minus a tone d for each [`Choice`]. With random signs,
//! the chance of a high I or Q value has an upper bound, the *pessimistic estimator*. It is
//! proportional to the sum, over the I and Q of all samples, of
//!
//! g(γa) · Π g(γd),
//!
//! where a is c plus the tones whose signs are decided, and the product is over the other tones.
//! The function g is cosh, or a polynomial above it, and γ is a scale factor. The signs are decided
//! one after another, each so that this sum does not rise.

use std::f32::consts::LOG2_E;

use crate::dsp::C32;
use crate::dsp::grid::{Grid, Tones};
use crate::dsp::simd::{LANES, Pair, Simd, V, Z, kernel, planar, put};

/// The coefficients of g(x) = 1 + k₁x² + k₂x⁴ ≥ cosh x on [0, 6], from Kou's linear program (28).
/// With only the paper's four decimal places, g would be under cosh near 6.
const K1: f32 = 0.884_243;
const K2: f32 = 0.130_312;

/// The function g ≥ cosh by which `derandomize` bounds the chance of a high peak.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// A polynomial: equation (30) of Kou, Lu and Antoniou.
    Polynomial,
    /// Chernoff's bound: their (17), and (12) of Sharif and Hassibi.
    Chernoff,
}

impl Estimator {
    /// γ by (29) or (17b), for `samples` complex samples. ε is the largest c² + Σd² of any I or Q.
    fn gamma(self, epsilon: f32, samples: usize) -> f32 {
        let factor = if self == Self::Polynomial {
            0.565 * 3.538f32.sqrt()
        } else {
            2f32.sqrt()
        };
        factor * ((4.0 * samples as f32).ln() / epsilon).sqrt()
    }

    /// g(x), in double precision.
    fn g_plain(self, x: f64) -> f64 {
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

/// Decides the signs of one symbol after another.
pub struct Decider {
    estimator: Estimator,
    /// A factor on the paper's γ.
    gamma_scale: f32,
    grid: Grid,
    pub tones: Tones,
    /// The waveform without the choices: c in (7).
    fixed: Vec<Pair>,
    /// The sum of the choices' squared waveforms, from which Σd² of I and of Q follows at any
    /// rotation.
    squares: Vec<Pair>,
    /// Π g(γd) over the undecided choices. `re` is the product for I, and `im` the product for Q.
    weights: Vec<Pair>,
    /// The waveform with the choices made.
    pub waveform: Vec<Pair>,
}

impl Decider {
    /// I and Q are those of the waveform with carrier number `dc` at zero frequency.
    pub fn new(
        estimator: Estimator,
        gamma_scale: f32,
        fft: usize,
        oversample: usize,
        dc: usize,
    ) -> Self {
        let buffer = planar(fft * oversample);
        Self {
            estimator,
            gamma_scale,
            grid: Grid::new(fft, oversample),
            tones: Tones::new(fft, fft * oversample, dc),
            fixed: buffer.clone(),
            squares: buffer.clone(),
            weights: buffer.clone(),
            waveform: buffer,
        }
    }

    /// Takes a new symbol: the part that is `fixed`, and the choices.
    pub fn load(&mut self, fixed: &[C32], choices: &[Choice]) {
        self.grid.synthesize(fixed, &mut self.fixed);
        self.grid.carriers().fill(C32::ZERO);
        for choice in choices {
            self.grid.carriers()[choice.carrier] = choice.value * choice.value;
        }
        // The square of a tone has twice its frequency, so its sample n is sample 2n of the tone.
        let waveform = self.grid.waveform();
        let len = waveform.len();
        for n in 0..self.squares.len() * LANES {
            // 2n % len, usually without the division.
            let index = if 2 * n < len {
                2 * n
            } else {
                (2 * n - len) % len
            };
            put(&mut self.squares, n, waveform[index]);
        }
        shift_to_dc(self);
    }

    /// Decides the sign of each choice, from the I and Q of the symbol times `rotation`.
    ///
    /// Without `epsilon`, the ε of (17b) is used. The paper's (29) has c² inside the sum over the
    /// choices, which gains nothing.
    pub fn decide(&mut self, rotation: C32, epsilon: Option<f32>, choices: &mut [Choice]) {
        decide(self, rotation, epsilon, choices);
    }
}

kernel! {
    /// The grid puts carrier 0 at zero frequency. This shifts its waveforms so that carrier `dc` is
    /// there instead, as in `tones`.
    fn shift_to_dc[s](decider: &'a mut Decider) {
        let mut lowest_tone = decider.tones.tone(s, 0, C32::ONE);
        for (fixed, square) in decider.fixed.iter_mut().zip(&mut decider.squares) {
            let shift = lowest_tone.next_samples();
            *fixed = (Z::new(s, fixed) * shift).pair();
            *square = (Z::new(s, square) * shift * shift).pair();
        }
    }
}

/// g(x): cosh if `CHERNOFF`, and otherwise the polynomial.
#[inline(always)]
fn g<S: Simd, const CHERNOFF: bool>(x: V<S>) -> V<S> {
    if CHERNOFF {
        let exp = (x * LOG2_E).exp2();
        (exp + x.of(1.0) / exp) * 0.5
    } else {
        (x * x).polynomial([K2, K1, 1.0])
    }
}

/// One term of (13) or (31). It divides `weight` by g(d). Then it adds a
/// positive multiple of weight · (g(a + d) - g(a - d)) to `sum`, so a positive sum favours -d.
#[inline(always)]
fn compare_signs<S: Simd, const CHERNOFF: bool>(
    a: V<S>,
    d: V<S>,
    weight: &mut V<S>,
    sum: &mut V<S>,
) {
    let difference = if CHERNOFF {
        // cosh(a + d) - cosh(a - d) = 2·sinh a·sinh d.
        let exp_a = (a * LOG2_E).exp2();
        let exp_d = (d * LOG2_E).exp2();
        let exp_minus_d = a.of(1.0) / exp_d;
        *weight = *weight * 2.0 / (exp_d + exp_minus_d);
        (exp_a - a.of(1.0) / exp_a) * (exp_d - exp_minus_d)
    } else {
        // g(a + d) - g(a - d) = 4ad·(k₁ + 2k₂(a² + d²)).
        *weight = *weight / g::<S, false>(d);
        a * d * a.mul_add(a, d * d).polynomial([2.0 * K2, K1])
    };
    *sum = weight.mul_add(difference, *sum);
}

/// In these steps, `gain` is γ times the rotation. Every waveform is multiplied by it.
impl Decider {
    /// ε of (17b): the largest c² + Σd² among the I and Q of all samples, after the rotation.
    #[inline(always)]
    fn epsilon<S: Simd>(&self, s: S, rotation: C32, choices: &[Choice]) -> f32 {
        // For a complex d, I² = (|d|² + Re d²)/2 and Q² = (|d|² - Re d²)/2. Only Re d² varies in
        // time.
        let constant = choices
            .iter()
            .map(|choice| choice.value.norm_sqr())
            .sum::<f32>()
            / 2.0;
        let mut largest = V::splat(s, 0.0);
        for (c, square) in self.fixed.iter().zip(&self.squares) {
            let c = Z::new(s, c) * Z::splat(s, rotation);
            let varying = (Z::new(s, square) * Z::splat(s, rotation * rotation / 2.0)).re;
            largest = largest.max(c.re.mul_add(c.re, varying));
            largest = largest.max(c.im * c.im - varying);
        }
        largest.largest() + constant
    }

    /// Sets `weights` to the product over all choices.
    #[inline(always)]
    fn start_weights<S: Simd, const CHERNOFF: bool>(
        &mut self,
        s: S,
        gain: C32,
        choices: &[Choice],
    ) {
        self.weights.fill(Z::splat(s, C32::new(1.0, 1.0)).pair());
        for choice in choices {
            let mut tone = self.tones.tone(s, choice.carrier, choice.value * gain);
            for pair in &mut self.weights {
                let d = tone.next_samples();
                let weight = Z::new(s, pair);
                let re = weight.re * g::<S, CHERNOFF>(d.re);
                let im = weight.im * g::<S, CHERNOFF>(d.im);
                *pair = Z { re, im }.pair();
            }
        }
    }

    /// Decides one sign, and moves that choice from `weights` into `waveform`.
    #[inline(always)]
    fn decide_one<S: Simd, const CHERNOFF: bool>(&mut self, s: S, gain: C32, choice: &mut Choice) {
        let mut tone = self.tones.tone(s, choice.carrier, choice.value * gain);
        let mut re_sum = V::splat(s, 0.0);
        let mut im_sum = V::splat(s, 0.0);
        for (x, pair) in self.waveform.iter().zip(&mut self.weights) {
            let a = Z::new(s, x);
            let d = tone.next_samples();
            let mut weight = Z::new(s, pair);
            compare_signs::<S, CHERNOFF>(a.re, d.re, &mut weight.re, &mut re_sum);
            compare_signs::<S, CHERNOFF>(a.im, d.im, &mut weight.im, &mut im_sum);
            *pair = weight.pair();
        }
        if (re_sum + im_sum).sum() > 0.0 {
            choice.value = -choice.value;
        }
        let decided = self.tones.tone(s, choice.carrier, choice.value * gain);
        decided.add_to(&mut self.waveform);
    }

    /// Decides all signs, and leaves the result in `waveform`, without the gain.
    #[inline(always)]
    fn decide_all<S: Simd, const CHERNOFF: bool>(
        &mut self,
        s: S,
        gain: C32,
        choices: &mut [Choice],
    ) {
        self.start_weights::<S, CHERNOFF>(s, gain, choices);
        for (x, c) in self.waveform.iter_mut().zip(&self.fixed) {
            *x = (Z::new(s, c) * Z::splat(s, gain)).pair();
        }
        for choice in choices {
            self.decide_one::<S, CHERNOFF>(s, gain, choice);
        }
        for x in &mut self.waveform {
            *x = (Z::new(s, x) * Z::splat(s, gain.inv())).pair();
        }
    }
}

kernel! {
    /// The body of [`Decider::decide`].
    fn decide[s](
        decider: &'a mut Decider,
        rotation: C32,
        epsilon: Option<f32>,
        choices: &'a mut [Choice],
    ) {
        let epsilon = match epsilon {
            Some(given) => given,
            None => decider.epsilon(s, rotation, choices),
        };
        let gamma = decider.estimator.gamma(epsilon.max(1e-20), decider.grid.samples());
        let gain = rotation * decider.gamma_scale * gamma;
        match decider.estimator {
            Estimator::Polynomial => decider.decide_all::<S, false>(s, gain, choices),
            Estimator::Chernoff => decider.decide_all::<S, true>(s, gain, choices),
        }
    }
}

/// The plain version of [`Decider`] at one rotation, written as in the paper. Returns λ*, the bound
/// on the real and imaginary parts.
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
    let g = |x: f64| estimator.g_plain(gamma * f64::from(gamma_scale) * x);
    let mut weights: Vec<f64> = (0..sums.len())
        .map(|n| d.iter().map(|d| g(d[n])).product())
        .collect();
    for (choice, d) in choices.iter_mut().zip(&d) {
        for (weight, &d) in weights.iter_mut().zip(d) {
            *weight /= g(d);
        }
        let difference: f64 = sums
            .iter()
            .zip(d)
            .zip(&weights)
            .map(|((a, d), weight)| weight * (g(a + d) - g(a - d)))
            .sum();
        let sign = if difference > 0.0 { -1.0 } else { 1.0 };
        choice.value *= sign as f32;
        for (a, d) in sums.iter_mut().zip(d) {
            *a += sign * d;
        }
    }
    match estimator {
        Estimator::Polynomial => gamma * epsilon / 0.565,
        Estimator::Chernoff => gamma * epsilon,
    }
}

#[cfg(test)]
mod tests;
