//! The commands through a personality for each of six drivers, in `tests/radio/imitations.cpp`.

use std::io::Write;
use std::process::Stdio;

use serde_json::Value;

use crate::radio::{with_radio, without_last_zeros};
use crate::support::*;

pub fn device(like: &str, rate: &str) -> String {
    format!("--freq 433.92M --rate {rate} --device driver=imitation,air=air.cf32,like={like}")
}

/// What the device was really set to.
fn true_settings(scratch: &Scratch) -> Value {
    serde_json::from_slice(&scratch.read("air.cf32.log")).unwrap()
}

/// The sample before which each event of this kind fell, and its number.
pub fn events(scratch: &Scratch, kind: &str) -> Vec<[usize; 2]> {
    let text = std::fs::read_to_string(scratch.path("air.cf32.events")).unwrap_or_default();
    let lines = text
        .lines()
        .filter_map(|line| line.strip_prefix(kind)?.trim().split_once(' '));
    lines
        .map(|(place, number)| [place, number].map(|word| word.parse().unwrap()))
        .collect()
}

/// A busy test machine may be too slow for the rate, which is no fault of the driver's.
fn driver_warnings(report: &Value) -> Vec<&str> {
    let warnings = report["warnings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|warning| warning.as_str().unwrap());
    warnings
        .filter(|warning| !warning.contains("cannot keep up"))
        .collect()
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn tx_and_reduce_put_every_sample_on_the_air_with_no_false_warning() {
    let scratch = with_radio();
    let tx = "tx payload --framed --method extend --oversample 2";
    scratch.ok(&format!("{tx} -o file.cf32"));
    scratch.ok("reduce file.cf32 --papr 5 -o low.cf32");
    for (like, rate_hz) in [
        ("hackrf", 8e6),
        ("pluto", 2.5e6),
        ("uhd", 20e6),
        ("uhd", 30.72e6),
        ("bladerf", 4e6),
        ("lime", 10e6),
    ] {
        // The first knows that its signal fills 53 of 128 carriers, and the second must pass the whole rate.
        for (command, file, share) in [
            (tx, "file.cf32", 53.0 / 128.0),
            ("reduce file.cf32 --papr 5", "low.cf32", 1.0),
        ] {
            let report = scratch.json(&format!(
                "{command} --gain 20 {}",
                device(like, &rate_hz.to_string())
            ));
            assert!(
                without_last_zeros(scratch.samples("air.cf32"))
                    == without_last_zeros(scratch.samples(file)),
                "{like}"
            );
            let (radio, truth) = (&report["blocks"]["sink"], true_settings(&scratch));
            assert!(
                (share..=2.0 * share).contains(&(number(&truth["filter"]) / rate_hz)),
                "{like}: {truth}"
            );
            assert!(
                (number(&radio["bandwidth_hz"]) / number(&truth["filter"]) - 1.0).abs() < 1e-5
                    && truth["gain"] == 20
                    && radio["rate_hz"] == rate_hz,
                "{like}: {radio}"
            );
            assert!(
                !events(&scratch, "gap").is_empty()
                    || driver_warnings(&report).is_empty()
                        && radio["underflows"].is_null() == (like == "pluto"),
                "{like}: {report}"
            );
        }
    }
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn rx_and_measure_hear_through_every_driver_at_the_gain_asked_for() {
    let scratch = with_radio();
    scratch.ok("tx payload --framed --method extend -o air.cf32");
    for (like, rate) in [
        ("hackrf", "8M"),
        ("rtlsdr", "2M"),
        ("pluto", "2M"),
        ("uhd", "20M"),
        ("bladerf", "2M"),
        ("lime", "2M"),
    ] {
        let report = scratch.json(&format!(
            "rx -o back --framed --gain 30 --duration 2 {}",
            device(like, rate)
        ));
        let truth = true_settings(&scratch);
        assert!(
            scratch.read("back") == scratch.read("payload") && driver_warnings(&report).is_empty(),
            "{like}: {report}"
        );
        assert!(
            truth["gain"] == 30
                && truth["agc"] == 0
                && truth["filter"] == report["blocks"]["source"]["rate_hz"].as_f64().unwrap(),
            "{like}: {truth}"
        );
        let report = scratch.json(&format!("measure --duration 0.02 {}", device(like, rate)));
        assert!(
            report["blocks"]["source"]["gain_db"].is_null() && number(&report["peak_dbfs"]) > -12.0,
            "{like}: {report}"
        );
    }
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn a_deep_fifo_is_played_to_its_end_at_a_low_rate() {
    let scratch = with_radio();
    scratch.ok("tx payload --framed -o file.cf32");
    // It lasts 3.5 seconds, and all of it would fit in the FIFO.
    scratch.ok(&format!("tx payload --framed {}", device("lime", "100k")));
    assert!(
        without_last_zeros(scratch.samples("air.cf32"))
            == without_last_zeros(scratch.samples("file.cf32"))
    );
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn each_drivers_own_way_of_failing_is_noticed() {
    let scratch = with_radio();
    let unplugged = device("pluto,fault=unplug", "2M");
    scratch.refused(
        &format!("tx payload {unplugged}"),
        1,
        "only 3 samples at a time",
    );
    // A slow pipe gives less than a packet at a time.
    let command = format!("reduce - --ceiling-dbfs 0 --bandwidth 0.5 --latency 256 {unplugged}");
    let mut child = scratch
        .command(&command)
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    let mut pipe = child.stdin.take().unwrap();
    for part in band_noise(300_000, 0.5).chunks(1000) {
        std::thread::sleep(std::time::Duration::from_millis(1));
        drop(pipe.write_all(bytemuck::cast_slice(part)));
    }
    drop(pipe);
    failed(
        child.wait_with_output().unwrap(),
        1,
        "only 3 samples at a time",
    );

    for like in ["lime", "uhd"] {
        let report = scratch.json(&format!(
            "measure --duration 0.1 {},fault=overflow",
            device(like, "2M")
        ));
        assert_eq!(report["blocks"]["source"]["overflows"], 1, "{like}");
    }
    scratch.refused(
        &format!("tx payload {}", device("rtlsdr", "2M")),
        1,
        "cannot transmit",
    );
    for (like, rate) in [
        ("rtlsdr", "500k"),
        ("pluto", "100M"),
        ("uhd", "100M"),
        ("lime", "100M"),
    ] {
        scratch.refused(
            &format!("measure --duration 0.01 {}", device(like, rate)),
            2,
            "outside what the device has",
        );
    }
    for (options, like, hint) in [
        ("", "hackrf", "under 8 MS/s"),
        (
            "--radio-bandwidth 1.25M",
            "pluto",
            "narrower than the signal",
        ),
    ] {
        assert!(
            scratch.json(&format!("tx payload {options} {}", device(like, "2M")))["warnings"]
                .to_string()
                .contains(hint)
        );
    }
    let report = scratch.json(&format!(
        "tx payload --radio-bandwidth 2.5M {}",
        device("pluto", "2M")
    ));
    assert!(
        report["blocks"]["sink"]["bandwidth_hz"] == 2.5e6 && driver_warnings(&report).is_empty()
    );
}
