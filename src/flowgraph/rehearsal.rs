//! Runs a part of a graph ahead of time, to learn the true peak that a `level` block with `peak-dbfs` will see.

use super::graph::Graph;
use crate::blocks::files::REPEAT;
use crate::blocks::host::signature::Role;
use crate::blocks::pace::{DURATION, REAL_TIME};
use crate::blocks::{Pace, PaprMeter};
use crate::error::Result;
use crate::iq::is_file_name;
use crate::level::PEAK;
use crate::units::power;

const METER: &str = "rehearsal meter";

impl Graph {
    /// The true peak power at the input of node `index`, if that node needs it and it can be known.
    pub(super) fn rehearse(&self, index: usize) -> Result<Option<f64>> {
        let mut chain: Vec<usize> =
            std::iter::successors(self.input(index), |&i| self.input(i)).collect();
        chain.reverse();
        let from_file = chain
            .first()
            .and_then(|&source| self.nodes[source].path())
            .is_some_and(|path| is_file_name(&path));
        if !from_file || self.nodes[index].settings.value(&PEAK.param).is_none() {
            return Ok(None);
        }
        // A run that takes real time, or has no end, is rehearsed with its file played once.
        let is_live = self.nodes.iter().any(|node| {
            node.role() == Role::Radio
                || node.settings.has(&REAL_TIME.param) && node.settings.get(&REAL_TIME)
        });
        let is_timed = chain
            .iter()
            .any(|&i| self.nodes[i].settings.value(&DURATION.param).is_some());
        let mut graph = Graph::with_layout(self.layout.clone());
        let mut last = None;
        for node in chain
            .iter()
            .map(|&i| &self.nodes[i])
            .filter(|node| !matches!(node.role(), Role::Meter | Role::SymbolMeter))
        {
            let mut node = node.clone();
            if node.settings.has(&REPEAT.param) && (is_live || !is_timed) {
                node.settings.put(&REPEAT, &false)?;
            }
            if node.kind.signature.name == Pace::KIND.signature.name {
                node.settings.put(&REAL_TIME, &false)?;
            }
            let added = graph.add(last, &node.name, node.kind, &[])?;
            graph.nodes[added] = node;
            last = Some(added);
        }
        graph.add(last, METER, PaprMeter::KIND, &[])?;
        let outcome = graph.start(false, || ())?.wait(|_| ())?;
        let measurement = outcome.monitor(METER).and_then(|meter| meter.measurement());
        Ok(measurement.map(|measurement| power(measurement.peak_dbfs)))
    }
}
