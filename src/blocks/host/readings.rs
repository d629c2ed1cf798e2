//! Every block's readings. Each serialises to the keys that its block's documentation lists.

use serde::Serialize;
use serde_json::Value;

use crate::amplifier::{AmplifierReadings, PredistorterReadings};
use crate::level::LevelReadings;
use crate::measure::symbols::SymbolPeaks;
use crate::measure::{CcdfPoint, EvmReadings, Measurement};
use crate::reduce::{BlindReadings, SymbolReadings};
use crate::standards::StandardReadings;

#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
pub enum Readings {
    None {},
    Warnings {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        warnings: Vec<String>,
    },
    Amplifier(AmplifierReadings),
    Predistorter(PredistorterReadings),
    Blind(BlindReadings),
    Symbols(SymbolReadings),
    Standard(Box<StandardReadings>),
    Level(LevelReadings),
    Meter(Box<Measurement>),
    /// A meter that has seen only zeros.
    Silence {
        samples: u64,
        #[serde(skip_serializing_if = "Option::is_none")]
        rate_hz: Option<f64>,
    },
    SymbolPeaks(SymbolPeaks),
    Evm {
        #[serde(flatten)]
        evm: EvmReadings,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        warnings: Vec<String>,
    },
    Pace {
        rate_hz: f64,
    },
    Framer {
        frames: u32,
        frame_bytes: usize,
    },
    Link(LinkReadings),
    SampleFile {
        samples: u64,
        saturated: u64,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        warnings: Vec<String>,
    },
    ByteFile {
        bytes: u64,
    },
    #[cfg(feature = "radio")]
    Radio(crate::radio::RadioReadings),
}

/// A frame receiver's.
#[derive(Debug, Clone, Serialize)]
pub struct LinkReadings {
    pub good_frames: u64,
    pub lost_frames: u64,
    /// Those of the lost frames whose header was read.
    pub damaged_frames: u64,
    /// The first byte of each hole, and the one after it if that is known.
    pub missing: Vec<(u64, Option<u64>)>,
    #[serde(flatten)]
    pub quality: Option<LinkQuality>,
    #[serde(flatten)]
    pub failure: Option<LinkFailure>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
pub struct LinkQuality {
    pub snr_db: f64,
    pub evm_percent: f64,
    pub qam: usize,
    pub fec: Option<&'static str>,
    pub carrier_offset: f64,
    pub clock_offset_ppm: f64,
}

#[derive(Debug, Clone, Serialize)]
pub struct LinkFailure {
    #[serde(rename = "failure")]
    pub cause: String,
    /// The part of the payload that came is to be kept.
    pub partial: bool,
}

impl Readings {
    pub fn to_json(&self) -> Value {
        serde_json::json!(self)
    }

    pub fn warnings(&self) -> &[String] {
        match self {
            Self::Warnings { warnings }
            | Self::Evm { warnings, .. }
            | Self::SampleFile { warnings, .. } => warnings,
            Self::Amplifier(readings) => &readings.warnings,
            Self::Predistorter(readings) => &readings.warnings,
            Self::Blind(readings) => &readings.warnings,
            Self::Symbols(readings) => &readings.warnings,
            Self::Standard(readings) => &readings.warnings,
            Self::Level(readings) => &readings.warnings,
            Self::Meter(readings) => &readings.warnings,
            Self::Link(readings) => &readings.warnings,
            #[cfg(feature = "radio")]
            Self::Radio(readings) => &readings.warnings,
            Self::None {}
            | Self::Silence { .. }
            | Self::SymbolPeaks(_)
            | Self::Pace { .. }
            | Self::Framer { .. }
            | Self::ByteFile { .. } => &[],
        }
    }

    pub fn measurement(&self) -> Option<&Measurement> {
        match self {
            Self::Meter(measurement) => Some(measurement),
            _ => None,
        }
    }

    /// The method of a reducer.
    pub fn method(&self) -> Option<&str> {
        match self {
            Self::Blind(readings) => Some(&readings.method),
            Self::Symbols(readings) => Some(&readings.method),
            _ => None,
        }
    }

    /// That of either kind of meter.
    pub fn ccdf_per_symbol(&self) -> &[CcdfPoint] {
        match self {
            Self::Meter(measurement) => measurement.ccdf_per_symbol.as_deref().unwrap_or_default(),
            Self::SymbolPeaks(peaks) => &peaks.ccdf_per_symbol,
            _ => &[],
        }
    }
}
