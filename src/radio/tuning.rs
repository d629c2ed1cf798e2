//! Sets a radio up within its ranges, and keeps what it really chose.

use std::sync::Arc;

use super::readings::Tuning;
use super::soapy::{Device, Direction, Knob, Range, Stream};
use crate::error::{Result, unknown, usage};
use crate::settings::{Domain, Key, Param, Settings, bind_keys, key};
use crate::units::si;

pub const DEVICE: Key<Option<String>> = key::text(
    "device",
    Domain::Text,
    "SoapySDR's arguments, such as driver=hackrf",
);
pub const FREQUENCY: Key<Option<f64>> = key::float("freq", 0.0, 1e12, "the centre frequency")
    .unit("Hz")
    .live();
pub const RATE: Key<Option<f64>> = key::float("rate", 1.0, 1e12, "the sample rate").unit("Hz");
pub const GAIN: Key<Option<f64>> = key::float(
    "gain",
    -200.0,
    200.0,
    "the overall gain; unset, a transmitter's lowest and a receiver's own",
)
.unit("dB")
.live();
pub const ANTENNA: Key<Option<String>> = key::text("antenna", Domain::Text, "the antenna's name");
pub const BANDWIDTH: Key<Option<f64>> =
    key::float("bandwidth", 1.0, 1e12, "the analogue filter's width").unit("Hz");
pub const CHANNEL: Key<usize> = key::int("channel", 0, 255, "the channel's number").default(0);

pub const PARAMS: &[Param] = &[
    DEVICE.param,
    FREQUENCY.param,
    RATE.param,
    GAIN.param,
    ANTENNA.param,
    BANDWIDTH.param,
    CHANNEL.param,
];

/// How to set a radio up. Each value is checked against the device's ranges.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct RadioOptions {
    /// The centre frequency, which must be set.
    pub frequency_hz: Option<f64>,
    /// The sample rate, which must be set.
    pub rate_hz: Option<f64>,
    /// The overall gain. Unset, a transmitter takes its lowest, and a receiver keeps its own.
    pub gain_db: Option<f64>,
    /// The antenna's name.
    pub antenna: Option<String>,
    /// The width of the analogue filter.
    pub bandwidth_hz: Option<f64>,
    /// The channel's number, from 0.
    pub channel: usize,
}

bind_keys!(RadioOptions {
    frequency_hz: FREQUENCY,
    rate_hz: RATE,
    gain_db: GAIN,
    antenna: ANTENNA,
    bandwidth_hz: BANDWIDTH,
    channel: CHANNEL
});

/// Each knob's key and unit, in the order that drivers like them set.
const KNOBS: [(Knob, Param, &str); 4] = [
    (Knob::Rate, RATE.param, "S/s"),
    (Knob::Frequency, FREQUENCY.param, "Hz"),
    (Knob::Bandwidth, BANDWIDTH.param, "Hz"),
    (Knob::Gain, GAIN.param, "dB"),
];

impl RadioOptions {
    /// The value for each of [`KNOBS`].
    fn knobs(&self) -> [Option<f64>; 4] {
        [
            self.rate_hz,
            self.frequency_hz,
            self.bandwidth_hz,
            self.gain_db,
        ]
    }
}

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
        let arguments = &settings.required(&DEVICE)?;
        if !arguments
            .split(',')
            .filter_map(|pair| pair.split_once('='))
            .any(|(key, value)| key.trim() == "driver" && !value.trim().is_empty())
        {
            return Err(usage!(
                "the device must name its driver, as in driver=hackrf, or SoapySDR may pick any, even a sound card"
            ));
        }
        settings.required(&FREQUENCY)?;
        let mut options = RadioOptions::read(settings);
        options.rate_hz = options.rate_hz.or(stream_rate_hz);
        if options.rate_hz.is_none() {
            return Err(usage!("the radio's sample rate is not known: give --rate"));
        }
        let device = Arc::new(Device::open(arguments, direction, options.channel)?);
        if let Some(antenna) = &options.antenna {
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
        if direction == Direction::Transmit && options.gain_db.is_none() {
            options.gain_db = Some(device.ranges(Knob::Gain)[0].low);
        }
        let mut radio = Self {
            antenna: device.antenna(),
            device,
            asked: [None; 4],
            chosen: [0.0; 4],
        };
        radio.tune(options.knobs())?;
        Ok(radio)
    }

    pub fn retune(&mut self, settings: &Settings) -> Result<()> {
        settings.required(&FREQUENCY)?;
        self.tune(RadioOptions::read(settings).knobs())
    }

    /// Sets what has changed, once all of it is known to be in range.
    fn tune(&mut self, wanted: [Option<f64>; 4]) -> Result<()> {
        let changes: Vec<(usize, f64)> = (0..KNOBS.len())
            .filter_map(|i| Some((i, wanted[i].filter(|_| wanted[i] != self.asked[i])?)))
            .collect();
        for &(i, value) in &changes {
            let (knob, Param { key, .. }, unit) = KNOBS[i];
            let mut ranges = self.device.ranges(knob);
            // Some drivers list only examples of their rates. What one makes of another is read back and reported.
            if knob == Knob::Rate && ranges.iter().all(|range| range.low == range.high) {
                let rates = || ranges.iter().map(|range| range.low);
                let low = rates().fold(f64::MAX, f64::min);
                let high = rates().fold(0.0, f64::max);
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
    pub fn tuning(&self) -> Tuning {
        let mut differences = Vec::new();
        for (((_, param, unit), asked), chosen) in
            KNOBS.into_iter().zip(self.asked).zip(self.chosen)
        {
            if let Some(asked) = asked
                && (chosen - asked).abs() > 1e-6 * asked.abs().max(1e4)
            {
                differences.push(format!(
                    "the device chose {} for `{}`, not {}",
                    si(chosen, unit),
                    param.key,
                    si(asked, unit)
                ));
            }
        }
        let [rate_hz, frequency_hz, bandwidth_hz, gain_db] = self.chosen;
        Tuning {
            antenna: self.antenna.clone(),
            rate_hz,
            frequency_hz,
            bandwidth_hz,
            gain_db,
            differences,
        }
    }
}
