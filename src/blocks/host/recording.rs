//! An input that can be read through before it is streamed, as a regular file can.

use std::sync::OnceLock;

use crate::dsp::C32;
use crate::dsp::envelope::peak_power;
use crate::error::{Result, failed};
use crate::measure::ONLY_ZEROS;
use crate::measure::gate::Gate;

/// Reads the input from its start, and shows every chunk to a visitor.
pub type Replay = Box<dyn Fn(&mut dyn FnMut(&[C32])) -> Result<()> + Send + Sync>;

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
    levels: OnceLock<Levels>,
}

impl Recording {
    pub fn new(name: String, replay: Replay) -> Self {
        Self {
            name,
            replay,
            levels: OnceLock::new(),
        }
    }

    /// Reads it through, and shows every chunk to `visit`.
    pub fn survey(&self, mut visit: impl FnMut(&[C32])) -> Result<Levels> {
        let mut gate = Gate::default();
        let mut peak = 0f32;
        (self.replay)(&mut |chunk| {
            gate.push(chunk);
            peak = peak.max(peak_power(chunk));
            visit(chunk);
        })?;
        let on = gate
            .on()
            .ok_or_else(|| failed!("{}: {ONLY_ZEROS}", self.name))?;
        Ok(*self.levels.get_or_init(|| Levels {
            mean_power: on.mean_power,
            peak_power: peak,
        }))
    }

    pub fn levels(&self) -> Result<Levels> {
        match self.levels.get() {
            Some(levels) => Ok(*levels),
            None => self.survey(|_| {}),
        }
    }
}
