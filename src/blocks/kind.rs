//! What a flowgraph needs to know of each kind of block.

use std::sync::Arc;

use futuresdr::runtime::{BlockId, Flowgraph};

use super::Monitor;
use super::monitor::Stop;
use crate::error::{About, Result, usage};
use crate::iq::{Info, Recording};
use crate::ofdm::{Coding, Layout};
use crate::reduce::Method;
use crate::settings::{Domain, Param, Settings, pairs};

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

/// What a block is told of its input. It leaves the same behind for its output.
#[derive(Debug, Clone, Default)]
pub struct Context {
    pub layout: Option<Arc<Layout>>,
    pub port: Port,
    pub info: Info,
    /// The mean power before reduction, where a modulator has set it.
    pub nominal_power: Option<f64>,
    /// The file that the samples come from, and the power gain since.
    pub recording: Option<(Arc<Recording>, f64)>,
    pub from_radio: bool,
    /// The stream has been cut to the run's duration.
    pub timed: bool,
    /// A modulator is known to fill nearly all of the sample rate.
    pub crowded: bool,
    /// Nothing but that gain has been done to them.
    pub unchanged: bool,
    /// Samples in a symbol, where symbols are aligned.
    pub symbol_samples: Option<usize>,
    /// What the receiver is set up for, and the methods applied so far.
    pub coding: Coding,
    pub methods: Vec<Method>,
    /// Every meter keeps what plots need.
    pub plots: bool,
    /// Finished files wait for the whole run to succeed.
    pub hold_outputs: bool,
    /// Ends the run at its sources.
    pub stop: Stop,
}

impl Context {
    pub fn with_layout(layout: &Layout, port: Port) -> Self {
        Self {
            layout: Some(Arc::new(layout.clone())),
            port,
            ..Self::default()
        }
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
        match &self.recording {
            Some((recording, gain)) => Ok(Some(recording.levels()?.mean_power * gain)),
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

    /// Notes a step for the metadata of whatever is written downstream.
    pub fn record(&mut self, block: &str, settings: &Settings) {
        self.note(format!("{block} {settings}").trim_end().into());
    }

    /// As [`Self::record`], in any words.
    pub fn note(&mut self, step: String) {
        self.info.processing.push(step);
        self.unchanged = false;
    }
}

/// Adds a block to a flowgraph.
pub type Add = fn(&mut Flowgraph, Settings, &mut Context) -> Result<(BlockId, Monitor)>;

pub struct Kind {
    /// Its `type` in a flowgraph file.
    pub name: &'static str,
    pub summary: &'static str,
    pub params: &'static [Param],
    /// Each pairing of input and output that it works with.
    pub ports: &'static [(Option<Port>, Option<Port>)],
    pub add: Add,
}

pub const SAMPLES: &[(Option<Port>, Option<Port>)] = &[(Some(Port::Samples), Some(Port::Samples))];

/// The method among a block's settings, if it has one.
pub fn method_of(settings: &Settings) -> Result<Option<Method>> {
    settings
        .param("method")
        .and_then(|_| settings.get("method"))
        .map(str::parse)
        .transpose()
}

/// Sets a block's key, or a key of its method. Gives the key's description.
pub fn assign(settings: &mut Settings, key: &str, value: &str) -> Result<Param> {
    if let (None, Some(mut method)) = (settings.param(key), method_of(settings)?) {
        let known = settings
            .params()
            .iter()
            .chain(method.entry.params)
            .map(|param| param.key);
        let param = *method
            .settings
            .param(key)
            .ok_or_else(|| crate::error::unknown("key", key, known))?;
        method.settings.set(key, value)?;
        settings.set("method", &method.to_string())?;
        return Ok(Param {
            live: settings.param("method").is_some_and(|method| method.live),
            ..param
        });
    }
    let is_method = settings
        .param(key)
        .is_some_and(|param| param.domain == Domain::Method);
    settings.set(
        key,
        &if is_method {
            value.parse::<Method>()?.to_string()
        } else {
            value.into()
        },
    )?;
    Ok(*settings.param(key).expect("the key was just set"))
}

impl Kind {
    /// Reads `key=value,...`, after the `fixed` pairs.
    pub fn settings(&self, fixed: &[(&str, &str)], text: &str) -> Result<Settings> {
        let (mut settings, pairs) = (Settings::new(self.params), pairs(text).about(self.name)?);
        for (key, value) in fixed
            .iter()
            .copied()
            .chain(pairs.iter().map(|pair| (pair.0.as_str(), pair.1.as_str())))
        {
            assign(&mut settings, key, value).about(self.name)?;
        }
        Ok(settings)
    }
}
