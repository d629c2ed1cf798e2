//! Decides what the columns of a text file hold, and reads its rows.

use super::cells::{Cell, Grouping, detect_separator, fields, parse_cell, parse_real};
use crate::dsp::C32;
use crate::error::{Result, failed};

/// The most columns that are looked at for I and Q.
const MAX_COLUMNS: usize = 4096;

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
pub fn headings(line: &str) -> Vec<String> {
    let line = ["in-phase", "in phase", "in_phase"]
        .iter()
        .fold(line.to_lowercase(), |line, name| line.replace(name, "i"));
    fields(&line, detect_separator(&line))
        .take(MAX_COLUMNS)
        .map(Into::into)
        .collect()
}

/// The columns of I and of Q, if the header names both and they differ.
pub fn find_iq_columns(header: &[String]) -> Option<(usize, usize)> {
    let columns = find_column(header, &["i", "re", "real", "inphase"]).zip(find_column(
        header,
        &["q", "im", "imag", "imaginary", "quadrature"],
    ));
    columns.filter(|(i, q)| i != q)
}

/// Where the samples are in a row. Columns count from 0.
#[derive(Debug, Clone, Copy)]
pub enum Columns {
    /// The column of I and the column of Q.
    IAndQ(usize, usize),
    /// One column holds the whole sample. Its values may be real: The reader refuses the file
    /// if it finds no imaginary part.
    Complex(usize),
    /// Every field is a sample.
    Row,
}

/// The form of the data rows, as decided from the first one.
pub struct Table {
    pub separator: char,
    /// The number of fields that each row must have, except with [`Columns::Row`].
    width: usize,
    pub columns: Columns,
    /// Set if the first column is only assumed to be an index or a time: its value in the row
    /// before. If it decreases, the assumption was wrong and the file is refused.
    last_index: Option<f64>,
    pub grouping: Grouping,
}

impl Table {
    /// Decides the form from the first row of data, `line`. `header` is empty if the file has none.
    pub fn new(line: &str, header: &str) -> Result<Self> {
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
            grouping: Grouping::default(),
        })
    }

    pub fn has_other_columns(&self) -> bool {
        match self.columns {
            Columns::IAndQ(..) => self.width > 2,
            Columns::Complex(_) => self.width > 1,
            Columns::Row => false,
        }
    }

    /// Appends the samples of one row to `out`. Returns whether the row had an imaginary part.
    pub fn read(&mut self, line: &str, out: &mut Vec<C32>) -> Result<bool> {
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
            if matches!(self.columns, Columns::IAndQ(i, q) if at == i || at == q) {
                self.grouping.see(field);
            }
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
