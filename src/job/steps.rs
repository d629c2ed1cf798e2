//! The steps of a job, in order. This is the one place that knows the whole sequence.

use super::configure::METHOD;
use super::control::Hosted;
use super::facts::Facts;
use super::options::Job;
use super::report::{AFTER, BEFORE, OUTPUT, SENT};
use super::stages::{blind, level, meter, predistort, standard, symbols};
use crate::amplifier::{Amplifier, PredistortOptions};
use crate::dsp::C32;
use crate::error::{About, Result, usage};
use crate::level::options::{self as level_options, LevelOptions};
use crate::measure::{MeterOptions, meter::PARAMS as METER_PARAMS};
use crate::notice::{Host, Notice, notice};
use crate::ofdm::Layout;
use crate::ofdm::layout::Role;
use crate::ofdm::layout::options::{PILOTS, QAM, RESERVED};
use crate::reduce::blind::options::{CEILING, LATENCY, MAX_EVM, PAPR, PEAK_CANCEL_PARAMS};
use crate::reduce::{Family, Method};
use crate::settings::{Param, Settings};
use crate::signal::gate::GATE;
use crate::signal::gate::bursts::BURST_IDLE;
use crate::signal::loops::LOOP;
use crate::signal::occupancy::BANDWIDTH;
use crate::standards::StandardOptions;

/// The step that puts the true peak where it was asked for.
pub const PEAK: &str = "peak";
/// After its first samples, a job's meter takes the spectrum of one stretch in this many.
pub const SPECTRUM_STRIDE: usize = 16;

/// One stage's options.
#[derive(Clone)]
pub enum Step {
    Level(LevelOptions),
    Meter(MeterOptions),
    Reduce(Method),
    Standard(StandardOptions),
    Predistort(Box<Amplifier>, PredistortOptions),
}

pub type Built = Box<dyn Hosted<Input = C32, Output = C32>>;
/// Steps, each after its name in the report.
pub type Steps = Vec<(String, Step)>;

impl Step {
    /// Its `type` in a flowgraph file, and the keys that it has there.
    pub fn kind(&self) -> (&'static str, &'static [Param]) {
        match self {
            Self::Level(_) => ("level", level_options::PARAMS),
            Self::Meter(_) => ("meter", METER_PARAMS),
            Self::Reduce(_) => ("reduce", symbols::PARAMS),
            Self::Standard(_) => (standard::NAME, standard::PARAMS),
            Self::Predistort(..) => (predistort::NAME, predistort::PARAMS),
        }
    }

    /// Adds its options to `settings`.
    pub fn write(&self, mut settings: Settings) -> Result<Settings> {
        match self {
            Self::Level(options) => options.write(settings),
            Self::Meter(options) => options.write(settings),
            Self::Standard(options) => options.write(settings),
            Self::Predistort(amplifier, options) => {
                options.write(amplifier.options.write(settings)?)
            }
            Self::Reduce(method) => {
                settings.put(&METHOD, &Some(method.to_string()))?;
                Ok(settings)
            }
        }
    }

    pub fn is_blind(&self) -> bool {
        matches!(self, Self::Reduce(method) if is_blind(method))
    }

    pub fn build(&self, facts: &mut Facts) -> Result<Built> {
        Ok(match self.clone() {
            Self::Level(options) => Box::new(facts.add(move |f| level::build(&options, f))?),
            Self::Meter(options) => Box::new(meter::build(&options, facts, false)?),
            Self::Reduce(method) if is_blind(&method) => {
                Box::new(facts.add(move |f| blind::build(&method, f))?)
            }
            Self::Reduce(method) => Box::new(facts.add(move |f| symbols::build(&method, f))?),
            Self::Standard(options) => Box::new(facts.add(move |f| standard::build(&options, f))?),
            Self::Predistort(amplifier, options) => {
                Box::new(facts.add(move |f| predistort::build(&amplifier, &options, f))?)
            }
        })
    }
}

/// The name of the reducer that follows `earlier` others.
pub fn reducer_name(earlier: usize) -> String {
    match earlier {
        0 => "reducer".into(),
        _ => format!("reducer{}", earlier + 1),
    }
}

fn is_blind(method: &Method) -> bool {
    method.family() == Family::Waveform
}

/// The name of the method for a user who gives none.
pub fn default_method(layout: Option<&Layout>) -> &'static str {
    match layout {
        Some(layout) if layout.reserve_empty || layout.count(Role::Reserved) > 0 => "tr",
        _ => "peak-cancel",
    }
}

impl Job {
    /// Refuses options that are out of range, or that do not go together.
    fn check(&self) -> Result<()> {
        let settings = self.settings()?;
        let is_given = |key: &str| match key {
            "method" => !self.methods.is_empty(),
            "fft" => self.layout.is_some(),
            _ => settings.given().any(|(param, _)| param.key == key),
        };
        let conflicts: [(&str, &[&str]); 3] = [
            (
                "standard",
                &[
                    "method",
                    "over",
                    "ceiling-dbfs",
                    "latency",
                    "max-evm",
                    "fft",
                ],
            ),
            ("ceiling-dbfs", &["papr-db", "over"]),
            ("loop", &["latency", "bursts"]),
        ];
        for (key, others) in conflicts.into_iter().filter(|(key, _)| is_given(key)) {
            if let Some(other) = others.iter().find(|other| is_given(other)) {
                return Err(self.refusal(&format!("<{other}> cannot be used with <{key}>")));
            }
        }
        if is_given("burst-idle") && !self.bursts {
            return Err(self.refusal("<burst-idle> needs <bursts>"));
        }
        if self.upsample.is_some() && self.predistort.is_none() {
            return Err(self.refusal("<upsample> needs <predistort>"));
        }
        Ok(())
    }

    pub(super) fn refusal(&self, text: &str) -> crate::Error {
        usage!("{}", self.host.word(text))
    }

    /// The methods that were given, or else the default.
    fn given_methods(&self) -> Result<Vec<Method>> {
        if self.standard.is_some() || !self.methods.is_empty() {
            return Ok(self.methods.clone());
        }
        let has_target = self.papr_db.or(self.ceiling_dbfs).is_some();
        let name = default_method(self.layout.as_ref());
        if name != "tr" && self.layout.is_some() && !has_target {
            let text =
                "with a layout, give <method>, <reserved> for tone reservation, or <papr-db>";
            return Err(self.refusal(text));
        }
        Ok(vec![name.parse()?])
    }

    /// The methods, with the job's options as their keys. The target goes to the last of those that work on any
    /// waveform. The limits are for the whole chain, so they share them.
    pub(crate) fn planned_methods(&self) -> Result<Vec<Method>> {
        let mut methods = self.given_methods()?;
        let count = methods.iter().filter(|method| is_blind(method)).count();
        let settings = self.settings()?;
        // The stream's facts carry the last two.
        let is_theirs = |key: &str| {
            PEAK_CANCEL_PARAMS.iter().any(|param| param.key == key)
                && ![LOOP.param.key, GATE.param.key].contains(&key)
        };
        for (param, value) in settings.given().filter(|(param, _)| is_theirs(param.key)) {
            let key = param.key;
            if count == 0 && self.standard.is_none() {
                return Err(self.refusal(&format!("<{key}> belongs to peak-cancel and clip-filter; methods for symbols take a threshold, as in <method=tr:threshold-db=7>")));
            }
            for (i, method) in (1..).zip(methods.iter_mut().filter(|method| is_blind(method))) {
                let is_own = method.settings.is_given(param);
                let is_target = [PAPR.param.key, CEILING.param.key].contains(&key);
                // A method before the last may have a band of its own.
                if i < count && (is_target || is_own && key == BANDWIDTH.param.key) {
                    continue;
                }
                if is_own {
                    return Err(self.refusal(&format!(
                        "<{key}> and the method's `{key}` say the same thing; give one"
                    )));
                }
                let share = match (self.max_evm_percent, self.latency) {
                    // Errors add up to no more than their sum.
                    (Some(most), _) if key == MAX_EVM.param.key => {
                        (most / count as f64).to_string()
                    }
                    // A method's latency counts from the source.
                    (_, Some(most)) if key == LATENCY.param.key => (most * i / count).to_string(),
                    _ => value.to_string(),
                };
                method
                    .settings
                    .set(key, &share)
                    .about(self.host.spell(key))?;
            }
        }
        // Without symbols, `none` has nothing to pass on one by one.
        methods.retain(|method| method.family() != Family::None || self.layout.is_some());
        Ok(methods)
    }

    pub(crate) fn steps(&self) -> Result<Steps> {
        self.check()?;
        let methods = self.planned_methods()?;
        let has_blind = methods.iter().any(is_blind);
        let spectrum = has_blind || self.papr_db.or(self.bandwidth).is_some();
        let meter = MeterOptions {
            spectrum,
            spectrum_stride: if spectrum { SPECTRUM_STRIDE } else { 1 },
            bandwidth: self.bandwidth,
            ..MeterOptions::default()
        };
        let is_level_set = self.peak_dbfs.is_some()
            || self.predistort.is_some()
            || methods
                .iter()
                .any(|method| method.settings.is_given(&CEILING.param));

        let mut steps = Steps::new();
        if self.saturates && !is_level_set {
            steps.push(("level".into(), Step::Level(LevelOptions::fitting())));
        }
        steps.push((BEFORE.into(), Step::Meter(meter.clone())));
        let reducers = methods.into_iter().enumerate();
        steps.extend(reducers.map(|(i, method)| (reducer_name(i), Step::Reduce(method))));
        steps.extend(self.standard.map(|standard| {
            let papr_db = self.papr_db;
            let options = StandardOptions { standard, papr_db };
            (standard::NAME.into(), Step::Standard(options))
        }));
        steps.push((AFTER.into(), Step::Meter(meter)));
        steps.extend(self.output_steps());
        // A blind reducer finds by itself what a meter would give notice of.
        steps.retain(|(_, step)| !has_blind || self.keeps(step));
        Ok(steps)
    }

    /// The steps for a stream, which has no meters at all if it is `unmetered`.
    pub(super) fn stream_steps(&self) -> Result<Steps> {
        let mut steps = self.steps()?;
        steps.retain(|(_, step)| self.keeps(step));
        Ok(steps)
    }

    /// Whether a step stays when no notice depends on it.
    fn keeps(&self, step: &Step) -> bool {
        !(self.unmetered && matches!(step, Step::Meter(_)))
    }

    /// The steps after reduction.
    pub(crate) fn output_steps(&self) -> Steps {
        let mut steps = Steps::new();
        if let Some(peak_dbfs) = self.peak_dbfs {
            steps.push((PEAK.into(), Step::Level(LevelOptions::peak(peak_dbfs))));
            steps.push((OUTPUT.into(), Step::Meter(MeterOptions::default())));
        }
        if let Some(amplifier) = self.predistort.clone() {
            let options = PredistortOptions {
                upsample: self.upsample.unwrap_or(1),
                ..PredistortOptions::default()
            };
            steps.push((
                "predistorter".into(),
                Step::Predistort(amplifier.into(), options),
            ));
            steps.push((SENT.into(), Step::Meter(MeterOptions::default())));
        }
        steps
    }

    /// Tells of options that have no effect.
    pub(crate) fn notices(&self) -> Vec<Notice> {
        let methods = self.given_methods().unwrap_or_default();
        let layout = self
            .layout
            .as_ref()
            .filter(|_| methods.iter().all(is_blind));
        let params = [QAM.param, PILOTS.param, RESERVED.param];
        let is_given = |param: &&Param| layout.is_some_and(|l| l.settings.is_given(param));
        let reason = "has no effect: this method works on the waveform, and spares no carrier";
        let notice =
            |param: &Param| notice!("no-effect", "{} {reason}", self.host.spell(param.key));
        let has_idle =
            self.host != Host::Command && self.burst_idle_seconds != BURST_IDLE.default_value();
        let idle = has_idle.then(|| notice!("no-effect", "{} has no effect: only the caller knows when its source is idle, and then calls `end_burst`", self.host.spell(BURST_IDLE.param.key)));
        params
            .iter()
            .filter(is_given)
            .map(notice)
            .chain(idle)
            .collect()
    }
}
