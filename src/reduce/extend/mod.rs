//! Constellation extension by tabu search, on Kou's constellation.
//!
//! From the unextended symbol, each step flips the outer point that most lowers a high power of the envelope,
//! and a flipped point rests for a few steps. Flips are ranked cheaply, and only the best few are tried in
//! full, so a step costs N log N at most. The search ends under a threshold. It adds less than 0.8 dB of
//! power. The receiver folds extended points.

mod ranking;
mod search;

use search::{Effort, Extender};

use super::candidates::{Refined, candidates, folded};
use super::{Entry, Family, OVERSAMPLE, THRESHOLD};
use crate::ofdm::Layout;
use crate::ofdm::layout::Role;
use crate::settings::{Domain, Param, Settings};
use crate::units::power;

pub const ENTRY: Entry = Entry {
    name: "extend",
    summary: "Constellation extension by tabu search: the one to use with our receiver",
    receiver: "folds extended points",
    family: Family::Choice,
    params: &[
        Param::new(
            "effort",
            Domain::Choice(&["fast", "best"]),
            "how long to search",
        )
        .default("fast"),
        candidates("1"),
        THRESHOLD,
        OVERSAMPLE,
    ],
    coding: folded,
    plan: |settings, layout| {
        let search = Extender::new(layout, settings.int("oversample"), effort(settings, layout));
        Ok(Box::new(Refined::new(search, settings, layout)))
    },
};

fn effort(settings: &Settings, layout: &Layout) -> Effort {
    let data = layout.count(Role::Data);
    let (octaves, extra_bits) = (
        (data as f64 / 64.0).log2().max(0.0),
        layout.constellation.bits.saturating_sub(4),
    );
    // About the peak that the search reaches in all but one symbol in a thousand. Aiming lower only takes longer.
    let fast_db = 6.15 + 0.2 * octaves + 0.3 * f64::from(extra_bits) / (1.0 + octaves / 2.0)
        - 0.25 * settings.float("candidates").log2();
    let (aim_db, steps, shortlist, hot, steep) = if settings.is("effort", "best") {
        (fast_db - 0.75, 128, 4, 0.5, false)
    } else {
        (fast_db, 32, 3, 0.65, true)
    };
    let threshold = power(settings.maybe_float("threshold-db").unwrap_or(aim_db)) as f32;
    Effort {
        threshold,
        steps: steps * (data / 256).max(1),
        shortlist,
        hot,
        steep,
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
    fn the_best_effort_comes_near_exhaustive_search() {
        let layout = "fft=12".parse().unwrap();
        let mut method = "extend:effort=best,threshold-db=0"
            .parse::<Method>()
            .unwrap()
            .plan(&layout)
            .unwrap();
        let (mut grid, mut total_db) = (Grid::new(12, 4), 0.0);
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
            method.reduce(&mut symbol, 12.0);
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
