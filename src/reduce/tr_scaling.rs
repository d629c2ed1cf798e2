//! Tone reservation by scaled clipping noise (Wang and Tellambura, 2008).
//!
//! The noise that clipping would make is filtered to the reserved tones and subtracted: as it is (`tr-clip`),
//! once with a factor from theory (`tr-constant`), or with the factor that best fits its peaks
//! (`tr-adaptive`). It costs the tones, a little power and a transform an iteration. Receivers are unchanged.

use super::symbol_method::Entry;
use super::tones::{Reservation, Search, Symbol, clipped, entry, params};
use crate::dsp::simd::at;
use crate::theory::mean_scaling_factor;
use crate::units::db;

pub const CLIP: Entry = entry(
    "tr-clip",
    "Tone reservation by iterated clipping and filtering",
    &params(50),
    |settings, layout| Reservation::plan(Scaling::One, settings, layout),
);

pub const CONSTANT: Entry = entry(
    "tr-constant",
    "Tone reservation in one pass, scaled to stand for `iterations` of tr-clip",
    &params(20),
    |settings, layout| Reservation::plan(Scaling::Constant, settings, layout),
);

pub const ADAPTIVE: Entry = entry(
    "tr-adaptive",
    "Tone reservation with Wang and Tellambura's adaptive scaling",
    &params(16),
    |settings, layout| Reservation::plan(Scaling::Adaptive, settings, layout),
);

enum Scaling {
    One,
    Constant,
    Adaptive,
}

/// Equation (57): the least-squares factor over the peaks of the clipping noise.
fn adaptive_factor(symbol: &Symbol) -> f32 {
    let x = &symbol.waveform;
    let len = symbol.len;
    let mut along = 0.0;
    let mut energy = 0.0;
    for n in symbol.over.iter().map(|&n| n as usize) {
        let before = if n == 0 { len - 1 } else { n - 1 };
        let after = if n + 1 == len { 0 } else { n + 1 };
        let power = at(x, n).norm_sqr();
        if power > at(x, before).norm_sqr() && power >= at(x, after).norm_sqr() {
            let change = at(&symbol.change_waveform, n);
            along -= (clipped(at(x, n), symbol.threshold) * change.conj()).re;
            energy += change.norm_sqr();
        }
    }
    if energy > 0.0 { along / energy } else { 0.0 }
}

impl Search for Scaling {
    fn search(&mut self, symbol: &mut Symbol, iterations: usize) {
        let clip = symbol.threshold;
        let passes = match self {
            Self::Constant => 1,
            Self::One | Self::Adaptive => iterations,
        };
        for _ in 0..passes {
            if symbol.observe(clip) <= clip {
                return;
            }
            symbol.filter_clipping_noise(clip);
            symbol.synthesize_change();
            let factor = match self {
                Self::One => 1.0,
                Self::Constant => mean_scaling_factor(
                    2.0 * db(symbol.threshold_ratio.into()),
                    symbol.share.into(),
                    iterations as u32,
                ) as f32,
                Self::Adaptive => adaptive_factor(symbol),
            };
            symbol.advance(factor);
        }
        symbol.observe(f32::INFINITY);
    }
}
