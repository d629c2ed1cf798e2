//! What the server's threads share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tokio::sync::watch;

use crate::blocks::Monitor;

/// The blocks of a flowgraph, and which feeds which.
#[derive(Debug, Default)]
pub struct Diagram {
    /// A block that is not one of ours has no monitor.
    pub blocks: Vec<(String, Option<Monitor>)>,
    pub edges: Vec<(usize, usize)>,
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
}

pub struct Site {
    pub ui: Diagram,
    /// Counts changes of settings, so that plots can start afresh.
    pub changes: AtomicU64,
    pub state: watch::Sender<Arc<str>>,
}

impl Site {
    pub fn changed(&self) {
        self.changes.fetch_add(1, Relaxed);
    }
}
