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
    python(scratch, "LOWCREST_GNURADIO_PYTHON", "/usr/bin/python3", arguments)
}

fn recording(scratch: &Scratch, name: &str) -> String {
    let folder = std::env::var("LOWCREST_RECORDINGS").expect("LOWCREST_RECORDINGS names the folder of recordings");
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
    let (before, peer) =
        (fft(&scratch.samples("in.cf32"), 8192, false), one_in_a_hundred(&scratch.samples("peer.cf32")));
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
    let (readings, samples) = (scratch.json(&format!("measure {file}")), scratch.samples(&file));
    // These are the samples of the one burst. Over the whole file the ratio is 26 dB.
    let expected = db(true_peak(&samples) / power(&samples[29_997..31_037]));
    assert!((number(&readings["papr_db"]) - expected).abs() < 0.05 && (8.9..10.0).contains(&expected));
}
