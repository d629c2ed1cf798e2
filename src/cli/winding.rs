//! Winds a flowgraph down after a signal.

use std::time::{Duration, Instant};

use super::ending::{self, GRACE};
use crate::blocks::Monitor;
use crate::blocks::files::REPEAT;
use crate::blocks::host::signature::Role;
use crate::error::{Result, failed};
use crate::flowgraph::{Graph, Node, Running};
use crate::iq::{is_file_name, is_finite};

/// After a signal, a stream that has not moved for this long will not drain.
const STUCK: Duration = Duration::from_millis(2500);

/// What signals do to a run. The first lets the stream drain, if that is of use, and the second drops what is on its way.
pub struct Winding {
    writes_files: bool,
    drains: bool,
    /// A signal is its ordinary end.
    is_endless: bool,
    /// A radio must end its burst, however long that takes.
    transmits: bool,
    is_dropped: bool,
    /// The items that pipes had taken, and since when.
    piped: Option<(u64, Instant)>,
}

impl Winding {
    /// From here on a signal leaves the run the time that it needs.
    pub fn begin(graph: &Graph, monitors: &[Monitor]) -> Result<Self> {
        let first = first_source(graph);
        let source = &graph.nodes[first];
        let writes_files = graph.outputs_to().any(|path| is_file_name(&path));
        // A file cut short would look complete. But what a radio has heard cannot be had again, so that is kept.
        let drains = !writes_files || source.role() == Role::Radio;
        let has_end = monitors[first].0.expected.is_some()
            || source.path().is_some_and(|path| is_finite(&path)) && !source.settings.get(&REPEAT);
        let winding = Self {
            writes_files,
            drains,
            is_endless: drains && !has_end,
            transmits: graph
                .nodes
                .iter()
                .any(|node| node.role() == Role::Radio && node.is_sink()),
            is_dropped: false,
            piped: None,
        };
        winding.allow(if winding.is_endless {
            STUCK + GRACE
        } else {
            GRACE
        });
        match ending::signals() {
            0 => Ok(winding),
            _ => Err(ending::interrupted(writes_files)),
        }
    }

    fn allow(&self, time: Duration) {
        ending::allow(if self.transmits { Duration::MAX } else { time });
    }

    /// Whether a pipe's reader has stalled.
    fn is_stuck(&mut self, running: &Running) -> bool {
        let is_pipe =
            |node: &Node| node.writes() && node.path().is_some_and(|path| !is_file_name(&path));
        let pipes = running.graph.nodes.iter().zip(&running.monitors);
        let items = pipes
            .filter(|(node, monitor)| is_pipe(node) && !monitor.is_finished())
            .map(|(_, monitor)| monitor.items())
            .reduce(|a, b| a + b);
        let unmoved = self.piped.filter(|(before, _)| Some(*before) == items);
        self.piped = unmoved.or(items.map(|items| (items, Instant::now())));
        self.piped.is_some_and(|(_, since)| since.elapsed() > STUCK)
    }

    pub fn tick(&mut self, running: &Running) {
        match ending::signals() {
            0 => {}
            1 if self.drains && !self.is_dropped && !self.is_stuck(running) => {
                if self.is_endless {
                    self.allow(STUCK + GRACE);
                }
                running.stop.request();
            }
            _ => {
                if !std::mem::replace(&mut self.is_dropped, true) {
                    self.allow(GRACE);
                }
                running.abort();
            }
        }
    }

    /// Fails if a signal has cut the run short.
    pub fn end(self) -> Result<()> {
        ending::allow(GRACE);
        match ending::signals() {
            0 => {}
            1 if self.is_endless && self.is_dropped => {
                return Err(failed!(
                    "interrupted, and the output's reader did not take the rest"
                ));
            }
            1 if self.is_endless => ending::forgive_signal(),
            _ => return Err(ending::interrupted(self.writes_files)),
        }
        Ok(())
    }
}

pub fn first_source(graph: &Graph) -> usize {
    graph.nodes.iter().position(Node::is_source).unwrap_or(0)
}
