//! Sign selection (Sharif and Hassibi, 2003, Algorithm 1).
//!
//! A point and its negative mean the same, and the derandomizer picks between them. It costs N² a symbol and
//! one bit a carrier, and guarantees a peak that grows only as log N. The receiver ignores the sign.

use super::derandomize::estimator::{Choice, Decider, Estimator};
use super::symbol_method::{Entry, Family, OVERSAMPLE, SymbolInfo, SymbolMethod};
use crate::dsp::C32;
use crate::ofdm::coding::Signs;
use crate::ofdm::layout::Role;
use crate::ofdm::{Coding, Layout};
use crate::settings::{self, Key, Settings, declare_options, key};

/// The constellation from whose points and their negatives `signs` chooses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SignPoints {
    /// The layout's own.
    Same,
    /// A symmetric 32-point cross, which keeps the rate of 16-QAM at twice the power.
    Cross,
}

impl settings::Choice for SignPoints {
    const NAMES: &[&str] = &["same", "32"];
    const VALUES: &[Self] = &[Self::Same, Self::Cross];
}

const POINTS: Key<SignPoints> = key::choice(
    "points",
    "32 keeps 16-QAM's rate on a symmetric 32-point cross, at twice the power",
);

declare_options! {
    /// The options of `signs`.
    #[derive(PartialEq)]
    pub struct SignsOptions {
        /// The constellation.
        pub points: SignPoints = POINTS,
        /// Samples searched for each of the symbol's own, from 1 to 16. The default is 4.
        pub oversample: usize = OVERSAMPLE,
    }
}

pub const ENTRY: Entry = Entry {
    name: "signs",
    summary: "Sign selection, as in Sharif and Hassibi",
    receiver: "ignores the sign",
    family: Family::Choice,
    params: SignsOptions::KEYS,
    coding: |settings, _| Coding {
        signs: match settings.get(&POINTS) {
            SignPoints::Same => Signs::Free,
            SignPoints::Cross => Signs::FreeCross,
        },
        ..Coding::default()
    },
    plan: |settings, layout| Ok(Box::new(SignSelector::new(settings, layout))),
};

struct SignSelector {
    data: Vec<usize>,
    has_pilots: bool,
    decider: Decider,
    choices: Vec<Choice>,
}

impl SignSelector {
    fn new(settings: &Settings, layout: &Layout) -> Self {
        Self {
            data: layout.carriers(Role::Data),
            has_pilots: layout.count(Role::Pilot) > 0,
            // All carriers on one side, as in (1). The parts then follow the envelope closely, which gains 0.9 dB.
            decider: Decider::new(
                Estimator::Chernoff,
                1.0,
                layout.fft,
                settings.get(&OVERSAMPLE),
                0,
            ),
            choices: Vec::with_capacity(layout.fft),
        }
    }
}

impl SymbolMethod for SignSelector {
    fn reduce(&mut self, carriers: &mut [C32], _: SymbolInfo) -> bool {
        // Algorithm 1's α* is the Chernoff γ for ε = n·E_max. Pilots are a fixed part that it does not foresee.
        let strongest = carriers.iter().map(C32::norm_sqr).fold(0.0, f32::max);
        let epsilon = (!self.has_pilots).then_some(self.data.len() as f32 * strongest);
        self.choices.clear();
        self.choices.extend(self.data.iter().map(|&carrier| Choice {
            carrier,
            value: std::mem::take(&mut carriers[carrier]),
        }));
        self.decider.load(carriers, &self.choices);
        self.decider.decide(C32::ONE, epsilon, &mut self.choices);
        self.choices
            .iter()
            .for_each(|choice| carriers[choice.carrier] = choice.value);
        true
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::dsp::grid::Grid;
    use crate::ofdm::constellation::Constellation;
    use crate::reduce::Method;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        /// `spread` 0 makes the codeword all-equal, whose PMEPR is n before.
        #[test]
        fn theorem_1_holds(words in prop::collection::vec(any::<u8>(), 2..600), spread in prop::sample::select(vec![0u8, 0, 1, 15]), k in 2usize..5) {
            let qam = Constellation::new(16);
            let n = words.len();
            let mut codeword: Vec<C32> = words.iter().map(|word| qam.point(3 ^ (word & spread))).collect();
            let method: Method = format!("signs:oversample={k}").parse().unwrap();
            method.plan(&format!("fft={n}").parse().unwrap()).unwrap().reduce(&mut codeword, crate::reduce::trial::first_symbol(n as f32));
            let strongest = codeword.iter().map(C32::norm_sqr).fold(0.0, f32::max);
            let bound = 4.0 * strongest / (std::f32::consts::FRAC_PI_2 / k as f32).cos().powi(2) * (4.0 * (k * n) as f32).ln();
            prop_assert!(Grid::new(n, 16).peak(&codeword) / (n as f32) < bound);
        }
    }
}
