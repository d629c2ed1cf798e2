//! An input that can be read through before it is streamed, as a regular file can.

use std::sync::OnceLock;

use crate::dsp::C32;
use crate::dsp::envelope::peak_power;
use crate::error::{Error, Result, failed};
use crate::measure::ONLY_ZEROS;
use crate::signal::gate::{Gate, Gating};

/// Reads the input from its start, and shows every chunk to a visitor for as long as that answers true.
pub type Replay = Box<dyn Fn(&mut dyn FnMut(&[C32]) -> bool) -> Result<()> + Send + Sync>;

#[derive(Debug, Clone, Copy)]
pub struct Levels {
    /// While the signal is on.
    pub mean_power: f64,
    /// Of the samples themselves.
    pub peak_power: f32,
}

pub struct Recording {
    name: String,
    replay: Replay,
    gating: Gating,
    levels: OnceLock<Levels>,
}

impl Recording {
    pub fn new(name: String, replay: Replay, gating: Gating) -> Self {
        Self {
            name,
            replay,
            gating,
            levels: OnceLock::new(),
        }
    }

    /// Reads it through, and shows every chunk to `visit`.
    pub fn replay(&self, mut visit: impl FnMut(&[C32])) -> Result<()> {
        self.replay_while(|chunk| {
            visit(chunk);
            true
        })
    }

    /// As [`Self::replay`], until `visit` answers false.
    pub fn replay_while(&self, mut visit: impl FnMut(&[C32]) -> bool) -> Result<()> {
        (self.replay)(&mut visit)
    }

    pub fn only_zeros(&self) -> Error {
        failed!("{}: {ONLY_ZEROS}", self.name)
    }

    fn measure(&self) -> Result<Levels> {
        let mut gate = Gate::new(self.gating);
        let mut peak = 0f32;
        self.replay(|chunk| {
            gate.push(chunk);
            peak = peak.max(peak_power(chunk));
        })?;
        let on = gate.on().ok_or_else(|| self.only_zeros())?;
        Ok(*self.levels.get_or_init(|| Levels {
            mean_power: on.mean_power,
            peak_power: peak,
        }))
    }

    pub fn levels(&self) -> Result<Levels> {
        match self.levels.get() {
            Some(levels) => Ok(*levels),
            None => self.measure(),
        }
    }
}
