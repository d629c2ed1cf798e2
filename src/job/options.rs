//! What a job is: its options, and their keys.

use crate::amplifier::Amplifier;
use crate::error::{About, Result};
use crate::level::options::PEAK;
use crate::notice::{Host, flag_of, key_of};
use crate::ofdm::Layout;
use crate::ofdm::layout::{self, set_tones_aside};
use crate::reduce::blind::options::{CEILING, LATENCY, MAX_EVM, Over};
use crate::reduce::{Family, Method};
use crate::settings::{Key, Settings, declare_options, key};
use crate::signal::gate::bursts::{BURST_IDLE, BURSTS};
use crate::signal::gate::{GATE, Gating};
use crate::signal::loops::LOOP;
use crate::signal::occupancy::BANDWIDTH;
use crate::standards::Standard;

const STANDARD: Key<Option<Standard>> = key::optional_choice(
    "standard",
    "Follow the signal's own frames, and use its reserved tones. With a PAPR too, cancel what they leave",
);
const PAPR: Key<Option<f64>> = key::float(
    "papr-db",
    2.0,
    30.0,
    "The true PAPR to reach, on any waveform [default: 7, or none with a standard]",
)
.unit("dB");
const OVER: Key<Option<Over>> = key::optional_choice(
    "over",
    "What the PAPR counts from: the mean, or the loudest sustained level [default: mean]",
);
const UPSAMPLE: Key<Option<usize>> = key::int(
    "upsample",
    1,
    16,
    "Raise the rate by this factor for the predistorter, which needs three to five times the bandwidth",
);
pub const STRICT: Key<bool> = key::flag("strict", false, "fail if a target or a limit is missed");
pub const RATE: Key<Option<f64>> = key::float("rate", 1.0, 1e12, "the sample rate").unit("Hz");

declare_options! {
    /// What is to be done to a signal: lower its peaks, set its level, and predistort it.
    ///
    /// The fields are the options of `lowcrest reduce`, and give the same samples, figures and notices.
    ///
    /// ```
    /// use lowcrest::{Complex32, Job};
    ///
    /// let tone = |k: u32, n: u32| Complex32::cis(0.006 * (k * n) as f32 + (k.pow(3) % 631) as f32);
    /// let signal: Vec<Complex32> = (0..8192).map(|n| (0..200).map(|k| tone(k, n)).sum()).collect();
    ///
    /// let mut job = Job::default();
    /// job.papr_db = Some(6.0);
    /// job.peak_dbfs = Some(-1.0);
    /// let (samples, report) = job.run(&signal)?;
    /// let output = report.output().expect("the job measures");
    /// assert!(samples.len() == 8192 && (output.mean_dbfs + 7.0).abs() < 0.15);
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    pub struct Job {
        /// The methods, in order. With none, it is `peak-cancel`, or `tr` if the layout has reserved tones.
        pub methods: Vec<Method>,
        /// Follows a standard's frames, in place of `methods`.
        pub standard: Option<Standard> = STANDARD,
        /// The true PAPR to reach. Unset, it is the method's own, or none with a `standard`.
        pub papr_db: Option<f64> = PAPR,
        /// What `papr_db` counts from.
        pub over: Option<Over> = OVER,
        /// A fixed ceiling in place of `papr_db`.
        pub ceiling_dbfs: Option<f64> = CEILING.doc("A fixed ceiling in place of the PAPR; with the bandwidth too, nothing is surveyed"),
        /// The most EVM to allow, end to end and in each carrier. It wins over `papr_db`.
        pub max_evm_percent: Option<f64> = MAX_EVM.doc("The most EVM to allow, end to end and in each carrier; it wins over the PAPR"),
        /// The most samples for the methods to hold back.
        pub latency: Option<usize> = LATENCY.doc("The most samples to hold back, from 64; in a pipe, under 67584 needs a ceiling and the bandwidth"),
        /// The width in which to keep the error: in Hz, or up to 1 as a share of the rate.
        pub bandwidth: Option<f64> = BANDWIDTH.doc("The width in which to keep the error, in Hz or as a share of the rate [default: found from the spectrum]"),
        /// Scales the output so that its true peak is here. In a stream it is never passed.
        pub peak_dbfs: Option<f64> = PEAK.doc("Scale the output so that its true peak is here"),
        /// Last of all, undoes the distortion of this amplifier.
        pub predistort: Option<Amplifier>,
        /// Raises the rate by this factor for the predistorter.
        pub upsample: Option<usize> = UPSAMPLE,
        /// The layout of symbols that start at the first sample, for a method that works on those.
        pub layout: Option<Layout>,
        /// The sample rate.
        pub rate_hz: Option<f64> = RATE,
        /// The input is one period of a signal that repeats, and so is the output.
        pub looped: bool = LOOP,
        /// Whether silence is left out of the mean power.
        pub gate: Gating = GATE,
                /// Treats each burst by itself. One ends at a silence, unless the `gate` is off, and at [`Stage::end_burst`](crate::Stage::end_burst).
        pub bursts: bool = BURSTS,
        /// How long a pipe must be idle for the command to end a burst. The default is 0.1.
        pub burst_idle_seconds: f64 = BURST_IDLE,
        /// The samples are the [analytic signal](crate::audio::analytic) of real ones, and only their real part is kept.
        pub real: bool,
        /// The output will saturate at full scale, so a signal far over that is scaled to fit, unless its level is set.
        pub saturates: bool,
        /// Leaves out the meters, which halves the time. [`Self::run`] keeps them for a method that gives no notices itself.
        pub unmetered: bool,
        /// Makes [`Self::run`] fail if a target or a limit is missed.
        pub strict: bool = STRICT,
        /// Whose names for the options the notices and the refusals use.
        pub host: Host,
    }
}

impl Job {
    /// One that leaves the signal as it is.
    pub(crate) fn unchanging() -> Self {
        Self {
            methods: Vec::from_iter("none".parse()),
            ..Self::default()
        }
    }

    /// The names that [`Self::set`] takes, as flags without their dashes.
    pub fn names() -> impl Iterator<Item = &'static str> {
        Self::KEYS
            .iter()
            .map(|param| flag_of(param.key))
            .chain(["method", "predistort"])
    }

    /// Sets an option from text. `name` is its flag without the dashes, its Python keyword, or its key. Each `method`
    /// adds one to the list.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let key = key_of(name);
        let option = self.host.spell(&key);
        match key.as_str() {
            "method" => self.methods.push(value.parse::<Method>().about(option)?),
            "predistort" => self.predistort = Some(value.parse::<Amplifier>().about(option)?),
            _ => {
                let mut settings = self.settings()?;
                settings
                    .set(&key, value.trim_end_matches('%'))
                    .about(option)?;
                self.update(&settings);
            }
        }
        Ok(())
    }

    /// Reads the layout from `key=value,...`. If a method reserves tones, a profile sets its own aside, so set the
    /// methods first.
    pub fn set_layout(&mut self, text: &str) -> Result<()> {
        self.lay_out(Settings::parse(layout::PARAMS, text)?)
    }

    pub(crate) fn lay_out(&mut self, mut settings: Settings) -> Result<()> {
        if self
            .methods
            .iter()
            .any(|method| method.family() == Family::Tones)
        {
            set_tones_aside(&mut settings)?;
        }
        self.layout = Some(Layout::new(&settings)?);
        Ok(())
    }

    /// The options that have keys. Refuses any that is out of range.
    pub(crate) fn settings(&self) -> Result<Settings> {
        self.write(Settings::new(Self::KEYS))
    }
}
