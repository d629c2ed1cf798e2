//! A radio channel and a cheap receiver that share no code with the product's.

use std::f64::consts::TAU;

use crate::support::*;

#[derive(Clone, Copy, Default)]
pub struct Air {
    /// Delay in samples, and gain.
    pub echoes: &'static [(usize, C32)],
    /// In cycles a sample.
    pub offset: f64,
    pub ppm: f64,
    pub delay: f64,
    pub gain: f32,
    pub snr_db: f64,
}

impl Air {
    /// Resamples by an eightfold FFT interpolation and a cubic between its points.
    pub fn carry(self, sent: &[C32]) -> Vec<C32> {
        const BLOCK: usize = 1024;
        let mut echoed = [&[C32::ZERO; BLOCK], sent, &[C32::ZERO; 3 * BLOCK]].concat();
        for &(delay, gain) in self.echoes {
            echoed[BLOCK + delay..]
                .iter_mut()
                .zip(sent)
                .for_each(|(y, x)| *y += x * gain);
        }
        let (forward, inverse) = (
            rustfft::FftPlanner::new().plan_fft_forward(2 * BLOCK),
            rustfft::FftPlanner::new().plan_fft_inverse(16 * BLOCK),
        );
        let (mut fine, mut held) = (Vec::new(), usize::MAX);
        let len = ((sent.len() as f64 + self.delay) * (1.0 + self.ppm * 1e-6)) as usize + 200;
        let deviation = (power(sent) / 10f64.powf(self.snr_db / 10.0)).sqrt() as f32;
        let sample = |(n, noise): (usize, C32)| {
            let time =
                (n as f64 / (1.0 + self.ppm * 1e-6) - self.delay + BLOCK as f64 / 2.0).max(0.0);
            let block = time as usize / BLOCK;
            if std::mem::replace(&mut held, block) != block {
                fine = echoed[block * BLOCK..][..2 * BLOCK]
                    .iter()
                    .map(|x| x / (2 * BLOCK) as f32)
                    .collect();
                forward.process(&mut fine);
                fine.splice(BLOCK..BLOCK, vec![C32::ZERO; 14 * BLOCK]);
                inverse.process(&mut fine);
            }
            let place = 8.0 * (time - (block * BLOCK) as f64 + BLOCK as f64 / 2.0);
            let (near, t) = (&fine[place as usize - 1..], place.fract() as f32);
            let weights = [
                -t * (t - 1.0) * (t - 2.0) / 6.0,
                (t * t - 1.0) * (t - 2.0) / 2.0,
                -t * (t + 1.0) * (t - 2.0) / 2.0,
                t * (t * t - 1.0) / 6.0,
            ];
            let signal: C32 = weights.iter().zip(near).map(|(weight, x)| x * weight).sum();
            (signal * C32::cis((TAU * self.offset * n as f64 % TAU) as f32 + 1.0)
                + noise * deviation)
                * self.gain
        };
        Dice(77)
            .noise(len)
            .into_iter()
            .enumerate()
            .map(sample)
            .collect()
    }
}

pub const ECHOES: &[(usize, C32)] = &[(3, C32::new(0.2, 0.2)), (11, C32::new(-0.15, 0.05))];
pub const LATE_ECHOES: &[(usize, C32)] = &[(17, C32::new(0.0, 0.25)), (100, C32::new(-0.15, 0.05))];

/// Levels are in dB against a signal of the power given to [`Self::spoil`].
#[derive(Debug, Clone, Copy, Default)]
pub struct CheapReceiver {
    pub dc_db: Option<f32>,
    /// The level, and the frequency in cycles a sample.
    pub tone: Option<(f32, f64)>,
    pub imbalance_db: f32,
    pub imbalance_deg: f32,
    /// The standard deviation of the phase's step from sample to sample.
    pub phase_step_rad: f32,
    pub has_8_bits: bool,
}

impl CheapReceiver {
    pub fn spoil(self, heard: &[C32], signal_power: f64) -> Vec<C32> {
        let amplitude = |level_db: f32| signal_power.sqrt() as f32 * 10f32.powf(level_db / 20.0);
        let (half_gain, half_turn) = (
            10f32.powf(self.imbalance_db / 40.0),
            self.imbalance_deg.to_radians() / 2.0,
        );
        let mut phase = 0.0;
        let spoil = |(n, (x, step)): (usize, (&C32, C32))| {
            phase += self.phase_step_rad * std::f32::consts::SQRT_2 * step.re;
            let tone = |(level_db, frequency): (f32, f64)| {
                C32::from_polar(
                    amplitude(level_db),
                    (TAU * (frequency * n as f64).fract()) as f32,
                )
            };
            let x = x * C32::cis(phase) + self.tone.map_or(C32::ZERO, tone);
            let x = C32::new(
                (x * C32::cis(half_turn)).re * half_gain,
                (x * C32::cis(-half_turn)).im / half_gain,
            );
            let x = x + C32::from_polar(self.dc_db.map_or(0.0, amplitude), 2.0);
            let round = |value: f32| (128.0 * value).round().clamp(-128.0, 127.0) / 128.0;
            if self.has_8_bits {
                C32::new(round(x.re), round(x.im))
            } else {
                x
            }
        };
        heard
            .iter()
            .zip(Dice(78).noise(heard.len()))
            .enumerate()
            .map(spoil)
            .collect()
    }
}
