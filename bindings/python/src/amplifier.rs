//! Amplifiers: `fit` and `drive`.

use lowcrest::amplifier::{self, Capture, DriveOptions, FitOptions};
use lowcrest::{Complex32, MeterOptions};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::call::{Shared, interruptibly, to_json, value_error};
use crate::slices::Samples;

#[pyclass(frozen)]
pub struct Amplifier(pub amplifier::Amplifier);

#[pymethods]
impl Amplifier {
    /// From what `--amplifier` takes.
    #[new]
    fn new(description: &str) -> PyResult<Self> {
        description.parse().map(Self).map_err(value_error)
    }

    /// From the text of an amplifier file.
    #[staticmethod]
    fn from_json(text: &str) -> PyResult<Self> {
        let fitted = amplifier::FittedAmplifier::from_json(text).map_err(value_error)?;
        Ok(Self(amplifier::Amplifier::fitted(&fitted)))
    }
}

type Pair<'py> = (
    PyReadonlyArray1<'py, Complex32>,
    PyReadonlyArray1<'py, Complex32>,
);

fn shared(pairs: &[Pair]) -> PyResult<Vec<[Shared<Complex32>; 2]>> {
    pairs
        .iter()
        .map(|(sent, heard)| Ok([Shared::new(sent)?, Shared::new(heard)?]))
        .collect()
}

fn capture([sent, heard]: &[Shared<Complex32>; 2]) -> Capture<'_> {
    Capture::new(sent.items(), heard.items())
}

/// Gives the text of the amplifier file, and the readings.
#[pyfunction]
pub fn fit(
    py: Python,
    captures: Vec<Pair>,
    tests: Vec<Pair>,
    rate_hz: Option<f64>,
    bandwidth: Option<f64>,
) -> PyResult<(String, String)> {
    let (captures, tests) = (shared(&captures)?, shared(&tests)?);
    let mut options = FitOptions::default();
    options.rate_hz = rate_hz;
    options.bandwidth = bandwidth;
    interruptibly(py, move || {
        let mut fit = amplifier::fit(&captures.iter().map(capture).collect::<Vec<_>>(), &options)?;
        for test in &tests {
            fit.test(capture(test))?;
        }
        Ok((fit.amplifier().to_json(), fit.readings().to_string()))
    })
}

/// `signal` has the meter's keys `bandwidth`, `gate` and `loop`. `limits` are those on ACLR and EVM.
#[pyfunction]
pub fn drive<'py>(
    samples: PyReadonlyArray1<'py, Complex32>,
    amplifier: &Amplifier,
    limits: (Option<f64>, f64),
    signal: &str,
    rate_hz: Option<f64>,
    upsample: usize,
) -> PyResult<(Samples<'py>, String)> {
    let signal: MeterOptions = signal.parse().map_err(value_error)?;
    let mut options = DriveOptions::default();
    (options.aclr_limit_db, options.evm_limit_percent) = limits;
    options.bandwidth = signal.bandwidth;
    options.gate = signal.gate;
    options.looped = signal.looped;
    options.rate_hz = rate_hz;
    options.upsample = upsample;
    let (py, amplifier) = (samples.py(), amplifier.0.clone());
    let samples = Shared::new(&samples)?;
    let driven = interruptibly(py, move || {
        amplifier::drive(samples.items(), &amplifier, &options)
    })?;
    Ok((
        driven.samples.into_pyarray(py),
        to_json(&driven.readings, &driven.readings.notices),
    ))
}
