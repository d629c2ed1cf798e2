//! The oversampled waveform of one OFDM symbol.
//!
//! Carrier `k` goes into bin `k`, which moves the whole signal in frequency and leaves its envelope
//! as it is. Transforms are unscaled: the mean power of the waveform is the summed power of the
//! carriers.

use std::sync::Arc;

use rustfft::{Fft, FftDirection, FftPlanner};

use super::lanes::{self, LaneTransform};
use super::simd::{LANES, Pair, Simd, Z, planar, put};
use super::{C32, envelope, roots};

/// An unscaled FFT with its scratch buffer.
#[derive(Clone)]
pub struct Transform {
    fft: Arc<dyn Fft<f32>>,
    scratch: Vec<C32>,
}

impl Transform {
    fn new(len: usize, direction: FftDirection) -> Self {
        let fft = FftPlanner::new().plan_fft(len, direction);
        let scratch_len = fft
            .get_inplace_scratch_len()
            .max(fft.get_immutable_scratch_len());
        let scratch = vec![C32::ZERO; scratch_len];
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
    /// A faster transform, if the sizes allow it, and a buffer for its result.
    lanes: Option<(LaneTransform, Vec<Pair>)>,
}

impl Grid {
    pub fn new(carriers: usize, oversample: usize) -> Self {
        let len = carriers * oversample;
        let lanes = LaneTransform::new(len)
            .filter(|lanes| len >= 1024 && lanes.supports_dense(carriers))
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

    /// The waveform of [`Self::carriers`].
    pub fn waveform(&mut self) -> &mut [C32] {
        self.inverse.run(&self.padded, &mut self.time);
        &mut self.time
    }

    /// Writes the waveform of `carriers` in planar form.
    pub fn synthesize(&mut self, carriers: &[C32], out: &mut [Pair]) {
        if let Some((transform, _)) = &self.lanes {
            lanes::dense(transform, carriers, out);
            return;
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
        if let Some((transform, scratch)) = &mut self.lanes {
            lanes::dense(transform, &self.padded[..self.carriers], scratch);
            return envelope::peak(scratch);
        }
        envelope::peak_power(self.waveform())
    }
}

/// The waveforms of single carriers, wᵏⁿ, made sixteen samples at a time from two small tables.
pub struct Tones {
    roots: Vec<C32>,
    /// For each tone: its first sixteen samples, and its phase step over sixteen samples as an
    /// index into `roots`.
    starts: Vec<(Pair, u32)>,
    dc: usize,
}

impl Tones {
    /// Tones 0 to `count - 1` on a grid of `len` samples. Tone number `dc` is at zero frequency.
    pub fn new(count: usize, len: usize, dc: usize) -> Self {
        let roots = roots(len);
        let start = |k| {
            let mut first_samples = [Pair::default()];
            for n in 0..LANES {
                put(&mut first_samples, n, roots[k * n % len]);
            }
            (first_samples[0], (k * LANES % len) as u32)
        };
        Self {
            starts: (0..count).map(|k| start(k + len - dc)).collect(),
            roots,
            dc,
        }
    }

    /// Sample `n` of tone `k`.
    pub fn sample(&self, k: usize, n: usize) -> C32 {
        let len = self.roots.len();
        let phase = (k + len - self.dc) as u64 * n as u64 % len as u64;
        self.roots[phase as usize]
    }

    /// Tone `k` with this complex amplitude.
    #[inline(always)]
    pub fn tone<S: Simd>(&self, s: S, k: usize, amplitude: C32) -> Tone<'_, S> {
        let (first_samples, phase_step) = &self.starts[k];
        Tone {
            s,
            first_samples: Z::new(s, first_samples) * Z::splat(s, amplitude),
            roots: &self.roots,
            phase_step: *phase_step as usize,
            phase: 0,
        }
    }
}

/// An oscillator that produces one tone, sixteen samples at a time, from sample zero.
pub struct Tone<'a, S> {
    s: S,
    first_samples: Z<S>,
    roots: &'a [C32],
    phase_step: usize,
    phase: usize,
}

impl<S: Simd> Tone<'_, S> {
    /// The factor from the first sixteen samples to the next sixteen. It advances the phase.
    #[inline(always)]
    fn next_rotation(&mut self) -> Z<S> {
        let rotation = Z::splat(self.s, self.roots[self.phase]);
        let next = self.phase + self.phase_step;
        // `next % len`, without a division or a branch.
        self.phase = next.min(next.wrapping_sub(self.roots.len()));
        rotation
    }

    /// The next sixteen samples.
    #[inline(always)]
    pub fn next_samples(&mut self) -> Z<S> {
        self.first_samples * self.next_rotation()
    }

    /// `x` plus the next sixteen samples.
    #[inline(always)]
    pub fn add_next_to(&mut self, x: Z<S>) -> Z<S> {
        self.first_samples.mul_add(self.next_rotation(), x)
    }

    /// Adds the tone to all of `x`, and returns the new highest power.
    #[inline(always)]
    pub fn add_to(mut self, x: &mut [Pair]) -> f32 {
        let mut peak = self.first_samples.re.of(0.0);
        for pair in x {
            let sum = self.add_next_to(Z::new(self.s, pair));
            peak = peak.max(sum.power());
            *pair = sum.pair();
        }
        peak.largest()
    }
}
