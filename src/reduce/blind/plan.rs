//! How a signal is to be reduced: where the error goes, and how high the ceiling is.

use std::sync::Arc;

use super::calibration::{Calibration, Ceilings};
use super::geometry::Geometry;
use super::limiter::Limiter;
use super::options::{Over, Target};
use super::period;
use super::pulse::Weighted;
use super::survey::{Extent, Survey};
use crate::dsp::C32;
use crate::error::{Result, failed, usage};
use crate::signal::occupancy::{Occupancy, total_width};
use crate::signal::spectrum::Band;

/// A band that is given must hold this share of the signal's power.
pub const LEAST_SHARE: f64 = 0.5;
/// Each notch takes some room from the error. With more than this, too little would be left.
pub const MOST_NOTCHES: usize = 16;
/// A level 1 dB over the mean, in a signal with an EVM of 1%, is worth a notice.
const MIXED_RATIO: f64 = 1.26;
const NOTABLE_EVM: f64 = 0.01;

pub struct Plan {
    pub limiter: Limiter,
    /// The bands that hold the error, with any notches in them.
    pub bands: Vec<Band>,
    pub ceilings: Ceilings,
    /// `None` if the ceiling and the band were both given.
    pub survey: Option<Arc<Survey>>,
    /// If the loudest level is well over the mean, the EVM that counting the target from it would cost.
    pub evm_over_loudest: Option<f64>,
    /// For a loop, the period after reduction.
    pub reduced: Vec<C32>,
}

/// The bands that hold the error.
pub fn error_bands(occupancy: &Occupancy, target: &Target) -> Vec<Band> {
    match target.bandwidth {
        Some(width) => vec![occupancy.continuum.band_of_width(width)],
        None => occupancy.bands.clone(),
    }
}

/// A limiter whose error goes into `bands`, but not into the notches or what is idle, unless the user gave the band.
pub fn limiter_for(
    bands: &[Band],
    occupancy: &Occupancy,
    survey: &Survey,
    target: &Target,
) -> Limiter {
    let is_found = target.bandwidth.is_none() && total_width(bands) > 0.0;
    let keeps_notches = is_found && survey.notches.len() <= MOST_NOTCHES;
    let notches = if keeps_notches {
        &survey.notches[..]
    } else {
        &[]
    };
    // An even density of error is the least in all. Under a limit, a weak carrier must get only its own share.
    let is_shared = is_found && target.max_evm.is_some();
    let density = |band: &Band| occupancy.continuum.share(*band) / band.width();
    let highest = bands.iter().map(density).fold(0.0, f64::max);
    let mut weighted = Vec::new();
    for band in bands {
        let gain = if is_shared {
            density(band) / highest
        } else {
            1.0
        }
        .sqrt();
        weighted.extend(band.without(notches).map(|band| Weighted { band, gain }));
    }
    let span = bands.iter().copied().fold(occupancy.span, Band::joined);
    let mut limiter = Limiter::new(target, weighted, span);
    // A short loop's harmonics would be taken for channels that are idle in between.
    let is_long = |period: &[C32]| period.len() >= Geometry::FULL.block;
    if is_found && survey.period().is_none_or(is_long) {
        limiter.spare_idle_parts();
    }
    limiter
}

/// Refuses a band that was given if most of the signal lies outside it.
pub fn check_bandwidth(occupancy: &Occupancy, target: &Target) -> Result<()> {
    let Some(width) = target.bandwidth else {
        return Ok(());
    };
    let share = occupancy
        .continuum
        .share(occupancy.continuum.band_of_width(width));
    if share >= LEAST_SHARE {
        return Ok(());
    }
    Err(failed!(
        "a bandwidth of {width:.3} of the rate holds only {:.0}% of the signal, which spans {:.3}; give that, or leave the bandwidth to be found",
        100.0 * share,
        occupancy.span.width()
    ))
}

fn check_latency(bands: &[Band], target: &Target) -> Result<()> {
    let least = Geometry::least_latency(total_width(bands) / bands.len() as f64);
    match target.latency {
        Some(latency) if latency < least => Err(usage!(
            "a latency of {latency} samples is too short for pulses that stay in a band of {:.3} of the rate; they need {least}",
            total_width(bands) / bands.len() as f64
        )),
        _ => Ok(()),
    }
}

impl Plan {
    /// `None` if the target needs a survey, and there is none. This may take seconds.
    pub fn new(survey: Option<&Arc<Survey>>, target: &Target) -> Result<Option<Self>> {
        match (target.bandwidth, survey) {
            (Some(width), _) if !target.needs_survey() => Self::unsurveyed(width, target).map(Some),
            (_, Some(survey)) => Self::surveyed(survey, target).map(Some),
            (_, None) => Ok(None),
        }
    }

    fn surveyed(survey: &Arc<Survey>, target: &Target) -> Result<Self> {
        let occupancy = &survey.description.occupancy;
        let harmonics = survey.period().filter(|_| target.bandwidth.is_none());
        let harmonics = harmonics.and_then(period::harmonics);
        let bands = harmonics.unwrap_or_else(|| error_bands(occupancy, target));
        check_latency(&bands, target)?;
        let mut limiter = limiter_for(&bands, occupancy, survey, target);
        let is_settled = target.ceiling_dbfs.is_some() && target.max_evm.is_none();
        let mut ceilings = if is_settled && survey.extent != Extent::Preview {
            Ceilings::fixed(target.ceiling_dbfs)
        } else {
            Calibration::new(survey, target, &mut limiter).ceilings()
        };
        let on = survey.description.on;
        let is_mixed = on.loudest_power > MIXED_RATIO * on.mean_power
            && ceilings.trial.evm > NOTABLE_EVM
            && (target.over, target.ceiling_dbfs) == (Over::Mean, None);
        let evm_over_loudest = is_mixed.then(|| {
            let over = Over::Loudest;
            let target = Target { over, ..*target };
            let calibration = Calibration::new(survey, &target, &mut limiter);
            calibration.ceilings().trial.evm
        });
        let reduced = survey.period().map_or_else(Vec::new, |period| {
            let width = occupancy.width();
            period::reduce(period, width, target, &mut limiter, &mut ceilings)
        });
        Ok(Self {
            limiter,
            bands,
            ceilings,
            survey: Some(survey.clone()),
            evm_over_loudest,
            reduced,
        })
    }

    /// The band is taken to be centred, or for real samples to start at zero.
    fn unsurveyed(width: f64, target: &Target) -> Result<Self> {
        let band = if target.real {
            Band::around(width.min(0.5) / 2.0, width.min(0.5))
        } else {
            Band::around(0.0, width)
        };
        check_latency(&[band], target)?;
        Ok(Self {
            limiter: Limiter::new(target, vec![Weighted { band, gain: 1.0 }], band),
            bands: vec![band],
            ceilings: Ceilings::fixed(target.ceiling_dbfs),
            survey: None,
            evm_over_loudest: None,
            reduced: Vec::new(),
        })
    }
}
