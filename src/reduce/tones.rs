//! What the tone-reservation methods share: the tones of a symbol, its waveform, and the way between them.

use std::mem::swap;

use super::empty_tones;
use super::symbol_method::{
    Entry, Family, ITERATIONS, OVERSAMPLE, Planned, SymbolInfo, SymbolMethod, THRESHOLD, UNCHANGED,
    uncoded,
};
use crate::dsp::C32;
use crate::dsp::envelope::{above, advance, clipping_noise, gather};
use crate::dsp::grid::Grid;
use crate::dsp::simd::{Pair, planar};
use crate::dsp::sparse::SparseTones;
use crate::ofdm::Layout;
use crate::ofdm::layout::Role;
use crate::settings::{Key, Param, Settings, key};
use crate::units::power;

pub const TONE_LIMIT: Key<Option<f64>> = key::float(
    "tone-limit-db",
    -20.0,
    60.0,
    "the most power on a reserved tone, above the mean data carrier",
)
.unit("dB");

pub const fn params(default_iterations: usize) -> [Param; 4] {
    [
        THRESHOLD.param,
        ITERATIONS.default(default_iterations).param,
        TONE_LIMIT.param,
        OVERSAMPLE.param,
    ]
}

pub const fn entry(
    name: &'static str,
    summary: &'static str,
    params: &'static [Param],
    plan: fn(&Settings, &Layout) -> Planned,
) -> Entry {
    Entry {
        name,
        summary,
        receiver: UNCHANGED,
        family: Family::Tones,
        params,
        coding: uncoded,
        plan,
    }
}

/// The threshold that suits this share of reserved tones. It passes near Wang's 6.22 dB at 4.9% and 4.96 dB at 20%.
pub fn default_threshold_db(share: f32) -> f64 {
    3.4 - 2.15 * f64::from(share).log10()
}

/// One way to search for the values of the tones.
pub trait Search: Send {
    /// Improves `symbol`, calling [`Symbol::observe`] on each result worth keeping.
    fn search(&mut self, symbol: &mut Symbol, iterations: usize);
}

/// A symbol under search.
pub struct Symbol {
    pub tones: SparseTones,
    /// Samples in the waveform, or in the subset that is being searched.
    pub len: usize,
    pub waveform: Vec<Pair>,
    /// What the tones now add to the waveform.
    pub values: Vec<C32>,
    /// A change to the tones, and its waveform once [`Self::synthesize_change`] has run.
    pub change: Vec<C32>,
    pub change_waveform: Vec<Pair>,
    /// The samples that [`Self::observe`] found over the clipping level.
    pub over: Vec<u32>,
    /// Their values, once [`Self::filter_clipping_noise`] has run.
    pub high: Vec<Pair>,
    /// The threshold, as an amplitude, and whether the user chose it.
    pub threshold: f32,
    pub threshold_given: bool,
    /// The threshold over the root of the mean power.
    pub threshold_ratio: f32,
    /// The share of the carriers in use that are reserved.
    pub share: f32,
    /// The most amplitude on a tone.
    pub limit: f32,
    pub best_peak: f32,
    best: Vec<C32>,
    noise: Vec<C32>,
    /// The few samples that [`Self::on_subset`] has narrowed the search to, or none; and those of them that are over.
    subset: Vec<u32>,
    subset_over: Vec<u32>,
    whole: Whole,
}

/// The state of the whole waveform, put aside while a subset is searched.
#[derive(Default)]
struct Whole {
    len: usize,
    waveform: Vec<Pair>,
    values: Vec<C32>,
    best_peak: f32,
    best: Vec<C32>,
}

impl Symbol {
    /// Finds the samples over the amplitude `clip`, and keeps the tones if they are the best yet. Gives the
    /// peak amplitude.
    pub fn observe(&mut self, clip: f32) -> f32 {
        let peak = above(&self.waveform, self.len, clip * clip, &mut self.over).sqrt();
        if peak < self.best_peak {
            self.best_peak = peak;
            self.best.clone_from(&self.values);
        }
        peak
    }

    /// Sets `change` to minus the clipping noise, filtered to the tones: Wang's (9) and step 4.
    pub fn filter_clipping_noise(&mut self, clip: f32) {
        gather(&self.waveform, &self.over, &mut self.high);
        clipping_noise(
            &self.high,
            self.over.len(),
            clip,
            -1.0 / self.len as f32,
            &mut self.noise,
        );
        self.subset_over.clear();
        self.subset_over
            .extend(self.over.iter().map_while(|&i| self.subset.get(i as usize)));
        let places = if self.subset.is_empty() {
            &self.over
        } else {
            &self.subset_over
        };
        self.tones.analyse(places, &self.noise, &mut self.change);
    }

    pub fn synthesize_change(&mut self) {
        if self.subset.is_empty() {
            self.tones
                .synthesize(&self.change, &mut self.change_waveform);
        } else {
            self.tones
                .evaluate(&self.change, &self.subset, &mut self.change_waveform);
        }
    }

    /// Runs `search` as if the samples last found over were the whole waveform, and then brings the rest up to date with
    /// its best result. Gives that result's peak among those samples, or `None` if they are too many to save time.
    pub fn on_subset(&mut self, search: impl FnOnce(&mut Self)) -> Option<f32> {
        if self.over.is_empty() || !self.tones.can_evaluate(self.over.len()) {
            return None;
        }
        self.subset.clone_from(&self.over);
        gather(&self.waveform, &self.subset, &mut self.whole.waveform);
        self.whole.len = self.subset.len();
        self.whole.best_peak = f32::INFINITY;
        self.whole.values.clone_from(&self.values);
        self.whole.best.clone_from(&self.values);
        self.swap_whole();
        self.change_waveform[self.waveform.len() - 1] = Pair::default();
        search(self);
        self.swap_whole();
        self.subset.clear();
        self.change
            .iter_mut()
            .zip(self.whole.best.iter().zip(&self.values))
            .for_each(|(change, (new, old))| *change = new - old);
        self.values.clone_from(&self.whole.best);
        self.synthesize_change();
        advance(&mut self.waveform, &self.change_waveform, 1.0);
        Some(self.whole.best_peak)
    }

    fn swap_whole(&mut self) {
        swap(&mut self.len, &mut self.whole.len);
        swap(&mut self.waveform, &mut self.whole.waveform);
        swap(&mut self.values, &mut self.whole.values);
        swap(&mut self.best_peak, &mut self.whole.best_peak);
        swap(&mut self.best, &mut self.whole.best);
    }

    /// Adds `step` times the synthesized change, as far as the tone limit allows. Gives whether it did allow.
    pub fn advance(&mut self, step: f32) -> bool {
        let limit = self.limit;
        let within = self
            .values
            .iter()
            .zip(&self.change)
            .all(|(value, change)| (value + change * step).norm_sqr() <= limit * limit);
        if !within {
            self.change
                .iter_mut()
                .zip(&self.values)
                .for_each(|(change, value)| *change = clamp(value + *change * step, limit) - value);
            self.synthesize_change();
        }
        let step = if within { step } else { 1.0 };
        self.values
            .iter_mut()
            .zip(&self.change)
            .for_each(|(value, change)| *value += change * step);
        advance(&mut self.waveform, &self.change_waveform, step);
        within
    }
}

/// The part of `x` beyond the amplitude `clip`.
pub fn clipped(x: C32, clip: f32) -> C32 {
    x - clamp(x, clip)
}

pub fn clamp(x: C32, limit: f32) -> C32 {
    let power = x.norm_sqr();
    if power > limit * limit {
        x * (limit / power.sqrt())
    } else {
        x
    }
}

/// Runs a [`Search`] on each symbol's reserved tones.
pub struct Reservation<S> {
    search: S,
    symbol: Symbol,
    grid: Grid,
    layout: Layout,
    /// Data and pilot carriers.
    occupied: usize,
    empty: Vec<u32>,
    usable: Vec<usize>,
    threshold_db: Option<f64>,
    tone_limit: f32,
    iterations: usize,
}

impl<S: Search + 'static> Reservation<S> {
    pub fn plan(search: S, settings: &Settings, layout: &Layout) -> Planned {
        let grid = Grid::new(layout.fft, settings.get(&OVERSAMPLE));
        let len = grid.samples();
        let per_tone = || Vec::with_capacity(layout.fft);
        let mut tones = SparseTones::new(layout.fft, len);
        tones.choose(layout.reserved_tones(0));
        let symbol = Symbol {
            tones,
            len,
            waveform: planar(len),
            values: per_tone(),
            change: per_tone(),
            change_waveform: planar(len),
            over: Vec::with_capacity(len + 32),
            threshold: 0.0,
            threshold_given: settings.is_given(&THRESHOLD.param),
            threshold_ratio: 0.0,
            share: 0.0,
            limit: 0.0,
            best_peak: 0.0,
            best: per_tone(),
            noise: Vec::with_capacity(len + 16),
            high: planar(len),
            subset: Vec::with_capacity(len),
            subset_over: Vec::with_capacity(len),
            whole: Whole {
                waveform: planar(len),
                values: per_tone(),
                best: per_tone(),
                ..Whole::default()
            },
        };
        Ok(Box::new(Self {
            search,
            symbol,
            grid,
            layout: layout.clone(),
            occupied: layout.symbol_power() as usize,
            empty: Vec::with_capacity(layout.fft + 32),
            usable: Vec::with_capacity(layout.fft),
            threshold_db: settings.get(&THRESHOLD),
            tone_limit: settings
                .get(&TONE_LIMIT)
                .map_or(f32::INFINITY, |db| power(db) as f32),
            iterations: settings.get(&ITERATIONS).unwrap_or(1),
        }))
    }

    /// Takes this symbol's empty carriers for its tones. Gives the mean power of its data carriers.
    fn reserve_empty(&mut self, carriers: &[C32]) -> f32 {
        let occupied = empty_tones::find(carriers, &mut self.empty);
        let layout = &self.layout;
        self.usable.clear();
        self.usable.extend(
            self.empty
                .iter()
                .map(|&k| k as usize)
                .filter(|&k| k != layout.dc() && layout.roles[k] != Role::Pilot),
        );
        self.symbol.tones.choose(&self.usable);
        self.occupied = occupied.count;
        occupied.data_power
    }
}

impl<S: Search + 'static> SymbolMethod for Reservation<S> {
    fn threshold(&self) -> Option<f32> {
        Some(self.symbol.threshold_ratio.powi(2)).filter(|&ratio| ratio > 0.0)
    }

    fn reduce(&mut self, carriers: &mut [C32], info: SymbolInfo) -> bool {
        let mean_power = info.mean_power;
        let carrier_power = if self.layout.reserve_empty {
            self.reserve_empty(carriers)
        } else {
            self.symbol
                .tones
                .choose(self.layout.reserved_tones(info.index));
            mean_power / self.occupied as f32
        };
        let symbol = &mut self.symbol;
        let count = symbol.tones.carriers().len();
        if count == 0 {
            return false;
        }
        symbol.share = count as f32 / (count + self.occupied) as f32;
        symbol.threshold_ratio = power(
            self.threshold_db
                .unwrap_or(default_threshold_db(symbol.share)),
        )
        .sqrt() as f32;
        symbol.threshold = symbol.threshold_ratio * mean_power.sqrt();
        // Just under the limit, so that rounding on the way to samples does not carry a tone over it.
        symbol.limit = (self.tone_limit * carrier_power).sqrt() * 0.9999;
        symbol.best_peak = f32::INFINITY;
        for values in [&mut symbol.values, &mut symbol.change, &mut symbol.best] {
            values.clear();
            values.resize(count, C32::ZERO);
        }
        self.grid.synthesize(carriers, &mut symbol.waveform);
        self.search.search(symbol, self.iterations);
        symbol
            .tones
            .carriers()
            .iter()
            .zip(&symbol.best)
            .for_each(|(&k, value)| carriers[k] += value);
        true
    }
}
