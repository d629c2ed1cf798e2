//! The report of `fit`.

use std::path::Path;

use super::charts::spectrum_chart;
use super::page::{Page, for_command};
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

fn capture_table(readings: &FitReadings) -> Vec<Vec<String>> {
    let polynomial = &readings.polynomial;
    let row = |name: String, capture: &CaptureReadings| {
        vec![
            name,
            format!("{:.2}", capture.delay_samples),
            format!("{:+.2e}", capture.frequency_offset),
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
    let mut rows = vec![head.map(String::from).into()];
    for (index, capture) in polynomial.captures.iter().enumerate() {
        rows.push(row((index + 1).to_string(), capture));
    }
    rows.extend(polynomial.test.iter().map(|test| row("test".into(), test)));
    rows
}

fn charts(fit: &Fit) -> Vec<Chart> {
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
    let mut spectrum = spectrum_chart("Spectrum");
    let in_channel = |(spectrum, energy): &(Spectrum, f64)| spectrum.share(fit.channel) * energy;
    let names = ["sent", "heard", "modelled", "the model's error"];
    for (name, signal) in names.into_iter().zip(&comparison.spectra) {
        let offset_db = db(in_channel(signal) / in_channel(&comparison.spectra[0]));
        let points = signal.0.curve(fit.channel, 256);
        let shifted = |(frequency, density_db)| (frequency, density_db + offset_db);
        spectrum.line(name, points.into_iter().map(shifted));
    }
    vec![
        curve_chart("AM/AM", "Gain against the mean (dB)", |gain| {
            db(gain.norm_sqr().into())
        }),
        curve_chart("AM/PM", "Phase against the mean (degrees)", |gain| {
            gain.arg().to_degrees().into()
        }),
        spectrum,
    ]
}

/// `saved` is where the amplifier file goes.
pub fn page(fit: &Fit, saved: Option<&Path>) -> Page {
    let readings = &fit.readings;
    let next_step = match saved {
        Some(path) => format!("Use the polynomial with: --amplifier {}", path.display()),
        None => "Save the polynomial with -o amp.json.".into(),
    };
    Page {
        title: "The fitted amplifier".into(),
        tables: vec![model_table(readings), capture_table(readings)],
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
        charts: charts(fit),
    }
}
