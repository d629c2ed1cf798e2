//! The instructions that `pulp` lacks and the compiler does not find.
//!
//! Each function returns `None` unless it has a version for the given token, and the caller then
//! uses portable code. The token's type decides, because its lane count proves nothing: `pulp` has
//! tokens with 8 and 16 lanes that need neither AVX2 nor AVX-512.

use std::any::TypeId;
use std::arch::x86_64::*;

use bytemuck::cast;
use pulp::x86::{V3, V4};

use super::{C32, LANES, Lanes, Pair, Simd};

/// Whether this is `pulp`'s AVX2 token. The compiler reduces the test to a constant.
#[inline(always)]
fn is_avx2<S: Simd>(_token: S) -> bool {
    TypeId::of::<S>() == TypeId::of::<V3>()
}

/// Whether this is `pulp`'s AVX-512 token. The compiler reduces the test to a constant.
#[inline(always)]
fn is_avx512<S: Simd>(_token: S) -> bool {
    TypeId::of::<S>() == TypeId::of::<V4>()
}

/// Bit `i` is set where lane `i` of `values` exceeds that of `level`.
#[inline(always)]
pub fn above<S: Simd>(s: S, values: Lanes, level: Lanes) -> Option<u32> {
    if !is_avx2(s) {
        return None;
    }
    let values: [__m256; 2] = cast(values);
    let level: [__m256; 2] = cast(level);
    // SAFETY: `s` is a `V3`, which exists only where the processor has AVX2.
    let bits = unsafe {
        let low = _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GT_OQ>(values[0], level[0]));
        let high = _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GT_OQ>(values[1], level[1]));
        low | high << 8
    };
    Some(bits as u32)
}

/// The lanes of `a` and `b` in turn.
#[inline(always)]
pub fn zip<S: Simd>(s: S, a: Lanes, b: Lanes) -> Option<[Lanes; 2]> {
    if is_avx512(s) {
        let low: [u32; LANES] = [0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23];
        let high: [u32; LANES] = [8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31];
        // SAFETY: `s` is a `V4`, which exists only where the processor has AVX-512.
        Some(cast(unsafe {
            [
                _mm512_permutex2var_ps(cast(a), cast(low), cast(b)),
                _mm512_permutex2var_ps(cast(a), cast(high), cast(b)),
            ]
        }))
    } else if is_avx2(s) {
        let (a, b): ([__m256; 2], [__m256; 2]) = (cast(a), cast(b));
        // SAFETY: `s` is a `V3`, which exists only where the processor has AVX2.
        Some(cast(unsafe {
            let low = [
                _mm256_unpacklo_ps(a[0], b[0]),
                _mm256_unpacklo_ps(a[1], b[1]),
            ];
            let high = [
                _mm256_unpackhi_ps(a[0], b[0]),
                _mm256_unpackhi_ps(a[1], b[1]),
            ];
            [
                _mm256_permute2f128_ps::<0x20>(low[0], high[0]),
                _mm256_permute2f128_ps::<0x31>(low[0], high[0]),
                _mm256_permute2f128_ps::<0x20>(low[1], high[1]),
                _mm256_permute2f128_ps::<0x31>(low[1], high[1]),
            ]
        }))
    } else {
        None
    }
}

/// Deinterleaves I and Q.
#[inline(always)]
pub fn deinterleave<S: Simd>(s: S, from: &[C32; LANES]) -> Option<Pair> {
    if is_avx512(s) {
        let [a, b]: [__m512; 2] = cast(*from);
        let even: [u32; LANES] = [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30];
        let odd: [u32; LANES] = [1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31];
        // SAFETY: `s` is a `V4`, which exists only where the processor has AVX-512.
        Some(cast(unsafe {
            [
                _mm512_permutex2var_ps(a, cast(even), b),
                _mm512_permutex2var_ps(a, cast(odd), b),
            ]
        }))
    } else if is_avx2(s) {
        // A shuffle works within each 128-bit half, so a permutation must restore the order.
        const EVEN: i32 = 0b10_00_10_00;
        const ODD: i32 = 0b11_01_11_01;
        const SWAP_MIDDLE: i32 = 0b11_01_10_00;
        let [a, b, c, d]: [__m256; 4] = cast(*from);
        // SAFETY: `s` is a `V3`, which exists only where the processor has AVX2.
        Some(cast(unsafe {
            [
                _mm256_permute4x64_pd::<SWAP_MIDDLE>(cast(_mm256_shuffle_ps::<EVEN>(a, b))),
                _mm256_permute4x64_pd::<SWAP_MIDDLE>(cast(_mm256_shuffle_ps::<EVEN>(c, d))),
                _mm256_permute4x64_pd::<SWAP_MIDDLE>(cast(_mm256_shuffle_ps::<ODD>(a, b))),
                _mm256_permute4x64_pd::<SWAP_MIDDLE>(cast(_mm256_shuffle_ps::<ODD>(c, d))),
            ]
        }))
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use pulp::x86::{V2, V3_128b, V3_256b, V3_512b};

    use super::*;
    use crate::dsp::random::noise;
    use crate::dsp::simd::{V, Z, at};

    #[derive(PartialEq)]
    enum Path {
        Portable,
        Avx2,
        Avx512,
    }

    /// Checks which path the token takes, and the values that come out.
    fn check<S: Simd>(s: S, path: Path) {
        for seed in 0..8 {
            let samples: [C32; LANES] = noise(seed, LANES).try_into().unwrap();
            assert_eq!(
                deinterleave(s, &samples).is_some(),
                path != Path::Portable,
                "{s:?}"
            );
            let pair = Z::load(s, &samples).pair();
            assert_eq!(
                above(s, pair.re, pair.im).is_some(),
                path == Path::Avx2,
                "{s:?}"
            );
            let bits = V::new(s, pair.re).above(V::new(s, pair.im));
            assert_eq!(bits >> LANES, 0, "{s:?}");
            let mut stored = [C32::ZERO; LANES];
            Z::new(s, &pair).store(&mut stored);
            assert_eq!(stored, samples, "{s:?}");
            for (lane, &sample) in samples.iter().enumerate() {
                assert_eq!(at(&[pair], lane), sample, "{s:?}");
                assert_eq!(bits >> lane & 1 == 1, sample.re > sample.im, "{s:?}");
            }
        }
    }

    #[test]
    fn other_tokens_take_the_portable_path_whatever_their_lane_count() {
        check(pulp::Scalar, Path::Portable);
        check(pulp::Scalar128b, Path::Portable);
        check(pulp::Scalar256b, Path::Portable);
        check(pulp::Scalar512b, Path::Portable);
        if let Some(sse) = V2::try_new() {
            check(sse, Path::Portable);
        }
        if let Some(avx2) = V3::try_new() {
            check(V3_128b(avx2), Path::Portable);
            check(V3_256b(avx2), Path::Portable);
            check(V3_512b(avx2), Path::Portable);
        }
    }

    #[test]
    fn the_avx2_and_avx512_tokens_take_their_own_paths() {
        if let Some(avx2) = V3::try_new() {
            check(avx2, Path::Avx2);
        }
        if let Some(avx512) = V4::try_new() {
            check(avx512, Path::Avx512);
        }
    }
}
