//! Lowers the peak-to-average power ratio (PAPR) of OFDM signals, and measures it honestly.
//!
//! ```
//! use lowcrest::{Complex32, MeterOptions, ReduceOptions};
//!
//! // Any waveform will do. These are 200 tones with scattered phases.
//! let tone = |k: u32, n: u32| Complex32::cis(0.006 * (k * n) as f32 + (k.pow(3) % 631) as f32);
//! let signal: Vec<Complex32> = (0..8192).map(|n| (0..200).map(|k| tone(k, n)).sum()).collect();
//!
//! let reduced = lowcrest::reduce(&signal, &ReduceOptions::papr(6.0))?;
//! let after = lowcrest::measure_against(&reduced.samples, &signal, &MeterOptions::default())?;
//! assert!(after.papr_db < 6.15 && after.evm.is_some_and(|evm| evm.evm_percent < 20.0));
//! # Ok::<(), lowcrest::Error>(())
//! ```
//!
//! | You have | Use |
//! |---|---|
//! | All that `lowcrest reduce` does, to a slice or a stream | A [`Job`] |
//! | A slice | [`reduce()`], [`measure()`] and [`measure_against`] |
//! | Real samples, such as a modem's audio | [`audio`] |
//! | A stream | A [`Stage`] from [`mod@reduce`], [`mod@measure`], [`rrc`] or [`amplifier`] |
//! | Packets | [`Stage::end_burst`], or a [`Runner`] for a stream with tags |
//! | DVB-T2 | [`standards`] |
//! | An amplifier to get more power from | [`amplifier`] |
//! | A [FutureSDR](https://www.futuresdr.org) flowgraph | `blocks`, with `futuresdr = "=0.0.40"` |
//! | Methods to compare | [`simulate`] |
//!
//! Options are structs that may gain fields. Start from `default()`, and set the fields that you need, or parse `key=value,...`.
//!
//! # Features
//!
//! All are on by default. With `default-features = false`, the crate is the maths alone.
//!
//! | Feature | Adds |
//! |---|---|
//! | `blocks` | FutureSDR blocks |
//! | `files` | Blocks that read and write files and pipes |
//! | `radio` | Blocks that transmit and receive through SoapySDR |
//! | `ui` | The web UI |
//! | `plot` | Charts as PNG or SVG |
//! | `cli` | The `lowcrest` command, and all of the above |

#![cfg_attr(
    not(feature = "cli"),
    allow(
        dead_code,
        unused_imports,
        reason = "only the full build uses every item"
    )
)]

/// Compiles the examples of the README and the manual with the tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/library.md")]
struct Manual;

pub mod amplifier;
pub mod audio;
#[cfg(feature = "blocks")]
pub mod blocks;
#[cfg(feature = "cli")]
mod cli;
#[allow(missing_docs, reason = "only the benchmarks reach it")]
mod dsp;
mod error;
#[cfg(feature = "cli")]
mod flowgraph;
mod interrupt;
#[cfg(feature = "files")]
mod iq;
mod job;
mod level;
pub mod measure;
mod metadata;
mod notice;
pub mod ofdm;
#[cfg(feature = "plot")]
pub mod plot;
#[cfg(feature = "radio")]
mod radio;
pub mod reduce;
#[cfg(feature = "cli")]
mod report;
pub mod rrc;
mod runner;
mod settings;
mod signal;
pub mod simulate;
mod stage;
pub mod standards;
mod sync;
#[cfg(feature = "files")]
mod text;
pub mod theory;
mod units;
#[cfg(feature = "ui")]
mod web;

pub use error::{Error, Result};
pub use interrupt::Interrupt;
pub use job::options::Job;
pub use job::plan::Plan;
pub use job::report::Report;
pub use measure::{Measurement, MeterOptions, measure, measure_against};
pub use notice::{Host, Notice};
pub use num_complex::Complex32;
pub use ofdm::Layout;
pub use reduce::{Method, ReduceOptions, Reduced, reduce};
pub use runner::{Mark, Runner};
pub use signal::gate::Gating;
pub use signal::shape::channel_axis;
pub use stage::Stage;
#[cfg(feature = "ui")]
pub use web::{Ui, UiServer};

/// For this package's own command and benchmarks. It is no part of the API, and changes without notice.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod internal {
    pub use crate::amplifier::model::{Curve, Model};
    pub use crate::amplifier::polynomial::{Branch, Polynomial};
    pub use crate::amplifier::transfer::Transfer;
    pub use crate::cli::main;
    pub use crate::dsp::*;
    pub use crate::measure::peaks::PeakMeter;
    pub use crate::ofdm::mapper::{Mapper, SymbolMap};
    pub use crate::ofdm::modem::Modulator;
    pub use crate::ofdm::scrambler::Scrambler;
    pub use crate::reduce::derandomize::estimator::{Choice, Decider, decide_plain};
    pub use crate::reduce::symbol_method::{SymbolInfo, SymbolMethod};

    /// A method's worker, and the mapper and the first symbol that go with it.
    pub fn plan(
        method: &crate::Method,
        layout: &crate::Layout,
    ) -> crate::Result<(Box<dyn SymbolMethod>, SymbolMap, SymbolInfo)> {
        let map = SymbolMap::new(layout, method.coding(layout)?);
        Ok((
            method.plan(layout)?,
            map,
            SymbolInfo {
                index: 0,
                mean_power: layout.symbol_power(),
            },
        ))
    }
}
