//! Counts powers in bins of at most 0.017 dB, taken straight from their floating-point bits.

const SHIFT: u32 = 15;
const BINS: usize = 1 << (31 - SHIFT);

#[derive(Debug, Clone)]
pub struct Histogram {
    counts: Box<[u64; BINS]>,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { counts: vec![0; BINS].try_into().expect("the length is BINS") }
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

    /// Each bin that is not empty, and its count.
    pub fn bins(&self) -> impl DoubleEndedIterator<Item = (usize, u64)> {
        self.counts.iter().copied().enumerate().filter(|bin| bin.1 > 0)
    }

    /// Adds to a bin that [`Self::bins`] named.
    pub fn add_to_bin(&mut self, bin: usize, count: u64) {
        self.counts[bin % BINS] = self.counts[bin % BINS].saturating_add(count);
    }

    /// How many powers exceed this one.
    pub fn count_above(&self, power: f64) -> f64 {
        let own = bin(power as f32).min(BINS - 257);
        let share = (floor(own + 1) - power) / (floor(own + 1) - floor(own));
        self.counts[own + 1..].iter().sum::<u64>() as f64 + self.counts[own] as f64 * share.clamp(0.0, 1.0)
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
