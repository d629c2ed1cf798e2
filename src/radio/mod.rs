//! Radios, through a SoapySDR library that is loaded at run time.

mod feed;
mod play_out;
mod ranges;
mod readings;
mod receive;
mod soapy;
mod transmit;
pub mod tuning;

pub use feed::Feed;
pub use readings::{Counting, Counts, RadioReadings, Tuning};
pub use receive::Receiver;
pub use soapy::{Direction, enumerate};

pub use tuning::{DEVICE, PARAMS, Radio, RadioOptions};

/// A device that moves no sample for this long has gone.
const SILENT: std::time::Duration = std::time::Duration::from_secs(3);
/// A driver may have any number of events waiting, and must not keep a stream from its samples.
const MOST_EVENTS: usize = 64;
