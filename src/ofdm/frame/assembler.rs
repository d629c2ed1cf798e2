//! Puts frames together into the payload, and keeps account of what is missing.

use super::Frame;
use crate::error::{Result, failed};

/// The most ranges that are named one by one. Later ones join the last.
const MOST_RANGES: usize = 1000;
/// The longest hole that is filled with zeros, in bytes.
const LONGEST_HOLE: u64 = 1 << 24;

#[derive(Default)]
pub struct Assembler {
    /// Go on past a hole, filling it with zeros. Otherwise nothing after the first one comes out.
    pub partial: bool,
    pub good: u64,
    lost: u64,
    /// Frames that came after the last, or out of turn.
    pub strays: u64,
    /// The next frame's number and first byte.
    next: (u64, u64),
    missing: Vec<(u64, u64)>,
    pub ended: bool,
    /// The CRC of the payload so far. After a hole it is not known, and the next frame's is taken on trust.
    running: u32,
    after_hole: bool,
}

impl Assembler {
    fn lose(&mut self, frames: u64, bytes: u64, out: &mut Vec<u8>) -> Result<()> {
        let (start, end, full) = (
            self.next.1,
            self.next.1 + bytes,
            self.missing.len() == MOST_RANGES,
        );
        match self.missing.last_mut() {
            Some(last) if last.1 == start || full => last.1 = end,
            _ => self.missing.push((start, end)),
        }
        (self.lost, self.next, self.after_hole) =
            (self.lost + frames, (self.next.0 + frames, end), true);
        if self.partial && bytes > LONGEST_HOLE {
            return Err(failed!(
                "bytes {start} to {} are missing, which is over the {} MiB that can be filled with zeros",
                end - 1,
                LONGEST_HOLE >> 20
            ));
        }
        out.resize(out.len() + if self.partial { bytes as usize } else { 0 }, 0);
        Ok(())
    }

    pub fn take(&mut self, frame: Frame, out: &mut Vec<u8>) -> Result<()> {
        // Sequence numbers wrap, so one in the half behind is an old one.
        let Some(skipped) =
            u64::try_from(frame.header.sequence.wrapping_sub(self.next.0 as u32) as i32)
                .ok()
                .filter(|_| !self.ended)
        else {
            self.strays += 1;
            return Ok(());
        };
        if skipped > 0 {
            self.lose(skipped, skipped * frame.capacity as u64, out)?;
        }
        self.ended = frame.header.last;
        let Some(running) = frame.running else {
            return self.lose(1, frame.payload.len() as u64, out);
        };
        let mut expected =
            crc32fast::Hasher::new_with_initial(std::mem::replace(&mut self.running, running));
        expected.update(frame.payload);
        if !std::mem::take(&mut self.after_hole) && expected.finalize() != running {
            return Err(failed!(
                "frame {} is of another transmission than those before it",
                frame.header.sequence
            ));
        }
        if self.lost == 0 || self.partial {
            out.extend_from_slice(frame.payload);
        }
        (self.good, self.next) = (
            self.good + 1,
            (self.next.0 + 1, self.next.1 + frame.payload.len() as u64),
        );
        Ok(())
    }

    /// Once the stream is `over`, a last frame that never came counts too.
    pub fn lost(&self, over: bool) -> u64 {
        self.lost + u64::from(over && !self.ended && self.next.0 > 0)
    }

    /// The first byte of each hole and the one after it. The end of the payload may be unknown.
    pub fn missing(&self, over: bool) -> Vec<(u64, Option<u64>)> {
        let mut missing: Vec<_> = self
            .missing
            .iter()
            .map(|&(start, end)| (start, Some(end)))
            .collect();
        if over && !self.ended {
            let start = missing
                .pop_if(|last| last.1 == Some(self.next.1))
                .map_or(self.next.1, |last| last.0);
            missing.push((start, None));
        }
        missing
    }

    /// What is wrong with the payload at the end of the stream, if anything.
    pub fn failure(&self) -> Option<String> {
        if self.next.0 == 0 {
            return Some(
                "no frame was found; check the layout options, --rrc, the rate and the frequency"
                    .into(),
            );
        }
        let range = |&(start, end): &(u64, Option<u64>)| match end {
            Some(end) if end > start => format!("{start} to {}", end - 1),
            _ => format!("{start} to the end"),
        };
        let ranges: Vec<String> = self.missing(true).iter().map(range).collect();
        let at_least = if self.ended { "" } else { "at least " };
        (!ranges.is_empty()).then(|| {
            format!(
                "{at_least}{} frame(s) were lost; missing bytes: {}",
                self.lost(true),
                ranges.join(", ")
            )
        })
    }
}
