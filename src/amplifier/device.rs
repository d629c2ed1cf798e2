//! An amplifier of either kind: a memoryless curve, or a polynomial that was fitted to a capture.

use super::file::FittedAmplifier;
use super::inverse::Inverse;
use super::model::Model;
use super::options::{self, AmplifierOptions};
use super::transfer::{Shape, Transfer};
use crate::error::{Result, usage};
use crate::signal::spectrum::Band;
use crate::units::{power, si};

/// An amplitude up to this belongs to a signal that was meant for a full scale of one. A model at a larger scale has
/// some other full scale, which is not known.
const LARGEST_AT_FULL_SCALE: f32 = 1.75;
/// Third-order products are three times as wide as the signal.
pub const WIDEST_SIGNAL: f64 = 1.0 / 3.0;
/// A signal may pass the edge of the captured band by this share of that band's width.
const BAND_TOLERANCE: f64 = 0.06;

#[derive(Debug, Clone)]
pub enum Device {
    Memoryless(Model),
    Fitted(FittedAmplifier),
}

impl Device {
    /// From the text of `--amplifier`, for a signal whose mean power is one.
    pub fn parse(text: &str) -> Result<(Self, AmplifierOptions)> {
        let options = AmplifierOptions::read(&options::parse(text)?);
        let fitted = FittedAmplifier::named_in(&options)?;
        Ok((Self::of(&options, fitted.as_ref(), Some(1.0))?, options))
    }

    /// `fitted` is what the options' `file` holds.
    pub fn of(
        options: &AmplifierOptions,
        fitted: Option<&FittedAmplifier>,
        mean_power: Option<f64>,
    ) -> Result<Self> {
        let model = Model::new(options, mean_power)?;
        let Some(fitted) = fitted else {
            return Ok(Self::Memoryless(model));
        };
        let curve =
            |options: &AmplifierOptions| (options.model, options.smoothness, options.am_pm_deg);
        if curve(options) != curve(&AmplifierOptions::default()) {
            return Err(usage!(
                "an amplifier file has its own curve; leave out `model`, `smoothness` and `am-pm-deg`"
            ));
        }
        if options.saturation_dbfs.is_none() && options.backoff_db.is_none() {
            return Ok(Self::Fitted(fitted.clone()));
        }
        let scale = model.saturation_power.sqrt() / fitted.saturation;
        Ok(Self::Fitted(fitted.scaled(scale)))
    }

    pub fn saturation_power(&self) -> f64 {
        match self {
            Self::Memoryless(model) => model.saturation_power.into(),
            Self::Fitted(fitted) => f64::from(fitted.saturation).powi(2),
        }
    }

    pub fn has_memory(&self) -> bool {
        matches!(self, Self::Fitted(_))
    }

    /// The amplifier itself.
    pub fn transfer(&self) -> Transfer {
        match self {
            Self::Memoryless(model) => Transfer::new(Shape::Curve(*model), f32::INFINITY),
            Self::Fitted(fitted) => Transfer::polynomial(&fitted.model, f32::INFINITY),
        }
    }

    /// The most amplitude that its model is good for.
    fn trusted_amplitude(&self) -> f32 {
        match self {
            Self::Memoryless(model) => Inverse::hardest_drive(model),
            Self::Fitted(fitted) => fitted.most_drive,
        }
    }

    /// The full scale of its input, as an amplitude.
    pub fn full_scale(&self) -> f32 {
        let scale = match self {
            Self::Memoryless(model) => model.saturation_power.sqrt(),
            Self::Fitted(fitted) => fitted.model.peak,
        };
        if scale > LARGEST_AT_FULL_SCALE {
            f32::INFINITY
        } else {
            // Rounding must not take a sample over one.
            1.0 - 4.0 * f32::EPSILON
        }
    }

    /// Whether full scale keeps a predistorter from the drive that the model allows.
    pub fn is_held_by_full_scale(&self) -> bool {
        self.trusted_amplitude() > 1.01 * self.full_scale()
    }

    /// What undoes the amplifier.
    pub fn predistorter(&self) -> Transfer {
        let most = self.trusted_amplitude().min(self.full_scale());
        match self {
            Self::Memoryless(model) => {
                Transfer::new(Shape::Inverse(Inverse::new(model, most)), most)
            }
            Self::Fitted(fitted) => Transfer::polynomial(&fitted.predistorter, most),
        }
    }

    /// What stands before the amplifier in place of a predistorter: only the limits on the drive.
    pub fn limiter(&self) -> Transfer {
        let most = match self {
            Self::Memoryless(_) => self.full_scale(),
            Self::Fitted(fitted) => fitted.model.peak.min(self.full_scale()),
        };
        Transfer::new(Shape::Straight, most)
    }

    /// The leakage that the real amplifier may add to the model's, as a share of the predistorted signal's own.
    pub fn doubt(&self) -> f64 {
        match self {
            Self::Memoryless(_) => 0.0,
            Self::Fitted(fitted) => power(fitted.doubt_db),
        }
    }

    /// The error that the real amplifier may add to the model's output, as a share of its power.
    pub fn model_error(&self) -> f64 {
        match self {
            Self::Memoryless(_) => 0.0,
            Self::Fitted(fitted) => power(fitted.nmse_db),
        }
    }

    /// Refuses a rate other than that of the capture, where both are known.
    pub fn check_rate(&self, rate_hz: Option<f64>) -> Result<()> {
        let Self::Fitted(fitted) = self else {
            return Ok(());
        };
        let (Some(own), Some(rate)) = (fitted.rate_hz, rate_hz) else {
            return Ok(());
        };
        let ratio = own / rate;
        if (ratio - 1.0).abs() < 1e-3 {
            return Ok(());
        }
        let remedy = if ratio > 1.5 && (ratio / ratio.round() - 1.0).abs() < 1e-3 {
            format!(
                "raise the rate {} times more, with --upsample",
                ratio.round()
            )
        } else {
            "resample the signal, or fit a capture at its rate".into()
        };
        Err(usage!(
            "the amplifier was fitted at {}, and its memory holds at no other rate, but the signal is at {}; {remedy}",
            si(own, "S/s"),
            si(rate, "S/s")
        ))
    }

    /// The factor by which to raise the rate of a signal in this band, before the model sees it.
    pub fn upsampling_for(&self, band: Band) -> usize {
        match self {
            // Its distortion needs room.
            Self::Memoryless(_) => (2.0 * band.centre().abs() + 3.6 * band.width()).ceil() as usize,
            Self::Fitted(fitted) => {
                let ratio = band.width() / fitted.band().width() / (1.0 + 2.0 * BAND_TOLERANCE);
                (ratio.ceil() as usize).max(1)
            }
        }
    }

    /// Refuses a signal in this band if the model cannot speak for it. Its rate was already raised `upsampled` times.
    pub fn check_band(&self, band: Band, upsampled: usize) -> Result<()> {
        let original = Band::around(
            band.centre() * upsampled as f64,
            band.width() * upsampled as f64,
        );
        let factor = self.upsampling_for(original);
        match self {
            Self::Memoryless(_) if band.width() > WIDEST_SIGNAL => Err(usage!(
                "the rate is too low: the signal fills {:.0}% of it, and its distortion is three times as wide; give --upsample {factor} (to `tx`, that much --oversample)",
                100.0 * band.width()
            )),
            Self::Memoryless(_) => Ok(()),
            Self::Fitted(fitted) => {
                let own = fitted.band();
                let slack = BAND_TOLERANCE * own.width();
                if band.low >= own.low - slack && band.high <= own.high + slack {
                    return Ok(());
                }
                let upsample = if factor > upsampled {
                    format!(
                        "if its rate is lower than the capture's, give --upsample {factor} (to `tx`, that much --oversample), and otherwise "
                    )
                } else {
                    String::new()
                };
                Err(usage!(
                    "the signal lies from {:.3} to {:.3} of the rate, but the amplifier is known only from {:.3} to {:.3}; {upsample}fit a capture of this signal",
                    band.low,
                    band.high,
                    own.low,
                    own.high
                ))
            }
        }
    }
}
