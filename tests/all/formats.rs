//! File formats, from bytes that the tests lay out themselves.

use serde_json::{Value, json};

use crate::support::*;

/// Values that every format holds exactly.
fn values() -> Vec<f32> {
    (0..2000)
        .map(|n| ((n * 37 % 101) - 50) as f32 / 128.0)
        .collect()
}

/// Copies a recording through `reduce`, with a target that changes nothing.
fn convert(scratch: &Scratch, input: &str, output: &str) -> Value {
    scratch.json(&format!("reduce {input} -o {output} --papr 30"))
}

#[track_caller]
fn assert_read(scratch: &Scratch, input: &str) {
    convert(scratch, input, "read.cf32");
    assert!(
        scratch.read("read.cf32") == bytemuck::cast_slice::<f32, u8>(&values()),
        "{input}"
    );
}

fn integers(bytes: usize, offset: bool) -> Vec<u8> {
    let full = 1i64 << (8 * bytes - 1);
    values()
        .iter()
        .flat_map(|&x| {
            ((f64::from(x) * full as f64) as i64 + if offset { full } else { 0 })
                .to_le_bytes()
                .into_iter()
                .take(bytes)
        })
        .collect()
}

#[test]
fn every_format_reads_back_what_was_written() {
    let scratch = Scratch::new();
    scratch.write("in.cf32", bytemuck::cast_slice(&values()));
    for name in
        "a.cfile a.CS16 a.sc16 a.cs8 a.cu8 a.cf64 a.wav a.npy a.csv a.sigmf a.sigmf-meta b.sigmf-data".split(' ')
    {
        convert(&scratch, "in.cf32 --rate 2M", name);
        assert_read(&scratch, name);
    }
    assert_eq!(
        (
            scratch.read("a.sc16"),
            scratch.read("a.cs8"),
            scratch.read("a.cu8")
        ),
        (integers(2, false), integers(1, false), integers(1, true))
    );
    assert_eq!(
        (
            scratch.json("measure a.wav")["rate_hz"].as_f64(),
            scratch.json("measure b")["rate_hz"].as_f64()
        ),
        (Some(2e6), Some(2e6))
    );
    scratch.write(
        "piped.wav",
        scratch
            .piped(
                "reduce - -o - --format cs8 --out-format wav16 --papr 30",
                "a.cs8",
            )
            .0,
    );
    assert_read(&scratch, "piped.wav");
    assert_eq!(
        scratch
            .piped("reduce - -o - --format cs8 --papr 30", "a.cs8")
            .0,
        integers(1, false)
    );
}

fn chunk(name: &str, size: Option<u32>, body: &[u8]) -> Vec<u8> {
    [
        name.as_bytes(),
        &size.unwrap_or(body.len() as u32).to_le_bytes(),
        body,
        &[0][..body.len() % 2],
    ]
    .concat()
}

fn format_chunk(tag: u16, channels: u16, bits: u16, rest: &[u8]) -> Vec<u8> {
    let words = [tag, channels, 48_000, 0, 0, 0, channels * bits / 8, bits];
    chunk("fmt ", None, &[bytemuck::cast_slice(&words), rest].concat())
}

#[test]
fn wav_is_read_whatever_chunks_and_lengths_it_has() {
    let (scratch, data, plain) = (
        Scratch::new(),
        integers(2, false),
        format_chunk(1, 2, 16, &[]),
    );
    let extension = [&[22, 0, 24, 0, 3, 0, 0, 0, 1, 0][..], &[0; 14]].concat();
    let sizes = [0, data.len() as u64, 1000, 0]
        .map(u64::to_le_bytes)
        .concat();
    for (magic, chunks) in [
        (
            "RIFF",
            vec![
                chunk("JUNK", None, &[7; 27]),
                plain.clone(),
                chunk("auxi", None, &[1; 164]),
                chunk("data", None, &data),
                chunk("LIST", None, b"INFOxyz"),
            ],
        ),
        (
            "RIFF",
            vec![
                format_chunk(0xfffe, 2, 24, &extension),
                chunk("data", None, &integers(3, false)),
            ],
        ),
        (
            "RIFF",
            vec![
                format_chunk(1, 2, 8, &[0, 0]),
                chunk("data", None, &integers(1, true)),
            ],
        ),
        ("RIFF", vec![plain.clone(), chunk("data", Some(0), &data)]),
        ("RIFF", vec![plain.clone(), chunk("data", Some(400), &data)]),
        (
            "RIFF",
            vec![plain.clone(), chunk("data", Some(u32::MAX), &data)],
        ),
        (
            "RF64",
            vec![
                chunk("ds64", None, &sizes[..28]),
                plain.clone(),
                chunk("data", Some(u32::MAX), &data),
                chunk("LIST", None, b"INFO"),
            ],
        ),
    ] {
        scratch.write(
            "in.wav",
            chunk(magic, None, &[b"WAVE".into(), chunks.concat()].concat()),
        );
        assert_read(&scratch, "in.wav");
    }
    for (chunks, hint) in [
        (
            [format_chunk(1, 3, 16, &[]), chunk("data", None, &data)],
            "3 channel",
        ),
        (
            [
                [&plain[..20], &[8, 0, 24, 0]].concat(),
                chunk("data", None, &data),
            ],
            "frames of 8 bytes",
        ),
    ] {
        scratch.write(
            "in.wav",
            chunk("RIFF", None, &[b"WAVE".into(), chunks.concat()].concat()),
        );
        scratch.refused("measure in.wav", 1, hint);
    }
    let chunks = [b"WAVE".into(), plain, chunk("data", Some(8000), &data)];
    scratch.write("in.wav", chunk("RIFF", Some(8036), &chunks.concat()));
    scratch.refused("measure in.wav", 1, "cut short");
}

#[test]
fn sigmf_is_read_in_every_complex_datatype_and_with_header_bytes() {
    let scratch = Scratch::new();
    let doubles = values()
        .iter()
        .flat_map(|&x| f64::from(x).to_le_bytes())
        .collect();
    let floats = [
        ("f64".into(), 8, doubles),
        ("f32".into(), 4, bytemuck::cast_slice(&values()).to_vec()),
    ];
    let whole = [1, 2, 4].into_iter().flat_map(|bytes| {
        ["i", "u"].map(|letter| {
            (
                format!("{letter}{}", 8 * bytes),
                bytes,
                integers(bytes, letter == "u"),
            )
        })
    });
    for (name, bytes, mut data) in whole.chain(floats) {
        for order in if bytes == 1 {
            &[""][..]
        } else {
            &["_le", "_be"]
        } {
            let captures = json!([{ "core:sample_start": 0, "core:header_bytes": 5 }, { "core:sample_start": 300, "core:header_bytes": 3 }]);
            let global = json!({ "core:datatype": format!("c{name}{order}"), "core:trailing_bytes": 1, "core:dataset": "in.dat" });
            scratch.write(
                "in.sigmf-meta",
                json!({ "global": global, "captures": captures }).to_string(),
            );
            scratch.write(
                "in.dat",
                [
                    b"hello",
                    &data[..600 * bytes],
                    b"gap",
                    &data[600 * bytes..],
                    b"!",
                ]
                .concat(),
            );
            assert_read(&scratch, "in.sigmf-meta");
            data.chunks_mut(bytes).for_each(<[u8]>::reverse);
        }
    }
    scratch.refused(
        "reduce in.sigmf-meta -o in.dat",
        2,
        "the same file as the input",
    );
    scratch.write(
        "in.sigmf-meta",
        r#"{"global": {"core:datatype": "cf32_le", "core:num_channels": 300.0}}"#,
    );
    scratch.write("in.sigmf-data", [0; 8]);
    scratch.refused("measure in.sigmf-meta", 1, "300 channels, over the limit");
    scratch.write(
        "in.sigmf-meta",
        r#"{"global": {"core:datatype": "rf31_le"}}"#,
    );
    scratch.refused("measure in.sigmf-meta", 1, "not a SigMF datatype");
}

#[test]
fn sigmf_metadata_is_carried_over_less_what_no_longer_holds() {
    let scratch = Scratch::new();
    let annotations = json!([{ "core:sample_start": 5, "core:label": "<b>" }]);
    let global = json!({ "core:datatype": "ci16_le", "core:sample_rate": 1e6, "core:sha512": "00", "other:key": [1] });
    scratch.write("in.sigmf-meta", json!({ "global": global, "captures": [{ "core:sample_start": 0, "core:frequency": 1e9 }], "annotations": annotations }).to_string());
    scratch.write("in.sigmf-data", integers(2, false));
    scratch.ok("reduce in.sigmf-data -o out.sigmf-meta --papr 6");
    let out: Value = serde_json::from_slice(&scratch.read("out.sigmf-meta")).unwrap();
    assert_eq!(
        (
            &out["annotations"],
            &out["captures"][0]["core:frequency"],
            &out["global"]["other:key"]
        ),
        (&annotations, &json!(1e9), &json!([1]))
    );
    assert_eq!(
        (
            out["global"]["core:sha512"].as_str().map(str::len),
            &out["global"]["lowcrest:processing"]
        ),
        (Some(128), &json!(["peak-cancel:papr-db=6"]))
    );
    scratch.refused(
        "reduce in.sigmf-data -o in.sigmf-meta",
        2,
        "the same file as the input",
    );
}

#[test]
fn a_little_over_full_scale_saturates_and_far_over_is_scaled_to_fit() {
    let (scratch, mut samples) = (Scratch::new(), band_noise(5000, 0.5));
    scratch.write_samples(
        "huge.cf32",
        &samples.iter().map(|x| x * 140_000.0).collect::<Vec<_>>(),
    );
    for report in [
        convert(&scratch, "huge.cf32", "out.cs16"),
        scratch
            .piped("reduce - -o - --out-format cs16 --papr 30", "huge.cf32")
            .1,
    ] {
        assert!(
            report["blocks"]["sink"]["saturated"] == 0
                && (-99.0..-91.0).contains(&number(&report["blocks"]["level"]["gain_db"])),
            "{report}"
        );
        assert!(report["warnings"].to_string().contains("scaled by -9"));
    }
    assert!(number(&scratch.json("measure out.cs16 --reference huge.cf32")["evm_percent"]) < 0.01);
    (samples[1000], samples[2000]) = (C32::new(1.01, 0.0), C32::new(0.0, -1.1));
    scratch.write_samples("over.cf32", &samples);
    assert_eq!(
        convert(&scratch, "over.cf32", "out.cs8")["blocks"]["sink"]["saturated"],
        2
    );
    assert_eq!(
        (scratch.read("out.cs8")[2000], scratch.read("out.cs8")[4001]),
        (127, 128)
    );
}
