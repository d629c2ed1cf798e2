//! Decides what the columns of a text file hold, and reads its rows.

use super::cells::{Cell, Grouping, all_fields, fields, parse_cell, parse_real};
use super::header::{Header, Key, MAX_COLUMNS, Signal, find_by, find_named, has_word, pairs};
use crate::dsp::C32;
use crate::error::{Result, failed, usage};
use crate::iq::format::{Choice, MOST_CHANNELS};
use crate::metadata::listed;

/// A row of more complex numbers than this is a stretch of one signal.
const MOST_COMPLEX_COLUMNS: usize = 16;
pub const INDEX_WORDS: &[&str] = &["time", "timestamp", "date", "t", "index", "n"];
const POLAR_WORDS: &[&str] = &["phase", "angle", "magnitude", "mag", "theta", "arg"];

/// What a field holds of its sample.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    I,
    Q,
    /// A real or a complex number.
    Whole,
}

/// The form of the data rows, as decided from the first one.
pub struct Table {
    pub separator: char,
    /// A row has at least this many fields, empty ones included.
    least_width: usize,
    /// Any fields after this many are empty.
    width: usize,
    /// One for each column, or none.
    pub names: Vec<String>,
    /// One for each channel. With none, every field is a sample.
    pub signals: Vec<Signal>,
    /// The number of each among all the table's signals, by which a header tells of it.
    pub places: Vec<usize>,
    /// A pair is a magnitude and an angle in radians.
    pub is_polar: bool,
    /// Other signals may be longer.
    may_end: bool,
    has_ended: bool,
    /// Set if the first column is only assumed to be an index or a time: its value in the row
    /// before. If it decreases, the assumption was wrong and the file is refused.
    last_index: Option<f64>,
    pub grouping: Grouping,
}

/// What `--variable` calls a signal: its columns' names, or else their numbers.
fn spelling(names: &[String], signal: Signal) -> String {
    let join = |name: &dyn Fn(usize) -> String| {
        let columns = std::iter::once(signal.0).chain(signal.1);
        columns.map(name).collect::<Vec<_>>().join(",")
    };
    let named = join(&|at| names.get(at).cloned().unwrap_or_default());
    if find_named(names, &named) == Some(signal) {
        named
    } else {
        join(&|at| (at + 1).to_string())
    }
}

/// Lists signals for a message.
fn choices(names: &[String], signals: impl Iterator<Item = Signal>) -> String {
    // Only the first few are shown, and spelling takes time.
    let spelt = signals.enumerate().map(|(n, signal)| match n {
        ..32 => format!("`{}`", spelling(names, signal)),
        _ => String::new(),
    });
    listed(&spelt.collect::<Vec<_>>())
}

/// The signals of a row whose names show none, and whether its first column is assumed to be an index or a time.
fn by_position(
    cells: &[Option<Cell>],
    starts_with_index: bool,
    channels: Option<usize>,
) -> Result<(Vec<Signal>, bool)> {
    let is_complex = |cell: &Option<Cell>| matches!(cell, Some(Cell::Complex(_)));
    let count = channels.unwrap_or(1);
    let pairs_from =
        |first: usize| (0..count).map(move |n| (first + 2 * n, Some(first + 2 * n + 1)));
    // The first rule that matches decides.
    Ok(match cells {
        [_] => (vec![(0, None)], false),
        [first, rest @ ..]
            if rest.len() == count && !is_complex(first) && rest.iter().all(is_complex) =>
        {
            (
                (1..=count).map(|at| (at, None)).collect(),
                !starts_with_index,
            )
        }
        _ if cells.iter().any(is_complex) && count > 1 && cells.len() == count => {
            ((0..count).map(|at| (at, None)).collect(), false)
        }
        _ if cells.iter().any(is_complex) => (Vec::new(), false),
        [_, _] if starts_with_index => (vec![(1, None)], false),
        _ if cells.len() == 2 * count && !starts_with_index => (pairs_from(0).collect(), false),
        _ if cells.len() == 2 * count + 1 => (pairs_from(1).collect(), true),
        _ if count > 1 => {
            return Err(usage!(
                "its {} columns are not I and Q of {count} channels",
                cells.len()
            ));
        }
        _ => {
            return Err(failed!(
                "there are more than three columns; choose I and Q by name or number as in --variable 1,2, give --channels if they are I and Q of each in turn, or separate with semicolons if these commas are decimal"
            ));
        }
    })
}

/// As in `-0,05`, where a Q would not start with a zero.
fn is_one_fraction(line: &str) -> bool {
    let text = line.trim().trim_start_matches('-');
    matches!(text.as_bytes(), [b'0'..=b'9', b',', b'0', b'0'..=b'9', ..])
        && parse_real(text).is_some()
}

impl Table {
    /// Decides the form from the first row of data, `line`.
    pub fn new(line: &str, header: &Header, choice: &Choice) -> Result<Self> {
        let separator = header.separator_of(line.trim_end());
        let cells: Vec<Option<Cell>> = fields(line, separator)
            .take(MAX_COLUMNS)
            .map(parse_cell)
            .collect();
        let padded = all_fields(line, separator).count();
        let mut names = header.names.clone();
        // pandas writes an empty heading over its index column.
        let starts_with_index = names.len() >= cells.len()
            && (names.first()).is_some_and(|name| name.is_empty() || has_word(name, INDEX_WORDS));
        // R writes no heading for its index column, so the header is one field short.
        if names.len() + 1 == cells.len() && !names.is_empty() {
            names.insert(0, String::new());
        }
        let mut found = pairs(&names);
        let has_polar_names =
            found.is_empty() && names.iter().any(|name| has_word(name, POLAR_WORDS));
        // A row may leave out its last cells. But a line with more fields may as well be a title.
        let is_short_row = names.len() > padded
            && separator != ' '
            && header.separator == Some(separator)
            && (found.first())
                .is_some_and(|&(i, q)| starts_with_index || q.max(Some(i)) < Some(cells.len()));
        if !(cells.len()..=padded).contains(&names.len()) && !is_short_row {
            names.clear();
            found.clear();
        }
        // Rohde & Schwarz and this crate say so where each column is a real channel.
        let is_real_export = header.has(Key::Real) && header.has(Key::Section)
            || (names.iter().zip(0..)).all(|(name, n)| *name == format!("value{n}"));
        let singles = (0..cells.len())
            .filter(|&at| is_real_export || matches!(cells[at], Some(Cell::Complex(_))));
        let is_all_samples =
            !is_real_export && (choice.channels == Some(1) || cells.len() > MOST_COMPLEX_COLUMNS);
        if !found.is_empty()
            || names.len() == header.names.len() && !names.is_empty() && !is_all_samples
        {
            found.extend(singles.map(|at| (at, None)));
        }

        let channels = choice
            .channels
            .filter(|count| (1..=MOST_CHANNELS).contains(count));
        let width = names.len().max(cells.len());
        let (signals, indexed) = match choice.variable.as_deref() {
            Some(wanted) => {
                let numbered = |name: &str| {
                    name.parse::<usize>()
                        .ok()?
                        .checked_sub(1)
                        .filter(|&at| at < width)
                };
                let signal = find_named(&names, wanted).or_else(|| find_by(wanted, numbered));
                let unknown = || {
                    let all = choices(&names, (0..width).map(|at| (at, None)));
                    usage!(
                        "--variable `{}` names no one column or pair; the columns are {all}",
                        wanted.escape_debug()
                    )
                };
                (vec![signal.ok_or_else(unknown)?], false)
            }
            None if found == [(1, None)] && matches!(cells[..], [Some(Cell::Real(_)), _]) => {
                (found.clone(), true)
            }
            None if found.len() == 1 || channels == Some(found.len()) => (found.clone(), false),
            None if !found.is_empty() => {
                return Err(usage!(
                    "it holds several signals, so choose one with --variable, or take all with --channels {}: {}",
                    found.len(),
                    choices(&names, found.iter().copied())
                ));
            }
            None => by_position(
                &cells,
                starts_with_index && names.len() == cells.len(),
                channels,
            )?,
        };
        let is_named = !found.is_empty() || choice.variable.is_some();
        let is_polar = header.has(Key::Polar);
        let is_named_polar = |&(i, q): &Signal| {
            let is_polar = |at: usize| {
                names
                    .get(at)
                    .is_some_and(|name| has_word(name, POLAR_WORDS))
            };
            !found.contains(&(i, q)) && q.is_some_and(|q| is_polar(i) || is_polar(q))
        };
        let seems_polar = has_polar_names && !is_named || signals.iter().any(is_named_polar);
        // Only Rohde & Schwarz's header tells the units.
        if is_polar && !header.has(Key::Section) || !is_polar && seems_polar {
            return Err(failed!(
                "the columns are polar, magnitude and phase; save I and Q"
            ));
        }
        let width = if is_named { width } else { cells.len() };
        let needed = signals
            .iter()
            .map(|&(i, q)| i.max(q.unwrap_or(i)) + 1)
            .max();
        let place = |(n, signal): (usize, &Signal)| {
            let is_in = |one: &Signal| one.0 == signal.0 || one.1 == Some(signal.0);
            found.iter().position(is_in).unwrap_or(n)
        };
        Ok(Self {
            separator,
            least_width: width.min(padded).max(needed.unwrap_or(0)),
            width,
            places: signals.iter().enumerate().map(place).collect(),
            may_end: choice.variable.is_some() && found.len() > 1,
            has_ended: false,
            names,
            signals,
            is_polar,
            last_index: indexed.then_some(f64::NEG_INFINITY),
            grouping: Grouping::default(),
        })
    }

    /// Which of a row's samples this column belongs to, and what it holds of that.
    pub fn part(&self, column: usize) -> Option<(usize, Part)> {
        if self.signals.is_empty() {
            return Some((column, Part::Whole));
        }
        let mut signals = self.signals.iter().enumerate();
        signals.find_map(|(n, &signal)| match signal {
            (at, None) if at == column => Some((n, Part::Whole)),
            (i, _) if i == column => Some((n, Part::I)),
            (_, q) => (q == Some(column)).then_some((n, Part::Q)),
        })
    }

    /// The columns that hold a sample of each channel.
    pub fn sample_columns(&self) -> Vec<usize> {
        let width = if self.signals.is_empty() {
            1
        } else {
            self.width
        };
        (0..width).filter(|&at| self.part(at).is_some()).collect()
    }

    pub fn has_other_columns(&self) -> bool {
        (0..self.width).any(|at| self.part(at).is_none())
    }

    /// Whether every field is a sample, in rows so short that each column may be a signal.
    pub fn may_be_channels(&self) -> bool {
        self.signals.is_empty() && self.width <= MOST_COMPLEX_COLUMNS
    }

    /// Appends the samples of one row to `out`. Returns whether the row had an imaginary part.
    pub fn read(&mut self, line: &str, out: &mut Vec<C32>) -> Result<bool> {
        let cells = all_fields(line, self.separator).enumerate();
        if self.may_end {
            let mut own = cells.clone().filter(|&(at, _)| self.part(at).is_some());
            let is_empty = own.all(|(_, field)| field.is_empty());
            if self.has_ended && !is_empty {
                return Err(failed!("the signal goes on after empty cells"));
            }
            self.has_ended = is_empty;
            if is_empty {
                return Ok(false);
            }
        }
        if self.separator == ',' && self.signals == [(0, Some(1))] && is_one_fraction(line) {
            return Err(failed!(
                "it seems to be one real number with a decimal comma, and not I and Q; save it with a point"
            ));
        }
        let is_all_samples = self.signals.is_empty();
        let end = if is_all_samples {
            fields(line, self.separator).count()
        } else {
            usize::MAX
        };
        let start = out.len();
        out.resize(
            start
                + if is_all_samples {
                    end
                } else {
                    self.signals.len()
                },
            C32::ZERO,
        );
        let row = &mut out[start..];
        let (mut padded, mut filled) = (0, 0);
        let mut has_imaginary = false;
        for (at, field) in cells.take(end) {
            let not_a_number = || {
                failed!(
                    "`{}` is not a number",
                    field.chars().take(40).collect::<String>().escape_debug()
                )
            };
            let number = || parse_real(field).ok_or_else(not_a_number);
            let part = self.part(at);
            match (part, &mut self.last_index) {
                (Some((n, Part::Whole)), _) => {
                    row[n] = match parse_cell(field).ok_or_else(not_a_number)? {
                        Cell::Real(re) => C32::from(re as f32),
                        Cell::Complex(value) => {
                            has_imaginary = true;
                            value
                        }
                    }
                }
                (Some((n, Part::I)), _) => row[n].re = number()? as f32,
                (Some((n, Part::Q)), _) => (row[n].im, has_imaginary) = (number()? as f32, true),
                (None, Some(last)) if at == 0 => {
                    if number()? < *last {
                        return Err(failed!(
                            "the first column falls, so it is no index or time; name the I and Q columns in a header, or choose with --variable"
                        ));
                    }
                    *last = number()?;
                }
                _ => {}
            }
            if part.is_some() {
                self.grouping.see(field);
            }
            padded = at + 1;
            filled = if field.is_empty() { filled } else { padded };
        }
        if !is_all_samples && (padded < self.least_width || filled > self.width) {
            return Err(failed!(
                "there are {filled} field(s), where the table has {}",
                self.width
            ));
        }
        if self.is_polar && has_imaginary {
            row.iter_mut()
                .for_each(|x| *x = C32::from_polar(x.re, x.im));
        }
        Ok(has_imaginary)
    }
}
