//! Tone reservation by conjugate gradients on the power beyond the threshold, Σ(|x| - A)₊².
//!
//! The gradient is Wang's filtered clipping noise. Conjugate directions and a Newton line search get in eight
//! iterations what adaptive scaling gets in sixteen. It costs the tones and a little power. Receivers are
//! unchanged.

use super::Entry;
use super::tones::{Reservation, Search, Symbol, entry, line_search, params};
use crate::dsp::C32;

pub const ENTRY: Entry =
    entry("tr", "Tone reservation by conjugate gradients: the one to use", &params("8"), |settings, layout| {
        let room = || Vec::with_capacity(layout.fft);
        Reservation::plan(Conjugate { gradient: room(), direction: room() }, settings, layout)
    });

/// Clipping a little under the threshold gets there in a few iterations, and not only in the limit.
const AIM: f32 = 0.985;

struct Conjugate {
    gradient: Vec<C32>,
    direction: Vec<C32>,
}

impl Search for Conjugate {
    fn search(&mut self, symbol: &mut Symbol, iterations: usize) {
        let clip = symbol.threshold * AIM;
        self.gradient.clear();
        for _ in 0..iterations {
            if symbol.observe(clip) <= symbol.threshold {
                return;
            }
            symbol.filter_clipping_noise(clip);
            // A tone at its limit can only turn or shrink.
            for (change, value) in symbol.change.iter_mut().zip(&symbol.values) {
                if value.norm_sqr() > 0.999 * symbol.limit * symbol.limit {
                    *change -= value * ((*change * value.conj()).re / value.norm_sqr()).max(0.0);
                }
            }
            // Polak and Ribière's weight for the last direction.
            let before: f32 = self.gradient.iter().map(C32::norm_sqr).sum();
            let gained: f32 =
                symbol.change.iter().zip(&self.gradient).map(|(new, old)| (new * (new - old).conj()).re).sum();
            self.gradient.clone_from(&symbol.change);
            if gained > 0.0 && before > 0.0 {
                symbol
                    .change
                    .iter_mut()
                    .zip(&self.direction)
                    .for_each(|(change, last)| *change += last * (gained / before));
            }
            self.direction.clone_from(&symbol.change);
            symbol.synthesize_change();
            let step = line_search(&symbol.waveform, &symbol.change_waveform, clip, 0.0, 2);
            if !symbol.advance(step) {
                self.gradient.clear();
            }
        }
        symbol.observe(f32::INFINITY);
    }
}
