//! Viterbi's decoder for the code of constraint length 7 with the generators 133 and 171, in octal.
//!
//! A codeword is cut into sixteen overlapping parts, and each lane of a vector decodes one.

use crate::dsp::simd::{LANES, Lanes, Simd, V, kernel};

/// The past bits that the encoder holds. As many zeros end a codeword.
pub const MEMORY: usize = 6;
pub const STATES: usize = 1 << MEMORY;
/// Each part starts this many steps early, and ends as many late, so that its survivors have merged. Rate 3/4 needs it.
const OVERLAP: usize = 80;

/// The encoder's two outputs, the first as the upper bit. The newest bit of `register` is its lowest, so the
/// generators are mirrored.
#[inline(always)]
pub const fn outputs(register: usize) -> u8 {
    const TABLE: [u8; 2 * STATES] = {
        let mut table = [0; 2 * STATES];
        let mut register = 0;
        while register < table.len() {
            let first = (register & 0o155).count_ones() & 1;
            let second = (register & 0o117).count_ones() & 1;
            table[register] = (first << 1 | second) as u8;
            register += 1;
        }
        table
    };
    TABLE[register]
}

/// Buffers, which are kept from one codeword to the next.
#[derive(Default)]
pub struct Viterbi {
    /// For each step, the two soft bits of each part.
    inputs: Vec<[Lanes; 2]>,
    /// For each step and state, the parts whose survivor came from the state with its oldest bit set.
    decisions: Vec<[u16; STATES]>,
}

/// One step of the trellis. States 2i and 2i + 1 both follow states i and i + 32, with opposite branch metrics.
#[inline(always)]
fn add_compare_select<S: Simd>(
    s: S,
    input: &[Lanes; 2],
    old: &[Lanes; STATES],
    new: &mut [Lanes; STATES],
    decisions: &mut [u16; STATES],
) {
    let (first, second) = (V::new(s, input[0]), V::new(s, input[1]));
    let (sum, difference) = (first + second, first - second);
    let metrics = [
        sum.lanes,
        difference.lanes,
        (difference * -1.0).lanes,
        (sum * -1.0).lanes,
    ];
    for i in 0..STATES / 2 {
        let metric = V::new(s, metrics[usize::from(outputs(2 * i)) & 3]);
        let (low, high) = (V::new(s, old[i]), V::new(s, old[i + STATES / 2]));
        for (state, from_low, from_high) in [
            (2 * i, low + metric, high - metric),
            (2 * i + 1, low - metric, high + metric),
        ] {
            new[state] = from_low.max(from_high).lanes;
            decisions[state] = from_high.above(from_low) as u16;
        }
    }
}

kernel! {
    /// Fills `decisions`, and gives the last path metrics.
    fn run_trellis[s](inputs: &'a [[Lanes; 2]], decisions: &'a mut [[u16; STATES]]) -> [Lanes; STATES] {
        let mut even = [Lanes::default(); STATES];
        let mut odd = even;
        for (index, (inputs, decisions)) in inputs.chunks_exact(2).zip(decisions.chunks_exact_mut(2)).enumerate() {
            add_compare_select(s, &inputs[0], &even, &mut odd, &mut decisions[0]);
            add_compare_select(s, &inputs[1], &odd, &mut even, &mut decisions[1]);
            // Only their differences matter, and single precision would lose those in a large sum.
            if index % 32 == 31 {
                let offset = V::new(s, even[0]);
                for metric in &mut even {
                    *metric = (V::new(s, *metric) - offset).lanes;
                }
            }
        }
        even
    }
}

impl Viterbi {
    /// `bits` gets the most likely data bit for each of `pairs`, one to a byte. The codeword starts and ends in state zero.
    pub fn decode(&mut self, pairs: &[[f32; 2]], bits: &mut Vec<u8>) {
        let part = pairs.len().div_ceil(2 * LANES) * 2;
        let steps = part + 2 * OVERLAP;
        // Before and after the codeword the encoder surely gives zeros.
        let ends = pairs
            .iter()
            .take(OVERLAP)
            .chain(pairs.iter().rev().take(OVERLAP));
        let sure = 4.0
            * ends
                .flatten()
                .fold(0.0, |most: f32, soft| most.max(soft.abs()));
        self.inputs.resize(steps, Default::default());
        self.decisions.resize(steps, [0; STATES]);
        for (step, input) in self.inputs.iter_mut().enumerate() {
            for lane in 0..LANES {
                let pair = pairs
                    .get((lane * part + step).wrapping_sub(OVERLAP))
                    .unwrap_or(&[sure; 2])
                    .to_owned();
                input[0].0[lane] = pair[0];
                input[1].0[lane] = pair[1];
            }
        }
        let metrics = run_trellis(&self.inputs, &mut self.decisions);
        let best_state = |lane: usize| {
            (0..STATES).max_by(|&a, &b| metrics[a].0[lane].total_cmp(&metrics[b].0[lane]))
        };
        let mut states: [usize; LANES] = std::array::from_fn(|lane| best_state(lane).unwrap_or(0));
        bits.resize(LANES * part, 0);
        for (step, decisions) in self.decisions[OVERLAP..].iter().enumerate().rev() {
            for (lane, state) in states.iter_mut().enumerate() {
                if step < part {
                    bits[lane * part + step] = *state as u8 & 1;
                }
                let oldest = usize::from(decisions[*state % STATES] >> lane & 1);
                *state = *state >> 1 | oldest << (MEMORY - 1);
            }
        }
        bits.truncate(pairs.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::{hash, noise};

    /// One pass over the whole codeword.
    fn decode_plain(pairs: &[[f32; 2]]) -> Vec<u8> {
        let mut metrics: [f64; STATES] =
            std::array::from_fn(|state| if state == 0 { 0.0 } else { f64::NEG_INFINITY });
        let mut history = Vec::new();
        for pair in pairs {
            let total = |register: usize| {
                let sign = |bit: u8| 1.0 - 2.0 * f32::from(outputs(register) >> bit & 1);
                metrics[register >> 1] + f64::from(sign(1) * pair[0] + sign(0) * pair[1])
            };
            let best: [usize; STATES] = std::array::from_fn(|state| {
                state + STATES * usize::from(total(state + STATES) > total(state))
            });
            metrics = best.map(total);
            history.push(best);
        }
        let mut state = 0;
        let mut bits = vec![0; pairs.len()];
        for (bit, best) in bits.iter_mut().zip(&history).rev() {
            *bit = state as u8 & 1;
            state = best[state] >> 1;
        }
        bits
    }

    #[test]
    fn the_parts_decode_as_one_plain_pass_does_even_where_that_errs() {
        let mut errors = 0;
        for len in [7, 126, 1001, 12_000] {
            let sent: Vec<u8> = (0..len)
                .map(|i| u8::from(i + MEMORY < len) & hash(3, i as u64) as u8)
                .collect();
            let mut register = 0;
            let pairs: Vec<[f32; 2]> = sent
                .iter()
                .zip(noise(4, len))
                .map(|(&bit, noise)| {
                    register = (register << 1 | usize::from(bit)) & 0x7f;
                    let level = |bit: u8| 1.0 - 2.0 * f32::from(outputs(register) >> bit & 1);
                    [level(1) + 1.13 * noise.re, level(0) + 1.13 * noise.im]
                })
                .collect();
            let mut bits = Vec::new();
            Viterbi::default().decode(&pairs, &mut bits);
            assert!(bits == decode_plain(&pairs), "{len}");
            errors += bits.iter().zip(&sent).filter(|(a, b)| a != b).count();
        }
        assert!(errors > 10, "{errors}");
    }
}
