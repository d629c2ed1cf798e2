//! Samples to frames. It holds one frame's samples at most.

use super::acquire::{Acquirer, Lock};
use super::equalizer::{Quality, equalize};
use super::header::{Header, HeaderCode, VERSION};
use super::{TRAILER, TRAINING, capacity, frame_crc, whiten};
use crate::dsp::{C32, C64, widen};
use crate::error::{Result, failed};
use crate::ofdm::Layout;
use crate::ofdm::constellation::Constellation;
use crate::ofdm::layout::set_tones_aside;
use crate::ofdm::mapper::{Demapper, SymbolMap};

/// A frame whose header was sound.
pub struct Frame<'a> {
    pub header: Header,
    /// Payload bytes in each frame but the last.
    pub capacity: usize,
    pub payload: &'a [u8],
    /// The CRC of all payload up to this frame's end, or `None` if this frame is damaged.
    pub running: Option<u32>,
}

/// A frame whose data symbols have yet to come.
struct Found {
    lock: Lock,
    header: Header,
    phase: f64,
    symbols: usize,
}

pub struct Receiver {
    /// Without and with the tones that a profile sets aside.
    layouts: [Layout; 2],
    acquirer: Acquirer,
    code: HeaderCode,
    samples: Vec<C32>,
    /// Where the search has come to.
    cursor: usize,
    found: Option<Found>,
    bytes: Vec<u8>,
    /// The last frame's layout, header and equalized data symbols.
    pub layout: Layout,
    pub header: Option<Header>,
    pub carriers: Vec<C32>,
    pub quality: Quality,
    /// The last frame's carrier offset, in spacings.
    pub carrier_offset: f64,
}

impl Receiver {
    pub fn new(layout: &Layout) -> Result<Self> {
        let mut settings = layout.settings.clone();
        settings.set("framed", "true")?;
        let plain = Layout::new(&settings)?;
        set_tones_aside(&mut settings)?;
        let lead = 2 * plain.symbol_samples();
        Ok(Self {
            acquirer: Acquirer::new(&plain),
            code: HeaderCode::new(&plain),
            samples: vec![C32::ZERO; lead],
            cursor: lead,
            found: None,
            bytes: Vec::new(),
            layouts: [plain.clone(), Layout::new(&settings)?],
            layout: plain,
            header: None,
            carriers: Vec::new(),
            quality: Quality::default(),
            carrier_offset: 0.0,
        })
    }

    /// How much faster the receiver's clock runs than the transmitter's, by the last frame.
    pub fn clock_offset_ppm(&self) -> f64 {
        -1e6 * self.quality.slope_drift / std::f64::consts::TAU * self.layout.fft as f64
            / (self.layout.fft + self.layout.cp) as f64
    }

    pub fn process(
        &mut self,
        samples: &[C32],
        mut deliver: impl FnMut(Frame) -> Result<()>,
    ) -> Result<()> {
        self.samples.extend_from_slice(samples);
        let (symbol, preamble) = (self.layout.symbol_samples(), self.layout.preamble);
        loop {
            match self.found.take() {
                Some(found)
                    if found.lock.start + (preamble + found.symbols) * symbol
                        <= self.samples.len() =>
                {
                    deliver(self.decode(found))?
                }
                None if self.cursor + (preamble + 4) * symbol <= self.samples.len() => {
                    self.found = self
                        .acquirer
                        .try_at(&self.samples, self.cursor)
                        .map(|lock| self.read_header(lock))
                        .transpose()?
                        .flatten();
                    self.cursor += self.acquirer.hop();
                }
                found => break self.found = found,
            }
        }
        let spent = self.cursor.saturating_sub(2 * symbol).min(
            self.found
                .as_ref()
                .map_or(usize::MAX, |found| found.lock.start),
        );
        self.samples.drain(..spent);
        self.cursor -= spent;
        self.found
            .iter_mut()
            .for_each(|found| found.lock.start -= spent);
        Ok(())
    }

    /// Adds the silence that lets a frame at the very end be read. One that still waits for samples has lost some,
    /// and a later one may lie inside it.
    pub fn finish(&mut self, mut deliver: impl FnMut(Frame) -> Result<()>) -> Result<()> {
        self.process(
            &vec![C32::ZERO; 5 * self.layout.symbol_samples()],
            &mut deliver,
        )?;
        while let Some(found) = self.found.take() {
            self.cursor = self
                .cursor
                .max(found.lock.start + self.layout.preamble * self.layout.symbol_samples());
            self.process(&[], &mut deliver)?;
        }
        Ok(())
    }

    fn demodulate(&mut self, lock: &Lock, symbols: std::ops::Range<usize>, out: &mut Vec<C32>) {
        out.resize(symbols.len() * self.layout.fft, C32::ZERO);
        for (index, carriers) in symbols.zip(out.chunks_mut(self.layout.fft)) {
            self.acquirer.demodulate(
                &self.samples,
                lock.start + index * self.layout.symbol_samples(),
                lock.start,
                lock.offset,
                carriers,
            );
        }
    }

    fn read_header(&mut self, lock: Lock) -> Result<Option<Found>> {
        let (mut symbols, mut phase) = (Vec::new(), 0.0);
        self.demodulate(&lock, TRAINING..self.layout.preamble, &mut symbols);
        let scale = crate::dsp::envelope::energy(&lock.channel.gains)
            .sqrt()
            .recip() as f32;
        for carriers in symbols.chunks_mut(self.layout.fft) {
            carriers
                .iter_mut()
                .zip(&lock.channel.gains)
                .for_each(|(x, h)| *x = *x * scale * (h * scale).conj());
            let pilots: C64 = self
                .code
                .pilots
                .iter()
                .map(|&(k, pilot)| widen(carriers[k] * pilot))
                .sum();
            phase += 0.5 * (pilots * C64::cis(-phase)).arg();
            carriers
                .iter_mut()
                .for_each(|x| *x *= C32::cis(-phase as f32));
        }
        let Some(header) = self.code.read(&symbols) else {
            return Ok(None);
        };
        if header.version != VERSION {
            return Err(failed!(
                "its frames are of format version {}, and this release reads {VERSION}; a later lowcrest is needed",
                header.version
            ));
        }
        let mut layout = self.layouts[usize::from(header.tones)].clone();
        layout.constellation = Constellation::new(1 << header.bits.clamp(1, 8));
        let map = ([1, 2, 4, 6, 8].contains(&header.bits) && header.coding.check(&layout).is_ok())
            .then(|| SymbolMap::new(&layout, header.coding));
        let fits =
            |capacity: usize| header.length == capacity || header.last && header.length < capacity;
        let Some(map) = map.filter(|map| fits(capacity(&layout, map))) else {
            return Err(failed!(
                "its frames do not fit this layout; give the transmitter's layout options"
            ));
        };
        (self.layout, self.header) = (layout, Some(header));
        Ok(Some(Found {
            lock,
            header,
            phase,
            symbols: (8 * (header.length + TRAILER)).div_ceil(map.bits()),
        }))
    }

    fn decode(
        &mut self,
        Found {
            lock,
            header,
            phase,
            symbols,
        }: Found,
    ) -> Frame<'_> {
        let (preamble, mut carriers) = (self.layout.preamble, std::mem::take(&mut self.carriers));
        self.demodulate(&lock, preamble..preamble + symbols, &mut carriers);
        let mut demapper = Demapper::new(SymbolMap::new(&self.layout, header.coding));
        equalize(
            &self.layout,
            header.coding,
            &demapper.map,
            &lock.channel,
            phase,
            &mut carriers,
            &mut self.quality,
        );
        self.bytes.clear();
        demapper.process(&carriers, &mut self.bytes);
        whiten(&mut self.bytes, header.sequence);
        (self.carriers, self.carrier_offset) = (
            carriers,
            lock.offset * (self.layout.fft * self.layout.oversample) as f64,
        );
        let (payload, trailer) = self.bytes.split_at(header.length);
        let [running, own] =
            [0, 4].map(|at| u32::from_le_bytes([0, 1, 2, 3].map(|i| trailer[at + i])));
        let running = (own == frame_crc(header.sequence, payload, running)).then_some(running);
        // Samples may have gone missing from a damaged frame, and then the next one starts early.
        self.cursor = lock.start
            + (preamble + if running.is_some() { symbols - 1 } else { 0 })
                * self.layout.symbol_samples();
        Frame {
            header,
            capacity: capacity(&self.layout, &demapper.map),
            payload,
            running,
        }
    }
}
