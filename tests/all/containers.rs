//! Files are known by their content, and a signal generator's come back in their own form.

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
    for format in ["wav", "npy", "csv", "wv"] {
        scratch.ok(&format!(
            "reduce in.cf32 -o own.dat --out-format {format} --papr 30 --rate 1M"
        ));
        assert!(
            (number(&scratch.json("measure own.dat")["papr_db"]) - papr_db).abs() < 0.1,
            "{format}"
        );
        scratch.refused("measure own.dat --format cs16", 1, "not bare samples");
    }
    let tar = [&[1; 257][..], b"ustar"].concat();
    for (mark, name) in [
        (&b"MATLAB 5.0 MAT-file"[..], "MATLAB"),
        (b"PK\x03\x04", "npz"),
        (b"\x1f\x8b\x08\x08", "gzip"),
        (b"riff\x2e\x91\xcf\x11", "Wave64"),
        (&tar, "tar"),
    ] {
        scratch.write("foreign.bin", [mark, &[0x3c; 4096][mark.len()..]].concat());
        scratch.refused("measure foreign.bin", 1, name);
        scratch.refused("measure foreign.bin --format cs16", 1, name);
    }
    for name in ["x.mat", "x.npz", "x.sigmf.gz", "x.iq.tar"] {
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
fn several_antennas_are_not_taken_for_one_signal() {
    let (scratch, signal, _) = with_signal();
    for shape in ["(2500, 2)", "(2, 2500)"] {
        let header = format!("{{'descr': '<c8', 'fortran_order': False, 'shape': {shape}, }}\n");
        scratch.write(
            "in.npy",
            [
                b"\x93NUMPY\x01\0",
                &[header.len() as u8, 0][..],
                header.as_bytes(),
                bytemuck::cast_slice(&signal),
            ]
            .concat(),
        );
        scratch.refused("measure in.npy", 1, "2 channels");
    }
}

#[test]
fn a_wav_that_was_saved_from_a_pipe_is_read() {
    let (scratch, _, _) = with_signal();
    scratch.ok("reduce in.cf32 -o out.wav --papr 30");
    let mut bytes = scratch.read("out.wav");
    bytes[76..80].copy_from_slice(&0x7fff_f000u32.to_le_bytes());
    scratch.write("piped.wav", bytes);
    assert_eq!(scratch.json("measure piped.wav")["samples"], 5000);
}
