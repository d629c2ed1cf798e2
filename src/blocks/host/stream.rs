//! Facts about a stream. A block is given those of its input, and leaves those of its output.

use std::sync::Arc;

use super::end_to_end::Undistorted;
use super::recording::Recording;
use super::signature::Port;
use crate::error::{Result, usage};
use crate::metadata::Info;
use crate::ofdm::{Coding, Layout};
use crate::reduce::Method;
use crate::settings::Settings;
use crate::signal::gate::Gating;

/// The file that a stream's samples come from.
#[derive(Clone)]
pub struct Origin {
    pub recording: Arc<Recording>,
    /// The power gain since.
    pub gain: f64,
    /// Whether nothing but that gain has been done to the samples.
    pub only_scaled: bool,
}

#[derive(Clone, Default)]
pub struct StreamFacts {
    pub layout: Option<Arc<Layout>>,
    pub port: Port,
    pub info: Info,
    /// The mean power before reduction, where a modulator has set it.
    pub nominal_power: Option<f64>,
    pub origin: Option<Origin>,
    pub from_radio: bool,
    /// The stream has been cut to the run's duration.
    pub timed: bool,
    /// A modulator is known to fill nearly all of the sample rate.
    pub undersampled: bool,
    /// The share of the rate, around its centre, that a modulator is known to fill.
    pub occupancy: Option<f64>,
    /// Samples in a symbol, where symbols are aligned.
    pub symbol_samples: Option<usize>,
    /// What the receiver is set up for.
    pub coding: Coding,
    /// The methods applied so far.
    pub methods: Vec<Method>,
    /// The format of the file that it comes from, unless that is the default.
    pub read_as: Option<&'static str>,
    pub gating: Gating,
    /// The stream is one period of a signal that repeats, or that period again and again.
    pub looped: bool,
    /// The most samples that the blocks so far hold back.
    pub latency: usize,
    /// The true peak power, if a fixed ceiling or a rehearsal has told it.
    pub true_peak_power: Option<f64>,
    /// The stream as it was before the first block that distorts it.
    pub undistorted: Option<Undistorted>,
}

impl StreamFacts {
    pub fn of(port: Port) -> Self {
        Self {
            port,
            ..Self::default()
        }
    }

    pub fn with_layout(layout: &Layout, port: Port) -> Self {
        Self {
            layout: Some(Arc::new(layout.clone())),
            port,
            ..Self::default()
        }
    }

    /// For a block that must know what `method` asks of the mapping.
    pub fn coded(layout: &Layout, method: &Method, port: Port) -> Result<Self> {
        Ok(Self {
            coding: method.coding(layout)?,
            ..Self::with_layout(layout, port)
        })
    }

    /// The same, at the mean power of one that a modulator gives.
    pub fn at_unit_power(self) -> Self {
        Self {
            nominal_power: Some(1.0),
            ..self
        }
    }

    pub fn at_rate(mut self, rate_hz: Option<f64>) -> Self {
        self.info.rate_hz = rate_hz;
        self
    }

    pub fn raise_rate(&mut self, factor: usize) {
        self.info.change_rate(factor as f64);
        self.symbol_samples = self.symbol_samples.map(|samples| samples * factor);
        self.undersampled &= factor == 1;
        self.occupancy = self.occupancy.map(|share| share / factor as f64);
    }

    /// Whether a looped stream ends where its period does. One that repeats or is cut short may not.
    pub fn is_one_period(&self) -> bool {
        !self.timed && (self.origin.is_none() || self.info.samples.is_some())
    }

    pub fn layout(&self) -> Result<Arc<Layout>> {
        self.layout.clone().ok_or_else(|| {
            usage!(
                "a layout is needed: --fft or --profile, or in a flowgraph file a [layout] table"
            )
        })
    }

    /// The mean power of the stream, if it can be known beforehand. This may read a whole file.
    pub fn mean_power(&self) -> Result<Option<f64>> {
        match &self.origin {
            Some(origin) => Ok(Some(origin.recording.levels()?.mean_power * origin.gain)),
            None => Ok(self.nominal_power),
        }
    }

    /// Room for several symbols, so that the cores can share them, yet little enough to stay in cache.
    pub fn buffer_items(&self) -> usize {
        self.layout
            .as_ref()
            .map_or(0, |layout| 8 * layout.symbol_samples())
            .clamp(1 << 14, 1 << 20)
    }

    /// Notes that a block changes the samples, for the metadata of whatever is written downstream.
    pub fn record_block(&mut self, block: &str, settings: &Settings) {
        self.record(format!("{block} {settings}").trim_end().into());
    }

    /// As [`Self::record_block`], in any words.
    pub fn record(&mut self, step: String) {
        self.undistorted = None;
        self.info.rescaled = true;
        self.record_reduction(step);
    }

    /// As [`Self::record`], for a step that leaves each sample in its place.
    pub fn record_reduction(&mut self, step: String) {
        self.info.processing.push(step);
        self.true_peak_power = None;
        if let Some(origin) = &mut self.origin {
            origin.only_scaled = false;
        }
    }
}
