//! `fit`, `drive` and the predistorter, judged through the amplifier itself and never through its model.

mod bench;

use bench::{SATURATION, Truth, heard, judge, signal};
use rayon::prelude::*;
use serde_json::Value;

use crate::support::*;

/// The curve of [`Truth::memoryless`], as the command takes it.
const CURVE: &str = "smoothness=2,am-pm-deg=5,saturation-dbfs=-10.4576";
const LIMITS: &str = "--aclr-limit 45 --evm-limit 8";

/// Writes a capture 7 dB under saturation, and a signal of the same width to drive.
fn captured(truth: &Truth, width: f64, snr_db: f64) -> Scratch {
    let scratch = Scratch::new();
    let sent = signal(1, 1 << 16, width, 0.447 * SATURATION);
    scratch.write_samples("sent.cf32", &sent);
    scratch.write_samples("heard.cf32", &heard(&truth.amplify(&sent), snr_db));
    scratch.write_samples("in.cf32", &signal(2, 1 << 16, width, 0.1));
    scratch
}

fn drive_and_judge(scratch: &Scratch, truth: &Truth, width: f64) -> (Value, bench::Judgement) {
    let channel = width / 0.9;
    let report = scratch.json(&format!(
        "drive in.cf32 -o out.cf32 --amplifier amp.json {LIMITS} --bandwidth {channel}"
    ));
    let output = truth.amplify(&scratch.samples("out.cf32"));
    (report, judge(&scratch.samples("in.cf32"), &output, channel))
}

fn highest(samples: &[C32]) -> f32 {
    samples.iter().map(|x| x.norm()).fold(0.0, f32::max)
}

/// A second-order Butterworth low-pass that is 3 dB down at 0.3 of the rate, on each side of the curve.
fn low_pass() -> Truth {
    let taps = [
        0.3913, 0.6381, 0.0789, -0.1541, 0.0415, 0.0148, -0.0136, 0.0021, 0.0019, -0.0011,
    ]
    .map(|re| (re, 0.0));
    Truth::new("low-pass", &taps, (2.0, 8.0), &taps)
}

#[test]
fn the_limits_hold_through_amplifiers_that_were_seen_in_one_capture() {
    let mut echo = vec![(0.0, 0.0); 18];
    echo[..2].copy_from_slice(&[(1.0, 0.0), (-0.05, 0.0)]);
    echo[17] = (0.0, 0.04);
    let amplifiers = [
        Truth::mild(),
        Truth::new(
            "strong",
            &[(1.0, 0.0), (0.25, -0.1), (0.08, 0.0)],
            (3.0, 10.0),
            &[(1.0, 0.0), (-0.2, 0.1), (0.05, 0.0)],
        ),
        Truth::new(
            "soft",
            &[(0.05, 0.0), (1.0, 0.0), (0.0, 0.12)],
            (1.2, 15.0),
            &[(1.0, 0.0), (0.1, 0.0), (0.0, -0.05)],
        ),
        Truth::new("echo", &[(1.0, 0.0), (0.1, 0.0)], (2.5, -6.0), &echo),
    ];
    let conditions = [(0.18, 50.0), (0.1, 40.0), (0.25, 35.0)];
    let mut cases: Vec<(Truth, (f64, f64))> = amplifiers
        .iter()
        .flat_map(|truth| conditions.map(|each| (truth.clone(), each)))
        .collect();
    cases.push((low_pass(), conditions[0]));
    cases.par_iter().for_each(|(truth, (width, snr_db))| {
        let scratch = captured(truth, *width, *snr_db);
        scratch.ok("fit sent.cf32 heard.cf32 -o amp.json");
        let (report, judged) = drive_and_judge(&scratch, truth, *width);
        let won_db = number(&report["output"]["more_power_db"]);
        let case = format!(
            "{} {width} {snr_db}: {:.1} dB, {:.2}%, won {won_db:.2}",
            truth.name, judged.aclr_db, judged.evm_percent
        );
        println!("{case}");
        assert!(
            judged.aclr_db >= 44.5 && judged.evm_percent <= 8.2 && won_db >= 5.0,
            "{case}"
        );
        assert!(
            highest(&scratch.samples("out.cf32")) <= highest(&scratch.samples("sent.cf32")),
            "{case}"
        );
    });
}

#[test]
fn a_capture_of_the_predistorted_signal_mends_a_model_that_missed_a_filter() {
    let truth = low_pass();
    let scratch = captured(&truth, 0.25, 50.0);
    scratch.ok("fit sent.cf32 heard.cf32 -o amp.json");
    let first = drive_and_judge(&scratch, &truth, 0.25).1.aclr_db;
    let sent = scratch.samples("out.cf32");
    scratch.write_samples("sent2.cf32", &sent);
    scratch.write_samples("heard2.cf32", &heard(&truth.amplify(&sent), 50.0));
    scratch.ok("fit sent.cf32 heard.cf32 sent2.cf32 heard2.cf32 -o amp.json");
    let second = drive_and_judge(&scratch, &truth, 0.25).1.aclr_db;
    println!("{first:.1} dB, then {second:.1} dB");
    assert!(
        first > 40.0 && second > 45.0 && second > first + 2.0,
        "{first} {second}"
    );
}

#[test]
fn two_carriers_far_apart_keep_the_limits() {
    let (scratch, truth) = (Scratch::new(), Truth::mild());
    let two = |seed: u64, rms: f32| -> Vec<C32> {
        let [low, high] =
            [seed, seed + 1].map(|seed| signal(seed, 1 << 16, 0.04, rms / 2f32.sqrt()));
        let turn = |n: usize| C32::cis(std::f32::consts::TAU * (n % 8) as f32 / 8.0);
        (0..1 << 16)
            .map(|n| low[n] / turn(n) + high[n] * turn(n))
            .collect()
    };
    let sent = two(1, 0.447 * SATURATION);
    scratch.write_samples("sent.cf32", &sent);
    scratch.write_samples("heard.cf32", &heard(&truth.amplify(&sent), 45.0));
    scratch.write_samples("in.cf32", &two(3, 0.1));
    let delay = number(&scratch.json("fit sent.cf32 heard.cf32 -o amp.json")["delay_samples"]);
    let (report, judged) = drive_and_judge(&scratch, &truth, 0.29);
    assert!(
        (delay - 137.4).abs() < 0.2 && judged.aclr_db > 44.5 && judged.evm_percent < 8.2,
        "{delay} {} {report}",
        judged.aclr_db
    );
    assert!(number(&report["output"]["more_power_db"]) > 3.0, "{report}");
}

#[test]
fn a_poor_capture_is_named_and_a_good_one_is_not() {
    let (scratch, truth) = (Scratch::new(), Truth::mild());
    let warnings = |sent: &[C32], heard: &[C32]| {
        scratch.write_samples("sent.cf32", sent);
        scratch.write_samples("heard.cf32", heard);
        scratch.json("fit sent.cf32 heard.cf32")["warnings"].to_string()
    };
    for (level, hint) in [(2.0, "overdriven"), (0.05, "never reaches compression")] {
        let sent = signal(1, 1 << 14, 0.18, level * SATURATION);
        assert!(
            warnings(&sent, &truth.amplify(&sent)).contains(hint),
            "{hint}"
        );
    }
    let sent = signal(1, 1 << 14, 0.18, 0.447 * SATURATION);
    let output = truth.amplify(&sent);
    assert!(warnings(&sent, &bench::low_passed(&output, 0.24)).contains("the receiver's filter"));
    let silence = vec![C32::ZERO; 20_000];
    assert_eq!(
        warnings(&[&sent[..], &silence].concat(), &[output, silence].concat()),
        "[]"
    );
    scratch.refused("fit heard.cf32 sent.cf32", 1, "cleaner than the input");
}

#[test]
fn fit_finds_what_the_receiver_added_and_leaves_only_its_noise() {
    let scratch = captured(&Truth::memoryless(2.0, 5.0), 0.18, 45.0);
    let report = scratch.json("fit sent.cf32 heard.cf32 --report fit.html");
    let polynomial = &report["polynomial"];
    for (value, expected, within) in [
        (&polynomial["held_out_nmse_db"], -45.0, 0.5),
        (&polynomial["captures"][0]["delay_samples"], 137.4, 0.01),
        (&polynomial["captures"][0]["frequency_offset"], 3e-4, 1e-8),
        (&polynomial["captures"][0]["dc_dbfs"], -53.98, 0.2),
        (
            &polynomial["captures"][0]["modelled_aclr_db"],
            number(&polynomial["captures"][0]["measured_aclr_db"]),
            0.2,
        ),
    ] {
        assert!(
            (number(value) - expected).abs() < within,
            "{value} is not {expected}"
        );
    }
    let page = String::from_utf8(scratch.read("fit.html")).unwrap();
    assert!(
        ["AM/AM", "AM/PM", "Spectrum"]
            .iter()
            .all(|title| page.contains(title))
    );
}

/// The most wanted power that plain back-off gets from `truth` within an ACLR of 45 dB.
fn plain_gain_db(truth: &Truth, input: &[C32]) -> f64 {
    let judged = |gain: f32| {
        judge(
            input,
            &truth.amplify(&input.iter().map(|x| x * gain).collect::<Vec<_>>()),
            0.2,
        )
    };
    let (mut passes, mut fails) = (0.1, 2.0);
    for _ in 0..11 {
        let middle = (passes + fails) / 2.0;
        if judged(middle).aclr_db >= 45.0 {
            passes = middle
        } else {
            fails = middle
        }
    }
    judged(passes).gain_db
}

#[test]
fn reduction_and_predistortion_win_what_the_manual_says_from_a_rapp_amplifier() {
    let input = signal(3, 1 << 17, 0.18, 0.1);
    let cases = [
        (3.0, 0.0, 3.5, 2.1),
        (3.0, 0.0, 8.0, 3.3),
        (2.0, 5.0, 3.5, 4.6),
        (2.0, 5.0, 8.0, 5.8),
    ];
    cases.par_iter().for_each(|&(smoothness, degrees, evm_percent, least_db)| {
        let (scratch, truth) = (Scratch::new(), Truth::memoryless(smoothness, degrees));
        scratch.write_samples("in.cf32", &input);
        let report = scratch.json(&format!(
            "drive in.cf32 -o out.cf32 --amplifier smoothness={smoothness},am-pm-deg={degrees},saturation-dbfs=-10.4576 --aclr-limit 45 --evm-limit {evm_percent} --bandwidth 0.2"
        ));
        let judged = judge(&input, &truth.amplify(&scratch.samples("out.cf32")), 0.2);
        let won_db = judged.gain_db - plain_gain_db(&truth, &input);
        println!("{smoothness} {evm_percent}: {won_db:.2} {:?}", ["reduced", "predistorted", "both"].map(|row| number(&report[row]["more_power_db"])));
        assert!(judged.aclr_db > 44.8 && judged.evm_percent < evm_percent + 0.05 && won_db >= least_db, "{won_db}");
        assert!((number(&report["both"]["more_power_db"]) - won_db).abs() < 0.1);
    });
}

#[test]
fn the_printed_options_give_a_pipe_the_same_power_and_a_low_rate_is_raised() {
    let (scratch, truth) = (Scratch::new(), Truth::memoryless(2.0, 5.0));
    let wide = signal(4, 1 << 18, 0.18, 0.1);
    scratch.write_samples(
        "in.cf32",
        &wide.iter().step_by(4).copied().collect::<Vec<_>>(),
    );
    let drive = format!("drive in.cf32 -o out.cf32 --amplifier {CURVE} {LIMITS}");
    scratch.refused(&drive, 2, "--upsample 3");
    let warned = scratch.json(&format!("reduce in.cf32 -o live.cf32 --predistort {CURVE}"));
    assert!(
        warned["warnings"]
            .to_string()
            .contains("the rate is too low")
    );
    let report = scratch.json(&format!("{drive} --upsample 4"));
    let options = report["live_options"].as_str().unwrap();
    scratch.write(
        "live.cf32",
        scratch
            .piped(&format!("reduce - -o - {options}"), "in.cf32")
            .0,
    );
    let [driven, live] = ["out.cf32", "live.cf32"]
        .map(|name| judge(&wide, &truth.amplify(&scratch.samples(name)), 0.198));
    assert!(
        driven.aclr_db > 44.7 && live.aclr_db > 44.0 && live.evm_percent < 8.3,
        "{} {}",
        live.aclr_db,
        live.evm_percent
    );
    assert!((driven.gain_db - live.gain_db).abs() < 0.1);
    scratch.ok(&format!(
        "reduce in.cf32 -o fast.sigmf-data --rate 5M {options}"
    ));
    assert_eq!(scratch.json("measure fast.sigmf-data")["rate_hz"], 20e6);
}

#[test]
fn a_loop_has_no_seam_and_a_long_file_is_held_by_its_loudest_part() {
    let truth = Truth::mild();
    let scratch = captured(&truth, 0.18, 50.0);
    scratch.ok("fit sent.cf32 heard.cf32 -o amp.json");
    let drive = format!("drive in.cf32 -o out.cf32 --amplifier amp.json {LIMITS} --bandwidth 0.2");
    let period = signal(5, 1500, 0.18, 0.1);
    scratch.write_samples("in.cf32", &period);
    scratch.ok(&format!("{drive} --loop"));
    let judged = judge(
        &period.repeat(40),
        &truth.amplify(&scratch.samples("out.cf32").repeat(40)),
        0.2,
    );
    assert!(
        judged.aclr_db > 44.5 && judged.evm_percent < 8.2,
        "{} {}",
        judged.aclr_db,
        judged.evm_percent
    );

    let mut long = signal(6, 1 << 20, 0.18, 0.05);
    for (n, x) in long.iter_mut().enumerate() {
        *x *= 1.0 + (n as f32 / 1e5 - 5.0).clamp(0.0, 1.0);
    }
    scratch.write_samples("in.cf32", &long);
    scratch.ok(&drive);
    let output = truth.amplify(&scratch.samples("out.cf32"));
    assert!(judge(&long, &output, 0.2).evm_percent < 8.0);
    // The search saw another stretch at this level, and their EVMs differ by chance.
    let loud = judge(&long[3 << 18..], &output[3 << 18..], 0.2);
    assert!(
        output.len() == long.len() && loud.aclr_db > 44.5 && (7.5..8.5).contains(&loud.evm_percent),
        "{}",
        loud.evm_percent
    );
}

#[test]
fn the_predistorter_keeps_to_full_scale_and_says_that_it_clipped() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &signal(7, 20_000, 0.2, 0.7));
    let report = scratch.json("reduce in.cf32 -o out.cf32 --papr 9 --predistort smoothness=2");
    assert!((0.999..=1.0).contains(&highest(&scratch.samples("out.cf32"))));
    assert!(
        report["warnings"]
            .to_string()
            .contains("the predistorter clipped")
    );
    assert!(
        scratch.json("drive in.cf32 -o out.cf32 --amplifier smoothness=2")["warnings"]
            .to_string()
            .contains("full scale")
    );
    assert!(highest(&scratch.samples("out.cf32")) <= 1.0);
}

/// The fixture was fitted to [`Truth::mild`] at 10 MS/s, on 0.18 of the rate.
fn with_fixture() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy_in("tests/fixtures/amplifier-1.json", "amp.json");
    scratch.write_samples("in.cf32", &signal(8, 1 << 15, 0.18, 0.1));
    scratch
}

#[test]
fn an_amplifier_file_of_version_1_still_models_and_predistorts_its_amplifier() {
    let (scratch, truth) = (with_fixture(), Truth::mild());
    scratch.write(
        "graph.toml",
        r#"version = 1
connections = ["source -> amplifier -> sink"]
[blocks]
source = { type = "iq-source", path = "in.cf32" }
amplifier = { type = "amplifier", file = "amp.json" }
sink = { type = "iq-sink", path = "modelled.cf32" }"#,
    );
    scratch.ok("run graph.toml");
    let input = scratch.samples("in.cf32");
    assert!(
        judge(
            &truth.amplify(&input),
            &scratch.samples("modelled.cf32"),
            0.6
        )
        .evm_percent
            < 0.2
    );
    assert!(drive_and_judge(&scratch, &truth, 0.18).1.aclr_db > 45.0);
    let benefit = &scratch
        .json("reduce in.cf32 -o low.cf32 --papr 6 --amplifier amp.json --aclr-limit 45")["benefit"];
    assert!(
        (0.3..2.0).contains(&number(&benefit["more_power_db"])),
        "{benefit}"
    );

    scratch.write("payload", Dice(1).bytes(20_000));
    let tx = "tx payload --profile link1024 --oversample 5 --method extend --peak-dbfs -11.5";
    let [plain, predistorted] =
        [("plain.cf32", ""), ("bent.cf32", "--predistort amp.json")].map(|(name, option)| {
            scratch.ok(&format!("{tx} -o {name} {option}"));
            judge(
                &scratch.samples("plain.cf32"),
                &truth.amplify(&scratch.samples(name)),
                0.2,
            )
            .aclr_db
        });
    assert!(predistorted > plain + 6.0, "{plain} {predistorted}");

    let simulate = |amplifier: &str| {
        let command = format!(
            "simulate --profile link64 --method none --symbols 3000 --ebn0 9 --amplifier {amplifier},backoff-db=7"
        );
        scratch.json(&command)["methods"][0].clone()
    };
    let (fitted, curve) = (simulate("amp.json"), simulate("smoothness=2,am-pm-deg=5"));
    assert!(
        (number(&fitted["out_of_band_db"]) - number(&curve["out_of_band_db"])).abs() < 2.5,
        "{fitted} {curve}"
    );
    assert!(
        (0.7..1.4).contains(&(number(&fitted["ber"][0]["ber"]) / number(&curve["ber"][0]["ber"])))
    );
}

#[test]
fn what_a_model_cannot_speak_for_is_refused_and_nothing_is_written() {
    let scratch = with_fixture();
    let text = String::from_utf8(scratch.read("amp.json")).unwrap();
    scratch.write("later.json", text.replace("\"version\":1", "\"version\":2"));
    scratch.write("cut.json", &text[..text.len() / 2]);
    scratch.write(
        "far.json",
        text.replacen("\"delay\":0", "\"delay\":2000000000", 1),
    );
    scratch.write_samples("wide.cf32", &signal(9, 1 << 15, 0.3, 0.1));
    scratch.write_samples(
        "mirror.cf32",
        &scratch
            .samples("in.cf32")
            .iter()
            .map(C32::conj)
            .collect::<Vec<_>>(),
    );
    let files = scratch.files();
    let drive = "drive in.cf32 -o out.cf32 --amplifier";
    for (command, status, hint) in [
        (
            format!("{drive} amp.json --aclr-limit 120"),
            1,
            "no drive meets",
        ),
        (
            format!("{drive} amp.json --evm-limit 0.01"),
            1,
            "no drive meets",
        ),
        (format!("{drive} amp.json --rate 5M"), 2, "2 times more"),
        (format!("{drive} amp.json,smoothness=2"), 2, "its own curve"),
        (format!("{drive} backoff-db=6"), 2, "chooses the back-off"),
        (format!("{drive} later.json"), 1, "version is 2"),
        (format!("{drive} cut.json"), 1, "not JSON"),
        (format!("{drive} far.json"), 1, "within ±64"),
        (format!("{drive} missing.json"), 1, "missing.json"),
        (
            "drive wide.cf32 -o out.cf32 --amplifier amp.json".into(),
            2,
            "known only from",
        ),
        (
            "drive in.cf32 -o out.cs8 --amplifier amp.json,saturation-dbfs=-25".into(),
            1,
            "rounding",
        ),
        (
            "drive in.cf32 -o out.cs16 --amplifier amp.json,saturation-dbfs=20".into(),
            1,
            "full scale",
        ),
        (
            "drive - -o out.cf32 --amplifier amp.json".into(),
            2,
            "needs a file",
        ),
        (
            "drive in.cf32 -o amp.json --amplifier amp.json".into(),
            2,
            "same file",
        ),
        (
            "reduce in.cf32 -o amp.json --predistort amp.json".into(),
            2,
            "same file",
        ),
        (
            "reduce in.cf32 -o out.cf32 --rate 7M --predistort amp.json".into(),
            2,
            "fitted at 10 MS/s",
        ),
        (
            "fit in.cf32 mirror.cf32 -o new.json".into(),
            1,
            "mirror image",
        ),
        (
            "fit in.cf32 wide.cf32 -o new.json".into(),
            1,
            "not like the input",
        ),
        (
            "fit in.cf32 in.cf32 wide.cf32 -o new.json".into(),
            2,
            "pairs",
        ),
        ("fit in.cf32 wide.cf32 -o in.cf32".into(), 2, "same file"),
    ] {
        scratch.refused(&command, status, hint);
    }
    assert_eq!(scratch.files(), files);
}

#[test]
#[ignore = "needs the recordings"]
fn a_measured_amplifier_is_modelled_to_the_manuals_figure() {
    let scratch = Scratch::new();
    let folder = std::env::var("LOWCREST_RECORDINGS").expect("LOWCREST_RECORDINGS") + "/amplifier";
    let [train, test] =
        ["train", "test"].map(|set| format!("{folder}/{set}_input.csv {folder}/{set}_output.csv"));
    let fit = scratch.json(&format!("fit {train} --test {test} -o amp.json"));
    assert!(
        number(&fit["polynomial"]["test"]["nmse_db"]) < -38.8,
        "{fit}"
    );
    let report = scratch.json(&format!("drive {folder}/test_input.csv -o out.cf32 --amplifier amp.json {LIMITS} --rate 983.04M --bandwidth 200M"));
    println!("{report}");
    assert!(number(&report["both"]["more_power_db"]) > 10.0);
}
