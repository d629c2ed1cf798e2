//! What a direct-conversion receiver adds to a signal: a DC offset, and a mirror image from IQ imbalance.
//!
//! Both stand still in the receiver's own frequency, so with a carrier offset they fall on data carriers. They are
//! taken out of the samples, before that offset is.

use crate::dsp::simd::{LANES, Z, kernel};
use crate::dsp::{C32, C64, narrow, widen};

/// A measurement counts as different if its distance is over this many variances.
pub const SIGNIFICANCE: f64 = 9.0;
/// Echoes may raise the signal's density at DC by about this much over its mean.
const ECHO_MARGIN: f64 = 1.5;
/// The variance of the tracked DC grows by this factor with each measurement, so that it can follow a slow drift.
const FORGETTING: f64 = 1.002;

/// A sample x becomes y - `image`·conj(y), where y = x - `dc`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Correction {
    pub dc: C32,
    pub image: C32,
}

/// The map x ↦ `straight`·x + `mirrored`·conj(x) + `constant`.
#[derive(Debug, Clone, Copy)]
pub struct Mix {
    pub straight: f32,
    pub mirrored: C32,
    pub constant: C32,
}

impl Correction {
    pub fn mix(self) -> Mix {
        Mix {
            straight: 1.0,
            mirrored: -self.image,
            constant: self.image * self.dc.conj() - self.dc,
        }
    }

    /// What a unit more of `dc`, and of `image`, would take from the samples.
    pub fn derivatives(self) -> [Mix; 2] {
        [
            Mix {
                straight: 0.0,
                mirrored: C32::ZERO,
                constant: C32::ONE,
            },
            Mix {
                straight: 0.0,
                mirrored: C32::ONE,
                constant: -self.dc.conj(),
            },
        ]
    }
}

kernel! {
    /// The sum of the samples less `dc`, and of their squared magnitudes.
    fn sums[s](samples: &'a [C32], dc: C32) -> (C32, f32) {
        let (vectors, rest) = samples.as_chunks::<LANES>();
        let mut sum = Z::splat(s, C32::ZERO);
        let mut energy = sum.re;
        for vector in vectors {
            let x = Z::load(s, vector) - Z::splat(s, dc);
            sum = sum + x;
            energy = energy + x.power();
        }
        let (rest_sum, rest_energy) = sums_plain(rest, dc);
        (sum.sum() + rest_sum, energy.sum() + rest_energy)
    }
}

#[inline(always)]
fn sums_plain(samples: &[C32], dc: C32) -> (C32, f32) {
    samples.iter().fold((C32::ZERO, 0.0), |(sum, energy), x| {
        (sum + (x - dc), energy + (x - dc).norm_sqr())
    })
}

/// Follows the DC by the mean of the samples.
///
/// The signal's own mean blurs that, far more than a dense constellation can bear. So the value stays, at first at
/// zero, until a mean is clearly different.
#[derive(Clone)]
pub struct DcTracker {
    pub value: C32,
    /// Zero while the value is trusted.
    pub variance: f64,
    /// The share of the rate that the signal fills.
    occupancy: f64,
}

impl DcTracker {
    pub fn new(occupancy: f64) -> Self {
        Self {
            value: C32::ZERO,
            variance: 0.0,
            occupancy,
        }
    }

    /// The mean of some samples, and its variance.
    pub fn mean_of(&self, samples: &[C32]) -> (C32, f64) {
        let (mut sum, mut energy) = (C64::ZERO, 0.0);
        for part in samples.chunks(1024) {
            let (part_sum, part_energy) = sums(part, self.value);
            sum += widen(part_sum);
            energy += f64::from(part_energy);
        }
        let count = samples.len() as f64;
        let power = (energy / count - (sum / count).norm_sqr()).max(1e-6 * energy / count);
        (
            self.value + narrow(sum / count),
            ECHO_MARGIN * power / (count * self.occupancy),
        )
    }

    pub fn observe(&mut self, samples: &[C32]) {
        let (mean, variance) = self.mean_of(samples);
        let total = variance + self.variance;
        if widen(mean - self.value).norm_sqr() > SIGNIFICANCE * total {
            self.value = mean;
            self.variance = variance;
        } else if total > 0.0 && total.is_finite() {
            self.value += (mean - self.value) * (self.variance / total) as f32;
            self.variance *= FORGETTING * variance / total;
        }
    }

    pub fn trust(&mut self, value: C32) {
        self.value = value;
        self.variance = 0.0;
    }
}

#[test]
fn the_sums_match_their_plain_version() {
    for len in crate::dsp::simd::testing::AWKWARD_LENGTHS {
        let samples = crate::dsp::random::noise(1, len);
        let (fast, plain) = (sums(&samples, C32::I), sums_plain(&samples, C32::I));
        assert!((fast.0 - plain.0).norm() + (fast.1 - plain.1).abs() <= 1e-5 * plain.1);
    }
}
