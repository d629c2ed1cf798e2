//! Estimates, for every carrier at once, what flipping it would do to the envelope. Lower is better.

use crate::dsp::C32;
use crate::dsp::grid::{Tones, Transform};
use crate::dsp::simd::{LANES, Lanes, Pair, Simd, V, Z, at};

/// Adds the cost of samples of this power to `sum`: |x|¹⁶ if `STEEP`, else |x|⁸.
#[inline(always)]
pub fn cost<S: Simd, const STEEP: bool>(power: V<S>, sum: V<S>) -> V<S> {
    let square = power * power;
    let root = if STEEP { square * square } else { square };
    root.mul_add(root, sum)
}

pub enum Ranking {
    /// The exact cost on the highest samples alone. With few carriers a flip is too large for a gradient.
    /// Sample n of tone k is sample k of tone n, so these tones run across the carriers.
    Highest(Tones),
    /// The cost's gradient, by one FFT.
    Gradient(Transform, Vec<C32>),
}

impl Ranking {
    pub fn new(fft: usize, len: usize) -> Self {
        if fft <= 256 {
            Self::Highest(Tones::new(len, len, 0))
        } else {
            Self::Gradient(Transform::forward(len), vec![C32::ZERO; len])
        }
    }

    /// Adds to `scores` the estimate for each of `moves`, from the `hot` samples of `x`.
    #[inline(always)]
    pub fn score<S: Simd, const STEEP: bool>(
        &mut self,
        s: S,
        x: &[Pair],
        hot: &[u32],
        moves: &[Pair],
        scores: &mut [Lanes],
    ) {
        match self {
            Self::Highest(across) => {
                for &n in hot {
                    // |x + δ·wᵏⁿ| = |δ + x·w⁻ᵏⁿ|, and conjugating both changes nothing.
                    let mut turned = across.tone(s, n as usize, at(x, n as usize).conj());
                    for (score, delta) in scores.iter_mut().zip(moves) {
                        *score = cost::<S, STEEP>(
                            turned.onto(Z::new(s, delta)).power(),
                            V::new(s, *score),
                        )
                        .lanes;
                    }
                }
            }
            Self::Gradient(forward, gradient) => {
                gradient.fill(C32::ZERO);
                for &n in hot {
                    let sample = at(x, n as usize);
                    gradient[n as usize] =
                        sample * sample.norm_sqr().powi(if STEEP { 7 } else { 3 });
                }
                forward.in_place(gradient);
                for (k, slope) in gradient.iter().enumerate().take(scores.len() * LANES) {
                    scores[k / LANES].0[k % LANES] += (at(moves, k) * slope).re;
                }
            }
        }
    }
}
