//! The continuous waveform of one symbol in its stream, with a change to its carriers, and the peaks of that.
//!
//! Inside the symbol the waveform is periodic, and an FFT gives it. At both edges it meets its neighbours, and rings.
//! There it is interpolated from the samples.

use std::f32::consts::PI;

use crate::dsp::C32;
use crate::dsp::envelope::above;
use crate::dsp::grid::{Grid, Transform};
use crate::dsp::interpolate::{fractional_taps, parabolic_peak};
use crate::dsp::simd::{Pair, at, planar};
use crate::dsp::taps::Taps;
use crate::standards::framing::{Shape, Symbol};

/// Points in each period of the body, and in each sample at an edge.
pub const POINTS: usize = 4;
/// Periods on each side of an edge in which it rings enough to matter.
const RINGING: usize = 12;
/// Samples that the interpolator reads on each side.
const REACH: usize = 48;
/// In a signal that has been filtered, a change fades in over this many periods of the guard, or half of a shorter guard.
const FADE: usize = 32;
/// A point at an edge belongs to a symbol whose samples have this share of the interpolator's weight there.
const LEAST_CONTROL: f32 = 0.1;
/// A peak between two points of the body may be this much higher than both.
const GRID_LOSS: f32 = 1.03;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Place {
    /// In 2⁻³² of the FFT's window.
    Body(u32),
    /// In quarters of a sample from the symbol's start.
    Edge(isize),
}

pub fn highest(peaks: &[Peak]) -> f32 {
    peaks
        .iter()
        .map(|peak| peak.value.norm_sqr())
        .fold(0.0, f32::max)
        .sqrt()
}

#[derive(Debug, Clone, Copy)]
pub struct Peak {
    pub place: Place,
    pub value: C32,
}

/// The samples around a symbol.
pub struct Surroundings<'a> {
    pub before: &'a [C32],
    pub own: &'a [C32],
    pub after: &'a [C32],
    /// The next symbol will be changed too.
    pub goes_on: bool,
}

pub struct Waveform {
    pub shape: Shape,
    /// What is added to each bin.
    pub change: Vec<C32>,
    /// The samples of that over the FFT's window, as of the last search for peaks.
    added: Vec<C32>,
    inverse: Transform,
    grid: Grid,
    changed_bins: Vec<C32>,
    points: Vec<Pair>,
    high: Vec<u32>,
    /// The original samples around each edge, from [`history`] before it.
    edges: [Vec<C32>; 2],
    goes_on: bool,
    edge_samples: Vec<C32>,
    edge_points: Vec<C32>,
    filters: [(Vec<f32>, Taps); POINTS],
    pub peaks: Vec<Peak>,
}

/// The samples before a symbol that its waveform depends on.
pub fn history(oversample: usize) -> usize {
    RINGING * oversample + REACH
}

impl Waveform {
    pub fn new(shape: Shape) -> Self {
        let filter = |point: usize| {
            let taps = fractional_taps(REACH, point as f64 / POINTS as f64, 2.0);
            let fast = Taps::new(&taps);
            (taps, fast)
        };
        Self {
            shape,
            change: vec![C32::ZERO; shape.fft],
            added: vec![C32::ZERO; shape.body_samples()],
            inverse: Transform::inverse(shape.body_samples()),
            grid: Grid::new(shape.fft, POINTS),
            changed_bins: vec![C32::ZERO; shape.fft],
            points: planar(POINTS * shape.fft),
            high: Vec::with_capacity(POINTS * shape.fft + 32),
            edges: Default::default(),
            goes_on: false,
            edge_samples: Vec::new(),
            edge_points: Vec::new(),
            filters: std::array::from_fn(filter),
            peaks: Vec::with_capacity(shape.fft),
        }
    }

    fn fade_samples(&self) -> usize {
        if self.shape.smoothed {
            FADE.min(self.shape.guard / 2) * self.shape.oversample
        } else {
            0
        }
    }

    /// The samples from the symbol's start that a change reaches.
    pub fn reach(&self) -> usize {
        self.shape.samples() + if self.goes_on { self.fade_samples() } else { 0 }
    }

    /// Starts on a symbol, with no change.
    pub fn load(&mut self, around: &Surroundings, rms: f32) {
        let before = history(self.shape.oversample);
        let after = before + self.fade_samples();
        let sides = [(around.before, around.own), (around.own, around.after)];
        for (edge, (earlier, later)) in self.edges.iter_mut().zip(sides) {
            let samples = earlier[earlier.len() - before..]
                .iter()
                .chain(&later[..after]);
            edge.clear();
            edge.extend(samples.map(|x| x / rms));
        }
        self.goes_on = around.goes_on;
        self.change.fill(C32::ZERO);
        self.added.fill(C32::ZERO);
    }

    /// The share of the change that sample `n` of the symbol gets.
    fn weight(&self, n: isize) -> f32 {
        let fade = self.fade_samples() as isize;
        let len = self.shape.samples() as isize;
        let rise = |n: isize| (PI / 2.0 * (n as f32 + 0.5) / fade as f32).sin().powi(2);
        match n {
            _ if n < 0 || n >= self.reach() as isize => 0.0,
            _ if n < fade => rise(n),
            _ if n >= len => 1.0 - rise(n - len),
            _ => 1.0,
        }
    }

    /// Where sample `n` of the symbol lies in the FFT's window, of which it is a copy.
    fn window_index(&self, n: isize) -> usize {
        (n - self.shape.window_start() as isize).rem_euclid(self.added.len() as isize) as usize
    }

    /// The times in the window, as in [`Place::Body`], whose values add up to the change at a point, and their weights.
    pub fn terms(&self, place: Place) -> impl Iterator<Item = (u32, f32)> {
        let (body, point, taps) = match place {
            Place::Body(phase) => (Some((phase, 1.0)), 0, &[][..]),
            Place::Edge(point) => (
                None,
                point,
                &self.filters[point.rem_euclid(POINTS as isize) as usize].0[..],
            ),
        };
        let first = point.div_euclid(POINTS as isize) + 1 - REACH as isize;
        let phase = |n| (((self.window_index(n) as u64) << 32) / self.added.len() as u64) as u32;
        let edge = taps
            .iter()
            .zip(first..)
            .map(move |(tap, n)| (phase(n), tap * self.weight(n)));
        body.into_iter()
            .chain(edge.filter(|term| term.1.abs() > 1e-4))
    }

    /// How far the symbol's own samples decide the value at a point, from 0 to 1.
    pub fn control(&self, place: Place) -> f32 {
        self.terms(place).map(|(_, weight)| weight * weight).sum()
    }

    /// Works out the samples of the change.
    pub fn synthesize_change(&mut self) {
        let half = self.change.len() / 2;
        let len = self.added.len();
        self.added[half..len - half].fill(C32::ZERO);
        self.added[..half].copy_from_slice(&self.change[half..]);
        self.added[len - half..].copy_from_slice(&self.change[..half]);
        self.inverse.in_place(&mut self.added);
    }

    /// Adds the change, times `rms`, to the samples from the symbol's start. The guard gets its copy.
    pub fn add_change_to(&self, samples: &mut [C32], rms: f32) {
        let len = self.shape.samples();
        let fade = self.fade_samples();
        for n in (0..fade).chain(len..self.reach()) {
            samples[n] +=
                self.added[self.window_index(n as isize)] * (rms * self.weight(n as isize));
        }
        let mut n = fade;
        while n < len {
            let added = &self.added[self.window_index(n as isize)..];
            samples[n..len]
                .iter_mut()
                .zip(added)
                .for_each(|(x, added)| *x += added * rms);
            n += added.len();
        }
    }

    /// Lists in `peaks` those over the amplitude `level`. Call [`Self::synthesize_change`] first, if there is a change.
    pub fn find_peaks(&mut self, symbol: &Symbol, level: f32) {
        self.peaks.clear();
        for (sum, (bin, change)) in self
            .changed_bins
            .iter_mut()
            .zip(symbol.bins.iter().zip(&self.change))
        {
            *sum = bin + change;
        }
        self.grid.synthesize(&self.changed_bins, &mut self.points);
        let len = POINTS * self.shape.fft;
        above(
            &self.points,
            len,
            (level / GRID_LOSS).powi(2),
            &mut self.high,
        );
        let peaks = self
            .high
            .iter()
            .filter_map(|&n| body_peak(&self.points, len, n as usize));
        self.peaks
            .extend(peaks.filter(|peak| peak.value.norm_sqr() > level * level));
        (0..2).for_each(|edge| self.find_edge_peaks(edge, level));
    }

    fn find_edge_peaks(&mut self, edge: usize, level: f32) {
        // Counted from the symbol's start.
        let start =
            (edge * self.shape.samples()) as isize - history(self.shape.oversample) as isize;
        let mut samples = std::mem::take(&mut self.edge_samples);
        samples.clear();
        samples.extend(
            self.edges[edge]
                .iter()
                .zip(start..)
                .map(|(x, n)| x + self.added[self.window_index(n)] * self.weight(n)),
        );
        self.edge_points.clear();
        for window in samples.windows(2 * REACH) {
            self.edge_points.push(window[REACH - 1]);
            self.edge_points.extend(
                self.filters[1..]
                    .iter()
                    .map(|filter| filter.1.apply(window)),
            );
        }
        self.edge_samples = samples;
        // Where the next symbol has more say, the point is left to it.
        let least_control = if edge == 1 && self.goes_on {
            0.5
        } else {
            LEAST_CONTROL
        };
        let first_point = (start + REACH as isize - 1) * POINTS as isize;
        for (three, point) in self.edge_points.windows(3).zip(first_point + 1..) {
            let powers = [0, 1, 2].map(|i| three[i].norm_sqr());
            if powers[1] < (level / GRID_LOSS).powi(2)
                || powers[1] < powers[0]
                || powers[1] <= powers[2]
            {
                continue;
            }
            let amplitudes = powers.map(f32::sqrt);
            let place = Place::Edge(point);
            if self.control(place) >= least_control {
                self.peaks.push(Peak {
                    place,
                    value: three[1] * (parabolic_peak(amplitudes) / amplitudes[1]),
                });
            }
        }
    }
}

/// The peak beside point `n`, if that is higher than its neighbours. `len` is a power of two.
fn body_peak(points: &[Pair], len: usize, n: usize) -> Option<Peak> {
    let point = |offset: usize| at(points, (n + len + offset - 2) & (len - 1));
    let [before, own, after] = [1, 2, 3].map(|offset| point(offset).norm_sqr());
    if own < before || own <= after {
        return None;
    }
    let t = (after - before) / (2.0 * (2.0 * own - before - after));
    // The grid puts the lowest frequency at zero, which turns each point by an eighth against the one before.
    const EIGHTH: f32 = std::f32::consts::FRAC_1_SQRT_2;
    const TURNS: [(f32, f32); 8] = [
        (1.0, 0.0),
        (EIGHTH, -EIGHTH),
        (0.0, -1.0),
        (-EIGHTH, -EIGHTH),
        (-1.0, 0.0),
        (-EIGHTH, EIGHTH),
        (0.0, 1.0),
        (EIGHTH, EIGHTH),
    ];
    // Lagrange's weights for the five points around it.
    let (near, far) = (t * t - 1.0, t * t - 4.0);
    let weights = [
        near * t * (t - 2.0) / 24.0,
        -far * t * (t - 1.0) / 6.0,
        near * far / 4.0,
        -far * t * (t + 1.0) / 6.0,
        near * t * (t + 2.0) / 24.0,
    ];
    let term = |offset: usize| {
        let (re, im) = TURNS[(n + offset + 6) % 8];
        point(offset) * C32::new(re, im) * weights[offset]
    };
    let spacing = (1u64 << 32) / len as u64;
    let phase = (n as u64 * spacing).wrapping_add_signed((t * spacing as f32) as i64) as u32;
    Some(Peak {
        place: Place::Body(phase),
        value: (0..5).map(term).sum(),
    })
}
