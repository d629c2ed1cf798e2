//! Reads text line by line, and tells rows of data from titles, headers and comments.

use crate::notice::{Notice, notice};
use std::io::{BufRead, BufReader, Cursor, Read};

use super::cells::{detect_separator, fields, parse_cell};
use super::table::{Table, find_iq_columns, headings};
use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::iq::format::{CHUNK, Decoder};
use crate::iq::input::Input;
use crate::metadata::Extra;

/// The longest line, in bytes.
const MAX_LINE_BYTES: usize = 16 << 20;
/// The most lines of titles, comments and headers before the data.
const MAX_HEADER_LINES: usize = 100;

/// What spreadsheets write in place of a number, after a `#`.
const SPREADSHEET_ERRORS: [&str; 7] = ["N/A", "VALUE!", "DIV/0!", "NUM!", "NAME?", "REF!", "NULL!"];

/// Reads samples from text, one line at a time.
pub struct TextReader {
    input: BufReader<Input>,
    /// The current line, without its line ending.
    pub line: Vec<u8>,
    /// The number of the current line, from 1.
    line_number: usize,
    /// Whether the last line ended with CR. An LF that comes next is part of the same line ending.
    pub after_carriage_return: bool,
    /// The line that is taken to name the columns.
    header: String,
    /// The number of header and comment lines before the data.
    header_lines: usize,
    /// `None` until the first row of data.
    pub table: Option<Table>,
    /// Whether any row so far had an imaginary part.
    has_imaginary: bool,
}

impl TextReader {
    pub fn new(input: Input) -> Result<Self> {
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
            header: String::new(),
            header_lines: 0,
            table: None,
            has_imaginary: false,
        })
    }

    /// Reads the next line into `self.line`. It may end with LF, CR or CR LF. Returns false at the
    /// end of the input.
    pub fn next_line(&mut self) -> Result<bool> {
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

    /// What the file holds besides its samples, as far as its start shows.
    pub fn extras(mut self) -> Result<Vec<Extra>> {
        while self.table.is_none() && self.next_line()? {
            self.parse_line(&mut Vec::new(), &mut Vec::new())?;
        }
        let mut extras = Vec::new();
        if self.table.is_some_and(|table| table.has_other_columns()) {
            extras.push(Extra::Own("other columns".into()));
        }
        if self.header_lines > 1 {
            extras.push(Extra::Own("titles and comments".into()));
        }
        Ok(extras)
    }

    /// Whether the next line has a decimal point.
    fn has_fraction_next(&self) -> bool {
        let mut lines = self.input.buffer().split(|byte| b"\r\n".contains(byte));
        lines
            .find(|line| !line.is_empty())
            .is_some_and(|line| line.contains(&b'.'))
    }

    /// Handles the current line: skips it, keeps it as the header, or appends its samples to `out`.
    pub fn parse_line(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        let text = String::from_utf8_lossy(&self.line);
        // 0x1A is the end-of-file mark of DOS. A line of only separators is an empty spreadsheet
        // row.
        let line = text.trim_end_matches(|c: char| c.is_whitespace() || c == '\x1a');
        if line
            .chars()
            .all(|c| c.is_whitespace() || ",;\"|".contains(c))
        {
            return Ok(());
        }
        // A comment starts with `#` or `%`. A spreadsheet's error does too, and must be reported, not skipped.
        let is_error = |text: &str| {
            SPREADSHEET_ERRORS
                .iter()
                .any(|error| text.starts_with(error))
        };
        let marked = line.trim_start().strip_prefix(['#', '%']);
        let comment = marked.filter(|rest| !is_error(rest));
        let guessed_fields = || fields(line, detect_separator(line));
        // A first row whose I is missing must not pass for a header. pandas' header `,0,1` or `,0` looks like one.
        let is_damaged_row = || {
            let mut cells = guessed_fields();
            let lacks_first = cells
                .next()
                .is_some_and(|first| first.is_empty() || marked.is_some_and(is_error));
            let is_from_pandas = self.header_lines == 0
                && cells
                    .clone()
                    .zip(0..)
                    .all(|(cell, n)| cell.parse() == Ok(n));
            lacks_first && !is_from_pandas && cells.all(|cell| parse_cell(cell).is_some())
        };
        if self.table.is_none() && is_damaged_row() {
            return Err(failed!("its first field is not a number"));
        }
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
            // Before the data, a comment or a line that does not start with a number is a header.
            None if comment.is_some() || guessed_fields().next().and_then(parse_cell).is_none() => {
                self.header_lines += 1;
                if self.header_lines > MAX_HEADER_LINES {
                    return Err(failed!(
                        "there have been no numbers so far; if the file is not text, give --format"
                    ));
                }
                // A line that ends with a number may be a damaged row of data, so warn. A line that
                // starts with a separator, like pandas' `,0,1`, is a normal header.
                if comment.is_none()
                    && !line.starts_with([',', ';', '\t'])
                    && guessed_fields().last().and_then(parse_cell).is_some()
                {
                    notices.push(notice!(
                        "header-guessed",
                        "line {} does not start with a number, and is taken for a header",
                        self.line_number
                    ));
                }
                // The latest line becomes the header, with one exception. A row of units may follow
                // the names, so a header that names I and Q is kept if this line has the same
                // separator (not a space) and does not name them.
                let text = comment.unwrap_or(line);
                let mark = detect_separator(&self.header);
                let names_iq = |line: &str| find_iq_columns(&headings(line)).is_some();
                if mark == ' ' || !text.contains(mark) || !names_iq(&self.header) || names_iq(text)
                {
                    self.header = text.into();
                }
                return Ok(());
            }
            None => self.table.insert(Table::new(line, &self.header)?),
        };
        self.has_imaginary |= table.read(line, out)?;
        Ok(())
    }
}

impl Decoder for TextReader {
    fn read(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        while out.len() < CHUNK && self.next_line()? {
            self.parse_line(out, notices)
                .map_err(|error| error.about(format!("line {}", self.line_number)))?;
        }
        if let Some(grouped) = self.table.as_ref().and_then(|table| table.grouping.found()) {
            return Err(failed!(
                "`{grouped}` seems to have a thousands separator, which looks like a decimal mark; save the numbers without"
            ));
        }
        if !out.is_empty() && !self.has_imaginary {
            return Err(failed!(
                "it has one column of real values; IQ data needs two columns, or complex numbers such as 1+2i"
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
        TextReader::new(Box::new(std::io::Cursor::new(bytes.into())))?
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
            ("0.1\n0.2\n", "real values"),
            ("Time (s),amplitude\n0,0.5\n1,0.3\n", "real values"),
            (",0\n0,0.5\n1,0.3\n", "real values"),
            ("\"1,117\",523\n-12,\"-2,047\"\n", "thousands"),
            ("1.117;523\n-12;-2.047\n", "thousands"),
            ("mag,phase\n1,0.5\n", "magnitude"),
        ] {
            let error = read(text).unwrap_err().to_string();
            assert!(error.contains(hint), "{text}: {error}");
        }
    }
}
