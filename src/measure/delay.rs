//! Finds how late a signal is against its reference.

use super::evm::Sums;
use crate::dsp::envelope::energy;
use crate::dsp::grid::Transform;
use crate::dsp::interpolate::{fractional_taps, kaiser, sinc};
use crate::dsp::taps::Taps;
use crate::dsp::{C32, C64, widen};

/// Samples that a fractional delay reads on each side, and its window. It is good to 92% of the band.
pub const REACH: usize = 32;
pub const BETA: f64 = 8.0;
/// A peak of the correlation over this share of the highest sample may be the true one.
const RIVAL_SHARE: f32 = 0.6;

/// The circular cross-correlation of two signals, and where it is highest.
pub struct Correlation {
    values: Vec<C32>,
    top: usize,
    /// How late the signal is there.
    pub lag: i64,
}

impl Correlation {
    pub fn of(reference: &[C32], signal: &[C32]) -> Option<Self> {
        let len = (reference.len() + signal.len() + 2 * REACH).next_power_of_two();
        let mut forward = Transform::forward(len);
        let [x, mut values] = [reference, signal].map(|samples| {
            let scale = energy(samples).sqrt().recip() as f32;
            let mut padded: Vec<C32> = samples.iter().map(|x| x * scale).collect();
            padded.resize(len, C32::ZERO);
            forward.in_place(&mut padded);
            padded
        });
        values.iter_mut().zip(&x).for_each(|(y, x)| *y *= x.conj());
        Transform::inverse(len).in_place(&mut values);
        let top =
            (0..len).max_by(|&a, &b| values[a].norm_sqr().total_cmp(&values[b].norm_sqr()))?;
        let lag = top as i64 - if top < signal.len() { 0 } else { len as i64 };
        Some(Self { values, top, lag })
    }
}

/// How late a signal is against its reference.
#[derive(Clone)]
pub struct Delay {
    pub whole: i64,
    pub fraction: f64,
    taps: Taps,
}

impl Delay {
    fn new(samples: f64) -> Self {
        let fraction = samples - samples.floor();
        Self {
            whole: samples.floor() as i64,
            fraction,
            taps: Taps::new(&fractional_taps(REACH, fraction, BETA)),
        }
    }

    fn reaches(&self, signal: &[C32], n: i64) -> bool {
        (REACH as i64 - 1..signal.len() as i64 - REACH as i64).contains(&(n + self.whole))
    }

    /// The signal's value for reference sample `n`, if `signal` reaches that far.
    pub fn undo(&self, signal: &[C32], n: i64) -> Option<C32> {
        let at = usize::try_from(n + self.whole).ok()?;
        if self.fraction == 0.0 {
            return signal.get(at).copied();
        }
        signal
            .get(at.checked_sub(REACH - 1)?..at + REACH + 1)
            .map(|near| self.taps.apply(near))
    }

    /// The delay at which the two are most alike, or `None` if they are not alike at any.
    pub fn find(reference: &[C32], signal: &[C32]) -> Option<Self> {
        let Correlation { values, top, lag } = Correlation::of(reference, signal)?;
        let at =
            |offset: i64| values[(top as i64 + offset).rem_euclid(values.len() as i64) as usize];
        let between = |whole: i64, offset: f64| -> f64 {
            let weight = |t: f64| sinc(t) * kaiser(t / (REACH as f64 + 1.0), BETA);
            let reach = REACH as i64;
            (-reach..=reach)
                .map(|i| widen(at(whole + i)) * weight(i as f64 - offset))
                .sum::<C64>()
                .norm()
        };
        let refined = |whole: i64| {
            let offset = (0..20).fold(0.0, |best: f64, halving| {
                let step = 0.5 / f64::from(1 << halving);
                let candidates =
                    [best - step, best + step, best].map(|offset| (between(whole, offset), offset));
                candidates
                    .into_iter()
                    .max_by(|a, b| a.0.total_cmp(&b.0))
                    .map_or(best, |found| found.1)
            });
            // Between equals, the one that the samples showed stays.
            (
                between(whole, offset) * if whole == 0 { 1.0 + 1e-4 } else { 1.0 },
                whole,
                offset,
            )
        };
        // Carriers far apart give a row of peaks that are nearly as high, and the highest may fall between two samples.
        let is_rival = |&whole: &i64| {
            let height = at(whole).norm();
            whole == 0
                || height > RIVAL_SHARE * at(0).norm()
                    && height > at(whole - 1).norm().max(at(whole + 1).norm())
        };
        let rivals = (-(REACH as i64)..=REACH as i64)
            .filter(is_rival)
            .map(refined);
        let (_, shift, offset) = rivals.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let whole = (lag + shift) as f64;
        // Most signals are late by whole samples, and then no filter should stand in the measurement.
        // Both are judged on the samples that the filter can reach, where there are any to speak of.
        let filtered = Self::new(whole + offset);
        let is_short = reference.len().min(signal.len()) < 4 * REACH;
        let judged = [whole, whole + offset].map(Self::new).map(|delay| {
            let pairs = reference
                .iter()
                .zip(0..)
                .filter(|&(_, n)| is_short || filtered.reaches(signal, n))
                .filter_map(|(&x, n)| Some((x, delay.undo(signal, n)?)));
            let sums = Sums::of_pairs(pairs);
            (
                sums.evm() * if delay.fraction == 0.0 { 1.0 } else { 1.002 },
                sums.count as usize,
                delay,
            )
        });
        let enough = reference.len().min(signal.len()) / 4;
        let alike = judged
            .into_iter()
            .filter(|judged| judged.0 < 2.0 && judged.1 >= enough);
        alike
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|judged| judged.2)
    }
}

#[test]
fn delay_gain_and_a_known_error_are_found() {
    use crate::dsp::random::{noise, shaped_noise};
    let [reference, two_carriers] = [0.0..0.4, 0.11..0.15]
        .map(|band| shaped_noise(1, 8192, |f| f64::from(band.contains(&f.abs()))));
    let cases = [0.0, 700.0, -3.0, 0.5, -41.27].map(|delay| (&reference, delay));
    for (reference, delay) in cases.into_iter().chain([(&two_carriers, 37.4)]) {
        let mut signal = reference.clone();
        Transform::forward(8192).in_place(&mut signal);
        let turn = |bin: usize| {
            (-std::f64::consts::TAU * delay * ((bin + 4096) % 8192) as f64 / 8192.0
                + std::f64::consts::PI * delay) as f32
        };
        signal
            .iter_mut()
            .enumerate()
            .for_each(|(bin, x)| *x *= C32::from_polar(3.0 / 8192.0, turn(bin) + 1.0));
        Transform::inverse(8192).in_place(&mut signal);
        signal
            .iter_mut()
            .zip(noise(2, 8192))
            .for_each(|(x, noise)| *x += noise * 0.06);
        let found = Delay::find(reference, &signal).unwrap();
        let mut sums = Sums::default();
        for (&x, n) in reference.iter().zip(0..) {
            found
                .undo(&signal, n)
                .into_iter()
                .for_each(|y| sums.add(x, y));
        }
        assert!(
            (found.whole as f64 + found.fraction - delay).abs() < 2e-3,
            "{delay}"
        );
        assert!(
            (sums.evm() - 0.02).abs() < 1e-3
                && (sums.gain() - C64::from_polar(3.0, 1.0)).norm() < 0.01,
            "{delay}: {}",
            sums.evm()
        );
    }
    assert!(
        Delay::find(&reference, &noise(3, 8192)).is_none()
            && Delay::find(&reference, &[C32::ZERO; 100]).is_none()
    );
}
