//! Measures each symbol by itself, from its own 8x zero-padded IFFT, as published tables do.

use serde::Serialize;

use super::ccdf::{Ccdf, CcdfPoint};
use super::histogram::Histogram;
use crate::dsp::envelope::energy;
use crate::dsp::grid::Grid;
use crate::dsp::{C32, append};
use crate::error::Result;
use crate::ofdm::Layout;
use crate::reduce::bank::{Bank, symbols_per_job};
use crate::signal::gate::silence_level;
use crate::stage::{Stage, SymbolBuffer};
use crate::units::db;

const OVERSAMPLE: usize = 8;

#[derive(Debug, Clone, Serialize)]
pub struct SymbolPeaks {
    pub symbols: u64,
    pub mean_dbfs: f64,
    pub ccdf_per_symbol: Vec<CcdfPoint>,
}

/// Passes carriers on unchanged. Powers are at the scale of a modulator's output.
pub struct SymbolPeakMeter {
    buffer: SymbolBuffer<C32>,
    /// What turns a symbol's summed power into that scale.
    scale: f32,
    grids: Bank<Grid>,
    batch_peaks: Vec<f32>,
    peaks: Histogram,
    powers: Histogram,
    energy: f64,
}

impl SymbolPeakMeter {
    pub fn new(layout: &Layout) -> Result<Self> {
        Ok(Self {
            buffer: SymbolBuffer::new(layout.fft),
            scale: layout.symbol_power().recip(),
            grids: Bank::new(|| Result::Ok(Grid::new(layout.fft, OVERSAMPLE)))?,
            batch_peaks: Vec::new(),
            peaks: Histogram::default(),
            powers: Histogram::default(),
            energy: 0.0,
        })
    }

    pub fn readings(&self) -> SymbolPeaks {
        let silence = silence_level(self.powers.exceeded_by(0.0)).max(1e-36);
        let count = self.powers.count_above(silence).round();
        let ccdf = Ccdf {
            histogram: &self.peaks,
            count,
            mean_power: self.energy / count,
        };
        SymbolPeaks {
            symbols: count as u64,
            mean_dbfs: db(ccdf.mean_power),
            ccdf_per_symbol: ccdf.points(),
        }
    }
}

impl Stage for SymbolPeakMeter {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        let fft = self.buffer.symbol_len();
        let group = symbols_per_job(fft);
        let scale = self.scale;
        append(output, input);
        self.buffer.feed(input, |symbols| {
            self.batch_peaks.resize(symbols.len() / fft, 0.0);
            let jobs = symbols
                .chunks(fft * group)
                .zip(self.batch_peaks.chunks_mut(group));
            self.grids.run(jobs, |grid, (symbols, peaks)| {
                for (symbol, peak) in symbols.chunks(fft).zip(peaks) {
                    *peak = grid.peak(symbol) * scale;
                }
            });
            for (symbol, &peak) in symbols.chunks(fft).zip(&self.batch_peaks) {
                let power = energy(symbol) * f64::from(scale);
                self.peaks.add(peak);
                self.powers.add(power as f32);
                self.energy += power;
            }
            Ok(())
        })
    }

    fn end_burst(&mut self, _: &mut Vec<C32>) -> Result<()> {
        self.buffer.take_partial();
        Ok(())
    }

    fn preferred_multiple(&self) -> usize {
        self.buffer.symbol_len()
    }
}
