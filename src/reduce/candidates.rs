//! Selective mapping: send the lowest of several scramblings of the same data.
//!
//! It costs one search for each candidate and log₂ `candidates` bits a symbol. The receiver reads the label
//! from the first carriers' signs, and undoes that scrambling. Other methods use it to multiply their chances.

use std::ops::Range;

use super::symbol_method::{Entry, Family, OVERSAMPLE, SymbolInfo, SymbolMethod};
use crate::dsp::C32;
use crate::dsp::grid::Grid;
use crate::dsp::simd::kernel;
use crate::ofdm::coding::pattern;
use crate::ofdm::constellation::Constellation;
use crate::ofdm::layout::Role;
use crate::ofdm::{Coding, Layout};
use crate::settings::{Key, Settings, declare_options, key};

const COUNT: Key<Option<usize>> = key::int(
    "candidates",
    1,
    256,
    "scramblings of each symbol to choose from",
);
/// Selective mapping lists it with a default of its own.
pub const CANDIDATES: Key<usize> = COUNT.default(1);

declare_options! {
    /// The options of `slm`.
    #[derive(PartialEq)]
    pub struct SlmOptions {
        /// Scramblings of each symbol to choose from, from 1 to 256. The default is 16.
        pub candidates: usize = COUNT.default(16),
        /// Samples searched for each of the symbol's own, from 1 to 16. The default is 4.
        pub oversample: usize = OVERSAMPLE,
    }
}

pub const SLM: Entry = Entry {
    name: "slm",
    summary: "Selective mapping: the lowest of several scramblings",
    receiver: "reads the label",
    family: Family::Choice,
    params: SlmOptions::KEYS,
    coding: |settings, _| Coding::labelled(settings.get(&CANDIDATES)),
    plan: |settings, layout| {
        Ok(Box::new(Selective {
            candidates: Candidates::new(settings, layout),
            grid: Grid::new(layout.fft, settings.get(&OVERSAMPLE)),
        }))
    },
};

/// The coding of a method that extends points and may have candidates.
pub fn folded(settings: &Settings, _: &Layout) -> Coding {
    Coding {
        fold: true,
        ..Coding::labelled(settings.get(&CANDIDATES))
    }
}

/// Makes the candidates. It scrambles whole words: signs alone would leave a strong symbol strong in them all.
struct Candidates {
    count: usize,
    constellation: Constellation,
    points: Box<[C32; 256]>,
    /// Each run of neighbouring data carriers: its first carrier, and its places among the words.
    runs: Vec<(usize, Range<usize>)>,
    /// For each candidate in turn, what it XORs onto each data carrier's word.
    patterns: Vec<u8>,
    words: Vec<u8>,
}

impl Candidates {
    fn new(settings: &Settings, layout: &Layout) -> Self {
        let count = settings.get(&CANDIDATES);
        let data = layout.carriers(Role::Data);
        let qam = layout.constellation;
        let label_bits = Coding::labelled(count).label_bits;
        let runs = data.chunk_by(|a, b| a + 1 == *b).scan(0, |end, run| {
            *end += run.len();
            Some((run[0], *end - run.len()..*end))
        });
        Self {
            runs: runs.collect(),
            count,
            constellation: qam,
            points: Box::new(std::array::from_fn(|word| qam.point(word as u8))),
            patterns: (0..count * data.len())
                .map(|i| pattern(i / data.len(), label_bits, i % data.len(), qam.bits))
                .collect(),
            words: vec![0; data.len()],
        }
    }

    /// Sets the data carriers of `out` to the loaded symbol's under `label`.
    fn scramble(&self, label: usize, out: &mut [C32]) {
        let patterns = &self.patterns[label * self.words.len()..];
        for (first, run) in &self.runs {
            let words = self.words[run.clone()].iter().zip(&patterns[run.clone()]);
            out[*first..]
                .iter_mut()
                .zip(words)
                .for_each(|(out, (word, pattern))| *out = self.points[usize::from(word ^ pattern)]);
        }
    }
}

kernel! {
    /// Reads the words of a symbol. A plain loop, here only to be compiled for the vector unit.
    fn read_words[_s](candidates: &'a mut Candidates, carriers: &'a [C32]) {
        let constellation = candidates.constellation;
        for (first, run) in &candidates.runs {
            for (word, &point) in candidates.words[run.clone()].iter_mut().zip(&carriers[*first..]) {
                *word = constellation.word(point);
            }
        }
    }
}

struct Selective {
    candidates: Candidates,
    grid: Grid,
}

impl SymbolMethod for Selective {
    fn reduce(&mut self, carriers: &mut [C32], _: SymbolInfo) -> bool {
        let mut best = (self.grid.peak(carriers), 0);
        read_words(&mut self.candidates, carriers);
        for label in 1..self.candidates.count {
            self.candidates.scramble(label, self.grid.carriers());
            let peak = self.grid.loaded_peak();
            if peak < best.0 {
                best = (peak, label);
            }
        }
        self.candidates.scramble(best.1, carriers);
        true
    }
}

/// A search that is run on each candidate.
pub trait Refine: Send {
    /// Lowers the symbol's peak power, and gives it.
    fn refine(&mut self, carriers: &mut [C32], mean_power: f32) -> f32;

    /// A peak power at which no further candidate is worth trying.
    fn target_peak_power(&self, _mean_power: f32) -> f32 {
        0.0
    }
}

/// Refines every candidate and then chooses: choosing first, as Kou's text has it, loses 0.5 dB.
pub struct Refined<R> {
    search: R,
    candidates: Candidates,
    trial: Vec<C32>,
}

impl<R: Refine> Refined<R> {
    pub fn new(search: R, settings: &Settings, layout: &Layout) -> Self {
        Self {
            search,
            candidates: Candidates::new(settings, layout),
            trial: vec![C32::ZERO; layout.fft],
        }
    }
}

impl<R: Refine> SymbolMethod for Refined<R> {
    fn threshold(&self) -> Option<f32> {
        Some(self.search.target_peak_power(1.0)).filter(|&ratio| ratio > 0.0)
    }

    fn reduce(&mut self, carriers: &mut [C32], info: SymbolInfo) -> bool {
        let mean_power = info.mean_power;
        if self.candidates.count > 1 {
            read_words(&mut self.candidates, carriers);
            self.trial.copy_from_slice(carriers);
        }
        let mut lowest = self.search.refine(carriers, mean_power);
        for label in 1..self.candidates.count {
            if lowest <= self.search.target_peak_power(mean_power) {
                break;
            }
            self.candidates.scramble(label, &mut self.trial);
            let peak = self.search.refine(&mut self.trial, mean_power);
            if peak < lowest {
                lowest = peak;
                carriers.copy_from_slice(&self.trial);
            }
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_words_plain(layout: &Layout, carriers: &[C32]) -> Vec<u8> {
        layout
            .carriers(Role::Data)
            .iter()
            .map(|&k| layout.constellation.word(carriers[k]))
            .collect()
    }

    #[test]
    fn words_are_read_as_plain_code_reads_them() {
        let layout: Layout = "profile=link64,qam=64".parse().unwrap();
        let carriers = crate::dsp::random::noise(1, 64);
        let mut candidates = Candidates::new(&Settings::new(SLM.params), &layout);
        read_words(&mut candidates, &carriers);
        assert_eq!(candidates.words, read_words_plain(&layout, &carriers));
    }
}
