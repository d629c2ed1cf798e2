use super::*;
use crate::dsp::random::{noise, shaped_noise};

fn block_means_plain(samples: &[C32]) -> Vec<BlockMeans> {
    samples.chunks_exact(BLOCK).map(means_of).collect()
}

#[test]
fn block_means_match_plain_code() {
    let samples = noise(1, 5 * BLOCK + 7);
    let mut means = Vec::new();
    block_means(&samples, &mut means);
    assert_eq!(means.len(), 5);
    for (fast, plain) in means.iter().zip(block_means_plain(&samples)) {
        assert!((fast.0 - plain.0).abs() < 1e-6 && (fast.1 - plain.1).norm() < 1e-6);
    }
}

fn on(samples: &[C32], gating: Gating) -> On {
    let mut gate = Gate::new(gating);
    for chunk in samples.chunks(777) {
        gate.push(chunk);
    }
    gate.on().unwrap()
}

#[test]
fn a_comb_in_phase_is_always_on_at_any_spacing() {
    for tones in [2, 3, 16, 64, 1000] {
        for period in [tones, 4 * tones, 37 * tones, 512 * tones]
            .into_iter()
            .filter(|&period| period <= 40_000)
        {
            let one: Vec<C32> = (0..period)
                .map(|n| {
                    (0..tones)
                        .map(|k| {
                            C32::cis(
                                std::f32::consts::TAU * ((k * n % period) as f32 / period as f32),
                            )
                        })
                        .sum()
                })
                .collect();
            for periods in [1, 7] {
                let samples = one.repeat(periods);
                assert_eq!(
                    on(&samples, Gating::Auto).samples,
                    samples.len() as u64,
                    "{tones} {period} {periods}"
                );
            }
        }
    }
}

#[test]
fn a_burst_is_found_at_any_bandwidth_and_over_any_dc() {
    for (seed, width) in [0.02, 0.1, 0.3, 0.9].into_iter().enumerate() {
        let burst = shaped_noise(seed as u64, 20_000, |f| f64::from(f.abs() < width / 2.0));
        for (dc, start) in [
            (0.0, 30_011),
            (0.1, 0),
            (0.4, 30_011),
            (0.4, 0),
            (1.0, 60_000),
            (3.0, 30_011),
        ] {
            let mut samples: Vec<C32> = noise(9, 80_000).iter().map(|x| x * 0.01 + dc).collect();
            for (sample, x) in samples[start..].iter_mut().zip(&burst) {
                *sample += x;
            }
            let found = on(&samples, Gating::Auto);
            assert!(
                found.samples.abs_diff(20_000) < 200,
                "{width} {dc} {start}: {found:?}"
            );
            assert!(
                (found.dc_power.sqrt() - f64::from(dc)).abs() < 0.03,
                "{width} {dc}: {found:?}"
            );
            assert_eq!(on(&samples, Gating::Off).samples, 80_000);
        }
    }
}

#[test]
fn a_burst_of_one_tone_is_found_even_at_dc() {
    for frequency in [0.0, 0.013, 0.3] {
        for start in [0, 4096] {
            let mut samples = vec![C32::ZERO; 16_384];
            for n in 0..4096 {
                samples[start + n] = C32::cis(std::f32::consts::TAU * frequency * n as f32);
            }
            assert_eq!(
                on(&samples, Gating::Auto).samples,
                4096,
                "{frequency} {start}"
            );
        }
    }
}
