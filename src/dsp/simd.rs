//! Sixteen-lane arithmetic on whichever vector unit the processor has.
//!
//! A kernel is written once against [`V`] and [`Z`], and [`kernel!`] picks AVX-512, AVX2, NEON or plain
//! code at run time.
//!
//! Everything that a kernel calls must be `#[inline(always)]`, closures included: a function that is not
//! inlined is compiled without the vector instructions.

use std::ops::{Add, Div, Mul, Sub};
use std::sync::OnceLock;

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
pub use pulp::Simd;

use super::C32;

pub const LANES: usize = 16;

/// Sixteen stored values.
#[derive(Debug, Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f32; LANES]);

/// Sixteen stored complex values, their parts apart.
#[derive(Debug, Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Pair {
    pub re: Lanes,
    pub im: Lanes,
}

/// Zeroed room for `len` complex values.
pub fn planar(len: usize) -> Vec<Pair> {
    vec![Pair::default(); len.div_ceil(LANES)]
}

/// Value `n` of a planar array.
#[inline(always)]
pub fn at(values: &[Pair], n: usize) -> C32 {
    let pair = &values[n / LANES];
    C32::new(pair.re.0[n % LANES], pair.im.0[n % LANES])
}

/// Sets value `n` of a planar array.
#[inline(always)]
pub fn put(values: &mut [Pair], n: usize, value: C32) {
    let pair = &mut values[n / LANES];
    (pair.re.0[n % LANES], pair.im.0[n % LANES]) = (value.re, value.im);
}

/// The best vector unit, or a lesser one if `LOWCREST_SIMD` is `avx2` or `plain`.
pub fn arch() -> pulp::Arch {
    static ARCH: OnceLock<pulp::Arch> = OnceLock::new();
    *ARCH.get_or_init(|| match std::env::var("LOWCREST_SIMD").as_deref() {
        Ok("plain") => pulp::Arch::Scalar,
        #[cfg(target_arch = "x86_64")]
        Ok("avx2") => pulp::x86::V3::try_new().map_or(pulp::Arch::Scalar, pulp::Arch::V3),
        _ => pulp::Arch::new(),
    })
}

/// Defines a function whose body runs on the best vector unit. The name in brackets is the unit's token.
/// References among the arguments take the lifetime `'a`.
macro_rules! kernel {
    ($(#[$meta:meta])* $vis:vis fn $name:ident[$s:ident]($($arg:ident: $type:ty),* $(,)?) $(-> $out:ty)? $body:block) => {
        $(#[$meta])*
        $vis fn $name<'a>($($arg: $type),*) $(-> $out)? {
            struct Call<'a> { $($arg: $type),* }
            impl<'a> pulp::WithSimd for Call<'a> {
                type Output = $crate::dsp::simd::kernel!(@output $($out)?);
                #[inline(always)]
                fn with_simd<S: pulp::Simd>(self, $s: S) -> Self::Output {
                    let Call { $($arg),* } = self;
                    $body
                }
            }
            $crate::dsp::simd::arch().dispatch(Call { $($arg),* })
        }
    };
    (@output) => { () };
    (@output $out:ty) => { $out };
}
pub(crate) use kernel;

/// Sixteen real values in registers.
#[derive(Clone, Copy)]
pub struct V<S> {
    s: S,
    pub lanes: Lanes,
}

/// Applies one register operation across the sixteen lanes of each operand.
macro_rules! across {
    ($s:expr, $type:ident, |$($name:ident = $from:ident),*| $body:expr) => {{
        let mut lanes = Lanes::default();
        let out: &mut [S::$type] = cast_slice_mut(&mut lanes.0);
        for i in 0..out.len() {
            $(let $name = cast_slice::<f32, S::$type>(&$from.lanes.0)[i];)*
            out[i] = $body;
        }
        V { s: $s, lanes }
    }};
}

impl<S: Simd> V<S> {
    #[inline(always)]
    pub fn new(s: S, lanes: Lanes) -> Self {
        Self { s, lanes }
    }

    #[inline(always)]
    pub fn splat(s: S, value: f32) -> Self {
        let mut lanes = Lanes::default();
        cast_slice_mut::<f32, S::f32s>(&mut lanes.0).fill(s.splat_f32s(value));
        Self { s, lanes }
    }

    /// A constant, for the same vector unit.
    #[inline(always)]
    pub fn of(self, value: f32) -> Self {
        Self::splat(self.s, value)
    }

    /// The first sixteen values of `from`.
    #[inline(always)]
    pub fn load(s: S, from: &[f32]) -> Self {
        Self { s, lanes: bytemuck::pod_read_unaligned(cast_slice(&from[..LANES])) }
    }

    #[inline(always)]
    pub fn store(self, to: &mut [f32]) {
        to[..LANES].copy_from_slice(&self.lanes.0);
    }

    /// `self * b + c`.
    #[inline(always)]
    pub fn mul_add(self, b: Self, c: Self) -> Self {
        across!(self.s, f32s, |a = self, b = b, c = c| self.s.mul_add_e_f32s(a, b, c))
    }

    /// `c - self * b`.
    #[inline(always)]
    pub fn neg_mul_add(self, b: Self, c: Self) -> Self {
        across!(self.s, f32s, |a = self, b = b, c = c| self.s.negate_mul_add_e_f32s(a, b, c))
    }

    #[inline(always)]
    pub fn max(self, b: Self) -> Self {
        across!(self.s, f32s, |a = self, b = b| self.s.max_f32s(a, b))
    }

    #[inline(always)]
    pub fn min(self, b: Self) -> Self {
        across!(self.s, f32s, |a = self, b = b| self.s.min_f32s(a, b))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        across!(self.s, f32s, |a = self| self.s.sqrt_f32s(a))
    }

    /// `value` in the lanes where `self > level`, and zero elsewhere.
    #[inline(always)]
    pub fn if_above(self, level: Self, value: Self) -> Self {
        let s = self.s;
        across!(s, f32s, |a = self, b = level, c = value| s.select_f32s(s.greater_than_f32s(a, b), c, s.splat_f32s(0.0)))
    }

    /// Bit `i` is set where lane `i` exceeds that of `level`.
    #[inline(always)]
    pub fn above(self, level: Self) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if let Some(bits) = x86::above::<S>(self.lanes, level.lanes) {
            return bits;
        }
        let (a, b): (&[S::f32s], &[S::f32s]) = (cast_slice(&self.lanes.0), cast_slice(&level.lanes.0));
        let mut bits = 0;
        for i in 0..LANES / S::F32_LANES {
            let mask = self.s.greater_than_f32s(a[i], b[i]);
            let bytes = bytemuck::bytes_of(&mask);
            // A mask is a bool (plain), a bit a lane (AVX-512) or a word a lane.
            let part = match bytes.len() {
                1 => u32::from(bytes[0]),
                2 => u32::from(u16::from_ne_bytes([bytes[0], bytes[1]])),
                _ => {
                    let mut part = 0;
                    for (lane, word) in cast_slice::<u8, u32>(bytes).iter().enumerate() {
                        part |= word & (1 << lane);
                    }
                    part
                }
            };
            bits |= part << (i * S::F32_LANES);
        }
        bits
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        let parts: &[S::f32s] = cast_slice(&self.lanes.0);
        let mut total = parts[0];
        for &part in &parts[1..] {
            total = self.s.add_f32s(total, part);
        }
        self.s.reduce_sum_f32s(total)
    }

    #[inline(always)]
    pub fn largest(self) -> f32 {
        let parts: &[S::f32s] = cast_slice(&self.lanes.0);
        let mut most = parts[0];
        for &part in &parts[1..] {
            most = self.s.max_f32s(most, part);
        }
        self.s.reduce_max_f32s(most)
    }

    /// The polynomial with these coefficients, highest power first.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: [f32; N]) -> Self {
        let mut value = self.of(coefficients[0]);
        for &coefficient in &coefficients[1..] {
            value = value.mul_add(self, self.of(coefficient));
        }
        value
    }

    /// 2 to this power, within 3·10⁻⁷ of itself. The argument is held to ±126.
    #[inline(always)]
    pub fn exp2(self) -> Self {
        use std::f32::consts::LN_2;
        // Adding 1.5·2²³ rounds to a whole number, and leaves it, biased, in the low bits.
        const ROUND: f32 = 12_582_912.0 + 127.0;
        let s = self.s;
        let x = self.max(self.of(-126.0)).min(self.of(126.0));
        let rounded = x + self.of(ROUND);
        let rest = (x - (rounded - self.of(ROUND))) * LN_2;
        let whole = across!(s, u32s, |a = rounded| s.wrapping_dyn_shl_u32s(a, s.splat_u32s(23)));
        whole * rest.polynomial([1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0])
    }

    /// The logarithm to base 2 of a positive value. Zero gives -127.
    #[inline(always)]
    pub fn log2(self) -> Self {
        use std::f32::consts::{FRAC_1_SQRT_2, LOG2_E};
        const TWO_TO_23: f32 = 8_388_608.0;
        let (s, low) = (self.s, FRAC_1_SQRT_2.to_bits());
        // Split into a whole exponent and a mantissa from 1/√2 to √2, where the series of artanh is short.
        let moved = across!(s, u32s, |a = self| s.add_u32s(a, s.splat_u32s(1f32.to_bits() - low)));
        let mantissa =
            across!(s, u32s, |a = moved| s.add_u32s(s.and_u32s(a, s.splat_u32s(0x7f_ffff)), s.splat_u32s(low)));
        let exponent = across!(s, u32s, |a = moved| {
            s.or_u32s(s.wrapping_dyn_shr_u32s(a, s.splat_u32s(23)), s.splat_u32s(TWO_TO_23.to_bits()))
        });
        let t = (mantissa - self.of(1.0)) / (mantissa + self.of(1.0));
        let series = (t * t).polynomial([2.0 * LOG2_E / 7.0, 2.0 * LOG2_E / 5.0, 2.0 * LOG2_E / 3.0, 2.0 * LOG2_E]);
        t.mul_add(series, exponent - self.of(TWO_TO_23 + 127.0))
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, $op:ident) => {
        impl<S: Simd> $trait for V<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, b: Self) -> Self {
                across!(self.s, f32s, |a = self, b = b| self.s.$op(a, b))
            }
        }
    };
}
operator!(Add, add, add_f32s);
operator!(Sub, sub, sub_f32s);
operator!(Mul, mul, mul_f32s);
operator!(Div, div, div_f32s);

impl<S: Simd> Mul<f32> for V<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, b: f32) -> Self {
        self * self.of(b)
    }
}

/// Sixteen complex values in registers.
#[derive(Clone, Copy)]
pub struct Z<S> {
    pub re: V<S>,
    pub im: V<S>,
}

impl<S: Simd> Z<S> {
    #[inline(always)]
    pub fn new(s: S, pair: &Pair) -> Self {
        Self { re: V::new(s, pair.re), im: V::new(s, pair.im) }
    }

    #[inline(always)]
    pub fn splat(s: S, value: C32) -> Self {
        Self { re: V::splat(s, value.re), im: V::splat(s, value.im) }
    }

    #[inline(always)]
    pub fn pair(self) -> Pair {
        Pair { re: self.re.lanes, im: self.im.lanes }
    }

    /// Sixteen interleaved samples.
    #[inline(always)]
    pub fn load(s: S, from: &[C32; LANES]) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(pair) = x86::split::<S>(from) {
            return Self::new(s, &pair);
        }
        let mut pair = Pair::default();
        for (lane, value) in from.iter().enumerate() {
            (pair.re.0[lane], pair.im.0[lane]) = (value.re, value.im);
        }
        Self::new(s, &pair)
    }

    #[inline(always)]
    pub fn store(self, to: &mut [C32; LANES]) {
        for (lane, value) in to.iter_mut().enumerate() {
            *value = C32::new(self.re.lanes.0[lane], self.im.lanes.0[lane]);
        }
    }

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
        Self { re: self.re.mul_add(b, c.re), im: self.im.mul_add(b, c.im) }
    }

    #[inline(always)]
    pub fn scale(self, b: V<S>) -> Self {
        Self { re: self.re * b, im: self.im * b }
    }

    #[inline(always)]
    pub fn sum(self) -> C32 {
        C32::new(self.re.sum(), self.im.sum())
    }
}

impl<S: Simd> Mul for Z<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, b: Self) -> Self {
        Self { re: self.im.neg_mul_add(b.im, self.re * b.re), im: self.im.mul_add(b.re, self.re * b.im) }
    }
}

impl<S: Simd> Add for Z<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, b: Self) -> Self {
        Self { re: self.re + b.re, im: self.im + b.im }
    }
}

impl<S: Simd> Sub for Z<S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, b: Self) -> Self {
        Self { re: self.re - b.re, im: self.im - b.im }
    }
}

/// The registers that make up sixteen lanes.
#[inline(always)]
pub fn parts<S: Simd>() -> std::ops::Range<usize> {
    0..LANES / S::F32_LANES
}

/// One register's part of a [`Z`], for kernels that would otherwise run out of registers.
#[derive(Clone, Copy)]
pub struct Narrow<S: Simd> {
    s: S,
    re: S::f32s,
    im: S::f32s,
}

impl<S: Simd> Narrow<S> {
    #[inline(always)]
    pub fn new(s: S, pair: &Pair, part: usize) -> Self {
        Self { s, re: cast_slice(&pair.re.0)[part], im: cast_slice(&pair.im.0)[part] }
    }

    #[inline(always)]
    pub fn splat(s: S, value: C32) -> Self {
        Self { s, re: s.splat_f32s(value.re), im: s.splat_f32s(value.im) }
    }

    #[inline(always)]
    pub fn store(self, pair: &mut Pair, part: usize) {
        (cast_slice_mut(&mut pair.re.0)[part], cast_slice_mut(&mut pair.im.0)[part]) = (self.re, self.im);
    }

    #[inline(always)]
    pub fn product(self, b: Self) -> Self {
        let s = self.s;
        let re = s.negate_mul_add_e_f32s(self.im, b.im, s.mul_f32s(self.re, b.re));
        Self { s, re, im: s.mul_add_e_f32s(self.im, b.re, s.mul_f32s(self.re, b.im)) }
    }

    #[inline(always)]
    pub fn times(self, b: C32) -> Self {
        self.product(Self::splat(self.s, b))
    }

    /// `self * b + c`.
    #[inline(always)]
    pub fn mul_add(self, b: Self, c: Self) -> Self {
        let s = self.s;
        let re = s.negate_mul_add_e_f32s(self.im, b.im, s.mul_add_e_f32s(self.re, b.re, c.re));
        Self { s, re, im: s.mul_add_e_f32s(self.im, b.re, s.mul_add_e_f32s(self.re, b.im, c.im)) }
    }

    #[inline(always)]
    pub fn sum_and_difference(self, b: Self) -> (Self, Self) {
        let s = self.s;
        (
            Self { s, re: s.add_f32s(self.re, b.re), im: s.add_f32s(self.im, b.im) },
            Self { s, re: s.sub_f32s(self.re, b.re), im: s.sub_f32s(self.im, b.im) },
        )
    }

    /// `self + j * b` and `self - j * b`.
    #[inline(always)]
    pub fn plus_and_minus_j(self, b: Self) -> (Self, Self) {
        let (sum, difference) = self.sum_and_difference(Self { re: b.im, im: b.re, ..b });
        (Self { re: difference.re, ..sum }, Self { re: sum.re, ..difference })
    }
}

/// The instructions that `pulp` lacks and the compiler does not find.
#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{C32, LANES, Lanes, Pair, Simd};

    #[inline(always)]
    pub fn above<S: Simd>(values: Lanes, level: Lanes) -> Option<u32> {
        if S::F32_LANES != 8 || S::IS_SCALAR {
            return None;
        }
        let ([a, b], [c, d]): ([__m256; 2], [__m256; 2]) = (cast(values), cast(level));
        // SAFETY: `arch` hands out an eight-lane token only where the processor has AVX2.
        Some(unsafe {
            _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GT_OQ>(a, c))
                | _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GT_OQ>(b, d)) << 8
        } as u32)
    }

    /// Parts samples in their order.
    #[inline(always)]
    pub fn split<S: Simd>(from: &[C32; LANES]) -> Option<Pair> {
        if S::F32_LANES == 16 && !S::IS_SCALAR {
            let [a, b]: [__m512; 2] = cast(*from);
            let even: [u32; LANES] = [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30];
            let odd: [u32; LANES] = [1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31];
            // SAFETY: `arch` hands out a sixteen-lane token only where the processor has AVX-512.
            Some(cast(unsafe { [_mm512_permutex2var_ps(a, cast(even), b), _mm512_permutex2var_ps(a, cast(odd), b)] }))
        } else if S::F32_LANES == 8 && !S::IS_SCALAR {
            let [a, b, c, d]: [__m256; 4] = cast(*from);
            // SAFETY: `arch` hands out an eight-lane token only where the processor has AVX2.
            Some(cast(unsafe {
                [
                    _mm256_permute4x64_pd::<0xd8>(cast(_mm256_shuffle_ps::<0x88>(a, b))),
                    _mm256_permute4x64_pd::<0xd8>(cast(_mm256_shuffle_ps::<0x88>(c, d))),
                    _mm256_permute4x64_pd::<0xd8>(cast(_mm256_shuffle_ps::<0xdd>(a, b))),
                    _mm256_permute4x64_pd::<0xd8>(cast(_mm256_shuffle_ps::<0xdd>(c, d))),
                ]
            }))
        } else {
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    kernel! {
        fn functions[s](x: &'a Lanes) -> (Lanes, Lanes, u32) {
            let x = V::new(s, *x);
            (x.exp2().lanes, x.log2().lanes, x.above(x.of(1.0)))
        }
    }

    #[test]
    fn vector_functions_match_the_standard_library() {
        for round in 0..200 {
            let x = Lanes(std::array::from_fn(|lane| 1e-4 * 1.004f32.powi((lane * 200 + round) as i32)));
            let (exp, log, above) = functions(&x);
            for (lane, x) in x.0.iter().enumerate() {
                assert!((exp.0[lane] / x.exp2() - 1.0).abs() < 5e-7, "exp2({x})");
                assert!((log.0[lane] - x.log2()).abs() < 2e-6, "log2({x})");
                assert_eq!(above >> lane & 1 == 1, *x > 1.0);
            }
        }
    }
}
