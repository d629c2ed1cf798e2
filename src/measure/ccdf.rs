//! Complementary cumulative distributions of power.

use serde::Serialize;

use super::histogram::Histogram;
use crate::units::{db, power};

/// A point of a CCDF is given only if at least this many values lie beyond it.
const FEWEST: f64 = 5.0;

/// The level that a given share of the samples or symbols exceed.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CcdfPoint {
    /// The share: 0.1, 0.01 and so on.
    pub probability: f64,
    /// The level over the mean power.
    pub papr_db: f64,
    /// The level over full scale.
    pub peak_dbfs: f64,
}

/// A distribution of peak powers, against a mean.
pub struct Ccdf<'a> {
    pub histogram: &'a Histogram,
    pub count: f64,
    pub mean_power: f64,
}

impl Ccdf<'_> {
    /// The levels at one in 10, 100 and so on, as far as the count supports.
    pub fn points(&self) -> Vec<CcdfPoint> {
        let probabilities = (1..=9)
            .map(|decades| 1.0 / 10f64.powi(decades))
            .take_while(|p| p * self.count >= FEWEST);
        let point = |probability: f64| {
            let power = self.histogram.exceeded_by(probability * self.count);
            CcdfPoint {
                probability,
                papr_db: db(power / self.mean_power),
                peak_dbfs: db(power),
            }
        };
        probabilities.map(point).collect()
    }

    /// The chance of exceeding each tenth of a dB above the mean, and last the highest value of all.
    pub fn curve(&self) -> Vec<(f64, f64)> {
        let top_db = db(self.histogram.exceeded_by(0.0) / self.mean_power);
        let chance = |level_db| {
            let above = self
                .histogram
                .count_above(self.mean_power * power(level_db));
            (above.max(1.0) / self.count).min(1.0)
        };
        let levels = (0..400)
            .map(|step| f64::from(step) / 10.0)
            .take_while(|&level_db| level_db < top_db);
        levels
            .chain([top_db])
            .map(|level_db| (level_db, chance(level_db)))
            .collect()
    }
}
