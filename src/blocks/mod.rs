//! FutureSDR blocks.
//!
//! They connect to FutureSDR's own blocks, and all behave alike:
//!
//! - `with_options` takes typed options, and `new` takes text, `key=value,...`, with the keys of a flowgraph file.
//!   Both check them.
//! - The output is the same, bit for bit, however the stream is chunked. Tails are flushed at the end.
//! - Tags follow their items across changes of rate.
//! - `Tag::NamedUsize("burst_start", length)` starts a burst, which is a stream of its own. It leaves whole as soon as its
//!   last item has come, with that tag on its first item and its new length. Output buffers hold 2²⁰ items, or more if
//!   FutureSDR's `buffer_size` or the next block asks.
//! - The message input `set` takes `Pmt::String("key=value,...")` or a `Pmt::MapStrPmt`, and answers `Pmt::Ok` or
//!   `Pmt::InvalidValue`. `Pmt::Null` asks for the settings. `get` answers with the settings and the readings, and `set`
//!   takes that answer back. Blocks between a source and a sink post their readings on `readings` when they end.
//! - A block's main numbers have message inputs of their own, which take a bare number: `papr_db`, `max_evm`,
//!   `ceiling_dbfs`, `threshold_db`, `backoff_db`, `peak_dbfs`, `saturation_dbfs`, `snr_db`, `freq` and `gain`.
//! - `monitor` gives a [`Monitor`], which is safe to use after the block has finished.
//!
//! [`StageBlock`] makes a block of a [`Stage`](crate::Stage) of your own.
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
//! assert!(monitor.measurement().unwrap().papr_db < 8.0);
//! # Ok::<(), anyhow::Error>(())
//! ```

mod amplifier;
mod blind;
#[cfg(feature = "files")]
mod byte_files;
mod channel;
#[cfg(feature = "files")]
mod compare;
mod custom;
#[cfg(feature = "files")]
pub(crate) mod files;
pub(crate) mod frames;
pub(crate) mod host;
mod level;
mod meter;
pub(crate) mod modem;
pub(crate) mod pace;
mod payload;
mod predistorter;
mod prelude;
#[cfg(feature = "radio")]
mod radio;
pub(crate) mod reducer;
#[cfg(feature = "cli")]
pub(crate) mod registry;
mod rrc;
pub(crate) mod standard;

pub use amplifier::Amplifier;
pub use blind::BlindReducer;
#[cfg(feature = "files")]
pub use byte_files::{ByteSink, ByteSource};
pub use channel::Channel;
#[cfg(feature = "files")]
pub use compare::EvmMeter;
pub use custom::StageBlock;
#[cfg(feature = "files")]
pub use files::{IqSink, IqSource, SinkOptions, SourceOptions};
pub use frames::{FrameReceiver, Framer, FramerOptions, ReceiverOptions};
use futuresdr::runtime::Runtime;
use futuresdr::runtime::scheduler::SmolScheduler;
pub use host::monitor::Monitor;
pub use level::Level;
pub use meter::{PaprMeter, SymbolMeter};
pub use modem::{Demodulator, Modulator};
pub use pace::{Pace, PaceOptions};
pub use payload::{Demapper, Descrambler, Mapper, Scrambler};
pub use predistorter::Predistorter;
#[cfg(feature = "radio")]
pub use radio::{RadioSink, RadioSource};
pub use reducer::{Derandomizer, Reducer, SampleReducer, ToneReserver};
pub use rrc::{RrcDecimator, RrcUpsampler};
pub use standard::StandardReducer;

pub use crate::dsp::channel::{ChannelOptions, Echo};
pub use crate::level::options::LevelOptions;
#[cfg(feature = "radio")]
pub use crate::radio::RadioOptions;

/// The version of the flowgraph file that names these blocks and their keys.
pub(crate) const FILE_VERSION: u32 = 1;

/// A FutureSDR runtime that suits these blocks.
///
/// It has one scheduler thread, because the default scheduler slows a hundredfold on a busy machine; heavy
/// blocks use the other cores by themselves. It also turns off, for the whole process, FutureSDR's control
/// port, which lets any web page change a block's settings.
pub fn runtime() -> Runtime<SmolScheduler> {
    futuresdr::runtime::config::set("ctrlport_enable", false);
    Runtime::with_scheduler(SmolScheduler::new(1, false))
}
