//! Models of power amplifiers.
//!
//! ```
//! use lowcrest::amplifier::{Amplifier, AmplifierModel, AmplifierOptions};
//! use lowcrest::{Complex32, Stage};
//!
//! let mut options = AmplifierOptions::default();
//! options.model = AmplifierModel::SoftLimiter;
//! let output = Amplifier::new(&options)?.process_all(&[Complex32::new(4.0, 0.0)])?;
//! assert_eq!(output, [Complex32::ONE]);
//! # Ok::<(), lowcrest::Error>(())
//! ```

pub(crate) mod benefit;
pub(crate) mod fit;
#[allow(missing_docs, reason = "only the benchmarks reach it")]
pub(crate) mod model;
pub(crate) mod options;

use model::Model;
pub use options::{AmplifierModel, AmplifierOptions};
use serde::Serialize;

use crate::dsp::{C32, appended};
use crate::error::Result;
use crate::settings::Settings;
use crate::stage::{Stage, copy_whole};
use crate::units::db;

/// A [`Stage`] that does to samples what an amplifier would.
///
/// Give it four or more samples for each Nyquist interval, or its distortion will alias.
#[derive(Debug, Clone)]
pub struct Amplifier {
    model: Model,
    stream_mean_power: Option<f64>,
    bypass: bool,
}

/// The state of an [`Amplifier`].
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AmplifierReadings {
    /// The most output power.
    pub saturation_dbfs: f64,
}

impl Amplifier {
    /// Refuses options that are out of range.
    pub fn new(options: &AmplifierOptions) -> Result<Self> {
        Self::for_stream(options, None)
    }

    /// `stream_mean_power` stands in for a `mean_dbfs` that is unset.
    pub(crate) fn for_stream(
        options: &AmplifierOptions,
        stream_mean_power: Option<f64>,
    ) -> Result<Self> {
        options.write(Settings::new(options::PARAMS))?;
        Ok(Self {
            model: Model::new(options, stream_mean_power)?,
            stream_mean_power,
            bypass: options.bypass,
        })
    }

    /// Changes the options from the next sample on. Refused options change nothing.
    pub fn set_options(&mut self, options: &AmplifierOptions) -> Result<()> {
        *self = Self::for_stream(options, self.stream_mean_power)?;
        Ok(())
    }

    /// Its present state.
    pub fn readings(&self) -> AmplifierReadings {
        AmplifierReadings {
            saturation_dbfs: db(self.model.saturation_power.into()),
        }
    }

    fn amplify(&self, samples: &mut [C32]) {
        if !self.bypass {
            self.model.apply(samples);
        }
    }
}

impl Stage for Amplifier {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        self.amplify(appended(output, input));
        Ok(())
    }

    fn process_into(&mut self, input: &[C32], output: &mut [C32]) -> Result<usize> {
        let samples = copy_whole(input, output, 1);
        self.amplify(samples);
        Ok(samples.len())
    }
}
