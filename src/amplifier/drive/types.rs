//! What `drive` takes and what it gives: its options and its readings.

use serde::Serialize;

use crate::amplifier::benefit::USUAL_EVM_PERCENT;
use crate::dsp::C32;
use crate::notice::Notice;
use crate::signal::gate::Gating;

/// The limits, and what is known of the signal.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct DriveOptions {
    /// The least ACLR after the amplifier. Unset, it is 45, or 3 dB under the signal's own if that is lower.
    pub aclr_limit_db: Option<f64>,
    /// The most EVM in the channel after the amplifier. The default is 8.
    pub evm_limit_percent: f64,
    /// The channel's width for ACLR: in Hz, or up to 1 as a share of the input's rate. Unset, it is the signal's and a tenth.
    pub bandwidth: Option<f64>,
    /// The input's sample rate.
    pub rate_hz: Option<f64>,
    /// Raises the rate by this factor first, from 1 to 16.
    pub upsample: usize,
    /// The input is one period of a signal that repeats, and so is the output.
    pub looped: bool,
    /// Whether silence is left out of the mean power.
    pub gate: Gating,
}

impl Default for DriveOptions {
    fn default() -> Self {
        Self {
            aclr_limit_db: None,
            evm_limit_percent: USUAL_EVM_PERCENT,
            bandwidth: None,
            rate_hz: None,
            upsample: 1,
            looped: false,
            gate: Gating::Auto,
        }
    }
}

/// The most that one way of driving the amplifier gives, by its model.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DriveRow {
    /// The mean power of the wanted signal at the output, against saturation.
    pub output_db: f64,
    /// The same against plain back-off, if that meets the limits.
    pub more_power_db: Option<f64>,
    /// For a fitted amplifier, this and the EVM include a margin for what the model may have missed.
    pub aclr_db: f64,
    /// The EVM in the channel. Without predistortion, a fitted amplifier's linear response is first equalised.
    pub evm_percent: f64,
}

/// What [`drive`](super::drive()) has found. A row is `None` if that way cannot meet the limits.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DriveReadings {
    /// The limit on the ACLR.
    pub aclr_limit_db: f64,
    /// The limit on the EVM.
    pub evm_limit_percent: f64,
    /// The channel's width, as a share of the output's rate.
    pub channel_width: f64,
    /// Plain back-off.
    pub plain: Option<DriveRow>,
    /// Reduction alone.
    pub reduced: Option<DriveRow>,
    /// Predistortion alone.
    pub predistorted: Option<DriveRow>,
    /// Both together.
    pub both: Option<DriveRow>,
    /// The samples that were made, judged whole. The other rows are of their loudest 262144.
    pub output: DriveRow,
    /// The PAPR to which they were reduced, if they were.
    pub papr_db: Option<f64>,
    /// Their true peak before the predistorter.
    pub peak_dbfs: f64,
    /// Whether they were predistorted. They are not if that wins nothing.
    pub predistort: bool,
    /// What the user should know, in words.
    pub warnings: Vec<String>,
    /// The same, with codes and figures.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<Notice>,
    /// The spectra after the amplifier, of the plain signal at the chosen gain and of the output.
    #[serde(skip)]
    pub(crate) spectra: [Vec<(f64, f64)>; 2],
}

/// The result of [`drive`](super::drive()).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Driven {
    /// What to send into the amplifier, at the scale of its input.
    pub samples: Vec<C32>,
    /// The settings that made them, and what they win.
    pub readings: DriveReadings,
}
