//! The loops over samples that an acquirer spends its time in.

use super::front_end::Mix;
use crate::dsp::simd::{LANES, V, Z, kernel};
use crate::dsp::{C32, C64, narrow};

kernel! {
    /// The sum of `late` times the conjugate of `early`, and the energy of both, after `dc` is taken from each.
    pub fn correlate[s](early: &'a [C32], late: &'a [C32], dc: C32) -> (C32, f32) {
        let (early_vectors, early_rest) = early.as_chunks::<LANES>();
        let (late_vectors, late_rest) = late.as_chunks::<LANES>();
        let mut sum = Z::splat(s, C32::ZERO);
        let mut energy = V::splat(s, 0.0);
        for (early, late) in early_vectors.iter().zip(late_vectors) {
            let early = Z::load(s, early) - Z::splat(s, dc);
            let late = Z::load(s, late) - Z::splat(s, dc);
            sum = Z { re: early.re, im: early.im * -1.0 }.mul_add(late, sum);
            energy = energy + early.power() + late.power();
        }
        let (rest_sum, rest_energy) = correlate_plain(early_rest, late_rest, dc);
        (sum.sum() + rest_sum, energy.sum() + rest_energy)
    }
}

#[inline(always)]
fn correlate_plain(early: &[C32], late: &[C32], dc: C32) -> (C32, f32) {
    let (mut sum, mut energy) = (C32::ZERO, 0.0);
    for (early, late) in early.iter().zip(late) {
        sum += (late - dc) * (early - dc).conj();
        energy += (late - dc).norm_sqr() + (early - dc).norm_sqr();
    }
    (sum, energy)
}

kernel! {
    /// Mixes the samples, and turns sample n by `first` times `step` to the power n.
    pub fn mix_and_rotate[s](samples: &'a [C32], mix: Mix, first: C64, step: C64, out: &'a mut [C32]) {
        // The rotation of a sample is that of its block times that of its position in the block.
        let mut within_block = [C32::ZERO; LANES];
        let mut block_step = C64::ONE;
        for rotation in &mut within_block {
            *rotation = narrow(block_step);
            block_step *= step;
        }
        let mut block_rotation = first;
        let (blocks, rest) = samples.as_chunks::<LANES>();
        let (out_blocks, out_rest) = out.as_chunks_mut::<LANES>();
        for (block, out) in blocks.iter().zip(out_blocks) {
            let x = Z::load(s, block);
            let mirrored = Z { re: x.re, im: x.im * -1.0 }.mul_add(Z::splat(s, mix.mirrored), Z::splat(s, mix.constant));
            let rotation = Z::load(s, &within_block) * Z::splat(s, narrow(block_rotation));
            (x.scale_add(V::splat(s, mix.straight), mirrored) * rotation).store(out);
            block_rotation *= block_step;
        }
        mix_and_rotate_plain(rest, mix, block_rotation, step, out_rest);
    }
}

fn mix_and_rotate_plain(samples: &[C32], mix: Mix, mut rotation: C64, step: C64, out: &mut [C32]) {
    for (x, out) in samples.iter().zip(out) {
        *out = (x * mix.straight + x.conj() * mix.mirrored + mix.constant) * narrow(rotation);
        rotation *= step;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;
    use crate::dsp::simd::testing::{AWKWARD_LENGTHS, assert_close};
    use crate::ofdm::frame::front_end::Correction;

    #[test]
    fn the_kernels_match_their_plain_versions() {
        for len in AWKWARD_LENGTHS {
            let (early, late) = (noise(1, len), noise(2, len));
            let [fast, plain] = [
                correlate(&early, &late, C32::I),
                correlate_plain(&early, &late, C32::I),
            ]
            .map(|(sum, energy)| [sum, energy.into()].map(|x| x / (len + 1) as f32));
            assert_close(&fast, &plain, 1e-4);

            let mix = Correction {
                dc: C32::I,
                image: C32::new(0.1, 0.2),
            }
            .mix();
            let (mut fast, mut plain) = (late.clone(), late);
            mix_and_rotate(&early, mix, C64::I, C64::cis(0.3), &mut fast);
            mix_and_rotate_plain(&early, mix, C64::I, C64::cis(0.3), &mut plain);
            assert_close(&fast, &plain, 1e-4);
        }
    }
}
