//! The channel at each carrier, from the two chirps.

use crate::dsp::{C32, C64, narrow, widen};

/// The smoothing widths that are tried, in neighbours on each side.
const HALF_WIDTHS: [usize; 5] = [0, 1, 2, 4, 8];
/// Smoothing must lower the prediction error to this fraction. The margin is needed because the
/// final average of both chirps halves the noise, but not the bias that smoothing causes.
const SMOOTHING_MARGIN: f64 = 0.8;

pub struct Estimate {
    /// The complex gain of each carrier, or zero for an unused one.
    pub gains: Vec<C32>,
    /// The estimate is trusted as much as an average of this many symbols.
    pub weight_symbols: f32,
}

/// `measured` lists each used carrier, with its gain according to each chirp. The gains are
/// averaged over both chirps and over neighbouring carriers.
///
/// Cross-validation picks the number of neighbours: the one with which each chirp best predicts the
/// other. That is many on a flat, noisy channel, and none on a strongly frequency-selective one.
pub fn estimate(fft: usize, measured: Vec<(usize, [C32; 2])>) -> Estimate {
    // The mean delay rotates the phase from carrier to carrier, so it is removed before averaging.
    let slope_rad = phase_slope_rad(&measured);
    let derotated: Vec<[C64; 2]> = measured
        .iter()
        .map(|(k, pair)| pair.map(|gain| widen(gain) * C64::cis(-slope_rad * *k as f64)))
        .collect();
    let average = MovingAverage::new(&derotated);
    let half_width = best_half_width(&derotated, &average);
    let mut gains = vec![C32::ZERO; fft];
    for (i, &(k, _)) in measured.iter().enumerate() {
        let mean = average.around(i, half_width).iter().sum::<C64>() / 2.0;
        gains[k] = narrow(mean * C64::cis(slope_rad * k as f64));
    }
    Estimate {
        gains,
        weight_symbols: 2.0 * (1 + half_width) as f32,
    }
}

/// The mean phase step from one carrier to the next.
fn phase_slope_rad(measured: &[(usize, [C32; 2])]) -> f64 {
    let mut correlation = C64::ZERO;
    for [(k, gains), (next_k, next_gains)] in measured.array_windows() {
        if k + 1 == *next_k {
            correlation += widen(next_gains.iter().sum()) * widen(gains.iter().sum()).conj();
        }
    }
    correlation.arg()
}

fn best_half_width(gains: &[[C64; 2]], average: &MovingAverage) -> usize {
    let cost = |half_width: usize| {
        let squared_error = |(i, [first, second]): (usize, &[C64; 2])| {
            let [smooth_first, smooth_second] = average.around(i, half_width);
            (smooth_first - second).norm_sqr() + (smooth_second - first).norm_sqr()
        };
        let error: f64 = gains.iter().enumerate().map(squared_error).sum();
        if half_width == 0 {
            error * SMOOTHING_MARGIN
        } else {
            error
        }
    };
    HALF_WIDTHS
        .into_iter()
        .map(|half_width| (half_width, cost(half_width)))
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .map_or(0, |(half_width, _)| half_width)
}

/// Averages of any width across the carriers, for each chirp.
struct MovingAverage {
    /// Entry i is the sum of the first i gains.
    prefix_sums: Vec<[C64; 2]>,
}

impl MovingAverage {
    fn new(gains: &[[C64; 2]]) -> Self {
        let mut sums = [C64::ZERO; 2];
        let mut prefix_sums = vec![sums];
        for [first, second] in gains {
            sums[0] += first;
            sums[1] += second;
            prefix_sums.push(sums);
        }
        Self { prefix_sums }
    }

    /// The mean of gain `i` and up to `half_width` neighbours on each side.
    fn around(&self, i: usize, half_width: usize) -> [C64; 2] {
        let sums = &self.prefix_sums;
        let start = i.saturating_sub(half_width);
        let end = (i + half_width + 1).min(sums.len() - 1);
        [0, 1].map(|chirp| (sums[end][chirp] - sums[start][chirp]) / (end - start) as f64)
    }
}
