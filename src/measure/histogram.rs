//! Counts powers in bins of at most 0.017 dB, taken straight from their floating-point bits.

use serde::{Deserialize, Serialize};

const SHIFT: u32 = 15;
const BINS: usize = 1 << (31 - SHIFT);

/// Stored as its bins that are not empty.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "Vec<(usize, u64)>", into = "Vec<(usize, u64)>")]
pub struct Histogram {
    counts: Box<[u64; BINS]>,
}

impl Default for Histogram {
    fn default() -> Self {
        Self {
            counts: vec![0; BINS].try_into().expect("the length is BINS"),
        }
    }
}

impl Extend<(usize, u64)> for Histogram {
    fn extend<I: IntoIterator<Item = (usize, u64)>>(&mut self, bins: I) {
        bins.into_iter().for_each(|(bin, count)| {
            self.counts[bin % BINS] = self.counts[bin % BINS].saturating_add(count)
        });
    }
}

impl From<Vec<(usize, u64)>> for Histogram {
    fn from(bins: Vec<(usize, u64)>) -> Self {
        let mut histogram = Self::default();
        histogram.extend(bins);
        histogram
    }
}

impl From<Histogram> for Vec<(usize, u64)> {
    fn from(histogram: Histogram) -> Self {
        histogram.bins().collect()
    }
}

fn bin(power: f32) -> usize {
    (power.to_bits() >> SHIFT) as usize % BINS
}

fn floor(bin: usize) -> f64 {
    f32::from_bits((bin as u32) << SHIFT).into()
}

impl Histogram {
    #[inline(always)]
    pub fn add(&mut self, power: f32) {
        self.counts[bin(power)] += 1;
    }

    #[inline(always)]
    pub fn add_all(&mut self, powers: &[f32]) {
        let (counts, (whole, rest)) = (&mut *self.counts, powers.as_chunks::<8>());
        for powers in whole {
            for &power in powers {
                counts[bin(power)] += 1;
            }
        }
        rest.iter().for_each(|&power| counts[bin(power)] += 1);
    }

    /// Each bin that is not empty, and its count.
    pub fn bins(&self) -> impl DoubleEndedIterator<Item = (usize, u64)> {
        self.counts
            .iter()
            .copied()
            .enumerate()
            .filter(|bin| bin.1 > 0)
    }

    /// How many powers exceed this one.
    pub fn count_above(&self, power: f64) -> f64 {
        let own = bin(power as f32).min(BINS - 257);
        let share = (floor(own + 1) - power) / (floor(own + 1) - floor(own));
        self.counts[own + 1..].iter().sum::<u64>() as f64
            + self.counts[own] as f64 * share.clamp(0.0, 1.0)
    }

    /// The power that `count` of them exceed.
    pub fn exceeded_by(&self, count: f64) -> f64 {
        let mut left = count.max(0.0);
        for (bin, here) in self.bins().rev() {
            if left < here as f64 {
                return floor(bin + 1) - (floor(bin + 1) - floor(bin)) * left / here as f64;
            }
            left -= here as f64;
        }
        0.0
    }
}

#[test]
fn quantiles_of_an_even_spread_are_found_at_any_scale() {
    for scale in [1e-12, 1.0, 3e9] {
        let mut histogram = Histogram::default();
        (1..=10_000).for_each(|i| histogram.add((f64::from(i) * scale) as f32));
        assert!((histogram.exceeded_by(100.0) / scale - 9900.0).abs() < 2.0);
        assert!((histogram.count_above(2500.0 * scale) - 7500.0).abs() < 2.0);
    }
}
