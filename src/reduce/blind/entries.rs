//! The blind methods' lines in the registry.

use super::options::{BlindMethod, CLIP_FILTER_PARAMS, PEAK_CANCEL_PARAMS, ReduceOptions, Target};
use super::periodic;

use crate::reduce::symbol_method::{Entry, Family, uncoded};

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
