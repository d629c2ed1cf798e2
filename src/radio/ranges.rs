//! What a driver's list of ranges says.

use super::soapy::Range;
use crate::units::si;

pub struct Ranges(pub Vec<Range>);

impl Ranges {
    /// Whether it lists single values alone. For rates and filters, those are only examples.
    pub fn are_examples(&self) -> bool {
        self.0.iter().all(|range| range.low == range.high)
    }

    /// An empty list rules nothing out.
    pub fn contain(&self, value: f64) -> bool {
        let slack = 1e-6 * value.abs();
        self.0.is_empty()
            || self
                .0
                .iter()
                .any(|range| (range.low - slack..=range.high + slack).contains(&value))
    }

    /// Whether it lists values on both sides of this one.
    pub fn surround(&self, value: f64) -> bool {
        self.0.iter().any(|range| range.low <= value)
            && self.0.iter().any(|range| range.high >= value)
    }

    /// The least that it has from `wanted` up, and otherwise the nearest that the device may have.
    pub fn at_least(&self, wanted: f64) -> f64 {
        let reaching = self.0.iter().filter(|range| range.high >= wanted);
        match reaching.map(|range| range.low.max(wanted)).reduce(f64::min) {
            Some(value) => value,
            None if self.are_examples() => wanted,
            None => self.0.iter().map(|range| range.high).fold(0.0, f64::max),
        }
    }

    /// Its lowest and highest values.
    pub fn span(&self) -> Option<[f64; 2]> {
        let ends = self.0.iter().map(|range| [range.low, range.high]);
        ends.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
    }

    pub fn in_words(&self, unit: &str) -> String {
        let span = |low: f64, high: f64| match low == high {
            true => si(low, unit),
            false => format!("{} to {}", si(low, unit), si(high, unit)),
        };
        if let Some([low, high]) = self.span().filter(|_| self.0.len() > 20) {
            return format!("{} values from {}", self.0.len(), span(low, high));
        }
        self.0
            .iter()
            .map(|range| span(range.low, range.high))
            .collect::<Vec<_>>()
            .join(", ")
    }
}
