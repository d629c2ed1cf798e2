//! The list from which the command, flowgraph files and the web UI learn of the methods.

use super::symbol_method::{self, Entry};
use super::{
    ace, blind, candidates, derandomize, extend, nehari, signs, tr, tr_active_set, tr_optimal,
    tr_scaling,
};

/// Every method. Adding one is a module and a line here.
pub const REGISTRY: &[&Entry] = &[
    &symbol_method::NONE,
    &derandomize::ENTRY,
    &extend::ENTRY,
    &candidates::SLM,
    &signs::ENTRY,
    &nehari::ENTRY,
    &tr_scaling::CLIP,
    &tr_scaling::CONSTANT,
    &tr_scaling::ADAPTIVE,
    &tr_active_set::ENTRY,
    &tr::ENTRY,
    &tr_optimal::ENTRY,
    &ace::ENTRY,
    &blind::entries::PEAK_CANCEL,
    &blind::entries::CLIP_FILTER,
];
