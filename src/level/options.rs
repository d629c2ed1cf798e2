//! How to set a stream's level.

use crate::settings::{Key, Param, Settings, declare_options, key};

pub const BACKOFF: Key<f64> = key::float(
    "backoff-db",
    -120.0,
    120.0,
    "attenuation; after a modulator, the mean power under full scale",
)
.unit("dB")
.default(15.0)
.live();
pub const FIT: Key<bool> = key::flag(
    "fit",
    false,
    "also scale a signal that is far over full scale until it fits",
);

pub const PEAK: Key<Option<f64>> = key::float(
    "peak-dbfs",
    -200.0,
    200.0,
    "where to put the true peak, in place of backoff-db",
)
.unit("dBFS")
.live();

pub const PARAMS: &[Param] = &[BACKOFF.param, FIT.param, PEAK.param];

/// Whether this is the one of `backoff-db` and `peak-dbfs` that these settings do not go by.
pub fn is_idle(settings: &Settings, param: &Param) -> bool {
    let idle = if settings.value(&PEAK.param).is_some() {
        BACKOFF.param
    } else {
        PEAK.param
    };
    settings.has(&PEAK.param) && param.key == idle.key
}

declare_options! {
    /// How to set a stream's level.
    #[derive(PartialEq)]
    pub struct LevelOptions {
        /// The attenuation, within ±120. The default is 15, which no OFDM peak uses up.
        pub backoff_db: f64 = BACKOFF,
        /// Also scales down a signal whose peak amplitude is over 1.75, until it fits.
        pub fit: bool = FIT,
        /// Where to put the true peak, in place of `backoff_db` and `fit`. In a stream, the first 65536 samples set the
        /// gain, and it is turned down ahead of any higher peak.
        pub peak_dbfs: Option<f64> = PEAK,
    }
}

impl LevelOptions {
    /// Leaves the level as it is, unless the signal is far over full scale.
    pub(crate) fn fitting() -> Self {
        Self {
            backoff_db: 0.0,
            fit: true,
            peak_dbfs: None,
        }
    }

    pub(crate) fn peak(peak_dbfs: f64) -> Self {
        Self {
            peak_dbfs: Some(peak_dbfs),
            ..Self::default()
        }
    }
}
