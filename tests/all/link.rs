//! `tx`, then `rx`.

use crate::support::*;

fn round_trip(scratch: &Scratch, payload: &[u8], options: &str) {
    scratch.write("payload", payload);
    let report = scratch.json(&format!("tx payload -o air.cf32 {options}"));
    assert_eq!(report["after"]["overs"], 0, "{options}");
    scratch.ok(&format!("rx air.cf32 -o back {options}"));
    assert!(
        scratch.read("back") == payload,
        "{} bytes with {options}",
        payload.len()
    );
}

#[test]
fn any_length_and_content_comes_back() {
    let (scratch, mut dice) = (Scratch::new(), Dice(1));
    for len in [0, 1, 11, 12, 13, 19, 20, 21, 52, 65_536, 200_001] {
        round_trip(&scratch, &dice.bytes(len), "--fft 64");
        round_trip(&scratch, &vec![0; len], "--fft 7 --qam 64");
    }
    round_trip(&scratch, &[0xff; 5000], "");
    round_trip(&scratch, b"x", "--fft 2 --carriers 1 --qam 2");
}

#[test]
fn every_method_is_undone_on_every_constellation() {
    let (scratch, payload) = (Scratch::new(), Dice(2).bytes(1500));
    for method in scratch.json("methods")["methods"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|method| method["distortionless"] == true)
    {
        for qam in [4, 16, 64, 256] {
            round_trip(
                &scratch,
                &payload,
                &format!("--qam {qam} --method {}", method["name"].as_str().unwrap()),
            );
        }
    }
    for options in [
        "--method derandomize:estimator=chernoff,flips=2,candidates=3 --method tr-constant",
        "--method extend:effort=best,candidates=4 --qam 256",
        "--method signs:points=32",
        "--method nehari:carriers=32 --fft 128 --qam 2",
        "--method slm:candidates=256 --qam 2",
        "--method tr --fft 64 --carriers -30..-9,-5..20 --reserved empty",
    ] {
        round_trip(&scratch, &payload, options);
    }
}

#[test]
fn every_shape_of_symbol_is_undone() {
    let (scratch, payload) = (Scratch::new(), Dice(3).bytes(70_000));
    for options in [
        "--fft 64 --cp 16 --window 4 --oversample 2 --rrc 4 --method extend",
        "--fft 64 --qam 256 --rrc 4 --method extend",
        "--fft 1200 --cp 75 --carriers 1000 --pilots 20 --oversample 3 --rrc 3 --roll-off 0.35 --backoff-db 20",
        "--fft 101 --cp 101 --window 101",
        "--fft 32768 --cp 256 --reserved 288 --method tr",
        "--profile link1024 --method extend --method tr",
    ] {
        round_trip(&scratch, &payload, options);
    }
}

#[test]
fn plain_symbols_lie_on_the_grid_and_zeros_are_as_harmless_as_noise() {
    let scratch = Scratch::new();
    scratch.write("zeros", [0; 32_000 - 12]);
    let report = scratch.json("tx zeros -o air.cf32 --fft 64 --backoff-db 20");
    let carriers = fft(&scratch.samples("air.cf32"), 64, false);
    assert_eq!(carriers.len(), 64_000);
    let on_grid = |part: f32| {
        [1.0, 3.0]
            .iter()
            .any(|level| (part.abs() * 10.0 * 10f32.sqrt() - level).abs() < 1e-4)
    };
    assert!(carriers.iter().all(|x| on_grid(x.re) && on_grid(x.im)));
    assert!(number(&report["after"]["papr_db"]) < 12.5);
}

#[test]
fn the_peak_reported_is_the_one_after_the_last_filter() {
    let scratch = Scratch::new();
    scratch.write("payload", Dice(4).bytes(30_000));
    let report = scratch.json("tx payload -o air.cf32 --fft 64 --cp 16 --method extend --rrc 4");
    assert!(
        (number(&report["after"]["peak_dbfs"]) - db(true_peak(&scratch.samples("air.cf32")))).abs()
            < 0.02
    );
    assert!(
        number(&report["gain_per_symbol"][1]["gain_db"])
            < number(&report["gain_per_symbol_alone"][1]["gain_db"]) - 0.3
    );
}

#[test]
fn the_output_is_the_same_on_any_number_of_threads() {
    let scratch = Scratch::new();
    scratch.write("payload", Dice(5).bytes(40_000));
    for threads in [1, 5] {
        scratch.ok(&format!(
            "tx payload -o {threads}.cf32 --method derandomize --method tr --threads {threads}"
        ));
    }
    assert!(scratch.read("1.cf32") == scratch.read("5.cf32"));
}

#[test]
fn damage_and_wrong_options_are_errors_and_leave_no_file() {
    let scratch = Scratch::new();
    scratch.write("payload", Dice(6).bytes(3000));
    scratch.ok("tx payload -o air.cf32 --fft 64 --method extend");
    scratch.refused("rx air.cf32 -o back --fft 64 --qam 64", 1, "options differ");
    let mut samples = scratch.samples("air.cf32");
    scratch.write_samples("cut.cf32", &samples[..1000]);
    scratch.refused(
        "rx cut.cf32 -o back --fft 64 --method extend",
        1,
        "cut.cf32: the stream ends inside a symbol",
    );
    samples[500] += 3.0;
    scratch.write_samples("cut.cf32", &samples);
    scratch.refused(
        "rx cut.cf32 -o back --fft 64 --method extend",
        1,
        "checksum",
    );
    scratch.refused(
        "tx payload -o back --method tr --method extend",
        2,
        "extend cannot follow tr",
    );
    scratch.refused(
        "tx payload -o back --fft 64 --method tr",
        2,
        "needs reserved tones",
    );
    assert_eq!(scratch.files(), ["air.cf32", "cut.cf32", "payload"]);
}

/// Each line of the list is a recording that a release made of `payload.txt`, and its options.
#[test]
fn released_waveforms_still_decode() {
    let scratch = Scratch::new();
    let list = std::fs::read_to_string(format!("{ROOT}/tests/fixtures/waveforms.txt")).unwrap();
    for (file, options) in list.lines().map(|line| line.split_once(' ').unwrap()) {
        scratch.copy_in(format!("tests/fixtures/{file}"), file);
        assert_eq!(
            scratch.ok(&format!("rx {file} -o - {options}")),
            include_str!("../fixtures/payload.txt"),
            "{file}"
        );
    }
}
