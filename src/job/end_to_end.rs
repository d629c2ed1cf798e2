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
            evm: EvmTracker::default(),
        }
    }
}

/// A later reducer's side.
pub struct Follower {
    queue: Arc<Queue>,
    evm: EvmTracker,
}

impl Follower {
    pub fn compare(&mut self, output: &[C32]) {
        let mut queue = lock(&self.queue);
        let count = output.len().min(queue.len());
        for (original, changed) in queue[..count].chunks(STRETCH).zip(output.chunks(STRETCH)) {
            self.evm.add(Sums::of(original, changed));
        }
        queue.drain(..count);
    }

    pub fn readings(&self) -> EndToEnd {
        EndToEnd {
            evm_percent: 100.0 * self.evm.overall(),
            evm_worst_percent: 100.0 * self.evm.worst(),
        }
    }
}
