//! Timing, and tables in Markdown.

use std::time::{Duration, Instant};

use cpu_time::ThreadTime;

/// The CPU seconds that one call of `work` takes, over a short round.
pub fn round<T>(mut work: impl FnMut() -> T) -> f64 {
    let started = ThreadTime::now();
    let mut calls = 0;
    while calls == 0 || started.elapsed() < Duration::from_millis(10) {
        // Reading the clock is a system call, so it is done ever more rarely.
        for _ in 0..=calls {
            std::hint::black_box(work());
        }
        calls = 2 * calls + 1;
    }
    started.elapsed().as_secs_f64() / f64::from(calls)
}

/// The median of each of some times. They are taken in turns, so that a machine whose speed wanders treats all alike:
/// at least seven times, and for a second and a half.
pub fn median<const N: usize>(mut times: impl FnMut() -> [f64; N]) -> [f64; N] {
    let started = Instant::now();
    let mut turns = Vec::new();
    while turns.len() < 7 || started.elapsed().as_millis() < 1500 {
        turns.push(times());
    }
    std::array::from_fn(|i| {
        turns.sort_by(|a, b| a[i].total_cmp(&b[i]));
        turns[turns.len() / 2][i]
    })
}

pub fn time(seconds: f64) -> String {
    let (scale, unit) = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")]
        .into_iter()
        .find(|unit| seconds >= unit.0)
        .unwrap_or((1e-9, "ns"));
    let value = seconds / scale;
    format!(
        "{value:.*} {unit}",
        2 - usize::from(value >= 10.0) - usize::from(value >= 100.0)
    )
}

/// What a ratio must be.
#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
}

#[derive(Default)]
pub struct Table {
    pub missed: usize,
    begun: bool,
}

impl Table {
    /// Prints a row, after `head` if it is the first.
    pub fn row(&mut self, head: &str, cells: &[&str]) {
        if !std::mem::replace(&mut self.begun, true) {
            println!("| {head} |\n|{}", "---|".repeat(cells.len()));
        }
        println!("| {} |", cells.join(" | "));
    }

    pub fn verdict(&mut self, value: f64, target: Target) -> String {
        let (words, met) = match target {
            Target::AtLeast(bound) => (format!("at least {bound}"), value >= bound),
            Target::AtMost(bound) => (format!("at most {bound}"), value <= bound),
        };
        self.missed += usize::from(!met);
        words + if met { "" } else { ": **missed**" }
    }

    /// A row of two times. The ratio is theirs over ours where it must be at least something, and else ours over theirs.
    pub fn compare(&mut self, work: &str, beside: &str, [ours, theirs]: [f64; 2], target: Target) {
        let faster = matches!(target, Target::AtLeast(_));
        let ratio = if faster { theirs / ours } else { ours / theirs };
        let verdict = self.verdict(ratio, target);
        let ratio = format!(
            "{ratio:.2}{}",
            if faster {
                " times as fast"
            } else {
                " of its time"
            }
        );
        self.row(
            "Work | Time | Beside | Its time | Ratio | Target",
            &[work, &time(ours), beside, &time(theirs), &ratio, &verdict],
        );
    }
}
