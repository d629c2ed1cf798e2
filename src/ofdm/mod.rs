//! OFDM: constellations, the carrier layout, and the way from bytes to samples and back.
//!
//! Between mapper and modulator a symbol is its `fft` carriers in order of frequency, from `-fft/2` up,
//! scaled so that a data carrier has a mean power of one.

pub mod coding;
pub mod constellation;
pub mod frame;
pub mod layout;
pub mod mapper;
pub mod modem;
pub mod scrambler;
mod tone_choice;

pub use coding::Coding;
pub use layout::Layout;
