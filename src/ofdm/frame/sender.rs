//! Bytes to frames of carriers.

use super::header::{Header, HeaderCode};
use super::{TRAILER, capacity, data_symbols, frame_crc, training, whiten};
use crate::dsp::C32;
use crate::error::{Result, usage};
use crate::ofdm::fec::{CodeRate, Interleaver, encode};
use crate::ofdm::layout::Role;
use crate::ofdm::mapper::{Mapper, SymbolMap};
use crate::ofdm::{Coding, Layout};
use crate::stage::Stage;

pub struct Sender {
    /// Payload bytes in a full frame.
    pub capacity: usize,
    /// Carriers in a full frame, over all its symbols.
    pub carriers: usize,
    /// The frames so far, of all payloads.
    pub frames: u32,
    /// The header of the next frame.
    pub header: Header,
    training: Vec<C32>,
    header_code: HeaderCode,
    mapper: Mapper,
    /// The payload of the next frame.
    pending: Vec<u8>,
    coded_bits: Vec<u8>,
    /// The CRC of all payload that has been sent.
    running_crc: crc32fast::Hasher,
}

impl Sender {
    pub fn new(layout: &Layout, coding: Coding, fec: Option<CodeRate>) -> Result<Self> {
        let map = SymbolMap::new(layout, coding);
        let capacity = capacity(layout, &map, fec);
        if !layout.framed || capacity == 0 {
            return Err(usage!(
                "frames need a layout with `framed` true, and room in it for a payload"
            ));
        }
        Ok(Self {
            capacity,
            carriers: layout.frame.unwrap_or(0) * layout.fft,
            frames: 0,
            header: Header {
                fec,
                bits_per_point: layout.constellation.bits,
                coding,
                has_reserved_tones: layout.count(Role::Reserved) > 0,
                last: false,
                sequence: 0,
                payload_bytes: 0,
            },
            training: training::symbols(layout).concat(),
            header_code: HeaderCode::new(layout),
            mapper: Mapper::new(map),
            pending: Vec::with_capacity(capacity + TRAILER),
            coded_bits: Vec::new(),
            running_crc: crc32fast::Hasher::new(),
        })
    }

    /// Sends what is pending as a frame.
    fn send(&mut self, last: bool, out: &mut Vec<C32>) -> Result<()> {
        self.header.last = last;
        self.header.payload_bytes = self.pending.len();
        out.extend_from_slice(&self.training);
        self.header_code.write(&self.header, out);
        self.running_crc.update(&self.pending);
        let running_crc = self.running_crc.clone().finalize();
        let trailer = [
            running_crc,
            frame_crc(self.header.sequence, &self.pending, running_crc),
        ];
        self.pending
            .extend(trailer.iter().flat_map(|crc| crc.to_le_bytes()));
        whiten(&mut self.pending, self.header.sequence);
        self.mapper.index = 0;
        if let Some(rate) = self.header.fec {
            let map = &self.mapper.map;
            let symbols = data_symbols(self.header.payload_bytes, map, Some(rate));
            encode(
                &self.pending,
                rate,
                Interleaver::new(symbols, map.bits()),
                &mut self.coded_bits,
            );
            self.mapper.process_bits(&self.coded_bits, out);
        } else {
            self.mapper.process(&self.pending, out)?;
            self.mapper.flush(out)?;
        }
        self.pending.clear();
        self.frames = self.frames.wrapping_add(1);
        self.header.sequence = self.header.sequence.wrapping_add(1);
        Ok(())
    }
}

impl Stage for Sender {
    type Input = u8;
    type Output = C32;

    /// A full frame waits for one more byte, which shows that it is not the last.
    fn process(&mut self, mut bytes: &[u8], out: &mut Vec<C32>) -> Result<()> {
        while !bytes.is_empty() {
            if self.pending.len() == self.capacity {
                self.send(false, out)?;
            }
            let free = self.capacity - self.pending.len();
            let (taken, rest) = bytes.split_at(bytes.len().min(free));
            self.pending.extend_from_slice(taken);
            bytes = rest;
        }
        Ok(())
    }

    fn flush(&mut self, out: &mut Vec<C32>) -> Result<()> {
        // Only the end of a burst leaves nothing pending.
        if self.frames > 0 && self.pending.is_empty() {
            return Ok(());
        }
        self.send(true, out)
    }

    /// Each burst is a payload, whose frames count from zero.
    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.send(true, output)?;
        self.header.sequence = 0;
        self.running_crc.reset();
        Ok(())
    }

    fn latency(&self) -> usize {
        self.capacity
    }

    fn output_index(&self, index: u64) -> u64 {
        index / self.capacity as u64 * self.carriers as u64
    }
}
