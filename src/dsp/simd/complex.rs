//! Complex vectors.

use std::ops::{Add, Mul, Sub};

use bytemuck::{cast_slice, cast_slice_mut};

use super::{C32, LANES, Pair, Simd, V};

/// Sixteen complex values in registers.
#[derive(Clone, Copy)]
pub struct Z<S> {
    pub re: V<S>,
    pub im: V<S>,
}

impl<S: Simd> Z<S> {
    #[inline(always)]
    pub fn new(s: S, pair: &Pair) -> Self {
        Self {
            re: V::new(s, pair.re),
            im: V::new(s, pair.im),
        }
    }

    #[inline(always)]
    pub fn splat(s: S, value: C32) -> Self {
        Self {
            re: V::splat(s, value.re),
            im: V::splat(s, value.im),
        }
    }

    #[inline(always)]
    pub fn pair(self) -> Pair {
        Pair {
            re: self.re.lanes,
            im: self.im.lanes,
        }
    }

    /// Deinterleaves I and Q of sixteen samples.
    #[inline(always)]
    pub fn load(s: S, from: &[C32; LANES]) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(pair) = super::x86::deinterleave(s, from) {
            return Self::new(s, &pair);
        }
        let mut pair = Pair::default();
        for (lane, value) in from.iter().enumerate() {
            pair.re.0[lane] = value.re;
            pair.im.0[lane] = value.im;
        }
        Self::new(s, &pair)
    }

    /// Interleaves I and Q.
    #[inline(always)]
    pub fn store(self, to: &mut [C32; LANES]) {
        let [low, high] = self.re.zip(self.im);
        *to = bytemuck::cast([low.lanes, high.lanes]);
    }

    /// The squared magnitude of each lane.
    #[inline(always)]
    pub fn power(self) -> V<S> {
        self.dot(self)
    }

    /// The real part of `self * conj(b)`.
    #[inline(always)]
    pub fn dot(self, b: Self) -> V<S> {
        self.re.mul_add(b.re, self.im * b.im)
    }

    /// `self * b + c`.
    #[inline(always)]
    pub fn mul_add(self, b: Self, c: Self) -> Self {
        Self {
            re: self.im.neg_mul_add(b.im, self.re.mul_add(b.re, c.re)),
            im: self.im.mul_add(b.re, self.re.mul_add(b.im, c.im)),
        }
    }

    /// `self * b + c` for a real `b`.
    #[inline(always)]
    pub fn scale_add(self, b: V<S>, c: Self) -> Self {
        Self {
            re: self.re.mul_add(b, c.re),
            im: self.im.mul_add(b, c.im),
        }
    }

    #[inline(always)]
    pub fn scale(self, b: V<S>) -> Self {
        Self {
            re: self.re * b,
            im: self.im * b,
        }
    }

    /// The sum of all lanes.
    #[inline(always)]
    pub fn sum(self) -> C32 {
        C32::new(self.re.sum(), self.im.sum())
    }
}

impl<S: Simd> Mul for Z<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, b: Self) -> Self {
        Self {
            re: self.im.neg_mul_add(b.im, self.re * b.re),
            im: self.im.mul_add(b.re, self.re * b.im),
        }
    }
}

impl<S: Simd> Add for Z<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, b: Self) -> Self {
        Self {
            re: self.re + b.re,
            im: self.im + b.im,
        }
    }
}

impl<S: Simd> Sub for Z<S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, b: Self) -> Self {
        Self {
            re: self.re - b.re,
            im: self.im - b.im,
        }
    }
}

/// The indices of the registers that make up sixteen lanes.
#[inline(always)]
pub fn registers<S: Simd>() -> std::ops::Range<usize> {
    0..LANES / S::F32_LANES
}

/// As many lanes of a [`Z`] as one register holds, for kernels that would otherwise run out of
/// registers.
#[derive(Clone, Copy)]
pub struct ComplexRegister<S: Simd> {
    s: S,
    re: S::f32s,
    im: S::f32s,
}

impl<S: Simd> ComplexRegister<S> {
    #[inline(always)]
    pub fn new(s: S, pair: &Pair, register: usize) -> Self {
        Self {
            s,
            re: cast_slice(&pair.re.0)[register],
            im: cast_slice(&pair.im.0)[register],
        }
    }

    #[inline(always)]
    pub fn splat(s: S, value: C32) -> Self {
        Self {
            s,
            re: s.splat_f32s(value.re),
            im: s.splat_f32s(value.im),
        }
    }

    #[inline(always)]
    pub fn store(self, pair: &mut Pair, register: usize) {
        cast_slice_mut(&mut pair.re.0)[register] = self.re;
        cast_slice_mut(&mut pair.im.0)[register] = self.im;
    }

    /// Multiplies every lane by `b`.
    #[inline(always)]
    pub fn times(self, b: C32) -> Self {
        let s = self.s;
        let b = Self::splat(s, b);
        let re = s.negate_mul_add_e_f32s(self.im, b.im, s.mul_f32s(self.re, b.re));
        Self {
            s,
            re,
            im: s.mul_add_e_f32s(self.im, b.re, s.mul_f32s(self.re, b.im)),
        }
    }

    /// `self * b + c`.
    #[inline(always)]
    pub fn mul_add(self, b: Self, c: Self) -> Self {
        let s = self.s;
        let re = s.negate_mul_add_e_f32s(self.im, b.im, s.mul_add_e_f32s(self.re, b.re, c.re));
        Self {
            s,
            re,
            im: s.mul_add_e_f32s(self.im, b.re, s.mul_add_e_f32s(self.re, b.im, c.im)),
        }
    }

    /// `self + b` and `self - b`: a radix-2 butterfly.
    #[inline(always)]
    pub fn sum_and_difference(self, b: Self) -> (Self, Self) {
        let s = self.s;
        (
            Self {
                s,
                re: s.add_f32s(self.re, b.re),
                im: s.add_f32s(self.im, b.im),
            },
            Self {
                s,
                re: s.sub_f32s(self.re, b.re),
                im: s.sub_f32s(self.im, b.im),
            },
        )
    }

    /// `self + j * b` and `self - j * b`.
    #[inline(always)]
    pub fn plus_and_minus_j(self, b: Self) -> (Self, Self) {
        let swapped = Self {
            re: b.im,
            im: b.re,
            ..b
        };
        let (sum, difference) = self.sum_and_difference(swapped);
        let plus = Self {
            re: difference.re,
            ..sum
        };
        let minus = Self {
            re: sum.re,
            ..difference
        };
        (plus, minus)
    }
}
