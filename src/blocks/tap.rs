//! Copies a stretch of a block's output for the web UI. It costs the stream one copy, and never makes it wait.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::monitor::lock;
use crate::dsp::C32;

/// A stretch of a stream.
#[derive(Debug, Clone, Default)]
pub struct Capture {
    pub start: u64,
    pub items: Vec<C32>,
}

#[derive(Default)]
pub struct Tap {
    armed: AtomicBool,
    /// What has been caught, and how much is wanted.
    catch: Mutex<(Capture, usize)>,
}

impl Tap {
    /// Asks for `len` items from item `start` on, or from wherever the stream is if it has passed that.
    pub fn arm(&self, start: u64, len: usize) {
        *lock(&self.catch) = (
            Capture {
                start,
                items: Vec::with_capacity(len),
            },
            len,
        );
        self.armed.store(true, Relaxed);
    }

    pub fn is_armed(&self) -> bool {
        self.armed.load(Relaxed)
    }

    /// Takes what has been caught, complete or not.
    pub fn take(&self) -> Capture {
        self.armed.store(false, Relaxed);
        std::mem::take(&mut *lock(&self.catch)).0
    }

    /// Shows the tap the items from number `first` on.
    pub fn offer(&self, first: u64, items: &[C32]) {
        let Some(mut catch) = self
            .is_armed()
            .then(|| self.catch.try_lock().ok())
            .flatten()
        else {
            return;
        };
        let (capture, len) = &mut *catch;
        if capture.start + (capture.items.len() as u64) < first {
            capture.start = first;
            capture.items.clear();
        }
        let unseen = items
            .iter()
            .skip((capture.start + capture.items.len() as u64 - first) as usize);
        capture
            .items
            .extend(unseen.take(*len - capture.items.len()));
        self.armed.store(capture.items.len() < *len, Relaxed);
    }
}
