//! Whole commands.

use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use lowcrest::Stage;
use lowcrest::internal::random::shaped_noise;
use lowcrest::internal::rrc::{Rrc, Upsampler};
use lowcrest::internal::{Mapper, Modulator, PeakMeter, Scrambler, plan};

use crate::harness::{Table, Target, median, round, time};
use crate::kernels::RAPP;

/// Runs `bash` in a scratch directory, with the command in `$LOWCREST` and the package in `$ROOT`.
pub struct Shell(tempfile::TempDir);

pub struct Taken {
    pub cpu: f64,
    pub wall: f64,
}

impl Shell {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn command(&self, script: &str) -> Command {
        let mut bash = Command::new("bash");
        bash.args(["-c", script]).current_dir(&self.0).envs([
            ("LOWCREST", env!("CARGO_BIN_EXE_lowcrest")),
            ("ROOT", env!("CARGO_MANIFEST_DIR")),
            ("LC_ALL", "C"),
        ]);
        bash
    }

    pub fn run(&self, script: &str) -> String {
        let output = self.command(script).output().unwrap();
        assert!(
            output.status.success(),
            "{script}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn json(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_str(&self.run(&format!(
            "SOAPY_SDR_PLUGIN_PATH=\"$PWD\"  \"$LOWCREST\" {arguments} --json"
        )))
        .unwrap()
    }

    /// The samples that a command writes.
    pub fn samples(&self, arguments: &str) -> f64 {
        self.json(arguments)["blocks"]["sink"]["samples"]
            .as_f64()
            .unwrap()
    }

    pub fn time(&self, arguments: &str) -> Taken {
        let printed = self.run(&format!(
            "TIMEFORMAT='%U %S %R'; {{ time \"$LOWCREST\" {arguments} >/dev/null 2>&3; }} 3>&2 2>&1"
        ));
        let times: Vec<f64> = printed
            .split_whitespace()
            .map(|time| time.parse().unwrap())
            .collect();
        Taken {
            cpu: times[0] + times[1],
            wall: times[2],
        }
    }

    /// The most memory that the command holds, in MB. It needs Linux.
    fn memory(&self, arguments: &str) -> f64 {
        let mut child = self
            .command(&format!("exec \"$LOWCREST\" {arguments}"))
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        let mut most = 0.0;
        while child.try_wait().unwrap().is_none() {
            let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
            most = status
                .lines()
                .find_map(|line| {
                    line.strip_prefix("VmHWM:")?
                        .trim_end_matches("kB")
                        .trim()
                        .parse::<f64>()
                        .ok()
                })
                .map_or(most, |kb| kb * 1.024e-3);
            std::thread::sleep(Duration::from_millis(2));
        }
        assert!(child.wait().unwrap().success());
        most
    }

    /// Writes `copies` of 2²⁰ samples of noise that fills a quarter of its rate.
    pub fn write_noise(&self, name: &str, copies: usize) {
        std::fs::write(
            self.0.path().join("noise"),
            bytemuck::cast_slice(&shaped_noise(1, 1 << 20, |f| f64::from(f.abs() < 0.125))),
        )
        .unwrap();
        self.run(&format!(
            "for i in $(seq {copies}); do cat noise; done > {name}"
        ));
    }
}

/// Does `work` while this many threads spin.
pub fn while_busy<T>(threads: usize, work: impl FnOnce() -> T) -> T {
    struct Done<'a>(&'a AtomicBool);
    impl Drop for Done<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        (0..threads).for_each(|_| {
            drop(scope.spawn(|| while !std::hint::black_box(&done).load(Relaxed) {}))
        });
        let _done = Done(&done);
        work()
    })
}

const CHAIN: &str = r#"
version = 1
connections = ["source -> scrambler -> mapper -> reduce -> modulator -> rrc -> amplifier -> meter"]
layout = { profile = "link64" }
[blocks]
source = { type = "byte-source", path = "payload" }
scrambler = { type = "scrambler" }
mapper = { type = "mapper" }
reduce = { type = "reduce", method = "extend" }
modulator = { type = "modulator" }
rrc = { type = "rrc" }
amplifier = { type = "amplifier", backoff-db = 6 }
meter = { type = "meter" }
"#;
const PAYLOAD: usize = 3_000_000;

/// The kernels of [`CHAIN`], called one after another on pieces that stay in cache.
fn kernels() {
    let layout = "profile=link64".parse().unwrap();
    let (mut method, map, power) = plan(&"extend".parse().unwrap(), &layout).unwrap();
    let mut scrambler = Scrambler::default();
    let mut mapper = Mapper::new(map);
    let mut modulator = Modulator::new(&layout);
    let mut rrc = Upsampler::new(Rrc::new(4, 0.12));
    let mut meter = PeakMeter::new(Some(320), lowcrest::Gating::Auto, false);

    let (mut bytes, mut streams) = (Vec::new(), [(); 3].map(|()| Vec::new()));
    for _ in 0..PAYLOAD / 600 {
        bytes.clear();
        streams.iter_mut().for_each(Vec::clear);
        let [carriers, samples, wide] = &mut streams;
        scrambler.process(&[0; 600], &mut bytes).unwrap();
        mapper.process(&bytes, carriers).unwrap();
        carriers
            .chunks_mut(64)
            .for_each(|symbol| _ = method.reduce(symbol, power));
        modulator.process(carriers, samples).unwrap();
        rrc.process(samples, wide);
        RAPP.apply(wide);
        meter.push(wide);
    }
    std::hint::black_box(meter.peak_power());
}

pub fn flowgraph(table: &mut Table) {
    let shell = Shell::new();
    shell.run(&format!(
        "head -c {PAYLOAD} /dev/zero > payload; head -c 1500000 /dev/zero > short; echo '{CHAIN}' > chain.toml"
    ));
    for (busy, name) in [
        (0, "A whole flowgraph of eight blocks"),
        (
            rayon::current_num_threads(),
            "The same with every core busy",
        ),
    ] {
        let times = while_busy(busy, || {
            median(|| [shell.time("run chain.toml --threads 1").cpu, round(kernels)])
        });
        table.compare(
            name,
            "its kernels in a plain loop",
            times,
            Target::AtMost(1.2),
        );
    }
    for method in ["derandomize", "tr-optimal:iterations=100"] {
        let wall = |threads, to: &str| {
            shell
                .time(&format!(
                    "tx short -o {to} --method {method} --threads {threads}"
                ))
                .wall
        };
        let times = median(|| [wall(2, "/dev/null"), wall(1, "/dev/null")]);
        wall(1, "1.cf32");
        wall(2, "2.cf32");
        shell.run("cmp 1.cf32 2.cf32");
        let work = format!("`tx --method {method}` on two cores, by the clock; the same bits");
        table.compare(&work, "one core", times, Target::AtLeast(1.8));
    }
}

pub const UNMETERED: &str = r#"
version = 1
connections = ["source -> reduce -> sink"]
[blocks]
source = { type = "iq-source", path = "-" }
reduce = { type = "reduce", method = "peak-cancel" }
sink = { type = "iq-sink", path = "/dev/null" }
"#;

/// What the report and error correction cost.
pub fn overheads(table: &mut Table) {
    let shell = Shell::new();
    shell.run(&format!(
        "echo '{UNMETERED}' > unmetered.toml; head -c 3000000 /dev/zero > payload"
    ));
    shell.write_noise("noise.cf32", 32);
    let cpu = |arguments: &str| shell.time(&format!("{arguments} --threads 1")).cpu;
    for (source, command, flowgraph) in [
        (
            "pipe",
            "reduce - -o /dev/null --papr 7 < noise.cf32",
            "run unmetered.toml < noise.cf32",
        ),
        (
            "file",
            "reduce noise.cf32 -o /dev/null --papr 7",
            "run unmetered.toml --set source.path=noise.cf32",
        ),
    ] {
        let work =
            format!("`reduce --papr 7` with its report, 32 Mi samples at 4x from a {source}");
        table.compare(
            &work,
            "the flowgraph without meters",
            median(|| [cpu(command), cpu(flowgraph)]),
            Target::AtMost(1.4),
        );
    }
    let tx = |name: &str, to: &str| {
        format!(
            "tx payload -o {to} --framed --method extend {}",
            if name == "coded" { "--fec 1/2" } else { "" }
        )
    };
    let names = ["coded", "plain"];
    let samples = names.map(|name| shell.samples(&tx(name, &format!("{name}.cf32"))));
    let rx = names.map(|name| format!("rx {name}.cf32 -o /dev/null --framed"));
    for (name, commands) in [("tx", names.map(|name| tx(name, "/dev/null"))), ("rx", rx)] {
        let times = median(|| [0, 1].map(|i| cpu(&commands[i]) / samples[i]));
        table.compare(
            &format!("`{name} --framed`, with `extend` and `--fec 1/2`, a sample"),
            "without `--fec`",
            times,
            Target::AtMost(2.0),
        );
    }
}

/// The rate that each whole command, with its meters, reaches for each second of CPU.
pub fn live(table: &mut Table) {
    let shell = Shell::new();
    shell.write_noise("noise.cf32", 32);
    shell.run("head -c 3000000 /dev/zero > payload; \"$LOWCREST\" tx payload -o symbols.cf32 --fft 8192 --carriers 6817 --reserved 72 --qam 64");
    for (name, aim, arguments) in [
        (
            "`tx --framed --method extend`, `link64`",
            20.0,
            "tx payload -o /dev/null --framed --method extend",
        ),
        (
            "`reduce` by `tr`, 8192 carriers with DVB-T2's 72 tones",
            9.14,
            "reduce symbols.cf32 -o /dev/null --fft 8192 --reserved empty --method tr:threshold-db=8.3,tone-limit-db=10",
        ),
        (
            "`reduce --papr 7` at 4x, from a pipe",
            61.44,
            "reduce - -o /dev/null < noise.cf32",
        ),
    ] {
        let arguments = format!("{arguments} --threads 1");
        let rate = shell.samples(&arguments) / median(|| [shell.time(&arguments).cpu])[0] / 1e6;
        table.row(
            "Command | MS/s on one core | Aim",
            &[name, &format!("{rate:.1}"), &aim.to_string()],
        );
    }
}

/// Time and memory at ten times the input.
pub fn growth(table: &mut Table) {
    let shell = Shell::new();
    for size in [1, 10] {
        shell.write_noise(&format!("{size}.cf32"), 8 * size);
        shell.run(&format!(
            "head -c {} /dev/zero > {size}; \"$LOWCREST\" tx {size} -o {size}.cs16 --framed",
            1_500_000 * size
        ));
    }
    for command in [
        "reduce SIZE.cf32 -o /dev/null",
        "measure SIZE.cf32",
        "tx SIZE -o /dev/null --method extend",
        "rx SIZE.cs16 -o /dev/null --framed",
    ] {
        let sized = ["1", "10"].map(|size| command.replace("SIZE", size));
        let times = median(|| sized.each_ref().map(|command| shell.time(command).cpu));
        let [small, large] = [0, 1].map(|i| (times[i], shell.memory(&sized[i])));
        let ratios = [(large.0 / small.0, 11.5), (large.1 / small.1, 1.1)].map(|(ratio, most)| {
            format!(
                "{ratio:.2} ({})",
                table.verdict(ratio, Target::AtMost(most))
            )
        });
        let name = format!("`{}`", command.split(' ').next().unwrap());
        table.row(
            "Command | Time | At ten times the input | Memory | At ten times",
            &[
                &name,
                &time(small.0),
                &ratios[0],
                &format!("{:.0} MB", small.1),
                &ratios[1],
            ],
        );
    }
}
