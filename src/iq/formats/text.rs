//! Samples as text, the way Python, MATLAB and spreadsheets save them.
//!
//! The writer always gives an `I,Q` header and one sample on each line. The reader accepts these
//! rows:
//!
//! - Two real numbers, I and Q: `0.5,-2`.
//! - One complex number: `0.5-2i` or `(0.5-2j)`.
//! - Either of these after an index or a time: `7,0.5,-2`.
//! - Any columns, if a header names two of them as I and Q.
//! - Several complex numbers, of which each is a sample. The whole file may be one such row.
//!
//! [`TextReader`] skips comments, and treats the lines before the first row of data as headers.
//! From that row and the header, [`Table::new`] decides the separator and the meaning of the
//! columns for the whole file. A *field* is the text between two separators, and a [`Cell`] is the
//! number in it.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;

use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::iq::encoding::Number;
use crate::iq::format::{CHUNK, Decoder, Destination, Format};
use crate::iq::input::{Input, input_name, open_input};
use crate::metadata::Info;

pub const TEXT: Format = Format {
    header: |_, _| Ok(b"I,Q\n".into()),
    encode,
    ..Format::new(&["csv", "txt", "tsv", "text"], Number::F32, open)
};

fn open(_: &Format, path: &Path, _: &mut Info) -> Result<Box<dyn Decoder>> {
    Ok(Box::new(
        TextReader::new(open_input(path)?.0).about(input_name(path))?,
    ))
}

fn encode(_: &Destination, samples: &[C32], bytes: &mut Vec<u8>) {
    for x in samples {
        // Writing to memory cannot fail.
        drop(writeln!(bytes, "{:?},{:?}", x.re, x.im));
    }
}

/// The longest line, in bytes.
const MAX_LINE_BYTES: usize = 16 << 20;
/// The most lines of titles, comments and headers before the data.
const MAX_HEADER_LINES: usize = 100;

/// The most columns that are looked at for I and Q.
const MAX_COLUMNS: usize = 4096;
/// What spreadsheets write in place of a number, after a `#`.
const SPREADSHEET_ERRORS: [&str; 7] = ["N/A", "VALUE!", "DIV/0!", "NUM!", "NAME?", "REF!", "NULL!"];

/// The number in one field.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Cell {
    Real(f64),
    Complex(C32),
}

/// Parses a real number. Also accepts a decimal comma, the Unicode minus sign, and Fortran's `D`
/// for the exponent. The line is already split, so a comma here is not a separator.
fn parse_real(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| {
        text.replace(',', ".")
            .replace('\u{2212}', "-")
            .replace(['d', 'D'], "e")
            .parse()
            .ok()
    })
}

/// Parses a real number, or a complex one such as `1+2i`, `(1-2j)`, `1 + 2*I` or `2i`.
fn parse_cell(field: &str) -> Option<Cell> {
    if let Some(value) = parse_real(field) {
        return Some(Cell::Real(value));
    }
    let compact: String = field
        .chars()
        .filter(|c| !c.is_whitespace() && !"()*".contains(*c))
        .collect();
    // NumPy can write a negative imaginary part as `1+-2j`.
    let compact = compact.replace('\u{2212}', "-").replace("+-", "-");
    let body = compact.strip_suffix(['i', 'j', 'I', 'J'])?;
    // The imaginary part starts at the last sign that is not the first character and not the sign
    // of an exponent. With no such sign, the real part is zero.
    let split = body
        .rmatch_indices(['+', '-'])
        .map(|found| found.0)
        .find(|&at| at > 0 && !body[..at].ends_with(['e', 'E']));
    let (re, im) = split.map_or(("0", body), |at| body.split_at(at));
    // In `1+i` and `1-i`, the digit 1 is left out.
    let im = if im == "+" || im == "-" {
        parse_real(&format!("{im}1"))
    } else {
        parse_real(im)
    };
    Some(Cell::Complex(C32::new(parse_real(re)? as f32, im? as f32)))
}

/// Guesses the separator of a line: the first of `;`, `|`, tab and `,` that it has outside quotes.
/// Otherwise returns a space, which stands for any run of white space.
fn detect_separator(line: &str) -> char {
    let unquoted: String = line.split('"').step_by(2).collect();
    let words: Vec<&str> = unquoted.split_whitespace().collect();
    // As in `0,5 -2,1`: white space separates the numbers, and the commas are decimal commas.
    let decimal_commas = words.len() > 1
        && words.iter().all(|word| {
            word.matches(',').count() <= 1
                && !word.starts_with(',')
                && !word.ends_with(',')
                && !word.contains('.')
                && parse_cell(word).is_some()
        });
    // As in MATLAB's `0.5 - 2.0i`: one complex number, which must not be split at its spaces. The
    // second word is then only a sign, unlike in `7 0.5-2i`.
    let lone_complex = unquoted.matches(['i', 'j', 'I', 'J']).count() == 1
        && !unquoted.contains([',', ';', '\t'])
        && parse_cell(&unquoted).is_some()
        && words.get(1).is_none_or(|word| word.len() == 1);
    // A tab after a comma is only padding.
    match [';', '|', '\t', ',']
        .into_iter()
        .find(|&mark| unquoted.contains(mark) && (mark != '\t' || !unquoted.contains(",\t")))
    {
        Some(',') if decimal_commas => ' ',
        Some(mark) => mark,
        // The line has no semicolon, so this keeps it as one field.
        None if lone_complex => ';',
        None => ' ',
    }
}

/// Splits a line at the separators outside double quotes, and trims white space, quotes and square
/// brackets from each field. Separators at the end of the line are ignored.
fn fields(line: &str, separator: char) -> impl Iterator<Item = &str> + Clone {
    let mut quoted = false;
    let is_separator = move |c: char| {
        quoted ^= c == '"';
        !quoted && (c == separator || separator == ' ' && c.is_whitespace())
    };
    let is_padding = |c: char| c.is_whitespace() || "\"'[]".contains(c);
    let trimmed = line
        .trim_end_matches(|c: char| c == separator || c.is_whitespace())
        .split(is_separator)
        .map(move |field| field.trim_matches(is_padding));
    trimmed.filter(move |field| separator != ' ' || !field.is_empty())
}

/// The last column whose heading has one of `names` as a whole word. So `real (v)` matches `real`.
fn find_column(header: &[String], names: &[&str]) -> Option<usize> {
    let named = |heading: &String| {
        heading
            .split(|c: char| !c.is_alphanumeric())
            .any(|word| names.contains(&word))
    };
    header.iter().rposition(named)
}

/// The fields of a header line, in lower case. "In-phase" becomes `i`, so that it is not
/// taken for a phase column.
fn headings(line: &str) -> Vec<String> {
    let line = ["in-phase", "in phase", "in_phase"]
        .iter()
        .fold(line.to_lowercase(), |line, name| line.replace(name, "i"));
    fields(&line, detect_separator(&line))
        .take(MAX_COLUMNS)
        .map(Into::into)
        .collect()
}

/// The columns of I and of Q, if the header names both and they differ.
fn find_iq_columns(header: &[String]) -> Option<(usize, usize)> {
    let columns = find_column(header, &["i", "re", "real", "inphase"]).zip(find_column(
        header,
        &["q", "im", "imag", "imaginary", "quadrature"],
    ));
    columns.filter(|(i, q)| i != q)
}

/// Where the samples are in a row. Columns count from 0.
#[derive(Debug, Clone, Copy)]
enum Columns {
    /// The column of I and the column of Q.
    IAndQ(usize, usize),
    /// One column holds the whole sample. Its values may be real: [`TextReader`] refuses the file
    /// if it finds no imaginary part.
    Complex(usize),
    /// Every field is a sample.
    Row,
}

/// The form of the data rows, as decided from the first one.
struct Table {
    separator: char,
    /// The number of fields that each row must have, except with [`Columns::Row`].
    width: usize,
    columns: Columns,
    /// Set if the first column is only assumed to be an index or a time: its value in the row
    /// before. If it decreases, the assumption was wrong and the file is refused.
    last_index: Option<f64>,
}

impl Table {
    /// Decides the form from the first row of data, `line`. `header` is empty if the file has none.
    fn new(line: &str, header: &str) -> Result<Self> {
        let mark = detect_separator(line);
        let cells: Vec<Option<Cell>> = fields(line, mark)
            .take(MAX_COLUMNS)
            .map(parse_cell)
            .collect();
        let mut header = headings(header);
        // pandas writes an empty heading over its index column.
        let blank_heading =
            header.len() == cells.len() && header.first().is_some_and(String::is_empty);
        // R writes no heading for its index column, so the header is one field short.
        if header.len() + 1 == cells.len() {
            header.insert(0, String::new());
        }
        let iq_columns = find_iq_columns(&header);
        if iq_columns.is_none()
            && find_column(&header, &["phase", "angle", "magnitude", "mag"]).is_some()
        {
            return Err(failed!(
                "the columns hold magnitude and phase; save I and Q"
            ));
        }
        // Two real columns are not I and Q if the first heading shows an index or a time.
        let is_index_heading = |heading: &String| {
            heading.is_empty() && blank_heading
                || find_column(std::slice::from_ref(heading), &["time", "t", "index", "n"])
                    .is_some()
        };
        let is_complex = |cell: &Option<Cell>| matches!(cell, Some(Cell::Complex(_)));
        // The first rule that matches decides. `indexed` means that the first column is assumed to
        // be an index or a time.
        let (columns, indexed) = match (iq_columns, &cells[..]) {
            (Some((i, q)), _) if header.len() == cells.len() => (Columns::IAndQ(i, q), false),
            (_, [only]) if is_complex(only) => (Columns::Complex(0), false),
            (_, [first, second]) if !is_complex(first) && is_complex(second) => {
                (Columns::Complex(1), true)
            }
            _ if cells.iter().any(is_complex) => (Columns::Row, false),
            // One real value, alone or after an index. Later rows may still be complex.
            (_, [_]) => (Columns::Complex(0), false),
            (_, [_, _]) if header.len() == 2 && is_index_heading(&header[0]) => {
                (Columns::Complex(1), false)
            }
            (_, [_, _]) => (Columns::IAndQ(0, 1), false),
            (_, [_, _, _]) => (Columns::IAndQ(1, 2), true),
            _ => {
                return Err(failed!(
                    "there are more than three columns; name two of them I and Q in a header, or separate with semicolons if these commas are decimal"
                ));
            }
        };
        Ok(Self {
            separator: mark,
            width: cells.len(),
            columns,
            last_index: indexed.then_some(f64::NEG_INFINITY),
        })
    }

    /// Appends the samples of one row to `out`. Returns whether the row had an imaginary part.
    fn read(&mut self, line: &str, out: &mut Vec<C32>) -> Result<bool> {
        let mut sample = C32::ZERO;
        let mut width = 0;
        let mut has_imaginary = false;
        for (at, field) in fields(line, self.separator).enumerate() {
            let not_a_number = || {
                failed!(
                    "`{}` is not a number",
                    field.chars().take(40).collect::<String>().escape_debug()
                )
            };
            let number = || parse_real(field).ok_or_else(not_a_number);
            let mut real_or_complex = || match parse_cell(field).ok_or_else(not_a_number)? {
                Cell::Real(re) => Ok(C32::from(re as f32)),
                Cell::Complex(value) => Ok(value).inspect(|_| has_imaginary = true),
            };
            match (self.columns, &mut self.last_index) {
                (Columns::Row, _) => out.push(real_or_complex()?),
                (Columns::Complex(column), _) if at == column => sample = real_or_complex()?,
                (Columns::IAndQ(i, _), _) if at == i => sample.re = number()? as f32,
                (Columns::IAndQ(_, q), _) if at == q => {
                    (sample.im, has_imaginary) = (number()? as f32, true)
                }
                (_, Some(last)) if at == 0 => {
                    if number()? < *last {
                        return Err(failed!(
                            "the first column falls, so it is no index or time; name the I and Q columns in a header"
                        ));
                    }
                    *last = number()?;
                }
                _ => {}
            }
            width += 1;
        }
        if !matches!(self.columns, Columns::Row) {
            if width != self.width {
                return Err(failed!(
                    "there are {width} field(s), where the first row has {}",
                    self.width
                ));
            }
            out.push(sample);
        }
        Ok(has_imaginary)
    }
}

/// Reads samples from text, one line at a time.
pub struct TextReader {
    input: BufReader<Input>,
    /// The current line, without its line ending.
    line: Vec<u8>,
    /// The number of the current line, from 1.
    line_number: usize,
    /// Whether the last line ended with CR. An LF that comes next is part of the same line ending.
    after_carriage_return: bool,
    /// The line that is taken to name the columns.
    header: String,
    /// The number of header and comment lines before the data.
    header_lines: usize,
    /// `None` until the first row of data.
    table: Option<Table>,
    /// Whether any row so far had an imaginary part.
    has_imaginary: bool,
}

impl TextReader {
    pub fn new(input: Input) -> Result<Self> {
        let input = BufReader::new(Box::new(crate::text::decoder(input)?) as Input);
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

    /// Handles the current line: skips it, keeps it as the header, or appends its samples to `out`.
    fn parse_line(&mut self, out: &mut Vec<C32>, warnings: &mut Vec<String>) -> Result<()> {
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
        // A first row whose I is missing must not pass for a header. pandas' header `,0,1` or `,0` looks like one.
        let is_damaged_row = || {
            let mut cells = fields(line, detect_separator(line));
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
        let table = match &mut self.table {
            Some(_) if comment.is_some() => return Ok(()),
            Some(table) => table,
            // Before the data, a comment or a line that does not start with a number is a header.
            None if comment.is_some()
                || fields(line, detect_separator(line))
                    .next()
                    .and_then(parse_cell)
                    .is_none() =>
            {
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
                    && fields(line, detect_separator(line))
                        .last()
                        .and_then(parse_cell)
                        .is_some()
                {
                    warnings.push(format!(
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
    fn read(&mut self, out: &mut Vec<C32>, warnings: &mut Vec<String>) -> Result<()> {
        while out.len() < CHUNK && self.next_line()? {
            self.parse_line(out, warnings)
                .map_err(|error| error.about(format!("line {}", self.line_number)))?;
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
            ("mag,phase\n1,0.5\n", "magnitude"),
        ] {
            let error = read(text).unwrap_err().to_string();
            assert!(error.contains(hint), "{text}: {error}");
        }
    }
}
