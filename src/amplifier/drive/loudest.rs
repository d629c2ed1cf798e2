//! Keeps the loudest stretch of a stream, which need not fit in memory.

use std::collections::VecDeque;

use crate::dsp::envelope::energy;
use crate::dsp::{C32, append};

/// The search works on at most this many pieces in a row: 262144 samples.
const PIECES: usize = 16;
const PIECE: usize = 1 << 14;

#[derive(Default)]
pub struct Loudest {
    /// The latest pieces with their energies. The last may be incomplete.
    recent: VecDeque<(Vec<C32>, f64)>,
    best: Vec<C32>,
    best_energy: f64,
    pub samples: u64,
}

impl Loudest {
    pub fn push(&mut self, mut samples: &[C32]) {
        while !samples.is_empty() {
            let filled = self.samples as usize % PIECE;
            if filled == 0 {
                self.keep_if_louder();
                self.recent.push_back(Default::default());
            }
            if self.recent.len() > PIECES {
                self.recent.pop_front();
            }
            let (part, rest) = samples.split_at(samples.len().min(PIECE - filled));
            if let Some((piece, piece_energy)) = self.recent.back_mut() {
                append(piece, part);
                *piece_energy += energy(part);
            }
            self.samples += part.len() as u64;
            samples = rest;
        }
    }

    fn keep_if_louder(&mut self) {
        let total: f64 = self.recent.iter().map(|piece| piece.1).sum();
        // A later stretch must be clearly louder, so that a steady signal is not copied again and again.
        if total > 1.005 * self.best_energy || self.is_whole() {
            self.best_energy = total;
            self.best.clear();
            self.recent
                .iter()
                .for_each(|piece| append(&mut self.best, &piece.0));
        }
    }

    /// Whether the stretch is the whole stream.
    pub fn is_whole(&self) -> bool {
        self.samples <= (PIECES * PIECE) as u64
    }

    pub fn finish(mut self) -> Vec<C32> {
        self.keep_if_louder();
        self.best
    }
}
