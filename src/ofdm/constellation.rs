//! Gray-coded BPSK and square QAM on the odd-integer grid, and Kou's extension of it.

use crate::dsp::C32;

/// A constellation of unit mean power. A word's bits, from the top, are the signs of I and of Q,
/// then the Gray-coded magnitudes of I and of Q.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Constellation {
    /// Bits in a word.
    pub bits: u32,
    /// Half the distance between neighbours.
    pub unit: f32,
}

impl Constellation {
    /// `points` is 2, 4, 16, 64 or 256.
    pub fn new(points: usize) -> Self {
        let energy = if points == 2 {
            1.0
        } else {
            2.0 * (points as f32 - 1.0) / 3.0
        };
        Self {
            bits: points.ilog2(),
            unit: energy.sqrt().recip(),
        }
    }

    pub fn points(&self) -> usize {
        1 << self.bits
    }

    /// Levels on the I axis.
    pub fn side(&self) -> u32 {
        1 << self.bits.div_ceil(2)
    }

    /// The point that carries `word`.
    pub fn point(&self, word: u8) -> C32 {
        let word = u32::from(word);
        let sign = |bit: u32| {
            if word >> bit & 1 == 0 {
                self.unit
            } else {
                -self.unit
            }
        };
        if self.bits == 1 {
            return C32::new(sign(0), 0.0);
        }
        let magnitude_bits = self.bits / 2 - 1;
        let level = |shift: u32| {
            let gray = word >> shift & ((1 << magnitude_bits) - 1);
            (2 * (gray ^ gray >> 1 ^ gray >> 2) + 1) as f32
        };
        C32::new(
            sign(self.bits - 1) * level(magnitude_bits),
            sign(self.bits - 2) * level(0),
        )
    }

    /// The word of the nearest point.
    #[inline(always)]
    pub fn word(&self, point: C32) -> u8 {
        let re_sign = u32::from(point.re < 0.0);
        let im_sign = u32::from(point.im < 0.0);
        if self.bits == 1 {
            return re_sign as u8;
        }
        let magnitude_bits = self.bits / 2 - 1;
        let scale = 0.5 / self.unit;
        let outer_level = ((1 << magnitude_bits) - 1) as f32;
        let gray = |x: f32| {
            let unrounded = (x.abs() * scale - 0.5).max(0.0).min(outer_level);
            // Adding 2²³ leaves the nearest integer in the low bits. Unlike a cast, this
            // vectorizes.
            let level = (unrounded + 8_388_608.0).to_bits() & 0xff;
            level ^ level >> 1
        };
        (re_sign << (self.bits - 1)
            | im_sign << (self.bits - 2)
            | gray(point.re) << magnitude_bits
            | gray(point.im)) as u8
    }

    /// The distance from an outer point to its alternative.
    pub fn period(&self) -> f32 {
        2.0 * self.side() as f32 * self.unit
    }

    /// The move from a point to its alternative on the far side, or zero for an inner point.
    /// Corners with equal coordinates move vertically, and the other two horizontally.
    #[inline(always)]
    pub fn extension(&self, point: C32) -> C32 {
        let outer_threshold = (self.side() - 2) as f32 * self.unit;
        let outer_re = point.re.abs() > outer_threshold;
        let outer_im = point.im.abs() > outer_threshold;
        let vertical = outer_im & (!outer_re | (point.re * point.im > 0.0));
        let displacement = |moves: bool, x: f32| {
            if moves {
                self.period().copysign(-x)
            } else {
                0.0
            }
        };
        C32::new(
            displacement(outer_re & !vertical, point.re),
            displacement(vertical, point.im),
        )
    }

    /// Undoes [`Self::extension`]. A point that is not extended does not change.
    pub fn fold(&self, point: C32) -> C32 {
        let period = self.period();
        let fold = |x: f32| {
            if x.abs() > period / 2.0 {
                x - period.copysign(x)
            } else {
                x
            }
        };
        C32::new(fold(point.re), fold(point.im))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_have_unit_power_and_neighbours_differ_in_one_bit() {
        for size in [2, 4, 16, 64, 256] {
            let qam = Constellation::new(size);
            let points: Vec<C32> = (0..size).map(|word| qam.point(word as u8)).collect();
            assert!(
                (points.iter().map(C32::norm_sqr).sum::<f32>() / size as f32 - 1.0).abs() < 1e-5
            );
            for (word, &point) in points.iter().enumerate() {
                assert_eq!(usize::from(qam.word(point)), word);
                for (other, _) in points
                    .iter()
                    .enumerate()
                    .filter(|p| ((p.1 - point).norm() / qam.unit - 2.0).abs() < 0.01)
                {
                    assert_eq!((word ^ other).count_ones(), 1);
                }
                if size > 2 {
                    assert_eq!(
                        usize::from(qam.word(qam.fold(point + qam.extension(point)))),
                        word
                    );
                }
            }
        }
    }

    #[test]
    fn sixteen_qam_extends_as_in_kou() {
        let qam = Constellation::new(16);
        let moves = [
            ((-3, -3), (-3, 5)),
            ((1, 3), (1, -5)),
            ((-3, 1), (5, 1)),
            ((3, -3), (-5, -3)),
            ((1, -1), (1, -1)),
        ];
        for (from, to) in moves {
            let on_grid = |(re, im): (i8, i8)| C32::new(re.into(), im.into()) * qam.unit;
            assert!((on_grid(from) + qam.extension(on_grid(from)) - on_grid(to)).norm() < 1e-6);
        }
    }
}
