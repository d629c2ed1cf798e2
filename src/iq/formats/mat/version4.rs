//! Turns a MATLAB file of version 4 into the elements of version 5.
//!
//! Such a file is only its variables. Each has five words, its name, its real parts and any imaginary ones.

use std::collections::VecDeque;
use std::io::Read;

use super::element::{
    CHAR_CLASS, COMPLEX_FLAG, Joined, Kind, Order, Stream, UTF16, damaged, name_in,
};
use super::workspace::UNPACKED;
use crate::error::{Result, failed};
use crate::iq::input::{MOST_IN_MEMORY, check_size, fill};

const KINDS: [&str; 6] = ["double", "single", "int32", "int16", "uint16", "uint8"];
const TEXT: u32 = 1;
const SPARSE: u32 = 2;

struct Words {
    kind: Kind,
    /// Numbers, text or a sparse matrix.
    sort: u32,
    shape: [u64; 2],
    complex: bool,
    name_len: u32,
}

fn words(bytes: &[u8], order: Order) -> Option<Words> {
    let word = |i: usize| order.word_at(bytes, 4 * i).ok();
    let code = word(0)?.checked_sub(if order.big_endian { 1000 } else { 0 })?;
    let name = KINDS.get(code as usize / 10)?;
    let words = Words {
        kind: Kind::find(|kind| kind.name == *name)?,
        sort: code % 10,
        shape: [word(1)?.into(), word(2)?.into()],
        complex: word(3)? == 1,
        name_len: word(4)?,
    };
    (words.sort <= SPARSE && word(3)? <= 1 && (1..=256).contains(&words.name_len)).then_some(words)
}

/// The byte order of a file that starts so, if it is of version 4.
pub fn order_of(start: &[u8]) -> Option<Order> {
    let orders = [false, true].map(|big_endian| Order { big_endian });
    orders
        .into_iter()
        .find(|&order| words(start, order).is_some())
}

struct Conversion {
    input: Stream<'static>,
    /// What is still to come around the numbers of this variable.
    frame: VecDeque<Vec<u8>>,
    part_len: u64,
    /// Of this part.
    left: u64,
}

impl Conversion {
    fn next_chunk(&mut self) -> Result<Option<Vec<u8>>> {
        if self.left > 0 {
            let len = self.left.min(1 << 16);
            self.left -= len;
            return self.input.next_bytes(len).map(Some);
        }
        if let Some(chunk) = self.frame.pop_front() {
            self.left = if self.frame.is_empty() {
                0
            } else {
                self.part_len
            };
            return Ok(Some(chunk));
        }
        let order = self.input.order;
        let mut start = [0; 20];
        let len = fill(&mut self.input, &mut start)?;
        if len == 0 {
            return Ok(None);
        }
        let Words {
            kind,
            sort,
            shape,
            complex,
            name_len,
        } = words(&start[..len], order).ok_or_else(damaged)?;
        let name = name_in(&self.input.next_bytes(name_len.into())?);
        self.part_len = (shape[0] * shape[1]).saturating_mul(kind.bytes as u64);
        check_size(
            self.part_len.saturating_mul(1 + u64::from(complex)),
            MOST_IN_MEMORY,
            UNPACKED,
        )?;
        match sort {
            SPARSE => Err(failed!(
                "it is of version 4, and holds a sparse matrix; save it with -v7"
            )),
            TEXT => {
                let letters = self.input.next_bytes(self.part_len)?;
                let wide = |bytes| order.arrange((order.value(kind, bytes) as u16).to_le_bytes());
                let text: Vec<u8> = letters.chunks(kind.bytes).flat_map(wide).collect();
                let frame = order.frame(CHAR_CLASS, &shape, &name, UTF16, text.len());
                Ok(Some(frame.join(&text[..])))
            }
            _ => {
                let flags = kind.class | if complex { COMPLEX_FLAG } else { 0 };
                let len = self.part_len as usize;
                self.frame = order
                    .frame(flags, &shape, &name, kind.element_type, len)
                    .into();
                self.next_chunk()
            }
        }
    }
}

pub fn convert(input: impl Read + 'static, order: Order) -> Joined {
    let mut conversion = Conversion {
        input: Stream::new(input, order),
        frame: VecDeque::new(),
        part_len: 0,
        left: 0,
    };
    order.file(Box::new(std::iter::from_fn(move || {
        conversion.next_chunk().transpose()
    })))
}
