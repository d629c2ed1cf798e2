//! Pseudo-random numbers. The scrambler, pilots, labels and chosen tones are all made from
//! [`hash`], so it is part of the waveform format and cannot come from a crate that might change
//! its sequence.

use super::C32;

/// Output `index` of SplitMix64 (Steele, Lea and Flood, 2014) started from `seed`.
pub fn hash(seed: u64, index: u64) -> u64 {
    let mut z = seed.wrapping_add(index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// +1 or -1, from the lowest bit.
pub fn sign(bits: u64) -> f32 {
    if bits & 1 == 0 { 1.0 } else { -1.0 }
}

/// The outputs of [`hash`], one after another.
#[derive(Debug, Clone)]
pub struct Random {
    seed: u64,
    index: u64,
}

impl Random {
    pub fn new(seed: u64) -> Self {
        Self { seed, index: 0 }
    }

    pub fn bits(&mut self) -> u64 {
        let bits = hash(self.seed, self.index);
        self.index += 1;
        bits
    }

    /// Complex Gaussian noise of unit power, by the Box-Muller transform.
    pub fn gaussian(&mut self) -> C32 {
        let bits = self.bits();
        let uniform = ((bits >> 24) as f64 + 0.5) / (1u64 << 40) as f64;
        let phase_cycles = (bits & 0xff_ffff) as f32 / (1 << 24) as f32;
        C32::from_polar(
            (-uniform.ln()).sqrt() as f32,
            std::f32::consts::TAU * phase_cycles,
        )
    }

    /// Draws `count` different items by a partial Fisher-Yates shuffle, which moves them to the
    /// front of `pool`.
    pub fn choose<'a, T>(&mut self, pool: &'a mut [T], count: usize) -> &'a [T] {
        for i in 0..count {
            let offset = self.bits() % (pool.len() - i) as u64;
            pool.swap(i, i + offset as usize);
        }
        &pool[..count]
    }
}

/// `len` samples of [`Random::gaussian`].
pub fn noise(seed: u64, len: usize) -> Vec<C32> {
    let mut random = Random::new(seed);
    (0..len).map(|_| random.gaussian()).collect()
}

/// One period of Gaussian noise of unit power, with this amplitude at each frequency from -0.5 to
/// 0.5.
pub fn shaped_noise(seed: u64, len: usize, shape: impl Fn(f64) -> f64) -> Vec<C32> {
    let mut bins = noise(seed, len);
    for (bin, x) in bins.iter_mut().enumerate() {
        let frequency = (bin as f64 / len as f64 + 0.5) % 1.0 - 0.5;
        *x *= shape(frequency) as f32;
    }
    let scale = super::envelope::energy(&bins).sqrt().recip() as f32;
    super::grid::Transform::inverse(len).in_place(&mut bins);
    bins.iter().map(|x| x * scale).collect()
}

#[test]
fn the_sequence_is_splitmix64() {
    assert_eq!(
        [hash(0, 0), hash(0, 1)],
        [0xe220_a839_7b1d_cdaf, 0x6e78_9e6a_a1b9_65f4]
    );
}
