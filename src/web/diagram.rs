//! The blocks of a flowgraph, which feeds which, and where its signal leaves.

use crate::blocks::Monitor;
use crate::blocks::host::signature::Role;
use crate::job::control::Effect;
use crate::job::facts::Port;
use crate::job::report::BEFORE;

#[derive(Debug, Default)]
pub struct Diagram {
    /// A block that is not one of ours has no monitor.
    pub blocks: Vec<(String, Option<Monitor>)>,
    pub edges: Vec<(usize, usize)>,
}

/// Whether it sends samples to a radio, a file or a pipe.
pub fn is_outlet(Monitor(block): &Monitor) -> bool {
    block.signature.is_sink() && block.port == Port::Samples && block.signature.role != Role::Plain
}

impl Diagram {
    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.blocks.iter().position(|block| block.0 == name)
    }

    pub fn monitor(&self, index: usize) -> Option<&Monitor> {
        self.blocks.get(index)?.1.as_ref()
    }

    pub fn monitors(&self) -> impl Iterator<Item = &Monitor> {
        self.blocks.iter().flat_map(|block| &block.1)
    }

    /// Our blocks, each after its index.
    pub fn indexed(&self) -> impl Iterator<Item = (usize, &Monitor)> {
        (0..self.blocks.len()).filter_map(|index| Some((index, self.monitor(index)?)))
    }

    /// The block, if its stream can be captured.
    pub fn tapped(&self, index: usize) -> Option<&Monitor> {
        let has_samples = |monitor: &&Monitor| {
            monitor.0.port != Port::Bytes && !monitor.0.signature.is_sink() || is_outlet(monitor)
        };
        self.monitor(index).filter(has_samples)
    }

    pub fn input_of(&self, block: usize) -> Option<usize> {
        Some(self.edges.iter().find(|edge| edge.1 == block)?.0)
    }

    pub fn outputs_of(&self, block: usize) -> impl Iterator<Item = usize> {
        self.edges
            .iter()
            .filter(move |edge| edge.0 == block)
            .map(|edge| edge.1)
    }

    /// The block, and then each one before it.
    pub fn back_from(&self, block: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(block), |&block| self.input_of(block)).take(self.blocks.len())
    }

    /// The blocks whose captures are of the same stretches as this one's, from the first of them to this.
    pub fn chain_to(&self, block: usize) -> Vec<usize> {
        let mut chain: Vec<usize> = self
            .back_from(block)
            .take_while(|&i| self.tapped(i).is_some())
            .collect();
        chain.reverse();
        chain
    }

    /// Whether it is the last of our blocks before someone else's, which may be a radio.
    fn hands_over(&self, block: usize) -> bool {
        let leads_to_ours = |next| {
            self.indexed()
                .any(|(own, _)| self.back_from(own).any(|i| i == next))
        };
        self.outputs_of(block).any(|next| !leads_to_ours(next))
    }

    /// The stream that the page calls the output: a radio's, or else a file's, or else the furthest that has samples.
    pub fn output(&self) -> Option<usize> {
        let streams = self
            .indexed()
            .filter(|(i, block)| self.tapped(*i).is_some() && block.0.port == Port::Samples);
        let rank = |&(i, block): &(usize, &Monitor)| {
            let is_radio = is_outlet(block) && block.0.signature.role == Role::Radio;
            (
                is_radio,
                is_outlet(block),
                self.hands_over(i),
                self.blocks[i].0 != BEFORE,
                self.back_from(i).count(),
            )
        };
        Some(streams.max_by_key(rank)?.0)
    }

    /// The blocks that a mute silences. There are none in a flowgraph that only listens.
    pub fn muted_blocks(&self) -> Vec<usize> {
        let leaves = |&(i, block): &(usize, &Monitor)| {
            is_outlet(block) || self.tapped(i).is_some() && self.hands_over(i)
        };
        let outlets: Vec<usize> = self.indexed().filter(leaves).map(|(i, _)| i).collect();
        let makes_signal = |i| {
            self.monitor(i)
                .is_some_and(|block| ![Effect::Keeps, Effect::Other].contains(&block.effect()))
        };
        let is_made = |&end: &usize| {
            self.outputs_of(end).next().is_none() && self.back_from(end).any(makes_signal)
        };
        match outlets.is_empty() {
            true => self.output().filter(is_made).into_iter().collect(),
            false => outlets,
        }
    }
}
