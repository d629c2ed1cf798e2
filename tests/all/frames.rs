//! `tx --framed` and `rx --framed`, through a channel that shares no code with the product's.

use rayon::prelude::*;
use serde_json::json;

use crate::air::{Air, ECHOES, LATE_ECHOES};
use crate::radio::{RADIO, with_radio};
use crate::support::*;
use crate::web::Server;

#[test]
fn a_megabyte_comes_back_exact_through_a_bad_channel_with_every_distortionless_method() {
    let (payload, methods) = (Dice(1).bytes(1_000_000), Scratch::new().json("methods"));
    let names = methods["methods"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|method| method["distortionless"] == true)
        .map(|method| method["name"].as_str().unwrap());
    let shortened = |name: &str| {
        if name == "tr-optimal" {
            format!("{name}:iterations=30")
        } else {
            name.into()
        }
    };
    let cases = names
        .map(|name| (64.0, shortened(name)))
        .chain([(64.0, "extend:effort=best,candidates=4 --method tr".into())]);
    let cases: Vec<(f64, String)> = cases
        .chain(["extend", "tr"].map(|name| (1024.0, format!("{name} --profile link1024"))))
        .collect();
    cases.par_iter().enumerate().for_each(|(i, (fft, method))| {
        let (scratch, way) = (Scratch::new(), if i % 2 == 0 { 1.0 } else { -1.0 });
        scratch.write("payload", &payload);
        scratch.ok(&format!(
            "tx payload -o sent.cf32 --framed --method {method}"
        ));
        let echoes = if *fft == 64.0 { ECHOES } else { LATE_ECHOES };
        let air = Air {
            echoes,
            offset: way * 0.4 / fft,
            ppm: way * 40.0,
            delay: 777.3 * i as f64,
            gain: 1e-5 * 4f32.powi(i as i32),
            snr_db: 30.0,
        };
        scratch.write_samples("heard.cf32", &air.carry(&scratch.samples("sent.cf32")));
        // The header tells the receiver the method.
        let report = scratch.json(&format!(
            "rx heard.cf32 -o back --framed --profile link{fft}"
        ));
        assert!(scratch.read("back") == payload, "{method}");
        assert!(
            (24.0..33.0).contains(&number(&report["snr_db"])) && report["lost_frames"] == 0,
            "{method}: {report}"
        );
        assert!(
            (number(&report["blocks"]["receiver"]["carrier_offset"]) - way * 0.4).abs() < 0.01,
            "{method}: {report}"
        );
    });
}

#[test]
fn other_shapes_sizes_and_wider_offsets_come_back() {
    let scratch = Scratch::new();
    for (len, options, offset, ppm) in [
        (0, "", 0.0, 0.0),
        (3064, "", 3.3 / 64.0, -100.0),
        (3065, "--qam 2", 0.0, 0.0),
        (
            50_000,
            "--qam 256 --method extend --oversample 2",
            0.003,
            40.0,
        ),
        (20_000, "--rrc 4 --method signs:points=32", -0.0015, 40.0),
        (200_000, "--profile link1024 --qam 64", -7.5 / 1024.0, 20.0),
        (200_000, "--profile link1024 --method extend", 0.0, -100.0),
        (
            30_000,
            "--fft 200 --cp 20 --carriers 150 --pilots 6 --reserved 9 --method tr",
            0.002,
            40.0,
        ),
    ] {
        scratch.write("payload", Dice(2).bytes(len));
        scratch.ok(&format!("tx payload -o sent.cf32 --framed {options}"));
        assert!(
            scratch
                .command(&format!("rx sent.cf32 -o - --framed {options}"))
                .output()
                .unwrap()
                .stdout
                == scratch.read("payload"),
            "{options}"
        );
        scratch.write_samples(
            "heard.cf32",
            &Air {
                echoes: &ECHOES[..1],
                offset,
                ppm,
                delay: 321.5,
                gain: 1.0,
                snr_db: 45.0,
            }
            .carry(&scratch.samples("sent.cf32")),
        );
        let report = scratch.json(&format!("rx heard.cf32 -o back --framed {options}"));
        assert!(scratch.read("back") == scratch.read("payload"), "{options}");
        assert!(
            len < 10_000
                || (number(&report["blocks"]["receiver"]["clock_offset_ppm"]) - ppm).abs() < 5.0,
            "{options}: {report}"
        );
    }
    scratch.refused("tx payload -o sent.cf32 --framed --fft 64", 2, "2 pilots");
}

#[test]
fn lost_frames_are_named_the_last_included_and_never_passed_off() {
    const FRAME: usize = 135 * 80;
    let (scratch, payload) = (Scratch::new(), Dice(3).bytes(20_000));
    scratch.write("payload", &payload);
    scratch.ok("tx payload -o sent.cf32 --framed");
    let sent = scratch.samples("sent.cf32");
    let silenced = |range: std::ops::Range<usize>| {
        [
            &sent[..range.start],
            &vec![C32::ZERO; range.len()],
            &sent[range.end..],
        ]
        .concat()
    };
    scratch.write("other", Dice(4).bytes(20_000));
    scratch.ok("tx other -o other.cf32 --framed");
    for (heard, hint) in [
        (
            silenced(2 * FRAME + 5000..2 * FRAME + 5100),
            "1 frame(s) were lost; missing bytes: 6128 to 9191",
        ),
        (
            silenced(FRAME..2 * FRAME + 400),
            "2 frame(s) were lost; missing bytes: 3064 to 9191",
        ),
        (
            [&sent[..3000], &sent[7000..]].concat(),
            "1 frame(s) were lost; missing bytes: 0 to 3063",
        ),
        (sent[..6 * FRAME].into(), "missing bytes: 18384 to the end"),
        (
            sent[..sent.len() - 100].into(),
            "missing bytes: 18384 to 19999",
        ),
        (
            [&sent[..FRAME], &scratch.samples("other.cf32")[FRAME..]].concat(),
            "another transmission",
        ),
        (
            [
                &silenced(FRAME..FRAME + 400)[..3 * FRAME],
                &scratch.samples("other.cf32")[3 * FRAME..],
            ]
            .concat(),
            "another transmission",
        ),
        (
            [&sent[..5 * FRAME + 1000], &sent[6 * FRAME..]].concat(),
            "1 frame(s) were lost; missing bytes: 15320 to 18383",
        ),
        (Dice(5).noise(3_000_000), "no frame was found"),
        (vec![C32::ONE; 50_000], "no frame was found"),
    ] {
        scratch.write_samples("heard.cf32", &heard);
        scratch.refused("rx heard.cf32 -o back --framed", 1, hint);
        assert!(
            !scratch.path("back").exists()
                && payload.starts_with(
                    &scratch
                        .command("rx heard.cf32 -o - --framed")
                        .output()
                        .unwrap()
                        .stdout
                )
        );
    }
    scratch.write_samples("heard.cf32", &silenced(FRAME..FRAME + 400));
    let output = scratch
        .command("rx heard.cf32 -o back --framed --partial --json")
        .output()
        .unwrap();
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(
        (
            output.status.code(),
            &report["missing"],
            &report["good_frames"]
        ),
        (Some(1), &json!([[3064, 6128]]), &json!(6))
    );
    assert!(scratch.read("back") == [&payload[..3064], &[0; 3064], &payload[6128..]].concat());
}

#[test]
fn the_preamble_and_header_stay_under_the_datas_peaks() {
    let scratch = Scratch::new();
    scratch.write("zeros", [0; 200_000]);
    for (options, fft, cp, preamble, frame) in [
        (
            "--method extend:effort=best,candidates=4 --method tr",
            64,
            16,
            7,
            135,
        ),
        ("--profile link1024 --method tr", 1024, 128, 4, 52),
    ] {
        scratch.ok(&format!(
            "tx zeros -o sent.cf32 --framed --backoff-db 0 {options}"
        ));
        let mut peaks = [0f64; 2];
        for (index, symbol) in scratch
            .samples("sent.cf32")
            .chunks_exact(fft + cp)
            .enumerate()
        {
            let peak = &mut peaks[usize::from(index % frame >= preamble)];
            *peak = peak.max(db(true_peak(&symbol[cp..])));
        }
        assert!(peaks[0] < 4.3 && peaks[0] < peaks[1], "{peaks:?}");
    }
}

#[test]
fn on_plain_noise_the_receiver_is_within_1_5_db_of_theory() {
    // Gray-coded 16-QAM has a rate of 3/8 erfc(√(0.4 Eb/N0)): these at 8, 10 and 12 dB.
    let theory = [9.247e-3, 1.754e-3, 1.387e-4];
    for (profile, symbols) in [("link64", 12_800), ("link1024", 960)] {
        // Eb counts the pilots too, which theory does not have. They are paid for out of the 1.5 dB.
        let results = Scratch::new().json(&format!(
            "simulate --profile {profile} --method none --symbols {symbols} --channel delay=50 --ebn0 9.5,11.5,13.5"
        ));
        for (point, theory) in results["methods"][0]["ber"]
            .as_array()
            .unwrap()
            .iter()
            .zip(theory)
        {
            assert!(
                (theory / 30.0..theory).contains(&number(&point["ber"])),
                "{profile}: {point}"
            );
        }
    }
}

#[test]
fn the_ready_link_returns_its_file() {
    let scratch = Scratch::new();
    scratch.copy_in("flowgraphs/link.toml", "link.toml");
    scratch.write("payload", Dice(6).bytes(30_000));
    assert!(
        scratch
            .command("run link.toml --set source.path=payload")
            .output()
            .unwrap()
            .stdout
            == scratch.read("payload")
    );
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn a_file_crosses_the_air_and_the_ui_shows_what_was_received() {
    let (scratch, radio) = (with_radio(), RADIO.replace("2M --device", "200k --device"));
    let mut receiver =
        Server::start(&mut scratch.command(&format!("rx -o back --framed {radio} --ui 0")));
    let sender = scratch
        .command(&format!("tx payload --framed --method extend {radio}"))
        .spawn()
        .unwrap();
    eventually(|| {
        receiver.block("receiver")["view"]["constellation"]["extended"]
            .as_array()
            .is_some_and(|points| !points.is_empty())
    });
    succeeded(sender.wait_with_output().unwrap(), "tx");
    assert!(
        succeeded(
            receiver.child.take().unwrap().wait_with_output().unwrap(),
            "rx"
        )
        .contains("33 good")
    );
    assert!(scratch.read("back") == scratch.read("payload"));
}
