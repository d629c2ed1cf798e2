//! What a cheap receiver does last: a spur, IQ imbalance, DC, its gain, and the converter.

use std::f64::consts::{FRAC_PI_4, TAU};

use super::ChannelOptions;
use crate::dsp::C32;
use crate::error::{Result, usage};
use crate::units::power;

#[derive(Clone, Default)]
pub struct FrontEnd {
    tone_amplitude: f32,
    tone_phase: f64,
    tone_turn: f64,
    /// The output's Q is these shares of the input's I and Q.
    q_from: [f32; 2],
    dc: C32,
    gain: f32,
    /// The converter's steps from zero to full scale.
    steps: Option<f32>,
}

impl FrontEnd {
    /// Refused options change nothing.
    pub fn tune(&mut self, options: &ChannelOptions, mean_power: Option<f64>) -> Result<()> {
        let amplitude = |level_db: Option<f64>| match (level_db, mean_power) {
            (None, _) => Ok(0.0),
            (Some(level_db), Some(mean_power)) => Ok((mean_power * power(level_db)).sqrt() as f32),
            (Some(_), None) => Err(usage!(
                "`dc-db` and `tone-db` need the mean power, which a pipe or a radio does not tell"
            )),
        };
        let (sin, cos) = options.iq_phase_deg.to_radians().sin_cos();
        *self = Self {
            tone_amplitude: amplitude(options.tone_db)?,
            tone_phase: self.tone_phase,
            tone_turn: TAU * options.tone_frequency,
            q_from: [-sin, cos].map(|share| (share * power(options.iq_gain_db).sqrt()) as f32),
            dc: C32::from_polar(amplitude(options.dc_db)?, FRAC_PI_4 as f32),
            gain: power(options.gain_db).sqrt() as f32,
            steps: options.bits.map(|bits| (1 << (bits - 1)) as f32),
        };
        Ok(())
    }

    pub fn apply(&mut self, mut x: C32) -> C32 {
        if self.tone_amplitude > 0.0 {
            x += C32::from_polar(self.tone_amplitude, self.tone_phase as f32);
            self.tone_phase = (self.tone_phase + self.tone_turn) % TAU;
        }
        x.im = self.q_from[0] * x.re + self.q_from[1] * x.im;
        let x = (x + self.dc) * self.gain;
        let Some(steps) = self.steps else { return x };
        let convert = |value: f32| (value * steps).round().clamp(-steps, steps - 1.0) / steps;
        C32::new(convert(x.re), convert(x.im))
    }
}
