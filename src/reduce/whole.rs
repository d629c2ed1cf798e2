//! Blind reduction of a whole signal, in one call.

use super::blind::options::ReduceOptions;
use super::blind::reducer::BlindReadings;
use super::method::Method;
use crate::dsp::C32;
use crate::error::{Result, failed};
use crate::job::options::Job;

/// The result of [`reduce`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Reduced {
    /// As many samples as went in, each in its place. Only `peak_dbfs` changes their scale.
    pub samples: Vec<C32>,
    /// The gain that `peak_dbfs` has applied, or zero.
    pub gain_db: f64,
    /// What it cost.
    pub readings: BlindReadings,
}

/// Lowers the peaks of any waveform, and gives the samples that `lowcrest reduce` gives for a file.
///
/// The error stays inside the spectrum that the signal occupies. The signal may be at any scale, and fill up to 90% of
/// its rate. One that is empty, is all zeros, or holds a NaN or an infinity is an error.
///
/// The [crate's documentation](crate) has an example.
pub fn reduce(samples: &[C32], options: &ReduceOptions) -> Result<Reduced> {
    let job = Job {
        methods: vec![Method::try_from(options)?],
        peak_dbfs: options.peak_dbfs,
        rate_hz: options.rate_hz,
        real: options.real,
        unmetered: true,
        ..Job::default()
    };
    let (samples, report) = job.run(samples)?;
    let readings = report.reducer().cloned();
    Ok(Reduced {
        samples,
        gain_db: report.gain_db(),
        readings: readings.ok_or_else(|| failed!("internal error: the job has no reducer"))?,
    })
}
