//! Files of several channels.

use crate::support::*;

const SAMPLES: usize = 20_000;

/// A channel 1 dB down, the strongest, and a silent one.
fn antennas(scale: f32) -> [Vec<C32>; 3] {
    let noise = band_noise(2 * SAMPLES, 0.5);
    let scaled = |part: &[C32], gain: f32| part.iter().map(|x| x * gain * scale).collect();
    [
        scaled(&noise[..SAMPLES], 0.89),
        scaled(&noise[SAMPLES..], 1.0),
        vec![C32::ZERO; SAMPLES],
    ]
}

fn interleaved(channels: &[Vec<C32>]) -> Vec<C32> {
    (0..SAMPLES)
        .flat_map(|n| channels.iter().map(move |channel| channel[n]))
        .collect()
}

fn apart(samples: &[C32]) -> [Vec<C32>; 3] {
    [0, 1, 2].map(|k| samples.iter().copied().skip(k).step_by(3).collect())
}

fn npy(shape: &str, samples: &[C32]) -> Vec<u8> {
    let header = format!("{{'descr': '<c8', 'fortran_order': False, 'shape': {shape}, }}\n");
    [
        b"\x93NUMPY\x01\0",
        &[header.len() as u8, 0][..],
        header.as_bytes(),
        bytemuck::cast_slice(samples),
    ]
    .concat()
}

#[test]
fn channels_share_one_ceiling_and_one_gain_and_are_reported_each() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &interleaved(&antennas(1.0)));
    let report = scratch.json("reduce in.cf32 -o out.cf32 --channels 3 --papr 6 --peak-dbfs -1");
    let [weaker, strongest, silent] = apart(&scratch.samples("out.cf32"));
    assert!((db(true_peak(&strongest) / power(&strongest)) - 6.0).abs() < 0.15);
    for (k, channel) in [&weaker, &strongest].into_iter().enumerate() {
        assert!((db(true_peak(channel)) + 1.0).abs() < 0.1);
        assert!(
            (number(&report["channels"][k]["output"]["mean_dbfs"]) - db(power(channel))).abs()
                < 0.01
        );
    }
    assert!((db(power(&strongest) / power(&weaker)) - 1.0).abs() < 0.2);
    assert!(silent == [C32::ZERO; SAMPLES] && report["channels"][2]["silent"] == true);

    let compared = scratch.json("measure out.cf32 --channels 3 --reference in.cf32");
    for k in 0..2 {
        let evm = |report: &serde_json::Value| number(&report["channels"][k]["evm_percent"]);
        assert!((evm(&compared) / evm(&report) - 1.0).abs() < 0.05);
    }
    assert_eq!(scratch.files(), ["in.cf32", "out.cf32"]);
}

#[test]
fn channels_far_over_full_scale_keep_their_balance_as_integers() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &interleaved(&antennas(1000.0)));
    scratch.ok("reduce in.cf32 -o out.cs16 --channels 3 --papr 30");
    let report = scratch.json("measure out.cs16 --channels 3 --reference in.cf32");
    let gain_db = |k: usize| number(&report["channels"][k]["blocks"]["reference"]["gain_db"]);
    assert!(gain_db(0) < -40.0 && (gain_db(0) - gain_db(1)).abs() < 1e-3);
}

#[test]
fn an_array_of_antennas_keeps_its_shape_either_way_round() {
    let scratch = Scratch::new();
    let channels = antennas(1.0);
    scratch.write_samples("in.cf32", &interleaved(&channels));
    scratch.ok("reduce in.cf32 -o out.cf32 --channels 3");
    let expected = apart(&scratch.samples("out.cf32"));
    type Order = fn(&[Vec<C32>]) -> Vec<C32>;
    for (shape, order) in [
        ("(20000, 3,)", interleaved as Order),
        ("(3, 20000,)", |channels| channels.concat()),
    ] {
        scratch.write("in.npy", npy(shape, &order(&channels)));
        scratch.ok("reduce in.npy -o out.npy");
        let written = scratch.read("out.npy");
        assert!(String::from_utf8_lossy(&written[..128]).contains(shape));
        assert!(written[128..] == *bytemuck::cast_slice::<C32, u8>(&order(&expected)));
        assert_eq!(
            scratch.json("measure in.npy --channels 1")["samples"],
            3 * SAMPLES
        );
    }
}

#[test]
fn what_takes_one_channel_says_how_to_choose_it() {
    let scratch = Scratch::new();
    scratch.write("in.npy", npy("(20000, 3)", &interleaved(&antennas(1.0))));
    for command in [
        "reduce in.npy -o out.wav",
        "reduce in.npy --ui 0",
        "rx in.npy -o out",
        "measure in.npy --file-channel 3",
    ] {
        scratch.refused(command, 2, "--file-channel");
    }
    assert_eq!(
        scratch.json("reduce in.npy -o out.wav --file-channel 1")["after"]["samples"],
        SAMPLES
    );
    scratch.write_samples("odd.cf32", &band_noise(1000, 0.5));
    scratch.refused(
        "measure odd.cf32 --channels 3",
        1,
        "3 channels of one length",
    );
}
