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
use super::front_end::{Correction, Mix};
use super::kernels::{correlate, mix_and_rotate};
use super::training;
use crate::dsp::envelope::energy;
use crate::dsp::grid::Transform;
use crate::dsp::{C32, C64, narrow, widen};
use crate::ofdm::Layout;
use crate::ofdm::modem::{Modem, ramp};

/// The least normalized correlation between the first symbol's halves, and between the channels
/// from the two chirps. For a real frame, both correlations are SNR/(1 + SNR). This is for 64 carriers, where noise alone
/// passes it at one position in a hundred. With more, it falls as the noise's correlation does, but to no less than a quarter.
const MIN_CORRELATION: f64 = 0.38;
const LOWEST_MIN_CORRELATION: f64 = 0.25;
/// A steady tone has equal halves too. But it has them during the chirps as well, so a frame's correlation must differ
/// from that during the chirps by this share of the least.
const MIN_CONTRAST: f64 = 0.95;
/// And that during the chirps must be under this share of the frame's.
const MOST_DURING_CHIRPS: f64 = 0.55;
/// The chirps' power must be spread over as many carriers as this, at least. A tone's is not.
const LEAST_SPREAD: f32 = 6.0;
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
    /// What was taken from the samples when that was measured.
    pub correction: Correction,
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
    /// The inverse of each carrier of the two chirps, as they are sent.
    inverse_chirps: Chirps,
    fft: usize,
    min_correlation: f64,
    symbol_samples: usize,
    prefix_samples: usize,
    /// How the start of the prefix fades in.
    ramp: Vec<f32>,
    /// Scratch for one FFT window without its carrier offset.
    derotated: Vec<C32>,
    inverse: Transform,
    /// That of the frame in hand.
    correction: Correction,
}

/// The number of equal carriers that would share their power as evenly as these do.
fn spread(carriers: &[C32]) -> f32 {
    let scale = energy(carriers).recip() as f32;
    carriers
        .iter()
        .map(|x| (x.norm_sqr() * scale).powi(2))
        .sum::<f32>()
        .recip()
}

impl Acquirer {
    pub fn new(layout: &Layout) -> Self {
        let modem = Modem::new(layout);
        let training = training::symbols(layout);
        Self {
            used_carriers: layout.used(),
            inverse_chirps: [1, 2].map(|symbol| training[symbol].iter().map(C32::inv).collect()),
            fft: layout.fft,
            min_correlation: (MIN_CORRELATION * (64.0 / layout.fft as f64).sqrt())
                .max(LOWEST_MIN_CORRELATION),
            symbol_samples: layout.symbol_samples(),
            prefix_samples: layout.cp * layout.oversample,
            ramp: ramp(layout),
            derotated: vec![C32::ZERO; modem.body_samples()],
            inverse: Transform::inverse(modem.body_samples()),
            modem,
            correction: Correction::default(),
        }
    }

    /// The distance between the positions that are tried.
    pub fn hop_samples(&self) -> usize {
        self.modem.body_samples() / 8
    }

    /// Whether a frame may start near `start`. It is quick, because an idle receiver does little else.
    pub fn detects(&mut self, samples: &[C32], start: usize, dc: C32) -> bool {
        self.correction.dc = dc;
        let correlation = self.halves_correlation(samples, start);
        if correlation.norm_sqr() < self.min_correlation.powi(2) {
            return false;
        }
        let during_chirps = self.correlation(
            samples,
            start + self.symbol_samples,
            3 * self.symbol_samples / 2,
        );
        (correlation - during_chirps).norm_sqr() > (MIN_CONTRAST * self.min_correlation).powi(2)
            && during_chirps.norm_sqr() < MOST_DURING_CHIRPS.powi(2) * correlation.norm_sqr()
    }

    /// Looks for a frame that starts near `start`. `samples` must reach two symbols before that
    /// position and six after it.
    pub fn try_at(
        &mut self,
        samples: &[C32],
        start: usize,
        correction: Correction,
    ) -> Option<Lock> {
        self.correction = correction;
        // Coarse timing, and the fractional part of the carrier offset.
        let body = self.modem.body_samples();
        let (start, correlation) = (start..start + body / 2 + self.prefix_samples)
            .step_by(self.hop_samples())
            .map(|start| (start, self.halves_correlation(samples, start)))
            .max_by(|a, b| a.1.norm_sqr().total_cmp(&b.1.norm_sqr()))?;
        let mut offset = correlation.arg() / TAU / (body / 2) as f64;

        // The integer part of the carrier offset.
        let chirps = self.demodulate_chirps(samples, start, offset);
        if spread(&chirps[0]) < LEAST_SPREAD {
            return None;
        }
        offset += f64::from(self.integer_offset(&chirps)?) / body as f64;

        // Fine timing. At the coarse timing, other symbols leak in and may pass for paths, so it is found twice.
        let coarse = start;
        let mut start = start;
        for _ in 0..2 {
            let chirps = self.demodulate_chirps(samples, start, offset);
            let moved = start.checked_add_signed(self.timing_correction(&chirps) as isize)?;
            if moved == start || moved.abs_diff(coarse) > body / 2 + self.prefix_samples {
                break;
            }
            start = moved;
        }

        let (lock, agreement) = self.measure(samples, start, offset, correction);
        (agreement > self.min_correlation).then_some(lock)
    }

    /// Measures the channel of a frame whose timing and rough offset are known. Also gives how well the chirps agree.
    pub fn measure(
        &mut self,
        samples: &[C32],
        start: usize,
        mut offset: f64,
        correction: Correction,
    ) -> (Lock, f64) {
        self.correction = correction;
        // The remaining carrier offset, from the rotation between the chirps.
        let chirps = self.demodulate_chirps(samples, start, offset);
        offset += self.chirps_correlation(&chirps, 0).arg() / TAU / self.symbol_samples as f64;

        let chirps = self.demodulate_chirps(samples, start, offset);
        let lock = Lock {
            start,
            offset_cycles_per_sample: offset,
            channel: estimate(self.fft, self.channel_gains(&chirps, 0).collect()),
            correction,
        };
        (lock, self.chirps_correlation(&chirps, 0).re)
    }

    /// Fills `symbols` with the carriers of a frame's symbols from `first` on, after `mix`. The first training symbol
    /// is number zero.
    pub fn demodulate(
        &mut self,
        samples: &[C32],
        lock: &Lock,
        first: usize,
        mix: Mix,
        symbols: &mut [C32],
    ) {
        let frame = &samples[lock.start..];
        for (carriers, symbol) in symbols.chunks_mut(self.fft).zip(first..) {
            self.demodulate_at(frame, symbol, lock.offset_cycles_per_sample, mix, carriers);
        }
    }

    /// The same for one symbol of the frame at the start of `frame`. The correction of the offset has phase zero there.
    fn demodulate_at(
        &mut self,
        frame: &[C32],
        symbol: usize,
        offset: f64,
        mix: Mix,
        carriers: &mut [C32],
    ) {
        let start = symbol * self.symbol_samples;
        let window = &frame[start..][..self.derotated.len()];
        let first = C64::cis(-TAU * offset * start as f64);
        mix_and_rotate(
            window,
            mix,
            first,
            C64::cis(-TAU * offset),
            &mut self.derotated,
        );
        self.modem.demodulate(&self.derotated, carriers);
    }

    /// The normalized correlation between `len` samples from `start`, and those half an FFT window later.
    fn correlation(&self, samples: &[C32], start: usize, len: usize) -> C64 {
        let late = &samples[start + self.modem.body_samples() / 2..][..len];
        let (sum, energy) = correlate(&samples[start..][..len], late, self.correction.dc);
        2.0 * widen(sum) / f64::from(energy).max(1e-60)
    }

    /// That between the halves of the FFT window at `start`. Its angle is the rotation from the first half to the second.
    fn halves_correlation(&self, samples: &[C32], start: usize) -> C64 {
        self.correlation(samples, start, self.modem.body_samples() / 2)
    }

    /// Demodulates the second and third symbols of a frame that begins at `start`.
    fn demodulate_chirps(&mut self, samples: &[C32], start: usize, offset: f64) -> Chirps {
        [1, 2].map(|symbol| {
            let mut carriers = vec![C32::ZERO; self.fft];
            self.demodulate_at(
                &samples[start..],
                symbol,
                offset,
                self.correction.mix(),
                &mut carriers,
            );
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
            let bin = match k.checked_add_signed(shift as isize) {
                Some(bin) if bin < self.fft => bin,
                _ => (k as i32 + shift).rem_euclid(self.fft as i32) as usize,
            };
            (
                k,
                [0, 1].map(|i| chirps[i][bin] * self.inverse_chirps[i][k]),
            )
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
            .map(|shift| {
                (
                    shift,
                    self.chirps_correlation(chirps, shift).norm_sqr().sqrt(),
                )
            })
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        (correlation > 0.85 * self.min_correlation).then_some(shift)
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
