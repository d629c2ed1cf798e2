//! Radios, through the real SoapySDR library and the module in `tests/radio`.

use std::sync::OnceLock;

use crate::support::*;
use crate::web::Server;

pub const RADIO: &str = "--freq 433.92M --rate 2M --device driver=loopback,air=air.cf32";

/// A scratch directory in which SoapySDR finds the modules of `tests/radio`, and no other.
pub fn with_radio() -> Scratch {
    static FOLDER: OnceLock<String> = OnceLock::new();
    let mut scratch = Scratch::new();
    let folder = FOLDER.get_or_init(|| {
        let folder = format!("{}/loopback", env!("CARGO_TARGET_TMPDIR"));
        std::fs::create_dir_all(&folder).unwrap();
        let sources =
            ["loopback", "imitations"].map(|name| format!("{ROOT}/tests/radio/{name}.cpp"));
        let module = format!("{folder}/libloopback.so");
        let flags = "-std=c++17 -O2 -shared -fPIC -Wall -Wextra -Werror -lSoapySDR -o".split(' ');
        succeeded(
            scratch
                .program("c++")
                .args(sources)
                .args(flags)
                .arg(module)
                .output()
                .unwrap(),
            "building the loopback module",
        );
        folder
    });
    scratch.env.extend([
        ("SOAPY_SDR_PLUGIN_PATH", folder.clone()),
        ("SOAPY_SDR_ROOT", folder.clone()),
    ]);
    scratch.write("payload", Dice(1).bytes(100_000));
    scratch
}

/// What went on the air, less the zeros that must end it.
#[track_caller]
fn aired(scratch: &Scratch) -> Vec<C32> {
    let log = String::from_utf8(scratch.read("air.cf32.log")).unwrap();
    assert!(
        log.ends_with("\nend-burst\ndeactivate\n") && log.lines().count() == 3,
        "{log}"
    );
    let samples = scratch.samples("air.cf32");
    assert!(samples.ends_with(&[C32::ZERO; 1000]));
    without_last_zeros(samples)
}

pub fn without_last_zeros(mut samples: Vec<C32>) -> Vec<C32> {
    samples.truncate(samples.iter().rposition(|x| *x != C32::ZERO).unwrap() + 1);
    samples
}

#[test]
fn a_missing_library_or_a_vague_request_is_explained() {
    let mut scratch = Scratch::new();
    scratch
        .env
        .push(("LOWCREST_SOAPY_LIBRARY", "./missing.so".into()));
    scratch.write("payload", "x");
    scratch.refused("devices", 1, "apt install");
    if cfg!(target_os = "linux") {
        scratch.write("missing.so", [b'x'; 1000]);
        scratch.refused("devices", 1, "invalid ELF header");
    }
    scratch.refused(&format!("tx payload {RADIO}"), 1, "apt install");
    scratch.refused("tx payload --device driver=loopback --rate 1M", 2, "--freq");
    scratch.refused(
        "tx payload --device serial=1 --freq 1G --rate 1M",
        2,
        "must name its driver",
    );
    scratch.refused("tx payload --device driver=loopback --freq 1G", 2, "--rate");
    scratch.refused("tx payload", 2, "--output");
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn the_air_holds_the_files_samples_bit_for_bit_under_every_fault() {
    let scratch = with_radio();
    scratch.ok("tx payload -o file.cf32 --method extend");
    for fault in [
        "none",
        "half",
        "timeout",
        "underflow",
        "status",
        "corrupt",
        "deep",
    ] {
        let radio = &scratch.json(&format!("tx payload --method extend {RADIO},fault={fault}"))["blocks"]
            ["sink"];
        assert!(aired(&scratch) == scratch.samples("file.cf32"), "{fault}");
        assert_eq!(
            (radio["timeouts"] != 0, radio["faults"] != 0),
            (fault == "timeout", fault == "corrupt")
        );
        assert!(radio["underflows"] != 0 || !["underflow", "status"].contains(&fault));
    }
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn every_ending_leaves_the_air_clean() {
    let (scratch, mut samples) = (with_radio(), band_noise(300_000, 0.5));
    scratch.write_samples("short.cf32", &[C32::new(1.01, -1.1), C32::new(0.5, 0.25)]);
    assert_eq!(
        scratch.json(&format!("reduce short.cf32 --papr 30 {RADIO}"))["blocks"]["sink"]["saturated"],
        1
    );
    assert_eq!(
        aired(&scratch),
        [C32::new(32767.0 / 32768.0, -1.0), C32::new(0.5, 0.25)]
    );

    scratch.ok(&format!("tx payload --repeat --duration 0.1 {RADIO}"));
    assert_eq!(aired(&scratch).len(), 200_000);

    std::fs::remove_file(scratch.path("air.cf32")).unwrap();
    let child = scratch
        .command(&format!("tx payload --repeat {RADIO}"))
        .spawn()
        .unwrap();
    eventually(|| {
        scratch
            .path("air.cf32")
            .metadata()
            .is_ok_and(|air| air.len() > 0)
    });
    succeeded(interrupt(child), "Ctrl-C");
    assert!(!aired(&scratch).is_empty());

    samples[290_000].re = f32::NAN;
    scratch.write_samples("nan.cf32", &samples);
    failed(
        scratch
            .command(&format!("reduce - {RADIO}"))
            .stdin(std::fs::File::open(scratch.path("nan.cf32")).unwrap())
            .output()
            .unwrap(),
        1,
        "sample 290000 is NaN",
    );
    assert!(aired(&scratch).iter().all(|x| x.is_finite()));
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn a_device_that_goes_away_is_an_error() {
    let scratch = with_radio();
    for (fault, hint) in [
        ("unplug", "STREAM_ERROR"),
        ("throw", "the cable is out"),
        ("stall", "no sample for 3 s"),
    ] {
        scratch.refused(
            &format!("tx payload --repeat {RADIO},fault={fault}"),
            1,
            hint,
        );
        scratch.refused(&format!("measure {RADIO}x,fault={fault}"), 1, hint);
    }
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn settings_are_checked_against_the_device_and_its_choices_reported() {
    let (scratch, tx) = (
        with_radio(),
        "tx payload --device driver=loopback,air=air.cf32",
    );
    assert!(scratch.ok("devices").contains("driver=loopback"));
    for (options, hint) in [
        ("--freq 7G --rate 2M", "1 MHz to 6 GHz"),
        ("--freq 1G --rate 1k", "10 kS/s to"),
        ("--freq 1G --rate 2M --gain 48", "-10 dB to 47 dB"),
        ("--freq 1G --rate 2M --antenna C", "A, B"),
        ("--freq 1G --rate 2M --channel 2", "has 2"),
    ] {
        scratch.refused(&format!("{tx} {options}"), 2, hint);
    }
    scratch.refused(
        "tx payload --device driver=absent --freq 1G --rate 2M",
        1,
        "could not be opened",
    );
    let listed = "tx payload --device driver=loopback,fault=listed --freq 1G --rate";
    scratch.ok(&format!("{listed} 2.5M"));
    assert!(
        scratch.json(&format!("{listed} 4M"))["warnings"]
            .to_string()
            .contains("lists only 1 MS/s, 2 MS/s, 3 MS/s")
    );
    assert_eq!(scratch.files(), ["payload"]);
    let report = scratch.json(&format!(
        "{tx} --freq 1G --rate 8000400 --antenna B --bandwidth 5M --channel 1"
    ));
    let radio = &report["blocks"]["sink"];
    assert!(
        radio["rate_hz"] == 8e6
            && radio["gain_db"] == -10.0
            && radio["antenna"] == "B"
            && radio["bandwidth_hz"] == 5e6,
        "{radio}"
    );
    assert!(
        report["warnings"].to_string().contains("chose 8 MS/s")
            && scratch.read("air.cf32.log").starts_with(b"activate 1")
    );
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn a_method_that_cannot_keep_up_is_named() {
    let report = with_radio().json(
        "tx payload --method derandomize:flips=2 --freq 1G --rate 100M --device driver=loopback",
    );
    assert!(
        report["warnings"]
            .to_string()
            .contains("cannot keep up with 100 MS/s")
            && report["warnings"].to_string().contains("derandomize")
    );
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn a_flowgraph_transmits_and_measure_listens() {
    let scratch = with_radio();
    scratch.copy_in("flowgraphs/five-blocks.toml", "graph.toml");
    scratch.ok("run graph.toml --set source.path=graph.toml");
    let sent = scratch.json(&format!(
        "run graph.toml --set source.path=graph.toml {RADIO}"
    ));
    assert!(aired(&scratch) == without_last_zeros(scratch.samples("five-blocks.cf32")));
    let heard = scratch.json(&format!("measure --duration 0.1 {RADIO},fault=underflow"));
    assert!(
        (number(&heard["papr_db"]) - number(&sent["blocks"]["amplified"]["papr_db"])).abs() < 0.02
            && heard["samples"] == 200_000
    );
    assert!(heard["warnings"].to_string().contains("overflow"));
    assert!(
        scratch.json(&format!("measure --duration 0.1 {RADIO},fault=abrupt"))["blocks"]["source"]["overflows"]
            != 0
    );
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn the_stream_goes_on_while_the_radio_is_slow_to_retune() {
    let scratch = with_radio();
    let server = Server::start(&mut scratch.command(&format!(
        "tx payload --repeat {RADIO},fault=slow-tune --ui 0"
    )));
    eventually(|| {
        scratch
            .path("air.cf32")
            .metadata()
            .is_ok_and(|air| air.len() > 0)
    });
    assert_eq!(
        server.set("sink", "freq", "434M".into()),
        (200, "{}".into())
    );
    eventually(|| server.block("sink")["readings"]["frequency_hz"] == 434e6);
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn what_a_radio_gave_before_it_failed_is_kept() {
    let (scratch, air) = (with_radio(), band_noise(200_000, 0.5));
    scratch.write_samples("air.cf32", &air);
    for fault in ["unplug", "throw", "stall"] {
        scratch.write("listen.toml", format!(r#"version = 1
connections = ["radio -> file"]
[blocks]
radio = {{ type = "radio-source", device = "driver=loopback,air=air.cf32,fault={fault}", freq = 1e8, rate = 2e6 }}
file = {{ type = "iq-sink", path = "{fault}.cf32" }}"#));
        scratch.refused("run listen.toml", 1, "plugged in");
        let kept = scratch.samples(&format!("{fault}.cf32"));
        assert!(kept.len() >= 100_000 && air.starts_with(&kept), "{fault}");
    }
}
