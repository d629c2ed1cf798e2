use super::*;
use crate::dsp::random::noise;

fn overs_plain(samples: &[C32]) -> u64 {
    samples
        .iter()
        .filter(|x| x.re.abs() > 1.0 || x.im.abs() > 1.0)
        .count() as u64
}

/// For each sample, the power at its four points.
fn powers_plain(phases: &[[Pair; 4]]) -> Vec<[f32; 4]> {
    let sample =
        |n: usize| [0, 1, 2, 3].map(|phase| at(&phases[n / LANES][phase..], n % LANES).norm_sqr());
    (0..phases.len() * LANES).map(sample).collect()
}

fn find_candidates_plain(highest: &[f32], level: f32) -> Vec<u32> {
    (0..highest.len() as u32)
        .filter(|&n| highest[n as usize] > level)
        .collect()
}

/// The peak of each whole symbol.
fn count_plain(highest: &[f32], symbol_samples: usize) -> Histogram {
    let mut peaks = Histogram::default();
    for symbol in highest.chunks_exact(symbol_samples) {
        peaks.add(symbol.iter().copied().fold(0.0, f32::max));
    }
    peaks
}

#[test]
fn overs_are_counted_as_plain_code_counts_them() {
    let samples = noise(3, 1005);
    assert_eq!(overs(&samples), overs_plain(&samples));
}

#[test]
fn a_frame_is_measured_as_plain_code_measures_it() {
    let mut meter = PeakMeter::new(Some(37), Gating::Auto, false);
    meter.push(&noise(4, FRAME + MARGIN));
    let plain = powers_plain(&meter.phases);
    let highest: &[f32] = cast_slice(&meter.highest);
    let counted: &[f32] = cast_slice(&meter.counted);
    for (n, powers) in plain.iter().enumerate() {
        assert!((highest[n] / powers.iter().copied().fold(0.0, f32::max) - 1.0).abs() < 1e-6);
        assert!((counted[n] / powers[n / LANES % 4] - 1.0).abs() < 1e-6);
    }
    let mut found = Vec::new();
    find_candidates(&meter.highest, 2.0, &mut found);
    assert_eq!(found, find_candidates_plain(highest, 2.0));
    assert!(meter.per_symbol.bins().eq(count_plain(highest, 37).bins()));
}
