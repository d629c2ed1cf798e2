//! The sizes that all parts of a simulation go by.

/// A probability is quoted only if at least this many symbols, or bit errors, lie beyond it.
pub const FEWEST: u64 = 10;
/// Symbols in one job.
pub const CHUNK: u64 = 32;
/// Peaks are measured, and the amplifier works, at this many samples for each of the symbol's own.
pub const OVERSAMPLE: usize = 8;
