//! The options of the methods that work on any waveform.

use crate::error::{Result, usage};
use crate::level::options::PEAK;
use crate::settings::{Choice, Key, Param, Settings, declare_options, key};
use crate::signal::gate::{GATE, Gating, On};
use crate::signal::loops::LOOP;
use crate::signal::occupancy::{BANDWIDTH, share_of_rate};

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

/// The level from which a PAPR target is counted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Over {
    /// The mean power while the signal is on.
    #[default]
    Mean,
    /// The mean power of the loudest level that the signal sustains. It suits bursts of unequal power.
    Loudest,
}

impl Over {
    /// The power from which the target counts.
    pub(crate) fn power(self, level: &On) -> f64 {
        match self {
            Self::Mean => level.mean_power,
            Self::Loudest => level.loudest_power,
        }
    }
}

impl Choice for Over {
    const NAMES: &[&str] = &["mean", "loudest"];
    const VALUES: &[Self] = &[Self::Mean, Self::Loudest];
}

pub const LEAST_LATENCY: usize = 64;
pub const DEFAULT_ITERATIONS: usize = 500;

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
.default(DEFAULT_ITERATIONS);
pub const OVER: Key<Over> = key::choice(
    "over",
    "what papr-db counts from: the mean, or the loudest sustained level",
);
pub const CEILING: Key<Option<f64>> = key::float(
    "ceiling-dbfs",
    -200.0,
    200.0,
    "a fixed ceiling in place of papr-db",
)
.unit("dBFS");
pub const LATENCY: Key<Option<usize>> = key::int(
    "latency",
    LEAST_LATENCY as u64,
    1 << 30,
    "the most samples to hold back",
)
.unit("samples")
.fixed();
const SCALING: Key<BlindMethod> = key::choice(
    "scaling",
    "whether to make up for what the filter takes from each clipping pulse",
);

pub const CLIP_FILTER_PARAMS: &[Param] = &[
    PAPR.param,
    MAX_EVM.param,
    BANDWIDTH.param,
    PASSES.param,
    OVER.param,
    CEILING.param,
    LATENCY.param,
    LOOP.param,
    GATE.param,
    SCALING.param,
];
/// All but the last of those.
pub const PEAK_CANCEL_PARAMS: &[Param] =
    CLIP_FILTER_PARAMS.split_at(CLIP_FILTER_PARAMS.len() - 1).0;

declare_options! {
    /// How to lower the peaks of any waveform.
    #[derive(PartialEq)]
    pub struct ReduceOptions {
        /// The true PAPR to reach, from 2 to 30. The default is 7.
        pub papr_db: f64 = PAPR,
        /// The most EVM to allow, from 0.01 to 100. It wins over `papr_db`.
        pub max_evm_percent: Option<f64> = MAX_EVM,
        /// The width in which to keep the error: in Hz, or up to 1 as a share of the rate. Unset, it is found.
        pub bandwidth: Option<f64> = BANDWIDTH,
        /// The sample rate, which only a `bandwidth` in Hz needs.
        pub rate_hz: Option<f64>,
        /// The method.
        pub method: BlindMethod,
        /// The most passes over a stretch of samples, from 1 to 10000. The default is 500.
        pub iterations: usize = PASSES,
        /// What `papr_db` counts from.
        pub over: Over = OVER,
        /// A fixed ceiling for the true peak, in place of `papr_db`. With `bandwidth` too, the signal is not surveyed, and
        /// its band is taken to be centred.
        pub ceiling_dbfs: Option<f64> = CEILING,
        /// The most samples to hold back, from 64. Under 6400 the pulses are shorter, which costs a little EVM. A stream
        /// that has to be surveyed needs 67584.
        pub latency: Option<usize> = LATENCY,
        /// The input is one period of a signal that repeats, and so is the output. It may have up to 2²⁵ samples.
        pub looped: bool = LOOP,
        /// Whether silence is left out of the mean power.
        pub gate: Gating = GATE,
        /// Scales the output of [`reduce`](crate::reduce()) so that its true peak is here. A reducer alone refuses this:
        /// for a stream, use a [`Job`](crate::Job).
        pub peak_dbfs: Option<f64>,
        /// The samples are the analytic signal of real ones, and only their real part will be kept.
        pub(crate) real: bool,
        /// The ceiling that several channels have agreed on. It stands for `papr_db`.
        pub(crate) shared_ceiling_dbfs: Option<f64>,
    }
}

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
    pub over: Over,
    pub ceiling_dbfs: Option<f64>,
    pub latency: Option<usize>,
    pub looped: bool,
    pub gating: Gating,
    /// The user gave the ceiling and the band, and nothing else depends on the signal.
    pub is_stated: bool,
    pub real: bool,
}

impl Target {
    pub fn new(options: &ReduceOptions) -> Result<Self> {
        options.to_settings()?;
        Settings::new(&[PEAK.param]).put(&PEAK, &options.peak_dbfs)?;
        if options.looped && options.latency.is_some() {
            return Err(usage!(
                "a loop is held whole, so it cannot have a `latency`"
            ));
        }
        Ok(Self {
            method: options.method,
            iterations: options.iterations,
            papr_db: options.papr_db,
            max_evm: options.max_evm_percent.map(|percent| percent / 100.0),
            bandwidth: share_of_rate(options.bandwidth, options.rate_hz)?,
            over: options.over,
            ceiling_dbfs: options.ceiling_dbfs.or(options.shared_ceiling_dbfs),
            is_stated: options.ceiling_dbfs.is_some() && options.bandwidth.is_some(),
            latency: options.latency,
            looped: options.looped,
            gating: options.gate,
            real: options.real,
        })
    }

    /// Whether anything must be learnt of the signal before it can be reduced.
    pub fn needs_survey(&self) -> bool {
        !self.is_stated || self.max_evm.is_some() || self.looped
    }

    /// Whether the ceiling must hold. Fewer passes and plain clipping are asked for to see what they leave.
    pub fn is_strict(&self) -> bool {
        self.method != BlindMethod::UnscaledClipFilter && self.iterations >= DEFAULT_ITERATIONS
    }
}
