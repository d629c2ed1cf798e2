//! The compiled part of the Python package. It takes flat arrays and options as text, and gives readings as JSON.
//! Shapes, types and keywords are dealt with in Python.

mod amplifier;
mod call;
mod job;
mod runner;
mod slices;
mod stream;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::amplifier::{Amplifier, drive, fit};
    #[pymodule_export]
    use super::job::Job;
    #[pymodule_export]
    use super::runner::Runner;
    #[pymodule_export]
    use super::slices::{analytic, channel_axis, measure};
    #[pymodule_export]
    use super::stream::Stream;
    #[pymodule_export]
    #[allow(non_upper_case_globals, reason = "it is Python's name")]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
