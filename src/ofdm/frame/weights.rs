//! How far each carrier's soft bits can be trusted.

use super::equalizer::Equalized;
use crate::ofdm::mapper::SymbolMap;

/// A distance to the nearest point cannot grow far, so an interferer is much stronger than its excess suggests.
const INTERFERENCE_FACTOR: f32 = 6.0;

/// Fills `weights` with each data carrier's SNR, but for a common factor.
///
/// The noise is taken to be the same on all carriers, except on those whose error stands out beyond chance.
pub fn weigh(map: &SymbolMap, equalized: &Equalized, weights: &mut Vec<f32>) {
    let Equalized { gains, errors, .. } = equalized;
    let symbols = equalized.ramps.len() as f32;
    let noise_on = |k: usize| errors[k] * gains[k].norm_sqr();
    weights.clear();
    weights.extend(map.slots.iter().map(|&(k, _)| noise_on(k)));
    let middle = weights.len() / 2;
    let common = weights
        .select_nth_unstable_by(middle, f32::total_cmp)
        .1
        .max(1e-12);
    let threshold = common * (1.0 + 3.5 / symbols.sqrt() + 4.0 / symbols);
    weights.clear();
    weights.resize(gains.len(), 0.0);
    for &(k, _) in &map.slots {
        let noise = common + INTERFERENCE_FACTOR * (noise_on(k) - threshold).max(0.0);
        let weight = gains[k].norm_sqr() * common / noise;
        weights[k] = if weight.is_finite() { weight } else { 0.0 };
    }
}
