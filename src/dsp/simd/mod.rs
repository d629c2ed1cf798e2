//! Sixteen-lane arithmetic on whichever vector unit the processor has.
//!
//! A kernel is written once against [`V`] and [`Z`], and `kernel!` picks AVX-512, AVX2, NEON or
//! plain code at run time.
//!
//! Complex arrays are *planar*: each [`Pair`] holds sixteen real parts, then sixteen imaginary
//! parts. The argument `s` is always `pulp`'s token, a value that proves which instructions may be
//! used. A function `name_plain` is the scalar reference that tests compare with the kernel `name`.
//!
//! Everything that a kernel calls must be `#[inline(always)]`, closures included: a function that
//! is not inlined is compiled without the vector instructions.

mod complex;
mod real;
#[cfg(test)]
pub mod testing;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::OnceLock;

use bytemuck::{Pod, Zeroable};
pub use complex::{ComplexRegister, Z, registers};
pub use pulp::Simd;
pub use real::V;

use super::C32;

/// Values in a vector, whatever the width of the registers.
pub const LANES: usize = 16;

/// Sixteen stored values.
#[derive(Debug, Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f32; LANES]);

/// Sixteen stored complex values, with the real and imaginary parts in separate arrays.
#[derive(Debug, Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Pair {
    pub re: Lanes,
    pub im: Lanes,
}

/// A planar array of `len` zeros, rounded up to whole vectors.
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
    pair.re.0[n % LANES] = value.re;
    pair.im.0[n % LANES] = value.im;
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

/// Defines a function whose body runs on the best vector unit. The name in brackets is the unit's
/// token. References among the arguments take the lifetime `'a`.
macro_rules! kernel {
    (
        $(#[$meta:meta])*
        $vis:vis fn $name:ident[$s:ident]($($arg:ident: $type:ty),* $(,)?) $(-> $out:ty)?
        $body:block
    ) => {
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
