//! Real audio in files and pipes.

use crate::support::*;
use crate::zoo::judge::added_outside_db;
use crate::zoo::specimens::{faded, filtered, noise_in};

const BAND: [[f64; 2]; 1] = [[0.11, 0.26]];

fn modem(fade: usize) -> Vec<i16> {
    let analytic = noise_in(&mut Dice(1), 40_000, &BAND);
    let analytic = if fade > 0 {
        faded(analytic, fade)
    } else {
        analytic
    };
    analytic
        .iter()
        .map(|x| (6000.0 * x.re).round() as i16)
        .collect()
}

fn wav(channels: u16, values: &[i16]) -> Vec<u8> {
    let size = 2 * values.len() as u32;
    let format = [1, channels, 8000, 0, 16_000 * channels, 0, 2 * channels, 16];
    [
        b"RIFF",
        &(size + 36).to_le_bytes()[..],
        b"WAVEfmt \x10\0\0\0",
        bytemuck::cast_slice(&format),
        b"data",
        &size.to_le_bytes(),
        bytemuck::cast_slice(values),
    ]
    .concat()
}

fn analytic(bytes: &[u8]) -> Vec<C32> {
    let real: Vec<C32> = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&pair| (f32::from(i16::from_le_bytes(pair)) / 32768.0).into())
        .collect();
    filtered(&real, |f| 2.0 * f64::from(f > 0.0))
}

fn envelope_papr_db(bytes: &[u8]) -> f64 {
    let analytic = analytic(bytes);
    db(true_peak(&analytic) / power(&analytic))
}

#[test]
fn audio_stays_real_and_its_envelope_meets_the_target_in_every_format() {
    let (scratch, values) = (Scratch::new(), modem(200));
    scratch.write("in.wav", wav(1, &values));
    scratch.write("in.raw", bytemuck::cast_slice(&values));
    let floats: Vec<f32> = values.iter().map(|&x| f32::from(x) / 32768.0).collect();
    scratch.write("in.f32", bytemuck::cast_slice(&floats));

    let report = scratch.json("reduce in.raw --format s16 -o out.raw --papr 5");
    let (input, output) = (scratch.read("in.raw"), scratch.read("out.raw"));
    assert!(input.len() == output.len() && (envelope_papr_db(&output) - 5.0).abs() < 0.15);
    assert!((number(&report["before"]["papr_db"]) - envelope_papr_db(&input)).abs() < 0.1);
    assert!(added_outside_db(&analytic(&input), &analytic(&output), &BAND) < -55.0);

    scratch.ok("reduce in.wav -o out.wav --papr 5");
    let written = scratch.read("out.wav");
    // Mono, 8000 Hz, 16 bits.
    assert!(
        written.ends_with(&output)
            && (written[22], &written[24..26], written[34]) == (1, &[0x40, 0x1f][..], 16)
    );
    scratch.ok("reduce in.f32 -o floats.s16 --papr 5");
    assert!(scratch.read("floats.s16") == output);
    assert!(
        scratch
            .piped("reduce - -o - --format s16 --papr 5", "in.raw")
            .0
            == output
    );
    assert!(
        scratch
            .piped("reduce - -o - --format wav --papr 5", "in.wav")
            .0
            .len()
            > output.len()
    );
}

#[test]
fn a_loop_of_audio_has_no_seam() {
    let scratch = Scratch::new();
    scratch.write("in.s16", bytemuck::cast_slice(&modem(0)));
    scratch.ok("reduce in.s16 -o out.s16 --papr 6 --loop");
    let (input, output) = (scratch.read("in.s16"), scratch.read("out.s16"));
    assert!((envelope_papr_db(&output) - 6.0).abs() < 0.15);
    assert!(added_outside_db(&analytic(&input), &analytic(&output), &BAND) < -80.0);
}

#[test]
fn real_and_complex_samples_are_not_mixed_up_in_silence() {
    let (scratch, values) = (Scratch::new(), modem(200));
    let doubled: Vec<i16> = values.iter().flat_map(|&x| [x, x]).collect();
    scratch.write("dual.wav", wav(2, &doubled));
    scratch.write("mono.wav", wav(1, &values));
    scratch.write("modem.raw", bytemuck::cast_slice(&values));
    assert!(
        scratch.json("measure dual.wav")["warnings"]
            .to_string()
            .contains("real audio")
    );
    assert!(
        scratch.json("reduce mono.wav -o out.cf32")["warnings"]
            .to_string()
            .contains("analytic signal")
    );
    scratch.refused("measure modem.raw", 1, "s16 for real audio");
    scratch.refused("reduce out.cf32 -o out.s16", 2, "these are IQ");
    scratch.refused(
        "reduce mono.wav -o out.wav --latency 128",
        2,
        "at least 575",
    );
}

#[test]
#[ignore = "needs codec2"]
fn codec2_decodes_its_modem_at_6_db_with_no_error_once_it_has_locked() {
    let scratch = Scratch::new();
    let script = "fdmdv_get_test_bits - 28000 | fdmdv_mod - modem.raw && $LOWCREST reduce - -o - --format s16 --papr 6 < modem.raw > low.raw && fdmdv_demod low.raw low.bits && tail -c +176 low.bits > locked.bits && fdmdv_put_test_bits locked.bits";
    // The first second, 175 bytes, is left out. The demodulator locks in that time.
    let counted = succeeded(
        scratch.program("sh").args(["-c", script]).output().unwrap(),
        script,
    );
    assert!(
        counted.contains("bits 26") && counted.contains("errors 0 "),
        "{counted}"
    );
    assert!(envelope_papr_db(&scratch.read("modem.raw")) > 9.0);
    let low = faded(analytic(&scratch.read("low.raw")), 200);
    assert!((db(true_peak(&low) / power(&low)) - 6.0).abs() < 0.15);
}
