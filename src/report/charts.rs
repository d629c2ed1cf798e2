//! A run's CCDF, spectrum and envelope, with a line for each meter.

use crate::flowgraph::Outcome;
use crate::job::control::View;
use crate::job::report::METER;
use crate::measure::Meter;
use crate::plot::Chart;
use crate::signal::spectrum::Band;
use crate::units::{db, power};

/// A unit for an axis that runs up to `most`, and its size.
fn unit(most: f64, units: [(&'static str, f64); 3]) -> (&'static str, f64) {
    units
        .into_iter()
        .find(|unit| most >= unit.1)
        .unwrap_or(units[2])
}

pub fn spectrum_chart(title: &str) -> Chart {
    Chart::new(
        title,
        "Frequency (share of the sample rate)",
        "Density against the channel's mean (dB)",
        false,
    )
}

struct Charts {
    per_sample: Chart,
    per_symbol: Chart,
    spectrum: Chart,
    envelope: Chart,
    /// The first meter's channel, against which all spectra are drawn.
    channel: Option<Band>,
    lowest_probability: f64,
}

impl Charts {
    fn new() -> Self {
        let level = "Power over the mean (dB)";
        Self {
            per_sample: Chart::new("CCDF per sample", level, "Share of the time above", true),
            per_symbol: Chart::new("CCDF per symbol", level, "Share of symbols above", true),
            spectrum: spectrum_chart("Spectrum"),
            envelope: Chart::new(
                "Envelope: the highest sample of each stretch",
                "Sample",
                "Power (dBFS)",
                false,
            ),
            channel: None,
            lowest_probability: 1.0,
        }
    }

    /// Labels the axes in hertz and seconds. Gives the rate and the sample period in the units chosen.
    fn label_axes(&mut self, rate_hz: f64, samples: u64) -> (f64, f64) {
        let (frequency_unit, hertz) =
            unit(rate_hz / 2.0, [("MHz", 1e6), ("kHz", 1e3), ("Hz", 1.0)]);
        let (time_unit, seconds) = unit(
            samples as f64 / rate_hz,
            [("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)],
        );
        self.spectrum.x_label = format!("Frequency ({frequency_unit})");
        self.envelope.x_label = format!("Time ({time_unit})");
        (rate_hz / hertz, 1.0 / rate_hz / seconds)
    }

    fn add(&mut self, name: &str, meter: &Meter) {
        let Some(on) = meter.peaks.on() else { return };
        self.per_sample
            .line(name, meter.peaks.per_sample(on).curve());
        self.lowest_probability = self.lowest_probability.min(1.0 / on.samples as f64);
        if let Some(ccdf) = meter.peaks.per_symbol(on).filter(|ccdf| ccdf.count > 0.0) {
            self.per_symbol.line(name, ccdf.curve());
        }
        let (Some(detail), Some((spectrum, own_channel))) = (&meter.detail, meter.spectrum())
        else {
            return;
        };
        let (rate, period) = meter.rate_hz.map_or((1.0, 1.0), |rate_hz| {
            self.label_axes(rate_hz, meter.taken())
        });
        let densities = spectrum.curve(*self.channel.get_or_insert(own_channel), 512);
        self.spectrum.line(
            name,
            densities
                .into_iter()
                .map(|(frequency, density)| (frequency * rate, density)),
        );
        let point = |(i, &peak): (usize, &f32)| {
            (
                i as f64 * detail.stretch as f64 * period,
                db(f64::from(peak).max(on.mean_power / 1e4)),
            )
        };
        self.envelope
            .line(name, detail.envelope.iter().enumerate().map(point));
    }
}

pub fn charts(outcome: &Outcome) -> Vec<Chart> {
    let mut charts = Charts::new();
    for (node, monitor) in outcome.graph.nodes.iter().zip(&outcome.monitors) {
        let name = if node.name == METER {
            "signal"
        } else {
            &node.name
        };
        monitor.view(|view| {
            if let View::Meter(meter) = view {
                charts.add(name, meter);
            }
        });
    }
    if charts.lowest_probability < 1.0 {
        let levels_db = (0..140).map(|step| f64::from(step) / 10.0);
        let gaussian = levels_db.map(|level_db| (level_db, (-power(level_db)).exp()));
        charts.per_sample.dashed_line(
            "Gaussian noise",
            gaussian.take_while(|point| point.1 >= charts.lowest_probability),
        );
    }
    [
        charts.per_sample,
        charts.per_symbol,
        charts.spectrum,
        charts.envelope,
    ]
    .into_iter()
    .filter(|chart| !chart.is_blank())
    .collect()
}
