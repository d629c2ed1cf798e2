//! The report of `drive`.

use super::charts::spectrum_chart;
use super::page::{Page, for_command};
use crate::amplifier::{DriveReadings, DriveRow};
use crate::plot::Chart;
use crate::units::{rounded, si};

fn row(name: &str, row: Option<DriveRow>) -> Vec<String> {
    let Some(row) = row else {
        return [name, "cannot meet the limits", "", "", ""]
            .map(String::from)
            .into();
    };
    vec![
        name.into(),
        format!("{:.2} dB", row.output_db),
        row.more_power_db
            .map_or("no baseline".into(), |more_db| format!("{more_db:+.2} dB")),
        format!("{:.2} dB", row.aclr_db),
        format!("{:.2}%", row.evm_percent),
    ]
}

fn spectrum(readings: &DriveReadings, rate_hz: Option<f64>) -> Chart {
    let (mut chart, rate) = spectrum_chart("Spectrum after the amplifier's model", rate_hz);
    let [plain, driven] = readings
        .spectra
        .each_ref()
        .map(|points| points.iter().map(move |point| (point.0 * rate, point.1)));
    chart.line("the plain signal, at the same mean level", plain);
    chart.line("the output of drive", driven);
    chart
}

/// `live` are the options with which `reduce` does the same. `rate_hz` is the output's.
pub fn page(
    readings: &DriveReadings,
    subject: &str,
    live: &str,
    is_fitted: bool,
    rate_hz: Option<f64>,
) -> Page {
    let width = match rate_hz {
        Some(rate_hz) => si(rounded(readings.channel_width * rate_hz, 4), "Hz"),
        None => format!("{:.4} of the rate", readings.channel_width),
    };
    let head = ["Way", "power against saturation", "won", "ACLR", "EVM"]
        .map(String::from)
        .into();
    let table = vec![
        head,
        row("Plain back-off", readings.plain),
        row("Reduction alone", readings.reduced),
        row("Predistortion alone", readings.predistorted),
        row("Both", readings.both),
        row("The whole output", Some(readings.output)),
    ];
    let mut remarks = vec![format!(
        "The limits are an ACLR of {} dB, between channels {width} wide, and an EVM of {}%.",
        readings.aclr_limit_db, readings.evm_limit_percent
    )];
    if is_fitted {
        remarks.push("ACLR and EVM include a margin for the model's error. Without predistortion, the EVM is after a linear equaliser.".into());
    }
    remarks.push("Every figure is simulated. Hardware will give less, so measure it.".into());
    remarks.push(format!("For a live stream, give `reduce`: {live}"));
    Page {
        title: format!("The best drive of {subject}"),
        tables: vec![table],
        remarks,
        notices: for_command(&readings.notices),
        charts: vec![spectrum(readings, rate_hz)],
    }
}
