//! Lowers peaks.
//!
//! - [`reduce`] and [`BlindReducer`] work on any waveform, at the cost of some distortion.
//! - [`SymbolReducer`] works on the symbols of a known [`Layout`](crate::Layout), by any [`Method`].

mod ace;
mod aligned;
pub(crate) mod bank;
pub(crate) mod blind;
mod candidates;
pub(crate) mod derandomize;
mod empty_tones;
mod extend;
mod line_search;
mod method;
mod nehari;
mod registry;
mod signs;
pub(crate) mod symbol_method;
mod symbol_reducer;
mod tone_options;
mod tones;
mod tr;
mod tr_active_set;
mod tr_optimal;
mod tr_scaling;
#[cfg(test)]
mod trial;

pub use blind::options::{BlindMethod, Over, ReduceOptions};
pub use blind::{BlindReadings, BlindReducer, EndToEnd, Reduced, reduce};
pub use derandomize::DerandomizeOptions;
pub use derandomize::estimator::Estimator;
pub use extend::{Effort, ExtendOptions};
pub use method::Method;
pub(crate) use registry::REGISTRY;
pub(crate) use symbol_method::Family;
pub use symbol_reducer::{SymbolForm, SymbolOptions, SymbolReadings, SymbolReducer};
pub use tone_options::{ToneMethod, ToneOptions};
