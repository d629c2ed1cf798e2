//! A scratch directory in which to run the command.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

pub use crate::signals::*;

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

pub struct Scratch {
    dir: tempfile::TempDir,
    pub env: Vec<(&'static str, String)>,
}

impl Scratch {
    pub fn new() -> Self {
        Self {
            dir: tempfile::tempdir().unwrap(),
            env: Vec::new(),
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn copy_in(&self, from: impl AsRef<Path>, name: &str) {
        std::fs::copy(Path::new(ROOT).join(from), self.path(name)).unwrap();
    }

    pub fn write_samples(&self, name: &str, samples: &[C32]) {
        self.write(name, bytemuck::cast_slice(samples));
    }

    pub fn samples(&self, name: &str) -> Vec<C32> {
        self.read(name)
            .chunks_exact(8)
            .map(bytemuck::pod_read_unaligned)
            .collect()
    }

    pub fn files(&self) -> Vec<String> {
        let mut names: Vec<String> = self
            .dir
            .path()
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    pub fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        // A shell starts a background job with SIGINT ignored, and the command would keep that.
        #[cfg(unix)]
        // SAFETY: `signal` may be called between a fork and an exec.
        unsafe {
            std::os::unix::process::CommandExt::pre_exec(&mut command, || {
                for signal in [libc::SIGINT, libc::SIGHUP] {
                    libc::signal(signal, libc::SIG_DFL);
                }
                Ok(())
            });
        }
        command
            .current_dir(self.dir.path())
            .envs(self.env.clone())
            .env("PYTHONDONTWRITEBYTECODE", "1")
            .env("LOWCREST", env!("CARGO_BIN_EXE_lowcrest"));
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    /// The command with these arguments, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_lowcrest"));
        command.args(arguments.split_whitespace());
        command
    }

    /// Runs it, expects success, and gives what it printed.
    pub fn ok(&self, arguments: &str) -> String {
        succeeded(self.command(arguments).output().unwrap(), arguments)
    }

    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{arguments} --json"))).unwrap()
    }

    /// Runs it with a file on standard input, as a pipe cannot be read twice. Gives its output and its report.
    pub fn piped(&self, arguments: &str, input: &str) -> (Vec<u8>, Value) {
        let output = self
            .command(&format!("{arguments} --json"))
            .stdin(std::fs::File::open(self.path(input)).unwrap())
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{arguments}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        (
            output.stdout,
            serde_json::from_slice(&output.stderr).unwrap(),
        )
    }

    /// Runs it, and expects this exit status and an error that holds `hint`.
    #[track_caller]
    pub fn refused(&self, arguments: &str, status: i32, hint: &str) {
        failed(self.command(arguments).output().unwrap(), status, hint);
    }
}

#[track_caller]
pub fn succeeded(output: Output, what: &str) -> String {
    let printed = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(
        output.status.success(),
        "{what}: {printed}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    printed
}

#[track_caller]
pub fn failed(output: Output, status: i32, hint: &str) {
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(status) && error.contains(hint) && !error.contains("panicked"),
        "wanted {status} and `{hint}`, got {}: {error}",
        output.status
    );
}

/// Waits for something that should happen within moments.
#[track_caller]
pub fn eventually(mut happened: impl FnMut() -> bool) {
    let started = Instant::now();
    while !happened() {
        assert!(
            started.elapsed() < Duration::from_secs(60),
            "it did not happen"
        );
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn interrupt(child: Child) -> Output {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -INT {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
    child.wait_with_output().unwrap()
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is not a number"))
}

/// The code of each notice in a report.
pub fn codes(report: &Value) -> Vec<&str> {
    let notices = report["notices"].as_array().unwrap().iter();
    notices
        .map(|notice| notice["code"].as_str().unwrap())
        .collect()
}
