//! Samples to frames. It holds one frame's samples at most.

use super::acquire::{Acquirer, Lock};
use super::equalizer::{Quality, equalize};
use super::header::{Header, HeaderCode, VERSION};
use super::{TRAILER, TRAINING, capacity, frame_crc, whiten};
use crate::dsp::envelope::energy;
use crate::dsp::{C32, C64, widen};
use crate::error::{Result, failed};
use crate::ofdm::Layout;
use crate::ofdm::constellation::Constellation;

use crate::ofdm::mapper::{Demapper, SymbolMap};

/// A frame whose header passed its CRC.
pub struct Frame<'a> {
    pub header: Header,
    /// Payload bytes in each frame but the last.
    pub capacity: usize,
    pub payload: &'a [u8],
    /// The CRC of all payload up to this frame's end, or `None` if this frame is damaged.
    pub running_crc: Option<u32>,
}

/// A frame whose data symbols have not all arrived.
struct PendingFrame {
    lock: Lock,
    header: Header,
    /// The common phase at the last header symbol.
    phase_rad: f64,
    data_symbols: usize,
}

pub struct Receiver {
    /// Without and with the tones that a profile sets aside.
    layouts: [Layout; 2],
    acquirer: Acquirer,
    header_code: HeaderCode,
    samples: Vec<C32>,
    /// The index in `samples` at which the search for a frame continues.
    cursor: usize,
    pending: Option<PendingFrame>,
    bytes: Vec<u8>,
    /// The last frame's layout, header and equalized data symbols.
    pub layout: Layout,
    pub header: Option<Header>,
    pub carriers: Vec<C32>,
    pub quality: Quality,
    /// The last frame's carrier offset, in carrier spacings.
    pub carrier_offset: f64,
}

impl Receiver {
    pub fn new(layout: &Layout) -> Result<Self> {
        let plain = layout.in_frames()?;
        let lead = 2 * plain.symbol_samples();
        Ok(Self {
            acquirer: Acquirer::new(&plain),
            header_code: HeaderCode::new(&plain),
            samples: vec![C32::ZERO; lead],
            cursor: lead,
            pending: None,
            bytes: Vec::new(),
            layouts: [plain.clone(), plain.with_tones()?],
            layout: plain,
            header: None,
            carriers: Vec::new(),
            quality: Quality::default(),
            carrier_offset: 0.0,
        })
    }

    /// How much faster the receiver's clock runs than the transmitter's, measured on the last
    /// frame.
    pub fn clock_offset_ppm(&self) -> f64 {
        -1e6 * self.quality.slope_drift / std::f64::consts::TAU * self.layout.fft as f64
            / (self.layout.fft + self.layout.cp) as f64
    }

    /// Calls `deliver` for each frame that these samples complete.
    pub fn process(
        &mut self,
        samples: &[C32],
        mut deliver: impl FnMut(Frame) -> Result<()>,
    ) -> Result<()> {
        self.samples.extend_from_slice(samples);
        let symbol_samples = self.layout.symbol_samples();
        let preamble = self.layout.preamble;
        loop {
            let needed = match &self.pending {
                Some(frame) => frame.lock.start + (preamble + frame.data_symbols) * symbol_samples,
                // The margin covers how far after the cursor a frame may be found.
                None => self.cursor + (preamble + 4) * symbol_samples,
            };
            if self.samples.len() < needed {
                break;
            }
            match self.pending.take() {
                Some(frame) => deliver(self.decode(frame))?,
                None => self.search_at_cursor()?,
            }
        }
        self.discard_old_samples();
        Ok(())
    }

    /// Ends the stream. It adds silence, so that a frame at the very end can be read.
    pub fn finish(&mut self, mut deliver: impl FnMut(Frame) -> Result<()>) -> Result<()> {
        let symbol_samples = self.layout.symbol_samples();
        self.process(&vec![C32::ZERO; 5 * symbol_samples], &mut deliver)?;
        // A frame that is still incomplete has lost samples, so a later frame may start inside it.
        while let Some(frame) = self.pending.take() {
            let data_start = frame.lock.start + self.layout.preamble * symbol_samples;
            self.cursor = self.cursor.max(data_start);
            self.process(&[], &mut deliver)?;
        }
        Ok(())
    }

    /// Looks for a frame at the cursor, and moves the cursor on.
    fn search_at_cursor(&mut self) -> Result<()> {
        if let Some(lock) = self.acquirer.try_at(&self.samples, self.cursor) {
            self.pending = self.read_header(lock)?;
        }
        self.cursor += self.acquirer.hop_samples();
        Ok(())
    }

    /// Keeps the pending frame, and the two symbols before the cursor that the acquirer may read.
    fn discard_old_samples(&mut self) {
        let mut count = self.cursor.saturating_sub(2 * self.layout.symbol_samples());
        if let Some(frame) = &mut self.pending {
            count = count.min(frame.lock.start);
            frame.lock.start -= count;
        }
        self.samples.drain(..count);
        self.cursor -= count;
    }

    /// Demodulates these symbols of the frame, counted from its first training symbol.
    fn demodulate(&mut self, lock: &Lock, symbols: std::ops::Range<usize>, out: &mut Vec<C32>) {
        out.resize(symbols.len() * self.layout.fft, C32::ZERO);
        for (index, carriers) in symbols.zip(out.chunks_mut(self.layout.fft)) {
            let start = lock.start + index * self.layout.symbol_samples();
            self.acquirer.demodulate(
                &self.samples,
                start,
                lock.start,
                lock.offset_cycles_per_sample,
                carriers,
            );
        }
    }

    /// Multiplies the header symbols by the conjugate of the channel, and removes the common phase
    /// that their pilots show. Returns that phase at the last symbol.
    fn equalize_header(&self, gains: &[C32], symbols: &mut [C32]) -> f64 {
        // Working at unit gain keeps the products of very weak or strong samples in range.
        let scale = energy(gains).sqrt().recip() as f32;
        let mut phase_rad = 0.0;
        for carriers in symbols.chunks_mut(self.layout.fft) {
            for (x, gain) in carriers.iter_mut().zip(gains) {
                *x = *x * scale * (gain * scale).conj();
            }
            let pilots = self.header_code.pilots.iter();
            let correlation: C64 = pilots.map(|&(k, pilot)| widen(carriers[k] * pilot)).sum();
            // The pilots are noisy, so only half of their phase error is corrected.
            phase_rad += 0.5 * (correlation * C64::cis(-phase_rad)).arg();
            let derotation = C32::cis(-phase_rad as f32);
            for x in carriers {
                *x *= derotation;
            }
        }
        phase_rad
    }

    /// `None` if the header fails its CRC. It is an error if a valid header describes a frame that
    /// this receiver cannot read.
    fn read_header(&mut self, lock: Lock) -> Result<Option<PendingFrame>> {
        let mut symbols = Vec::new();
        self.demodulate(&lock, TRAINING..self.layout.preamble, &mut symbols);
        let phase_rad = self.equalize_header(&lock.channel.gains, &mut symbols);
        let Some(header) = self.header_code.read(&symbols) else {
            return Ok(None);
        };
        if header.version != VERSION {
            return Err(failed!(
                "its frames are of format version {}, and this release reads {VERSION}; a later lowcrest is needed",
                header.version
            ));
        }
        let Some((layout, map)) = self.layout_for(&header) else {
            return Err(failed!(
                "its frames do not fit this layout; give the transmitter's layout options"
            ));
        };
        self.layout = layout;
        self.header = Some(header);
        let data_symbols = (8 * (header.payload_bytes + TRAILER)).div_ceil(map.bits());
        Ok(Some(PendingFrame {
            lock,
            header,
            phase_rad,
            data_symbols,
        }))
    }

    /// The layout and map of the frame's data symbols, or `None` if the header contradicts the
    /// layout.
    fn layout_for(&self, header: &Header) -> Option<(Layout, SymbolMap)> {
        if ![1, 2, 4, 6, 8].contains(&header.bits_per_point) {
            return None;
        }
        let mut layout = self.layouts[usize::from(header.has_reserved_tones)].clone();
        layout.constellation = Constellation::new(1 << header.bits_per_point);
        header.coding.check(&layout).ok()?;
        let map = SymbolMap::new(&layout, header.coding);
        let capacity = capacity(&layout, &map);
        let fits = if header.last {
            header.payload_bytes <= capacity
        } else {
            header.payload_bytes == capacity
        };
        fits.then_some((layout, map))
    }

    /// Decodes a frame whose samples have all arrived, and sets the cursor for the next one.
    fn decode(&mut self, frame: PendingFrame) -> Frame<'_> {
        let PendingFrame {
            lock,
            header,
            phase_rad,
            data_symbols,
        } = frame;
        let preamble = self.layout.preamble;
        let mut carriers = std::mem::take(&mut self.carriers);
        self.demodulate(&lock, preamble..preamble + data_symbols, &mut carriers);
        let mut demapper = Demapper::new(SymbolMap::new(&self.layout, header.coding));
        equalize(
            &self.layout,
            header.coding,
            &demapper.map,
            &lock.channel,
            phase_rad,
            &mut carriers,
            &mut self.quality,
        );
        self.bytes.clear();
        demapper.process(&carriers, &mut self.bytes);
        whiten(&mut self.bytes, header.sequence);
        self.carriers = carriers;
        let body_samples = self.layout.fft * self.layout.oversample;
        self.carrier_offset = lock.offset_cycles_per_sample * body_samples as f64;

        let (payload, trailer) = self.bytes.split_at(header.payload_bytes);
        let (crcs, _) = trailer.as_chunks();
        let running_crc = u32::from_le_bytes(crcs[0]);
        let is_intact =
            u32::from_le_bytes(crcs[1]) == frame_crc(header.sequence, payload, running_crc);
        // A damaged frame may have lost samples, and then the next one starts early.
        let symbols_to_skip = if is_intact {
            preamble + data_symbols - 1
        } else {
            preamble
        };
        self.cursor = lock.start + symbols_to_skip * self.layout.symbol_samples();
        Frame {
            header,
            capacity: capacity(&self.layout, &demapper.map),
            payload,
            running_crc: is_intact.then_some(running_crc),
        }
    }
}
