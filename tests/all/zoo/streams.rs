//! Signals that come a little at a time, and change as they do.

use lowcrest::Stage;
use lowcrest::reduce::{BlindReadings, BlindReducer, Over, ReduceOptions};

use super::judge::{added_outside_db, least_evm, papr_db};
use super::specimens::{LEN, centred, faded, noise_in, ofdm, two_levels};
use super::{ADDED_DB, EVM_RATIO, Findings, TARGET_DB, seed};
use crate::signals::{C32, Dice, db, evm, power, true_peak};

/// Checks after every chunk that no more is held back than was promised.
fn stream(input: &[C32], options: &ReduceOptions, chunk: usize) -> (Vec<C32>, BlindReadings) {
    let mut reducer = BlindReducer::new(options).unwrap();
    let promised = options.latency.unwrap_or(reducer.latency());
    let mut output = Vec::new();
    let mut taken = 0;
    for chunk in input.chunks(chunk) {
        reducer.process(chunk, &mut output).unwrap();
        taken += chunk.len();
        assert!(taken - output.len() <= promised);
    }
    reducer.flush(&mut output).unwrap();
    assert_eq!(output.len(), input.len());
    (output, reducer.readings())
}

fn piped(input: &[C32]) -> Vec<C32> {
    stream(input, &ReduceOptions::default(), 5000).0
}

fn noise(len: usize, bands: &[[f64; 2]], gain: f32) -> Vec<C32> {
    faded(
        noise_in(&mut Dice(seed()), len, bands)
            .iter()
            .map(|x| x * gain)
            .collect(),
        300,
    )
}

/// Of a part cut from a stream.
fn part_papr_db(part: &[C32]) -> f64 {
    db(true_peak(&faded(part.to_vec(), 300)) / power(part))
}

fn fixed(ceiling_dbfs: f64, width: f64, latency: usize) -> ReduceOptions {
    let mut options = ReduceOptions::default();
    options.ceiling_dbfs = Some(ceiling_dbfs);
    options.bandwidth = Some(width);
    options.latency = Some(latency);
    options
}

#[test]
fn a_fixed_ceiling_holds_at_a_short_latency() {
    let mut findings = Findings::default();
    for (width, latency, ceiling_dbfs) in [
        (0.25, 128, 5.0),
        (0.25, 128, 6.0),
        (0.25, 128, 7.0),
        (0.25, 128, 9.0),
        (0.8, 128, 7.0),
        (0.05, 1000, 7.0),
        (0.25, 3000, 7.0),
        (0.25, 6400, 7.0),
    ] {
        let input = noise(2 * LEN, &centred(width), 1.0);
        let options = fixed(ceiling_dbfs, width, latency);
        let (output, _) = stream(&input, &options, 1);
        assert!(
            output == stream(&input, &options, 7777).0
                && output == lowcrest::reduce(&input, &options).unwrap().samples
        );
        let peak = true_peak(&output);
        let miss = db(peak) - ceiling_dbfs;
        let ratio = evm(&input, &output) / least_evm(&input, &centred(width), peak);
        let added = added_outside_db(&input, &output, &centred(width));
        findings.note(miss.abs() <= TARGET_DB && ratio <= EVM_RATIO && added <= ADDED_DB, format!("{width} of the rate in {latency} samples: {ceiling_dbfs} dBFS is off by {miss:+.3} dB, {ratio:.3} of the least EVM, {added:.1} dB added"));
    }
    let plain = faded(ofdm(&mut Dice(seed()), 2 * LEN, 256, 64, 0), 100);
    let miss = db(true_peak(&stream(&plain, &fixed(7.0, 0.25, 128), 100).0)) - 7.0;
    findings.note(
        miss <= 0.3,
        format!("plain OFDM in 128 samples: off by {miss:+.3} dB"),
    );
    findings.finish();
}

#[test]
fn a_latency_that_cannot_be_kept_is_refused() {
    let refusal = |options: &ReduceOptions| BlindReducer::new(options).err().unwrap().to_string();
    assert!(refusal(&fixed(0.0, 0.01, 128)).contains("they need"));
    let mut options = fixed(0.0, 0.25, 128);
    options.bandwidth = None;
    assert!(refusal(&options).contains("no time to survey"));
}

#[test]
fn a_wrong_band_that_is_not_surveyed_still_gives_the_ceiling_and_a_warning() {
    let input = noise(LEN, &[[0.1, 0.4]], 1.0);
    let (output, readings) = stream(&input, &fixed(4.0, 0.05, 6400), 999);
    assert!(db(true_peak(&output)) < 4.0 + TARGET_DB && evm(&input, &output) < 1.0);
    assert!(
        readings
            .warnings
            .iter()
            .any(|warning| warning.contains("gain was dipped"))
    );
    // As wide a band beside the signal lowers its peaks well enough.
    let beside = stream(&input, &fixed(7.0, 0.25, 128), 999).1.warnings;
    assert!(
        beside
            .iter()
            .any(|warning| warning.contains("of the signal lies in the band")),
        "{beside:?}"
    );
}

#[test]
fn a_step_in_level_is_followed_within_65536_samples() {
    let mut findings = Findings::default();
    for (step_db, width) in [
        (-0.7, 0.25),
        (-3.0, 0.8),
        (-6.0, 0.25),
        (-12.0, 0.25),
        (-20.0, 0.25),
        (-40.0, 0.5),
        (1.0, 0.25),
        (6.0, 0.25),
    ] {
        let at = 301_000;
        let mut input = noise(1 << 19, &centred(width), 1.0);
        input[at..]
            .iter_mut()
            .for_each(|x| *x *= 10f32.powf(step_db / 20.0));
        let miss = part_papr_db(&piped(&input)[at + 65_536..][..1 << 17]) - 7.0;
        findings.note(
            miss.abs() <= TARGET_DB,
            format!("after a step of {step_db} dB: off by {miss:+.3} dB"),
        );
    }
    findings.finish();
}

#[test]
fn a_pipe_holds_the_loudest_level_through_quiet_bursts() {
    let (specimen, loud) = two_levels(seed(), 50_000, 6.0, 0.25);
    let mut options = ReduceOptions::papr(7.0);
    options.over = Over::Loudest;
    let miss = papr_db(&stream(&specimen.samples, &options, 5000).0, &loud) - 7.0;
    assert!(miss.abs() <= TARGET_DB, "{miss}");
}

#[test]
fn a_pipe_is_followed_through_silence_a_leap_in_level_and_a_move_in_frequency() {
    let len = 1 << 20;
    let parts = [
        noise(len, &centred(0.25), 0.01),
        noise(len, &centred(0.25), 3.0),
        noise(len, &[[0.1, 0.4]], 3.0),
    ];
    let faint: Vec<C32> = Dice(1).noise(30_001).iter().map(|x| x * 1e-4).collect();
    let zeros = vec![C32::ZERO; 100_000];
    let input = [
        &zeros,
        &faint,
        &parts[0],
        &zeros[..5000],
        &parts[1],
        &parts[2],
    ]
    .concat();
    let (output, readings) = stream(&input, &ReduceOptions::default(), 5000);
    assert!(
        output[..125_000] == input[..125_000] && output[130_001 + len..][..5000] == zeros[..5000]
    );
    // From their very first sample for the first two, and once the move has been noticed for the third.
    for (start, len) in [
        (130_001, len),
        (135_001 + len, len),
        (input.len() - len / 4, len / 4),
    ] {
        let (before, after) = (&input[start..][..len], &output[start..][..len]);
        assert!(
            (part_papr_db(after) - 7.0).abs() <= TARGET_DB,
            "{start}: {}",
            part_papr_db(after)
        );
        let mut stretches = before.chunks(1 << 15).zip(after.chunks(1 << 15));
        // Where the signal moves, the error stays in the tenth of its band that it keeps. That may cost ten times the
        // power in two blocks of the stretch's eight.
        let (before, after) = stretches.next_back().unwrap();
        assert!(evm(before, after) < 0.1, "{start}");
        assert!(
            stretches.all(|(before, after)| evm(before, after) < 0.055),
            "{start}"
        );
    }
    assert!(readings.bands.len() == 1 && (readings.bands[0][0] - 0.1).abs() < 0.01);
}

#[test]
fn a_band_that_a_pipe_has_left_soon_gets_no_error() {
    let around = |centre: f64| [[centre - 0.1, centre + 0.1]];
    // To another channel, and by half its width.
    for centre in [0.2, -0.05] {
        let input = [
            noise(1 << 20, &around(-0.15), 1.0),
            noise(1 << 19, &around(centre), 1.0),
        ]
        .concat();
        let [before, after] = [&input, &piped(&input)]
            .map(|samples| faded(samples[(1 << 20) + 300_000..].to_vec(), 1000));
        assert!(
            added_outside_db(&before, &after, &around(centre)) < -68.0,
            "{centre}"
        );
    }
}

#[test]
fn the_evm_limit_wins_and_is_nearly_used_up() {
    let limited = |papr_db: f64, percent: f64| {
        let mut options = ReduceOptions::papr(papr_db);
        options.max_evm_percent = Some(percent);
        options
    };
    for len in [30_000, 100_000, 3_000_000] {
        let input = noise(len, &centred(0.25), 1.0);
        let whole = lowcrest::reduce(&input, &limited(5.0, 2.0)).unwrap();
        for (output, readings) in [
            (whole.samples, whole.readings),
            stream(&input, &limited(5.0, 2.0), 5000),
        ] {
            let percent = 100.0 * evm(&input, &output);
            assert!(
                readings.evm_limited && (1.7..=2.0).contains(&percent),
                "{len}: {percent}"
            );
            assert!(
                (readings.evm_percent / percent - 1.0).abs() < 1e-3
                    && readings.evm_worst_percent > percent
            );
        }
    }
    let input = noise(30_000, &centred(0.25), 1.0);
    assert!(
        !lowcrest::reduce(&input, &limited(8.0, 3.0))
            .unwrap()
            .readings
            .evm_limited
    );
}

#[test]
fn a_signal_under_the_target_keeps_every_bit_at_any_length() {
    for len in [1, 2, 100, 4096, 7000, 70_000] {
        let input: Vec<C32> = (0..len)
            .map(|n| C32::new((n as f32 * 0.3).cos() + 0.5, -0.0))
            .collect();
        for output in [
            piped(&input),
            lowcrest::reduce(&input, &ReduceOptions::default())
                .unwrap()
                .samples,
        ] {
            assert!(
                bytemuck::cast_slice::<C32, u32>(&output)
                    == bytemuck::cast_slice::<C32, u32>(&input),
                "{len}"
            );
        }
    }
}

#[test]
fn wrong_samples_in_a_file_are_brought_down_and_change_nothing_else() {
    let clean = noise(1 << 18, &centred(0.83), 1.0);
    let mut input = clean.clone();
    for (at, amplitude) in [
        (640, 35.0),
        (2176, 28.0),
        (4223, 6.0),
        (4288, 18.0),
        (8100, 12.0),
        (90_000, 30.0),
    ] {
        input[at] += amplitude;
    }
    for papr_db in [7.0, 9.0] {
        let options = ReduceOptions::papr(papr_db);
        let reduced = lowcrest::reduce(&input, &options).unwrap();
        for part in [&reduced.samples[..], &reduced.samples[1 << 17..]] {
            assert!(
                (part_papr_db(part) - papr_db).abs() <= 0.3,
                "{}",
                part_papr_db(part)
            );
        }
        let warnings = reduced.readings.warnings.concat();
        assert!(!warnings.contains("loudest"), "{warnings}");
    }
}

#[test]
fn impulses_at_the_start_of_a_pipe_do_not_set_its_level() {
    let mut input = noise(1 << 19, &centred(0.8), 1.0);
    // They lie in the band, as those of an OFDM symbol whose carriers are all alike do.
    for at in [400, 2500, 4600, 6700, 8800] {
        for (n, x) in (-200..=200).zip(&mut input[at - 200..]) {
            let phase = 0.75 * std::f32::consts::PI * n as f32;
            let taper = 1.0 - (n as f32 / 200.0).powi(2);
            *x += 35.0 * taper * taper * if n == 0 { 1.0 } else { phase.sin() / phase };
        }
    }
    let (output, readings) = stream(&input, &ReduceOptions::papr(8.0), 5000);
    for part in [&output[..], &output[1 << 18..]] {
        assert!(
            (part_papr_db(part) - 8.0).abs() <= TARGET_DB,
            "{}",
            part_papr_db(part)
        );
    }
    assert!(
        readings
            .warnings
            .iter()
            .all(|warning| !warning.contains("loudest")),
        "{:?}",
        readings.warnings
    );
}
