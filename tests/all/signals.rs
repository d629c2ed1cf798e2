//! Signals that are made and measured without the product's help.

pub use num_complex::Complex32 as C32;
use num_complex::Complex64 as C64;
use rustfft::FftPlanner;

/// A xorshift generator.
pub struct Dice(pub u64);

impl Dice {
    pub fn roll(&mut self) -> u64 {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        self.0.wrapping_mul(0x2545_f491_4f6c_dd1d) >> 11
    }

    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| (self.roll() >> 20) as u8).collect()
    }

    /// Complex Gaussian noise of unit power.
    pub fn noise(&mut self, len: usize) -> Vec<C32> {
        let mut uniform = || (self.roll() as f64 + 0.5) / (1u64 << 53) as f64;
        (0..len)
            .map(|_| {
                C32::from_polar(
                    (-uniform().ln()).sqrt() as f32,
                    (std::f64::consts::TAU * uniform()) as f32,
                )
            })
            .collect()
    }
}

/// The unitary FFT of each run of `len` values.
pub fn fft(values: &[C32], len: usize, inverse: bool) -> Vec<C32> {
    let mut values: Vec<C32> = values.iter().map(|x| x / (len as f32).sqrt()).collect();
    let mut planner = FftPlanner::new();
    if inverse {
        planner.plan_fft_inverse(len)
    } else {
        planner.plan_fft_forward(len)
    }
    .process(&mut values);
    values
}

/// One period of Gaussian noise at -20 dBFS that fills this share of its rate, faded in and out.
pub fn band_noise(len: usize, share: f64) -> Vec<C32> {
    let mut bins = Dice(9).noise(len);
    let edge = (share * len as f64 / 2.0) as usize;
    bins[edge..len - edge].fill(C32::ZERO);
    let fade = |n: usize| (n.min(len - 1 - n) as f32 / 100.0).min(1.0) * 0.1 / share.sqrt() as f32;
    fft(&bins, len, true)
        .iter()
        .enumerate()
        .map(|(n, x)| x * fade(n))
        .collect()
}

pub fn power(samples: &[C32]) -> f64 {
    samples.iter().map(|x| f64::from(x.norm_sqr())).sum::<f64>() / samples.len() as f64
}

pub fn db(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}

/// The peak power of one period of a signal, from eight points a sample.
pub fn true_peak(period: &[C32]) -> f64 {
    let mut spectrum = fft(period, period.len(), false);
    spectrum.splice(
        period.len() / 2..period.len() / 2,
        vec![C32::ZERO; 7 * period.len()],
    );
    8.0 * f64::from(
        fft(&spectrum, spectrum.len(), true)
            .iter()
            .map(C32::norm_sqr)
            .fold(0.0, f32::max),
    )
}

/// RMS error over RMS reference, at the best complex gain.
pub fn evm(reference: &[C32], signal: &[C32]) -> f64 {
    let wide = |x: &C32| C64::new(x.re.into(), x.im.into());
    let pairs = || reference.iter().map(wide).zip(signal.iter().map(wide));
    let energy: f64 = pairs().map(|(x, _)| x.norm_sqr()).sum();
    let gain = pairs().map(|(x, y)| y * x.conj()).sum::<C64>() / energy;
    (pairs().map(|(x, y)| (y / gain - x).norm_sqr()).sum::<f64>() / energy).sqrt()
}
