//! Reckons by the clock how much of what was written a device still holds. Few drivers tell.

use std::time::{Duration, Instant};

/// No more than this is written ahead, so that a device with a deep FIFO does not delay a change or the end.
const MOST_AHEAD: Duration = Duration::from_secs(1);
/// Writing may outrun the nominal rate by this share, which no crystal does.
const FASTEST_CLOCK: f64 = 1e-3;
/// The device's clock may be slow by this share, for which the end waits up to `MOST_LAG`.
const SLOWEST_CLOCK: f64 = 1e-4;
const MOST_LAG: Duration = Duration::from_secs(2);
/// No device holds more samples than this, or more than `MOST_LAG` of them if that is more.
const DEEPEST_FIFO: f64 = 8_388_608.0;

/// A device may start this long after its first samples, so the clock cannot tell a shorter gap.
const SHORTEST_GAP: Duration = Duration::from_millis(10);

pub struct PlayOut {
    rate_hz: f64,
    /// When all that was written will have gone out: at the nominal rate, and by the fastest clock.
    nominal: Instant,
    earliest: Instant,
    written: Duration,
    /// When the last burst that had a time starts.
    timed: Instant,
}

impl PlayOut {
    pub fn new(rate_hz: f64) -> Self {
        let now = Instant::now();
        Self {
            rate_hz,
            nominal: now,
            earliest: now,
            written: Duration::ZERO,
            timed: now,
        }
    }

    pub fn add(&mut self, samples: usize) {
        let now = Instant::now();
        let duration = Duration::from_secs_f64(samples as f64 / self.rate_hz);
        let deepest = Duration::from_secs_f64(DEEPEST_FIFO / self.rate_hz).max(MOST_LAG);
        self.nominal = self.nominal.clamp(now, self.timed.max(now) + deepest) + duration;
        self.earliest = self.earliest.max(now) + duration.mul_f64(1.0 - FASTEST_CLOCK);
        self.written += duration;
    }

    /// The next samples go out no sooner than after this `wait`.
    pub fn postpone(&mut self, wait: Duration) {
        self.timed = Instant::now() + wait;
        self.nominal = self.nominal.max(self.timed);
    }

    pub fn has_run_dry(&self) -> bool {
        Instant::now() > self.nominal + SHORTEST_GAP
    }

    /// How long all but the last `held` samples will last.
    pub fn time_left(&self, held: u64) -> Duration {
        let all = self.nominal.saturating_duration_since(Instant::now());
        all.saturating_sub(Duration::from_secs_f64(held as f64 / self.rate_hz))
    }

    /// Waits until more may be written.
    pub fn wait_for_room(&self) {
        std::thread::sleep(
            self.earliest
                .saturating_duration_since(Instant::now() + MOST_AHEAD),
        );
    }

    /// When all will have gone out, even by a slow clock.
    pub fn end(&self) -> Instant {
        self.nominal + self.written.mul_f64(SLOWEST_CLOCK).min(MOST_LAG)
    }
}
