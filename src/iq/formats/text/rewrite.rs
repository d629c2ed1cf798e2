//! Copies a text file with new samples in place of its own. All else stays: comments, headers and other columns.

use crate::notice::notice;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use super::cells::fields;
use super::plain::{HEADER, encode, model};
use super::reader::TextReader;
use super::table::{Columns, Table};
use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::iq::array::next_samples;
use crate::iq::compression::open_unpacked;
use crate::iq::format::{Destination, NOTICEABLE};
use crate::units::db;

/// Whole numbers that stay under this are not a converter's words, and rounding would ruin the signal.
const LEAST_WHOLE_PEAK: f32 = 64.0;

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

/// The fields of a row that hold samples, each with its column.
fn sample_fields<'a>(
    line: &'a str,
    table: &Table,
) -> impl Iterator<Item = (usize, &'a str)> + use<'a> {
    let columns = table.columns;
    let line = line.trim_end_matches('\x1a');
    fields(line, table.separator)
        .enumerate()
        .filter(move |&(at, _)| match columns {
            Columns::IAndQ(i, q) => at == i || at == q,
            Columns::Complex(column) => at == column,
            Columns::Row => true,
        })
}

/// Shows `visit` the reader after each line, and the samples of that line.
fn each_line(path: &Path, mut visit: impl FnMut(&TextReader, &[C32]) -> Result<()>) -> Result<()> {
    let mut reader = TextReader::new(open_unpacked(path)?.0)?;
    let mut samples = Vec::new();
    while reader.next_line()? {
        samples.clear();
        reader.parse_line(&mut samples, &mut Vec::new())?;
        visit(&reader, &samples)?;
    }
    Ok(())
}

impl Style {
    fn of(path: &Path) -> Result<Self> {
        let mut style = Self::default();
        let mut is_whole = true;
        let mut peak = 0f32;
        each_line(path, |reader, samples| {
            let Some(table) = reader.table.as_ref().filter(|_| !samples.is_empty()) else {
                return Ok(());
            };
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
        Ok(style)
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

    /// The row with `samples` in place of its own.
    fn row(&self, line: &str, table: &Table, samples: &[C32]) -> String {
        let mut row = String::new();
        let mut copied = 0;
        for (n, (column, field)) in sample_fields(line, table).enumerate() {
            let start = field.as_ptr() as usize - line.as_ptr() as usize;
            let text = match table.columns {
                Columns::IAndQ(i, _) if column == i => self.real(samples[0].re),
                Columns::IAndQ(..) => self.real(samples[0].im),
                _ => self.complex(samples[n]),
            };
            // A decimal comma must not pass for the separator.
            let needs_quotes =
                table.separator == ',' && text.contains(',') && !line[..start].ends_with('"');
            row += &line[copied..start];
            row += &if needs_quotes {
                format!("\"{text}\"")
            } else {
                text
            };
            copied = start + field.len();
        }
        row + &line[copied..]
    }
}

fn write_plain(to: &Destination, samples: &mut File, out: &mut impl Write) -> Result<()> {
    let mut bytes = HEADER.to_vec();
    let mut chunk = Vec::new();
    while next_samples(samples, &mut chunk)? {
        encode(to, &chunk, &mut bytes);
        out.write_all(&std::mem::take(&mut bytes))
            .about("writing")?;
    }
    Ok(())
}

fn write_like(
    input: &Path,
    style: &Style,
    to: &mut Destination,
    samples: &mut File,
    out: &mut impl Write,
) -> Result<()> {
    let mut ready: Vec<C32> = Vec::new();
    let mut used = 0;
    let mut chunk = Vec::new();
    let mut energy = 0.0;
    let mut error = 0.0;
    each_line(input, |reader, old| {
        while ready.len() - used < old.len() && next_samples(samples, &mut chunk)? {
            ready.drain(..std::mem::take(&mut used));
            for x in &chunk {
                let rounded = C32::new(style.rounded(x.re), style.rounded(x.im));
                energy += f64::from(x.norm_sqr());
                error += f64::from((x - rounded).norm_sqr());
                ready.push(rounded);
            }
        }
        let new = ready
            .get(used..used + old.len())
            .ok_or_else(|| failed!("{} has changed since it was read", input.display()))?;
        used += new.len();
        let line = match reader.table.as_ref().filter(|_| !new.is_empty()) {
            Some(table) => &style
                .row(&String::from_utf8_lossy(&reader.line), table, new)
                .into_bytes(),
            None => &reader.line,
        };
        let ending: &[u8] = if reader.after_carriage_return {
            b"\r\n"
        } else {
            b"\n"
        };
        out.write_all(line).about("writing")?;
        out.write_all(ending).about("writing")
    })?;
    if error > NOTICEABLE * energy {
        to.warn(notice!("rounded", "as whole numbers in the input's range, it has an error {:.0} dB under the signal, which the other figures leave out",
            db(energy / error)
        ));
    }
    Ok(())
}

pub fn assemble(to: &mut Destination, samples: &mut File, out: &mut File) -> Result<()> {
    let input = model(to).map(Path::to_path_buf).unwrap_or_default();
    let mut style = Style::of(&input)?;
    let mut out = BufWriter::new(out);
    if to.info.rescaled && style.whole_limit.take().is_some() {
        to.warn(notice!(
            "style-changed",
            "the level has changed, so it has fractions where the input has whole numbers"
        ));
    }
    if style.samples == to.samples {
        write_like(&input, &style, to, samples, &mut out)?;
    } else {
        to.warn(notice!(
            "style-changed",
            "its length is not the input's, so it has only the columns I and Q"
        ));
        write_plain(to, samples, &mut out)?;
    }
    out.flush().about("writing")
}
