//! FutureSDR blocks.
//!
//! They connect to FutureSDR's own blocks, and all behave alike:
//!
//! - Settings are text, `key=value,...`, with the keys of a flowgraph file, and the constructor checks them.
//! - The output is the same, bit for bit, however the stream is chunked. Tails are flushed at the end.
//! - Tags follow their items across changes of rate.
//! - The message input `set` takes `Pmt::String("key=value,...")` or a `Pmt::MapStrPmt`, and answers `Pmt::Ok` or
//!   `Pmt::InvalidValue`. `Pmt::Null` asks for the settings. `get` answers with the readings, which blocks
//!   between a source and a sink also post on the message output `readings` when they end.
//! - `monitor` gives a [`Monitor`], which is safe to use after the block has finished.
//!
//! A stream holds bytes, *carriers* (each symbol's FFT bins, from the lowest frequency up) or samples.
//!
//! ```
//! use futuresdr::blocks::{NullSink, VectorSource};
//! use futuresdr::prelude::*;
//! use lowcrest::blocks::{Mapper, Modulator, PaprMeter, Reducer, Scrambler};
//!
//! let (layout, method) = ("profile=link64".parse()?, "extend".parse()?);
//! let source = VectorSource::<u8>::new(vec![0; 10_000]);
//! let (scrambler, mapper) = (Scrambler::new()?, Mapper::new(&layout, &method)?);
//! let (reducer, modulator) = (Reducer::new(&layout, &method)?, Modulator::new(&layout)?);
//! let (meter, sink) = (PaprMeter::new("")?, NullSink::<Complex32>::new());
//! let monitor = meter.monitor();
//!
//! let mut fg = Flowgraph::new();
//! connect!(fg, source > scrambler > mapper > reducer > modulator > meter > sink);
//! lowcrest::blocks::runtime().run(fg)?;
//! assert!(monitor.reading("papr_db").unwrap() < 8.0);
//! # Ok::<(), anyhow::Error>(())
//! ```

pub(crate) mod amplifier;
mod blind;
mod channel;
pub(crate) mod compare;
mod define;
mod ends;
pub(crate) mod files;
pub(crate) mod frames;
pub(crate) mod kind;
pub(crate) mod level;
pub(crate) mod message;
pub(crate) mod meter;
pub(crate) mod modem;
pub(crate) mod monitor;
pub(crate) mod pace;
pub(crate) mod payload;
mod prelude;
pub(crate) mod radio;
pub(crate) mod reducer;
pub(crate) mod rrc;
mod stage;
pub(crate) mod tap;

pub use amplifier::Amplifier;
pub use blind::BlindReducer;
pub use channel::Channel;
pub use compare::EvmMeter;
pub use files::{ByteSink, ByteSource, IqSink, IqSource};
pub use frames::{FrameReceiver, Framer};
use futuresdr::runtime::Runtime;
use futuresdr::runtime::scheduler::SmolScheduler;
pub use level::Level;
pub use meter::{PaprMeter, SymbolMeter};
pub use modem::{Demodulator, Modulator};
pub use monitor::Monitor;
pub use pace::Pace;
pub use payload::{Demapper, Descrambler, Mapper, Scrambler};
pub use radio::{RadioSink, RadioSource};
pub use reducer::{Derandomizer, Reducer, SampleReducer, ToneReserver};
pub use rrc::{RrcDecimator, RrcUpsampler};

/// The version of the flowgraph file that names these kinds and their keys.
pub(crate) const FILE_VERSION: u32 = 1;

/// Every kind of block that a flowgraph file may name.
pub(crate) const KINDS: &[&kind::Kind] = &[
    &files::BYTE_SOURCE,
    &files::IQ_SOURCE,
    &radio::RADIO_SOURCE,
    &payload::SCRAMBLER,
    &payload::MAPPER,
    &frames::FRAMER,
    &reducer::REDUCER,
    &modem::MODULATOR,
    &rrc::UPSAMPLER,
    &level::LEVEL,
    &amplifier::AMPLIFIER,
    &channel::CHANNEL,
    &pace::PACE,
    &meter::METER,
    &meter::SYMBOL_METER,
    &rrc::DECIMATOR,
    &modem::DEMODULATOR,
    &payload::DEMAPPER,
    &payload::DESCRAMBLER,
    &frames::RECEIVER,
    &compare::COMPARE,
    &files::IQ_SINK,
    &radio::RADIO_SINK,
    &files::BYTE_SINK,
];

/// A FutureSDR runtime that suits these blocks.
///
/// It has one scheduler thread, because the default scheduler slows a hundredfold on a busy machine; heavy
/// blocks use the other cores by themselves. It also turns off, for the whole process, FutureSDR's control
/// port, which lets any web page change a block's settings.
pub fn runtime() -> Runtime<SmolScheduler> {
    futuresdr::runtime::config::set("ctrlport_enable", false);
    Runtime::with_scheduler(SmolScheduler::new(1, false))
}
