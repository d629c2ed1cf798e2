//! The samples that a blind reducer holds back: as they came, and as they are being changed.

use std::ops::Range;

use super::geometry::Geometry;

use crate::dsp::{C32, append};

/// The next block starts the geometry's margin in.
pub struct DelayLine {
    pub geometry: Geometry,
    pub original: Vec<C32>,
    /// It is longer by the geometry's reach, which holds the pulses for samples that have not come.
    pub changed: Vec<C32>,
    /// Zeros at the front that are not part of the stream.
    lead_in: usize,
    /// Zeros at the back that are not part of it either, once it has ended.
    lead_out: usize,
}

impl DelayLine {
    pub fn new(geometry: Geometry) -> Self {
        Self {
            geometry,
            original: vec![C32::ZERO; geometry.margin()],
            changed: vec![C32::ZERO; geometry.margin() + geometry.reach],
            lead_in: geometry.margin(),
            lead_out: 0,
        }
    }

    /// The samples that it holds, margin included.
    pub fn held(&self) -> usize {
        self.original.len() - self.lead_out
    }

    pub fn block(&self) -> Range<usize> {
        self.geometry.margin()..self.geometry.margin() + self.geometry.block
    }

    /// The samples of the stream from the next block on, up to `count` of them.
    pub fn coming(&self, count: usize) -> &[C32] {
        let coming = self
            .original
            .get(self.geometry.margin()..self.held())
            .unwrap_or_default();
        &coming[..count.min(coming.len())]
    }

    pub fn push(&mut self, samples: &[C32]) {
        let reach = self.geometry.reach;
        let (early, late) = samples.split_at(samples.len().min(reach));
        for (y, x) in self.changed[self.original.len()..].iter_mut().zip(early) {
            *y += x;
        }
        append(&mut self.changed, late);
        append(&mut self.original, samples);
        self.changed.resize(self.original.len() + reach, C32::ZERO);
    }

    /// Adds enough silence for one more block, after the stream has ended.
    pub fn pad(&mut self) {
        let missing = self.geometry.latency().saturating_sub(self.original.len());
        self.push(&vec![C32::ZERO; missing]);
        self.lead_out += missing;
    }

    /// Moves `count` of the oldest samples to `output`, and shows them to `look` as they came and as they leave.
    pub fn release<R>(
        &mut self,
        count: usize,
        output: &mut Vec<C32>,
        look: impl FnOnce(&[C32], &[C32]) -> R,
    ) -> R {
        let count = count.min(self.held());
        let skipped = self.lead_in.min(count);
        self.lead_in -= skipped;
        let original = &self.original[skipped..count];
        let changed = &self.changed[skipped..count];
        // Samples that are equal may still differ in the sign of a zero.
        append(
            output,
            if original == changed {
                original
            } else {
                changed
            },
        );
        let seen = look(original, changed);
        self.original.drain(..count);
        self.changed.drain(..count);
        seen
    }
}
