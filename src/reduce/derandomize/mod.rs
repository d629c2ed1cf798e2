//! Constellation extension by derandomization (Kou, Lu and Antoniou, 2007).
//!
//! Each outer point may be sent as itself or as its alternative on the far side. The choices are made one
//! after another against a bound on the chance of a high peak, for each of several rotations, and then
//! improved by flipping. It costs N² a symbol and about 0.6 dB of power. The receiver folds extended points.

mod descent;
#[allow(missing_docs, reason = "only the benchmarks reach it")]
pub mod estimator;

use estimator::{Choice, Decider, Estimator};

use super::candidates::{CANDIDATES, Refine, Refined, folded};
use super::symbol_method::{Entry, Family, OVERSAMPLE};
use crate::dsp::C32;
use crate::dsp::envelope::peak;
use crate::ofdm::Layout;
use crate::ofdm::constellation::Constellation;
use crate::ofdm::layout::Role;
use crate::settings::{self, Key, declare_options, key};

impl settings::Choice for Estimator {
    const NAMES: &[&str] = &["polynomial", "chernoff"];
    const VALUES: &[Self] = &[Self::Polynomial, Self::Chernoff];
}

const ESTIMATOR: Key<Estimator> =
    key::choice("estimator", "the bound on the chance of a high peak");
const ROTATIONS: Key<usize> =
    key::int("rotations", 1, 64, "angles from which to search").default(4);
const FLIPS: Key<usize> =
    key::int("flips", 0, 2, "choices that one step of descent may change").default(1);
const GAMMA_SCALE: Key<Option<f64>> = key::float(
    "gamma-scale",
    0.5,
    2.0,
    "factor on the paper's γ; unset, 1.5 for the polynomial and 1 for Chernoff",
);

declare_options! {
    /// The options of `derandomize`: constellation extension as in Kou, Lu and Antoniou.
    #[derive(PartialEq)]
    pub struct DerandomizeOptions {
        /// The bound on the chance of a high peak. The default is the polynomial.
        pub estimator: Estimator = ESTIMATOR,
        /// Angles from which to search, from 1 to 64. The default is 4.
        pub rotations: usize = ROTATIONS,
        /// Choices that one step of descent may change, from 0 to 2. The default is 1.
        pub flips: usize = FLIPS,
        /// Scramblings of each symbol to choose from, from 1 to 256. The default is 1.
        pub candidates: usize = CANDIDATES,
        /// A factor on the paper's γ, from 0.5 to 2. Unset, it suits the estimator.
        pub gamma_scale: Option<f64> = GAMMA_SCALE,
        /// Samples searched for each of the symbol's own, from 1 to 16. The default is 4.
        pub oversample: usize = OVERSAMPLE,
    }
}

pub const ENTRY: Entry = Entry {
    name: "derandomize",
    summary: "Constellation extension, as in Kou, Lu and Antoniou",
    receiver: "folds extended points",
    family: Family::Choice,
    params: DerandomizeOptions::KEYS,
    coding: folded,
    plan: |settings, layout| {
        let search = Derandomizer::new(&DerandomizeOptions::read(settings), layout);
        Ok(Box::new(Refined::new(search, settings, layout)))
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
    fn new(options: &DerandomizeOptions, layout: &Layout) -> Self {
        // At the paper's own γ the polynomial gains only 1.06 dB, and adds 0.18 dB where the paper says 0.41.
        let suited_scale = match options.estimator {
            Estimator::Chernoff => 1.0,
            Estimator::Polynomial => 1.5,
        };
        let scale = options.gamma_scale.unwrap_or(suited_scale) as f32;
        Self {
            constellation: layout.constellation,
            data: layout.carriers(Role::Data),
            rotations: options.rotations,
            flips: options.flips,
            // Centred on DC. With all carriers on one side, rotations would hardly change the decisions.
            decider: Decider::new(
                options.estimator,
                scale,
                layout.fft,
                options.oversample,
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
