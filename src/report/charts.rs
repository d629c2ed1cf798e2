//! A run's CCDF, spectrum and envelope, with a line for each meter.

use crate::flowgraph::Outcome;
use crate::job::control::View;
use crate::job::report::METER;
use crate::measure::Meter;
use crate::plot::Chart;
use crate::signal::spectrum::Band;
use crate::units::{db, power};

/// With more, the lines of an envelope would run into each other.
const ENVELOPE_POINTS: usize = 160;

/// A unit for an axis that runs up to `most`, and its size.
fn unit(most: f64, units: [(&'static str, f64); 3]) -> (&'static str, f64) {
    units
        .into_iter()
        .find(|unit| most >= unit.1)
        .unwrap_or(units[2])
}

/// A chart for spectra, and the rate in the unit of its axis.
pub fn spectrum_chart(title: &str, rate_hz: Option<f64>) -> (Chart, f64) {
    let (name, rate) = rate_hz.map_or(("share of the sample rate", 1.0), |rate_hz| {
        let (name, hertz) = unit(rate_hz / 2.0, [("MHz", 1e6), ("kHz", 1e3), ("Hz", 1.0)]);
        (name, rate_hz / hertz)
    });
    (
        Chart::new(
            title,
            &format!("Frequency ({name})"),
            "Density over the channel's (dB)",
            false,
        ),
        rate,
    )
}

struct Charts {
    per_sample: Chart,
    per_symbol: Chart,
    spectrum: Chart,
    envelope: Chart,
    /// The first meter's channel, against which all spectra are drawn.
    channel: Option<Band>,
    /// The first meter's samples, and the rate and the sample period that they have on the axes.
    scale: Option<(u64, (f64, f64))>,
    lowest_probability: f64,
}

impl Charts {
    fn new() -> Self {
        let level = "Power over the mean (dB)";
        Self {
            per_sample: Chart::new("CCDF per sample", level, "Share of the time above", true),
            per_symbol: Chart::new("CCDF per symbol", level, "Share of symbols above", true),
            spectrum: spectrum_chart("Spectrum", None).0,
            envelope: Chart::new(
                "Envelope: each stretch's peak",
                "Sample",
                "Power (dBFS)",
                false,
            ),
            channel: None,
            scale: None,
            lowest_probability: 1.0,
        }
    }

    /// Labels the axes in hertz and seconds. Gives the rate and the sample period in the units chosen.
    fn label_axes(&mut self, rate_hz: f64, samples: u64) -> (f64, f64) {
        let (spectrum, rate) = spectrum_chart("", Some(rate_hz));
        let (time_unit, seconds) = unit(
            samples as f64 / rate_hz,
            [("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)],
        );
        self.spectrum.x_label = spectrum.x_label;
        self.envelope.x_label = format!("Time ({time_unit})");
        (rate, 1.0 / rate_hz / seconds)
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
        let (_, (rate, period)) = match (self.scale, meter.rate_hz) {
            (Some(scale), _) => scale,
            (None, Some(rate_hz)) => (0, self.label_axes(rate_hz, meter.taken())),
            (None, None) => (0, (1.0, 1.0)),
        };
        let (first_samples, _) = *self.scale.get_or_insert((meter.taken(), (rate, period)));
        // A meter with several times the samples is after an upsampler.
        let factor = (meter.taken() as f64 / first_samples as f64)
            .round()
            .max(1.0);
        let (rate, period) = (rate * factor, period / factor);
        let channel = *self.channel.get_or_insert(own_channel);
        let densities = spectrum.curve(
            Band::around(channel.centre() / factor, channel.width() / factor),
            512,
        );
        self.spectrum.line(
            name,
            densities
                .into_iter()
                .map(|(frequency, density)| (frequency * rate, density)),
        );
        let run = detail.envelope.len().div_ceil(ENVELOPE_POINTS).max(1);
        let point = |(i, peaks): (usize, &[f32])| {
            let peak = peaks.iter().copied().fold(0.0, f32::max);
            (
                (i * run) as f64 * detail.stretch as f64 * period,
                db(f64::from(peak).max(on.mean_power / 1e4)),
            )
        };
        self.envelope
            .line(name, detail.envelope.chunks(run).enumerate().map(point));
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
