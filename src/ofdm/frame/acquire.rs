//! Finds a frame's training symbols, and from them its timing, carrier offset and channel.
//!
//! The first training symbol has two equal halves. Their correlation detects the frame and gives
//! the carrier offset modulo two carrier spacings (Schmidl and Cox). The other two are chirps, and
//! each gives a measurement of the channel. The two measurements agree only at the right carrier
//! offset.
//!
//! Every test is on a ratio, so the signal's level does not matter. Carrier offsets are in cycles
//! per sample, and positions and delays are in samples.

use std::f64::consts::TAU;

use super::estimate::{Estimate, estimate};
use super::{TRAINING, training};
use crate::dsp::envelope::energy;
use crate::dsp::grid::Transform;
use crate::dsp::simd::{LANES, Z, kernel};
use crate::dsp::{C32, C64, narrow, widen};
use crate::ofdm::Layout;
use crate::ofdm::modem::{Modem, ramp};

/// The least normalized correlation between the first symbol's halves, and between the channels
/// from the two chirps. For a real frame, both correlations are SNR/(1 + SNR).
const MIN_CORRELATION: f64 = 0.55;
/// The largest integer carrier offset that is tried, in carrier spacings. The fractional offset
/// adds up to one more.
const MAX_INTEGER_OFFSET: i32 = 8;
/// A peak of the impulse response is a path if it has this fraction of the strongest one's power.
const MIN_PATH_POWER: f32 = 0.005;
/// The weight of the preference for paths in the middle of the prefix. It is small, so it matters
/// only between timings with nearly the same interference.
const CENTRING_WEIGHT: f32 = 1e-3;

/// The received carriers of the two chirps.
type Chirps = [Vec<C32>; 2];

/// Where a frame is, and what the channel has done to it.
pub struct Lock {
    /// The first sample of the first symbol's FFT window.
    pub start: usize,
    pub offset_cycles_per_sample: f64,
    /// The channel at each carrier, with the phase of the last training symbol.
    pub channel: Estimate,
}

/// One path of a multipath channel.
struct Path {
    /// From the start of the FFT window.
    delay: i64,
    /// As a fraction of the strongest path's power.
    power: f32,
}

pub struct Acquirer {
    modem: Modem,
    used_carriers: Vec<usize>,
    /// The training symbols as they are sent.
    training: [Vec<C32>; TRAINING],
    fft: usize,
    symbol_samples: usize,
    prefix_samples: usize,
    /// How the start of the prefix fades in.
    ramp: Vec<f32>,
    /// Scratch for one FFT window without its carrier offset.
    derotated: Vec<C32>,
    inverse: Transform,
}

kernel! {
    /// The sum of `late` times the conjugate of `early`.
    fn correlate[s](early: &'a [C32], late: &'a [C32]) -> C32 {
        let (early_vectors, early_rest) = early.as_chunks::<LANES>();
        let (late_vectors, late_rest) = late.as_chunks::<LANES>();
        let mut sum = Z::splat(s, C32::ZERO);
        for (early, late) in early_vectors.iter().zip(late_vectors) {
            let early = Z::load(s, early);
            let conjugate = Z { re: early.re, im: early.im * -1.0 };
            sum = conjugate.mul_add(Z::load(s, late), sum);
        }
        let rest = early_rest.iter().zip(late_rest).map(|(early, late)| late * early.conj());
        sum.sum() + rest.sum::<C32>()
    }
}

impl Acquirer {
    pub fn new(layout: &Layout) -> Self {
        let modem = Modem::new(layout);
        Self {
            used_carriers: layout.used(),
            training: training::sent(layout),
            fft: layout.fft,
            symbol_samples: layout.symbol_samples(),
            prefix_samples: layout.cp * layout.oversample,
            ramp: ramp(layout),
            derotated: vec![C32::ZERO; modem.body_samples()],
            inverse: Transform::inverse(modem.body_samples()),
            modem,
        }
    }

    /// The distance between the positions that are tried.
    pub fn hop_samples(&self) -> usize {
        self.modem.body_samples() / 8
    }

    /// Looks for a frame that starts near `start`. `samples` must reach two symbols before that
    /// position and six after it.
    pub fn try_at(&mut self, samples: &[C32], start: usize) -> Option<Lock> {
        if self.halves_correlation(samples, start).norm() < MIN_CORRELATION {
            return None;
        }
        // Coarse timing, and the fractional part of the carrier offset.
        let body = self.modem.body_samples();
        let (start, correlation) = (start..start + body / 2 + self.prefix_samples)
            .step_by(self.hop_samples())
            .map(|start| (start, self.halves_correlation(samples, start)))
            .max_by(|a, b| a.1.norm().total_cmp(&b.1.norm()))?;
        let mut offset = correlation.arg() / TAU / (body / 2) as f64;

        // The integer part of the carrier offset.
        let chirps = self.demodulate_chirps(samples, start, offset);
        offset += f64::from(self.integer_offset(&chirps)?) / body as f64;

        // Fine timing.
        let chirps = self.demodulate_chirps(samples, start, offset);
        let start = start.checked_add_signed(self.timing_correction(&chirps) as isize)?;

        // The remaining carrier offset, from the rotation between the chirps.
        let chirps = self.demodulate_chirps(samples, start, offset);
        offset += self.chirps_correlation(&chirps, 0).arg() / TAU / self.symbol_samples as f64;

        // The channel, if the chirps now agree.
        let chirps = self.demodulate_chirps(samples, start, offset);
        (self.chirps_correlation(&chirps, 0).re > MIN_CORRELATION).then(|| Lock {
            start,
            offset_cycles_per_sample: offset,
            channel: estimate(self.fft, self.channel_gains(&chirps, 0).collect()),
        })
    }

    /// The carriers of the FFT window at `start`, with the carrier offset removed. The correction
    /// has phase zero at sample `origin`.
    pub fn demodulate(
        &mut self,
        samples: &[C32],
        start: usize,
        origin: usize,
        offset: f64,
        carriers: &mut [C32],
    ) {
        // The rotation of a sample is that of its block times that of its position in the block.
        let within_block: [C32; LANES] =
            std::array::from_fn(|n| C32::cis((-TAU * offset * n as f64) as f32));
        let mut block_rotation = C64::cis(-TAU * offset * (start - origin) as f64);
        let block_step = C64::cis(-TAU * offset * LANES as f64);
        let blocks = samples[start..].chunks(LANES);
        for (out, block) in self.derotated.chunks_mut(LANES).zip(blocks) {
            for (out, (x, rotation)) in out.iter_mut().zip(block.iter().zip(&within_block)) {
                *out = x * (rotation * narrow(block_rotation));
            }
            block_rotation *= block_step;
        }
        self.modem.demodulate(&self.derotated, carriers);
    }

    /// The normalized correlation between the halves of the FFT window at `start`. Its angle is the
    /// rotation from the first half to the second.
    fn halves_correlation(&self, samples: &[C32], start: usize) -> C64 {
        let window = &samples[start..][..self.modem.body_samples()];
        let (early, late) = window.split_at(window.len() / 2);
        2.0 * widen(correlate(early, late)) / energy(window).max(1e-60)
    }

    /// Demodulates the second and third symbols of a frame that begins at `start`.
    fn demodulate_chirps(&mut self, samples: &[C32], start: usize, offset: f64) -> Chirps {
        [1, 2].map(|symbol| {
            let mut carriers = vec![C32::ZERO; self.fft];
            let window = start + symbol * self.symbol_samples;
            self.demodulate(samples, window, start, offset, &mut carriers);
            carriers
        })
    }

    /// Each used carrier, and its gain according to each chirp, if carrier k arrived in bin
    /// k + `shift`.
    fn channel_gains<'a>(
        &'a self,
        chirps: &'a Chirps,
        shift: i32,
    ) -> impl Iterator<Item = (usize, [C32; 2])> + 'a {
        self.used_carriers.iter().map(move |&k| {
            let bin = (k as i32 + shift).rem_euclid(self.fft as i32) as usize;
            (k, [0, 1].map(|i| chirps[i][bin] / self.training[i + 1][k]))
        })
    }

    /// The normalized correlation between the two chirps' [`Self::channel_gains`]. Its angle is the
    /// rotation from the first chirp to the second.
    fn chirps_correlation(&self, chirps: &Chirps, shift: i32) -> C64 {
        let mut correlation = C64::ZERO;
        let mut energy = 1e-60;
        for (_, [first, second]) in self.channel_gains(chirps, shift) {
            correlation += widen(second) * widen(first).conj();
            energy += (widen(first).norm_sqr() + widen(second).norm_sqr()) / 2.0;
        }
        correlation / energy
    }

    /// The even number of carrier spacings at which the chirps agree best, if they agree well
    /// enough. The threshold is lower than the final one, because the timing is still coarse.
    fn integer_offset(&self, chirps: &Chirps) -> Option<i32> {
        let (shift, correlation) = (-MAX_INTEGER_OFFSET..=MAX_INTEGER_OFFSET)
            .step_by(2)
            .map(|shift| (shift, self.chirps_correlation(chirps, shift).norm()))
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        (correlation > 0.8 * MIN_CORRELATION).then_some(shift)
    }

    /// How far to move the FFT window so that the paths cause the least inter-symbol interference,
    /// and lie in the middle of the prefix.
    fn timing_correction(&mut self, chirps: &Chirps) -> i64 {
        let response = self.impulse_response(chirps);
        let (strongest_delay, paths) = self.find_paths(&response);
        let middle = self.clean_prefix_samples() / 2;
        let cost = |correction: &i64| {
            let path_cost = |path: &Path| {
                let delay = path.delay - correction;
                let off_centre = (delay - middle) as f32 / self.prefix_samples as f32;
                path.power * (self.interference(delay) + CENTRING_WEIGHT * off_centre.powi(2))
            };
            paths.iter().map(path_cost).sum::<f32>()
        };
        (strongest_delay - self.prefix_samples as i64..=strongest_delay)
            .min_by(|a, b| cost(a).total_cmp(&cost(b)))
            .unwrap_or(0)
    }

    /// The channel's impulse response, from both chirps. A sine window across the used carriers
    /// keeps its sidelobes low.
    fn impulse_response(&mut self, chirps: &Chirps) -> Vec<C32> {
        let lowest = self.used_carriers[0];
        let highest = self.used_carriers[self.used_carriers.len() - 1];
        let window_len = highest + 2 - lowest;
        let alignment = narrow(C64::cis(-self.chirps_correlation(chirps, 0).arg()));
        let mut response = vec![C32::ZERO; self.modem.body_samples()];
        for (k, [first, second]) in self.channel_gains(chirps, 0) {
            let window = (std::f32::consts::PI * (k + 1 - lowest) as f32 / window_len as f32).sin();
            response[k] = (first + second * alignment) * window;
        }
        self.inverse.in_place(&mut response);
        response
    }

    /// The delay of the strongest path, and all paths within one prefix of it.
    fn find_paths(&self, response: &[C32]) -> (i64, Vec<Path>) {
        let len = response.len() as i64;
        let (peak_index, peak_power) = response
            .iter()
            .map(C32::norm_sqr)
            .enumerate()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .unwrap_or((0, 0.0));
        // The response is circular, so its second half holds the negative delays.
        let peak_delay = (peak_index as i64 + len / 2) % len - len / 2;
        let max_distance = (self.prefix_samples as i64).min(len / 2);
        let power = |delay: i64| response[delay.rem_euclid(len) as usize].norm_sqr() / peak_power;
        let is_local_maximum = |delay: i64| power(delay) >= power(delay - 1).max(power(delay + 1));
        let paths = (peak_delay - max_distance..=peak_delay + max_distance)
            .filter(|&delay| power(delay) > MIN_PATH_POWER && is_local_maximum(delay))
            .map(|delay| Path {
                delay,
                power: power(delay),
            })
            .collect();
        (peak_delay, paths)
    }

    /// The part of the prefix after the fade-in. Delays from zero to this cause no interference.
    fn clean_prefix_samples(&self) -> i64 {
        (self.prefix_samples - self.ramp.len()) as i64
    }

    /// The energy that a path of unit power with this delay leaks into the FFT window from a
    /// neighbouring symbol. That symbol fades in over the ramp, and then has its full power.
    fn interference(&self, delay: i64) -> f32 {
        let overlap = if delay < 0 {
            -delay
        } else {
            (delay - self.clean_prefix_samples()).max(0)
        };
        let overlap = overlap as usize;
        let in_ramp: f32 = self.ramp.iter().take(overlap).map(|gain| gain * gain).sum();
        in_ramp + overlap.saturating_sub(self.ramp.len()) as f32
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;
    use crate::dsp::simd::testing::{AWKWARD_LENGTHS, assert_close};

    fn correlate_plain(early: &[C32], late: &[C32]) -> C32 {
        narrow(
            early
                .iter()
                .zip(late)
                .map(|(&early, &late)| widen(late) * widen(early).conj())
                .sum(),
        )
    }

    #[test]
    fn the_correlation_matches_a_double_precision_sum() {
        for len in AWKWARD_LENGTHS {
            let early = noise(1, len);
            let late = noise(2, len);
            assert_close(
                &[correlate(&early, &late)],
                &[correlate_plain(&early, &late)],
                1e-4,
            );
        }
    }
}
