//! What makes a signal unusable, or its figures doubtful. Meters and reducers say the same of it.

use crate::dsp::{C32, check_finite};
use crate::error::{Result, failed};
use crate::notice::{Notice, notice};
use crate::signal::gate::On;
use crate::units::db;

pub const ONLY_ZEROS: &str = "it holds only zeros, so there is no signal to work on";
/// The share of its rate beyond which a signal's peaks cannot be told from its samples.
pub const UNDERSAMPLED_SHARE: f64 = 0.92;
/// A DC over -20 dB of the mean power is notable. A signal that is nearly all DC is a carrier, and was meant.
const NOTABLE_DC: std::ops::Range<f64> = 0.01..0.99;

/// For a signal that fills this share of its rate.
pub fn undersampled(share: f64) -> Option<Notice> {
    (share > UNDERSAMPLED_SHARE).then(|| {
        notice!("undersampled", "the signal fills over 92% of its rate, so its true peak depends on the transmitter's own filter, and may be higher")
            .advise("oversample it")
    })
}

pub fn dc_offset(on: &On) -> Option<Notice> {
    NOTABLE_DC.contains(&(on.dc_power / on.mean_power)).then(|| {
        notice!("dc-offset", "it has a DC offset, which counts in the peak and the mean, but not as the signal being on")
            .figure("dc_dbfs", db(on.dc_power))
    })
}

/// For samples that were over full scale where they left.
pub fn saturated(count: u64) -> Option<Notice> {
    (count > 0).then(|| {
        notice!(
            "saturated",
            "{count} sample(s) were over full scale, and were saturated"
        )
        .figure("samples", count as f64)
        .miss()
    })
}

/// Refuses a slice that holds no signal.
pub fn check_signal(samples: &[C32]) -> Result<()> {
    if samples.is_empty() {
        return Err(failed!("it is empty: there are no samples"));
    }
    check_finite(samples, 0)?;
    if samples.iter().all(|x| *x == C32::ZERO) {
        return Err(failed!("{ONLY_ZEROS}"));
    }
    let is_tiny = |x: &C32| x.norm_sqr() < f32::MIN_POSITIVE;
    if samples.iter().all(is_tiny) {
        return Err(failed!("it is too small for single precision; scale it up"));
    }
    Ok(())
}
