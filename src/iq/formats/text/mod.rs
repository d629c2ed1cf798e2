//! Samples as text, the way Python, MATLAB and spreadsheets save them.
//!
//! The reader accepts these rows:
//!
//! - Two real numbers, I and Q: `0.5,-2`.
//! - One complex number: `0.5-2i` or `(0.5-2j)`.
//! - Either of these after an index or a time: `7,0.5,-2`.
//! - Any columns, if a header names two of them as I and Q.
//! - Several complex numbers, of which each is a sample. The whole file may be one such row.
//!
//! [`TextReader`] skips comments, and treats the lines before the first row of data as headers.
//! From that row and the header, the table decides the separator and the meaning of the
//! columns for the whole file. A *field* is the text between two separators, and a *cell* is the
//! number in it.
//!
//! A file that comes from one with the same extension is that file with new samples in it. Any other
//! has an `I,Q` header, and one sample on each line.

mod cells;
mod plain;
mod reader;
mod rewrite;
mod table;

use plain::{Form, HEADER, NAMES, encode, model};

use reader::TextReader;

use crate::error::{About, Result};
use crate::iq::compression::open_unpacked;
use crate::iq::encoding::Number;
use crate::iq::format::{Decoder, Format, Opening};
use crate::iq::input::is_file_name;

pub const TEXT: Format = Format {
    assembler: |to| model(to).map(|_| rewrite::assemble as _),
    keeps_form: |to| model(to).is_some(),
    header: |_, _| Ok(HEADER.into()),
    encode,
    ..Format::new(NAMES, Number::F32, open)
};

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    if is_file_name(opening.path) {
        opening.info.keep(Form(opening.path.into()));
        let extras = TextReader::new(open_unpacked(opening.path)?.0).and_then(TextReader::extras);
        opening.info.extras.extend(extras.unwrap_or_default());
    }
    let input = open_unpacked(opening.path)?.0;
    Ok(Box::new(TextReader::new(input).about(opening.name())?))
}
