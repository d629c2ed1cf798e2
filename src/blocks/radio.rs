//! Radios, through SoapySDR.

use crate::dsp::conversion::Conversion;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futuresdr::runtime::dev::prelude::Tag;

use super::host::endpoint::{Apply, CHUNK};
use super::host::outbox::{mark_of, time_of};
use super::prelude::*;
use crate::runner::Mark;
use crate::signal::gate::bursts::BURST_IDLE;
use crate::sync::lock;

use crate::radio::{
    Counting, DEVICE, Direction, Feed, PARAMS, Radio, RadioOptions, RadioReadings, Receiver, Tuning,
};

/// Seconds of samples that may wait between the flowgraph and the radio.
const QUEUE_SECONDS: f64 = 0.1;

pub const RADIO_SINK: Signature = Signature {
    name: "radio-sink",
    summary: "Transmits through SoapySDR",
    params: PARAMS,
    ports: &[(Some(Port::Samples), None)],
    role: Role::Radio,
};
pub const RADIO_SOURCE: Signature = Signature {
    name: "radio-source",
    summary: "Receives through SoapySDR",
    params: PARAMS,
    ports: &[(None, Some(Port::Samples))],
    role: Role::Radio,
};

endpoint! {
    /// Transmits through SoapySDR, which is loaded at run time. `device` is SoapySDR's argument string, and must
    /// name a `driver`.
    ///
    /// Every sample is sent once: partial writes and timeouts are retried. However the stream ends, zeros and
    /// `END_BURST` follow it.
    ///
    /// # Stream inputs
    /// `input`: samples. I and Q saturate at 1. A NaN is an error, and never reaches the radio. A tagged burst
    /// goes out once it is whole, padded to the driver's packet and ended. `Tag::NamedUsize("tx_time", nanoseconds)` on its
    /// first sample says when, on the radio's clock and at most 60 s ahead.
    ///
    /// # Settings
    /// `freq` and `rate` in Hz are needed. `gain` in dB (the lowest), `antenna`, `bandwidth` in Hz and `channel` (0)
    /// may be given. Each is read back from the driver. `freq` and `gain` can change while it runs.
    ///
    /// # Readings
    /// `samples`, `saturated`, `underflows`, `timeouts` and other `faults`; and what the device chose, as
    /// `frequency_hz`, `rate_hz`, `gain_db`, `bandwidth_hz` and `antenna`. What the driver does not tell is null.
    ///
    /// # Usage
    /// ```no_run
    /// let radio = lowcrest::blocks::RadioSink::new("driver=hackrf", "freq=433.92M,rate=8M,gain=20")?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    RadioSink: Sink<C32>, signature: RADIO_SINK, plan: plan_sink, numbers: freq, gain;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(device: &str, settings: &str) -> Result<Self> {
        Self::build(
            RADIO_SINK.parse_with(&DEVICE.param, device, settings)?,
            StreamFacts::default(),
        )
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(device: &str, options: &RadioOptions) -> Result<Self> {
        Self::build(
            options.write(RADIO_SINK.parse_with(&DEVICE.param, device, "")?)?,
            StreamFacts::default(),
        )
    }
}

endpoint! {
    /// Receives through SoapySDR, with the settings of [`RadioSink`].
    ///
    /// # Stream outputs
    /// `output`: samples, until [`Monitor::stop`](super::Monitor::stop).
    ///
    /// # Readings
    /// `samples`, `overflows`, and what the device chose.
    RadioSource: Source<C32>, signature: RADIO_SOURCE, plan: plan_source, numbers: freq, gain;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(device: &str, settings: &str) -> Result<Self> {
        Self::build(
            RADIO_SOURCE.parse_with(&DEVICE.param, device, settings)?,
            StreamFacts::default(),
        )
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(device: &str, options: &RadioOptions) -> Result<Self> {
        Self::build(
            options.write(RADIO_SOURCE.parse_with(&DEVICE.param, device, "")?)?,
            StreamFacts::default(),
        )
    }
}

/// A stream, and the radio that it shares with whoever retunes it.
struct Tuned<S> {
    stream: S,
    radio: Arc<Mutex<Radio>>,
    rate_hz: f64,
    /// What the radio read back last. A slow retuning does not hold this.
    tuning: Arc<Mutex<Tuning>>,
}

fn plan_sink(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Tuned<Feed>> {
    let usual_idle = Duration::from_secs_f64(BURST_IDLE.default_value());
    let (idle, may_pause) = (
        stream.burst_idle.unwrap_or(usual_idle),
        !stream.never_pauses,
    );
    stream.conversion = Some(Conversion::RADIO);
    Tuned::open(settings, stream, Direction::Transmit, |radio| {
        Feed::new(radio, idle, may_pause)
    })
}

fn plan_source(
    settings: &Settings,
    stream: &mut StreamFacts,
    _: &RunOptions,
) -> Result<Tuned<Receiver>> {
    (stream.from_radio, stream.never_pauses) = (true, true);
    Tuned::open(settings, stream, Direction::Receive, Receiver::new)
}

impl<S> Tuned<S> {
    fn open(
        settings: &Settings,
        facts: &mut StreamFacts,
        direction: Direction,
        start: impl FnOnce(&Radio) -> Result<S>,
    ) -> Result<Self> {
        let radio = Radio::open(settings, direction, facts.info.rate_hz, facts.occupancy)?;
        facts.info.rate_hz = Some(radio.rate_hz());
        Ok(Self {
            stream: start(&radio)?,
            rate_hz: radio.rate_hz(),
            tuning: Arc::new(Mutex::new(radio.tuning())),
            radio: Arc::new(Mutex::new(radio)),
        })
    }
}

impl<S: Counting + Send + 'static> Endpoint for Tuned<S> {
    fn readings(&self) -> Readings {
        Readings::Radio(RadioReadings::new(
            lock(&self.tuning).clone(),
            self.stream.counts(),
        ))
    }

    fn applier(&self) -> Option<Apply> {
        let (radio, tuning) = (self.radio.clone(), self.tuning.clone());
        Some(Arc::new(move |settings, is_muted, readings| {
            let mut radio = lock(&radio);
            let outcome = radio.retune(settings, is_muted);
            let read_back = radio.tuning();
            *lock(&tuning) = read_back.clone();
            if let Readings::Radio(readings) = &mut *lock(readings) {
                *readings = RadioReadings::new(read_back, readings.counts);
            }
            outcome
        }))
    }

    fn queue_chunks(&self) -> usize {
        ((self.rate_hz * QUEUE_SECONDS) as usize / CHUNK).clamp(4, 512)
    }

    fn must_close(&self) -> bool {
        true
    }
}

impl Consumer<C32> for Tuned<Feed> {
    fn takes_tags(&self) -> bool {
        true
    }

    /// What starts a burst comes first, and what ends one last.
    fn tags(&mut self, tags: &[Tag]) -> Result<()> {
        let mut marks: Vec<Mark> = tags.iter().map(mark_of).collect();
        marks.sort_by_key(|&mark| (mark == Mark::Last, !mark.cuts()));
        marks
            .into_iter()
            .try_for_each(|mark| self.stream.mark(mark))?;
        tags.iter()
            .filter_map(time_of)
            .try_for_each(|nanos| self.stream.set_time(nanos))
    }

    fn patience(&self) -> Option<Duration> {
        self.stream.patience()
    }

    fn silence(&mut self) {
        self.stream.silence();
    }

    fn pause(&mut self) -> Result<()> {
        self.stream.pause()
    }

    fn write(&mut self, samples: &[C32]) -> Result<()> {
        self.stream.write(samples)
    }

    fn finish(&mut self) -> Result<Vec<Commit>> {
        self.stream.finish().map(|()| Vec::new())
    }
}

impl Producer<C32> for Tuned<Receiver> {
    fn read(&mut self, chunk: &mut Vec<C32>) -> Result<()> {
        self.stream.read(chunk)
    }
}
