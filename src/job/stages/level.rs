//! The output level.

use crate::error::{Result, usage};
use crate::job::control::{Control, Effect};
use crate::job::facts::Facts;
use crate::job::readings::Readings;
use crate::level::gain::{Foresight, Gain};
use crate::level::options::{BACKOFF, LevelOptions};
use crate::settings::Settings;
use crate::stage::Stage;
use crate::units::db;

pub fn checked_options(settings: &Settings) -> Result<LevelOptions> {
    let options = LevelOptions::read(settings);
    if options.peak_dbfs.is_some() && (options.fit || settings.is_given(&BACKOFF.param)) {
        return Err(usage!(
            "`peak-dbfs` sets the level by itself; leave out `backoff-db` and `fit`"
        ));
    }
    Ok(options)
}

pub fn build(options: &LevelOptions, facts: &mut Facts) -> Result<Gain> {
    let peak_power = match (options.peak_dbfs, options.fit) {
        (Some(_), _) => facts.true_peak_power()?.map(|power| power as f32),
        (None, true) => facts.sample_peak_power()?,
        (None, false) => None,
    };
    let foresight = Foresight {
        peak_power,
        is_period: facts.looped && facts.is_one_period(),
        is_hurried: facts.is_hurried,
    };
    let stage = Gain::new(options, foresight);
    let gain = f64::from(stage.amplitude_gain()).powi(2);
    facts.latency = facts.latency.saturating_add(stage.latency());
    let is_known = peak_power.is_some() || stage.latency() == 0;
    facts.ceiling_power = facts
        .ceiling_power
        .filter(|_| is_known)
        .map(|power| power * gain);
    facts.nominal_power = facts.nominal_power.map(|power| power * gain);
    facts
        .origin
        .iter_mut()
        .for_each(|origin| origin.gain *= gain);
    facts.info.rescaled |= gain != 1.0 || options.peak_dbfs.is_some();
    facts
        .info
        .processing
        .extend((gain != 1.0).then(|| format!("gain {:.2} dB", db(gain))));
    Ok(stage)
}

impl Control for Gain {
    fn effect(&self) -> Effect {
        Effect::Keeps
    }

    fn changes_samples(&self) -> bool {
        self.amplitude_gain() != 1.0 || self.latency() > 0
    }

    fn apply(&mut self, settings: &Settings) -> Result<()> {
        self.set_options(&checked_options(settings)?)
    }

    fn readings(&self) -> Readings {
        Readings::Level(self.readings())
    }
}
