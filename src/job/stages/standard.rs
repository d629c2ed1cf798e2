//! The reducer that follows a broadcast standard's frames.

use crate::dsp::C32;
use crate::error::Result;
use crate::job::configure::BYPASS;
use crate::job::control::{Control, Effect, View};
use crate::job::facts::Facts;
use crate::job::readings::Readings;
use crate::job::replay::Replay;
use crate::notice::{Notice, notice};
use crate::settings::Choice;
use crate::settings::{Param, Settings};
use crate::stage::Stage;
use crate::standards::{STANDARD, STANDARD_PAPR, Standard, StandardOptions, StandardReducer};

pub const NAME: &str = "standard";
pub const PARAMS: &[Param] = &[STANDARD.param, STANDARD_PAPR.param, BYPASS.param];

/// A file is looked into for more than the longest frame, which has this many of a standard's own samples.
const LONGEST_FRAME: f64 = 3e6;

pub fn build(options: &StandardOptions, facts: &mut Facts) -> Result<StandardReducer> {
    let settings = options.write(Settings::new(PARAMS))?;
    let name = Standard::NAMES[options.standard as usize];
    facts.record_reduction(format!("{NAME} {name} {settings}").trim_end().into());
    facts.has_unfollowed_error |= options.papr_db.is_some();
    StandardReducer::new(options)
}

impl Control for StandardReducer {
    fn apply(&mut self, settings: &Settings) -> Result<()> {
        self.set_options(&StandardOptions::read(settings))?;
        self.set_bypass(settings.get(&BYPASS));
        Ok(())
    }

    fn readings(&self) -> Readings {
        Readings::Standard(Box::new(self.readings()))
    }

    /// What a PAPR costs beside the tones is in its own readings.
    fn effect(&self) -> Effect {
        Effect::Adds
    }

    fn view(&self) -> View<'_> {
        View::Standard(self)
    }
}

/// Advice to follow a standard, if the start of a recording that fills this share of its rate is of one.
pub fn hint(replay: &Replay, share: f64) -> Option<Notice> {
    let standards = Standard::VALUES.iter().zip(Standard::NAMES);
    standards
        .filter(|(standard, _)| standard.may_fill(share))
        .find_map(|(&standard, name)| {
            let mut scout = StandardReducer::new(&StandardOptions {
                standard,
                papr_db: None,
            })
            .ok()?;
            scout.set_bypass(true);
            let mut left = LONGEST_FRAME / share;
            let mut output = Vec::new();
            let goes_on = |chunk: &[C32]| {
                left -= chunk.len() as f64;
                output.clear();
                let is_ok = scout.process(chunk, &mut output).is_ok();
                Ok(is_ok && left > 0.0 && scout.readings().frames == 0)
            };
            replay.play_while(goes_on).ok()?;
            // A short recording may still be held back whole.
            scout.flush(&mut output).ok()?;
            let profile = scout.readings().mode?.profile;
            let remedy = format!(
                "<standard={name}> lowers its peaks with its reserved tones, and adds no error"
            );
            Some(notice!("has-reserved-tones", "this is {profile}").advise(remedy))
        })
}
