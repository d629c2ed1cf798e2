//! Packets: in flowgraphs, pipes and files, and on the air.

mod flowgraphs;
mod pipes;
mod radios;
mod symbols;

use std::io::{Read, Write};
use std::process::{Child, Output, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use crate::support::*;

/// A packet of 16-QAM on 52 of 64 carriers with a prefix, at four samples for each of its own. It starts and ends abruptly.
fn packet(seed: u64, len: usize, level_db: f32) -> Vec<C32> {
    let mut dice = Dice(seed + 77);
    let scale = 10f32.powf(level_db / 20.0) * (256.0 / 520.0f32).sqrt();
    let mut level = || scale * (2.0 * (dice.roll() % 4) as f32 - 3.0);
    let mut samples = Vec::new();
    while samples.len() < len {
        let is_used = |bin: usize| (1..=26).contains(&bin.min(256 - bin));
        let bins: Vec<C32> = (0..256)
            .map(|bin| C32::new(level(), level()) * f32::from(is_used(bin)))
            .collect();
        let body = fft(&bins, 256, true);
        samples.extend(body[192..].iter().chain(&body));
    }
    samples.truncate(len);
    samples
}

/// The true peak and the PAPR of a burst with silence around it, in dB.
fn judge(burst: &[C32]) -> (f64, f64) {
    let peak = true_peak(&[burst, &[C32::ZERO; 1000]].concat());
    (db(peak), db(peak / power(burst)))
}

/// The command, with pipes that stay open.
struct Live {
    child: Child,
    printed: Arc<Mutex<Vec<u8>>>,
    reader: JoinHandle<()>,
}

impl Live {
    fn start(scratch: &Scratch, arguments: &str) -> Self {
        let mut child = scratch
            .command(arguments)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut pipe, printed) = (
            child.stdout.take().unwrap(),
            Arc::<Mutex<Vec<u8>>>::default(),
        );
        let shared = printed.clone();
        let reader = std::thread::spawn(move || {
            let mut buffer = [0; 1 << 16];
            while let count @ 1.. = pipe.read(&mut buffer).unwrap() {
                shared.lock().unwrap().extend(&buffer[..count]);
            }
        });
        Self {
            child,
            printed,
            reader,
        }
    }

    fn send<T: bytemuck::Pod>(&mut self, items: &[T]) {
        self.child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(bytemuck::cast_slice(items))
            .unwrap();
    }

    /// Waits until it has printed this many items, and gives them.
    #[track_caller]
    fn wait_for<T: bytemuck::Pod>(&self, count: usize) -> Vec<T> {
        eventually(|| self.printed.lock().unwrap().len() >= count * size_of::<T>());
        items(&self.printed.lock().unwrap())
    }

    fn end(self, how: fn(Child) -> Output) -> Output {
        let mut output = how(self.child);
        self.reader.join().unwrap();
        output.stdout = self.printed.lock().unwrap().clone();
        output
    }

    /// Closes its input, and expects success.
    #[track_caller]
    fn finish(self) -> Output {
        let output = self.end(|child| child.wait_with_output().unwrap());
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        output
    }
}

fn items<T: bytemuck::Pod>(bytes: &[u8]) -> Vec<T> {
    bytes
        .chunks_exact(size_of::<T>())
        .map(bytemuck::pod_read_unaligned)
        .collect()
}

fn pause(millis: u64) {
    std::thread::sleep(std::time::Duration::from_millis(millis));
}
