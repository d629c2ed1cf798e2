//! Every stage's readings. Each serialises to the keys that its block's documentation lists.

use serde::Serialize;
use serde_json::Value;

use crate::amplifier::{AmplifierReadings, PredistorterReadings};
use crate::level::gain::LevelReadings;
use crate::measure::symbols::SymbolPeaks;
use crate::measure::{CcdfPoint, EvmReadings, Measurement};
use crate::notice::{Host, Notice};
use crate::reduce::{BlindReadings, SymbolReadings};
use crate::standards::StandardReadings;

#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
pub enum Readings {
    None {},
    Notices {
        #[serde(skip)]
        notices: Vec<Notice>,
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
        #[serde(skip)]
        notices: Vec<Notice>,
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
        #[serde(skip)]
        notices: Vec<Notice>,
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
    /// The payloads, if there may be several. `missing` is then of the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub messages: Option<u64>,
    /// The first byte of each hole, and the one after it if that is known.
    pub missing: Vec<(u64, Option<u64>)>,
    #[serde(flatten)]
    pub quality: Option<LinkQuality>,
    #[serde(flatten)]
    pub failure: Option<LinkFailure>,
    #[serde(skip)]
    pub notices: Vec<Notice>,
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
    /// Without the notices.
    pub fn figures(&self) -> Value {
        let mut json = serde_json::json!(self);
        if let Some(fields) = json.as_object_mut() {
            fields.retain(|key, _| key != "warnings" && key != "notices");
        }
        json
    }

    pub fn to_json(&self, host: Host) -> Value {
        let mut json = self.figures();
        if !self.notices().is_empty() {
            host.add_notices(&mut json, self.notices());
        }
        json
    }

    pub fn notices(&self) -> &[Notice] {
        match self {
            Self::Notices { notices }
            | Self::Evm { notices, .. }
            | Self::SampleFile { notices, .. } => notices,
            Self::Amplifier(readings) => &readings.notices,
            Self::Predistorter(readings) => &readings.notices,
            Self::Blind(readings) => &readings.notices,
            Self::Symbols(readings) => &readings.notices,
            Self::Standard(readings) => &readings.notices,
            Self::Level(readings) => &readings.notices,
            Self::Meter(readings) => &readings.notices,
            Self::Link(readings) => &readings.notices,
            #[cfg(feature = "radio")]
            Self::Radio(readings) => &readings.notices,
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
