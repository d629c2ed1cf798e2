//! Chooses reserved tones by random set optimisation (Wang and Tellambura, equation 48).
//!
//! Transmitter and receiver must choose alike, so the result is part of the waveform format.

use rustfft::FftPlanner;

use crate::dsp::C64;
use crate::dsp::interpolate::sinc;
use crate::dsp::random::Random;

const SEED: u64 = 0x746f_6e65;
const SETS: usize = 64;
const OVERSAMPLE: usize = 4;
/// The paper's n_τ for a threshold near 6 dB: samples nearer than this belong to the pulse itself.
const PULSE: usize = 2;

/// Scores sets of tones by the highest value of their cancelling pulse away from its centre.
fn sidelobe_scorer(fft: usize) -> impl FnMut(&[usize]) -> f64 {
    let len = fft * OVERSAMPLE;
    let transform = FftPlanner::<f64>::new().plan_fft_inverse(len);
    let weights: Vec<f64> = (0..len / 2)
        .map(|n| sinc(n as f64 / len as f64).powi(2))
        .collect();
    let mut pulse = vec![C64::ZERO; len];
    move |tones| {
        pulse.fill(C64::ZERO);
        tones.iter().for_each(|&k| pulse[k] = C64::ONE);
        transform.process(&mut pulse);
        let highest = pulse
            .iter()
            .zip(&weights)
            .skip(PULSE)
            .map(|(g, weight)| g.norm_sqr() * weight)
            .fold(0.0, f64::max);
        highest.sqrt() / tones.len() as f64
    }
}

/// The best of 64 random sets of `count` tones from `pool`.
pub fn choose(fft: usize, mut pool: Vec<usize>, count: usize) -> Vec<usize> {
    let mut random = Random::new(SEED);
    let mut score = sidelobe_scorer(fft);
    let mut best = (f64::INFINITY, Vec::new());
    for _ in 0..SETS {
        let tones = random.choose(&mut pool, count);
        let sidelobe = score(tones);
        // The margin keeps rounding, which differs between processors, from deciding a tie.
        if sidelobe < best.0 - 1e-9 {
            best = (sidelobe, tones.to_vec());
        }
    }
    best.1
}

#[test]
fn the_chosen_set_beats_nine_in_ten_random_ones() {
    let mut pool = (0..512).collect::<Vec<_>>();
    let mut random = Random::new(1);
    let mut score = sidelobe_scorer(512);
    let chosen = score(&choose(512, pool.clone(), 25));
    assert!(
        (0..200)
            .filter(|_| score(random.choose(&mut pool, 25)) < chosen)
            .count()
            < 20
    );
}
