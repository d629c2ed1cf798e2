//! Measurements of a stream, each in constant memory.

pub mod gate;
pub mod histogram;
pub mod meter;

pub const ONLY_ZEROS: &str = "it holds only zeros, so there is no signal to work on";
