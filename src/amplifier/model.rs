//! Memoryless power amplifier models. Each has a gain of one for small signals.

use super::options::{AmplifierModel, AmplifierOptions};
use crate::dsp::C32;
use crate::dsp::simd::{LANES, Simd, V, Z, kernel};
use crate::error::{Result, usage};
use crate::units::power;

/// How the output amplitude follows the input amplitude.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Curve {
    /// Rapp's solid-state amplifier, with its smoothness p.
    Rapp(f32),
    /// Saleh's travelling-wave tube: the output peaks at twice the saturation amplitude, and falls beyond.
    Saleh,
    /// Linear up to saturation, and flat beyond.
    SoftLimiter,
}

impl Curve {
    pub fn new(model: AmplifierModel, smoothness: f32) -> Self {
        match model {
            AmplifierModel::Rapp => Self::Rapp(smoothness),
            AmplifierModel::Saleh => Self::Saleh,
            AmplifierModel::SoftLimiter => Self::SoftLimiter,
        }
    }
}

/// An amplifier. With u the input power over `saturation_power`, the phase turns by `am_pm_rad`·2u/(1 + u).
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Model {
    pub curve: Curve,
    /// The most output power.
    pub saturation_power: f32,
    /// The turn of phase when the input power equals `saturation_power`; at most π/2 either way.
    pub am_pm_rad: f32,
}

impl Model {
    /// The model that `options` describe, for a stream of this mean power.
    pub fn new(options: &AmplifierOptions, mean_power: Option<f64>) -> Result<Self> {
        let mean_power = options.mean_dbfs.map(power).or(mean_power);
        let saturation = match (options.saturation_dbfs, options.backoff_db, mean_power) {
            (Some(_), Some(_), _) => {
                return Err(usage!("give `saturation-dbfs` or `backoff-db`, not both"));
            }
            (_, Some(_), None) => {
                return Err(usage!(
                    "`backoff-db` needs the mean input power, which is not known here: give `mean-dbfs` too"
                ));
            }
            (_, Some(backoff_db), Some(mean)) => mean * power(backoff_db),
            (dbfs, None, _) => power(dbfs.unwrap_or(0.0)),
        };
        let curve = Curve::new(options.model, options.smoothness as f32);
        Ok(Self {
            curve,
            saturation_power: saturation as f32,
            am_pm_rad: options.am_pm_deg.to_radians() as f32,
        })
    }

    pub fn apply(&self, samples: &mut [C32]) {
        amplify(self, samples);
    }

    /// The plain version of [`Self::apply`], for one sample.
    pub fn plain(&self, x: C32) -> C32 {
        let u = f64::from(x.norm_sqr()) / f64::from(self.saturation_power);
        let gain = match self.curve {
            Curve::Rapp(p) if u > 1.0 => {
                (1.0 + u.powf(-f64::from(p))).powf(-0.5 / f64::from(p)) / u.sqrt()
            }
            Curve::Rapp(p) => (1.0 + u.powf(p.into())).powf(-0.5 / f64::from(p)),
            Curve::Saleh => 1.0 / (1.0 + u / 4.0),
            Curve::SoftLimiter => 1.0 / u.max(1.0).sqrt(),
        };
        x * C32::from_polar(gain as f32, self.am_pm_rad * (2.0 * u / (1.0 + u)) as f32)
    }

    #[inline(always)]
    fn apply_to_lanes<S: Simd>(&self, s: S, knee: &Knee, samples: &mut [C32; LANES]) {
        let x = Z::load(s, samples);
        let one = V::splat(s, 1.0);
        let u = (x.power() * self.saturation_power.recip()).min(one.of(1e37));
        let gain = match self.curve {
            Curve::Rapp(p) => {
                // Beyond saturation the gain is u^-½ times that at 1/u, so the power is never of more than one.
                let inverse = one / u.max(one);
                let within = u.min(inverse);
                let power = match p {
                    1.0 => within,
                    2.0 => within * within,
                    3.0 => within * within * within,
                    _ => (within.log2() * p).exp2(),
                };
                let x = power - one.of(0.5);
                (x * x)
                    .polynomial(knee.odd)
                    .mul_add(x, (x * x).polynomial(knee.even))
                    * inverse.sqrt()
            }
            Curve::Saleh => one / u.mul_add(one.of(0.25), one),
            Curve::SoftLimiter => one / u.max(one).sqrt(),
        };
        let mut y = x.scale(gain);
        if self.am_pm_rad != 0.0 {
            y = y * turn(u, self.am_pm_rad);
        }
        y.store(samples);
    }
}

/// The turn of phase by `am_pm_rad`·2u/(1 + u).
#[inline(always)]
pub fn turn<S: Simd>(u: V<S>, am_pm_rad: f32) -> Z<S> {
    // The series take half the turn, which is under π/2; squaring doubles it.
    let half = u / (u.of(1.0) + u) * am_pm_rad;
    let square = half * half;
    let cos = square.polynomial([
        -1.0 / 3628800.0,
        1.0 / 40320.0,
        -1.0 / 720.0,
        1.0 / 24.0,
        -0.5,
        1.0,
    ]);
    let sin = square.polynomial([
        -1.0 / 39916800.0,
        1.0 / 362880.0,
        -1.0 / 5040.0,
        1.0 / 120.0,
        -1.0 / 6.0,
        1.0,
    ]);
    let half_turn = Z {
        re: cos,
        im: sin * half,
    };
    half_turn * half_turn
}

/// The series of Rapp's (1 + v)^(-1/2p) about v = ½: its even and odd terms, highest first.
#[derive(Default)]
struct Knee {
    even: [f32; 7],
    odd: [f32; 7],
}

impl Knee {
    fn new(curve: Curve) -> Self {
        let mut knee = Self::default();
        if let Curve::Rapp(p) = curve {
            let exponent = -0.5 / p;
            let mut term = 1.5f32.powf(-0.5 / p);
            for n in 0..14 {
                [&mut knee.even, &mut knee.odd][n % 2][6 - n / 2] = term;
                term *= (exponent - n as f32) / (1.5 * (n + 1) as f32);
            }
        }
        knee
    }
}

kernel! {
    fn amplify[s](model: &'a Model, samples: &'a mut [C32]) {
        let knee = &Knee::new(model.curve);
        let (whole, rest) = samples.as_chunks_mut::<LANES>();
        for chunk in whole {
            model.apply_to_lanes(s, knee, chunk);
        }
        // The same arithmetic for the last few, so that chunking changes no bit.
        let mut last = [C32::ZERO; LANES];
        last[..rest.len()].copy_from_slice(rest);
        model.apply_to_lanes(s, knee, &mut last);
        rest.copy_from_slice(&last[..rest.len()]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;

    #[test]
    fn every_model_matches_its_plain_version_from_silence_to_deep_saturation() {
        let mut input = noise(5, 1003);
        input.extend([0.0, 1e-30, 1e-6, 1e3, 1e12].map(|re| C32::new(re, -re)));
        for curve in [0.3, 1.0, 2.0, 2.5, 3.0, 100.0]
            .map(Curve::Rapp)
            .into_iter()
            .chain([Curve::Saleh, Curve::SoftLimiter])
        {
            for am_pm_rad in [0.0, -0.2, 1.5] {
                let model = Model {
                    curve,
                    saturation_power: 2.0,
                    am_pm_rad,
                };
                let mut output = input.clone();
                model.apply(&mut output);
                for (x, y) in input.iter().zip(&output) {
                    assert!(
                        (model.plain(*x) - y).norm() <= 1e-5 * y.norm(),
                        "{model:?} at {x}"
                    );
                    assert!(y.norm_sqr() <= 2.0001);
                }
            }
        }
    }

    #[test]
    fn rapp_at_saturation_compresses_by_the_2p_th_root_of_two() {
        let mut x = [C32::new(0.0, 2.0)];
        Model {
            curve: Curve::Rapp(3.0),
            saturation_power: 4.0,
            am_pm_rad: 0.0,
        }
        .apply(&mut x);
        assert!((x[0] - C32::new(0.0, 2.0 / 2f32.powf(1.0 / 6.0))).norm() < 1e-6);
    }
}
