//! EVM against a reference recording.

use std::sync::Arc;

use super::prelude::*;
use crate::iq::Reader;
use crate::iq::output::Output;
use crate::measure::evm::{Delay, REACH, Sums};
use crate::ofdm::layout::Role;
use crate::ofdm::modem::Modem;
use crate::units::db;

/// Samples of each stream in which the delay is sought. It may be up to three quarters of this.
const SEARCH: usize = 1 << 18;

pub const COMPARE: Kind = Kind {
    name: "compare",
    summary: "Measures EVM against a reference, with delay, gain and phase aligned",
    params: &[
        Param::new("path", Domain::Path, "the reference recording"),
        Param::new(
            "format",
            Domain::Text,
            "its format; unset, the extension tells",
        ),
    ],
    ports: &[(Some(Port::Samples), None)],
    add: EvmMeter::add,
};

sink! {
    /// Measures EVM against a reference recording, after aligning delay (to a fraction of a sample), gain and phase.
    ///
    /// # Stream inputs
    /// `input`: samples, early or late by under 196608.
    ///
    /// # Settings
    /// `format`: the reference's, if its extension does not tell.
    ///
    /// # Readings
    /// `evm_percent`, `delay_samples`, `gain_db`, `phase_deg` and `compared_samples`.
    C32 => EvmMeter, COMPARE, Comparing::plan,
    new(reference: impl AsRef<std::path::Path>, settings: &str) super::files::with_path(&COMPARE, reference.as_ref(), settings)?
}

/// The error on data carriers and on pilots, in symbols that start at the reference's first sample.
struct ByCarrier {
    layout: Arc<Layout>,
    modem: Modem,
    symbol: [Vec<C32>; 2],
    carriers: [Vec<C32>; 2],
    data: Sums,
    pilots: Sums,
}

impl ByCarrier {
    fn add(&mut self, index: u64, pair: [C32; 2]) {
        let len = self.layout.symbol_samples();
        if index % len as u64 != self.symbol[0].len() as u64 {
            return;
        }
        self.symbol
            .iter_mut()
            .zip(pair)
            .for_each(|(symbol, x)| symbol.push(x));
        if self.symbol[0].len() == len {
            for (symbol, carriers) in self.symbol.iter_mut().zip(&mut self.carriers) {
                self.modem
                    .demodulate(&symbol[len - self.modem.body()..], carriers);
                symbol.clear();
            }
            let [reference, signal] = &self.carriers;
            let empty = if self.layout.reserve_empty {
                1e-3 * crate::dsp::envelope::energy(reference) as f32 / reference.len() as f32
            } else {
                -1.0
            };
            for (role, (&x, &y)) in self.layout.roles.iter().zip(reference.iter().zip(signal)) {
                match role {
                    Role::Data if x.norm_sqr() > empty => self.data.add(x, y),
                    Role::Pilot => self.pilots.add(x, y),
                    _ => {}
                }
            }
        }
    }
}

struct Comparing {
    reader: Reader,
    chunk: Vec<C32>,
    /// What is left of each stream, and the number of its first sample.
    reference: (u64, Vec<C32>),
    signal: (u64, Vec<C32>),
    delay: Option<Delay>,
    sums: Sums,
    by_carrier: Option<ByCarrier>,
    /// Samples of the input, and of the reference, that were not compared.
    unmatched: [u64; 2],
}

impl Comparing {
    fn plan(settings: &Settings, context: &mut Context) -> Result<Self> {
        let by_carrier = context.layout.clone().map(|layout| ByCarrier {
            modem: Modem::new(&layout),
            symbol: Default::default(),
            carriers: [(); 2].map(|()| vec![C32::ZERO; layout.fft]),
            layout,
            data: Sums::default(),
            pilots: Sums::default(),
        });
        let reader = Reader::open(settings.required("path")?.as_ref(), settings.get("format"))?;
        if let Some((ours, theirs)) = context
            .info
            .rate_hz
            .zip(reader.info.rate_hz)
            .filter(|rates| (rates.0 / rates.1 - 1.0).abs() > 1e-6)
        {
            return Err(failed!(
                "the reference's rate is {theirs} Hz, and the input's {ours} Hz; resample one first"
            ));
        }
        Ok(Self {
            reader,
            chunk: Vec::new(),
            reference: (0, Vec::new()),
            signal: (0, Vec::new()),
            delay: None,
            sums: Sums::default(),
            by_carrier,
            unmatched: [0; 2],
        })
    }

    fn read_up_to(&mut self, len: usize) -> Result<()> {
        while self.reference.1.len() < len {
            self.reader.read(&mut self.chunk)?;
            if self.chunk.is_empty() {
                break;
            }
            self.reference.1.extend_from_slice(&self.chunk);
        }
        Ok(())
    }

    fn compare(&mut self) -> Result<()> {
        self.read_up_to(2 * SEARCH)?;
        let (reference, signal) = (&mut self.reference, &mut self.signal);
        if self.delay.is_none() {
            self.delay = Delay::find(
                &reference.1[..reference.1.len().min(SEARCH)],
                &signal.1[..signal.1.len().min(SEARCH)],
            );
        }
        let (mut used, mut passed) = (SEARCH / 2, SEARCH / 2);
        if let Some(delay) = &self.delay {
            let lead = reference.0 as i64 - signal.0 as i64;
            let margin = if delay.fraction == 0.0 {
                0
            } else {
                REACH as i64
            };
            used = (signal.1.len() as i64 - margin - lead - delay.whole)
                .clamp(0, reference.1.len() as i64) as usize;
            passed = signal.1.len().saturating_sub(2 * REACH);
            for (n, &x) in reference.1[..used].iter().enumerate() {
                if let Some(y) = delay.undo(&signal.1, n as i64 + lead) {
                    self.sums.add(x, y);
                    self.by_carrier
                        .iter_mut()
                        .for_each(|by_carrier| by_carrier.add(reference.0 + n as u64, [x, y]));
                }
            }
        }
        for (stream, count) in [(reference, used), (signal, passed)] {
            stream.0 += stream.1.drain(..count.min(stream.1.len())).len() as u64;
        }
        Ok(())
    }
}

impl End for Comparing {
    fn readings(&self) -> Value {
        let Some(delay) = &self.delay else {
            return json!({});
        };
        let mut readings = json!({
            "evm_percent": 100.0 * self.sums.evm(),
            "delay_samples": delay.whole as f64 + delay.fraction,
            "gain_db": db(self.sums.gain().norm_sqr()),
            "phase_deg": self.sums.gain().arg().to_degrees(),
            "compared_samples": self.sums.count,
        });
        if let Some(ByCarrier { data, pilots, .. }) = &self.by_carrier {
            let gain = (data.cross + pilots.cross) / (data.reference + pilots.reference);
            for (key, sums) in [("evm_data_percent", data), ("evm_pilot_percent", pilots)]
                .into_iter()
                .filter(|role| role.1.count > 0)
            {
                readings[key] = json!(100.0 * sums.evm_at(gain));
            }
        }
        let unmatched = self
            .unmatched
            .iter()
            .zip(["input", "reference"])
            .filter(|side| *side.0 > self.sums.count / 10);
        let unmatched = unmatched.map(|(count, side)| {
            format!("{count} samples of the {side} have no match, and count for nothing in the EVM")
        });
        with_warnings(
            readings,
            self.reader.warnings.iter().cloned().chain(unmatched),
        )
    }
}

impl Drain<C32> for Comparing {
    fn write(&mut self, mut samples: &[C32]) -> Result<()> {
        while !samples.is_empty() {
            let (part, rest) = samples.split_at(samples.len().min(SEARCH - self.signal.1.len()));
            self.signal.1.extend_from_slice(part);
            samples = rest;
            if self.signal.1.len() == SEARCH {
                self.compare()?;
            }
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<Vec<Output>> {
        self.compare()?;
        let [input, read] =
            [&self.signal, &self.reference].map(|stream| stream.0 + stream.1.len() as u64);
        self.unmatched = [input, self.reader.info.samples.unwrap_or(read)]
            .map(|all| all.saturating_sub(self.sums.count));
        match self.delay {
            Some(_) => Ok(Vec::new()),
            None => Err(failed!(
                "the input is not like the reference at any delay; are they the same signal, at the same rate and frequency?"
            )),
        }
    }
}
