//! Measures the EVM across several reducers in a row.
//!
//! The first one hands a copy of its input to each later one, which compares its own output with that. The copies
//! wait only as long as the samples take to pass the blocks between.

use crate::dsp::envelope::energy;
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
            is_scaled: false,
        }
    }

    /// For a stream whose gain may have been changed since, and may change from burst to burst.
    pub fn follow_at_any_gain(&self) -> Follower {
        Follower {
            is_scaled: true,
            ..self.follow()
        }
    }
}

/// The side of a later reducer, or of the last meter.
pub struct Follower {
    queue: Arc<Queue>,
    changed: Vec<C32>,
    pub evm: EvmTracker,
    is_scaled: bool,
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
            .zip(self.changed[..count].chunks_mut(STRETCH))
        {
            if !self.is_scaled {
                self.evm.add(Sums::of(original, changed));
                continue;
            }
            let scale = (energy(original) / energy(changed).max(1e-30)).sqrt() as f32;
            changed.iter_mut().for_each(|x| *x *= scale);
            self.evm.add(Sums::of_change(original, changed));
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
