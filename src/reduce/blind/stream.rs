//! Runs a limiter along a stream, one block at a time.
//!
//! Each block takes three steps: learn about the signal, limit the peaks, and release the samples that no later pulse
//! can reach. To learn is to survey a preview while no signal is known, and after that to track the signal.

use super::delay_line::{BLOCK, DelayLine, LATENCY, MARGIN};
use super::limiter::Limiter;
use super::options::Target;
use super::survey::{Ceilings, PREVIEW, Survey};
use super::tracking::{EvmControl, NEW_SIGNAL_RATIO, RunningLevel, bands_moved};
use crate::dsp::C32;
use crate::measure::evm::Sums;
use crate::measure::gate::{Gate, On};
use crate::measure::spectrum::Band;
use crate::units::power;

/// After this many blocks of silence, whatever comes is surveyed afresh.
const LONGEST_SILENCE_BLOCKS: u32 = 1024;
/// The spectrum is tracked in the first few blocks of each cycle. Taken in a run, they have few seams.
const CYCLE_BLOCKS: u64 = 16;
const SPECTRUM_BLOCKS: u64 = 4;

/// How a known signal is being reduced.
struct Plan {
    limiter: Limiter,
    bands: Vec<Band>,
    ceilings: Ceilings,
    level: RunningLevel,
    evm_control: EvmControl,
    silent_blocks: u32,
}

impl Plan {
    /// `None` if the survey has found no signal.
    fn new(survey: &Survey, target: &Target) -> Option<Self> {
        let level = RunningLevel::new(survey.on()?);
        let bands = survey.bands(target);
        let mut limiter = Limiter::new(target, &bands);
        let ceilings = survey.ceilings(target, &mut limiter);
        Some(Self {
            limiter,
            bands,
            ceilings,
            level,
            evm_control: EvmControl::default(),
            silent_blocks: 0,
        })
    }
}

pub struct BlindStream {
    target: Target,
    survey: Survey,
    /// The survey was of the whole stream, so nothing needs to be tracked.
    surveyed: bool,
    plan: Option<Plan>,
    line: DelayLine,
    tracked_blocks: u64,
    /// Output against input.
    sums: Sums,
    pub bypass: bool,
    /// Whether the EVM limit has held the ceiling up.
    pub evm_limited: bool,
}

fn level_of(samples: &[C32]) -> On {
    let mut gate = Gate::default();
    gate.push(samples);
    gate.on().unwrap_or_default()
}

impl BlindStream {
    /// `survey` is of the whole stream, if that could be had.
    pub fn new(target: Target, survey: Option<Survey>) -> Self {
        let surveyed = survey.is_some();
        let mut survey = survey.unwrap_or_default();
        survey.complete = surveyed;
        Self {
            plan: Plan::new(&survey, &target),
            target,
            survey,
            surveyed,
            line: DelayLine::new(),
            tracked_blocks: 0,
            sums: Sums::default(),
            bypass: false,
            evm_limited: false,
        }
    }

    pub fn target(&self) -> Target {
        self.target
    }

    pub fn is_surveyed(&self) -> bool {
        self.surveyed
    }

    pub fn bands(&self) -> &[Band] {
        self.plan.as_ref().map_or(&[], |plan| &plan.bands)
    }

    pub fn evm(&self) -> f64 {
        self.sums.evm()
    }

    pub fn set_target(&mut self, target: Target) {
        if target == self.target {
            return;
        }
        self.target = target;
        self.evm_limited = false;
        if let Some(old) = self.plan.take() {
            self.plan = Plan::new(&self.survey, &target).map(|plan| Plan {
                level: old.level,
                ..plan
            });
        }
    }

    /// The samples that must be held before the next block can be done.
    fn needed(&self) -> usize {
        if self.plan.is_some() {
            LATENCY
        } else {
            MARGIN + PREVIEW
        }
    }

    pub fn process(&mut self, mut input: &[C32], output: &mut Vec<C32>) {
        while !input.is_empty() {
            let (part, rest) = input.split_at(input.len().min(self.needed() - self.line.held()));
            self.line.push(part);
            input = rest;
            while self.line.held() >= self.needed() {
                self.step(false, output);
            }
        }
    }

    pub fn flush(&mut self, output: &mut Vec<C32>) {
        self.line.end();
        while self.line.held() > MARGIN {
            self.step(true, output);
        }
        self.release(self.line.held(), output);
    }

    /// Does one block, or else finds that it starts a new signal, which must first be surveyed.
    fn step(&mut self, ended: bool, output: &mut Vec<C32>) {
        if self.plan.is_none() {
            self.survey_preview(ended);
        } else if !self.surveyed && !self.track() {
            self.plan = None;
            return;
        }
        self.limit();
        self.release(self.line.block().len(), output);
    }

    /// Surveys the held samples, unless the first block is only the silence before them.
    fn survey_preview(&mut self, ended: bool) {
        let end = self.line.held().min(MARGIN + PREVIEW);
        let preview = &self.line.original[MARGIN..end];
        let first_power = level_of(&preview[..preview.len().min(BLOCK)]).mean_power;
        if first_power > 0.0 && NEW_SIGNAL_RATIO * first_power > level_of(preview).mean_power {
            self.survey = Survey::default();
            self.survey.push(preview);
            self.survey.complete = ended && end == self.line.held();
            self.plan = Plan::new(&self.survey, &self.target);
        }
    }

    /// Follows the level and the spectrum through the next block. False if the plan no longer holds.
    fn track(&mut self) -> bool {
        let Some(plan) = &mut self.plan else {
            return false;
        };
        let block = level_of(&self.line.original[self.line.block()]);
        if plan.level.is_silence(block) {
            plan.silent_blocks += 1;
            return plan.silent_blocks < LONGEST_SILENCE_BLOCKS;
        }
        if plan.ceilings.exact {
            return true;
        }
        if plan.level.is_new_signal(block, plan.bands[0]) {
            return false;
        }
        plan.silent_blocks = 0;
        plan.level.update(block);
        self.track_spectrum();
        true
    }

    fn track_spectrum(&mut self) {
        self.tracked_blocks += 1;
        let place = self.tracked_blocks % CYCLE_BLOCKS;
        if place < SPECTRUM_BLOCKS {
            self.survey
                .welch
                .push(&self.line.original[self.line.block()]);
        }
        if place != SPECTRUM_BLOCKS - 1 {
            return;
        }
        self.survey.welch.forget_pending();
        let bands = self.survey.bands(&self.target);
        self.survey.welch.fade();
        if let Some(plan) = self
            .plan
            .as_mut()
            .filter(|plan| bands_moved(&bands, &plan.bands))
        {
            plan.limiter = Limiter::new(&self.target, &bands);
            plan.bands = bands;
        }
    }

    /// Lowers the peaks of the next block, and those that have regrown just before it.
    fn limit(&mut self) {
        let Some(plan) = self.plan.as_mut().filter(|_| !self.bypass) else {
            return;
        };
        let for_evm_db = plan.ceilings.for_evm_db + plan.evm_control.trim_db();
        let ceiling_db = for_evm_db.max(plan.ceilings.for_papr_db);
        self.evm_limited |= ceiling_db > plan.ceilings.for_papr_db;
        let ceiling = (plan.level.mean_power * power(ceiling_db)).sqrt() as f32;
        let block = self.line.block();
        let zone = block.start - plan.limiter.reach()..block.end;
        plan.limiter.limit(&mut self.line.changed, zone, ceiling);
    }

    /// Sends the oldest `count` samples on, and counts their error.
    fn release(&mut self, count: usize, output: &mut Vec<C32>) {
        let sums = self.line.release(count, output);
        self.sums.reference += sums.input;
        self.sums.signal += sums.input + 2.0 * sums.correlated + sums.error;
        self.sums.cross += sums.input + sums.correlated;
        if let (Some(plan), Some(max_evm)) = (&mut self.plan, self.target.max_evm)
            && !plan.ceilings.exact
        {
            plan.evm_control
                .update(&sums, max_evm, plan.level.mean_power);
        }
    }
}
