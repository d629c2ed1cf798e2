//! Bytes to carriers and back.

use super::prelude::*;
use crate::job::configure::{METHOD, method_of};
use crate::ofdm::mapper::{self, SymbolMap};
use crate::ofdm::scrambler;
use crate::reduce::Method;
use crate::settings::{Param, Scalar};
use crate::stage::SymbolBuffer;

const BYTES: &[(Option<Port>, Option<Port>)] = &[(Some(Port::Bytes), Some(Port::Bytes))];

pub const SCRAMBLER: Signature = Signature {
    name: "scrambler",
    summary: "Scrambles a payload and marks its end",
    params: &[],
    ports: BYTES,
    role: Role::Plain,
};
pub const DESCRAMBLER: Signature = Signature {
    name: "descrambler",
    summary: "Recovers a payload and checks it",
    params: &[],
    ports: BYTES,
    role: Role::Plain,
};
pub const MAPPER: Signature = Signature {
    name: "mapper",
    summary: "Maps bytes to carriers, leaving the room that the methods after it need",
    params: &[],
    ports: &[(Some(Port::Bytes), Some(Port::Carriers))],
    role: Role::Plain,
};
pub const DEMAPPER: Signature = Signature {
    name: "demapper",
    summary: "Folds and slices carriers to bytes",
    params: &[Param {
        default: Some(Scalar::Word("none")),
        doc: "the transmitter's constellation method",
        ..METHOD.param
    }],
    ports: &[(Some(Port::Carriers), Some(Port::Bytes))],
    role: Role::Plain,
};

block! {
    /// Makes any payload look random, so that a file of zeros is no tall pulse, and appends its length and CRC.
    ///
    /// # Stream inputs
    /// `input`: the payload.
    ///
    /// # Stream outputs
    /// `output`: twelve bytes more.
    Scrambler: u8 => u8, signature: SCRAMBLER, plan: plan_default::<scrambler::Scrambler>;

    /// Makes the block.
    pub fn new() -> Result<Self> {
        Self::build(SCRAMBLER.defaults(), StreamFacts::of(Port::Bytes))
    }
}

fn plan_default<S: Default>(_: &Settings, _: &mut StreamFacts, _: &RunOptions) -> Result<S> {
    Ok(S::default())
}

impl Control for scrambler::Scrambler {
    fn flush_ends_payload(&self) -> bool {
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
    Descrambler: u8 => u8, signature: DESCRAMBLER, plan: plan_default::<scrambler::Descrambler>;

    /// Makes the block.
    pub fn new() -> Result<Self> {
        Self::build(DESCRAMBLER.defaults(), StreamFacts::of(Port::Bytes))
    }
}

impl Control for scrambler::Descrambler {}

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
    Mapper: u8 => C32, signature: MAPPER, plan: plan_mapper;

    /// Makes the block.
    pub fn new(layout: &Layout, method: &Method) -> Result<Self> {
        Self::build(
            MAPPER.defaults(),
            StreamFacts::coded(layout, method, Port::Bytes)?,
        )
    }
}

fn plan_mapper(_: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<mapper::Mapper> {
    stream.port = Port::Carriers;
    Ok(mapper::Mapper::new(SymbolMap::new(
        &*stream.layout()?,
        stream.coding,
    )))
}

impl Control for mapper::Mapper {}

block! {
    /// Slices carriers to bytes, first undoing what the transmitter's `method` did: it folds extended points,
    /// reads labels and ignores free signs.
    ///
    /// # Stream inputs
    /// `input`: carriers, at the [`Mapper`]'s scale. A tag moves to the first byte of its symbol.
    ///
    /// # Stream outputs
    /// `output`: bytes, padding included.
    Demapper: C32 => u8, signature: DEMAPPER, plan: plan_demapper;

    /// Makes the block.
    pub fn new(layout: &Layout, method: &Method) -> Result<Self> {
        Self::build(
            DEMAPPER.with_method(method)?,
            StreamFacts::with_layout(layout, Port::Carriers),
        )
    }
}

struct Demapping {
    demapper: mapper::Demapper,
    buffer: SymbolBuffer<C32>,
}

fn plan_demapper(
    settings: &Settings,
    stream: &mut StreamFacts,
    _: &RunOptions,
) -> Result<Demapping> {
    let layout = stream.layout()?;
    stream.port = Port::Bytes;
    let coding = Method::coding_of_chain(method_of(settings)?.as_slice(), &layout)?;
    Ok(Demapping {
        demapper: mapper::Demapper::new(SymbolMap::new(&layout, coding)),
        buffer: SymbolBuffer::new(layout.fft),
    })
}

impl Control for Demapping {}

impl Stage for Demapping {
    type Input = C32;
    type Output = u8;

    fn process(&mut self, input: &[C32], out: &mut Vec<u8>) -> Result<()> {
        self.buffer.feed(input, |symbols| {
            self.demapper.process(symbols, out);
            Ok(())
        })
    }

    fn flush(&mut self, _: &mut Vec<u8>) -> Result<()> {
        self.buffer.check_complete("carriers")
    }

    fn end_burst(&mut self, output: &mut Vec<u8>) -> Result<()> {
        self.demapper.restart();
        self.flush(output)
    }

    fn latency(&self) -> usize {
        self.buffer.symbol_len() - 1
    }

    fn preferred_multiple(&self) -> usize {
        self.buffer.symbol_len()
    }

    fn output_index(&self, index: u64) -> u64 {
        let map = &self.demapper.map;
        index / map.fft as u64 * map.bits() as u64 / 8
    }
}
