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
