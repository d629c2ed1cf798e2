//! lowcrest's stages as blocks for FutureSDR 0.10.
//!
//! ```
//! use futuresdr::blocks::{NullSink, VectorSource};
//! use futuresdr::prelude::*;
//! use lowcrest::{MeterOptions, ReduceOptions};
//!
//! let tone = |k: u32, n: u32| Complex32::cis(0.006 * (k * n) as f32 + (k.pow(3) % 631) as f32);
//! let source = VectorSource::<Complex32>::new((0..8192).map(|n| (0..200).map(|k| tone(k, n)).sum()).collect());
//! let reducer = lowcrest_futuresdr::blind_reducer(&ReduceOptions::papr(6.0))?;
//! let meter = lowcrest_futuresdr::papr_meter(&MeterOptions::default())?;
//! let sink = NullSink::<Complex32>::new();
//! let handle = meter.handle();
//!
//! let mut fg = Flowgraph::new();
//! connect!(fg, source > reducer > meter > sink);
//! Runtime::new().run(fg)?;
//! assert!(handle.with(|meter| meter.readings()).unwrap().papr_db < 6.15);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod block;

pub use block::{Handle, StageBlock};
pub use lowcrest;
use lowcrest::amplifier::{Amplifier, AmplifierOptions, PredistortOptions, Predistorter};
use lowcrest::measure::Meter;
use lowcrest::reduce::{
    BlindReducer, DerandomizeOptions, SymbolOptions, SymbolReducer, ToneOptions,
};
use lowcrest::rrc::{RrcOptions, Upsampler};
use lowcrest::{Job, Layout, MeterOptions, Method, Plan, ReduceOptions, Result};

/// Does a whole job, as `lowcrest reduce` does in a pipe. The block's handle reaches its report and its notices.
pub fn job(job: &Job) -> Result<StageBlock<Plan>> {
    job.plan().map(StageBlock::new)
}

/// Lowers the peaks of any waveform.
pub fn blind_reducer(options: &ReduceOptions) -> Result<StageBlock<BlindReducer>> {
    BlindReducer::new(options).map(StageBlock::new)
}

/// Runs any method on symbols, given as their carriers from the lowest frequency up.
pub fn symbol_reducer(layout: &Layout, method: &Method) -> Result<StageBlock<SymbolReducer>> {
    SymbolReducer::new(layout, method, &SymbolOptions::default()).map(StageBlock::new)
}

/// Kou's constellation extension, on carriers.
pub fn derandomizer(
    layout: &Layout,
    options: &DerandomizeOptions,
) -> Result<StageBlock<SymbolReducer>> {
    symbol_reducer(layout, &Method::try_from(options)?)
}

/// Tone reservation, on carriers.
pub fn tone_reserver(layout: &Layout, options: &ToneOptions) -> Result<StageBlock<SymbolReducer>> {
    symbol_reducer(layout, &Method::try_from(options)?)
}

/// Raises the rate through a root-raised-cosine filter.
pub fn rrc_upsampler(options: &RrcOptions) -> Result<StageBlock<Upsampler>> {
    Upsampler::new(options).map(StageBlock::new)
}

/// A model of a power amplifier.
pub fn amplifier(options: &AmplifierOptions) -> Result<StageBlock<Amplifier>> {
    Amplifier::new(options).map(StageBlock::new)
}

/// Undoes an amplifier's distortion beforehand.
pub fn predistorter(
    amplifier: &Amplifier,
    options: &PredistortOptions,
) -> Result<StageBlock<Predistorter>> {
    Predistorter::new(amplifier, options).map(StageBlock::new)
}

/// Passes samples on unchanged, and measures them.
pub fn papr_meter(options: &MeterOptions) -> Result<StageBlock<Meter>> {
    Meter::new(options).map(StageBlock::new)
}
