//! What the server's threads share.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_json::Value;
use tokio::sync::watch;

use super::diagram::Diagram;
use crate::notice::Notice;

pub const MOST_WATCHERS: usize = 16;

/// One state of the flowgraph. The bulky parts of each block's `view` are kept apart, so that a client gets only those that it shows.
#[derive(Default)]
pub struct State {
    pub json: Value,
    /// Each part after its block's index, and whether every page shows it.
    pub parts: Vec<(usize, bool, Arc<Value>)>,
}

impl State {
    /// With the parts that every page shows, and all of each block that is `wanted`.
    pub fn text(&self, wanted: impl Fn(usize) -> bool) -> String {
        let mut json = self.json.clone();
        for (block, _, part) in self.parts.iter().filter(|part| part.1 || wanted(part.0)) {
            for (key, value) in part.as_object().into_iter().flatten() {
                json["blocks"][*block]["view"][key] = value.clone();
            }
        }
        json.to_string()
    }
}

/// What the command knows, and the blocks do not.
#[derive(Default)]
pub struct Told {
    pub notices: Vec<Notice>,
    pub failure: Option<String>,
}

pub struct Site {
    pub ui: Diagram,
    pub muted_blocks: Vec<usize>,
    /// A command says when the run has ended, and how.
    pub is_supervised: bool,
    pub told: Mutex<Told>,
    pub state: watch::Sender<Arc<State>>,
    /// For each block, whether a page has shown its stream since the last state.
    pub inspected: Vec<AtomicBool>,
    pub last_asked: Mutex<Option<Instant>>,
    /// Changes wait here in the order in which they came.
    pub turn: tokio::sync::Mutex<()>,
}

impl Site {
    pub fn new(ui: Diagram, is_supervised: bool) -> Self {
        Self {
            muted_blocks: ui.muted_blocks(),
            is_supervised,
            told: Mutex::default(),
            state: watch::Sender::default(),
            inspected: ui.blocks.iter().map(|_| AtomicBool::new(false)).collect(),
            last_asked: Mutex::default(),
            turn: tokio::sync::Mutex::default(),
            ui,
        }
    }
}
