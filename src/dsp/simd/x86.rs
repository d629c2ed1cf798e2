//! The instructions that `pulp` lacks and the compiler does not find.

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
        Some(cast(unsafe {
            [
                _mm512_permutex2var_ps(a, cast(even), b),
                _mm512_permutex2var_ps(a, cast(odd), b),
            ]
        }))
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
