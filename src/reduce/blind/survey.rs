//! What is learnt of a signal before it is reduced: its description, and an excerpt on which to try ceilings.

use crate::dsp::C32;
use crate::dsp::envelope::peak_power;
use crate::signal::Observer;
use crate::signal::gate::Gating;
use crate::signal::spectrum::Band;

/// Samples of a pipe that are held back at its start, or after a leap in level, until they have been surveyed.
pub const PREVIEW: usize = 1 << 16;
/// The excerpt is at most this many pieces, spread evenly.
const PIECES: usize = 64;
const PIECE: usize = 1 << 14;

pub struct Survey {
    pub observer: Observer,
    pub excerpt: Vec<C32>,
    /// The bands, where they are known better than a spectrum tells them.
    pub bands: Option<Vec<Band>>,
    /// Of the samples themselves.
    pub peak_power: f32,
    /// Every `stride`th piece is kept.
    stride: u64,
    samples: u64,
    /// The survey has seen the stream to its end.
    pub complete: bool,
}

impl Survey {
    pub fn new(gating: Gating) -> Self {
        Self {
            observer: Observer::new(gating),
            excerpt: Vec::new(),
            bands: None,
            peak_power: 0.0,
            stride: 1,
            samples: 0,
            complete: false,
        }
    }

    /// Whether the excerpt is the whole signal.
    pub fn is_exact(&self) -> bool {
        self.complete && self.stride == 1
    }

    pub fn push(&mut self, mut samples: &[C32]) {
        self.observer.push(samples);
        self.peak_power = self.peak_power.max(peak_power(samples));
        while !samples.is_empty() {
            if self.samples == self.stride * (PIECES * PIECE) as u64 {
                (1..PIECES / 2).for_each(|i| {
                    self.excerpt
                        .copy_within(2 * i * PIECE..(2 * i + 1) * PIECE, i * PIECE)
                });
                self.excerpt.truncate(PIECES / 2 * PIECE);
                self.stride *= 2;
            }
            let (part, rest) =
                samples.split_at(samples.len().min(PIECE - self.samples as usize % PIECE));
            if (self.samples / PIECE as u64).is_multiple_of(self.stride) {
                self.excerpt.extend_from_slice(part);
            }
            self.samples += part.len() as u64;
            samples = rest;
        }
    }
}
