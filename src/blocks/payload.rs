//! Bytes to carriers and back.

use super::kind::method_of;
use super::prelude::*;
use crate::ofdm::mapper::{self, SymbolMap};
use crate::ofdm::scrambler;
use crate::reduce::Method;

const BYTES: &[(Option<Port>, Option<Port>)] = &[(Some(Port::Bytes), Some(Port::Bytes))];

pub const SCRAMBLER: Kind = Kind {
    name: "scrambler",
    summary: "Scrambles a payload and marks its end",
    params: &[],
    ports: BYTES,
    add: Scrambler::add,
};
pub const DESCRAMBLER: Kind = Kind {
    name: "descrambler",
    summary: "Recovers a payload and checks it",
    params: &[],
    ports: BYTES,
    add: Descrambler::add,
};
pub const MAPPER: Kind = Kind {
    name: "mapper",
    summary: "Maps bytes to carriers, leaving the room that the methods after it need",
    params: &[],
    ports: &[(Some(Port::Bytes), Some(Port::Carriers))],
    add: Mapper::add,
};
pub const DEMAPPER: Kind = Kind {
    name: "demapper",
    summary: "Folds and slices carriers to bytes",
    params: &[Param::new(
        "method",
        Domain::Method,
        "the transmitter's constellation method",
    )
    .default("none")],
    ports: &[(Some(Port::Carriers), Some(Port::Bytes))],
    add: Demapper::add,
};

block! {
    /// Makes any payload look random, so that a file of zeros is no tall pulse, and appends its length and CRC.
    ///
    /// # Stream inputs
    /// `input`: the payload.
    ///
    /// # Stream outputs
    /// `output`: twelve bytes more.
    Scrambler: u8 => u8, SCRAMBLER, |_, _| Result::Ok(scrambler::Scrambler::default()), new() (Settings::new(&[]), Context { port: Port::Bytes, ..Context::default() })
}

impl Control for scrambler::Scrambler {}

impl Stage<u8, u8> for scrambler::Scrambler {
    fn process(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.process(input, out);
        Ok(())
    }

    fn finish(&mut self, _: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.flush(out);
        Ok(())
    }

    fn seals(&self) -> bool {
        true
    }
}

block! {
    /// Undoes [`Scrambler`], drops the padding after the payload, and fails if the CRC does.
    ///
    /// # Stream inputs
    /// `input`: bytes from a [`Demapper`].
    ///
    /// # Stream outputs
    /// `output`: the payload. Up to 64 KiB are held back until the end.
    Descrambler: u8 => u8, DESCRAMBLER, |_, _| Result::Ok(scrambler::Descrambler::default()), new() (Settings::new(&[]), Context { port: Port::Bytes, ..Context::default() })
}

impl Control for scrambler::Descrambler {}

impl Stage<u8, u8> for scrambler::Descrambler {
    fn process(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.process(input, out);
        Ok(())
    }

    fn finish(&mut self, _: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.flush(out)
    }
}

/// The context of a block that must know what `method` asks of the mapping.
pub fn coded(layout: &Layout, method: &Method, port: Port) -> Result<Context> {
    Ok(Context {
        coding: method.coding(layout)?,
        ..Context::with_layout(layout, port)
    })
}

block! {
    /// Maps bytes to the data carriers of OFDM symbols, and sets the pilots.
    ///
    /// `method` is the constellation method that follows, or `none`: some leave bits or carriers free.
    ///
    /// # Stream inputs
    /// `input`: bytes, top bit first. The last symbol is padded. A tag moves to the start of its symbol.
    ///
    /// # Stream outputs
    /// `output`: [`Layout::fft_size`] carriers a symbol, from the lowest frequency up.
    Mapper: u8 => C32, MAPPER, plan_mapper, new(layout: &Layout, method: &Method) (Settings::new(&[]), coded(layout, method, Port::Bytes)?)
}

fn plan_mapper(_: &Settings, context: &mut Context) -> Result<mapper::Mapper> {
    context.port = Port::Carriers;
    Ok(mapper::Mapper::new(SymbolMap::new(
        &*context.layout()?,
        context.coding,
    )))
}

impl Control for mapper::Mapper {}

impl Stage<u8, C32> for mapper::Mapper {
    fn process(&mut self, input: &[u8], out: &mut Vec<C32>) -> Result<()> {
        self.process(input, out);
        Ok(())
    }

    fn finish(&mut self, _: &[u8], out: &mut Vec<C32>) -> Result<()> {
        self.flush(out);
        Ok(())
    }

    fn place(&self, index: u64) -> u64 {
        index * 8 / self.map.bits() as u64 * self.map.fft as u64
    }
}

block! {
    /// Slices carriers to bytes, first undoing what the transmitter's `method` did: it folds extended points,
    /// reads labels and ignores free signs.
    ///
    /// # Stream inputs
    /// `input`: carriers, at the [`Mapper`]'s scale. A tag moves to the first byte of its symbol.
    ///
    /// # Stream outputs
    /// `output`: bytes, padding included.
    Demapper: C32 => u8, DEMAPPER, plan_demapper,
    new(layout: &Layout, method: &Method) (DEMAPPER.settings(&[("method", &method.to_string())], "")?, Context::with_layout(layout, Port::Carriers))
}

fn plan_demapper(settings: &Settings, context: &mut Context) -> Result<mapper::Demapper> {
    let layout = context.layout()?;
    context.port = Port::Bytes;
    Ok(mapper::Demapper::new(SymbolMap::new(
        &layout,
        Method::coding_of_chain(method_of(settings)?.as_slice(), &layout)?,
    )))
}

/// The error for a stream that stops `rest` items into a symbol of `whole`.
pub fn whole_symbols(rest: usize, whole: usize, unit: &str) -> Result<()> {
    if rest == 0 {
        Ok(())
    } else {
        Err(failed!(
            "the stream ends inside a symbol, after {rest} of its {whole} {unit}: it is cut short, or the layout is not its own"
        ))
    }
}

impl Control for mapper::Demapper {}

impl Stage<C32, u8> for mapper::Demapper {
    fn frame(&self) -> usize {
        self.map.fft
    }

    fn process(&mut self, input: &[C32], out: &mut Vec<u8>) -> Result<()> {
        self.process(input, out);
        Ok(())
    }

    fn finish(&mut self, rest: &[C32], _: &mut Vec<u8>) -> Result<()> {
        whole_symbols(rest.len(), self.map.fft, "carriers")
    }

    fn place(&self, index: u64) -> u64 {
        index / self.map.fft as u64 * self.map.bits() as u64 / 8
    }
}
