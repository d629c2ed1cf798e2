//! Carriers to samples and back.

use std::sync::Arc;

use super::payload::whole_symbols;
use super::prelude::*;
use crate::iq::Info;
use crate::measure::CROWDED;
use crate::ofdm::modem::{self, Modem};

pub const MODULATOR: Kind = Kind {
    name: "modulator",
    summary: "Turns carriers into samples",
    params: &[],
    ports: &[(Some(Port::Carriers), Some(Port::Samples))],
    add: Modulator::add,
};
pub const DEMODULATOR: Kind = Kind {
    name: "demodulator",
    summary: "Turns aligned symbols into carriers",
    params: &[Param::new(
        "cut",
        Domain::Choice(&["fail", "warn"]),
        "what to do if the stream ends inside a symbol",
    )
    .default("fail")],
    ports: &[(Some(Port::Samples), Some(Port::Carriers))],
    add: Demodulator::add,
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
    Modulator: C32 => C32, MODULATOR, Modulating::plan, new(layout: &Layout) (Settings::new(&[]), Context::with_layout(layout, Port::Carriers))
}

struct Modulating(Arc<Layout>, modem::Modulator);

impl Modulating {
    fn plan(_: &Settings, context: &mut Context) -> Result<Self> {
        let layout = context.layout()?;
        (context.port, context.symbol_samples) = (Port::Samples, Some(layout.symbol_samples()));
        let used = layout.used();
        context.crowded = (used[used.len() - 1] + 1 - used[0]) as f64
            > CROWDED * (layout.fft * layout.oversample) as f64;
        if context.recording.is_none() {
            context.nominal_power = Some(1.0);
            context.info = Info {
                processing: std::mem::take(&mut context.info.processing),
                ..Info::default()
            };
        }
        Ok(Self(layout.clone(), modem::Modulator::new(&layout)))
    }
}

impl Control for Modulating {}

impl Stage<C32, C32> for Modulating {
    fn frame(&self) -> usize {
        self.0.fft
    }

    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.1.process(input, out);
        Ok(())
    }

    fn finish(&mut self, rest: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.1.flush(out);
        whole_symbols(rest.len(), self.0.fft, "carriers")
    }

    fn place(&self, index: u64) -> u64 {
        index / self.0.fft as u64 * self.0.symbol_samples() as u64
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
    Demodulator: C32 => C32, DEMODULATOR, Demodulating::plan, new(layout: &Layout) (Settings::new(DEMODULATOR.params), Context::with_layout(layout, Port::Samples))
}

struct Demodulating {
    layout: Arc<Layout>,
    modem: Modem,
    tolerant: bool,
    warning: Option<String>,
}

impl Demodulating {
    fn plan(settings: &Settings, context: &mut Context) -> Result<Self> {
        let layout = context.layout()?;
        context.port = Port::Carriers;
        Ok(Self {
            modem: Modem::new(&layout),
            layout,
            tolerant: settings.is("cut", "warn"),
            warning: None,
        })
    }
}

impl Control for Demodulating {
    fn readings(&self) -> Value {
        with_warnings(json!({}), self.warning.clone())
    }
}

impl Stage<C32, C32> for Demodulating {
    fn frame(&self) -> usize {
        self.layout.symbol_samples()
    }

    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        for symbol in input.chunks_exact(self.frame()) {
            let start = out.len();
            out.resize(start + self.layout.fft, C32::ZERO);
            self.modem.demodulate(
                &symbol[self.layout.cp * self.layout.oversample..],
                &mut out[start..],
            );
        }
        Ok(())
    }

    fn finish(&mut self, rest: &[C32], _: &mut Vec<C32>) -> Result<()> {
        let fade = self.layout.window * self.layout.oversample;
        let whole = whole_symbols(
            if rest.len() == fade { 0 } else { rest.len() },
            self.frame(),
            "samples",
        );
        self.warning = whole.as_ref().err().map(ToString::to_string);
        if self.tolerant { Ok(()) } else { whole }
    }

    fn place(&self, index: u64) -> u64 {
        index / self.frame() as u64 * self.layout.fft as u64
    }
}
