//! Runs a call into the library without the GIL, so that other threads go on and Ctrl-C is answered.

use std::sync::Mutex;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use lowcrest::{Host, Interrupt, Notice};
use numpy::{Element, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use serde::Serialize;

/// How often a waiting call looks for a signal.
const POLL: Duration = Duration::from_millis(30);

pub fn value_error(error: lowcrest::Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// With `warnings` and `notices` in the words of Python.
pub fn to_json(readings: &impl Serialize, notices: &[Notice]) -> String {
    let mut json = serde_json::json!(readings);
    Host::Python.add_notices(&mut json, notices);
    json.to_string()
}

/// A contiguous array that is kept alive for as long as another thread reads it.
pub struct Shared<T> {
    _owner: Py<PyArray1<T>>,
    items: *const [T],
}

// SAFETY: the pointer is only read, and its owner may move between threads.
unsafe impl<T: Sync> Send for Shared<T> {}

impl<T: Element> Shared<T> {
    pub fn new(array: &PyReadonlyArray1<T>) -> PyResult<Self> {
        Ok(Self {
            items: array.as_slice()?,
            _owner: (**array).clone().unbind(),
        })
    }

    pub fn items(&self) -> &[T] {
        // SAFETY: NumPy neither frees nor resizes an array while there is a reference to it. As with NumPy's own
        // functions, the caller must not write to it from another thread meanwhile.
        unsafe { &*self.items }
    }
}

/// Does `work` on another thread. On Ctrl-C this returns at once, and the work ends when it next looks.
pub fn interruptibly<T: Send + 'static>(
    py: Python,
    work: impl FnOnce() -> lowcrest::Result<T> + Send + 'static,
) -> PyResult<T> {
    let interrupt = Interrupt::default();
    let watcher = interrupt.clone();
    let (sender, receiver) = channel();
    std::thread::Builder::new()
        .stack_size(8 << 20)
        .spawn(move || drop(sender.send(watcher.watch(work))))?;
    let receiver = Mutex::new(receiver);
    loop {
        match py.detach(|| {
            receiver
                .lock()
                .map_or(Err(RecvTimeoutError::Disconnected), |receiver| {
                    receiver.recv_timeout(POLL)
                })
        }) {
            Ok(result) => return result.map_err(value_error),
            Err(RecvTimeoutError::Timeout) => {
                py.check_signals().inspect_err(|_| interrupt.raise())?
            }
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err(
                    "lowcrest has met a fault of its own",
                ));
            }
        }
    }
}
