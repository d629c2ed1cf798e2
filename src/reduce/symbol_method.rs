//! What a method is: its line in the registry, the trait that it implements, and the keys that methods share.

use crate::dsp::C32;
use crate::error::Result;
use crate::ofdm::{Coding, Layout};
use crate::settings::{Key, Param, Settings, key};

/// Which symbol a method has been given.
#[derive(Debug, Clone, Copy)]
pub struct SymbolInfo {
    /// Its number in the stream, from 0. The layout may give each symbol its own reserved tones.
    pub index: u64,
    /// The mean summed power of a symbol's carriers before reduction.
    pub mean_power: f32,
}

/// A method that works a symbol at a time. It is planned once, and then allocates nothing.
pub trait SymbolMethod: Send {
    /// Lowers the peak of one symbol. The result depends on the arguments alone. False means that the method found
    /// nothing in this symbol to work with.
    fn reduce(&mut self, carriers: &mut [C32], info: SymbolInfo) -> bool;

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

pub const UNCHANGED: &str = "unchanged";

pub fn uncoded(_: &Settings, _: &Layout) -> Coding {
    Coding::default()
}

pub const OVERSAMPLE: Key<usize> = key::int(
    "oversample",
    1,
    16,
    "samples searched for each of the symbol's own",
)
.default(4);
pub const THRESHOLD: Key<Option<f64>> = key::float(
    "threshold-db",
    0.0,
    20.0,
    "the peak to aim for, above the mean power before reduction",
)
.unit("dB");
/// Each method lists it with a default of its own.
pub const ITERATIONS: Key<Option<usize>> =
    key::int("iterations", 1, 10_000, "the most passes over a symbol");

pub const NONE: Entry = Entry {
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
    fn reduce(&mut self, _: &mut [C32], _: SymbolInfo) -> bool {
        true
    }
}
