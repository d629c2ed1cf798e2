//! A regular file, which may be looked through before it is streamed.

use std::path::PathBuf;
use std::sync::OnceLock;

use super::Reader;
use crate::dsp::C32;
use crate::dsp::envelope::peak_power;
use crate::error::{Result, failed};
use crate::measure::gate::Gate;

#[derive(Debug, Clone, Copy)]
pub struct Levels {
    /// While the signal is on.
    pub mean_power: f64,
    /// Of the samples themselves.
    pub peak_power: f32,
}

#[derive(Debug)]
pub struct Recording {
    path: PathBuf,
    format: Option<String>,
    levels: OnceLock<Levels>,
}

impl Recording {
    pub fn new(path: PathBuf, format: Option<&str>) -> Self {
        Self {
            path,
            format: format.map(Into::into),
            levels: OnceLock::new(),
        }
    }

    pub fn open(&self) -> Result<Reader> {
        Reader::open(&self.path, self.format.as_deref())
    }

    /// Reads the file through, showing every chunk to `look`.
    pub fn survey(&self, mut look: impl FnMut(&[C32])) -> Result<Levels> {
        let (mut reader, mut chunk, mut gate, mut peak) =
            (self.open()?, Vec::new(), Gate::default(), 0f32);
        loop {
            reader.read(&mut chunk)?;
            if chunk.is_empty() {
                break;
            }
            gate.push(&chunk);
            peak = peak.max(peak_power(&chunk));
            look(&chunk);
        }
        let on = gate
            .on()
            .ok_or_else(|| failed!("{}: {}", self.path.display(), crate::measure::ONLY_ZEROS))?;
        Ok(*self.levels.get_or_init(|| Levels {
            mean_power: on.mean_power,
            peak_power: peak,
        }))
    }

    pub fn levels(&self) -> Result<Levels> {
        self.levels
            .get()
            .copied()
            .map_or_else(|| self.survey(|_| {}), Ok)
    }
}
