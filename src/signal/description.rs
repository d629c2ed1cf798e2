//! Describes a stream, in constant memory.

use super::gate::{Gate, Gating, On};
use super::loops::Ends;
use super::occupancy::Occupancy;
use super::spectrum::Welch;
use crate::dsp::C32;

/// The gate is told the signal's width at each multiple of this many samples. It needs that to judge a part.
const WIDTH_PERIOD: u64 = 1 << 20;

#[derive(Debug, Clone)]
pub struct Description {
    pub on: On,
    pub occupancy: Occupancy,
    /// Whether its end runs on into its start, as if it were made to be played in a loop.
    pub looks_periodic: bool,
}

/// Builds a [`Description`].
pub struct Observer {
    gate: Gate,
    ends: Ends,
    pub welch: Welch,
    /// The length of the period, if the samples repeat one. Only so many are independent.
    pub period: Option<u64>,
}

impl Observer {
    pub fn new(gating: Gating) -> Self {
        Self {
            gate: Gate::new(gating),
            ends: Ends::default(),
            welch: Welch::new(true),
            period: None,
        }
    }

    pub fn push(&mut self, mut samples: &[C32]) {
        while !samples.is_empty() {
            let taken = self.gate.samples();
            if taken > 0 && taken.is_multiple_of(WIDTH_PERIOD) {
                self.gate.width = Occupancy::of_stream(&self.welch, WIDTH_PERIOD).width();
            }
            let room = (WIDTH_PERIOD - taken % WIDTH_PERIOD) as usize;
            let (part, rest) = samples.split_at(samples.len().min(room));
            self.gate.push(part);
            self.ends.push(part);
            self.welch.push(part);
            samples = rest;
        }
    }

    /// `None` while there have been only zeros.
    pub fn describe(&mut self) -> Option<Description> {
        let independent = self.gate.on()?.samples.min(self.period.unwrap_or(u64::MAX));
        let occupancy = Occupancy::of_stream(&self.welch, independent);
        self.gate.width = occupancy.width();
        Some(Description {
            on: self.gate.on()?,
            occupancy,
            looks_periodic: self.ends.join_smoothly(),
        })
    }
}
