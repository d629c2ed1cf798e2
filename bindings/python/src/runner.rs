//! The core's runner, for hosts that have tags.

use std::sync::{Mutex, PoisonError};

use lowcrest::{Complex32, Mark, Stage};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::call::{Shared, value_error};
use crate::slices::Samples;
use crate::stream::Stream;

/// A sample's index, the kind of its mark, the length or rate that the mark holds, and the host's number for its tag.
type Marked = (usize, String, f64, u64);
type Output<'py> = PyResult<(Samples<'py>, Vec<(usize, Option<f64>, u64)>)>;
type Core = lowcrest::Runner<Complex32, u64>;

/// Each call gives the samples that are ready, and for each of their marks its index, its new value and its number.
#[pyclass(frozen)]
#[derive(Default)]
pub struct Runner(Mutex<Core>);

fn mark(kind: &str, value: f64) -> Mark {
    match kind {
        "length" => Mark::Length(value as u64),
        "rate" => Mark::Rate(value),
        "start" => Mark::Start,
        "last" => Mark::Last,
        "time" => Mark::Time,
        _ => Mark::Plain,
    }
}

impl Runner {
    fn call<'py>(
        &self,
        py: Python<'py>,
        stream: &Stream,
        work: impl FnOnce(
            &mut Core,
            &mut dyn Stage<Input = Complex32, Output = Complex32>,
        ) -> lowcrest::Result<()>
        + Send,
    ) -> Output<'py> {
        let (mut samples, mut marks) = (Vec::new(), Vec::new());
        py.detach(|| {
            let mut runner = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            work(&mut runner, stream.lock().stage())?;
            while !runner.ready().is_empty() {
                let first = samples.len();
                samples.extend_from_slice(runner.ready());
                runner.advance(samples.len() - first, |index, mark, number| {
                    let value = match mark {
                        Mark::Length(len) => Some(len as f64),
                        Mark::Rate(rate) => Some(rate),
                        _ => None,
                    };
                    marks.push((first + index, value, number));
                });
            }
            Ok(())
        })
        .map_err(value_error)?;
        Ok((samples.into_pyarray(py), marks))
    }
}

#[pymethods]
impl Runner {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn run<'py>(
        &self,
        stream: &Stream,
        samples: PyReadonlyArray1<'py, Complex32>,
        marks: Vec<Marked>,
    ) -> Output<'py> {
        let (py, samples) = (samples.py(), Shared::new(&samples)?);
        let marks = marks
            .into_iter()
            .map(|(index, kind, value, number)| (index, mark(&kind, value), number));
        self.call(py, stream, move |runner, stage| {
            runner.run(stage, samples.items(), marks)
        })
    }

    fn drain<'py>(&self, py: Python<'py>, stream: &Stream) -> Output<'py> {
        self.call(py, stream, |runner, stage| runner.drain(stage))
    }

    fn flush<'py>(&self, py: Python<'py>, stream: &Stream) -> Output<'py> {
        self.call(py, stream, |runner, stage| runner.flush(stage))
    }
}
