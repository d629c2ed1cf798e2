//! Among the named arrays of a file, finds the signal, its rate and its centre frequency.

use super::array::{element_count, part_axis};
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
];
const CENTRE_NAMES: &[&str] = &[
    "fc",
    "centerfrequency",
    "centrefrequency",
    "centerfreq",
    "carrierfrequency",
    "inputcenter",
];
/// Keysight's analysers save the time between samples under this name.
const PERIOD_NAME: &str = "xdelta";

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
}

impl Variable {
    /// How many samples it would hold as a signal.
    fn samples(&self) -> u64 {
        match (self.numeric, self.complex) {
            (true, true) => element_count(&self.shape),
            (true, false) if part_axis(&self.shape).is_some() => element_count(&self.shape) / 2,
            _ => 0,
        }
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
#[derive(Debug, Clone, Copy)]
pub struct Found {
    pub signal: usize,
    rate: Option<(usize, f64)>,
    rate_is_period: bool,
}

impl Found {
    /// The variable that tells the rate, and its new value, if the rate is now another.
    pub fn changed_rate(&self, rate_hz: Option<f64>) -> Option<(usize, f64)> {
        let (index, old_hz) = self.rate?;
        let new_hz = rate_hz.filter(|&hz| hz != old_hz)?;
        Some((
            index,
            if self.rate_is_period {
                1.0 / new_hz
            } else {
                new_hz
            },
        ))
    }

    /// The rate, if the file needs a new variable for it. `is_name_taken` is whether it has one of that name already.
    pub fn added_rate(&self, to: &mut Destination, is_name_taken: bool) -> Option<f64> {
        let rate_hz = to.info.rate_hz.filter(|_| self.rate.is_none())?;
        if is_name_taken {
            to.warn(notice!(
                "left-out",
                "the sample rate is not stored, and `{RATE}` stays as it was"
            ));
        }
        Some(rate_hz).filter(|_| !is_name_taken)
    }
}

fn describe<'a>(variables: impl IntoIterator<Item = &'a Variable>) -> String {
    let all: Vec<String> = variables.into_iter().map(Variable::description).collect();
    if all.is_empty() {
        "nothing".into()
    } else {
        listed(&all)
    }
}

fn find_signal(variables: &[Variable], wanted: Option<&str>) -> Result<usize> {
    if let Some(name) = wanted {
        let index = variables
            .iter()
            .position(|variable| variable.name == name && variable.numeric);
        return index.ok_or_else(|| {
            usage!(
                "it has no array of numbers called `{}`; it holds {}",
                name.escape_debug(),
                describe(variables)
            )
        });
    }
    let at_least = |samples| -> Vec<usize> {
        (0..variables.len())
            .filter(|&i| variables[i].samples() >= samples)
            .collect()
    };
    let long = at_least(SHORTEST_SIGNAL);
    // Beside a long real array, which may be the signal, a few complex numbers are not.
    let has_long_array = variables
        .iter()
        .any(|variable| variable.numeric && element_count(&variable.shape) >= 2 * SHORTEST_SIGNAL);
    let candidates = if long.is_empty() && !has_long_array {
        at_least(2)
    } else {
        long
    };
    match candidates[..] {
        [only] => Ok(only),
        [] => Err(failed!(
            "it has no IQ signal, which is a complex array or a real one with two columns; it holds {}",
            describe(variables)
        )),
        _ => Err(usage!(
            "several of its arrays could be the signal, so choose one with --variable: {}",
            describe(candidates.iter().map(|&i| &variables[i]))
        )),
    }
}

/// A number with one of these names, beside the signal or else in no struct. Gives its index and its value.
fn find_number(
    variables: &[Variable],
    signal: usize,
    names: &[&str],
    opening: &mut Opening,
) -> Option<(usize, f64)> {
    let in_struct = |parent: &str| -> Vec<(usize, f64)> {
        let named = variables.iter().enumerate().filter(|(_, variable)| {
            let (own_parent, name) = variable.folded_name();
            own_parent == parent && names.contains(&name.as_str())
        });
        named
            .filter_map(|(i, variable)| {
                Some((i, variable.scalar.filter(|&x| x.is_normal() && x > 0.0)?))
            })
            .collect()
    };
    let parents = [variables[signal].folded_name().0, ""];
    let found = parents
        .map(in_struct)
        .into_iter()
        .find(|found| !found.is_empty())?;
    if found.iter().any(|other| other.1 != found[0].1) {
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
    Some(found[0])
}

/// Also tells `opening` of the rate, the centre frequency and the other variables.
pub fn find(variables: &[Variable], opening: &mut Opening) -> Result<Found> {
    let signal = find_signal(variables, opening.choice.variable.as_deref())?;
    let rate = find_number(variables, signal, RATE_NAMES, opening);
    let rate_is_period = rate.is_none();
    let rate = rate.or_else(|| {
        let (index, seconds) = find_number(variables, signal, &[PERIOD_NAME], opening)?;
        Some((index, 1.0 / seconds))
    });
    let centre = find_number(variables, signal, CENTRE_NAMES, opening);
    opening.info.rate_hz = rate.map(|rate| rate.1);
    opening.info.centre_hz = centre.map(|centre| centre.1);
    let is_used = |i: &usize| *i == signal || rate.iter().chain(&centre).any(|used| used.0 == *i);
    let others: Vec<String> = (0..variables.len())
        .filter(|i| !is_used(i))
        .map(|i| variables[i].name.clone())
        .collect();
    opening.info.note("other variables", &others);
    Ok(Found {
        signal,
        rate,
        rate_is_period,
    })
}
