//! Radios, through a SoapySDR library that is loaded at run time.

mod receive;
mod soapy;
mod transmit;
mod tuning;

pub use receive::Receiver;
pub use soapy::{Direction, enumerate};
pub use transmit::Transmitter;
pub use tuning::{PARAMS, Radio};

/// A device that moves no sample for this long has gone.
const SILENT: std::time::Duration = std::time::Duration::from_secs(3);
