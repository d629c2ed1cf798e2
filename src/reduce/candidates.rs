//! Selective mapping: send the lowest of several scramblings of the same data.
//!
//! It costs one search for each candidate and log₂ `candidates` bits a symbol. The receiver reads the label
//! from the first carriers' signs, and undoes that scrambling. Other methods use it to multiply their chances.

use super::{Entry, Family, OVERSAMPLE, SymbolMethod};
use crate::dsp::C32;
use crate::dsp::envelope::peak_power;
use crate::dsp::grid::Grid;
use crate::ofdm::coding::{pattern, reflect};
use crate::ofdm::layout::Role;
use crate::ofdm::{Coding, Layout};
use crate::settings::{Domain, Param, Settings};

pub const fn candidates(default: &'static str) -> Param {
    Param::new("candidates", Domain::Int(1, 256), "scramblings of each symbol to choose from").default(default)
}

pub const SLM: Entry = Entry {
    name: "slm",
    summary: "Selective mapping: the lowest of several scramblings",
    receiver: "reads the label",
    family: Family::Choice,
    params: &[candidates("16"), OVERSAMPLE],
    coding: |settings, _| Coding::labelled(settings.int("candidates")),
    plan: |settings, layout| {
        Ok(Box::new(Selective {
            patterns: patterns(settings, layout),
            grid: Grid::new(layout.fft, settings.int("oversample")),
        }))
    },
};

/// The coding of a method that extends points and may have candidates.
pub fn folded(settings: &Settings, _: &Layout) -> Coding {
    Coding { fold: true, ..Coding::labelled(settings.int("candidates")) }
}

/// For each candidate in turn, the signs for all carriers.
fn patterns(settings: &Settings, layout: &Layout) -> Vec<C32> {
    let (count, data) = (settings.int("candidates"), layout.carriers(Role::Data));
    let mut patterns = vec![C32::new(1.0, 1.0); count * layout.fft];
    for (label, signs) in patterns.chunks_exact_mut(layout.fft).enumerate() {
        data.iter().enumerate().for_each(|(i, &k)| signs[k] = pattern(label, Coding::labelled(count).label_bits, i));
    }
    patterns
}

fn scramble(carriers: &[C32], signs: &[C32], out: &mut [C32]) {
    out.iter_mut().zip(carriers.iter().zip(signs)).for_each(|(out, (&x, &signs))| *out = reflect(x, signs));
}

struct Selective {
    patterns: Vec<C32>,
    grid: Grid,
}

impl SymbolMethod for Selective {
    fn reduce(&mut self, carriers: &mut [C32], _: f32) -> bool {
        let mut best = (f32::INFINITY, &self.patterns[..carriers.len()]);
        for signs in self.patterns.chunks_exact(carriers.len()) {
            scramble(carriers, signs, self.grid.carriers());
            let peak = peak_power(self.grid.waveform());
            if peak < best.0 {
                best = (peak, signs);
            }
        }
        carriers.iter_mut().zip(best.1).for_each(|(x, &signs)| *x = reflect(*x, signs));
        true
    }
}

/// A search that is run on each candidate.
pub trait Refine: Send {
    /// Lowers the symbol's peak power, and gives it.
    fn refine(&mut self, carriers: &mut [C32], mean_power: f32) -> f32;

    /// A peak power at which no further candidate is worth trying.
    fn enough(&self, _mean_power: f32) -> f32 {
        0.0
    }
}

/// Refines every candidate and then chooses: choosing first, as Kou's text has it, loses 0.5 dB.
pub struct Refined<R> {
    search: R,
    patterns: Vec<C32>,
    trial: Vec<C32>,
    best: Vec<C32>,
}

impl<R: Refine> Refined<R> {
    pub fn new(search: R, settings: &Settings, layout: &Layout) -> Self {
        let room = vec![C32::ZERO; layout.fft];
        Self { search, patterns: patterns(settings, layout), trial: room.clone(), best: room }
    }
}

impl<R: Refine> SymbolMethod for Refined<R> {
    fn reduce(&mut self, carriers: &mut [C32], mean_power: f32) -> bool {
        let mut lowest = f32::INFINITY;
        for (label, signs) in self.patterns.chunks_exact(carriers.len()).enumerate() {
            scramble(carriers, signs, &mut self.trial);
            let peak = self.search.refine(&mut self.trial, mean_power);
            if label == 0 || peak < lowest {
                lowest = peak;
                std::mem::swap(&mut self.trial, &mut self.best);
            }
            if lowest <= self.search.enough(mean_power) {
                break;
            }
        }
        carriers.copy_from_slice(&self.best);
        true
    }
}
