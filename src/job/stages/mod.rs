//! Builds each kind of stage from its options and the facts of its input, and leaves the facts of its output.

pub mod blind;
pub mod level;
pub mod meter;
pub mod predistort;
pub mod standard;
pub mod symbols;
