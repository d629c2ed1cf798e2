//! Finds the carriers of a symbol that hold nothing, for `reserved=empty`.
//!
//! No fixed level tells them from data: the cells of rotated 256-QAM fall to -43 dB. So a carrier is empty only if it
//! is down at the symbol's noise floor, and if a clear gap parts that floor from the weakest of the others.

use crate::dsp::C32;
use crate::dsp::envelope::{energy, push_bits};
use crate::dsp::simd::{LANES, Simd, V, Z, kernel};

/// Only a carrier under this fraction of the mean power can be empty. The weakest point of 256-QAM is ten times
/// stronger.
const WEAK_POWER_RATIO: f32 = 1e-3;
/// Noise stays under this multiple of its median.
const NOISE_RATIO: f32 = 30.0;
/// A carrier under this fraction of the mean power is empty, however clean the symbol is.
const ROUNDING_RATIO: f32 = 1e-9;
/// With fewer weak carriers than this there is no floor to go by, and an empty one must be under this fraction.
const FEWEST_WEAK: usize = 4;
const SURELY_EMPTY_RATIO: f32 = 1e-6;
/// No carrier may lie between the level of the empty ones and this multiple of it.
const GAP_RATIO: f32 = 8.0;
/// A carrier over this multiple of the occupied carriers' mean power is a boosted pilot. The
/// strongest point of 256-QAM is 2.65.
const PILOT_POWER_RATIO: f32 = 3.0;

/// The carriers that do hold something.
pub struct Occupied {
    pub count: usize,
    /// The mean power of those that are not boosted pilots.
    pub data_power: f32,
}

/// The power up to which a carrier is empty. `weak` lists those that might be.
fn empty_level(carriers: &[C32], weak: &[u32], mean_power: f32) -> f32 {
    if weak.len() < FEWEST_WEAK {
        return SURELY_EMPTY_RATIO * mean_power;
    }
    let mut powers = [0.0; 63];
    let powers = &mut powers[..weak.len().min(63)];
    let count = powers.len();
    for (i, power) in powers.iter_mut().enumerate() {
        *power = carriers[weak[i * weak.len() / count] as usize].norm_sqr();
    }
    let median = *powers.select_nth_unstable_by(count / 2, f32::total_cmp).1;
    (NOISE_RATIO * median)
        .max(ROUNDING_RATIO * mean_power)
        .min(WEAK_POWER_RATIO * mean_power)
}

/// Lists the carriers whose power is at most `level`. The zeros that pad the last vector are among them.
#[inline(always)]
fn list_under<S: Simd>(
    s: S,
    whole: &[[C32; LANES]],
    last: &[[C32; LANES]; 1],
    level: f32,
    found: &mut Vec<u32>,
) {
    found.clear();
    for (i, chunk) in whole.iter().chain(last).enumerate() {
        let mask = !Z::load(s, chunk).power().above(V::splat(s, level)) as u16;
        if mask != 0 {
            push_bits(mask.into(), i * LANES, found);
        }
    }
}

kernel! {
    /// Lists the empty carriers between the lowest and the highest occupied ones. Gives `None`, and lists none, if
    /// they cannot be told from weak data.
    pub fn find[s](carriers: &'a [C32], empty: &'a mut Vec<u32>) -> Option<Occupied> {
        let total_power = energy(carriers) as f32;
        let mean_power = total_power / carriers.len() as f32;
        let (whole, rest) = carriers.as_chunks::<LANES>();
        // The zeros that pad the last vector count as empty carriers above the band.
        let mut last = [[C32::ZERO; LANES]];
        last[0][..rest.len()].copy_from_slice(rest);
        let padded_len = (whole.len() + 1) * LANES;
        let padding = padded_len - carriers.len();

        list_under(s, whole, &last, WEAK_POWER_RATIO * mean_power, empty);
        let level = empty_level(carriers, &empty[..empty.len() - padding], mean_power);
        list_under(s, whole, &last, GAP_RATIO * level, empty);
        if empty[..empty.len() - padding].iter().any(|&k| carriers[k as usize].norm_sqr() > level) {
            empty.clear();
            return None;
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
        Some(Occupied { count, data_power })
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
        let weak: Vec<u32> = (0..powers.len() as u32)
            .filter(|&k| powers[k as usize] <= WEAK_POWER_RATIO * mean(&powers))
            .collect();
        let empty_level = empty_level(carriers, &weak, mean(&powers));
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
                let fast = find(&carriers, &mut empty).unwrap();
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
    fn weak_data_is_never_taken_for_an_empty_carrier() {
        for (floor, is_clear) in [(1e-7, true), (1e-4, true), (1e-3, false), (1e-2, false)] {
            let mut carriers: Vec<C32> = noise(1, 64).iter().map(|x| x * floor).collect();
            carriers[10..54].fill(C32::I);
            carriers[20] = C32::ZERO;
            carriers[30] = 0.007.into();
            carriers[31] = 0.05.into();
            let mut empty = Vec::new();
            assert_eq!(find(&carriers, &mut empty).is_some(), is_clear, "{floor}");
            assert_eq!(empty, [20][..usize::from(is_clear)]);
        }
    }

    #[test]
    fn guards_are_not_empty_tones_and_pilots_are_not_data() {
        for len in [32, 45] {
            let mut carriers = vec![C32::ZERO; len];
            carriers[3..len - 1].fill(C32::I);
            carriers[4] = C32::ZERO;
            carriers[9] = 3.0.into();
            carriers[17] = 1e-6.into();
            carriers[len - 3] = C32::ZERO;
            let mut empty = Vec::new();
            let occupied = find(&carriers, &mut empty).unwrap();
            assert_eq!(empty, [4, 17, len as u32 - 3]);
            assert_eq!(occupied.count, len - 7);
            assert!((occupied.data_power - 1.0).abs() < 1e-4);
        }
    }
}
