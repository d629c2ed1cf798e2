//! OFDM: constellations, the carrier layout, and the way from bytes to samples and back.
//!
//! Between mapper and modulator a symbol is its `fft` carriers in order of frequency, from `-fft/2` up,
//! scaled so that a data carrier has a mean power of one.

pub(crate) mod coding;
pub(crate) mod constellation;
pub(crate) mod frame;
pub(crate) mod layout;
pub(crate) mod mapper;
pub(crate) mod modem;
pub(crate) mod scrambler;
mod tone_choice;

pub(crate) use coding::Coding;
pub use layout::Layout;
pub use layout::options::{Carriers, LayoutOptions, Profile};
