//! NumPy's `.npy`: a complex array, or a real one with two columns.

use std::path::Path;

use crate::error::{About, Result, failed};
use crate::iq::encoding::{Encoding, Number};
use crate::iq::format::{Decoder, Format};
use crate::iq::input::{Input, fill, input_name, open_input};
use crate::iq::packed::Packed;
use crate::metadata::Info;

pub const NPY: Format = Format {
    needs_file: true,
    header: |_, samples| Ok(header(samples.unwrap_or(0))),
    ..Format::new(&["npy"], Number::F32, open)
};

const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: usize = 1 << 16;

/// The text between `open` and `close` that follows `key` in the header's dictionary.
fn field<'a>(header: &'a str, key: &str, open: char, close: char) -> Option<&'a str> {
    Some(
        header
            .split_once(key)?
            .1
            .split_once(':')?
            .1
            .trim_start()
            .strip_prefix(open)?
            .split_once(close)?
            .0,
    )
}

fn open(_: &Format, path: &Path, _: &mut Info) -> Result<Box<dyn Decoder>> {
    Ok(Box::new(
        read_header(open_input(path)?.0).about(input_name(path))?,
    ))
}

fn read_header(mut input: Input) -> Result<Packed> {
    let (mut start, mut length) = ([0; 8], [0; 4]);
    if fill(&mut input, &mut start)? < 8 || !start.starts_with(MAGIC) {
        return Err(failed!(
            "it is not a NumPy file; `tofile` writes raw samples, which need --format"
        ));
    }
    fill(&mut input, &mut length[..if start[6] == 1 { 2 } else { 4 }])?;
    let mut header = vec![0; (u32::from_le_bytes(length) as usize).min(LONGEST_HEADER)];
    let complete = fill(&mut input, &mut header)? == u32::from_le_bytes(length) as usize;
    let header = String::from_utf8_lossy(&header).replace('"', "'");
    let (Some(kind), Some(shape), true) = (
        field(&header, "descr", '\'', '\''),
        field(&header, "shape", '(', ')'),
        complete,
    ) else {
        return Err(failed!(
            "its header is damaged, or is that of a structured array; save a complex array"
        ));
    };
    let sizes = shape
        .split(',')
        .map(str::trim)
        .filter(|size| !size.is_empty());
    let shape: Vec<u64> = sizes
        .map(|size| {
            size.trim_end_matches('L')
                .parse()
                .map_err(|_| failed!("its shape is damaged"))
        })
        .collect::<Result<_>>()?;
    let mut letters = kind.trim_start_matches(['<', '>', '|', '=']).chars();
    let letter = letters.next().unwrap_or(' ');
    let bytes = letters.as_str().parse::<u8>().map_or(0, usize::from);
    let number = if letter == 'c' {
        Number::find('f', bytes * 4)
    } else {
        Number::find(letter, bytes * 8)
    };
    let number = number.ok_or_else(|| {
        failed!(
            "its type `{}` is not supported; save it as complex64",
            kind.escape_debug()
        )
    })?;
    if letter != 'c' && (shape.len() < 2 || shape.last() != Some(&2)) {
        return Err(failed!(
            "it is real-valued, of shape {shape:?}; IQ data is a complex array, or has two columns"
        ));
    }
    let mut sizes: Vec<u64> = shape
        .iter()
        .copied()
        .take(shape.len() - usize::from(letter != 'c'))
        .filter(|&size| size > 1)
        .collect();
    sizes.sort_unstable();
    // Rows of symbols are one signal. A few very long rows or columns are not.
    if let [channels @ ..=16, .., samples] = sizes[..]
        && samples >= 256 * channels
    {
        return Err(failed!(
            "its shape {shape:?} looks like {channels} channels; save each by itself, or x.ravel() if they are one signal"
        ));
    }
    if header.contains("True") && shape.iter().filter(|&&size| size > 1).count() > 1 {
        return Err(failed!(
            "it is stored column by column; save numpy.ascontiguousarray(x)"
        ));
    }
    let size = shape
        .iter()
        .try_fold(bytes as u64, |size, &count| size.checked_mul(count))
        .ok_or_else(|| failed!("its shape is damaged"))?;
    Ok(Packed::new(
        input,
        Encoding {
            real: false,
            number,
            big_endian: kind.starts_with('>'),
        },
        Some(size),
    ))
}

fn header(samples: u64) -> Vec<u8> {
    let text = format!(
        "{:<117}\n",
        format!("{{'descr': '<c8', 'fortran_order': False, 'shape': ({samples},), }}")
    );
    [
        MAGIC,
        &[1, 0],
        &(text.len() as u16).to_le_bytes(),
        text.as_bytes(),
    ]
    .concat()
}
