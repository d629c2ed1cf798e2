//! Measurements of a stream, each in constant memory.

pub mod bands;
pub mod benefit;
pub mod detail;
pub mod evm;
pub mod fit;
pub mod gate;
pub mod histogram;
pub mod meter;
pub mod spectrum;

pub const ONLY_ZEROS: &str = "it holds only zeros, so there is no signal to work on";
