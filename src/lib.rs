//! [FutureSDR](https://www.futuresdr.org) blocks that lower the peak-to-average power ratio (PAPR) of OFDM
//! signals, and measure it honestly.
//!
//! Describe the signal with a [`Layout`], pick a [`Method`], and put the [`blocks`] in a flowgraph. The
//! `lowcrest` command is built from the same blocks. Use `futuresdr = "=0.0.40"`, the last release that builds
//! on stable Rust.

#[cfg(feature = "cli")]
pub mod blocks;
#[cfg(feature = "cli")]
mod cli;
mod dsp;
mod error;
#[cfg(feature = "cli")]
mod flowgraph;
#[cfg(feature = "cli")]
mod iq;
mod measure;
mod ofdm;
#[cfg(feature = "cli")]
mod radio;
mod reduce;
#[cfg(feature = "cli")]
mod report;
mod settings;
mod simulate;
#[cfg(feature = "cli")]
mod text;
pub mod theory;
mod units;
#[cfg(feature = "cli")]
mod web;

pub use error::{Error, Result};
pub use ofdm::Layout;
pub use reduce::Method;
#[cfg(feature = "cli")]
pub use web::{Ui, UiServer};

/// For this package's own command and benchmarks. It is no part of the API, and changes without notice.
#[doc(hidden)]
pub mod internal {
    #[cfg(feature = "cli")]
    pub use crate::cli::main;
    pub use crate::dsp::*;
    pub use crate::measure::meter::Meter;
    pub use crate::ofdm::mapper::{Mapper, SymbolMap};
    pub use crate::ofdm::modem::Modulator;
    pub use crate::ofdm::scrambler::Scrambler;
    pub use crate::reduce::SymbolMethod;
    pub use crate::reduce::blind;
    pub use crate::reduce::derandomize::estimator;
    #[cfg(feature = "cli")]
    pub use crate::report::{plot, simulation};
    pub use crate::simulate::{Part, Plan, Results, Row};

    /// A method's worker, and the mapper and mean power that go with it.
    pub fn plan(
        method: &crate::Method,
        layout: &crate::Layout,
    ) -> crate::Result<(Box<dyn SymbolMethod>, SymbolMap, f32)> {
        Ok((
            method.plan(layout)?,
            SymbolMap::new(layout, method.coding(layout)?),
            layout.symbol_power(),
        ))
    }
}
