//! How far each carrier's soft bits can be trusted.

use crate::dsp::C32;
use crate::ofdm::mapper::SymbolMap;

/// A distance to the nearest point cannot grow far, so an interferer is much stronger than its excess suggests.
const INTERFERENCE_FACTOR: f32 = 6.0;

/// Fills `weights` with each data carrier's SNR, but for a common factor.
///
/// `errors` is each carrier's squared distance to the nearest points, summed over `symbols` equalized symbols. The
/// noise is taken to be the same on all carriers, except on those whose error stands out beyond chance.
pub fn weigh(
    map: &SymbolMap,
    gains: &[C32],
    errors: &[f32],
    symbols: usize,
    weights: &mut Vec<f32>,
) {
    let noise_on = |k: usize| errors[k] * gains[k].norm_sqr();
    weights.clear();
    weights.extend(map.slots.iter().map(|&(k, _)| noise_on(k)));
    let middle = weights.len() / 2;
    let common = weights
        .select_nth_unstable_by(middle, f32::total_cmp)
        .1
        .max(1e-12);
    let threshold = common * (1.0 + 3.5 / (symbols as f32).sqrt() + 4.0 / symbols as f32);
    weights.clear();
    weights.resize(gains.len(), 0.0);
    for &(k, _) in &map.slots {
        let noise = common + INTERFERENCE_FACTOR * (noise_on(k) - threshold).max(0.0);
        let weight = gains[k].norm_sqr() * common / noise;
        weights[k] = if weight.is_finite() { weight } else { 0.0 };
    }
}
