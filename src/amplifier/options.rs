//! The amplifier model's options.

use crate::error::Result;
use crate::settings::{Choice, Domain, Key, Param, Settings, declare_options, key};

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

pub const MODEL: Key<AmplifierModel> = key::choice("model", "the amplitude curve").live();
pub const SMOOTHNESS: Key<f64> = key::float(
    "smoothness",
    0.3,
    100.0,
    "Rapp's p; higher is a sharper knee",
)
.default(3.0)
.live();
pub const SATURATION: Key<Option<f64>> = key::float(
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
pub const AM_PM: Key<f64> = key::float(
    "am-pm-deg",
    -90.0,
    90.0,
    "turn of phase for an input at saturation",
)
.unit("degrees")
.default(0.0)
.live();
pub const FILE: Key<Option<String>> = key::text(
    "file",
    Domain::Path,
    "an amplifier file from `lowcrest fit`, in place of a curve",
);
pub const BYPASS: Key<bool> = key::flag("bypass", false, "pass samples unchanged").live();

pub const PARAMS: &[Param] = AmplifierOptions::KEYS;

/// Reads `key=value,...`. The name of an amplifier file may stand alone, or first.
pub fn parse(text: &str) -> Result<Settings> {
    let (first, rest) = match text.split_once(',') {
        Some(parts) if !std::path::Path::new(text).is_file() => parts,
        _ => (text, ""),
    };
    let is_key = |(key, _): (&str, &str)| !key.contains(['/', '.']);
    let is_setting =
        first.split_once('=').is_some_and(is_key) && !std::path::Path::new(first).is_file();
    if is_setting || text.trim().is_empty() {
        return Settings::parse(PARAMS, text);
    }
    let mut settings = Settings::parse(PARAMS, rest)?;
    settings.set(FILE.param.key, first)?;
    Ok(settings)
}

declare_options! {
    /// Describes an amplifier: a memoryless curve whose gain for small signals is one, or a file.
    #[derive(PartialEq)]
    pub struct AmplifierOptions {
        /// The amplitude curve. The default is Rapp's.
        pub model: AmplifierModel = MODEL,
        /// Rapp's p, from 0.3 to 100. Higher is a sharper knee. The default is 3.
        pub smoothness: f64 = SMOOTHNESS,
        /// The most output power. If neither this nor `backoff_db` is set, it is 0.
        pub saturation_dbfs: Option<f64> = SATURATION,
        /// In place of `saturation_dbfs`: the saturation power over `mean_dbfs`, from -20 to 60.
        pub backoff_db: Option<f64> = BACKOFF,
        /// The mean input power, which `backoff_db` counts from.
        pub mean_dbfs: Option<f64> = MEAN,
        /// The turn of phase for an input at saturation, within ±90.
        pub am_pm_deg: f64 = AM_PM,
        /// Passes samples unchanged.
        pub bypass: bool = BYPASS,
        /// The path of a [`FittedAmplifier`](super::FittedAmplifier), in place of the curve. It is at the scale of its
        /// capture, unless `saturation_dbfs` or `backoff_db` says otherwise.
        pub file: Option<String> = FILE,
    }
}
