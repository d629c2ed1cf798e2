//! How the samples that a blind reducer holds back are shared out.
//!
//! ```text
//! released | reach | overlap | block | lookahead | still to come
//! ```
//!
//! Peaks are sought in the overlap and the block. Their pulses reach back to the first sample that is held. They also
//! reach forward into samples that have not come, and are added to those when they do.

use super::options::LEAST_LATENCY;
use crate::dsp::interpolate::{LONG_REACH, REACH};

/// A pulse must span this many periods of its band's width on each side, or it would spill out of the band.
const FEWEST_PERIODS: f64 = 3.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Geometry {
    /// The most samples on each side of a pulse's centre.
    pub reach: usize,
    /// Samples before a block in which peaks are sought again, since the block's pulses make them regrow.
    pub overlap: usize,
    /// Samples limited at a time.
    pub block: usize,
    /// Samples after a block that the interpolator reads.
    pub lookahead: usize,
}

impl Geometry {
    pub const FULL: Self = Self {
        reach: 1024,
        overlap: 1024,
        block: 4096,
        lookahead: LONG_REACH,
    };

    /// The largest that holds back no more than `latency` samples, which is at least [`LEAST_LATENCY`].
    pub fn within(latency: Option<usize>) -> Self {
        let Some(latency) = latency.filter(|&latency| latency < Self::FULL.latency()) else {
            return Self::FULL;
        };
        let lookahead = if latency >= 8 * LONG_REACH {
            LONG_REACH
        } else {
            REACH
        };
        let room = latency - lookahead;
        // A multiple of four makes a pulse a whole number of vectors.
        let reach = (room / 7 * 4).min(Self::FULL.reach);
        let overlap = reach / 2;
        Self {
            reach,
            overlap,
            block: room - reach - overlap,
            lookahead,
        }
    }

    /// The least latency at which pulses stay inside bands of this width.
    pub fn least_latency(width: f64) -> usize {
        let reach = (FEWEST_PERIODS / width).min(Self::FULL.reach as f64);
        let fits = |latency: &usize| Self::within(Some(*latency)).reach as f64 >= reach;
        (LEAST_LATENCY..).find(fits).unwrap_or(usize::MAX)
    }

    /// Whether a latency has cut it short, so that the limiter may miss a peak.
    pub fn is_short(self) -> bool {
        self != Self::FULL
    }

    /// Samples before a block that may still change.
    pub const fn margin(self) -> usize {
        self.reach + self.overlap
    }

    /// The most samples that are held back.
    pub const fn latency(self) -> usize {
        self.margin() + self.block + self.lookahead
    }
}

#[test]
fn every_latency_is_kept() {
    for latency in LEAST_LATENCY..8000 {
        let geometry = Geometry::within(Some(latency));
        assert!(
            geometry.latency() <= latency && geometry.block > 0,
            "{latency}"
        );
        assert!(
            geometry.reach > REACH
                && geometry.reach >= geometry.lookahead
                && geometry.reach.is_multiple_of(4)
        );
    }
}
