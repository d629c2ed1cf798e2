//! Wang and Tellambura's level-crossing theory of clipping noise.
//!
//! From "Analysis of Clipping Noise and Tone-Reservation Algorithms for Peak Reduction in OFDM Systems", IEEE
//! Transactions on Vehicular Technology 57(3), 2008. The signal is complex Gaussian with a flat spectrum.
//! Thresholds are in dB above its mean power, and times are in Nyquist intervals (one over the bandwidth).
//! The formulas grow exact as the threshold rises.
//!
//! ```
//! // A symbol of 512 carriers crosses a 6 dB threshold about 19 times.
//! assert_eq!((512.0 * lowcrest::theory::pulse_rate(6.0)).floor(), 19.0);
//! ```

use std::f64::consts::PI;

use crate::units::power;

/// The threshold amplitude over the deviation of I or Q: the paper's A/σ.
fn level(threshold_db: f64) -> f64 {
    (2.0 * power(threshold_db)).sqrt()
}

/// The mean number of clipping pulses in a Nyquist interval: equation (13).
pub fn pulse_rate(threshold_db: f64) -> f64 {
    (PI / 6.0).sqrt() * level(threshold_db) * (-power(threshold_db)).exp()
}

/// The mean duration of a clipping pulse, in Nyquist intervals: equation (16).
pub fn pulse_duration(threshold_db: f64) -> f64 {
    (6.0 / PI).sqrt() / level(threshold_db)
}

/// The in-band power density of clipping noise over that of the signal, as a plain ratio: equation (27).
pub fn clipping_noise_density(threshold_db: f64) -> f64 {
    16.0 * 2f64.sqrt() * (-power(threshold_db)).exp()
        / (PI * (3.0 * PI).sqrt() * level(threshold_db).powi(3))
}

/// The factor by which the filtered clipping noise of one pass stands for that of `iterations` passes, when
/// `reserved_share` (above 0, up to 1) of the carriers are reserved: equation (39).
pub fn mean_scaling_factor(threshold_db: f64, reserved_share: f64, iterations: u32) -> f64 {
    let shrink = (1.0 - 2.0 / 3.0 * reserved_share * pulse_duration(threshold_db)).powf(1.5);
    (1.0 - shrink.powf(iterations.into())) / (1.0 - shrink)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::grid::{Grid, Transform};
    use crate::dsp::random::noise;
    use crate::dsp::{C32, envelope};

    #[test]
    fn pulses_and_their_noise_match_a_simulation() {
        let fft = 512;
        let oversample = 16;
        let symbols = 3000;
        let threshold_db = 8.0;
        let mut grid = Grid::new(fft, oversample);
        let mut forward = Transform::forward(fft * oversample);
        let clip = (fft as f32 * power(threshold_db) as f32).sqrt();
        let mut pulses = 0.0;
        let mut samples_over = 0.0;
        let mut in_band = 0.0;
        for seed in 0..symbols {
            grid.carriers().copy_from_slice(&noise(seed, fft));
            let x = grid.waveform();
            x.iter_mut()
                .for_each(|x| *x *= (1.0 - clip / x.norm_sqr().sqrt()).max(0.0));
            pulses += x
                .windows(2)
                .filter(|pair| pair[0] == C32::ZERO && pair[1] != C32::ZERO)
                .count() as f64;
            samples_over += x.iter().filter(|&&x| x != C32::ZERO).count() as f64;
            forward.in_place(x);
            in_band += envelope::energy(&x[..fft]) / (x.len() as f64).powi(2);
        }
        let intervals = (symbols as usize * fft) as f64;
        assert!((pulses / intervals / pulse_rate(threshold_db) - 1.0).abs() < 0.05);
        assert!(
            (samples_over / oversample as f64 / pulses / pulse_duration(threshold_db) - 1.0).abs()
                < 0.05
        );
        // The density is a limit for high thresholds; at 8 dB it overstates by up to 2 dB.
        let excess_db =
            crate::units::db(clipping_noise_density(threshold_db) / (in_band / intervals));
        assert!((0.0..2.0).contains(&excess_db), "{excess_db}");
    }

    #[test]
    fn the_papers_worked_figure_comes_out() {
        assert!((crate::units::db(clipping_noise_density(6.0)) + 27.0).abs() < 0.2);
    }
}
