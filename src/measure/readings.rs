//! What a meter reports. The names of the fields are the JSON keys.

use serde::Serialize;

use super::ccdf::CcdfPoint;
use super::comparison::EvmReadings;
use crate::notice::Notice;
use crate::signal::spectrum::{Band, Spectrum};

/// The figures of a signal. It serialises to the keys of `lowcrest measure --json`.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Measurement {
    /// How many samples were measured.
    pub samples: u64,
    /// The mean power while the signal is on. 0 dBFS is an amplitude of 1.
    pub mean_dbfs: f64,
    /// The highest power of the continuous envelope, between samples too.
    pub peak_dbfs: f64,
    /// That peak over that mean.
    pub papr_db: f64,
    /// How many bursts have ended, if the stream is one of bursts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bursts: Option<u64>,
    /// The highest PAPR that any of them has by itself, among those of 1000 samples or more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub burst_papr_db: Option<f64>,
    /// The PAPR from the samples alone, which flatters every method.
    pub sample_papr_db: f64,
    /// The share of the samples that are on.
    pub duty_cycle: f64,
    /// Samples whose I or Q is beyond 1.
    pub overs: u64,
    /// The power of a DC offset, if there is one within 30 dB of the mean.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dc_dbfs: Option<f64>,
    /// The levels that one sample in 10, 100 and so on exceeds, as far as five lie beyond.
    pub ccdf_per_sample: Vec<CcdfPoint>,
    /// The symbols that are on, if the length of a symbol was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub symbols: Option<u64>,
    /// The same CCDF for the peaks of those symbols.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ccdf_per_symbol: Option<Vec<CcdfPoint>>,
    /// The spectral figures, if they were asked for.
    #[serde(flatten)]
    pub spectrum: Option<SpectrumReadings>,
    /// The sample rate, if it was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate_hz: Option<f64>,
    /// The error against a reference, if there was one.
    #[serde(flatten)]
    pub evm: Option<EvmReadings>,
    /// The error of what has left, from the last meter before a sink that adds to it.
    #[serde(flatten)]
    pub(crate) total_error: Option<TotalError>,
    /// Reasons to doubt the figures, in words.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The same for programs.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<Notice>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct TotalError {
    pub evm_percent: f64,
    pub evm_worst_percent: f64,
}

/// The figures of a signal's spectrum. Frequencies are shares of the sample rate, and in Hz if that is known.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SpectrumReadings {
    /// The width of 99% of the power.
    pub occupied_bandwidth: f64,
    /// The same in Hz.
    pub occupied_bandwidth_hz: Option<f64>,
    /// The middle of that band.
    pub centre: f64,
    /// The same in Hz.
    pub centre_hz: Option<f64>,
    /// The width of the channel for the ACLR.
    pub channel: f64,
    /// The same in Hz.
    pub channel_hz: Option<f64>,
    /// Whether that channel was guessed from the spectrum, since no bandwidth was given.
    pub channel_guessed: bool,
    /// The channel's power over that of the worse of its neighbours. `None` if the rate shows too little of them.
    pub aclr_db: Option<f64>,
    /// The share of that neighbour that the sample rate shows.
    pub aclr_coverage: Option<f64>,
    /// The spectrum itself, and the channel in it.
    #[serde(skip)]
    pub(crate) density: (Spectrum, Band),
}

impl SpectrumReadings {
    pub(crate) fn new(
        spectrum: Spectrum,
        channel: Band,
        is_guess: bool,
        rate_hz: Option<f64>,
    ) -> Self {
        let occupied = spectrum.occupied();
        let aclr = spectrum.aclr_db(channel);
        let in_hz = |share: f64| rate_hz.map(|rate| rate * share);
        Self {
            occupied_bandwidth: occupied.width(),
            occupied_bandwidth_hz: in_hz(occupied.width()),
            centre: occupied.centre(),
            centre_hz: in_hz(occupied.centre()),
            channel: channel.width(),
            channel_hz: in_hz(channel.width()),
            channel_guessed: is_guess,
            aclr_db: aclr.map(|(aclr_db, _)| aclr_db),
            aclr_coverage: aclr.map(|(_, coverage)| coverage.min(1.0)),
            density: (spectrum, channel),
        }
    }
}
