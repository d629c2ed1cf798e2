//! The options of the methods that work on any waveform.

use crate::error::Result;
use crate::measure::bands::{BANDWIDTH, share_of_rate};
use crate::settings::{Choice, Key, Param, Settings, bind_keys, key};

/// A way to lower the peaks of any waveform.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlindMethod {
    /// `peak-cancel`: subtracts a band-limited pulse at each peak, near the least possible EVM.
    #[default]
    PeakCancel,
    /// `clip-filter`: clips, filters the clipping noise to the band, and makes up for what the filter took.
    ClipFilter,
    /// `clip-filter:scaling=none`: the same without making up for the filter.
    UnscaledClipFilter,
}

/// The words of [`SCALING`].
impl Choice for BlindMethod {
    const NAMES: &[&str] = &["adaptive", "none"];
    const VALUES: &[Self] = &[Self::ClipFilter, Self::UnscaledClipFilter];
}

pub const PAPR: Key<f64> = key::float("papr-db", 2.0, 30.0, "the true PAPR to reach")
    .unit("dB")
    .default(7.0);
pub const MAX_EVM: Key<Option<f64>> =
    key::float("max-evm", 0.01, 100.0, "the most EVM; it wins over papr-db").unit("%");
/// Noise takes a few passes. The 30 dB impulse with which GNU Radio's DVB-T transmitter starts takes hundreds.
const PASSES: Key<usize> = key::int(
    "iterations",
    1,
    10_000,
    "the most passes over a stretch of samples",
)
.default(500);
const SCALING: Key<BlindMethod> = key::choice(
    "scaling",
    "whether to make up for what the filter takes from each clipping pulse",
);

pub const PEAK_CANCEL_PARAMS: &[Param] =
    &[PAPR.param, MAX_EVM.param, BANDWIDTH.param, PASSES.param];
pub const CLIP_FILTER_PARAMS: &[Param] = &[
    PAPR.param,
    MAX_EVM.param,
    BANDWIDTH.param,
    PASSES.param,
    SCALING.param,
];

/// How to lower the peaks of any waveform.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ReduceOptions {
    /// The true PAPR to reach, from 2 to 30. The default is 7.
    pub papr_db: f64,
    /// The most EVM to allow, from 0.01 to 100. It wins over `papr_db`.
    pub max_evm_percent: Option<f64>,
    /// The width in which to keep the error: in Hz, or up to 1 as a share of the rate. Unset, it is found.
    pub bandwidth: Option<f64>,
    /// The sample rate, which only a `bandwidth` in Hz needs.
    pub rate_hz: Option<f64>,
    /// The method.
    pub method: BlindMethod,
    /// The most passes over a stretch of samples, from 1 to 10000. The default is 500.
    pub iterations: usize,
}

bind_keys!(
    ReduceOptions {
        papr_db: PAPR,
        max_evm_percent: MAX_EVM,
        bandwidth: BANDWIDTH,
        iterations: PASSES
    },
    unkeyed { rate_hz, method }
);

impl ReduceOptions {
    /// The defaults, with this true PAPR to reach.
    pub fn papr(papr_db: f64) -> Self {
        Self {
            papr_db,
            ..Self::default()
        }
    }

    pub(crate) fn from_settings(settings: &Settings) -> Self {
        let method = if settings.has(&SCALING.param) {
            settings.get(&SCALING)
        } else {
            BlindMethod::PeakCancel
        };
        Self {
            method,
            ..Self::read(settings)
        }
    }

    pub(crate) fn to_settings(&self) -> Result<Settings> {
        if self.method == BlindMethod::PeakCancel {
            return self.write(Settings::new(PEAK_CANCEL_PARAMS));
        }
        let mut settings = self.write(Settings::new(CLIP_FILTER_PARAMS))?;
        settings.put(&SCALING, &self.method)?;
        Ok(settings)
    }
}

/// [`ReduceOptions`] that have been checked, in the units that the algorithms use.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Target {
    pub method: BlindMethod,
    pub iterations: usize,
    pub papr_db: f64,
    /// As a fraction.
    pub max_evm: Option<f64>,
    /// In cycles a sample.
    pub bandwidth: Option<f64>,
}

impl Target {
    pub fn new(options: &ReduceOptions) -> Result<Self> {
        options.to_settings()?;
        Ok(Self {
            method: options.method,
            iterations: options.iterations,
            papr_db: options.papr_db,
            max_evm: options.max_evm_percent.map(|percent| percent / 100.0),
            bandwidth: share_of_rate(options.bandwidth, options.rate_hz)?,
        })
    }
}
