//! Bytes to frames of carriers.

use super::header::{Header, HeaderCode, VERSION};
use super::{TRAILER, capacity, frame_crc, training, whiten};
use crate::dsp::C32;
use crate::error::{Result, usage};
use crate::ofdm::layout::Role;
use crate::ofdm::mapper::{Mapper, SymbolMap};
use crate::ofdm::{Coding, Layout};

pub struct Sender {
    /// Payload bytes in a frame, and its carriers.
    pub capacity: usize,
    pub carriers: usize,
    /// The next frame's.
    pub header: Header,
    training: Vec<C32>,
    code: HeaderCode,
    mapper: Mapper,
    pending: Vec<u8>,
    running: crc32fast::Hasher,
}

impl Sender {
    pub fn new(layout: &Layout, coding: Coding) -> Result<Self> {
        let map = SymbolMap::new(layout, coding);
        let capacity = capacity(layout, &map);
        if !layout.framed || capacity == 0 {
            return Err(usage!(
                "frames need a layout with `framed` true, and room in it for a payload"
            ));
        }
        let (bits, tones) = (layout.constellation.bits, layout.count(Role::Reserved) > 0);
        Ok(Self {
            capacity,
            carriers: layout.frame.unwrap_or(0) * layout.fft,
            header: Header {
                version: VERSION,
                bits,
                coding,
                tones,
                last: false,
                sequence: 0,
                length: 0,
            },
            training: training::sent(layout).concat(),
            code: HeaderCode::new(layout),
            mapper: Mapper::new(map),
            pending: Vec::with_capacity(capacity + TRAILER),
            running: crc32fast::Hasher::new(),
        })
    }

    /// A full frame waits for one more byte, which shows that it is not the last.
    pub fn process(&mut self, mut bytes: &[u8], out: &mut Vec<C32>) {
        while !bytes.is_empty() {
            if self.pending.len() == self.capacity {
                self.send(false, out);
            }
            let part;
            (part, bytes) = bytes.split_at(bytes.len().min(self.capacity - self.pending.len()));
            self.pending.extend_from_slice(part);
        }
    }

    /// Sends what is pending as a frame.
    pub fn send(&mut self, last: bool, out: &mut Vec<C32>) {
        (self.header.last, self.header.length) = (last, self.pending.len());
        out.extend_from_slice(&self.training);
        self.code.write(&self.header, out);
        self.running.update(&self.pending);
        let running = self.running.clone().finalize();
        let trailer = [
            running,
            frame_crc(self.header.sequence, &self.pending, running),
        ];
        self.pending
            .extend(trailer.iter().flat_map(|crc| crc.to_le_bytes()));
        whiten(&mut self.pending, self.header.sequence);
        self.mapper.index = 0;
        self.mapper.process(&self.pending, out);
        self.mapper.flush(out);
        self.pending.clear();
        self.header.sequence = self.header.sequence.wrapping_add(1);
    }
}
