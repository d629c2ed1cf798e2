//! The power amplifier model.

use super::prelude::*;
use crate::dsp::amplifier::{Curve, Model};
use crate::units::{db, power};

pub const AMPLIFIER: Kind = Kind {
    name: "amplifier",
    summary: "Power amplifier model",
    params: &[
        Param::new("model", Domain::Choice(&["rapp", "saleh", "soft-limiter"]), "the amplitude curve")
            .default("rapp")
            .live(),
        Param::new("smoothness", Domain::Float(0.3, 100.0), "Rapp's p; higher is a sharper knee").default("3").live(),
        Param::new(
            "saturation-dbfs",
            Domain::Float(-200.0, 200.0),
            "the most output power; unset, 0 or as backoff-db says",
        )
        .unit("dBFS")
        .live(),
        Param::new("backoff-db", Domain::Float(-20.0, 60.0), "saturation above the mean input power").unit("dB").live(),
        Param::new(
            "mean-dbfs",
            Domain::Float(-200.0, 200.0),
            "the mean input power that backoff-db counts from; unset, that of the stream",
        )
        .unit("dBFS"),
        Param::new("am-pm-deg", Domain::Float(-90.0, 90.0), "turn of phase for an input at saturation")
            .unit("degrees")
            .default("0")
            .live(),
        Param::new("bypass", Domain::Flag, "pass samples unchanged").default("false").live(),
    ],
    ports: SAMPLES,
    add: Amplifier::add,
};

block! {
    /// A memoryless power amplifier with a small-signal gain of one: Rapp's solid-state model, Saleh's, or a
    /// soft limiter, each with optional AM/PM.
    ///
    /// # Stream inputs
    /// `input`: samples, at four or more for each Nyquist interval if the distortion is not to alias.
    ///
    /// # Stream outputs
    /// `output`: as many samples, with their tags.
    ///
    /// # Settings
    /// | Key | Meaning | Range | Default |
    /// |---|---|---|---|
    /// | `model` | The amplitude curve | `rapp`, `saleh`, `soft-limiter` | `rapp` |
    /// | `smoothness` | Rapp's p | 0.3 to 100 | 3 |
    /// | `saturation-dbfs` | The most output power | ±200 dBFS | 0 |
    /// | `backoff-db` | Instead: saturation above `mean-dbfs` | -20 to 60 dB | |
    /// | `mean-dbfs` | The mean input power | ±200 dBFS | 0, a [`Modulator`](super::Modulator)'s |
    /// | `am-pm-deg` | Turn of phase for an input at saturation | ±90° | 0 |
    /// | `bypass` | Pass samples unchanged | | `false` |
    ///
    /// All but `mean-dbfs` can change while it runs.
    ///
    /// # Usage
    /// ```
    /// let amplifier = lowcrest::blocks::Amplifier::new("smoothness=3,backoff-db=6")?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    Amplifier: C32 => C32, AMPLIFIER, Amplifying::plan,
    new(settings: &str) (AMPLIFIER.settings(&[], settings)?, Context { nominal_power: Some(1.0), ..Context::default() })
}

/// The model that `settings` describe, for a stream of this mean power.
pub fn model(settings: &Settings, mean_power: Option<f64>) -> Result<Model> {
    let mean_power = settings.maybe_float("mean-dbfs").map(power).or(mean_power);
    let saturation = match (settings.maybe_float("saturation-dbfs"), settings.maybe_float("backoff-db"), mean_power) {
        (Some(_), Some(_), _) => return Err(usage!("give `saturation-dbfs` or `backoff-db`, not both")),
        (_, Some(_), None) => {
            return Err(usage!(
                "`backoff-db` needs the mean input power, which is not known here: give `mean-dbfs` too"
            ));
        }
        (_, Some(backoff_db), Some(mean)) => mean * power(backoff_db),
        (dbfs, None, _) => power(dbfs.unwrap_or(0.0)),
    };
    let curve = match settings.get("model") {
        Some("saleh") => Curve::Saleh,
        Some("soft-limiter") => Curve::SoftLimiter,
        _ => Curve::Rapp(settings.float("smoothness") as f32),
    };
    Ok(Model { curve, saturation_power: saturation as f32, am_pm_rad: settings.float("am-pm-deg").to_radians() as f32 })
}

struct Amplifying {
    model: Model,
    mean_power: Option<f64>,
    bypass: bool,
}

impl Amplifying {
    fn plan(settings: &Settings, context: &mut Context) -> Result<Self> {
        let mean_power = if settings.is_given("backoff-db") { context.mean_power()? } else { context.nominal_power };
        context.record(AMPLIFIER.name, settings);
        Ok(Self { model: model(settings, mean_power)?, mean_power, bypass: settings.flag("bypass") })
    }
}

impl Control for Amplifying {
    fn retune(&mut self, settings: &Settings) -> Result<()> {
        (self.model, self.bypass) = (model(settings, self.mean_power)?, settings.flag("bypass"));
        Ok(())
    }

    fn readings(&self) -> Value {
        json!({ "saturation_dbfs": db(self.model.saturation_power.into()) })
    }
}

impl Stage<C32, C32> for Amplifying {
    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        let start = out.len();
        out.extend_from_slice(input);
        if !self.bypass {
            self.model.apply(&mut out[start..]);
        }
        Ok(())
    }
}
