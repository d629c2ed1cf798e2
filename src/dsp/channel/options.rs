//! The channel model's options.

use crate::error::{Result, usage};
use crate::settings::{Domain, Key, Param, Settings, declare_options, key};

const LONGEST_ECHO: usize = 1 << 16;
const MOST_ECHOES: usize = 32;

pub const SNR: Key<Option<f64>> = key::float(
    "snr-db",
    -50.0,
    200.0,
    "mean power before reduction over that of all the noise; unset, no noise",
)
.unit("dB")
.live();
const ECHOES: Key<Option<String>> = key::text(
    "echoes",
    Domain::Text,
    "paths besides the direct one, each DELAY:DB or DELAY:DB:DEGREES, with the delay in samples",
);
const CARRIER_OFFSET: Key<f64> = key::float("carrier-offset", -1e4, 1e4, "the error in frequency")
    .unit("spacings")
    .default(0.0)
    .live();
const CLOCK: Key<f64> = key::float(
    "clock-ppm",
    -1e4,
    1e4,
    "how much faster the receiver samples",
)
.unit("ppm")
.default(0.0);
const DELAY: Key<f64> = key::float(
    "delay",
    0.0,
    1e6,
    "the wait before the signal, whole or not",
)
.unit("samples")
.default(0.0);
const GAIN: Key<f64> = key::float(
    "gain-db",
    -120.0,
    120.0,
    "the gain, on signal and noise alike",
)
.unit("dB")
.default(0.0)
.live();
const PHASE_NOISE: Key<f64> = key::float(
    "phase-noise",
    0.0,
    1.0,
    "the oscillator's linewidth, 3 dB down",
)
.unit("spacings")
.default(0.0)
.live();
const IQ_GAIN: Key<f64> = key::float("iq-gain-db", -10.0, 10.0, "the gain of Q over that of I")
    .unit("dB")
    .default(0.0)
    .live();
const IQ_PHASE: Key<f64> = key::float("iq-phase-deg", -45.0, 45.0, "how far Q is from quadrature")
    .unit("degrees")
    .default(0.0)
    .live();
const DC: Key<Option<f64>> = key::float(
    "dc-db",
    -120.0,
    60.0,
    "the receiver's DC, over the mean power before reduction",
)
.unit("dB")
.live();
const TONE: Key<Option<f64>> = key::float(
    "tone-db",
    -120.0,
    60.0,
    "a steady tone, over the mean power before reduction",
)
.unit("dB")
.live();
const TONE_FREQUENCY: Key<f64> = key::float(
    "tone-frequency",
    -0.5,
    0.5,
    "where that tone is, as a share of the rate",
)
.default(0.1)
.live();
const BITS: Key<Option<usize>> = key::int(
    "bits",
    2,
    16,
    "the converter's bits, with full scale at 1; unset, floats",
)
.live();
const SEED: Key<usize> = key::int("seed", 0, u32::MAX as u64, "the noise's seed").default(1);

pub const PARAMS: &[Param] = &[
    SNR.param,
    ECHOES.param,
    CARRIER_OFFSET.param,
    CLOCK.param,
    DELAY.param,
    GAIN.param,
    SEED.param,
    PHASE_NOISE.param,
    IQ_GAIN.param,
    IQ_PHASE.param,
    DC.param,
    TONE.param,
    TONE_FREQUENCY.param,
    BITS.param,
];

/// A path besides the direct one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Echo {
    /// From 1 to 65536.
    pub delay_samples: usize,
    /// Against the direct path; at most 40.
    pub gain_db: f64,
    /// Against the direct path.
    pub phase_deg: f64,
}

declare_options! {
    /// What a model of a radio channel does to a signal. The default does nothing.
    #[derive(PartialEq)]
    pub struct ChannelOptions {
        /// The mean power over that of all the noise, from -50 to 200. Unset, there is no noise.
        pub snr_db: Option<f64> = SNR,
        /// Up to 32 further paths.
        pub echoes: Vec<Echo>,
        /// The error in frequency, in carrier spacings, within ±10⁴.
        pub carrier_offset: f64 = CARRIER_OFFSET,
        /// How much faster the receiver samples, within ±10⁴.
        pub clock_ppm: f64 = CLOCK,
        /// The wait before the signal, whole or not, up to 10⁶.
        pub delay_samples: f64 = DELAY,
        /// The gain on signal and noise alike, within ±120.
        pub gain_db: f64 = GAIN,
        /// The noise's seed, under 2³². The default is 1.
        pub seed: usize = SEED,
        /// The oscillator's linewidth, 3 dB down, in carrier spacings, up to 1. The phase is a random walk.
        pub phase_noise: f64 = PHASE_NOISE,
        /// The gain of Q over that of I, within ±10.
        pub iq_gain_db: f64 = IQ_GAIN,
        /// How far Q is from quadrature, within ±45.
        pub iq_phase_deg: f64 = IQ_PHASE,
        /// The power of the receiver's DC over the mean power, from -120 to 60.
        pub dc_db: Option<f64> = DC,
        /// The same for a steady tone.
        pub tone_db: Option<f64> = TONE,
        /// Where that tone is, as a share of the rate. The default is 0.1.
        pub tone_frequency: f64 = TONE_FREQUENCY,
        /// The converter's bits, from 2 to 16. It saturates at 1, after the gain.
        pub bits: Option<usize> = BITS,
    }
}

fn parse_echo(text: &str) -> Option<Echo> {
    let number = |text: &str| {
        text.trim()
            .parse()
            .ok()
            .filter(|n: &f64| n.abs() <= LONGEST_ECHO as f64)
    };
    let numbers: Vec<f64> = text.split(':').map(number).collect::<Option<_>>()?;
    let (delay, gain_db, phase_deg) = match numbers[..] {
        [delay, gain_db] => (delay, gain_db, 0.0),
        [delay, gain_db, phase_deg] => (delay, gain_db, phase_deg),
        _ => return None,
    };
    let in_range = delay >= 1.0 && delay.fract() == 0.0 && gain_db <= 40.0;
    in_range.then_some(Echo {
        delay_samples: delay as usize,
        gain_db,
        phase_deg,
    })
}

impl ChannelOptions {
    pub(crate) fn from_settings(settings: &Settings) -> Result<Self> {
        let text = settings.get(&ECHOES).unwrap_or_default();
        let items = text.split(',').filter(|item| !item.trim().is_empty());
        match items.map(parse_echo).collect::<Option<Vec<_>>>() {
            Some(echoes) if echoes.len() <= MOST_ECHOES => Ok(Self {
                echoes,
                ..Self::read(settings)
            }),
            _ => Err(usage!(
                "`echoes` are up to {MOST_ECHOES} of DELAY:DB[:DEGREES], such as 3:-8,7:-15:90, with whole delays from 1 to {LONGEST_ECHO}"
            )),
        }
    }

    pub(crate) fn to_settings(&self) -> Result<Settings> {
        let mut settings = self.write(Settings::new(PARAMS))?;
        let text = |echo: &Echo| {
            format!(
                "{}:{}:{},",
                echo.delay_samples, echo.gain_db, echo.phase_deg
            )
        };
        if !self.echoes.is_empty() {
            settings.put(&ECHOES, &Some(self.echoes.iter().map(text).collect()))?;
        }
        Ok(settings)
    }
}
