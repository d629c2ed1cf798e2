//! Carriers to samples and back.

use std::sync::Arc;

use super::prelude::*;
use crate::measure::doubts::UNDERSAMPLED_SHARE;
use crate::metadata::Info;
use crate::ofdm::modem::{self, Modem};
use crate::settings::Choice;
use crate::stage::SymbolBuffer;

/// What to do if the stream ends inside a symbol.
#[derive(Clone, Copy, PartialEq)]
pub enum OnCut {
    Fail,
    Warn,
}

impl Choice for OnCut {
    const NAMES: &[&str] = &["fail", "warn"];
    const VALUES: &[Self] = &[Self::Fail, Self::Warn];
}

pub const CUT: Key<OnCut> = key::choice("cut", "what to do if the stream ends inside a symbol");

pub const MODULATOR: Signature = Signature {
    name: "modulator",
    summary: "Turns carriers into samples",
    params: &[],
    ports: &[(Some(Port::Carriers), Some(Port::Samples))],
    role: Role::Plain,
};
pub const DEMODULATOR: Signature = Signature {
    name: "demodulator",
    summary: "Turns aligned symbols into carriers",
    params: &[CUT.param],
    ports: &[(Some(Port::Samples), Some(Port::Carriers))],
    role: Role::Plain,
};

block! {
    /// The OFDM modulator: inverse FFT, oversampling, cyclic prefix and window, as the layout says.
    ///
    /// # Stream inputs
    /// `input`: carriers. A tag moves to the first sample of its symbol.
    ///
    /// # Stream outputs
    /// `output`: [`Layout::symbol_samples`] a symbol, at a mean power of one before reduction. With a window,
    /// the last symbol's fade follows.
    Modulator: C32 => C32, signature: MODULATOR, plan: plan_modulator;

    /// Makes the block.
    pub fn new(layout: &Layout) -> Result<Self> {
        Self::build(
            MODULATOR.defaults(),
            StreamFacts::with_layout(layout, Port::Carriers),
        )
    }
}

fn plan_modulator(
    _: &Settings,
    stream: &mut StreamFacts,
    _: &RunOptions,
) -> Result<modem::Modulator> {
    let layout = stream.layout()?;
    stream.port = Port::Samples;
    stream.symbol_samples = Some(layout.symbol_samples());
    let span = layout.span();
    let reach = i64::max(-layout.number(span.start), layout.number(span.end - 1));
    let body_samples = layout.body_samples() as f64;
    stream.occupancy = Some(((2 * reach + 1) as f64 / body_samples).min(1.0));
    stream.undersampled = span.len() as f64 > UNDERSAMPLED_SHARE * body_samples;
    if stream.origin.is_none() {
        stream.nominal_power = Some(1.0);
        stream.info = Info {
            processing: std::mem::take(&mut stream.info.processing),
            ..Info::default()
        };
    }
    Ok(modem::Modulator::new(&layout))
}

impl Control for modem::Modulator {
    fn effect(&self) -> Effect {
        Effect::Modulates
    }
}

block! {
    /// Undoes [`Modulator`], for symbols that start at the first sample.
    ///
    /// # Stream inputs
    /// `input`: samples. Ending inside a symbol is an error. A tag moves to the first carrier of its symbol.
    ///
    /// # Stream outputs
    /// `output`: carriers.
    Demodulator: C32 => C32, signature: DEMODULATOR, plan: plan_demodulator;

    /// Makes the block.
    pub fn new(layout: &Layout) -> Result<Self> {
        Self::build(
            DEMODULATOR.defaults(),
            StreamFacts::with_layout(layout, Port::Samples),
        )
    }
}

struct Demodulating {
    layout: Arc<Layout>,
    modem: Modem,
    buffer: SymbolBuffer<C32>,
    on_cut: OnCut,
    notices: Vec<Notice>,
}

fn plan_demodulator(
    settings: &Settings,
    stream: &mut StreamFacts,
    _: &RunOptions,
) -> Result<Demodulating> {
    let layout = stream.layout()?;
    stream.port = Port::Carriers;
    Ok(Demodulating {
        modem: Modem::new(&layout),
        buffer: SymbolBuffer::new(layout.symbol_samples()),
        layout,
        on_cut: settings.get(&CUT),
        notices: Vec::new(),
    })
}

impl Control for Demodulating {
    fn readings(&self) -> Readings {
        Readings::Notices {
            notices: self.notices.clone(),
        }
    }
}

impl Stage for Demodulating {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        let layout = &self.layout;
        self.buffer.feed(input, |symbols| {
            for symbol in symbols.chunks_exact(layout.symbol_samples()) {
                let start = out.len();
                out.resize(start + layout.fft, C32::ZERO);
                self.modem
                    .demodulate(&symbol[layout.cp * layout.oversample..], &mut out[start..]);
            }
            Ok(())
        })
    }

    fn flush(&mut self, _: &mut Vec<C32>) -> Result<()> {
        // A windowed stream ends with its last symbol's fade.
        if self.buffer.partial().len() == self.layout.window * self.layout.oversample {
            return Ok(());
        }
        match self.buffer.check_complete("samples") {
            Err(error) if self.on_cut == OnCut::Warn => {
                self.notices = vec![notice!("cut-symbol", "{error}")];
                Ok(())
            }
            checked => checked,
        }
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.flush(output)?;
        self.buffer.take_partial();
        Ok(())
    }

    fn latency(&self) -> usize {
        self.layout.symbol_samples() - 1
    }

    fn preferred_multiple(&self) -> usize {
        self.layout.symbol_samples()
    }

    fn output_index(&self, index: u64) -> u64 {
        index / self.layout.symbol_samples() as u64 * self.layout.fft as u64
    }
}
