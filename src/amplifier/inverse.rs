//! The exact inverse of a memoryless amplifier.

use super::model::{Curve, Model, turn};
use crate::dsp::C32;
use crate::dsp::simd::{LANES, Simd, V, Z, kernel};

/// The most input power, over the saturation power: 6 dB.
const HARDEST_DRIVE: f32 = 4.0;
/// Where Rapp's uᵖ is over this, the curve is too flat to invert in single precision.
const FLATTEST: f32 = 300.0;

#[derive(Debug, Clone, Copy)]
pub struct Inverse {
    model: Model,
    /// The most output amplitude that it can get from the amplifier. Its own input must not be over that.
    pub reach: f32,
}

impl Inverse {
    /// The amplitude beyond which more drive wins next to nothing.
    pub fn hardest_drive(model: &Model) -> f32 {
        let u = match model.curve {
            Curve::Rapp(p) => HARDEST_DRIVE.min(FLATTEST.powf(p.recip())),
            // Just short of the top of the curve, where its slope is zero.
            Curve::Saleh => 0.9 * HARDEST_DRIVE,
            Curve::SoftLimiter => 1.0,
        };
        (u * model.saturation_power).sqrt()
    }

    pub fn new(model: &Model, most_drive: f32) -> Self {
        Self {
            model: *model,
            reach: model.plain(most_drive.into()).norm(),
        }
    }

    pub fn apply(&self, samples: &mut [C32]) {
        invert(self, samples);
    }

    #[inline(always)]
    fn apply_to_lanes<S: Simd>(&self, s: S, samples: &mut [C32; LANES]) {
        let wanted = Z::load(s, samples);
        let one = V::splat(s, 1.0);
        let v = wanted.power() * self.model.saturation_power.recip();
        let gain = match self.model.curve {
            Curve::Rapp(p) => ((one - (v.log2() * p).exp2()).log2() * (-0.5 / p)).exp2(),
            Curve::Saleh => one.of(2.0) / (one + (one - v).sqrt()),
            Curve::SoftLimiter => one,
        };
        let mut x = wanted.scale(gain);
        if self.model.am_pm_rad != 0.0 {
            x = x * turn(v * gain * gain, -self.model.am_pm_rad);
        }
        x.store(samples);
    }
}

kernel! {
    fn invert[s](inverse: &'a Inverse, samples: &'a mut [C32]) {
        let (whole, rest) = samples.as_chunks_mut::<LANES>();
        for chunk in whole {
            inverse.apply_to_lanes(s, chunk);
        }
        let mut last = [C32::ZERO; LANES];
        last[..rest.len()].copy_from_slice(rest);
        inverse.apply_to_lanes(s, &mut last);
        rest.copy_from_slice(&last[..rest.len()]);
    }
}

#[test]
fn the_plain_version_of_every_model_undoes_its_inverse() {
    let rapp = [0.3, 1.0, 2.5, 3.0, 100.0].map(Curve::Rapp);
    for curve in rapp.into_iter().chain([Curve::Saleh, Curve::SoftLimiter]) {
        let model = Model {
            curve,
            saturation_power: 0.3,
            am_pm_rad: -0.4,
        };
        let most = Inverse::hardest_drive(&model);
        let inverse = Inverse::new(&model, most);
        let wanted: Vec<C32> = (0..=100)
            .map(|n| C32::from_polar(inverse.reach * n as f32 / 100.0, n as f32))
            .collect();
        let mut drive = wanted.clone();
        inverse.apply(&mut drive);
        for (x, y) in drive.iter().zip(&wanted) {
            assert!((model.plain(*x) - y).norm() < 1e-4, "{curve:?} at {y}");
            assert!(x.norm() < 1.001 * most, "{curve:?} at {y}");
        }
    }
}
