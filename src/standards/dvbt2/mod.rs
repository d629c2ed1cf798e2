//! DVB-T2. Clauses and tables are those of ETSI EN 302 755 V1.4.1.
//!
//! A frame is P1, one or more P2 symbols, normal symbols, and in some modes a closing symbol. Nothing is taken from
//! the L1 signalling: the mode is read from P1, the guards and the pilots, and each symbol is checked by itself.

mod cells;
mod frame;
mod layout;
mod p1;
mod tones;

use frame::{Analyser, Frame, samples_needed};
use layout::{Kind, Layout};

use super::Mode;
use super::framing::{Entry, Framing, Placed, Step, Symbol};
use crate::dsp::C32;

pub const ENTRY: Entry = Entry {
    name: "DVB-T2",
    occupancy: 0.83..0.85,
    framing: || Box::<Dvbt2>::default(),
    not_found: "no frame starts with its P1 symbol and goes on with its guards and pilots. It must be at the standard's rate or a whole multiple, up to 16, with no frequency offset, and I and Q not swapped",
    to_reserve: "set the modulator's PAPR mode to tone reservation (in GNU Radio, PAPR_TR in the Frame Mapper, Frequency Interleaver and Pilot Generator)",
    to_empty: "keep tone reservation signalled, but turn the modulator's own peak reduction off (in GNU Radio, take out the Tone Reservation PAPR block)",
};

const MOST_OVERSAMPLE: usize = 16;
/// P1 is sought over this many periods at a time.
const SEARCH_SPAN: usize = 2048;

#[derive(Default)]
struct Dvbt2 {
    finder: p1::Finder,
    analyser: Analyser,
    /// Known from the first P1 on.
    oversample: Option<usize>,
    /// The frame whose symbol `index` has been placed in `next`, and starts at the first sample.
    frame: Option<Frame>,
    index: usize,
    kind: Option<Kind>,
    current: Symbol,
    next: Symbol,
    /// The last P1, and whether it began a future extension frame.
    preamble: Vec<C32>,
    in_other_frame: bool,
    mode: Option<Mode>,
    latency: Option<usize>,
    /// The frame has just ended, after so many symbols. It was whole if a P1 comes next.
    ended_after: Option<usize>,
}

impl Dvbt2 {
    fn oversamples(&self) -> std::ops::RangeInclusive<usize> {
        self.oversample
            .map_or(1..=MOST_OVERSAMPLE, |known| known..=known)
    }

    fn pass(&self, samples: usize) -> Step {
        if self.in_other_frame {
            Step::OtherFrame {
                samples,
                is_start: false,
            }
        } else {
            Step::Unplaced(samples)
        }
    }

    /// Takes the P1 at the first sample, or else passes what comes before the next.
    fn search(&mut self, samples: &[C32], ended: bool) -> Step {
        let most = *self.oversamples().end();
        let span = SEARCH_SPAN * most;
        let needed = span + (p1::LEN + p1::UNCERTAINTY) * most;
        if samples.len() < needed && !ended {
            return Step::Wait(needed);
        }
        let window = &samples[..needed.min(samples.len())];
        for oversample in self
            .oversamples()
            .filter(|oversample| window.len() >= p1::LEN * oversample)
        {
            if let Some((0, signalling)) = self.finder.near(window, oversample, 0) {
                self.oversample = Some(oversample);
                return self.start_frame(samples, ended, Layout::signalled(signalling), oversample);
            }
        }
        self.ended_after = None;
        let starts = self
            .oversamples()
            .filter_map(|oversample| self.finder.first(window, oversample, span));
        let start = starts.min();
        self.pass(start.unwrap_or(span).min(samples.len()))
    }

    fn start_frame(
        &mut self,
        samples: &[C32],
        ended: bool,
        layout: Option<Layout>,
        oversample: usize,
    ) -> Step {
        if let Some(symbols) = self.ended_after.take() {
            self.note_whole_frame(symbols, false);
        }
        let (preamble, rest) = samples.split_at(p1::LEN * oversample);
        self.in_other_frame = layout.is_none();
        let Some(layout) = layout else {
            return Step::OtherFrame {
                samples: preamble.len(),
                is_start: true,
            };
        };
        let needed = samples_needed(&layout, oversample);
        if rest.len() < needed && !ended {
            return Step::Wait(preamble.len() + needed);
        }
        let Some(mut frame) = self.analyser.frame(rest, layout, oversample) else {
            return Step::Unplaced(preamble.len());
        };
        self.kind = self.analyser.place(&mut frame, 0, rest, &mut self.next);
        self.index = 0;
        self.preamble.clear();
        self.preamble.extend_from_slice(preamble);
        let mode = frame.mode();
        let is_new_mode = self
            .mode
            .as_ref()
            .is_none_or(|known| !known.starts_as(&mode));
        if is_new_mode {
            self.mode = Some(mode);
            self.latency = Some(preamble.len() + needed);
        }
        self.frame = self.kind.map(|_| frame);
        Step::Preamble {
            samples: preamble.len(),
            is_new_mode,
        }
    }

    fn note_whole_frame(&mut self, symbols: usize, has_closing_symbol: bool) {
        if let Some(mode) = &mut self.mode {
            mode.frame_symbols = Some(symbols);
            mode.closing_symbol = Some(has_closing_symbol);
        }
    }
}

impl Framing for Dvbt2 {
    fn step(&mut self, samples: &[C32], ended: bool) -> Step {
        let Some(frame) = &mut self.frame else {
            return self.search(samples, ended);
        };
        let len = frame.shape.samples();
        let is_closing = self.kind == Some(Kind::Closing);
        if samples.len() < 2 * len && !ended && !is_closing {
            return Step::Wait(2 * len);
        }
        std::mem::swap(&mut self.current, &mut self.next);
        self.index += 1;
        self.kind = if is_closing {
            None
        } else {
            self.analyser
                .place(frame, self.index, &samples[len..], &mut self.next)
        };
        if is_closing {
            self.note_whole_frame(self.index, true);
        } else if self.kind.is_none() {
            self.ended_after = Some(self.index);
        }
        self.frame.take_if(|_| self.kind.is_none());
        Step::Symbol
    }

    fn placed(&mut self) -> Placed<'_> {
        Placed {
            symbol: &mut self.current,
            next: self.kind.map(|_| self.next.tone_use),
            preamble: &self.preamble,
        }
    }

    fn last_symbol(&self) -> &Symbol {
        &self.current
    }

    fn mode(&self) -> Option<&Mode> {
        self.mode.as_ref()
    }

    fn latency(&self) -> Option<usize> {
        self.latency
    }
}
