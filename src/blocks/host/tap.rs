//! Copies a stretch of a block's output for the web UI. It costs the stream one copy, and never makes it wait.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::dsp::C32;
use crate::sync::lock;

/// A stretch of a stream.
#[derive(Debug, Clone, Default)]
pub struct Capture {
    pub start: u64,
    pub items: Vec<C32>,
}

#[derive(Default)]
pub struct Tap {
    armed: AtomicBool,
    /// What has been captured, and how much is wanted.
    capturing: Mutex<(Capture, usize)>,
}

impl Tap {
    /// Asks for `len` items from item `start` on, or from wherever the stream is if it has passed that.
    pub fn arm(&self, start: u64, len: usize) {
        *lock(&self.capturing) = (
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

    /// Takes what has been captured, complete or not.
    pub fn take(&self) -> Capture {
        self.armed.store(false, Relaxed);
        std::mem::take(&mut *lock(&self.capturing)).0
    }

    /// Shows the tap the items from number `first` on.
    pub fn offer(&self, first: u64, items: &[C32]) {
        if !self.is_armed() {
            return;
        }
        let Ok(mut capturing) = self.capturing.try_lock() else {
            return;
        };
        let (capture, len) = &mut *capturing;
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
