//! A symbol's cells as a receiver would see them, for a plot.

use std::f32::consts::TAU;

use super::framing::Symbol;
use crate::dsp::C32;

/// A nominal data cell has a power of one.
#[derive(Default)]
pub struct Cells {
    pub data: Vec<C32>,
    pub pilots: Vec<C32>,
    pub tones: Vec<C32>,
}

impl Cells {
    pub(super) fn of(symbol: &Symbol) -> Self {
        let Symbol { shape, bins, .. } = symbol;
        let unwindowed = |k: usize| {
            let turn = (k * (shape.guard / 2) % shape.fft) as f32 / shape.fft as f32;
            bins[k] * C32::cis(TAU * turn) / symbol.cell_power.sqrt()
        };
        // Pilots are real, so their squares show twice the phase, and twice the slope that a delay gives it.
        let squares = symbol.pilots().map(|k| (k, unwindowed(k).powi(2)));
        let steps = squares
            .clone()
            .zip(squares.clone().skip(1))
            .map(|(lower, upper)| upper.1 * lower.1.conj());
        let slope = steps.sum::<C32>().arg() / (2 * symbol.pilot_step) as f32;
        let phase = squares
            .map(|(k, square)| square * C32::cis(-2.0 * slope * k as f32))
            .sum::<C32>()
            .arg()
            / 2.0;

        let mut cells = Self::default();
        for k in symbol.band.clone() {
            let cell = unwindowed(k) * C32::cis(-phase - slope * k as f32);
            // No constellation reaches the amplitude of a continual pilot at 8K and above.
            let is_pilot = k >= symbol.first_pilot
                && (k - symbol.first_pilot).is_multiple_of(symbol.pilot_step)
                || cell.norm() > 2.2;
            match symbol.tones.binary_search(&k) {
                Ok(_) => cells.tones.push(cell),
                Err(_) if is_pilot => cells.pilots.push(cell),
                Err(_) => cells.data.push(cell),
            }
        }
        cells
    }
}
