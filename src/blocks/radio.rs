//! Radios, through SoapySDR.

use std::sync::{Arc, Mutex};

use super::monitor::lock;
use super::prelude::*;
use crate::iq::output::Output;
use crate::radio::{Direction, PARAMS, Radio, Receiver, Transmitter};

/// Seconds of samples that may wait between the flowgraph and the radio.
const QUEUE_SECONDS: f64 = 0.1;

pub const RADIO_SINK: Kind = Kind {
    name: "radio-sink",
    summary: "Transmits through SoapySDR",
    params: PARAMS,
    ports: &[(Some(Port::Samples), None)],
    add: RadioSink::add,
};
pub const RADIO_SOURCE: Kind = Kind {
    name: "radio-source",
    summary: "Receives through SoapySDR",
    params: PARAMS,
    ports: &[(None, Some(Port::Samples))],
    add: RadioSource::add,
};

sink! {
    /// Transmits through SoapySDR, which is loaded at run time. `device` is SoapySDR's argument string, and must
    /// name a `driver`.
    ///
    /// Every sample is sent once: partial writes and timeouts are retried. However the stream ends, zeros and
    /// `END_BURST` follow it.
    ///
    /// # Stream inputs
    /// `input`: samples. I and Q saturate at 1. A NaN is an error, and never reaches the radio.
    ///
    /// # Settings
    /// `freq` and `rate` in Hz are needed. `gain` in dB (the lowest), `antenna`, `bandwidth` in Hz and `channel` (0)
    /// may be given. Each is checked against the device's ranges. `freq` and `gain` can change while it runs.
    ///
    /// # Readings
    /// `samples`, `saturated`, `underflows`, `timeouts` and other `faults`; and what the device chose, as
    /// `frequency_hz`, `rate_hz`, `gain_db`, `bandwidth_hz` and `antenna`.
    ///
    /// # Usage
    /// ```no_run
    /// let radio = lowcrest::blocks::RadioSink::new("driver=hackrf", "freq=433.92M,rate=2M,gain=20")?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    C32 => RadioSink, RADIO_SINK, |settings, context| Tuned::open(settings, context, Direction::Transmit, Transmitter::new),
    new(device: &str, settings: &str) (RADIO_SINK.settings(&[("device", device)], settings)?, Context::default())
}

source! {
    /// Receives through SoapySDR, with the settings of [`RadioSink`].
    ///
    /// # Stream outputs
    /// `output`: samples, until [`Monitor::stop`](super::Monitor::stop).
    ///
    /// # Readings
    /// `samples`, `overflows`, and what the device chose.
    RadioSource => C32, RADIO_SOURCE, |settings, context| Tuned::open(settings, context, Direction::Receive, Receiver::new),
    new(device: &str, settings: &str) (RADIO_SOURCE.settings(&[("device", device)], settings)?, Context::default())
}

/// A stream, and the radio that it shares with whoever retunes it.
struct Tuned<S> {
    stream: S,
    radio: Arc<Mutex<Radio>>,
    rate_hz: f64,
    /// The radio's last readings, for when a slow retuning holds it.
    seen: Mutex<(Value, Vec<String>)>,
}

/// A stream's counts, each with its reading's name and what to say if it is not zero.
trait Counts: Send + 'static {
    fn counts(&self) -> Vec<(&'static str, u64, Option<&'static str>)>;
}

impl Counts for Transmitter {
    fn counts(&self) -> Vec<(&'static str, u64, Option<&'static str>)> {
        vec![
            ("samples", self.sent, None),
            ("saturated", self.overs, Some(super::files::SATURATED)),
            (
                "underflows",
                self.underflows,
                Some("underflow(s): the radio ran out of samples, so the signal has gaps"),
            ),
            ("timeouts", self.timeouts, None),
            (
                "faults",
                self.faults,
                Some("other fault(s) were reported by the driver, so the signal may be damaged"),
            ),
        ]
    }
}

impl Counts for Receiver {
    fn counts(&self) -> Vec<(&'static str, u64, Option<&'static str>)> {
        vec![
            ("samples", self.received, None),
            (
                "overflows",
                self.overflows,
                Some("overflow(s): samples came faster than they were taken, and some were lost"),
            ),
        ]
    }
}

impl<S> Tuned<S> {
    fn open(
        settings: &Settings,
        context: &mut Context,
        direction: Direction,
        stream: fn(&Radio) -> Result<S>,
    ) -> Result<Self> {
        let radio = Radio::open(settings, direction, context.info.rate_hz)?;
        context.from_radio |= direction == Direction::Receive;
        let rate_hz = *context.info.rate_hz.insert(radio.rate_hz());
        Ok(Self {
            stream: stream(&radio)?,
            rate_hz,
            seen: Mutex::new(radio.readings()),
            radio: Arc::new(Mutex::new(radio)),
        })
    }
}

impl<S: Counts> End for Tuned<S> {
    fn readings(&self) -> Value {
        let mut seen = lock(&self.seen);
        self.radio
            .try_lock()
            .iter()
            .for_each(|radio| *seen = radio.readings());
        let (mut readings, mut warnings) = seen.clone();
        for (key, count, warning) in self.stream.counts() {
            readings[key] = json!(count);
            warnings.extend(
                warning
                    .filter(|_| count > 0)
                    .map(|warning| format!("{count} {warning}")),
            );
        }
        with_warnings(readings, warnings)
    }

    fn retuner(&self) -> Option<super::ends::Retune> {
        let radio = self.radio.clone();
        Some(Box::new(move |settings| lock(&radio).retune(settings)))
    }

    fn queue(&self) -> usize {
        ((self.rate_hz * QUEUE_SECONDS) as usize / super::ends::CHUNK).clamp(4, 512)
    }

    fn must_close(&self) -> bool {
        true
    }
}

impl Drain<C32> for Tuned<Transmitter> {
    fn write(&mut self, samples: &[C32]) -> Result<()> {
        self.stream.write(samples)
    }

    fn finish(&mut self) -> Result<Vec<Output>> {
        self.stream.finish().map(|()| Vec::new())
    }
}

impl Feed<C32> for Tuned<Receiver> {
    fn read(&mut self, chunk: &mut Vec<C32>) -> Result<()> {
        self.stream.read(chunk)
    }
}
