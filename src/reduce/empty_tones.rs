//! Finds the carriers of a symbol that hold nothing, for `reserved=empty`.

use crate::dsp::C32;
use crate::dsp::envelope::{energy, push_bits};
use crate::dsp::simd::{LANES, V, Z, kernel};

/// A carrier under this fraction of the mean power is empty. The weakest point of 256-QAM is ten
/// times stronger.
const EMPTY_POWER_RATIO: f32 = 1e-3;
/// A carrier over this multiple of the occupied carriers' mean power is a boosted pilot. The
/// strongest point of 256-QAM is 2.65.
const PILOT_POWER_RATIO: f32 = 3.0;

/// The carriers that do hold something.
pub struct Occupied {
    pub count: usize,
    /// The mean power of those that are not boosted pilots.
    pub data_power: f32,
}

kernel! {
    /// Lists the empty carriers between the lowest and the highest occupied ones.
    pub fn find[s](carriers: &'a [C32], empty: &'a mut Vec<u32>) -> Occupied {
        let total_power = energy(carriers) as f32;
        let (whole, rest) = carriers.as_chunks::<LANES>();
        // The zeros that pad the last vector count as empty carriers above the band.
        let mut last = [[C32::ZERO; LANES]];
        last[0][..rest.len()].copy_from_slice(rest);
        let padded_len = (whole.len() + 1) * LANES;

        let empty_level = V::splat(s, EMPTY_POWER_RATIO * total_power / carriers.len() as f32);
        empty.clear();
        for (i, chunk) in whole.iter().chain(&last).enumerate() {
            let mask = !Z::load(s, chunk).power().above(empty_level) as u16;
            if mask != 0 {
                push_bits(mask.into(), i * LANES, empty);
            }
        }
        let count = padded_len - empty.len();
        remove_guard_bands(empty, padded_len);

        let pilot_level = V::splat(s, PILOT_POWER_RATIO * total_power / count as f32);
        let mut pilots = 0;
        let mut pilot_power = V::splat(s, 0.0);
        for chunk in whole.iter().chain(&last) {
            let power = Z::load(s, chunk).power();
            pilots += power.above(pilot_level).count_ones() as usize;
            pilot_power = pilot_power + power.if_above(pilot_level, power);
        }
        let data_power = (total_power - pilot_power.sum()) / (count - pilots) as f32;
        Occupied { count, data_power }
    }
}

/// Removes the runs of empty carriers that start at carrier 0 or end at carrier `len - 1`.
#[inline(always)]
fn remove_guard_bands(empty: &mut Vec<u32>, len: usize) {
    let mut band_end = len;
    while empty.pop_if(|k| *k as usize + 1 == band_end).is_some() {
        band_end -= 1;
    }
    let lower_guard = empty.iter().zip(0..).take_while(|(k, i)| *k == i).count();
    empty.drain(..lower_guard);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;

    fn find_plain(carriers: &[C32]) -> (Vec<u32>, Occupied) {
        let mean = |powers: &[f32]| powers.iter().sum::<f32>() / powers.len() as f32;
        let mut powers: Vec<f32> = carriers.iter().map(C32::norm_sqr).collect();
        let total_power: f32 = powers.iter().sum();
        let empty_level = EMPTY_POWER_RATIO * mean(&powers);
        let occupied: Vec<u32> = (0..powers.len() as u32)
            .filter(|&k| powers[k as usize] > empty_level)
            .collect();
        let count = occupied.len();
        let empty = (occupied[0]..occupied[count - 1])
            .filter(|k| !occupied.contains(k))
            .collect();
        powers.retain(|&power| power <= PILOT_POWER_RATIO * total_power / count as f32);
        let pilots = carriers.len() - powers.len();
        let data_power = powers.iter().sum::<f32>() / (count - pilots) as f32;
        (empty, Occupied { count, data_power })
    }

    #[test]
    fn random_symbols_give_the_same_result_as_the_plain_version() {
        for len in [2, 15, 16, 17, 65, 200, 1031] {
            for first_empty in 0..3 {
                let mut carriers = noise(len as u64, len);
                for x in carriers.iter_mut().skip(first_empty).step_by(3) {
                    *x = C32::ZERO;
                }
                let mut empty = vec![9];
                let fast = find(&carriers, &mut empty);
                let (plain_empty, plain) = find_plain(&carriers);
                assert_eq!(empty, plain_empty);
                assert_eq!(fast.count, plain.count);
                assert!(
                    (fast.data_power / plain.data_power - 1.0).abs() < 1e-4,
                    "{len}"
                );
            }
        }
    }

    #[test]
    fn guards_are_not_empty_tones_and_pilots_are_not_data() {
        for len in [32, 45] {
            let mut carriers = vec![C32::ZERO; len];
            carriers[3..len - 1].fill(C32::I);
            carriers[4] = C32::ZERO;
            carriers[9] = 3.0.into();
            carriers[17] = 0.01.into();
            carriers[len - 3] = C32::ZERO;
            let mut empty = Vec::new();
            let occupied = find(&carriers, &mut empty);
            assert_eq!(empty, [4, 17, len as u32 - 3]);
            assert_eq!(occupied.count, len - 7);
            assert!((occupied.data_power - 1.0).abs() < 1e-4);
        }
    }
}
