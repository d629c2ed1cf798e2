//! Aligns a stream with its reference, and sums the error between them in constant memory.

use std::sync::Arc;

use serde::Serialize;

use super::evm::{Delay, REACH, Sums};
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::error::{Result, failed};
use crate::ofdm::Layout;
use crate::ofdm::layout::Role;
use crate::ofdm::modem::Modem;
use crate::units::db;

/// Samples of each stream in which the delay is sought. It may be up to three quarters of this.
const SEARCH: usize = 1 << 18;

/// The error of a signal against its reference.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct EvmReadings {
    /// RMS error over RMS reference, once the differences below have been taken out.
    pub evm_percent: f64,
    /// How late the signal is.
    pub delay_samples: f64,
    /// How much stronger it is.
    pub gain_db: f64,
    /// How far its phase is turned.
    pub phase_deg: f64,
    /// The samples that both have.
    pub compared_samples: u64,
    /// The EVM on data carriers alone, where a layout is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub evm_data_percent: Option<f64>,
    /// The EVM on pilots alone, where a layout has some.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub evm_pilot_percent: Option<f64>,
}

/// Replaces a chunk with the reference's next samples, and leaves it empty at the end.
pub type NextChunk<'a> = &'a mut dyn FnMut(&mut Vec<C32>) -> Result<()>;

/// The error on data carriers and on pilots, in symbols that start at the reference's first sample.
struct ByCarrier {
    layout: Arc<Layout>,
    modem: Modem,
    /// The symbol being gathered, and its carriers: of the reference, and of the signal.
    symbol: [Vec<C32>; 2],
    carriers: [Vec<C32>; 2],
    data: Sums,
    pilots: Sums,
}

impl ByCarrier {
    fn new(layout: Arc<Layout>) -> Self {
        Self {
            modem: Modem::new(&layout),
            symbol: Default::default(),
            carriers: [(); 2].map(|()| vec![C32::ZERO; layout.fft]),
            layout,
            data: Sums::default(),
            pilots: Sums::default(),
        }
    }

    /// Takes the reference's sample `index`, and the signal's value for it.
    fn add(&mut self, index: u64, pair: [C32; 2]) {
        let len = self.layout.symbol_samples();
        // A symbol whose start was missed is skipped.
        if index % len as u64 != self.symbol[0].len() as u64 {
            return;
        }
        for (symbol, x) in self.symbol.iter_mut().zip(pair) {
            symbol.push(x);
        }
        if self.symbol[0].len() == len {
            self.compare_symbol();
        }
    }

    fn compare_symbol(&mut self) {
        for (symbol, carriers) in self.symbol.iter_mut().zip(&mut self.carriers) {
            self.modem.demodulate(
                &symbol[symbol.len() - self.modem.body_samples()..],
                carriers,
            );
            symbol.clear();
        }
        let [reference, signal] = &self.carriers;
        let empty_power = 1e-3 * energy(reference) as f32 / reference.len() as f32;
        for (role, (&x, &y)) in self.layout.roles.iter().zip(reference.iter().zip(signal)) {
            let is_tone = self.layout.reserve_empty && x.norm_sqr() <= empty_power;
            match role {
                Role::Data if !is_tone => self.data.add(x, y),
                Role::Pilot => self.pilots.add(x, y),
                _ => {}
            }
        }
    }

    /// The EVM on data and on pilots, at their common gain.
    fn evm_percent(&self) -> [Option<f64>; 2] {
        let gain =
            (self.data.cross + self.pilots.cross) / (self.data.reference + self.pilots.reference);
        [self.data, self.pilots].map(|sums| (sums.count > 0).then(|| 100.0 * sums.evm_at(gain)))
    }
}

/// The part of a stream that is held.
#[derive(Default)]
struct Window {
    /// The number of its first sample.
    start: u64,
    samples: Vec<C32>,
}

impl Window {
    fn end(&self) -> u64 {
        self.start + self.samples.len() as u64
    }

    fn head(&self, len: usize) -> &[C32] {
        &self.samples[..len.min(self.samples.len())]
    }

    fn advance(&mut self, count: usize) {
        let count = count.min(self.samples.len());
        self.samples.drain(..count);
        self.start += count as u64;
    }
}

pub struct Comparison {
    reference: Window,
    reference_len: Option<u64>,
    signal: Window,
    chunk: Vec<C32>,
    delay: Option<Delay>,
    sums: Sums,
    by_carrier: Option<ByCarrier>,
    finished: bool,
}

impl Comparison {
    pub fn new(layout: Option<Arc<Layout>>, reference_len: Option<u64>) -> Self {
        Self {
            reference: Window::default(),
            reference_len,
            signal: Window::default(),
            chunk: Vec::new(),
            delay: None,
            sums: Sums::default(),
            by_carrier: layout.map(ByCarrier::new),
            finished: false,
        }
    }

    pub fn push(&mut self, mut samples: &[C32], reference: NextChunk) -> Result<()> {
        while !samples.is_empty() {
            let room = SEARCH - self.signal.samples.len();
            let (part, rest) = samples.split_at(samples.len().min(room));
            self.signal.samples.extend_from_slice(part);
            samples = rest;
            if self.signal.samples.len() == SEARCH {
                self.compare(reference)?;
            }
        }
        Ok(())
    }

    pub fn finish(&mut self, reference: NextChunk) -> Result<()> {
        self.compare(reference)?;
        self.finished = true;
        if self.delay.is_none() {
            return Err(failed!(
                "the input is not like the reference at any delay; are they the same signal, at the same rate and frequency?"
            ));
        }
        Ok(())
    }

    fn read_reference(&mut self, next_chunk: NextChunk) -> Result<()> {
        while self.reference.samples.len() < 2 * SEARCH {
            next_chunk(&mut self.chunk)?;
            if self.chunk.is_empty() {
                break;
            }
            self.reference.samples.extend_from_slice(&self.chunk);
        }
        Ok(())
    }

    /// Sums the error of all that both windows hold, and moves them on.
    fn compare(&mut self, next_chunk: NextChunk) -> Result<()> {
        self.read_reference(next_chunk)?;
        let Self {
            reference, signal, ..
        } = self;
        if self.delay.is_none() {
            self.delay = Delay::find(reference.head(SEARCH), signal.head(SEARCH));
        }
        let Some(delay) = &self.delay else {
            // The signal may start later.
            reference.advance(SEARCH / 2);
            signal.advance(SEARCH / 2);
            return Ok(());
        };
        let lead = reference.start as i64 - signal.start as i64;
        let filter_reach = if delay.fraction == 0.0 {
            0
        } else {
            REACH as i64
        };
        let covered = signal.samples.len() as i64 - filter_reach - lead - delay.whole;
        let covered = reference.head(covered.max(0) as usize);
        for (n, &x) in covered.iter().enumerate() {
            let Some(y) = delay.undo(&signal.samples, n as i64 + lead) else {
                continue;
            };
            self.sums.add(x, y);
            if let Some(by_carrier) = &mut self.by_carrier {
                by_carrier.add(reference.start + n as u64, [x, y]);
            }
        }
        reference.advance(covered.len());
        signal.advance(signal.samples.len().saturating_sub(2 * REACH));
        Ok(())
    }

    /// `None` until the delay has been found.
    pub fn readings(&self) -> Option<EvmReadings> {
        let delay = self.delay.as_ref()?;
        let [evm_data_percent, evm_pilot_percent] = self
            .by_carrier
            .as_ref()
            .map_or([None; 2], ByCarrier::evm_percent);
        Some(EvmReadings {
            evm_percent: 100.0 * self.sums.evm(),
            delay_samples: delay.whole as f64 + delay.fraction,
            gain_db: db(self.sums.gain().norm_sqr()),
            phase_deg: self.sums.gain().arg().to_degrees(),
            compared_samples: self.sums.count,
            evm_data_percent,
            evm_pilot_percent,
        })
    }

    /// Tells of each stream of which much was left out.
    pub fn warnings(&self) -> Vec<String> {
        let lengths = [
            ("input", self.signal.end()),
            (
                "reference",
                self.reference_len.unwrap_or(self.reference.end()),
            ),
        ];
        let warning = |(side, len): (&str, u64)| {
            let count = len.saturating_sub(self.sums.count);
            (self.finished && count > self.sums.count / 10).then(|| {
                format!(
                    "{count} samples of the {side} have no match, and count for nothing in the EVM"
                )
            })
        };
        lengths.into_iter().filter_map(warning).collect()
    }
}
