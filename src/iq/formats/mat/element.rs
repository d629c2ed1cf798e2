//! The data elements of a MATLAB file of level 5, which versions 5 to 7 write.
//!
//! An element is a tag, with a type and a length, and then its bytes, padded to a multiple of eight. An array is an
//! element that holds others: its flags, its dimensions, its name, and then its numbers or its fields.

use std::ops::Range;

use crate::error::{Error, Result, failed};
use crate::iq::encoding::{Number, plain_value};

const INT8: u32 = 1;
const INT32: u32 = 5;
const UINT32: u32 = 6;
pub const MATRIX: u32 = 14;
pub const COMPRESSED: u32 = 15;
pub const UTF16: u32 = 17;

pub const STRUCT_CLASS: u32 = 2;
pub const CHAR_CLASS: u32 = 4;
/// Objects such as strings and tables. They have no dimensions.
const OPAQUE_CLASS: u32 = 17;
pub const COMPLEX_FLAG: u32 = 0x800;
pub const LOGICAL_FLAG: u32 = 0x200;

/// A kind of number.
#[derive(Debug, Clone, Copy)]
pub struct Kind {
    pub name: &'static str,
    pub class: u32,
    /// The type of an element that holds such numbers.
    pub element_type: u32,
    pub letter: char,
    pub bytes: usize,
}

const fn kind(
    name: &'static str,
    class: u32,
    element_type: u32,
    letter: char,
    bytes: usize,
) -> Kind {
    Kind {
        name,
        class,
        element_type,
        letter,
        bytes,
    }
}

pub const DOUBLE: Kind = kind("double", 6, 9, 'f', 8);
const KINDS: [Kind; 10] = [
    DOUBLE,
    kind("single", 7, 7, 'f', 4),
    kind("int8", 8, INT8, 'i', 1),
    kind("uint8", 9, 2, 'u', 1),
    kind("int16", 10, 3, 'i', 2),
    kind("uint16", 11, 4, 'u', 2),
    kind("int32", 12, INT32, 'i', 4),
    kind("uint32", 13, UINT32, 'u', 4),
    kind("int64", 14, 12, 'i', 8),
    kind("uint64", 15, 13, 'u', 8),
];

impl Kind {
    pub fn find(is_it: impl Fn(&Self) -> bool) -> Option<Self> {
        KINDS.into_iter().find(is_it)
    }

    pub fn number(self) -> Option<Number> {
        Number::find(self.letter, 8 * self.bytes)
    }
}

pub fn damaged() -> Error {
    failed!("it is a damaged MATLAB file, or is cut short")
}

/// The byte order of a file, through which its elements are read and written.
#[derive(Debug, Clone, Copy, Default)]
pub struct Order {
    pub big_endian: bool,
}

pub struct Element<'a> {
    pub element_type: u32,
    pub data: &'a [u8],
    /// Where it lies, with its tag and its padding.
    pub range: Range<usize>,
}

/// What comes before an array's numbers or fields.
pub struct Head {
    /// The class is the lowest byte.
    pub flags: u32,
    pub shape: Vec<u64>,
    pub name: String,
    /// Where the numbers or the fields start.
    pub end: usize,
}

impl Head {
    pub fn class(&self) -> u32 {
        self.flags & 0xff
    }

    /// `None` unless it is a full array of numbers.
    pub fn kind(&self) -> Option<Kind> {
        Kind::find(|kind| kind.class == self.class()).filter(|_| self.flags & LOGICAL_FLAG == 0)
    }
}

impl Order {
    pub fn word_at(self, bytes: &[u8], at: usize) -> Result<u32> {
        let bytes = bytes.get(at..at + 4).ok_or_else(damaged)?;
        Ok(plain_value('u', bytes, self.big_endian) as u32)
    }

    pub fn element_at(self, bytes: &[u8], at: usize) -> Result<Element<'_>> {
        let first = self.word_at(bytes, at)?;
        // An element of up to four bytes may share eight with its tag.
        let (element_type, start, len, end) = match (first >> 16) as usize {
            0 => {
                let len = self.word_at(bytes, at + 4)? as usize;
                let padded = if first == COMPRESSED {
                    len
                } else {
                    len.next_multiple_of(8)
                };
                (first, at + 8, len, at + 8 + padded)
            }
            len @ ..=4 => (first & 0xffff, at + 4, len, at + 8),
            _ => return Err(damaged()),
        };
        Ok(Element {
            element_type,
            data: bytes.get(start..start + len).ok_or_else(damaged)?,
            range: at..end.min(bytes.len()),
        })
    }

    /// The numbers of an element. MATLAB stores them in the smallest type that holds them, whatever their class.
    pub fn values<'a>(
        self,
        element: &Element<'a>,
    ) -> Result<impl ExactSizeIterator<Item = f64> + use<'a>> {
        let kind =
            Kind::find(|kind| kind.element_type == element.element_type).ok_or_else(damaged)?;
        let numbers = element.data.chunks_exact(kind.bytes);
        Ok(numbers.map(move |bytes| plain_value(kind.letter, bytes, self.big_endian)))
    }

    /// The head of the array whose tag is at `at`.
    pub fn head_at(self, bytes: &[u8], at: usize) -> Result<Head> {
        let flags = self.element_at(bytes, at + 8)?;
        let mut next = self.element_at(bytes, flags.range.end)?;
        let flags = self.word_at(flags.data, 0)?;
        let mut shape = Vec::new();
        if flags & 0xff != OPAQUE_CLASS {
            shape.extend(self.values(&next)?.take(64).map(|len| len as u64));
            next = self.element_at(bytes, next.range.end)?;
        }
        Ok(Head {
            flags,
            shape,
            name: name_in(next.data),
            end: next.range.end,
        })
    }

    /// The bytes of a little-endian number, in this order.
    pub fn arrange<const N: usize>(self, mut bytes: [u8; N]) -> [u8; N] {
        if self.big_endian {
            bytes.reverse();
        }
        bytes
    }

    pub fn word(self, word: u32) -> [u8; 4] {
        self.arrange(word.to_le_bytes())
    }

    pub fn tag(self, element_type: u32, len: usize) -> Vec<u8> {
        [self.word(element_type), self.word(len as u32)].concat()
    }

    pub fn element(self, element_type: u32, data: &[u8]) -> Vec<u8> {
        [
            &self.tag(element_type, data.len()),
            data,
            padding(data.len()),
        ]
        .concat()
    }

    /// A whole array. `body` is the elements after its name.
    pub fn array(self, flags: u32, shape: &[u64], name: &str, body: &[u8]) -> Vec<u8> {
        let shape: Vec<u8> = shape
            .iter()
            .flat_map(|&len| self.word(len as u32))
            .collect();
        let head = [
            self.element(UINT32, &[self.word(flags), [0; 4]].concat()),
            self.element(INT32, &shape),
            self.element(INT8, name.as_bytes()),
        ]
        .concat();
        [&self.tag(MATRIX, head.len() + body.len()), &head, body].concat()
    }

    pub fn scalar(self, name: &str, value: f64) -> Vec<u8> {
        let body = self.element(DOUBLE.element_type, &self.arrange(value.to_le_bytes()));
        self.array(DOUBLE.class, &[1, 1], name, &body)
    }

    /// One struct. Each field is a name, and an array with no name of its own.
    pub fn structure(self, name: &str, fields: &[(String, Vec<u8>)]) -> Vec<u8> {
        let width = fields
            .iter()
            .map(|field| field.0.len() + 1)
            .fold(1, usize::max);
        let padded = |name: &str| [name.as_bytes(), &vec![0; width - name.len()]].concat();
        let names: Vec<u8> = fields.iter().flat_map(|field| padded(&field.0)).collect();
        // MATLAB takes the width only in the short form of an element.
        let mut body = [self.word(4 << 16 | INT32), self.word(width as u32)].concat();
        body.extend(self.element(INT8, &names));
        fields.iter().for_each(|field| body.extend(&field.1));
        self.array(STRUCT_CLASS, &[1, 1], name, &body)
    }
}

pub fn padding(len: usize) -> &'static [u8] {
    &[0; 8][..len.next_multiple_of(8) - len]
}

/// The text before any zero byte.
pub fn name_in(bytes: &[u8]) -> String {
    let len = bytes
        .iter()
        .take(256)
        .take_while(|&&byte| byte != 0)
        .count();
    String::from_utf8_lossy(&bytes[..len]).into()
}
