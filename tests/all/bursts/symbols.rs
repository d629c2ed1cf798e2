//! Other modulators' symbols, and flowgraph files as a newcomer writes them.

use lowcrest::reduce::{SymbolForm, SymbolOptions, SymbolReducer};
use lowcrest::{Layout, Stage};

use super::*;

/// 802.11's carriers with 16-QAM, and BPSK in every `period`th symbol.
fn wifi(symbols: usize, period: usize) -> Vec<C32> {
    let mut dice = Dice(3);
    let mut level = || (2.0 * (dice.roll() % 4) as f32 - 3.0) / 10f32.sqrt();
    let carrier = |n: usize| match (n % 64).abs_diff(32) {
        0 | 27.. => C32::ZERO,
        7 | 21 => C32::ONE,
        _ if (n / 64).is_multiple_of(period) => level().signum().into(),
        _ => C32::new(level(), level()),
    };
    (0..64 * symbols).map(carrier).collect()
}

fn graph(scratch: &Scratch, layout: &str, reduce: &str) {
    let blocks = format!(
        "[blocks]\nin = {{ type = \"iq-source\", path = \"in.cf32\", carriers = true }}\nreduce = {{ type = \"reduce\"{reduce} }}\nout = {{ type = \"iq-sink\", path = \"out.cf32\" }}"
    );
    scratch.write("graph.toml", format!("version = 1\nconnections = [\"in -> reduce -> out\"]\n[layout]\nprofile = \"wifi\"\n{layout}\n{blocks}"));
}

#[test]
fn every_method_refuses_tones_that_hold_data_even_once() {
    let layout: Layout = "profile=wifi,reserved=-20,-3,11,25".parse().unwrap();
    let mut carriers = wifi(400, 1);
    for (n, x) in carriers.iter_mut().enumerate() {
        *x *= f32::from(![12, 29, 43, 57].contains(&(n % 64)) || n == 64 * 333 + 43);
    }
    let modulated = |symbol: &[C32]| {
        let body = fft(&[&symbol[32..], &symbol[..32]].concat(), 64, true);
        [&body[48..], &body].concat()
    };
    let samples: Vec<C32> = carriers.chunks(64).flat_map(modulated).collect();
    for method in [
        "tr",
        "tr-clip",
        "tr-constant",
        "tr-adaptive",
        "tr-active-set",
        "tr-optimal:iterations=5",
    ] {
        for (form, input) in [
            (SymbolForm::Carriers, &carriers),
            (SymbolForm::Samples, &samples),
        ] {
            let mut options = SymbolOptions::default();
            options.form = form;
            let refusal = SymbolReducer::new(&layout, &method.parse().unwrap(), &options)
                .unwrap()
                .process_all(input)
                .unwrap_err();
            assert!(
                refusal.to_string().contains("carrier 11 of symbol 333"),
                "{method}: {refusal}"
            );
        }
    }
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &wifi(100, 1));
    graph(&scratch, "reserved = 4", "");
    scratch.refused("run graph.toml", 1, "reserved tones are not empty");
    graph(&scratch, "qam = 2", ", method = \"nehari\"");
    scratch.refused("run graph.toml", 1, "dummy carriers are not empty");
    assert_eq!(scratch.files(), ["graph.toml", "in.cf32"]);
    graph(&scratch, "qam = 2", ", method = \"slm\"");
    assert_eq!(codes(&scratch.json("run graph.toml")), ["data-overwritten"]);
}

#[test]
fn a_symbol_of_another_constellation_is_left_alone_and_counted() {
    let scratch = Scratch::new();
    for (method, period) in [("derandomize", 5), ("extend", 5), ("ace", 5), ("extend", 1)] {
        let input = wifi(200, period);
        scratch.write_samples("in.cf32", &input);
        graph(&scratch, "", &format!(", method = \"{method}\""));
        let (report, output) = (scratch.json("run graph.toml"), scratch.samples("out.cf32"));
        assert!(
            input
                .chunks(64)
                .zip(output.chunks(64))
                .step_by(period)
                .all(|(x, y)| x == y),
            "{method}"
        );
        assert_eq!(
            report["blocks"]["reduce"]["skipped_symbols"],
            200 / period,
            "{method}"
        );
        assert_eq!(
            [output == input, codes(&report) == ["symbols-skipped"]],
            [period == 1; 2],
            "{method}"
        );
        assert!(
            scratch
                .piped("run graph.toml --set in.path=- --set out.path=-", "in.cf32")
                .0
                == scratch.read("out.cf32")
        );
    }
}

#[test]
fn a_file_is_checked_without_running_and_its_mistakes_get_hints() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &band_noise(20_000, 0.25));
    let write = |middle: &str, sink: &str| {
        let blocks = format!(
            "[blocks]\nin = {{ type = \"iq-source\", path = \"in.cf32\" }}\nit = {{ {middle} }}\nout = {{ {sink} }}"
        );
        scratch.write(
            "graph.toml",
            format!("version = 1\nconnections = [\"in -> it -> out\"]\n{blocks}"),
        );
    };
    let file = "type = \"iq-sink\", path = \"out.cf32\"";
    write(
        "type = \"reduce\", papr-db = 6",
        "type = \"radio-sink\", device = \"driver=none\", freq = 1e9, rate = 1e6",
    );
    scratch.ok("run graph.toml --check");
    write("type = \"reduce\", papr-db = 6", file);
    scratch.ok("run graph.toml --check");
    assert_eq!(scratch.files(), ["graph.toml", "in.cf32"]);
    scratch.ok("run graph.toml");
    assert!((judge(&scratch.samples("out.cf32")).1 - 6.0).abs() < 0.15);
    for (middle, sink, hint) in [
        ("type = \"derandomizer\"", file, "method = \"derandomize\""),
        ("type = \"tone-reserver\"", file, "method = \"tr\""),
        ("type = \"sspa\"", file, "use `amplifier`"),
        ("type = \"PaprMeter\"", file, "use `meter`"),
        (
            "type = \"reduce\", method = \"tr\"",
            file,
            "a layout is needed",
        ),
        ("type = \"modulator\"", file, "carriers = true"),
        (
            "type = \"meter\"",
            "type = \"radio-sink\", device = \"driver=none\"",
            "`freq` is missing",
        ),
    ] {
        write(middle, sink);
        scratch.refused("run graph.toml --check", 2, hint);
    }
    let listed = scratch.ok("blocks rrc");
    assert!(
        listed.contains("roll-off") && !listed.contains("amplifier") && !listed.contains("pilots")
    );
    assert!(
        ["blocks", "blocks layout", "blocks --json"]
            .iter()
            .all(|command| scratch.ok(command).contains("pilots"))
    );
    scratch.refused("blocks sspa", 2, "`amplifier`");
}
