//! The readings of a finished run, from which its JSON, its table and its remarks are made.

use super::miss::miss;
use super::verdict::Verdict;
use crate::blocks::host::readings::{LinkFailure, LinkReadings, Readings};
use crate::blocks::host::signature::{Role, Signature};
use crate::flowgraph::Outcome;
use crate::measure::Measurement;
use crate::reduce::BlindReadings;
use crate::standards::StandardReadings;

/// The names of the two meters that are compared.
pub const BEFORE: &str = "before";
pub const AFTER: &str = "after";
/// The meter after the gain that puts the true peak where it was asked for.
pub const OUTPUT: &str = "output";
/// The names of the two meters of symbols alone that are compared.
pub const SYMBOLS_BEFORE: &str = "symbols-before";
pub const SYMBOLS_AFTER: &str = "symbols-after";
/// What `measure` calls its meter, and its meter of symbols alone.
pub const METER: &str = "meter";
pub const SYMBOLS: &str = "symbols";

pub struct BlockSummary {
    pub name: String,
    pub signature: &'static Signature,
    pub readings: Readings,
}

pub struct Summary {
    pub blocks: Vec<BlockSummary>,
    /// Each once, however many blocks gave it.
    pub warnings: Vec<String>,
    pub verdict: Option<Verdict>,
}

/// What reduction did to the signal between the two meters.
pub struct Change {
    pub peak_gain_db: f64,
    pub added_power_db: f64,
}

impl Summary {
    pub fn of(outcome: &Outcome) -> Self {
        let mut summary = Self {
            blocks: Vec::new(),
            warnings: Vec::new(),
            verdict: None,
        };
        for (node, monitor) in outcome.graph.nodes.iter().zip(&outcome.monitors) {
            let readings = monitor.typed_readings();
            for warning in readings.warnings() {
                if !summary.warnings.contains(warning) {
                    summary.warnings.push(warning.clone());
                }
            }
            summary.blocks.push(BlockSummary {
                name: node.name.clone(),
                signature: node.kind.signature,
                readings,
            });
        }
        summary.warnings.extend(miss(&summary, &outcome.graph));
        summary
    }

    pub fn blind_reducers(&self) -> impl Iterator<Item = &BlindReadings> {
        self.readings().filter_map(|readings| match readings {
            Readings::Blind(reducer) => Some(reducer),
            _ => None,
        })
    }

    pub fn standards(&self) -> impl Iterator<Item = &StandardReadings> {
        self.readings().filter_map(|readings| match readings {
            Readings::Standard(standard) => Some(&**standard),
            _ => None,
        })
    }

    pub fn readings(&self) -> impl DoubleEndedIterator<Item = &Readings> {
        self.blocks.iter().map(|block| &block.readings)
    }

    pub fn named(&self, name: &str) -> Option<&Readings> {
        Some(
            &self
                .blocks
                .iter()
                .find(|block| block.name == name)?
                .readings,
        )
    }

    pub fn with_role(&self, role: Role) -> impl Iterator<Item = &BlockSummary> {
        self.blocks
            .iter()
            .filter(move |block| block.signature.role == role)
    }

    pub fn measurement(&self, name: &str) -> Option<&Measurement> {
        self.named(name)?.measurement()
    }

    pub fn change(&self) -> Option<Change> {
        let before = self.measurement(BEFORE)?;
        let after = self.measurement(AFTER)?;
        Some(Change {
            peak_gain_db: -(after.peak_dbfs - before.peak_dbfs),
            added_power_db: after.mean_dbfs - before.mean_dbfs,
        })
    }

    pub fn links(&self) -> impl Iterator<Item = &LinkReadings> {
        self.readings().filter_map(|readings| match readings {
            Readings::Link(link) => Some(link),
            _ => None,
        })
    }

    /// Why a receiver's payload is not whole.
    pub fn link_failures(&self) -> impl Iterator<Item = &LinkFailure> {
        self.links().filter_map(|link| link.failure.as_ref())
    }

    /// Whether the run's files are to be kept. They are not if it lost frames, unless a part was asked for.
    pub fn keeps_files(&self) -> bool {
        self.link_failures().all(|failure| failure.partial)
    }
}
