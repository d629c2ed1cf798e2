//! What has been found in a standard's signal, and what has been done to it.

use crate::notice::{Notice, notice};

use serde::Serialize;

use super::framing::{Entry, Symbol, ToneUse};
use super::mode::Mode;

/// What the input has on the standard's tones.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Tones {
    /// Nothing, in every symbol.
    Empty,
    /// Another program's peak reduction, in some symbols or all.
    Filled,
    /// Data, in some symbols or all.
    NotReserved,
}

/// What a [`StandardReducer`](super::StandardReducer) has found and done. Every sample is counted once: in a symbol, or
/// in one of the three counts of samples that pass unchanged.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct StandardReadings {
    /// That of the latest frame.
    pub mode: Option<Mode>,
    /// The same in words.
    pub mode_text: Option<String>,
    /// How often the mode has changed.
    pub mode_changes: u64,
    /// Frames whose start was found.
    pub frames: u64,
    /// Symbols that were placed.
    pub symbols: u64,
    /// Those of them that were changed.
    pub changed_symbols: u64,
    /// Those whose tones could not be used.
    pub taken_symbols: u64,
    /// What the input has on its tones.
    pub tones: Option<Tones>,
    /// The strongest reserved tone of the output, over a nominal data cell.
    pub highest_tone_db: Option<f64>,
    /// Samples of the frames' preambles, P1 in DVB-T2.
    pub preamble_samples: u64,
    /// The true peak of the highest preamble, which must not change.
    pub preamble_peak_dbfs: Option<f64>,
    /// Future extension frames.
    pub other_frames: u64,
    /// Their samples.
    pub other_frame_samples: u64,
    /// Samples that belong to no frame that could be followed.
    pub unplaced_samples: u64,
    /// The true PAPR that it aims for, if it may add error.
    pub papr_db: Option<f64>,
    /// That error, over the power of the symbols.
    pub evm_percent: f64,
    /// The same as a modulation error ratio, if there is any error.
    pub mer_db: Option<f64>,
    /// Whether samples now pass unchanged.
    pub bypass: bool,
    /// The most samples that are held back once the mode is known.
    pub latency_samples: Option<usize>,
    /// What the user should know, in words.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The same, with codes and figures.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<Notice>,
}

/// Tells data on the tones from another program's peak reduction.
#[derive(Default)]
pub struct ToneCensus {
    pub empty: u64,
    taken: u64,
    /// Symbols whose tones could all be data cells.
    like_data: u64,
    /// The sum over the taken symbols of their tones' mean power, in data cells.
    power: f64,
}

impl ToneCensus {
    /// No cell of a constellation has more than this power, even if it is rotated and a modulator tilts it.
    const STRONGEST_CELL: f32 = 6.0;

    pub fn count(&mut self, symbol: &Symbol) {
        if !symbol.is_data {
            return;
        }
        if symbol.tone_use == ToneUse::Empty {
            self.empty += 1;
            return;
        }
        let count = symbol.tones.len() as f32;
        let mean = symbol.tone_powers().sum::<f32>() / count;
        // The power of a cell has a standard deviation of at most 0.65.
        let is_likely = (mean - 1.0).abs() < 0.1 + 3.0 * 0.65 / count.sqrt();
        self.taken += 1;
        self.like_data += u64::from(
            is_likely
                && symbol
                    .tone_powers()
                    .all(|power| power < Self::STRONGEST_CELL),
        );
        self.power += f64::from(mean);
    }

    pub fn verdict(&self) -> Option<Tones> {
        let taken = self.taken as f64;
        let is_data = self.like_data as f64 > 0.9 * taken && (self.power / taken - 1.0).abs() < 0.2;
        match self.taken {
            0 => (self.empty > 0).then_some(Tones::Empty),
            _ if is_data => Some(Tones::NotReserved),
            _ => Some(Tones::Filled),
        }
    }

    /// Why tones cannot be used, and what to do about it.
    pub fn complaint(&self, entry: &Entry) -> Option<Notice> {
        let (state, remedy) = match self.verdict()? {
            Tones::Empty => return None,
            Tones::Filled => ("already filled", entry.to_empty),
            Tones::NotReserved => ("not reserved, and carry data", entry.to_reserve),
        };
        let symbols = match self.empty {
            0 => String::new(),
            empty => format!(" in {} of {} data symbols", self.taken, self.taken + empty),
        };
        Some(
            notice!(
                "tones-taken",
                "its {} tones are {state}{symbols}",
                entry.name
            )
            .advise(remedy),
        )
    }
}
