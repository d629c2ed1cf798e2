//! A simulation in the form that shards store.

use serde::{Deserialize, Serialize};

use super::sizes::FEWEST;
use crate::error::{Result, usage};

/// What to simulate. Settings are text, as the command line has them.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct Plan {
    pub layout: String,
    pub methods: Vec<String>,
    pub symbols: u64,
    pub seed: u64,
    pub amplifier: Option<String>,
    /// With a channel, bit errors are those of the framed link.
    pub channel: Option<String>,
    /// The code rate of that link.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fec: Option<String>,
    pub ebn0_db: Vec<f64>,
    /// The receiver does not make up for the amplifier's compression.
    pub nominal_gain: bool,
}

impl Plan {
    /// The probability to quote: the one `asked` for, or else 10⁻³ or as near as the symbols allow.
    pub fn probability(&self, asked: Option<f64>) -> Result<f64> {
        let supported =
            |probability: &f64| (probability * self.symbols as f64).round() >= FEWEST as f64;
        let nearest = [1e-3, 1e-2, 1e-1].into_iter().find(supported);
        let probability = asked.or(nearest).unwrap_or(0.1);
        if !(probability > 0.0 && probability < 1.0) {
            return Err(usage!("--probability must lie between 0 and 1"));
        }
        if !supported(&probability) {
            return Err(usage!(
                "{} symbols cannot support a probability of {probability:e}: it takes --symbols {}",
                self.symbols,
                (FEWEST as f64 / probability).round()
            ));
        }
        Ok(probability)
    }
}
