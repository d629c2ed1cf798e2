//! A job's stages, in a row.

use super::configure::BYPASS;
use super::facts::Facts;
use super::options::Job;
use super::report::{Part, Report};
use super::steps::{Built, Step, Steps};
use crate::dsp::{C32, append};
use crate::error::{Result, usage};
use crate::notice::Notice;
use crate::settings::Settings;
use crate::signal::gate::bursts::{BurstFinder, Piece};
use crate::stage::Stage;

struct Planned {
    name: String,
    step: Step,
    stage: Built,
}

/// A [`Stage`] that does a whole [`Job`] to a stream, as `lowcrest reduce` does in a pipe.
///
/// ```
/// use lowcrest::{Complex32, Job, Stage};
///
/// let job: Job = "papr-db=7,peak-dbfs=-6".parse()?;
/// let mut plan = job.plan()?;
/// let output = plan.process_all(&[Complex32::ONE; 10_000])?;
/// assert!((output[5000].re - 0.5).abs() < 0.01 && !plan.report().is_missed());
/// # Ok::<(), lowcrest::Error>(())
/// ```
pub struct Plan {
    job: Job,
    row: Row,
    bypass: bool,
    finder: Option<BurstFinder>,
}

struct Row {
    stages: Vec<Planned>,
    /// What one stage has given, and what the next gives.
    between: [Vec<C32>; 2],
    /// The present samples lie between two bursts.
    is_silent: bool,
}

/// What is done to each stage after its input.
type Finish = fn(&mut dyn Stage<Input = C32, Output = C32>, &mut Vec<C32>) -> Result<()>;

impl Row {
    fn pass(&mut self, input: &[C32], output: &mut Vec<C32>, finish: Finish) -> Result<()> {
        let Some(last) = self.stages.len().checked_sub(1) else {
            append(output, input);
            return Ok(());
        };
        for (i, planned) in self.stages.iter_mut().enumerate() {
            self.between.swap(0, 1);
            let [given, next] = &mut self.between;
            next.clear();
            let from = if i == 0 { input } else { given };
            let to = if i == last { &mut *output } else { next };
            let stage = planned.stage.stage();
            match self.is_silent {
                true => stage.pass_silence(from, to)?,
                false => stage.process(from, to)?,
            }
            finish(stage, to)?;
        }
        Ok(())
    }

    fn take(&mut self, piece: Piece, output: &mut Vec<C32>) -> Result<()> {
        match piece {
            Piece::Burst => self.is_silent = false,
            Piece::Silence => self.is_silent = true,
            Piece::Samples(samples) => self.pass(samples, output, |_, _| Ok(()))?,
            Piece::End => {
                self.pass(&[], output, |stage, to| stage.end_burst(to))?;
                self.is_silent = false;
            }
        }
        Ok(())
    }
}

impl Job {
    /// The stages for a stream, which is surveyed as it comes.
    pub fn plan(&self) -> Result<Plan> {
        Plan::new(self, self.stream_steps()?, &mut Facts::of_job(self))
    }
}

fn settings_of(step: &Step, bypass: bool) -> Result<Settings> {
    let mut settings = step.write(Settings::new(step.kind().1))?;
    if settings.has(&BYPASS.param) {
        settings.put(&BYPASS, &bypass)?;
    }
    Ok(settings)
}

impl Plan {
    pub(crate) fn new(job: &Job, steps: Steps, facts: &mut Facts) -> Result<Self> {
        let build = |(name, step): (String, Step)| {
            let stage = step.build(facts)?;
            Ok(Planned { name, step, stage })
        };
        Ok(Self {
            job: job.clone(),
            row: Row {
                stages: steps.into_iter().map(build).collect::<Result<_>>()?,
                between: Default::default(),
                is_silent: false,
            },
            bypass: false,
            finder: job.bursts.then(|| BurstFinder::new(job.gate, job.real)),
        })
    }

    /// Changes the target, the limits or the level while the stream runs. A refused job changes nothing.
    pub fn set_job(&mut self, job: &Job) -> Result<()> {
        let steps = job.stream_steps()?;
        let fixed = |job: &Job| {
            (
                job.rate_hz,
                job.looped,
                job.gate,
                job.latency,
                job.upsample,
                job.bursts,
            )
        };
        let names = self.row.stages.iter().map(|planned| &planned.name);
        if fixed(job) != fixed(&self.job) || !names.eq(steps.iter().map(|(name, _)| name)) {
            return Err(usage!(
                "only the method, its target and limits, and the level can change while the stream runs"
            ));
        }
        let steps: Vec<Step> = steps.into_iter().map(|(_, step)| step).collect();
        if let Err(refusal) = self.apply(&steps) {
            self.set_bypass(self.bypass)?;
            return Err(refusal);
        }
        self.row
            .stages
            .iter_mut()
            .zip(steps)
            .for_each(|(planned, step)| planned.step = step);
        self.job = job.clone();
        Ok(())
    }

    fn apply(&mut self, steps: &[Step]) -> Result<()> {
        let mut pairs = self.row.stages.iter_mut().zip(steps);
        pairs.try_for_each(|(planned, step)| planned.stage.apply(&settings_of(step, self.bypass)?))
    }

    /// While it is bypassed, the reducers and the predistorter pass samples unchanged, with the same latency.
    pub fn set_bypass(&mut self, bypass: bool) -> Result<()> {
        self.bypass = bypass;
        let steps: Vec<Step> = self
            .row
            .stages
            .iter()
            .map(|planned| planned.step.clone())
            .collect();
        self.apply(&steps)
    }

    /// What it has found and done so far.
    pub fn report(&self) -> Report {
        let part = |planned: &Planned| Part {
            name: planned.name.clone(),
            kind: planned.step.kind().0,
            readings: planned.stage.readings(),
        };
        let mut report = Report::new(self.row.stages.iter().map(part).collect(), self.job.host);
        report.add_notices(self.job.notices());
        report
    }

    /// The report's notices.
    pub fn notices(&self) -> Vec<Notice> {
        self.report().notices
    }
}

impl Stage for Plan {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        match &mut self.finder {
            Some(finder) => finder.push(input, &mut |piece| self.row.take(piece, output)),
            None => self.row.take(Piece::Samples(input), output),
        }
    }

    fn pass_silence(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        self.row.is_silent = true;
        self.row.take(Piece::Samples(input), output)
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        if let Some(finder) = &mut self.finder {
            finder.end(&mut |piece| self.row.take(piece, output))?;
            if !self.row.is_silent {
                return Ok(());
            }
        }
        self.row.take(Piece::End, output)
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        if self.finder.is_some() {
            self.end_burst(output)?;
        }
        self.row.pass(&[], output, |stage, to| stage.flush(to))
    }

    fn latency(&self) -> usize {
        let own = self.finder.as_ref().map_or(0, BurstFinder::latency);
        let stages = self
            .row
            .stages
            .iter()
            .map(|planned| planned.stage.stage_ref());
        stages
            .map(|stage| stage.latency())
            .fold(own, usize::saturating_add)
    }

    fn output_index(&self, input_index: u64) -> u64 {
        let stages = self
            .row
            .stages
            .iter()
            .map(|planned| planned.stage.stage_ref());
        stages.fold(input_index, |index, stage| stage.output_index(index))
    }
}
