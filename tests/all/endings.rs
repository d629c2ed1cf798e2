//! How runs end: signals, the machine's limits, and files that are not what their names suggest.
#![cfg(target_os = "linux")]

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use crate::support::*;

const COPY: &str = "reduce --method none";

fn with_input(samples: usize) -> Scratch {
    let scratch = Scratch::new();
    scratch.write_samples("a.cf32", &band_noise(4096, 0.2).repeat(samples / 4096));
    scratch
}

/// `LC` in the script becomes the command, which takes the shell's place.
fn shell(scratch: &Scratch, script: &str) -> Command {
    let mut command = scratch.program("sh");
    command.args(["-c", &script.replace("LC", "exec \"$LOWCREST\"")]);
    command
}

fn run(scratch: &Scratch, script: &str) -> Output {
    shell(scratch, script).output().unwrap()
}

fn send(signal: &str, child: &Child) {
    let kill = format!("kill -{signal} {}", child.id());
    assert!(
        Command::new("sh")
            .args(["-c", &kill])
            .status()
            .unwrap()
            .success()
    );
}

/// Its output is not read until it has ended, which it must within this time.
#[track_caller]
fn terminate(mut child: Child, seconds: u64) -> Output {
    send("TERM", &child);
    let sent = Instant::now();
    while child.try_wait().unwrap().is_none() {
        if sent.elapsed() > Duration::from_secs(seconds) {
            child.kill().unwrap();
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    child.wait_with_output().unwrap()
}

/// Starts it, and takes its first samples. It then waits for the rest to be taken.
fn held(scratch: &Scratch, script: &str) -> Child {
    let mut child = shell(scratch, script).spawn().unwrap();
    child
        .stdout
        .as_mut()
        .unwrap()
        .read_exact(&mut [0; 4096])
        .unwrap();
    child
}

fn hidden(scratch: &Scratch) -> usize {
    scratch
        .files()
        .iter()
        .filter(|name| name.starts_with('.'))
        .count()
}

#[test]
fn a_link_to_standard_output_is_a_pipe() {
    let scratch = with_input(8192);
    symlink("/proc/self/fd/1", scratch.path("own")).unwrap();
    symlink("own", scratch.path("out")).unwrap();
    let samples = scratch.read("a.cf32");
    assert!(run(&scratch, &format!("LC {COPY} a.cf32 -o out")).stdout == samples);
    scratch.write("log", "earlier");
    succeeded(
        run(&scratch, &format!("LC {COPY} a.cf32 -o out >> log")),
        "appending",
    );
    let log = [&b"earlier"[..], &samples].concat();
    assert!(scratch.read("log") == log);
    symlink("/proc/self/fd/3", scratch.path("third")).unwrap();
    failed(
        run(&scratch, &format!("LC {COPY} a.cf32 -o third 3>> log")),
        1,
        "would be lost",
    );
    assert!(scratch.read("log") == log);
    assert!(scratch.path("out").is_symlink() && scratch.path("own").is_symlink());
}

#[test]
fn an_output_keeps_its_links_and_its_mode() {
    let scratch = with_input(8192);
    symlink("b.cf32", scratch.path("dangling.cf32")).unwrap();
    symlink("loop.cf32", scratch.path("loop.cf32")).unwrap();
    scratch.ok(&format!("{COPY} a.cf32 -o dangling.cf32"));
    assert!(scratch.read("b.cf32") == scratch.read("a.cf32"));
    scratch.refused(&format!("{COPY} a.cf32 -o loop.cf32"), 1, "loop");
    assert!(scratch.path("dangling.cf32").is_symlink() && scratch.path("loop.cf32").is_symlink());
    for name in ["c.cf32", "c.cf32.gz"] {
        scratch.write(name, "earlier");
        fs::set_permissions(scratch.path(name), fs::Permissions::from_mode(0o664)).unwrap();
        succeeded(
            run(&scratch, &format!("umask 077; LC {COPY} a.cf32 -o {name}")),
            name,
        );
        assert_eq!(
            scratch.path(name).metadata().unwrap().permissions().mode() & 0o777,
            0o664
        );
    }
}

#[test]
fn a_redirection_cannot_make_the_input_the_output() {
    let scratch = with_input(8192);
    let before = scratch.read("a.cf32");
    for ends in [
        "a.cf32 -o - >> a.cf32",
        "- -o a.cf32 < a.cf32",
        "- -o - < a.cf32 >> a.cf32",
    ] {
        failed(
            run(&scratch, &format!("ulimit -f 9000; LC reduce {ends}")),
            2,
            "the same file as the input",
        );
        assert!(scratch.read("a.cf32") == before);
    }
}

#[test]
fn an_input_that_changes_is_an_error() {
    for (input, bytes) in [
        ("a.cf32", 1 << 22),
        ("a.cf32", 1 << 24),
        ("- < a.cf32", 1 << 22),
    ] {
        let scratch = with_input(1 << 20);
        let child = held(&scratch, &format!("LC {COPY} -o - {input}"));
        let file = File::options().write(true).open(scratch.path("a.cf32"));
        file.unwrap().set_len(bytes).unwrap();
        failed(
            child.wait_with_output().unwrap(),
            1,
            "changed while it was read",
        );
    }
}

#[test]
fn a_signal_fails_a_finite_input_of_unknown_length() {
    let scratch = with_input(1 << 20);
    succeeded(run(&scratch, "gzip -1 < a.cf32 > a.cf32.gz"), "gzip");
    for input in ["a.cf32.gz", "- < a.cf32"] {
        let child = held(&scratch, &format!("LC {COPY} -o - {input}"));
        send("TERM", &child);
        failed(child.wait_with_output().unwrap(), 1, "interrupted");
    }
}

#[test]
fn an_ignored_signal_stays_ignored() {
    let scratch = with_input(1 << 16);
    let script = format!("trap '' HUP INT; LC {COPY} - -o b.cf32");
    let mut child = shell(&scratch, &script)
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .as_mut()
        .unwrap()
        .write_all(&scratch.read("a.cf32"))
        .unwrap();
    send("HUP", &child);
    send("INT", &child);
    succeeded(child.wait_with_output().unwrap(), "under nohup");
    assert!(scratch.read("b.cf32") == scratch.read("a.cf32"));
}

#[test]
fn a_signal_leaves_nothing_wherever_the_command_is() {
    let scratch = with_input(8192);
    // Nobody reads the report, so no command gets as far as naming its output.
    succeeded(run(&scratch, "mkfifo page.html"), "mkfifo");
    for command in [
        "drive a.cf32 --amplifier model=rapp -o b.cf32",
        "reduce a.cf32 --channels 2 -o b.cf32",
        "reduce a.cf32 -o b.cf32.xz",
    ] {
        let child = scratch
            .command(&format!("{command} --report page.html"))
            .spawn()
            .unwrap();
        eventually(|| hidden(&scratch) > 0);
        failed(terminate(child, 2), 1, "interrupted");
        assert_eq!(scratch.files(), ["a.cf32", "page.html"], "{command}");
    }
}

#[test]
fn a_signal_ends_a_run_whose_reader_has_stalled() {
    let scratch = with_input(1 << 20);
    for more in ["", "--repeat", "--repeat 2>&1"] {
        let child = held(&scratch, &format!("LC {COPY} a.cf32 -o - {more}"));
        let hint = if more.ends_with("&1") {
            ""
        } else {
            "interrupted"
        };
        failed(terminate(child, 5), 1, hint);
    }
}

#[test]
fn limits_on_files_are_errors() {
    let scratch = with_input(1 << 18);
    for (limit, hint) in [
        ("ulimit -f 8", "ulimit -f"),
        ("ulimit -f 3000", "File too large"),
        ("export TMPDIR=missing", "TMPDIR"),
    ] {
        failed(
            run(&scratch, &format!("{limit}; LC {COPY} a.cf32 -o b.cf32")),
            1,
            hint,
        );
        assert_eq!(scratch.files(), ["a.cf32"], "{limit}");
    }
}

#[test]
fn under_a_cap_on_memory_a_run_succeeds_or_says_so() {
    let scratch = with_input(8192);
    let mut refusals = 0;
    for (cap, least) in [("-d", 4), ("-v", 100)] {
        for mebibytes in (least..least + 48).step_by(3) {
            let script = format!(
                "ulimit {cap} {}; LC reduce a.cf32 -o b.cf32",
                mebibytes << 10
            );
            let output = run(&scratch, &script);
            if output.status.success() {
                fs::remove_file(scratch.path("b.cf32")).unwrap();
            } else {
                failed(output, 1, "memory");
                refusals += 1;
            }
            assert_eq!(scratch.files(), ["a.cf32"], "{script}");
        }
    }
    assert!(refusals > 0);
}
