//! Real-time pacing, and the end of a run after a set time.

use std::time::{Duration, Instant};

use super::host::stop::Stop;
use super::prelude::*;
use crate::job::control::Demand;
pub use crate::job::options::RATE;
use crate::settings::declare_options;

/// How often paced samples are let through. FutureSDR's throttle works in bursts of 100 ms.
const TICK: Duration = Duration::from_millis(4);

pub const REAL_TIME: Key<bool> =
    key::flag("real-time", true, "pass samples no faster than the rate");
pub const DURATION: Key<Option<f64>> =
    key::float("duration", 0.0, 1e9, "end the run after this much signal").unit("s");

declare_options! {
    /// How a [`Pace`] block keeps time.
    #[derive(PartialEq)]
    pub struct PaceOptions {
        /// The sample rate, which must be set.
        pub rate_hz: Option<f64> = RATE,
        /// Passes samples no faster than the rate. The default is true.
        pub real_time: bool = REAL_TIME,
        /// Drops all that comes after this much signal.
        pub duration_seconds: Option<f64> = DURATION,
    }
}

pub const PACE: Signature = Signature {
    name: "pace",
    summary: "Holds a stream to its sample rate, or ends the run after a time",
    params: &[RATE.param, REAL_TIME.param, DURATION.param],
    ports: SAMPLES,
    role: Role::Pace,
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
    Pace: C32 => C32, signature: PACE, plan: Pacing::plan;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(settings: &str) -> Result<Self> {
        Self::build(PACE.parse(settings)?, StreamFacts::default())
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &PaceOptions) -> Result<Self> {
        Self::build(options.write(PACE.defaults())?, StreamFacts::default())
    }
}

struct Pacing {
    rate_hz: f64,
    real_time: bool,
    limit: u64,
    passed: u64,
    started: Option<Instant>,
    stop: Stop,
    /// The run waits for it. It does not for one after another, which may never get all of its duration.
    is_awaited: bool,
}

impl Pacing {
    fn plan(settings: &Settings, stream: &mut StreamFacts, run: &RunOptions) -> Result<Self> {
        let options = PaceOptions::read(settings);
        let rate_hz = options
            .rate_hz
            .or(stream.info.rate_hz)
            .ok_or_else(|| usage!("the sample rate is not known: give --rate"))?;
        stream.info.rate_hz = Some(rate_hz);
        let limit = options
            .duration_seconds
            .map_or(u64::MAX, |seconds| (seconds * rate_hz).round() as u64);
        if limit == 0 {
            return Err(usage!(
                "--duration is shorter than one sample at {rate_hz} Hz, so there would be no signal"
            ));
        }
        let is_awaited = limit < u64::MAX && !stream.timed;
        if is_awaited {
            run.stop.add_branch();
        }
        if limit < u64::MAX {
            run.stop.after_samples(limit);
            stream.timed = true;
            // A live run cannot wait for all of its length to be played first, so its file is played once.
            stream.replay = stream
                .replay
                .take()
                .map(|replay| replay.cut(limit, !run.is_live));
        }
        Ok(Self {
            rate_hz,
            real_time: options.real_time,
            limit,
            passed: 0,
            started: None,
            stop: run.stop.clone(),
            is_awaited,
        })
    }
}

impl Control for Pacing {
    fn effect(&self) -> Effect {
        Effect::Keeps
    }

    fn changes_samples(&self) -> bool {
        false
    }

    fn readings(&self) -> Readings {
        Readings::Pace {
            rate_hz: self.rate_hz,
        }
    }

    fn demand(&mut self) -> Demand {
        if !self.real_time || self.stop.is_requested() || self.passed == self.limit {
            return Demand::UpTo(usize::MAX);
        }
        let due = self
            .started
            .get_or_insert_with(Instant::now)
            .elapsed()
            .as_secs_f64()
            * self.rate_hz
            - self.passed as f64;
        if due >= (self.rate_hz * TICK.as_secs_f64() / 2.0).max(1.0) {
            Demand::UpTo(due as usize)
        } else {
            Demand::NoneFor(TICK)
        }
    }
}

impl Stage for Pacing {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        let count = (input.len() as u64).min(self.limit - self.passed);
        out.extend_from_slice(&input[..count as usize]);
        self.passed += count;
        if self.passed == self.limit && std::mem::take(&mut self.is_awaited) {
            self.stop.end_branch();
        }
        Ok(())
    }
}
