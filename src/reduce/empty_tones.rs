//! Finds the carriers of a symbol that hold nothing, for `reserved=empty`.

use crate::dsp::C32;
use crate::dsp::envelope::{energy, push_bits};
use crate::dsp::simd::{LANES, V, Z, kernel};

/// A carrier under this fraction of the mean is empty. The weakest point of 256-QAM is ten times stronger.
const EMPTY: f32 = 1e-3;
/// A carrier over this multiple of the mean is a boosted pilot. The strongest point of 256-QAM is 2.65.
const BOOSTED: f32 = 3.0;

/// The carriers that do hold something.
pub struct Occupied {
    pub count: usize,
    /// The mean power of those that are not boosted pilots.
    pub data_power: f32,
}

kernel! {
    /// Lists the empty carriers between the lowest and the highest occupied ones.
    pub fn find[s](carriers: &'a [C32], empty: &'a mut Vec<u32>) -> Occupied {
        let (total, (whole, rest), mut last) = (energy(carriers) as f32, carriers.as_chunks::<LANES>(), [C32::ZERO; LANES]);
        last[..rest.len()].copy_from_slice(rest);
        let (floor, last) = (V::splat(s, EMPTY * total / carriers.len() as f32), [last]);
        empty.clear();
        for (i, chunk) in whole.iter().chain(&last).enumerate() {
            let mask = !Z::load(s, chunk).power().above(floor) as u16;
            if mask != 0 {
                push_bits(mask.into(), i * LANES, empty);
            }
        }
        let mut end = (whole.len() + 1) * LANES;
        let count = end - empty.len();
        while empty.pop_if(|k| *k as usize + 1 == end).is_some() {
            end -= 1;
        }
        empty.drain(..empty.iter().zip(0..).take_while(|(k, i)| *k == i).count());

        let (boosted, mut pilots, mut pilot_power) = (floor.of(BOOSTED * total / count as f32), 0, floor.of(0.0));
        for chunk in whole.iter().chain(&last) {
            let power = Z::load(s, chunk).power();
            (pilots, pilot_power) = (pilots + power.above(boosted).count_ones(), pilot_power + power.if_above(boosted, power));
        }
        Occupied { count, data_power: (total - pilot_power.sum()) / (count - pilots as usize) as f32 }
    }
}

#[test]
fn guards_are_not_empty_tones_and_pilots_are_not_data() {
    for len in [32, 45] {
        let (mut carriers, mut empty) = (vec![C32::ZERO; len], Vec::new());
        carriers[3..len - 1].fill(C32::I);
        (carriers[4], carriers[17], carriers[len - 3], carriers[9]) =
            (C32::ZERO, 0.01.into(), C32::ZERO, 3.0.into());
        let occupied = find(&carriers, &mut empty);
        assert_eq!(
            (empty, occupied.count),
            (vec![4, 17, len as u32 - 3], len - 7)
        );
        assert!((occupied.data_power - 1.0).abs() < 1e-4);
    }
}
