//! Constellation extension by derandomization (Kou, Lu and Antoniou, 2007).
//!
//! Each outer point may be sent as itself or as its alternative on the far side. The choices are made one
//! after another against a bound on the chance of a high peak, for each of several rotations, and then
//! improved by flipping. It costs N² a symbol and about 0.6 dB of power. The receiver folds extended points.

mod descent;
pub mod estimator;

use estimator::{Choice, Decider, Estimator};

use super::candidates::{Refine, Refined, candidates, folded};
use super::{Entry, Family, OVERSAMPLE};
use crate::dsp::C32;
use crate::dsp::envelope::peak;
use crate::ofdm::Layout;
use crate::ofdm::constellation::Constellation;
use crate::ofdm::layout::Role;
use crate::settings::{Domain, Param, Settings};

pub const ENTRY: Entry = Entry {
    name: "derandomize",
    summary: "Constellation extension, as in Kou, Lu and Antoniou",
    receiver: "folds extended points",
    family: Family::Choice,
    params: &[
        Param::new(
            "estimator",
            Domain::Choice(&["polynomial", "chernoff"]),
            "the bound on the chance of a high peak",
        )
        .default("polynomial"),
        Param::new(
            "rotations",
            Domain::Int(1, 64),
            "angles from which to search",
        )
        .default("4"),
        Param::new(
            "flips",
            Domain::Int(0, 2),
            "choices that one step of descent may change",
        )
        .default("1"),
        candidates("1"),
        Param::new(
            "gamma-scale",
            Domain::Float(0.5, 2.0),
            "factor on the paper's γ; unset, 1.5 for the polynomial and 1 for Chernoff",
        ),
        OVERSAMPLE,
    ],
    coding: folded,
    plan: |settings, layout| {
        Ok(Box::new(Refined::new(
            Derandomizer::new(settings, layout),
            settings,
            layout,
        )))
    },
};

struct Derandomizer {
    constellation: Constellation,
    data: Vec<usize>,
    rotations: usize,
    flips: usize,
    decider: Decider,
    choices: Vec<Choice>,
    best: Vec<Choice>,
    at_peak: Vec<C32>,
}

impl Derandomizer {
    fn new(settings: &Settings, layout: &Layout) -> Self {
        // At the paper's own γ the polynomial gains only 1.06 dB, and adds 0.18 dB where the paper says 0.41.
        let (estimator, scale) = if settings.is("estimator", "chernoff") {
            (Estimator::Chernoff, 1.0)
        } else {
            (Estimator::Polynomial, 1.5)
        };
        let scale = settings.maybe_float("gamma-scale").unwrap_or(scale) as f32;
        Self {
            constellation: layout.constellation,
            data: layout.carriers(Role::Data),
            rotations: settings.int("rotations"),
            flips: settings.int("flips"),
            // Centred on DC. With all carriers on one side, rotations would hardly change the decisions.
            decider: Decider::new(
                estimator,
                scale,
                layout.fft,
                settings.int("oversample"),
                layout.dc(),
            ),
            choices: Vec::with_capacity(layout.fft),
            best: Vec::with_capacity(layout.fft),
            at_peak: Vec::with_capacity(layout.fft),
        }
    }
}

impl Refine for Derandomizer {
    fn refine(&mut self, carriers: &mut [C32], _: f32) -> f32 {
        // Equation (5): the carriers become the midpoints Y, and the choices ±Z.
        self.choices.clear();
        for &k in &self.data {
            let half = self.constellation.extension(carriers[k]) / 2.0;
            if half != C32::ZERO {
                carriers[k] += half;
                self.choices.push(Choice {
                    carrier: k,
                    value: -half,
                });
            }
        }
        self.decider.load(carriers, &self.choices);
        let mut lowest = f32::INFINITY;
        for rotation in 0..self.rotations {
            // A quarter turn only swaps real and imaginary parts, so the angles share a quarter, not a half.
            let angle = std::f32::consts::FRAC_PI_2 * rotation as f32 / self.rotations as f32;
            self.decider
                .decide(C32::cis(angle), None, &mut self.choices);
            let Decider {
                waveform, tones, ..
            } = &mut self.decider;
            let reached = match self.flips {
                0 => peak(waveform),
                flips => descent::descend(
                    waveform,
                    tones,
                    &mut self.choices,
                    flips == 2,
                    &mut self.at_peak,
                ),
            };
            if rotation == 0 || reached < lowest {
                lowest = reached;
                self.best.clone_from(&self.choices);
            }
        }
        self.best
            .iter()
            .for_each(|choice| carriers[choice.carrier] += choice.value);
        lowest
    }
}

#[cfg(test)]
mod tests {
    use crate::reduce::trial::Trial;

    #[test]
    fn four_rotations_and_single_flips_gain_4_2_db_for_under_0_7_db() {
        let trial = Trial::run("fft=64", "derandomize:rotations=4,flips=1", 60_000);
        assert!(
            trial.gain_db(1e-3) >= 4.2 && trial.added_db <= 0.7,
            "{} {}",
            trial.gain_db(1e-3),
            trial.added_db
        );
    }

    #[test]
    fn double_flips_go_lower_than_single_ones_with_either_estimator() {
        for estimator in ["polynomial", "chernoff"] {
            let gains = [0, 1, 2].map(|flips| {
                Trial::run(
                    "fft=64",
                    &format!("derandomize:estimator={estimator},rotations=1,flips={flips}"),
                    2000,
                )
                .gain_db(1e-2)
            });
            assert!(
                gains[0] > 0.8 && gains[1] > gains[0] + 1.0 && gains[2] > gains[1] + 0.2,
                "{gains:?}"
            );
        }
    }
}
