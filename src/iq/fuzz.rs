//! Seeded fuzzing of every parser: whatever is done to a sound file, reading it ends in samples or an error.
//! `PROPTEST_CASES` makes it longer.

use std::path::Path;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::output::Output;
use super::{Reader, Writer, format_for_output};
use crate::dsp::random::noise;
use crate::flowgraph::Graph;
use crate::metadata::Info;

const WORDS: &[&[u8]] = &[
    b"",
    b"\0",
    b"\xff\xff\xff\xff",
    b"\xff\xfe",
    b"\r",
    b"\n",
    b",",
    b";",
    b"\"",
    b"-",
    b"e",
    b"j",
    b"(",
    b"[",
    b"{",
    b"0",
    b"nan",
    b"1e999",
    b"18446744073709551615",
    b"\xe2\x88\x92",
    b"data",
    b"ds64",
    b"->",
    b"\"core:header_bytes\":7,",
];

fn edits() -> impl Strategy<Value = Vec<(Index, usize, Vec<u8>)>> {
    let word = prop_oneof![
        select(WORDS).prop_map(Vec::from),
        prop::collection::vec(any::<u8>(), 1..5)
    ];
    prop::collection::vec(
        (
            any::<Index>(),
            select(vec![0, 0, 1, 1, 4, 4, 30, 10_000]),
            word,
        ),
        1..5,
    )
}

fn mangle(path: &Path, edits: &[(Index, usize, Vec<u8>)]) {
    let mut bytes = std::fs::read(path).unwrap();
    for (place, len, word) in edits {
        let start = place.index(bytes.len() + 1);
        // A cut of four stands for writing over, which keeps a header's other fields in place.
        let end = bytes
            .len()
            .min(start + if *len == 4 { word.len() } else { *len });
        bytes.splice(start..end, word.iter().copied());
    }
    std::fs::write(path, bytes).unwrap();
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: ProptestConfig::default().cases.max(3000),
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_recording_gives_finite_samples_or_names_itself(extension in select(vec!["wav", "npy", "csv", "sigmf", "sigmf-meta", "wv"]), edits in edits()) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fuzzed").with_extension(extension);
        let mut writer = Writer::create(&path, format_for_output(&path, None, &Info::default()).unwrap(), Info { rate_hz: Some(1e6), ..Info::default() }).unwrap();
        writer.write(&noise(1, 4)).unwrap();
        writer.finish().unwrap().into_iter().try_for_each(Output::commit).unwrap();
        mangle(&path, &edits);
        let mut chunk = noise(1, 1);
        let mut all = Vec::new();
        let read = Reader::open(&path, None).and_then(|mut reader| {
            while !chunk.is_empty() {
                reader.read(&mut chunk)?;
                all.extend_from_slice(&chunk);
            }
            Ok(())
        });
        prop_assert!(all.iter().all(|x| x.is_finite()));
        prop_assert!(read.map_or_else(|error| error.to_string().contains("fuzzed"), |()| !all.is_empty()));
    }

    #[test]
    fn a_damaged_flowgraph_is_understood_or_names_itself(edits in edits()) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fuzzed.toml");
        std::fs::write(&path, include_str!("../../tests/fixtures/version-1.toml")).unwrap();
        mangle(&path, &edits);
        let read = Graph::load(&path).and_then(|graph| graph.resolved_layout());
        prop_assert!(read.err().is_none_or(|error| error.to_string().contains("fuzzed")));
    }
}
