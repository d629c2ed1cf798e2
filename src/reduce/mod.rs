//! The reduction methods, one to a module, and the registry from which everything else learns of them.

pub mod ace;
pub mod aligned;
pub mod bank;
pub mod blind;
mod candidates;
pub mod derandomize;
mod empty_tones;
mod extend;
mod line_search;
mod method;
mod nehari;
mod signs;
mod tones;
mod tr;
mod tr_active_set;
mod tr_optimal;
mod tr_scaling;
#[cfg(test)]
pub mod trial;

pub use method::Method;

use crate::dsp::C32;
use crate::error::Result;
use crate::ofdm::{Coding, Layout};
use crate::settings::{Domain, Param, Settings};

/// Every method. Adding one is a module and a line here.
pub const REGISTRY: &[&Entry] = &[
    &NONE,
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
    &blind::PEAK_CANCEL,
    &blind::CLIP_FILTER,
];

/// A method that works a symbol at a time. It is planned once, and then allocates nothing.
pub trait SymbolMethod: Send {
    /// Lowers the peak of one symbol. `mean_power` is the mean summed power of a symbol's carriers before
    /// reduction. The result depends on the arguments alone. False means that the method found nothing in
    /// this symbol to work with.
    fn reduce(&mut self, carriers: &mut [C32], mean_power: f32) -> bool;

    /// The peak power that it aims for, over the mean before reduction.
    fn threshold(&self) -> Option<f32> {
        None
    }
}

/// What a method changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    None,
    /// The choice among points that mean the same, which the receiver must know of.
    Choice,
    /// Reserved tones.
    Tones,
    /// Outer points, outwards.
    Outward,
    /// Any waveform, at the cost of distortion.
    Waveform,
}

pub type Planned = Result<Box<dyn SymbolMethod>>;

/// A method's line in the registry.
#[derive(Debug)]
pub struct Entry {
    pub name: &'static str,
    pub summary: &'static str,
    /// What the receiver must do.
    pub receiver: &'static str,
    pub family: Family,
    pub params: &'static [Param],
    pub coding: fn(&Settings, &Layout) -> Coding,
    pub plan: fn(&Settings, &Layout) -> Planned,
}

const UNCHANGED: &str = "unchanged";

fn uncoded(_: &Settings, _: &Layout) -> Coding {
    Coding::default()
}

const OVERSAMPLE: Param = Param::new(
    "oversample",
    Domain::Int(1, 16),
    "samples searched for each of the symbol's own",
)
.default("4");
const THRESHOLD: Param = Param::new(
    "threshold-db",
    Domain::Float(0.0, 20.0),
    "the peak to aim for, above the mean power before reduction",
)
.unit("dB");

const fn iterations(default: &'static str) -> Param {
    Param::new(
        "iterations",
        Domain::Int(1, 10_000),
        "the most passes over a symbol",
    )
    .default(default)
}

const NONE: Entry = Entry {
    name: "none",
    summary: "No reduction",
    receiver: UNCHANGED,
    family: Family::None,
    params: &[],
    coding: uncoded,
    plan: |_, _| Ok(Box::new(Unreduced)),
};

struct Unreduced;

impl SymbolMethod for Unreduced {
    fn reduce(&mut self, _: &mut [C32], _: f32) -> bool {
        true
    }
}
