//! The meter.

use crate::error::Result;
use crate::job::control::{Control, Effect, View};
use crate::job::facts::Facts;
use crate::job::readings::Readings;
use crate::measure::{Meter, MeterOptions};

/// With `plots`, it also keeps what plots need.
pub fn build(options: &MeterOptions, facts: &Facts, plots: bool) -> Result<Meter> {
    let options = MeterOptions {
        symbol_samples: options.symbol_samples.or(facts.symbol_samples),
        rate_hz: facts.info.rate_hz,
        gate: options.gate.or(facts.gating),
        looped: options.looped || facts.looped && facts.is_one_period(),
        ..options.clone()
    };
    let mut meter = Meter::with_plots(&options, plots)?;
    meter.undersampled = facts.undersampled;
    Ok(meter)
}

impl Control for Meter {
    fn effect(&self) -> Effect {
        Effect::Keeps
    }

    fn readings(&self) -> Readings {
        match self.readings() {
            Some(measurement) => Readings::Meter(Box::new(measurement)),
            None => Readings::Silence {
                samples: self.peaks.samples(),
                rate_hz: self.rate_hz,
            },
        }
    }

    fn view(&self) -> View<'_> {
        View::Meter(self)
    }
}
