//! Any of the library's stages, as one class.

use std::sync::{Mutex, MutexGuard, PoisonError};

use lowcrest::amplifier::{self, PredistortOptions, Predistorter};
use lowcrest::measure::Meter;
use lowcrest::reduce::{BlindReducer, SymbolForm, SymbolOptions, SymbolReducer};
use lowcrest::standards::StandardReducer;
use lowcrest::{Complex32, Stage};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::amplifier::Amplifier;
use crate::call::{Shared, to_json, value_error};
use crate::slices::{Samples, meter_options, reduce_options};

/// It looks for Ctrl-C after this many samples.
const CHUNK: usize = 1 << 16;

enum AnyStage {
    Blind(BlindReducer, Option<f64>),
    Standard(Box<StandardReducer>),
    Symbols(Box<SymbolReducer>),
    Predistorter(Box<Predistorter>),
    Amplifier(Box<amplifier::Amplifier>),
    Meter(Box<Meter>),
}

impl AnyStage {
    fn stage(&mut self) -> &mut dyn Stage<Input = Complex32, Output = Complex32> {
        match self {
            Self::Blind(stage, _) => stage,
            Self::Standard(stage) => &mut **stage,
            Self::Symbols(stage) => &mut **stage,
            Self::Predistorter(stage) => &mut **stage,
            Self::Amplifier(stage) => &mut **stage,
            Self::Meter(stage) => &mut **stage,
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

    fn lock(&self) -> MutexGuard<'_, AnyStage> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Stream {
    #[staticmethod]
    fn blind(method: &str, rate_hz: Option<f64>) -> PyResult<Self> {
        Self::of(
            BlindReducer::new(&reduce_options(method, rate_hz, None)?),
            |stage| AnyStage::Blind(stage, rate_hz),
        )
    }

    #[staticmethod]
    fn standard(settings: &str) -> PyResult<Self> {
        let stage = settings
            .parse()
            .and_then(|options| StandardReducer::new(&options));
        Self::of(stage.map(Box::new), AnyStage::Standard)
    }

    #[staticmethod]
    fn symbols(
        layout: &str,
        method: &str,
        as_samples: bool,
        mean_power: Option<f64>,
    ) -> PyResult<Self> {
        let mut options = SymbolOptions::default();
        options.form = if as_samples {
            SymbolForm::Samples
        } else {
            SymbolForm::Carriers
        };
        options.mean_power = mean_power;
        let method = method.parse().map_err(value_error)?;
        let stage = lowcrest::Layout::for_method(layout, &method)
            .and_then(|layout| SymbolReducer::new(&layout, &method, &options));
        Self::of(stage.map(Box::new), AnyStage::Symbols)
    }

    #[staticmethod]
    fn predistorter(amplifier: &Amplifier, settings: &str, rate_hz: Option<f64>) -> PyResult<Self> {
        let mut options: PredistortOptions = settings.parse().map_err(value_error)?;
        options.rate_hz = rate_hz;
        let stage = Predistorter::new(&amplifier.0, &options);
        Self::of(stage.map(Box::new), AnyStage::Predistorter)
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

    fn latency(&self, py: Python) -> usize {
        py.detach(|| self.lock().stage().latency())
    }

    fn readings(&self, py: Python) -> String {
        py.detach(|| match &*self.lock() {
            AnyStage::Blind(stage, _) => to_json(&stage.readings()),
            AnyStage::Standard(stage) => to_json(&stage.readings()),
            AnyStage::Symbols(stage) => to_json(&stage.readings()),
            AnyStage::Predistorter(stage) => to_json(&stage.readings()),
            AnyStage::Amplifier(stage) => to_json(&stage.readings()),
            AnyStage::Meter(stage) => to_json(&stage.readings()),
        })
    }

    /// Takes the text that its constructor took.
    fn set(&self, py: Python, text: &str) -> PyResult<()> {
        py.detach(|| match &mut *self.lock() {
            AnyStage::Blind(stage, rate_hz) => stage
                .set_options(&reduce_options(text, *rate_hz, None)?)
                .map_err(value_error),
            AnyStage::Standard(stage) => text
                .parse()
                .and_then(|options| stage.set_options(&options))
                .map_err(value_error),
            _ => Err(PyValueError::new_err("it has no settings that can change")),
        })
    }

    fn set_bypass(&self, py: Python, bypass: bool) -> PyResult<()> {
        py.detach(|| {
            match &mut *self.lock() {
                AnyStage::Blind(stage, _) => stage.set_bypass(bypass),
                AnyStage::Standard(stage) => stage.set_bypass(bypass),
                AnyStage::Symbols(stage) => stage.set_bypass(bypass),
                AnyStage::Predistorter(stage) => stage.set_bypass(bypass),
                _ => return Err(PyValueError::new_err("it cannot be bypassed")),
            }
            Ok(())
        })
    }
}
