//! Among the named arrays of a file, finds the signal, its rate and its centre frequency.

use super::array::{element_count, is_vector, part_axis};
use super::format::{Destination, Opening};
use crate::error::{Result, failed, usage};
use crate::metadata::{Info, listed};
use crate::notice::notice;

/// A shorter array is not taken for the signal if there is a longer one.
const SHORTEST_SIGNAL: u64 = 64;
/// Names are compared in lower case, and without underscores.
const RATE_NAMES: &[&str] = &[
    "fs",
    "samplerate",
    "samprate",
    "samplingrate",
    "samplingfrequency",
    "fsamp",
    "srate",
    "sr",
    "clockhz",
];
const CENTRE_NAMES: &[&str] = &[
    "fc",
    "centerfrequency",
    "centrefrequency",
    "centerfreq",
    "carrierfrequency",
    "inputcenter",
    "cfrequencyhz",
];
/// Keysight's analysers save the time between samples under this name.
const PERIOD_NAME: &str = "xdelta";
const LENGTH_NAMES: &[&str] = &["samples", "nsamples", "numsamples", "numberofsamples"];
/// The most bytes of a text that are looked at.
pub const LONGEST_WORD: usize = 64;

/// What a new file calls them.
pub const SIGNAL: &str = "waveform";
pub const RATE: &str = "fs";
const CENTRE: &str = "fc";

/// The names and values of the numbers that a new file holds beside its signal.
pub fn new_numbers(info: &Info) -> impl Iterator<Item = (&'static str, f64)> {
    let numbers = [(RATE, info.rate_hz), (CENTRE, info.centre_hz)];
    numbers
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
}

#[derive(Debug, Clone, Default)]
pub struct Variable {
    /// The field of a struct is `struct.field`.
    pub name: String,
    pub shape: Vec<u64>,
    pub numeric: bool,
    pub complex: bool,
    /// Its value, if it is one real number.
    pub scalar: Option<f64>,
    /// Its start, if it is text.
    pub word: String,
}

/// The ASCII letters in text of any width, in lower case.
pub fn word_in(bytes: &[u8]) -> String {
    let letters = bytes.iter().filter(|byte| byte.is_ascii_alphabetic());
    letters
        .map(|byte| char::from(byte.to_ascii_lowercase()))
        .collect()
}

impl Variable {
    /// How many samples it would hold as an IQ signal.
    fn samples(&self) -> u64 {
        match (self.numeric, self.complex) {
            (true, true) => element_count(&self.shape),
            (true, false) if part_axis(&self.shape).is_some() => element_count(&self.shape) / 2,
            _ => 0,
        }
    }

    fn holds_numbers(&self, least: u64) -> bool {
        self.numeric && element_count(&self.shape) >= least
    }

    fn description(&self) -> String {
        let kind = match (self.numeric, self.complex) {
            (false, _) => return self.name.clone(),
            (_, true) => "complex",
            (_, false) => "real",
        };
        format!("{} {:?} {kind}", self.name, self.shape)
    }

    /// The struct that it is in, and its own name as names are compared.
    fn folded_name(&self) -> (&str, String) {
        let (parent, own) = self.name.rsplit_once('.').unwrap_or(("", &self.name));
        (parent, own.to_lowercase().replace('_', ""))
    }
}

/// Indices into the file's variables.
#[derive(Debug, Clone)]
pub struct Found {
    /// One array, or those of I and of Q.
    pub signal: Vec<usize>,
    rate_hz: Option<f64>,
    /// Each number that tells the rate, its value, and whether that is a period.
    rates: Vec<(usize, f64, bool)>,
    /// Each number that may tell the length, and its value.
    lengths: Vec<(usize, f64)>,
    /// The signal's shape.
    shape: Vec<u64>,
    /// The names of other arrays that are long enough to be signals.
    long_others: Vec<String>,
}

impl Found {
    /// The variables that follow from the rate or the length and are no longer true, with their new values.
    pub fn changes(&self, to: &mut Destination) -> Vec<(usize, f64)> {
        let ratio = to.info.rate_ratio;
        if ratio.is_some() && !self.long_others.is_empty() {
            to.warn(notice!(
                "rate-unclear",
                "only the signal has the new rate, and not {}",
                listed(&self.long_others)
            ));
        }
        let rates = self.rates.iter().filter_map(|&(index, old, is_period)| {
            let new_hz = match self.rate_hz.zip(to.info.rate_hz) {
                Some((old_hz, new_hz)) => (new_hz != old_hz).then_some(new_hz)?,
                None => ratio? * inverse_if(is_period, old),
            };
            Some((index, inverse_if(is_period, new_hz)))
        });
        let length = to.samples_per_channel() as f64;
        let lengths = self.lengths.iter().filter(|(_, old)| {
            *old != length
                && self
                    .shape
                    .iter()
                    .max()
                    .is_some_and(|&len| len as f64 == *old)
        });
        rates.chain(lengths.map(|old| (old.0, length))).collect()
    }

    /// The rate, if the file needs a new variable for it. `is_name_taken` is whether it has one of that name already.
    pub fn added_rate(&self, to: &mut Destination, is_name_taken: bool) -> Option<f64> {
        let rate_hz = to.info.rate_hz.filter(|_| self.rate_hz.is_none())?;
        if is_name_taken {
            to.warn(notice!(
                "left-out",
                "the sample rate is not stored, and `{RATE}` stays as it was"
            ));
        }
        Some(rate_hz).filter(|_| !is_name_taken)
    }
}

fn inverse_if(is_period: bool, value: f64) -> f64 {
    if is_period { 1.0 / value } else { value }
}

fn describe<'a>(variables: impl IntoIterator<Item = &'a Variable>) -> String {
    let all: Vec<String> = variables.into_iter().map(Variable::description).collect();
    if all.is_empty() {
        "nothing".into()
    } else {
        listed(&all)
    }
}

/// The array of this name, or the two of `I,Q`.
fn named_signal(variables: &[Variable], wanted: &str) -> Result<Vec<usize>> {
    let named = |name: &str| {
        let is_it = |variable: &Variable| variable.name == name && variable.numeric;
        variables.iter().position(is_it).ok_or_else(|| {
            usage!(
                "it has no array of numbers called `{}`; it holds {}",
                name.escape_debug(),
                describe(variables)
            )
        })
    };
    let whole = named(wanted);
    let Some((i, q)) = wanted.split_once(',').filter(|_| whole.is_err()) else {
        return Ok(vec![whole?]);
    };
    let both = [named(i.trim())?, named(q.trim())?];
    let [i, q] = both.map(|index| &variables[index]);
    if both[0] == both[1] || i.complex || q.complex || i.shape != q.shape {
        return Err(usage!(
            "I and Q must be two real arrays of one shape, and these are {}",
            describe([i, q])
        ));
    }
    Ok(both.into())
}

fn only_signal(variables: &[Variable], opening: &mut Opening) -> Result<usize> {
    let all = |is_it: &dyn Fn(&Variable) -> bool| -> Vec<usize> {
        (0..variables.len())
            .filter(|&i| is_it(&variables[i]))
            .collect()
    };
    // Beside a long real array, which may be the signal, a few complex numbers are not.
    let is_long = |variable: &Variable| variable.holds_numbers(2 * SHORTEST_SIGNAL);
    let has_long_array = variables.iter().any(is_long);
    let kinds = [
        all(&|variable| variable.samples() >= SHORTEST_SIGNAL),
        all(&|variable| variable.samples() >= 2 && !has_long_array),
        all(&|variable| variable.holds_numbers(SHORTEST_SIGNAL)),
    ];
    let candidates = kinds.into_iter().find(|kind| !kind.is_empty()).ok_or_else(|| {
        failed!(
            "it has no signal, which is a complex array, a real one with two columns, or a long real one; it holds {}",
            describe(variables)
        )
    })?;
    if let [only] = candidates[..] {
        return Ok(only);
    }
    let arrays = || candidates.iter().map(|&i| &variables[i]);
    // MATLAB's waveform generator saves a struct, in which a resource grid may lie beside the waveform.
    let is_waveform = |i: &usize| {
        let (parent, name) = variables[*i].folded_name();
        let is_beside = |other: &Variable| other.name.starts_with(&format!("{parent}."));
        name == SIGNAL && variables[*i].samples() > 0 && arrays().all(is_beside)
    };
    if let Some(waveform) = candidates.iter().copied().find(is_waveform) {
        let name = &variables[waveform].name;
        let is_rival =
            |other: &&Variable| other.name != *name && !other.folded_name().1.ends_with("grid");
        if arrays().any(|other| is_rival(&other)) {
            opening.warn(notice!(
                "variable-guessed",
                "`{}` is read, and not {}; --variable can say otherwise",
                name.escape_debug(),
                describe(arrays().filter(is_rival))
            ));
        }
        return Ok(waveform);
    }
    let pair = if arrays().all(|array| !array.complex && is_vector(&array.shape)) {
        ", or the two that are I and Q with --variable I,Q"
    } else {
        ""
    };
    Err(usage!(
        "several of its arrays could be the signal, so choose one with --variable{pair}: {}",
        describe(arrays())
    ))
}

/// Refuses magnitudes and phases, which would pass for I and Q.
fn refuse_polar(variables: &[Variable], signal: &[usize]) -> Result<()> {
    let first = &variables[signal[0]];
    let says_polar = |variable: &&Variable| {
        let (parent, name) = variable.folded_name();
        variable.word == "polar"
            && name.ends_with("format")
            && (parent.is_empty() || parent == first.folded_name().0)
    };
    let is_phase = |i: &usize| {
        let name = variables[*i].folded_name().1;
        ["phase", "angle", "theta"]
            .iter()
            .any(|word| name.starts_with(word))
    };
    let has_two_parts = !first.complex && (signal.len() == 2 || first.samples() > 0);
    let phase = signal
        .iter()
        .copied()
        .find(is_phase)
        .filter(|_| signal.len() == 2);
    match variables
        .iter()
        .find(says_polar)
        .or(phase.map(|i| &variables[i]))
    {
        Some(sign) if has_two_parts => Err(failed!(
            "`{}` shows that its samples are polar, a magnitude and a phase; save them as complex, or as I and Q",
            sign.name.escape_debug()
        )),
        _ => Ok(()),
    }
}

/// The index and the value of each positive number with one of these names, beside the signal or else in no struct.
fn find_numbers(variables: &[Variable], signal: usize, names: &[&str]) -> Vec<(usize, f64)> {
    let (own_parent, own_name) = variables[signal].folded_name();
    // Rohde & Schwarz's analysers describe `Ch1_Data` with `Ch1_Clock_Hz` and the like.
    let channel = own_name
        .strip_suffix("data")
        .filter(|start| start.starts_with("ch"));
    let channel = channel.unwrap_or_default();
    let in_struct = |wanted: &str| -> Vec<(usize, f64)> {
        let named = variables.iter().enumerate().filter(|(_, variable)| {
            let (parent, name) = variable.folded_name();
            parent == wanted && names.contains(&name.strip_prefix(channel).unwrap_or(&name))
        });
        named
            .filter_map(|(i, variable)| {
                Some((i, variable.scalar.filter(|&x| x.is_normal() && x > 0.0)?))
            })
            .collect()
    };
    let found = [own_parent, ""].map(in_struct);
    found
        .into_iter()
        .find(|found| !found.is_empty())
        .unwrap_or_default()
}

/// The value of these numbers, if they agree.
fn agreed(variables: &[Variable], found: &[(usize, f64)], opening: &mut Opening) -> Option<f64> {
    let value = found.first()?.1;
    if found.iter().any(|other| other.1 != value) {
        let names: Vec<String> = found
            .iter()
            .map(|&(i, _)| variables[i].name.clone())
            .collect();
        opening.warn(notice!(
            "rate-unclear",
            "{} differ, so none of them is used",
            listed(&names)
        ));
        return None;
    }
    Some(value)
}

/// Also tells `opening` of the rate, the centre frequency and the other variables.
pub fn find(variables: &[Variable], opening: &mut Opening) -> Result<Found> {
    let signal = match &opening.choice.variable {
        Some(wanted) => named_signal(variables, wanted)?,
        None => vec![only_signal(variables, opening)?],
    };
    refuse_polar(variables, &signal)?;
    let [rates, periods, centres, lengths] =
        [RATE_NAMES, &[PERIOD_NAME], CENTRE_NAMES, LENGTH_NAMES]
            .map(|names| find_numbers(variables, signal[0], names));
    let rate_hz = agreed(variables, &rates, opening)
        .or_else(|| Some(1.0 / agreed(variables, &periods, opening)?));
    opening.info.rate_hz = rate_hz;
    opening.info.centre_hz = agreed(variables, &centres, opening);
    let rates: Vec<_> = [(rates, false), (periods, true)]
        .into_iter()
        .flat_map(|(found, is_period)| {
            found
                .into_iter()
                .map(move |(i, value)| (i, value, is_period))
        })
        .filter(|&(_, value, is_period)| {
            rate_hz.is_none_or(|hz| (inverse_if(is_period, value) / hz - 1.0).abs() < 1e-6)
        })
        .collect();
    let mut used = signal.clone();
    used.extend(rate_hz.iter().flat_map(|_| rates.iter().map(|rate| rate.0)));
    used.extend(
        opening
            .info
            .centre_hz
            .iter()
            .flat_map(|_| centres.iter().map(|centre| centre.0)),
    );
    let others = || {
        (0..variables.len())
            .filter(|i| !used.contains(i))
            .map(|i| &variables[i])
    };
    let name = |variable: &Variable| variable.name.clone();
    opening
        .info
        .note("other variables", &Vec::from_iter(others().map(name)));
    let shape = variables[signal[0]].shape.clone();
    let length = shape
        .iter()
        .copied()
        .max()
        .unwrap_or(0)
        .max(SHORTEST_SIGNAL);
    let is_long =
        |other: &&Variable| other.numeric && other.shape.iter().any(|&len| len >= length / 2);
    Ok(Found {
        long_others: others().filter(is_long).map(name).collect(),
        signal,
        rate_hz,
        rates,
        lengths,
        shape,
    })
}
