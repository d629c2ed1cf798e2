//! One description of a flowgraph, from a file or from flags: checked, built and run.

mod check;
mod file;
mod run;

pub use run::{Outcome, Running};

use crate::blocks::kind::{Kind, assign};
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
        if self.origin.0.is_some() { self.origin.blame(error.about(format!("block `{}`", self.name))) } else { error }
    }

    pub fn is_source(&self) -> bool {
        self.kind.ports[0].0.is_none()
    }

    pub fn is_sink(&self) -> bool {
        self.kind.ports[0].1.is_none()
    }

    /// The file or pipe that it reads or writes.
    pub fn path(&self) -> Option<&std::path::Path> {
        self.settings.param("path").and_then(|_| self.settings.get("path")).map(AsRef::as_ref)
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
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

impl Graph {
    pub fn with_layout(layout: Option<Settings>) -> Self {
        Self { layout, ..Self::default() }
    }

    /// Adds a block after `input`, with those of `settings` that have a value. Gives its index.
    pub fn add(
        &mut self,
        input: Option<usize>,
        name: &str,
        kind: &'static Kind,
        settings: &[(&str, Option<&str>)],
    ) -> Result<usize> {
        let mut node =
            Node { name: name.into(), kind, settings: Settings::new(kind.params), origin: Origin::default() };
        for (key, value) in settings {
            value.map(|value| assign(&mut node.settings, key, value)).transpose()?;
        }
        self.edges.extend(input.map(|from| Edge { from, to: self.nodes.len(), origin: Origin::default() }));
        self.nodes.push(node);
        Ok(self.nodes.len() - 1)
    }

    fn find(&self, name: &str) -> Result<usize> {
        let names = || self.nodes.iter().map(|node| node.name.as_str());
        names().position(|other| other == name).ok_or_else(|| unknown("block", name, names()))
    }

    /// Applies `block.key=value`, or `layout.key=value`.
    pub fn set(&mut self, change: &str) -> Result<()> {
        let parts = change.split_once('=').and_then(|(target, value)| Some((target.trim().split_once('.')?, value)));
        let ((name, key), value) = parts.ok_or_else(|| usage!("expected block.key=value"))?;
        if name == "layout" {
            return self.layout.get_or_insert(Settings::new(crate::ofdm::layout::PARAMS)).set(key, value);
        }
        let index = self.find(name)?;
        assign(&mut self.nodes[index].settings, key, value).map(drop).about(name)
    }

    fn outputs(&self, node: usize) -> impl Iterator<Item = &Edge> {
        self.edges.iter().filter(move |edge| edge.from == node)
    }

    pub fn input(&self, node: usize) -> Option<usize> {
        self.edges.iter().find(|edge| edge.to == node).map(|edge| edge.from)
    }
}
