//! Beside GNU Radio and `futuredsp`.

use futuredsp::{Filter, PolyphaseResamplingFir};
use lowcrest::internal::C32;
use lowcrest::internal::random::noise;
use lowcrest::internal::rrc::{Rrc, Upsampler};

use crate::commands::{Shell, UNMETERED};
use crate::harness::{Table, Target, median, round};

/// The VOLK kernels behind the blocks that are timed.
const KERNELS: &str = "32fc_32f_dot_prod|32fc_magnitude_32f|32fc_x2_(multiply|divide)_32fc|32fc_s32fc?_multiply|32f_x2_(interleave|subtract)";

pub fn gnu_radio(table: &mut Table) {
    let shell = Shell::new();
    shell.run(&format!(
        "mkdir volk && volk_profile -R '{KERNELS}' -v 8192 -i 500 -p volk"
    ));
    let peer = |script: &str| -> f64 {
        let python = "VOLK_CONFIGPATH=. ${LOWCREST_GNURADIO_PYTHON:-/usr/bin/python3}";
        shell
            .run(&format!("{python} \"$ROOT\"/{script}"))
            .lines()
            .last()
            .unwrap()
            .parse()
            .unwrap()
    };

    for (mode, most) in [("8k", 1.0), ("32k", 0.5)] {
        let job = |name: &str| peer(&format!("tests/peers/dvbt2_frames.py {name} {mode}"));
        job("make");
        let reduce = "reduce in.cf32 -o out.cf32 --standard dvb-t2 --threads 1";
        let times = median(|| {
            // Neither side pays for replacing the last turn's file.
            shell.run("rm -f out.cf32 filled.cf32");
            [shell.time(reduce).cpu, job("reserve")]
        });
        let lower_db = job("advantage_db");
        let rate = shell.samples(reduce) / times[0] / 1e6;
        let work = format!(
            "`reduce --standard dvb-t2`, {}, ten million samples: {rate:.1} MS/s ({}), and {lower_db:.2} dB lower at 10⁻⁶ ({})",
            mode.to_uppercase(),
            table.verdict(rate, Target::AtLeast(9.14)),
            table.verdict(lower_db, Target::AtLeast(2.0))
        );
        table.compare(
            &work,
            "GNU Radio's block alone, 50 iterations",
            times,
            Target::AtMost(most),
        );
    }

    let shape = Rrc::new(4, 0.12);
    let input = noise(1, 4096);
    let mut out = Vec::new();
    let (mut upsampler, mut room) = (Upsampler::new(shape), vec![C32::ZERO; 4 * 4096]);
    // Its taps must fill whole phases.
    let filter =
        PolyphaseResamplingFir::<C32, C32, _>::new(4, 1, [shape.taps(), vec![0.0; 3]].concat());
    let [ours, gnu_radio, futuredsp] = median(|| {
        [
            round(|| {
                out.clear();
                upsampler.process(&input, &mut out);
            }) / 4096.0,
            peer("benches/speed/gnuradio_blocks.py rrc"),
            round(|| filter.filter(&input, &mut room)) / filter.filter(&input, &mut room).0 as f64,
        ]
    });
    for (name, theirs) in [
        ("`interp_fir_filter_ccf`", gnu_radio),
        ("`futuredsp`", futuredsp),
    ] {
        table.compare(
            "RRC, 4x, 129 taps, an input sample",
            name,
            [ours, theirs],
            Target::AtLeast(5.0),
        );
    }

    shell.write_noise("noise.cf32", 32);
    shell.run(&format!("echo '{UNMETERED}' > unmetered.toml"));
    let ours = || {
        shell
            .time("run unmetered.toml --threads 1 < noise.cf32")
            .cpu
            / f64::from(32 << 20)
    };
    let times = median(|| {
        [
            ours(),
            peer("benches/speed/gnuradio_blocks.py clip noise.cf32"),
        ]
    });
    table.compare(
        "`peak-cancel` to 7 dB at 4x, a whole flowgraph from a file, a sample",
        "a flowgraph that clips once and filters",
        times,
        Target::AtMost(1.0),
    );
}
