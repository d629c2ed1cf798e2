//! Tone reservation by an active set (Krongold and Jones), the method that Wang and Tellambura compare with.
//!
//! The highest samples fall together until one more reaches them and joins the set, one an iteration. As in
//! that comparison, an octagon stands in for the circle. It costs the tones, very little power, and N² for a
//! fixed peak. Receivers are unchanged.

use std::f32::consts::FRAC_PI_4;

use super::symbol_method::Entry;
use super::tones::{Reservation, Search, Symbol, entry, params};
use crate::dsp::C32;
use crate::dsp::simd::{LANES, Pair, V, Z, kernel};

/// The most faces that may be active. Each iteration solves a system of that size.
const MOST_ACTIVE: usize = 128;

pub const ENTRY: Entry = entry(
    "tr-active-set",
    "Tone reservation by Krongold and Jones's active set",
    &params(9),
    |settings, layout| {
        let search = ActiveSet {
            faces: Vec::with_capacity(MOST_ACTIVE),
            factor: vec![[0.0; MOST_ACTIVE]; MOST_ACTIVE],
            places: Vec::with_capacity(MOST_ACTIVE),
            pulses: Vec::with_capacity(MOST_ACTIVE),
        };
        Reservation::plan(search, settings, layout)
    },
);

struct ActiveSet {
    /// The outward direction of each active face.
    faces: Vec<C32>,
    places: Vec<u32>,
    /// The Cholesky factor of the faces' effects on one another.
    factor: Vec<[f64; MOST_ACTIVE]>,
    pulses: Vec<C32>,
}

kernel! {
    /// The least step at which a sample meets a face that starts at `level` and comes in at unit speed, with
    /// that sample and the face's direction. A face that keeps pace is already active.
    fn next_contact[s](x: &'a [Pair], direction: &'a [Pair], level: f32) -> Option<(f32, usize, C32)> {
        let mut found = None;
        let mut least = f32::MAX;
        for side in 0..8 {
            let face = C32::cis(side as f32 * FRAC_PI_4);
            let outward = Z::splat(s, face);
            let one = V::splat(s, 1.0);
            for (i, (x, direction)) in x.iter().zip(direction).enumerate() {
                let closing = Z::new(s, direction).dot(outward) + one;
                let steps = (one.of(level) - Z::new(s, x).dot(outward)) / closing;
                let mut nearer = closing.above(one.of(1e-3)) & one.of(least).above(steps);
                while nearer != 0 {
                    let lane = nearer.trailing_zeros() as usize;
                    if steps.lanes.0[lane] < least {
                        least = steps.lanes.0[lane];
                        found = Some((least, i * LANES + lane, face));
                    }
                    nearer &= nearer - 1;
                }
            }
        }
        found
    }
}

impl ActiveSet {
    /// Adds a face, unless the tones cannot move it apart from the others.
    fn activate(&mut self, symbol: &Symbol, place: usize, face: C32) -> bool {
        let row = self.faces.len();
        self.faces.push(face);
        self.places.push((place % symbol.len) as u32);
        for j in 0..=row {
            let pulse = symbol
                .tones
                .pulse(place + symbol.len - self.places[j] as usize);
            let effect = f64::from((face.conj() * self.faces[j] * pulse).re);
            let rest = effect
                - (0..j)
                    .map(|k| self.factor[row][k] * self.factor[j][k])
                    .sum::<f64>();
            self.factor[row][j] = if j < row {
                rest / self.factor[j][j]
            } else {
                rest.sqrt()
            };
        }
        self.factor[row][row] > 1e-2
    }

    /// Sets the change that brings every active face in at unit speed.
    fn steer(&mut self, symbol: &mut Symbol) {
        let (count, mut weights) = (self.faces.len(), [0.0; MOST_ACTIVE]);
        for i in 0..count {
            weights[i] = (-1.0 - (0..i).map(|k| self.factor[i][k] * weights[k]).sum::<f64>())
                / self.factor[i][i];
        }
        for i in (0..count).rev() {
            weights[i] = (weights[i]
                - (i + 1..count)
                    .map(|k| self.factor[k][i] * weights[k])
                    .sum::<f64>())
                / self.factor[i][i];
        }
        self.pulses.clear();
        self.pulses.extend(
            self.faces
                .iter()
                .zip(weights)
                .map(|(face, weight)| face * weight as f32),
        );
        symbol
            .tones
            .analyse(&self.places, &self.pulses, &mut symbol.change);
        symbol.synthesize_change();
    }
}

impl Search for ActiveSet {
    fn search(&mut self, symbol: &mut Symbol, iterations: usize) {
        self.faces.clear();
        self.places.clear();
        symbol.change_waveform.fill(Pair::default());
        let mut level = symbol.observe(f32::INFINITY);
        // The octagon whose corners touch the threshold.
        let floor = symbol.threshold * (FRAC_PI_4 / 2.0).cos();
        for iteration in 0..=iterations.min(MOST_ACTIVE - 1) {
            let Some((step, place, face)) =
                next_contact(&symbol.waveform, &symbol.change_waveform, level)
            else {
                return;
            };
            let step = step.min(level - floor).max(0.0);
            level -= step;
            let within = symbol.advance(step);
            let done = symbol.observe(f32::INFINITY) <= symbol.threshold
                || !within
                || iteration == iterations;
            if done || !self.activate(symbol, place, face) {
                return;
            }
            self.steer(symbol);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::envelope::split;
    use crate::dsp::random::noise;
    use crate::dsp::simd::planar;

    fn next_contact_plain(x: &[C32], direction: &[C32], level: f32) -> (f32, usize) {
        let mut nearest = (f32::MAX, 0);
        for side in 0..8 {
            let outward = |value: C32| (value * C32::cis(-side as f32 * FRAC_PI_4)).re;
            for n in 0..x.len() {
                let closing = outward(direction[n]) + 1.0;
                let step = (level - outward(x[n])) / closing;
                if closing > 1e-3 && step < nearest.0 {
                    nearest = (step, n);
                }
            }
        }
        nearest
    }

    #[test]
    fn the_next_contact_is_the_one_that_plain_code_finds() {
        for seed in 0..10 {
            let signals = [noise(seed, 96), noise(seed + 100, 96)];
            let [x, direction] = signals.each_ref().map(|signal| {
                let mut rows = planar(96);
                split(signal, &mut rows);
                rows
            });
            let (step, place, _) = next_contact(&x, &direction, 4.0).unwrap();
            let plain = next_contact_plain(&signals[0], &signals[1], 4.0);
            assert!((step - plain.0).abs() < 1e-5 && place == plain.1);
        }
    }
}
