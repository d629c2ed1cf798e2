//! `reduce` with a layout, on symbols that the tests make themselves.

use crate::support::*;

const FFT: usize = 256;
const CP: usize = 32;

/// The empty carriers of symbol `index`: they move, as DVB-T2's do.
fn holes(index: usize) -> Vec<usize> {
    [3, 17, 26, 49, 61, 88, 165, 181, 204, 219, 236, 247]
        .map(|bin| bin + index % 3)
        .into()
}

/// QPSK on 200 carriers at an odd scale, with a prefix. `weight` gives each symbol's amplitude.
fn symbols(count: usize, weight: impl Fn(usize) -> f32) -> Vec<C32> {
    let mut dice = Dice(1);
    let mut symbol = |index: usize| {
        let mut part = || {
            if dice.roll() & 1 << 30 == 0 {
                40.0
            } else {
                -40.0
            }
        };
        let mut carriers: Vec<C32> = (0..FFT)
            .map(|_| C32::new(part(), part()) * weight(index))
            .collect();
        (101..156)
            .chain([0])
            .chain(holes(index))
            .for_each(|bin| carriers[bin] = C32::ZERO);
        let body = fft(&carriers, FFT, true);
        [&body[FFT - CP..], &body].concat()
    };
    (0..count).flat_map(&mut symbol).collect()
}

#[test]
fn only_the_empty_carriers_change_from_a_file_or_a_pipe() {
    let (scratch, input) = (Scratch::new(), symbols(300, |_| 1.0));
    scratch.write_samples("in.cf32", &input);
    let options =
        "--fft 256 --cp 32 --reserved empty --method tr-adaptive:threshold-db=6.5,tone-limit-db=6";
    scratch.ok(&format!("reduce in.cf32 -o file.cf32 {options}"));
    scratch.write(
        "pipe.cf32",
        scratch
            .piped(&format!("reduce - -o - {options}"), "in.cf32")
            .0,
    );
    for output in ["file.cf32", "pipe.cf32"].map(|name| scratch.samples(name)) {
        assert_eq!(output.len(), input.len());
        for (index, (before, after)) in input
            .chunks(FFT + CP)
            .zip(output.chunks(FFT + CP))
            .enumerate()
        {
            assert!(db(true_peak(&after[CP..]) / power(&input)) < 8.5);
            assert!(after[..CP].iter().zip(&after[FFT..]).all(|(a, b)| a == b));
            for (bin, (a, b)) in fft(&before[CP..], FFT, false)
                .iter()
                .zip(fft(&after[CP..], FFT, false))
                .enumerate()
            {
                assert!(
                    if holes(index).contains(&bin) {
                        b.norm_sqr() <= 3200.0 * 3.982
                    } else {
                        (a - b).norm() < 1e-3
                    },
                    "{index} {bin}"
                );
            }
        }
    }
}

#[test]
fn a_preamble_and_quiet_symbols_keep_every_bit() {
    let weight = |index: usize| [3.0, 1.0, 1.0, 0.3, 1.0, 0.0, 1.0, 1.0, 1.0, 1.0][index % 10];
    let (scratch, input) = (Scratch::new(), symbols(100, weight));
    scratch.write_samples("in.cf32", &input);
    scratch.ok("reduce in.cf32 -o out.cf32 --fft 256 --cp 32 --reserved empty --preamble 1 --frame 10 --method tr:threshold-db=1");
    for (index, (before, after)) in input
        .chunks(FFT + CP)
        .zip(scratch.samples("out.cf32").chunks(FFT + CP))
        .enumerate()
    {
        assert_eq!(before == after, weight(index) != 1.0, "{index}");
    }
}

#[test]
fn active_extension_and_windowed_reservation_leave_a_plain_receiver_working() {
    let scratch = Scratch::new();
    scratch.write("payload", Dice(2).bytes(20_000));
    for (layout, method) in [
        ("--qam 4", "ace"),
        ("--qam 64", "ace"),
        ("--reserved 6 --oversample 2", "tr"),
    ] {
        scratch.ok(&format!("tx payload -o plain.cf32 {layout}"));
        let report = scratch.json(&format!(
            "reduce plain.cf32 -o low.cf32 --profile link64 {layout} --method {method}"
        ));
        assert!(
            number(&report["gain_per_symbol"][0]["gain_db"]) > 0.8,
            "{layout}: {report}"
        );
        assert_eq!(report["warnings"], serde_json::json!([]));
        assert!(
            scratch
                .command(&format!("rx low.cf32 -o - {layout}"))
                .output()
                .unwrap()
                .stdout
                == scratch.read("payload")
        );
    }
}

#[test]
fn a_wrong_layout_is_noticed() {
    let (scratch, input) = (Scratch::new(), symbols(20, |_| 1.0));
    scratch.write_samples("in.cf32", &input);
    scratch.refused(
        "reduce in.cf32 -o out.cf32 --fft 256 --cp 32 --reserved 12",
        1,
        "the reserved tones are not empty",
    );
    scratch.write_samples("late.cf32", &[&[C32::ZERO; 3], &input[..]].concat());
    scratch.refused(
        "reduce late.cf32 -o out.cf32 --fft 256 --cp 32 --reserved empty",
        1,
        "do not repeat the ends",
    );
    scratch.refused(
        "reduce in.cf32 -o out.cf32 --fft 256 --reserved empty --papr 7",
        2,
        "tr:threshold-db",
    );
    scratch.refused(
        "reduce in.cf32 -o out.cf32 --fft 256 --method extend",
        2,
        "use it with `tx`",
    );
    let warnings =
        scratch.json("reduce in.cf32 -o out.cf32 --fft 256 --qam 4 --method ace")["warnings"]
            .to_string();
    assert!(
        warnings.contains("left alone") && warnings.contains("ends inside a symbol"),
        "{warnings}"
    );
    assert!(scratch.samples("out.cf32") == input);
}

/// 256-QAM, turned by 3.58 degrees, with each cell's Q taken from its neighbour, as DVB-T2 has it.
fn rotated_symbols(count: usize) -> Vec<Vec<C32>> {
    let mut dice = Dice(1);
    let mut symbol = |index: usize| {
        let mut level = || (2 * (dice.roll() % 16)) as f32 - 15.0;
        let cells: Vec<C32> = (0..=FFT)
            .map(|_| C32::new(level(), level()) * C32::cis(0.0624))
            .collect();
        let mut carriers: Vec<C32> = cells
            .windows(2)
            .map(|pair| C32::new(pair[1].re, pair[0].im))
            .collect();
        (101..156)
            .chain([0])
            .chain(holes(index))
            .for_each(|bin| carriers[bin] = C32::ZERO);
        carriers
    };
    (0..count).map(&mut symbol).collect()
}

#[test]
fn no_weak_cell_of_a_rotated_constellation_changes_at_any_noise_level() {
    let scratch = Scratch::new();
    let carriers = rotated_symbols(300).concat();
    for noise in [0.0, 0.003, 0.03, 0.1] {
        let noisy = carriers
            .iter()
            .zip(Dice(2).noise(carriers.len()))
            .map(|(x, added)| x + added * noise);
        let input = fft(&noisy.collect::<Vec<_>>(), FFT, true);
        scratch.write_samples("in.cf32", &input);
        let run = scratch
            .command("reduce in.cf32 -o out.cf32 --fft 256 --reserved empty")
            .output()
            .unwrap();
        if noise > 0.01 && !run.status.success() {
            failed(run, 1, "too noisy");
            continue;
        }
        let output = scratch.samples("out.cf32");
        let changes = fft(&output, FFT, false)
            .into_iter()
            .zip(fft(&input, FFT, false))
            .map(|(y, x)| (y - x).norm());
        let changed: Vec<&C32> = carriers
            .iter()
            .zip(changes)
            .filter(|(_, change)| *change > 1e-3)
            .map(|(x, _)| x)
            .collect();
        assert!(
            changed.iter().all(|x| **x == C32::ZERO) && (noise > 0.01 || changed.len() > 1000),
            "{noise}"
        );
    }
}

#[test]
fn symbols_with_a_guard_that_was_not_declared_are_refused() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &symbols(200, |_| 1.0));
    scratch.refused(
        "reduce in.cf32 -o out.cf32 --fft 256 --cp 0 --reserved empty",
        1,
        "not aligned",
    );
}

#[test]
fn one_named_tone_that_holds_data_is_refused_among_many_that_do_not() {
    let scratch = Scratch::new();
    let mut carriers = Dice(1).noise(64 * 50);
    carriers
        .chunks_mut(64)
        .for_each(|symbol| symbol[1..20].fill(C32::ZERO));
    scratch.write_samples("in.cf32", &fft(&carriers, 64, true));
    scratch.ok("reduce in.cf32 -o out.cf32 --fft 64 --reserved 1..19");
    scratch.refused(
        "reduce in.cf32 -o out.cf32 --fft 64 --reserved 1..20",
        1,
        "not empty",
    );
}
