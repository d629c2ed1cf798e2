//! `run`.

use crate::support::*;

const SMALL: &str = "version = 1
connections = [
  'in -> meter -> out',
]
[blocks.in]
type = 'iq-source'
path = 'in.cf32'
[blocks.meter]
type = 'meter'
[blocks.out]
type = 'iq-sink'
path = 'out.cf32'
";

#[test]
fn the_ready_flowgraphs_lower_the_peak_and_return_the_file() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("graphs")).unwrap();
    scratch.copy_in("LICENSE", "LICENSE");
    for name in ["five-blocks", "five-blocks-receiver", "compare-methods"] {
        scratch.copy_in(
            format!("flowgraphs/{name}.toml"),
            &format!("graphs/{name}.toml"),
        );
    }
    assert!(number(&scratch.json("run graphs/five-blocks.toml")["peak_gain_db"]) > 3.5);
    assert!(
        scratch
            .ok("run graphs/five-blocks-receiver.toml")
            .as_bytes()
            == scratch.read("LICENSE")
    );
    let report = scratch.json("run graphs/compare-methods.toml");
    let papr = |name: &str| number(&report["blocks"][name]["papr_db"]);
    assert!(papr("extend") < papr("tr") && papr("tr") < papr("unreduced") - 2.0);
    let weak = scratch
        .json("run graphs/five-blocks.toml --set extend.flips=0 --set extend.rotations=1 --set reserve.bypass=true");
    assert!(number(&weak["peak_gain_db"]) < 3.0);
}

#[test]
fn a_released_file_that_uses_every_block_still_runs() {
    let scratch = Scratch::new();
    scratch.copy_in("tests/fixtures/version-1.toml", "graph.toml");
    scratch.copy_in("tests/fixtures/payload.txt", "payload.txt");
    scratch.write_samples("in.cf32", &Dice(1).noise(1000));
    scratch.ok("run graph.toml");
    assert_eq!(scratch.read("back.txt"), scratch.read("payload.txt"));
    assert_eq!(scratch.read("out.cs16").len(), 4000);
}

#[test]
fn a_mistake_is_named_with_its_line_before_anything_is_written() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &Dice(1).noise(100));
    for (from, to, hint) in [
        (
            "type = 'meter'",
            "type = 'meter'\nsymbl = 3",
            "line 10: unknown key `symbl`; did you mean `symbol`?",
        ),
        (
            "type = 'meter'",
            "type = 'metre'",
            "line 9: unknown block type `metre`; did you mean `meter`?",
        ),
        (
            "type = 'meter'",
            "type = 'rrc'\nfactor = 0",
            "line 10: `factor` must be a whole number from 1",
        ),
        (
            "type = 'meter'",
            "type = 'mapper'",
            "line 3: `in` gives samples, but `meter` takes bytes",
        ),
        (
            "type = 'meter'",
            "type = 'reduce'\nmethod = 'tr'\nthreshold = 3",
            "line 11: unknown key `threshold`; did you mean `threshold-db`?",
        ),
        (
            "type = 'meter'",
            "type = 'reduce'\nmethod = 'tr'",
            "line 8: block `meter`: method tr: a layout is needed",
        ),
        ("-> out'", "-> outt'", "line 3: unknown block `outt`"),
        (
            "-> out'",
            "-> out', 'in -> out'",
            "line 3: `out` already has an input",
        ),
        ("-> out'", "-> out -> in'", "no source reaches"),
        (
            "meter -> out",
            "meter",
            "line 10: block `out`: no source reaches",
        ),
        (
            "in -> meter -> out",
            "in -> out -> meter",
            "line 3: `out` is a sink",
        ),
        (
            "version = 1",
            "version = 2",
            "line 1: this release reads `version` 1",
        ),
        ("version = 1", "", "`version` is missing"),
        (
            "connections",
            "conections",
            "line 2: unknown key `conections`",
        ),
        ("'out.cf32'", "'./in.cf32'", "the same file as the input"),
        ("'out.cf32'", "'out.cf32", "line 12"),
    ] {
        scratch.write("graph.toml", SMALL.replace(from, to));
        scratch.refused("run graph.toml", 2, hint);
    }
    scratch.write("graph.toml", SMALL);
    scratch.refused(
        "run graph.toml --set metr.symbol=3",
        2,
        "did you mean `meter`?",
    );
    assert_eq!(scratch.files(), ["graph.toml", "in.cf32"]);
}

#[test]
fn files_as_windows_saves_them_are_read() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &Dice(1).noise(100));
    let text = format!("\u{feff}{}", SMALL.replace('\n', "\r\n"));
    for bytes in [
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.into_bytes(),
    ] {
        scratch.write("graph.toml", bytes);
        assert_eq!(
            scratch.json("run graph.toml")["blocks"]["meter"]["samples"],
            100
        );
    }
}

#[test]
fn a_failure_in_one_branch_leaves_no_file_from_another() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &Dice(1).noise(100));
    let branch = "[blocks.symbols]\ntype = 'demodulator'\n[blocks.peaks]\ntype = 'symbol-meter'\n[layout]\nfft = 64\n";
    scratch.write(
        "graph.toml",
        SMALL.replace("out',", "out', 'in -> symbols -> peaks'") + branch,
    );
    scratch.refused(
        "run graph.toml",
        1,
        "block `symbols`: the stream ends inside a symbol",
    );
    assert_eq!(scratch.files(), ["graph.toml", "in.cf32"]);
}

#[test]
fn every_branch_gets_its_whole_duration_or_the_graph_is_refused() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &band_noise(10_000, 0.5));
    let blocks = r#"[blocks]
s = { type = "iq-source", path = "in.cf32", repeat = true, rate = 1e6 }
a = { type = "iq-sink", path = "a.cf32" }
b = { type = "iq-sink", path = "b.cf32" }
short = { type = "pace", real-time = false, duration = 0.01 }
long = { type = "pace", real-time = false, duration = 0.5 }"#;
    let write = |connections: &str| {
        scratch.write(
            "g.toml",
            format!("version = 1\nconnections = [{connections}]\n{blocks}"),
        )
    };
    write(r#""s -> a", "s -> long -> short -> b""#);
    scratch.refused("run g.toml", 2, "would cut this branch");
    for (connections, lengths) in [
        (r#""s -> short -> a", "s -> long -> b""#, [10_000, 500_000]),
        (r#""s -> short -> a", "short -> long -> b""#, [10_000; 2]),
    ] {
        write(connections);
        scratch.ok("run g.toml");
        assert_eq!(
            ["a.cf32", "b.cf32"].map(|name| scratch.samples(name).len()),
            lengths
        );
    }
}
