//! The predistorter.

use crate::amplifier::options::{AM_PM, FILE, MODEL, SATURATION, SMOOTHNESS};
use crate::amplifier::predistorter::UPSAMPLE;
use crate::amplifier::{Amplifier, AmplifierOptions, PredistortOptions, Predistorter};
use crate::error::{Result, usage};
use crate::job::configure::BYPASS;
use crate::job::control::{Control, Effect, hosts};
use crate::job::facts::Facts;
use crate::job::readings::Readings;
use crate::settings::{Param, Settings};
use crate::signal::loops::LOOP;
use crate::stage::Stage;

pub const NAME: &str = "predistort";
pub const PARAMS: &[Param] = &[
    FILE.param,
    MODEL.param,
    SMOOTHNESS.param,
    SATURATION.param,
    AM_PM.param,
    UPSAMPLE.param,
    LOOP.param,
    BYPASS.param,
];

/// The stage, and the amplifier that it follows.
pub struct Paired {
    stage: Predistorter,
    amplifier: Amplifier,
}

pub fn build(
    amplifier: &Amplifier,
    options: &PredistortOptions,
    facts: &mut Facts,
) -> Result<Paired> {
    if facts.info.real_format.is_some() {
        return Err(usage!("predistortion needs IQ samples, and these are real"));
    }
    let settings = options.write(amplifier.options.write(Settings::new(PARAMS))?)?;
    let mut options = options.clone();
    options.looped |= facts.looped && facts.is_one_period();
    options.rate_hz = facts.info.rate_hz;
    let stage = Predistorter::new(amplifier, &options)?;
    if options.upsample > 1 {
        facts.raise_rate(options.upsample);
    }
    facts.latency += stage.latency();
    // Its correction needs all of the rate.
    facts.occupancy = None;
    facts.record_block(NAME, &settings);
    Ok(Paired {
        stage,
        amplifier: amplifier.clone(),
    })
}

impl Control for Predistorter {}

impl Control for Paired {
    fn effect(&self) -> Effect {
        Effect::Predistorts(self.stage.output_index(1) as usize)
    }

    fn apply(&mut self, settings: &Settings) -> Result<()> {
        self.amplifier
            .set_options(&AmplifierOptions::read(settings))?;
        self.stage.follow(&self.amplifier);
        self.stage.set_bypass(settings.get(&BYPASS));
        Ok(())
    }

    fn readings(&self) -> Readings {
        Readings::Predistorter(self.stage.readings())
    }
}

hosts!(Paired, stage: Predistorter);
