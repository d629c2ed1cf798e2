//! Chooses a polynomial's size and regularisation by its error on samples that it was not fitted to.
//!
//! A capture has no power outside its band, so only the regularisation decides the model's response there, and a
//! predistorted signal does go there. Real responses are short. So a term's penalty grows with its distance in time,
//! and among the models that fit about as well, the one with the least weight on remote terms wins.
//!
//! A model without echoes is preferred. Its few linear terms are left nearly free, since the slight bend that they
//! show within the band tells how the response goes on beyond it. With an echo, such freedom would be spent on
//! mimicking the echo within the band, and the response beyond it would be wild.

use std::ops::{Range, RangeInclusive};

use rayon::prelude::*;

use super::alignment::{Aligned, split};
use super::regression::{Columns, Equations, MARGIN, Term, polynomial};
use crate::amplifier::polynomial::Polynomial;
use crate::amplifier::transfer::Transfer;
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::units::db;

/// Models whose held-out error is within this of the best fit about as well.
const TOLERANCE_DB: f64 = 0.1;
/// A model needs this many rows for each term.
const ROWS_FOR_A_TERM: usize = 12;
/// The ridges that are tried are 10 to the power of these halves.
const RIDGE_HALF_DECADES: RangeInclusive<i32> = -18..=-4;
/// In a model without echoes, linear terms within this remoteness are spared: at no delay, by the whole factor.
const NEAR: f64 = 16.0;
const NEAR_RELIEF: f64 = 1e-4;
/// Linear terms later than this are echoes.
const LAST_DIRECT_DELAY: i32 = 6;
/// The highest degree of the term without memory.
pub const STATIC_DEGREE: usize = 8;

/// The delays that a model's terms have.
#[derive(Debug, Clone)]
pub struct Size {
    linear: RangeInclusive<i32>,
    nonlinear: RangeInclusive<i32>,
    /// Of the terms whose amplitude is that of another sample, up to `lags` away.
    cross: RangeInclusive<i32>,
    lags: i32,
}

/// Each holds no term that the last lacks.
const SIZES: [Size; 7] = [
    Size {
        linear: 0..=0,
        nonlinear: 0..=0,
        cross: 0..=0,
        lags: 0,
    },
    Size {
        linear: -2..=3,
        nonlinear: -1..=2,
        cross: -1..=1,
        lags: 1,
    },
    Size {
        linear: -4..=6,
        nonlinear: -2..=4,
        cross: -1..=2,
        lags: 2,
    },
    Size {
        linear: -4..=6,
        nonlinear: -2..=8,
        cross: -1..=4,
        lags: 2,
    },
    Size {
        linear: -10..=32,
        nonlinear: -1..=2,
        cross: -1..=1,
        lags: 1,
    },
    Size {
        linear: -10..=32,
        nonlinear: -2..=4,
        cross: -1..=2,
        lags: 2,
    },
    Size {
        linear: -10..=32,
        nonlinear: -2..=8,
        cross: -1..=4,
        lags: 2,
    },
];

impl Size {
    fn has_echoes(&self) -> bool {
        *self.linear.end() > LAST_DIRECT_DELAY
    }

    pub fn terms(&self, static_degree: usize) -> Vec<Term> {
        let mut terms = Vec::new();
        let mut add = |delays: &RangeInclusive<i32>, lag: i32, degrees: RangeInclusive<usize>| {
            for delay in delays.clone() {
                terms.extend(degrees.clone().map(|degree| Term { delay, lag, degree }));
            }
        };
        add(&self.linear, 0, 0..=0);
        add(&self.nonlinear, 0, 1..=6);
        add(&(0..=0), 0, 7..=static_degree);
        for lag in (-self.lags..=self.lags).filter(|&lag| lag != 0) {
            add(&self.cross, lag, 1..=4);
        }
        terms
    }
}

/// A size and a regularisation.
#[derive(Debug, Clone)]
pub struct Choice {
    pub size: Size,
    pub ridge: f64,
}

/// The share of each term's energy that is added to it. Under 10⁻¹⁰, rounding decides.
pub fn ridges(terms: &[Term], ridge: f64, penalty: fn(&Term) -> f64) -> Vec<f64> {
    terms
        .iter()
        .map(|term| (ridge * penalty(term)).max(1e-10))
        .collect()
}

fn penalty_without_echoes(term: &Term) -> f64 {
    let remoteness = term.remoteness();
    let nearness = if term.degree == 0 {
        (1.0 - remoteness / NEAR).max(0.0)
    } else {
        0.0
    };
    remoteness * remoteness.min(NEAR) * NEAR_RELIEF.powf(nearness)
}

pub struct Candidate {
    pub choice: Choice,
    pub model: Polynomial,
    pub held_out_nmse_db: f64,
    /// The energy of its terms, weighted by their remoteness.
    roughness: f64,
}

pub fn output_of(model: &Polynomial, sent: &[C32]) -> Vec<C32> {
    Transfer::polynomial(model, f32::INFINITY).run(sent)
}

pub fn difference(a: &[C32], b: &[C32]) -> Vec<C32> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// The error power of a model over the power that was heard, on this part of each capture.
pub fn nmse_db(model: &Polynomial, captures: &[Aligned], part: fn(usize) -> Range<usize>) -> f64 {
    let (mut error, mut total) = (0.0, 0.0);
    for capture in captures {
        let len = capture.sent.len();
        let rows = part(len).start.max(MARGIN)..part(len).end.min(len - MARGIN);
        let modelled = output_of(model, &capture.sent[rows.start - MARGIN..rows.end + MARGIN]);
        let heard = &capture.heard[rows];
        error += energy(&difference(heard, &modelled[MARGIN..]));
        total += energy(heard);
    }
    db((error / total).max(1e-15))
}

pub fn fitted_part(len: usize) -> Range<usize> {
    0..split(len)
}

pub fn held_out_part(len: usize) -> Range<usize> {
    split(len)..len
}

/// The normal equations of the largest size, from which those of every other follow.
pub struct Regression<'a> {
    captures: &'a [Aligned],
    terms: Vec<Term>,
    peak: f32,
    equations: Equations,
}

impl<'a> Regression<'a> {
    /// Takes in the fitted part of each capture.
    pub fn new(captures: &'a [Aligned], peak: f32) -> Self {
        let terms = SIZES[SIZES.len() - 1].terms(STATIC_DEGREE);
        let mut regression = Self {
            captures,
            equations: Equations::new(terms.len()),
            terms,
            peak,
        };
        regression.take_in(fitted_part);
        regression
    }

    pub fn take_in(&mut self, part: fn(usize) -> Range<usize>) {
        for capture in self.captures {
            let columns = Columns::new(&self.terms, self.peak, &capture.sent);
            let rows = part(capture.sent.len());
            columns.add_to(&mut self.equations, rows, &capture.heard);
        }
    }

    pub fn solve(&self, choice: &Choice) -> Option<Candidate> {
        let wanted = choice.size.terms(STATIC_DEGREE);
        let kept: Vec<usize> = (0..self.terms.len())
            .filter(|&i| wanted.contains(&self.terms[i]))
            .collect();
        let terms: Vec<Term> = kept.iter().map(|&i| self.terms[i]).collect();
        let equations = self.equations.restricted(&kept);
        let penalty = if choice.size.has_echoes() {
            Term::remoteness
        } else {
            penalty_without_echoes
        };
        let weights = equations
            .factor(&ridges(&terms, choice.ridge, penalty))?
            .solve(&equations.projections);
        let model = polynomial(&terms, &weights, self.peak);
        let weighted_energy =
            |i: usize| terms[i].remoteness() * weights[i].norm_sqr() * equations.energy(i);
        Some(Candidate {
            choice: choice.clone(),
            held_out_nmse_db: nmse_db(&model, self.captures, held_out_part),
            model,
            roughness: (0..terms.len()).map(weighted_energy).sum(),
        })
    }

    /// The candidates that fit about as well as the best, the smoothest first.
    pub fn best_candidates(&self) -> Vec<Candidate> {
        let rows: usize = self
            .captures
            .iter()
            .map(|capture| split(capture.sent.len()) - MARGIN)
            .sum();
        let mut choices = Vec::new();
        for size in SIZES
            .iter()
            .filter(|size| size.terms(STATIC_DEGREE).len() * ROWS_FOR_A_TERM <= rows)
        {
            choices.extend(RIDGE_HALF_DECADES.map(|halves| Choice {
                size: size.clone(),
                ridge: 10f64.powf(f64::from(halves) / 2.0),
            }));
        }
        let mut candidates: Vec<Candidate> = choices
            .par_iter()
            .filter_map(|choice| self.solve(choice))
            .collect();
        let best_db = candidates
            .iter()
            .map(|candidate| candidate.held_out_nmse_db)
            .fold(f64::INFINITY, f64::min);
        candidates.retain(|candidate| candidate.held_out_nmse_db <= best_db + TOLERANCE_DB);
        candidates.sort_by(|a, b| a.roughness.total_cmp(&b.roughness));
        candidates.sort_by_key(|candidate| candidate.choice.size.has_echoes());
        candidates
    }
}
