//! True peak, mean and CCDF of a stream.
//!
//! Peaks are sought at four points a sample. For the per-sample CCDF each sample counts once, at one of those
//! four points in turn: as fair as counting all four, at a quarter of the cost.

use bytemuck::cast_slice;

use super::ccdf::Ccdf;
use super::gate::{Gate, On};
use super::histogram::Histogram;
use crate::dsp::C32;
use crate::dsp::interpolate::{Interpolator, REACH, lagrange};
use crate::dsp::simd::{LANES, Lanes, Pair, V, Z, kernel, put};

/// What is said of samples that [`overs`] counts, after their number.
pub const SATURATED: &str = "sample(s) were over full scale, and were saturated";

const FRAME: usize = 256;

kernel! {
    /// Counts samples whose I or Q is beyond full scale.
    pub fn overs[s](samples: &'a [C32]) -> u64 {
        let ((whole, rest), one) = (cast_slice::<C32, f32>(samples).as_chunks::<LANES>(), V::splat(s, 1.0));
        let mut count = cast_slice::<f32, C32>(rest).iter().filter(|x| x.re.abs().max(x.im.abs()) > 1.0).count() as u64;
        for values in whole {
            let x = V::load(s, values);
            let beyond = x.max(x * -1.0).above(one);
            count += u64::from(((beyond | beyond >> 1) & 0x5555).count_ones());
        }
        count
    }
}

pub struct PeakMeter {
    interpolator: Interpolator,
    /// Samples not yet measured, after [`REACH`] that are.
    window: Vec<C32>,
    phases: Vec<[Pair; 4]>,
    /// For each sample of a frame: the highest of its four powers, and the one that the CCDF counts.
    highest: Vec<Lanes>,
    counted: Vec<Lanes>,
    gate: Gate,
    per_sample: Histogram,
    per_symbol: Histogram,
    symbol_samples: Option<usize>,
    /// Samples so far in the present symbol, and their peak.
    symbol: (usize, f32),
    samples: u64,
    peak: f32,
    sample_peak: f32,
    overs: u64,
}

kernel! {
    /// Gives the highest power of all, and the highest on the samples themselves.
    fn powers[s](phases: &'a [[Pair; 4]], turn: usize, highest: &'a mut [Lanes], counted: &'a mut [Lanes]) -> (f32, f32) {
        let [mut peak, mut sample_peak] = [V::splat(s, 0.0); 2];
        for (i, (phases, (highest, counted))) in phases.iter().zip(highest.iter_mut().zip(counted)).enumerate() {
            let own = Z::new(s, &phases[0]).power();
            let all = own.max(Z::new(s, &phases[1]).power()).max(Z::new(s, &phases[2]).power().max(Z::new(s, &phases[3]).power()));
            peak = peak.max(all);
            sample_peak = sample_peak.max(own);
            *highest = all.lanes;
            *counted = Z::new(s, &phases[(i + turn) % 4]).power().lanes;
        }
        (peak.largest(), sample_peak.largest())
    }
}

kernel! {
    /// Adds the first `valid` samples of the frame to both distributions.
    fn count[_s](meter: &'a mut PeakMeter, valid: usize) {
        meter.per_sample.add_all(&cast_slice(&meter.counted)[..valid]);
        let mut highest = &cast_slice::<Lanes, u32>(&meter.highest)[..valid];
        while let (Some(len), false) = (meter.symbol_samples, highest.is_empty()) {
            let part;
            (part, highest) = highest.split_at(highest.len().min(len - meter.symbol.0));
            // Positive floats order as their bits do, and whole numbers vectorize.
            let mut top = meter.symbol.1.to_bits();
            for &bits in part {
                top = top.max(bits);
            }
            meter.symbol = (meter.symbol.0 + part.len(), f32::from_bits(top));
            if meter.symbol.0 == len {
                meter.per_symbol.add(std::mem::take(&mut meter.symbol).1);
            }
        }
    }
}

impl PeakMeter {
    /// With `symbol_samples` there is a per-symbol CCDF too.
    pub fn new(symbol_samples: Option<usize>) -> Self {
        let per_frame = vec![Lanes::default(); FRAME / LANES];
        Self {
            interpolator: Interpolator::default(),
            window: vec![C32::ZERO; REACH],
            phases: vec![Default::default(); FRAME / LANES],
            highest: per_frame.clone(),
            counted: per_frame,
            gate: Gate::default(),
            per_sample: Histogram::default(),
            per_symbol: Histogram::default(),
            symbol_samples,
            symbol: (0, 0.0),
            samples: 0,
            peak: 0.0,
            sample_peak: 0.0,
            overs: 0,
        }
    }

    pub fn push(&mut self, samples: &[C32]) {
        let held = self.window.len();
        let mut window = std::mem::take(&mut self.window);
        let done = (held + samples.len()).saturating_sub(2 * REACH) / FRAME * FRAME;
        // Only the frames that begin in earlier samples need a copy.
        window.extend_from_slice(&samples[..samples.len().min(2 * (FRAME + REACH))]);
        for start in (0..done).step_by(FRAME) {
            self.measure(
                if start < held {
                    &window[start..]
                } else {
                    &samples[start - held..]
                },
                usize::MAX,
            );
        }
        window.truncate(held);
        window.drain(..done.min(held));
        window.extend_from_slice(&samples[done.saturating_sub(held)..]);
        self.window = window;
        self.gate.push(samples);
    }

    pub fn finish(&mut self) {
        let mut window = self.window.clone();
        let left = window.len() - REACH;
        window.resize(left.next_multiple_of(FRAME) + 2 * REACH, C32::ZERO);
        (0..left)
            .step_by(FRAME)
            .for_each(|start| self.measure(&window[start..], left - start));
        self.window.truncate(REACH);
    }

    /// Measures the frame that begins [`REACH`] into `window`. From there, `left` samples remain in the stream.
    fn measure(&mut self, window: &[C32], left: usize) {
        let valid = left.min(FRAME);
        self.interpolator.run(window, &mut self.phases);
        if self.samples == 0 || left < FRAME + REACH {
            // The long filter would ring where a recording was cut, and show a peak that is not there.
            for n in 0..FRAME {
                let reach =
                    (self.samples + n as u64 + 1).min(left.saturating_sub(n + 1) as u64) as usize;
                for phase in (1..4).filter(|_| reach < REACH) {
                    let near = &window[REACH + n + 1 - reach..][..2 * reach];
                    let value = if reach == 0 {
                        window[REACH + n]
                    } else {
                        lagrange(near, phase as f64 / 4.0)
                    };
                    put(&mut self.phases[n / LANES][phase..], n % LANES, value);
                }
            }
        }
        let (peak, sample_peak) = powers(
            &self.phases,
            (self.samples / FRAME as u64 % 4) as usize,
            &mut self.highest,
            &mut self.counted,
        );
        self.peak = self.peak.max(peak);
        self.sample_peak = self.sample_peak.max(sample_peak);
        if sample_peak > 1.0 {
            self.overs += overs(&window[REACH..][..valid]);
        }
        count(self, valid);
        self.samples += valid as u64;
    }

    pub fn on(&self) -> Option<On> {
        self.gate.on()
    }

    pub fn overs(&self) -> u64 {
        self.overs
    }

    pub fn peak_power(&self) -> f64 {
        self.peak.into()
    }

    pub fn per_sample(&self, on: On) -> Ccdf<'_> {
        Ccdf {
            histogram: &self.per_sample,
            count: on.samples as f64,
            mean_power: on.mean_power,
        }
    }

    /// Symbols whose peak is 10 dB under the mean are silence.
    pub fn per_symbol(&self, on: On) -> Ccdf<'_> {
        Ccdf {
            histogram: &self.per_symbol,
            count: self.per_symbol.count_above(on.mean_power / 10.0).round(),
            mean_power: on.mean_power,
        }
    }

    pub fn samples(&self) -> u64 {
        self.samples
    }

    pub fn sample_peak_power(&self) -> f64 {
        self.sample_peak.into()
    }

    pub fn counts_symbols(&self) -> bool {
        self.symbol_samples.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;
    use crate::dsp::simd::at;

    fn overs_plain(samples: &[C32]) -> u64 {
        samples
            .iter()
            .filter(|x| x.re.abs() > 1.0 || x.im.abs() > 1.0)
            .count() as u64
    }

    /// For each sample, the power at its four points.
    fn powers_plain(phases: &[[Pair; 4]]) -> Vec<[f32; 4]> {
        let sample = |n: usize| {
            [0, 1, 2, 3].map(|phase| at(&phases[n / LANES][phase..], n % LANES).norm_sqr())
        };
        (0..phases.len() * LANES).map(sample).collect()
    }

    /// The peak of each whole symbol.
    fn count_plain(highest: &[f32], symbol_samples: usize) -> Histogram {
        let mut peaks = Histogram::default();
        for symbol in highest.chunks_exact(symbol_samples) {
            peaks.add(symbol.iter().copied().fold(0.0, f32::max));
        }
        peaks
    }

    #[test]
    fn overs_are_counted_as_plain_code_counts_them() {
        let samples = noise(3, 1005);
        assert_eq!(overs(&samples), overs_plain(&samples));
    }

    #[test]
    fn a_frame_is_measured_as_plain_code_measures_it() {
        let mut meter = PeakMeter::new(Some(37));
        meter.push(&noise(4, FRAME + REACH));
        let plain = powers_plain(&meter.phases);
        let highest: &[f32] = cast_slice(&meter.highest);
        let counted: &[f32] = cast_slice(&meter.counted);
        for (n, powers) in plain.iter().enumerate() {
            assert!((highest[n] / powers.iter().copied().fold(0.0, f32::max) - 1.0).abs() < 1e-6);
            assert!((counted[n] / powers[n / LANES % 4] - 1.0).abs() < 1e-6);
        }
        assert_eq!(meter.peak, highest.iter().copied().fold(0.0, f32::max));
        assert!(meter.per_symbol.bins().eq(count_plain(highest, 37).bins()));
    }
}
