//! Holds a period until it is whole, and then gives its reduction once for each time that it comes.

use super::notices;
use super::options::Target;
use super::plan::{Plan, check_bandwidth};
use super::record::{Outcome, Record};
use super::survey::Survey;
use crate::dsp::{C32, append};
use crate::error::Result;
use crate::measure::evm::{STRETCH, Sums};
use crate::measure::peaks::true_peak_power;
use crate::notice::Notice;
use crate::signal::loops::check_loop_length;

pub struct BlindLoop {
    target: Target,
    /// The period so far. Once it is whole, the plan's survey has it, unless it is all zeros.
    held: Vec<C32>,
    /// The period's length, if it is known before the stream ends.
    len: Option<usize>,
    is_whole: bool,
    /// Where in the period the next sample is.
    place: usize,
    pub plan: Option<Plan>,
    pub record: Record,
}

impl BlindLoop {
    pub fn new(target: Target, len: Option<usize>) -> Result<Self> {
        check_loop_length(len.unwrap_or(0))?;
        Ok(Self {
            target,
            held: Vec::new(),
            len,
            is_whole: false,
            place: 0,
            plan: None,
            record: Record::new(&target),
        })
    }

    /// Starts on the next period, after a flush.
    pub fn restart(&mut self) {
        (self.len, self.is_whole, self.place, self.plan) = (None, false, 0, None);
    }

    /// The whole period is held back.
    pub fn latency(&self) -> usize {
        self.len.unwrap_or(self.held.len())
    }

    pub fn ceiling_dbfs(&self) -> Option<(f64, bool)> {
        self.plan.as_ref()?.ceilings.now(&self.target, 0.0, 0.0)
    }

    /// What has been found of the signal.
    pub fn notices(&self) -> Vec<Notice> {
        let plan = self.plan.iter();
        plan.flat_map(|plan| notices::of_plan(plan, &self.target))
            .collect()
    }

    /// Changes the target. `plan` is for that target, from the survey of the present plan.
    pub fn set_target(&mut self, target: Target, plan: Option<Plan>) {
        (self.target, self.plan) = (target, plan);
        let mut outcome = Outcome::new(&target);
        outcome.evm_limited = self.ceiling_dbfs().is_some_and(|(_, limited)| limited);
        if let Some(plan) = &self.plan
            && let Some(survey) = &plan.survey
        {
            outcome.gate.width = survey.description.occupancy.width();
            outcome.out_of_reach = plan.ceilings.is_out_of_reach;
            outcome.peak_power = true_peak_power(&plan.reduced, true);
            let period = survey.period().unwrap_or_default().chunks(STRETCH);
            for (original, changed) in period.zip(plan.reduced.chunks(STRETCH)) {
                outcome.add(original, changed, Sums::of_change(original, changed));
            }
        }
        self.record.outcome = outcome;
        self.record.is_complete = true;
    }

    /// Gives the next `count` samples of the endless result.
    fn give(&mut self, mut count: usize, output: &mut Vec<C32>) {
        let Some(plan) = &self.plan else {
            return output.resize(output.len() + count, C32::ZERO);
        };
        let period = plan.survey.as_ref().and_then(|survey| survey.period());
        let period = period.unwrap_or_default();
        let result = if self.record.bypass {
            period
        } else {
            &plan.reduced
        };
        while count > 0 {
            let range = self.place..period.len().min(self.place + count.min(STRETCH));
            append(output, &result[range.clone()]);
            let sums = Sums::of_change(&period[range.clone()], &result[range.clone()]);
            self.record.evm.add(sums);
            count -= range.len();
            self.place = range.end % period.len();
        }
    }

    pub fn process(&mut self, mut input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        if !self.is_whole {
            let missing = self.len.map_or(usize::MAX, |len| len - self.held.len());
            let new;
            (new, input) = input.split_at(input.len().min(missing));
            check_loop_length(self.held.len() + new.len())?;
            append(&mut self.held, new);
            if self.len != Some(self.held.len()) {
                return Ok(());
            }
            self.flush(output)?;
        }
        self.give(input.len(), output);
        Ok(())
    }

    pub fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        let len = self.held.len();
        if len == 0 {
            return Ok(());
        }
        (self.len, self.is_whole) = (Some(len), true);
        let survey = Survey::of_period(std::mem::take(&mut self.held), self.target.gating);
        if let Some(survey) = &survey {
            check_bandwidth(&survey.description.occupancy, &self.target)?;
        }
        self.set_target(self.target, Plan::new(survey.as_ref(), &self.target)?);
        self.give(len, output);
        Ok(())
    }
}
