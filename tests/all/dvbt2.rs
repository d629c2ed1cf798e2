//! DVB-T2 in the forms that a stream can take. The fixture is one short 1K frame from GNU Radio's transmitter, and then
//! the P1 of a future extension frame. `peers` has all the modes.

use lowcrest::Stage;
use lowcrest::standards::{StandardOptions, StandardReadings, StandardReducer};

use crate::support::*;
use crate::web::Server;

const P1: usize = 2048;
const FFT: usize = 1024;
const GUARD: usize = 128;
const SYMBOLS: usize = 26;
const FRAME: usize = P1 + SYMBOLS * (GUARD + FFT);

/// The frame, and the other P1.
fn fixture() -> (Vec<C32>, Vec<C32>) {
    let words = include_bytes!("../fixtures/dvb-t2-1k.cs16")
        .as_chunks::<2>()
        .0;
    let value = |word: [u8; 2]| f32::from(i16::from_le_bytes(word)) / 32768.0;
    let mut frame: Vec<C32> = words
        .chunks(2)
        .map(|pair| C32::new(value(pair[0]), value(pair[1])))
        .collect();
    let other = frame.split_off(FRAME);
    (frame, other)
}

fn reduced_in_chunks(samples: &[C32], chunk: usize) -> (Vec<C32>, StandardReadings) {
    let mut reducer = StandardReducer::new(&StandardOptions::default()).unwrap();
    let mut output = Vec::new();
    let mut taken = 0;
    for chunk in samples.chunks(chunk) {
        reducer.process(chunk, &mut output).unwrap();
        taken += chunk.len();
        assert!(taken - output.len() <= reducer.latency());
    }
    reducer.flush(&mut output).unwrap();
    (output, reducer.readings())
}

fn reduced(samples: &[C32]) -> (Vec<C32>, StandardReadings) {
    reduced_in_chunks(samples, usize::MAX)
}

/// The power of each bin of each symbol's body.
fn cell_powers(frame: &[C32], oversample: usize) -> Vec<f32> {
    let symbols = frame[oversample * P1..oversample * FRAME].chunks(oversample * (GUARD + FFT));
    let bodies: Vec<C32> = symbols
        .flat_map(|symbol| &symbol[oversample * GUARD..])
        .copied()
        .collect();
    fft(&bodies, oversample * FFT, false)
        .iter()
        .map(C32::norm_sqr)
        .collect()
}

/// Asserts that at most ten cells of a symbol have changed, and that all of those were empty.
fn assert_only_tones_changed(before: &[C32], after: &[C32], oversample: usize) {
    let change: Vec<C32> = after
        .iter()
        .zip(before)
        .map(|(after, before)| after - before)
        .collect();
    let (cells, changes) = (
        cell_powers(before, oversample),
        cell_powers(&change, oversample),
    );
    let mean = cells.iter().sum::<f32>() / (SYMBOLS * 853) as f32;
    for (cells, changes) in cells
        .chunks(oversample * FFT)
        .zip(changes.chunks(oversample * FFT))
    {
        let changed = || {
            cells
                .iter()
                .zip(changes)
                .filter(|(_, change)| **change > 1e-10 * mean)
        };
        assert!(changed().count() <= 10 && changed().all(|(cell, _)| *cell < 0.02 * mean));
    }
    assert!(before[..oversample * P1] == after[..oversample * P1]);
}

/// The signal at a higher rate, `delay` samples of that rate later.
fn interpolated(samples: &[C32], factor: usize, delay: f64) -> Vec<C32> {
    let len = samples.len();
    let mut bins = vec![C32::ZERO; factor * len];
    for (k, bin) in fft(samples, len, false).into_iter().enumerate() {
        let frequency = if k < len / 2 {
            k as isize
        } else {
            k as isize - len as isize
        };
        let turn = -std::f64::consts::TAU * frequency as f64 * delay / (factor * len) as f64;
        bins[frequency.rem_euclid((factor * len) as isize) as usize] = bin * C32::cis(turn as f32);
    }
    fft(&bins, factor * len, true)
}

#[test]
fn a_frames_output_depends_on_that_frame_alone() {
    let (frame, other_p1) = fixture();
    let (alone, readings) = reduced(&frame);
    assert_only_tones_changed(&frame, &alone, 1);
    assert!(db(true_peak(&frame) / true_peak(&alone)) > 1.5);
    assert_eq!(
        readings.mode_text.unwrap(),
        "DVB-T2 1K, guard 1/8, normal carriers, PP3, 26 symbols a frame, with a closing symbol"
    );

    // A future extension frame may hold anything, even what looks like symbols.
    let future = [&other_p1, &frame[P1..]].concat();
    let noise = Dice(3).noise(7001);
    let between: [&[C32]; 6] = [
        &frame[12_345..],
        &[],
        &[C32::ZERO; 3333],
        &future,
        &frame[..9000],
        &noise,
    ];
    let stream = |frame: &[C32]| -> Vec<C32> {
        between
            .iter()
            .flat_map(|other| [other, frame].concat())
            .collect()
    };
    for chunk in [1, 1000, usize::MAX] {
        let (output, readings) = reduced_in_chunks(&stream(&frame), chunk);
        assert!(output == stream(&alone), "{chunk}");
        assert_eq!(
            (
                readings.frames,
                readings.other_frames,
                readings.other_frame_samples
            ),
            (6, 1, FRAME as u64)
        );
        assert_eq!(
            readings.unplaced_samples as usize,
            FRAME - 12_345 + 3333 + 9000 + 7001
        );
    }
}

#[test]
fn frames_are_found_from_any_sample_and_at_any_level() {
    let (frame, _) = fixture();
    let alone = reduced(&frame).0;
    for start in (1..FRAME).step_by(997).chain([FRAME - 1]) {
        let output = reduced(&[&frame[start..], &frame].concat()).0;
        assert!(output == [&frame[start..], &alone].concat(), "{start}");
    }
    for gain in [C32::new(1e-9, 0.0), C32::new(-3e8, 4e8)] {
        let scaled: Vec<C32> = frame.iter().map(|x| x * gain).collect();
        let output: Vec<C32> = reduced(&scaled).0.iter().map(|x| x / gain).collect();
        assert!(db(true_peak(&output) / true_peak(&alone)).abs() < 0.05);
    }
}

#[test]
fn symbols_after_lost_samples_pass_unchanged() {
    let (frame, _) = fixture();
    let symbol_20 = P1 + 20 * (GUARD + FFT);
    for (at, lost) in [
        (symbol_20 + 3, 1),
        (symbol_20 + 3, 20),
        (symbol_20 + 500, 1),
        (symbol_20, GUARD + FFT),
    ] {
        let input = [&frame[..at], &frame[at + lost..], &frame].concat();
        let (output, readings) = reduced(&input);
        assert!(
            output[symbol_20..FRAME - lost] == input[symbol_20..FRAME - lost],
            "{at}, {lost}"
        );
        assert_eq!(readings.symbols as usize, 20 + SYMBOLS);
    }
}

#[test]
fn an_interpolated_signal_is_followed_and_keeps_its_clean_spectrum() {
    let (frame, _) = fixture();
    let padded = [&[C32::ZERO; 500], &frame[..], &[C32::ZERO; 500]].concat();
    let at_own_rate = db(true_peak(&frame) / true_peak(&reduced(&frame).0));
    for (factor, delay) in [(2, 0.0), (3, 0.0), (4, -0.5), (16, 0.0)] {
        let input = interpolated(&padded, factor, delay);
        let (output, readings) = reduced(&input);
        assert_eq!(
            (readings.mode.unwrap().oversample, readings.symbols as usize),
            (factor, SYMBOLS)
        );
        assert_only_tones_changed(&input[500 * factor..], &output[500 * factor..], factor);
        assert!(
            db(true_peak(&input) / true_peak(&output)) > at_own_rate - 0.2,
            "{factor}"
        );
        let bins = fft(&output, output.len(), false);
        let beyond = &bins[padded.len() * 6 / 10..output.len() - padded.len() * 6 / 10];
        let leakage_db =
            db(power(beyond) * beyond.len() as f64 / (power(&bins) * bins.len() as f64));
        assert!(leakage_db < -60.0, "{factor}: {leakage_db}");
    }
}

#[test]
fn the_command_takes_files_pipes_and_bytes_and_tells_the_mode() {
    let (scratch, (frame, _)) = (Scratch::new(), fixture());
    let input = [&frame[777..], &frame, &frame].concat();
    scratch.write_samples("in.cf32", &input);
    let printed = scratch.ok("reduce in.cf32 -o out.cf32 --standard dvb-t2");
    assert!(
        printed.contains("The mode is DVB-T2 1K")
            && printed.contains("31223 that could not be placed"),
        "{printed}"
    );
    assert!(scratch.samples("out.cf32") == reduced(&input).0);
    assert!(
        scratch
            .piped("reduce - -o - --standard dvb-t2", "in.cf32")
            .0
            == scratch.read("out.cf32")
    );
    let tones = |file: &str| {
        scratch.json(&format!("measure {file} --standard dvb-t2"))["standard"]["tones"].clone()
    };
    assert_eq!([tones("in.cf32"), tones("out.cf32")], ["empty", "filled"]);

    let blind = scratch.json("reduce in.cf32 -o in.cs8 --papr 30");
    assert!(blind["warnings"].to_string().contains("--standard dvb-t2"));
    let bytes = &scratch.json("reduce in.cs8 -o out.cs8 --standard dvb-t2")["standard"];
    assert!(
        bytes["symbols"] == 2 * SYMBOLS && bytes["tones"] == "empty",
        "{bytes}"
    );
    assert!(
        number(&scratch.json("measure out.cs8 --standard dvb-t2")["standard"]["highest_tone_db"])
            <= 10.0
    );
}

#[test]
fn another_signal_is_an_error_that_writes_nothing() {
    let (scratch, (frame, other_p1)) = (Scratch::new(), fixture());
    let swapped = frame.iter().map(C32::conj).collect();
    let offset = frame
        .iter()
        .zip(0..)
        .map(|(x, n)| x * C32::cis(1e-3 * n as f32))
        .collect();
    let tone = (0..50_000).map(|n| C32::cis(0.1 * n as f32)).collect();
    for signal in [
        band_noise(100_000, 0.83),
        swapped,
        offset,
        tone,
        other_p1,
        frame[..5000].to_vec(),
    ] {
        scratch.write_samples("in.cf32", &signal);
        scratch.refused(
            "reduce in.cf32 -o out.cf32 --standard dvb-t2",
            1,
            "not DVB-T2",
        );
        scratch.refused("measure in.cf32 --standard dvb-t2", 1, "not DVB-T2");
        assert!(
            scratch
                .command("reduce in.cf32 -o - --standard dvb-t2")
                .output()
                .unwrap()
                .stdout
                .is_empty()
        );
        assert_eq!(scratch.files(), ["in.cf32"]);
    }
    scratch.refused("reduce in.cf32 -o out.cf32 --standard dvbt2", 2, "dvb-t2");
}

#[test]
fn the_web_ui_has_the_mode_the_cells_and_the_tones() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &fixture().0);
    let server = Server::start(
        &mut scratch.command("reduce in.cf32 --standard dvb-t2 --repeat --rate 1M --ui 0"),
    );
    let mut block = server.block("standard");
    eventually(|| {
        block = server.block("standard");
        block["readings"]["frames"].as_u64() > Some(1)
    });
    let points = |kind: &str| block["view"]["constellation"][kind].as_array().unwrap();
    assert!(block["readings"]["mode_text"].to_string().contains("1K"));
    assert!(points("reserved").len() == 10 && points("data").len() > 250);
    assert!(
        points("pilots")
            .iter()
            .all(|pilot| number(&pilot[0]).abs() > 1.1 && number(&pilot[1]).abs() < 0.02)
    );
    assert_eq!(server.set("standard", "papr-db", 7.into()).0, 200);
    eventually(|| server.block("standard")["readings"]["mer_db"].is_number());
}

#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn a_radio_gets_the_files_samples() {
    let (scratch, (frame, _)) = (crate::radio::with_radio(), fixture());
    scratch.write_samples("in.cf32", &frame.repeat(5));
    scratch.ok(&format!(
        "reduce in.cf32 --standard dvb-t2 {}",
        crate::radio::RADIO
    ));
    assert!(
        scratch
            .samples("air.cf32")
            .starts_with(&reduced(&frame).0.repeat(5))
    );
}
