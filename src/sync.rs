//! Keeps a panic in one block from hanging the runtime or spreading.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Result, failed};

/// Locks even after a panic, which the block that met it reports.
pub fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Turns a panic, which would hang the runtime, into an error.
pub fn caught<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        Err(failed!(
            "internal error, please report it: {}",
            text.unwrap_or("a panic")
        ))
    })
}
