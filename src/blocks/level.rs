//! The output level.

use super::prelude::*;
use crate::level::{BACKOFF, Gain, LevelOptions, PARAMS};
use crate::units::db;

pub const LEVEL: Signature = Signature {
    name: "level",
    summary: "Sets the output level",
    params: PARAMS,
    ports: SAMPLES,
    role: Role::Plain,
};

block! {
    /// Attenuates. After a [`Modulator`](super::Modulator), it puts the unreduced mean power `backoff-db` under
    /// full scale.
    ///
    /// # Stream inputs
    /// `input`: samples.
    ///
    /// # Stream outputs
    /// `output`: as many samples, with their tags.
    ///
    /// # Settings
    /// `backoff-db`, ±120 dB (15, which no OFDM peak uses up), can change while it runs. With `fit` (false), a
    /// signal whose first 65536 samples peak over 1.75 is also scaled down to fit. `peak-dbfs` (none) puts the true peak
    /// at that level instead, and can change too. In a flowgraph file that reads a file, the peak is that of the whole
    /// stream. Otherwise it is a reducer's fixed ceiling, or the peak of the first 65536 samples.
    ///
    /// # Readings
    /// `gain_db`.
    Level: C32 => C32, signature: LEVEL, plan: plan
}

impl Level {
    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(settings: &str) -> Result<Self> {
        Self::with_buffers(settings)
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &LevelOptions) -> Result<Self> {
        Self::build(options.write(LEVEL.defaults())?, StreamFacts::default())
    }
}

impl<I: CpuBufferReader<Item = C32>, O: CpuBufferWriter<Item = C32>> Level<I, O> {
    /// As [`Self::new`], for buffers other than FutureSDR's default ones.
    pub fn with_buffers(settings: &str) -> Result<Self> {
        Self::build(LEVEL.parse(settings)?, StreamFacts::default())
    }
}

fn checked_options(settings: &Settings) -> Result<LevelOptions> {
    let options = LevelOptions::read(settings);
    if options.peak_dbfs.is_some() && (options.fit || settings.is_given(&BACKOFF.param)) {
        return Err(usage!(
            "`peak-dbfs` sets the level by itself; leave out `backoff-db` and `fit`"
        ));
    }
    Ok(options)
}

fn plan(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Gain> {
    let options = checked_options(settings)?;
    let peak_power = match &stream.origin {
        _ if options.peak_dbfs.is_some() => stream.true_peak_power.map(|peak| peak as f32),
        Some(origin) if options.fit => {
            Some(origin.recording.levels()?.peak_power * origin.gain as f32)
        }
        _ => None,
    };
    let stage = Gain::new(&options, peak_power);
    let gain = f64::from(stage.amplitude_gain()).powi(2);
    stream.latency += stage.latency();
    stream.true_peak_power = stream
        .true_peak_power
        .filter(|_| stage.latency() == 0)
        .map(|power| power * gain);
    stream.nominal_power = stream.nominal_power.map(|power| power * gain);
    if let Some(origin) = &mut stream.origin {
        origin.gain *= gain;
    }
    stream.info.rescaled |= gain != 1.0 || options.peak_dbfs.is_some();
    if gain != 1.0 {
        stream
            .info
            .processing
            .push(format!("gain {:.2} dB", db(gain)));
    }
    Ok(stage)
}

impl Control for Gain {
    fn effect(&self) -> Effect {
        Effect::Keeps
    }

    fn apply(&mut self, settings: &Settings) -> Result<()> {
        self.set_options(&checked_options(settings)?)
    }

    fn readings(&self) -> Readings {
        Readings::Level(self.readings())
    }
}
