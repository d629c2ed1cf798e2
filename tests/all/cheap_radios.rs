//! Frames through a cheap receiver, and error correction.

use rayon::prelude::*;

use crate::air::{Air, CheapReceiver, ECHOES, LATE_ECHOES};
use crate::support::*;

/// A payload as `tx` sends it with these options, on the profile with this many carriers.
struct Transmission {
    fft: f64,
    payload: Vec<u8>,
    sent: Vec<C32>,
}

impl Transmission {
    fn new(fft: f64, bytes: usize, options: &str) -> Self {
        let (scratch, payload) = (Scratch::new(), Dice(bytes as u64).bytes(bytes));
        scratch.write("payload", &payload);
        scratch.ok(&format!(
            "tx payload -o sent.cf32 --framed --profile link{fft} {options}"
        ));
        Self {
            fft,
            payload,
            sent: scratch.samples("sent.cf32"),
        }
    }

    /// Echoes, offsets and noise. The offset is in carrier spacings.
    fn air(&self, offset: f64, snr_db: f64) -> Air {
        let echoes = if self.fft == 64.0 {
            ECHOES
        } else {
            LATE_ECHOES
        };
        Air {
            echoes,
            offset: offset / self.fft,
            ppm: 30.0,
            delay: 100.3,
            gain: 1.0,
            snr_db,
        }
    }

    /// The report of `rx`, if the payload did not come back exact.
    fn fault(&self, air: Air, receiver: CheapReceiver) -> Option<serde_json::Value> {
        let scratch = Scratch::new();
        scratch.write_samples(
            "heard.cf32",
            &receiver.spoil(&air.carry(&self.sent), power(&self.sent)),
        );
        let output = scratch
            .command(&format!(
                "rx heard.cf32 -o back --framed --profile link{} --json",
                self.fft
            ))
            .output()
            .unwrap();
        let is_exact = output.status.success() && scratch.read("back") == self.payload;
        (!is_exact).then(|| serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()["blocks"]["receiver"].clone())
    }

    /// Asserts that it comes back in every case.
    #[track_caller]
    fn survives(&self, cases: Vec<(Air, CheapReceiver)>) {
        let fault = |(air, receiver): &(Air, CheapReceiver)| {
            let report = self.fault(*air, *receiver)?;
            Some(format!(
                "link{}, offset {:.2}, {receiver:?}: {report}\n",
                self.fft,
                air.offset * self.fft
            ))
        };
        let faults: String = cases.par_iter().filter_map(fault).collect();
        assert!(faults.is_empty(), "{faults}");
    }
}

fn cheap(dc_db: f32) -> CheapReceiver {
    CheapReceiver {
        dc_db: Some(dc_db),
        imbalance_db: 1.0,
        imbalance_deg: 3.0,
        has_8_bits: true,
        ..CheapReceiver::default()
    }
}

const OFFSETS: [f64; 12] = [
    0.0, 0.02, 0.2, -0.5, 0.9, 1.0, -2.0, 3.3, -4.97, 6.5, 7.0, -7.9,
];

#[test]
fn frames_without_a_code_survive_dc_and_imbalance_at_any_carrier_offset() {
    for (fft, bytes) in [(64.0, 20_000), (64.0, 40), (1024.0, 60_000), (1024.0, 40)] {
        let transmission = Transmission::new(fft, bytes, "--method extend");
        let at_each_offset =
            |dc_db: f32| OFFSETS.map(|offset| (transmission.air(offset, 30.0), cheap(dc_db)));
        transmission.survives(
            [-10.0, -25.0, -40.0, 6.0]
                .into_iter()
                .flat_map(at_each_offset)
                .collect(),
        );
    }
}

#[test]
fn the_densest_constellation_comes_to_no_harm_from_a_receiver_that_needs_no_correction() {
    for fft in [64.0, 1024.0] {
        let transmission = Transmission::new(fft, 100_000, "--qam 256");
        transmission.survives(
            OFFSETS
                .map(|offset| {
                    (
                        Air {
                            ppm: 5.0,
                            ..transmission.air(offset, 42.0)
                        },
                        CheapReceiver::default(),
                    )
                })
                .into(),
        );
    }
}

#[test]
fn coded_frames_survive_a_tone_anywhere_with_dc_imbalance_and_phase_noise() {
    for (fft, bytes) in [(64.0, 15_000), (1024.0, 40_000)] {
        for rate in ["1/2", "2/3", "3/4"] {
            let transmission =
                Transmission::new(fft, bytes, &format!("--method extend --fec {rate}"));
            // In spacings from the signal's centre: on data, between two, on a pilot of each profile, and at the edges.
            let cases = [3.0, -11.5, 7.0, 14.0, -21.1, 0.4 * fft, 0.48 * fft, 0.3].map(|place| {
                let tone = Some((-20.0, (place + 1.3) / fft));
                let phase_step_rad = (0.001 / fft).sqrt() as f32;
                (
                    transmission.air(1.3, 25.0),
                    CheapReceiver {
                        tone,
                        phase_step_rad,
                        ..cheap(-10.0)
                    },
                )
            });
            transmission.survives(cases.into());
        }
    }
}

#[test]
fn a_megabyte_comes_back_exact_at_14_db_through_echoes_offsets_and_dc() {
    for fft in [64.0, 1024.0] {
        let transmission = Transmission::new(fft, 1_000_000, "--method extend --fec 1/2");
        let dc = CheapReceiver {
            dc_db: Some(-10.0),
            ..CheapReceiver::default()
        };
        transmission.survives(vec![
            (transmission.air(0.4, 14.0), dc),
            (transmission.air(-3.0, 14.0), cheap(-10.0)),
        ]);
    }
}

#[test]
fn every_coding_and_length_comes_back_with_a_code_where_it_would_not_without() {
    let cases = [
        ("--qam 2 --method nehari:carriers=8", 7.0),
        ("--qam 4 --method extend:candidates=2", 12.0),
        ("--method slm --method tr", 19.0),
        ("--method signs", 17.0),
        ("--method signs:points=32", 21.0),
        ("--method ace", 17.0),
        ("--qam 64 --method extend", 23.0),
        ("--qam 256", 29.0),
    ];
    cases.par_iter().for_each(|&(options, snr_db)| {
        let comes_back = |bytes: usize, fec: &str| {
            let transmission = Transmission::new(64.0, bytes, &format!("{options} {fec}"));
            transmission.fault(transmission.air(0.4, snr_db), CheapReceiver::default())
        };
        assert!(comes_back(20_000, "").is_some(), "{options}");
        for bytes in [0, 1, 1527, 1528, 20_000] {
            assert_eq!(
                comes_back(bytes, "--fec 1/2"),
                None,
                "{options}, {bytes} bytes"
            );
        }
    });
    Scratch::new().refused(
        "tx payload -o sent.cf32 --framed --fec 5/6",
        2,
        "1/2, 2/3, 3/4",
    );
    Scratch::new().refused("tx payload -o sent.cf32 --fec 1/2", 2, "--framed");
}

#[test]
fn labels_that_the_code_does_not_protect_get_a_warning() {
    let scratch = Scratch::new();
    scratch.write("payload", b"labels");
    for (method, has_labels) in [
        ("slm", true),
        ("extend:candidates=4", true),
        ("extend", false),
    ] {
        let report = scratch.json(&format!(
            "tx payload -o sent.cf32 --framed --fec 1/2 --method {method}"
        ));
        assert_eq!(
            report["warnings"].to_string().contains("the labels"),
            has_labels,
            "{method}"
        );
    }
}

#[test]
fn the_header_outlasts_the_data() {
    for (fft, qam, snr_db) in [
        (64.0, 4, 2.5),
        (64.0, 2, -1.0),
        (1024.0, 4, 2.5),
        (1024.0, 2, -0.8),
    ] {
        let transmission = Transmission::new(fft, 80_000, &format!("--qam {qam} --fec 1/2"));
        let scratch = Scratch::new();
        scratch.write_samples(
            "heard.cf32",
            &transmission.air(0.4, snr_db).carry(&transmission.sent),
        );
        let output = scratch
            .command(&format!(
                "rx heard.cf32 -o back --framed --profile link{fft} --json"
            ))
            .output()
            .unwrap();
        let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        let [good, lost, damaged] = ["good_frames", "lost_frames", "damaged_frames"]
            .map(|key| number(&report["blocks"]["receiver"][key]));
        println!("link{fft}: {good} good, {lost} lost, of which {damaged} had a good header");
        // Of the frames that were lost, most had a good header.
        assert!(
            lost >= 4.0 && damaged >= 0.8 * lost,
            "{good} {lost} {damaged}"
        );
    }
}
