//! Sets a radio up, and keeps what its driver confirms.

use crate::notice::{Notice, notice};
use std::sync::Arc;

use super::ranges::Ranges;
use super::readings::Tuning;
use super::soapy::{Device, Direction, Knob, Stream};
use crate::error::{Error, Result, unknown, usage};
use crate::settings::{Domain, Key, Param, Settings, declare_options, key};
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
pub const BANDWIDTH: Key<Option<f64>> = key::float(
    "bandwidth",
    1.0,
    1e12,
    "the analogue filter's width; unset, what the signal needs",
)
.unit("Hz");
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

declare_options! {
    /// How to set a radio up. Each value is read back from the driver.
    #[derive(PartialEq)]
    pub struct RadioOptions {
        /// The centre frequency, which must be set.
        pub frequency_hz: Option<f64> = FREQUENCY,
        /// The sample rate, which must be set.
        pub rate_hz: Option<f64> = RATE,
        /// The overall gain. Unset, a transmitter takes its lowest, and a receiver keeps its own.
        pub gain_db: Option<f64> = GAIN,
        /// The antenna's name.
        pub antenna: Option<String> = ANTENNA,
        /// The width of the analogue filter. Unset, it is what the signal needs.
        pub bandwidth_hz: Option<f64> = BANDWIDTH,
        /// The channel's number, from 0.
        pub channel: usize = CHANNEL,
    }
}

/// Each knob's key and unit, in the order that drivers like them set.
const KNOBS: [(Knob, Param, &str); 4] = [
    (Knob::Rate, RATE.param, "S/s"),
    (Knob::Frequency, FREQUENCY.param, "Hz"),
    (Knob::Bandwidth, BANDWIDTH.param, "Hz"),
    (Knob::Gain, GAIN.param, "dB"),
];

/// A rate or a filter that the driver does not list counts as taken if it reads back to within this share.
const TOLERANCE: f64 = 0.01;
/// The filter is this many times as wide as the signal, so that the outer carriers do not droop.
const FILTER_MARGIN: f64 = 1.5;
/// Under this rate, a HackRF's converter and filter leave images, by its makers' account.
const HACKRF_LEAST_RATE_HZ: f64 = 8e6;

pub struct Radio {
    device: Arc<Device>,
    direction: Direction,
    /// For each of [`KNOBS`], what was asked for and what the device chose.
    asked: [Option<f64>; 4],
    chosen: [f64; 4],
    antenna: String,
    /// What was found doubtful in setting it up.
    notices: Vec<Notice>,
}

impl Radio {
    /// Refuses settings that no radio could take. `stream_rate_hz` stands in for a `rate` that is not given.
    pub fn check(settings: &Settings, stream_rate_hz: Option<f64>) -> Result<RadioOptions> {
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
        Ok(options)
    }

    /// `occupancy` is the share of the rate, around the centre, that the signal fills, if that is known.
    pub fn open(
        settings: &Settings,
        direction: Direction,
        stream_rate_hz: Option<f64>,
        occupancy: Option<f64>,
    ) -> Result<Self> {
        let options = Self::check(settings, stream_rate_hz)?;
        let device = Arc::new(Device::open(
            &settings.required(&DEVICE)?,
            direction,
            options.channel,
        )?);
        if let Some(antenna) = &options.antenna {
            let known = device.antennas();
            if !known.contains(antenna) {
                return Err(unknown(
                    "antenna",
                    antenna,
                    known.iter().map(String::as_str),
                ));
            }
            device.set_antenna(antenna)?;
        }

        let mut radio = Self {
            antenna: device.antenna(),
            device,
            direction,
            asked: [None; 4],
            chosen: [0.0; 4],
            notices: Vec::new(),
        };
        radio.tune(radio.knobs(options, false)?)?;
        radio.fit_filter(occupancy);
        if radio.is_hackrf() && radio.rate_hz() < HACKRF_LEAST_RATE_HZ {
            radio.notices.push(
                notice!(
                    "radio-filter",
                    "a HackRF's filter leaves images at rates under 8 MS/s"
                )
                .advise("raise <rate>, and <oversample> with it"),
            );
        }
        Ok(radio)
    }

    /// While it `is_muted` a transmitter stays at its lowest gain, whatever the settings say.
    pub fn retune(&mut self, settings: &Settings, is_muted: bool) -> Result<()> {
        settings.required(&FREQUENCY)?;
        self.tune(self.knobs(RadioOptions::read(settings), is_muted)?)
    }

    /// The value for each of [`KNOBS`].
    fn knobs(&self, options: RadioOptions, is_muted: bool) -> Result<[Option<f64>; 4]> {
        let gains = self.ranges(Knob::Gain);
        let gain_db = match (self.direction, options.gain_db) {
            (_, Some(gain_db)) if !gains.contain(gain_db) => {
                return Err(self.out_of_range(3, gain_db));
            }
            // A driver's own default may be full power.
            (Direction::Transmit, gain_db) => gain_db
                .filter(|_| !is_muted)
                .or(gains.span().map(|[lowest, _]| lowest)),
            (_, None) if self.asked[3].is_some() => {
                return Err(usage!(
                    "a receiver cannot go back to its own gain; give a number"
                ));
            }
            (_, gain_db) => gain_db,
        };
        Ok([
            options.rate_hz,
            options.frequency_hz,
            options.bandwidth_hz,
            gain_db,
        ])
    }

    /// Sets what has changed. Frequency and gain must first be in range, because some drivers repeat any value.
    fn tune(&mut self, wanted: [Option<f64>; 4]) -> Result<()> {
        let changes: Vec<(usize, f64)> = (0..KNOBS.len())
            .filter_map(|i| Some((i, wanted[i].filter(|_| wanted[i] != self.asked[i])?)))
            .collect();
        let is_strict = |i: usize| matches!(KNOBS[i].0, Knob::Frequency | Knob::Gain);
        for &(i, value) in changes.iter().filter(|change| is_strict(change.0)) {
            if !self.ranges(KNOBS[i].0).contain(value) {
                return Err(self.out_of_range(i, value));
            }
        }
        for (i, value) in changes {
            let knob = KNOBS[i].0;
            if knob == Knob::Gain {
                self.device.disable_agc()?;
            }
            if is_strict(i) || self.ranges(knob).contain(value) {
                self.device.set(knob, value)?;
            } else {
                self.try_unlisted(i, value)?;
            }
            self.asked[i] = Some(value);
        }
        self.chosen = KNOBS.map(|knob| self.device.get(knob.0));
        Ok(())
    }

    fn ranges(&self, knob: Knob) -> Ranges {
        Ranges(self.device.ranges(knob))
    }

    fn out_of_range(&self, i: usize, value: f64) -> Error {
        let (knob, Param { key, .. }, unit) = KNOBS[i];
        usage!(
            "`{key}` of {} is outside what the device has: {}",
            si(value, unit),
            self.ranges(knob).in_words(unit)
        )
    }

    /// A driver's list of rates or filters is advice: it may hold examples, or change when the value is set.
    fn try_unlisted(&mut self, i: usize, value: f64) -> Result<()> {
        let (knob, Param { key, .. }, unit) = KNOBS[i];
        let was_taken = self.device.set(knob, value).is_ok()
            && (self.device.get(knob) / value - 1.0).abs() <= TOLERANCE;
        let ranges = self.ranges(knob);
        if !was_taken || !ranges.contain(value) && !ranges.are_examples() {
            return Err(self.out_of_range(i, value));
        }
        if !ranges.contain(value) && !ranges.surround(value) {
            self.notices.push(notice!(
                "radio-setting",
                "the driver took a `{key}` of {}, though it lists only {}",
                si(value, unit),
                ranges.in_words(unit)
            ));
        }
        Ok(())
    }

    /// Sets the analogue filter unless the user has, since a driver's own choice may cut the signal or let aliases in.
    fn fit_filter(&mut self, occupancy: Option<f64>) {
        let ranges = self.ranges(Knob::Bandwidth);
        if self.asked[2].is_none() && !ranges.0.is_empty() {
            let share = occupancy.map_or(1.0, |share| (FILTER_MARGIN * share).min(1.0));
            if let Err(error) = self
                .device
                .set(Knob::Bandwidth, ranges.at_least(share * self.rate_hz()))
            {
                self.notices.push(notice!("radio-filter", "{error}"));
            }
            self.chosen[2] = self.device.get(Knob::Bandwidth);
        }
        let width_hz = occupancy.unwrap_or(0.0) * self.rate_hz();
        if self.chosen[2] > 0.0 && self.chosen[2] < width_hz {
            self.notices.push(notice!("radio-filter", "the radio's filter of {} is narrower than the signal's {}, and cuts its outer carriers", si(self.chosen[2], "Hz"), si(width_hz, "Hz")));
        }
    }

    pub(super) fn is_hackrf(&self) -> bool {
        self.device.driver().eq_ignore_ascii_case("hackrf")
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
                differences.push(notice!(
                    "radio-setting",
                    "the device chose {} for `{}`, not {}",
                    si(chosen, unit),
                    param.key,
                    si(asked, unit)
                ));
            }
        }
        differences.extend(self.notices.iter().cloned());
        let [rate_hz, frequency_hz, bandwidth_hz, gain_db] = self.chosen;
        Tuning {
            antenna: self.antenna.clone(),
            rate_hz,
            frequency_hz,
            // Drivers give 0 or -1 for a filter that they choose, and may give a gain that they never set.
            bandwidth_hz: Some(bandwidth_hz).filter(|width| *width > 0.0),
            gain_db: self.asked[3].map(|_| gain_db),
            differences,
            frequency_range: self.ranges(Knob::Frequency).span(),
            gain_range: self.ranges(Knob::Gain).span(),
        }
    }
}
