//! Stops a long call from another thread.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::error::{Result, failed};

/// Calls on slices look for an interrupt after this many samples.
const CHUNK: usize = 1 << 14;

thread_local! {
    static WATCHED: RefCell<Option<Interrupt>> = const { RefCell::new(None) };
}

/// Makes [`reduce`](crate::reduce()), [`measure`](crate::measure()) and their like end early with an error.
///
/// ```
/// use lowcrest::{Complex32, Interrupt, MeterOptions};
///
/// let interrupt = Interrupt::default();
/// interrupt.clone().raise(); // as another thread would
/// let measured = interrupt.watch(|| lowcrest::measure(&[Complex32::ONE; 100], &MeterOptions::default()));
/// assert!(measured.unwrap_err().to_string().contains("interrupted"));
/// ```
#[derive(Debug, Clone, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Asks the calls that it watches to end.
    pub fn raise(&self) {
        self.0.store(true, Relaxed);
    }

    /// Does `work` on this thread, where calls into this crate now heed the interrupt.
    pub fn watch<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<Interrupt>);
        impl Drop for Restore {
            fn drop(&mut self) {
                WATCHED.set(self.0.take());
            }
        }
        let _restore = Restore(WATCHED.replace(Some(self.clone())));
        work()
    }
}

/// Fails if this thread's interrupt has been raised.
pub(crate) fn check() -> Result<()> {
    match WATCHED.with_borrow(|watched| {
        watched
            .as_ref()
            .is_some_and(|interrupt| interrupt.0.load(Relaxed))
    }) {
        true => Err(failed!("it was interrupted")),
        false => Ok(()),
    }
}

/// Hands over the samples in parts, and looks for an interrupt before each.
pub(crate) fn in_chunks<T>(samples: &[T], mut work: impl FnMut(&[T]) -> Result<()>) -> Result<()> {
    samples
        .chunks(CHUNK)
        .try_for_each(|chunk| check().and_then(|()| work(chunk)))
}
