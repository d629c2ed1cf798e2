//! Lowers the peaks of one symbol of any standard: with its reserved tones, and then if asked with some error.
//!
//! Only a few points of a symbol can become its peak. Each round finds those on the whole waveform, and solves for the
//! tones on them alone. A symbol gets more rounds for as long as it stays high and they help.

mod cancel;
mod kernels;
mod points;
mod waveform;

use cancel::Canceller;
use points::{Goal, Points};
pub use waveform::{Surroundings, history};
use waveform::{Waveform, highest};

use super::framing::{Shape, Symbol, ToneUse};
use crate::dsp::simd::Pair;
use crate::units::amplitude;

/// The tones aim for this peak over the symbols' mean power. Few symbols can get much lower, and P1 is higher.
const AIM_DB: f64 = 7.8;
/// A symbol under this is not among the worst of a stream, and gets no more rounds.
const GOOD_ENOUGH_DB: f64 = 8.25;
/// Under this there are too many peaks for the tones, so they keep to the highest.
const LOWEST_DB: f64 = 6.5;
/// The search ends once the peak is this near to the level of the points.
const SETTLED_DB: f64 = 0.03;
/// For the least excess, it ends once a round leaves this share of it.
const SETTLED_SHARE: f32 = 0.7;
const MOST_ROUNDS: usize = 10;
/// The steps of the first round, which lacks the peaks that the tones themselves raise, and of the later ones.
const FIRST_STEPS: usize = 10;
const LATER_STEPS: usize = 16;
/// Peaks over this share of the level become points.
const CANDIDATE: f32 = 0.9;

/// For a target PAPR, how the mean power of the output differs from the input's, with tones and without. All are in
/// dB, as measured at 8K. A running mean would make a frame depend on those before it.
const MEAN_CHANGE: [(f64, f64, f64); 8] = [
    (5.0, -0.12, -0.48),
    (6.0, 0.2, -0.21),
    (7.0, 0.3, -0.08),
    (7.5, 0.28, -0.04),
    (8.0, 0.18, -0.02),
    (8.5, 0.08, -0.01),
    (9.0, 0.03, 0.0),
    (10.0, 0.0, 0.0),
];

/// What was done to a symbol. Powers are shares of the mean power of such symbols.
#[derive(Default)]
pub struct Outcome {
    pub is_changed: bool,
    /// The power of the error that cancelling has added.
    pub error_power: f64,
    /// How far the peak's power stays over the ceiling, as a ratio.
    pub excess: f64,
    /// That ceiling, over the symbol's RMS amplitude.
    pub ceiling: Option<f32>,
}

pub struct Search {
    /// Holds the change to the last symbol.
    pub waveform: Waveform,
    points: Points,
    best: Vec<Pair>,
    canceller: Option<Canceller>,
}

impl Search {
    pub fn new(shape: Shape) -> Self {
        Self {
            waveform: Waveform::new(shape),
            points: Points::default(),
            best: Vec::new(),
            canceller: None,
        }
    }

    /// What the goal is to make small, from the peaks that have been found.
    fn cost(&self, goal: Goal) -> f32 {
        let peaks = &self.waveform.peaks;
        match goal {
            Goal::LowestPeak(_) => highest(peaks),
            Goal::LeastExcess(level) => peaks
                .iter()
                .map(|peak| (peak.value.norm_sqr().sqrt() - level).max(0.0).powi(2))
                .sum(),
        }
    }

    /// Leaves the best tones in the waveform's change. False if the symbol needs none.
    fn fill_tones(&mut self, symbol: &Symbol, goal: Goal) -> bool {
        let (floor, good_enough) = match goal {
            Goal::LowestPeak(floor) => (floor, amplitude(GOOD_ENOUGH_DB)),
            Goal::LeastExcess(floor) => (floor, floor),
        };
        self.waveform.find_peaks(symbol, CANDIDATE * floor);
        if highest(&self.waveform.peaks) <= good_enough {
            return false;
        }
        self.points.load(symbol);
        self.best.clone_from(&self.points.values);
        let mut least_cost = self.cost(goal);
        let mut is_best = true;
        for round in 0..MOST_ROUNDS {
            self.points.renew(&mut self.waveform);
            let level = self
                .points
                .solve(goal, if round == 0 { FIRST_STEPS } else { LATER_STEPS });
            Points::apply(&self.points.values, symbol, &mut self.waveform);
            self.waveform.find_peaks(symbol, CANDIDATE * level);
            let cost = self.cost(goal);
            let has_settled = match goal {
                Goal::LowestPeak(_) => cost <= level * amplitude(SETTLED_DB),
                Goal::LeastExcess(_) => cost > SETTLED_SHARE * least_cost,
            };
            is_best = cost < least_cost;
            if is_best {
                least_cost = cost;
                self.best.clone_from(&self.points.values);
            }
            if has_settled || highest(&self.waveform.peaks) <= good_enough {
                break;
            }
        }
        if !is_best {
            Points::apply(&self.best, symbol, &mut self.waveform);
        }
        true
    }

    /// Works out the change to a symbol, and makes it in the symbol's bins.
    pub fn run(
        &mut self,
        symbol: &mut Symbol,
        around: &Surroundings,
        papr_db: Option<f64>,
    ) -> Outcome {
        self.waveform.load(around, symbol.rms);
        let has_tones = symbol.tone_use == ToneUse::Empty;
        let ceiling =
            papr_db.map(|papr_db| amplitude(papr_db + mean_change_db(papr_db, has_tones)));
        let goal = match ceiling {
            Some(ceiling) => Goal::LeastExcess(ceiling.max(amplitude(LOWEST_DB))),
            None => Goal::LowestPeak(amplitude(AIM_DB)),
        };
        let mut outcome = Outcome {
            is_changed: has_tones && self.fill_tones(symbol, goal),
            ceiling,
            ..Outcome::default()
        };
        if let Some(ceiling) = ceiling {
            let canceller = self
                .canceller
                .get_or_insert_with(|| Canceller::new(symbol.shape.fft));
            let left = canceller.cancel(symbol, &mut self.waveform, ceiling);
            let energy_of = |bins: &mut dyn Iterator<Item = usize>| -> f64 {
                bins.map(|k| f64::from(self.waveform.change[k].norm_sqr()))
                    .sum()
            };
            outcome.error_power = (energy_of(&mut symbol.band.clone())
                - energy_of(&mut symbol.tones.iter().copied()))
            .max(0.0);
            outcome.excess = f64::from(left / ceiling).powi(2);
            outcome.is_changed |= outcome.error_power > 0.0;
        }
        if outcome.is_changed {
            for (bin, change) in symbol.bins.iter_mut().zip(&self.waveform.change) {
                *bin += change;
            }
        }
        outcome
    }
}

fn mean_change_db(papr_db: f64, has_tones: bool) -> f64 {
    let change = |row: &(f64, f64, f64)| if has_tones { row.1 } else { row.2 };
    let between = MEAN_CHANGE.windows(2).find(|rows| papr_db <= rows[1].0);
    between.map_or(0.0, |rows| {
        let share = (papr_db - rows[0].0) / (rows[1].0 - rows[0].0);
        change(&rows[0]) + share * (change(&rows[1]) - change(&rows[0]))
    })
}
