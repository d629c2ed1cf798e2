//! A report says where its figures do not describe the output.

use crate::support::*;

fn warnings(scratch: &Scratch, arguments: &str) -> String {
    scratch.json(arguments)["warnings"].to_string()
}

fn with_payload() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("payload", Dice(1).bytes(20_000));
    scratch
}

#[test]
fn the_cost_of_integers_is_told_and_an_output_of_zeros_is_refused() {
    let scratch = with_payload();
    // Steps of 1/128 leave noise at -49.9 dBFS.
    assert!(
        warnings(&scratch, "tx payload -o out.cs8 --backoff-db 20")
            .contains("an error 30 dB under the signal")
    );
    assert_eq!(warnings(&scratch, "tx payload -o out.cs16"), "[]");
    scratch.refused("tx payload -o out.cs8 --backoff-db 70", 1, "rounds to zero");
}

#[test]
fn a_timed_run_compares_the_same_samples_before_and_after() {
    let scratch = with_payload();
    scratch.copy_in("flowgraphs/live.toml", "live.toml");
    let report = scratch.json("tx payload -o out.cf32 --rate 1M --duration 0.002");
    assert!(
        report["before"]["samples"] == 2000 && report["peak_gain_db"] == 0.0,
        "{report}"
    );
    let report = scratch.json("run live.toml --set source.path=payload --duration 0.01");
    assert!(
        report["before"]["samples"] == 20_000 && report["after"]["samples"] == 20_000,
        "{report}"
    );
}

#[test]
fn a_signal_that_fills_its_rate_gets_one_warning_about_its_peak() {
    let scratch = with_payload();
    for (command, count) in [
        ("tx payload --fft 64 -o full.cf32", 1),
        ("measure full.cf32", 1),
        ("reduce full.cf32 -o out.cf32", 1),
        ("tx payload --fft 64 --rrc 2 -o out.cf32", 0),
    ] {
        assert_eq!(
            warnings(&scratch, command)
                .matches("fills over 92%")
                .count(),
            count,
            "{command}"
        );
    }
}

#[test]
fn a_part_that_was_not_compared_is_told_of_on_either_side() {
    let (scratch, samples) = (Scratch::new(), band_noise(40_000, 0.5));
    scratch.write_samples("whole.cf32", &samples);
    scratch.write_samples("part.cf32", &samples[..10_000]);
    assert!(
        warnings(&scratch, "measure part.cf32 --reference whole.cf32")
            .contains("30000 samples of the reference")
    );
    assert!(
        warnings(&scratch, "measure whole.cf32 --reference part.cf32")
            .contains("30000 samples of the input")
    );
}

#[test]
fn options_that_would_do_nothing_or_harm_are_refused() {
    let scratch = with_payload();
    scratch.copy_in("flowgraphs/five-blocks.toml", "graph.toml");
    scratch.ok("tx payload -o air.cf32 --framed");
    scratch.ok("rx air.cf32 -o back --framed --plot heard.svg");
    for (command, hint) in [
        (
            "run graph.toml --set source.path=payload --set sink.path=graph.toml",
            "the same file as the input",
        ),
        ("tx payload -o out.cf32 --freq 1G", "--device"),
        ("rx air.cf32 -o back --framed --repeat", "--duration"),
        (
            "simulate --method none --amplifier smoothness=2",
            "backoff-db",
        ),
        ("simulate --method tr --reserved empty", "no empty carrier"),
    ] {
        scratch.refused(command, 2, hint);
    }
}
