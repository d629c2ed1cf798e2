//! Reads text line by line, and tells rows of data from titles, headers and comments.

use crate::notice::{Notice, notice};
use std::io::{BufRead, BufReader, Cursor, Read};

use super::cells::{detect_separator, fields, parse_cell};
use super::header::{Header, Key, MAX_COLUMNS, Setting, has_word};
use super::table::{INDEX_WORDS, Table};
use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::iq::format::{CHUNK, Choice, Decoder, Opening};
use crate::iq::input::Input;
use crate::metadata::Extra;

/// The longest line, in bytes.
const MAX_LINE_BYTES: usize = 16 << 20;
/// The most lines of titles, comments and headers before the data.
const MAX_HEADER_LINES: usize = 100;
/// The same, if an instrument wrote them.
const MAX_SETTINGS: usize = 4096;

/// What spreadsheets write in place of a number, after a `#`.
const SPREADSHEET_ERRORS: [&str; 7] = ["N/A", "VALUE!", "DIV/0!", "NUM!", "NAME?", "REF!", "NULL!"];

/// What other programs write in place of a number.
const MISSING: [&str; 6] = ["n/a", "na", "null", "none", "missing", "?"];

fn is_missing(field: &str) -> bool {
    let is_error = |rest: &str| {
        SPREADSHEET_ERRORS
            .iter()
            .any(|error| rest.starts_with(error))
    };
    field.strip_prefix('#').is_some_and(is_error)
        || MISSING.iter().any(|word| field.eq_ignore_ascii_case(word))
}

/// Whether a line before which there has been no data is their first row.
fn is_first_row(line: &str, header: &Header) -> Result<bool> {
    if header.is_in_section() {
        return Ok(false);
    }
    let mut cells = fields(line, header.separator_of(line));
    let is_number = |cell: &str| parse_cell(cell).is_some();
    // Under names, a row is known by its samples, whatever is beside them.
    let is_under_names = match header.separator {
        Some(' ') => cells.clone().count() == header.names.len(),
        mark => mark == Some(header.separator_of(line)),
    };
    let mut columns = header
        .signals
        .iter()
        .flat_map(|&(i, q)| [Some(i), q])
        .flatten();
    let has_sample = is_under_names
        && Setting::of(line).key.is_none()
        && columns.any(|at| {
            let cell = cells.clone().take(MAX_COLUMNS).nth(at);
            cell.is_some_and(|cell| is_number(cell) || is_missing(cell))
        });
    let first = cells.next().unwrap_or_default();
    let is_dated = matches!(&header.names[..], [name, _] if has_word(name, INDEX_WORDS))
        && first.starts_with(|c: char| c.is_ascii_digit())
        && cells.clone().any(is_number);
    // Keysight ends its settings with this line.
    let is_announced = header.names == ["Y"] && header.is_an_instruments();
    if is_number(first) || has_sample || is_dated || is_announced {
        return Ok(true);
    }
    // A first row whose I is missing must not pass for a header. pandas' header `,0,1` or `,0` looks like one.
    let is_from_pandas = header.lines == 0
        && first.is_empty()
        && cells
            .clone()
            .zip(0..)
            .all(|(cell, n)| cell.parse() == Ok(n));
    if (first.is_empty() || is_missing(first))
        && !is_from_pandas
        && cells.all(|cell| is_number(cell) || is_missing(cell))
    {
        return Err(failed!("its first field is not a number"));
    }
    Ok(false)
}

/// Reads samples from text, one line at a time.
pub struct TextReader {
    input: BufReader<Input>,
    /// The current line, without its line ending.
    pub line: Vec<u8>,
    /// The number of the current line, from 1.
    pub line_number: usize,
    /// Whether the last line ended with CR. An LF that comes next is part of the same line ending.
    pub after_carriage_return: bool,
    choice: Choice,
    pub header: Header,
    /// Header lines that may be damaged rows, each with whether it may be an instrument's setting.
    doubted: Vec<(usize, bool)>,
    /// `None` until the first row of data.
    pub table: Option<Table>,
    /// Whether any row so far had an imaginary part.
    has_imaginary: bool,
    /// The start of the file had none, so its samples are given as real.
    is_real: bool,
    /// Samples that were read to learn what the file is.
    ahead: Vec<C32>,
    rows: u64,
    /// How many rows the header says that there are, until that is checked.
    stated_rows: Option<f64>,
}

impl TextReader {
    pub fn new(input: Input, choice: &Choice) -> Result<Self> {
        let mut input = BufReader::new(crate::text::decoder(input)?);
        // The first two lines come in one piece, so that the second can be looked at from the first.
        let mut start = Vec::new();
        for _ in 0..2 {
            input
                .by_ref()
                .take(1024)
                .read_until(b'\n', &mut start)
                .about("reading")?;
        }
        let input = BufReader::new(Box::new(Cursor::new(start).chain(input)) as Input);
        Ok(Self {
            input,
            line: Vec::new(),
            line_number: 0,
            after_carriage_return: false,
            choice: choice.clone(),
            header: Header::default(),
            doubted: Vec::new(),
            table: None,
            has_imaginary: false,
            is_real: false,
            ahead: Vec::new(),
            rows: 0,
            stated_rows: None,
        })
    }

    /// Reads the next line into `self.line`. It may end with LF, CR or CR LF. Returns false at the
    /// end of the input.
    fn next_line(&mut self) -> Result<bool> {
        self.line.clear();
        self.line_number += 1;
        loop {
            let bytes = self.input.fill_buf().about("reading")?;
            let skipped = usize::from(
                std::mem::take(&mut self.after_carriage_return) && bytes.first() == Some(&b'\n'),
            );
            let end = bytes[skipped..]
                .iter()
                .position(|byte| b"\r\n".contains(byte))
                .map(|at| at + skipped);
            let available = bytes.len();
            if self.line.len() + available > MAX_LINE_BYTES {
                return Err(failed!(
                    "line {} is over the limit of {} MiB; write one sample to a line",
                    self.line_number,
                    MAX_LINE_BYTES >> 20
                ));
            }
            self.line
                .extend_from_slice(&bytes[skipped..end.unwrap_or(available)]);
            self.after_carriage_return = end.is_some_and(|end| bytes[end] == b'\r');
            self.input.consume(end.map_or(available, |end| end + 1));
            if end.is_some() || available == 0 {
                return Ok(end.is_some() || !self.line.is_empty());
            }
        }
    }

    /// Handles the next line. Returns false at the end of the input.
    pub fn step(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<bool> {
        let has_line = self.next_line()?;
        if has_line {
            self.parse_line(out, notices)
                .map_err(|error| error.about(format!("line {}", self.line_number)))?;
        }
        Ok(has_line)
    }

    /// Reads as far as it takes to tell `opening` what the file holds.
    pub fn describe(&mut self, opening: &mut Opening) -> Result<()> {
        let mut ahead = Vec::new();
        // A column of complex numbers may start with real ones.
        while !self.has_imaginary
            && ahead.len() < CHUNK
            && self.step(&mut ahead, &mut opening.notices)?
        {}
        self.ahead = ahead;
        let header = &self.header;
        let Some(table) = &self.table else {
            if header.is_in_section() {
                return Err(failed!(
                    "its header has no DataImportExport_EndHeaderSection"
                ));
            }
            return Ok(());
        };
        self.is_real = !self.has_imaginary;
        if self.is_real
            && !header.signals.is_empty()
            && header.signals[0].1.is_some()
            && self.choice.variable.is_none()
        {
            return Err(failed!(
                "its header names I and Q, but it has one column of real values"
            ));
        }
        opening.set_channels(table.signals.len() as u64)?;
        let place = table.places.first().copied().unwrap_or(0);
        let info = &mut opening.info;
        info.real_format = self.is_real.then_some("f32");
        info.rate_hz = header.rate_hz(place);
        info.centre_hz = header.number(Key::Centre, place);
        if table
            .places
            .iter()
            .any(|&other| header.rate_hz(other) != info.rate_hz)
        {
            return Err(failed!(
                "its channels differ in rate; choose one with --variable"
            ));
        }
        self.stated_rows = header.number(Key::Samples, place);
        if table.has_other_columns() {
            info.extras.push(Extra::Own("other columns".into()));
        }
        if header.lines > 1 {
            info.extras.push(Extra::Own("titles and comments".into()));
        }
        Ok(())
    }

    /// Whether the next line has a decimal point.
    fn has_fraction_next(&self) -> bool {
        let mut lines = self.input.buffer().split(|byte| b"\r\n".contains(byte));
        lines
            .find(|line| !line.is_empty())
            .is_some_and(|line| line.contains(&b'.'))
    }

    /// Handles the current line: skips it, keeps it as the header, or appends its samples to `out`.
    fn parse_line(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        let text = String::from_utf8_lossy(&self.line);
        // 0x1A is the end-of-file mark of DOS. A line of only separators is an empty spreadsheet
        // row.
        let line = text.trim_end_matches(|c: char| c.is_whitespace() || c == '\x1a');
        let padded = text.trim_end_matches(|c: char| c != '\t' && c.is_whitespace() || c == '\x1a');
        if line
            .chars()
            .all(|c| c.is_whitespace() || ",;\"|".contains(c))
        {
            return Ok(());
        }
        // A comment starts with `#` or `%`. A spreadsheet's error does too, and must be reported, not skipped.
        let marked = line.trim_start();
        let comment = marked
            .strip_prefix(['#', '%'])
            .filter(|_| !is_missing(marked));
        // pandas numbers columns that have no names. Whole numbers above fractions are such a header.
        let is_column_numbers = self.line_number == 1
            && ["0", "0,1", "0;1", "0\t1"].contains(&line)
            && self.has_fraction_next();
        if is_column_numbers {
            notices.push(notice!(
                "header-guessed",
                "line 1, `{line}`, is taken for the column numbers that pandas writes"
            ));
            return Ok(());
        }
        let table = match &mut self.table {
            Some(_) if comment.is_some() => return Ok(()),
            Some(table) => table,
            None if comment.is_some() || !is_first_row(line, &self.header)? => {
                let header = &mut self.header;
                header.add(
                    comment.unwrap_or(line),
                    self.line_number,
                    self.choice.variable.as_deref(),
                );
                let most = if header.is_an_instruments() {
                    MAX_SETTINGS
                } else {
                    MAX_HEADER_LINES
                };
                if header.lines > most {
                    return Err(failed!(
                        "there have been no numbers so far; if the file is not text, give --format"
                    ));
                }
                // A line that ends with a number may be a damaged row of data. A line that
                // starts with a separator, like pandas' `,0,1`, is a normal header.
                let last = fields(line, detect_separator(line)).last();
                if comment.is_none()
                    && !line.starts_with([',', ';', '\t'])
                    && last.and_then(parse_cell).is_some()
                {
                    let is_named = line
                        .trim_start_matches('"')
                        .starts_with(char::is_alphabetic);
                    self.doubted.push((self.line_number, is_named));
                }
                return Ok(());
            }
            None => {
                let is_setting = |is_named| is_named && self.header.is_an_instruments();
                for (number, _) in self.doubted.iter().filter(|line| !is_setting(line.1)) {
                    notices.push(notice!(
                        "header-guessed",
                        "line {number} does not start with a number, and is taken for a header"
                    ));
                }
                self.table
                    .insert(Table::new(padded, &self.header, &self.choice)?)
            }
        };
        let before = out.len();
        self.has_imaginary |= table.read(padded, out)?;
        self.rows += u64::from(out.len() > before);
        if self.is_real && self.has_imaginary {
            return Err(failed!(
                "it has a complex number after {CHUNK} or more real ones; write the first as in 0+0i"
            ));
        }
        if self.rows == 2 && table.may_be_channels() && self.choice.channels.is_none() {
            notices.push(
                notice!(
                    "shape-guessed",
                    "its rows of complex numbers are read one after another, as one signal"
                )
                .advise("if each column is a signal, give --channels or --variable"),
            );
        }
        Ok(())
    }
}

impl Decoder for TextReader {
    fn read(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        out.append(&mut self.ahead);
        while out.len() < CHUNK && self.step(out, notices)? {}
        if let Some(grouped) = self.table.as_ref().and_then(|table| table.grouping.found()) {
            return Err(failed!(
                "`{grouped}` seems to have a thousands separator, which looks like a decimal mark; save the numbers without"
            ));
        }
        let stated = self.stated_rows.take_if(|_| out.is_empty());
        if let Some(stated) = stated.filter(|&stated| stated != self.rows as f64) {
            notices.push(notice!(
                "length-differs",
                "the table's header states {stated} samples, but it has {}",
                self.rows
            ));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: impl Into<Vec<u8>>) -> Result<Vec<C32>> {
        let mut out = Vec::new();
        TextReader::new(
            Box::new(std::io::Cursor::new(bytes.into())),
            &Choice::default(),
        )?
        .read(&mut out, &mut Vec::new())?;
        Ok(out)
    }

    #[test]
    fn the_usual_dialects_give_the_same_samples() {
        let expected = Ok(vec![C32::new(0.5, -2.0), C32::new(-1e-3, 0.25)]);
        for text in [
            "0.5,-2\n-1e-3,0.25",
            "In-phase,Quadrature\n0.5,-2\n-1e-3,0.25",
            "Q,I\n,(V)\n-2,0.5\n0.25,-1e-3",
            "I,Q\r\n0.5, -2\r\n\r\n-0.001, 0.25\r\n",
            "\u{feff}\"Q\",\"I\"\r\"-2\",\"0.5\"\r\"0.25\",\"-1E-03\"\r",
            ",0,1\n0,0.5,-2\n1,-0.001,0.25\n",
            "# made by savetxt\n5.0e-01 -2.0e+00\n-1.0e-03 2.5e-01\n",
            " (5.0e-01-2.0e+00j)\n (-1.0e-03+2.5e-01j)\n",
            "(5.0e-01+-2.0e+00j)\n(-1.0e-03+2.5e-01j)\n",
            ",0\n0,(0.5-2j)\n1,(-0.001+0.25j)\n",
            "0.5-2i,-0.001+0.25i\n",
            "   0.5000 - 2.0000i\n  -0.0010 + 0.2500i\n",
            "Capture 7\nsep=;\nZeit;Real (V);Imag (V);Note\n0;0,5;-2;a\n1;\u{2212}0,001;0,25;b\n;;;\n",
            "0,5\t-2\n-0,001\t0,25\n",
            "0,5 -2\n-0,001 0,25\n",
            "\"0,5\",\"-2\"\n\"-0,001\",\"0,25\"\n",
            "0.5,-2,\n-0.001,0.25,\n",
            "0.5,-2\n#Note\n%Version 2\n-0.001,0.25\n",
            "0,1\n0.5,-2\n-0.001,0.25\n",
            "0\n(0.5-2j)\n(-0.001+0.25j)\n",
            "0.5 - 2I\n-0.001 + 0.25I\n",
        ] {
            assert_eq!(read(text), expected, "{text}");
            assert_eq!(
                read(
                    text.encode_utf16()
                        .flat_map(u16::to_le_bytes)
                        .collect::<Vec<_>>()
                ),
                expected,
                "{text}"
            );
            assert_eq!(
                read(
                    text.encode_utf16()
                        .flat_map(u16::to_be_bytes)
                        .collect::<Vec<_>>()
                ),
                expected,
                "{text}"
            );
        }
    }

    #[test]
    fn what_cannot_be_read_for_sure_is_refused_with_its_line() {
        for (text, hint) in [
            ("1,2\r\n3,x\r\n", "line 2: `x` is not a number"),
            ("1,2\n3\n", "line 2: there are 1 field"),
            ("1,2\n#N/A,4\n", "line 2"),
            ("I,Q\n#N/A,4\n1,2\n", "line 2"),
            ("I,Q\n,4\n1,2\n", "line 2"),
            (",0.5\n1,2\n", "line 1"),
            ("0,5,1,25\n", "decimal"),
            ("3,1,2\n2,1,2\n", "no index"),
            ("I,Q\nn/a,4\n1,2\n", "line 2"),
            ("\"1,117\",523\n-12,\"-2,047\"\n", "thousands"),
            ("1.117;523\n-12;-2.047\n", "thousands"),
            ("mag,phase\n1,0.5\n", "magnitude"),
        ] {
            let error = read(text).unwrap_err().to_string();
            assert!(error.contains(hint), "{text}: {error}");
        }
    }
}
