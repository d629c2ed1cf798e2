//! Runs every `lowcrest` command that the README and the manual show.

use crate::signals::{C32, Dice, fft};
use crate::support::{ROOT, Scratch, succeeded};
use crate::zoo::specimens::filtered;

/// Commands with these need a radio, run until they are stopped, or take hours. Only their flags are checked.
const NOT_RUN: [&str; 4] = ["--device", "devices", "--ui", "shard"];

/// Symbols of 8192 carriers that fill a fifth of the rate. One carrier in a hundred is empty.
fn signal() -> Vec<C32> {
    let mut dice = Dice(1);
    let mut carrier = |k: usize| {
        let point = C32::cis((dice.roll() % 4) as f32 * std::f32::consts::FRAC_PI_2);
        point * f32::from(k.min(8192 - k) < 820 && !k.is_multiple_of(100)) * 0.4
    };
    let mut symbol = |_| fft(&(0..8192).map(&mut carrier).collect::<Vec<_>>(), 8192, true);
    (0..6).flat_map(&mut symbol).collect()
}

fn amplified(samples: &[C32]) -> Vec<C32> {
    let rapp = |x: &C32| x / (1.0 + (x.norm() / 0.4).powi(4)).powf(0.25);
    samples.iter().map(rapp).collect()
}

/// A folder with every file that a page's commands read.
fn folder(page: &str) -> Scratch {
    let scratch = Scratch::new();
    let clean = filtered(&signal(), |f| f64::from(f.abs() < 0.1));
    for name in ["in", "out", "other"] {
        scratch.write_samples(&format!("{name}.cf32"), &signal());
    }
    for name in ["sent", "signal"] {
        scratch.write_samples(&format!("{name}.cf32"), &clean);
    }
    scratch.write_samples("heard.cf32", &amplified(&clean));
    for name in ["wave.mat", "mimo.cs16", "modem.wav"] {
        scratch.ok(&format!(
            "reduce in.cf32 -o {name} --method none --rate 10M"
        ));
    }
    scratch.ok("reduce in.cf32 -o antennas.npy --channels 2 --method none");
    scratch.copy_in("tests/fixtures/dvb-t2-1k.cs16", "t2.cs16");
    scratch.ok("reduce t2.cs16 -o t2.cf32 --method none");
    scratch.write_samples("t2.cf32", &scratch.samples("t2.cf32")[..32_000].repeat(3));
    scratch.copy_in("LICENSE", "LICENSE");
    scratch.copy_in("LICENSE", "photo.jpg");
    scratch.write(
        "graph.toml",
        blocks(page, "toml").next().unwrap_or_default(),
    );
    scratch
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language))
}

#[test]
fn every_command_in_the_manual_runs() {
    let pages = std::fs::read_dir(format!("{ROOT}/docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    let mut count = 0;
    for path in pages.chain([format!("{ROOT}/README.md").into()]) {
        let page = std::fs::read_to_string(&path).unwrap();
        let scratch = folder(&page);
        let lines = blocks(&page, "sh").flat_map(str::lines);
        let commands = lines.flat_map(|line| line.split(" #").next().unwrap().split(" | "));
        for arguments in commands.filter_map(|command| command.strip_prefix("lowcrest ")) {
            let mut command = scratch.command(arguments);
            if NOT_RUN.iter().any(|word| arguments.contains(word)) {
                command.arg("--help");
            }
            scratch.write_samples("heard-again.cf32", &amplified(&scratch.samples("out.cf32")));
            let input = if arguments.contains("s16") {
                "mimo.cs16"
            } else {
                "in.cf32"
            };
            let mut output = command
                .stdin(std::fs::File::open(scratch.path(input)).unwrap())
                .output()
                .unwrap();
            output.stdout.clear();
            succeeded(output, arguments);
            count += 1;
        }
    }
    assert!(count > 25, "{count}");
}
