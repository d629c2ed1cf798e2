//! One description of a flowgraph, from a file or from flags: checked, built and run.

mod check;
mod file;
mod run;

pub use run::{Outcome, Running};

use crate::blocks::files::{BYTE_SINK, IQ_SINK};
use crate::blocks::kind::{Kind, assign};
use crate::blocks::meter::METER;
use crate::blocks::radio::RADIO_SINK;
use crate::error::{About, Error, Result, unknown, usage};
use crate::settings::Settings;

/// Where in a file something was said, as `FILE:LINE`. Flags have no such place.
#[derive(Debug, Clone, Default)]
pub struct Origin(Option<String>);

impl Origin {
    fn blame(&self, error: Error) -> Error {
        self.0.iter().fold(error, Error::about)
    }
}

#[derive(Clone)]
pub struct Node {
    pub name: String,
    pub kind: &'static Kind,
    pub settings: Settings,
    origin: Origin,
}

impl Node {
    fn blame(&self, error: Error) -> Error {
        if self.origin.0.is_some() {
            self.origin
                .blame(error.about(format!("block `{}`", self.name)))
        } else {
            error
        }
    }

    pub fn is_source(&self) -> bool {
        self.kind.ports[0].0.is_none()
    }

    pub fn is_sink(&self) -> bool {
        self.kind.ports[0].1.is_none()
    }

    fn writes(&self) -> bool {
        [IQ_SINK.name, BYTE_SINK.name].contains(&self.kind.name)
    }

    /// The file or pipe that it reads or writes.
    pub fn path(&self) -> Option<&std::path::Path> {
        self.settings
            .param("path")
            .and_then(|_| self.settings.get("path"))
            .map(AsRef::as_ref)
    }
}

#[derive(Debug, Clone)]
pub struct Edge {
    pub from: usize,
    pub to: usize,
    origin: Origin,
}

#[derive(Clone, Default)]
pub struct Graph {
    pub layout: Option<Settings>,
    layout_origin: Origin,
    /// The file that it was read from.
    file: Option<std::path::PathBuf>,
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

impl Graph {
    pub fn with_layout(layout: Option<Settings>) -> Self {
        Self {
            layout,
            ..Self::default()
        }
    }

    /// Adds a block after `input`, with those of `settings` that have a value. Gives its index.
    pub fn add(
        &mut self,
        input: Option<usize>,
        name: &str,
        kind: &'static Kind,
        settings: &[(&str, Option<&str>)],
    ) -> Result<usize> {
        let mut node = Node {
            name: name.into(),
            kind,
            settings: Settings::new(kind.params),
            origin: Origin::default(),
        };
        for (key, value) in settings {
            value
                .map(|value| assign(&mut node.settings, key, value))
                .transpose()?;
        }
        self.edges.extend(input.map(|from| Edge {
            from,
            to: self.nodes.len(),
            origin: Origin::default(),
        }));
        self.nodes.push(node);
        Ok(self.nodes.len() - 1)
    }

    fn find(&self, name: &str) -> Result<usize> {
        let names = || self.nodes.iter().map(|node| node.name.as_str());
        names()
            .position(|other| other == name)
            .ok_or_else(|| unknown("block", name, names()))
    }

    /// Applies `block.key=value`, or `layout.key=value`.
    pub fn set(&mut self, change: &str) -> Result<()> {
        let parts = change
            .split_once('=')
            .and_then(|(target, value)| Some((target.trim().split_once('.')?, value)));
        let ((name, key), value) = parts.ok_or_else(|| usage!("expected block.key=value"))?;
        if name == "layout" {
            return self
                .layout
                .get_or_insert(Settings::new(crate::ofdm::layout::PARAMS))
                .set(key, value);
        }
        let index = self.find(name)?;
        assign(&mut self.nodes[index].settings, key, value)
            .map(drop)
            .about(name)
    }

    /// The files and pipes that sinks write.
    pub fn outputs_to(&self) -> impl Iterator<Item = &std::path::Path> {
        self.nodes
            .iter()
            .filter(|node| node.writes())
            .filter_map(Node::path)
    }

    /// Where the samples end up: the one sink of samples, or else the first meter that ends a branch.
    pub fn exit(&self) -> Result<usize> {
        let is_outlet =
            |i: &usize| [IQ_SINK.name, RADIO_SINK.name].contains(&self.nodes[*i].kind.name);
        match (0..self.nodes.len()).filter(is_outlet).collect::<Vec<_>>()[..] {
            [sink] => Ok(sink),
            [] => {
                let ends = self.edges.iter().map(|edge| edge.to).find(|&i| {
                    self.nodes[i].kind.name == METER.name && self.outputs(i).next().is_none()
                });
                ends.ok_or_else(|| {
                    usage!("the flowgraph has no `iq-sink`, and no branch that ends in a meter")
                })
            }
            _ => Err(usage!(
                "the flowgraph has several sinks of samples; set their blocks' keys in place of this option"
            )),
        }
    }

    /// Puts a new block between `node` and its input.
    pub fn insert_before(&mut self, node: usize, name: &str, kind: &'static Kind) -> Result<usize> {
        let new = self.add(self.input(node), name, kind, &[])?;
        self.edges
            .iter_mut()
            .filter(|edge| edge.to == node)
            .for_each(|edge| edge.from = new);
        Ok(new)
    }

    fn outputs(&self, node: usize) -> impl Iterator<Item = &Edge> {
        self.edges.iter().filter(move |edge| edge.from == node)
    }

    pub fn input(&self, node: usize) -> Option<usize> {
        self.edges
            .iter()
            .find(|edge| edge.to == node)
            .map(|edge| edge.from)
    }
}
