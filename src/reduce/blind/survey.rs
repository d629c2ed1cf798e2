//! What is learnt of a signal before it is reduced: its description, and an excerpt on which to try ceilings.

use std::sync::Arc;

use super::limiter::PADDING;
use crate::dsp::envelope::peak_power;
use crate::dsp::{C32, append};
use crate::signal::description::{Description, Observer};
use crate::signal::gate::Gating;
use crate::signal::notches;
use crate::signal::spectrum::{Band, Welch};
use crate::signal::zeros::Trimmer;

/// Samples of a pipe that are held back at its start, or after a change of level, until they have been surveyed.
pub const PREVIEW: usize = 1 << 16;
/// The excerpt is at most this many pieces, spread evenly.
const PIECES: usize = 64;
const PIECE: usize = 1 << 14;

/// How much of a signal a survey's excerpt is.
#[derive(PartialEq)]
pub enum Extent {
    /// The next samples of a stream that goes on.
    Preview,
    /// Pieces from all over a signal that has been described whole.
    Pieces,
    Whole,
    /// This period of a loop, which a short one repeats.
    Period(Vec<C32>),
}

pub struct Survey {
    pub description: Description,
    /// The excerpt, with [`PADDING`] zeros in place of those around the signal.
    pub padded: Vec<C32>,
    pub extent: Extent,
    pub notches: Vec<Band>,
    /// Of the samples themselves.
    pub peak_power: f32,
    pub welch: Welch,
}

impl Survey {
    /// `None` if there are only zeros.
    pub fn of(samples: &[C32], gating: Gating, extent: Extent) -> Option<Arc<Self>> {
        let mut surveyor = Surveyor::new(gating);
        surveyor.push(samples);
        surveyor.finish(extent)
    }

    pub fn of_period(period: Vec<C32>, gating: Gating) -> Option<Arc<Self>> {
        let mut surveyor = Surveyor::new(gating);
        surveyor.observer.period = Some(period.len() as u64);
        (0..PREVIEW.div_ceil(period.len())).for_each(|_| surveyor.push(&period));
        surveyor.finish(Extent::Period(period))
    }

    pub fn excerpt(&self) -> &[C32] {
        &self.padded[PADDING..self.padded.len() - PADDING]
    }

    pub fn period(&self) -> Option<&[C32]> {
        match &self.extent {
            Extent::Period(period) => Some(period),
            _ => None,
        }
    }

    /// Whether a trial on the excerpt tells just what the whole signal will get.
    pub fn is_exact(&self) -> bool {
        let is_short = |period: &[C32]| period.len() <= PIECES * PIECE;
        self.extent == Extent::Whole || self.period().is_some_and(is_short)
    }
}

/// Makes a [`Survey`] of a stream, in constant memory.
pub struct Surveyor {
    observer: Observer,
    trimmer: Trimmer,
    excerpt: Vec<C32>,
    /// The first samples, once the excerpt no longer has them in a row.
    head: Option<Vec<C32>>,
    peak_power: f32,
    /// Every `stride`th piece is kept.
    stride: u64,
    samples: u64,
}

impl Surveyor {
    pub fn new(gating: Gating) -> Self {
        Self {
            observer: Observer::new(gating),
            trimmer: Trimmer::default(),
            excerpt: Vec::new(),
            head: None,
            peak_power: 0.0,
            stride: 1,
            samples: 0,
        }
    }

    pub fn push(&mut self, mut samples: &[C32]) {
        self.observer.push(samples);
        self.peak_power = self.peak_power.max(peak_power(samples));
        while let Some(parts) = self.trimmer.next(&mut samples) {
            parts.into_iter().for_each(|part| self.keep(part));
        }
    }

    fn keep(&mut self, mut samples: &[C32]) {
        while !samples.is_empty() {
            if self.samples == self.stride * (PIECES * PIECE) as u64 {
                self.head
                    .get_or_insert_with(|| self.excerpt[..notches::SEARCHED].to_vec());
                for i in 1..PIECES / 2 {
                    self.excerpt
                        .copy_within(2 * i * PIECE..(2 * i + 1) * PIECE, i * PIECE);
                }
                self.excerpt.truncate(PIECES / 2 * PIECE);
                self.stride *= 2;
            }
            let (part, rest) =
                samples.split_at(samples.len().min(PIECE - self.samples as usize % PIECE));
            if (self.samples / PIECE as u64).is_multiple_of(self.stride) {
                append(&mut self.excerpt, part);
            }
            self.samples += part.len() as u64;
            samples = rest;
        }
    }

    /// `extent` is that of the samples that were pushed. `None` if they were all zeros.
    pub fn finish(mut self, extent: Extent) -> Option<Arc<Survey>> {
        let description = self.observer.describe()?;
        let head = self.head.as_ref().unwrap_or(&self.excerpt);
        // A loop's empty frequencies are kept empty one by one.
        let notches = match extent {
            Extent::Period(_) => Vec::new(),
            _ => notches::find(head, &description.occupancy.bands),
        };
        // A trial's blocks count from the first sample that is not zero, as those of the stream do.
        let zeros = self.excerpt.iter().take_while(|x| **x == C32::ZERO).count();
        self.excerpt.reserve_exact(2 * PADDING);
        self.excerpt.splice(..zeros, [C32::ZERO; PADDING]);
        self.excerpt.extend([C32::ZERO; PADDING]);
        Some(Arc::new(Survey {
            notches,
            extent: match extent {
                Extent::Whole if self.stride > 1 => Extent::Pieces,
                extent => extent,
            },
            description,
            padded: self.excerpt,
            peak_power: self.peak_power,
            welch: self.observer.welch,
        }))
    }
}
