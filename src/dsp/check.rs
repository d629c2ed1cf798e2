//! Refuses samples that no stage can work on.

use super::{C32, envelope};
use crate::error::{Result, failed};

/// The largest I or Q value. Powers of larger ones could overflow.
pub const LARGEST: f32 = 1e10;

/// Refuses a NaN, an infinity or a value over [`LARGEST`] among samples that are numbered from `first`.
pub fn check_finite(samples: &[C32], first: u64) -> Result<()> {
    // One such sample shows in the energy, which is quick to take.
    if envelope::energy(samples) < f64::from(LARGEST).powi(2) {
        return Ok(());
    }
    for (index, x) in (first..).zip(samples) {
        if !x.is_finite() {
            return Err(failed!("sample {index} is NaN or infinite"));
        }
        if x.re.abs().max(x.im.abs()) > LARGEST {
            return Err(failed!(
                "sample {index} is over the limit of {LARGEST:e}; scale the signal down"
            ));
        }
    }
    Ok(())
}
