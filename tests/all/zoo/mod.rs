//! The guarantees in docs/recordings.md, over a zoo of signals. `ZOO_SEED` draws another zoo, and `--nocapture`
//! prints every figure.

pub mod judge;
mod laws;
mod loops;
pub mod specimens;
mod streams;

use judge::{added_outside_db, added_where_empty_db, least_evm, papr_db};
use lowcrest::MeterOptions;
use lowcrest::reduce::{BlindMethod, Over, ReduceOptions};
use specimens::{LEN, Specimen, combs, filtered, noise_in, steady_levels, two_levels};

use crate::signals::{C32, Dice, band_noise, db, evm, power, true_peak};

const METER_DB: f64 = 0.1;
const TARGET_DB: f64 = 0.15;
const EVM_RATIO: f64 = 1.15;
const ADDED_DB: f64 = -55.0;

fn seed() -> u64 {
    std::env::var("ZOO_SEED").map_or(1, |seed| seed.parse().unwrap())
}

/// Prints every line, and fails with those whose check did not hold.
#[derive(Default)]
struct Findings(Vec<String>);

impl Findings {
    fn note(&mut self, holds: bool, line: String) {
        println!("{} {line}", if holds { "  " } else { "!!" });
        self.0.extend((!holds).then_some(line));
    }

    fn finish(self) {
        assert!(self.0.is_empty(), "{:#?}", self.0);
    }
}

#[test]
fn the_meter_agrees_with_an_fft() {
    let mut findings = Findings::default();
    for Specimen {
        name, samples, on, ..
    } in steady_levels(seed()).into_iter().chain(combs(seed()))
    {
        let error = lowcrest::measure(&samples, &MeterOptions::default())
            .unwrap()
            .papr_db
            - papr_db(&samples, &on);
        findings.note(
            error.abs() <= METER_DB,
            format!("{name}: the meter is off by {error:+.3} dB"),
        );
    }
    findings.finish();
}

fn check_target(method: BlindMethod, target_db: f64, zoo: impl IntoIterator<Item = Specimen>) {
    let mut findings = Findings::default();
    let mut options = ReduceOptions::papr(target_db);
    options.method = method;
    for specimen in zoo {
        let Specimen {
            name,
            samples,
            on,
            bands,
        } = &specimen;
        let output = lowcrest::reduce(samples, &options).unwrap().samples;
        let miss = papr_db(&output, on) - target_db.min(papr_db(samples, on));
        let added = added_where_empty_db(&specimen, &output);
        let cost = evm(samples, &output);
        // Where next to nothing is to be done, a ratio means nothing.
        let ratio = if cost < 0.002 {
            1.0
        } else {
            cost / least_evm(samples, bands, true_peak(&output))
        };
        let holds = miss.abs() <= TARGET_DB && ratio <= EVM_RATIO && added <= ADDED_DB;
        findings.note(holds, format!("{name}, {method:?} to {target_db} dB: off by {miss:+.3} dB, EVM {:.2}%, {ratio:.3} of the least, {added:.1} dB added", 100.0 * cost));
    }
    findings.finish();
}

#[test]
fn clipping_and_filtering_does_as_well_at_7_db() {
    check_target(BlindMethod::ClipFilter, 7.0, steady_levels(seed()));
}

#[test]
fn one_plain_pass_of_clipping_and_filtering_regrows_as_is_known() {
    let mut options = ReduceOptions::papr(7.0);
    options.method = BlindMethod::UnscaledClipFilter;
    options.iterations = 1;
    let output = lowcrest::reduce(&band_noise(1 << 14, 0.8), &options)
        .unwrap()
        .samples;
    assert!((8.0..9.3).contains(&db(true_peak(&output) / power(&output))));
}

#[test]
fn the_loudest_of_several_levels_can_be_the_one_that_counts() {
    let mut findings = Findings::default();
    for (burst, quiet_db, width) in [
        (20_000, 6.0, 0.25),
        (2048, 6.0, 0.25),
        (8000, 3.0, 0.8),
        (30_000, 8.0, 0.05),
    ] {
        let (specimen, loud) = two_levels(seed(), burst, quiet_db, width);
        let input = &specimen.samples;
        let mut options = ReduceOptions::papr(7.0);
        let plain = lowcrest::reduce(input, &options).unwrap();
        let told = plain
            .readings
            .notices
            .iter()
            .any(|notice| notice.options().get("over") == Some(&"loudest"));
        let plain_miss = papr_db(&plain.samples, &specimen.on) - 7.0;
        options.over = Over::Loudest;
        let output = lowcrest::reduce(input, &options).unwrap().samples;
        let miss = papr_db(&output, &loud) - 7.0;
        let ratio = evm(input, &output) / least_evm(input, &specimen.bands, true_peak(&output));
        let holds = told && miss.abs().max(plain_miss.abs()) <= TARGET_DB && ratio <= EVM_RATIO;
        findings.note(holds, format!("{}: told {told}, off by {plain_miss:+.3} dB, over the loudest by {miss:+.3} dB at {ratio:.3} of the least EVM", specimen.name));
    }
    findings.finish();
}

#[test]
fn the_envelope_of_audio_is_measured_and_reduced() {
    let mut findings = Findings::default();
    for (band, target_db) in [
        ([0.11, 0.26], 5.0),
        ([0.04, 0.35], 6.0),
        ([0.006, 0.056], 7.0),
        ([0.3, 0.45], 9.0),
    ] {
        let analytic = Specimen::steady(
            "audio",
            noise_in(&mut Dice(seed()), 2 * LEN, &[band]),
            vec![band],
        );
        let audio: Vec<f32> = analytic.samples.iter().map(|x| x.re).collect();
        let envelope_of = |audio: &[f32]| {
            filtered(&audio.iter().map(C32::from).collect::<Vec<_>>(), |f| {
                2.0 * f64::from(f > 0.0)
            })
        };
        let input = envelope_of(&audio);
        let misread = lowcrest::audio::measure(&audio, &MeterOptions::default())
            .unwrap()
            .papr_db
            - papr_db(&input, &analytic.on);
        let output = envelope_of(
            &lowcrest::audio::reduce(&audio, &ReduceOptions::papr(target_db))
                .unwrap()
                .samples,
        );
        let miss = papr_db(&output, &analytic.on) - target_db;
        let ratio = evm(&input, &output) / least_evm(&input, &[band], true_peak(&output));
        let added = added_outside_db(&input, &output, &[band]);
        let holds = misread.abs() <= METER_DB
            && miss.abs() <= TARGET_DB
            && ratio <= EVM_RATIO
            && added <= ADDED_DB;
        findings.note(holds, format!("audio in {band:?}: the meter is off by {misread:+.3} dB, {target_db} dB by {miss:+.3} dB, {ratio:.3} of the least EVM, {added:.1} dB added"));
    }
    findings.finish();
}

#[test]
fn a_target_of_5_db_is_met() {
    check_target(BlindMethod::PeakCancel, 5.0, steady_levels(seed()));
}

#[test]
fn a_target_of_7_db_is_met() {
    check_target(BlindMethod::PeakCancel, 7.0, steady_levels(seed()));
}

#[test]
fn a_target_of_9_db_is_met() {
    check_target(BlindMethod::PeakCancel, 9.0, steady_levels(seed()));
}

#[test]
fn no_target_makes_a_signal_worse_and_a_miss_says_why() {
    let mut findings = Findings::default();
    let others = steady_levels(seed()).into_iter().step_by(5);
    for Specimen {
        name, samples, on, ..
    } in combs(seed()).into_iter().chain(others)
    {
        for target_db in [2.0, 6.0] {
            let reduced = lowcrest::reduce(&samples, &ReduceOptions::papr(target_db)).unwrap();
            let (before, after) = (papr_db(&samples, &on), papr_db(&reduced.samples, &on));
            let told = reduced
                .readings
                .notices
                .iter()
                .any(|notice| notice.code == "out-of-reach");
            findings.note(after <= before + 0.01 && (after <= target_db + TARGET_DB || told), format!("{name}, {target_db} dB: {before:.2} dB became {after:.2}, EVM {:.1}%, told {told}", reduced.readings.evm_percent));
        }
    }
    findings.finish();
}
