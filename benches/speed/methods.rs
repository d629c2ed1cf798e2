//! The symbol methods beside their baselines, and at each size.

use lowcrest::internal::grid::Transform;
use lowcrest::internal::random::{Random, noise};
use lowcrest::internal::{C32, Part, Plan, plan};

use crate::harness::{Table, Target, seconds, time};

/// Seconds for each symbol, over the same `count` symbols every time.
fn per_symbol(layout: &str, method: &str, count: usize) -> Option<f64> {
    let (mut method, map, power) = plan(&method.parse().ok()?, &layout.parse().ok()?).ok()?;
    let (mut random, mut symbols) = (Random::new(1), vec![C32::ZERO; count * map.fft]);
    for (symbol, index) in symbols.chunks_mut(map.fft).zip(0..) {
        map.map(&map.slots.iter().map(|_| random.bits() as u8).collect::<Vec<_>>(), index, symbol);
    }
    let mut work = vec![C32::ZERO; map.fft];
    let all = || {
        for symbol in symbols.chunks(map.fft) {
            work.copy_from_slice(symbol);
            method.reduce(&mut work, power);
        }
    };
    Some(seconds(all) / count as f64)
}

fn at_64(method: &str) -> f64 {
    per_symbol("fft=64", method, if method.starts_with("derandomize") { 400 } else { 4000 }).unwrap()
}

/// One `rustfft` transform, out of place and with its scratch ready.
fn bare(len: usize) -> f64 {
    let (input, mut output, mut transform) = (noise(1, len), noise(2, len), Transform::inverse(len));
    seconds(|| transform.run(&input, &mut output))
}

pub fn targets(table: &mut Table) {
    let fast = Plan { layout: "fft=64".into(), methods: vec!["extend".into()], symbols: 200_000, ..Plan::default() };
    let gain_db = Part::merge(vec![fast.run((1, 1), |_| {}).unwrap()], Some(1e-3)).unwrap().methods[0].gain_db;
    let (slm, verdict) = (at_64("slm:candidates=16"), table.verdict(gain_db, Target::AtLeast(4.2)));
    table.compare(
        &format!("`extend`, N = 64, gaining {gain_db:.2} dB ({verdict})"),
        at_64("extend"),
        "`slm:candidates=16`",
        slm,
        Target::AtMost(0.5),
    );
    table.compare("`slm:candidates=16`", slm, "16 bare 256-point FFTs", 16.0 * bare(256), Target::AtMost(1.5));
    // No symbol gets under these thresholds, so every iteration runs.
    for (tones, threshold_db) in [(25, 5.5), (102, 4.3)] {
        let run = |iterations: u32| {
            per_symbol(
                &format!("fft=512,qam=64,reserved={tones}"),
                &format!("tr:threshold-db={threshold_db},iterations={iterations}"),
                200,
            )
            .unwrap()
        };
        table.compare(
            &format!("One `tr` iteration, N = 512 at 4x, {tones} tones"),
            (run(16) - run(8)) / 8.0,
            "a bare 2048-point FFT pair",
            2.0 * bare(2048),
            Target::AtMost(1.0),
        );
    }
}

/// Kou's Table III, with both sides searching at the paper's 2x and at our default of 4x.
pub fn kou(table: &mut Table) {
    let slm = [2, 4].map(|oversample| at_64(&format!("slm:candidates=16,oversample={oversample}")));
    for (rotations, flips, candidates, published) in [
        (1, 0, 1, "0.10"),
        (4, 0, 1, "0.45"),
        (1, 1, 1, "0.41"),
        (4, 1, 1, "1.65"),
        (1, 1, 4, "0.83"),
        (2, 1, 4, "1.25"),
    ] {
        let setting = format!("rotations={rotations},flips={flips},candidates={candidates}");
        let [low, high] =
            [0, 1].map(|i| format!("{:.1}", at_64(&format!("derandomize:{setting},oversample={}", 2 << i)) / slm[i]));
        table.row(
            "`derandomize` | Paper's time over `slm`'s | Ours at 2x | Ours at 4x",
            &[&format!("`{setting}`"), published, &low, &high],
        );
    }
}

/// Time for each symbol, and the sample rate that it allows. Tone reservation has a twentieth of the carriers.
pub fn rates(table: &mut Table) {
    let methods = "slm extend extend:effort=best derandomize signs nehari tr tr-adaptive tr-constant tr-clip tr-active-set tr-optimal ace";
    for method in methods.split(' ') {
        let cell = |fft: usize| {
            let slow = ["derandomize", "signs", "nehari", "tr-optimal", "extend:effort=best"].contains(&method);
            let layout = format!(
                "fft={fft},qam={},reserved={}",
                if method == "nehari" { 2 } else { 16 },
                if method.starts_with("tr") { fft / 20 } else { 0 }
            );
            let measured = (!slow || fft <= 512)
                .then(|| per_symbol(&layout, method, (if slow { 8192 } else { 65_536 } / fft).max(2)))
                .flatten();
            measured.map_or(String::new(), |seconds| format!("{}, {:.2}", time(seconds), fft as f64 / seconds / 1e6))
        };
        let cells = [64, 512, 4096, 32768].map(cell);
        table.row(
            "Time a symbol, and MS/s | N = 64 | 512 | 4096 | 32768",
            &[&format!("`{method}`"), &cells[0], &cells[1], &cells[2], &cells[3]],
        );
    }
}
