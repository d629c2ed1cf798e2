//! What the user should know about a blind reduction, with the remedy.

use super::calibration::Shortfall;
use super::options::{Over, Target};
use super::plan::{LEAST_SHARE, Plan};
use crate::measure::evm::EvmTracker;
use crate::measure::{UNDERSAMPLED, UNDERSAMPLED_SHARE};
use crate::signal::Description;
use crate::units::db;

/// A level 1 dB over the mean is worth a warning.
const MIXED_RATIO: f64 = 1.26;
/// So is a gain window that makes this share of the error, if that is over -50 dB of the signal.
const WINDOWED_SHARE: f64 = 0.1;
const WINDOWED_FLOOR: f64 = 1e-5;

/// What is said of a target that no ceiling meets.
pub const OUT_OF_REACH: &str = "is out of reach";

/// What has been done to a stream so far.
#[derive(Default)]
pub struct Record {
    pub evm: EvmTracker,
    /// Whether the EVM limit has held the ceiling up.
    pub evm_limited: bool,
    /// The energy of the error that the gain window has made.
    pub windowed: f64,
}

fn out_of_reach(shortfall: Shortfall, description: &Description, target: &Target) -> String {
    let outcome = match shortfall {
        Shortfall::Unchanged => "the signal was left unchanged".into(),
        Shortfall::StopsAt(papr_db) => format!("the PAPR stops near {papr_db:.1} dB"),
    };
    let (cause, remedy) = if description.occupancy.width() == 0.0 {
        (
            "the signal is a few tones, whose phases set its peaks",
            "give the tones other phases (Schroeder's, for example), or allow error between them with --bandwidth",
        )
    } else {
        (
            "the peaks are much of the signal, or its band has too little room for pulses",
            "raise the target, or widen the band with --bandwidth",
        )
    };
    format!(
        "{} dB {OUT_OF_REACH}, and {outcome}: {cause}, so that lowering them lowers the mean as much or ruins the signal; {remedy}",
        target.papr_db
    )
}

fn about_the_signal(description: &Description, target: &Target) -> Vec<String> {
    let mut warnings = Vec::new();
    let ratio = description.loudest_power / description.on.mean_power;
    if ratio > MIXED_RATIO && target.over == Over::Mean && target.ceiling_dbfs.is_none() {
        warnings.push(format!("the loudest stretches are {:.1} dB over the mean, so they are held to {:.1} dB and take most of the error; --over loudest counts the target from them", db(ratio), target.papr_db - db(ratio)));
    }
    if description.looks_periodic && !target.looped {
        warnings.push("the signal's end runs on into its start; if it will be played in a loop, give --loop, or the seam will splatter".into());
    }
    warnings
}

/// `share` of a signal that was not surveyed lies in the band that was given.
pub fn wrong_band(share: f64) -> Option<String> {
    (share < LEAST_SHARE).then(|| format!("only {:.0}% of the signal lies in the band that was given, so the error falls beside it; with a fixed ceiling that band is taken to be centred: widen --bandwidth, or leave it to be found", 100.0 * share))
}

pub fn warnings(plan: &Plan, target: &Target, record: &Record) -> Vec<String> {
    let mut warnings = Vec::new();
    let edge = plan
        .bands
        .iter()
        .map(|band| band.high.max(-band.low))
        .fold(0.0, f64::max);
    if 2.0 * edge > UNDERSAMPLED_SHARE && !target.real {
        warnings.push(UNDERSAMPLED.into());
    }
    if let Some(known) = &plan.known {
        warnings.extend(
            known
                .ceilings
                .shortfall
                .map(|shortfall| out_of_reach(shortfall, &known.description, target)),
        );
        warnings.extend(about_the_signal(&known.description, target));
    }
    let sums = record.evm.total();
    let error = sums.signal - 2.0 * sums.cross.re + sums.reference;
    if record.windowed > (WINDOWED_SHARE * error).max(WINDOWED_FLOOR * sums.reference) {
        let remedy = if plan.known.is_none() {
            "check that the signal is centred and lies within --bandwidth, or raise the ceiling"
        } else {
            "raise the target, or give a wider --bandwidth"
        };
        warnings.push(format!("pulses in the band could not lower every peak, so the gain was dipped at the rest, which widens the spectrum; {remedy}"));
    }
    warnings
}
