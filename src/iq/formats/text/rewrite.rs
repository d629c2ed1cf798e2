//! Copies a text file with new samples in place of its own. All else stays: comments, headers and other columns.
//! At another rate or length, only what is still true stays.

use crate::notice::notice;
use std::fs::File;
use std::io::{BufWriter, Write};

use super::cells::{detect_separator, fields, parse_real};
use super::header::{Key, Setting};
use super::plain::{Form, model};
use super::reader::TextReader;
use super::table::{Part, Table};
use crate::dsp::C32;
use crate::error::{About, Error, Result, failed};
use crate::iq::compression::open_unpacked;
use crate::iq::format::{CHUNK, Destination, NOTICEABLE};
use crate::iq::input::fill;
use crate::units::db;

/// Whole numbers that stay under this are not a converter's words, and rounding would ruin the signal.
const LEAST_WHOLE_PEAK: f32 = 64.0;

/// A title with a number and one of these may state the rate or the length.
const RATE_WORDS: &[&str] = &[
    "rate",
    "fs",
    "hz",
    "sampl",
    "sps",
    "s/s",
    "sa/s",
    "clock",
    "period",
    "interval",
    "increment",
    "delta",
    "dt",
    "step",
    "points",
    "length",
    "count",
];

/// How the input writes its numbers.
#[derive(Default)]
struct Style {
    samples: u64,
    /// If they are whole, the power of two that bounds them as it does a signed integer.
    whole_limit: Option<f32>,
    decimal_comma: bool,
    /// `i` or `j`.
    imaginary_unit: Option<char>,
    in_brackets: bool,
}

/// The fields of a row that hold samples, each with the sample's number in the row and its part of it.
fn sample_fields<'a>(
    line: &'a str,
    table: &Table,
) -> impl Iterator<Item = ((usize, Part), &'a str)> {
    fields(line.trim_end_matches('\x1a'), table.separator)
        .enumerate()
        .filter_map(|(at, field)| Some((table.part(at)?, field)))
}

/// Where a field starts in its line.
fn offset(field: &str, line: &str) -> usize {
    field.as_ptr() as usize - line.as_ptr() as usize
}

/// Shows `visit` the reader after each line, and the samples of that line. Gives the reader at its end.
fn each_line(
    form: &Form,
    mut visit: impl FnMut(&TextReader, &[C32]) -> Result<()>,
) -> Result<TextReader> {
    let mut reader = TextReader::new(open_unpacked(&form.path)?.0, &form.choice)?;
    let mut samples = Vec::new();
    while reader.step(&mut samples, &mut Vec::new())? {
        visit(&reader, &samples)?;
        samples.clear();
    }
    Ok(reader)
}

impl Style {
    /// Also gives the reader, which knows the header and the table.
    fn of(form: &Form) -> Result<(Self, TextReader)> {
        let mut style = Self::default();
        let mut is_whole = true;
        let mut peak = 0f32;
        let reader = each_line(form, |reader, samples| {
            let Some(table) = reader.table.as_ref().filter(|_| !samples.is_empty()) else {
                return Ok(());
            };
            is_whole &= !table.is_polar;
            style.samples += samples.len() as u64;
            for &value in bytemuck::cast_slice::<C32, f32>(samples) {
                is_whole &= value.fract() == 0.0;
                peak = peak.max(value + 1.0).max(-value);
            }
            for (_, field) in sample_fields(&String::from_utf8_lossy(&reader.line), table) {
                style.decimal_comma |= field.contains(',');
                style.in_brackets |= field.starts_with('(');
                style.imaginary_unit = field
                    .chars()
                    .rfind(|c| "ijIJ".contains(*c))
                    .or(style.imaginary_unit);
            }
            Ok(())
        })?;
        style.whole_limit = (is_whole && peak >= LEAST_WHOLE_PEAK)
            .then(|| (peak as u64).next_power_of_two() as f32);
        Ok((style, reader))
    }

    fn rounded(&self, value: f32) -> f32 {
        // Adding zero turns -0 into 0.
        self.whole_limit.map_or(value, |limit| {
            value.round().clamp(-limit, limit - 1.0) + 0.0
        })
    }

    fn real(&self, value: f32) -> String {
        match (self.whole_limit, self.decimal_comma) {
            (Some(_), _) => format!("{value}"),
            (None, true) => format!("{value:?}").replace('.', ","),
            (None, false) => format!("{value:?}"),
        }
    }

    fn complex(&self, x: C32) -> String {
        let sign = if x.im.is_sign_negative() { "" } else { "+" };
        let text = format!(
            "{}{sign}{}{}",
            self.real(x.re),
            self.real(x.im),
            self.imaginary_unit.unwrap_or('j')
        );
        if self.in_brackets {
            format!("({text})")
        } else {
            text
        }
    }

    fn cell(&self, table: &Table, part: Part, x: C32, is_quoted: bool) -> String {
        let (first, second) = if table.is_polar {
            x.to_polar()
        } else {
            (x.re, x.im)
        };
        let text = match part {
            Part::I => self.real(first),
            Part::Q => self.real(second),
            Part::Whole if self.imaginary_unit.is_none() => self.real(x.re),
            Part::Whole => self.complex(x),
        };
        if is_quoted { text } else { quoted(text, table) }
    }

    /// The row with `samples` in place of its own.
    fn row(&self, line: &str, table: &Table, samples: &[C32]) -> String {
        let mut row = String::new();
        let mut copied = 0;
        for ((n, part), field) in sample_fields(line, table) {
            let start = offset(field, line);
            row += &line[copied..start];
            row += &self.cell(table, part, samples[n], line[..start].ends_with('"'));
            copied = start + field.len();
        }
        row + &line[copied..]
    }
}

/// Keeps a decimal comma, or a mark in a name, from passing for the separator.
fn quoted(text: String, table: &Table) -> String {
    if text.contains(table.separator) {
        format!("\"{text}\"")
    } else {
        text
    }
}

/// The samples to be written, rounded as the style asks.
struct Supply<'a> {
    file: &'a mut File,
    to: &'a Destination,
    style: &'a Style,
    ready: Vec<C32>,
    used: usize,
    energy: f64,
    error: f64,
}

impl Supply<'_> {
    fn take(&mut self, count: usize) -> Result<&[C32]> {
        while self.ready.len() - self.used < count {
            self.ready.drain(..std::mem::take(&mut self.used));
            let mut bytes = vec![0; 8 * CHUNK];
            let len = fill(self.file, &mut bytes)?;
            if len == 0 {
                return Err(changed());
            }
            let start = self.ready.len();
            self.to.encoding.decode(&bytes[..len], &mut self.ready);
            for x in &mut self.ready[start..] {
                let rounded = C32::new(self.style.rounded(x.re), self.style.rounded(x.im));
                self.energy += f64::from(x.norm_sqr());
                self.error += f64::from((*x - rounded).norm_sqr());
                *x = rounded;
            }
        }
        self.used += count;
        Ok(&self.ready[self.used - count..self.used])
    }
}

fn changed() -> Error {
    failed!("the input has changed since it was read")
}

/// A setting's line with the value that is now true, if that is another. `whole` has read the input through.
fn restated(line: &str, whole: &TextReader, table: &Table, to: &Destination) -> Option<String> {
    let setting = Setting::of(line.trim_start_matches(['#', '%']));
    let place = setting.channel.unwrap_or(0);
    if setting.channel.is_some() && !table.places.contains(&place) {
        return None;
    }
    let header = &whole.header;
    let rate_hz = to
        .info
        .rate_hz
        .filter(|&hz| Some(hz) != header.rate_hz(place));
    let value = match setting.key? {
        Key::Rate => rate_hz?,
        Key::Period if !header.has(Key::Spectrum) => rate_hz?.recip(),
        Key::Centre => to.info.centre_hz?,
        Key::Samples => to.samples_per_channel() as f64,
        _ => return None,
    };
    if parse_real(setting.value) == Some(value) {
        return None;
    }
    let mark = if setting.value.contains(',') {
        ","
    } else {
        "."
    };
    Some(replaced(
        line,
        setting.value,
        &value.to_string().replace('.', mark),
    ))
}

fn replaced(line: &str, field: &str, new: &str) -> String {
    let start = offset(field, line);
    [&line[..start], new, &line[start + field.len()..]].concat()
}

/// A header line for a table of the samples' columns alone, or nothing if it may no longer be true.
fn narrowed(line: &str, number: usize, whole: &TextReader, table: &Table) -> Option<String> {
    let header = &whole.header;
    let text = line.trim_start_matches(['#', '%']);
    let setting = Setting::of(text);
    if let Some(channel) = setting
        .channel
        .filter(|_| header.has(Key::Section) && number != header.names_line)
    {
        let new = table.places.iter().position(|&place| place == channel)? + 1;
        return Some(line.replacen(&(channel + 1).to_string(), &new.to_string(), 1));
    }
    if setting.key == Some(Key::Channels) && header.has(Key::Section) {
        return Some(replaced(
            line,
            setting.value,
            &table.places.len().to_string(),
        ));
    }
    let is_names = number == header.names_line;
    let lower = line.to_lowercase();
    let may_state_rate = lower.contains(|c: char| c.is_ascii_digit())
        && RATE_WORDS.iter().any(|word| lower.contains(word))
        && (!is_names || header.signals.is_empty() || table.names.is_empty());
    if may_state_rate && !header.is_an_instruments() {
        return None;
    }
    if setting.key.is_some() || table.names.is_empty() || number < header.names_line {
        return Some(line.into());
    }
    // Numbers for names, as pandas writes, would pass for a row.
    let has_number = fields(text, detect_separator(text)).any(|word| parse_real(word).is_some());
    if has_number && !header.is_an_instruments() {
        return None;
    }
    if !table.has_other_columns() {
        return Some(line.into());
    }
    let units: Vec<&str> = fields(text, table.separator)
        .take(table.names.len())
        .collect();
    let cells = table.sample_columns().into_iter().map(|at| {
        let cell = if is_names {
            table.names.get(at).map(String::as_str)
        } else {
            units.get(at).copied()
        };
        quoted(cell.unwrap_or_default().into(), table)
    });
    let cells = cells.collect::<Vec<_>>().join(&table.separator.to_string());
    Some([&line[..offset(text, line)], &cells].concat())
}

pub fn assemble(to: &mut Destination, samples: &mut File, out: &mut File) -> Result<()> {
    let form = model(to).ok_or_else(changed)?;
    let (mut style, whole) = Style::of(form)?;
    let table = whole.table.as_ref().ok_or_else(changed)?;
    let has_new_fractions = to.info.rescaled && style.whole_limit.take().is_some();
    let keeps_rows =
        style.samples == to.samples && to.info.rate_ratio.is_none_or(|ratio| ratio == 1.0);
    let mut supply = Supply {
        file: samples,
        to,
        style: &style,
        ready: Vec::new(),
        used: 0,
        energy: 0.0,
        error: 0.0,
    };
    let mut out = BufWriter::new(out);
    let mut put = |line: &[u8], ending: &str| {
        out.write_all(line)
            .and_then(|()| out.write_all(ending.as_bytes()))
            .about("writing")
    };
    let mut row_ending = None;
    let mut has_lost_lines = false;
    each_line(form, |reader, old| {
        let ending = if reader.after_carriage_return {
            "\r\n"
        } else {
            "\n"
        };
        let line = String::from_utf8_lossy(&reader.line);
        match &reader.table {
            None => {
                let mut new = restated(&line, &whole, table, to);
                if !keeps_rows && !line.trim().is_empty() {
                    new = narrowed(
                        new.as_deref().unwrap_or(&line),
                        reader.line_number,
                        &whole,
                        table,
                    );
                    if new.is_none() {
                        has_lost_lines = true;
                        return Ok(());
                    }
                }
                // A line that stays keeps its bytes, which need not be UTF-8.
                let new = new.filter(|new| *new != line);
                put(
                    new.as_ref().map_or(&reader.line, |new| new.as_bytes()),
                    ending,
                )
            }
            Some(_) if !keeps_rows => {
                row_ending.get_or_insert(ending);
                has_lost_lines |= line.trim_start().starts_with(['#', '%']);
                Ok(())
            }
            Some(_) if old.is_empty() => put(&reader.line, ending),
            Some(table) => put(
                style.row(&line, table, supply.take(old.len())?).as_bytes(),
                ending,
            ),
        }
    })?;
    if let Some(ending) = row_ending {
        let parts: Vec<_> = table
            .sample_columns()
            .into_iter()
            .filter_map(|at| table.part(at))
            .collect();
        for _ in 0..to.samples_per_channel() {
            let row = supply.take(table.signals.len().max(1))?;
            let cells = parts
                .iter()
                .map(|&(n, part)| style.cell(table, part, row[n], false));
            put(
                cells
                    .collect::<Vec<_>>()
                    .join(&table.separator.to_string())
                    .as_bytes(),
                ending,
            )?;
        }
    }
    let Supply { energy, error, .. } = supply;
    if has_new_fractions {
        to.warn(notice!(
            "style-changed",
            "the level has changed, so it has fractions where the input has whole numbers"
        ));
    }
    if error > NOTICEABLE * energy {
        to.warn(notice!("rounded", "as whole numbers in the input's range, it has an error {:.0} dB under the signal, which the other figures leave out",
            db(energy / error)
        ));
    }
    let lost = [
        (!keeps_rows && table.has_other_columns()).then_some("other columns"),
        has_lost_lines.then_some("lines that may tell of the old rows"),
    ];
    let lost: Vec<&str> = lost.into_iter().flatten().collect();
    if !lost.is_empty() {
        to.warn(notice!(
            "left-out",
            "at another rate or length, it does not keep the input's {}",
            lost.join(", nor its ")
        ));
    }
    out.flush().about("writing")
}
