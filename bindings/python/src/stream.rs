//! Any of the library's stages, as one class.

use std::sync::{Mutex, MutexGuard, PoisonError};

use lowcrest::amplifier;
use lowcrest::measure::Meter;
use lowcrest::reduce::{SymbolOptions, SymbolReducer};
use lowcrest::rrc::Upsampler;

use lowcrest::{Complex32, Plan, Stage};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::amplifier::Amplifier;
use crate::call::{Shared, to_json, value_error};
use crate::job::Job;
use crate::slices::{Samples, meter_options};

/// It looks for Ctrl-C after this many samples.
const CHUNK: usize = 1 << 16;

pub enum AnyStage {
    Plan(Box<Plan>),
    Symbols(Box<SymbolReducer>),
    Amplifier(Box<amplifier::Amplifier>),
    Meter(Box<Meter>),
    Rrc(Box<Upsampler>),
}

impl AnyStage {
    pub fn stage(&mut self) -> &mut dyn Stage<Input = Complex32, Output = Complex32> {
        match self {
            Self::Plan(stage) => &mut **stage,
            Self::Symbols(stage) => &mut **stage,
            Self::Amplifier(stage) => &mut **stage,
            Self::Meter(stage) => &mut **stage,
            Self::Rrc(stage) => &mut **stage,
        }
    }
}

/// Its lock is taken only without the GIL, so that two threads cannot wait for each other.
#[pyclass(frozen)]
pub struct Stream(Mutex<AnyStage>);

impl Stream {
    fn of<S>(stage: lowcrest::Result<S>, wrap: impl FnOnce(S) -> AnyStage) -> PyResult<Self> {
        Ok(Self(Mutex::new(wrap(stage.map_err(value_error)?))))
    }

    fn change(
        &self,
        py: Python,
        change: impl FnOnce(&mut Plan) -> lowcrest::Result<()> + Send,
    ) -> PyResult<()> {
        py.detach(|| match &mut *self.lock() {
            AnyStage::Plan(plan) => change(plan).map_err(value_error),
            _ => Err(PyValueError::new_err("it has no settings that can change")),
        })
    }

    pub fn lock(&self) -> MutexGuard<'_, AnyStage> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Stream {
    #[staticmethod]
    fn plan(job: &Job) -> PyResult<Self> {
        Self::of(job.0.plan().map(Box::new), AnyStage::Plan)
    }

    /// For carriers at a mean power of one.
    #[staticmethod]
    fn symbols(layout: &str, method: &str) -> PyResult<Self> {
        let options = SymbolOptions::default();
        let method = method.parse().map_err(value_error)?;
        let stage = lowcrest::Layout::for_method(layout, &method)
            .and_then(|layout| SymbolReducer::new(&layout, &method, &options));
        Self::of(stage.map(Box::new), AnyStage::Symbols)
    }

    #[staticmethod]
    fn amplifier(amplifier: &Amplifier) -> PyResult<Self> {
        Self::of(Ok(Box::new(amplifier.0.clone())), AnyStage::Amplifier)
    }

    #[staticmethod]
    fn meter(settings: &str, rate_hz: Option<f64>) -> PyResult<Self> {
        Self::of(
            Meter::new(&meter_options(settings, rate_hz)?).map(Box::new),
            AnyStage::Meter,
        )
    }

    #[staticmethod]
    fn rrc(settings: &str) -> PyResult<Self> {
        let stage = settings
            .parse()
            .and_then(|options| Upsampler::new(&options));
        Self::of(stage.map(Box::new), AnyStage::Rrc)
    }

    fn process<'py>(&self, samples: PyReadonlyArray1<'py, Complex32>) -> PyResult<Samples<'py>> {
        let py = samples.py();
        let samples = Shared::new(&samples)?;
        let mut output = Vec::with_capacity(samples.items().len());
        for chunk in samples.items().chunks(CHUNK) {
            py.detach(|| self.lock().stage().process(chunk, &mut output))
                .map_err(value_error)?;
            py.check_signals()?;
        }
        Ok(output.into_pyarray(py))
    }

    fn flush<'py>(&self, py: Python<'py>) -> PyResult<Samples<'py>> {
        let mut output = Vec::new();
        py.detach(|| self.lock().stage().flush(&mut output))
            .map_err(value_error)?;
        Ok(output.into_pyarray(py))
    }

    fn end_burst<'py>(&self, py: Python<'py>) -> PyResult<Samples<'py>> {
        let mut output = Vec::new();
        py.detach(|| self.lock().stage().end_burst(&mut output))
            .map_err(value_error)?;
        Ok(output.into_pyarray(py))
    }

    fn latency(&self, py: Python) -> usize {
        py.detach(|| self.lock().stage().latency())
    }

    fn readings(&self, py: Python) -> String {
        py.detach(|| match &*self.lock() {
            AnyStage::Plan(plan) => {
                let report = plan.report();
                to_json(&report, &report.notices)
            }
            AnyStage::Symbols(stage) => {
                let readings = stage.readings();
                to_json(&readings, &readings.notices)
            }
            AnyStage::Amplifier(stage) => {
                let readings = stage.readings();
                to_json(&readings, &readings.notices)
            }
            AnyStage::Rrc(_) => to_json(&(), &[]),
            AnyStage::Meter(stage) => {
                let readings = stage.readings();
                to_json(
                    &readings,
                    readings.as_ref().map_or(&[], |readings| &readings.notices),
                )
            }
        })
    }

    fn set(&self, py: Python, job: &Job) -> PyResult<()> {
        self.change(py, |plan| plan.set_job(&job.0))
    }

    fn set_bypass(&self, py: Python, bypass: bool) -> PyResult<()> {
        self.change(py, |plan| plan.set_bypass(bypass))
    }
}
