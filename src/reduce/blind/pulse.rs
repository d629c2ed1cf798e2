//! The cancelling pulse: the narrowest one whose spectrum stays inside the occupied bands.

use std::f64::consts::{PI, TAU};

use bytemuck::{cast_slice, cast_slice_mut};

use crate::dsp::interpolate::kaiser;
use crate::dsp::simd::{LANES, V, kernel};
use crate::dsp::{C32, C64, narrow};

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

/// A band that holds error, and the amplitude that it gets. A band of no width is a line.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Weighted {
    pub band: Band,
    pub gain: f64,
}

pub fn total_width(bands: &[Weighted]) -> f64 {
    bands.iter().map(|weighted| weighted.band.width()).sum()
}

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
    /// The window, from the centre out.
    window: Vec<f32>,
}

impl Pulse {
    /// A pulse of the length that suits `bands`, with at most `longest` samples on each side.
    pub fn new(bands: &[Weighted], factor: usize, longest: usize) -> Self {
        let mean_width = total_width(bands) / bands.len() as f64;
        let reach = ((PERIODS / mean_width) as usize)
            .min(longest)
            .next_multiple_of(4);
        let beta = if mean_width > 0.0 { BETA } else { LINE_BETA };
        let half = reach * factor;
        let window = (0..half).map(|n| kaiser(n as f64 / half as f64, beta) as f32);
        let mut pulse = Self {
            factor,
            reach,
            height: 0.0,
            shape: [(); 2].map(|()| vec![C32::ZERO; 2 * (half + VECTOR)]),
            window: window.collect(),
        };
        pulse.reshape(bands);
        pulse
    }

    /// Moves it to other bands, at the same length.
    pub fn reshape(&mut self, bands: &[Weighted]) {
        let [shape, turned] = &mut self.shape;
        let centre = VECTOR + self.window.len();
        let (early, late) = shape[..centre + self.window.len()].split_at_mut(centre);
        late.fill(C32::ZERO);
        let are_lines = total_width(bands) == 0.0;
        let mut total = 0.0;
        for &Weighted { band, gain } in bands {
            // The window widens each band by its transition, so the band is first narrowed by as much.
            let passed = (band.width() - TRANSITION / self.reach as f64).max(band.width() / 4.0);
            // A line is as wide as the window makes it.
            let weight = gain
                * if are_lines {
                    1.0 / self.reach as f64
                } else {
                    passed
                };
            total += weight;
            let angle = PI * passed / self.factor as f64;
            let steps = [angle, TAU * band.centre() / self.factor as f64].map(C64::cis);
            let [mut lobe, mut carrier] = [C64::ONE; 2];
            for (n, x) in late.iter_mut().enumerate() {
                let phase = angle * n as f64;
                let sinc = if phase > 0.0 { lobe.im / phase } else { 1.0 };
                *x += narrow(carrier * weight * sinc);
                (lobe, carrier) = (lobe * steps[0], carrier * steps[1]);
            }
        }
        let peak = late[0].re;
        late.iter_mut()
            .zip(&self.window)
            .for_each(|(x, window)| *x = *x / peak * window);
        // The first point stays zero, as it has no mirror image.
        early
            .iter_mut()
            .rev()
            .zip(&late[1..])
            .for_each(|(x, mirror)| *x = mirror.conj());
        turned
            .iter_mut()
            .zip(shape)
            .for_each(|(turned, x)| *turned = *x * C32::I);
        self.height = (total / self.factor as f64) as f32;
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
    let bands = [-0.15, 0.25].map(|centre| Weighted {
        band: Band::around(centre, 0.3),
        gain: 1.0,
    });
    let pulse = Pulse::new(&bands, 4, 1024);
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
