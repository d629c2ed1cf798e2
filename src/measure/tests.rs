//! The meter against signals whose figures are known.

use serde_json::Value;

use super::{Meter, MeterOptions};
use crate::dsp::C32;
use crate::dsp::random::{noise, shaped_noise};
use crate::stage::Stage;
use crate::units::db;

fn read(samples: &[C32], symbol: Option<usize>) -> Value {
    let options = MeterOptions {
        symbol_samples: symbol,
        ..MeterOptions::default()
    };
    let mut meter = Meter::new(&options).unwrap();
    for chunk in samples.chunks(777) {
        meter.push(chunk).unwrap();
    }
    meter.flush(&mut Vec::new()).unwrap();
    serde_json::json!(meter.readings())
}

fn near(value: &Value, expected: f64, tolerance: f64) -> bool {
    (value.as_f64().unwrap() - expected).abs() <= tolerance
}

/// Gaussian noise of unit power that fills one part in `oversample` of its rate.
fn narrow_noise(len: usize, oversample: usize) -> Vec<C32> {
    shaped_noise(8, len, |f| f64::from(f.abs() < 0.5 / oversample as f64))
}

#[test]
fn a_peak_between_samples_is_found() {
    for len in [40, 1000, 4099] {
        let samples: Vec<C32> = (0..len)
            .map(|n| C32::from(if n % 4 < 2 { 1.0 } else { -1.0 }))
            .collect();
        let readings = read(&samples, None);
        assert!(
            near(&readings["papr_db"], 3.01, 0.03) && near(&readings["sample_papr_db"], 0.0, 1e-6),
            "{readings}"
        );
    }
}

#[test]
fn a_constant_has_no_peak_however_short() {
    for len in [1, 2, 3, 33, 256, 270, 600] {
        let readings = read(&vec![C32::new(0.3, 0.4); len], None);
        assert!(
            near(&readings["papr_db"], 0.0, 0.03)
                && readings["samples"] == len
                && readings["duty_cycle"] == 1.0,
            "{readings}"
        );
    }
}

#[test]
fn silence_or_faint_noise_around_a_burst_changes_only_the_duty_cycle() {
    let burst = narrow_noise(2000, 2);
    let alone = read(&burst, None)["papr_db"].as_f64().unwrap();
    for (amplitude, lead) in [
        (0.0, 9000),
        (0.0, 17),
        (0.001, 9013),
        (0.03, 9031),
        (0.1, 9000),
    ] {
        let mut samples: Vec<C32> = noise(1, 20_000).iter().map(|x| x * amplitude).collect();
        samples[lead..lead + 2000].copy_from_slice(&burst);
        let readings = read(&samples, None);
        assert!(
            near(&readings["papr_db"], alone, 0.06) && near(&readings["duty_cycle"], 0.1, 0.002),
            "{amplitude}: {readings}"
        );
    }
}

#[test]
fn gaussian_noise_is_on_throughout_and_follows_its_ccdf() {
    for oversample in [2, 64] {
        let readings = read(&narrow_noise(1 << 20, oversample), None);
        assert!(
            near(&readings["duty_cycle"], 1.0, 0.003) && near(&readings["mean_dbfs"], 0.0, 0.1),
            "{readings}"
        );
        assert!(near(
            &readings["ccdf_per_sample"][1]["papr_db"],
            db(100f64.ln()),
            0.15
        ));
    }
}

#[test]
fn symbols_of_different_power_show_in_both_ccdfs() {
    // Slow tones, one symbol in five at four times the power of the rest: the mean is 1.6.
    let level = |n: usize| {
        if (n / 4000).is_multiple_of(5) {
            2.0
        } else {
            1.0
        }
    };
    let smooth = |n: usize| (n..n + 40).map(level).sum::<f32>() / 40.0;
    let readings = read(
        &(0..400_000)
            .map(|n| C32::from(smooth(n)))
            .collect::<Vec<_>>(),
        Some(4000),
    );
    assert_eq!(readings["symbols"], 100);
    assert!(
        near(
            &readings["ccdf_per_symbol"][0]["papr_db"],
            db(4.0 / 1.6),
            0.05
        ),
        "{readings}"
    );
    assert!(near(
        &readings["ccdf_per_sample"][0]["papr_db"],
        db(4.0 / 1.6),
        0.05
    ));
}
