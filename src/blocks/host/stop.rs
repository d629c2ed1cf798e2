//! Ends a run at its sources.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use futuresdr::runtime::dev::BlockNotifier;

use crate::error::Error;
use crate::sync::lock;

/// Asks a flowgraph's sources to end, so that all they have sent drains. FutureSDR's own stop drops it.
#[derive(Debug, Clone, Default)]
pub struct Stop(Arc<StopState>);

#[derive(Debug, Default)]
struct StopState {
    requested: AtomicBool,
    failure: OnceLock<Error>,
    payload_cut: AtomicBool,
    samples: OnceLock<u64>,
    /// The branches that have a duration, and have not had all of it.
    short_branches: AtomicUsize,
    sources: Mutex<Vec<BlockNotifier>>,
}

impl Stop {
    pub fn request(&self) {
        self.0.requested.store(true, Relaxed);
        lock(&self.0.sources).iter().for_each(BlockNotifier::notify);
    }

    /// Ends the run in good order, so that its files are kept, though it has failed.
    pub fn fail(&self, error: Error) {
        self.0.failure.get_or_init(|| error);
        self.request();
    }

    pub fn failure(&self) -> Option<Error> {
        self.0.failure.get().cloned()
    }

    pub fn is_requested(&self) -> bool {
        self.0.requested.load(Relaxed)
    }

    pub fn wakes(&self, notifier: BlockNotifier) {
        lock(&self.0.sources).push(notifier);
    }

    /// Says beforehand that only this many samples will be used. Sources run on a little past that.
    pub fn after_samples(&self, count: u64) {
        self.0.samples.get_or_init(|| count);
    }

    /// The run goes on at least until this branch has called [`Self::end_branch`].
    pub fn add_branch(&self) {
        self.0.short_branches.fetch_add(1, Relaxed);
    }

    pub fn end_branch(&self) {
        if self.0.short_branches.fetch_sub(1, Relaxed) == 1 {
            self.request();
        }
    }

    pub fn samples(&self) -> Option<u64> {
        self.0.samples.get().copied()
    }

    /// Notes that a source of bytes stopped before its end.
    pub fn cut_payload(&self) {
        self.0.payload_cut.store(true, Relaxed);
    }

    pub fn is_payload_cut(&self) -> bool {
        self.0.payload_cut.load(Relaxed)
    }
}
