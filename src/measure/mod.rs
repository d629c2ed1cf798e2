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

/// The share of its rate beyond which a signal's peaks cannot be told from its samples.
pub const CROWDED: f64 = 0.92;
pub const TOO_CROWDED: &str = "the signal fills over 92% of its rate, so its true peak depends on the transmitter's own filter, and may be higher; oversample it";
