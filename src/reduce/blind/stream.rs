//! Runs a limiter along a stream, one block at a time.
//!
//! Each block takes three steps: learn about the signal, limit the peaks, and release the samples that no later pulse
//! can reach. To learn is to survey a preview while no signal is known, and after that to track the signal.

use std::sync::Arc;

use super::calibration::HEAVY_EVM;
use super::delay_line::DelayLine;
use super::geometry::Geometry;
use super::notices;
use super::options::Target;
use super::plan::{Plan, check_bandwidth};
use super::record::{Outcome, Record};
use super::survey::{Extent, PREVIEW, Survey};
use super::tracking::{EvmControl, LEAP_RATIO, Tracker};
use crate::dsp::C32;
use crate::dsp::envelope::{energy, peak_power};
use crate::error::{Result, usage};
use crate::measure::doubts::UNDERSAMPLED_SHARE;
use crate::measure::evm::Sums;
use crate::measure::peaks::true_peak_power;
use crate::notice::Notice;
use crate::signal::gate::bursts::SHORTEST_JUDGED;
use crate::signal::gate::{Gate, silence_level};
use crate::signal::spectrum::Welch;
use crate::units::{amplitude, db, power};

/// The samples that are held back while a preview is surveyed.
pub const PREVIEW_LATENCY: usize = Geometry::FULL.margin() + PREVIEW;

pub struct BlindStream {
    target: Target,
    /// The survey of the whole stream, if that could be had.
    whole: Option<Arc<Survey>>,
    /// The last plan. It is not in force while `is_surveying`.
    pub plan: Option<Plan>,
    is_surveying: bool,
    has_begun: bool,
    /// There have been bursts before this one.
    is_under_way: bool,
    tracker: Option<Tracker>,
    evm_control: EvmControl,
    line: DelayLine,
    /// The last block's ceiling, as an amplitude.
    last_ceiling: f32,
    /// Of the start of a signal that is not surveyed, so that a wrong band can be told of.
    start: Option<Welch>,
    /// What the surveys have shown.
    surveyed: Vec<Notice>,
    pub record: Record,
}

impl BlindStream {
    pub fn new(target: Target, whole: Option<Arc<Survey>>) -> Self {
        Self {
            target,
            whole,
            plan: None,
            is_surveying: true,
            has_begun: false,
            is_under_way: false,
            tracker: None,
            evm_control: EvmControl::default(),
            line: DelayLine::new(Geometry::within(target.latency)),
            last_ceiling: 0.0,
            start: None,
            surveyed: Vec::new(),
            record: Record::new(&target),
        }
    }

    /// The survey from which to plan for a new target. Refuses one that needs a survey for which there is no time.
    pub fn survey_for(&self, target: &Target) -> Result<Option<Arc<Survey>>> {
        let is_hurried = |&latency: &usize| latency < PREVIEW_LATENCY && target.needs_survey();
        match (&self.whole, target.latency.filter(is_hurried)) {
            (None, Some(latency)) => Err(usage!(
                "a latency of {latency} samples leaves no time to survey a stream, which takes {PREVIEW_LATENCY}; give a ceiling in dBFS and the bandwidth, and no EVM limit"
            )),
            (None, None) => {
                let plan = self.plan.as_ref().filter(|_| !self.is_surveying);
                Ok(plan.and_then(|plan| plan.survey.clone()))
            }
            (whole, _) => Ok(whole.clone()),
        }
    }

    /// Changes the target. `plan` is for that target, from the survey that [`Self::survey_for`] gives.
    pub fn set_target(&mut self, target: Target, plan: Option<Plan>) {
        self.target = target;
        self.record.outcome = Outcome::new(&target);
        if self.has_begun {
            self.record.outcome.stale = self.line.geometry.margin();
        }
        self.surveyed.clear();
        let old = self.tracker.take();
        self.is_surveying = true;
        if let Some(plan) = plan {
            self.adopt(plan, 0);
        }
        if let Some((tracker, old)) = self.tracker.as_mut().zip(old) {
            tracker.succeed(old);
        }
    }

    /// The next `preview_blocks` blocks are those that the plan's survey has seen.
    fn adopt(&mut self, plan: Plan, preview_blocks: usize) {
        let (survey, outcome) = (plan.survey.as_ref(), &mut self.record.outcome);
        let is_preview = survey.is_some_and(|survey| survey.extent == Extent::Preview);
        self.tracker = Tracker::new(&plan, &self.target, preview_blocks).filter(|_| is_preview);
        self.evm_control = EvmControl::default();
        self.is_surveying = false;
        self.start = survey.is_none().then(|| Welch::new(true));
        // What the noise between bursts shows says nothing of the signal.
        let usual = outcome.sums.reference / outcome.sums.count.max(1) as f64;
        if survey.is_none_or(|survey| survey.description.on.mean_power >= silence_level(usual)) {
            outcome.gate.width = survey.map_or(0.0, |s| s.description.occupancy.width());
            outcome.out_of_reach |= plan.ceilings.is_out_of_reach;
            let new = notices::of_plan(&plan, &self.target);
            let lasts = |old: &Notice| old.is_miss && new.iter().all(|new| new.code != old.code);
            self.surveyed.retain(lasts);
            self.surveyed.extend(new);
        }
        if plan.ceilings.for_papr_dbfs.is_none() || plan.ceilings.trial.evm > HEAVY_EVM {
            outcome.watch_peak();
        }
        self.plan = Some(plan);
    }

    /// The most samples that are held back once the signal is known.
    pub fn latency(&self) -> usize {
        self.line.geometry.latency()
    }

    /// The samples that are held back while a new signal is surveyed.
    pub fn preview(&self) -> usize {
        let surveys = self.whole.is_none() && self.target.needs_survey();
        if surveys { PREVIEW } else { 0 }
    }

    /// The ceiling as it now stands, in dBFS, and whether the EVM limit holds it up.
    pub fn ceiling_dbfs(&self) -> Option<(f64, bool)> {
        let drift_db = self.tracker.as_ref().map_or(0.0, Tracker::drift_db);
        let ceilings = &self.plan.as_ref()?.ceilings;
        ceilings.now(&self.target, drift_db, self.evm_control.trim_db())
    }

    /// What has been found of the signal.
    pub fn notices(&self) -> Vec<Notice> {
        let start = self.start.as_ref().and_then(Welch::spectrum);
        let share = start
            .zip(self.plan.as_ref())
            .map(|(start, plan)| start.share(plan.bands[0]));
        let surveyed = self.surveyed.iter().cloned();
        surveyed
            .chain(share.and_then(notices::wrong_band))
            .collect()
    }

    /// The samples that must be held before the next block can be done.
    fn needed(&self) -> usize {
        if self.is_surveying {
            PREVIEW_LATENCY
        } else {
            self.latency()
        }
    }

    pub fn process(&mut self, mut input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        while !input.is_empty() {
            let missing = self.needed().saturating_sub(self.line.held());
            let (part, rest) = input.split_at(input.len().min(missing));
            self.line.push(part);
            input = rest;
            while self.line.held() >= self.needed() {
                self.step(false, output)?;
            }
        }
        Ok(())
    }

    pub fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        while self.line.held() > 0 {
            self.line.pad();
            self.step(true, output)?;
        }
        self.record.outcome.finish();
        self.record.is_complete = true;
        Ok(())
    }

    /// If all that has come is too short to be surveyed, and nothing is stated, lets it go as it is. Gives its PAPR in dB.
    pub fn release_if_short(&mut self, output: &mut Vec<C32>) -> Option<f64> {
        let is_stated = self.target.ceiling_dbfs.or(self.target.bandwidth).is_some();
        let held = self.line.coming(usize::MAX);
        let is_signal = |x: &C32| x.re != 0.0 || !self.target.real && x.im != 0.0;
        let signal = &held[held.iter().position(is_signal)?..=held.iter().rposition(is_signal)?];
        if is_stated || self.plan.is_some() || signal.len() >= SHORTEST_JUDGED {
            return None;
        }
        let papr_db = db(true_peak_power(signal, false) * signal.len() as f64 / energy(signal));
        while self.line.held() > 0 {
            self.release(self.line.geometry.block, output);
        }
        Some(papr_db)
    }

    /// Starts on the next burst, after a flush. Only a plan that owes nothing to the last burst stays.
    pub fn restart(&mut self) {
        let old = std::mem::replace(self, Self::new(self.target, self.whole.clone()));
        (self.record.evm, self.record.bypass) = (old.record.evm, old.record.bypass);
        self.is_under_way = old.is_under_way || old.plan.is_some();
        if let Some(mut plan) = old
            .plan
            .filter(|plan| plan.survey.is_none() || self.whole.is_some())
        {
            plan.limiter.restart();
            self.adopt(plan, 0);
        }
    }

    /// Does one block, or else finds that it starts a new signal, which must first be surveyed.
    fn step(&mut self, ended: bool, output: &mut Vec<C32>) -> Result<()> {
        let len = self.line.geometry.block;
        // Blocks count from the signal's first sample, so that the zeros before it change nothing.
        if !self.has_begun {
            let zeros = self
                .line
                .coming(len)
                .iter()
                .take_while(|x| **x == C32::ZERO)
                .count();
            if zeros > 0 {
                self.release(zeros, output);
                return Ok(());
            }
            self.has_begun = true;
        }
        let is_first = self.is_surveying;
        if is_first {
            self.survey_preview(ended)?;
        }
        let block = self.line.coming(len);
        if let Some(start) = self.start.as_mut().filter(|s| s.samples() < PREVIEW as u64) {
            start.push(block);
        }
        let mut block_peak = 0.0;
        if let Some((tracker, plan)) = self.tracker.as_mut().zip(self.plan.as_mut()) {
            let Some(peak) = tracker.admit(block, plan) else {
                self.survey_anew();
                return Ok(());
            };
            block_peak = peak;
        }
        self.limit(is_first, block_peak);
        self.release(len, output);
        let gate = &mut self.record.outcome.gate;
        if self.tracker.as_mut().is_some_and(|t| !t.stands(gate)) && !ended {
            self.survey_anew();
        }
        Ok(())
    }

    fn survey_anew(&mut self) {
        self.tracker = None;
        self.is_surveying = true;
    }

    /// Surveys the held samples, unless the first block is only the silence before them.
    fn survey_preview(&mut self, ended: bool) -> Result<()> {
        let (block, gating) = (self.line.geometry.block, self.target.gating);
        let mut preview = self.line.coming(PREVIEW);
        let level = |samples| Gate::of(samples, gating, 0.0).map(|on| on.mean_power);
        let first = level(self.line.coming(block));
        if first.is_none_or(|first| Some(first) < level(preview).map(silence_level)) {
            return Ok(());
        }
        let is_rest = ended && preview.len() == self.line.coming(usize::MAX).len();
        let (most, last) = preview.split_at(preview.len().saturating_sub(block));
        // The first samples of a louder signal are too few to tell its level. They get a survey of their own.
        if !is_rest && peak_power(last) > LEAP_RATIO * peak_power(most) {
            preview = most;
        }
        let extent = if is_rest && self.plan.is_none() {
            Extent::Whole
        } else {
            Extent::Preview
        };
        let survey = Survey::of(preview, gating, extent);
        // A stream that is under way is not stopped, and one that starts with white noise may not have started.
        if let Some(occupancy) = survey.as_ref().map(|survey| &survey.description.occupancy)
            && self.plan.is_none()
            && !self.is_under_way
            && occupancy.span.width() < UNDERSAMPLED_SHARE
        {
            check_bandwidth(occupancy, &self.target)?;
        }
        let blocks = preview.len().div_ceil(block);
        if let Some(plan) = Plan::new(survey.as_ref(), &self.target)? {
            self.adopt(plan, blocks);
        }
        Ok(())
    }

    /// `is_first` says that the block is the first of a survey. `block_peak` is its highest sample power, if known.
    fn limit(&mut self, is_first: bool, block_peak: f32) {
        let now = self.ceiling_dbfs();
        let now = now.filter(|_| !self.is_surveying && !self.record.bypass);
        let own = now.map_or(0.0, |(dbfs, _)| amplitude(dbfs));
        let last = std::mem::replace(&mut self.last_ceiling, own);
        let Some(plan) = &mut self.plan else { return };
        let Some((dbfs, evm_limited)) = now else {
            return plan.limiter.restart();
        };
        // Peaks are sought again in the end of the block before, which may have been far louder.
        let ceiling = if is_first { own.max(last) } else { own };
        let block = self.line.block();
        let line = &mut self.line;
        let reached = plan
            .limiter
            .limit(&line.original, &mut line.changed, block, ceiling);
        let outcome = &mut self.record.outcome;
        let peak_power = f64::from(reached.powi(2)).max(power(dbfs).min(block_peak.into()));
        outcome.peak_power = outcome.peak_power.max(peak_power);
        outcome.evm_limited |= evm_limited;
        outcome.windowed += std::mem::take(&mut plan.limiter.windowed);
    }

    /// Sends the oldest samples on, and counts their error.
    fn release(&mut self, count: usize, output: &mut Vec<C32>) {
        let record = &mut self.record;
        let sums = self.line.release(count, output, |original, changed| {
            let sums = Sums::of_change(original, changed);
            record.evm.add(sums);
            record.outcome.add(original, changed, sums);
            sums
        });
        let is_estimated = |plan: &&Plan| plan.survey.as_ref().is_some_and(|s| !s.is_exact());
        if let Some((plan, max_evm)) = self
            .plan
            .as_ref()
            .filter(is_estimated)
            .zip(self.target.max_evm)
        {
            // The whole signal must stay as far under the limit as it is under its worst carrier.
            let trial = plan.ceilings.trial;
            let most = max_evm * (trial.evm / trial.worst_evm).min(1.0);
            self.evm_control.update(&sums, most, trial.level.mean_power);
        }
    }
}
