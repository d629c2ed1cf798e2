//! Bursts and pauses, as the imitations of real drivers put them on the air.

use serde_json::Value;

use super::*;
use crate::drivers::{device, events};
use crate::radio::with_radio;

/// Each driver that transmits, and the samples in its packet.
const DRIVERS: [(&str, usize); 5] = [
    ("hackrf", 131_072),
    ("pluto", 4096),
    ("uhd", 2040),
    ("bladerf", 4096),
    ("lime", 1020),
];

/// What went out, with up to 5000 zeros in each gap.
fn on_air(scratch: &Scratch) -> Vec<C32> {
    let mut samples = scratch.samples("air.cf32");
    for [place, len] in events(scratch, "gap").into_iter().rev() {
        let place = place.min(samples.len());
        samples.splice(place..place, vec![C32::ZERO; len.min(5000)]);
    }
    samples
}

fn underflows(output: &Output) -> u64 {
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    report["blocks"]["sink"]["underflows"].as_u64().unwrap_or(0)
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn each_packet_is_padded_and_ended_before_the_next_is_sent() {
    for (like, packet_len) in DRIVERS {
        let scratch = with_radio();
        let mut live = Live::start(
            &scratch,
            &format!(
                "reduce - --bursts --burst-idle 0.3 --json {}",
                device(like, "600k")
            ),
        );
        let mut expected = Vec::new();
        // The last is longer than the survey, and shorter on the air than the idle time.
        for (count, len) in [(1, 12_320), (2, 4096), (3, 100_000)] {
            let samples = packet(count as u64, len, -20.0);
            live.send(&samples);
            eventually(|| events(&scratch, "end").len() == count);
            pause(250);
            scratch.write_samples("one.cf32", &samples);
            expected.extend(items::<C32>(&scratch.piped("reduce - -o -", "one.cf32").0));
            expected.resize(expected.len().next_multiple_of(packet_len), C32::ZERO);
            assert_eq!(
                events(&scratch, "end")[count - 1][0],
                expected.len(),
                "{like}"
            );
        }
        assert_eq!(underflows(&live.finish()), 0, "{like}");
        let ends = events(&scratch, "end");
        assert!(
            ends.len() == 3 && scratch.samples("air.cf32").starts_with(&expected),
            "{like}"
        );
        assert!(
            events(&scratch, "gap")
                .iter()
                .all(|gap| ends.iter().any(|end| end[0] == gap[0])),
            "{like}"
        );
    }
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn the_bursts_of_a_file_keep_their_places() {
    let scratch = with_radio();
    let input = [
        packet(1, 5000, -20.0),
        vec![C32::ZERO; 20_000],
        packet(2, 5000, -20.0),
    ]
    .concat();
    scratch.write_samples("in.cf32", &input);
    scratch.ok("reduce in.cf32 --bursts -o out.cf32");
    scratch.ok(&format!(
        "reduce in.cf32 --bursts {}",
        device("uhd", "100k")
    ));
    assert!(
        scratch
            .samples("air.cf32")
            .starts_with(&scratch.samples("out.cf32"))
            && events(&scratch, "end").len() == 2
    );
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn a_pause_in_the_payload_never_splits_a_frame() {
    std::thread::scope(|threads| {
        for (like, _) in DRIVERS {
            threads.spawn(move || {
                for (bursts, waveform) in [
                    ("", "--oversample 2"),
                    ("", "--rrc 2"),
                    ("--bursts", "--oversample 2"),
                ] {
                    let (scratch, options) = (
                        with_radio(),
                        format!("--framed --fec 1/2 {bursts} {waveform}"),
                    );
                    let payload = Dice(1).bytes(20_000);
                    let mut live = Live::start(
                        &scratch,
                        &format!("tx - --json {options} {}", device(like, "600k")),
                    );
                    for part in payload.chunks(7000) {
                        live.send(part);
                        pause(900);
                    }
                    live.finish();
                    assert!(!events(&scratch, "gap").is_empty(), "{like} {options}");
                    scratch.write_samples("heard.cf32", &on_air(&scratch));
                    scratch.ok(&format!("rx heard.cf32 -o back {options}"));
                    assert!(scratch.read("back") == payload, "{like} {options}");
                }
            });
        }
    });
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn a_gap_is_counted_and_the_end_waited_for_whatever_the_driver_says() {
    for like in ["bladerf", "pluto"] {
        let (scratch, input) = (with_radio(), packet(1, 240_000, -20.0));
        let mut live = Live::start(
            &scratch,
            &format!("reduce - --method none --json {}", device(like, "600k")),
        );
        live.send(&input[..140_000]);
        pause(1500);
        live.send(&input[140_000..]);
        assert!(
            underflows(&live.finish()) > 0 && scratch.samples("air.cf32").starts_with(&input),
            "{like}"
        );
    }
}
