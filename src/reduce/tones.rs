//! The code that all tone-reservation methods share.
//!
//! Tone reservation keeps some carriers of an OFDM symbol free of data. These are the *tones*. A
//! method gives each tone a complex value, so that the waveform of the tones cancels the peaks of
//! the data's waveform. The receiver ignores the tones.
//!
//! For each symbol, [`Reservation`] fills a [`Symbol`] with the oversampled waveform and runs the
//! method's [`Search`] on it. Then it adds the best values that were found to the carriers. A
//! typical iteration of a search has four steps:
//!
//! 1. [`Symbol::observe`] finds the samples over a clipping level.
//! 2. [`Symbol::filter_clipping_noise`] computes a change to the tones from those samples.
//! 3. [`Symbol::synthesize_change`] computes the waveform of that change.
//! 4. [`Symbol::advance`] adds a multiple of the change to the tones and to the waveform.
//!
//! "Wang and Tellambura" is their paper of 2008, "Analysis of Clipping Noise and Tone-Reservation
//! Algorithms for Peak Reduction in OFDM Systems".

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

/// The settings that [`Reservation::plan`] reads.
pub const fn params(default_iterations: usize) -> [Param; 4] {
    [
        THRESHOLD.param,
        ITERATIONS.default(default_iterations).param,
        TONE_LIMIT.param,
        OVERSAMPLE.param,
    ]
}

/// The registry entry of a tone-reservation method.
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

/// The threshold, in dB above the mean power, when the user gives none. `share` is as in
/// [`Symbol::share`]: more tones can reach a lower peak. The curve passes near the thresholds of
/// Wang and Tellambura, 6.22 dB at 4.9% and 4.96 dB at 20%.
pub fn default_threshold_db(share: f32) -> f64 {
    3.4 - 2.15 * f64::from(share).log10()
}

/// One way to search for the values of the tones.
pub trait Search: Send {
    /// Lowers the peak of `symbol`. Only values that [`Symbol::observe`] has seen can become the
    /// result, so a search must call it after its last change too.
    fn search(&mut self, symbol: &mut Symbol, iterations: usize);
}

/// One OFDM symbol during a search. The buffers are reused for the next symbol.
pub struct Symbol {
    /// The reserved tones, and the transforms between their values and a waveform.
    pub tones: SparseTones,
    /// The number of samples in `waveform`.
    pub len: usize,
    /// The oversampled waveform of the data plus the tones. A [`Pair`] holds 16 samples. Inside
    /// [`Self::on_subset`], this holds only the samples of the subset.
    pub waveform: Vec<Pair>,
    /// The current value of each tone. All are zero when a search starts.
    pub values: Vec<C32>,
    /// A proposed change to `values`: the search direction.
    pub change: Vec<C32>,
    /// The waveform of `change`, set by [`Self::synthesize_change`].
    pub change_waveform: Vec<Pair>,
    /// The indices in `waveform` of the samples that [`Self::observe`] found over the clipping
    /// level.
    pub over: Vec<u32>,
    /// The samples at the indices `over`, set by [`Self::filter_clipping_noise`].
    pub high: Vec<Pair>,
    /// The peak amplitude to aim for.
    pub threshold: f32,
    /// Whether the user chose the threshold. If not, it is from [`default_threshold_db`].
    pub threshold_given: bool,
    /// `threshold` divided by the RMS amplitude before reduction.
    pub threshold_ratio: f32,
    /// The number of tones, divided by the number of tones, data carriers and pilots together.
    pub share: f32,
    /// The largest amplitude allowed on a tone. It is infinite if the user set no limit.
    pub limit: f32,
    /// The lowest peak amplitude that [`Self::observe`] has seen.
    pub best_peak: f32,
    /// The values of the tones that gave `best_peak`.
    best: Vec<C32>,
    /// The clipping noise at the indices `over`, times -1 / `len`.
    noise: Vec<C32>,
    /// Inside [`Self::on_subset`], the index in the whole waveform of each sample of the subset.
    /// Otherwise empty.
    subset: Vec<u32>,
    /// Inside [`Self::on_subset`], `over` converted to indices in the whole waveform.
    subset_over: Vec<u32>,
    set_aside: SearchState,
}

/// A second copy of some fields of [`Symbol`]. While a subset is searched, it holds the state of
/// the whole waveform. Just before and after that, it holds the state of the subset.
#[derive(Default)]
struct SearchState {
    len: usize,
    waveform: Vec<Pair>,
    values: Vec<C32>,
    best_peak: f32,
    best: Vec<C32>,
}

impl Symbol {
    /// Lists in `over` the samples above the amplitude `clip`, and returns the peak amplitude. If
    /// this peak is the lowest so far, the current values become the best result.
    pub fn observe(&mut self, clip: f32) -> f32 {
        let peak = above(&self.waveform, self.len, clip * clip, &mut self.over).sqrt();
        if peak < self.best_peak {
            self.best_peak = peak;
            self.best.clone_from(&self.values);
        }
        peak
    }

    /// Sets `change` to minus the DFT of the clipping noise at the tones, divided by `len`. This is
    /// equation (9) and step 4 of Wang and Tellambura.
    ///
    /// The clipping noise is what clipping to the amplitude `clip` would remove. Only the samples
    /// in `over` count, so call [`Self::observe`] first.
    pub fn filter_clipping_noise(&mut self, clip: f32) {
        gather(&self.waveform, &self.over, &mut self.high);
        clipping_noise(
            &self.high,
            self.over.len(),
            clip,
            -1.0 / self.len as f32,
            &mut self.noise,
        );
        // The DFT needs indices in the whole waveform, but in a subset `over` counts from the start
        // of the subset.
        self.subset_over.clear();
        self.subset_over
            .extend(self.over.iter().map_while(|&i| self.subset.get(i as usize)));
        let indices = if self.subset.is_empty() {
            &self.over
        } else {
            &self.subset_over
        };
        self.tones.analyse(indices, &self.noise, &mut self.change);
    }

    /// Computes `change_waveform` from `change`.
    pub fn synthesize_change(&mut self) {
        if self.subset.is_empty() {
            self.tones
                .synthesize(&self.change, &mut self.change_waveform);
        } else {
            self.tones
                .evaluate(&self.change, &self.subset, &mut self.change_waveform);
        }
    }

    /// Runs `search` on only the samples in `over`, which is faster when they are few. Then applies
    /// its best values to the whole waveform.
    ///
    /// Returns the peak amplitude among those samples. Other samples may now be higher, and `over`
    /// is out of date, so call [`Self::observe`] next. Returns `None` and does nothing if `over` is
    /// empty, or too long to save time.
    pub fn on_subset(&mut self, search: impl FnOnce(&mut Self)) -> Option<f32> {
        if self.over.is_empty() || !self.tones.can_evaluate(self.over.len()) {
            return None;
        }
        // Build the state of the subset, and swap it in.
        self.subset.clone_from(&self.over);
        gather(&self.waveform, &self.subset, &mut self.set_aside.waveform);
        self.set_aside.len = self.subset.len();
        self.set_aside.best_peak = f32::INFINITY;
        self.set_aside.values.clone_from(&self.values);
        self.set_aside.best.clone_from(&self.values);
        self.swap_with_set_aside();
        // `evaluate` does not write the unused lanes of the last vector. Old values there would be
        // added to `waveform`, and could be taken for its peak.
        self.change_waveform[self.waveform.len() - 1] = Pair::default();
        search(self);
        self.swap_with_set_aside();
        self.subset.clear();
        // Move the whole waveform from its old values to the subset's best values.
        self.change
            .iter_mut()
            .zip(self.set_aside.best.iter().zip(&self.values))
            .for_each(|(change, (new, old))| *change = new - old);
        self.values.clone_from(&self.set_aside.best);
        self.synthesize_change();
        advance(&mut self.waveform, &self.change_waveform, 1.0);
        Some(self.set_aside.best_peak)
    }

    fn swap_with_set_aside(&mut self) {
        swap(&mut self.len, &mut self.set_aside.len);
        swap(&mut self.waveform, &mut self.set_aside.waveform);
        swap(&mut self.values, &mut self.set_aside.values);
        swap(&mut self.best_peak, &mut self.set_aside.best_peak);
        swap(&mut self.best, &mut self.set_aside.best);
    }

    /// Adds `step` times the change to `values` and to `waveform`. Call [`Self::synthesize_change`]
    /// first.
    ///
    /// Returns false if a tone would exceed `limit`. Each such tone is then clamped to the limit,
    /// and `change` is replaced by the change that was really made.
    pub fn advance(&mut self, step: f32) -> bool {
        let limit = self.limit;
        let within_limit = self
            .values
            .iter()
            .zip(&self.change)
            .all(|(value, change)| (value + change * step).norm_sqr() <= limit * limit);
        if !within_limit {
            self.change
                .iter_mut()
                .zip(&self.values)
                .for_each(|(change, value)| *change = clamp(value + *change * step, limit) - value);
            self.synthesize_change();
        }
        // A clamped change already includes the step.
        let step = if within_limit { step } else { 1.0 };
        self.values
            .iter_mut()
            .zip(&self.change)
            .for_each(|(value, change)| *value += change * step);
        advance(&mut self.waveform, &self.change_waveform, step);
        within_limit
    }
}

/// The clipping noise of one sample: what [`clamp`] removes from `x` at the amplitude `clip`.
pub fn clipped(x: C32, clip: f32) -> C32 {
    x - clamp(x, clip)
}

/// Limits the amplitude of `x` to `limit`, and keeps its phase.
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
    /// The number of data and pilot carriers.
    occupied_count: usize,
    /// For `reserved=empty`: the current symbol's empty carriers.
    empty: Vec<u32>,
    /// `empty` without DC and the pilot positions.
    usable_tones: Vec<usize>,
    threshold_db: Option<f64>,
    /// The largest power allowed on a tone, divided by the mean power of a data carrier.
    tone_limit_ratio: f32,
    iterations: usize,
}

impl<S: Search + 'static> Reservation<S> {
    /// Reads the settings and allocates the buffers.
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
            set_aside: SearchState {
                waveform: planar(len),
                values: per_tone(),
                best: per_tone(),
                ..SearchState::default()
            },
        };
        Ok(Box::new(Self {
            search,
            symbol,
            grid,
            layout: layout.clone(),
            // In a layout each data or pilot carrier has power 1, so this power is a count.
            occupied_count: layout.symbol_power() as usize,
            empty: Vec::with_capacity(layout.fft + 32),
            usable_tones: Vec::with_capacity(layout.fft),
            threshold_db: settings.get(&THRESHOLD),
            tone_limit_ratio: settings
                .get(&TONE_LIMIT)
                .map_or(f32::INFINITY, |db| power(db) as f32),
            iterations: settings.get(&ITERATIONS).unwrap_or(1),
        }))
    }

    /// Chooses the empty carriers of this symbol as its tones. Returns the mean power of its data
    /// carriers.
    fn reserve_empty(&mut self, carriers: &[C32]) -> f32 {
        let occupied = empty_tones::find(carriers, &mut self.empty);
        let layout = &self.layout;
        self.usable_tones.clear();
        self.usable_tones.extend(
            self.empty
                .iter()
                .map(|&k| k as usize)
                .filter(|&k| k != layout.dc() && layout.roles[k] != Role::Pilot),
        );
        self.symbol.tones.choose(&self.usable_tones);
        let Some(occupied) = occupied else { return 0.0 };
        self.occupied_count = occupied.count;
        occupied.data_power
    }
}

impl<S: Search + 'static> SymbolMethod for Reservation<S> {
    fn threshold(&self) -> Option<f32> {
        // The ratio is zero until a symbol has been searched.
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
            mean_power / self.occupied_count as f32
        };
        let symbol = &mut self.symbol;
        let count = symbol.tones.carriers().len();
        if count == 0 {
            return false;
        }
        symbol.share = count as f32 / (count + self.occupied_count) as f32;
        symbol.threshold_ratio = power(
            self.threshold_db
                .unwrap_or(default_threshold_db(symbol.share)),
        )
        .sqrt() as f32;
        symbol.threshold = symbol.threshold_ratio * mean_power.sqrt();
        // Stay just under the limit, so that rounding in the transform to samples cannot put a tone
        // over it.
        symbol.limit = (self.tone_limit_ratio * carrier_power).sqrt() * 0.9999;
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
