//! What the lines before the data say: the columns' names, and an instrument's settings.

use super::cells::{detect_separator, fields, parse_cell, parse_real};

/// The most columns that are looked at for I and Q.
pub const MAX_COLUMNS: usize = 4096;

const I_WORDS: &[&str] = &["i", "re", "real", "inphase"];
const Q_WORDS: &[&str] = &["q", "im", "imag", "imaginary", "quadrature"];

/// The column of I and that of Q, or one column of real or complex numbers. Columns count from 0.
pub type Signal = (usize, Option<usize>);

pub fn headings(line: &str) -> Vec<String> {
    let names = fields(line, detect_separator(line));
    names.take(MAX_COLUMNS).map(Into::into).collect()
}

/// In lower case, and with digits apart from letters. "In-phase" becomes `i`, so that it is not taken for a phase.
fn words(heading: &str) -> Vec<String> {
    let short: String = heading.chars().take(200).collect();
    let text = ["in-phase", "in phase", "in_phase"]
        .iter()
        .fold(short.to_lowercase(), |text, name| text.replace(name, "i"));
    let letters: Vec<char> = text.chars().collect();
    letters
        .chunk_by(|a, b| a.is_alphabetic() && b.is_alphabetic() || a.is_numeric() && b.is_numeric())
        .filter(|word| word[0].is_alphanumeric())
        .map(|word| word.iter().collect())
        .collect()
}

/// Whether one of `names` is a whole word of the heading. So `time (s)` has `time`, and `t1` has no `t`.
pub fn has_word(heading: &str, names: &[&str]) -> bool {
    let text = heading.to_lowercase();
    let is_in_phase = !words(heading).contains(&"phase".into());
    text.split(|c: char| !c.is_alphanumeric())
        .any(|word| names.contains(&word) && !(word == "phase" && is_in_phase))
}

/// If the heading names I or Q: whether it is Q, and the other words. The longest such word counts, as in `Re(I)`.
fn part(heading: &str) -> Option<(bool, Vec<String>)> {
    let mut stem = words(heading);
    let is_part = |word: &str| I_WORDS.contains(&word) || Q_WORDS.contains(&word);
    let at = (0..stem.len())
        .filter(|&at| is_part(&stem[at]))
        .max_by_key(|&at| stem[at].len())?;
    Some((Q_WORDS.contains(&stem.remove(at).as_str()), stem))
}

/// Every pair of columns that are named as I and Q, from the left.
pub fn pairs(names: &[String]) -> Vec<Signal> {
    let parts = names.iter().map(|name| part(name)).enumerate();
    let (mut qs, mut is): (Vec<_>, Vec<_>) = parts
        .filter_map(|(at, part)| Some((at, part?)))
        .partition(|(_, (is_q, _))| *is_q);
    // A spare one may be an index, as in `i,re,im`. Then the nearest is the partner.
    let has_spare = is.len() != qs.len();
    let mut found = Vec::new();
    for any_stem in [false, true] {
        qs.retain(|(q, (_, stem))| {
            let partner = (0..is.len())
                .filter(|&n| any_stem || is[n].1.1 == *stem)
                .min_by_key(|&n| has_spare.then(|| is[n].0.abs_diff(*q)));
            found.extend(partner.map(|n| (is.remove(n).0, Some(*q))));
            partner.is_none()
        });
    }
    found.sort_unstable();
    found
}

/// The signal that `wanted` names: a column, two with a comma between, or what a pair's names have in common.
pub fn find_named(names: &[String], wanted: &str) -> Option<Signal> {
    let column = |name: &str| {
        let all = || 0..names.len();
        only(all().filter(|&at| names[at] == name))
            .or_else(|| only(all().filter(|&at| names[at].eq_ignore_ascii_case(name))))
    };
    let stem = words(wanted);
    let has_stem = |pair: &Signal| part(&names[pair.0]).is_some_and(|own| own.1.starts_with(&stem));
    find_by(wanted, column).or_else(|| only(pairs(names).into_iter().filter(has_stem)))
}

/// The signal whose one or two columns `column` finds.
pub fn find_by(wanted: &str, column: impl Fn(&str) -> Option<usize>) -> Option<Signal> {
    let column = |name: &str| column(name.trim_matches(|c| " []".contains(c)));
    column(wanted).map(|at| (at, None)).or_else(|| {
        let (i, q) = wanted.split_once(',')?;
        Some((column(i)?, Some(column(q)?))).filter(|&(i, q)| Some(i) != q)
    })
}

fn only<T>(mut all: impl Iterator<Item = T>) -> Option<T> {
    all.next().filter(|_| all.next().is_none())
}

/// The settings of Keysight and of Rohde & Schwarz that bear on the samples.
#[derive(Clone, Copy, PartialEq)]
pub enum Key {
    Rate,
    Period,
    Centre,
    Samples,
    Channels,
    Polar,
    Real,
    /// The rows are steps of frequency.
    Spectrum,
    Section,
    SectionEnd,
}

/// A line of a name and a value.
pub struct Setting<'a> {
    pub key: Option<Key>,
    /// From 0, if the name starts as `Ch1_` does.
    pub channel: Option<usize>,
    pub value: &'a str,
}

impl<'a> Setting<'a> {
    pub fn of(line: &'a str) -> Self {
        let mut cells = fields(line, detect_separator(line));
        let name = cells.next().unwrap_or_default().to_lowercase();
        let value = cells.next().unwrap_or(&line[line.len()..]);
        let prefixed = name.strip_prefix("ch").and_then(|rest| {
            let (number, rest) = rest.split_once('_')?;
            Some((number.parse::<usize>().ok()?.checked_sub(1)?, rest))
        });
        let is = |word: &str| value.eq_ignore_ascii_case(word);
        let is_number = parse_real(value).is_some();
        // Splitting has trimmed the closing bracket.
        let key = match prefixed.map_or(name.as_str(), |found| found.1) {
            "clock[hz" if is_number => Some(Key::Rate),
            "xdelta" if is_number => Some(Key::Period),
            "centerfrequency[hz" | "inputcenter" if is_number => Some(Key::Centre),
            "samples" if is_number && prefixed.is_some() => Some(Key::Samples),
            "numberofchannels" if is_number => Some(Key::Channels),
            "format" if is("polar") => Some(Key::Polar),
            "format" if is("real") => Some(Key::Real),
            "xunit" if is("hz") => Some(Key::Spectrum),
            "dataimportexport_mandatorydata" => Some(Key::Section),
            "dataimportexport_endheadersection" => Some(Key::SectionEnd),
            _ => None,
        };
        Self {
            key,
            channel: prefixed.map(|found| found.0),
            value,
        }
    }
}

#[derive(Default)]
pub struct Header {
    /// Of the line that is taken to name the columns: its names, its separator, and its number.
    pub names: Vec<String>,
    pub separator: Option<char>,
    pub names_line: usize,
    /// The number of header and comment lines.
    pub lines: usize,
    /// What Rohde & Schwarz's header separates with. The rows do too.
    pub stated_separator: Option<char>,
    /// The signals that the names show, or the one that is wanted.
    pub signals: Vec<Signal>,
    settings: Vec<(Key, Option<usize>, Option<f64>)>,
}

impl Header {
    pub fn has(&self, key: Key) -> bool {
        self.settings.iter().any(|setting| setting.0 == key)
    }

    pub fn is_an_instruments(&self) -> bool {
        [Key::Rate, Key::Period, Key::Centre, Key::Section]
            .into_iter()
            .any(|key| self.has(key))
    }

    /// Whether Rohde & Schwarz's settings have begun and not yet ended.
    pub fn is_in_section(&self) -> bool {
        self.has(Key::Section) && !self.has(Key::SectionEnd)
    }

    /// A positive value for this channel, or for all.
    pub fn number(&self, key: Key, channel: usize) -> Option<f64> {
        let mut settings = self.settings.iter();
        let found = settings.find(|one| one.0 == key && one.1.is_none_or(|own| own == channel));
        found?.2.filter(|&x| x.is_normal() && x > 0.0)
    }

    pub fn rate_hz(&self, channel: usize) -> Option<f64> {
        let period = self.number(Key::Period, channel);
        let from_period = period.filter(|_| !self.has(Key::Spectrum)).map(f64::recip);
        self.number(Key::Rate, channel).or(from_period)
    }

    /// Takes in a line, without any mark of a comment.
    pub fn add(&mut self, text: &str, line_number: usize, wanted: Option<&str>) {
        self.lines += 1;
        let separator = detect_separator(text);
        let setting = Setting::of(text);
        if let Some(key) = setting.key {
            self.settings
                .push((key, setting.channel, parse_real(setting.value)));
            if key == Key::Rate && self.has(Key::Section) {
                self.stated_separator = Some(separator);
            }
            return;
        }
        if self.is_in_section() {
            return;
        }
        let names = headings(text);
        let chosen = wanted.and_then(|wanted| find_named(&names, wanted));
        let signals = chosen.map_or_else(|| pairs(&names), |signal| vec![signal]);
        // The latest line names the columns, unless it may be a row of units under names that show a signal.
        let may_be_units = |mark| mark != ' ' && text.contains(mark) && signals.is_empty();
        if self.signals.is_empty() || !self.separator.is_some_and(may_be_units) {
            (self.names, self.signals) = (names, signals);
            (self.separator, self.names_line) = (Some(separator), line_number);
        }
    }

    /// The separator of a row. The names' own is taken where it finds more numbers, as a note may hold another.
    pub fn separator_of(&self, line: &str) -> char {
        let guess = detect_separator(line);
        let numbers = |mark| {
            let cells = fields(line, mark);
            cells.filter(|cell| parse_cell(cell).is_some()).count()
        };
        let is_better = |&mark: &char| {
            fields(line, mark).count() == self.names.len()
                && numbers(guess) < fields(line, guess).count()
                && numbers(guess) < numbers(mark)
        };
        let own = self.separator.filter(is_better);
        self.stated_separator.or(own).unwrap_or(guess)
    }
}
