//! The oversampled waveform of one OFDM symbol.
//!
//! Carrier `k` goes into bin `k`, which moves the whole signal in frequency and leaves its envelope as it
//! is. Transforms are unscaled: the mean power of the waveform is the summed power of the carriers.

use std::sync::Arc;

use rustfft::{Fft, FftDirection, FftPlanner};

use super::lanes::{self, LaneTransform};
use super::simd::{LANES, Pair, Simd, Z, planar, put};
use super::{C32, envelope};

/// An unscaled FFT with its scratch.
#[derive(Clone)]
pub struct Transform {
    fft: Arc<dyn Fft<f32>>,
    scratch: Vec<C32>,
}

impl Transform {
    fn new(len: usize, direction: FftDirection) -> Self {
        let fft = FftPlanner::new().plan_fft(len, direction);
        let scratch = vec![
            C32::ZERO;
            fft.get_inplace_scratch_len()
                .max(fft.get_immutable_scratch_len())
        ];
        Self { fft, scratch }
    }

    pub fn forward(len: usize) -> Self {
        Self::new(len, FftDirection::Forward)
    }

    pub fn inverse(len: usize) -> Self {
        Self::new(len, FftDirection::Inverse)
    }

    pub fn in_place(&mut self, values: &mut [C32]) {
        self.fft.process_with_scratch(values, &mut self.scratch);
    }

    pub fn run(&mut self, input: &[C32], output: &mut [C32]) {
        self.fft
            .process_immutable_with_scratch(input, output, &mut self.scratch);
    }
}

/// Turns carriers into their oversampled waveform.
#[derive(Clone)]
pub struct Grid {
    inverse: Transform,
    carriers: usize,
    padded: Vec<C32>,
    time: Vec<C32>,
    /// The faster way where the sizes allow it, and room for its result.
    lanes: Option<(LaneTransform, Vec<Pair>)>,
}

impl Grid {
    pub fn new(carriers: usize, oversample: usize) -> Self {
        let len = carriers * oversample;
        let lanes = LaneTransform::new(len)
            .filter(|lanes| len >= 1024 && lanes.suits(carriers))
            .map(|lanes| (lanes, planar(len)));
        Self {
            inverse: Transform::inverse(len),
            carriers,
            padded: vec![C32::ZERO; len],
            time: vec![C32::ZERO; len],
            lanes,
        }
    }

    /// Samples in the waveform.
    pub fn samples(&self) -> usize {
        self.time.len()
    }

    /// The carriers that [`Self::waveform`] will transform.
    pub fn carriers(&mut self) -> &mut [C32] {
        &mut self.padded[..self.carriers]
    }

    pub fn waveform(&mut self) -> &mut [C32] {
        self.inverse.run(&self.padded, &mut self.time);
        &mut self.time
    }

    pub fn synthesize(&mut self, carriers: &[C32], out: &mut [Pair]) {
        if let Some((transform, _)) = &self.lanes {
            return lanes::dense(transform, carriers, out);
        }
        self.carriers().copy_from_slice(carriers);
        envelope::split(self.waveform(), out);
    }

    /// The highest power of the waveform of `carriers`.
    pub fn peak(&mut self, carriers: &[C32]) -> f32 {
        self.carriers().copy_from_slice(carriers);
        self.loaded_peak()
    }

    /// [`Self::peak`] of [`Self::carriers`].
    pub fn loaded_peak(&mut self) -> f32 {
        if let Some((transform, room)) = &mut self.lanes {
            lanes::dense(transform, &self.padded[..self.carriers], room);
            return envelope::peak(room);
        }
        envelope::peak_power(self.waveform())
    }
}

/// The `len` roots of unity, w⁰ to wˡᵉⁿ⁻¹.
pub fn roots(len: usize) -> Vec<C32> {
    let root = |n| (std::f64::consts::TAU * n as f64 / len as f64).sin_cos();
    (0..len)
        .map(root)
        .map(|(sin, cos)| C32::new(cos as f32, sin as f32))
        .collect()
}

/// The waveforms of single carriers, wᵏⁿ, made sixteen samples at a time from two small tables.
pub struct Tones {
    roots: Vec<C32>,
    /// The first sixteen samples of each tone, and the turn from there to the next sixteen.
    heads: Vec<(Pair, u32)>,
    dc: usize,
}

impl Tones {
    /// Tones 0 to `count - 1` on a grid of `len` samples. Number `dc` does not turn.
    pub fn new(count: usize, len: usize, dc: usize) -> Self {
        let roots = roots(len);
        let head = |k| {
            let mut head = planar(LANES);
            (0..LANES).for_each(|n| put(&mut head, n, roots[k * n % len]));
            (head[0], (k * LANES % len) as u32)
        };
        Self {
            heads: (0..count).map(|k| head(k + len - dc)).collect(),
            roots,
            dc,
        }
    }

    /// Sample `n` of tone `k`.
    pub fn sample(&self, k: usize, n: usize) -> C32 {
        self.roots[((k + self.roots.len() - self.dc) as u64 * n as u64 % self.roots.len() as u64)
            as usize]
    }

    /// Tone `k` with this complex amplitude.
    #[inline(always)]
    pub fn tone<S: Simd>(&self, s: S, k: usize, amplitude: C32) -> Tone<'_, S> {
        let (head, stride) = &self.heads[k];
        Tone {
            s,
            head: Z::new(s, head) * Z::splat(s, amplitude),
            roots: &self.roots,
            stride: *stride as usize,
            phase: 0,
        }
    }
}

/// One tone, read from its start.
pub struct Tone<'a, S> {
    s: S,
    head: Z<S>,
    roots: &'a [C32],
    stride: usize,
    phase: usize,
}

impl<S: Simd> Tone<'_, S> {
    #[inline(always)]
    fn turn(&mut self) -> Z<S> {
        let turn = Z::splat(self.s, self.roots[self.phase]);
        let next = self.phase + self.stride;
        self.phase = next.min(next.wrapping_sub(self.roots.len()));
        turn
    }

    /// The next sixteen samples.
    #[inline(always)]
    pub fn step(&mut self) -> Z<S> {
        self.head * self.turn()
    }

    /// `x` plus the next sixteen samples.
    #[inline(always)]
    pub fn onto(&mut self, x: Z<S>) -> Z<S> {
        self.head.mul_add(self.turn(), x)
    }

    /// Adds the tone to all of `x`, and gives the new highest power.
    #[inline(always)]
    pub fn add_to(mut self, x: &mut [Pair]) -> f32 {
        let mut peak = self.head.re.of(0.0);
        for pair in x {
            let sum = self.onto(Z::new(self.s, pair));
            peak = peak.max(sum.power());
            *pair = sum.pair();
        }
        peak.largest()
    }
}
