//! Measures true peak, mean, CCDF, spectrum and EVM, each in constant memory.
//!
//! [`measure`] and [`measure_against`] take a slice. [`Meter`] takes a stream.

pub(crate) mod acquisition;
pub(crate) mod ccdf;
pub(crate) mod comparison;
pub(crate) mod delay;
pub(crate) mod detail;
pub(crate) mod doubts;
pub(crate) mod drift;
pub(crate) mod evm;
pub(crate) mod histogram;
pub(crate) mod meter;
#[allow(missing_docs, reason = "only the benchmarks reach it")]
pub(crate) mod peaks;
mod readings;
pub(crate) mod symbols;
#[cfg(test)]
mod tests;

pub use ccdf::CcdfPoint;
use comparison::Comparison;
pub use comparison::EvmReadings;
use doubts::{ONLY_ZEROS, check_signal};
pub use meter::{Meter, MeterOptions};
pub(crate) use readings::TotalError;
pub use readings::{Measurement, SpectrumReadings};

use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::interrupt::in_chunks;
use crate::notice::warnings;

/// Measures a signal, as `lowcrest measure` does. The spectrum is always measured.
///
/// A signal that is empty, is all zeros, or holds a NaN or an infinity is an error.
///
/// ```
/// use lowcrest::{Complex32, MeterOptions};
///
/// // Two equal tones have twice their mean power at the peak.
/// let tones: Vec<Complex32> = (0..4000).map(|n| (0.1 * n as f32).cos().into()).collect();
/// let measured = lowcrest::measure(&tones, &MeterOptions::default())?;
/// assert!((measured.papr_db - 3.01).abs() < 0.05);
/// # Ok::<(), lowcrest::Error>(())
/// ```
pub fn measure(samples: &[C32], options: &MeterOptions) -> Result<Measurement> {
    let mut meter = Meter::new(&MeterOptions {
        spectrum: true,
        ..options.clone()
    })?;
    check_signal(samples).about("the signal")?;
    in_chunks(samples, |chunk| meter.push(chunk))?;
    meter.finish();
    meter
        .readings()
        .ok_or_else(|| failed!("the signal: {ONLY_ZEROS}"))
}

/// As [`measure`], and also measures the EVM against `reference`, after aligning delay, gain and phase, and
/// taking out any offset of frequency or clock.
///
/// The signal may be early or late by up to 196608 samples. One that is not like the reference is an error.
///
/// ```
/// use lowcrest::{Complex32, MeterOptions};
///
/// let chirp: Vec<Complex32> = (0..2000).map(|n| Complex32::cis(3e-4 * (n * n) as f32)).collect();
/// let louder: Vec<Complex32> = chirp.iter().map(|x| x * 10.0).collect();
/// let measured = lowcrest::measure_against(&louder, &chirp, &MeterOptions::default())?;
/// let evm = measured.evm.expect("there is a reference");
/// assert!(evm.evm_percent < 0.01 && (evm.gain_db - 20.0).abs() < 0.01);
/// # Ok::<(), lowcrest::Error>(())
/// ```
pub fn measure_against(
    samples: &[C32],
    reference: &[C32],
    options: &MeterOptions,
) -> Result<Measurement> {
    let mut measurement = measure(samples, options)?;
    check_signal(reference).about("the reference")?;
    let mut chunks = reference.chunks(1 << 14);
    let mut next_chunk = |chunk: &mut Vec<C32>| {
        chunk.clear();
        chunk.extend_from_slice(chunks.next().unwrap_or_default());
        Ok(())
    };
    let mut comparison = Comparison::new(None, Some(reference.len() as u64), options.rate_hz);
    in_chunks(samples, |chunk| comparison.push(chunk, &mut next_chunk))?;
    comparison.finish(&mut next_chunk)?;
    measurement.evm = comparison.readings();
    measurement.notices.extend(comparison.notices());
    measurement.warnings = warnings(&measurement.notices);
    Ok(measurement)
}
