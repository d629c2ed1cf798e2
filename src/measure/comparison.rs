//! Aligns a stream with its reference, and sums the error between them in constant memory.

use std::f64::consts::TAU;
use std::sync::Arc;

use serde::Serialize;

use super::acquisition::{acquire, rough_delay};
use super::delay::{Delay, REACH};
use super::drift::{Aligner, Drift};
use super::evm::{EvmTracker, Sums};
use crate::dsp::envelope::energy;
use crate::dsp::{C32, C64};
use crate::error::{Result, failed};
use crate::notice::{Notice, notice};
use crate::ofdm::Layout;
use crate::ofdm::layout::Role;
use crate::ofdm::modem::Modem;
use crate::units::db;

/// Samples of each stream in which the delay is sought. It may be up to three quarters of this.
const SEARCH: usize = 1 << 18;
/// Over this EVM, a plain delay may not be the whole story. Over the second, the signals are not alike.
const DOUBTFUL_EVM: f64 = 0.2;
const UNLIKE_EVM: f64 = 2.0;

/// The error of a signal against its reference.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct EvmReadings {
    /// RMS error over RMS reference, once the differences below have been taken out.
    pub evm_percent: f64,
    /// The same in the worst stretch of 4096 samples, at that stretch's own gain and phase.
    pub evm_worst_percent: f64,
    /// How late the signal is, where the comparison starts.
    pub delay_samples: f64,
    /// How much stronger it is.
    pub gain_db: f64,
    /// How far its phase is turned.
    pub phase_deg: f64,
    /// How far its spectrum lies above the reference's, in cycles a sample. It is zero if none could be found.
    pub frequency_offset: f64,
    /// The same in Hz, where the rate is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frequency_offset_hz: Option<f64>,
    /// How much faster the clock that sampled it runs, in parts per million. It is zero if none could be found.
    pub clock_offset_ppm: f64,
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

#[derive(Default)]
pub struct Comparison {
    aligner: Aligner,
    reference_len: Option<u64>,
    rate_hz: Option<f64>,
    chunk: Vec<C32>,
    /// `None` until the reference has been found in the signal.
    drift: Option<Drift>,
    /// The delay and the phase that were taken out of the first sample compared.
    first: Option<(f64, f64)>,
    /// How far the delay and the phase have moved over the samples compared.
    delay_change: f64,
    phase_change: f64,
    evm: EvmTracker,
    by_carrier: Option<ByCarrier>,
    finished: bool,
}

impl Comparison {
    pub fn new(
        layout: Option<Arc<Layout>>,
        reference_len: Option<u64>,
        rate_hz: Option<f64>,
    ) -> Self {
        Self {
            reference_len,
            rate_hz,
            by_carrier: layout.map(ByCarrier::new),
            ..Self::default()
        }
    }

    pub fn push(&mut self, mut samples: &[C32], reference: NextChunk) -> Result<()> {
        while !samples.is_empty() {
            let room = SEARCH - self.aligner.signal.samples.len();
            let (part, rest) = samples.split_at(samples.len().min(room));
            self.aligner.signal.samples.extend_from_slice(part);
            samples = rest;
            if self.aligner.signal.samples.len() == SEARCH {
                self.compare(reference)?;
            }
        }
        Ok(())
    }

    pub fn finish(&mut self, reference: NextChunk) -> Result<()> {
        self.compare(reference)?;
        self.finished = true;
        if self.drift.is_none() {
            return Err(failed!(
                "the input is not like the reference at any delay; are they the same signal, at the same rate?"
            ));
        }
        Ok(())
    }

    fn read_reference(&mut self, next_chunk: NextChunk) -> Result<()> {
        while self.aligner.reference.samples.len() < 2 * SEARCH {
            next_chunk(&mut self.chunk)?;
            if self.chunk.is_empty() {
                break;
            }
            self.aligner
                .reference
                .samples
                .extend_from_slice(&self.chunk);
        }
        Ok(())
    }

    /// Seeks the reference in the signal: by a plain delay, and if that is in doubt, with offsets.
    fn find(&mut self) -> Option<Drift> {
        let aligner = &mut self.aligner;
        let lead = (aligner.signal.start - aligner.reference.start) as f64;
        let plain = Delay::find(aligner.reference.head(SEARCH), aligner.signal.head(SEARCH));
        let plain = plain.map(|delay| Drift {
            delay: lead + delay.whole as f64 + delay.fraction,
            ..Drift::default()
        });
        let most = aligner
            .reference
            .head(SEARCH)
            .len()
            .min(aligner.signal.samples.len()) as f64;
        // The EVM of a drift, and the share of the samples that it compares.
        let judge = |aligner: &mut Aligner, drift: &Drift| {
            let shared = aligner.shared(drift);
            (
                aligner.evm(drift, shared.clone(), None),
                (shared.end - shared.start) as f64 / most,
            )
        };
        let mut best = plain;
        let (mut best_evm, mut best_share) =
            plain.map_or((UNLIKE_EVM, 1.0), |drift| judge(aligner, &drift));
        if best_evm < DOUBTFUL_EVM && best_share > 0.9 {
            return best;
        }
        // A signal that repeats is alike at many delays, so none at all is tried too.
        for rough in rough_delay(aligner, SEARCH).into_iter().chain([0]) {
            let Some(drift) = acquire(aligner, rough) else {
                continue;
            };
            let (evm, share) = judge(aligner, &drift);
            let is_better =
                evm < 0.9 * best_evm || evm < 1.05 * best_evm && share > best_share + 0.01;
            if is_better && share >= 0.25 {
                (best, best_evm, best_share) = (Some(drift), evm, share);
            }
        }
        best
    }

    /// Fits the drift to the windows. A steady one stays, unless an offset explains more than chance would.
    fn follow(&mut self, drift: Drift) -> Drift {
        let places = self.aligner.shared(&drift);
        let total = self.evm.total();
        let gain = (total.reference > 0.0).then(|| total.gain());
        let evm = self.aligner.evm(&drift, places.clone(), gain);
        let by_chance = 0.005 + 40.0 / (places.end - places.start) as f64;
        let (fitted, fitted_evm) = self.aligner.fit(drift, places, gain);
        let is_real = evm > 1e-5 && fitted_evm < (1.0 - by_chance) * evm;
        if is_real || !drift.is_steady() {
            fitted
        } else {
            drift
        }
    }

    /// Sums the error of all that both windows hold, and moves them on.
    fn compare(&mut self, next_chunk: NextChunk) -> Result<()> {
        self.read_reference(next_chunk)?;
        let Some(drift) = self.drift.or_else(|| self.find()) else {
            // The signal may start later.
            self.aligner.reference.advance(SEARCH / 2);
            self.aligner.signal.advance(SEARCH / 2);
            return Ok(());
        };
        let drift = self.follow(drift);
        self.drift = Some(drift);
        let places = self.aligner.shared(&drift);
        let mut done = places.start.min(places.end);
        for place in places {
            let Some((x, y)) = self.aligner.pair(&drift, place) else {
                continue;
            };
            self.first
                .get_or_insert((drift.delay_at(place), drift.phase_at(place)));
            self.delay_change += drift.delay_slope;
            self.phase_change += drift.phase_slope;
            self.evm.add(Sums::of(&[x], &[y]));
            if let Some(by_carrier) = &mut self.by_carrier {
                by_carrier.add(place as u64, [x, y]);
            }
            done = place + 1;
        }
        let Aligner {
            reference, signal, ..
        } = &mut self.aligner;
        reference.advance((done - reference.start).max(0) as usize);
        signal.advance(signal.samples.len().saturating_sub(4 * REACH));
        Ok(())
    }

    /// `None` until the delay has been found.
    pub fn readings(&self) -> Option<EvmReadings> {
        let (delay_samples, phase) = self.first?;
        let [evm_data_percent, evm_pilot_percent] = self
            .by_carrier
            .as_ref()
            .map_or([None; 2], ByCarrier::evm_percent);
        let sums = self.evm.total();
        // The signal's samples, which differ in number from the reference's by the change in delay.
        let signal_samples = sums.count as f64 + self.delay_change;
        let frequency_offset = self.phase_change / TAU / signal_samples;
        Some(EvmReadings {
            evm_percent: 100.0 * sums.evm(),
            evm_worst_percent: 100.0 * self.evm.worst(),
            delay_samples,
            gain_db: db(sums.gain().norm_sqr()),
            phase_deg: (sums.gain() * C64::cis(phase)).arg().to_degrees(),
            frequency_offset,
            frequency_offset_hz: self.rate_hz.map(|rate| rate * frequency_offset),
            clock_offset_ppm: 1e6 * self.delay_change / sums.count as f64,
            compared_samples: sums.count,
            evm_data_percent,
            evm_pilot_percent,
        })
    }

    /// Tells of each stream of which much was left out.
    pub fn notices(&self) -> Vec<Notice> {
        let lengths = [
            ("input", self.aligner.signal.end() as u64),
            (
                "reference",
                self.reference_len
                    .unwrap_or(self.aligner.reference.end() as u64),
            ),
        ];
        let warning = |(side, len): (&str, u64)| {
            let compared = self.evm.total().count;
            let count = len.saturating_sub(compared);
            (self.finished && count > compared / 10).then(|| {
                notice!(
                    "unmatched-samples",
                    "{count} samples of the {side} have no match, and count for nothing in the EVM"
                )
                .figure("samples", count as f64)
            })
        };
        lengths.into_iter().filter_map(warning).collect()
    }
}
