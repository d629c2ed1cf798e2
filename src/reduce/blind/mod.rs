//! Reduction of any waveform, at the cost of some distortion inside the spectrum that it occupies.
//!
//! Both methods subtract band-limited pulses from an oversampled copy, so they touch few samples. Length and
//! timing are kept. Receivers are unchanged.

mod limiter;
mod periodic;
mod pulse;
mod stream;
mod survey;

pub use stream::{Blind, LATENCY};
pub use survey::{PREVIEW, Survey};

use super::{Entry, Family, Method, uncoded};
use crate::error::Result;
use crate::settings::{Domain, Param, Settings};

const PAPR: Param = Param::new(
    "papr-db",
    Domain::Float(2.0, 30.0),
    "the true PAPR to reach",
)
.unit("dB")
.default("7");
const MAX_EVM: Param = Param::new(
    "max-evm",
    Domain::Float(0.01, 100.0),
    "the most EVM; it wins over papr-db",
)
.unit("%");
pub const BANDWIDTH: Param = Param::new(
    "bandwidth",
    Domain::Float(0.004, 1e12),
    "the width of the signal, or up to 1 as a share of the rate; unset, it is found",
)
.unit("Hz");
/// Noise takes a few. The 30 dB impulse with which GNU Radio's DVB-T transmitter starts takes hundreds.
const PASSES: Param = Param::new(
    "iterations",
    Domain::Int(1, 10_000),
    "the most passes over a stretch of samples",
)
.default("500");
const RECEIVER: &str = "unchanged; sees some EVM";

pub const PEAK_CANCEL: Entry = Entry {
    name: "peak-cancel",
    summary: "Any waveform: cancels each peak with a pulse, near the least possible EVM",
    receiver: RECEIVER,
    family: Family::Waveform,
    params: &[PAPR, MAX_EVM, BANDWIDTH, PASSES],
    coding: uncoded,
    plan: |settings, layout| periodic::plan(Aim::new(settings, None)?, layout),
};

pub const CLIP_FILTER: Entry = Entry {
    name: "clip-filter",
    summary: "Any waveform: clips, and filters the clipping noise to the band",
    params: &[
        PAPR,
        MAX_EVM,
        BANDWIDTH,
        PASSES,
        Param::new(
            "scaling",
            Domain::Choice(&["adaptive", "none"]),
            "whether to make up for what the filter takes from each clipping pulse",
        )
        .default("adaptive"),
    ],
    ..PEAK_CANCEL
};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Algorithm {
    PeakCancel,
    ClipFilter { adaptive: bool },
}

/// A blind method's settings.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Aim {
    algorithm: Algorithm,
    iterations: usize,
    pub papr_db: f64,
    /// As a fraction.
    pub max_evm: Option<f64>,
    /// In cycles a sample.
    bandwidth: Option<f64>,
}

/// The `bandwidth` among `settings`, in cycles a sample.
pub fn bandwidth(settings: &Settings, rate_hz: Option<f64>) -> Result<Option<f64>> {
    match (settings.maybe_float("bandwidth"), rate_hz) {
        (None, _) => Ok(None),
        (Some(share), _) if share <= 1.0 => Ok(Some(share)),
        (Some(_), None) => Err(crate::error::usage!(
            "a bandwidth in Hz needs the sample rate: give --rate, or the bandwidth as a share of it, such as 0.8"
        )),
        (Some(hz), Some(rate)) if (0.004..=1.0).contains(&(hz / rate)) => Ok(Some(hz / rate)),
        (Some(hz), Some(rate)) => Err(crate::error::usage!(
            "the bandwidth of {hz} Hz must be from 0.004 of the sample rate, {rate} Hz, to all of it"
        )),
    }
}

impl Aim {
    fn new(settings: &Settings, rate_hz: Option<f64>) -> Result<Self> {
        let clipping = settings.param("scaling").map(|_| Algorithm::ClipFilter {
            adaptive: settings.is("scaling", "adaptive"),
        });
        Ok(Self {
            algorithm: clipping.unwrap_or(Algorithm::PeakCancel),
            iterations: settings.int("iterations"),
            papr_db: settings.float("papr-db"),
            max_evm: settings
                .maybe_float("max-evm")
                .map(|percent| percent / 100.0),
            bandwidth: bandwidth(settings, rate_hz)?,
        })
    }

    pub fn of(method: &Method, rate_hz: Option<f64>) -> Result<Self> {
        match method.family() {
            Family::Waveform => Self::new(&method.settings, rate_hz),
            _ => Err(crate::error::usage!(
                "{} works on symbols; this stream takes peak-cancel or clip-filter",
                method.name()
            )),
        }
    }
}

#[cfg(test)]
mod tests;
