//! True peak, mean and CCDF of a stream.
//!
//! Peaks are sought at four points a sample, and the highest are then placed exactly. For the per-sample CCDF each
//! sample counts once, at one of those four points in turn: as fair as counting all four, at a quarter of the cost.

use bytemuck::cast_slice;

use super::ccdf::Ccdf;
use super::histogram::Histogram;
use crate::dsp::C32;
use crate::dsp::envelope::push_bits;
use crate::dsp::interpolate::{
    Interpolator, KAISER_BETA, LONG_REACH, NyquistCorrection, REACH, fractional_taps, lagrange,
    parabolic_peak,
};
use crate::dsp::simd::{LANES, Lanes, Pair, V, Z, at, kernel, put};
use crate::dsp::taps::Taps;
use crate::signal::gate::{Gate, Gating, On};

const FRAME: usize = 256;
/// Further than this from a step, its ringing changes a peak by under 0.02 dB.
const NEAR_A_STEP: usize = 64;
/// After the short filter has failed, it is tried again at every so many samples.
const SMOOTHNESS_RETRY: u64 = 16 * FRAME as u64;
/// Samples that are read on each side of a frame.
const MARGIN: usize = LONG_REACH + LANES;
/// A point under this share of the highest power so far, 0.8 dB under it, has no higher peak beside it.
const CANDIDATE_SHARE: f32 = 0.83;
/// The same where the short filter serves and no step is near: 0.09 dB.
const SMOOTH_CANDIDATE_SHARE: f32 = 0.98;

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
    /// The frames in a row for which the short filter has served.
    smooth_frames: u64,
    correction: NyquistCorrection,
    /// The filter for the point just before a frame.
    last_quarter: Taps,
    /// For a loop, its first samples. They are measured last, when what comes before them is known.
    loop_start: Option<Vec<C32>>,
    /// Samples of a frame that may be next to the highest peak.
    candidates: Vec<u32>,
    /// Samples not yet measured, after [`MARGIN`] that are.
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

kernel! {
    /// Lists the samples whose highest point is over `level`.
    fn find_candidates[s](highest: &'a [Lanes], level: f32, found: &'a mut Vec<u32>) {
        found.clear();
        for (i, &powers) in highest.iter().enumerate() {
            let mask = V::new(s, powers).above(V::splat(s, level));
            if mask != 0 {
                push_bits(mask.into(), i * LANES, found);
            }
        }
    }
}

/// The true peak power of a whole signal.
pub fn true_peak_power(samples: &[C32], looped: bool) -> f64 {
    let mut meter = PeakMeter::new(None, Gating::Off, looped);
    meter.push(samples);
    meter.finish();
    meter.peak_power()
}

impl PeakMeter {
    /// With `symbol_samples` there is a per-symbol CCDF too.
    pub fn new(symbol_samples: Option<usize>, gating: Gating, looped: bool) -> Self {
        let per_frame = vec![Lanes::default(); FRAME / LANES];
        Self {
            interpolator: Interpolator::default(),
            smooth_frames: 0,
            correction: NyquistCorrection::default(),
            last_quarter: Taps::new(&fractional_taps(REACH, 0.75, KAISER_BETA)),
            loop_start: looped.then(Vec::new),
            candidates: Vec::with_capacity(FRAME + LANES),
            window: vec![C32::ZERO; if looped { 0 } else { MARGIN }],
            phases: vec![Default::default(); FRAME / LANES],
            highest: per_frame.clone(),
            counted: per_frame,
            gate: Gate::new(gating),
            per_sample: Histogram::default(),
            per_symbol: Histogram::default(),
            symbol_samples,
            symbol: (
                symbol_samples
                    .filter(|_| looped)
                    .map_or(0, |len| MARGIN % len),
                0.0,
            ),
            samples: 0,
            peak: 0.0,
            sample_peak: 0.0,
            overs: 0,
        }
    }

    pub fn push(&mut self, samples: &[C32]) {
        if let Some(start) = &mut self.loop_start {
            start.extend(samples.iter().take(2 * MARGIN - start.len()));
        }
        self.gate.push(samples);
        self.measure_frames(samples);
    }

    fn measure_frames(&mut self, samples: &[C32]) {
        let held = self.window.len();
        let mut window = std::mem::take(&mut self.window);
        let done = (held + samples.len()).saturating_sub(2 * MARGIN) / FRAME * FRAME;
        // Only the frames that begin in earlier samples need a copy.
        window.extend_from_slice(&samples[..samples.len().min(FRAME + 2 * MARGIN)]);
        for start in (0..done).step_by(FRAME) {
            let frame = if start < held {
                &window[start..]
            } else {
                &samples[start - held..]
            };
            self.measure(frame, usize::MAX);
        }
        window.truncate(held);
        window.drain(..done.min(held));
        window.extend_from_slice(&samples[done.saturating_sub(held)..]);
        self.window = window;
    }

    pub fn finish(&mut self) {
        let mut window = std::mem::take(&mut self.window);
        let mut left = window.len().saturating_sub(MARGIN);
        if let Some(start) = self
            .loop_start
            .as_mut()
            .map(std::mem::take)
            .filter(|start| !start.is_empty())
        {
            left = window.len();
            window.extend(start.iter().cycle().take(2 * MARGIN));
        }
        window.resize(left.next_multiple_of(FRAME) + 2 * MARGIN, C32::ZERO);
        for start in (0..left).step_by(FRAME) {
            self.measure(&window[start..], left - start);
        }
    }

    /// Measures what it holds. Silence then lies before the next sample, which starts a symbol.
    pub fn end_burst(&mut self) {
        self.finish();
        self.window = vec![C32::ZERO; MARGIN];
        (self.loop_start, self.symbol, self.smooth_frames) = (None, (0, 0.0), 0);
    }

    /// For sample `n` of the frame, the samples that the stream has on its shorter side. A loop has no ends.
    fn room(&self, n: usize, left: usize) -> usize {
        if self.loop_start.is_some() {
            return usize::MAX;
        }
        (self.samples + n as u64 + 1).min(left.saturating_sub(n + 1) as u64) as usize
    }

    /// The usual filter would ring where a recording was cut, and show a peak that is not there.
    fn interpolate_ends(&mut self, window: &[C32], left: usize) {
        for n in 0..FRAME {
            let reach = self.room(n, left);
            for phase in (1..4).filter(|_| reach < REACH) {
                let near = &window[MARGIN + n + 1 - reach..][..2 * reach];
                let value = if reach == 0 {
                    window[MARGIN + n]
                } else {
                    lagrange(near, phase as f64 / 4.0)
                };
                put(&mut self.phases[n / LANES][phase..], n % LANES, value);
            }
        }
    }

    /// Point `point` of the frame, at four a sample. One point beyond each end is there too.
    fn point(&self, window: &[C32], point: isize) -> C32 {
        match usize::try_from(point) {
            Err(_) => self.last_quarter.apply(&window[MARGIN - REACH..]),
            Ok(point) if point.is_multiple_of(4) => window[MARGIN + point / 4],
            Ok(point) => at(
                &self.phases[point / 4 / LANES][point % 4..],
                point / 4 % LANES,
            ),
        }
    }

    /// Only a step makes the long filter differ, and the next frame may hold one.
    fn is_far_from_steps(&self, n: usize) -> bool {
        self.smooth_frames >= 2 && n + NEAR_A_STEP < FRAME
    }

    /// The exact power of the peak at one of the four points of sample `n`, or zero if none is a peak.
    fn exact_peak(&self, window: &[C32], n: usize, left: usize) -> f32 {
        let mut points: [C32; 6] =
            std::array::from_fn(|i| self.point(window, (4 * n + i) as isize - 1));
        let powers = points.map(|x| x.norm_sqr());
        let is_top = |i: &usize| powers[*i] > powers[i - 1] && powers[*i] >= powers[i + 1];
        let Some(top) = (1..5).find(is_top) else {
            return 0.0;
        };
        if self.room(n, left) > LONG_REACH && !self.is_far_from_steps(n) {
            let correction = self.correction.halfway(window, MARGIN + n);
            // The first point lies before the sample, where the correction has the other sign.
            points[0] -= correction * NyquistCorrection::SHAPE[3];
            for (point, share) in points[1..].iter_mut().zip(NyquistCorrection::SHAPE) {
                *point += correction * share;
            }
        }
        parabolic_peak([top - 1, top, top + 1].map(|i| points[i].norm_sqr().sqrt())).powi(2)
    }

    /// `highest` is the highest power at the frame's points.
    fn update_peak(&mut self, window: &[C32], left: usize, highest: f32) {
        let level = CANDIDATE_SHARE * self.peak.max(highest);
        if highest <= level {
            return;
        }
        find_candidates(&self.highest, level, &mut self.candidates);
        for n in self
            .candidates
            .iter()
            .map(|&n| n as usize)
            .take_while(|&n| n < left)
        {
            let own = self.highest[n / LANES].0[n % LANES];
            if own <= SMOOTH_CANDIDATE_SHARE * self.peak && self.is_far_from_steps(n) {
                continue;
            }
            let peak = if self.room(n, left) > REACH {
                self.exact_peak(window, n, left)
            } else {
                own
            };
            self.peak = self.peak.max(peak);
        }
    }

    /// Measures the frame that begins [`MARGIN`] into `window`. From there, `left` samples remain in the stream.
    fn measure(&mut self, window: &[C32], left: usize) {
        let valid = left.min(FRAME);
        let near = &window[MARGIN - REACH..];
        if self.smooth_frames > 0 || self.samples % SMOOTHNESS_RETRY < FRAME as u64 {
            let is_smooth = self.interpolator.run_quickly(near, &mut self.phases);
            self.smooth_frames = if is_smooth { self.smooth_frames + 1 } else { 0 };
        } else {
            self.interpolator.run(near, &mut self.phases);
        }
        if self.samples == 0 || left < FRAME + REACH {
            self.interpolate_ends(window, left);
        }
        let turn = (self.samples / FRAME as u64 % 4) as usize;
        let (highest, sample_peak) =
            powers(&self.phases, turn, &mut self.highest, &mut self.counted);
        self.sample_peak = self.sample_peak.max(sample_peak);
        self.peak = self.peak.max(sample_peak);
        self.update_peak(window, left, highest);
        if sample_peak > 1.0 {
            self.overs += overs(&window[MARGIN..][..valid]);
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

    /// Gives the peak power since the last call.
    pub fn take_peak_power(&mut self) -> f32 {
        std::mem::take(&mut self.peak)
    }

    pub fn per_sample(&self, on: On) -> Ccdf<'_> {
        Ccdf {
            histogram: &self.per_sample,
            count: on.samples as f64,
            mean_power: on.mean_power,
        }
    }

    /// `None` without a symbol length. Symbols whose peak is 10 dB under the mean are silence.
    pub fn per_symbol(&self, on: On) -> Option<Ccdf<'_>> {
        self.symbol_samples.map(|_| Ccdf {
            histogram: &self.per_symbol,
            count: self.per_symbol.count_above(on.mean_power / 10.0).round(),
            mean_power: on.mean_power,
        })
    }

    pub fn samples(&self) -> u64 {
        self.samples
    }

    pub fn sample_peak_power(&self) -> f64 {
        self.sample_peak.into()
    }
}

#[cfg(test)]
mod tests;
