//! Soft bits from equalized carriers, by the max-log rule: the squared distance to the nearest point whose bit is 1,
//! less that to the nearest whose bit is 0.

use crate::dsp::C32;
use crate::ofdm::Coding;
use crate::ofdm::coding::{Signs, pattern};
use crate::ofdm::constellation::Constellation;
use crate::ofdm::mapper::SymbolMap;

/// An axis is tabulated in this many steps for each half distance between levels.
const STEPS: f32 = 16.0;
/// The table reaches this many half distances beyond the outermost level.
const BEYOND: f32 = 4.0;
/// Few points are extended, so an extended level counts as this much farther away. It is in squared half distances,
/// and suits the SNR at which the code starts to fail.
const EXTENSION_PENALTY: f32 = 1.2;

pub struct SoftDemapper {
    pub constellation: Constellation,
    pub coding: Coding,
    /// For each step along an axis, the soft bits of the sign and then of the magnitude, top bit first.
    table: Vec<[f32; 4]>,
    /// Bits on one axis.
    axis_bits: usize,
}

/// Each place on an axis at which a level may lie, its bits, and its penalty.
fn levels(constellation: Constellation, coding: Coding) -> Vec<(f32, u32, f32)> {
    let side = constellation.side();
    let mut levels = Vec::new();
    for magnitude in 0..side / 2 {
        for (sign_bit, sign) in [(0, 1.0), (side / 2, -1.0)] {
            let place = sign * (2 * magnitude + 1) as f32;
            let bits = sign_bit | (magnitude ^ magnitude >> 1);
            levels.push((place, bits, 0.0));
            if coding.fold && magnitude == side / 2 - 1 {
                levels.push((place - sign * 2.0 * side as f32, bits, EXTENSION_PENALTY));
            }
        }
    }
    levels
}

/// The soft bit of one bit, from each candidate's squared distance and whether it has that bit set.
fn soft_bit(candidates: impl Iterator<Item = (f32, bool)>) -> f32 {
    let mut nearest = [f32::INFINITY; 2];
    for (distance, is_set) in candidates {
        nearest[usize::from(is_set)] = nearest[usize::from(is_set)].min(distance);
    }
    nearest[1] - nearest[0]
}

impl SoftDemapper {
    pub fn new(constellation: Constellation, coding: Coding) -> Self {
        let levels = levels(constellation, coding);
        let outer = constellation.side() as f32 - 1.0;
        let axis_bits = constellation.side().ilog2() as usize;
        let half_len = ((outer + BEYOND) * STEPS) as usize;
        let entry = |step: usize| {
            let x = (step as f32 + 0.5 - half_len as f32) / STEPS;
            // An outer level that may have moved outwards is as likely anywhere out there.
            let distance =
                |place: f32| match coding.outward && place.abs() == outer && x / place > 1.0 {
                    true => 0.0,
                    false => (x - place).powi(2),
                };
            let mut soft_bits = [0.0; 4];
            for (index, soft) in soft_bits[..axis_bits].iter_mut().enumerate() {
                let candidates = levels.iter().map(|&(place, bits, penalty)| {
                    (
                        distance(place) + penalty,
                        bits >> (axis_bits - 1 - index) & 1 == 1,
                    )
                });
                *soft = soft_bit(candidates);
            }
            soft_bits
        };
        Self {
            constellation,
            coding,
            table: (0..2 * half_len).map(entry).collect(),
            axis_bits,
        }
    }

    #[inline]
    fn axis(&self, x: f32) -> &[f32; 4] {
        let step = x * (STEPS / self.constellation.unit) + (self.table.len() / 2) as f32;
        &self.table[(step as usize).min(self.table.len() - 1)]
    }

    /// The soft bits of a point's whole word, top bit first.
    fn word(&self, map: &SymbolMap, point: C32) -> [f32; 8] {
        let mut word = [0.0; 8];
        if self.coding.signs == Signs::FreeCross {
            let scale = self.constellation.unit.powi(-2);
            for (index, soft) in word[..4].iter_mut().enumerate() {
                let candidates = map.points.iter().enumerate();
                *soft = soft_bit(candidates.map(|(word, other)| {
                    (
                        scale * (other - point).norm_sqr(),
                        word >> (3 - index) & 1 == 1,
                    )
                }));
            }
            return word;
        }
        let (re, im) = (self.axis(point.re), self.axis(point.im));
        let magnitude_bits = self.axis_bits - 1;
        word[0] = re[0];
        word[1] = match self.coding.signs {
            // The bit is the product of the signs, and is as sure as the less sure of them.
            Signs::Free => re[0].abs().min(im[0].abs()).copysign(re[0] * im[0]),
            _ => im[0],
        };
        word[2..][..magnitude_bits].copy_from_slice(&re[1..self.axis_bits]);
        word[2 + magnitude_bits..][..magnitude_bits].copy_from_slice(&im[1..self.axis_bits]);
        word
    }

    /// The same as the general way, for words of `BITS` bits that are all payload.
    fn demap_whole_words<const BITS: usize>(
        &self,
        map: &SymbolMap,
        carriers: &[C32],
        weights: &[f32],
        soft_bits: &mut [f32],
    ) {
        for (word, &(k, _)) in soft_bits
            .as_chunks_mut::<BITS>()
            .0
            .iter_mut()
            .zip(&map.slots)
        {
            let (re, im) = (self.axis(carriers[k].re), self.axis(carriers[k].im));
            word[0] = weights[k] * re[0];
            word[1] = weights[k] * im[0];
            for bit in 1..BITS / 2 {
                word[1 + bit] = weights[k] * re[bit];
                word[BITS / 2 + bit] = weights[k] * im[bit];
            }
        }
    }

    /// Fills `soft_bits` with those of one symbol's payload, each times its carrier's weight.
    pub fn demap(&self, map: &SymbolMap, carriers: &[C32], weights: &[f32], soft_bits: &mut [f32]) {
        let is_plain = self.coding.signs == Signs::Data && self.coding.label_bits == 0;
        match self.constellation.bits {
            2 if is_plain => self.demap_whole_words::<2>(map, carriers, weights, soft_bits),
            4 if is_plain => self.demap_whole_words::<4>(map, carriers, weights, soft_bits),
            6 if is_plain => self.demap_whole_words::<6>(map, carriers, weights, soft_bits),
            _ => self.demap_any(map, carriers, weights, soft_bits),
        }
    }

    fn demap_any(&self, map: &SymbolMap, carriers: &[C32], weights: &[f32], soft_bits: &mut [f32]) {
        let word_bits = self.constellation.bits;
        let label = map.read_label(carriers);
        let mut out = soft_bits.iter_mut();
        for (i, &(k, bits)) in map.slots.iter().enumerate() {
            let word = self.word(map, carriers[k]);
            let flips = pattern(label, self.coding.label_bits, i, word_bits);
            for (bit, out) in (0..bits).rev().zip(&mut out) {
                let sign = 1.0 - 2.0 * f32::from(flips >> bit & 1);
                *out = sign * weights[k] * word[(word_bits - 1 - bit) as usize];
            }
        }
    }
}

#[test]
fn soft_bits_of_clean_points_have_the_signs_of_their_bits_with_every_coding() {
    use crate::dsp::random::hash;
    let codings = [
        Coding::default(),
        Coding {
            fold: true,
            ..Coding::default()
        },
        Coding {
            outward: true,
            dummies: 3,
            ..Coding::default()
        },
        Coding {
            fold: true,
            ..Coding::labelled(4)
        },
        Coding {
            signs: Signs::Free,
            ..Coding::default()
        },
        Coding {
            signs: Signs::FreeCross,
            ..Coding::default()
        },
    ];
    for qam in [2, 4, 16, 64, 256] {
        let layout: crate::Layout = format!("fft=256,qam={qam}").parse().unwrap();
        for coding in codings
            .into_iter()
            .filter(|coding| coding.check(&layout).is_ok())
        {
            let map = SymbolMap::new(&layout, coding);
            let words: Vec<u8> = (0..256).map(|i| hash(5, i) as u8).collect();
            let mut carriers = vec![C32::ZERO; 256];
            map.map(&words, 0, &mut carriers);
            for x in carriers.iter_mut().step_by(3).filter(|_| coding.fold) {
                *x += layout.constellation.extension(*x);
            }
            let demapper = SoftDemapper::new(layout.constellation, coding);
            let (mut fast, mut general) = (vec![0.0; map.bits()], vec![0.0; map.bits()]);
            demapper.demap(&map, &carriers, &[1.0; 256], &mut fast);
            demapper.demap_any(&map, &carriers, &[1.0; 256], &mut general);
            let sent = map.slots.iter().zip(&words).flat_map(|(&(_, bits), word)| {
                (0..bits).rev().map(move |bit| word >> bit & 1 == 1)
            });
            assert!(
                fast == general
                    && sent
                        .zip(&fast)
                        .all(|(is_set, soft)| soft.abs() > 2.0 && is_set == (*soft < 0.0)),
                "{qam} {coding:?}"
            );
        }
    }
}
