//! The plain version of the search, and its test.

use super::*;
use crate::dsp::simd::testing::root_of_unity;
use crate::dsp::{C64, widen};
use crate::reduce::trial::symbols;

const OVERSAMPLE: usize = 4;

/// The plain version of [`search`], in double precision. It returns the path too.
fn search_plain(
    layout: &Layout,
    plan: &SearchPlan,
    carriers: &[C32],
    scale: f32,
) -> (Best, Vec<usize>) {
    let len = layout.fft * OVERSAMPLE;
    let roots: Vec<C64> = (0..len).map(|n| widen(root_of_unity(1, n, len))).collect();
    let tone = |k: usize, n: usize| roots[k * n % len];
    let peak = |x: &[C64]| x.iter().map(C64::norm_sqr).fold(0.0, f64::max);
    let exponent = if plan.sixteenth_power { 8 } else { 4 };
    // The kernel's cost covers whole vectors, in which the waveform starts again after `len`.
    let all_lanes: Vec<usize> = (0..len.next_multiple_of(LANES)).map(|n| n % len).collect();

    let mut x: Vec<C64> = (0..len)
        .map(|n| {
            (0..layout.fft)
                .map(|k| widen(carriers[k] * scale) * tone(k, n))
                .sum()
        })
        .collect();
    let mut moves = vec![C64::ZERO; layout.fft];
    for k in layout.carriers(Role::Data) {
        moves[k] = widen(layout.constellation.extension(carriers[k]) * scale);
    }
    let mut path = Vec::new();
    let mut best = Best {
        peak: peak(&x) as f32,
        flips: 0,
    };
    while path.len() < plan.steps && peak(&x) > 1.0 {
        let level = peak(&x) * f64::from(plan.high_sample_ratio);
        let high: Vec<usize> = (0..len).filter(|&n| x[n].norm_sqr() > level).collect();
        let cost = |k: usize, samples: &[usize]| -> f64 {
            samples
                .iter()
                .map(|&n| (x[n] + moves[k] * tone(k, n)).norm_sqr().powi(exponent))
                .sum()
        };
        let gradient = |k: usize| -> f64 {
            high.iter()
                .map(|&n| {
                    x[n].norm_sqr().powi(exponent - 1) * (x[n].conj() * moves[k] * tone(k, n)).re
                })
                .sum()
        };
        let score = |k| {
            if layout.fft <= 256 {
                cost(k, &high)
            } else {
                gradient(k)
            }
        };

        let tenure = 1 + hash(0, path.len() as u64) as usize % MAX_TABU_TENURE;
        let tabu = &path[path.len().saturating_sub(tenure)..];
        let mut allowed: Vec<usize> = (0..layout.fft)
            .filter(|k| moves[*k] != C64::ZERO && !tabu.contains(k))
            .collect();
        allowed.sort_by(|&a, &b| score(a).total_cmp(&score(b)));
        allowed.truncate(plan.shortlist);
        let cheapest = allowed
            .into_iter()
            .min_by(|&a, &b| cost(a, &all_lanes).total_cmp(&cost(b, &all_lanes)));
        let Some(k) = cheapest else { break };

        for (n, x) in x.iter_mut().enumerate() {
            *x += moves[k] * tone(k, n);
        }
        moves[k] = -moves[k];
        path.push(k);
        if (peak(&x) as f32) < best.peak {
            best = Best {
                peak: peak(&x) as f32,
                flips: path.len(),
            };
        }
    }
    (best, path)
}

#[test]
fn the_search_takes_the_same_path_as_the_plain_version() {
    for text in [
        "fft=15",
        "fft=17,qam=64",
        "fft=64,carriers=48,pilots=4",
        "fft=259",
    ] {
        let layout: Layout = text.parse().unwrap();
        let mut flips = 0;
        for sixteenth_power in [false, true] {
            let plan = SearchPlan {
                batch_steps: 0,
                threshold: 3.0,
                steps: 8,
                shortlist: 3,
                high_sample_ratio: 0.6,
                sixteenth_power,
            };
            let scale = (plan.threshold * layout.symbol_power()).sqrt().recip();
            let mut extender = Extender::new(&layout, OVERSAMPLE, plan);
            for carriers in symbols(&layout, Default::default()).take(4) {
                let fast = search(&mut extender, &carriers, scale);
                let (plain, path) = search_plain(&layout, &extender.plan, &carriers, scale);
                assert_eq!(extender.path, path, "{text}");
                assert_eq!(fast.flips, plain.flips, "{text}");
                assert!((fast.peak / plain.peak - 1.0).abs() < 1e-4, "{text}");
                flips += plain.flips;
            }
        }
        assert!(flips > 0, "{text}: the cases must need a flip");
    }
}
