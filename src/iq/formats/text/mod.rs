//! Samples as text, the way Python, MATLAB and spreadsheets save them.
//!
//! The reader accepts these rows:
//!
//! - Two real numbers, I and Q: `0.5,-2`.
//! - One complex number: `0.5-2i` or `(0.5-2j)`.
//! - Either of these after an index or a time: `7,0.5,-2`.
//! - One real number, alone or after a column that is named as a time.
//! - Any columns, if a header names two of them as I and Q, or the user chooses.
//! - I and Q of several channels in turn, if the user says how many.
//! - Several complex numbers, of which each is a sample. The whole file may be one such row.
//!
//! [`TextReader`] skips comments, and treats the lines before the first row of data as headers.
//! From that row and the header, the table decides the separator and the meaning of the
//! columns for the whole file. A *field* is the text between two separators, and a *cell* is the
//! number in it.
//!
//! A file that comes from one with the same extension is that file with new samples in it. Any other
//! has a header such as `I,Q`, and one sample of each channel on each line.

mod cells;
mod header;
mod plain;
mod reader;
mod rewrite;
mod table;

use plain::{Form, NAMES, encode, model};

use reader::TextReader;

use crate::error::{About, Result};
use crate::iq::compression::open_unpacked;
use crate::iq::encoding::Number;
use crate::iq::format::{Decoder, Format, Holds, Opening};
use crate::iq::input::is_file_name;

pub const TEXT: Format = Format {
    assembler: |to| model(to).map(|_| rewrite::assemble as _),
    keeps_form: |to| model(to).is_some(),
    header: |to, _| Ok(plain::header(to).into()),
    holds: Holds::Either,
    holds_channels: true,
    holds_variables: true,
    encode,
    ..Format::new(NAMES, Number::F32, open)
};

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    let input = open_unpacked(opening.path)?.0;
    let mut reader = TextReader::new(input, opening.choice).about(opening.name())?;
    reader.describe(opening).about(opening.name())?;
    if is_file_name(opening.path) {
        opening.info.keep(Form {
            path: opening.path.into(),
            choice: opening.choice.clone(),
            channels: opening.info.channels(),
            is_real: opening.info.real_format.is_some(),
        });
    }
    Ok(Box::new(reader))
}
