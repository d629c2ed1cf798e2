//! Seeded fuzzing of every parser: whatever is done to a sound file, reading it ends in samples or an error.
//! `PROPTEST_CASES` makes it longer.

use std::path::Path;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::output::Output;
use super::{Choice, Reader, Writer, format_for_output};
use crate::dsp::C32;
use crate::dsp::random::noise;
use crate::error::Result;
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

const EXTENSIONS: &[&str] = &[
    "wav",
    "npy",
    "npz",
    "csv",
    "sigmf",
    "sigmf-meta",
    "sigmf.gz",
    "sigmf.xz",
    "sigmf.zip",
    "wv",
    "mat",
    "mat5",
    "iq.tar",
    "npy.gz",
];
/// Files with structs, cells, and several channels. SciPy and hdf5storage wrote them.
const MATLAB_FILES: &[&[u8]] = &[
    include_bytes!("../../tests/fixtures/struct-v5.mat"),
    include_bytes!("../../tests/fixtures/struct-v73.mat"),
];

fn write(path: &Path, info: Info, samples: &[C32]) -> Result<()> {
    let mut writer = Writer::create(path, format_for_output(path, None, &info)?, info)?;
    writer.write(samples)?;
    writer
        .finish()?
        .outputs
        .into_iter()
        .try_for_each(Output::commit)
}

/// Reads a file, and writes what it held in its own form. Gives the samples.
fn copy(path: &Path) -> Result<Vec<C32>> {
    let mut reader = Reader::open(
        path,
        &Choice {
            channel: Some(0),
            ..Choice::default()
        },
    )?;
    reader.verify()?;
    let mut chunk = noise(1, 1);
    let mut all = Vec::new();
    while !chunk.is_empty() {
        reader.read(&mut chunk)?;
        all.extend_from_slice(&chunk);
    }
    let name = format!("copy-{}", path.file_name().unwrap().display());
    write(&path.with_file_name(name), reader.info, &all)?;
    Ok(all)
}

fn is_sound_or_names_itself(path: &Path) -> bool {
    copy(path).map_or_else(
        |error| error.to_string().contains("fuzzed"),
        |all| !all.is_empty() && all.iter().all(|x| x.is_finite()),
    )
}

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
        cases: ProptestConfig::default().cases.max(5000),
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_recording_gives_finite_samples_or_names_itself(extension in select(EXTENSIONS), edits in edits()) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fuzzed").with_extension(extension);
        write(&path, Info { rate_hz: Some(1e6), centre_hz: Some(1e9), ..Info::default() }, &noise(1, 4)).unwrap();
        mangle(&path, &edits);
        prop_assert!(is_sound_or_names_itself(&path), "{:?}", copy(&path));
    }

    #[test]
    fn a_damaged_matlab_workspace_gives_finite_samples_or_names_itself(file in select(MATLAB_FILES), edits in edits()) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fuzzed.mat");
        std::fs::write(&path, file).unwrap();
        mangle(&path, &edits);
        prop_assert!(is_sound_or_names_itself(&path), "{:?}", copy(&path));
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
