//! Constellation extension by tabu search, on Kou's constellation.
//!
//! From the unextended symbol, each step flips the outer point that most lowers a high power of the envelope,
//! and a flipped point rests for a few steps. Flips are ranked cheaply, and only the best few are tried in
//! full, so a step costs N log N at most. On over 256 carriers, many points flip at once. The search ends under
//! a threshold. It adds less than 0.8 dB of power. The receiver folds extended points.

mod ranking;
mod search;

use search::{Extender, SearchPlan};

use super::candidates::{CANDIDATES, Refined, folded};
use super::symbol_method::{Entry, Family, OVERSAMPLE, THRESHOLD};
use crate::ofdm::Layout;
use crate::ofdm::layout::Role;
use crate::settings::{Choice, Key, declare_options, key};
use crate::units::power;

/// How long `extend` searches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effort {
    /// Quick enough for a live stream.
    Fast,
    /// Longer, for a lower peak.
    Best,
}

impl Choice for Effort {
    const NAMES: &[&str] = &["fast", "best"];
    const VALUES: &[Self] = &[Self::Fast, Self::Best];
}

const EFFORT: Key<Effort> = key::choice("effort", "how long to search");

declare_options! {
    /// The options of `extend`: constellation extension by tabu search.
    #[derive(PartialEq)]
    pub struct ExtendOptions {
        /// How long to search. The default is fast.
        pub effort: Effort = EFFORT,
        /// Scramblings of each symbol to choose from, from 1 to 256. The default is 1.
        pub candidates: usize = CANDIDATES,
        /// The peak at which to stop, over the mean power before reduction, from 0 to 20. Unset, it suits the layout.
        pub threshold_db: Option<f64> = THRESHOLD,
        /// Samples searched for each of the symbol's own, from 1 to 16. The default is 4.
        pub oversample: usize = OVERSAMPLE,
    }
}

pub const ENTRY: Entry = Entry {
    name: "extend",
    summary: "Constellation extension by tabu search: the one to use with our receiver",
    receiver: "folds extended points",
    family: Family::Choice,
    params: ExtendOptions::KEYS,
    coding: folded,
    plan: |settings, layout| {
        let options = ExtendOptions::read(settings);
        let search = Extender::new(layout, options.oversample, search_plan(&options, layout));
        Ok(Box::new(Refined::new(search, settings, layout)))
    },
};

fn search_plan(options: &ExtendOptions, layout: &Layout) -> SearchPlan {
    let data = layout.count(Role::Data);
    let octaves = (data as f64 / 64.0).log2().max(0.0);
    let extra_bits = layout.constellation.bits.saturating_sub(4);
    // About the peak that the search reaches in all but one symbol in a thousand. Aiming lower only takes longer.
    let fast_db = 6.15 + 0.2 * octaves + 0.3 * f64::from(extra_bits) / (1.0 + octaves / 2.0)
        - 0.25 * (options.candidates as f64).log2();
    let threshold = |suited_db: f64| power(options.threshold_db.unwrap_or(suited_db)) as f32;
    let size = (data / 256).max(1);
    // On few carriers a flip is too large for a gradient to predict, and those of QPSK are the largest.
    let is_qpsk = layout.constellation.bits <= 2;
    let batched = layout.fft > if is_qpsk { 1024 } else { 256 };
    match options.effort {
        Effort::Fast => SearchPlan {
            threshold: threshold(fast_db),
            steps: 32 * size,
            batch_steps: if batched { 12 } else { 0 },
            shortlist: 3,
            high_sample_ratio: 0.65,
            sixteenth_power: true,
        },
        Effort::Best => SearchPlan {
            // Batches make the last part of the way cheap.
            threshold: threshold(fast_db - if batched { 0.9 } else { 0.75 }),
            steps: 128 * size,
            batch_steps: if batched { 60 } else { 0 },
            shortlist: 4,
            high_sample_ratio: 0.5,
            sixteenth_power: false,
        },
    }
}

#[cfg(test)]
mod tests {
    use crate::dsp::grid::Grid;
    use crate::reduce::Method;
    use crate::reduce::trial::{Trial, symbols};
    use crate::units::db;

    #[test]
    fn each_effort_reaches_its_gain_for_under_0_8_db() {
        for (method, target) in [
            ("extend", 4.2),
            ("extend:effort=best", 4.8),
            ("extend:effort=best,candidates=4", 5.2),
        ] {
            let trial = Trial::run("fft=64", method, 40_000);
            assert!(
                trial.gain_db(1e-3) >= target && trial.added_db < 0.8,
                "{method}: {} for {}",
                trial.gain_db(1e-3),
                trial.added_db
            );
        }
    }

    #[test]
    fn it_stays_useful_on_many_carriers_and_dense_constellations() {
        for (layout, target) in [
            ("fft=1024", 3.5),
            ("fft=1024,qam=256", 3.0),
            ("fft=64,qam=64", 2.7),
            ("fft=4000,qam=4", 3.5),
        ] {
            let trial = Trial::run(layout, "extend", 500);
            assert!(
                trial.gain_db(1e-2) >= target && trial.added_db < 0.8,
                "{layout}: {} for {}",
                trial.gain_db(1e-2),
                trial.added_db
            );
        }
    }

    #[test]
    fn the_best_effort_reaches_6_9_db_on_8192_carriers_for_under_0_5_db() {
        let trial = Trial::run("fft=8192", "extend:effort=best", 1000);
        assert!(
            trial.papr_db(1e-2, 8192.0) <= 6.9 && trial.added_db < 0.5,
            "{} for {}",
            trial.papr_db(1e-2, 8192.0),
            trial.added_db
        );
    }

    #[test]
    fn the_best_effort_comes_near_exhaustive_search() {
        let layout = "fft=12".parse().unwrap();
        let mut method = "extend:effort=best,threshold-db=0"
            .parse::<Method>()
            .unwrap()
            .plan(&layout)
            .unwrap();
        let mut grid = Grid::new(12, 4);
        let mut total_db = 0.0;
        for mut symbol in symbols(&layout, Default::default()).take(100) {
            let extended = |set: usize| -> Vec<_> {
                symbol
                    .iter()
                    .enumerate()
                    .map(|(k, &x)| x + layout.constellation.extension(x) * (set >> k & 1) as f32)
                    .collect()
            };
            let optimum = (0..1 << 12)
                .map(|set| grid.peak(&extended(set)))
                .fold(f32::MAX, f32::min);
            method.reduce(&mut symbol, crate::reduce::trial::first_symbol(12.0));
            let distance_db = db((grid.peak(&symbol) / optimum).into());
            assert!(distance_db > -1e-4);
            total_db += distance_db;
        }
        assert!(
            total_db / 100.0 < 0.05,
            "{} dB above the optimum on average",
            total_db / 100.0
        );
    }
}
