//! The cancelling pulse: the narrowest one whose spectrum stays inside the occupied bands.

use std::f64::consts::TAU;

use bytemuck::{cast_slice, cast_slice_mut};

use crate::dsp::interpolate::{kaiser, sinc};
use crate::dsp::simd::{LANES, V, kernel};
use crate::dsp::{C32, C64, narrow};
use crate::signal::occupancy::total_width;
use crate::signal::spectrum::Band;

/// The pulse's half-length, in periods of the mean band's width. Its skirts then take 4% of each band.
const PERIODS: f64 = 36.0;
/// The window for a stop band 50 dB down, and its transition's width times the half-length.
const BETA: f64 = 4.5;
const TRANSITION: f64 = 1.46;

/// The window for a pulse that is made of lines, which has no band to hide its side lobes in.
const LINE_BETA: f64 = 7.0;

/// Points in a vector.
const VECTOR: usize = LANES / 2;

pub struct Pulse {
    /// Points for each sample.
    pub factor: usize,
    /// Samples on each side of the centre.
    pub reach: usize,
    /// What a filter with unit gain in the bands makes of a lone point.
    pub height: f32,
    /// The pulse, and the same turned by a quarter, each between [`VECTOR`] zeros. Its peak of one is `reach * factor` points
    /// after them.
    shape: [Vec<C32>; 2],
}

impl Pulse {
    /// `bands` of no width are lines. The pulse has at most `longest` samples on each side.
    pub fn new(bands: &[Band], factor: usize, longest: usize) -> Self {
        let mean_width = total_width(bands) / bands.len() as f64;
        let reach = ((PERIODS / mean_width) as usize)
            .min(longest)
            .next_multiple_of(4);
        let beta = if mean_width > 0.0 { BETA } else { LINE_BETA };
        // The window widens each band by its transition, so the band is first narrowed by as much.
        let passed =
            |band: &Band| (band.width() - TRANSITION / reach as f64).max(band.width() / 4.0);
        // A line is as wide as the window makes it.
        let weight = |band: &Band| {
            if mean_width > 0.0 {
                passed(band)
            } else {
                1.0 / reach as f64
            }
        };
        let total: f64 = bands.iter().map(weight).sum();
        let value = |n: usize| {
            let t = n as f64 / factor as f64 - reach as f64;
            let part = |band: &Band| {
                C64::from_polar(
                    weight(band) * sinc(passed(band) * t),
                    TAU * band.centre() * t,
                )
            };
            let sum: C64 = bands.iter().map(part).sum();
            narrow(sum * kaiser(t / reach as f64, beta) / total)
        };
        // The first point is left out, as it has no mirror image.
        let mut shape = vec![C32::ZERO; VECTOR + 1];
        shape.extend((1..2 * reach * factor).map(value));
        shape.extend([C32::ZERO; VECTOR]);
        let turned = shape.iter().map(|x| x * C32::I).collect();
        Self {
            factor,
            reach,
            height: (total / factor as f64) as f32,
            shape: [shape, turned],
        }
    }

    /// The points that one subtraction changes.
    pub fn points(&self) -> usize {
        2 * self.reach * self.factor
    }

    /// The pulse's value this many points after its centre.
    pub fn at(&self, offset: isize) -> C32 {
        (VECTOR + self.reach * self.factor)
            .checked_add_signed(offset)
            .and_then(|n| self.shape[0].get(n))
            .copied()
            .unwrap_or_default()
    }

    /// Subtracts `weight` times the pulse, centred on point `n`.
    pub fn subtract(&self, points: &mut [C32], n: usize, weight: C32) {
        // Whole vectors of the points are changed, since a store across two cache lines is slow.
        let first = n - self.reach * self.factor;
        let changed = first / VECTOR * VECTOR..(first + self.points()).next_multiple_of(VECTOR);
        let shape = self
            .shape
            .each_ref()
            .map(|shape| &shape[VECTOR - first % VECTOR..]);
        subtract(shape, &mut points[changed], weight);
    }
}

kernel! {
    fn subtract[s](shape: [&'a [C32]; 2], points: &'a mut [C32], weight: C32) {
        let re = V::splat(s, weight.re);
        let im = V::splat(s, weight.im);
        let (straight, turned) = (cast_slice::<C32, f32>(shape[0]).as_chunks::<LANES>().0, cast_slice::<C32, f32>(shape[1]).as_chunks::<LANES>().0);
        for (x, (straight, turned)) in cast_slice_mut::<C32, f32>(points).as_chunks_mut::<LANES>().0.iter_mut().zip(straight.iter().zip(turned)) {
            V::load(s, turned).neg_mul_add(im, V::load(s, straight).neg_mul_add(re, V::load(s, x))).store(x);
        }
    }
}

#[test]
fn the_fast_subtraction_is_the_plain_one() {
    let pulse = Pulse::new(
        &[
            Band {
                low: -0.3,
                high: 0.0,
            },
            Band {
                low: 0.1,
                high: 0.4,
            },
        ],
        4,
        1024,
    );
    let before = crate::dsp::random::noise(1, 1000);
    let mut after = before.clone();
    let weight = C32::new(0.3, -2.0);
    pulse.subtract(&mut after, 501, weight);
    assert!(
        (0..1000)
            .all(|n| (before[n] - weight * pulse.at(n as isize - 501) - after[n]).norm() < 1e-6)
            && pulse.at(0) == C32::ONE
    );
}
