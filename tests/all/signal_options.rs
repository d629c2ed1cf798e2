//! What the command does with loops, levels, ceilings and chains of reducers.

use std::io::{Read, Write};
use std::process::Stdio;

use crate::support::*;
use crate::zoo::judge::added_outside_db;
use crate::zoo::specimens::{centred, comb, faded, noise_in, two_levels};

fn with_noise() -> (Scratch, Vec<C32>) {
    let (scratch, input) = (Scratch::new(), band_noise(1 << 17, 0.25));
    scratch.write_samples("in.cf32", &input);
    (scratch, input)
}

#[test]
fn a_band_that_holds_little_of_the_signal_is_refused() {
    let (scratch, _) = with_noise();
    for options in [
        "--papr 7 --bandwidth 0.004",
        "--papr 4 --bandwidth 0.05",
        "--loop --bandwidth 0.1",
    ] {
        scratch.refused(
            &format!("reduce in.cf32 -o out.cf32 {options}"),
            1,
            "% of the signal, which spans 0.2",
        );
    }
    let mut piped = scratch.command("reduce - -o out.cf32 --bandwidth 0.05");
    failed(
        piped
            .stdin(std::fs::File::open(scratch.path("in.cf32")).unwrap())
            .output()
            .unwrap(),
        1,
        "holds only 2",
    );
    assert_eq!(scratch.files(), ["in.cf32"]);
}

#[test]
fn a_miss_comes_with_its_cause_and_remedy() {
    let (scratch, _) = with_noise();
    let tones = faded(comb(20_000, 2, 0.02, || 0.0), 300);
    scratch.write_samples("tones.cf32", &tones);
    assert!(
        scratch.json("reduce tones.cf32 -o out.cf32 --papr 2")["warnings"]
            .to_string()
            .contains("other phases")
    );
    assert!(scratch.samples("out.cf32") == tones);
    for (method, remedy) in [
        ("peak-cancel:iterations=1,papr-db=5", "raise `iterations`"),
        ("clip-filter:scaling=none,iterations=1", "use peak-cancel"),
    ] {
        assert!(
            scratch.json(&format!("reduce in.cf32 -o out.cf32 --method {method}"))["warnings"]
                .to_string()
                .contains(remedy),
            "{method}"
        );
    }
}

#[test]
fn the_evm_of_a_chain_is_end_to_end_and_the_limit_binds_it() {
    let (scratch, input) = with_noise();
    for (limit, range) in [("", 10.0..13.0), ("--max-evm 2", 1.5..2.0)] {
        let report = scratch.json(&format!("reduce in.cf32 -o out.cf32 --method clip-filter:papr-db=6 --method peak-cancel:papr-db=5 {limit}"));
        let percent = 100.0 * evm(&input, &scratch.samples("out.cf32"));
        assert!(
            range.contains(&percent) && (number(&report["evm_percent"]) - percent).abs() < 0.01,
            "{percent}"
        );
    }
}

#[test]
fn the_worst_stretch_is_reported_by_both_commands() {
    let scratch = Scratch::new();
    let input = two_levels(1, 1 << 15, 6.0, 0.25).0.samples;
    scratch.write_samples("in.cf32", &input);
    let reduced = scratch.json("reduce in.cf32 -o out.cf32");
    let output = scratch.samples("out.cf32");
    let worst = 100.0
        * input
            .chunks(4096)
            .zip(output.chunks(4096))
            .map(|(x, y)| evm(x, y))
            .fold(0.0, f64::max);
    for report in [
        reduced,
        scratch.json("measure out.cf32 --reference in.cf32"),
    ] {
        assert!(
            (number(&report["evm_worst_percent"]) / worst - 1.0).abs() < 0.1
                && worst > 1.1 * number(&report["evm_percent"])
        );
    }
}

#[test]
fn dc_between_bursts_is_reported_and_is_not_signal_unless_the_gate_is_off() {
    let scratch = Scratch::new();
    let burst = band_noise(20_000, 0.25);
    let input: Vec<C32> = [&burst[..], &[C32::ZERO; 60_000]]
        .concat()
        .iter()
        .map(|x| x + C32::new(0.04, -0.03))
        .collect();
    scratch.write_samples("in.cf32", &input);
    let peak = true_peak(&input);
    let report = scratch.json("measure in.cf32");
    assert!((number(&report["papr_db"]) - db(peak / power(&input[..20_000]))).abs() < 0.1);
    assert!(
        (number(&report["dc_dbfs"]) - db(0.0025)).abs() < 0.3
            && report["warnings"].to_string().contains("DC")
    );
    assert!(
        (number(&scratch.json("measure in.cf32 --gate off")["papr_db"]) - db(peak / power(&input)))
            .abs()
            < 0.05
    );
    scratch.ok("reduce in.cf32 -o out.cf32 --gate off --papr 12");
    let output = scratch.samples("out.cf32");
    assert!((db(true_peak(&output) / power(&output)) - 12.0).abs() < 0.15);
}

#[test]
fn a_loop_is_the_same_from_a_file_a_pipe_a_flowgraph_and_when_repeated() {
    let scratch = Scratch::new();
    let period = noise_in(&mut Dice(1), 10_000, &centred(0.25));
    scratch.write_samples("in.cf32", &period);
    let report = scratch.json("reduce in.cf32 -o out.cf32 --papr 6 --loop");
    let output = scratch.samples("out.cf32");
    assert!(added_outside_db(&period, &output, &centred(0.25)) < -80.0);
    assert!((number(&report["after"]["peak_dbfs"]) - db(true_peak(&output))).abs() < 0.02);
    assert!(
        scratch.piped("reduce - -o - --papr 6 --loop", "in.cf32").0 == scratch.read("out.cf32")
    );
    scratch.ok("reduce in.cf32 -o thrice.cf32 --papr 6 --loop --repeat --rate 10000 --duration 3");
    assert!(scratch.samples("thrice.cf32") == output.repeat(3));
    scratch.write(
        "loop.toml",
        r#"
version = 1
connections = ["source -> reducer -> sink"]
[blocks]
source = { type = "iq-source", path = "in.cf32", loop = true }
reducer = { type = "reduce", method = "peak-cancel", papr-db = 6 }
sink = { type = "iq-sink", path = "graph.cf32" }
"#,
    );
    scratch.ok("run loop.toml");
    assert!(scratch.samples("graph.cf32") == output);
}

#[test]
fn the_true_peak_is_put_where_it_is_asked_for() {
    let (scratch, _) = with_noise();
    let miss = |name: &str| db(true_peak(&scratch.samples(name))) + 1.0;
    for options in ["--papr 7", "--papr 20", "--max-evm 1", "--loop"] {
        let report = scratch.json(&format!(
            "reduce in.cf32 -o out.cf32 --peak-dbfs -1 {options}"
        ));
        assert!(
            miss("out.cf32").abs() < 0.03
                && (number(&report["output"]["peak_dbfs"]) + 1.0).abs() < 0.001,
            "{options}"
        );
    }
    for options in [
        "--papr 7",
        "--ceiling-dbfs -13 --bandwidth 0.25 --latency 128",
    ] {
        scratch.write(
            "piped.cf32",
            scratch
                .piped(
                    &format!("reduce - -o - --peak-dbfs -1 {options}"),
                    "in.cf32",
                )
                .0,
        );
        assert!(miss("piped.cf32").abs() < 0.1, "{options}");
    }
    scratch.write("payload", Dice(1).bytes(20_000));
    let told = scratch.ok("tx payload -o air.cf32 --oversample 4 --method extend --peak-dbfs -1");
    assert!(miss("air.cf32").abs() < 0.05);
    let backoff = told
        .split("--backoff-db ")
        .nth(1)
        .unwrap()
        .lines()
        .next()
        .unwrap()
        .trim_end_matches('.');
    scratch.ok(&format!(
        "rx air.cf32 -o back --oversample 4 --method extend --backoff-db {backoff}"
    ));
    assert!(scratch.read("back").starts_with(&scratch.read("payload")));
}

#[test]
fn a_peak_that_comes_after_a_pipes_gain_was_set_is_told_of() {
    let (scratch, input) = with_noise();
    scratch.write_samples(
        "rising.cf32",
        &[input.clone(), input.iter().map(|x| x * 2.0).collect()].concat(),
    );
    let report = scratch
        .piped("reduce - -o - --peak-dbfs -10", "rising.cf32")
        .1;
    assert!(
        codes(&report).contains(&"gain-moved") && number(&report["output"]["peak_dbfs"]) < -9.85
    );
}

#[test]
fn a_quiet_lead_in_does_not_set_a_pipes_gain_for_good_and_one_impulse_does_not_lower_it_for_good() {
    let (scratch, input) = with_noise();
    let scaled = |gain: f32| input.iter().map(move |x| x * gain);
    for (options, lead_gain, gain) in [("--peak-dbfs -1", 1e-4, 1.0), ("", 10.0, 3e4)] {
        let stream: Vec<C32> = scaled(lead_gain).chain(scaled(gain)).collect();
        scratch.write_samples("leap.cf32", &stream);
        let report = scratch
            .piped(
                &format!("reduce - -o - --out-format cs16 {options}"),
                "leap.cf32",
            )
            .1;
        assert!(codes(&report).contains(&"gain-moved"), "{report}");
        assert!(
            !report["warnings"].to_string().contains("saturated"),
            "{report}"
        );
    }
    let mut stream = input.repeat(5);
    stream[input.len()] = C32::ONE * 20.0 * power(&input).sqrt() as f32;
    scratch.write_samples("impulse.cf32", &stream);
    let report = scratch
        .piped("reduce - -o - --papr 30 --peak-dbfs -1", "impulse.cf32")
        .1;
    let steady = scratch.json("reduce in.cf32 -o out.cf32 --papr 30 --peak-dbfs -1");
    let gain_db = |report: &serde_json::Value| number(&report["blocks"]["peak"]["gain_db"]);
    assert!(
        (gain_db(&report) - gain_db(&steady)).abs() < 0.3,
        "{report}"
    );
}

#[test]
fn a_pipe_holds_back_no_more_than_its_latency() {
    let scratch = Scratch::new();
    for (format, bytes, latency) in [("cf32", 8, 128), ("cs16", 4, 128), ("s16", 2, 700)] {
        let command = format!(
            "reduce - -o - --format {format} --ceiling-dbfs -10 --bandwidth 0.25 --latency {latency}"
        );
        let mut child = scratch
            .command(&command)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut input, mut output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
        let (sender, arrived) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            let mut piece = vec![0; 100 * bytes];
            while output.read_exact(&mut piece).is_ok() && sender.send(()).is_ok() {}
        });
        input.write_all(&vec![0x3c; latency * bytes]).unwrap();
        for _ in 0..20 {
            input.write_all(&vec![0x3c; 100 * bytes]).unwrap();
            arrived
                .recv_timeout(std::time::Duration::from_secs(60))
                .unwrap();
        }
        drop(input);
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn every_option_is_honoured_refused_or_told_to_have_no_effect() {
    let (scratch, _) = with_noise();
    let gain = |options: &str| {
        scratch
            .ok(&format!(
                "simulate --method extend --symbols 2000 --csv {options}"
            ))
            .lines()
            .last()
            .map(String::from)
    };
    let without_time = |line: Option<String>| line.unwrap().split(',').take(7).collect::<String>();
    assert_ne!(
        without_time(gain("")),
        without_time(gain("--preamble 5 --frame 6"))
    );
    let simulated = scratch
        .command("simulate --method extend --symbols 100 --cp 16")
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&simulated.stderr).contains("--cp has no effect"));
    for (command, warning) in [
        ("measure in.cf32 --fft 64 --qam 4", "--qam has no effect"),
        (
            "measure in.cf32 --evm-limit 3",
            "--evm-limit has nothing to judge",
        ),
        (
            "reduce in.cf32 -o out.cf32 --papr 7 --fft 64 --pilots 4",
            "--pilots has no effect",
        ),
    ] {
        assert!(
            scratch.json(command)["warnings"]
                .to_string()
                .contains(warning),
            "{command}"
        );
    }
    for (command, hint) in [
        (
            "tx in.cf32 -o out.cf32 --rate 1M --duration 0",
            "--duration",
        ),
        (
            "tx in.cf32 -o out.cf32 --peak-dbfs -1 --backoff-db 9",
            "cannot be used with",
        ),
        (
            "reduce in.cf32 -o out.cf32 --papr 7 --ceiling-dbfs -3",
            "cannot be used with",
        ),
        (
            "reduce in.cf32 -o out.cf32 --fft 64 --reserved 4 --latency 128",
            "belongs to peak-cancel",
        ),
        ("reduce in.cf32 -o out.cf32 --gate maybe", "--gate"),
        (
            "simulate --method extend --amplifier backoff-db=6 --nominal-gain",
            "--ebn0",
        ),
    ] {
        scratch.refused(command, 2, hint);
    }
}

#[test]
fn a_gain_after_the_reducer_is_not_taken_for_a_miss() {
    let (scratch, _) = with_noise();
    scratch.write(
        "gain.toml",
        r#"
version = 1
connections = ["source -> reducer -> peak -> after"]
[blocks]
source = { type = "iq-source", path = "in.cf32" }
reducer = { type = "reduce", method = "peak-cancel", ceiling-dbfs = -13 }
peak = { type = "level", peak-dbfs = -1.5 }
after = { type = "meter" }
"#,
    );
    let report = scratch.json("run gain.toml");
    assert!(
        (number(&report["after"]["peak_dbfs"]) + 1.5).abs() < 0.001
            && report["warnings"] == serde_json::json!([]),
        "{report}"
    );
}
