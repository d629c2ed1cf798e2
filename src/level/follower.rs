//! Holds a stream's peak under a limit by its gain, when that peak is not sure beforehand.
//!
//! The gain has a *home*, which the start of the signal sets unless the peak is known. Ahead of a higher peak it is
//! turned down, and when that peak is long past it comes back.

use std::collections::VecDeque;

use crate::dsp::envelope::peak_power;
use crate::dsp::{C32, append};
use crate::measure::peaks::PeakMeter;
use crate::signal::gate::{Gate, Gating, silence_level};
use crate::signal::loops::LONGEST_LOOP;

/// The gain moves in a straight line across a piece of this many samples.
const PIECE: usize = 1024;
/// The pieces after one that are measured before it leaves. The meter lags by up to one.
const AHEAD: usize = 2;
/// The pieces of signal that set the home.
const PREVIEW_PIECES: usize = 64;
/// A peak holds the gain down for this many pieces. A shorter hold would follow a signal's own changes of level.
const HOLD_PIECES: usize = 256;
/// A glitch among the first pieces must not set the home for good, so it is judged once more after this many.
const REVIEW_PIECES: usize = 384;
/// A peak may be over by this share of its amplitude, 0.05 dB, since meters differ by as much.
const SLACK: f32 = 1.006;

/// How a gain follows from a peak.
#[derive(Clone, Copy)]
pub struct Limit {
    /// The home for a stream that starts with this peak power.
    pub home: fn(f32) -> f32,
    /// The highest gain that this peak power allows.
    pub most: fn(f32) -> f32,
}

pub struct Follower {
    limit: Limit,
    /// `None` if the samples' own peak is meant, and not the true one.
    meter: Option<Box<PeakMeter>>,
    held: Vec<C32>,
    /// The peak power of the last pieces, of which the last `pending` are still held.
    peaks: VecDeque<f32>,
    pending: usize,
    /// The pieces since the signal began, and how many of them set the home.
    signal_pieces: usize,
    preview_pieces: usize,
    /// The level of the stream, until its home has been reviewed.
    gate: Option<Gate>,
    home: Option<f32>,
    /// The gain now, and the lowest and the highest that it has been, once there is a home.
    pub gains: Option<[f32; 3]>,
}

impl Follower {
    /// With `is_period`, all of the stream sets the home.
    pub fn new(limit: Limit, home: Option<f32>, is_true_peak: bool, is_period: bool) -> Self {
        Self {
            limit,
            meter: is_true_peak.then(|| Box::new(PeakMeter::new(None, Gating::Off, is_period))),
            held: Vec::new(),
            peaks: VecDeque::with_capacity(HOLD_PIECES + 1),
            pending: 0,
            signal_pieces: 0,
            preview_pieces: match home {
                Some(_) => 0,
                None if is_period => LONGEST_LOOP / PIECE + 1,
                None => PREVIEW_PIECES,
            },
            gate: home.is_none().then(|| Gate::new(Gating::Auto)),
            home,
            gains: home.map(|home| [home; 3]),
        }
    }

    pub fn latency(&self) -> usize {
        (self.preview_pieces + AHEAD + 1) * PIECE
    }

    fn highest_peak(&self) -> f32 {
        // Positive floats order as their bits do, and whole numbers vectorize.
        f32::from_bits(self.peaks.iter().map(|x| x.to_bits()).max().unwrap_or(0))
    }

    /// Measures the piece that starts at `start` in the held samples. Unless it is the `last`, it is whole.
    fn measure(&mut self, start: usize, last: bool) {
        let piece = &self.held[start..self.held.len().min(start + PIECE)];
        let mut peak = peak_power(piece);
        if let Some(meter) = &mut self.meter {
            meter.push(piece);
            if last {
                meter.finish();
            }
            peak = peak.max(meter.take_peak_power());
        }
        self.gate.iter_mut().for_each(|gate| gate.push(piece));
        if self.peaks.len() >= HOLD_PIECES.max(self.pending + 1) {
            self.peaks.pop_front();
        }
        self.peaks.push_back(peak);
        self.pending += 1;
        self.signal_pieces += usize::from(self.signal_pieces > 0 || peak > 0.0);
        let is_previewed =
            last && self.signal_pieces > 0 || self.signal_pieces == self.preview_pieces;
        if self.home.is_none() && is_previewed {
            self.home = Some((self.limit.home)(self.highest_peak()));
            self.gains = self.home.map(|home| [home; 3]);
        }
        self.review();
    }

    /// Raises the home to what the latest pieces ask, unless they are silent beside the stream so far.
    fn review(&mut self) {
        let Some(gate) = &mut self.gate else { return };
        if self.signal_pieces == REVIEW_PIECES - HOLD_PIECES {
            gate.lap();
        } else if self.signal_pieces == REVIEW_PIECES {
            let levels = gate.lap().zip(gate.on());
            if levels.is_some_and(|(lap, all)| lap.mean_power >= silence_level(all.mean_power)) {
                let asked = (self.limit.home)(self.highest_peak());
                self.home = self.home.map(|home| home.max(asked));
            }
            self.gate = None;
        }
    }

    /// Gives the piece that starts at `start` in the held samples, with `scale` as a further gain.
    fn release(&mut self, start: usize, scale: f32, output: &mut Vec<C32>) {
        self.pending -= 1;
        let most = SLACK * (self.limit.most)(self.highest_peak());
        let piece = &self.held[start..self.held.len().min(start + PIECE)];
        // Until there is a home there are only zeros.
        let Some((home, [gain, lowest, highest])) = self.home.zip(self.gains) else {
            return append(output, piece);
        };
        let next = home.min(most);
        // Only a stream's first piece can start over its limit.
        let gain = if self.peaks.len() > self.pending + 1 {
            gain
        } else {
            next
        };
        self.gains = Some([next, lowest.min(next), highest.max(next)]);
        let (first, step) = (scale * gain, scale * (next - gain) / PIECE as f32);
        output.extend(
            (0u16..)
                .zip(piece)
                .map(|(n, x)| x * (first + step * f32::from(n))),
        );
    }

    pub fn process(&mut self, input: &[C32], scale: f32, output: &mut Vec<C32>) {
        append(&mut self.held, input);
        let mut start = 0;
        while start + (self.pending + 1) * PIECE <= self.held.len() {
            self.measure(start + self.pending * PIECE, false);
            while self.pending > AHEAD && (self.home.is_some() || self.signal_pieces == 0) {
                self.release(start, scale, output);
                start += PIECE;
            }
        }
        self.held.drain(..start);
    }

    pub fn flush(&mut self, scale: f32, output: &mut Vec<C32>) {
        self.measure(self.pending * PIECE, true);
        for piece in 0..self.pending {
            self.release(piece * PIECE, scale, output);
        }
        self.held.clear();
    }
}
