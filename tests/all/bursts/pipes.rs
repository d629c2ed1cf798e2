//! `--bursts` on files and pipes.

use serde_json::Value;

use super::*;

/// The packets with `gap` samples before, between and after them, and where each lies.
fn train(packets: &[Vec<C32>], gap: usize) -> (Vec<C32>, Vec<std::ops::Range<usize>>) {
    let (mut samples, mut places) = (vec![C32::ZERO; gap], Vec::new());
    for packet in packets {
        places.push(samples.len()..samples.len() + packet.len());
        samples.extend(packet.iter().chain(&vec![C32::ZERO; gap]));
    }
    (samples, places)
}

#[test]
fn each_burst_of_a_file_meets_the_target_and_the_level_by_itself() {
    let scratch = Scratch::new();
    let sizes = [
        (12_320, -10.0),
        (1000, -50.0),
        (150_000, -25.0),
        (3000, 20.0),
        (12_320, -10.0),
    ];
    let packets = sizes.map(|(len, level_db)| packet(len as u64, len, level_db));
    for (gap, papr_db) in [(130, 5.0), (20_000, 7.0)] {
        let (input, places) = train(&packets, gap);
        scratch.write_samples("in.cf32", &input);
        let options = format!("--bursts --papr {papr_db} --peak-dbfs -1");
        let report = scratch.json(&format!("reduce in.cf32 -o out.cf32 {options}"));
        let output = scratch.samples("out.cf32");
        let bursts: Vec<Vec<C32>> = places
            .into_iter()
            .map(|place| output[place].to_vec())
            .collect();
        assert!(train(&bursts, gap).0 == output && bursts[0] == bursts[4]);
        let mut worst_db = 0f64;
        for burst in &bursts {
            let (peak_dbfs, own_db) = judge(burst);
            assert!(
                (peak_dbfs + 1.0).abs() < 0.15 && own_db < papr_db + 0.15,
                "{}: {peak_dbfs} {own_db}",
                burst.len()
            );
            worst_db = worst_db.max(own_db);
        }
        let told = &report["output"];
        assert!(
            told["bursts"] == 5 && (number(&told["burst_papr_db"]) - worst_db).abs() < 0.1,
            "{told}"
        );
        assert!(
            scratch
                .piped(&format!("reduce - -o - {options}"), "in.cf32")
                .0
                == scratch.read("out.cf32")
        );
        let job: lowcrest::Job = format!("bursts=true,papr-db={papr_db},peak-dbfs=-1")
            .parse()
            .unwrap();
        assert!(job.run(&input).unwrap().0 == output);
    }
}

#[test]
fn a_floor_between_bursts_is_not_taken_for_a_signal() {
    let scratch = Scratch::new();
    let (clean, places) = train(
        &[
            packet(1, 9000, -10.0),
            packet(2, 5000, -25.0),
            packet(3, 9000, -10.0),
        ],
        30_000,
    );
    let floor = Dice(5).noise(clean.len());
    // Noise, and noise that is mostly under one step of a converter.
    let floors: [fn(&C32) -> C32; 2] = [
        |x| x * 1e-3,
        |x| C32::new((x.re / 4.0).round(), (x.im / 4.0).round()) / 128.0,
    ];
    for floor_of in floors {
        let input: Vec<C32> = clean
            .iter()
            .zip(&floor)
            .map(|(x, noise)| x + floor_of(noise))
            .collect();
        scratch.write_samples("in.cf32", &input);
        let report = scratch.json("reduce in.cf32 -o out.cf32 --bursts --papr 6 --peak-dbfs -1");
        let output = scratch.samples("out.cf32");
        assert_eq!(report["output"]["bursts"], 3);
        for place in &places {
            let (peak_dbfs, papr_db) = judge(&output[place.clone()]);
            assert!(
                (peak_dbfs + 1.0).abs() < 0.15 && papr_db < 6.15,
                "{place:?}: {peak_dbfs} {papr_db}"
            );
            // The floor keeps the gain of the burst before it.
            let gain_db = |part: std::ops::Range<usize>| {
                db(power(&output[part.clone()]) / power(&input[part]))
            };
            assert!(
                (gain_db(place.end + 1000..place.end + 29_000) - gain_db(place.clone())).abs()
                    < 0.5
            );
        }
    }
}

#[test]
fn a_burst_too_short_to_survey_is_left_as_it_is_unless_its_band_is_stated() {
    let scratch = Scratch::new();
    let (input, places) = train(&[1, 40, 300, 999].map(|len| packet(3, len, -20.0)), 500);
    scratch.write_samples("in.cf32", &input);
    let report = scratch.json("reduce in.cf32 -o out.cf32 --bursts --papr 5");
    assert!(scratch.samples("out.cf32") == input && codes(&report).contains(&"short-burst"));
    scratch.ok("reduce in.cf32 -o out.cf32 --bursts --papr 5 --bandwidth 0.22");
    assert!(judge(&scratch.samples("out.cf32")[places[3].clone()]).1 < 5.15);
}

#[test]
fn each_packet_leaves_a_pipe_whole_before_the_next_is_sent() {
    let scratch = Scratch::new();
    for (options, factor) in [
        ("--papr 7 --peak-dbfs -3", 1),
        ("--ceiling-dbfs -14 --bandwidth 0.25 --latency 128", 1),
        ("--predistort smoothness=2 --upsample 2", 2),
    ] {
        let mut live = Live::start(&scratch, &format!("reduce - -o - --bursts {options}"));
        let (mut sent, mut bursts) = (0, Vec::new());
        for (seed, len, level_db) in [(1, 12_320, -20.0), (2, 3000, -30.0), (1, 12_320, -20.0)] {
            live.send(&packet(seed, len, level_db));
            let output: Vec<C32> = live.wait_for(sent + factor * len);
            bursts.push(output[sent..].to_vec());
            sent += factor * len;
        }
        assert!(
            live.finish().stdout.len() == 8 * sent && bursts[0] == bursts[2],
            "{options}"
        );
        assert!(judge(&bursts[0]).1 < 7.15, "{options}");
    }
}

#[test]
fn real_audio_leaves_whole_with_each_envelope_at_its_level() {
    let scratch = Scratch::new();
    let mut live = Live::start(
        &scratch,
        "reduce - -o - --format f32 --bursts --papr 6 --peak-dbfs -3",
    );
    let mut sent = 0;
    for (seed, level_db) in [(1, -20.0), (2, -40.0)] {
        let burst = packet(seed, 16_000, level_db);
        let audio: Vec<f32> = (0..)
            .zip(burst)
            .map(|(n, x): (u32, _)| (x * C32::I.powu(n % 4)).re)
            .collect();
        live.send(&audio);
        let output: Vec<f32> = live.wait_for(sent + 16_000);
        let mut bins: Vec<C32> = output[sent..]
            .iter()
            .chain(&[0.0; 4000])
            .map(C32::from)
            .collect();
        bins = fft(&bins, 20_000, false)
            .iter()
            .zip(0..)
            .map(|(x, bin)| x * if bin < 10_000 { 2.0 } else { 0.0 })
            .collect();
        let peak = true_peak(&fft(&bins, 20_000, true));
        let papr_db = db(peak / power(&bins) / 1.25);
        assert!(
            (db(peak) + 3.0).abs() < 0.15 && papr_db < 6.15,
            "{} {papr_db}",
            db(peak)
        );
        sent += 16_000;
    }
    assert_eq!(live.finish().stdout.len(), 4 * sent);
}

#[test]
fn without_the_option_a_pause_changes_no_sample_and_is_told_of() {
    let scratch = Scratch::new();
    let input = packet(1, 150_000, -20.0);
    scratch.write_samples("in.cf32", &input);
    let mut live = Live::start(&scratch, "reduce - -o - --json");
    live.send(&input[..100_000]);
    live.wait_for::<C32>(80_000);
    pause(600);
    live.send(&input[100_000..]);
    let output = live.finish();
    let report: Value = serde_json::from_slice(&output.stderr).unwrap();
    assert!(output.stdout == scratch.piped("reduce - -o -", "in.cf32").0);
    assert!(
        codes(&report).contains(&"source-stalled")
            && report["warnings"].to_string().contains("--bursts")
    );
}

#[test]
fn each_message_is_printed_before_the_next_is_typed() {
    let scratch = Scratch::new();
    for options in [
        "--method extend --fec 1/2",
        "--profile link1024 --rrc 2",
        "--window 0 --method peak-cancel --oversample 2",
    ] {
        let mut tx = Live::start(&scratch, &format!("tx - -o - --framed --bursts {options}"));
        let mut rx = Live::start(
            &scratch,
            &format!("rx - -o - --framed --bursts --json {options}"),
        );
        let (mut text, mut relayed) = (Vec::new(), 0);
        for len in [1, 6, 20_000, 6] {
            let message = Dice(len as u64).bytes(len);
            tx.send(&message);
            text.extend(message);
            eventually(|| {
                let samples: Vec<u8> = tx.wait_for(0);
                rx.send(&samples[relayed..]);
                relayed = samples.len();
                rx.wait_for::<u8>(0) == text
            });
        }
        tx.finish();
        let report: Value = serde_json::from_slice(&rx.finish().stderr).unwrap();
        assert!(
            report["blocks"]["receiver"]["messages"] == 4 && report["lost_frames"] == 0,
            "{options}"
        );
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_sends_what_was_read_as_a_message() {
    let scratch = Scratch::new();
    let mut tx = Live::start(&scratch, "tx - -o - --framed --bursts --burst-idle 60");
    let message = Dice(1).bytes(5000);
    tx.send(&message);
    tx.wait_for::<C32>(1);
    pause(300);
    let pipe = tx.child.stdin.take();
    scratch.write("air.cf32", tx.end(interrupt).stdout);
    drop(pipe);
    scratch.ok("rx air.cf32 -o back --framed");
    assert!(scratch.read("back") == message);
}

#[test]
fn transmissions_in_a_row_are_each_given_or_told_of() {
    let scratch = Scratch::new();
    let mut sent = Vec::new();
    for (name, len) in [("a", 100), ("b", 10_000), ("c", 50)] {
        scratch.write(name, Dice(len as u64).bytes(len));
        scratch.ok(&format!("tx {name} -o air.cf32 --framed"));
        sent.push(scratch.samples("air.cf32"));
    }
    scratch.write_samples("air.cf32", &sent.concat());
    assert!(
        scratch.json("rx air.cf32 -o back --framed")["warnings"]
            .to_string()
            .contains("--bursts")
    );
    scratch.ok("rx air.cf32 -o back --framed --bursts");
    assert!(scratch.read("back") == ["a", "b", "c"].map(|name| scratch.read(name)).concat());

    // The second loses its end, and the third is still kept.
    sent[1].truncate(15_000);
    scratch.write_samples("air.cf32", &sent.concat());
    scratch.refused(
        "rx air.cf32 -o back --framed --bursts",
        1,
        "message 2: at least 1 frame(s) were lost",
    );
    assert!(scratch.read("back").ends_with(&scratch.read("c")));
    scratch.refused("tx a -o air.cf32 --bursts", 2, "--framed");
    scratch.refused(
        "reduce air.cf32 -o out.cf32 --bursts --loop",
        2,
        "cannot be used with",
    );
}
