//! Real vectors.

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{cast_slice, cast_slice_mut};

use super::{LANES, Lanes, Simd};

/// Sixteen real values in registers.
#[derive(Clone, Copy)]
pub struct V<S> {
    s: S,
    pub lanes: Lanes,
}

/// Applies one register operation to all sixteen lanes of each operand.
macro_rules! map_registers {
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

    /// [`Self::splat`] with the token of `self`. The lanes of `self` are not used.
    #[inline(always)]
    pub fn of(self, value: f32) -> Self {
        Self::splat(self.s, value)
    }

    /// The first sixteen values of `from`.
    #[inline(always)]
    pub fn load(s: S, from: &[f32]) -> Self {
        Self {
            s,
            lanes: bytemuck::pod_read_unaligned(cast_slice(&from[..LANES])),
        }
    }

    #[inline(always)]
    pub fn store(self, to: &mut [f32]) {
        to[..LANES].copy_from_slice(&self.lanes.0);
    }

    /// `self * b + c`.
    #[inline(always)]
    pub fn mul_add(self, b: Self, c: Self) -> Self {
        map_registers!(self.s, f32s, |a = self, b = b, c = c| self.s.mul_add_e_f32s(a, b, c))
    }

    /// `c - self * b`.
    #[inline(always)]
    pub fn neg_mul_add(self, b: Self, c: Self) -> Self {
        map_registers!(self.s, f32s, |a = self, b = b, c = c| self.s.negate_mul_add_e_f32s(a, b, c))
    }

    #[inline(always)]
    pub fn max(self, b: Self) -> Self {
        map_registers!(self.s, f32s, |a = self, b = b| self.s.max_f32s(a, b))
    }

    #[inline(always)]
    pub fn min(self, b: Self) -> Self {
        map_registers!(self.s, f32s, |a = self, b = b| self.s.min_f32s(a, b))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        map_registers!(self.s, f32s, |a = self| self.s.sqrt_f32s(a))
    }

    /// `value` in the lanes where `self > level`, and zero elsewhere.
    #[inline(always)]
    pub fn if_above(self, level: Self, value: Self) -> Self {
        let s = self.s;
        map_registers!(s, f32s, |a = self, b = level, c = value| {
            s.select_f32s(s.greater_than_f32s(a, b), c, s.splat_f32s(0.0))
        })
    }

    /// Bit `i` is set where lane `i` exceeds that of `level`.
    #[inline(always)]
    pub fn above(self, level: Self) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if let Some(bits) = super::x86::above(self.s, self.lanes, level.lanes) {
            return bits;
        }
        let a: &[S::f32s] = cast_slice(&self.lanes.0);
        let b: &[S::f32s] = cast_slice(&level.lanes.0);
        let mut bits = 0;
        for i in 0..LANES / S::F32_LANES {
            let mask = self.s.greater_than_f32s(a[i], b[i]);
            let bytes = bytemuck::bytes_of(&mask);
            // A mask is one bool (scalar), one bit per lane (AVX-512) or one word per lane.
            let register_bits = match bytes.len() {
                1 => u32::from(bytes[0]),
                2 => u32::from(u16::from_ne_bytes([bytes[0], bytes[1]])),
                _ => {
                    let mut register_bits = 0;
                    for (lane, word) in cast_slice::<u8, u32>(bytes).iter().enumerate() {
                        register_bits |= word & (1 << lane);
                    }
                    register_bits
                }
            };
            bits |= register_bits << (i * S::F32_LANES);
        }
        bits
    }

    /// The lanes of `self` and `b` in turn: those from their lower halves, then those from their upper.
    #[inline(always)]
    pub fn zip(self, b: Self) -> [Self; 2] {
        #[cfg(target_arch = "x86_64")]
        if let Some([low, high]) = super::x86::zip(self.s, self.lanes, b.lanes) {
            return [Self::new(self.s, low), Self::new(self.s, high)];
        }
        let mut halves = [Lanes::default(); 2];
        for (lane, pair) in cast_slice_mut::<Lanes, [f32; 2]>(&mut halves)
            .iter_mut()
            .enumerate()
        {
            *pair = [self.lanes.0[lane], b.lanes.0[lane]];
        }
        [Self::new(self.s, halves[0]), Self::new(self.s, halves[1])]
    }

    /// The sum of all lanes.
    #[inline(always)]
    pub fn sum(self) -> f32 {
        let registers: &[S::f32s] = cast_slice(&self.lanes.0);
        let mut total = registers[0];
        for &register in &registers[1..] {
            total = self.s.add_f32s(total, register);
        }
        self.s.reduce_sum_f32s(total)
    }

    /// The maximum of all lanes.
    #[inline(always)]
    pub fn largest(self) -> f32 {
        let registers: &[S::f32s] = cast_slice(&self.lanes.0);
        let mut maximum = registers[0];
        for &register in &registers[1..] {
            maximum = self.s.max_f32s(maximum, register);
        }
        self.s.reduce_max_f32s(maximum)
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

    /// 2 to this power, with a relative error under 3·10⁻⁷. The argument is clamped to ±126.
    #[inline(always)]
    pub fn exp2(self) -> Self {
        use std::f32::consts::LN_2;
        // Adding 1.5·2²³ rounds to an integer and leaves it in the low bits. 127 is the exponent
        // bias.
        const ROUND: f32 = 12_582_912.0 + 127.0;
        let s = self.s;
        let x = self.max(self.of(-126.0)).min(self.of(126.0));
        let rounded = x + self.of(ROUND);
        let rest = (x - (rounded - self.of(ROUND))) * LN_2;
        let whole =
            map_registers!(s, u32s, |a = rounded| s.wrapping_dyn_shl_u32s(a, s.splat_u32s(23)));
        // 2 to the integer, times the Taylor series of exp for the remainder.
        whole
            * rest.polynomial([
                1.0 / 720.0,
                1.0 / 120.0,
                1.0 / 24.0,
                1.0 / 6.0,
                0.5,
                1.0,
                1.0,
            ])
    }

    /// The logarithm to base 2 of a positive value. Zero gives -127.
    #[inline(always)]
    pub fn log2(self) -> Self {
        use std::f32::consts::{FRAC_1_SQRT_2, LOG2_E};
        const TWO_TO_23: f32 = 8_388_608.0;
        let s = self.s;
        let low = FRAC_1_SQRT_2.to_bits();
        // Split into an integer exponent and a mantissa m from 1/√2 to √2. In that range the series
        // of ln m = 2·artanh((m - 1)/(m + 1)) converges quickly.
        let moved =
            map_registers!(s, u32s, |a = self| s.add_u32s(a, s.splat_u32s(1f32.to_bits() - low)));
        let mantissa = map_registers!(s, u32s, |a = moved| {
            s.add_u32s(s.and_u32s(a, s.splat_u32s(0x7f_ffff)), s.splat_u32s(low))
        });
        // Placed in the mantissa of 2²³, the biased exponent becomes a float without a conversion.
        let exponent = map_registers!(s, u32s, |a = moved| {
            let biased = s.wrapping_dyn_shr_u32s(a, s.splat_u32s(23));
            s.or_u32s(biased, s.splat_u32s(TWO_TO_23.to_bits()))
        });
        let t = (mantissa - self.of(1.0)) / (mantissa + self.of(1.0));
        let series = (t * t).polynomial([
            2.0 * LOG2_E / 7.0,
            2.0 * LOG2_E / 5.0,
            2.0 * LOG2_E / 3.0,
            2.0 * LOG2_E,
        ]);
        t.mul_add(series, exponent - self.of(TWO_TO_23 + 127.0))
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, $op:ident) => {
        impl<S: Simd> $trait for V<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, b: Self) -> Self {
                map_registers!(self.s, f32s, |a = self, b = b| self.s.$op(a, b))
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::kernel;

    kernel! {
        fn functions[s](x: &'a Lanes) -> (Lanes, Lanes, u32) {
            let x = V::new(s, *x);
            (x.exp2().lanes, x.log2().lanes, x.above(x.of(1.0)))
        }
    }

    fn functions_plain(x: f32) -> (f32, f32, bool) {
        (x.exp2(), x.log2(), x > 1.0)
    }

    #[test]
    fn vector_functions_match_the_standard_library() {
        for round in 0..200 {
            let x = Lanes(std::array::from_fn(|lane| {
                1e-4 * 1.004f32.powi((lane * 200 + round) as i32)
            }));
            let (exp, log, above) = functions(&x);
            for (lane, x) in x.0.iter().enumerate() {
                let (plain_exp, plain_log, plain_above) = functions_plain(*x);
                assert!((exp.0[lane] / plain_exp - 1.0).abs() < 5e-7, "exp2({x})");
                assert!((log.0[lane] - plain_log).abs() < 2e-6, "log2({x})");
                assert_eq!(above >> lane & 1 == 1, plain_above);
            }
        }
    }
}
