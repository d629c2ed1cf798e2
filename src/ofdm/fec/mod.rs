//! Forward error correction: a punctured convolutional code, interleaved over a whole frame. `docs/waveform.md`
//! specifies it.
//!
//! A *soft bit* is positive for 0 and negative for 1, and its size is the confidence.

mod list;
mod soft;
mod viterbi;

pub use soft::SoftDemapper;
use viterbi::{MEMORY, Viterbi, outputs};

use crate::dsp::random::hash;
use crate::settings::{Choice, Key, key};

const FILL_SEED: u64 = 0x6665_6366;

pub const FEC: Key<Option<CodeRate>> = key::optional_choice(
    "fec",
    "the rate of the error-correcting code; unset, there is none",
);

/// The share of the bits sent that are data.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum CodeRate {
    /// 1/2.
    Half,
    /// 2/3.
    TwoThirds,
    /// 3/4.
    ThreeQuarters,
}

impl Choice for CodeRate {
    const NAMES: &[&str] = &["1/2", "2/3", "3/4"];
    const VALUES: &[Self] = &[Self::Half, Self::TwoThirds, Self::ThreeQuarters];
}

impl CodeRate {
    /// Which of the encoder's outputs are sent, two for each data bit. The pattern repeats.
    fn kept(self) -> &'static [bool] {
        match self {
            Self::Half => &[true, true],
            Self::TwoThirds => &[true, true, true, false],
            Self::ThreeQuarters => &[true, true, true, false, false, true],
        }
    }

    /// The n of the rate n/(n + 1).
    pub(crate) fn numerator(self) -> usize {
        self.kept().len() / 2
    }

    pub(crate) fn value(self) -> f64 {
        self.numerator() as f64 / (self.numerator() + 1) as f64
    }

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES[self.numerator() - 1]
    }

    /// The bits that are sent for this many bytes and the tail that ends them.
    pub(crate) fn coded_bits(self, bytes: usize) -> usize {
        let steps = 8 * bytes + MEMORY;
        steps + steps.div_ceil(self.numerator())
    }

    /// The most bytes that fit in this many bits sent.
    pub(crate) fn bytes_in(self, coded_bits: usize) -> usize {
        (coded_bits * self.numerator() / (self.numerator() + 1)).saturating_sub(MEMORY) / 8
    }
}

/// Spreads the coded bits over whole symbols, so that neighbours are far apart in frequency and in time.
#[derive(Debug, Clone, Copy)]
pub struct Interleaver {
    len: usize,
    stride: usize,
}

impl Interleaver {
    pub fn new(symbols: usize, bits_per_symbol: usize) -> Self {
        let len = symbols * bits_per_symbol;
        let is_coprime = |stride: &usize| {
            let (mut a, mut b) = (*stride, len);
            while b > 0 {
                (a, b) = (b, a % b);
            }
            a == 1
        };
        // Both shares are hard to approach by small fractions, so no short run of bits comes back to one place.
        let first = symbols * 414 / 1000 * bits_per_symbol + bits_per_symbol * 382 / 1000;
        Self {
            len,
            stride: (first..).find(is_coprime).unwrap_or(1),
        }
    }

    /// One that leaves every bit in its place.
    #[cfg(test)]
    pub fn none(len: usize) -> Self {
        Self { len, stride: 1 }
    }

    /// The place of the bit after the one at `place`.
    #[inline]
    fn next(self, place: usize) -> usize {
        let next = place + self.stride;
        if next >= self.len {
            next - self.len
        } else {
            next
        }
    }
}

/// Puts the coded bits of `bytes` in their places in `bits`, one to a byte. Places that are left get filler.
pub fn encode(bytes: &[u8], rate: CodeRate, interleaver: Interleaver, bits: &mut Vec<u8>) {
    bits.clear();
    bits.resize(interleaver.len, 0);
    let kept = rate.kept();
    let (mut register, mut phase, mut place) = (0, 0, 0);
    for step in 0..8 * bytes.len() + MEMORY {
        let bit = bytes
            .get(step / 8)
            .map_or(0, |byte| byte >> (7 - step % 8) & 1);
        register = (register << 1 | usize::from(bit)) & 0x7f;
        let pair = outputs(register);
        for (is_kept, bit) in [(kept[phase], pair >> 1), (kept[phase + 1], pair & 1)] {
            if is_kept {
                bits[place] = bit;
                place = interleaver.next(place);
            }
        }
        phase = if phase + 2 == kept.len() {
            0
        } else {
            phase + 2
        };
    }
    for index in rate.coded_bits(bytes.len())..interleaver.len {
        bits[place] = hash(FILL_SEED, index as u64) as u8 & 1;
        place = interleaver.next(place);
    }
}

/// Appends bits that stand one to a byte as bytes, top bit first. The last byte is completed with zeros.
pub fn pack(bits: &[u8], bytes: &mut Vec<u8>) {
    let (whole, rest) = bits.as_chunks::<8>();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    let all = whole.iter().chain((!rest.is_empty()).then_some(&last));
    // The product moves the low bit of every byte into the top byte.
    bytes.extend(
        all.map(|eight| {
            (u64::from_le_bytes(*eight).wrapping_mul(0x8040_2010_0804_0201) >> 56) as u8
        }),
    );
}

/// Undoes [`encode`].
#[derive(Default)]
pub struct Decoder {
    viterbi: Viterbi,
    /// Two soft bits for each data bit. Those that were not sent are zero.
    pairs: Vec<[f32; 2]>,
    bits: Vec<u8>,
}

impl Decoder {
    /// Appends the `count` bytes that were most likely sent.
    pub fn decode(
        &mut self,
        soft_bits: &[f32],
        count: usize,
        rate: CodeRate,
        interleaver: Interleaver,
        bytes: &mut Vec<u8>,
    ) {
        self.deinterleave(soft_bits, count, rate, interleaver);
        self.viterbi.decode(&self.pairs, &mut self.bits);
        pack(&self.bits[..8 * count], bytes);
    }

    /// The fifteen bytes that may have been sent at rate 1/2, the likeliest first.
    pub fn list(
        &mut self,
        soft_bits: &[f32],
        interleaver: Interleaver,
    ) -> impl Iterator<Item = [u8; 15]> {
        self.deinterleave(soft_bits, 15, CodeRate::Half, interleaver);
        list::likeliest(&self.pairs).map(|bits| {
            let [bytes @ .., _tail] = bits.to_be_bytes();
            bytes
        })
    }

    fn deinterleave(
        &mut self,
        soft_bits: &[f32],
        count: usize,
        rate: CodeRate,
        interleaver: Interleaver,
    ) {
        let kept = rate.kept();
        self.pairs.clear();
        self.pairs.resize(8 * count + MEMORY, [0.0; 2]);
        let mut place = 0;
        for period in self.pairs.as_flattened_mut().chunks_mut(kept.len()) {
            for (soft_bit, &is_kept) in period.iter_mut().zip(kept) {
                if is_kept {
                    *soft_bit = soft_bits[place];
                    place = interleaver.next(place);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;

    #[test]
    fn a_lone_one_gives_the_generators_133_and_171() {
        let mut bits = Vec::new();
        encode(&[0x80], CodeRate::Half, Interleaver::none(28), &mut bits);
        let generator = |first: usize| {
            bits[first..14]
                .iter()
                .step_by(2)
                .fold(0, |taps, &bit| taps << 1 | bit)
        };
        assert_eq!([generator(0), generator(1)], [0o133, 0o171]);
    }

    #[test]
    fn every_rate_and_length_comes_back_through_noise_that_flips_bits() {
        for (rate, deviation) in [
            (CodeRate::Half, 0.75),
            (CodeRate::TwoThirds, 0.6),
            (CodeRate::ThreeQuarters, 0.52),
        ] {
            let mut flipped = 0;
            for count in [0, 1, 2, 3, 8, 15, 100, 1531] {
                let sent: Vec<u8> = (0..count).map(|i| hash(1, i as u64) as u8).collect();
                assert!(
                    rate.bytes_in(rate.coded_bits(count)) == count
                        && rate.bytes_in(rate.coded_bits(count + 1) - 1) == count
                );
                let interleaver = Interleaver::new(rate.coded_bits(count).div_ceil(94), 94);
                let mut bits = Vec::new();
                encode(&sent, rate, interleaver, &mut bits);
                let heard = bits.iter().zip(noise(2, bits.len()));
                let soft_bits: Vec<f32> = heard
                    .map(|(&bit, noise)| 1.0 - 2.0 * f32::from(bit) + deviation * noise.re)
                    .collect();
                flipped += bits
                    .iter()
                    .zip(&soft_bits)
                    .filter(|(bit, soft)| (**bit == 1) != (**soft < 0.0))
                    .count();
                let mut back = Vec::new();
                Decoder::default().decode(&soft_bits, count, rate, interleaver, &mut back);
                assert!(back == sent, "{rate:?} {count}");
            }
            assert!(flipped > 30, "{flipped}");
        }
    }
}
