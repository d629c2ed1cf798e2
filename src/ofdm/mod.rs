//! OFDM: constellations, the carrier layout, and the way from bytes to samples and back.
//!
//! Between mapper and modulator a symbol is its `fft` carriers in order of frequency, from `-fft/2` up,
//! scaled so that a data carrier has a mean power of one.

pub(crate) mod coding;
pub(crate) mod constellation;
pub(crate) mod fec;
pub(crate) mod frame;
pub(crate) mod layout;
#[allow(missing_docs, reason = "only the benchmarks reach it")]
pub(crate) mod mapper;
#[allow(missing_docs, reason = "only the benchmarks reach it")]
pub(crate) mod modem;
#[allow(missing_docs, reason = "only the benchmarks reach it")]
pub(crate) mod scrambler;
mod tone_choice;

pub(crate) use coding::Coding;
pub use fec::CodeRate;
pub use layout::Layout;
pub use layout::options::{Carriers, LayoutOptions, Profile};
