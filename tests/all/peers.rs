//! Other people's signals and tools.

use crate::support::*;

/// Runs a script of `tests/peers` with the Python that `variable` names, or else with `default`.
fn python(scratch: &Scratch, variable: &str, default: &str, arguments: &str) -> String {
    let python = std::env::var(variable).unwrap_or(default.into());
    let (script, rest) = arguments.split_once(' ').unwrap_or((arguments, ""));
    succeeded(
        scratch
            .program(&python)
            .arg(format!("{ROOT}/tests/peers/{script}"))
            .args(rest.split_whitespace())
            .output()
            .unwrap(),
        arguments,
    )
}

fn gnu_radio(scratch: &Scratch, arguments: &str) -> String {
    python(
        scratch,
        "LOWCREST_GNURADIO_PYTHON",
        "/usr/bin/python3",
        arguments,
    )
}

fn recording(scratch: &Scratch, name: &str) -> String {
    let folder = std::env::var("LOWCREST_RECORDINGS")
        .expect("LOWCREST_RECORDINGS names the folder of recordings");
    let file = name.rsplit('/').next().unwrap();
    scratch.copy_in(format!("{folder}/{name}"), file);
    file.into()
}

#[test]
#[ignore = "needs GNU Radio"]
fn dvb_t2_peaks_are_2_db_under_gnu_radios_and_only_reserved_tones_change() {
    let scratch = Scratch::new();
    gnu_radio(&scratch, "dvbt2.py make 10 in.cf32");
    gnu_radio(&scratch, "dvbt2.py reserve in.cf32 peer.cf32");
    let one_in_a_hundred = |samples: &[C32]| {
        let mut peaks: Vec<f64> = samples.chunks(8192).map(true_peak).collect();
        peaks.sort_by(|a, b| b.total_cmp(a));
        db(peaks[peaks.len() / 100])
    };
    let (before, peer) = (
        fft(&scratch.samples("in.cf32"), 8192, false),
        one_in_a_hundred(&scratch.samples("peer.cf32")),
    );
    for method in ["tr-adaptive:iterations=16,", "tr:"] {
        scratch.ok(&format!("reduce in.cf32 -o out.cf32 --fft 8192 --cp 0 --reserved empty --method {method}threshold-db=8.3,tone-limit-db=10"));
        let output = scratch.samples("out.cf32");
        assert!(one_in_a_hundred(&output) <= peer - 2.0);
        for (i, (before, after)) in before.iter().zip(fft(&output, 8192, false)).enumerate() {
            let reserved = before.norm() < 1e-3 && !(3409..8192 - 3408).contains(&(i % 8192));
            assert!(reserved || (before - after).norm() < 1e-4, "carrier {i}");
        }
    }
}

#[test]
#[ignore = "needs the recordings"]
fn silence_between_wifi_bursts_does_not_count() {
    let scratch = Scratch::new();
    let file = recording(&scratch, "wifi-bursts/bpsk-3-4-30db.cf32");
    let (readings, samples) = (
        scratch.json(&format!("measure {file}")),
        scratch.samples(&file),
    );
    // These are the samples of the one burst. Over the whole file the ratio is 26 dB.
    let expected = db(true_peak(&samples) / power(&samples[29_997..31_037]));
    assert!(
        (number(&readings["papr_db"]) - expected).abs() < 0.05 && (8.9..10.0).contains(&expected)
    );
}

#[test]
#[ignore = "needs the recordings"]
fn every_recording_is_reduced_and_measured_with_no_options() {
    let scratch = Scratch::new();
    for name in [
        "wifi-bursts/bpsk-3-4-30db.cf32",
        "wifi-capture/dot11a_24mbps.cs16",
        "amplifier/test_input.csv",
        "amplifier/test_output.csv",
    ] {
        let file = recording(&scratch, name);
        let report = scratch.json(&format!("reduce {file} -o out.cf32"));
        let measured = scratch.json(&format!("measure out.cf32 --reference {file}"));
        assert!(
            (8.0..10.0).contains(&number(&report["before"]["papr_db"]))
                && (number(&measured["papr_db"]) - 7.0).abs() < 0.3,
            "{name}: {report}"
        );
        assert!(
            (0.5..5.0).contains(&number(&measured["evm_percent"]))
                && measured["delay_samples"] == 0.0,
            "{name}: {measured}"
        );
    }
    let fit = scratch.json("fit test_input.csv test_output.csv");
    assert!(number(&fit["held_out_nmse_db"]) < number(&fit["models"][3]["held_out_nmse_db"]) - 1.0);
    recording(&scratch, "sigmf/sigmf_logo.sigmf-data");
    let logo = recording(&scratch, "sigmf/sigmf_logo.sigmf-meta");
    let measured = scratch.json(&format!("measure {logo}"));
    assert_eq!(measured["channels"].as_array().unwrap().len(), 2);
}

#[test]
#[ignore = "needs Python with numpy, scipy, sigmf and RsWaveform"]
fn python_reads_what_we_write_and_we_read_what_it_writes() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &band_noise(5000, 0.5));
    let expected = number(&scratch.json("measure in.cf32")["papr_db"]);
    for file in python(&scratch, "LOWCREST_PYTHON", "python3", "formats.py write").lines() {
        assert!(
            (number(&scratch.json(&format!("measure {file}"))["papr_db"]) - expected).abs() < 1e-3,
            "{file}"
        );
    }
    for output in [
        "out.cf32",
        "out.sigmf-meta",
        "packed.sigmf",
        "out.npy",
        "out.wav",
        "out.csv",
        "out.wv",
    ] {
        scratch.ok(&format!("reduce in.sigmf-meta -o {output}"));
    }
    scratch.ok("reduce in.cf32 -o bare.sigmf-data");
    assert_eq!(
        python(&scratch, "LOWCREST_PYTHON", "python3", "formats.py check").trim(),
        "7 files agree"
    );
}

#[test]
#[ignore = "needs GNU Radio"]
fn gnu_radios_dvb_t_receiver_recovers_its_stream_after_a_pipe_through_reduce() {
    let scratch = Scratch::new();
    let packet = |dice: &mut Dice| [vec![0x47], dice.bytes(187)].concat();
    let mut dice = Dice(5);
    let stream: Vec<u8> = (0..8000).flat_map(|_| packet(&mut dice)).collect();
    scratch.write("sent.ts", &stream);
    let python = std::env::var("LOWCREST_GNURADIO_PYTHON").unwrap_or("/usr/bin/python3".into());
    let peer = format!("{python} {ROOT}/examples/gnuradio_dvbt.py");
    let pipe = format!(
        "set -o pipefail; {peer} send sent.ts | \"$LOWCREST\" reduce - -o - --papr 8 --json 2>report.json | {peer} receive back.ts"
    );
    succeeded(
        scratch
            .program("bash")
            .args(["-c", &pipe])
            .output()
            .unwrap(),
        &pipe,
    );
    let report: serde_json::Value = serde_json::from_slice(&scratch.read("report.json")).unwrap();
    assert!(
        (number(&report["after"]["papr_db"]) - 8.0).abs() < 0.3
            && number(&report["before"]["papr_db"]) > 11.0,
        "{report}"
    );
    // The receiver loses some packets while it finds the signal, and keeps some in its buffers at the end.
    let back = scratch.read("back.ts");
    let back: Vec<&[u8]> = back.chunks_exact(188).skip(16).collect();
    let first = stream
        .chunks(188)
        .position(|packet| packet == back[0])
        .unwrap();
    assert!(
        back.len() > 6000
            && stream
                .chunks(188)
                .skip(first)
                .take(back.len())
                .eq(back.iter().copied())
    );
}

#[test]
#[ignore = "needs sox, and Python with numpy, scipy, sigmf, RsWaveform and hdf5storage"]
fn containers_go_both_ways_with_other_programs() {
    for test in [
        "matlab",
        "matlab_7_3",
        "numpy",
        "compressed",
        "generators",
        "channels",
        "sox",
    ] {
        python(
            &Scratch::new(),
            "LOWCREST_PYTHON",
            "python3",
            &format!("containers.py {test}"),
        );
    }
}

#[test]
#[ignore = "needs GNU Radio"]
fn dvb_t2_frames_of_every_mode_meet_their_targets_and_only_tones_change() {
    print!(
        "{}",
        gnu_radio(&Scratch::new(), "dvbt2_frames.py every_mode")
    );
}

#[test]
#[ignore = "needs GNU Radio"]
fn dvb_t2_takes_a_target_and_changes_of_mode_and_tells_of_unusable_tones() {
    for test in [
        "with_a_target",
        "unusable_tones",
        "changes_of_mode",
        "from_the_example",
    ] {
        print!(
            "{}",
            gnu_radio(&Scratch::new(), &format!("dvbt2_frames.py {test}"))
        );
    }
}
