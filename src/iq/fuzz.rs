//! Seeded fuzzing of every parser: whatever is done to a sound file, reading it ends in samples or an error.
//! `PROPTEST_CASES` makes it longer.

use std::path::Path;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::output::Output;
use super::{Audio, Choice, Reader, Writer, format_for_output};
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
    b"fmt ",
    b"RIFF",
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
    "sdriq",
    "sdriq24",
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
    copy_as(path, None, None)
}

/// As [`copy`], with a choice of sides and a change of rate.
fn copy_as(path: &Path, audio: Option<Audio>, ratio: Option<f64>) -> Result<Vec<C32>> {
    let mut reader = Reader::open(
        path,
        &Choice {
            channel: Some(0),
            audio,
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
    if let Some(ratio) = ratio {
        reader.info.change_rate(ratio);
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

/// Files in layouts that are read and never written, each with its extension.
fn instruments_files() -> Vec<(&'static str, Vec<u8>)> {
    let chunk =
        |name: &[u8], body: &[u8]| [name, &(body.len() as u32).to_le_bytes(), body].concat();
    let format = chunk(
        b"fmt ",
        &[1, 0, 2, 0, 64, 31, 0, 0, 0, 125, 0, 0, 4, 0, 16, 0],
    );
    let wav = |chunks: &[u8]| chunk(b"RIFF", &[b"WAVE", &format[..], chunks].concat());
    let bytes: Vec<u8> = noise(1, 600)
        .iter()
        .map(|x| (20.0 * x.re) as i8 as u8)
        .collect();
    let kiwi = [chunk(b"kiwi", &[1; 10]), chunk(b"data", &bytes[..8])].concat();
    let marks = [chunk(b"cue ", &[1; 28]), chunk(b"smpl", &[1; 60])].concat();
    let same: Vec<u8> = bytes[..80].iter().flat_map(|&byte| [byte; 4]).collect();
    let wv = "{TYPE: SMU-WV,7}{LEVEL OFFS:6,3}{WAVEFORM-9:#abcdefgh}{CLOCK:1e6}{CLOCK MARKER:1e6}{MARKER LIST 1:0:1;1:0}";
    let real = r#"{"global":{"core:datatype":"ri8","core:sample_rate":1e6,"core:extensions":[{"name":"a","optional":false}]},
        "captures":[{}],"annotations":[{"core:sample_start":1,"core:sample_count":2}]}"#;
    let collection = r#"{"collection":{"core:streams":[["a","0"],{"name":"b"}]}}"#;
    vec![
        ("wav", wav(&[kiwi.repeat(3), marks].concat())),
        ("wav", wav(&chunk(b"data", &same))),
        ("wv", wv.into()),
        ("sigmf-meta", real.into()),
        ("sigmf-collection", collection.into()),
        ("cu8", bytes.clone()),
        ("cs16", bytes),
    ]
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
    fn an_instruments_damaged_file_gives_finite_samples_or_names_itself(
        (extension, file) in select(instruments_files()),
        audio in select(vec![None, Some(Audio::Left), Some(Audio::Right), Some(Audio::Both)]),
        ratio in select(vec![None, Some(2.0), Some(0.25)]),
        edits in edits(),
    ) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fuzzed").with_extension(extension);
        std::fs::write(&path, file).unwrap();
        std::fs::write(path.with_extension("sigmf-data"), [9; 8]).unwrap();
        mangle(&path, &edits);
        match copy_as(&path, audio.filter(|_| extension == "wav"), ratio) {
            Ok(all) => prop_assert!(!all.is_empty() && all.iter().all(|x| x.is_finite())),
            Err(error) => prop_assert!(error.to_string().contains("fuzzed"), "{error}"),
        }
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
