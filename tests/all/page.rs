//! What the page and the closing report say, judged by what a mock radio or a file got.

use std::io::{Read, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::radio::{RADIO, with_radio, without_last_zeros};
use crate::support::*;
use crate::web::Server;

/// Waits for a state of which `holds` is true.
#[track_caller]
fn when(server: &Server, holds: impl Fn(&Value) -> bool) -> Value {
    let started = Instant::now();
    loop {
        let state = server.state();
        if holds(&state) {
            return state;
        }
        let (output, notices) = (&state["output"], &state["notices"]);
        assert!(
            started.elapsed().as_secs() < 30,
            "{} {notices} {output}",
            state["status"]
        );
        std::thread::sleep(Duration::from_millis(50));
    }
}

fn is_near(value: &Value, wanted: f64, within: f64) -> bool {
    value
        .as_f64()
        .is_some_and(|value| (value - wanted).abs() <= within)
}

fn papr_db(samples: &[C32]) -> f64 {
    db(true_peak(&crate::zoo::specimens::faded(samples.to_vec(), 100)) / power(samples))
}

/// Of a channel of this width, against its upper neighbour.
fn aclr_db(samples: &[C32], width: f64) -> f64 {
    let bins = fft(
        &crate::zoo::specimens::faded(samples.to_vec(), 4000),
        samples.len(),
        false,
    );
    let frequency = |bin| crate::zoo::specimens::frequency(bin, bins.len());
    let around = |centre: f64| -> f64 {
        let inside = bins
            .iter()
            .enumerate()
            .filter(|(bin, _)| (frequency(*bin) - centre).abs() < width / 2.0);
        inside.map(|(_, x)| f64::from(x.norm_sqr())).sum()
    };
    db(around(0.0) / around(width))
}

/// The last samples on the air so far.
fn last_aired(scratch: &Scratch, count: usize) -> Vec<C32> {
    let bytes = scratch.read("air.cf32");
    bytes
        .chunks_exact(8)
        .rev()
        .take(count)
        .rev()
        .map(bytemuck::pod_read_unaligned)
        .collect()
}

fn last_gain(scratch: &Scratch) -> String {
    let knobs = String::from_utf8(scratch.read("air.cf32.knobs")).unwrap();
    knobs
        .lines()
        .rfind(|line| line.starts_with("gain"))
        .unwrap()
        .into()
}

fn closing_report(mut server: Server) -> Value {
    serde_json::from_str(&succeeded(
        interrupt(server.child.take().unwrap()),
        "the run",
    ))
    .unwrap()
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn a_radio_that_clips_is_shown_as_it_is_until_the_level_is_mended() {
    let (scratch, tx) = (with_radio(), "tx payload --oversample 4");
    scratch.ok(&format!("{tx} --backoff-db 1 -o meant.cf32"));
    let report = scratch.json(&format!("{tx} --backoff-db 1 {RADIO}"));
    let air = without_last_zeros(scratch.samples("air.cf32"));
    let truth = [
        papr_db(&air),
        db(power(&air)),
        100.0 * evm(&scratch.samples("meant.cf32"), &air),
    ];
    let width = number(&report["output"]["channel"]);
    let is_true = |output: &Value| {
        is_near(&output["papr_db"], truth[0], 0.4)
            && is_near(&output["mean_dbfs"], truth[1], 0.2)
            && is_near(&output["evm_percent"], truth[2], 0.3)
            && is_near(&output["aclr_db"], aclr_db(&air, width), 0.5)
    };
    println!("the air: {truth:?}, {:.2}", aclr_db(&air, width));
    assert!(
        truth[2] > 10.0
            && is_true(&report["output"])
            && is_near(&report["evm_percent"], truth[2], 0.05),
        "{report}"
    );

    let server = Server::start(&mut scratch.command(&format!(
        "{tx} --repeat --backoff-db 1 {RADIO} --ui 0 --json"
    )));
    let state = when(&server, |state| {
        is_true(&state["output"]) && codes(state).contains(&"saturated")
    });
    println!(
        "the page: {:?}",
        ["papr_db", "mean_dbfs", "evm_percent", "aclr_db"].map(|key| &state["output"][key])
    );
    assert_eq!(server.set("level", "backoff-db", json!(15)).0, 200);
    let state = when(&server, |state| {
        state["output"]["recent_overs"] == 0 && !codes(state).contains(&"saturated")
    });
    let output = &state["output"];
    assert!(
        is_near(
            &output["mean_dbfs"],
            db(power(&last_aired(&scratch, 500_000))),
            0.2
        ) && is_near(&output["evm_percent"], 0.0, 0.01)
            && number(&output["overs"]) > 1e4,
        "{output}"
    );
    assert_eq!(state["history"]["changes"][0][1], "level.backoff-db = 15");
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn a_mute_gives_zeros_at_the_lowest_gain_and_the_radio_is_read_back() {
    let scratch = with_radio();
    let server = Server::start(&mut scratch.command(&format!(
        "tx payload --repeat --oversample 4 --gain 30.4 {RADIO},fault=corrupt --ui 0 --json"
    )));
    let mute = |muted: bool| {
        assert_eq!(
            server
                .ask("POST /api/mute", &json!({ "muted": muted }).to_string())
                .0,
            200
        )
    };
    let is_silent = || last_aired(&scratch, 100_000) == [C32::ZERO; 100_000];
    when(&server, |state| {
        ["radio-setting", "radio-fault"]
            .iter()
            .all(|code| codes(state).contains(code))
    });
    let gain = &server.block("sink")["controls"][1];
    assert_eq!(
        [&gain["min"], &gain["max"], &gain["actual"]].map(number),
        [-10.0, 47.0, 30.0]
    );

    mute(true);
    assert_eq!(last_gain(&scratch), "gain -10");
    // The radio may have been in the middle of a write of 16384 samples, and holds a packet of 4096.
    let then = scratch.read("air.cf32").len() / 8;
    eventually(is_silent);
    assert!(without_last_zeros(last_aired(&scratch, usize::MAX)).len() <= then + 16_384 + 4096);
    when(&server, |state| {
        state["muted"] == true && state["output"].get("papr_db").is_none()
    });
    assert_eq!(
        (
            server.set("sink", "gain", json!("40 dB")).0,
            server.set("sink", "gain", json!(48)).0
        ),
        (200, 422)
    );
    assert_eq!(server.ask("POST /api/mute", r#"{"mute":false}"#).0, 422);
    assert!(last_gain(&scratch) == "gain -10" && is_silent());
    mute(false);
    assert_eq!(last_gain(&scratch), "gain 40");
    eventually(|| !is_silent());
    assert_eq!(server.set("sink", "gain", json!("auto")).0, 200);
    assert_eq!(last_gain(&scratch), "gain -10");

    let report = closing_report(server);
    assert!(codes(&report).contains(&"settings-changed"));
    let keys: Vec<&Value> = report["changes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|change| &change["key"])
        .collect();
    assert_eq!(keys, ["muted", "gain", "muted", "gain"]);
}

#[test]
fn the_evm_follows_a_method_on_carriers_through_a_change_of_rate() {
    let scratch = Scratch::new();
    scratch.write("payload", Dice(1).bytes(50_000));
    let tx = "tx payload --method extend --oversample 2 --rrc 2";
    let server = Server::start(
        scratch
            .command(&format!(
                "{tx} --method tr --repeat -o /dev/null --rate 1M --duration 100 --ui 0"
            ))
            .stdout(Stdio::null()),
    );
    when(&server, |state| {
        is_near(&state["output"]["evm_percent"], 0.0, 0.01)
    });
    assert_eq!(
        server
            .set("reducer2", "method", json!("peak-cancel:papr-db=3"))
            .0,
        200
    );
    assert_eq!(
        server.set("reducer2", "method", json!("clip-filter")).0,
        200
    );
    assert_eq!(server.set("reducer2", "method", json!("none")).0, 200);
    assert_eq!(
        server.set("reducer2", "method", json!("peak-cancel")).0,
        200
    );
    let saved = server.ask("GET /api/flowgraph.toml", "").1;
    assert!(saved.contains("peak-cancel:papr-db=3"), "{saved}");

    // The same flowgraph, with and without that block's work.
    scratch.write("saved.toml", saved);
    let run = "run saved.toml --duration 0.5 --set pace.real-time=false";
    scratch.ok(&format!("{run} --set sink.path=real.cf32"));
    scratch.ok(&format!(
        "{run} --set sink.path=ideal.cf32 --set reducer2.bypass=true"
    ));
    let truth = 100.0
        * evm(
            &scratch.samples("ideal.cf32"),
            &scratch.samples("real.cf32"),
        );
    assert!(truth > 10.0);
    when(&server, |state| {
        is_near(&state["output"]["evm_percent"], truth, 0.03 * truth)
    });
}

#[test]
fn each_burst_stays_in_view_over_zeros_or_a_floor_or_nothing() {
    let burst = band_noise(1 << 15, 0.25);
    for (floor, options) in [
        (Some(0.0), "--method none"),
        (Some(3e-4), "--method none"),
        (None, "--bursts --papr 6"),
    ] {
        let scratch = Scratch::new();
        let mut server = Server::start(
            scratch
                .command(&format!("reduce - -o - {options} --ui 0"))
                .stdin(Stdio::piped())
                .stdout(std::fs::File::create(scratch.path("out.cf32")).unwrap()),
        );
        let mut pipe = server.child.as_mut().unwrap().stdin.take().unwrap();
        let gap: Vec<C32> = floor
            .iter()
            .flat_map(|floor| Dice(2).noise(40_000).into_iter().map(move |x| x * floor))
            .collect();
        let mut send = |samples: &[C32]| pipe.write_all(bytemuck::cast_slice(samples)).unwrap();
        for (number, level) in [0.1, 0.05, 0.15].into_iter().enumerate() {
            let scale = level / power(&burst).sqrt() as f32;
            send(&gap);
            send(&burst.iter().map(|x| x * scale).collect::<Vec<_>>());
            send(&gap);
            when(&server, |state| {
                state["output"]["age_seconds"].as_f64() < Some(0.6)
                    && is_near(&state["output"]["mean_dbfs"], 2.0 * db(level.into()), 0.3)
            });
            // The floor goes on.
            while server.state()["output"]["age_seconds"].as_f64() < Some(1.0) {
                send(&gap);
                std::thread::sleep(Duration::from_millis(100));
            }
            let start = number * burst.len();
            let left = match floor {
                Some(_) => burst.iter().map(|x| x * scale).collect(),
                None => scratch.samples("out.cf32")[start..start + burst.len()].to_vec(),
            };
            let output = &server.state()["output"];
            assert!(
                is_near(&output["papr_db"], papr_db(&left), 0.4)
                    && is_near(&output["mean_dbfs"], db(power(&left)), 0.2)
                    && is_near(&output["evm_percent"], 100.0 * evm(&burst, &left), 0.3),
                "{floor:?} {output}"
            );
        }
    }
}

#[test]
fn the_status_agrees_with_the_exit_code_and_no_reference_gives_no_evm() {
    let signal = band_noise(100_000, 0.25);
    for (command, input, code, cause) in [
        ("measure -", &signal[..], 0, ""),
        ("measure -", &[C32::ZERO; 1000], 1, "only zeros"),
        ("rx - -o back --framed", &signal, 1, "frame"),
        (
            "reduce - -o out.cf32 --papr 3 --max-evm 1 --strict",
            &signal,
            3,
            "missed",
        ),
    ] {
        let scratch = Scratch::new();
        let mut server = Server::start(
            scratch
                .command(&format!("{command} --ui 0"))
                .stdin(Stdio::piped()),
        );
        let (mut watcher, mut child) = (server.watch(), server.child.take().unwrap());
        child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(bytemuck::cast_slice(input))
            .unwrap();
        if code == 0 {
            let state = when(&server, |state| state["output"]["papr_db"].is_number());
            assert!(
                state["output"].get("evm_percent").is_none()
                    && server.ask("POST /api/mute", "").0 == 409
            );
        }
        drop(child.stdin.take());
        let mut bytes = Vec::new();
        drop(watcher.read_to_end(&mut bytes));
        let text = String::from_utf8_lossy(&bytes);
        let last: Value =
            serde_json::Deserializer::from_str(&text[text.rfind("{\"status\"").unwrap()..])
                .into_iter()
                .next()
                .unwrap()
                .unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(code));
        assert_eq!(
            last["status"],
            if code == 0 { "finished" } else { "failed" }
        );
        assert!(
            last["error"].as_str().unwrap_or("").contains(cause)
                && last["blocks"][0]["items_per_second"] == 0.0
        );
        assert!(code == 0 || !text.contains("\"finished\""));
    }
}

#[test]
fn a_watcher_is_sent_under_a_megabit_a_second() {
    let scratch = Scratch::new();
    let server = Server::demo(&scratch, "--ui 0");
    when(&server, |state| state["output"]["evm_percent"].is_number());
    let (started, mut bytes) = (Instant::now(), vec![0; 400_000]);
    server.watch().read_exact(&mut bytes).unwrap();
    // The last message may have begun early. None is as long as this.
    assert!(8.0 * (bytes.len() - 50_000) as f64 / started.elapsed().as_secs_f64() < 1e6);
}

#[test]
fn a_lower_target_is_judged_only_from_its_change() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &band_noise(200_000, 0.25));
    let server = Server::start(
        &mut scratch.command("reduce in.cf32 --repeat --papr 9 --rate 1M --ui 0 --json"),
    );
    when(&server, |state| {
        is_near(&state["output"]["papr_db"], 9.0, 0.2)
    });
    assert_eq!(server.set("reducer", "papr-db", json!(5)).0, 200);
    when(&server, |state| {
        is_near(&state["output"]["papr_db"], 5.0, 0.2)
    });
    assert_eq!(
        codes(&closing_report(server))
            .into_iter()
            .filter(|code| *code != "looks-like-a-loop")
            .collect::<Vec<_>>(),
        ["settings-changed"]
    );
}

#[test]
fn the_report_is_of_the_integers_that_were_written() {
    let scratch = Scratch::new();
    let signal = band_noise(200_000, 0.25);
    scratch.write_samples("in.cf32", &signal);
    scratch.ok("reduce in.cf32 -o plain.cf32 --method none");
    for options in [
        "-o out.cs16 --papr 7 --peak-dbfs 5",
        "-o out.cs8 --papr 7 --peak-dbfs -28",
        "-o out.s16 --method none --peak-dbfs 6",
    ] {
        let (name, is_real) = (options.split(' ').nth(1).unwrap(), options.contains(".s16"));
        let audio = crate::zoo::specimens::noise_in(&mut Dice(1), 100_000, &[[0.05, 0.3]]);
        let audio: Vec<f32> = crate::zoo::specimens::faded(audio, 2000)
            .iter()
            .map(|x| 0.1 * x.re)
            .collect();
        scratch.write("in.f32", bytemuck::cast_slice(&audio));
        let report = scratch.json(&format!(
            "reduce {} {options}",
            if is_real { "in.f32" } else { "in.cf32" }
        ));
        scratch.ok(&format!("reduce {name} -o left.cf32 --method none"));
        scratch.ok("reduce in.f32 -o meant.cf32 --method none");
        let left = scratch.samples("left.cf32");
        let truth = 100.0
            * evm(
                &scratch.samples(if is_real { "meant.cf32" } else { "plain.cf32" }),
                &left,
            );
        let output = &report["output"];
        assert!(
            truth > 5.0 && is_near(&report["evm_percent"], truth, 0.02 * truth),
            "{options}: {truth} {report}"
        );
        assert!(
            is_near(&output["peak_dbfs"], db(true_peak(&left)), 0.3)
                && is_near(&output["mean_dbfs"], db(power(&left)), 0.2),
            "{options}: {output}"
        );
    }
}

#[test]
fn a_predistorted_run_is_judged_through_its_own_amplifier() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &band_noise(1 << 17, 0.15));
    let amplifier = "model=saleh,saturation-dbfs=-6,am-pm-deg=10";
    let driven = scratch.json(&format!(
        "drive in.cf32 -o out.cf32 --amplifier {amplifier}"
    ));
    let report = scratch.json(&format!(
        "reduce in.cf32 -o out.cf32 {} --report page.html",
        driven["live_options"].as_str().unwrap()
    ));
    let won_db = number(&driven["output"]["more_power_db"]);
    assert!(
        won_db > 5.0 && is_near(&report["benefit"]["more_power_db"], won_db, 0.5),
        "{won_db} {}",
        report["benefit"]
    );
    assert!(is_near(
        &report["sent"]["mean_dbfs"],
        db(power(&scratch.samples("out.cf32"))),
        0.05
    ));
}
