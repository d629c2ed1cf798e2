//! What is learnt of a signal before it is reduced: its level, its bands, and the ceiling that meets the target.

use super::delay_line::{BLOCK, MARGIN};
use super::limiter::Limiter;
use super::options::Target;
use crate::dsp::C32;
use crate::measure::bands;
use crate::measure::evm::Sums;
use crate::measure::gate::{Gate, On};
use crate::measure::spectrum::{Band, Welch};
use crate::units::{db, power};

/// Samples of a pipe that are held back at its start, or after a leap in level, until they have been surveyed.
pub const PREVIEW: usize = 1 << 16;
/// The excerpt is at most this many pieces, spread evenly.
const PIECES: usize = 64;
const PIECE: usize = 1 << 14;

pub struct Survey {
    gate: Gate,
    pub(super) welch: Welch,
    excerpt: Vec<C32>,
    /// Every `stride`th piece is kept.
    stride: u64,
    samples: u64,
    /// The survey has seen the stream to its end.
    pub complete: bool,
}

impl Default for Survey {
    fn default() -> Self {
        Self {
            gate: Gate::default(),
            welch: Welch::new(true),
            excerpt: Vec::new(),
            stride: 1,
            samples: 0,
            complete: false,
        }
    }
}

/// Ceilings, in dB over the mean power of the input.
#[derive(Debug, Clone, Copy)]
pub struct Ceilings {
    pub for_papr_db: f64,
    /// The lowest within the EVM limit, or one under `for_papr_db` if that is within it.
    pub for_evm_db: f64,
    /// The excerpt was the whole signal, so nothing needs to be followed.
    pub exact: bool,
}

impl Survey {
    pub fn push(&mut self, mut samples: &[C32]) {
        self.gate.push(samples);
        self.welch.push(samples);
        while !samples.is_empty() {
            if self.samples == self.stride * (PIECES * PIECE) as u64 {
                (1..PIECES / 2).for_each(|i| {
                    self.excerpt
                        .copy_within(2 * i * PIECE..(2 * i + 1) * PIECE, i * PIECE)
                });
                self.excerpt.truncate(PIECES / 2 * PIECE);
                self.stride *= 2;
            }
            let (part, rest) =
                samples.split_at(samples.len().min(PIECE - self.samples as usize % PIECE));
            if (self.samples / PIECE as u64).is_multiple_of(self.stride) {
                self.excerpt.extend_from_slice(part);
            }
            self.samples += part.len() as u64;
            samples = rest;
        }
    }

    pub fn on(&self) -> Option<On> {
        self.gate.on()
    }

    pub fn bands(&self, target: &Target) -> Vec<Band> {
        match (self.welch.spectrum().zip(self.on()), target.bandwidth) {
            (Some((spectrum, _)), Some(width)) => vec![spectrum.band_of_width(width)],
            (Some((spectrum, on)), None) => bands::find(&spectrum, on.samples),
            (None, width) => vec![Band::around(0.0, width.unwrap_or(1.0))],
        }
    }

    /// Reduces the excerpt. Gives its change of mean power in dB, and its EVM.
    fn try_out(&self, limiter: &mut Limiter, mean_power: f64, ceiling_db: f64) -> (f64, f64) {
        let mut reduced = [
            &[C32::ZERO; MARGIN],
            &self.excerpt[..],
            &[C32::ZERO; MARGIN],
        ]
        .concat();
        for start in (MARGIN..MARGIN + self.excerpt.len()).step_by(BLOCK) {
            let zone = start - limiter.reach()..(start + BLOCK).min(MARGIN + self.excerpt.len());
            limiter.limit(
                &mut reduced,
                zone,
                (mean_power * power(ceiling_db)).sqrt() as f32,
            );
        }
        let sums = Sums::of(&self.excerpt, &reduced[MARGIN..]);
        if sums.reference > 0.0 {
            (db(sums.signal / sums.reference), sums.evm())
        } else {
            (0.0, 0.0)
        }
    }

    pub fn ceilings(&self, target: &Target, limiter: &mut Limiter) -> Ceilings {
        let (mean_power, exact) = (
            self.on().map_or(1.0, |on| on.mean_power),
            self.complete && self.stride == 1,
        );
        // Lowering peaks lowers the mean too, so the ceiling must go under the target by as much.
        let mut for_papr_db = target.papr_db;
        let mut evm = 0.0;
        for _ in 0..6 {
            let loss_db = self.try_out(limiter, mean_power, for_papr_db);
            let last = for_papr_db;
            for_papr_db = target.papr_db + loss_db.0.max(-6.0);
            evm = loss_db.1;
            if (for_papr_db - last).abs() < if target.max_evm.is_some() { 0.005 } else { 0.1 } {
                break;
            }
        }
        let mut low = for_papr_db;
        let mut high = for_papr_db;
        if let Some(most) = target
            .max_evm
            .map(|most| most * if exact { 0.995 } else { 0.96 })
            .filter(|&most| evm > most)
        {
            high = 40.0;
            while high - low > 0.01 {
                let middle = (low + 2.0).min((low + high) / 2.0);
                let (_, evm) = self.try_out(limiter, mean_power, middle);
                if evm > most {
                    low = middle;
                } else {
                    high = middle;
                }
            }
        }
        Ceilings {
            for_papr_db,
            for_evm_db: high,
            exact,
        }
    }
}
