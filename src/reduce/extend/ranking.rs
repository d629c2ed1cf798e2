//! Estimates, for every carrier at once, what flipping it would do to the envelope. Lower is
//! better.

use crate::dsp::C32;
use crate::dsp::grid::{Tones, Transform};
use crate::dsp::simd::{LANES, Lanes, Pair, Simd, V, Z, at};

/// Adds the cost of samples of this power to `sum`: |x|¹⁶ if `STEEP`, else |x|⁸.
#[inline(always)]
pub fn add_cost<S: Simd, const STEEP: bool>(power: V<S>, sum: V<S>) -> V<S> {
    let square = power * power;
    let root_of_cost = if STEEP { square * square } else { square };
    root_of_cost.mul_add(root_of_cost, sum)
}

pub enum Ranking {
    /// The exact cost on the highest samples alone. With few carriers a flip is too large for a
    /// gradient. Sample n of tone k is sample k of tone n, so these tones run across the carriers.
    Exact(Tones),
    /// A first-order estimate from the cost's gradient, by one FFT in this buffer.
    Gradient(Transform, Vec<C32>),
}

impl Ranking {
    pub fn new(fft: usize, len: usize) -> Self {
        if fft <= 256 {
            Self::Exact(Tones::new(len, len, 0))
        } else {
            Self::Gradient(Transform::forward(len), vec![C32::ZERO; len])
        }
    }

    /// Adds to `scores` an estimate for each carrier, from the samples of `x` that `high_samples`
    /// lists. `moves` has the conjugate of δ, the amplitude that a flip would add to each carrier.
    #[inline(always)]
    pub fn score<S: Simd, const STEEP: bool>(
        &mut self,
        s: S,
        x: &[Pair],
        high_samples: &[u32],
        moves: &[Pair],
        scores: &mut [Lanes],
    ) {
        match self {
            Self::Exact(tones) => {
                for &n in high_samples {
                    // |x + δ·wᵏⁿ| = |δ + x·w⁻ᵏⁿ|, and conjugating both changes nothing.
                    let mut rotated = tones.tone(s, n as usize, at(x, n as usize).conj());
                    for (score, delta) in scores.iter_mut().zip(moves) {
                        let power = rotated.add_next_to(Z::new(s, delta)).power();
                        *score = add_cost::<S, STEEP>(power, V::new(s, *score)).lanes;
                    }
                }
            }
            Self::Gradient(forward, gradient) => {
                gradient.fill(C32::ZERO);
                for &n in high_samples {
                    let sample = at(x, n as usize);
                    let exponent = if STEEP { 7 } else { 3 };
                    gradient[n as usize] = sample * sample.norm_sqr().powi(exponent);
                }
                forward.in_place(gradient);
                for (k, slope) in gradient.iter().enumerate().take(scores.len() * LANES) {
                    scores[k / LANES].0[k % LANES] += (at(moves, k) * slope).re;
                }
            }
        }
    }
}
