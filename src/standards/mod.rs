//! Lowers the peaks of a broadcast standard's signal with its reserved tones, which its receivers ignore.
//!
//! [`StandardReducer`] finds the frames and the mode by itself. A standard is one module, which says where the symbols
//! and their tones are, and one line of [`Standard`].

mod dvbt2;
mod framing;
mod mode;
mod readings;
mod reducer;
mod search;
mod view;

use framing::Entry;
pub use mode::Mode;
pub use readings::{StandardReadings, Tones};
pub use reducer::StandardReducer;
pub(crate) use view::Cells;

use crate::reduce::blind::options::PAPR;
use crate::settings::{Choice, Key, declare_options, key};

/// A standard whose frames can be followed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standard {
    /// `dvb-t2`: ETSI EN 302 755, with T2-Lite.
    #[default]
    DvbT2,
}

impl Choice for Standard {
    const NAMES: &[&str] = &["dvb-t2"];
    const VALUES: &[Self] = &[Self::DvbT2];
}

impl Standard {
    fn entry(self) -> &'static Entry {
        match self {
            Self::DvbT2 => &dvbt2::ENTRY,
        }
    }

    /// Whether a signal that fills this share of its rate could be of this standard. Sidelobes may make it look wider.
    pub(crate) fn may_fill(self, share: f64) -> bool {
        let own = &self.entry().occupancy;
        let oversample = (own.start / share).round();
        (0.95 * own.start..1.2 * own.end).contains(&(share * oversample))
    }
}

pub(crate) const STANDARD: Key<Standard> = key::choice("standard", "whose frames to follow");
pub(crate) const STANDARD_PAPR: Key<Option<f64>> = key::float(
    PAPR.param.key,
    5.0,
    30.0,
    "cancel what the tones leave over this true PAPR, at the cost of some error",
)
.unit("dB")
.live();

declare_options! {
    /// How to lower the peaks of a standard's signal.
    #[derive(PartialEq)]
    pub struct StandardOptions {
        /// The standard.
        pub standard: Standard = STANDARD,
        /// Cancels what the tones leave over this true PAPR, from 5 to 30. That adds error to the data. Unset, only the tones change.
        pub papr_db: Option<f64> = STANDARD_PAPR,
    }
}
