//! The output level.

use super::prelude::*;
use crate::dsp::envelope::peak_power;
use crate::units::{db, power};

/// Envelopes up to this are of a signal meant for full scale that overshoots a little, and are left to saturate.
const OVERSHOOT: f32 = 1.75;
/// Samples of a pipe from which its scale is judged, and the room left for higher peaks later.
const PREVIEW: usize = 1 << 16;
const PIPE_HEADROOM: f32 = 0.5;
const FILE_HEADROOM: f32 = 0.98;

pub const LEVEL: Kind = Kind {
    name: "level",
    summary: "Sets the output level",
    params: &[
        Param::new(
            "backoff-db",
            Domain::Float(-120.0, 120.0),
            "attenuation; after a modulator, the mean power under full scale",
        )
        .unit("dB")
        .default("15")
        .live(),
        Param::new(
            "fit",
            Domain::Flag,
            "also scale a signal that is far over full scale until it fits",
        )
        .default("false"),
    ],
    ports: SAMPLES,
    add: Level::add,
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
    /// signal whose first 65536 samples peak over 1.75 is also scaled down to fit.
    ///
    /// # Readings
    /// `gain_db`.
    Level: C32 => C32, LEVEL, Leveling::plan, new(settings: &str) (LEVEL.settings(&[], settings)?, Context::default())
}

struct Leveling {
    gain: f32,
    /// The further gain that makes the signal fit, once it is known.
    fit: Option<f32>,
    preview: Vec<C32>,
}

fn fitting_gain(peak_power: f32, headroom: f32) -> f32 {
    if peak_power.sqrt() > OVERSHOOT {
        headroom / peak_power.sqrt()
    } else {
        1.0
    }
}

impl Leveling {
    fn plan(settings: &Settings, context: &mut Context) -> Result<Self> {
        let fit = match &context.recording {
            _ if !settings.flag("fit") => Some(1.0),
            Some((recording, gain)) => Some(fitting_gain(
                recording.levels()?.peak_power * *gain as f32,
                FILE_HEADROOM,
            )),
            None => None,
        };
        let mut level = Self {
            gain: 1.0,
            fit,
            preview: Vec::new(),
        };
        level.retune(settings)?;
        let gain = f64::from(level.gain * fit.unwrap_or(1.0)).powi(2);
        context.nominal_power = context.nominal_power.map(|power| power * gain);
        context
            .recording
            .iter_mut()
            .for_each(|recording| recording.1 *= gain);
        if gain != 1.0 {
            context
                .info
                .processing
                .push(format!("gain {:.2} dB", db(gain)));
        }
        Ok(level)
    }

    fn end_preview(&mut self, out: &mut Vec<C32>) -> Result<()> {
        let preview = std::mem::take(&mut self.preview);
        self.fit.get_or_insert_with(|| {
            fitting_gain(
                peak_power(&preview[..preview.len().min(PREVIEW)]),
                PIPE_HEADROOM,
            )
        });
        self.process(&preview, out)
    }
}

impl Control for Leveling {
    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.gain = power(-settings.float("backoff-db")).sqrt() as f32;
        Ok(())
    }

    fn readings(&self) -> Value {
        let fit = f64::from(self.fit.unwrap_or(1.0));
        let scaled = (fit != 1.0).then(|| {
            format!(
                "the samples were far over full scale, and were scaled by {:.2} dB to fit",
                2.0 * db(fit)
            )
        });
        with_warnings(
            json!({ "gain_db": 2.0 * db(fit * f64::from(self.gain)) }),
            scaled,
        )
    }
}

impl OneForOne<C32, C32> for Leveling {
    fn fill(&mut self, input: &[C32], out: &mut [C32]) -> Result<()> {
        let gain = self.gain * self.fit.unwrap_or(1.0);
        out.iter_mut().zip(input).for_each(|(y, x)| *y = x * gain);
        Ok(())
    }
}

impl Stage<C32, C32> for Leveling {
    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        if self.fit.is_some() {
            return self.fill_more(input, out);
        }
        self.preview.extend_from_slice(input);
        if self.preview.len() >= PREVIEW {
            self.end_preview(out)
        } else {
            Ok(())
        }
    }

    fn one_for_one(&mut self) -> Option<&mut dyn OneForOne<C32, C32>> {
        self.fit.is_some().then_some(self)
    }

    fn finish(&mut self, _: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.end_preview(out)
    }
}
