//! Finds a frame's training symbols, and from them its timing, carrier offset and channel. Every test is a
//! ratio, so the level does not matter.

use std::f64::consts::TAU;

use super::estimate::{Estimate, estimate};
use super::{TRAINING, training};
use crate::dsp::envelope::energy;
use crate::dsp::grid::Transform;
use crate::dsp::simd::{LANES, Z, kernel};
use crate::dsp::{C32, C64, narrow, widen};
use crate::ofdm::Layout;
use crate::ofdm::modem::{Modem, ramp};

/// How alike a symbol's halves, and the two chirps' channels, must be. It is SNR/(1 + SNR) for a real frame.
const ALIKE: f64 = 0.55;
/// The carrier offset is sought up to this many spacings, and one more, each way.
const SHIFTS: i32 = 8;

/// Where a frame is, and how it has been changed.
pub struct Lock {
    /// The first sample of the first symbol's FFT window.
    pub start: usize,
    /// The carrier offset, in cycles a sample.
    pub offset: f64,
    /// The channel at each carrier, with the phase of the last training symbol.
    pub channel: Estimate,
}

pub struct Acquirer {
    modem: Modem,
    used: Vec<usize>,
    training: [Vec<C32>; TRAINING],
    fft: usize,
    symbol: usize,
    prefix: usize,
    ramp: Vec<f32>,
    turned: Vec<C32>,
    inverse: Transform,
}

kernel! {
    /// The sum of `late` times the conjugate of `early`.
    fn correlate[s](early: &'a [C32], late: &'a [C32]) -> C32 {
        let (early, late, mut sum) = (early.as_chunks::<LANES>(), late.as_chunks::<LANES>(), Z::splat(s, C32::ZERO));
        for (early, late) in early.0.iter().zip(late.0) {
            let early = Z::load(s, early);
            sum = Z { re: early.re, im: early.im * -1.0 }.mul_add(Z::load(s, late), sum);
        }
        sum.sum() + early.1.iter().zip(late.1).map(|(early, late)| late * early.conj()).sum::<C32>()
    }
}

impl Acquirer {
    pub fn new(layout: &Layout) -> Self {
        let modem = Modem::new(layout);
        Self {
            used: layout.used(),
            training: training::sent(layout),
            fft: layout.fft,
            symbol: layout.symbol_samples(),
            prefix: layout.cp * layout.oversample,
            ramp: ramp(layout),
            turned: vec![C32::ZERO; modem.body()],
            inverse: Transform::inverse(modem.body()),
            modem,
        }
    }

    /// Samples between the places that are tried.
    pub fn hop(&self) -> usize {
        self.modem.body() / 8
    }

    /// The carriers of the window at `start`, with the offset taken out as from `origin`.
    pub fn demodulate(
        &mut self,
        samples: &[C32],
        start: usize,
        origin: usize,
        offset: f64,
        carriers: &mut [C32],
    ) {
        let steps: [C32; LANES] =
            std::array::from_fn(|n| C32::cis((-TAU * offset * n as f64) as f32));
        let (mut turn, stride) = (
            C64::cis(-TAU * offset * (start - origin) as f64),
            C64::cis(-TAU * offset * LANES as f64),
        );
        for (out, samples) in self
            .turned
            .chunks_mut(LANES)
            .zip(samples[start..].chunks(LANES))
        {
            out.iter_mut()
                .zip(samples.iter().zip(&steps))
                .for_each(|(out, (x, step))| *out = x * (step * narrow(turn)));
            turn *= stride;
        }
        self.modem.demodulate(&self.turned, carriers);
    }

    /// How alike the halves of the window at `start` are, and the turn from one to the other (Schmidl and Cox).
    fn halves(&self, samples: &[C32], start: usize) -> C64 {
        let window = &samples[start..][..self.modem.body()];
        let (early, late) = window.split_at(window.len() / 2);
        2.0 * widen(correlate(early, late)) / energy(window).max(1e-60)
    }

    /// The channel by each chirp.
    fn sound(&mut self, samples: &[C32], start: usize, offset: f64) -> [Vec<C32>; 2] {
        [1, 2].map(|i| {
            let mut carriers = vec![C32::ZERO; self.fft];
            self.demodulate(
                samples,
                start + i * self.symbol,
                start,
                offset,
                &mut carriers,
            );
            carriers
        })
    }

    /// The two chirps' channels, if the carriers are `shift` too high.
    fn channels<'a>(
        &'a self,
        heard: &'a [Vec<C32>; 2],
        shift: i32,
    ) -> impl Iterator<Item = (usize, [C32; 2])> + 'a {
        let at = move |k: usize| (k as i32 + shift).rem_euclid(self.fft as i32) as usize;
        self.used
            .iter()
            .map(move |&k| (k, [0, 1].map(|i| heard[i][at(k)] / self.training[i + 1][k])))
    }

    /// How alike those two channels are, and the turn from one to the other.
    fn agreement(&self, heard: &[Vec<C32>; 2], shift: i32) -> C64 {
        let (mut product, mut energy) = (C64::ZERO, 1e-60);
        for (_, [first, second]) in self.channels(heard, shift) {
            product += widen(second) * widen(first).conj();
            energy += (widen(first).norm_sqr() + widen(second).norm_sqr()) / 2.0;
        }
        product / energy
    }

    /// The share of a window that a path spoils if it comes this many samples after one that fits exactly.
    fn spoilt(&self, delay: i64) -> f32 {
        let over = if delay < 0 {
            -delay
        } else {
            delay - (self.prefix - self.ramp.len()) as i64
        }
        .max(0) as usize;
        self.ramp
            .iter()
            .take(over)
            .map(|rise| rise * rise)
            .sum::<f32>()
            + over.saturating_sub(self.ramp.len()) as f32
    }

    /// How far to move the window so that the echoes spoil least of it, and lie in the middle of the prefix.
    fn best_move(&mut self, heard: &[Vec<C32>; 2]) -> i64 {
        let (len, low, span) = (
            self.modem.body() as i64,
            self.used[0],
            self.used[self.used.len() - 1] + 2 - self.used[0],
        );
        let mut response = vec![C32::ZERO; len as usize];
        let turn = narrow(C64::cis(-self.agreement(heard, 0).arg()));
        for (k, [first, second]) in self.channels(heard, 0) {
            response[k] = (first + second * turn)
                * (std::f32::consts::PI * (k + 1 - low) as f32 / span as f32).sin();
        }
        self.inverse.in_place(&mut response);
        let (top, strongest) = response
            .iter()
            .map(C32::norm_sqr)
            .enumerate()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .unwrap_or((0, 0.0));
        let (top, reach) = (
            (top as i64 + len / 2) % len - len / 2,
            (self.prefix as i64).min(len / 2),
        );
        let power = |delay: i64| response[delay.rem_euclid(len) as usize].norm_sqr() / strongest;
        let is_path = |delay: &i64| {
            power(*delay) > 0.005 && power(*delay) >= power(delay - 1).max(power(delay + 1))
        };
        let paths: Vec<(i64, f32)> = (top - reach..=top + reach)
            .filter(is_path)
            .map(|delay| (delay, power(delay)))
            .collect();
        let middle = (self.prefix - self.ramp.len()) as i64 / 2;
        let cost = |by: &i64| {
            paths
                .iter()
                .map(|&(delay, power)| {
                    power
                        * (self.spoilt(delay - by)
                            + 1e-3 * ((delay - by - middle) as f32 / self.prefix as f32).powi(2))
                })
                .sum::<f32>()
        };
        (top - self.prefix as i64..=top)
            .min_by(|a, b| cost(a).total_cmp(&cost(b)))
            .unwrap_or(0)
    }

    /// Tries for a frame that starts near `start`. `samples` go two symbols back from there, and six on.
    pub fn try_at(&mut self, samples: &[C32], start: usize) -> Option<Lock> {
        if self.halves(samples, start).norm() < ALIKE {
            return None;
        }
        let body = self.modem.body();
        let places = (start..start + body / 2 + self.prefix).step_by(self.hop());
        let (start, halves) = places
            .map(|start| (start, self.halves(samples, start)))
            .max_by(|a, b| a.1.norm().total_cmp(&b.1.norm()))?;
        let mut offset = halves.arg() / TAU / (body / 2) as f64;
        let heard = self.sound(samples, start, offset);
        let shifts = (-SHIFTS..=SHIFTS)
            .step_by(2)
            .map(|shift| (shift, self.agreement(&heard, shift).norm()));
        offset += f64::from(
            shifts
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .filter(|best| best.1 > 0.8 * ALIKE)?
                .0,
        ) / body as f64;
        let heard = self.sound(samples, start, offset);
        let start = start.checked_add_signed(self.best_move(&heard) as isize)?;
        let heard = self.sound(samples, start, offset);
        offset += self.agreement(&heard, 0).arg() / TAU / self.symbol as f64;
        let heard = self.sound(samples, start, offset);
        (self.agreement(&heard, 0).re > ALIKE).then(|| Lock {
            start,
            offset,
            channel: estimate(self.fft, self.channels(&heard, 0).collect()),
        })
    }
}
