//! A job, and its run on whole signals.

use lowcrest::{Complex32, Host};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::amplifier::Amplifier;
use crate::call::{Shared, interruptibly, to_json, value_error};
use crate::slices::Samples;

#[pyclass(frozen)]
pub struct Job(pub lowcrest::Job);

#[pymethods]
impl Job {
    /// `options` are keywords with their values as text. `layout` is `key=value,...`, or empty.
    #[new]
    fn new(
        options: Vec<(String, String)>,
        layout: &str,
        amplifier: Option<&Amplifier>,
        real: bool,
        metered: bool,
    ) -> PyResult<Self> {
        let mut job = lowcrest::Job::default();
        job.host = Host::Python;
        job.real = real;
        job.unmetered = !metered;
        job.predistort = amplifier.map(|amplifier| amplifier.0.clone());
        for (name, value) in &options {
            job.set(name, value).map_err(value_error)?;
        }
        if !layout.is_empty() {
            job.set_layout(layout).map_err(value_error)?;
        }
        Ok(Self(job))
    }

    #[staticmethod]
    fn keywords() -> Vec<String> {
        lowcrest::Job::names()
            .map(|name| name.replace('-', "_"))
            .collect()
    }

    /// Gives each channel's output, and the report.
    fn run<'py>(
        &self,
        py: Python<'py>,
        channels: Vec<PyReadonlyArray1<'py, Complex32>>,
    ) -> PyResult<(Vec<Samples<'py>>, String)> {
        let channels = channels
            .iter()
            .map(Shared::new)
            .collect::<PyResult<Vec<_>>>()?;
        let job = self.0.clone();
        let (outputs, report) = interruptibly(py, move || {
            job.run_channels(&channels.iter().map(Shared::items).collect::<Vec<_>>())
        })?;
        let outputs = outputs.into_iter().map(|output| output.into_pyarray(py));
        Ok((outputs.collect(), to_json(&report, &report.notices)))
    }
}
