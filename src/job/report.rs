//! The readings of a run, from which its JSON, its table and its remarks are made.

use super::readings::{LinkFailure, LinkReadings, Readings};
use crate::amplifier::benefit::Benefit;
use crate::measure::{Measurement, SpectrumReadings};
use crate::notice::{Host, Notice};
use crate::reduce::BlindReadings;
use crate::standards::StandardReadings;

/// The names of the two meters that are compared.
pub const BEFORE: &str = "before";
pub const AFTER: &str = "after";
/// The meter after the gain that puts the true peak where it was asked for.
pub const OUTPUT: &str = "output";
/// The meter after a predistorter.
pub const SENT: &str = "sent";
/// The names of the two meters of symbols alone that are compared.
pub const SYMBOLS_BEFORE: &str = "symbols-before";
pub const SYMBOLS_AFTER: &str = "symbols-after";
/// What `measure` calls its meter, and its meter of symbols alone.
pub const METER: &str = "meter";
pub const SYMBOLS: &str = "symbols";

/// One stage's part in a report.
#[derive(Debug, Clone)]
pub struct Part {
    pub name: String,
    /// Its `type` in a flowgraph file.
    pub kind: &'static str,
    pub readings: Readings,
}

/// A setting that changed while the stream ran.
#[derive(Debug, Clone, serde::Serialize)]
pub struct LiveChange {
    pub block: String,
    pub key: String,
    pub value: String,
    /// How many items the block had passed by then.
    pub items: u64,
}

/// What a [`Job`](crate::Job) has found and done. It serialises to the keys of `lowcrest reduce --json`.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Report {
    /// What the user should know, each once, however many stages found it. Misses come first.
    pub notices: Vec<Notice>,
    /// For several channels, the report of each, or `None` for a silent one. Only the notices then stand beside them.
    pub channels: Vec<Option<Report>>,
    pub(crate) parts: Vec<Part>,
    pub(crate) host: Host,
    pub(crate) benefit: Option<Benefit>,
    pub(crate) live_changes: Vec<LiveChange>,
    /// The run only measures, so its meter's keys stand at the top of the JSON.
    pub(crate) is_measurement: bool,
}

/// What reduction did to the signal between the two meters.
pub struct Change {
    pub peak_gain_db: f64,
    pub added_power_db: f64,
}

impl Report {
    pub(crate) fn new(parts: Vec<Part>, host: Host) -> Self {
        let notices: Vec<Notice> = parts
            .iter()
            .flat_map(|part| part.readings.notices())
            .cloned()
            .collect();
        let mut report = Self {
            parts,
            host,
            ..Self::default()
        };
        report.add_notices(notices);
        report.share_channel();
        report
    }

    /// A notice that every channel with a signal gave stands once. The others name their channel.
    pub(crate) fn of_channels(channels: Vec<Option<Self>>, host: Host) -> Self {
        let mut joined = Self {
            host,
            ..Self::default()
        };
        for (number, report) in channels.iter().enumerate() {
            for notice in report.iter().flat_map(|report| &report.notices) {
                let is_everywhere = channels.iter().flatten().all(|other| other.has(notice));
                let own = notice.clone();
                joined.add_notices([if is_everywhere {
                    own
                } else {
                    own.about(format!("channel {number}"))
                }]);
            }
        }
        Self { channels, ..joined }
    }

    fn has(&self, notice: &Notice) -> bool {
        self.notices.iter().any(|own| own.message == notice.message)
    }

    pub(crate) fn add_notices(&mut self, notices: impl IntoIterator<Item = Notice>) {
        for notice in notices {
            if !self.has(&notice) {
                self.notices.push(notice.worded(self.host));
            }
        }
        self.notices.sort_by_key(Notice::rank);
    }

    /// Judges the signal after reduction by the channel that it had before, where that was a guess.
    fn share_channel(&mut self) -> Option<()> {
        let before = self.before()?;
        let spectrum = before
            .spectrum
            .as_ref()
            .filter(|spectrum| spectrum.channel_guessed)?;
        let (samples, channel) = (before.samples, spectrum.density.1);
        for part in self
            .parts
            .iter_mut()
            .filter(|part| [AFTER, OUTPUT, SENT].contains(&&*part.name))
        {
            // A meter with another number of samples is at another rate.
            if let Readings::Meter(meter) = &mut part.readings
                && meter.samples == samples
                && let Some(own) = meter.spectrum.take_if(|own| own.channel_guessed)
            {
                meter.spectrum = Some(SpectrumReadings::new(
                    own.density.0,
                    channel,
                    true,
                    meter.rate_hz,
                ));
            }
        }
        Some(())
    }

    /// Whether a target or a limit was missed.
    pub fn is_missed(&self) -> bool {
        self.notices.iter().any(|notice| notice.is_miss)
    }

    /// The input's figures.
    pub fn before(&self) -> Option<&Measurement> {
        self.measurement(BEFORE)
    }

    /// The figures after reduction, at the input's scale.
    pub fn after(&self) -> Option<&Measurement> {
        self.measurement(AFTER)
    }

    /// The figures after the gain of `peak_dbfs`.
    pub fn output(&self) -> Option<&Measurement> {
        self.measurement(OUTPUT)
    }

    /// What the last of the methods for any waveform has done.
    pub fn reducer(&self) -> Option<&BlindReadings> {
        self.blind_reducers().last()
    }

    /// The gain that has been applied to set the level.
    pub fn gain_db(&self) -> f64 {
        let gain_db = |readings: &Readings| match readings {
            Readings::Level(level) => level.gain_db,
            _ => 0.0,
        };
        self.readings()
            .map(gain_db)
            .fold(0.0, |sum, gain| sum + gain)
    }

    /// The ceiling that several channels share.
    pub(crate) fn common_ceiling_dbfs(&self) -> Option<f64> {
        let reducers = self.channels.iter().flatten().filter_map(Self::reducer);
        reducers
            .filter_map(|reducer| reducer.ceiling_dbfs)
            .reduce(f64::min)
    }

    pub(crate) fn blind_reducers(&self) -> impl Iterator<Item = &BlindReadings> {
        self.readings().filter_map(|readings| match readings {
            Readings::Blind(reducer) => Some(reducer),
            _ => None,
        })
    }

    pub(crate) fn standards(&self) -> impl Iterator<Item = &StandardReadings> {
        self.readings().filter_map(|readings| match readings {
            Readings::Standard(standard) => Some(&**standard),
            _ => None,
        })
    }

    pub(crate) fn readings(&self) -> impl DoubleEndedIterator<Item = &Readings> {
        self.parts.iter().map(|part| &part.readings)
    }

    pub(crate) fn named(&self, name: &str) -> Option<&Readings> {
        Some(&self.parts.iter().find(|part| part.name == name)?.readings)
    }

    /// The stages of one `type`.
    pub(crate) fn of_kind(&self, kind: &'static str) -> impl Iterator<Item = &Part> {
        self.parts.iter().filter(move |part| part.kind == kind)
    }

    pub(crate) fn measurement(&self, name: &str) -> Option<&Measurement> {
        self.named(name)?.measurement()
    }

    pub(crate) fn change(&self) -> Option<Change> {
        let before = self.measurement(BEFORE)?;
        let after = self.measurement(AFTER)?;
        Some(Change {
            peak_gain_db: -(after.peak_dbfs - before.peak_dbfs),
            added_power_db: after.mean_dbfs - before.mean_dbfs,
        })
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = &LinkReadings> {
        self.readings().filter_map(|readings| match readings {
            Readings::Link(link) => Some(link),
            _ => None,
        })
    }

    /// Why a receiver's payload is not whole.
    pub(crate) fn link_failures(&self) -> impl Iterator<Item = &LinkFailure> {
        self.links().filter_map(|link| link.failure.as_ref())
    }

    /// Whether the run's files are to be kept. They are not if it lost frames, unless a part was asked for.
    pub(crate) fn keeps_files(&self) -> bool {
        self.link_failures().all(|failure| failure.partial)
    }
}
