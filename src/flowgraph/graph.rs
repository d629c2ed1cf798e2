//! One description of a flowgraph, from a file or from flags.

use crate::blocks::files::{CARRIERS, PATH};
use crate::blocks::host::define::Kind;
use crate::blocks::host::signature::Role;
use crate::blocks::pace::REAL_TIME;
use crate::error::{About, Error, Result, unknown, usage};
use crate::job::configure::assign;
use crate::job::facts::{Common, Port};
use crate::notice::Host;
use crate::settings::{Param, Settings};
use std::path::PathBuf;

/// Where in a file something was said, as `FILE:LINE`. Flags have no such place.
#[derive(Debug, Clone, Default)]
pub struct Origin(pub Option<String>);

impl Origin {
    pub fn blame(&self, error: Error) -> Error {
        self.0.iter().fold(error, Error::about)
    }
}

#[derive(Clone)]
pub struct Node {
    pub name: String,
    pub kind: Kind,
    pub settings: Settings,
    pub origin: Origin,
}

impl Node {
    pub fn blame(&self, error: Error) -> Error {
        if self.origin.0.is_some() {
            self.origin
                .blame(error.about(format!("block `{}`", self.name)))
        } else {
            error
        }
    }

    pub fn is_source(&self) -> bool {
        self.kind.signature.is_source()
    }

    pub fn is_sink(&self) -> bool {
        self.kind.signature.is_sink()
    }

    pub fn role(&self) -> Role {
        self.kind.signature.role
    }

    /// Each kind of input that it takes, with the output that it then gives.
    pub fn ports(&self) -> &'static [(Option<Port>, Option<Port>)] {
        let ports = self.kind.signature.ports;
        match ports {
            [samples, carriers] if self.is_source() => std::slice::from_ref(
                if self.settings.has(&CARRIERS.param) && self.settings.get(&CARRIERS) {
                    carriers
                } else {
                    samples
                },
            ),
            _ => ports,
        }
    }

    pub fn writes(&self) -> bool {
        self.role() == Role::File && self.is_sink()
    }

    /// The file or pipe that it reads or writes.
    pub fn path(&self) -> Option<PathBuf> {
        self.settings.get(&PATH).map(PathBuf::from)
    }
}

#[derive(Debug, Clone)]
pub struct Edge {
    pub from: usize,
    pub to: usize,
    pub origin: Origin,
}

#[derive(Clone, Default)]
pub struct Graph {
    pub layout: Option<Settings>,
    pub layout_origin: Origin,
    /// The file that it was read from.
    pub file: Option<PathBuf>,
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    /// What its stream has agreed on with the other channels of its file.
    pub common: Common,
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
        kind: Kind,
        settings: &[(Param, Option<&str>)],
    ) -> Result<usize> {
        let mut node = Node {
            name: name.into(),
            kind,
            settings: kind.signature.defaults(),
            origin: Origin::default(),
        };
        for (param, value) in settings {
            if let Some(value) = value {
                assign(&mut node.settings, param.key, value)?;
            }
        }
        self.edges.extend(input.map(|from| Edge {
            from,
            to: self.nodes.len(),
            origin: Origin::default(),
        }));
        self.nodes.push(node);
        Ok(self.nodes.len() - 1)
    }

    /// Whose names for the options its notices use.
    pub fn host(&self) -> Host {
        self.file
            .as_ref()
            .map_or(Host::Command, |_| Host::Flowgraph)
    }

    /// The block that makes it run in real time, if one does.
    pub fn clock(&self) -> Option<usize> {
        self.nodes.iter().position(|node| {
            node.role() == Role::Radio || node.role() == Role::Pace && node.settings.get(&REAL_TIME)
        })
    }

    pub fn find(&self, name: &str) -> Result<usize> {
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
    pub fn outputs_to(&self) -> impl Iterator<Item = PathBuf> {
        self.nodes
            .iter()
            .filter(|node| node.writes())
            .filter_map(Node::path)
    }

    /// Where the samples end up: the one sink of samples, or else the first meter that ends a branch.
    pub fn exit(&self) -> Result<usize> {
        let is_outlet = |i: &usize| {
            let node = &self.nodes[*i];
            matches!(node.role(), Role::File | Role::Radio)
                && node.ports()[0] == (Some(Port::Samples), None)
        };
        match (0..self.nodes.len()).filter(is_outlet).collect::<Vec<_>>()[..] {
            [sink] => Ok(sink),
            [] => {
                let ends = self.edges.iter().map(|edge| edge.to).find(|&i| {
                    self.nodes[i].role() == Role::Meter && self.outputs(i).next().is_none()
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

    /// Removes the last block if it writes a file, and gives it.
    pub fn take_last_writer(&mut self) -> Option<Node> {
        let writer = self.nodes.pop_if(|node| node.writes())?;
        self.edges.retain(|edge| edge.to != self.nodes.len());
        Some(writer)
    }

    /// Puts a new block between `node` and its input.
    pub fn insert_before(&mut self, node: usize, name: &str, kind: Kind) -> Result<usize> {
        let new = self.add(self.input(node), name, kind, &[])?;
        self.edges
            .iter_mut()
            .filter(|edge| edge.to == node)
            .for_each(|edge| edge.from = new);
        Ok(new)
    }

    pub fn outputs(&self, node: usize) -> impl Iterator<Item = &Edge> {
        self.edges.iter().filter(move |edge| edge.from == node)
    }

    pub fn input(&self, node: usize) -> Option<usize> {
        self.edges
            .iter()
            .find(|edge| edge.to == node)
            .map(|edge| edge.from)
    }
}
