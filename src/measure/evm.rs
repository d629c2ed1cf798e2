//! The error vector magnitude (EVM) of a signal against its reference.

use std::collections::VecDeque;

use crate::dsp::envelope::energy;
use crate::dsp::simd::{LANES, V, kernel};
use crate::dsp::{C32, C64, widen};
use crate::signal::gate::silence_level;

/// The sums over pairs of reference and signal from which gain and EVM follow.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sums {
    pub count: u64,
    pub reference: f64,
    pub signal: f64,
    pub cross: C64,
}

kernel! {
    /// The error's energy, and its real product with the original.
    fn error_sums[s](original: &'a [C32], changed: &'a [C32]) -> (f32, f32) {
        let (original, changed) = (bytemuck::cast_slice::<C32, f32>(original).as_chunks::<LANES>(), bytemuck::cast_slice::<C32, f32>(changed).as_chunks::<LANES>());
        let [mut error, mut along] = [V::splat(s, 0.0); 2];
        for (x, y) in original.0.iter().zip(changed.0) {
            let (x, e) = (V::load(s, x), V::load(s, y) - V::load(s, x));
            error = e.mul_add(e, error);
            along = e.mul_add(x, along);
        }
        original.1.iter().zip(changed.1).fold((error.sum(), along.sum()), |sums, (x, y)| (sums.0 + (y - x) * (y - x), sums.1 + (y - x) * x))
    }
}

impl Sums {
    pub fn add(&mut self, reference: C32, signal: C32) {
        let reference = widen(reference);
        let signal = widen(signal);
        self.count += 1;
        self.reference += reference.norm_sqr();
        self.signal += signal.norm_sqr();
        self.cross += signal * reference.conj();
    }

    pub fn of(reference: &[C32], signal: &[C32]) -> Self {
        Self::of_pairs(reference.iter().copied().zip(signal.iter().copied()))
    }

    pub fn of_pairs(pairs: impl Iterator<Item = (C32, C32)>) -> Self {
        let mut sums = Self::default();
        pairs.for_each(|(reference, signal)| sums.add(reference, signal));
        sums
    }

    /// As [`Self::of`], for a signal that is its reference with an error added. It is quicker, and takes the gain to be real.
    pub fn of_change(original: &[C32], changed: &[C32]) -> Self {
        let mut sums = Self::default();
        for (original, changed) in original.chunks(STRETCH).zip(changed.chunks(STRETCH)) {
            // The sums come from the error, which keeps their precision while it is small.
            let (error, along) = error_sums(original, changed);
            let (reference, along) = (energy(original), f64::from(along));
            sums += if f64::from(error) > reference / 4.0 {
                Self::of(original, changed)
            } else {
                Self {
                    count: original.len() as u64,
                    reference,
                    signal: reference + 2.0 * along + f64::from(error),
                    cross: (reference + along).into(),
                }
            };
        }
        sums
    }

    /// Whether the signal differs from its reference.
    pub fn is_change(&self) -> bool {
        self.signal != self.reference || self.cross.re != self.reference
    }

    /// The signal's gain against the reference.
    pub fn gain(&self) -> C64 {
        self.cross / self.reference
    }

    /// The EVM, as a fraction, of a signal whose gain is taken to be this.
    pub fn evm_at(&self, gain: C64) -> f64 {
        let wanted = gain.norm_sqr() * self.reference;
        ((self.signal - 2.0 * (self.cross * gain.conj()).re + wanted).max(0.0) / wanted).sqrt()
    }

    pub fn evm(&self) -> f64 {
        self.evm_at(self.gain())
    }
}

impl std::ops::AddAssign for Sums {
    fn add_assign(&mut self, other: Self) {
        self.count += other.count;
        self.reference += other.reference;
        self.signal += other.signal;
        self.cross += other.cross;
    }
}

/// The samples in a stretch, for the worst stretch's EVM.
pub const STRETCH: usize = 4096;

/// The most stretches that are kept as candidates for the worst.
const MOST_REMEMBERED: usize = 256;

/// The EVM of a whole stream, and of its worst stretch.
#[derive(Clone, Default)]
pub struct EvmTracker {
    closed: Sums,
    stretch: Sums,
    /// The power and the EVM of each stretch that no louder one is as bad as, from the weakest up. Which of them are
    /// silence is known only at the end.
    worst: VecDeque<(f64, f64)>,
    loudest: f64,
}

impl EvmTracker {
    /// Takes the sums of the next samples, which are no more than a stretch.
    pub fn add(&mut self, sums: Sums) {
        self.stretch += sums;
        if self.stretch.count < STRETCH as u64 {
            return;
        }
        let stretch = std::mem::take(&mut self.stretch);
        self.closed += stretch;
        let (power, evm) = (stretch.reference / stretch.count as f64, stretch.evm());
        self.loudest = self.loudest.max(power);
        let place = self.worst.partition_point(|other| other.0 < power);
        if power > 0.0 && self.worst.get(place).is_none_or(|louder| louder.1 < evm) {
            self.worst.insert(place, (power, evm));
            let line = silence_level(self.loudest);
            self.worst
                .retain(|other| other.0 >= line && (other.0 >= power || other.1 > evm));
            self.worst.truncate(MOST_REMEMBERED);
        }
    }

    pub fn total(&self) -> Sums {
        let mut total = self.closed;
        total += self.stretch;
        total
    }

    /// As a fraction. It is zero until there is a signal.
    pub fn overall(&self) -> f64 {
        self.total().evm().max(0.0)
    }

    /// As a fraction. Stretches of silence do not count.
    pub fn worst(&self) -> f64 {
        let is_on = |stretch: &&(f64, f64)| stretch.0 >= silence_level(self.loudest);
        let worst = self.worst.iter().find(is_on);
        worst.map_or(0.0, |stretch| stretch.1).max(self.overall())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;

    fn error_sums_plain(original: &[C32], changed: &[C32]) -> (f32, f32) {
        let pairs = || original.iter().zip(changed);
        (
            pairs().map(|(x, y)| (y - x).norm_sqr()).sum(),
            pairs().map(|(x, y)| ((y - x) * x.conj()).re).sum(),
        )
    }

    #[test]
    fn the_error_is_summed_as_plain_code_sums_it() {
        for len in [1, 8, 203] {
            let [x, y] = [1, 2].map(|seed| noise(seed, len));
            let fast = error_sums(&x, &y);
            let plain = error_sums_plain(&x, &y);
            assert!((fast.0 - plain.0).abs() < 1e-3 && (fast.1 - plain.1).abs() < 1e-3);
        }
    }
}
