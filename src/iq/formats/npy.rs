//! NumPy's `.npy`: a complex array, a real one with two columns, or a real signal.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};

use crate::dsp::C32;
use crate::error::{About, Result, failed, usage};
use crate::iq::array::{Array, Storage, read_numbers};
use crate::iq::compression::open_unpacked;
use crate::iq::encoding::{Encoding, Number, plain_value};
use crate::iq::format::{Decoder, Destination, Format, Holds, Opening};
use crate::iq::input::{Input, fill, is_file_name};
use crate::iq::packed::Packed;
use crate::notice::{Notice, notice};

pub const NPY: Format = Format {
    holds: Holds::Either,
    needs_file: true,
    holds_channels: true,
    assembler: |_| Some(assemble),
    ..Format::new(&["npy"], Number::F32, open)
};

pub const MARK: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: usize = 1 << 16;

/// The form of an array from a `.npy` file, and that of the archive in which it was, if any.
pub struct Form(pub Array, pub Option<Box<dyn std::any::Any + Send + Sync>>);

pub fn form(to: &Destination) -> Option<&Form> {
    let form = to.info.form_at_any_rate::<Form>();
    form.filter(|form| form.0.encoding.real == to.encoding.real)
}

/// What a file's header says.
#[derive(PartialEq)]
pub struct Header {
    /// NumPy's name of the type, such as `<c8`.
    kind: String,
    pub shape: Vec<u64>,
    fortran_order: bool,
}

/// The text between `open` and `close` that follows `key` in the header's dictionary.
fn field<'a>(header: &'a str, key: &str, open: char, close: char) -> Option<&'a str> {
    let value = header.split_once(key)?.1.split_once(':')?.1;
    Some(value.trim_start().strip_prefix(open)?.split_once(close)?.0)
}

impl Header {
    pub fn read(input: &mut Input) -> Result<Self> {
        let mut start = [0; 8];
        if fill(input, &mut start)? < 8 || !start.starts_with(MARK) {
            return Err(failed!(
                "it is not a NumPy file; `tofile` writes raw samples, which need --format"
            ));
        }
        let mut length = [0; 4];
        fill(input, &mut length[..if start[6] == 1 { 2 } else { 4 }])?;
        let length = u32::from_le_bytes(length) as usize;
        let mut header = vec![0; length.min(LONGEST_HEADER)];
        let complete = fill(input, &mut header)? == length;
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
        let shape = sizes
            .map(|size| {
                size.trim_end_matches('L')
                    .parse()
                    .map_err(|_| failed!("its shape is damaged"))
            })
            .collect::<Result<_>>()?;
        Ok(Self {
            kind: kind.into(),
            shape,
            fortran_order: header.contains("True"),
        })
    }

    /// The type's letter, and the bytes of one element.
    pub fn element(&self) -> (char, usize) {
        let mut letters = self.kind.trim_start_matches(['<', '>', '|', '=']).chars();
        let letter = letters.next().unwrap_or(' ');
        (
            letter,
            letters.as_str().parse::<u8>().map_or(0, usize::from),
        )
    }

    /// Reads the value, if the array is one real number.
    pub fn scalar(&self, input: &mut Input) -> Option<f64> {
        let (letter, size) = self.element();
        let is_scalar = self.shape.iter().all(|&len| len == 1);
        let mut bytes = [0; 8];
        let bytes = bytes.get_mut(..size).filter(|_| is_scalar)?;
        input.read_exact(bytes).ok()?;
        Some(plain_value(letter, bytes, self.kind.starts_with('>')))
    }

    fn encoding(&self) -> Result<Encoding> {
        let number = match self.element() {
            ('c', bytes) => Number::find('f', bytes * 4),
            (letter, bytes) => {
                Number::find(letter, bytes * 8).filter(|&number| number != Number::I24)
            }
        };
        let number = number.ok_or_else(|| {
            failed!(
                "its type `{}` is not supported; save it as complex64",
                self.kind.escape_debug()
            )
        })?;
        Ok(Encoding {
            big_endian: self.kind.starts_with('>'),
            ..number.little()
        })
    }
}

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    let input = open_unpacked(opening.path)?.0;
    let (array, decoder) = read(input, None, opening).about(opening.name())?;
    opening.info.keep(Form(array, None));
    Ok(decoder)
}

/// Tells of any bytes after the array. Reading them also makes a compressed stream check itself.
fn read_rest(input: &mut Input, name: &str, notices: &mut Vec<Notice>) -> Result<()> {
    let bytes = io::copy(input, &mut io::sink()).about("reading")?;
    notices.extend((bytes > 0).then(|| {
        notice!(
            "unread",
            "{name}: {bytes} bytes follow its array, and are not read"
        )
    }));
    Ok(())
}

/// An array that is stored sample after sample, and its file's name until the rest of that has been read.
struct Streamed(Packed, Option<String>);

impl Decoder for Streamed {
    fn read(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        match self.1.take_if(|_| self.0.bytes_left() == Some(0)) {
            Some(name) => read_rest(&mut self.0.input, &name, notices),
            None => self.0.read(out, notices),
        }
    }
}

/// `q` is the file of the imaginary parts, if they have their own.
pub fn read(
    mut input: Input,
    mut q: Option<Input>,
    opening: &mut Opening,
) -> Result<(Array, Box<dyn Decoder>)> {
    let header = Header::read(&mut input)?;
    if q.as_mut()
        .map(Header::read)
        .transpose()?
        .is_some_and(|q| q != header)
    {
        return Err(usage!(
            "I and Q must be of one type, and stored in one order"
        ));
    }
    let encoding = header.encoding()?;
    let complex = header.element().0 == 'c' || q.is_some();
    let storage = if header.fortran_order {
        Storage::TransposedRows
    } else {
        Storage::Rows
    };
    let mut array = Array::interpret(header.shape, complex, encoding, storage, opening)?;
    array.split = q.is_some();
    let name = opening.name();
    if array.is_in_order() {
        let packed = Packed::new(input, array.encoding, Some(array.bytes()));
        let name = is_file_name(opening.path).then_some(name);
        return Ok((array, Box::new(Streamed(packed, name))));
    }
    let inputs = Vec::from_iter([input].into_iter().chain(q));
    let count = array.numbers() / inputs.len() as u64;
    let decoder = array.decoder(move |numbers, notices| {
        inputs.into_iter().try_for_each(|mut input| {
            let decode = |bytes: &[u8], out: &mut [f32]| encoding.decode_numbers(bytes, out);
            read_numbers(&mut input, count, encoding.number.bytes(), decode, numbers)?;
            read_rest(&mut input, &name, notices)
        })
    })?;
    Ok((array, decoder))
}

fn header(kind: &str, shape: &[u64], fortran_order: bool) -> Vec<u8> {
    let shape: String = shape.iter().map(|len| format!("{len}, ")).collect();
    let order = if fortran_order { "True" } else { "False" };
    let text = format!(
        "{{'descr': '{kind}', 'fortran_order': {order}, 'shape': ({}), }}",
        shape.trim_end()
    );
    // The numbers start at a multiple of 64 bytes.
    let width = (text.len() + 11).next_multiple_of(64) - 11;
    let text = format!("{text:width$}\n");
    [
        MARK,
        &[1, 0],
        &(text.len() as u16).to_le_bytes(),
        text.as_bytes(),
    ]
    .concat()
}

/// A whole file that holds one number.
pub fn scalar_file(value: f64) -> Vec<u8> {
    [header("<f8", &[], false), value.to_le_bytes().into()].concat()
}

/// The array that is to hold the samples.
pub fn array_for(to: &mut Destination) -> Array {
    match form(to).map(|Form(array, _)| array.clone()) {
        Some(array) => array.fitted(to),
        None => Array::plain(to, Number::F32, Storage::Rows),
    }
}

/// Starts the file of an array, or of either part of one that is split.
pub fn write_header(array: &Array, out: &mut dyn Write) -> Result<()> {
    let number = array.encoding.number;
    let order = if array.encoding.big_endian { '>' } else { '<' };
    let kind = if array.complex && !array.split {
        format!("{order}c{}", 2 * number.bytes())
    } else {
        format!("{order}{}{}", number.letter(), number.bytes())
    };
    let header = header(
        &kind,
        &array.shape,
        array.storage == Storage::TransposedRows,
    );
    out.write_all(&header).about("writing")
}

fn assemble(to: &mut Destination, samples: &mut File, out: &mut File) -> Result<()> {
    let mut out = BufWriter::new(out);
    let mut array = array_for(to);
    if array.split {
        array = Array::plain(to, Number::F32, Storage::Rows);
    }
    write_header(&array, &mut out)?;
    array.write(to, samples, &mut out)?;
    out.flush().about("writing")
}
