//! List decoding of a short codeword, so that its CRC can choose among the likeliest.
//!
//! A forward pass finds the best metric into every state. A best-first search back from the end then gives whole paths
//! in the order of their metrics.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::viterbi::{MEMORY, STATES, outputs};

/// A path from `state`, after `step` steps, to the end of the codeword.
struct Tail {
    /// The metric of the best whole path that ends so.
    metric: f32,
    step: usize,
    state: usize,
    /// The data bits from that step on. The first bit of the codeword would be the top one.
    bits: u128,
}

impl Ord for Tail {
    fn cmp(&self, other: &Self) -> Ordering {
        self.metric.total_cmp(&other.metric)
    }
}

impl PartialOrd for Tail {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Tail {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Tail {}

/// The best metrics into `state` by its two branches: from the state whose oldest bit is clear, and is set.
fn branches(metrics: &[f32; STATES], pair: [f32; 2], state: usize) -> [f32; 2] {
    [state, state + STATES].map(|register| {
        let sign = |bit: u8| 1.0 - 2.0 * f32::from(outputs(register) >> bit & 1);
        metrics[register >> 1] + sign(1) * pair[0] + sign(0) * pair[1]
    })
}

/// The data bits of every codeword, the likeliest first, with their first bit on top. There are at most 128 `pairs`.
pub fn likeliest(pairs: &[[f32; 2]]) -> impl Iterator<Item = u128> {
    let mut metrics = vec![[f32::NEG_INFINITY; STATES]; pairs.len() + 1];
    metrics[0][0] = 0.0;
    for (step, &pair) in pairs.iter().enumerate() {
        metrics[step + 1] = std::array::from_fn(|state| {
            let [clear, set] = branches(&metrics[step], pair, state);
            clear.max(set)
        });
    }
    let mut tails = BinaryHeap::from([Tail {
        metric: metrics[pairs.len()][0],
        step: pairs.len(),
        state: 0,
        bits: 0,
    }]);
    std::iter::from_fn(move || {
        let tail = tails.pop()?;
        let mut state = tail.state;
        let mut bits = tail.bits;
        for step in (0..tail.step).rev() {
            bits |= (state as u128 & 1) << (127 - step);
            let [clear, set] = branches(&metrics[step], pairs[step], state);
            let oldest = usize::from(set > clear);
            let loss = (set - clear).abs();
            if loss.is_finite() {
                tails.push(Tail {
                    metric: tail.metric - loss,
                    step,
                    state: state >> 1 | (1 - oldest) << (MEMORY - 1),
                    bits,
                });
            }
            state = state >> 1 | oldest << (MEMORY - 1);
        }
        Some(bits)
    })
}

#[test]
fn the_list_is_every_codeword_in_the_order_of_its_correlation() {
    // Sums of whole numbers are exact, so rounding cannot swap two codewords that nearly tie.
    let pairs: Vec<[f32; 2]> = crate::dsp::random::noise(5, 9 + MEMORY)
        .iter()
        .map(|x| [(1e4 * x.re).round(), (1e4 * x.im).round()])
        .collect();
    let correlation = |bits: &u128| {
        let mut register = 0;
        let mut sum = 0.0;
        for (step, pair) in pairs.iter().enumerate() {
            register = (register << 1 | (bits >> (127 - step)) as usize & 1) & 0x7f;
            let sign = |bit: u8| 1.0 - 2.0 * f32::from(outputs(register) >> bit & 1);
            sum += sign(1) * pair[0] + sign(0) * pair[1];
        }
        sum
    };
    let mut list: Vec<u128> = likeliest(&pairs).collect();
    assert!(list.is_sorted_by(|a, b| correlation(a) >= correlation(b)));
    let all: Vec<u128> = (0..1 << 9).map(|data| data << (128 - 9)).collect();
    list.sort();
    assert_eq!(list, all);
}
