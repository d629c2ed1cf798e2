//! Counts powers in bins of at most 0.017 dB, without computing a logarithm.
//!
//! The bin of a power is the exponent of its `f32` and the top eight bits of its mantissa.

use serde::{Deserialize, Serialize};

/// The low bits of the mantissa, which do not affect the bin.
const DROPPED_BITS: u32 = 15;
const BINS: usize = 1 << (31 - DROPPED_BITS);
/// The 256 bins above this one hold infinity and NaN.
const LAST_FINITE_BIN: usize = BINS - 257;

/// It is serialized as a list of the bins that are not empty.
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
        for (bin, count) in bins {
            let total = &mut self.counts[bin % BINS];
            *total = total.saturating_add(count);
        }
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
    (power.to_bits() >> DROPPED_BITS) as usize % BINS
}

fn lower_edge(bin: usize) -> f64 {
    f32::from_bits((bin as u32) << DROPPED_BITS).into()
}

impl Histogram {
    #[inline(always)]
    pub fn add(&mut self, power: f32) {
        self.counts[bin(power)] += 1;
    }

    #[inline(always)]
    pub fn add_all(&mut self, powers: &[f32]) {
        let counts = &mut *self.counts;
        // Chunks of a fixed size let the compiler unroll the loop.
        let (whole, rest) = powers.as_chunks::<8>();
        for powers in whole {
            for &power in powers {
                counts[bin(power)] += 1;
            }
        }
        for &power in rest {
            counts[bin(power)] += 1;
        }
    }

    /// Each bin that is not empty, and its count.
    pub fn bins(&self) -> impl DoubleEndedIterator<Item = (usize, u64)> {
        self.counts
            .iter()
            .copied()
            .enumerate()
            .filter(|&(_, count)| count > 0)
    }

    /// The lower edge and the count of each bin between two powers.
    pub fn between(&self, low: f64, high: f64) -> impl Iterator<Item = (f64, u64)> {
        (bin(low as f32)..=bin(high as f32)).map(|bin| (lower_edge(bin), self.counts[bin]))
    }

    /// How many powers exceed this one, with linear interpolation inside its bin.
    pub fn count_above(&self, power: f64) -> f64 {
        let bin = bin(power as f32).min(LAST_FINITE_BIN);
        let upper_edge = lower_edge(bin + 1);
        let fraction_above = (upper_edge - power) / (upper_edge - lower_edge(bin));
        let in_higher_bins: u64 = self.counts[bin + 1..].iter().sum();
        in_higher_bins as f64 + self.counts[bin] as f64 * fraction_above.clamp(0.0, 1.0)
    }

    /// The level that `count` powers exceed: the inverse of [`Self::count_above`].
    pub fn exceeded_by(&self, count: f64) -> f64 {
        let mut remaining = count.max(0.0);
        for (bin, in_bin) in self.bins().rev() {
            if remaining < in_bin as f64 {
                let upper_edge = lower_edge(bin + 1);
                return upper_edge - (upper_edge - lower_edge(bin)) * remaining / in_bin as f64;
            }
            remaining -= in_bin as f64;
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
