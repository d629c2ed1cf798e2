//! How a signal is to be reduced: where the error goes, and how high the ceiling is.

use super::calibration::{Calibration, Ceilings, reference_power};
use super::geometry::Geometry;
use super::limiter::Limiter;
use super::options::Target;
use super::survey::Survey;
use super::tracking::{EvmControl, RunningLevel};
use crate::error::{Result, failed, usage};
use crate::signal::Description;
use crate::signal::occupancy::{Occupancy, total_width};
use crate::signal::spectrum::Band;
use crate::units::{db, power};

/// A band that is given must hold this share of the signal's power.
pub const LEAST_SHARE: f64 = 0.5;

/// What a plan knows of a signal that has been surveyed.
pub struct Known {
    pub description: Description,
    pub ceilings: Ceilings,
    pub level: RunningLevel,
    pub evm_control: EvmControl,
    /// The ceilings were found on the whole signal, so nothing needs to be followed.
    pub exact: bool,
}

pub struct Plan {
    pub limiter: Limiter,
    pub bands: Vec<Band>,
    /// `None` if the ceiling and the band were both given.
    pub known: Option<Known>,
}

/// The bands that hold the error, and the span of the whole signal.
pub fn error_bands(occupancy: &Occupancy, target: &Target) -> (Vec<Band>, Band) {
    match target.bandwidth {
        Some(width) => {
            let band = occupancy.continuum.band_of_width(width);
            (vec![band], band.joined(occupancy.span))
        }
        None => (occupancy.bands.clone(), occupancy.span),
    }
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
    let width = total_width(bands) / bands.len() as f64;
    match target
        .latency
        .map(|latency| (latency, Geometry::least_latency(width)))
    {
        Some((latency, least)) if latency < least => Err(usage!(
            "a latency of {latency} samples is too short for pulses that stay in a band of {width:.3} of the rate; they need {least}"
        )),
        _ => Ok(()),
    }
}

impl Plan {
    /// `None` if the target needs a survey, and that has found no signal.
    pub fn new(survey: &Survey, target: &Target) -> Result<Option<Self>> {
        if let Some(width) = target.bandwidth.filter(|_| !target.needs_survey()) {
            return Self::unsurveyed(width, target).map(Some);
        }
        let Some(description) = survey.observer.describe() else {
            return Ok(None);
        };
        let (mut bands, span) = error_bands(&description.occupancy, target);
        if let Some(exact) = survey.bands.as_ref().filter(|_| target.bandwidth.is_none()) {
            bands.clone_from(exact);
        }
        check_latency(&bands, target)?;
        let mut limiter = Limiter::new(target, &bands, span);
        let ceilings = Calibration {
            survey,
            description: &description,
            target,
            limiter: &mut limiter,
        }
        .ceilings();
        let level = RunningLevel::new(
            reference_power(&description, target.over),
            description.on.samples,
        );
        let known = Known {
            description,
            ceilings,
            level,
            evm_control: EvmControl::default(),
            exact: survey.is_exact(),
        };
        Ok(Some(Self {
            limiter,
            bands,
            known: Some(known),
        }))
    }

    /// The band is taken to be centred, or for real samples to start at zero.
    fn unsurveyed(width: f64, target: &Target) -> Result<Self> {
        let band = if target.real {
            Band {
                low: 0.0,
                high: width.min(0.5),
            }
        } else {
            Band::around(0.0, width)
        };
        check_latency(&[band], target)?;
        Ok(Self {
            limiter: Limiter::new(target, &[band], band),
            bands: vec![band],
            known: None,
        })
    }

    /// The ceiling as it now stands, in dBFS, and whether the EVM limit holds it up.
    pub fn ceiling_dbfs(&self, target: &Target) -> (f64, bool) {
        let Some(known) = &self.known else {
            return (target.ceiling_dbfs.unwrap_or_default(), false);
        };
        let level_dbfs = db(known.level.mean_power);
        let wanted = target
            .ceiling_dbfs
            .unwrap_or(level_dbfs + known.ceilings.for_papr_db);
        let for_evm = level_dbfs + known.ceilings.for_evm_db + known.evm_control.trim_db();
        if target.max_evm.is_some() && for_evm > wanted + 1e-6 {
            (for_evm, true)
        } else {
            (wanted, false)
        }
    }
}

pub fn amplitude_at(dbfs: f64) -> f32 {
    power(dbfs).sqrt() as f32
}
