//! Splits a line into fields, and reads the number in each.

use crate::dsp::C32;

/// The number in one field.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cell {
    Real(f64),
    Complex(C32),
}

/// Parses a real number. Also accepts a decimal comma, the Unicode minus sign, and Fortran's `D`
/// for the exponent. The line is already split, so a comma here is not a separator.
pub fn parse_real(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| {
        text.replace(',', ".")
            .replace('\u{2212}', "-")
            .replace(['d', 'D'], "e")
            .parse()
            .ok()
    })
}

/// Parses a real number, or a complex one such as `1+2i`, `(1-2j)`, `1 + 2*I` or `2i`.
pub fn parse_cell(field: &str) -> Option<Cell> {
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
pub fn detect_separator(line: &str) -> char {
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
/// brackets from each field.
pub fn all_fields(line: &str, separator: char) -> impl Iterator<Item = &str> + Clone {
    let mut quoted = false;
    let is_separator = move |c: char| {
        quoted ^= c == '"';
        !quoted && (c == separator || separator == ' ' && c.is_whitespace())
    };
    let is_padding = |c: char| c.is_whitespace() || "\"'[]".contains(c);
    let trimmed = line
        .split(is_separator)
        .map(move |field| field.trim_matches(is_padding));
    trimmed.filter(move |field| separator != ' ' || !field.is_empty())
}

/// As [`all_fields`], but separators at the end of the line are ignored.
pub fn fields(line: &str, separator: char) -> impl Iterator<Item = &str> + Clone {
    let is_trailing = |c: char| c == separator || c.is_whitespace();
    all_fields(line.trim_end_matches(is_trailing), separator)
}

/// Watches for thousands separators, which would be read as decimal marks: `1,117` beside `523`.
#[derive(Default)]
pub struct Grouping {
    /// A field that may be a grouped number.
    example: Option<String>,
    has_hundreds: bool,
    /// Some field cannot come from a file with grouped whole numbers.
    is_ruled_out: bool,
}

impl Grouping {
    pub fn see(&mut self, field: &str) {
        if self.is_ruled_out {
            return;
        }
        let digits = field.trim_start_matches(['-', '+', '\u{2212}']);
        let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        match digits.split_once(['.', ',']) {
            None if is_digits(digits) && digits.len() <= 3 => {
                self.has_hundreds |= digits.len() == 3
            }
            Some((first, last))
                if (1..=3).contains(&first.len())
                    && last.len() == 3
                    && !first.starts_with('0')
                    && is_digits(first)
                    && is_digits(last) =>
            {
                self.example.get_or_insert_with(|| field.into());
            }
            _ => self.is_ruled_out = true,
        }
    }

    /// A grouped number, if all fields so far look like grouped or small whole numbers.
    pub fn found(&self) -> Option<&str> {
        self.example
            .as_deref()
            .filter(|_| self.has_hundreds && !self.is_ruled_out)
    }
}
