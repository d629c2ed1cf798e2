//! Tone reservation by conjugate gradients on the power beyond the threshold, Σ(|x| - A)₊².
//!
//! The gradient is Wang's filtered clipping noise. Conjugate directions and two Newton steps get in eight
//! iterations what adaptive scaling gets in sixteen. It costs the tones and a little power. Receivers are
//! unchanged.

use super::line_search::LineSearch;
use super::symbol_method::{Entry, OVERSAMPLE};
use super::tones::{Reservation, Search, Symbol, entry, params};
use crate::dsp::C32;

pub const ENTRY: Entry = entry(
    "tr",
    "Tone reservation by conjugate gradients: the one to use",
    &params(8),
    |settings, layout| {
        let room = || Vec::with_capacity(layout.fft);
        let line_search = LineSearch::new(layout.fft * settings.get(&OVERSAMPLE));
        Reservation::plan(
            Conjugate {
                gradient: room(),
                direction: room(),
                line_search,
            },
            settings,
            layout,
        )
    },
);

/// Clipping 0.02 dB under the threshold, and stopping as far over it, gets there in a few iterations, and not only in the limit.
const TOLERANCE: f32 = 0.998;

/// A symbol that is still far over the threshold late in the search will not get under it. Its last iterations
/// clip at this fraction of its peak, and so spend the tones on the highest samples alone. The very last
/// clips halfway to the peak.
const NEAR_PEAK: f32 = 0.9;

/// Under this share of the carriers, the tones change the waveform so little that only samples over [`SUBSET_LEVEL`] times
/// the threshold are likely to reach it. The search then runs on those alone, and again if another has risen.
const FEW_TONES: f32 = 0.02;
const SUBSET_LEVEL: f32 = 0.8;
const SUBSET_ROUNDS: usize = 3;

struct Conjugate {
    gradient: Vec<C32>,
    direction: Vec<C32>,
    line_search: LineSearch,
}

impl Search for Conjugate {
    fn search(&mut self, symbol: &mut Symbol, iterations: usize) {
        if symbol.share > FEW_TONES {
            return self.descend(symbol, iterations);
        }
        let mut expected = symbol.threshold;
        for round in 0..SUBSET_ROUNDS {
            if symbol.observe(SUBSET_LEVEL * symbol.threshold) <= expected / TOLERANCE {
                return;
            }
            let iterations = if round == 0 {
                iterations
            } else {
                iterations.div_ceil(2)
            };
            match symbol.on_subset(|symbol| self.descend(symbol, iterations)) {
                Some(peak) => expected = peak.max(symbol.threshold),
                None => return self.descend(symbol, iterations),
            }
        }
        symbol.observe(f32::INFINITY);
    }
}

impl Conjugate {
    fn descend(&mut self, symbol: &mut Symbol, iterations: usize) {
        let mut clip = symbol.threshold * TOLERANCE;
        self.gradient.clear();
        for i in 0..iterations {
            if i > 0 && i + 1 == iterations {
                clip = (clip + symbol.best_peak) / 2.0;
            } else if 8 * i >= 5 * iterations {
                clip = clip.max(symbol.best_peak * NEAR_PEAK);
            }
            if symbol.observe(clip) <= symbol.threshold / TOLERANCE {
                return;
            }
            symbol.filter_clipping_noise(clip);
            // A tone at its limit can only turn or shrink.
            for (change, value) in symbol.change.iter_mut().zip(&symbol.values) {
                if value.norm_sqr() > 0.999 * symbol.limit * symbol.limit {
                    *change -= value * ((*change * value.conj()).re / value.norm_sqr()).max(0.0);
                }
            }
            // Polak and Ribière's weight for the last direction.
            let before: f32 = self.gradient.iter().map(C32::norm_sqr).sum();
            let gained: f32 = symbol
                .change
                .iter()
                .zip(&self.gradient)
                .map(|(new, old)| (new * (new - old).conj()).re)
                .sum();
            self.gradient.clone_from(&symbol.change);
            if gained > 0.0 && before > 0.0 {
                symbol
                    .change
                    .iter_mut()
                    .zip(&self.direction)
                    .for_each(|(change, last)| *change += last * (gained / before));
            }
            self.direction.clone_from(&symbol.change);
            symbol.synthesize_change();
            let step = self.line_search.step(
                &symbol.waveform,
                &symbol.change_waveform,
                symbol.len,
                &symbol.over,
                &symbol.high,
                clip,
            );
            if !symbol.advance(step) {
                self.gradient.clear();
            }
        }
        symbol.observe(f32::INFINITY);
    }
}

#[cfg(test)]
mod tests {
    use crate::reduce::trial::Trial;

    #[test]
    fn eight_iterations_match_sixteen_of_adaptive_scaling_and_no_symbol_gets_worse() {
        for (tones, threshold_db) in [(25, 6.22), (102, 4.96)] {
            let layout = format!("fft=512,qam=64,reserved={tones}");
            let adaptive = Trial::run(
                &layout,
                &format!("tr-adaptive:threshold-db={threshold_db},iterations=16"),
                5000,
            )
            .gain_db(1e-2);
            for method in [
                format!("tr:threshold-db={threshold_db},iterations=8"),
                "tr".into(),
            ] {
                let trial = Trial::run(&layout, &method, 5000);
                assert!(
                    trial.gain_db(1e-2) >= adaptive,
                    "{method} on {tones}: {} against {adaptive}",
                    trial.gain_db(1e-2)
                );
                // The search sees four of the eight points that are measured.
                assert!(
                    trial
                        .peaks
                        .iter()
                        .all(|(before, after)| *after <= before * 1.05)
                );
            }
        }
    }

    #[test]
    fn a_search_on_a_subset_does_as_well_as_adaptive_scaling_on_the_whole_symbol() {
        let run = |name: &str| {
            Trial::run(
                "fft=4096,qam=64,reserved=40",
                &format!("{name}:threshold-db=8,tone-limit-db=10"),
                600,
            )
        };
        let focused = run("tr");
        let adaptive = run("tr-adaptive").gain_db(2e-2);
        assert!(
            focused.gain_db(2e-2) > adaptive - 0.05,
            "{} against {adaptive}",
            focused.gain_db(2e-2)
        );
        assert!(
            focused
                .peaks
                .iter()
                .all(|(before, after)| *after <= before * 1.05)
        );
    }

    #[test]
    fn every_method_keeps_the_tone_limit_and_touches_nothing_else() {
        let text = "fft=128,carriers=100,pilots=4,reserved=-40,-14,5,22,31";
        let roles = text.parse::<crate::Layout>().unwrap().roles;
        for name in [
            "tr-clip",
            "tr-constant",
            "tr-adaptive",
            "tr-active-set",
            "tr",
            "tr-optimal",
        ] {
            let trial = Trial::run(text, &format!("{name}:threshold-db=2,tone-limit-db=-3"), 4);
            for (role, (before, after)) in roles.iter().zip(trial.last.0.iter().zip(&trial.last.1))
            {
                let reserved = *role == crate::ofdm::layout::Role::Reserved;
                assert!(
                    if reserved {
                        (1e-9..0.5012).contains(&after.norm_sqr())
                    } else {
                        before == after
                    },
                    "{name}"
                );
            }
        }
    }
}
