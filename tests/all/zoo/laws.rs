//! The laws of docs/recordings.md, over the zoo and over signals that step, fade and burst.

use lowcrest::{Job, Report, Stage};

use super::judge::papr_db;
use super::specimens::{LEN, centred, combs, faded, filtered, noise_in, steady_levels, two_levels};
use super::{ADDED_DB, Findings, TARGET_DB, seed};
use crate::signals::{C32, Dice, db, evm, power, true_peak};

type Signal = (String, Vec<C32>);

fn file(job: &str, input: &[C32]) -> (Vec<C32>, Report) {
    job.parse::<Job>().unwrap().run(input).unwrap()
}

fn pipe(job: &str, input: &[C32]) -> (Vec<C32>, Report) {
    let mut plan = job.parse::<Job>().unwrap().plan().unwrap();
    let mut output = Vec::new();
    for chunk in input.chunks(7001) {
        plan.process(chunk, &mut output).unwrap();
    }
    plan.flush(&mut output).unwrap();
    (output, plan.report())
}

type Way = fn(&str, &[C32]) -> (Vec<C32>, Report);
const WAYS: [(&str, Way); 2] = [("file", file), ("pipe", pipe)];

/// Noise in `bands` whose level is `level_db` at each sample, over -20 dBFS.
fn shaped(
    dice: &mut Dice,
    len: usize,
    bands: &[[f64; 2]],
    level_db: impl Fn(usize) -> f64,
) -> Vec<C32> {
    let gain = |n| 0.1 * 10f64.powf(level_db(n) / 20.0) as f32;
    let noise = noise_in(dice, len, bands).into_iter().enumerate();
    // Filtered again, since a step spreads the spectrum.
    let stepped: Vec<C32> = noise.map(|(n, x)| x * gain(n)).collect();
    let is_near = |f: f64| {
        bands
            .iter()
            .any(|band| f > band[0] - 0.01 && f < band[1] + 0.01)
    };
    faded(filtered(&stepped, |f| f64::from(is_near(f))), 300)
}

fn varying() -> Vec<Signal> {
    let dice = &mut Dice(seed());
    let mut signals = Vec::new();
    for step_db in [3.0, 9.5, 13.0, 21.0, 35.0] {
        let len = 5000 + dice.roll() as usize % 40_000;
        let samples = shaped(dice, 4 * LEN, &centred(0.25), |n| {
            -step_db * (n / len % 2) as f64
        });
        signals.push((format!("steps of {step_db} dB every {len}"), samples));
    }
    for depth_db in [6.0, 15.0] {
        let samples = shaped(dice, 4 * LEN, &centred(0.4), |n| {
            depth_db * (n as f64 / 9000.0).sin()
        });
        signals.push((format!("fades of ±{depth_db} dB"), samples));
    }
    let bursts = two_levels(seed(), 3000, 6.0, 0.25).0;
    signals.push((bursts.name, bursts.samples));
    signals
}

fn all_signals() -> Vec<Signal> {
    let zoo = steady_levels(seed()).into_iter();
    zoo.map(|specimen| (specimen.name, specimen.samples))
        .chain(varying())
        .collect()
}

/// The PAPR before and after, and the EVM in percent: as reported, and the last two as judged from the samples.
fn figures(input: &[C32], (output, report): (Vec<C32>, Report)) -> ([f64; 3], [f64; 2]) {
    let papr_db = |meter: Option<&lowcrest::Measurement>| meter.unwrap().papr_db;
    let fall_db = db(true_peak(input) / true_peak(&output));
    (
        [papr_db(report.before()), papr_db(report.after()), fall_db],
        [
            report.reducer().unwrap().evm_percent,
            100.0 * evm(input, &output),
        ],
    )
}

fn gap<const N: usize>(a: [f64; N], b: [f64; N]) -> f64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).abs())
        .fold(0.0, f64::max)
}

#[test]
fn gain_changes_no_figure() {
    let (mut findings, mut dice) = (Findings::default(), Dice(seed()));
    for (name, input) in all_signals() {
        let gain_db = (dice.roll() % 5001) as f32 / 100.0 - 40.0;
        let scaled: Vec<C32> = input
            .iter()
            .map(|x| x * 10f32.powf(gain_db / 20.0))
            .collect();
        for (way, run) in WAYS {
            let [a, b] = [&input, &scaled].map(|x| figures(x, run("papr-db=7", x)));
            let (papr, evm) = (gap(a.0, b.0), gap(a.1, b.1));
            findings.note(
                papr <= 0.03 && evm <= 0.3,
                format!("{name}, {way}, {gain_db} dB: {papr:.3} dB, {evm:.2} points"),
            );
        }
    }
    findings.finish();
}

#[test]
fn zeros_around_a_signal_change_no_figure() {
    let (mut findings, mut dice) = (Findings::default(), Dice(seed()));
    let packet = shaped(&mut dice, 2048, &centred(0.25), |_| 0.0);
    for (name, input) in all_signals()
        .into_iter()
        .chain([("a packet".into(), packet)])
    {
        let [before, after] =
            [150_000, 3000].map(|most| vec![C32::ZERO; dice.roll() as usize % most]);
        let padded = [&before[..], &input, &after].concat();
        for (way, run) in WAYS {
            let (mut output, report) = run("papr-db=7", &padded);
            let output = output
                .drain(before.len()..before.len() + input.len())
                .collect();
            let (a, b) = (
                figures(&input, run("papr-db=7", &input)),
                figures(&input, (output, report)),
            );
            let (papr, evm) = (gap(a.0, b.0), gap(a.1, b.1));
            findings.note(
                papr <= 0.1 && evm <= 1.0,
                format!(
                    "{name}, {way}, after {}: {papr:.3} dB, {evm:.2} points",
                    before.len()
                ),
            );
        }
    }
    findings.finish();
}

#[test]
fn the_peak_that_is_asked_for_is_never_passed() {
    let (mut findings, dice) = (Findings::default(), &mut Dice(seed()));
    let rising = shaped(dice, 16 * LEN, &centred(0.25), |n| {
        3.0 * (n / 70_000) as f64
    });
    let mut glitch = shaped(dice, 8 * LEN, &centred(0.8), |_| 0.0);
    glitch[200_000] = C32::new(30.0, 0.0);
    for (name, input) in varying()
        .into_iter()
        .chain([("rising".into(), rising), ("a glitch".into(), glitch)])
    {
        for ((way, run), target) in WAYS
            .into_iter()
            .flat_map(|way| [(way, "papr-db=7"), (way, "papr-db=30")])
        {
            let peak_dbfs = db(true_peak(&run(&format!("{target},peak-dbfs=-1"), &input).0));
            findings.note(
                (peak_dbfs + 1.0).abs() <= 0.15,
                format!("{name}, {way}, {target}: {peak_dbfs:.3} dBFS"),
            );
        }
    }
    findings.finish();
}

#[test]
fn a_stream_forgets_a_burst_or_a_glitch() {
    let mut findings = Findings::default();
    let start = 200_000 + Dice(seed()).roll() as usize % 100_000;
    for (len, gain_db) in [
        (1, 40.0),
        (2000, 20.0),
        (20_000, 9.5),
        (100_000, 3.0),
        (60_000, 30.0),
    ] {
        let level_db = |n| gain_db * f64::from((start..start + len).contains(&n));
        let input = shaped(&mut Dice(seed()), 1 << 20, &centred(0.25), level_db);
        let output = pipe("papr-db=7,peak-dbfs=-1", &input).0;
        let [before, after] = [50_000, start + len + 500_000].map(|first| {
            let (x, y) = (&input[first..][..1 << 17], &output[first..][..1 << 17]);
            [
                db(power(y) / power(x)),
                db(true_peak(&faded(y.to_vec(), 300))),
            ]
        });
        let off = gap(before, after);
        findings.note(
            off <= 0.3,
            format!("{len} samples {gain_db} dB up: {before:.2?} became {after:.2?}"),
        );
    }
    findings.finish();
}

/// The density of `output` in `band`, over that in `full`.
fn density_db(output: &[C32], band: [f64; 2], full: [f64; 2]) -> f64 {
    let tapered = faded(output.to_vec(), output.len() / 2);
    let density = |[low, high]: [f64; 2]| {
        power(&filtered(&tapered, |f| f64::from(f > low && f < high))) / (high - low)
    };
    db(density(band) / density(full))
}

#[test]
fn a_notch_and_an_idle_channel_stay_empty() {
    let (mut findings, dice) = (Findings::default(), &mut Dice(seed()));
    let low = (dice.roll() % 100) as f64 / 1e3 - 0.05;
    let notched = faded(
        noise_in(dice, 8 * LEN, &[[-0.125, low], [low + 0.0008, 0.125]]),
        300,
    );
    let (steady, keyed) = ([-0.2, -0.05], [0.05, 0.2]);
    let neighbour = shaped(dice, 8 * LEN, &[keyed], |n| -200.0 * (n / LEN % 2) as f64);
    let own = shaped(dice, 8 * LEN, &[steady], |_| 0.0);
    let both: Vec<C32> = own.iter().zip(neighbour).map(|(a, b)| a + b).collect();
    for (way, run) in WAYS {
        let output = run("papr-db=7", &notched).0;
        let depth = density_db(&output, [low + 0.0002, low + 0.0006], [0.06, 0.12]);
        let miss = papr_db(&output, &vec![true; output.len()]) - 7.0;
        findings.note(
            depth < ADDED_DB && miss.abs() <= 0.2,
            format!("a notch, {way}: {depth:.1} dB, off by {miss:+.2} dB"),
        );

        let output = run("papr-db=5", &both).0;
        let idle = (1..8)
            .step_by(2)
            .map(|turn| density_db(&output[turn * LEN..][..LEN][500..LEN - 500], keyed, steady));
        let depth = idle.fold(f64::MIN, f64::max);
        let miss = papr_db(&output, &vec![true; output.len()]) - 5.0;
        findings.note(
            depth < ADDED_DB && miss.abs() <= 0.2,
            format!("an idle channel, {way}: {depth:.1} dB, off by {miss:+.2} dB"),
        );
    }
    findings.finish();
}

#[test]
fn an_evm_limit_holds_in_the_weakest_band() {
    let (mut findings, dice) = (Findings::default(), &mut Dice(seed()));
    let bands = [[-0.2, 0.0], [0.1, 0.2]];
    for weaker_db in [6.0, 22.0, 35.0] {
        let strong = shaped(dice, 8 * LEN, &bands[..1], |_| 0.0);
        let weak = shaped(dice, 8 * LEN, &bands[1..], |_| -weaker_db);
        let input: Vec<C32> = strong.iter().zip(weak).map(|(a, b)| a + b).collect();
        for (way, run) in WAYS {
            let output = run("papr-db=5,max-evm=4", &input).0;
            let percents = bands.map(|[low, high]| {
                let [x, y] =
                    [&input, &output].map(|x| filtered(x, |f| f64::from(f > low && f < high)));
                100.0 * evm(&x, &y)
            });
            let holds = percents.iter().all(|&percent| percent <= 5.0)
                && percents.iter().any(|&percent| percent >= 3.0);
            findings.note(
                holds,
                format!("{weaker_db} dB weaker, {way}: {percents:.2?}%"),
            );
        }
    }
    findings.finish();
}

#[test]
fn a_signal_is_changed_only_if_its_peak_falls() {
    let mut findings = Findings::default();
    let combs = combs(seed())
        .into_iter()
        .map(|comb| (comb.name, comb.samples));
    for (name, input) in combs.chain(varying()) {
        for (way, run) in WAYS {
            let output = run("papr-db=4", &input).0;
            let fall_db = db(true_peak(&input) / true_peak(&output));
            findings.note(
                output == input || fall_db > 0.0,
                format!("{name}, {way}: {fall_db:.2} dB"),
            );
        }
    }
    findings.finish();
}

#[test]
fn the_target_is_met_in_a_long_file_and_in_a_pipe() {
    let (mut findings, dice) = (Findings::default(), &mut Dice(seed()));
    let steady = steady_levels(seed()).into_iter().step_by(4);
    let long = |samples: &[C32]| samples.repeat((9 << 17) / samples.len());
    let mut signals: Vec<_> = steady
        .map(|it| {
            (
                it.name,
                long(&it.samples),
                it.on.repeat((9 << 17) / it.on.len()),
            )
        })
        .collect();
    signals.push((
        "noise".into(),
        shaped(dice, 9 << 17, &centred(0.25), |_| 0.0),
        vec![true; 9 << 17],
    ));
    for (name, input, on) in signals {
        for (way, run) in WAYS {
            let (output, report) = run("papr-db=7", &input);
            let miss = papr_db(&output, &on) - papr_db(&input, &on).min(7.0);
            findings.note(
                miss.abs() <= TARGET_DB && !report.is_missed(),
                format!("{name}, {way}: off by {miss:+.3} dB, {:?}", report.notices),
            );
        }
    }
    findings.finish();
}
