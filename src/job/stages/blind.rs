//! The reducer for any waveform.

use super::standard::hint;
use crate::dsp::C32;
use crate::error::{Result, usage};
use crate::job::configure::{BYPASS, required_method};
use crate::job::control::{Control, Effect, MethodTest, SlowPart};
use crate::job::end_to_end::{Follower, Undistorted};
use crate::job::facts::Facts;
use crate::job::readings::Readings;
use crate::notice::{Notice, warnings};
use crate::reduce::blind::options::{LEAST_LATENCY, Target};
use crate::reduce::blind::reducer::Foresight;
use crate::reduce::blind::stream::PREVIEW_LATENCY;
use crate::reduce::{BlindReducer, Family, Method, ReduceOptions};
use crate::settings::Settings;
use crate::signal::gate::Gating;
use crate::stage::Stage;
use crate::units::power;

/// A true peak may be this far over a fixed ceiling.
const CEILING_SLACK_DB: f64 = 0.1;

/// This reducer's place in a row of reducers.
enum Place {
    First(Undistorted),
    Later(Follower),
}

/// `latency`, `loop` and `gate`.
type Fixed = (Option<usize>, bool, Gating);

fn fixed_of(options: &ReduceOptions) -> Fixed {
    (options.latency, options.looped, options.gate)
}

pub struct Reducing {
    reducer: BlindReducer,
    /// The options that it started with. Those that cannot change are taken from here.
    initial: ReduceOptions,
    /// Those that cannot change, as the method first gave them.
    fixed: Fixed,
    place: Place,
    /// That the signal is of a standard with reserved tones.
    hint: Option<Notice>,
}

/// Plays a recording through, if the options need that.
fn foresee(facts: &Facts, target: &Target) -> Result<Foresight> {
    Ok(match facts.origin.as_ref().zip(facts.replay.as_ref()) {
        Some((origin, _)) if facts.looped => {
            Foresight::Period(origin.replay.any_levels(target.gating)?.samples)
        }
        Some((_, replay)) if !target.looped && target.needs_survey() => {
            Foresight::Survey(replay.survey(target.gating)?)
        }
        _ => Foresight::None,
    })
}

/// The method's options, with what the stream adds to them.
fn options_for(method: &Method, facts: &Facts) -> Result<ReduceOptions> {
    let mut options = method.blind_options(facts.info.rate_hz)?;
    options.real = facts.info.real_format.is_some();
    options.looped |= facts.looped;
    let shared = facts
        .common
        .ceiling
        .filter(|(earlier, _)| *earlier == facts.blind_reducers);
    options.shared_ceiling_dbfs = shared.map(|(_, ceiling_dbfs)| ceiling_dbfs);
    options.gate = options.gate.or(facts.gating);
    if let Some(latency) = &mut options.latency {
        let least = facts.latency + LEAST_LATENCY;
        if *latency < least {
            return Err(usage!(
                "{} samples are held back before this reducer (511 to find the envelope of real ones), so the latency must be at least {least}",
                facts.latency
            ));
        }
        *latency -= facts.latency;
    }
    Ok(options)
}

pub fn build(method: &Method, facts: &mut Facts) -> Result<Reducing> {
    let options = options_for(method, facts)?;
    // Refuse bad options before a long file is read.
    let target = Target::new(&options)?;
    if facts
        .layout
        .as_ref()
        .is_some_and(|layout| layout.preamble > 0 && !layout.framed)
    {
        return Err(usage!(
            "{} knows nothing of symbols, and cannot spare a preamble",
            method.name()
        ));
    }
    let mut reducer = BlindReducer::with_foresight(&options, foresee(facts, &target)?)?;
    reducer.method = method.to_string();
    let bands = reducer.readings().bands;
    let edges = bands.first().zip(bands.last());
    let is_untouched =
        facts.origin.is_some() && facts.blind_reducers == 0 && facts.methods.is_empty();
    let replay = facts
        .replay
        .as_ref()
        .filter(|_| is_untouched && !facts.is_rehearsal);
    let hint = replay
        .zip(edges)
        .and_then(|(replay, (low, high))| hint(replay, high[1] - low[0]));
    facts.blind_reducers += 1;
    facts.is_hurried |= target
        .latency
        .is_some_and(|latency| latency < PREVIEW_LATENCY);
    facts.record_reduction(method.to_string());
    facts.looped = options.looped;
    facts.latency += reducer.latency();
    let holds_ceiling = target.is_strict() && target.max_evm.is_none();
    facts.ceiling_power = target
        .ceiling_dbfs
        .filter(|_| holds_ceiling)
        .map(|dbfs| power(dbfs + CEILING_SLACK_DB));
    let place = match &facts.undistorted {
        Some(undistorted) => Place::Later(undistorted.follow()),
        None => Place::First(facts.undistorted.insert(Undistorted::default()).clone()),
    };
    Ok(Reducing {
        reducer,
        fixed: fixed_of(&method.blind_options(options.rate_hz)?),
        initial: options,
        place,
        hint,
    })
}

impl Reducing {
    /// The options for a method that is to take over. `None` if that method is `none`.
    fn options_for(&self, method: &Method) -> Result<Option<ReduceOptions>> {
        if method.family() == Family::None {
            return Ok(None);
        }
        let options = method.blind_options(self.initial.rate_hz)?;
        // A method that leaves them out keeps them.
        if ![self.fixed, Fixed::default()].contains(&fixed_of(&options)) {
            return Err(usage!(
                "`latency`, `loop` and `gate` cannot change while the stream runs"
            ));
        }
        let (latency, looped, gate) = fixed_of(&self.initial);
        Ok(Some(ReduceOptions {
            latency,
            looped,
            gate,
            real: self.initial.real,
            shared_ceiling_dbfs: self.initial.shared_ceiling_dbfs,
            ..options
        }))
    }
}

impl Control for Reducing {
    fn apply(&mut self, settings: &Settings) -> Result<()> {
        let method = required_method(settings)?;
        let options = self.options_for(&method)?;
        if let Some(options) = &options {
            self.reducer.set_options(options)?;
        }
        self.reducer
            .set_bypass(options.is_none() || settings.get(&BYPASS));
        self.reducer.method = method.to_string();
        Ok(())
    }

    fn prepare(&self, settings: &Settings) -> Option<SlowPart> {
        let options = self.options_for(&required_method(settings).ok()?).ok()??;
        let work = self.reducer.prepare(&options)?;
        Some(Box::new(|| {
            work();
            Ok(())
        }))
    }

    fn method_test(&self) -> Option<MethodTest> {
        Some(Box::new(|method| {
            [Family::None, Family::Waveform].contains(&method.family())
        }))
    }

    fn readings(&self) -> Readings {
        let mut readings = self.reducer.readings();
        if let Place::Later(follower) = &self.place {
            readings.end_to_end = Some(follower.readings());
        }
        readings.notices.extend(self.hint.clone());
        readings.notices.sort_by_key(Notice::rank);
        readings.warnings = warnings(&readings.notices);
        Readings::Blind(readings)
    }

    fn effect(&self) -> Effect {
        Effect::Distorts
    }
}

impl Reducing {
    /// Lets the reducer `work` on `input`, and compares what it gives. At an `end` it has given all.
    fn follow(
        &mut self,
        input: &[C32],
        output: &mut Vec<C32>,
        end: bool,
        work: impl FnOnce(&mut BlindReducer, &mut Vec<C32>) -> Result<()>,
    ) -> Result<()> {
        let start = output.len();
        work(&mut self.reducer, output)?;
        match &mut self.place {
            Place::First(undistorted) => undistorted.hand_on(input),
            Place::Later(follower) => follower.compare(&output[start..], end),
        }
        Ok(())
    }
}

impl Stage for Reducing {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        self.follow(input, output, false, |own, output| {
            own.process(input, output)
        })
    }

    fn pass_silence(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        self.follow(input, output, false, |own, output| {
            own.pass_silence(input, output)
        })
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.follow(&[], output, true, BlindReducer::flush)
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.follow(&[], output, true, BlindReducer::end_burst)
    }

    fn latency(&self) -> usize {
        self.reducer.latency()
    }
}
