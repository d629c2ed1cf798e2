//! A simulation's results as charts.

use super::results::Results;
use crate::plot::Chart;

impl Results {
    /// The CCDF, and then the bit error rate and the spectrum if they were simulated.
    pub fn charts(&self) -> Vec<Chart> {
        let mut ccdf = Chart::new(
            "CCDF per symbol",
            "Peak over the mean power before reduction (dB)",
            "Share of symbols above",
            true,
        );
        let mut ber = Chart::new("Bit error rate", "Eb/N0 (dB)", "BER", true);
        let mut spectrum = Chart::new(
            "Spectrum after the amplifier",
            "Frequency (bandwidths from the centre)",
            "Density (dB)",
            false,
        );
        let start = self
            .methods
            .iter()
            .filter_map(|row| row.ccdf.iter().rfind(|point| point.1 > 0.999))
            .map(|point| point.0)
            .fold(f64::MAX, f64::min);
        for row in &self.methods {
            ccdf.line(
                &row.method,
                row.ccdf
                    .iter()
                    .copied()
                    .filter(|point| point.0 >= start || start == f64::MAX),
            );
            ber.line(
                &row.method,
                row.ber
                    .iter()
                    .filter_map(|point| Some((point.ebn0_db, point.ber?))),
            );
            spectrum.line(
                &row.method,
                row.spectrum
                    .iter()
                    .map(|point| (point.0, point.1.max(-90.0))),
            );
        }
        [ccdf, ber, spectrum]
            .into_iter()
            .filter(|chart| !chart.is_blank())
            .collect()
    }
}
