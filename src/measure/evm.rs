//! The error vector magnitude (EVM) of a signal against its reference.

use std::collections::BTreeMap;

use crate::dsp::{C32, C64, widen};
use crate::signal::silence_level;

/// The sums over pairs of reference and signal from which gain and EVM follow.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sums {
    pub count: u64,
    pub reference: f64,
    pub signal: f64,
    pub cross: C64,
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
        let mut sums = Self::default();
        reference
            .iter()
            .zip(signal)
            .for_each(|(&reference, &signal)| sums.add(reference, signal));
        sums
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

/// The EVM of a whole stream, and of its worst stretch.
#[derive(Clone, Default)]
pub struct EvmTracker {
    closed: Sums,
    stretch: Sums,
    /// The worst EVM among the stretches in each octave of power. Which of them are silence is known only at the end.
    worst: BTreeMap<i32, f64>,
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
        if stretch.reference > 0.0 {
            let octave = (stretch.reference / stretch.count as f64).log2().floor() as i32;
            let worst = self.worst.entry(octave).or_default();
            *worst = worst.max(stretch.evm());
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
        let loudest = self
            .worst
            .keys()
            .last()
            .map_or(0.0, |&octave| 2f64.powi(octave));
        let with_signal = self
            .worst
            .iter()
            .filter(|(octave, _)| 2f64.powi(**octave) >= silence_level(loudest));
        with_signal
            .map(|(_, &evm)| evm)
            .fold(self.overall(), f64::max)
    }
}
