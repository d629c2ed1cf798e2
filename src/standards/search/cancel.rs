//! Cancels the peaks that the tones leave, by pulses made of the symbol's own data carriers.
//!
//! So the error is periodic in the symbol, and stays in its band. It leaves out the reserved tones, the evenly spaced
//! pilots, and cells that must be zero.

use super::waveform::{POINTS, Waveform};
use crate::dsp::C32;
use crate::dsp::grid::Transform;
use crate::standards::framing::Symbol;

const MOST_ROUNDS: usize = 40;
/// Pulses aim this far under the ceiling, and it stops as far over: 0.02 dB.
const TOLERANCE: f32 = 1.0025;
/// A cell is unmodulated under this share of a data cell's power: -25 dB.
const UNMODULATED: f32 = 0.003;

pub struct Canceller {
    forward: Transform,
    impulses: Vec<C32>,
    /// One for each bin that may take error, and zero for the others.
    mask: Vec<f32>,
}

impl Canceller {
    pub fn new(fft: usize) -> Self {
        Self {
            forward: Transform::forward(POINTS * fft),
            impulses: vec![C32::ZERO; POINTS * fft],
            mask: vec![0.0; fft],
        }
    }

    fn set_mask(&mut self, symbol: &Symbol) {
        self.mask.fill(0.0);
        for k in symbol.band.clone() {
            let is_zero = symbol.has_unmodulated_cells
                && symbol.bins[k].norm_sqr() < UNMODULATED * symbol.cell_power;
            self.mask[k] = if is_zero { 0.0 } else { 1.0 };
        }
        symbol
            .pilots()
            .chain(symbol.tones.iter().copied())
            .for_each(|k| self.mask[k] = 0.0);
    }

    /// Adds to the waveform's change. Gives the highest amplitude that is left, if that is over `ceiling`.
    pub fn cancel(&mut self, symbol: &Symbol, waveform: &mut Waveform, ceiling: f32) -> f32 {
        let fft = symbol.shape.fft;
        let len = self.impulses.len();
        let mut carriers = 0.0;
        let mut round = 0;
        loop {
            waveform.find_peaks(symbol, ceiling / TOLERANCE);
            let highest = super::waveform::highest(&waveform.peaks);
            if highest <= ceiling * TOLERANCE || round == MOST_ROUNDS {
                return highest;
            }
            if round == 0 {
                self.set_mask(symbol);
                carriers = self.mask.iter().sum();
            }
            self.impulses.fill(C32::ZERO);
            for peak in &waveform.peaks {
                let excess =
                    peak.value * (1.0 - ceiling / TOLERANCE / peak.value.norm_sqr().sqrt());
                let gain = 1.0 / waveform.control(peak.place).max(0.5);
                for (phase, weight) in waveform.terms(peak.place) {
                    let nearest = ((u64::from(phase) * len as u64 + (1 << 31)) >> 32) as usize;
                    self.impulses[nearest % len] -= excess * (weight * gain / carriers);
                }
            }
            self.forward.in_place(&mut self.impulses);
            let pulses = self.impulses[len - fft / 2..]
                .iter()
                .chain(&self.impulses[..fft / 2]);
            for (change, (pulse, mask)) in waveform.change.iter_mut().zip(pulses.zip(&self.mask)) {
                *change += pulse * mask;
            }
            waveform.synthesize_change();
            round += 1;
        }
    }
}
