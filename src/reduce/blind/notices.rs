//! What the user should know about a blind reduction, with the remedy.

use super::calibration::RUINOUS_EVM;
use super::geometry::Geometry;
use super::options::{BlindMethod, Target};
use super::plan::{LEAST_SHARE, MOST_NOTCHES, Plan};
use super::record::Outcome;
use super::survey::Extent;
use crate::measure::doubts;
use crate::notice::{MISS_DB, Notice, notice};
use crate::signal::gate::bursts::SHORTEST_JUDGED;
use crate::units::db;

/// A gain window that makes this share of the error is worth a notice, if that is over -50 dB of the signal.
const WINDOWED_SHARE: f64 = 0.1;
const WINDOWED_FLOOR: f64 = 1e-5;

/// What a survey has shown.
pub fn of_plan(plan: &Plan, target: &Target) -> Vec<Notice> {
    let edges = plan.bands.iter().map(|band| band.high.max(-band.low));
    let filled = 2.0 * edges.fold(0.0, f64::max);
    let mut notices = Vec::from_iter(doubts::undersampled(filled).filter(|_| !target.real));
    let Some(survey) = &plan.survey else {
        return notices;
    };
    let on = survey.description.on;
    notices.extend(doubts::dc_offset(&on));
    notices.extend(plan.evm_over_loudest.map(|evm| {
        let (excess_db, percent) = (db(on.loudest_power / on.mean_power), 100.0 * evm);
        notice!(
            "mixed-levels",
            "the loudest stretches are {excess_db:.1} dB over the mean, so they are held to {:.1} dB and take most of the error",
            target.papr_db - excess_db
        )
        .advise(format!("<over=loudest> counts the target from them, for an EVM of {percent:.1}%"))
        .figure("loudest_over_mean_db", excess_db)
        .figure("evm_over_loudest_percent", percent)
        .miss()
    }));
    let count = survey.notches.len();
    if survey.description.looks_periodic && matches!(survey.extent, Extent::Whole | Extent::Pieces)
    {
        notices.push(
            notice!(
                "looks-like-a-loop",
                "the signal's end runs on into its start"
            )
            .advise("if it will be played in a loop, give <loop=true>, or the seam will splatter"),
        );
    }
    if count > MOST_NOTCHES && target.bandwidth.is_none() {
        notices.push(
            notice!("notches-filled", "the spectrum has {count} narrow notches, which are too many to keep, so they get error")
                .advise("if the signal repeats, give one period and <loop>")
                .figure("notches", count as f64),
        );
    }
    notices
}

/// `share` of a signal that was not surveyed lies in the band that was given.
pub fn wrong_band(share: f64) -> Option<Notice> {
    let percent = 100.0 * share;
    (share < LEAST_SHARE).then(|| {
        notice!("wrong-band", "only {percent:.0}% of the signal lies in the band that was given, so the error falls beside it")
            .advise("with a fixed ceiling that band is taken to be centred: widen <bandwidth>, or leave it to be found")
            .figure("in_band_percent", percent)
    })
}

/// A burst with this PAPR was too short to be surveyed.
pub fn short_burst(papr_db: f64, target: &Target) -> Option<Notice> {
    let miss_db = papr_db - target.papr_db;
    (miss_db > MISS_DB).then(|| {
        notice!("short-burst", "a burst of under {SHORTEST_JUDGED} samples is too short to show its spectrum, so it was left as it is, {miss_db:.2} dB over the target")
            .advise("with <bandwidth> such bursts are reduced too")
            .figure("miss_db", miss_db)
            .miss()
    })
}

/// Adds the notices of one more burst. Of each kind the worst miss stays, or else the first.
pub fn merge(all: &mut Vec<Notice>, new: impl IntoIterator<Item = Notice>) {
    let miss_db = |notice: &Notice| notice.figures.get("miss_db").copied();
    for notice in new {
        match all.iter_mut().find(|old| old.code == notice.code) {
            Some(old) if miss_db(&notice) > miss_db(old) => *old = notice,
            Some(_) => {}
            None => all.push(notice),
        }
    }
    all.sort_by_key(Notice::rank);
}

/// Why a target was missed, and what to do.
fn cause(plan: &Plan, target: &Target, outcome: &Outcome) -> (&'static str, &'static str) {
    let survey = plan.survey.as_ref();
    if outcome.out_of_reach && survey.is_some_and(|s| s.description.occupancy.width() == 0.0) {
        (
            "the signal is a few tones, whose phases set its peaks",
            "give the tones other phases (Schroeder's, for example)",
        )
    } else if target.method == BlindMethod::UnscaledClipFilter {
        (
            "plain clipping and filtering lets peaks regrow",
            "use peak-cancel",
        )
    } else if !target.is_strict() {
        ("there were too few passes", "raise `iterations`")
    } else if outcome.out_of_reach {
        (
            "lowering the peaks lowers the mean as much, or ruins the signal",
            "raise the target, or widen the band with <bandwidth>",
        )
    } else if target.ceiling_dbfs.is_none() && survey.is_some_and(|s| s.extent == Extent::Preview) {
        (
            "the ceiling follows the level of a stream, which has changed, while the PAPR is over the mean of all of it",
            "give a file, or <ceiling-dbfs>",
        )
    } else if Geometry::within(target.latency).is_short() {
        (
            "short pulses and filters miss what happens at steps in the signal",
            "allow more <latency>",
        )
    } else {
        (
            "pulses in the band could not lower every peak",
            "raise the target",
        )
    }
}

/// Tells whether the output has missed its target. Unless `can_judge_mean`, the mean so far says little of the whole.
fn miss(plan: &Plan, target: &Target, outcome: &Outcome, can_judge_mean: bool) -> Option<Notice> {
    let peak_dbfs = db(outcome.true_peak_power());
    let papr_db = peak_dbfs - db(target.over.power(&outcome.gate.on()?));
    let miss_db = match target.ceiling_dbfs {
        Some(ceiling_dbfs) => peak_dbfs - ceiling_dbfs,
        None if can_judge_mean || outcome.out_of_reach => papr_db - target.papr_db,
        None => return None,
    };
    let (cause, remedy) = cause(plan, target, outcome);
    let notice = if outcome.evm_limited {
        notice!(
            "evm-limit-won",
            "the limit on the EVM won over the target, by {miss_db:.2} dB"
        )
        .advise("raise <max-evm>, or the target")
        .expected()
    } else if outcome.out_of_reach {
        let result = match outcome.sums.is_change() {
            true => format!("the PAPR stopped at {papr_db:.1} dB"),
            false => "the signal was left unchanged".into(),
        };
        let wanted_db = target.papr_db;
        notice!(
            "out-of-reach",
            "{wanted_db} dB is out of reach, and {result}: {cause}"
        )
        .advise(remedy)
    } else {
        notice!(
            "target-missed",
            "the target was not reached, by {miss_db:.2} dB: {cause}"
        )
        .advise(remedy)
    };
    let notice = notice.figure("papr_db", papr_db).figure("miss_db", miss_db);
    (miss_db > MISS_DB).then(|| notice.miss())
}

/// What the output has shown.
pub fn of_outcome(
    plan: &Plan,
    target: &Target,
    outcome: &Outcome,
    is_complete: bool,
) -> Vec<Notice> {
    let is_tracked = plan
        .survey
        .as_ref()
        .is_some_and(|s| s.extent == Extent::Preview);
    let mut notices = Vec::from_iter(miss(plan, target, outcome, is_complete || is_tracked));
    let (sums, percent) = (outcome.sums, 100.0 * outcome.sums.evm());
    if target
        .max_evm
        .is_some_and(|most| is_complete && percent > 100.0 * most)
    {
        notices.push(
            notice!("evm-limit-missed", "the EVM of {percent:.2}% is over its limit, since the signal changed faster than the ceiling could follow")
                .advise("raise the target")
                .figure("evm_percent", percent)
                .miss(),
        );
    }
    if percent > 100.0 * RUINOUS_EVM {
        let loss_db = db(sums.reference / sums.signal);
        notices.push(
            notice!(
                "signal-ruined",
                "the ceiling has taken {loss_db:.1} dB of the signal's power, and ruined it"
            )
            .advise("raise <ceiling-dbfs>")
            .figure("loss_db", loss_db)
            .figure("evm_percent", percent)
            .miss(),
        );
        return notices;
    }
    notices.extend(outcome.tone.map(|tone| {
        let (loss_db, ceiling_dbfs) = (db(tone.loss), (10.0 * db(tone.peak_power) + 1.0).ceil() / 10.0);
        notice!("tone-turned-down", "a steady tone, such as a preamble, was turned down by {loss_db:.1} dB, so a receiver that learns its gain there may fail")
            .advise(format!("<ceiling-dbfs={ceiling_dbfs}> in place of the target leaves it alone"))
            .figure("loss_db", loss_db)
            .figure("ceiling_dbfs", ceiling_dbfs)
    }));
    let error = sums.signal - 2.0 * sums.cross.re + sums.reference;
    if outcome.windowed > (WINDOWED_SHARE * error).max(WINDOWED_FLOOR * sums.reference) {
        let remedy = match plan.survey {
            None => {
                "check that the signal is centred and lies within <bandwidth>, or raise the ceiling"
            }
            Some(_) => "raise the target, or give a wider <bandwidth>",
        };
        notices.push(
            notice!("gain-dipped", "pulses in the band could not lower every peak, so the gain was dipped at the rest, which widens the spectrum")
                .advise(remedy)
                .figure("share_of_error_percent", 100.0 * outcome.windowed / error),
        );
    }
    notices
}
