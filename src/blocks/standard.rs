//! The block that follows a broadcast standard's frames.

use super::host::control::View;
use super::host::recording::Recording;
use super::prelude::*;
use super::reducer::BYPASS;
use crate::settings::Choice;
use crate::standards::{self, STANDARD, STANDARD_PAPR, Standard, StandardOptions};

pub const STANDARD_REDUCER: Signature = Signature {
    name: "standard",
    summary: "Lowers the peaks of a DVB-T2 signal with its reserved tones",
    params: &[STANDARD.param, STANDARD_PAPR.param, BYPASS.param],
    ports: SAMPLES,
    role: Role::Standard,
};

/// A file is looked into for more than the longest frame, which has this many of a standard's own samples.
const LONGEST_FRAME: f64 = 3e6;

/// The end of the advice that [`hint`] gives.
const HINT: &str = "lowers its peaks with its reserved tones, and adds no error";

block! {
    /// Lowers the peaks of a DVB-T2 signal with its reserved tones, as [`standards::StandardReducer`] does.
    ///
    /// # Stream inputs
    /// `input`: samples at any scale, from any place in a frame, at the standard's rate or a whole multiple.
    ///
    /// # Stream outputs
    /// `output`: as many samples, each in its place, with their tags.
    ///
    /// # Settings
    /// `standard` (`dvb-t2`). `papr-db`, 5 to 30 dB (none), also cancels what the tones leave. With `bypass` it only
    /// follows the frames. The `set` message takes those two.
    ///
    /// # Readings
    /// The fields of [`standards::StandardReadings`].
    StandardReducer: C32 => C32, signature: STANDARD_REDUCER, plan: plan
}

impl StandardReducer {
    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(settings: &str) -> Result<Self> {
        Self::with_buffers(settings)
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &StandardOptions) -> Result<Self> {
        Self::build(
            options.write(STANDARD_REDUCER.defaults())?,
            StreamFacts::default(),
        )
    }
}

impl<I: CpuBufferReader<Item = C32>, O: CpuBufferWriter<Item = C32>> StandardReducer<I, O> {
    /// As [`Self::new`], for buffers other than FutureSDR's default ones.
    pub fn with_buffers(settings: &str) -> Result<Self> {
        Self::build(STANDARD_REDUCER.parse(settings)?, StreamFacts::default())
    }
}

fn plan(
    settings: &Settings,
    stream: &mut StreamFacts,
    _: &RunOptions,
) -> Result<standards::StandardReducer> {
    let mut reducer = standards::StandardReducer::new(&StandardOptions::read(settings))?;
    reducer.apply(settings)?;
    stream.record_reduction(
        format!("{} {settings}", STANDARD_REDUCER.name)
            .trim_end()
            .into(),
    );
    Ok(reducer)
}

impl Control for standards::StandardReducer {
    fn apply(&mut self, settings: &Settings) -> Result<()> {
        self.set_options(&StandardOptions::read(settings))?;
        self.set_bypass(settings.get(&BYPASS));
        Ok(())
    }

    fn readings(&self) -> Readings {
        Readings::Standard(Box::new(self.readings()))
    }

    fn view(&self) -> View<'_> {
        View::Standard(self)
    }
}

/// Advice to use `--standard`, if the start of a recording that fills this share of its rate is of one.
pub fn hint(recording: &Recording, share: f64) -> Option<String> {
    let standards = Standard::VALUES.iter().zip(Standard::NAMES);
    standards
        .filter(|(standard, _)| standard.may_fill(share))
        .find_map(|(&standard, name)| {
            let mut scout = standards::StandardReducer::new(&StandardOptions {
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
                scout.process(chunk, &mut output).is_ok()
                    && left > 0.0
                    && scout.readings().frames == 0
            };
            recording.replay_while(goes_on).ok()?;
            // A short recording may still be held back whole.
            scout.flush(&mut output).ok()?;
            let profile = scout.readings().mode?.profile;
            Some(format!("this is {profile}: --standard {name} {HINT}"))
        })
}
