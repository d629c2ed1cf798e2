//! Files are known by their content, and a signal generator's come back in their own form.

use serde_json::{Value, json};

use crate::support::*;

fn words(samples: &[C32], full_scale: f32) -> Vec<i16> {
    samples
        .iter()
        .flat_map(|x| [x.re, x.im])
        .map(|x| (x * full_scale).round() as i16)
        .collect()
}

fn with_signal() -> (Scratch, Vec<C32>, f64) {
    let (scratch, signal) = (Scratch::new(), band_noise(5000, 0.5));
    scratch.write_samples("in.cf32", &signal);
    let papr_db = db(true_peak(&signal) / power(&signal));
    (scratch, signal, papr_db)
}

#[test]
fn a_container_is_read_or_refused_by_its_name_and_is_never_bare_samples() {
    let (scratch, _, papr_db) = with_signal();
    for format in [
        "wav",
        "npy",
        "npz",
        "mat",
        "mat5",
        "csv",
        "wv",
        "iq-tar",
        "sigmf.zip",
    ] {
        scratch.ok(&format!(
            "reduce in.cf32 -o own.dat --out-format {format} --papr 30 --rate 1M"
        ));
        assert!(
            (number(&scratch.json("measure own.dat")["papr_db"]) - papr_db).abs() < 0.1,
            "{format}"
        );
        scratch.refused("measure own.dat --format cs16", 1, "not bare samples");
        scratch.write("misnamed.wav", scratch.read("own.dat"));
        assert_eq!(
            scratch.json("measure misnamed.wav")["samples"],
            5000,
            "{format}"
        );
        let mut piped = scratch.command("measure - --format cs16");
        piped.stdin(std::fs::File::open(scratch.path("own.dat")).unwrap());
        failed(piped.output().unwrap(), 1, "not bare samples");
    }
    let tar = [&[1; 257][..], b"ustar"].concat();
    for (mark, name) in [
        (&b"\x09\x07\x02\x00\x04strt"[..], "GNU Radio"),
        (b"PK\x03\x04", "zip"),
        (b"\x1f\x8b\x08\x08", "compressed data is damaged"),
        (b"riff\x2e\x91\xcf\x11", "Wave64"),
        (&tar, "tar"),
    ] {
        scratch.write("foreign.bin", [mark, &[0x3c; 4096][mark.len()..]].concat());
        scratch.refused("measure foreign.bin", 1, name);
        scratch.refused("measure foreign.bin --format cs16", 1, name);
    }
    for name in ["x.h5", "x.tar", "x.tar.gz", "x.w64"] {
        scratch.refused(&format!("reduce in.cf32 -o {name}"), 2, "cannot be written");
    }
}

#[test]
fn the_advice_on_raw_data_works() {
    let (scratch, signal, papr_db) = with_signal();
    let values = || signal.iter().flat_map(|x| [x.re, x.im]);
    let files: [(&str, Vec<u8>); 6] = [
        (
            "cs16",
            words(&signal, 32768.0)
                .iter()
                .flat_map(|x| x.to_le_bytes())
                .collect(),
        ),
        (
            "cs16be",
            words(&signal, 32768.0)
                .iter()
                .flat_map(|x| x.to_be_bytes())
                .collect(),
        ),
        ("cf32be", values().flat_map(f32::to_be_bytes).collect()),
        (
            "cf64",
            values()
                .flat_map(|x| (1.1 * f64::from(x)).to_le_bytes())
                .collect(),
        ),
        (
            "cs8",
            words(&signal, 300.0).iter().map(|&x| x as u8).collect(),
        ),
        (
            "cu8",
            words(&signal, 300.0)
                .iter()
                .map(|&x| (x + 128) as u8)
                .collect(),
        ),
    ];
    for (format, bytes) in files {
        scratch.write("in.bin", bytes);
        let told =
            String::from_utf8(scratch.command("measure in.bin").output().unwrap().stderr).unwrap();
        let advised = told
            .split("try --format ")
            .nth(1)
            .and_then(|rest| rest.split_whitespace().next());
        assert_eq!(advised, Some(format), "{told}");
        assert!(
            (number(&scratch.json(&format!("measure in.bin --format {format}"))["papr_db"])
                - papr_db)
                .abs()
                < 0.15
        );
    }
}

#[test]
fn bladerf_and_big_endian_files_are_written_to_the_bit() {
    let (scratch, signal, _) = with_signal();
    for format in ["sc16q11", "cs16be", "cf32be"] {
        scratch.ok(&format!("reduce in.cf32 -o out.{format} --papr 30"));
    }
    assert!(
        scratch
            .read("out.sc16q11")
            .into_iter()
            .eq(words(&signal, 2048.0).iter().flat_map(|x| x.to_le_bytes()))
    );
    assert!(
        scratch
            .read("out.cs16be")
            .into_iter()
            .eq(words(&signal, 32768.0).iter().flat_map(|x| x.to_be_bytes()))
    );
    assert!(
        scratch.read("out.cf32be").into_iter().eq(signal
            .iter()
            .flat_map(|x| [x.re, x.im])
            .flat_map(f32::to_be_bytes))
    );
    assert!(
        scratch.json("reduce out.sc16q11 -o out.dat")["warnings"]
            .to_string()
            .contains("--out-format")
    );
}

#[test]
fn a_generators_file_keeps_its_tags_and_gets_new_levels() {
    let (scratch, signal, _) = with_signal();
    let kept = b"{COMMENT:my wave}{MARKER LIST 1: 0:1;100:0}{CONTROL LIST WIDTH4-4:#}{\0}";
    let head = b"{TYPE: SMU-WV,123}{CLOCK: 1.536E7}{LEVEL OFFS:20,9}";
    let file = [
        &head[..],
        kept,
        b"{WAVEFORM-20001: #",
        bytemuck::cast_slice(&words(&signal, 32768.0)),
        b"}",
    ]
    .concat();
    scratch.write("in.wv", &file);
    scratch.ok("reduce in.wv -o out.wv --papr 6 --peak-dbfs -0.5");
    let written = scratch.read("out.wv");
    let (head, data) = written.split_at(written.len() - 20_001);
    let text = String::from_utf8_lossy(head);
    assert!(
        text.contains(&*String::from_utf8_lossy(kept))
            && text.contains("{CLOCK:15360000}")
            && text.ends_with("{WAVEFORM-20001:#")
    );
    let value = |bytes: &[u8]| f32::from(i16::from_le_bytes([bytes[0], bytes[1]])) / 32768.0;
    let samples: Vec<C32> = data
        .chunks_exact(4)
        .map(|bytes| C32::new(value(bytes), value(&bytes[2..])))
        .collect();
    let peak = samples.iter().map(C32::norm_sqr).fold(0.0, f32::max);
    let levels = text
        .split("{LEVEL OFFS:")
        .last()
        .unwrap()
        .split([',', '}'])
        .map(|db| db.parse::<f64>().unwrap());
    assert!(
        [power(&samples), peak.into()]
            .into_iter()
            .zip(levels)
            .all(|(power, offset)| (db(power) + offset).abs() < 1e-3)
    );

    scratch.write("cut.wv", &file[..file.len() - 9]);
    scratch.refused("measure cut.wv", 1, "cut short");
    scratch.write("secret.wv", "{TYPE: SMU-WV,0}{WWAVEFORM-5:#abcd}");
    scratch.refused("measure secret.wv", 1, "encrypted");
    scratch.refused("reduce in.cf32 -o out.wv", 2, "--rate");
}

#[test]
fn a_wav_that_was_saved_from_a_pipe_is_read() {
    let (scratch, _, _) = with_signal();
    scratch.ok("reduce in.cf32 -o out.wav --papr 30");
    let mut bytes = scratch.read("out.wav");
    bytes[40..44].copy_from_slice(&0x7fff_f000u32.to_le_bytes());
    scratch.write("piped.wav", bytes);
    assert_eq!(scratch.json("measure piped.wav")["samples"], 5000);
}

#[test]
fn a_compressed_file_is_read_whole_or_not_at_all() {
    let (scratch, signal, _) = with_signal();
    for name in [
        "a.cf32.gz",
        "a.cf32.xz",
        "a.npy.gz",
        "a.wav.gz",
        "a.sigmf.gz",
        "a.sigmf.zip",
        "a.mat",
        "a.npz",
    ] {
        scratch.ok(&format!("reduce in.cf32 -o {name} --papr 30"));
        scratch.ok(&format!("reduce {name} -o back.cf32 --papr 30"));
        assert!(scratch.samples("back.cf32") == signal, "{name}");
        let mut bytes = scratch.read(name);
        bytes[20_000] ^= 1;
        for damaged in [&bytes[..], &bytes[..15_000]] {
            scratch.write(name, damaged);
            scratch.refused(&format!("reduce {name} -o lost.cf32"), 1, name);
        }
    }
    assert!(!scratch.files().iter().any(|name| name.contains("lo")));
}

#[test]
fn sizes_are_refused_before_they_are_allocated() {
    let scratch = Scratch::new();
    let header = "{'descr': '<c8', 'fortran_order': False, 'shape': (2, 4000000000), }\n";
    scratch.write(
        "huge.npy",
        [
            b"\x93NUMPY\x01\0",
            &[header.len() as u8, 0][..],
            header.as_bytes(),
        ]
        .concat(),
    );
    scratch.refused("measure huge.npy", 1, "limit of 2048 MiB");
    // One compressed element, whose stored block of eight bytes is the tag of an array of nearly 4 GiB.
    let element = b"\x0f\0\0\0\x0f\0\0\0\x78\x01\x00\x08\x00\xf7\xff\x0e\0\0\0\xf8\xff\xff\xff";
    scratch.write(
        "huge.mat",
        [format!("{:124}\0\x01IM", "MATLAB 5.0").as_bytes(), element].concat(),
    );
    scratch.refused("measure huge.mat", 1, "limit of 2048 MiB");
}

#[test]
fn a_matlab_struct_is_read_in_versions_5_and_7_3_and_what_is_lost_is_named() {
    let scratch = Scratch::new();
    for version in ["v5", "v73"] {
        scratch.copy_in(format!("tests/fixtures/struct-{version}.mat"), "in.mat");
        let report = scratch.json("reduce in.mat -o out.cf32 --file-channel 1 --papr 30");
        let expected: Vec<C32> = (0..8).map(|n| C32::new(0.5, n as f32 / 16.0)).collect();
        assert_eq!(scratch.samples("out.cf32"), expected);
        let warnings = report["warnings"].to_string();
        assert!(
            ["1 MHz", "wave.note", "cells"]
                .iter()
                .all(|lost| warnings.contains(lost)),
            "{warnings}"
        );
    }
}

#[test]
fn text_comes_back_with_its_own_columns_and_kind_of_number() {
    let (scratch, signal, _) = with_signal();
    let whole: Vec<C32> = signal
        .iter()
        .map(|x| x * 4000.0)
        .map(|x| C32::new(x.re.round(), x.im.round()))
        .collect();
    let rounded = |x: f32| x.round() as i32;
    type Row<'a> = &'a dyn Fn(usize, C32) -> String;
    let dialects: [(&[C32], &str, Row); 4] = [
        (&whole, "", &|_, x| {
            format!("{}, {}\n", rounded(x.re), rounded(x.im))
        }),
        (&signal, "# a title\r\nt;Q;I;note\r\n", &|n, x| {
            format!("{n};{:?};{:?};ok\r\n", x.im, x.re).replace('.', ",")
        }),
        (&signal, "", &|_, x| format!(" ({:?}{:+?}j)\n", x.re, x.im)),
        (&signal, ",0,1\n", &|n, x| {
            format!("{n},{:?},{:?}\n", x.re, x.im)
        }),
    ];
    for (samples, head, row) in dialects {
        let text = |samples: &[C32]| {
            head.to_string()
                + &samples
                    .iter()
                    .enumerate()
                    .map(|(n, x)| row(n, *x))
                    .collect::<String>()
        };
        scratch.write("in.csv", text(samples));
        scratch.ok("reduce in.csv -o out.csv");
        let warnings = scratch.json("reduce in.csv -o out.cf32")["warnings"].to_string();
        assert_eq!(warnings.contains("other columns"), !head.is_empty());
        assert!(
            scratch.read("out.csv") == text(&scratch.samples("out.cf32")).as_bytes(),
            "{}",
            row(0, samples[0])
        );
        scratch.ok("reduce in.csv -o out.sc16q11 --peak-dbfs -0.01");
        let largest = scratch
            .read("out.sc16q11")
            .as_chunks()
            .0
            .iter()
            .map(|&word| i16::from_le_bytes(word).abs())
            .max();
        assert!((1950..=2047).contains(&largest.unwrap()));
    }
}

#[test]
fn a_wav_has_the_plain_header_and_keeps_its_chunks() {
    let (scratch, _, _) = with_signal();
    scratch.ok("reduce in.cf32 -o plain.wav --out-format wav16 --rate 2M --papr 30");
    let plain = scratch.read("plain.wav");
    assert_eq!(
        (&plain[12..16], &plain[24..28], &plain[36..40], plain.len()),
        (
            &b"fmt "[..],
            &2_000_000u32.to_le_bytes()[..],
            &b"data"[..],
            20_044
        )
    );

    let auxi = [
        &b"auxi\x44\0\0\0"[..],
        &[7; 32],
        &433_920_000u32.to_le_bytes(),
        &2_000_000u32.to_le_bytes(),
        &[0; 28],
    ]
    .concat();
    let list = b"LIST\x04\0\0\0INFO";
    scratch.write("in.wav", [&plain[..36], &auxi, &plain[36..], list].concat());
    assert_eq!(
        scratch.json("reduce in.wav -o out.wav")["warnings"],
        json!([])
    );
    let written = scratch.read("out.wav");
    assert!(written[36..].starts_with(&auxi) && written.ends_with(list));
    assert_eq!(written[4..8], (written.len() as u32 - 8).to_le_bytes());
    scratch.ok("reduce in.wav -o packed.wav.gz");
    scratch.ok("reduce packed.wav.gz -o back.wav --papr 30 --rate 3M");
    let back = scratch.read("back.wav");
    assert!(back.ends_with(list) && back[80..84] == 3_000_000u32.to_le_bytes());
    let packed = scratch.read("packed.wav.gz");
    scratch.write("cut.wav.gz", &packed[..packed.len() - 4]);
    scratch.refused("measure cut.wav.gz", 1, "cut short");
    assert!(
        scratch.json("reduce in.wav -o out.sigmf-meta")["warnings"]
            .to_string()
            .contains("LIST")
    );
    let metadata: Value = serde_json::from_slice(&scratch.read("out.sigmf-meta")).unwrap();
    assert_eq!(metadata["captures"][0]["core:frequency"], 433.92e6);
}

#[test]
fn sigmf_segments_end_with_the_samples_and_a_wrong_checksum_is_told() {
    let (scratch, signal, _) = with_signal();
    let segment = |start, count| json!({ "core:sample_start": start, "core:sample_count": count });
    let metadata = json!({
        "global": { "core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:sha512": "00" },
        "captures": [{ "core:sample_start": 0 }, { "core:sample_start": 2000 }],
        "annotations": [segment(10, 20), segment(1900, 500), segment(2000, 5)],
    });
    scratch.write("in.sigmf-meta", metadata.to_string());
    scratch.write_samples("in.sigmf-data", &signal);
    let report = scratch.json("reduce in.sigmf-meta -o out.sigmf-meta --duration 0.002");
    assert!(report["warnings"].to_string().contains("core:sha512"));
    let written: Value = serde_json::from_slice(&scratch.read("out.sigmf-meta")).unwrap();
    assert_eq!(
        written["annotations"],
        json!([segment(10, 20), segment(1900, 100)])
    );
    assert_eq!(written["captures"], json!([{ "core:sample_start": 0 }]));
    assert!(
        !scratch.json("measure out.sigmf-meta")["warnings"]
            .to_string()
            .contains("sha512")
    );
}
