//! Bad input and bad luck: a clear error, and nothing lost.

use std::io::{Read, Write};
use std::process::Stdio;

use crate::support::*;

#[test]
fn unusable_input_is_named_with_its_cause_and_an_earlier_output_survives() {
    let (scratch, mut samples) = (Scratch::new(), Dice(1).noise(50_000));
    scratch.write("out.cf32", "earlier");
    scratch.write("empty.cf32", "");
    scratch.write("zeros.cf32", [0; 8000]);
    scratch.write("cut.cf32", &bytemuck::cast_slice(&samples)[..803]);
    scratch.write(
        "integers.cf32",
        samples
            .iter()
            .flat_map(|x| ((x.re * 3000.0) as i16).to_le_bytes())
            .collect::<Vec<u8>>(),
    );
    samples[40_000].im = f32::INFINITY;
    scratch.write_samples("infinite.cf32", &samples);
    samples[7].re = f32::NAN;
    scratch.write_samples("nan.cf32", &samples);
    let files = scratch.files();
    for (name, hint) in [
        ("missing", "missing.cf32: No such file"),
        ("empty", "empty.cf32: it is empty"),
        ("zeros", "zeros.cf32: it holds only zeros"),
        ("cut", "ends inside sample 100"),
        ("integers", "--format cs16"),
        ("infinite", "sample 40000 is infinite"),
        ("nan", "sample 7 is NaN"),
    ] {
        scratch.refused(&format!("measure {name}.cf32"), 1, hint);
        scratch.refused(
            &format!("reduce {name}.cf32 -o out.cf32 --fft 64 --method ace"),
            1,
            hint,
        );
        scratch.refused(&format!("reduce {name}.cf32 -o out.cf32"), 1, hint);
    }
    scratch.refused(
        "tx empty.cf32 -o out.cf32 --repeat --duration 1 --rate 1M",
        1,
        "nothing to repeat",
    );
    scratch.refused("tx cut.cf32 -o out.cf32 --repeat", 2, "--duration");
    scratch.refused("tx cut.cf32 -o ./cut.cf32", 2, "the same file as the input");
    scratch.refused("tx cut.cf32 -o nowhere/out.cf32", 1, "cannot write in");
    assert_eq!(
        (scratch.files(), scratch.read("out.cf32")),
        (files, b"earlier".into())
    );
}

#[cfg(target_os = "linux")]
#[test]
fn devices_take_output_and_a_full_disk_is_an_error() {
    let scratch = Scratch::new();
    scratch.write("payload", [1; 50_000]);
    scratch.write("out.cf32", "earlier");
    scratch.ok("tx payload -o /dev/null");
    std::os::unix::fs::symlink("/proc/self/fd/1", scratch.path("link")).unwrap();
    scratch.refused(
        "tx payload -o link --out-format npy",
        2,
        "cannot go to a pipe",
    );
    std::fs::remove_file(scratch.path("link")).unwrap();
    scratch.refused("tx payload -o /dev/full", 1, "No space left");
    let limited = scratch
        .program("sh")
        .args([
            "-c",
            "trap '' XFSZ; ulimit -f 1200; exec \"$LOWCREST\" tx payload -o out.cf32 --rrc 4",
        ])
        .output();
    failed(limited.unwrap(), 1, "out.cf32: File too large");
    assert_eq!(
        (scratch.files().len(), scratch.read("out.cf32")),
        (2, b"earlier".into())
    );
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_an_earlier_output_even_while_the_input_stalls() {
    let scratch = Scratch::new();
    scratch.write("out.cf32", "earlier");
    let mut child = scratch
        .command("tx - -o out.cf32")
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(&[0; 300_000]).unwrap();
    failed(interrupt(child), 1, "interrupted");
    assert_eq!(
        (scratch.files().len(), scratch.read("out.cf32")),
        (1, b"earlier".into())
    );
}

#[cfg(unix)]
#[test]
fn a_transmission_that_was_broken_off_does_not_pass_for_a_whole_one() {
    for (options, hint) in [
        ("--framed", "to the end"),
        ("", "end of the payload was not found"),
    ] {
        let scratch = Scratch::new();
        let mut sender = scratch.command(&format!("tx - -o - {options}"));
        let file = std::fs::File::create(scratch.path("air.cf32")).unwrap();
        let mut child = sender.stdin(Stdio::piped()).stdout(file).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        input.write_all(&[0; 50_000]).unwrap();
        eventually(|| !scratch.read("air.cf32").is_empty());
        interrupt(child);
        scratch.refused(&format!("rx air.cf32 -o back {options}"), 1, hint);
    }
}

#[test]
fn a_duration_is_exact_and_a_closed_pipe_ends_an_endless_run() {
    let scratch = Scratch::new();
    scratch.write("payload", "short");
    scratch.ok("tx payload -o out.cf32 --repeat --rate 2M --duration 0.05");
    assert_eq!(scratch.samples("out.cf32").len(), 100_000);
    let mut child = scratch.command("tx payload -o - --repeat").spawn().unwrap();
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 1000])
        .unwrap();
    failed(child.wait_with_output().unwrap(), 1, "standard output");
}

#[test]
fn another_programs_config_file_does_no_harm_and_samples_alone_reach_a_pipe() {
    let scratch = Scratch::new();
    scratch.write("config.toml", "log_level = \"verbose\"\n");
    scratch.ok("tx config.toml -o file.cf32");
    assert!(scratch.piped("tx - -o -", "config.toml").0 == scratch.read("file.cf32"));
}
