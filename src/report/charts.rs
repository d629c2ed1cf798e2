//! A run's CCDF, spectrum and envelope, with a line for each meter.

use super::plot::Chart;
use crate::blocks::meter::Metering;
use crate::flowgraph::Outcome;
use crate::units::{db, power};

/// A unit for an axis that runs up to `most`, and its size.
fn unit(most: f64, units: [(&'static str, f64); 3]) -> (&'static str, f64) {
    units
        .into_iter()
        .find(|unit| most >= unit.1)
        .unwrap_or(units[2])
}

pub fn charts(outcome: &Outcome) -> Vec<Chart> {
    let level = "Power over the mean (dB)";
    let mut per_sample = Chart::new("CCDF per sample", level, "Share of the time above", true);
    let mut per_symbol = Chart::new("CCDF per symbol", level, "Share of symbols above", true);
    let mut spectrum = Chart::new(
        "Spectrum",
        "Frequency (share of the sample rate)",
        "Density against the channel's mean (dB)",
        false,
    );
    let mut envelope = Chart::new(
        "Envelope: the highest sample of each stretch",
        "Sample",
        "Power (dBFS)",
        false,
    );
    let (mut channel, mut rarest) = (None, 1f64);
    for (node, monitor) in outcome.graph.nodes.iter().zip(&outcome.monitors) {
        // `measure` calls its one meter that.
        let name = if node.name == "meter" {
            "signal"
        } else {
            &node.name
        };
        monitor.inspect(|metering: &mut Metering| {
            let (meter, on) = (&metering.meter, metering.meter.on()?);
            per_sample.line(name, meter.per_sample(on).curve());
            rarest = rarest.min(1.0 / on.samples as f64);
            if meter.per_symbol(on).count > 0.0 {
                per_symbol.line(name, meter.per_symbol(on).curve());
            }
            let (detail, (density, own_channel)) =
                (metering.detail.as_ref()?, metering.spectrum()?);
            let (mut hertz, mut seconds) = (1.0, 1.0);
            if let Some(rate) = metering.rate_hz {
                let (frequency, time) = (
                    unit(rate / 2.0, [("MHz", 1e6), ("kHz", 1e3), ("Hz", 1.0)]),
                    unit(
                        monitor.items() as f64 / rate,
                        [("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)],
                    ),
                );
                (spectrum.x_label, envelope.x_label) = (
                    format!("Frequency ({})", frequency.0),
                    format!("Time ({})", time.0),
                );
                (hertz, seconds) = (rate / frequency.1, 1.0 / rate / time.1);
            }
            let reference = *channel.get_or_insert(own_channel);
            spectrum.line(
                name,
                density
                    .curve(reference, 512)
                    .into_iter()
                    .map(|point| (point.0 * hertz, point.1)),
            );
            let point = |(i, &peak): (usize, &f32)| {
                (
                    i as f64 * detail.stretch as f64 * seconds,
                    db(f64::from(peak).max(on.mean_power / 1e4)),
                )
            };
            envelope.line(name, detail.envelope.iter().enumerate().map(point));
            Some(())
        });
    }
    let gaussian = (0..140)
        .map(|step| f64::from(step) / 10.0)
        .map(|level_db| (level_db, (-power(level_db)).exp()));
    if rarest < 1.0 {
        per_sample
            .line(
                "Gaussian noise",
                gaussian.take_while(|point| point.1 >= rarest),
            )
            .dashed = true;
    }
    [per_sample, per_symbol, spectrum, envelope]
        .into_iter()
        .filter(|chart| !chart.series.is_empty())
        .collect()
}
