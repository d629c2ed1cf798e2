//! Power amplifiers: models of them, fitting one to a capture, predistortion, and the best drive.
//!
//! ```
//! use lowcrest::amplifier::{Amplifier, AmplifierOptions, Predistorter, PredistortOptions};
//! use lowcrest::{Complex32, Stage};
//!
//! let mut amplifier = Amplifier::new(&AmplifierOptions::default())?;
//! let mut predistorter = Predistorter::new(&amplifier, &PredistortOptions::default())?;
//! let wanted = [Complex32::new(0.8, 0.0)];
//! assert!(amplifier.clone().process_all(&wanted)?[0].re < 0.77);
//! let output = amplifier.process_all(&predistorter.process_all(&wanted)?)?;
//! assert!((output[0] - wanted[0]).norm() < 1e-4);
//! # Ok::<(), lowcrest::Error>(())
//! ```
//!
//! [`fit()`] learns a [`FittedAmplifier`] from what went into a real one and what came out. [`drive()`] makes the
//! signal that gets the most power from an amplifier.

mod assess;
pub(crate) mod benefit;
pub(crate) mod device;
pub(crate) mod drive;
mod file;
pub(crate) mod fit;
mod inverse;
#[allow(missing_docs, reason = "only the benchmarks reach it")]
pub(crate) mod model;
pub(crate) mod options;
#[allow(missing_docs, reason = "only the benchmarks reach it")]
pub(crate) mod polynomial;
pub(crate) mod predistorter;
mod stage;
#[allow(missing_docs, reason = "only the benchmarks reach it")]
pub(crate) mod transfer;

pub use drive::{DriveOptions, DriveReadings, DriveRow, Driven, drive};
pub use file::FittedAmplifier;
pub use fit::{Capture, Fit, FitOptions, fit};
pub use options::{AmplifierModel, AmplifierOptions};
pub use predistorter::{PredistortOptions, Predistorter, PredistorterReadings};
pub use stage::{Amplifier, AmplifierReadings};
