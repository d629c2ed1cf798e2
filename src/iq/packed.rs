//! Reads samples that lie one after another as binary numbers, as most formats have them.

use crate::notice::Notice;
use std::collections::VecDeque;
use std::io::{ErrorKind, Read};

use super::encoding::Encoding;
use super::format::{CHUNK, Decoder};
use super::input::{Input, skip};
use crate::dsp::C32;
use crate::error::{Result, failed};

pub struct Packed {
    pub input: Input,
    encoding: Encoding,
    /// Bytes of samples, if a header promises a number.
    pub promised: Option<u64>,
    /// Before each of these samples lie so many bytes to skip.
    pub gaps: VecDeque<(u64, u64)>,
    /// The samples read so far.
    pub position: u64,
    /// Whether to read on after the promised samples, which makes a compressed stream check itself.
    pub reads_to_end: bool,
    buffer: Vec<u8>,
    /// Bytes of an incomplete sample, at the start of `buffer`.
    held: usize,
}

impl Packed {
    pub fn new(input: Input, encoding: Encoding, promised: Option<u64>) -> Self {
        let buffer = vec![0; CHUNK * encoding.sample_bytes()];
        Self {
            input,
            encoding,
            promised,
            gaps: VecDeque::new(),
            position: 0,
            reads_to_end: false,
            buffer,
            held: 0,
        }
    }

    /// The promised bytes that have not been read.
    pub fn bytes_left(&self) -> Option<u64> {
        Some(self.promised? - self.position * self.encoding.sample_bytes() as u64)
    }

    /// The input has ended. Fails if that is too early.
    fn check_end(&self) -> Result<()> {
        let Self { position, held, .. } = *self;
        let size = self.encoding.sample_bytes();
        match self.bytes_left() {
            Some(left) if left > held as u64 => Err(failed!(
                "it is cut short: its header promises {} samples, and it ends after {position}",
                position + left / size as u64
            )),
            _ if held > 0 => Err(failed!(
                "it ends inside sample {position}, after {held} of its {size} bytes: it is cut short, or needs another --format"
            )),
            _ => Ok(()),
        }
    }
}

impl Decoder for Packed {
    fn read(&mut self, out: &mut Vec<C32>, _: &mut Vec<Notice>) -> Result<()> {
        let size = self.encoding.sample_bytes();
        let position = self.position;
        if self.bytes_left() == Some(0) {
            if self.reads_to_end {
                skip(&mut self.input, u64::MAX)?;
            }
            return Ok(());
        }
        while let Some((_, bytes)) = self.gaps.pop_front_if(|gap| gap.0 <= position) {
            skip(&mut self.input, bytes)?;
        }
        let before_gap = self.gaps.front().map_or(u64::MAX, |gap| {
            (gap.0 - position).saturating_mul(size as u64)
        });
        let room = (self.buffer.len() as u64)
            .min(before_gap)
            .min(self.bytes_left().unwrap_or(u64::MAX)) as usize;
        // One read is enough if it completes a sample: a live pipe should not wait for a full buffer.
        while self.held < size {
            match self.input.read(&mut self.buffer[self.held..room]) {
                Ok(0) => return self.check_end(),
                Ok(count) => self.held += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(failed!("{error}")),
            }
        }
        let whole = self.held / size * size;
        self.encoding.decode(&self.buffer[..whole], out);
        self.buffer.copy_within(whole..self.held, 0);
        self.held -= whole;
        self.position += (whole / size) as u64;
        Ok(())
    }
}
