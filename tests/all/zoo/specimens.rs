//! The signals of the zoo, made without the product's help.

use std::f64::consts::{PI, TAU};

use crate::signals::{C32, Dice, fft, power};

pub struct Specimen {
    pub name: String,
    /// They fade in and out, so that they can be taken as periodic.
    pub samples: Vec<C32>,
    /// The edges of the bands that it is meant to occupy, in cycles a sample.
    pub bands: Vec<[f64; 2]>,
    /// Whether it is on, for each sample.
    pub on: Vec<bool>,
}

pub const LEN: usize = 1 << 15;

pub fn frequency(bin: usize, len: usize) -> f64 {
    (bin as f64 / len as f64 + 0.5) % 1.0 - 0.5
}

pub fn tone(frequency: f64, n: usize) -> C32 {
    C32::cis((TAU * (frequency * n as f64).fract()) as f32)
}

/// A raised cosine, from 0 at `n = 0` to 1 at `n = len`.
fn rise(n: usize, len: usize) -> f32 {
    (PI / 2.0 * (n as f64 / len as f64).min(1.0)).sin().powi(2) as f32
}

pub fn faded(mut samples: Vec<C32>, fade: usize) -> Vec<C32> {
    let len = samples.len();
    samples
        .iter_mut()
        .enumerate()
        .for_each(|(n, x)| *x *= rise(n.min(len - 1 - n), fade));
    samples
}

pub fn filtered(samples: &[C32], gain: impl Fn(f64) -> f64) -> Vec<C32> {
    let len = samples.len();
    let mut bins = fft(samples, len, false);
    bins.iter_mut()
        .enumerate()
        .for_each(|(bin, x)| *x *= gain(frequency(bin, len)) as f32);
    fft(&bins, len, true)
}

pub fn at_unit_power(samples: Vec<C32>) -> Vec<C32> {
    let scale = power(&samples).sqrt() as f32;
    samples.iter().map(|x| x / scale).collect()
}

pub fn is_in(bands: &[[f64; 2]], frequency: f64) -> bool {
    bands
        .iter()
        .any(|band| (band[0]..=band[1]).contains(&frequency))
}

/// One period of Gaussian noise of unit power.
pub fn noise_in(dice: &mut Dice, len: usize, bands: &[[f64; 2]]) -> Vec<C32> {
    at_unit_power(filtered(&dice.noise(len), |f| f64::from(is_in(bands, f))))
}

/// A point of square QAM with this many levels on each axis.
fn point(dice: &mut Dice, levels: u64) -> C32 {
    let mut level = || (2 * (dice.roll() % levels)) as f32 - (levels - 1) as f32;
    C32::new(level(), level())
}

/// 16-QAM on `used` carriers around an empty DC, with a prefix of a quarter, and `window` samples of overlap.
pub fn ofdm(dice: &mut Dice, len: usize, size: usize, used: usize, window: usize) -> Vec<C32> {
    let prefix = size / 4;
    let step = size + prefix;
    let mut samples = vec![C32::ZERO; len + 2 * step];
    for start in (0..len).step_by(step) {
        let mut carriers = vec![C32::ZERO; size];
        for k in 1..=used / 2 {
            carriers[k] = point(dice, 4);
            carriers[size - k] = point(dice, 4);
        }
        let symbol = fft(&carriers, size, true);
        for n in 0..step + window {
            let weight = if window == 0 {
                1.0
            } else {
                rise(n.min(step + window - n), window)
            };
            samples[start + n] += symbol[(n + size - prefix) % size] * weight;
        }
    }
    samples.truncate(len);
    at_unit_power(samples)
}

/// Square QAM through a root-raised-cosine filter.
fn single_carrier(
    dice: &mut Dice,
    levels: u64,
    samples_a_symbol: usize,
    roll_off: f64,
) -> Vec<C32> {
    let impulses: Vec<C32> = (0..LEN)
        .map(|n| {
            if n % samples_a_symbol == 0 {
                point(dice, levels)
            } else {
                C32::ZERO
            }
        })
        .collect();
    let into_edge =
        |f: f64| (f.abs() * samples_a_symbol as f64 - (1.0 - roll_off) / 2.0) / roll_off;
    at_unit_power(filtered(&impulses, |f| {
        (PI / 2.0 * into_edge(f).clamp(0.0, 1.0)).cos()
    }))
}

/// `count` equal tones around DC, with these phases.
pub fn comb(len: usize, count: usize, spacing: f64, mut phase: impl FnMut() -> f32) -> Vec<C32> {
    let tones: Vec<(f64, C32)> = (0..count)
        .map(|k| {
            (
                (k as f64 - (count - 1) as f64 / 2.0) * spacing,
                C32::cis(phase()),
            )
        })
        .collect();
    at_unit_power(
        (0..len)
            .map(|n| tones.iter().map(|&(f, phase)| tone(f, n) * phase).sum())
            .collect(),
    )
}

pub fn centred(width: f64) -> Vec<[f64; 2]> {
    vec![[-width / 2.0, width / 2.0]]
}

impl Specimen {
    pub fn steady(name: &str, samples: Vec<C32>, bands: Vec<[f64; 2]>) -> Self {
        let narrowest = bands
            .iter()
            .map(|band| band[1] - band[0])
            .fold(1.0, f64::min);
        let fade = ((8.0 / narrowest) as usize).clamp(100, 400);
        Self {
            name: name.into(),
            on: vec![true; samples.len()],
            samples: faded(samples, fade),
            bands,
        }
    }

    /// Keeps `on` samples of every `period`, with edges of `ramp` samples, and adds noise of this amplitude.
    fn in_bursts(mut self, dice: &mut Dice, [on, period, ramp]: [usize; 3], floor: f32) -> Self {
        let noise = dice.noise(self.samples.len());
        for (n, x) in self.samples.iter_mut().enumerate() {
            let place = n % period;
            self.on[n] = place < on;
            let gain = if place < on {
                rise(place.min(on - 1 - place) + 1, ramp)
            } else {
                0.0
            };
            *x = *x * gain + noise[n] * floor;
        }
        self
    }
}

/// Plain, windowed and filtered OFDM, from 2% to 90% of the rate.
fn ofdm_specimens(dice: &mut Dice) -> Vec<Specimen> {
    let mut specimens = Vec::new();
    for (size, used) in [
        (2560, 52),
        (512, 52),
        (256, 52),
        (128, 52),
        (1024, 600),
        (256, 204),
        (1024, 920),
    ] {
        let width = (used + 1) as f64 / size as f64;
        // A narrow signal needs more samples to have a few high peaks.
        let len = if width < 0.05 { 4 * LEN } else { LEN };
        let name = |kind: &str| format!("{kind} OFDM, {:.0}% of the rate", 100.0 * width);
        let plain = ofdm(dice, len, size, used, 0);
        let cut = filtered(&ofdm(dice, len, size, used, 0), |f| {
            f64::from(f.abs() <= width / 2.0)
        });
        specimens.push(Specimen::steady(&name("plain"), plain, centred(width)));
        specimens.push(Specimen::steady(
            &name("windowed"),
            ofdm(dice, len, size, used, size / 16),
            centred(width),
        ));
        specimens.push(Specimen::steady(&name("filtered"), cut, centred(width)));
    }
    specimens
}

/// Every kind of signal that has one level and a band to put error in, each at a scale of its own.
pub fn steady_levels(seed: u64) -> Vec<Specimen> {
    let dice = &mut Dice(seed);
    let mut zoo = ofdm_specimens(dice);
    for (levels, samples_a_symbol, roll_off) in [(4, 4, 0.2), (8, 2, 0.1), (8, 8, 0.35)] {
        let name = format!(
            "single carrier, {}-QAM, roll-off {roll_off}",
            levels * levels
        );
        zoo.push(Specimen::steady(
            &name,
            single_carrier(dice, levels, samples_a_symbol, roll_off),
            centred((1.0 + roll_off) / samples_a_symbol as f64),
        ));
    }
    let spread = vec![[-0.35, -0.25], [-0.23, -0.13], [0.2, 0.3]];
    for (name, bands) in [
        ("noise off centre", vec![[0.1, 0.4]]),
        ("narrow noise off centre", vec![[-0.33, -0.28]]),
        ("three carriers", spread),
    ] {
        zoo.push(Specimen::steady(name, noise_in(dice, LEN, &bands), bands));
    }
    let unequal = vec![[-0.3, -0.1], [0.15, 0.25]];
    let weak = noise_in(dice, LEN, &unequal[1..]);
    let sum = noise_in(dice, LEN, &unequal[..1])
        .iter()
        .zip(weak)
        .map(|(a, b)| a + b * 0.4)
        .collect();
    zoo.push(Specimen::steady("two carriers 8 dB apart", sum, unequal));
    for (name, line, amplitude) in [
        ("a strong line beside the band", 0.3, 0.7),
        ("a strong line in the band", 0.03, 1.0),
        ("a strong DC", 0.0, 0.5),
    ] {
        let sum = noise_in(dice, LEN, &centred(0.2))
            .iter()
            .enumerate()
            .map(|(n, x)| x + tone(line, n) * amplitude)
            .collect();
        zoo.push(Specimen::steady(name, sum, centred(0.2)));
    }
    for (name, shape, floor) in [
        ("bursts in silence", [3000, 8000, 40], 0.0),
        ("bursts in noise", [5000, 11_000, 40], 0.003),
        ("bursts with hard edges", [3200, 6400, 1], 0.0),
    ] {
        let samples = ofdm(dice, 2 * LEN, 256, 52, 8);
        zoo.push(
            Specimen::steady(name, samples, centred(53.0 / 256.0)).in_bursts(dice, shape, floor),
        );
    }
    for specimen in &mut zoo {
        let scale = 10f32.powi((dice.roll() % 9) as i32 - 5);
        specimen.samples.iter_mut().for_each(|x| *x *= scale);
    }
    zoo
}

/// Signals that are a few lines. No band has room for error, so their PAPR may be out of reach.
pub fn combs(seed: u64) -> Vec<Specimen> {
    let dice = &mut Dice(seed);
    let mut zoo = Vec::new();
    for (count, period) in [
        (2, 50.0),
        (2, 1000.0),
        (16, 64.0),
        (16, 333.3),
        (16, 2048.0),
        (52, 256.0),
        (200, 1024.0),
    ] {
        let spacing = 1.0 / period;
        let lines = |count: usize| centred(count as f64 * spacing);
        let random = comb(LEN, count, spacing, || (dice.roll() % 6283) as f32 / 1e3);
        zoo.push(Specimen::steady(
            &format!("{count} tones in phase, 1/{period} apart"),
            comb(LEN, count, spacing, || 0.0),
            lines(count),
        ));
        zoo.push(Specimen::steady(
            &format!("{count} tones at random phases, 1/{period} apart"),
            random,
            lines(count),
        ));
    }
    zoo
}

/// Bursts of noise, of which every other one is quieter, and which samples are loud.
pub fn two_levels(seed: u64, burst: usize, quiet_db: f64, width: f64) -> (Specimen, Vec<bool>) {
    let len = (6 * burst).next_power_of_two().max(LEN);
    let loud: Vec<bool> = (0..len).map(|n| (n / burst).is_multiple_of(2)).collect();
    let noise = noise_in(&mut Dice(seed), len, &centred(width));
    let quiet = 10f32.powf(-quiet_db as f32 / 20.0);
    let samples = noise
        .iter()
        .zip(&loud)
        .map(|(x, &loud)| x * if loud { 1.0 } else { quiet })
        .collect();
    (
        Specimen::steady(
            &format!("bursts of {burst} samples, {quiet_db} dB apart"),
            samples,
            centred(width),
        ),
        loud,
    )
}
