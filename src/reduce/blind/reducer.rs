//! Blind reduction as a stage.

use std::sync::{Arc, Mutex};

use serde::Serialize;

use super::looped::BlindLoop;
use super::notices;
use super::options::{ReduceOptions, Target};
use super::plan::{Plan, check_bandwidth};
use super::record::Record;
use super::stream::{BlindStream, PREVIEW_LATENCY};
use super::survey::Survey;
use crate::dsp::{C32, append, check_finite};
use crate::error::{Result, usage};
use crate::notice::{Notice, warnings};
use crate::reduce::Method;
use crate::stage::Stage;
use crate::sync::lock;

/// What blind reduction has done.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct BlindReadings {
    /// The method, with its settings.
    pub method: String,
    /// The PAPR that it aims for, unless the ceiling is fixed.
    pub threshold_db: f64,
    /// The limit on the EVM, if there is one.
    pub max_evm_percent: Option<f64>,
    /// The EVM of the output against the input.
    pub evm_percent: f64,
    /// The EVM of the worst stretch of 4096 samples.
    pub evm_worst_percent: f64,
    /// For a block that follows another reducer, the EVM against the input of the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end_to_end: Option<EndToEnd>,
    /// Whether the ceiling was given, in place of a PAPR.
    pub ceiling_fixed: bool,
    /// The ceiling as it now stands, if there is one.
    pub ceiling_dbfs: Option<f64>,
    /// Whether the limit on the EVM has kept it from the PAPR.
    pub evm_limited: bool,
    /// Whether samples now pass unchanged.
    pub bypass: bool,
    /// The lower and upper edge of each band that holds the error, in cycles a sample.
    pub bands: Vec<[f64; 2]>,
    /// The most samples that are held back once the signal is known.
    pub latency_samples: usize,
    /// The samples that are held back while a new signal is surveyed.
    pub preview_samples: usize,
    /// What the user should know, in words.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The same for programs.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<Notice>,
}

/// The EVM across several reducers in a row.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct EndToEnd {
    /// Of the whole stream.
    pub evm_percent: f64,
    /// Of its worst stretch of 4096 samples.
    pub evm_worst_percent: f64,
}

/// What is known of a stream before it starts.
pub enum Foresight {
    None,
    /// It has been read through.
    Survey(Arc<Survey>),
    /// It repeats after this many samples.
    Period(usize),
}

/// A plan that was made beside the stream, and the target that it is for.
type Prepared = Arc<Mutex<Option<(Target, Plan)>>>;

fn plan_for(survey: Option<&Arc<Survey>>, target: &Target) -> Result<Option<Plan>> {
    if let Some(survey) = survey.filter(|_| target.needs_survey()) {
        check_bandwidth(&survey.description.occupancy, target)?;
    }
    Plan::new(survey, target)
}

enum Engine {
    Stream(Box<BlindStream>),
    Loop(Box<BlindLoop>),
}

/// A [`Stage`] that lowers the peaks of any waveform as it comes, as `lowcrest reduce` does in a pipe.
///
/// It surveys the start of the signal, and then follows its level and spectrum. Runs of zeros stay zeros. With
/// `looped` it holds all samples until it is flushed. [`Stage::end_burst`] lets a packet leave, and the next is surveyed by
/// itself.
///
/// ```
/// use lowcrest::reduce::{BlindReducer, ReduceOptions};
/// use lowcrest::{Complex32, Stage};
///
/// let mut reducer = BlindReducer::new(&ReduceOptions::papr(7.0))?;
/// let mut output = Vec::new();
/// for chunk in vec![Complex32::ONE; 10_000].chunks(1000) {
///     reducer.process(chunk, &mut output)?;
/// }
/// reducer.flush(&mut output)?;
/// assert_eq!(output.len(), 10_000);
/// # Ok::<(), lowcrest::Error>(())
/// ```
pub struct BlindReducer {
    engine: Engine,
    target: Target,
    /// The method in words, for the readings.
    pub(crate) method: String,
    taken: u64,
    prepared: Prepared,
    /// The readings at the end of the last burst, with the notices of all since the target was set.
    last_burst: Option<BlindReadings>,
}

fn stream_target(options: &ReduceOptions) -> Result<Target> {
    if options.peak_dbfs.is_some() {
        return Err(usage!(
            "a stream's peak is not known beforehand: `peak_dbfs` is for `reduce`, and for a `Job`"
        ));
    }
    Target::new(options)
}

impl BlindReducer {
    /// Refuses options that are out of range, and a latency that leaves no time for what they ask.
    pub fn new(options: &ReduceOptions) -> Result<Self> {
        stream_target(options)?;
        Self::with_foresight(options, Foresight::None)
    }

    pub(crate) fn with_foresight(options: &ReduceOptions, foresight: Foresight) -> Result<Self> {
        let target = Target::new(options)?;
        let engine = match foresight {
            Foresight::Period(len) => Engine::Loop(Box::new(BlindLoop::new(target, Some(len))?)),
            _ if target.looped => Engine::Loop(Box::new(BlindLoop::new(target, None)?)),
            Foresight::Survey(all) => Engine::Stream(Box::new(BlindStream::new(target, Some(all)))),
            Foresight::None => Engine::Stream(Box::new(BlindStream::new(target, None))),
        };
        let mut reducer = Self {
            engine,
            target,
            method: Method::try_from(options)?.to_string(),
            taken: 0,
            prepared: Prepared::default(),
            last_burst: None,
        };
        reducer.set_target(target)?;
        Ok(reducer)
    }

    fn survey_for(&self, target: &Target) -> Result<Option<Arc<Survey>>> {
        match &self.engine {
            Engine::Stream(stream) => stream.survey_for(target),
            Engine::Loop(period) => Ok(period.plan.as_ref().and_then(|plan| plan.survey.clone())),
        }
    }

    fn set_target(&mut self, target: Target) -> Result<()> {
        let survey = self.survey_for(&target)?;
        let address = |survey: &Option<Arc<Survey>>| survey.as_ref().map(Arc::as_ptr);
        let plan = match lock(&self.prepared).take() {
            Some((own, plan)) if own == target && address(&plan.survey) == address(&survey) => {
                Some(plan)
            }
            _ => plan_for(survey.as_ref(), &target)?,
        };
        match &mut self.engine {
            Engine::Stream(stream) => stream.set_target(target, plan),
            Engine::Loop(period) => period.set_target(target, plan),
        }
        (self.target, self.last_burst) = (target, None);
        Ok(())
    }

    /// The slow part of [`Self::set_options`], which may be done first on another thread, while the stream runs.
    pub(crate) fn prepare(&self, options: &ReduceOptions) -> Option<impl FnOnce() + Send + use<>> {
        let target = Target::new(options)
            .ok()
            .filter(|new| *new != self.target)?;
        let (survey, prepared) = (self.survey_for(&target).ok()?, self.prepared.clone());
        Some(move || {
            let plan = plan_for(survey.as_ref(), &target).ok().flatten();
            *lock(&prepared) = plan.map(|plan| (target, plan));
        })
    }

    /// Changes the options while the stream runs, all but `latency`, `looped` and `gate`. Refused options change nothing.
    pub fn set_options(&mut self, options: &ReduceOptions) -> Result<()> {
        let target = stream_target(options)?;
        let fixed = |target: &Target| (target.latency, target.looped, target.gating);
        if fixed(&target) != fixed(&self.target) {
            return Err(usage!(
                "`latency`, `loop` and `gate` cannot change while the stream runs"
            ));
        }
        if target != self.target {
            self.set_target(target)?;
        }
        self.method = Method::try_from(options)?.to_string();
        Ok(())
    }

    /// While it is bypassed, samples pass unchanged, with the same latency.
    pub fn set_bypass(&mut self, bypass: bool) {
        let record = match &mut self.engine {
            Engine::Stream(stream) => &mut stream.record,
            Engine::Loop(period) => &mut period.record,
        };
        // What passed unchanged says nothing of the target.
        if std::mem::replace(&mut record.bypass, bypass) && !bypass && !self.target.looped {
            record.outcome.restart(&self.target);
        }
    }

    /// The samples held back once the signal is known, and those held back while it is surveyed.
    fn latencies(&self) -> (usize, usize) {
        match &self.engine {
            Engine::Stream(stream) => (stream.latency(), stream.preview()),
            Engine::Loop(period) => (period.latency(), 0),
        }
    }

    /// What it has done so far.
    pub fn readings(&self) -> BlindReadings {
        let (plan, record, ceiling, found): (_, &Record, _, _) = match &self.engine {
            Engine::Stream(it) => (&it.plan, &it.record, it.ceiling_dbfs(), it.notices()),
            Engine::Loop(it) => (&it.plan, &it.record, it.ceiling_dbfs(), it.notices()),
        };
        let target = &self.target;
        let (latency_samples, preview_samples) = self.latencies();
        let mut notices = Vec::new();
        if let Some(plan) = plan.as_ref().filter(|_| !record.bypass) {
            notices = notices::of_outcome(plan, target, &record.outcome, record.is_complete);
            notices.extend(found);
        }
        let last = self.last_burst.as_ref();
        notices::merge(
            &mut notices,
            last.iter().flat_map(|last| last.notices.clone()),
        );
        let bands = plan.as_ref().map(|plan| {
            plan.bands
                .iter()
                .map(|band| [band.low, band.high])
                .collect()
        });
        BlindReadings {
            method: self.method.clone(),
            threshold_db: target.papr_db,
            max_evm_percent: target.max_evm.map(|most| 100.0 * most),
            evm_percent: 100.0 * record.evm.overall(),
            evm_worst_percent: 100.0 * record.evm.worst(),
            end_to_end: None,
            ceiling_fixed: target.ceiling_dbfs.is_some(),
            ceiling_dbfs: match plan {
                Some(_) => ceiling.map(|(dbfs, _)| dbfs),
                None => last.and_then(|last| last.ceiling_dbfs),
            },
            evm_limited: record.outcome.evm_limited || last.is_some_and(|last| last.evm_limited),
            bypass: record.bypass,
            bands: bands
                .or(last.map(|last| last.bands.clone()))
                .unwrap_or_default(),
            latency_samples,
            preview_samples,
            warnings: warnings(&notices),
            notices,
        }
    }
}

impl Stage for BlindReducer {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        check_finite(input, self.taken)?;
        self.taken += input.len() as u64;
        match &mut self.engine {
            Engine::Stream(stream) => stream.process(input, output),
            Engine::Loop(period) => period.process(input, output),
        }
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        match &mut self.engine {
            Engine::Stream(stream) => stream.flush(output),
            Engine::Loop(period) => period.flush(output),
        }
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        let short = match &mut self.engine {
            Engine::Stream(stream) => stream.release_if_short(output),
            Engine::Loop(_) => None,
        };
        self.flush(output)?;
        let mut readings = self.readings();
        let short = short.filter(|_| !readings.bypass);
        notices::merge(
            &mut readings.notices,
            short.and_then(|papr_db| notices::short_burst(papr_db, &self.target)),
        );
        // A burst is not played in a loop, however its ends join.
        readings
            .notices
            .retain(|notice| notice.code != "looks-like-a-loop");
        self.last_burst = Some(readings);
        match &mut self.engine {
            Engine::Stream(stream) => stream.restart(),
            Engine::Loop(period) => period.restart(),
        }
        Ok(())
    }

    fn pass_silence(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        check_finite(input, self.taken)?;
        self.taken += input.len() as u64;
        append(output, input);
        Ok(())
    }

    fn latency(&self) -> usize {
        match self.latencies() {
            (latency, 0) => latency,
            _ => PREVIEW_LATENCY,
        }
    }
}

#[test]
fn a_change_is_worked_out_while_the_stream_runs_and_then_only_swapped_in() {
    let input = crate::dsp::random::shaped_noise(1, 1 << 17, |f| f64::from(f.abs() < 0.1));
    let limited = |papr_db| ReduceOptions {
        max_evm_percent: Some(5.0),
        ..ReduceOptions::papr(papr_db)
    };
    let outputs = [false, true].map(|is_prepared| {
        let mut reducer = BlindReducer::new(&limited(8.0)).unwrap();
        let mut output = Vec::new();
        reducer.process(&input, &mut output).unwrap();
        let slow_part = reducer
            .prepare(&limited(5.0))
            .filter(|_| is_prepared)
            .map(std::thread::spawn);
        reducer.process(&input[..20_000], &mut output).unwrap();
        slow_part
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        // A mark that a plan which was made afresh would not have.
        lock(&reducer.prepared)
            .iter_mut()
            .for_each(|(_, plan)| plan.evm_over_loudest = Some(0.0));
        reducer.set_options(&limited(5.0)).unwrap();
        assert_eq!(
            reducer
                .readings()
                .notices
                .iter()
                .any(|notice| notice.code == "mixed-levels"),
            is_prepared
        );
        reducer.process(&input, &mut output).unwrap();
        output
    });
    assert!(outputs[0] == outputs[1]);
}

#[test]
fn what_was_held_back_before_a_change_is_no_miss_of_the_new_target() {
    let input = crate::dsp::random::shaped_noise(1, 1 << 17, |f| f64::from(f.abs() < 0.1));
    for was_bypassed in [false, true] {
        let first_db = if was_bypassed { 5.0 } else { 9.0 };
        let mut reducer = BlindReducer::new(&ReduceOptions::papr(first_db)).unwrap();
        reducer.set_bypass(was_bypassed);
        reducer.process(&input, &mut Vec::new()).unwrap();
        reducer.set_bypass(false);
        reducer.set_options(&ReduceOptions::papr(5.0)).unwrap();
        reducer.process_all(&input).unwrap();
        assert_eq!(reducer.readings().notices, []);
    }
}
