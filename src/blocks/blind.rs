//! The block that lowers the peaks of any waveform.

use super::host::end_to_end::{Follower, Undistorted};
use super::prelude::*;
use super::reducer::{BYPASS, REDUCER, required_method};
use crate::reduce::blind::Foresight;
use crate::reduce::blind::options::{LEAST_LATENCY, Target};
use crate::reduce::blind::survey::Survey;
use crate::reduce::{self, Family, Method, ReduceOptions};
use crate::signal::check_loop_length;
use crate::signal::gate::Gating;
use crate::units::power;

/// A true peak may be this far over a fixed ceiling.
const CEILING_SLACK_DB: f64 = 0.1;

block! {
    /// Lowers the peaks of any waveform by `peak-cancel` or `clip-filter`, keeping the error inside the spectrum
    /// that the signal occupies. It finds and follows that spectrum and the level by itself.
    ///
    /// # Stream inputs
    /// `input`: samples at any scale, filling up to 90% of their rate.
    ///
    /// # Stream outputs
    /// `output`: as many samples, each in its place, with their tags. Up to 6400 are held back, and 67584
    /// while a new signal is surveyed. Runs of zeros stay zeros.
    ///
    /// # Settings
    /// The method takes `papr-db` 2 to 30 dB (7), `max-evm` 0.01 to 100% (none), `bandwidth` as a share of the rate
    /// (found), `over` (`mean` or `loudest`), `ceiling-dbfs` (none) and `iterations`. The `set` message takes them
    /// too, and `method` and `bypass`. `latency`, `loop` and `gate` are fixed once it runs.
    ///
    /// # Readings
    /// `method`, `threshold_db`, `ceiling_dbfs`, `evm_percent`, `evm_worst_percent`, `evm_limited` (whether
    /// `max-evm` won), `bands` (in cycles a sample) and `latency_samples`.
    ///
    /// # Usage
    /// ```
    /// let reducer = lowcrest::blocks::BlindReducer::new(&"peak-cancel:papr-db=7,max-evm=4".parse()?)?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    BlindReducer: C32 => C32, signature: REDUCER, plan: plan
}

impl BlindReducer {
    /// Makes the block.
    pub fn new(method: &Method) -> Result<Self> {
        Self::with_buffers(method)
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &ReduceOptions) -> Result<Self> {
        reduce::BlindReducer::new(options)?;
        Self::build(
            REDUCER.with_method(&options.try_into()?)?,
            StreamFacts::default().at_rate(options.rate_hz),
        )
    }
}

impl<I: CpuBufferReader<Item = C32>, O: CpuBufferWriter<Item = C32>> BlindReducer<I, O> {
    /// As [`Self::new`], for buffers other than FutureSDR's default ones.
    pub fn with_buffers(method: &Method) -> Result<Self> {
        Self::build(REDUCER.with_method(method)?, StreamFacts::default())
    }
}

/// This block's place in a row of reducers.
enum Place {
    First(Undistorted),
    Later(Follower),
}

/// `latency`, `loop` and `gate`.
type Fixed = (Option<usize>, bool, Gating);

fn fixed_of(options: &ReduceOptions) -> Fixed {
    (options.latency, options.looped, options.gate)
}

struct Reducing {
    reducer: reduce::BlindReducer,
    /// The options that it started with. Those that cannot change are taken from here.
    initial: ReduceOptions,
    /// Those that cannot change, as the method first gave them.
    fixed: Fixed,
    place: Place,
    /// That the signal is of a standard with reserved tones.
    hint: Option<String>,
}

/// Reads the stream's file through, if the stream is still that file's signal and the options need that.
fn foresee(stream: &StreamFacts, options: &ReduceOptions) -> Result<Foresight> {
    let Some(origin) = &stream.origin else {
        return Ok(Foresight::None);
    };
    if options.looped && stream.looped {
        let mut len = 0;
        origin.recording.replay(|chunk| len += chunk.len())?;
        check_loop_length(len)?;
        return Ok(Foresight::Period(len));
    }
    if !origin.only_scaled || options.looped || !Target::new(options)?.needs_survey() {
        return Ok(Foresight::None);
    }
    let gain = origin.gain.sqrt() as f32;
    let mut survey = Survey::new(options.gate);
    let mut scaled = Vec::new();
    origin.recording.replay(|chunk| {
        scaled.clear();
        scaled.extend(chunk.iter().map(|x| x * gain));
        survey.push(&scaled);
    })?;
    if survey.peak_power == 0.0 {
        return Err(origin.recording.only_zeros());
    }
    Ok(Foresight::Survey(Box::new(survey)))
}

/// The method's options, with what the stream adds to them.
fn options_for(method: &Method, stream: &StreamFacts) -> Result<ReduceOptions> {
    let mut options = method.blind_options(stream.info.rate_hz)?;
    options.real = stream.info.real_format.is_some();
    options.looped |= stream.looped;
    options.gate = options.gate.or(stream.gating);
    if let Some(latency) = &mut options.latency {
        let least = stream.latency + LEAST_LATENCY;
        if *latency < least {
            return Err(usage!(
                "{} samples are held back before this reducer (511 to find the envelope of real ones), so the latency must be at least {least}",
                stream.latency
            ));
        }
        *latency -= stream.latency;
    }
    Ok(options)
}

fn plan(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Reducing> {
    let method = required_method(settings)?;
    let options = options_for(&method, stream)?;
    // Refuse bad options before a long file is read.
    let target = Target::new(&options)?;
    if stream
        .layout
        .as_ref()
        .is_some_and(|layout| layout.preamble > 0 && !layout.framed)
    {
        return Err(usage!(
            "{} knows nothing of symbols, and cannot spare a preamble",
            method.name()
        ));
    }
    let reducer = reduce::BlindReducer::with_foresight(&options, foresee(stream, &options)?)?;
    let bands = reducer.readings().bands;
    let share = bands
        .first()
        .zip(bands.last())
        .map(|(lowest, highest)| highest[1] - lowest[0]);
    let origin = stream.origin.as_ref().filter(|origin| origin.only_scaled);
    let hint = origin
        .zip(share)
        .and_then(|(origin, share)| super::standard::hint(&origin.recording, share));
    stream.record_reduction(method.to_string());
    stream.looped = options.looped;
    stream.latency += reducer.latency();
    let holds_ceiling = target.is_strict() && target.max_evm.is_none();
    stream.true_peak_power = target
        .ceiling_dbfs
        .filter(|_| holds_ceiling)
        .map(|dbfs| power(dbfs + CEILING_SLACK_DB));
    let place = match &stream.undistorted {
        Some(undistorted) => Place::Later(undistorted.follow()),
        None => Place::First(stream.undistorted.insert(Undistorted::default()).clone()),
    };
    let mut block = Reducing {
        reducer,
        fixed: fixed_of(&method.blind_options(options.rate_hz)?),
        initial: options,
        place,
        hint,
    };
    block.apply(settings)?;
    Ok(block)
}

impl Control for Reducing {
    fn apply(&mut self, settings: &Settings) -> Result<()> {
        let method = required_method(settings)?;
        let is_none = method.family() == Family::None;
        if !is_none {
            let ReduceOptions {
                latency,
                looped,
                gate,
                real,
                rate_hz,
                ..
            } = self.initial;
            let options = method.blind_options(rate_hz)?;
            // A method that leaves them out keeps them.
            if ![self.fixed, Fixed::default()].contains(&fixed_of(&options)) {
                return Err(usage!(
                    "`latency`, `loop` and `gate` cannot change while the stream runs"
                ));
            }
            self.reducer.set_options(&ReduceOptions {
                latency,
                looped,
                gate,
                real,
                ..options
            })?;
        }
        self.reducer.set_bypass(is_none || settings.get(&BYPASS));
        self.reducer.method = method.to_string();
        Ok(())
    }

    fn readings(&self) -> Readings {
        let mut readings = self.reducer.readings();
        if let Place::Later(follower) = &self.place {
            readings.end_to_end = Some(follower.readings());
        }
        readings.warnings.extend(self.hint.clone());
        Readings::Blind(readings)
    }

    fn effect(&self) -> Effect {
        Effect::Distorts
    }
}

impl Stage for Reducing {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        let start = output.len();
        self.reducer.process(input, output)?;
        match &mut self.place {
            Place::First(undistorted) => undistorted.hand_on(input),
            Place::Later(follower) => follower.compare(&output[start..]),
        }
        Ok(())
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        let start = output.len();
        self.reducer.flush(output)?;
        if let Place::Later(follower) = &mut self.place {
            follower.compare(&output[start..]);
        }
        Ok(())
    }

    fn latency(&self) -> usize {
        self.reducer.latency()
    }
}
