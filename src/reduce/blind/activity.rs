//! Finds the parts of a signal's bands that are idle just now, such as a channel between its bursts.

use std::ops::Range;

use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::dsp::grid::Transform;
use crate::dsp::simd::kernel;
use crate::signal::spectrum::{Band, typical_power, window};

/// A probe is long enough for the narrowest band to have this many bins, within the limits below. A longer one finds
/// narrower idle parts, and takes more time.
const BINS_A_BAND: f64 = 48.0;
const PROBE_LENGTHS: [usize; 2] = [256, 1024];
/// An idle part is this many bins in a row, 30 dB under the others. Noise has such a run in one of 10¹⁰ bins.
const FEWEST_BINS: usize = 8;
const IDLE_SHARE: f32 = 1e-3;
/// The window hides this many bins at each end of it.
const HIDDEN_BINS: usize = 4;
/// A block takes one probe. For this many blocks after a part was idle, all of its samples are probed.
const ALERT_BLOCKS: u32 = 256;

pub struct Activity {
    forward: Transform,
    /// Its signs alternate, which puts the lowest frequency in the first bin.
    window: Vec<f32>,
    segment: Vec<C32>,
    powers: Vec<f32>,
    /// The bins of each band.
    bands: Vec<Range<usize>>,
    is_idle: Vec<bool>,
    alert_blocks: u32,
    holes: Vec<Band>,
}

kernel! {
    /// Takes the spectrum of `samples`, and gives the typical power in the bands. The compiler vectorizes the loops.
    fn take_spectrum[_s](activity: &'a mut Activity, samples: &'a [C32]) -> f32 {
        for ((out, x), weight) in activity.segment.iter_mut().zip(samples).zip(&activity.window) {
            *out = x * weight;
        }
        activity.forward.in_place(&mut activity.segment);
        for (power, bin) in activity.powers.iter_mut().zip(&activity.segment) {
            *power = bin.norm_sqr();
        }
        // Neighbouring bins are much alike, so a few serve.
        let in_bands = activity.bands.iter().flat_map(|bins| activity.powers[bins.clone()].iter().step_by(4));
        typical_power(in_bands.copied())
    }
}

impl Activity {
    pub fn new(bands: impl Iterator<Item = Band> + Clone) -> Self {
        let narrowest = bands.clone().map(Band::width).fold(1.0, f64::min);
        let [shortest, longest] = PROBE_LENGTHS;
        let len = ((BINS_A_BAND / narrowest) as usize).clamp(shortest, longest);
        let len = len.next_power_of_two();
        let bin = |frequency: f64| (((frequency + 0.5) * len as f64).ceil() as usize).min(len);
        let signs = [1.0, -1.0].into_iter().cycle();
        Self {
            forward: Transform::forward(len),
            window: window(len).iter().zip(signs).map(|(w, s)| w * s).collect(),
            segment: vec![C32::ZERO; len],
            powers: vec![0.0; len],
            bands: bands.map(|band| bin(band.low)..bin(band.high)).collect(),
            is_idle: vec![false; len],
            alert_blocks: 0,
            holes: Vec::new(),
        }
    }

    /// Marks the parts that are idle in these samples, unless their mean power is under `least_power`.
    fn probe(&mut self, samples: &[C32], least_power: f64) {
        if energy(samples) < least_power * samples.len() as f64 {
            return;
        }
        let line = IDLE_SHARE * take_spectrum(self, samples);
        for band in &self.bands {
            let mut run = 0;
            for bin in band.clone() {
                run = if self.powers[bin] < line { run + 1 } else { 0 };
                if run >= FEWEST_BINS.min(band.len()) {
                    let low = (bin + 1 - run).saturating_sub(HIDDEN_BINS).max(band.start);
                    self.is_idle[low..(bin + 1 + HIDDEN_BINS).min(band.end)].fill(true);
                    self.alert_blocks = ALERT_BLOCKS;
                }
            }
        }
    }

    /// The parts that are idle anywhere in `samples`, in order. Stretches under `least_power` do not count.
    pub fn holes(&mut self, samples: &[C32], least_power: f64) -> &[Band] {
        self.holes.clear();
        self.alert_blocks = self.alert_blocks.saturating_sub(1);
        let len = self.window.len();
        let mut probes = samples.rchunks_exact(len);
        if let Some(last) = probes.next() {
            self.probe(last, least_power);
        }
        if self.alert_blocks == 0 {
            return &self.holes;
        }
        probes.for_each(|part| self.probe(part, least_power));
        let mut low = 0;
        for run in self.is_idle.chunk_by(|a, b| a == b) {
            self.holes.extend(run[0].then_some(Band {
                low: (low as f64 - 1.0) / len as f64 - 0.5,
                high: (low + run.len()) as f64 / len as f64 - 0.5,
            }));
            low += run.len();
        }
        self.is_idle.fill(false);
        &self.holes
    }
}

#[test]
fn a_channel_is_idle_where_a_plain_spectrum_shows_it_empty() {
    let bands = [Band::around(-0.2, 0.1), Band::around(0.2, 0.1)];
    let mut activity = Activity::new(bands.into_iter());
    for (upper_amplitude, is_idle) in [(1.0, false), (0.1, false), (0.003, true)] {
        let shape = |f: f64| match f {
            -0.25..-0.15 => 1.0,
            0.15..0.25 => upper_amplitude,
            _ => 0.0,
        };
        let holes = activity.holes(&crate::dsp::random::shaped_noise(1, 4096, shape), 0.0);
        assert_eq!(bands[0].without(holes).collect::<Vec<_>>(), bands[..1]);
        assert_eq!(bands[1].without(holes).count() == 0, is_idle);
    }
}
