//! Puts frames together into the payload, and records what is missing.

use std::ops::Range;

use super::Frame;
use crate::error::{Result, failed};

/// The most missing ranges that are listed. Later ones are merged into the last.
const MAX_RANGES: usize = 1000;
/// The longest hole that is filled with zeros, in bytes.
const MAX_HOLE_BYTES: u64 = 1 << 24;

#[derive(Default)]
pub struct Assembler {
    /// Whether to continue after a hole, and fill it with zeros. Otherwise the output stops at the
    /// first hole.
    pub partial: bool,
    /// Frames that arrived undamaged.
    pub good: u64,
    lost_frames: u64,
    /// Those of the lost frames whose header was read.
    pub damaged_frames: u64,
    /// Frames that were ignored because they came after the last frame, or out of order.
    pub ignored_frames: u64,
    /// The number of the frame that is expected next.
    next_frame: u64,
    /// The position of that frame's first byte in the payload.
    next_byte: u64,
    holes: Vec<Range<u64>>,
    /// Whether the last frame has arrived.
    pub ended: bool,
    /// The CRC of the payload so far.
    running_crc: u32,
    /// After a hole, `running_crc` is unknown, so that of the next frame is accepted unchecked.
    after_hole: bool,
}

impl Assembler {
    pub fn new(partial: bool) -> Self {
        Self {
            partial,
            ..Self::default()
        }
    }

    /// Sequence numbers wrap, so a difference that is negative as an `i32` means an old frame.
    fn frames_ahead(&self, frame: &Frame) -> i32 {
        frame.header.sequence.wrapping_sub(self.next_frame as u32) as i32
    }

    /// Whether the next frame, if it is good, has the CRC that the payload so far leads to.
    fn is_continued_by(&self, frame: &Frame) -> bool {
        let mut expected = crc32fast::Hasher::new_with_initial(self.running_crc);
        expected.update(frame.payload);
        self.after_hole
            || frame
                .running_crc
                .is_none_or(|crc| crc == expected.finalize())
    }

    /// Whether this frame belongs to a later payload.
    pub fn is_followed_by(&self, frame: &Frame) -> bool {
        let ahead = self.frames_ahead(frame);
        self.ended || ahead < 0 || ahead == 0 && self.next_frame > 0 && !self.is_continued_by(frame)
    }

    /// Records that the next `frames` frames, with `bytes` bytes of payload, are lost.
    fn record_loss(&mut self, frames: u64, bytes: u64, out: &mut Vec<u8>) -> Result<()> {
        let start = self.next_byte;
        let end = start + bytes;
        let list_is_full = self.holes.len() == MAX_RANGES;
        match self.holes.last_mut() {
            Some(last) if last.end == start || list_is_full => last.end = end,
            _ => self.holes.push(start..end),
        }
        self.lost_frames += frames;
        self.next_frame += frames;
        self.next_byte = end;
        self.after_hole = true;
        if self.partial && bytes > MAX_HOLE_BYTES {
            return Err(failed!(
                "bytes {start} to {} are missing, which is over the {} MiB that can be filled with zeros",
                end - 1,
                MAX_HOLE_BYTES >> 20
            ));
        }
        if self.partial {
            out.resize(out.len() + bytes as usize, 0);
        }
        Ok(())
    }

    /// Appends the frame's payload to `out`, and records any frames that were lost before it.
    pub fn take(&mut self, frame: Frame, out: &mut Vec<u8>) -> Result<()> {
        let frames_ahead = self.frames_ahead(&frame);
        if frames_ahead < 0 || self.ended {
            self.ignored_frames += 1;
            return Ok(());
        }
        let skipped = frames_ahead as u64;
        if skipped > 0 {
            self.record_loss(skipped, skipped * frame.capacity as u64, out)?;
        }
        self.ended = frame.header.last;
        let Some(running_crc) = frame.running_crc else {
            self.damaged_frames += 1;
            return self.record_loss(1, frame.payload.len() as u64, out);
        };
        let continues_payload = self.is_continued_by(&frame);
        self.running_crc = running_crc;
        self.after_hole = false;
        if !continues_payload {
            return Err(failed!(
                "frame {} is of another transmission than those before it",
                frame.header.sequence
            ));
        }
        if self.lost_frames == 0 || self.partial {
            out.extend_from_slice(frame.payload);
        }
        self.good += 1;
        self.next_frame += 1;
        self.next_byte += frame.payload.len() as u64;
        Ok(())
    }

    /// The number of lost frames. Once the stream is over, a last frame that never came counts too.
    pub fn lost(&self, stream_over: bool) -> u64 {
        self.lost_frames + u64::from(stream_over && !self.ended && self.next_frame > 0)
    }

    /// The first byte of each hole, and the first byte after it. That is `None` if the hole reaches
    /// the end of a payload of unknown length.
    pub fn missing(&self, stream_over: bool) -> Vec<(u64, Option<u64>)> {
        let mut missing: Vec<_> = self
            .holes
            .iter()
            .map(|hole| (hole.start, Some(hole.end)))
            .collect();
        if stream_over && !self.ended {
            match missing.last_mut() {
                Some((_, end)) if *end == Some(self.next_byte) => *end = None,
                _ => missing.push((self.next_byte, None)),
            }
        }
        missing
    }

    /// What is wrong with the payload at the end of the stream, if anything.
    pub fn failure(&self) -> Option<String> {
        if self.next_frame == 0 {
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
