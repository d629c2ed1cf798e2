//! Reduction of any waveform, at the cost of some distortion inside the spectrum that it occupies.
//!
//! Both methods subtract band-limited pulses from an oversampled copy, so they touch few samples. Length and timing
//! are kept. Receivers are unchanged.

mod calibration;
mod changes;
mod delay_line;
mod geometry;
mod limiter;
mod looped;
pub mod options;
mod periodic;
mod plan;
mod points;
mod pulse;
mod reducer;
mod silence;
mod solver;
mod stream;
pub mod survey;
mod tracking;
pub mod warnings;
mod window;

use options::{BlindMethod, CLIP_FILTER_PARAMS, PEAK_CANCEL_PARAMS, ReduceOptions, Target};
pub use reducer::{BlindReadings, BlindReducer, EndToEnd, Foresight, Reduced, reduce};

use super::symbol_method::{Entry, Family, uncoded};

pub const PEAK_CANCEL: Entry = Entry {
    name: "peak-cancel",
    summary: "Any waveform: cancels each peak with a pulse, near the least possible EVM",
    receiver: "unchanged; sees some EVM",
    family: Family::Waveform,
    params: PEAK_CANCEL_PARAMS,
    coding: uncoded,
    plan: |settings, layout| {
        periodic::plan(
            Target::new(&ReduceOptions::from_settings(settings))?,
            layout,
        )
    },
};

pub const CLIP_FILTER: Entry = Entry {
    name: "clip-filter",
    summary: "Any waveform: clips, and filters the clipping noise to the band",
    params: CLIP_FILTER_PARAMS,
    ..PEAK_CANCEL
};

pub fn entry(method: BlindMethod) -> &'static Entry {
    match method {
        BlindMethod::PeakCancel => &PEAK_CANCEL,
        BlindMethod::ClipFilter | BlindMethod::UnscaledClipFilter => &CLIP_FILTER,
    }
}
