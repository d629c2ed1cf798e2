//! Does a job to whole signals: one, or several channels that must keep their balance.

use super::facts::{Common, Facts};
use super::options::Job;
use super::plan::Plan;
use super::replay::Replay;
use super::report::Report;
use super::steps::{PEAK, Step, Steps};
use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::measure::doubts::{ONLY_ZEROS, check_signal};
use crate::stage::Stage;

impl Job {
    /// Does the job to a whole signal, as `lowcrest reduce` does to a file.
    ///
    /// A signal that is empty, is all zeros, or holds a NaN or an infinity is an error.
    pub fn run(&self, samples: &[C32]) -> Result<(Vec<C32>, Report)> {
        let steps = self.steps()?;
        check_signal(samples).about("the signal")?;
        let (output, report) = self.run_from(samples, steps, self.facts_of(samples))?;
        Ok((output, self.judged(report)?))
    }

    /// Does the job to several channels, which get one ceiling and one gain. A channel of zeros stays so.
    pub fn run_channels(&self, channels: &[&[C32]]) -> Result<(Vec<Vec<C32>>, Report)> {
        if let [samples] = channels {
            return self
                .run(samples)
                .map(|(output, report)| (vec![output], report));
        }
        let mut inputs = Vec::new();
        for (number, samples) in channels.iter().enumerate() {
            if samples.iter().any(|x| *x != C32::ZERO) {
                check_signal(samples).about(format!("channel {number}"))?;
            }
            inputs.push(self.facts_of(samples));
        }
        let shares = self.agree(&inputs)?;
        let (mut outputs, mut reports) = (Vec::new(), Vec::new());
        for (number, (mut facts, common)) in inputs.into_iter().zip(shares).enumerate() {
            let Some(common) = common else {
                let len = channels[number].len() * self.upsample.unwrap_or(1);
                outputs.push(vec![C32::ZERO; len]);
                reports.push(None);
                continue;
            };
            facts.common = common;
            let (output, report) = self
                .run_from(channels[number], self.steps()?, facts)
                .about(format!("channel {number}"))?;
            outputs.push(output);
            reports.push(Some(report));
        }
        Ok((
            outputs,
            self.judged(Report::of_channels(reports, self.host))?,
        ))
    }

    fn facts_of<'a>(&self, samples: &'a [C32]) -> Facts<'a> {
        let mut facts = Facts::of_job(self);
        facts.info.samples = Some(samples.len() as u64);
        // What is learnt of the whole says nothing of one burst.
        if !self.bursts {
            facts.set_origin(Replay::of_slice(samples));
        }
        facts
    }

    /// `facts` are those of `samples`.
    fn run_from(
        &self,
        samples: &[C32],
        steps: Steps,
        mut facts: Facts,
    ) -> Result<(Vec<C32>, Report)> {
        let mut plan = Plan::new(self, steps, &mut facts)?;
        Ok((plan.process_all(samples)?, plan.report()))
    }

    fn judged(&self, report: Report) -> Result<Report> {
        match report
            .notices
            .iter()
            .find(|notice| self.strict && notice.is_miss)
        {
            Some(miss) => Err(failed!("{miss}")),
            None => Ok(report),
        }
    }

    /// What each channel must be given so that all have one ceiling and one gain. It is `None` for a silent one.
    pub(crate) fn agree(&self, inputs: &[Facts]) -> Result<Vec<Option<Common>>> {
        if self.bursts {
            return Err(self.refusal(
                "<bursts> takes one channel, since several must keep one ceiling and one gain",
            ));
        }
        let mut steps = self.steps()?;
        steps.retain(|(_, step)| !matches!(step, Step::Meter(_) | Step::Predistort(..)));
        let has_peak = steps.pop_if(|(name, _)| name == PEAK).is_some();
        let mut shares: Vec<Option<Common>> = vec![Some(Common::default()); inputs.len()];

        let mut sample_peak_power = 0f32;
        for (facts, share) in inputs.iter().zip(&mut shares) {
            let own = facts
                .replay
                .as_ref()
                .map(|replay| replay.any_levels(facts.gating));
            let own = own.transpose()?.map_or(0.0, |levels| levels.peak_power);
            sample_peak_power = sample_peak_power.max(own);
            share.take_if(|_| own == 0.0);
        }
        if sample_peak_power == 0.0 {
            return Err(failed!("every channel: {ONLY_ZEROS}"));
        }
        // Gives each channel its share, and then one figure of what the steps make of it.
        let each = |shares: &[Option<Common>],
                    figure: &dyn Fn(&Plan, &Facts) -> Result<Option<f64>>| {
            let channels = inputs.iter().zip(shares).enumerate();
            let figures = channels.map(|(number, (facts, share))| {
                let Some(common) = *share else {
                    return Ok(None);
                };
                let mut facts = Facts {
                    common,
                    is_rehearsal: true,
                    ..facts.clone()
                };
                let plan = Plan::new(self, steps.clone(), &mut facts);
                plan.and_then(|plan| figure(&plan, &facts))
                    .about(format!("channel {number}"))
            });
            figures.collect::<Result<Vec<_>>>()
        };
        let highest = |figures: &[Option<f64>]| figures.iter().flatten().copied().reduce(f64::max);
        for share in shares.iter_mut().flatten() {
            share.sample_peak_power = Some(sample_peak_power);
        }

        // The ceiling is the highest that any channel would get by itself, so none is distorted more than it would be
        // alone. A channel that no ceiling helps keeps its own target, and with it the notice that says so.
        let ceilings = each(&shares, &|plan, _| {
            Ok(plan.report().reducer().and_then(|r| r.ceiling_dbfs))
        })?;
        let last = steps
            .iter()
            .filter(|(_, step)| step.is_blind())
            .count()
            .saturating_sub(1);
        for (share, own) in shares.iter_mut().zip(&ceilings) {
            if let Some(share) = share.as_mut().filter(|_| own.is_some()) {
                share.ceiling = highest(&ceilings).map(|ceiling_dbfs| (last, ceiling_dbfs));
            }
        }
        if has_peak {
            let peak_power = highest(&each(&shares, &|_, facts| facts.true_peak_power())?);
            shares
                .iter_mut()
                .flatten()
                .for_each(|share| share.true_peak_power = peak_power);
        }
        Ok(shares)
    }
}
