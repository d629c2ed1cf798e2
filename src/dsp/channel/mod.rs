//! A radio channel: echoes, then delay and clock offset, then carrier offset, phase noise, noise, and a cheap receiver.

mod front_end;
mod options;

use std::f64::consts::TAU;

use super::interpolate::fractional_taps;
use super::random::Random;
use super::taps::Taps;
use super::{C32, C64, narrow};
use crate::error::{Result, usage};
use crate::stage::Stage;
use crate::units::power;
use front_end::FrontEnd;
pub use options::{ChannelOptions, Echo, PARAMS, SNR};

/// The resampler reads this many samples on each side, at this many places between two.
const REACH: usize = 24;
const PHASES: usize = 1024;

#[derive(Clone)]
pub struct Channel {
    echoes: Vec<(usize, C32)>,
    /// The input that the echoes still need, and the echoed signal that the resampler does.
    past: Vec<C32>,
    echoed: Vec<C32>,
    dropped: u64,
    taps: Vec<Taps>,
    delay: f64,
    /// Input samples for each output sample.
    step: f64,
    made: u64,
    /// The carrier spacing, in cycles a sample.
    spacing: f64,
    mean_power: Option<f64>,
    phase: f64,
    turn: f64,
    /// The standard deviation of the phase's step from one sample to the next.
    phase_deviation: f64,
    front_end: FrontEnd,
    /// The noise's power before the gain.
    pub noise_power: f64,
    pub random: Random,
}

impl Channel {
    /// `spacing` is that of the carriers, in cycles a sample, if there are any.
    pub fn new(
        options: &ChannelOptions,
        spacing: Option<f64>,
        mean_power: Option<f64>,
    ) -> Result<Self> {
        let gain = |echo: &Echo| {
            narrow(C64::from_polar(
                power(echo.gain_db).sqrt(),
                echo.phase_deg.to_radians(),
            ))
        };
        let echoes: Vec<(usize, C32)> = options
            .echoes
            .iter()
            .map(|echo| (echo.delay_samples, gain(echo)))
            .collect();
        let delay = options.delay_samples;
        let ppm = options.clock_ppm;
        let phases = if delay.fract() == 0.0 && ppm == 0.0 {
            0
        } else {
            PHASES + 1
        };
        let mut channel = Self {
            past: vec![C32::ZERO; echoes.iter().map(|echo| echo.0).max().unwrap_or(0)],
            echoes,
            echoed: vec![C32::ZERO; 2 * REACH],
            dropped: 0,
            taps: (0..phases)
                .map(|phase| Taps::new(&fractional_taps(REACH, phase as f64 / PHASES as f64, 7.0)))
                .collect(),
            delay,
            step: 1.0 / (1.0 + 1e-6 * ppm),
            made: 0,
            spacing: spacing.unwrap_or(0.0),
            mean_power,
            phase: 0.0,
            turn: 0.0,
            phase_deviation: 0.0,
            front_end: FrontEnd::default(),
            noise_power: 0.0,
            random: Random::new(options.seed as u64),
        };
        channel.tune(options)?;
        Ok(channel)
    }

    pub fn tune(&mut self, options: &ChannelOptions) -> Result<()> {
        if (options.carrier_offset != 0.0 || options.phase_noise != 0.0) && self.spacing == 0.0 {
            return Err(usage!(
                "`carrier-offset` and `phase-noise` count in carrier spacings, so they need a layout"
            ));
        }
        let noise_power = match (options.snr_db, self.mean_power) {
            (None, _) => 0.0,
            (Some(snr_db), Some(mean_power)) => mean_power / power(snr_db),
            (Some(_), None) => {
                return Err(usage!(
                    "`snr-db` needs the mean power, which a pipe or a radio does not tell"
                ));
            }
        };
        self.front_end.tune(options, self.mean_power)?;
        self.noise_power = noise_power;
        self.turn = TAU * options.carrier_offset * self.spacing;
        self.phase_deviation = (TAU * options.phase_noise * self.spacing).sqrt();
        Ok(())
    }
}

impl Stage for Channel {
    type Input = C32;
    type Output = C32;

    /// The output sample at which an input sample arrives.
    fn output_index(&self, index: u64) -> u64 {
        ((index as f64 + self.delay) / self.step).round() as u64
    }

    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        let longest = self.past.len();
        self.past.extend_from_slice(input);
        self.echoed.extend((longest..self.past.len()).map(|n| {
            self.past[n]
                + self
                    .echoes
                    .iter()
                    .map(|&(delay, gain)| self.past[n - delay] * gain)
                    .sum::<C32>()
        }));
        self.past.drain(..input.len());
        let deviation = self.noise_power.sqrt() as f32;
        loop {
            let time = self.made as f64 * self.step - self.delay;
            // The first of the samples that the resampler reads. The buffer starts with two reaches of silence.
            let first = time.floor() as i64 + REACH as i64 + 1 - self.dropped as i64;
            let signal = match usize::try_from(first)
                .map(|first| self.echoed.get(first..first + 2 * REACH))
            {
                Err(_) => C32::ZERO,
                Ok(Some(near)) => self
                    .taps
                    .get(((time - time.floor()) * PHASES as f64).round() as usize)
                    .map_or(near[REACH - 1], |taps| taps.apply(near)),
                Ok(None) => {
                    let used = (first as usize).min(self.echoed.len());
                    self.echoed.drain(..used);
                    self.dropped += used as u64;
                    return Ok(());
                }
            };
            let noise = if deviation > 0.0 {
                self.random.gaussian() * deviation
            } else {
                C32::ZERO
            };
            out.push(
                self.front_end
                    .apply(signal * C32::cis(self.phase as f32) + noise),
            );
            if self.phase_deviation > 0.0 {
                self.phase += self.phase_deviation
                    * std::f64::consts::SQRT_2
                    * f64::from(self.random.gaussian().re);
            }
            self.made += 1;
            self.phase = (self.phase + self.turn) % TAU;
        }
    }

    /// Lets the last sample and its echoes out.
    fn flush(&mut self, out: &mut Vec<C32>) -> Result<()> {
        self.process(&vec![C32::ZERO; self.past.len() + REACH], out)
    }

    /// Each burst has the delay before it.
    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.flush(output)?;
        self.echoed.clear();
        self.echoed.resize(2 * REACH, C32::ZERO);
        (self.made, self.dropped) = (0, 0);
        Ok(())
    }
}

#[test]
fn a_tone_comes_out_as_the_settings_say() {
    let settings =
        "echoes=3:-6:90,carrier-offset=0.4,clock-ppm=500,delay=100.25,gain-db=20,snr-db=40";
    let mut channel = Channel::new(
        &ChannelOptions::from_settings(
            &crate::settings::Settings::parse(PARAMS, settings).unwrap(),
        )
        .unwrap(),
        Some(1.0 / 64.0),
        Some(1.0),
    )
    .unwrap();
    let tone = |t: f64| C64::cis(TAU * 0.3 * t);
    let mut out = Vec::new();
    (0..20_000)
        .map(|n| narrow(tone(n.into())))
        .collect::<Vec<_>>()
        .chunks(333)
        .for_each(|chunk| channel.process(chunk, &mut out).unwrap());
    channel.flush(&mut out).unwrap();
    // Up to the time at which the last echo has come.
    assert_eq!(out.len(), (20_103.25f64 * 1.0005).ceil() as usize);
    let error = |n: usize| {
        let t = n as f64 / 1.0005 - 100.25;
        (super::widen(out[n]) / 10.0
            - (tone(t) + tone(t - 3.0) * C64::new(0.0, 0.501_187))
                * C64::cis(TAU * 0.4 * n as f64 / 64.0))
        .norm_sqr()
    };
    assert!(
        (crate::units::db((200..20_000).map(error).sum::<f64>() / 19_800.0) + 40.0).abs() < 0.15
    );
}

#[test]
fn a_cheap_receivers_faults_have_the_sizes_that_theory_gives() {
    let heard = |settings: &str| {
        let options = ChannelOptions::from_settings(
            &crate::settings::Settings::parse(PARAMS, settings).unwrap(),
        );
        let mut out = Vec::new();
        let tone: Vec<C32> = (0..1 << 16)
            .map(|n| narrow(C64::cis(TAU * f64::from(n) / 16.0)))
            .collect();
        Channel::new(&options.unwrap(), Some(1.0 / 64.0), Some(1.0))
            .unwrap()
            .process(&tone, &mut out)
            .unwrap();
        out[..64_000].to_vec()
    };
    let level_db = |samples: &[C32], frequency: f64| {
        let terms = samples
            .iter()
            .zip(0..)
            .map(|(&x, n): (_, u32)| super::widen(x) * C64::cis(-TAU * frequency * f64::from(n)));
        crate::units::db((terms.sum::<C64>() / samples.len() as f64).norm_sqr())
    };
    let out = heard("iq-gain-db=1,iq-phase-deg=3,dc-db=-10,tone-db=-20,tone-frequency=0.25");
    // The image ratio is (1 - 2g·cos φ + g²)/(1 + 2g·cos φ + g²).
    assert!((level_db(&out, -1.0 / 16.0) - level_db(&out, 1.0 / 16.0) + 23.99).abs() < 0.02);
    assert!(
        (level_db(&out, 0.0) + 10.0).abs() < 0.01
            && (level_db(&out, 0.25) - level_db(&out, 1.0 / 16.0) + 20.0).abs() < 0.01
    );
    // Over one symbol, the phase's variance is 2π times the linewidth in spacings.
    let out = heard("phase-noise=0.01");
    let variance = out
        .windows(65)
        .map(|near| (near[64] / near[0]).arg().powi(2))
        .sum::<f32>()
        / 64_000.0;
    assert!((variance / 0.0628 - 1.0).abs() < 0.15, "{variance}");
    let out = heard("bits=8,gain-db=1");
    assert!(
        out.iter().all(|x| (x.re * 128.0).fract() == 0.0)
            && out[0].re == 127.0 / 128.0
            && out[8].re == -1.0
    );
}
