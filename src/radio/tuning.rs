//! Sets a radio up within its ranges, and keeps what it really chose.

use std::sync::Arc;

use serde_json::{Value, json};

use super::soapy::{Device, Direction, Knob, Range, Stream};
use crate::error::{Result, unknown, usage};
use crate::settings::{Domain, Param, Settings};
use crate::units::si;

pub const PARAMS: &[Param] = &[
    Param::new(
        "device",
        Domain::Text,
        "SoapySDR's arguments, such as driver=hackrf",
    ),
    Param::new("freq", Domain::Float(0.0, 1e12), "the centre frequency")
        .unit("Hz")
        .live(),
    Param::new("rate", Domain::Float(1.0, 1e12), "the sample rate").unit("Hz"),
    Param::new(
        "gain",
        Domain::Float(-200.0, 200.0),
        "the overall gain; unset, a transmitter's lowest and a receiver's own",
    )
    .unit("dB")
    .live(),
    Param::new("antenna", Domain::Text, "the antenna's name"),
    Param::new(
        "bandwidth",
        Domain::Float(1.0, 1e12),
        "the analogue filter's width",
    )
    .unit("Hz"),
    Param::new("channel", Domain::Int(0, 255), "the channel's number").default("0"),
];

/// Each knob's key, unit and reading, in the order that drivers like them set.
const KNOBS: [(Knob, &str, &str, &str); 4] = [
    (Knob::Rate, "rate", "S/s", "rate_hz"),
    (Knob::Frequency, "freq", "Hz", "frequency_hz"),
    (Knob::Bandwidth, "bandwidth", "Hz", "bandwidth_hz"),
    (Knob::Gain, "gain", "dB", "gain_db"),
];

pub struct Radio {
    device: Arc<Device>,
    /// For each of [`KNOBS`], what was asked for and what the device chose.
    asked: [Option<f64>; 4],
    chosen: [f64; 4],
    antenna: String,
}

impl Radio {
    /// `stream_rate_hz` stands in for a `rate` that is not given.
    pub fn open(
        settings: &Settings,
        direction: Direction,
        stream_rate_hz: Option<f64>,
    ) -> Result<Self> {
        let arguments = settings.required("device")?;
        if !arguments
            .split(',')
            .filter_map(|pair| pair.split_once('='))
            .any(|(key, value)| key.trim() == "driver" && !value.trim().is_empty())
        {
            return Err(usage!(
                "the device must name its driver, as in driver=hackrf, or SoapySDR may pick any, even a sound card"
            ));
        }
        settings.required("freq")?;
        let mut wanted = KNOBS.map(|knob| settings.maybe_float(knob.1));
        wanted[0] = Some(
            wanted[0]
                .or(stream_rate_hz)
                .ok_or_else(|| usage!("the radio's sample rate is not known: give --rate"))?,
        );
        let device = Arc::new(Device::open(arguments, direction, settings.int("channel"))?);
        if let Some(antenna) = settings.get("antenna") {
            let known = device.antennas();
            if !known.iter().any(|known| known == antenna) {
                return Err(unknown(
                    "antenna",
                    antenna,
                    known.iter().map(String::as_str),
                ));
            }
            device.set_antenna(antenna)?;
        }
        // A driver's own default may be full power.
        wanted[3] = wanted[3]
            .or((direction == Direction::Transmit).then(|| device.ranges(Knob::Gain)[0].low));
        let mut radio = Self {
            antenna: device.antenna(),
            device,
            asked: [None; 4],
            chosen: [0.0; 4],
        };
        radio.tune(wanted)?;
        Ok(radio)
    }

    pub fn retune(&mut self, settings: &Settings) -> Result<()> {
        settings.required("freq")?;
        self.tune(KNOBS.map(|knob| settings.maybe_float(knob.1)))
    }

    /// Sets what has changed, once all of it is known to be in range.
    fn tune(&mut self, wanted: [Option<f64>; 4]) -> Result<()> {
        let changes: Vec<(usize, f64)> = (0..KNOBS.len())
            .filter_map(|i| Some((i, wanted[i].filter(|_| wanted[i] != self.asked[i])?)))
            .collect();
        for &(i, value) in &changes {
            let ((knob, key, unit, _), mut ranges) = (KNOBS[i], self.device.ranges(KNOBS[i].0));
            // Some drivers list only examples of their rates. What one makes of another is read back and reported.
            if knob == Knob::Rate && ranges.iter().all(|range| range.low == range.high) {
                let rates = || ranges.iter().map(|range| range.low);
                let (low, high) = (
                    rates().fold(f64::MAX, f64::min),
                    rates().fold(0.0, f64::max),
                );
                ranges.truncate(1);
                ranges
                    .iter_mut()
                    .for_each(|range| (range.low, range.high) = (low, high));
            }
            let slack = if knob == Knob::Gain {
                0.0
            } else {
                1e-6 * value
            };
            if !ranges.is_empty()
                && !ranges
                    .iter()
                    .any(|range| (range.low - slack..=range.high + slack).contains(&value))
            {
                let words = |range: &Range| {
                    if range.low == range.high {
                        si(range.low, unit)
                    } else {
                        format!("{} to {}", si(range.low, unit), si(range.high, unit))
                    }
                };
                return Err(usage!(
                    "`{key}` of {} is outside what the device has: {}",
                    si(value, unit),
                    ranges.iter().map(words).collect::<Vec<_>>().join(", ")
                ));
            }
        }
        for (i, value) in changes {
            self.device.set(KNOBS[i].0, value)?;
            self.asked[i] = Some(value);
        }
        self.chosen = KNOBS.map(|knob| self.device.get(knob.0));
        Ok(())
    }

    pub fn rate_hz(&self) -> f64 {
        Some(self.chosen[0])
            .filter(|&rate| rate >= 1.0)
            .or(self.asked[0])
            .unwrap_or(1.0)
    }

    pub(super) fn stream(&self) -> Result<Stream> {
        Stream::new(self.device.clone())
    }

    /// What the device chose, with a warning for each that is not what was asked.
    pub fn readings(&self) -> (Value, Vec<String>) {
        let (mut readings, mut warnings) = (json!({ "antenna": self.antenna }), Vec::new());
        for (((_, key, unit, reading), asked), chosen) in
            KNOBS.into_iter().zip(self.asked).zip(self.chosen)
        {
            readings[reading] = json!(chosen);
            let missed = asked.filter(|asked| (chosen - asked).abs() > 1e-6 * asked.abs().max(1e4));
            warnings.extend(missed.map(|asked| {
                format!(
                    "the device chose {} for `{key}`, not {}",
                    si(chosen, unit),
                    si(asked, unit)
                )
            }));
        }
        (readings, warnings)
    }
}
