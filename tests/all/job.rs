//! One job from every host: the same samples, figures and notices, and advice that can be followed.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use lowcrest::reduce::{AceOptions, NehariOptions, SignsOptions, SlmOptions};
use lowcrest::{Host, Job, Method, Stage};
use serde_json::{Value, json};

use crate::signals::{C32, Dice, db, evm, power, true_peak};
use crate::support::{Scratch, codes, number};
use crate::zoo::judge::added_outside_db;
use crate::zoo::specimens::{centred, comb, faded, filtered, noise_in, tone, two_levels};

fn noise(seed: u64, len: usize, band: [f64; 2], gain: f32) -> Vec<C32> {
    let samples = noise_in(&mut Dice(seed), len, &[band]);
    faded(samples.iter().map(|x| x * gain).collect(), 300)
}

fn with(samples: &[C32]) -> Scratch {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", samples);
    scratch
}

fn mixed() -> Vec<C32> {
    let samples = two_levels(1, 20_000, 6.0, 0.25).0.samples;
    samples.iter().map(|x| x * 0.1).collect()
}

/// The job that these flags describe. Each has a value.
fn job_of(flags: &str) -> Job {
    let mut job = Job::default();
    job.host = Host::Command;
    for pair in flags.split_whitespace().collect::<Vec<_>>().chunks(2) {
        job.set(&pair[0][2..], pair[1]).unwrap();
    }
    job
}

/// Without the blocks that only the command has.
fn of_the_job(mut report: Value) -> Value {
    let blocks = report["blocks"].as_object_mut().unwrap();
    blocks.retain(|name, _| name != "source" && name != "sink");
    report
}

#[test]
fn the_command_and_rust_give_the_same_bits_and_report() {
    let input = mixed();
    let scratch = with(&input);
    for flags in [
        "--papr 7",
        "--papr 5 --max-evm 4 --peak-dbfs -1",
        "--method clip-filter --method peak-cancel --papr 6 --over loudest",
        "--ceiling-dbfs -15 --bandwidth 0.3 --latency 900 --peak-dbfs -3",
        "--method none --peak-dbfs -7 --predistort model=rapp --upsample 2",
    ] {
        let job = job_of(flags);
        let theirs = scratch.json(&format!("reduce in.cf32 -o out.cf32 {flags}"));
        let (samples, report) = job.run(&input).unwrap();
        assert!(samples == scratch.samples("out.cf32"), "{flags}");
        assert_eq!(json!(report), of_the_job(theirs), "{flags}");

        let (bytes, theirs) = scratch.piped(&format!("reduce - -o - {flags}"), "in.cf32");
        let mut plan = job.plan().unwrap();
        assert!(
            bytemuck::cast_slice::<_, u8>(&plan.process_all(&input).unwrap()) == bytes,
            "{flags}"
        );
        assert_eq!(json!(plan.report()), of_the_job(theirs), "{flags}");
    }
}

#[test]
fn a_flowgraph_file_tells_the_same_miss_in_its_own_words_whatever_its_blocks_are_called() {
    let scratch = with(&mixed());
    let theirs = scratch.json("reduce in.cf32 -o out.cf32 --papr 7 --peak-dbfs -1");
    scratch.write(
        "graph.toml",
        r#"version = 1
connections = ["a -> b -> c -> d"]
[blocks]
a = { type = "iq-source", path = "in.cf32" }
b = { type = "reduce", method = "peak-cancel", papr-db = 7 }
c = { type = "level", peak-dbfs = -1 }
d = { type = "iq-sink", path = "graph.cf32" }
"#,
    );
    let ours = scratch.json("run graph.toml");
    assert!(scratch.read("graph.cf32") == scratch.read("out.cf32"));
    assert_eq!(codes(&ours), ["mixed-levels"]);
    let [ours, theirs] = [&ours, &theirs].map(|report| &report["notices"][0]);
    assert_eq!(ours["figures"], theirs["figures"]);
    let remedy = |notice: &Value| notice["remedy"].as_str().unwrap().to_owned();
    assert!(
        remedy(ours).contains("`over = \"loudest\"`") && remedy(theirs).contains("--over loudest")
    );
}

#[test]
fn strict_exits_with_3_on_a_miss_and_still_writes_the_output() {
    let scratch = with(&mixed());
    let status = |flags: &str| {
        let arguments = format!("reduce in.cf32 -o out.cf32 {flags}");
        scratch.command(&arguments).output().unwrap().status.code()
    };
    assert_eq!(status("--strict"), Some(3));
    assert_eq!(
        scratch.read("out.cf32").len(),
        scratch.read("in.cf32").len()
    );
    assert_eq!(status("--strict --over loudest --max-evm 1"), Some(3));
    assert_eq!(status("--strict --over loudest"), Some(0));
    assert_eq!(status(""), Some(0));
    assert!(job_of("--strict true").run(&mixed()).is_err());
}

#[test]
fn a_pipe_that_is_still_open_gives_its_notice_at_once() {
    let scratch = Scratch::new();
    let mut command =
        scratch.command("reduce - -o /dev/null --out-format cf32 --peak-dbfs -1 --papr 30");
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    let mut pipe = child.stdin.take().unwrap();
    for gain in [0.01, 0.1, 0.1] {
        pipe.write_all(bytemuck::cast_slice(&noise(1, 1 << 18, [-0.1, 0.1], gain)))
            .unwrap();
    }
    // The pipe is closed only after the notice has come, or after a long wait for it.
    let (told, waiting) = std::sync::mpsc::channel::<()>();
    let closer = std::thread::spawn(move || {
        (
            waiting
                .recv_timeout(std::time::Duration::from_secs(60))
                .is_ok(),
            pipe,
        )
            .0
    });
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().contains("the gain has moved")));
    assert!(told.send(()).is_ok() && closer.join().unwrap());
    assert!(child.wait().unwrap().success());
}

/// Follows a notice's advice in place of the target, and gives the report.
fn follow(scratch: &Scratch, report: &Value, code: &str) -> Value {
    let place = codes(report).iter().position(|own| *own == code);
    let notice =
        &report["notices"][place.unwrap_or_else(|| panic!("{code}: {}", report["notices"]))];
    let options = notice["options"].as_object().unwrap().iter();
    let flags: Vec<String> = options
        .map(|(key, value)| match value.as_str().unwrap() {
            "true" => format!("--{key}"),
            value => format!("--{key} {value}"),
        })
        .collect();
    let flags = flags.join(" ");
    assert!(notice["remedy"].as_str().unwrap().contains(&flags) && !flags.is_empty());
    let followed = scratch.json(&format!("reduce in.cf32 -o out.cf32 {flags}"));
    assert!(!codes(&followed).contains(&code), "{flags}");
    followed
}

#[test]
fn the_advice_of_each_notice_runs_and_does_what_it_says() {
    let scratch = with(&mixed());
    let report = scratch.json("reduce in.cf32 -o out.cf32");
    let promised = number(&report["notices"][0]["figures"]["evm_over_loudest_percent"]);
    follow(&scratch, &report, "mixed-levels");
    assert!((100.0 * evm(&mixed(), &scratch.samples("out.cf32")) - promised).abs() < 0.3);

    let preamble = faded((0..8000).map(|n| tone(0.02, n) * 0.5).collect(), 100);
    let scratch = with(&[preamble.clone(), noise(1, 1 << 17, [-0.1, 0.1], 0.1)].concat());
    follow(
        &scratch,
        &scratch.json("reduce in.cf32 -o out.cf32 --papr 5"),
        "tone-turned-down",
    );
    assert!(db(power(&scratch.samples("out.cf32")[..8000]) / power(&preamble)).abs() < 0.01);

    let scratch = with(&noise_in(&mut Dice(1), 20_000, &centred(0.25)));
    follow(
        &scratch,
        &scratch.json("reduce in.cf32 -o out.cf32"),
        "looks-like-a-loop",
    );

    scratch.copy_in("tests/fixtures/dvb-t2-1k.cs16", "t2.cs16");
    scratch.ok("reduce t2.cs16 -o in.cf32 --method none");
    scratch.write_samples("in.cf32", &scratch.samples("in.cf32")[..32_000].repeat(3));
    follow(
        &scratch,
        &scratch.json("reduce in.cf32 -o out.cf32"),
        "has-reserved-tones",
    );
}

#[test]
fn the_options_that_drive_advises_run_on_a_stream() {
    let steady: Vec<C32> = (0..30_000)
        .map(|n| C32::cis(3.0 * (n as f32 / 40.0).sin()) * 0.1)
        .collect();
    for input in [noise(1, 30_000, [-0.1, 0.1], 0.1), faded(steady, 1000)] {
        let scratch = with(&input);
        let report =
            scratch.json("drive in.cf32 -o out.cf32 --amplifier model=rapp,saturation-dbfs=-6");
        let advice = report["live_options"].as_str().unwrap();
        scratch.piped(&format!("reduce - -o - {advice}"), "in.cf32");
        scratch.ok(&format!("reduce in.cf32 -o live.cf32 {advice}"));
        let [driven, live] = ["out.cf32", "live.cf32"].map(|name| power(&scratch.samples(name)));
        assert!(db(live / driven).abs() < 0.3, "{advice}");
    }
}

#[test]
fn drive_keeps_its_evm_limit_in_weak_sidebands() {
    let len = 1 << 16;
    let sidebands = [[-0.1, -0.06], [0.06, 0.1]];
    let weak = noise_in(&mut Dice(1), len, &sidebands);
    let carrier =
        |n: usize| C32::cis(4.0 * (std::f32::consts::TAU * (n % 512) as f32 / 512.0).sin());
    let input: Vec<C32> = (0..len)
        .map(|n| (carrier(n) + weak[n] * 0.08) * 0.3)
        .collect();
    let scratch = with(&faded(input.clone(), 300));
    scratch.ok("drive in.cf32 -o out.cf32 --amplifier model=rapp,smoothness=2,saturation-dbfs=-6");
    let rapp = |x: &C32| x / (1.0 + (x.norm() / 10f32.powf(-0.3)).powi(4)).powf(0.25);
    let output: Vec<C32> = scratch.samples("out.cf32").iter().map(rapp).collect();
    for [low, high] in sidebands {
        let [x, y] = [&scratch.samples("in.cf32"), &output]
            .map(|x| filtered(x, |f| f64::from(f > low && f < high)));
        assert!(evm(&x, &y) < 1.25 * 0.08, "{}", evm(&x, &y));
    }
}

#[test]
fn channels_off_centre_keep_the_error_in_their_band_and_are_those_of_rust() {
    let band = [0.1, 0.3];
    let channels = [1, 2].map(|seed| noise(seed, 1 << 16, band, 0.1));
    let scratch = with(
        &channels[0]
            .iter()
            .zip(&channels[1])
            .flat_map(|(a, b)| [*a, *b])
            .collect::<Vec<_>>(),
    );
    let flags = "--papr 7 --bandwidth 0.2 --peak-dbfs -1";
    let report = scratch.json(&format!("reduce in.cf32 -o out.cf32 --channels 2 {flags}"));
    assert_eq!(codes(&report), [""; 0]);
    let (outputs, ours) = job_of(flags)
        .run_channels(&[&channels[0], &channels[1]])
        .unwrap();
    for (number, output) in outputs.iter().enumerate() {
        assert!(
            output
                .iter()
                .eq(scratch.samples("out.cf32")[number..].iter().step_by(2))
        );
        let gain = 10f32.powf(-ours.channels[number].as_ref().unwrap().gain_db() as f32 / 20.0);
        let unscaled: Vec<C32> = output.iter().map(|x| x * gain).collect();
        assert!(added_outside_db(&channels[number], &unscaled, &[band]) < -55.0);
    }
}

#[test]
fn a_ceiling_that_ruins_the_signal_and_a_comb_that_cannot_be_helped_are_told_truly() {
    let input = noise(1, 30_000, [-0.1, 0.1], 0.1);
    let scratch = with(&input);
    let arguments = "reduce in.cf32 -o out.cf32 --ceiling-dbfs -200";
    assert!(!scratch.ok(arguments).contains("unchanged"));
    let report = scratch.json(arguments);
    let place = codes(&report)
        .iter()
        .position(|code| *code == "signal-ruined")
        .unwrap();
    let loss_db = db(power(&input) / power(&scratch.samples("out.cf32")));
    assert!((number(&report["notices"][place]["figures"]["loss_db"]) - loss_db).abs() < 0.1);

    let period = comb(4096, 12, 1.0 / 64.0, || 0.0);
    let scratch = with(&period);
    let report = scratch.json("reduce in.cf32 -o out.cf32 --papr 3 --loop");
    let output = scratch.samples("out.cf32");
    let [before, after] = [&period, &output].map(|x| db(true_peak(x) / power(x)));
    assert!(output == period || after < before - 1.0);
    assert!(
        after < 3.15 || (number(&report["notices"][0]["figures"]["papr_db"]) - after).abs() < 0.1
    );
}

#[test]
fn a_guessed_channel_is_the_same_before_and_after_and_is_called_a_guess() {
    let sloped = filtered(&noise(1, 1 << 16, [-0.2, 0.2], 0.1), |f| {
        (-25.0 * f.abs()).exp()
    });
    let scratch = with(&sloped);
    let report = scratch.json("reduce in.cf32 -o out.cf32 --papr 4");
    assert!(
        report["before"]["channel"] == report["after"]["channel"]
            && report["after"]["channel_guessed"] == true
    );
    assert!(scratch.ok("measure in.cf32").contains("guessed"));
    assert!(
        !scratch
            .ok("measure in.cf32 --bandwidth 0.4")
            .contains("guessed")
    );
}

#[test]
fn every_method_has_typed_options() {
    let typed = [
        Method::try_from(&AceOptions::default()),
        Method::try_from(&SlmOptions::default()),
        Method::try_from(&NehariOptions::default()),
        Method::try_from(&SignsOptions::default()),
    ];
    for method in typed.map(Result::unwrap) {
        assert_eq!(
            method.to_string(),
            method.name().parse::<Method>().unwrap().to_string()
        );
    }
}
