//! The amplifier file: what `fit` has learnt, as JSON. docs/amplifier.md specifies it.

use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::options::AmplifierOptions;
use super::polynomial::Polynomial;
use crate::error::{About, Result, failed};
use crate::signal::spectrum::Band;

const FORMAT: &str = "lowcrest-amplifier";
const VERSION: u64 = 1;
const MOST_BYTES: u64 = 1 << 20;
const MOST_BRANCHES: usize = 512;
const MOST_COEFFICIENTS: usize = 16;
const LONGEST_DELAY: i32 = 64;
const LARGEST_COEFFICIENT: f32 = 1e6;

/// A model of a real amplifier with its memory, and the predistorter for it. It is what an amplifier file holds.
///
/// Its input is at the scale of the signal that was sent in the capture, and its mean gain on that signal is one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FittedAmplifier {
    pub(crate) rate_hz: Option<f64>,
    /// The edges of the captured signal, in cycles a sample.
    pub(crate) band: [f64; 2],
    /// The most output amplitude.
    pub(crate) saturation: f32,
    /// The most input amplitude of which the capture held enough.
    pub(crate) most_drive: f32,
    /// The model's error on samples that it was not fitted to.
    pub(crate) nmse_db: f64,
    /// See [`Device::doubt`](super::device::Device::doubt).
    pub(crate) doubt_db: f64,
    pub(crate) model: Polynomial,
    pub(crate) predistorter: Polynomial,
}

fn is_amplitude(value: f32) -> bool {
    (1e-12..=1e12).contains(&value)
}

fn check_polynomial(polynomial: &Polynomial) -> Result<()> {
    if !is_amplitude(polynomial.peak) {
        return Err(failed!("`peak` must be from 1e-12 to 1e12"));
    }
    if !(1..=MOST_BRANCHES).contains(&polynomial.branches.len()) {
        return Err(failed!("there must be 1 to {MOST_BRANCHES} branches"));
    }
    for branch in &polynomial.branches {
        let delays = -LONGEST_DELAY..=LONGEST_DELAY;
        if !delays.contains(&branch.delay) || !delays.contains(&branch.lag) {
            return Err(failed!("`delay` and `lag` must be within ±{LONGEST_DELAY}"));
        }
        let mut parts = branch.coefficients.as_flattened().iter();
        if !(1..=MOST_COEFFICIENTS).contains(&branch.coefficients.len())
            || !parts.all(|part| part.abs() <= LARGEST_COEFFICIENT)
        {
            return Err(failed!(
                "a branch must have 1 to {MOST_COEFFICIENTS} coefficients, each within ±{LARGEST_COEFFICIENT}"
            ));
        }
    }
    Ok(())
}

impl FittedAmplifier {
    /// Reads an amplifier file, of up to 1 MiB.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let name = format!("amplifier file {}", path.as_ref().display());
        let mut bytes = Vec::new();
        let file = std::fs::File::open(&path).about(&name)?;
        file.take(MOST_BYTES + 1)
            .read_to_end(&mut bytes)
            .about(&name)?;
        if bytes.len() as u64 > MOST_BYTES {
            return Err(failed!(
                "{name}: it is over the limit of 1 MiB; `lowcrest fit SENT HEARD -o amp.json` makes one"
            ));
        }
        if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") {
            return Err(failed!("{name}: it is UTF-16; save it as UTF-8"));
        }
        Self::from_json(&String::from_utf8_lossy(&bytes)).about(name)
    }

    /// Reads the file that `options` name, if they name one.
    pub(super) fn named_in(options: &AmplifierOptions) -> Result<Option<Self>> {
        options.file.as_ref().map(Self::load).transpose()
    }

    /// Reads the text of an amplifier file. Refuses one that is damaged, or is from a later release.
    pub fn from_json(text: &str) -> Result<Self> {
        let mut value: Value = serde_json::from_str(text.trim_start_matches('\u{feff}'))
            .map_err(|error| failed!("it is not JSON: {error}"))?;
        let Some(fields) = value
            .as_object_mut()
            .filter(|fields| fields.get("format") == Some(&json!(FORMAT)))
        else {
            return Err(failed!(
                "it is not an amplifier file; `lowcrest fit SENT HEARD -o amp.json` makes one"
            ));
        };
        fields.remove("format");
        let version = fields.remove("version").unwrap_or_default();
        if version.as_u64() != Some(VERSION) {
            return Err(failed!(
                "its version is {version}, and this release reads version {VERSION}"
            ));
        }
        let fitted: Self = serde_json::from_value(value).map_err(|error| failed!("{error}"))?;
        fitted.check()?;
        Ok(fitted)
    }

    /// The text of its amplifier file.
    pub fn to_json(&self) -> String {
        #[derive(Serialize)]
        struct File<'a> {
            format: &'static str,
            version: u64,
            #[serde(flatten)]
            amplifier: &'a FittedAmplifier,
        }
        let file = File {
            format: FORMAT,
            version: VERSION,
            amplifier: self,
        };
        let line = serde_json::to_string(&file).unwrap_or_default();
        line.replace("{\"delay\"", "\n {\"delay\"")
            .replace(",\"model\"", ",\n\"model\"")
            .replace(",\"predistorter\"", ",\n\"predistorter\"")
            + "\n"
    }

    pub(super) fn check(&self) -> Result<()> {
        check_polynomial(&self.model).about("model")?;
        check_polynomial(&self.predistorter).about("predistorter")?;
        let [low, high] = self.band;
        let rules = [
            (
                self.rate_hz.is_none_or(|rate| rate > 0.0),
                "`rate_hz` must be positive",
            ),
            (
                low >= -0.501 && high <= 0.501 && high - low >= 1e-4,
                "`band` must run upwards, within ±0.5",
            ),
            (
                is_amplitude(self.saturation),
                "`saturation` must be from 1e-12 to 1e12",
            ),
            (
                is_amplitude(self.most_drive) && self.most_drive <= self.model.peak,
                "`most_drive` must be positive, and at most the model's `peak`",
            ),
            (
                self.nmse_db <= 0.0 && self.doubt_db <= 0.0,
                "`nmse_db` and `doubt_db` must not be over zero",
            ),
        ];
        match rules.into_iter().find(|(holds, _)| !holds) {
            Some((_, rule)) => Err(failed!("{rule}")),
            None => Ok(()),
        }
    }

    pub(crate) fn band(&self) -> Band {
        Band {
            low: self.band[0],
            high: self.band[1],
        }
    }

    /// The same amplifier for signals `scale` times as large.
    pub(super) fn scaled(&self, scale: f32) -> Self {
        let mut scaled = self.clone();
        scaled.saturation *= scale;
        scaled.most_drive *= scale;
        scaled.model.peak *= scale;
        scaled.predistorter.peak *= scale;
        scaled
    }
}
