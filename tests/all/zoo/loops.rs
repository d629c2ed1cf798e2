//! One period of a signal that repeats.

use lowcrest::MeterOptions;
use lowcrest::reduce::ReduceOptions;

use super::judge::{added_outside_db, least_evm};
use super::specimens::{centred, comb, noise_in};
use super::{EVM_RATIO, Findings, METER_DB, TARGET_DB, seed};
use crate::signals::{C32, Dice, db, evm, power, true_peak};

const LEAKAGE_DB: f64 = -80.0;

fn looped(papr_db: f64) -> ReduceOptions {
    let mut options = ReduceOptions::papr(papr_db);
    options.looped = true;
    options
}

fn papr_db(period: &[C32]) -> f64 {
    db(true_peak(period) / power(period))
}

#[test]
fn a_loop_of_any_length_meets_its_target_with_no_seam() {
    let mut findings = Findings::default();
    let mut metering = MeterOptions::default();
    metering.looped = true;
    for (len, width, target_db) in [
        (64, 0.5, 4.0),
        (128, 0.5, 5.0),
        (256, 0.25, 5.0),
        (1000, 0.8, 5.0),
        (1024, 0.2, 6.0),
        (4099, 0.5, 6.0),
        (20_000, 0.05, 5.0),
        (32_768, 0.25, 7.0),
        (70_000, 0.9, 9.0),
    ] {
        let bands = centred(width);
        let mut period = noise_in(&mut Dice(seed()), len, &bands);
        // The highest peak is put on the seam.
        let top = (0..len).max_by(|&a, &b| period[a].norm().total_cmp(&period[b].norm()));
        period.rotate_left(top.unwrap());
        let misread = lowcrest::measure(&period, &metering).unwrap().papr_db - papr_db(&period);
        let output = lowcrest::reduce(&period, &looped(target_db))
            .unwrap()
            .samples;
        let miss = papr_db(&output) - target_db.min(papr_db(&period));
        let leakage = added_outside_db(&period, &output, &bands);
        let ratio = evm(&period, &output) / least_evm(&period, &bands, true_peak(&output));
        let holds = misread.abs() <= METER_DB
            && miss.abs() <= TARGET_DB
            && leakage <= LEAKAGE_DB
            && ratio <= EVM_RATIO;
        findings.note(holds, format!("a loop of {len} in {width} of the rate: the meter is off by {misread:+.3} dB, {target_db} dB by {miss:+.3} dB, {ratio:.3} of the least EVM, leakage {leakage:.1} dB"));
    }
    findings.finish();
}

#[test]
fn a_loop_of_a_few_samples_or_tones_is_never_made_worse() {
    let mut dice = Dice(seed());
    let mut periods = vec![
        comb(64, 17, 1.0 / 64.0, || 0.0),
        comb(2048, 17, 1.0 / 2048.0, || 0.0),
    ];
    periods.extend([1, 2, 3, 16, 64].map(|len| noise_in(&mut dice, len, &centred(0.5))));
    for period in periods {
        for target_db in [2.0, 5.0] {
            let reduced = lowcrest::reduce(&period, &looped(target_db)).unwrap();
            let after = papr_db(&reduced.samples);
            assert!(
                after <= papr_db(&period) + 0.01,
                "{} to {target_db}: {after}",
                period.len()
            );
            assert!(
                after <= target_db + TARGET_DB || !reduced.readings.warnings.is_empty(),
                "{} to {target_db}: {after}",
                period.len()
            );
        }
    }
}

#[test]
fn only_a_signal_that_joins_its_own_start_gets_the_hint() {
    let hints = |samples: &[C32], options: &ReduceOptions| {
        let notices = lowcrest::reduce(samples, options).unwrap().readings.notices;
        notices
            .iter()
            .any(|notice| notice.code == "looks-like-a-loop")
    };
    for width in [0.05, 0.25, 0.8] {
        let period = noise_in(&mut Dice(seed()), 20_000, &centred(width));
        assert!(hints(&period, &ReduceOptions::default()), "{width}");
        assert!(
            !hints(&period, &looped(7.0)) && !hints(&period[..15_000], &ReduceOptions::default()),
            "{width}"
        );
    }
}
