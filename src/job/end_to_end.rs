//! Measures the EVM across several reducers in a row.
//!
//! The first one hands a copy of its input to each later one, which compares its own output with that. The copies
//! wait only as long as the samples take to pass the blocks between.

use std::sync::{Arc, Mutex, Weak};

use crate::dsp::{C32, append};
use crate::measure::evm::{EvmTracker, STRETCH, Sums};
use crate::reduce::EndToEnd;
use crate::sync::lock;

type Queue = Mutex<Vec<C32>>;

/// The first reducer's side.
#[derive(Clone, Default)]
pub struct Undistorted(Arc<Mutex<Vec<Weak<Queue>>>>);

impl Undistorted {
    pub fn hand_on(&self, samples: &[C32]) {
        for queue in lock(&self.0).iter().filter_map(Weak::upgrade) {
            append(&mut lock(&queue), samples);
        }
    }

    pub fn follow(&self) -> Follower {
        let queue = Arc::default();
        lock(&self.0).push(Arc::downgrade(&queue));
        Follower {
            queue,
            changed: Vec::new(),
            evm: EvmTracker::default(),
        }
    }
}

/// A later reducer's side.
pub struct Follower {
    queue: Arc<Queue>,
    changed: Vec<C32>,
    evm: EvmTracker,
}

impl Follower {
    /// Until the `end` it takes whole stretches, so that the sums do not depend on how the stream is cut.
    pub fn compare(&mut self, output: &[C32], end: bool) {
        append(&mut self.changed, output);
        let mut queue = lock(&self.queue);
        let ready = self.changed.len().min(queue.len());
        let count = if end { ready } else { ready - ready % STRETCH };
        for (original, changed) in queue[..count]
            .chunks(STRETCH)
            .zip(self.changed.chunks(STRETCH))
        {
            self.evm.add(Sums::of(original, changed));
        }
        self.changed.drain(..count);
        queue.drain(..count);
    }

    pub fn readings(&self) -> EndToEnd {
        EndToEnd {
            evm_percent: 100.0 * self.evm.overall(),
            evm_worst_percent: 100.0 * self.evm.worst(),
        }
    }
}
