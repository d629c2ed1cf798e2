//! What a standard must provide: it cuts a stream into preambles and symbols, and names each symbol's reserved tones.

use std::ops::Range;

use super::mode::Mode;
use crate::dsp::C32;

/// A standard's line in the registry.
pub struct Entry {
    pub name: &'static str,
    /// The share of its own rate that it fills.
    pub occupancy: Range<f64>,
    pub framing: fn() -> Box<dyn Framing>,
    /// Why a signal may not be found to be of this standard.
    pub not_found: &'static str,
    /// What to change in a modulator that reserves no tones, and in one that fills them.
    pub to_reserve: &'static str,
    pub to_empty: &'static str,
}

/// What the first samples of a stream are.
pub enum Step {
    /// It takes this many samples to tell.
    Wait(usize),
    Unplaced(usize),
    /// A part of a frame that belongs to another system.
    OtherFrame {
        samples: usize,
        is_start: bool,
    },
    /// What starts a frame, and must not change.
    Preamble {
        samples: usize,
        is_new_mode: bool,
    },
    /// [`Framing::placed`] tells of it.
    Symbol,
}

pub trait Framing: Send {
    /// `samples` start where the last step ended. The answer must not depend on how many there are beyond those that
    /// it waits for, and at the end of the stream it must not wait.
    fn step(&mut self, samples: &[C32], ended: bool) -> Step;
    /// The symbol of the last step.
    fn placed(&mut self) -> Placed<'_>;
    fn last_symbol(&self) -> &Symbol;
    /// That of the latest frame.
    fn mode(&self) -> Option<&Mode>;
    /// The most samples that it waits for in that mode.
    fn latency(&self) -> Option<usize>;
}

pub struct Placed<'a> {
    pub symbol: &'a mut Symbol,
    /// The tones of the symbol after it, unless the frame ends here.
    pub next: Option<ToneUse>,
    /// The frame's own. It stands in for whatever follows the frame, on which the result must not depend.
    pub preamble: &'a [C32],
}

/// The lengths of a symbol.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Shape {
    /// In the standard's elementary periods, as the guard is.
    pub fft: usize,
    pub guard: usize,
    /// Samples in a period.
    pub oversample: usize,
    /// A filter has smoothed the step from one symbol to the next.
    pub smoothed: bool,
}

impl Shape {
    pub fn samples(self) -> usize {
        (self.guard + self.fft) * self.oversample
    }

    pub fn body_samples(self) -> usize {
        self.fft * self.oversample
    }

    /// The FFT's window starts in the middle of the guard, as far as can be from both edges.
    pub fn window_start(self) -> usize {
        self.guard / 2 * self.oversample
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ToneUse {
    Empty,
    /// They carry data, or another program has filled them.
    #[default]
    Taken,
}

/// One symbol. Its samples are divided by `rms`, so that the mean power of such symbols is one.
#[derive(Debug, Clone, Default)]
pub struct Symbol {
    pub shape: Shape,
    pub rms: f32,
    /// The amplitude of each carrier in the window, from the lowest frequency. The indices below are into these.
    pub bins: Vec<C32>,
    /// Of a nominal data cell.
    pub cell_power: f32,
    pub band: Range<usize>,
    pub first_pilot: usize,
    pub pilot_step: usize,
    pub tones: Vec<usize>,
    /// The largest amplitude that each tone may have.
    pub limits: Vec<f32>,
    pub tone_use: ToneUse,
    /// It is of the kind whose tones are reserved only if the modulator is told to.
    pub is_data: bool,
    /// Some of its cells are zero, and must stay so.
    pub has_unmodulated_cells: bool,
}

impl Symbol {
    /// The evenly spaced pilots.
    pub fn pilots(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        let band = self.band.clone();
        (self.first_pilot..band.end)
            .step_by(self.pilot_step)
            .filter(move |k| band.contains(k))
    }

    /// The power of each tone, in data cells.
    pub fn tone_powers(&self) -> impl ExactSizeIterator<Item = f32> {
        self.tones
            .iter()
            .map(|&k| self.bins[k].norm_sqr() / self.cell_power)
    }
}
