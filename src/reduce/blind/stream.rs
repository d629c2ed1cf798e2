//! Runs a limiter along a stream, one block at a time.
//!
//! Each block takes three steps: learn about the signal, limit the peaks, and release the samples that no later pulse
//! can reach. To learn is to survey a preview while no signal is known, and after that to track the signal.

use super::delay_line::DelayLine;
use super::geometry::Geometry;
use super::limiter::Limiter;
use super::options::{Over, Target};
use super::plan::{Plan, amplitude_at, check_bandwidth, error_bands};
use super::survey::{PREVIEW, Survey};
use super::tracking::{
    NEW_SIGNAL_RATIO, bands_moved, counted_part, has_impulses, level_of, lies_in, without_impulses,
};
use super::warnings::Record;
use crate::dsp::C32;
use crate::error::{Result, usage};
use crate::measure::UNDERSAMPLED_SHARE;

/// After this many quiet blocks, they are looked at to see whether they are the signal at a lower level.
const QUIET_BLOCKS: u32 = 8;
/// After this many, whatever comes is surveyed afresh.
const LONGEST_SILENCE_BLOCKS: u32 = 1024;
/// The spectrum is tracked in the first few blocks of each cycle. Taken in a run, they have few seams.
const CYCLE_BLOCKS: u64 = 16;
const SPECTRUM_BLOCKS: u64 = 4;
/// The samples that are held back while a preview is surveyed.
pub const PREVIEW_LATENCY: usize = Geometry::FULL.margin() + PREVIEW;

pub struct BlindStream {
    target: Target,
    survey: Survey,
    /// The survey was of the whole stream, so nothing needs to be tracked.
    surveyed: bool,
    plan: Option<Plan>,
    line: DelayLine,
    /// Blocks that had signal, and blocks in a row that had none, since the last survey.
    tracked_blocks: u64,
    quiet_blocks: u32,
    /// Blocks of the last preview that have yet to be done.
    previewed_blocks: usize,
    watched_samples: usize,
    pub record: Record,
    pub bypass: bool,
}

/// The plan for a survey that has been made, after the checks that can be made then.
fn checked_plan(survey: &Survey, target: &Target, surveyed: bool) -> Result<Option<Plan>> {
    if !surveyed
        && target.needs_survey()
        && let Some(latency) = target.latency.filter(|&latency| latency < PREVIEW_LATENCY)
    {
        return Err(usage!(
            "a latency of {latency} samples leaves no time to survey a stream, which takes {PREVIEW_LATENCY}; give a ceiling in dBFS and the bandwidth, and no EVM limit"
        ));
    }
    if target.bandwidth.is_some()
        && target.needs_survey()
        && let Some(description) = survey.observer.describe()
    {
        check_bandwidth(&description.occupancy, target)?;
    }
    Plan::new(survey, target)
}

impl BlindStream {
    /// `survey` is of the whole stream, if that could be had.
    pub fn new(target: Target, survey: Option<Survey>) -> Result<Self> {
        let surveyed = survey.is_some();
        let mut survey = survey.unwrap_or_else(|| Survey::new(target.gating));
        survey.complete = surveyed;
        Ok(Self {
            plan: checked_plan(&survey, &target, surveyed)?,
            target,
            survey,
            surveyed,
            line: DelayLine::new(Geometry::within(target.latency)),
            tracked_blocks: 0,
            quiet_blocks: 0,
            previewed_blocks: 0,
            watched_samples: 0,
            record: Record::default(),
            bypass: false,
        })
    }

    pub fn plan(&self) -> Option<&Plan> {
        self.plan.as_ref()
    }

    /// The most samples that are held back once the signal is known.
    pub fn latency(&self) -> usize {
        self.line.geometry.latency()
    }

    /// The samples that are held back while a new signal is surveyed.
    pub fn preview(&self) -> usize {
        if self.surveyed || !self.target.needs_survey() {
            0
        } else {
            PREVIEW
        }
    }

    pub fn set_target(&mut self, target: Target) -> Result<()> {
        let mut plan = checked_plan(&self.survey, &target, self.surveyed)?;
        let old = self
            .plan
            .as_ref()
            .and_then(|plan| plan.known.as_ref())
            .filter(|_| target.over == self.target.over);
        match (plan.as_mut().and_then(|plan| plan.known.as_mut()), old) {
            (Some(new), Some(old)) => new.level = old.level,
            // The level has not been followed, so the last survey may be out of date.
            (Some(_), None) if !self.surveyed => plan = None,
            _ => {}
        }
        self.plan = plan;
        self.target = target;
        self.record.evm_limited = false;
        Ok(())
    }

    /// The samples that must be held before the next block can be done.
    fn needed(&self) -> usize {
        if self.plan.is_some() {
            self.latency()
        } else {
            PREVIEW_LATENCY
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
        Ok(())
    }

    /// Does one block, or else finds that it starts a new signal, which must first be surveyed.
    fn step(&mut self, ended: bool, output: &mut Vec<C32>) -> Result<()> {
        if self.plan.is_none() {
            self.survey_preview(ended)?;
        } else if !self.track() {
            self.plan = None;
            return Ok(());
        }
        self.limit();
        self.release(output);
        Ok(())
    }

    /// Surveys the held samples, unless the first block is only the silence before them.
    fn survey_preview(&mut self, ended: bool) -> Result<()> {
        let preview = self.line.coming(PREVIEW);
        let first_power =
            level_of(self.line.coming(self.line.geometry.block), &self.target).mean_power;
        if first_power == 0.0 {
            return Ok(());
        }
        let mean_power = level_of(preview, &self.target).mean_power;
        if NEW_SIGNAL_RATIO * first_power <= mean_power {
            return Ok(());
        }
        self.survey = Survey::new(self.target.gating);
        self.survey.push(&without_impulses(preview, mean_power));
        self.survey.complete = ended && preview.len() == self.line.coming(usize::MAX).len();
        self.plan = Plan::new(&self.survey, &self.target)?;
        self.previewed_blocks = PREVIEW / self.line.geometry.block;
        self.quiet_blocks = 0;
        // A stream that is under way is not stopped, and one that starts with white noise may not have started.
        let known = self.plan.as_ref().and_then(|plan| plan.known.as_ref());
        match known.map(|known| &known.description.occupancy) {
            Some(occupancy)
                if self.tracked_blocks == 0 && occupancy.span.width() < UNDERSAMPLED_SHARE =>
            {
                check_bandwidth(occupancy, &self.target)
            }
            _ => Ok(()),
        }
    }

    /// Follows the level and the spectrum through the next block. False if the plan no longer holds.
    fn track(&mut self) -> bool {
        let block = self.line.coming(self.line.geometry.block);
        let Some(Plan {
            known: Some(known),
            bands,
            ..
        }) = &mut self.plan
        else {
            self.watch_spectrum();
            return true;
        };
        if self.surveyed || known.exact || block.is_empty() {
            return true;
        }
        self.previewed_blocks = self.previewed_blocks.saturating_sub(1);
        if self.previewed_blocks > 0 && has_impulses(block, known.level.mean_power) {
            return true;
        }
        let Some(on) = counted_part(
            block,
            known.level.mean_power,
            &known.description,
            &self.target,
        ) else {
            self.quiet_blocks += 1;
            let has_dropped = self.quiet_blocks == QUIET_BLOCKS
                && self.target.over == Over::Mean
                && lies_in(block, bands);
            return !has_dropped && self.quiet_blocks < LONGEST_SILENCE_BLOCKS;
        };
        let width = known.description.occupancy.width();
        // The loud bursts of a signal with several levels are nothing new, once a survey has seen them.
        let is_new = known.level.is_new_signal(on, width);
        if is_new && self.previewed_blocks == 0 {
            return false;
        }
        self.quiet_blocks = 0;
        known.level.update(on, width);
        self.track_spectrum();
        true
    }

    /// Takes the spectrum of the start of a signal that is not surveyed, so that a wrong band can be told of.
    fn watch_spectrum(&mut self) {
        let block = self.line.coming(self.line.geometry.block);
        if self.watched_samples < PREVIEW && block.iter().any(|x| *x != C32::ZERO) {
            self.watched_samples += block.len();
            self.survey.observer.welch.push(block);
        }
    }

    /// For a signal that is not surveyed, the share of its start that lies in the band that was given.
    pub fn share_in_band(&self) -> Option<f64> {
        let plan = self.plan.as_ref().filter(|plan| plan.known.is_none())?;
        Some(self.survey.observer.welch.spectrum()?.share(plan.bands[0]))
    }

    fn track_spectrum(&mut self) {
        self.tracked_blocks += 1;
        let observer = &mut self.survey.observer;
        let place = self.tracked_blocks % CYCLE_BLOCKS;
        if place < SPECTRUM_BLOCKS {
            observer
                .welch
                .push(self.line.coming(self.line.geometry.block));
        }
        let Some(plan) = self.plan.as_mut().filter(|_| place == SPECTRUM_BLOCKS - 1) else {
            return;
        };
        let Some(known) = &plan.known else { return };
        observer.welch.forget_pending();
        let (bands, span) = error_bands(&observer.occupancy(known.description.on), &self.target);
        observer.welch.fade();
        if bands_moved(&bands, &plan.bands) {
            plan.limiter = Limiter::new(&self.target, &bands, span);
            plan.bands = bands;
        }
    }

    fn limit(&mut self) {
        let Some(plan) = &mut self.plan else { return };
        if self.bypass {
            return plan.limiter.restart();
        }
        let (ceiling_dbfs, evm_limited) = plan.ceiling_dbfs(&self.target);
        let block = self.line.block();
        plan.limiter.limit(
            &self.line.original,
            &mut self.line.changed,
            block,
            amplitude_at(ceiling_dbfs),
        );
        self.record.evm_limited |= evm_limited;
        self.record.windowed += std::mem::take(&mut plan.limiter.windowed);
    }

    /// Sends the oldest samples on, and counts their error.
    fn release(&mut self, output: &mut Vec<C32>) {
        let sums = self.line.release(output);
        self.record.evm.add(sums);
        let known = self.plan.as_mut().and_then(|plan| plan.known.as_mut());
        if let (Some(known), Some(max_evm)) =
            (known.filter(|known| !known.exact), self.target.max_evm)
        {
            known
                .evm_control
                .update(&sums, max_evm, known.level.mean_power);
        }
    }
}
