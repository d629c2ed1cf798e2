//! Calls on whole signals.

use lowcrest::{Complex32, MeterOptions, Method, ReduceOptions};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::call::{Shared, interruptibly, to_json, value_error};

pub type Samples<'py> = Bound<'py, PyArray1<Complex32>>;

/// `method` is `NAME[:key=value,...]`.
pub fn reduce_options(
    method: &str,
    rate_hz: Option<f64>,
    peak_dbfs: Option<f64>,
) -> PyResult<ReduceOptions> {
    let method: Method = method.parse().map_err(value_error)?;
    let mut options = ReduceOptions::try_from(&method).map_err(value_error)?;
    options.rate_hz = rate_hz;
    options.peak_dbfs = peak_dbfs;
    Ok(options)
}

pub fn meter_options(settings: &str, rate_hz: Option<f64>) -> PyResult<MeterOptions> {
    let mut options: MeterOptions = settings.parse().map_err(value_error)?;
    options.rate_hz = rate_hz;
    Ok(options)
}

#[pyfunction]
pub fn reduce<'py>(
    samples: PyReadonlyArray1<'py, Complex32>,
    method: &str,
    rate_hz: Option<f64>,
    peak_dbfs: Option<f64>,
) -> PyResult<(Samples<'py>, String)> {
    let (py, options) = (samples.py(), reduce_options(method, rate_hz, peak_dbfs)?);
    let samples = Shared::new(&samples)?;
    let reduced = interruptibly(py, move || lowcrest::reduce(samples.items(), &options))?;
    Ok((reduced.samples.into_pyarray(py), to_json(&reduced.readings)))
}

#[pyfunction]
pub fn reduce_real<'py>(
    samples: PyReadonlyArray1<'py, f32>,
    method: &str,
    rate_hz: Option<f64>,
    peak_dbfs: Option<f64>,
) -> PyResult<(Bound<'py, PyArray1<f32>>, String)> {
    let (py, options) = (samples.py(), reduce_options(method, rate_hz, peak_dbfs)?);
    let samples = Shared::new(&samples)?;
    let reduced = interruptibly(py, move || {
        lowcrest::audio::reduce(samples.items(), &options)
    })?;
    Ok((reduced.samples.into_pyarray(py), to_json(&reduced.readings)))
}

#[pyfunction]
pub fn analytic<'py>(samples: PyReadonlyArray1<'py, f32>, looped: bool) -> PyResult<Samples<'py>> {
    let py = samples.py();
    let samples = Shared::new(&samples)?;
    let analytic = interruptibly(py, move || {
        lowcrest::audio::analytic(samples.items(), looped)
    })?;
    Ok(analytic.into_pyarray(py))
}

#[pyfunction]
pub fn measure(
    samples: PyReadonlyArray1<Complex32>,
    reference: Option<PyReadonlyArray1<Complex32>>,
    settings: &str,
    rate_hz: Option<f64>,
) -> PyResult<String> {
    let (py, options) = (samples.py(), meter_options(settings, rate_hz)?);
    let samples = Shared::new(&samples)?;
    let reference = reference.as_ref().map(Shared::new).transpose()?;
    let measurement = interruptibly(py, move || match reference {
        Some(reference) => lowcrest::measure_against(samples.items(), reference.items(), &options),
        None => lowcrest::measure(samples.items(), &options),
    })?;
    Ok(to_json(&measurement))
}
