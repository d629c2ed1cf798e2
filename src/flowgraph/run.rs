//! Builds a graph in FutureSDR, and sees it to its end.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use futuresdr::blocks::NullSink;
use futuresdr::runtime::scheduler::SmolScheduler;
use futuresdr::runtime::{BlockId, Flowgraph, FlowgraphHandle, Runtime};

use super::Graph;
use crate::blocks::kind::{Context, Port};
use crate::blocks::monitor::{Stop, lock};
use crate::blocks::{Monitor, runtime};
use crate::dsp::C32;
use crate::error::{Error, Result, failed};
use crate::iq::is_pipe;
use crate::iq::output::Output;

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

impl Graph {
    /// With `plots`, every meter keeps what they need. `ready` is called just before anything flows.
    pub fn start(self, plots: bool, ready: impl FnOnce()) -> Result<Running> {
        let (order, layout) = (self.checked_order()?, self.resolved_layout()?.map(Arc::new));
        let (mut flowgraph, blank) = (
            Flowgraph::new(),
            Context {
                layout: layout.clone(),
                plots,
                hold_outputs: true,
                ..Context::default()
            },
        );
        let mut placed: Vec<Option<(BlockId, Monitor, Context)>> = vec![None; self.nodes.len()];
        // Sinks come last, so that no radio is keyed and no pipe written for a graph that will be refused.
        let (sinks, others): (Vec<usize>, Vec<usize>) =
            order.iter().partition(|&&i| self.nodes[i].is_sink());
        for i in others.into_iter().chain(sinks) {
            let (node, input) = (
                &self.nodes[i],
                self.input(i).and_then(|input| placed[input].clone()),
            );
            let mut context = input
                .as_ref()
                .map_or(blank.clone(), |input| input.2.clone());
            if let (Some(layout), Some(Port::Carriers), true) =
                (&layout, node.kind.ports[0].1, context.port == Port::Bytes)
            {
                context.coding = self.coding_after(i, layout, &[])?;
            }
            let (id, monitor) =
                (node.kind.add)(&mut flowgraph, node.settings.clone(), &mut context)
                    .map_err(|error| node.blame(error))?;
            if let Some((from, ..)) = input {
                flowgraph
                    .stream_dyn(from, "output", id, "input")
                    .map_err(runtime_error)?;
            }
            if !node.is_sink() && self.outputs(i).next().is_none() {
                let nowhere = flowgraph.add(NullSink::<C32>::new());
                flowgraph
                    .stream_dyn(id, "output", nowhere, "input")
                    .map_err(runtime_error)?;
            }
            placed[i] = Some((id, monitor, context));
        }
        ready();
        let runtime = runtime();
        let running = runtime.start(flowgraph).map_err(runtime_error)?;
        let (handle, (sender, ended)) = (running.handle(), channel());
        std::thread::spawn(move || sender.send(running.wait().map(drop).map_err(runtime_error)));
        let monitors = placed
            .into_iter()
            .flatten()
            .map(|placed| placed.1)
            .collect();
        Ok(Running {
            graph: self,
            monitors,
            stop: blank.stop,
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
                    break ended.unwrap_or_else(|_| Err(failed!("the flowgraph's thread has gone")));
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
            Some(path) if is_pipe(path) => error.about("standard input"),
            Some(path) => error.about(path.display()),
            None => node.blame(error),
        }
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
            .flat_map(|monitor| std::mem::take(&mut *lock(&monitor.0.held_outputs)))
            .try_for_each(Output::commit)
    }
}

impl Drop for Outcome {
    /// Removes the files that were not committed.
    fn drop(&mut self) {
        self.monitors
            .iter()
            .for_each(|monitor| lock(&monitor.0.held_outputs).clear());
    }
}
