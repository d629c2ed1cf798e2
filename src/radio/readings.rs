//! What a radio really chose, and what its stream has met.

use serde::Serialize;

use crate::measure::doubts;
use crate::notice::{Notice, notice};
use crate::units::si;

/// The settings that the device reports.
#[derive(Debug, Clone, Serialize)]
pub struct Tuning {
    pub antenna: String,
    pub rate_hz: f64,
    pub frequency_hz: f64,
    /// `None` where the choice is the device's own, and it does not tell.
    pub bandwidth_hz: Option<f64>,
    pub gain_db: Option<f64>,
    /// A warning for each that is not what was asked for, or is doubtful.
    #[serde(skip)]
    pub differences: Vec<Notice>,
    /// The lowest and highest values that the driver lists.
    #[serde(skip)]
    pub frequency_range: Option<[f64; 2]>,
    #[serde(skip)]
    pub gain_range: Option<[f64; 2]>,
}

impl std::fmt::Display for Tuning {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{} at {}, with {}, {} and antenna {:?}",
            si(self.frequency_hz, "Hz"),
            si(self.rate_hz, "S/s"),
            self.gain_db.map_or("its own gain".into(), |gain| format!(
                "a gain of {}",
                si(gain, "dB")
            )),
            self.bandwidth_hz
                .map_or("its own filter".into(), |width| format!(
                    "a filter of {}",
                    si(width, "Hz")
                )),
            self.antenna
        )
    }
}

#[derive(Debug, Clone, Copy, Serialize)]
#[serde(untagged)]
pub enum Counts {
    Transmit {
        samples: u64,
        saturated: u64,
        /// `None` if the driver does not report them.
        underflows: Option<u64>,
        timeouts: u64,
        faults: u64,
        #[serde(skip)]
        untimed_bursts: u64,
    },
    Receive {
        samples: u64,
        overflows: u64,
    },
}

/// A stream to or from a radio.
pub trait Counting {
    fn counts(&self) -> Counts;
}

#[derive(Debug, Clone, Serialize)]
pub struct RadioReadings {
    #[serde(flatten)]
    pub tuning: Tuning,
    #[serde(flatten)]
    pub counts: Counts,
    #[serde(skip)]
    pub notices: Vec<Notice>,
}

impl RadioReadings {
    pub fn new(tuning: Tuning, counts: Counts) -> Self {
        let trouble = |code, count: u64, words| {
            (count > 0).then(|| {
                notice!(code, "{count} {words}")
                    .figure("count", count as f64)
                    .miss()
            })
        };
        let troubles = match counts {
            Counts::Transmit {
                saturated,
                underflows,
                faults,
                untimed_bursts,
                ..
            } => vec![
                doubts::saturated(saturated),
                trouble(
                    "underflow",
                    underflows.unwrap_or(0),
                    "underflow(s): the radio ran out of samples, so the signal has gaps",
                ),
                trouble(
                    "radio-fault",
                    faults,
                    "other fault(s) were reported by the driver, so the signal may be damaged",
                ),
                trouble(
                    "time-ignored",
                    untimed_bursts,
                    "burst(s) came with a time, but the radio has no clock, so they went out at once",
                ),
            ],
            Counts::Receive { overflows, .. } => vec![trouble(
                "overflow",
                overflows,
                "overflow(s): samples came faster than they were taken, and some were lost",
            )],
        };
        let mut notices = tuning.differences.clone();
        notices.extend(troubles.into_iter().flatten());
        Self {
            tuning,
            counts,
            notices,
        }
    }
}
