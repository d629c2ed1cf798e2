//! Puts frames together into one payload after another.

use super::{Assembler, Frame};
use crate::error::Result;

/// The most faulty messages that are described. Later ones are only counted.
const MOST_DESCRIBED: usize = 10;

#[derive(Default)]
pub struct Messages {
    /// That of the present message.
    pub assembler: Assembler,
    /// Whether there may be several. Otherwise the frames after the first payload are passed over.
    pub are_several: bool,
    /// The messages before the present one, their frames, and what was wrong with them.
    earlier: u64,
    good: u64,
    lost: u64,
    damaged: u64,
    faulty: usize,
    faults: Vec<String>,
}

impl Messages {
    /// With `partial`, lost frames come out as zeros.
    pub fn new(partial: bool, are_several: bool) -> Self {
        Self {
            assembler: Assembler::new(partial),
            are_several,
            ..Self::default()
        }
    }

    pub fn take(&mut self, frame: Frame, out: &mut Vec<u8>) -> Result<()> {
        if self.are_several && self.assembler.is_followed_by(&frame) {
            let fault = self.present_fault();
            self.faulty += usize::from(fault.is_some());
            self.faults.extend(fault);
            self.faults.truncate(MOST_DESCRIBED);
            (self.good, self.lost, self.damaged) = self.frames(true);
            self.earlier += 1;
            self.assembler = Assembler::new(self.assembler.partial);
        }
        self.assembler.take(frame, out)
    }

    /// The messages that have begun.
    pub fn count(&self) -> u64 {
        self.earlier + u64::from(self.assembler.good + self.assembler.lost(false) > 0)
    }

    /// The frames that were good, that were lost, and that were lost though their header was read.
    pub fn frames(&self, stream_over: bool) -> (u64, u64, u64) {
        let own = &self.assembler;
        (
            self.good + own.good,
            self.lost + own.lost(stream_over),
            self.damaged + own.damaged_frames,
        )
    }

    fn present_fault(&self) -> Option<String> {
        let fault = self.assembler.failure()?;
        Some(match self.are_several && self.count() > 0 {
            true => format!("message {}: {fault}", self.count()),
            false => fault,
        })
    }

    /// What is wrong with the messages that have ended, if anything.
    pub fn failure(&self, stream_over: bool) -> Option<String> {
        let present = self.present_fault();
        let present = present.filter(|_| stream_over || self.are_several && self.assembler.ended);
        let others = self.faulty - self.faults.len();
        let others = (others > 0).then(|| format!("and {others} more messages"));
        let faults: Vec<String> = self
            .faults
            .iter()
            .cloned()
            .chain(others)
            .chain(present)
            .collect();
        (!faults.is_empty()).then(|| faults.join("; "))
    }
}
