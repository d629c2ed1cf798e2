//! Samples to frames. It holds one frame's samples at most.

use super::acquire::{Acquirer, Lock};
use super::data::{Announced, DataReader};
use super::equalizer::Quality;
use super::front_end::{Correction, DcTracker};
use super::header::{Header, HeaderCode};
use super::{TRAINING, capacity, data_symbols};
use crate::dsp::envelope::energy;
use crate::dsp::{C32, C64, widen};
use crate::error::{Result, failed};
use crate::ofdm::Layout;
use crate::ofdm::constellation::Constellation;
use crate::ofdm::mapper::SymbolMap;

/// A damaged frame is read again up to this often, while its errors keep pointing to a better correction.
const RETRIES: usize = 5;
/// The correction is refined on about this many symbols of a damaged frame, and on one in this many of a good one.
const SYMBOLS_TO_MEND: usize = 64;
const STRIDE_TO_FOLLOW: usize = 16;
/// A frame with fewer symbols than this tells too little of the DC by its mean, and values around that are tried.
const SHORT_FRAME: usize = 48;

/// A frame whose header passed its CRC.
pub struct Frame<'a> {
    pub header: Header,
    /// Payload bytes in each frame but the last.
    pub capacity: usize,
    pub payload: &'a [u8],
    /// The CRC of all payload up to this frame's end, or `None` if this frame is damaged.
    pub running_crc: Option<u32>,
}

/// The frame that should follow the last one. It is read even if its own preamble is too weak to be found.
#[derive(Clone, Copy)]
struct Expected {
    start: usize,
    offset_cycles_per_sample: f64,
    header: Header,
}

pub struct Receiver {
    /// Without and with the tones that a profile sets aside.
    layouts: [Layout; 2],
    acquirer: Acquirer,
    header_code: HeaderCode,
    samples: Vec<C32>,
    /// The index in `samples` at which the search for a frame continues.
    cursor: usize,
    pending: Option<Announced>,
    expected: Option<Expected>,
    data: DataReader,
    /// What was taken from the samples of the last good frame.
    trusted: Correction,
    dc: DcTracker,
    /// The index in `samples` up to which `dc` has seen them.
    observed: usize,
    /// The last frame's layout and header.
    pub layout: Layout,
    pub header: Option<Header>,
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
            expected: None,
            data: DataReader::default(),
            trusted: Correction::default(),
            dc: DcTracker::new(plain.used().len() as f64 / plain.body_samples() as f64),
            observed: lead,
            layouts: [plain.clone(), plain.with_tones()?],
            layout: plain,
            header: None,
            quality: Quality::default(),
            carrier_offset: 0.0,
        })
    }

    /// The last frame's equalized data symbols.
    pub fn carriers(&self) -> &[C32] {
        &self.data.carriers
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

    /// Reads a frame that is already whole, but too short to be found until more samples follow. If there is none,
    /// nothing changes.
    pub fn look_ahead(&mut self, mut deliver: impl FnMut(Frame) -> Result<()>) -> Result<()> {
        let (len, symbol_samples) = (self.samples.len(), self.layout.symbol_samples());
        let preamble = self.layout.preamble;
        let before = (self.cursor, self.expected, self.observed, self.dc.clone());
        let was_pending = self.pending.is_some();
        self.samples.resize(len + 4 * symbol_samples, self.dc.value);
        while self.pending.is_none()
            && self.cursor + (preamble + 4) * symbol_samples <= self.samples.len()
        {
            self.search_at_cursor()?;
        }
        // A lock is on the first FFT window, so the last window ends a prefix before whole symbols from there would.
        let end = len + self.layout.cp * self.layout.oversample;
        let is_whole = |frame: &mut Announced| {
            frame.lock.start + (preamble + frame.data_symbols) * symbol_samples <= end
        };
        let delivered = match self.pending.take_if(is_whole) {
            Some(frame) => deliver(self.decode(frame)),
            None => {
                self.pending.take_if(|_| !was_pending);
                (self.cursor, self.expected, self.observed, self.dc) = before;
                Ok(())
            }
        };
        self.samples.truncate(len);
        delivered
    }

    /// Ends the stream. It adds silence, so that a frame at the very end can be read.
    pub fn finish(&mut self, mut deliver: impl FnMut(Frame) -> Result<()>) -> Result<()> {
        let symbol_samples = self.layout.symbol_samples();
        self.process(&vec![self.dc.value; 5 * symbol_samples], &mut deliver)?;
        // A frame that is still incomplete has lost samples, so a later frame may start inside it.
        while let Some(frame) = self.pending.take() {
            let data_start = frame.lock.start + self.layout.preamble * symbol_samples;
            self.cursor = self.cursor.max(data_start);
            self.process(&[], &mut deliver)?;
        }
        Ok(())
    }

    /// The correction as it is now best known.
    fn tracked(&self) -> Correction {
        Correction {
            dc: self.dc.value,
            ..self.trusted
        }
    }

    /// Looks for a frame at the cursor, and moves the cursor on.
    fn search_at_cursor(&mut self) -> Result<()> {
        let symbol_samples = self.layout.symbol_samples();
        let start = self.cursor;
        self.cursor += self.acquirer.hop_samples();
        self.observed = self.observed.max(start);
        if self.observed < start + 3 * symbol_samples {
            self.dc
                .observe(&self.samples[self.observed..][..4 * symbol_samples]);
            self.observed += 4 * symbol_samples;
        }
        if let Some(expected) = self
            .expected
            .filter(|expected| start > expected.start + symbol_samples / 2)
        {
            let (lock, _) = self.acquirer.measure(
                &self.samples,
                expected.start,
                expected.offset_cycles_per_sample,
                self.tracked(),
            );
            self.pending = self.read_header(lock)?;
            self.expected = None;
        }
        if self.pending.is_some() || !self.acquirer.detects(&self.samples, start, self.dc.value) {
            return Ok(());
        }
        let window = &self.samples[start..][..(self.layout.preamble + 4) * symbol_samples];
        let local = Correction {
            dc: self.dc.mean_of(window).0,
            ..self.trusted
        };
        let mut corrections = vec![self.tracked(), self.trusted, local];
        corrections.dedup();
        for correction in corrections {
            let Some(lock) = self.acquirer.try_at(&self.samples, start, correction) else {
                break;
            };
            self.pending = self.read_header(lock)?;
            if self.pending.is_some() {
                break;
            }
        }
        Ok(())
    }

    /// Keeps the pending frame, and the two symbols before the cursor that the acquirer may read.
    fn discard_old_samples(&mut self) {
        let mut count = self.cursor.saturating_sub(2 * self.layout.symbol_samples());
        if let Some(frame) = &mut self.pending {
            count = count.min(frame.lock.start);
            frame.lock.start -= count;
        }
        self.expected = self.expected.and_then(|expected| {
            Some(Expected {
                start: expected.start.checked_sub(count)?,
                ..expected
            })
        });
        self.samples.drain(..count);
        self.cursor -= count;
        self.observed = self.observed.saturating_sub(count);
    }

    /// The header symbols times the conjugate of the channel, without the common phase that their pilots show. Also
    /// gives that phase at the last symbol.
    fn equalize_header(&mut self, lock: &Lock) -> (Vec<C32>, f64) {
        let mut symbols = vec![C32::ZERO; (self.layout.preamble - TRAINING) * self.layout.fft];
        let mix = lock.correction.mix();
        self.acquirer
            .demodulate(&self.samples, lock, TRAINING, mix, &mut symbols);
        let gains = &lock.channel.gains;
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
        (symbols, phase_rad)
    }

    /// `None` if the header fails its CRC. It is an error if a valid header describes a frame that
    /// this receiver cannot read.
    fn read_header(&mut self, lock: Lock) -> Result<Option<Announced>> {
        let (symbols, phase_rad) = self.equalize_header(&lock);
        let is_in_place = |expected: &Expected| {
            expected.start.abs_diff(lock.start) <= self.layout.symbol_samples() / 8
        };
        let expected = self
            .expected
            .filter(is_in_place)
            .map(|expected| expected.header);
        let Some(header) = self.header_code.read(&symbols, expected)? else {
            return Ok(None);
        };
        let Some((layout, map)) = self.layout_for(&header) else {
            return Err(failed!(
                "its frames do not fit this layout; give the transmitter's layout options"
            ));
        };
        Ok(Some(Announced {
            data_symbols: data_symbols(header.payload_bytes, &map, header.fec),
            lock,
            header,
            phase_rad,
            layout,
            map,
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
        let capacity = capacity(&layout, &map, header.fec);
        let fits = if header.last {
            header.payload_bytes <= capacity
        } else {
            header.payload_bytes == capacity
        };
        fits.then_some((layout, map))
    }

    /// Reads a frame's data, starting from this correction and refining it. Gives the running CRC if the frame is whole.
    fn read_data(
        &mut self,
        frame: &mut Announced,
        mut correction: Correction,
    ) -> (Option<u32>, Quality) {
        let mut retries = 0;
        loop {
            if correction != frame.lock.correction {
                (frame.lock, _) = self.acquirer.measure(
                    &self.samples,
                    frame.lock.start,
                    frame.lock.offset_cycles_per_sample,
                    correction,
                );
                (_, frame.phase_rad) = self.equalize_header(&frame.lock);
            }
            let equalized = self.data.read(&mut self.acquirer, &self.samples, frame);
            let running_crc = self.data.running_crc(&frame.header);
            let stride = match running_crc {
                Some(_) => STRIDE_TO_FOLLOW,
                None => frame.data_symbols.div_ceil(SYMBOLS_TO_MEND),
            };
            let (refined, is_different) =
                self.data
                    .refine(&mut self.acquirer, &self.samples, frame, &equalized, stride);
            if running_crc.is_some() {
                self.trusted = refined;
                self.dc.trust(refined.dc);
            }
            if running_crc.is_some() || !is_different || retries == RETRIES {
                return (running_crc, equalized.quality);
            }
            correction = refined;
            retries += 1;
        }
    }

    /// The corrections to start from, the likeliest first.
    fn corrections_for(&mut self, frame: &Announced) -> Vec<Correction> {
        let symbols = self.layout.preamble + frame.data_symbols;
        let samples = &self.samples[frame.lock.start..][..symbols * self.layout.symbol_samples()];
        self.dc.observe(samples);
        let mut corrections = vec![self.tracked()];
        let (mean, variance) = self.dc.mean_of(samples);
        let around_mean = |offset: C32| Correction {
            dc: mean + offset,
            ..self.trusted
        };
        // Until a frame has been good, a DC too weak to stand out in the mean may still be in the way.
        if self.dc.variance > 0.0 || self.trusted == Correction::default() {
            corrections.extend([self.trusted, around_mean(C32::ZERO)]);
            if frame.data_symbols < SHORT_FRAME {
                let radius = variance.sqrt() as f32;
                corrections.extend((0..6u8).map(|turn| {
                    around_mean(C32::from_polar(
                        radius,
                        f32::from(turn) * std::f32::consts::FRAC_PI_3,
                    ))
                }));
            }
        }
        corrections.dedup();
        corrections
    }

    /// Decodes a frame whose samples have all arrived, and sets the cursor for the next one.
    fn decode(&mut self, mut frame: Announced) -> Frame<'_> {
        let mut running_crc = None;
        let mut quality = None;
        for correction in self.corrections_for(&frame) {
            let attempt = self.read_data(&mut frame, correction);
            running_crc = attempt.0;
            if quality.is_none() || running_crc.is_some() {
                quality = Some(attempt.1);
            }
            if running_crc.is_some() {
                break;
            }
        }
        self.quality.add(quality.unwrap_or_default());
        let Announced {
            lock,
            header,
            layout,
            map,
            data_symbols,
            ..
        } = frame;
        self.carrier_offset = lock.offset_cycles_per_sample * layout.body_samples() as f64;
        // A damaged frame may have lost samples, and then the next one starts early.
        let symbols_to_skip = layout.preamble + running_crc.map_or(0, |_| data_symbols - 1);
        self.cursor = lock.start + symbols_to_skip * layout.symbol_samples();
        self.expected = header.next().map(|header| Expected {
            start: lock.start + (layout.preamble + data_symbols) * layout.symbol_samples(),
            offset_cycles_per_sample: lock.offset_cycles_per_sample,
            header,
        });
        self.header = Some(header);
        self.layout = layout;
        Frame {
            header,
            capacity: capacity(&self.layout, &map, header.fec),
            payload: &self.data.bytes[..header.payload_bytes],
            running_crc,
        }
    }
}
