//! Typed options for the tone-reservation methods.

use super::symbol_method::{Entry, ITERATIONS, OVERSAMPLE, THRESHOLD};
use super::tones::TONE_LIMIT;
use super::{tr, tr_active_set, tr_optimal, tr_scaling};
use crate::settings::declare_options;

/// A way to search for the values of reserved tones.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ToneMethod {
    /// `tr`, by conjugate gradients: the one to use.
    #[default]
    ConjugateGradient,
    /// `tr-clip`: iterated clipping and filtering.
    Clip,
    /// `tr-constant`: one pass, with Wang and Tellambura's constant scaling.
    ConstantScaling,
    /// `tr-adaptive`: their adaptive scaling.
    AdaptiveScaling,
    /// `tr-active-set`: Krongold and Jones's active set.
    ActiveSet,
    /// `tr-optimal`: the convex optimum, which is slow.
    Optimal,
}

impl ToneMethod {
    pub(super) fn entry(self) -> &'static Entry {
        match self {
            Self::ConjugateGradient => &tr::ENTRY,
            Self::Clip => &tr_scaling::CLIP,
            Self::ConstantScaling => &tr_scaling::CONSTANT,
            Self::AdaptiveScaling => &tr_scaling::ADAPTIVE,
            Self::ActiveSet => &tr_active_set::ENTRY,
            Self::Optimal => &tr_optimal::ENTRY,
        }
    }
}

declare_options! {
    /// The options of tone reservation.
    #[derive(PartialEq)]
    pub struct ToneOptions {
        /// How to search.
        pub method: ToneMethod,
        /// The peak at which to stop, over the mean power before reduction, from 0 to 20. Unset, it suits the tones.
        pub threshold_db: Option<f64> = THRESHOLD,
        /// The most passes over a symbol, up to 10000. Unset, it suits the method.
        pub iterations: Option<usize> = ITERATIONS,
        /// The most power on a tone, over the mean data carrier, from -20 to 60. Unset, there is no limit.
        pub tone_limit_db: Option<f64> = TONE_LIMIT,
        /// Samples searched for each of the symbol's own, from 1 to 16. The default is 4.
        pub oversample: usize = OVERSAMPLE,
    }
}
