//! Calls on whole signals.

use lowcrest::{Complex32, Host, MeterOptions};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::call::{Shared, interruptibly, to_json, value_error};

pub type Samples<'py> = Bound<'py, PyArray1<Complex32>>;

pub fn meter_options(settings: &str, rate_hz: Option<f64>) -> PyResult<MeterOptions> {
    let mut options: MeterOptions = settings.parse().map_err(value_error)?;
    options.rate_hz = rate_hz;
    Ok(options)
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
    Ok(to_json(&measurement, &measurement.notices))
}

/// The axis that holds channels, if one does, and any notice of that.
#[pyfunction]
pub fn channel_axis(shape: Vec<u64>, channels: Option<usize>) -> PyResult<(Option<usize>, String)> {
    let (axis, doubt) =
        lowcrest::channel_axis(&shape, channels, false, Host::Python).map_err(value_error)?;
    Ok((axis, to_json(&(), doubt.as_slice())))
}
