//! Real-time pacing, and the end of a run after a set time.

use std::time::{Duration, Instant};

use super::files::RATE;
use super::monitor::Stop;
use super::prelude::*;

/// How often paced samples are let through. FutureSDR's throttle works in bursts of 100 ms.
const TICK: Duration = Duration::from_millis(4);

pub const PACE: Kind = Kind {
    name: "pace",
    summary: "Holds a stream to its sample rate, or ends the run after a time",
    params: &[
        RATE,
        Param::new(
            "real-time",
            Domain::Flag,
            "pass samples no faster than the rate",
        )
        .default("true"),
        Param::new(
            "duration",
            Domain::Float(0.0, 1e9),
            "end the run after this much signal",
        )
        .unit("s"),
    ],
    ports: SAMPLES,
    add: Pace::add,
};

block! {
    /// Passes samples at their rate, for a stream that no radio paces.
    ///
    /// # Stream inputs
    /// `input`: samples.
    ///
    /// # Stream outputs
    /// `output`: the same, with their tags.
    ///
    /// # Settings
    /// `rate` in Hz is needed. After `duration` seconds of signal, if given, the rest is dropped.
    Pace: C32 => C32, PACE, Pacing::plan, new(settings: &str) (PACE.settings(&[], settings)?, Context::default())
}

struct Pacing {
    rate_hz: f64,
    real_time: bool,
    limit: u64,
    passed: u64,
    started: Option<Instant>,
    stop: Stop,
}

impl Pacing {
    fn plan(settings: &Settings, context: &mut Context) -> Result<Self> {
        let rate_hz = settings
            .maybe_float("rate")
            .or(context.info.rate_hz)
            .ok_or_else(|| usage!("the sample rate is not known: give --rate"))?;
        context.info.rate_hz = Some(rate_hz);
        let limit = settings
            .maybe_float("duration")
            .map_or(u64::MAX, |seconds| (seconds * rate_hz).round() as u64);
        if limit < u64::MAX {
            context.stop.after_samples(limit);
            context.timed = true;
        }
        Ok(Self {
            rate_hz,
            real_time: settings.flag("real-time"),
            limit,
            passed: 0,
            started: None,
            stop: context.stop.clone(),
        })
    }
}

impl Control for Pacing {
    fn readings(&self) -> Value {
        json!({ "rate_hz": self.rate_hz })
    }
}

impl Stage<C32, C32> for Pacing {
    fn appetite(&mut self) -> std::result::Result<usize, Duration> {
        if !self.real_time || self.stop.is_requested() || self.passed == self.limit {
            return Ok(usize::MAX);
        }
        let due = self
            .started
            .get_or_insert_with(Instant::now)
            .elapsed()
            .as_secs_f64()
            * self.rate_hz
            - self.passed as f64;
        if due >= (self.rate_hz * TICK.as_secs_f64() / 2.0).max(1.0) {
            Ok(due as usize)
        } else {
            Err(TICK)
        }
    }

    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        let count = (input.len() as u64).min(self.limit - self.passed);
        out.extend_from_slice(&input[..count as usize]);
        self.passed += count;
        if self.passed == self.limit {
            self.stop.request();
        }
        Ok(())
    }
}
