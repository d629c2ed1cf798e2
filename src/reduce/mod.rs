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
mod guarded;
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
mod whole;

pub use ace::AceOptions;
pub use blind::options::{BlindMethod, Over, ReduceOptions};
pub use blind::reducer::{BlindReadings, BlindReducer, EndToEnd};
pub use candidates::SlmOptions;
pub use derandomize::DerandomizeOptions;
pub use derandomize::estimator::Estimator;
pub use extend::{Effort, ExtendOptions};
pub use method::Method;
pub use nehari::NehariOptions;
pub(crate) use registry::REGISTRY;
pub use signs::{SignPoints, SignsOptions};
pub(crate) use symbol_method::Family;
pub use symbol_reducer::{SymbolForm, SymbolOptions, SymbolReadings, SymbolReducer};
pub use tone_options::{ToneMethod, ToneOptions};
pub use whole::{Reduced, reduce};
