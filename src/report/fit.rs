//! The report of `fit`.

use std::path::{Path, PathBuf};

use super::charts::spectrum_chart;
use super::page::{Page, file_name, for_command};
use crate::amplifier::Fit;
use crate::amplifier::fit::{CaptureReadings, FitReadings};
use crate::dsp::C32;
use crate::plot::Chart;
use crate::signal::spectrum::Spectrum;
use crate::units::db;

fn in_db(value: f64) -> String {
    format!("{value:.2} dB")
}

fn model_table(readings: &FitReadings) -> Vec<Vec<String>> {
    let polynomial = &readings.polynomial;
    let row =
        |name: String, figures: [f64; 3]| std::iter::once(name).chain(figures.map(in_db)).collect();
    let mut rows: Vec<Vec<String>> = vec![
        ["model", "gain", "NMSE, fitted", "NMSE, held out"]
            .map(String::from)
            .into(),
        row(
            format!("memory polynomial, {} terms", polynomial.terms),
            [
                polynomial.captures[0].gain_db,
                polynomial.fitted_nmse_db,
                polynomial.held_out_nmse_db,
            ],
        ),
    ];
    for curve in &readings.models {
        rows.push(row(
            curve.amplifier.clone(),
            [curve.gain_db, curve.fitted_nmse_db, curve.held_out_nmse_db],
        ));
    }
    rows
}

fn capture_table(readings: &FitReadings, rate_hz: Option<f64>) -> Vec<Vec<String>> {
    let polynomial = &readings.polynomial;

    let column = |name: String, capture: &CaptureReadings| {
        [
            name,
            format!("{:.2} samples", capture.delay_samples),
            match rate_hz {
                Some(rate_hz) => format!("{:+.2} Hz", capture.frequency_offset * rate_hz),
                None => format!("{:+.2e} of the rate", capture.frequency_offset),
            },
            format!("{:.0} dBFS", capture.dc_dbfs),
            in_db(capture.nmse_db),
            capture.measured_aclr_db.map_or(String::new(), in_db),
            capture.modelled_aclr_db.map_or(String::new(), in_db),
        ]
    };
    let head = [
        "capture",
        "delay",
        "frequency offset",
        "DC",
        "NMSE",
        "ACLR, measured",
        "ACLR, modelled",
    ];
    let mut columns = vec![head.map(String::from)];
    columns.extend(
        (1..)
            .zip(&polynomial.captures)
            .map(|(number, capture)| column(format!("{number}"), capture)),
    );
    columns.extend(
        polynomial
            .test
            .iter()
            .map(|test| column("test".into(), test)),
    );
    (0..head.len())
        .map(|row| columns.iter().map(|column| column[row].clone()).collect())
        .collect()
}

fn charts(fit: &Fit, rate_hz: Option<f64>) -> Vec<Chart> {
    let comparison = &fit.comparison;
    let curve_chart = |title: &str, y_label: &str, value: fn(C32) -> f64| {
        let mut chart = Chart::new(title, "Input power (dBFS)", y_label, false);
        let [measured, modelled] = comparison.curves.each_ref().map(|curve| {
            curve
                .iter()
                .map(move |&(amplitude, gain)| (2.0 * db(amplitude.into()), value(gain)))
        });
        chart.line("measured", measured);
        chart.dashed_line("modelled", modelled);
        chart
    };
    let (mut spectrum, rate) = spectrum_chart("Spectrum", rate_hz);
    let in_channel = |(spectrum, energy): &(Spectrum, f64)| spectrum.share(fit.channel) * energy;
    let names = ["sent", "heard", "modelled", "the model's error"];
    for (name, signal) in names.into_iter().zip(&comparison.spectra) {
        let offset_db = db(in_channel(signal) / in_channel(&comparison.spectra[0]));
        let points = signal.0.curve(fit.channel, 256);
        let shifted = |(frequency, density_db)| (frequency * rate, density_db + offset_db);
        spectrum.line(name, points.into_iter().map(shifted));
    }
    vec![
        curve_chart("AM/AM", "Gain over the mean (dB)", |gain| {
            db(gain.norm_sqr().into())
        }),
        curve_chart("AM/PM", "Phase (degrees)", |gain| {
            gain.arg().to_degrees().into()
        }),
        spectrum,
    ]
}

/// `files` are what was sent and heard, in pairs. `saved` is where the amplifier file goes.
pub fn page(fit: &Fit, files: &[PathBuf], rate_hz: Option<f64>, saved: Option<&Path>) -> Page {
    let pairs: Vec<String> = files
        .chunks_exact(2)
        .map(|pair| format!("{} to {}", file_name(&pair[0]), file_name(&pair[1])))
        .collect();
    let readings = &fit.readings;
    let next_step = match saved {
        Some(path) => format!("Use the polynomial with: --amplifier {}", path.display()),
        None => "Save the polynomial with -o amp.json.".into(),
    };
    Page {
        title: format!("The amplifier from {}", pairs.join(", and ")),
        tables: vec![model_table(readings), capture_table(readings, rate_hz)],
        remarks: vec![
            format!(
                "Fitted to {} samples and tested on the {} after them. The polynomial was then fitted to all, and holds for peaks up to {:.2} dBFS.",
                readings.fitted_samples,
                readings.held_out_samples,
                readings.polynomial.most_drive_dbfs
            ),
            next_step,
            format!(
                "Use the best curve without memory with: --amplifier {}",
                readings.amplifier
            ),
        ],
        notices: for_command(&readings.notices),
        charts: charts(fit, rate_hz),
    }
}
