//! Finds what is wrong with a graph before anything is opened.

use crate::blocks::pace::DURATION;
use std::path::{Path, PathBuf};

use super::graph::{Graph, Node};
use crate::amplifier::options::FILE;
use crate::blocks::files::{CARRIERS, FORMAT, PATH, note_timing, repeats};
use crate::blocks::host::define::StreamFacts;
use crate::blocks::host::signature::Role;
use crate::error::{Result, failed, usage};
use crate::iq::{check_distinct, format_for_input, format_for_output, is_file_name, is_pipe};
use crate::job::configure::method_of;
use crate::job::facts::Port;
use crate::job::options::RATE;
use crate::ofdm::layout::set_tones_aside;
use crate::ofdm::{Coding, Layout};
use crate::radio::Radio;
use crate::reduce::{Family, Method};

impl Node {
    /// If building it would open a radio, a pipe or an output, checks its settings in place of that, and gives true.
    pub(super) fn stand_in(&self, stream: &mut StreamFacts) -> Result<bool> {
        let settings = &self.settings;
        let rate_hz = settings.get(&RATE).or(stream.info.rate_hz);
        if self.role() == Role::Radio {
            Radio::check(settings, rate_hz)?;
        } else if self.role() == Role::File {
            let (path, format) = (
                PathBuf::from(settings.required(&PATH)?),
                settings.get(&FORMAT),
            );
            let folder = path
                .parent()
                .filter(|folder| !folder.as_os_str().is_empty());
            match self.is_sink() {
                true if folder.is_some_and(|folder| !folder.is_dir()) || path.is_dir() => {
                    return Err(failed!("{}: no file can be made there", path.display()));
                }
                true if settings.has(&FORMAT.param) => {
                    format_for_output(&path, format.as_deref(), &stream.info).map(drop)?
                }
                true => {}
                false if is_file_name(&path) => return Ok(false),
                false => {
                    repeats(settings, &path)?;
                    note_timing(settings, &path, stream)?;
                    format_for_input(&path, format.as_deref())?;
                }
            }
        } else {
            return Ok(false);
        }
        stream.info.rate_hz = rate_hz;
        stream.port = self.ports()[0].1.unwrap_or(stream.port);
        Ok(true)
    }
}

impl Graph {
    /// The blocks in an order that has each after its input.
    pub(super) fn checked_order(&self) -> Result<Vec<usize>> {
        for (i, edge) in self.edges.iter().enumerate() {
            if self.edges[..i].iter().any(|earlier| earlier.to == edge.to) {
                return Err(edge.origin.blame(usage!(
                    "`{}` already has an input, and takes only one",
                    self.nodes[edge.to].name
                )));
            }
        }
        let sources = self
            .nodes
            .iter()
            .enumerate()
            .filter(|(i, node)| node.is_source() && self.input(*i).is_none());
        let mut order: Vec<(usize, Option<Port>)> =
            sources.map(|(i, node)| (i, node.ports()[0].1)).collect();
        let mut next = 0;
        while let Some(&(from, port)) = order.get(next) {
            for edge in self.outputs(from) {
                let from = &self.nodes[from].name;
                let to = &self.nodes[edge.to];
                let port = port.ok_or_else(|| {
                    edge.origin
                        .blame(usage!("`{from}` is a sink, and has no output"))
                })?;
                let Some(pairing) = to.ports().iter().find(|pairing| pairing.0 == Some(port))
                else {
                    let takes = to.ports()[0].0.map_or("no input", Port::name);
                    let hint = match self.nodes[edge.from].settings.has(&CARRIERS.param)
                        && takes == "carriers"
                    {
                        true => "; if its file holds carriers, give it `carriers = true`",
                        false => "",
                    };
                    return Err(edge.origin.blame(usage!(
                        "`{from}` gives {}, but `{}` takes {takes}{hint}",
                        port.name(),
                        to.name
                    )));
                };
                order.push((edge.to, pairing.1));
            }
            next += 1;
        }
        let unreached = |i: &usize| !order.iter().any(|placed| placed.0 == *i);
        if let Some(i) = (0..self.nodes.len())
            .filter(unreached)
            .min_by_key(|&i| self.input(i).is_some())
        {
            return Err(self.nodes[i].blame(usage!("no source reaches its input")));
        }
        for (i, node) in self.nodes.iter().enumerate() {
            if !node.is_sink()
                && !matches!(
                    node.role(),
                    Role::Meter | Role::SymbolMeter | Role::Standard
                )
                && self.outputs(i).next().is_none()
            {
                return Err(node.blame(usage!(
                    "its output goes nowhere; only a sink or a meter may end a branch"
                )));
            }
        }
        self.check_durations()?;
        self.check_paths(&[])?;
        Ok(order.into_iter().map(|placed| placed.0).collect())
    }

    /// A duration ends the whole run, so a sink that none lies before would be cut at no set place.
    fn check_durations(&self) -> Result<()> {
        let is_timed = |i: usize| {
            self.nodes[i].role() == Role::Pace && self.nodes[i].settings.get(&DURATION).is_some()
        };
        let Some(pace) = (0..self.nodes.len()).find(|&i| is_timed(i)) else {
            return Ok(());
        };
        let is_cut = |&i: &usize| {
            self.nodes[i].is_sink()
                && !std::iter::successors(Some(i), |&i| self.input(i)).any(is_timed)
        };
        (0..self.nodes.len()).find(is_cut).map_or(Ok(()), |sink| {
        Err(self.nodes[sink].blame(usage!("the `duration` of `{}` ends the run, and would cut this branch at no set place; put that block before the fork, or give this branch one too", self.nodes[pace].name)))
    })
    }

    /// Refuses to write any file twice, or one that is read. `extra` are outputs besides the sinks'.
    pub fn check_paths(&self, extra: &[&Path]) -> Result<()> {
        let paths = |sinks: bool| {
            let ends = self.nodes.iter().filter(move |node| node.writes() == sinks);
            ends.filter_map(|node| node.path())
        };
        if paths(true).filter(|path| is_pipe(path)).count() > 1
            || paths(false).filter(|path| is_pipe(path)).count() > 1
        {
            return Err(usage!(
                "only one block can read standard input, and only one can write standard output"
            ));
        }
        let amplifiers = self
            .nodes
            .iter()
            .filter_map(|node| node.settings.get(&FILE).map(PathBuf::from));
        let read = paths(false).chain(self.file.clone()).chain(amplifiers);
        check_distinct(read, paths(true).chain(extra.iter().map(PathBuf::from)))
    }

    pub fn writes_to_pipe(&self) -> bool {
        self.outputs_to().any(|path| is_pipe(&path))
    }

    pub fn resolved_layout(&self) -> Result<Option<Layout>> {
        let mut methods = self
            .nodes
            .iter()
            .filter_map(|node| method_of(&node.settings).ok()?);
        let Some(mut settings) = self.layout.clone() else {
            return Ok(None);
        };
        if methods.any(|method| method.family() == Family::Tones) {
            set_tones_aside(&mut settings)?;
        }
        Layout::new(&settings)
            .map(Some)
            .map_err(|error| self.layout_origin.blame(error))
    }

    /// What the methods downstream of `node` need, up to the point where carriers become something else.
    pub(super) fn coding_after(
        &self,
        node: usize,
        layout: &Layout,
        chain: &[Method],
    ) -> Result<Coding> {
        let mut coding = Method::coding_of_chain(chain, layout)
            .map_err(|error| self.nodes[node].blame(error))?;
        for edge in self.outputs(node) {
            let next = &self.nodes[edge.to];
            if next
                .ports()
                .contains(&(Some(Port::Carriers), Some(Port::Carriers)))
            {
                let needed = self.coding_after(
                    edge.to,
                    layout,
                    &[chain, method_of(&next.settings)?.as_slice()].concat(),
                )?;
                if coding == Coding::default() || needed.decodes(&coding) {
                    coding = needed;
                } else if needed != Coding::default() && !coding.decodes(&needed) {
                    return Err(next.blame(usage!(
                        "this branch maps bits differently from another, so it needs a mapper of its own"
                    )));
                }
            }
        }
        Ok(coding)
    }
}
