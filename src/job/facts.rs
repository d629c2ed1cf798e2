//! Facts about a stream. A stage is given those of its input, and leaves those of its output.

use crate::dsp::conversion::Conversion;
use std::sync::Arc;
use std::time::Duration;

use bytemuck::Pod;

use super::control::{Effect, Hosted};
use super::end_to_end::Undistorted;
use super::options::Job;
use super::replay::Replay;
use crate::error::{Result, usage};
use crate::metadata::Info;
use crate::ofdm::{Coding, Layout};
use crate::reduce::Method;
use crate::reduce::blind::options::LEAST_LATENCY;
use crate::settings::Settings;
use crate::signal::analytic::HILBERT_REACH;
use crate::signal::gate::Gating;

/// What a stream carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Port {
    Bytes,
    Carriers,
    #[default]
    Samples,
}

impl Port {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bytes => "bytes",
            Self::Carriers => "carriers",
            Self::Samples => "samples",
        }
    }
}

/// The recording that a stream's samples come from.
#[derive(Clone)]
pub struct Origin<'a> {
    pub replay: Replay<'a>,
    /// The power gain since.
    pub gain: f64,
}

/// What the channels of one recording have agreed on. Each stands for the channel's own figure.
#[derive(Debug, Clone, Copy, Default)]
pub struct Common {
    pub sample_peak_power: Option<f32>,
    /// The ceiling in dBFS, after the number of blind reducers before the one that takes it.
    pub ceiling: Option<(usize, f64)>,
    pub true_peak_power: Option<f64>,
    /// What the file of all channels will do to them.
    pub conversion: Option<Conversion>,
}

#[derive(Clone, Default)]
pub struct Facts<'a> {
    pub layout: Option<Arc<Layout>>,
    pub port: Port,
    pub info: Info,
    /// The mean power before reduction, where a modulator has set it.
    pub nominal_power: Option<f64>,
    pub origin: Option<Origin<'a>>,
    /// The stream as it is here, if it can be played beforehand.
    pub replay: Option<Replay<'a>>,
    /// Its stages are built only to learn something of it, so nobody will read their notices.
    pub is_rehearsal: bool,
    pub common: Common,
    pub from_radio: bool,
    /// If its source cuts it into bursts, how long that must be idle to end one.
    pub burst_idle: Option<Duration>,
    /// Its source is a file or a radio, and not a pipe.
    pub never_pauses: bool,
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
    /// The blind reducers so far.
    pub blind_reducers: usize,
    /// The methods for symbols that have been applied so far.
    pub methods: Vec<Method>,
    /// The format of the file that it comes from, unless that is the default.
    pub read_as: Option<&'static str>,
    pub gating: Gating,
    /// The stream is one period of a signal that repeats, or that period again and again.
    pub looped: bool,
    /// The most samples that the blocks so far hold back.
    pub latency: usize,
    /// The user has limited that.
    pub is_hurried: bool,
    /// A bound on the true peak power, if a fixed ceiling has set one.
    pub ceiling_power: Option<f64>,
    /// The stream as it was before the first block that distorts it.
    pub undistorted: Option<Undistorted>,
    /// It has been distorted in a way that `undistorted` does not show.
    pub has_unfollowed_error: bool,
    /// What its sink will do to it, if no meter and no change come between.
    pub conversion: Option<Conversion>,
}

impl<'a> Facts<'a> {
    /// Those of a job's input, as far as the job states them.
    pub fn of_job(job: &Job) -> Self {
        let mut facts = Self {
            layout: job.layout.clone().map(Arc::new),
            gating: job.gate,
            looped: job.looped,
            ..Self::default().at_rate(job.rate_hz)
        };
        facts.align_symbols();
        if job.real {
            facts.info.real_format = Some("f32");
            // A reader of real samples holds this many back. Samples in memory can do without, if they must.
            let has_room = job.latency >= Some(HILBERT_REACH + LEAST_LATENCY);
            facts.latency = if has_room { HILBERT_REACH } else { 0 };
        }
        facts
    }

    /// Says that the first symbol of the layout starts at the first sample.
    pub fn align_symbols(&mut self) {
        let layout = self.layout.as_ref().filter(|layout| !layout.framed);
        self.symbol_samples = layout.map(|layout| layout.symbol_samples());
    }

    /// Says that the stream is a recording.
    pub fn set_origin(&mut self, replay: Replay<'a>) {
        self.replay = Some(replay.clone());
        self.origin = Some(Origin { replay, gain: 1.0 });
    }

    /// Builds a stage by `make`, and becomes the facts of its output. A replay of that output builds the stage anew.
    pub fn add<S>(&mut self, make: impl Fn(&mut Self) -> Result<S> + Send + Sync + 'a) -> Result<S>
    where
        S: Hosted<Input: Pod, Output: Pod>,
    {
        let input = Self {
            is_rehearsal: true,
            undistorted: None,
            ..self.clone()
        };
        let was_followed = self.undistorted.is_some();
        let stage = make(self)?;
        let effect = stage.effect();
        if !matches!(effect, Effect::Keeps | Effect::Distorts) {
            self.undistorted = None;
        }
        self.has_unfollowed_error |=
            self.undistorted.is_none() && (was_followed || effect.adds_error());
        if let Some(replay) = self.replay.take_if(|_| stage.changes_samples()) {
            self.replay = Some(replay.through(move || make(&mut input.clone())));
        }
        Ok(stage)
    }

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

    /// The mean power before reduction, if it can be known beforehand. This and the next two may read a whole file.
    pub fn mean_power(&self) -> Result<Option<f64>> {
        match &self.origin {
            Some(origin) => Ok(Some(
                origin.replay.levels(self.gating)?.mean_power * origin.gain,
            )),
            None => Ok(self.nominal_power),
        }
    }

    pub fn sample_peak_power(&self) -> Result<Option<f32>> {
        match (self.common.sample_peak_power, &self.replay) {
            (None, Some(replay)) => Ok(Some(replay.levels(self.gating)?.peak_power)),
            (common, _) => Ok(common),
        }
    }

    pub fn true_peak_power(&self) -> Result<Option<f64>> {
        match (self.common.true_peak_power, &self.replay) {
            (None, Some(replay)) => replay.true_peak_power(self.looped && !self.timed).map(Some),
            (common, _) => Ok(common.or(self.ceiling_power)),
        }
    }

    /// Room for several symbols, so that the cores can share them, yet little enough to stay in cache.
    pub fn buffer_items(&self) -> usize {
        self.layout
            .as_ref()
            .map_or(0, |layout| 8 * layout.symbol_samples())
            .clamp(1 << 14, 1 << 20)
    }

    /// The items of `T` that one block should run ahead of the next.
    pub fn items_ahead<T>(&self) -> usize {
        // One byte may become many carriers.
        if size_of::<T>() == 1 {
            4096
        } else {
            self.buffer_items()
        }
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
        self.ceiling_power = None;
    }
}
