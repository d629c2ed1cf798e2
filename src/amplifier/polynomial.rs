//! The generalised memory polynomial (Morgan, Ma, Kim, Zierdt and Pastalan, 2006).

use serde::{Deserialize, Serialize};

use crate::dsp::C32;
use crate::dsp::simd::{LANES, Simd, V, Z, kernel};

/// The most samples in one call of [`Polynomial::apply`].
pub const BLOCK: usize = 1024;
/// The most vectors that the kernel works on at once.
const TILE: usize = 4;

/// The terms x[n - delay]·P(t[n - delay - lag]), where t = 2|x|/peak - 1.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Branch {
    pub delay: i32,
    pub lag: i32,
    /// P's, from the constant up, as real and imaginary parts.
    pub coefficients: Vec<[f32; 2]>,
}

/// The sum of its branches.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Polynomial {
    /// The most amplitude that it was fitted on. Stronger samples are first brought down to it.
    pub peak: f32,
    pub branches: Vec<Branch>,
}

/// A block of samples as separate arrays of I, Q and t.
#[derive(Debug, Clone)]
pub struct Workspace {
    /// The samples before and after its own that an output depends on.
    pub past: usize,
    pub future: usize,
    re: Vec<f32>,
    im: Vec<f32>,
    t: Vec<f32>,
}

impl Workspace {
    pub fn new(polynomial: &Polynomial) -> Self {
        let delays = || {
            let branches = polynomial.branches.iter();
            branches.flat_map(|branch| [branch.delay, branch.delay + branch.lag])
        };
        let past = delays().fold(0, i32::max) as usize;
        let future = -delays().fold(0, i32::min) as usize;
        let zeros = vec![0.0; past + BLOCK + future + (TILE + 1) * LANES];
        Self {
            past,
            future,
            re: zeros.clone(),
            im: zeros.clone(),
            t: zeros,
        }
    }

    #[inline(always)]
    fn load<S: Simd>(&mut self, s: S, at: usize, samples: &[C32; LANES], peak: f32) {
        let x = Z::load(s, samples);
        let one = V::splat(s, 1.0);
        let amplitude = x.power().sqrt() * peak.recip();
        let x = x.scale(one / amplitude.max(one));
        x.re.store(&mut self.re[at..]);
        x.im.store(&mut self.im[at..]);
        (amplitude.min(one) * 2.0 - one).store(&mut self.t[at..]);
    }
}

/// `N` vectors from `values[at]` on.
#[inline(always)]
fn vectors<S: Simd, const N: usize>(s: S, values: &[f32], at: usize) -> [V<S>; N] {
    let values = &values[at..at + N * LANES];
    let mut vectors = [V::splat(s, 0.0); N];
    for (i, vector) in vectors.iter_mut().enumerate() {
        *vector = V::load(s, &values[i * LANES..]);
    }
    vectors
}

impl Polynomial {
    pub fn terms(&self) -> usize {
        self.branches
            .iter()
            .map(|branch| branch.coefficients.len())
            .sum()
    }

    /// `window` holds the samples in the places of `output`, with the workspace's past and future around them.
    pub fn apply(&self, window: &[C32], workspace: &mut Workspace, output: &mut [C32]) {
        evaluate(self, window, workspace, output);
    }

    /// The plain version of [`Self::apply`], for sample `n` of a signal with silence around it.
    pub fn plain(&self, samples: &[C32], n: usize) -> C32 {
        let sample = |delay: i32| {
            let index = n.wrapping_add_signed(-delay as isize);
            let x = samples.get(index).copied().unwrap_or_default();
            x / (x.norm() / self.peak).max(1.0)
        };
        let term = |branch: &Branch| {
            let t = 2.0 * sample(branch.delay + branch.lag).norm() / self.peak - 1.0;
            let highest_first = branch.coefficients.iter().rev();
            sample(branch.delay)
                * highest_first.fold(C32::ZERO, |sum, &[re, im]| sum * t + C32::new(re, im))
        };
        self.branches.iter().map(term).sum()
    }

    /// `N` vectors of output at a time, by Horner's rule. That makes 2`N` independent chains of multiply-adds.
    #[inline(always)]
    fn apply_in_tiles<S: Simd, const N: usize>(
        &self,
        s: S,
        workspace: &Workspace,
        output: &mut [C32],
    ) {
        for (tile, output) in output.chunks_mut(N * LANES).enumerate() {
            let here = (workspace.past + tile * N * LANES) as i32;
            let mut sums = [Z::splat(s, C32::ZERO); N];
            for branch in &self.branches {
                let Some((&[re, im], lower)) = branch.coefficients.split_last() else {
                    continue;
                };
                let mut gains = [Z::splat(s, C32::new(re, im)); N];
                if !lower.is_empty() {
                    let t = vectors::<S, N>(
                        s,
                        &workspace.t,
                        (here - branch.delay - branch.lag) as usize,
                    );
                    for &[re, im] in lower.iter().rev() {
                        let coefficient = Z::splat(s, C32::new(re, im));
                        for i in 0..N {
                            gains[i] = gains[i].scale_add(t[i], coefficient);
                        }
                    }
                }
                let re = vectors::<S, N>(s, &workspace.re, (here - branch.delay) as usize);
                let im = vectors::<S, N>(s, &workspace.im, (here - branch.delay) as usize);
                for i in 0..N {
                    sums[i] = Z {
                        re: re[i],
                        im: im[i],
                    }
                    .mul_add(gains[i], sums[i]);
                }
            }
            let mut samples = [[C32::ZERO; LANES]; N];
            for i in 0..N {
                sums[i].store(&mut samples[i]);
            }
            output.copy_from_slice(&samples.as_flattened()[..output.len()]);
        }
    }
}

kernel! {
    fn evaluate[s](polynomial: &'a Polynomial, window: &'a [C32], workspace: &'a mut Workspace, output: &'a mut [C32]) {
        let (whole, rest) = window.as_chunks::<LANES>();
        for (i, samples) in whole.iter().enumerate() {
            workspace.load(s, i * LANES, samples, polynomial.peak);
        }
        let mut last = [C32::ZERO; LANES];
        last[..rest.len()].copy_from_slice(rest);
        workspace.load(s, whole.len() * LANES, &last, polynomial.peak);
        // Only AVX-512 has the registers for a whole tile.
        if S::F32_LANES == LANES {
            polynomial.apply_in_tiles::<S, TILE>(s, workspace, output);
        } else {
            polynomial.apply_in_tiles::<S, 1>(s, workspace, output);
        }
    }
}

#[test]
fn the_kernel_matches_its_plain_version_however_the_stream_is_cut() {
    use super::transfer::Transfer;
    use crate::dsp::random::noise;
    let branch = |(delay, lag, terms): (i32, i32, usize)| Branch {
        delay,
        lag,
        coefficients: noise(terms as u64, terms)
            .iter()
            .map(|c| [c.re, c.im])
            .collect(),
    };
    let polynomial = Polynomial {
        peak: 2.0,
        branches: [(0, 0, 9), (-7, 0, 1), (3, 2, 4), (-1, -2, 3), (30, 0, 2)]
            .map(branch)
            .into(),
    };
    let input = noise(9, 2500);
    let whole = Transfer::polynomial(&polynomial, f32::INFINITY).run(&input);
    assert_eq!(whole.len(), input.len());
    for (n, y) in whole.iter().enumerate() {
        assert!((polynomial.plain(&input, n) - y).norm() < 1e-4, "{n}");
    }
    for len in [1, 5, 67] {
        let mut transfer = Transfer::polynomial(&polynomial, f32::INFINITY);
        let mut output = Vec::new();
        input
            .chunks(len)
            .for_each(|part| transfer.push(part, &mut output));
        transfer.finish(&mut output);
        assert_eq!(output, whole);
    }
}
