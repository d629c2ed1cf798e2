use super::*;
use crate::dsp::random::{noise, shaped_noise};

#[test]
fn blocks_match_plain_code() {
    let samples = noise(1, 5 * BLOCK);
    let mut blocks = Vec::new();
    add_blocks(samples.as_chunks().0, &mut blocks);
    assert_eq!(blocks.len(), 5);
    for (fast, plain) in blocks.iter().zip(samples.chunks(BLOCK).map(Block::of)) {
        assert!((fast.power - plain.power).abs() < 1e-6 && (fast.mean - plain.mean).norm() < 1e-6);
    }
}

#[test]
fn the_main_level_is_the_one_that_a_sort_finds() {
    for seed in 0..20 {
        let noise = noise(seed, 1 + 50 * seed as usize);
        let mut powers: Vec<f64> = noise.iter().map(|x| x.norm_sqr().into()).collect();
        let main = main_level(powers.iter().map(|&power| (power, 1.0)));
        powers.sort_by(|a, b| b.total_cmp(a));
        let half = powers.iter().sum::<f64>() / 2.0;
        let count = (1..).find(|&count| powers[..count].iter().sum::<f64>() >= half);
        assert_eq!(main, powers[count.unwrap() - 1]);
    }
}

#[test]
fn a_level_15_db_down_is_on_and_one_20_db_down_is_silent_in_a_stream_of_any_length() {
    for len in [20_000, 3 << 20] {
        let burst = noise(1, len);
        for (under_db, parts) in [(15.0, 2), (20.0, 1)] {
            let weak = burst.iter().map(|x| x * 10f32.powf(-under_db / 20.0));
            let samples: Vec<C32> = weak.chain(burst.iter().copied()).collect();
            let share = on(&samples, Gating::Auto).samples as f64 / (parts * len) as f64;
            assert!((share - 1.0).abs() < 0.01, "{len} {under_db}: {share}");
        }
    }
}

#[test]
fn a_packet_of_200_samples_is_a_burst_and_a_peak_of_32_is_not() {
    for (len, expected) in [(200, 200), (32, 4000)] {
        let mut samples: Vec<C32> = noise(1, 4000).iter().map(|x| x * 0.01).collect();
        samples[1001..][..len].copy_from_slice(&noise(2, len));
        assert!(on(&samples, Gating::Auto).samples.abs_diff(expected) < 16);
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
    for tones in [2, 3, 11, 14, 16, 20, 64, 1000] {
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
