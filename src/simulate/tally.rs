//! One method's sums. All are whole numbers, so the order of adding does not matter.

use serde::{Deserialize, Serialize};

use super::case::Case;
use super::plan::Plan;
use crate::error::{Result, usage};
use crate::measure::histogram::Histogram;

/// Powers are summed in this unit.
const UNIT: f64 = 1.0 / (1u128 << 64) as f64;

pub fn fixed(power: f64) -> u128 {
    (power / UNIT) as u128
}

pub fn float(sum: u128) -> f64 {
    sum as f64 * UNIT
}

fn add_sums(totals: &mut [u128], sums: &[u128]) {
    for (total, sum) in totals.iter_mut().zip(sums) {
        *total = total.saturating_add(*sum);
    }
}

/// Peaks and powers are relative to the layout's mean power.
#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    pub symbols: u64,
    pub nanos: u64,
    /// Before reduction and after.
    pub peaks: [Histogram; 2],
    pub power: [u128; 2],
    /// Bits sent, and those wrong at each Eb/N0.
    pub bits: u64,
    pub bit_errors: Vec<u128>,
    /// The amplifier's output in each bin, from the lowest carrier up and around.
    pub spectrum: Vec<u128>,
}

impl Tally {
    pub fn new(case: &Case, plan: &Plan) -> Self {
        let bins = if case.amplifier.is_some() {
            case.layout.fft * super::sizes::OVERSAMPLE
        } else {
            0
        };
        Self {
            bit_errors: vec![0; plan.ebn0_db.len()],
            spectrum: vec![0; bins],
            ..Self::default()
        }
    }

    pub fn add(&mut self, other: &Self) -> Result<()> {
        if (self.bit_errors.len(), self.spectrum.len())
            != (other.bit_errors.len(), other.spectrum.len())
        {
            return Err(usage!(
                "a shard is damaged: its sums do not fit its options"
            ));
        }
        self.symbols = self.symbols.saturating_add(other.symbols);
        self.nanos = self.nanos.saturating_add(other.nanos);
        self.bits = self.bits.saturating_add(other.bits);
        for (own, other) in self.peaks.iter_mut().zip(&other.peaks) {
            own.extend(other.bins());
        }
        add_sums(&mut self.power, &other.power);
        add_sums(&mut self.bit_errors, &other.bit_errors);
        add_sums(&mut self.spectrum, &other.spectrum);
        Ok(())
    }
}
