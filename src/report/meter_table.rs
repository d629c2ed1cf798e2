//! The table of a run's figures, with one column for each meter.

use crate::job::readings::Readings;
use crate::job::report::{BEFORE, Part, Report};

use crate::measure::{CcdfPoint, Measurement};
use crate::units::{rounded, si};

fn decibels(value: f64, unit: &str) -> Option<String> {
    value.is_finite().then(|| format!("{value:.2} {unit}"))
}

fn width(share: f64, hz: Option<f64>) -> Option<String> {
    Some(match hz {
        Some(hz) => si(rounded(hz, 4), "Hz"),
        None => format!("{:.1} % of rate", 100.0 * share),
    })
}

struct Table<'a> {
    meters: Vec<Option<&'a Measurement>>,
    rows: Vec<Vec<String>>,
}

impl Table<'_> {
    /// Adds a row, unless it would be empty.
    fn add(&mut self, label: &str, cells: Vec<Option<String>>) {
        if cells.iter().any(Option::is_some) {
            let cells = cells.into_iter().map(|cell| cell.unwrap_or("-".into()));
            self.rows
                .push(std::iter::once(label.into()).chain(cells).collect());
        }
    }

    fn figure(&mut self, label: &str, cell: impl Fn(&Measurement) -> Option<String>) {
        let cells = self.meters.iter().map(|&meter| cell(meter?));
        self.add(label, cells.collect());
    }

    /// Adds the points at 10 to the power of minus each of `decades`.
    fn ccdf(&mut self, label: &str, columns: &[&[CcdfPoint]], decades: [usize; 2]) {
        for decades in decades {
            let cells = columns
                .iter()
                .map(|points| decibels(points.get(decades - 1)?.papr_db, "dB"));
            self.add(&format!("PAPR at 1e-{decades}, {label}"), cells.collect());
        }
    }
}

pub fn rows(summary: &Report) -> Vec<Vec<String>> {
    let mut meters: Vec<&Part> = summary.of_kind("meter").collect();
    meters.sort_by_key(|meter| meter.name != BEFORE);
    let readings: Vec<&Readings> = meters.iter().map(|meter| &meter.readings).collect();
    let per_symbol: Vec<_> = readings
        .iter()
        .map(|meter| meter.ccdf_per_symbol())
        .collect();
    let alone: Vec<_> = summary
        .of_kind("symbol-meter")
        .map(|meter| meter.readings.ccdf_per_symbol())
        .collect();
    let measured: Vec<_> = readings.iter().map(|meter| meter.measurement()).collect();
    let per_sample: Vec<_> = measured
        .iter()
        .map(|meter| meter.map_or(&[][..], |meter| &meter.ccdf_per_sample))
        .collect();
    let samples = readings.iter().map(|meter| match meter {
        Readings::Silence { samples, .. } => Some(samples.to_string()),
        _ => Some(meter.measurement()?.samples.to_string()),
    });

    let mut table = Table {
        meters: measured,
        rows: Vec::new(),
    };
    if meters.len() > 1 {
        let names = meters.iter().map(|meter| Some(meter.name.clone()));
        table.add("", names.collect());
    }
    table.figure("PAPR, true peak", |meter| decibels(meter.papr_db, "dB"));
    table.figure("PAPR of the worst burst", |meter| {
        decibels(meter.burst_papr_db?, "dB")
    });
    table.figure("PAPR, on the samples only", |meter| {
        decibels(meter.sample_papr_db, "dB")
    });
    table.ccdf("per symbol", &per_symbol, [2, 3]);
    table.ccdf("per symbol alone (8x IFFT)", &alone, [2, 3]);
    table.ccdf("per sample", &per_sample, [3, 4]);
    table.figure("Peak", |meter| decibels(meter.peak_dbfs, "dBFS"));
    table.figure("Mean while on", |meter| decibels(meter.mean_dbfs, "dBFS"));
    table.figure("DC", |meter| decibels(meter.dc_dbfs?, "dBFS"));
    table.figure("Occupied bandwidth (99%)", |meter| {
        let spectrum = meter.spectrum.as_ref()?;
        width(spectrum.occupied_bandwidth, spectrum.occupied_bandwidth_hz)
    });
    table.figure("Channel for ACLR", |meter| {
        let spectrum = meter
            .spectrum
            .as_ref()
            .filter(|spectrum| spectrum.aclr_db.is_some())?;
        let width = width(spectrum.channel, spectrum.channel_hz)?;
        Some(if spectrum.channel_guessed {
            format!("{width}, guessed")
        } else {
            width
        })
    });
    table.figure("ACLR", |meter| {
        decibels(meter.spectrum.as_ref()?.aclr_db?, "dB")
    });
    table.figure("Duty cycle", |meter| {
        Some(format!("{:.1} %", 100.0 * meter.duty_cycle))
    });
    table.figure("Bursts", |meter| Some(meter.bursts?.to_string()));
    table.add("Samples", samples.collect());
    table.figure("Samples over full scale", |meter| {
        Some(meter.overs.to_string())
    });
    table.rows
}
