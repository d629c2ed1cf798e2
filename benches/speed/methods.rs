//! The symbol methods beside their baselines, and at each size.

use lowcrest::Stage;
use lowcrest::internal::grid::Transform;
use lowcrest::internal::random::{Random, noise, shaped_noise};
use lowcrest::internal::{C32, plan};
use lowcrest::reduce::{BlindMethod, BlindReducer, ReduceOptions};
use lowcrest::simulate::Simulation;

use crate::harness::{Table, Target, median, round, time};

/// What times a round, in seconds for each symbol, over the same `count` symbols every time.
fn per_symbol(layout: &str, method: &str, count: usize) -> Option<impl FnMut() -> f64 + use<>> {
    let (mut method, map, power) = plan(&method.parse().ok()?, &layout.parse().ok()?).ok()?;
    let (mut random, mut symbols) = (Random::new(1), vec![C32::ZERO; count * map.fft]);
    for (symbol, index) in symbols.chunks_mut(map.fft).zip(0..) {
        map.map(
            &map.slots
                .iter()
                .map(|_| random.bits() as u8)
                .collect::<Vec<_>>(),
            index,
            symbol,
        );
    }
    let mut work = vec![C32::ZERO; map.fft];
    let mut all = move || {
        for symbol in symbols.chunks(map.fft) {
            work.copy_from_slice(symbol);
            method.reduce(&mut work, power);
        }
    };
    Some(move || round(&mut all) / count as f64)
}

fn at_64(method: &str) -> impl FnMut() -> f64 + use<> {
    per_symbol(
        "fft=64",
        method,
        if method.starts_with("derandomize") {
            200
        } else {
            4000
        },
    )
    .unwrap()
}

/// One `rustfft` transform, out of place and with its scratch ready.
fn bare(len: usize) -> f64 {
    let input = noise(1, len);
    let mut output = noise(2, len);
    let mut transform = Transform::inverse(len);
    round(|| transform.run(&input, &mut output))
}

fn best_effort(table: &mut Table) {
    let mut simulation = Simulation::new(
        "fft=8192".parse().unwrap(),
        vec!["extend:effort=best".parse().unwrap()],
    );
    simulation.symbols = 2000;
    let row = &simulation.run(1e-2).unwrap().methods[0];
    // Over the mean power before reduction, so that added power earns nothing.
    let peak_db = row.papr_db + row.added_power_db;
    let work = format!(
        "`extend:effort=best`, N = 8192: {peak_db:.2} dB at 10⁻² ({}), for {:.2} dB of power ({})",
        table.verdict(peak_db, Target::AtMost(6.9)),
        row.added_power_db,
        table.verdict(row.added_power_db, Target::AtMost(0.5))
    );
    let mut both = ["extend:effort=best", "slm:candidates=16"]
        .map(|method| per_symbol("fft=8192", method, 8).unwrap());
    let times = median(|| both.each_mut().map(|time| time()));
    table.compare(&work, "`slm:candidates=16`", times, Target::AtMost(5.0));
}

pub fn targets(table: &mut Table) {
    let mut fast = Simulation::new("fft=64".parse().unwrap(), vec!["extend".parse().unwrap()]);
    fast.symbols = 200_000;
    let gain_db = fast.run(1e-3).unwrap().methods[0].gain_db;
    let mut extend = at_64("extend");
    let mut slm = at_64("slm:candidates=16");
    let [extend, slm, transforms] = median(|| [extend(), slm(), 16.0 * bare(256)]);
    let work = format!(
        "`extend`, N = 64, gaining {gain_db:.2} dB ({})",
        table.verdict(gain_db, Target::AtLeast(4.2))
    );
    table.compare(
        &work,
        "`slm:candidates=16`",
        [extend, slm],
        Target::AtMost(0.35),
    );
    for fft in [128, 256, 512, 1024, 4096, 8192, 32768] {
        let layout = format!("fft={fft}");
        let mut both = ["extend", "slm:candidates=16"]
            .map(|method| per_symbol(&layout, method, (65_536 / fft).max(8)).unwrap());
        let times = median(|| both.each_mut().map(|time| time()));
        table.compare(
            &format!("`extend`, N = {fft}"),
            "`slm:candidates=16`",
            times,
            Target::AtMost(1.5),
        );
    }
    best_effort(table);
    table.compare(
        "`slm:candidates=16`",
        "16 bare 256-point FFTs",
        [slm, transforms],
        Target::AtMost(1.5),
    );
    // No symbol gets under these thresholds, so every iteration runs.
    for (tones, threshold_db) in [(25, 5.5), (102, 4.3)] {
        let layout = format!("fft=512,qam=64,reserved={tones}");
        let mut tr = per_symbol(
            &layout,
            &format!("tr:threshold-db={threshold_db},iterations=16"),
            100,
        )
        .unwrap();
        let times = median(|| [tr() / 16.0, 2.0 * bare(2048)]);
        let work = format!(
            "One `tr` iteration of 16, with its share of the set-up, N = 512 at 4x, {tones} tones"
        );
        table.compare(
            &work,
            "a bare 2048-point FFT pair",
            times,
            Target::AtMost(1.0),
        );
    }
}

/// Kou's Table III, with both sides searching at the paper's 2x and at our default of 4x.
pub fn kou(table: &mut Table) {
    for (rotations, flips, candidates, published) in [
        (1, 0, 1, "0.10"),
        (4, 0, 1, "0.45"),
        (1, 1, 1, "0.41"),
        (4, 1, 1, "1.65"),
        (1, 1, 4, "0.83"),
        (2, 1, 4, "1.25"),
    ] {
        let setting = format!("rotations={rotations},flips={flips},candidates={candidates}");
        let [low, high] = [2, 4].map(|oversample| {
            let mut both = [format!("derandomize:{setting}"), "slm:candidates=16".into()]
                .map(|method| at_64(&format!("{method},oversample={oversample}")));
            let [ours, slm] = median(|| both.each_mut().map(|time| time()));
            format!("{:.1}", ours / slm)
        });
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
            let slow = ["derandomize", "signs", "nehari", "tr-optimal"].contains(&method);
            let layout = format!(
                "fft={fft},qam={},reserved={}",
                if method == "nehari" { 2 } else { 16 },
                if method.starts_with("tr") {
                    fft / 20
                } else {
                    0
                }
            );
            let measured = (!slow || fft <= 512)
                .then(|| {
                    per_symbol(
                        &layout,
                        method,
                        (if slow { 8192 } else { 65_536 } / fft).max(2),
                    )
                })
                .flatten()
                .map(|mut time| median(|| [time()])[0]);
            measured.map_or(String::new(), |seconds| {
                format!("{}, {:.2}", time(seconds), fft as f64 / seconds / 1e6)
            })
        };
        let cells = [64, 512, 4096, 32768].map(cell);
        table.row(
            "Time a symbol, and MS/s | N = 64 | 512 | 4096 | 32768",
            &[
                &format!("`{method}`"),
                &cells[0],
                &cells[1],
                &cells[2],
                &cells[3],
            ],
        );
    }
}

/// Each blind method, tracking noise that fills 80% of the rate and a quarter.
pub fn blind(table: &mut Table) {
    for (name, method) in [
        ("peak-cancel", BlindMethod::PeakCancel),
        ("clip-filter", BlindMethod::ClipFilter),
    ] {
        let mut both = [0.8, 0.25].map(|width| per_sample(method, width));
        let times = median(|| both.each_mut().map(|time| time()));
        let most = if method == BlindMethod::PeakCancel {
            2.5
        } else {
            4.0
        };
        table.compare(
            &format!("`{name}` to 7 dB at 80% of the rate, a sample"),
            "at a quarter",
            times,
            Target::AtMost(most),
        );
    }
}

/// What times a round of a blind method, in seconds for each sample of noise that fills `width` of its rate.
fn per_sample(method: BlindMethod, width: f64) -> impl FnMut() -> f64 + use<> {
    let signal = shaped_noise(1, 1 << 20, |f| f64::from(f.abs() < width / 2.0));
    let mut out = Vec::new();
    let mut options = ReduceOptions::papr(7.0);
    options.method = method;
    let mut blind = BlindReducer::new(&options).unwrap();
    let mut all = move || {
        for chunk in signal.chunks(1 << 14) {
            out.clear();
            blind.process(chunk, &mut out).unwrap();
        }
    };
    move || round(&mut all) / f64::from(1 << 20)
}
