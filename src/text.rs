//! Text as editors and spreadsheets save it: UTF-8 or UTF-16, with or without a byte-order mark.

use std::io::{Cursor, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::{About, Result, failed};

/// Gives UTF-8 without a mark. Bytes of other code pages pass unchanged.
pub fn decoder<R: Read>(mut input: R) -> Result<impl Read + use<R>> {
    let mut start = Vec::new();
    input
        .by_ref()
        .take(2)
        .read_to_end(&mut start)
        .about("reading")?;
    let mark: &[u8] = match start[..] {
        [1..=127, 0] => b"\xff\xfe",
        [0, 1..=127] => b"\xfe\xff",
        _ => b"",
    };
    Ok(DecodeReaderBytesBuilder::new()
        .utf8_passthru(true)
        .strip_bom(true)
        .build(Cursor::new([mark, &start].concat()).chain(input)))
}

pub fn decode(bytes: &[u8]) -> Result<String> {
    let mut utf8 = Vec::new();
    decoder(bytes)?.read_to_end(&mut utf8).about("reading")?;
    String::from_utf8(utf8).map_err(|error| {
        let line = error.as_bytes()[..error.utf8_error().valid_up_to()]
            .split(|&byte| byte == b'\n')
            .count();
        failed!("line {line} is not UTF-8 text; save the file as UTF-8")
    })
}
