//! Samples as text, the way Python, MATLAB and spreadsheets save them.
//!
//! A row is `I, Q` or a complex number, either after an index or a time; or the header names the columns; or
//! the whole file is one row of complex numbers. The first row of data settles the separator and the columns.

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
const LONGEST: usize = 16 << 20;
/// The most lines of titles and headers before the data.
const MOST_HEADERS: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Cell {
    Real(f64),
    Complex(C32),
}

/// A comma that is still in a field is a decimal comma.
fn real(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| {
        text.replace(',', ".")
            .replace('\u{2212}', "-")
            .replace(['d', 'D'], "e")
            .parse()
            .ok()
    })
}

fn cell(field: &str) -> Option<Cell> {
    if let Some(value) = real(field) {
        return Some(Cell::Real(value));
    }
    let packed: String = field
        .chars()
        .filter(|c| !c.is_whitespace() && !"()*".contains(*c))
        .collect();
    let packed = packed.replace('\u{2212}', "-").replace("+-", "-");
    let body = packed.strip_suffix(['i', 'j', 'I', 'J'])?;
    let split = body
        .rmatch_indices(['+', '-'])
        .map(|found| found.0)
        .find(|&at| at > 0 && !body[..at].ends_with(['e', 'E']));
    let (re, im) = split.map_or(("0", body), |at| body.split_at(at));
    let im = if im == "+" || im == "-" {
        real(&format!("{im}1"))
    } else {
        real(im)
    };
    Some(Cell::Complex(C32::new(real(re)? as f32, im? as f32)))
}

/// The separator that a line uses. A space stands for any run of white space.
fn separator(line: &str) -> char {
    let unquoted: String = line.split('"').step_by(2).collect();
    let words: Vec<&str> = unquoted.split_whitespace().collect();
    let decimal_commas = words.len() > 1
        && words.iter().all(|word| {
            word.matches(',').count() <= 1
                && !word.starts_with(',')
                && !word.ends_with(',')
                && !word.contains('.')
                && cell(word).is_some()
        });
    let lone_complex = unquoted.matches(['i', 'j']).count() == 1
        && !unquoted.contains([',', ';', '\t'])
        && cell(&unquoted).is_some()
        && words.get(1).is_none_or(|word| word.len() == 1);
    match [';', '|', '\t', ',']
        .into_iter()
        .find(|&mark| unquoted.contains(mark) && (mark != '\t' || !unquoted.contains(",\t")))
    {
        Some(',') if decimal_commas => ' ',
        Some(mark) => mark,
        None if lone_complex => ';',
        None => ' ',
    }
}

fn fields(line: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let splits = move |c: char| {
        quoted ^= c == '"';
        !quoted && (c == separator || separator == ' ' && c.is_whitespace())
    };
    let padding = |c: char| c.is_whitespace() || "\"'[]".contains(c);
    let trimmed = line
        .trim_end_matches(|c: char| c == separator || c.is_whitespace())
        .split(splits)
        .map(move |field| field.trim_matches(padding));
    trimmed.filter(move |field| separator != ' ' || !field.is_empty())
}

/// The column whose heading is one of `names`, whatever unit follows it.
fn column(header: &[String], names: &[&str]) -> Option<usize> {
    let named = |heading: &String| {
        heading
            .split(|c: char| !c.is_alphanumeric())
            .any(|word| names.contains(&word))
    };
    header.iter().rposition(named)
}

fn headings(line: &str) -> Vec<String> {
    let line = ["in-phase", "in phase", "in_phase"]
        .iter()
        .fold(line.to_lowercase(), |line, name| line.replace(name, "i"));
    fields(&line, separator(&line))
        .take(64)
        .map(Into::into)
        .collect()
}

fn i_and_q(header: &[String]) -> Option<(usize, usize)> {
    let columns = column(header, &["i", "re", "real", "inphase"]).zip(column(
        header,
        &["q", "im", "imag", "imaginary", "quadrature"],
    ));
    columns.filter(|(i, q)| i != q)
}

#[derive(Debug, Clone, Copy)]
enum Columns {
    Parts(usize, usize),
    Complex(usize),
    /// Every field is a sample.
    Row,
}

struct Table {
    separator: char,
    width: usize,
    columns: Columns,
    /// The last value of an unnamed first column, which must rise to pass for an index or a time.
    index: Option<f64>,
}

impl Table {
    fn new(line: &str, header: &str) -> Result<Self> {
        let mark = separator(line);
        let cells: Vec<Option<Cell>> = fields(line, mark).take(64).map(cell).collect();
        let mut header = headings(header);
        let blank_heading =
            header.len() == cells.len() && header.first().is_some_and(String::is_empty);
        if header.len() + 1 == cells.len() {
            header.insert(0, String::new());
        }
        let named = i_and_q(&header);
        if named.is_none() && column(&header, &["phase", "angle", "magnitude", "mag"]).is_some() {
            return Err(failed!(
                "the columns hold magnitude and phase; save I and Q"
            ));
        }
        // Beside an index, which may have no heading, one real column is no I and Q.
        let counts = |heading: &String| {
            heading.is_empty() && blank_heading
                || column(std::slice::from_ref(heading), &["time", "t", "index", "n"]).is_some()
        };
        let complex = |cell: &Option<Cell>| matches!(cell, Some(Cell::Complex(_)));
        let (columns, indexed) = match (named, &cells[..]) {
            (Some((i, q)), _) if header.len() == cells.len() => (Columns::Parts(i, q), false),
            (_, [only]) if complex(only) => (Columns::Complex(0), false),
            (_, [first, second]) if !complex(first) && complex(second) => {
                (Columns::Complex(1), true)
            }
            _ if cells.iter().any(complex) => (Columns::Row, false),
            (_, [_]) => (Columns::Complex(0), false),
            (_, [_, _]) if header.len() == 2 && counts(&header[0]) => (Columns::Complex(1), false),
            (_, [_, _]) => (Columns::Parts(0, 1), false),
            (_, [_, _, _]) => (Columns::Parts(1, 2), true),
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
            index: indexed.then_some(f64::NEG_INFINITY),
        })
    }

    /// Gives whether the row had an imaginary part.
    fn read(&mut self, line: &str, out: &mut Vec<C32>) -> Result<bool> {
        let mut sample = C32::ZERO;
        let mut width = 0;
        let mut complex = false;
        for (at, field) in fields(line, self.separator).enumerate() {
            let bad = || {
                failed!(
                    "`{}` is not a number",
                    field.chars().take(40).collect::<String>().escape_debug()
                )
            };
            let number = || real(field).ok_or_else(bad);
            let mut either = || match cell(field).ok_or_else(bad)? {
                Cell::Real(re) => Ok(C32::from(re as f32)),
                Cell::Complex(value) => Ok(value).inspect(|_| complex = true),
            };
            match (self.columns, &mut self.index) {
                (Columns::Row, _) => out.push(either()?),
                (Columns::Complex(column), _) if at == column => sample = either()?,
                (Columns::Parts(i, _), _) if at == i => sample.re = number()? as f32,
                (Columns::Parts(_, q), _) if at == q => {
                    (sample.im, complex) = (number()? as f32, true)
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
        Ok(complex)
    }
}

pub struct TextReader {
    input: BufReader<Input>,
    line: Vec<u8>,
    number: usize,
    after_return: bool,
    header: String,
    headers: usize,
    table: Option<Table>,
    complex: bool,
}

impl TextReader {
    pub fn new(input: Input) -> Result<Self> {
        let input = BufReader::new(Box::new(crate::text::decoder(input)?) as Input);
        Ok(Self {
            input,
            line: Vec::new(),
            number: 0,
            after_return: false,
            header: String::new(),
            headers: 0,
            table: None,
            complex: false,
        })
    }

    /// Reads a line, whichever way it ends. False at the end of the input.
    fn next_line(&mut self) -> Result<bool> {
        self.line.clear();
        self.number += 1;
        loop {
            let bytes = self.input.fill_buf().about("reading")?;
            let skipped = usize::from(
                std::mem::take(&mut self.after_return) && bytes.first() == Some(&b'\n'),
            );
            let end = bytes[skipped..]
                .iter()
                .position(|byte| b"\r\n".contains(byte))
                .map(|at| at + skipped);
            let available = bytes.len();
            if self.line.len() + available > LONGEST {
                return Err(failed!(
                    "line {} is over the limit of {} MiB; write one sample to a line",
                    self.number,
                    LONGEST >> 20
                ));
            }
            self.line
                .extend_from_slice(&bytes[skipped..end.unwrap_or(available)]);
            self.after_return = end.is_some_and(|end| bytes[end] == b'\r');
            self.input.consume(end.map_or(available, |end| end + 1));
            if end.is_some() || available == 0 {
                return Ok(end.is_some() || !self.line.is_empty());
            }
        }
    }

    fn take_line(&mut self, out: &mut Vec<C32>, warnings: &mut Vec<String>) -> Result<()> {
        let text = String::from_utf8_lossy(&self.line);
        let line = text.trim_end_matches(|c: char| c.is_whitespace() || c == '\x1a');
        if line
            .chars()
            .all(|c| c.is_whitespace() || ",;\"|".contains(c))
        {
            return Ok(());
        }
        let comment = line
            .trim_start()
            .strip_prefix(['#', '%'])
            .filter(|rest| !rest.starts_with(['N', 'V', 'D']) || self.table.is_none());
        let table = match &mut self.table {
            Some(_) if comment.is_some() => return Ok(()),
            Some(table) => table,
            None if comment.is_some()
                || fields(line, separator(line))
                    .next()
                    .and_then(cell)
                    .is_none() =>
            {
                self.headers += 1;
                if self.headers > MOST_HEADERS {
                    return Err(failed!(
                        "there have been no numbers so far; if the file is not text, give --format"
                    ));
                }
                if comment.is_none()
                    && !line.starts_with([',', ';', '\t'])
                    && fields(line, separator(line))
                        .last()
                        .and_then(cell)
                        .is_some()
                {
                    warnings.push(format!(
                        "line {} does not start with a number, and is taken for a header",
                        self.number
                    ));
                }
                // A row of units may follow the names.
                let text = comment.unwrap_or(line);
                let mark = separator(&self.header);
                let named = |line: &str| i_and_q(&headings(line)).is_some();
                if mark == ' ' || !text.contains(mark) || !named(&self.header) || named(text) {
                    self.header = text.into();
                }
                return Ok(());
            }
            None => self.table.insert(Table::new(line, &self.header)?),
        };
        self.complex |= table.read(line, out)?;
        Ok(())
    }
}

impl Decoder for TextReader {
    fn read(&mut self, out: &mut Vec<C32>, warnings: &mut Vec<String>) -> Result<()> {
        while out.len() < CHUNK && self.next_line()? {
            self.take_line(out, warnings)
                .map_err(|error| error.about(format!("line {}", self.number)))?;
        }
        if !out.is_empty() && !self.complex {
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
