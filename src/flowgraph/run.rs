//! Builds a graph in FutureSDR, and sees it to its end.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use futuresdr::blocks::NullSink;
use futuresdr::runtime::scheduler::SmolScheduler;
use futuresdr::runtime::{BlockId, Flowgraph, FlowgraphHandle, Runtime};

use super::graph::{Graph, Node};
use crate::blocks::host::define::StreamFacts;
use crate::blocks::host::run::RunOptions;
use crate::blocks::host::stop::Stop;
use crate::job::facts::Port;
use crate::job::report::{LiveChange, Part, Report};

use crate::blocks::files::FORMAT;
use crate::blocks::host::monitor::MUTED;
use crate::blocks::host::signature::Role;
use crate::blocks::{Monitor, runtime};
use crate::dsp::C32;
use crate::dsp::conversion::Conversion;
use crate::error::{Error, Result, failed};
use crate::iq::{format_for_output, is_pipe};
use crate::notice::notice;
use crate::sync::lock;

/// A graph that has started.
pub struct Running {
    pub graph: Graph,
    /// In the order of the graph's nodes.
    pub monitors: Vec<Monitor>,
    pub stop: Stop,
    handle: FlowgraphHandle,
    ended: Receiver<Result<()>>,
    _runtime: Runtime<SmolScheduler>,
}

/// A graph that ran to its end. Its files take their names in [`Outcome::commit`].
pub struct Outcome {
    pub graph: Graph,
    pub monitors: Vec<Monitor>,
}

fn runtime_error(error: futuresdr::runtime::Error) -> Error {
    failed!("the flowgraph failed: {error}")
}

/// A block that has been added to the flowgraph.
#[derive(Clone)]
struct Placed {
    block: Option<(BlockId, Monitor)>,
    output: StreamFacts,
}

impl Graph {
    /// Adds every block to `flowgraph`, and connects it. Gives the monitors in the order of the nodes.
    /// For a `trial`, what would open a radio, a pipe or an output is only checked.
    fn build(
        &self,
        flowgraph: &mut Flowgraph,
        run: &RunOptions,
        trial: bool,
    ) -> Result<Vec<Monitor>> {
        let order = self.checked_order()?;
        let layout = self.resolved_layout()?.map(Arc::new);
        let mut placed: Vec<Option<Placed>> = vec![None; self.nodes.len()];
        // Sinks come last, so that no radio is keyed and no pipe written for a graph that will be refused.
        let (sinks, others): (Vec<usize>, Vec<usize>) =
            order.iter().partition(|&&i| self.nodes[i].is_sink());
        for i in others.into_iter().chain(sinks) {
            let node = &self.nodes[i];
            let input = self.input(i).and_then(|input| placed[input].as_ref());
            let mut stream = match input {
                Some(input) => input.output.clone(),
                None => StreamFacts {
                    layout: layout.clone(),
                    common: self.common,
                    ..StreamFacts::default()
                },
            };
            let maps_bytes = node.ports()[0] == (Some(Port::Bytes), Some(Port::Carriers));
            if maps_bytes && let Some(layout) = &layout {
                stream.coding = self.coding_after(i, layout, &[])?;
            }

            stream.conversion = match node.role() {
                Role::Meter => self.conversion_after(i, &stream),
                _ => None,
            };

            if trial
                && node
                    .stand_in(&mut stream)
                    .map_err(|error| node.blame(error))?
            {
                placed[i] = Some(Placed {
                    block: None,
                    output: stream,
                });
                continue;
            }
            let (id, monitor) = (node.kind.add)(flowgraph, node.settings.clone(), &mut stream, run)
                .map_err(|error| node.blame(error))?;
            if let Some((input, _)) = input.and_then(|input| input.block.as_ref()) {
                flowgraph
                    .stream_dyn(*input, "output", id, "input")
                    .map_err(runtime_error)?;
            }
            if !node.is_sink() && self.outputs(i).next().is_none() {
                let nowhere = flowgraph.add(NullSink::<C32>::new());
                flowgraph
                    .stream_dyn(id, "output", nowhere, "input")
                    .map_err(runtime_error)?;
            }
            placed[i] = Some(Placed {
                block: Some((id, monitor)),
                output: stream,
            });
        }
        Ok(placed
            .into_iter()
            .flatten()
            .filter_map(|placed| Some(placed.block?.1))
            .collect())
    }

    /// What a sink will do to the output of this block, if nothing but pacing lies between them.
    fn conversion_after(&self, block: usize, stream: &StreamFacts) -> Option<Conversion> {
        self.outputs(block).find_map(|edge| {
            let node = &self.nodes[edge.to];
            match node.role() {
                Role::Pace => self.conversion_after(edge.to, stream),
                Role::Radio => Some(Conversion::RADIO),
                Role::File => {
                    let name = node.settings.get(&FORMAT);
                    let format =
                        format_for_output(&node.path()?, name.as_deref(), &stream.info).ok()?;
                    self.common
                        .conversion
                        .or(format.encoding_of(&stream.info).conversion())
                }
                _ => None,
            }
        })
    }

    fn run_options(&self, plots: bool) -> RunOptions {
        RunOptions {
            plots,
            supervised: true,
            is_live: self.clock().is_some(),
            host: self.host(),
            stop: Stop::default(),
        }
    }

    /// Finds what would refuse a run. It reads the input files, and touches nothing else.
    pub fn check(&self) -> Result<()> {
        self.build(&mut Flowgraph::new(), &self.run_options(false), true)
            .map(drop)
    }

    /// With `plots`, every meter keeps what they need. `ready` is called just before anything flows.
    pub fn start(
        self,
        plots: bool,
        ready: impl FnOnce(&Self, &[Monitor]) -> Result<()>,
    ) -> Result<Running> {
        let run = self.run_options(plots);
        let mut flowgraph = Flowgraph::new();
        let monitors = self.build(&mut flowgraph, &run, false)?;
        ready(&self, &monitors)?;
        let runtime = runtime();
        let running = runtime.start(flowgraph).map_err(runtime_error)?;
        let handle = running.handle();
        let (sender, ended) = channel();
        std::thread::spawn(move || sender.send(running.wait().map(drop).map_err(runtime_error)));
        Ok(Running {
            graph: self,
            monitors,
            stop: run.stop,
            handle,
            ended,
            _runtime: runtime,
        })
    }
}

impl Running {
    /// Ends every block at once, dropping what is on its way.
    pub fn abort(&self) {
        drop(futures::executor::block_on(self.handle.stop()));
    }

    /// Waits for the end, calling `tick` ten times a second.
    pub fn wait(self, mut tick: impl FnMut(&Self)) -> Result<Outcome> {
        let ended = loop {
            match self.ended.recv_timeout(Duration::from_millis(100)) {
                Err(RecvTimeoutError::Timeout) => tick(&self),
                ended => {
                    break ended
                        .unwrap_or_else(|_| Err(failed!("the flowgraph's thread has gone")));
                }
            }
        };
        let outcome = Outcome {
            graph: self.graph,
            monitors: self.monitors,
        };
        let failure = outcome
            .monitors
            .iter()
            .enumerate()
            .find_map(|(i, monitor)| Some(outcome.blame(i, monitor.error()?)));
        failure.map_or(ended, Err).map(|()| outcome)
    }
}

impl Outcome {
    /// Names the block, or for a graph made from flags the input, unless the error names its own file.
    pub fn blame(&self, block: usize, error: Error) -> Error {
        let node = &self.graph.nodes[block];
        let input = self.graph.nodes[0]
            .path()
            .filter(|_| node.origin.0.is_none() && !node.is_source() && !node.is_sink());
        match input {
            Some(path) if is_pipe(&path) => error.about("standard input"),
            Some(path) => error.about(path.display()),
            None => node.blame(error),
        }
    }

    pub fn report(&self) -> Report {
        let part = |(node, monitor): (&Node, &Monitor)| Part {
            name: node.name.clone(),
            kind: node.kind.signature.name,
            readings: monitor.typed_readings(),
        };
        let parts = self.graph.nodes.iter().zip(&self.monitors).map(part);
        let mut report = Report::new(parts.collect(), self.graph.host());
        self.add_changes(&mut report);
        report
    }

    fn add_changes(&self, report: &mut Report) {
        let (mut changes, mut count) = (Vec::new(), 0);
        for (node, monitor) in self.graph.nodes.iter().zip(&self.monitors) {
            let (last, all) = lock(&monitor.0.changes).clone();
            count += all;
            changes.extend(last.into_iter().map(|change| (&node.name, change)));
        }
        changes.sort_by_key(|(_, change)| change.time);
        let muting = match changes.iter().any(|(_, change)| change.key == MUTED) {
            true => ", as if it had not been muted",
            false => "",
        };
        report.add_notices((count > 0).then(|| {
        notice!("settings-changed", "settings changed {count} time(s) while it ran: the meters and the EVM are of the whole run{muting}, and a target is judged only from its last change")
            .figure("changes", count as f64)
    }));
        let listed = changes.into_iter().map(|(block, change)| LiveChange {
            block: block.clone(),
            key: change.key,
            value: change.value,
            items: change.items,
        });
        report.live_changes = listed.collect();
    }

    pub fn monitor(&self, name: &str) -> Option<&Monitor> {
        self.graph
            .find(name)
            .ok()
            .map(|index| &self.monitors[index])
    }

    pub fn commit(&self) -> Result<()> {
        self.monitors
            .iter()
            .flat_map(|monitor| std::mem::take(&mut *lock(&monitor.0.uncommitted)))
            .try_for_each(|commit| commit())
    }
}

impl Drop for Outcome {
    /// Removes the files that were not committed.
    fn drop(&mut self) {
        self.monitors
            .iter()
            .for_each(|monitor| lock(&monitor.0.uncommitted).clear());
    }
}
