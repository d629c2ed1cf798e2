//! What plots and the amplifier's verdict need of a stream, beyond the meter's figures.

use crate::dsp::envelope::{energy, peak_power};
use crate::dsp::{C32, append};
use crate::signal::spectrum::{BINS, Welch};

/// Samples in the excerpt.
const EXCERPT: usize = 1 << 17;
/// Stretches in the envelope: from half this many to this many.
const STRETCHES: usize = 800;

pub struct Detail {
    pub welch: Welch,
    /// Whether the envelope and the excerpt are wanted too.
    whole: bool,
    /// The highest power in each run of `stretch` samples.
    pub envelope: Vec<f32>,
    pub stretch: u64,
    /// A loud part of the stream, and the sample at which it starts.
    pub excerpt: (u64, Vec<C32>),
    excerpt_energy: f64,
    recent: Vec<C32>,
    /// For a loop, its first samples, which follow its last in the spectrum.
    loop_start: Option<Vec<C32>>,
    samples: u64,
}

impl Detail {
    pub fn new(stride: u64, whole: bool, looped: bool) -> Self {
        let mut welch = Welch::new(false);
        welch.stride = stride;
        welch.stride_may_change = looped;
        Self {
            welch,
            whole,
            envelope: Vec::new(),
            stretch: 1,
            excerpt: (0, Vec::new()),
            excerpt_energy: 0.0,
            recent: Vec::new(),
            loop_start: looped.then(Vec::new),
            samples: 0,
        }
    }

    pub fn push(&mut self, mut samples: &[C32]) {
        self.welch.push(samples);
        if let Some(start) = &mut self.loop_start {
            start.extend(samples.iter().take(BINS - start.len()));
        }
        while self.whole && !samples.is_empty() {
            if self.samples == self.stretch * STRETCHES as u64 {
                self.envelope = self
                    .envelope
                    .chunks(2)
                    .map(|pair| pair[0].max(pair[1]))
                    .collect();
                self.stretch *= 2;
            }
            let part = (self.stretch - self.samples % self.stretch) as usize;
            let room = EXCERPT - self.recent.len();
            let (part, rest) = samples.split_at(samples.len().min(part).min(room));
            let index = (self.samples / self.stretch) as usize;
            self.envelope.resize(index + 1, 0.0);
            self.envelope[index] = self.envelope[index].max(peak_power(part));
            append(&mut self.recent, part);
            self.samples += part.len() as u64;
            samples = rest;
            if self.recent.len() == EXCERPT {
                self.choose_excerpt();
            }
        }
    }

    pub fn finish(&mut self) {
        if let Some(start) = self.loop_start.take() {
            // The segments over the seam must count, whatever the stride.
            self.welch.stride = 1;
            self.welch
                .push(&start.iter().copied().cycle().take(BINS).collect::<Vec<_>>());
        }
        self.choose_excerpt();
    }

    /// Only a much louder part replaces the excerpt, so that streams before and after reduction choose alike.
    fn choose_excerpt(&mut self) {
        let energy = energy(&self.recent);
        if energy > 3.0 * self.excerpt_energy {
            self.excerpt.0 = self.samples - self.recent.len() as u64;
            self.excerpt_energy = energy;
            std::mem::swap(&mut self.excerpt.1, &mut self.recent);
        }
        self.recent.clear();
    }
}
