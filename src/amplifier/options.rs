//! The amplifier model's options.

use crate::settings::{Choice, Key, Param, bind_keys, key};

/// How an amplifier's output amplitude follows its input. Below, u is the input power over the saturation power.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AmplifierModel {
    /// Rapp's solid-state amplifier. The gain is (1 + uᵖ)^(-1/2p).
    Rapp,
    /// Saleh's travelling-wave tube. The gain is 1/(1 + u/4).
    Saleh,
    /// Linear up to saturation, and flat beyond.
    SoftLimiter,
}

impl Choice for AmplifierModel {
    const NAMES: &[&str] = &["rapp", "saleh", "soft-limiter"];
    const VALUES: &[Self] = &[Self::Rapp, Self::Saleh, Self::SoftLimiter];
}

const MODEL: Key<AmplifierModel> = key::choice("model", "the amplitude curve").live();
const SMOOTHNESS: Key<f64> = key::float(
    "smoothness",
    0.3,
    100.0,
    "Rapp's p; higher is a sharper knee",
)
.default(3.0)
.live();
const SATURATION: Key<Option<f64>> = key::float(
    "saturation-dbfs",
    -200.0,
    200.0,
    "the most output power; unset, 0 or as backoff-db says",
)
.unit("dBFS")
.live();
const BACKOFF: Key<Option<f64>> = key::float(
    "backoff-db",
    -20.0,
    60.0,
    "saturation above the mean input power",
)
.unit("dB")
.live();
const MEAN: Key<Option<f64>> = key::float(
    "mean-dbfs",
    -200.0,
    200.0,
    "the mean input power that backoff-db counts from; unset, that of the stream",
)
.unit("dBFS");
const AM_PM: Key<f64> = key::float(
    "am-pm-deg",
    -90.0,
    90.0,
    "turn of phase for an input at saturation",
)
.unit("degrees")
.default(0.0)
.live();
const BYPASS: Key<bool> = key::flag("bypass", false, "pass samples unchanged").live();

pub const PARAMS: &[Param] = &[
    MODEL.param,
    SMOOTHNESS.param,
    SATURATION.param,
    BACKOFF.param,
    MEAN.param,
    AM_PM.param,
    BYPASS.param,
];

/// Describes a memoryless amplifier whose gain for small signals is one.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct AmplifierOptions {
    /// The amplitude curve. The default is Rapp's.
    pub model: AmplifierModel,
    /// Rapp's p, from 0.3 to 100. Higher is a sharper knee. The default is 3.
    pub smoothness: f64,
    /// The most output power. If neither this nor `backoff_db` is set, it is 0.
    pub saturation_dbfs: Option<f64>,
    /// In place of `saturation_dbfs`: the saturation power over `mean_dbfs`, from -20 to 60.
    pub backoff_db: Option<f64>,
    /// The mean input power, which `backoff_db` counts from.
    pub mean_dbfs: Option<f64>,
    /// The turn of phase for an input at saturation, within ±90.
    pub am_pm_deg: f64,
    /// Passes samples unchanged.
    pub bypass: bool,
}

bind_keys!(AmplifierOptions {
    model: MODEL,
    smoothness: SMOOTHNESS,
    saturation_dbfs: SATURATION,
    backoff_db: BACKOFF,
    mean_dbfs: MEAN,
    am_pm_deg: AM_PM,
    bypass: BYPASS
});
