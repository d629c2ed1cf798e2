//! Amplifiers, captures and a meter that share no code with the product's.

use std::f64::consts::TAU;

use crate::support::*;

/// A filter, Rapp's curve with AM/PM, and a filter.
#[derive(Clone)]
pub struct Truth {
    pub name: &'static str,
    pub before: Vec<C32>,
    pub smoothness: f32,
    pub am_pm_deg: f32,
    pub after: Vec<C32>,
}

pub const SATURATION: f32 = 0.3;

fn filter(taps: &[C32], signal: &[C32]) -> Vec<C32> {
    let at = |n: usize| {
        taps.iter()
            .zip(signal[..=n].iter().rev())
            .map(|(tap, x)| tap * x)
            .sum()
    };
    (0..signal.len()).map(at).collect()
}

impl Truth {
    pub fn new(
        name: &'static str,
        before: &[(f32, f32)],
        curve: (f32, f32),
        after: &[(f32, f32)],
    ) -> Self {
        let taps = |taps: &[(f32, f32)]| taps.iter().map(|&(re, im)| C32::new(re, im)).collect();
        Self {
            name,
            before: taps(before),
            smoothness: curve.0,
            am_pm_deg: curve.1,
            after: taps(after),
        }
    }

    pub fn memoryless(smoothness: f32, am_pm_deg: f32) -> Self {
        Self::new(
            "memoryless",
            &[(1.0, 0.0)],
            (smoothness, am_pm_deg),
            &[(1.0, 0.0)],
        )
    }

    pub fn mild() -> Self {
        Self::new(
            "mild",
            &[(1.0, 0.0), (0.1, 0.05), (-0.03, 0.0)],
            (2.0, 5.0),
            &[(1.0, 0.0), (-0.08, 0.0), (0.0, 0.02)],
        )
    }

    pub fn amplify(&self, signal: &[C32]) -> Vec<C32> {
        let bend = |x: &C32| {
            let u = x.norm_sqr() / SATURATION.powi(2);
            let gain = (1.0 + u.powf(self.smoothness)).powf(-0.5 / self.smoothness);
            x * C32::from_polar(gain, self.am_pm_deg.to_radians() * 2.0 * u / (1.0 + u))
        };
        let bent: Vec<C32> = filter(&self.before, signal).iter().map(bend).collect();
        filter(&self.after, &bent)
    }
}

fn frequency(bin: usize, len: usize) -> f64 {
    (bin as f64 / len as f64 + 0.5).fract() - 0.5
}

fn transform(mut values: Vec<C32>, forward: bool) -> Vec<C32> {
    let mut planner = rustfft::FftPlanner::new();
    let plan = if forward {
        planner.plan_fft_forward(values.len())
    } else {
        planner.plan_fft_inverse(values.len())
    };
    plan.process(&mut values);
    values
}

/// Keeps this share of the rate, around the centre.
pub fn low_passed(samples: &[C32], width: f64) -> Vec<C32> {
    let mut bins = transform(samples.to_vec(), true);
    for (bin, x) in bins.iter_mut().enumerate() {
        *x *= f32::from(frequency(bin, samples.len()).abs() <= width / 2.0) / samples.len() as f32;
    }
    transform(bins, false)
}

/// One period of Gaussian noise in this share of the rate, with this RMS amplitude.
pub fn signal(seed: u64, len: usize, width: f64, rms: f32) -> Vec<C32> {
    let samples = low_passed(&Dice(seed).noise(len), width);
    let scale = rms / power(&samples).sqrt() as f32;
    samples.iter().map(|x| x * scale).collect()
}

/// What a receiver makes of an output: 137.4 samples late, 3·10⁻⁴ of the rate off, weaker, with DC and noise.
pub fn heard(output: &[C32], snr_db: f64) -> Vec<C32> {
    let len = output.len();
    let mut bins = transform(output.to_vec(), true);
    for (bin, x) in bins.iter_mut().enumerate() {
        *x *= C32::from_polar(
            0.3 / len as f32,
            (-TAU * 137.4 * frequency(bin, len)) as f32,
        );
    }
    let late = transform(bins, false);
    let deviation = (power(&late) / 10f64.powf(snr_db / 10.0)).sqrt() as f32;
    let noise = Dice(99).noise(len);
    (0..len)
        .map(|n| {
            late[n] * C32::cis((TAU * 3e-4 * n as f64 + 1.0) as f32) + noise[n] * deviation + 0.002
        })
        .collect()
}

pub struct Judgement {
    pub aclr_db: f64,
    pub evm_percent: f64,
    /// The wanted power at the output, over that of the reference.
    pub gain_db: f64,
}

/// From one FFT of each signal, with tapered ends. The EVM is in the channel, at the best gain and delay.
pub fn judge(reference: &[C32], output: &[C32], channel: f64) -> Judgement {
    let len = reference.len();
    let taper = |n: usize| {
        (n.min(len - 1 - n) as f32 / 1000.0 * std::f32::consts::FRAC_PI_2)
            .min(std::f32::consts::FRAC_PI_2)
            .sin()
            .powi(2)
    };
    let [x, y] = [reference, output]
        .map(|samples| transform((0..len).map(|n| samples[n] * taper(n)).collect(), true));
    let bins = |centre: f64| {
        (0..len).filter(move |&bin| (frequency(bin, len) - centre).abs() < channel / 2.0)
    };
    let energy = |values: &[C32], centre: f64| {
        bins(centre)
            .map(|bin| f64::from(values[bin].norm_sqr()))
            .sum::<f64>()
    };
    let cross = |delay: f64| {
        let product = |bin: usize| {
            y[bin] * x[bin].conj() * C32::cis((TAU * delay * frequency(bin, len)) as f32)
        };
        bins(0.0)
            .map(product)
            .map(|z| num_complex::Complex64::new(z.re.into(), z.im.into()))
            .sum::<num_complex::Complex64>()
            .norm_sqr()
    };
    let mut delay = 0.0;
    for halving in 0..12 {
        let step = 2.0 / f64::from(1 << halving);
        let candidates = [delay - step, delay, delay + step].map(|delay| (cross(delay), delay));
        delay = candidates
            .into_iter()
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap()
            .1;
    }
    let wanted = cross(delay) / energy(&x, 0.0);
    Judgement {
        aclr_db: 10.0 * (energy(&y, 0.0) / energy(&y, channel).max(energy(&y, -channel))).log10(),
        evm_percent: 100.0 * (energy(&y, 0.0) / wanted - 1.0).max(0.0).sqrt(),
        gain_db: 10.0 * (wanted / energy(&x, 0.0)).log10(),
    }
}
