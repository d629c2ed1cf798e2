//! A MATLAB file in memory. Each variable stays as its bytes, so that one of any class is written back as it came.

use std::io::{self, Write};
use std::ops::Range;

use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;

use super::element::{
    COMPLEX_FLAG, COMPRESSED, Head, MATRIX, Order, STRUCT_CLASS, damaged, name_in,
};
use crate::error::{About, Result, failed};
use crate::iq::array::element_count;
use crate::iq::compression::Unpacking;
use crate::iq::input::{MOST_IN_MEMORY, check_size, fill, read_all};
use crate::iq::variables::Variable;

pub const HEADER_BYTES: usize = 128;
/// Where the header tells the place of the element that holds the data of objects.
const SUBSYSTEM: Range<usize> = 116..124;
/// Structs are looked into to this depth.
pub const DEEPEST: usize = 8;
/// The most variables and fields.
pub const MOST_VARIABLES: usize = 1 << 16;
pub const UNPACKED: &str = "its unpacked size, which must be held in memory,";

/// One element of the file itself, unpacked.
struct Stored {
    bytes: Vec<u8>,
    compressed: bool,
    is_subsystem: bool,
}

/// Where a variable or a field lies.
pub struct Place {
    stored: usize,
    range: Range<usize>,
    /// Where the structs around it start.
    parents: Vec<usize>,
    pub head: Head,
}

pub struct Workspace {
    pub order: Order,
    header: Vec<u8>,
    stored: Vec<Stored>,
}

pub fn check_count(variables: usize) -> Result<()> {
    if variables > MOST_VARIABLES {
        return Err(failed!(
            "it holds over the limit of {MOST_VARIABLES} variables and fields"
        ));
    }
    Ok(())
}

/// Unpacks an element, if it takes no more than `room` bytes.
fn inflate(order: Order, packed: &[u8], room: u64) -> Result<Vec<u8>> {
    let mut input = Unpacking::new(ZlibDecoder::new(packed));
    let mut tag = [0; 8];
    fill(&mut input, &mut tag)?;
    let size = 8 + u64::from(order.word_at(&tag, 4)?);
    check_size(MOST_IN_MEMORY - room + size, MOST_IN_MEMORY, UNPACKED)?;
    read_all(
        io::Read::chain(&tag[..], input),
        size.next_multiple_of(8),
        "an array",
    )
}

impl Workspace {
    pub fn empty() -> Self {
        let mut header = format!("{:116}", "MATLAB 5.0 MAT-file, written by lowcrest").into_bytes();
        header.extend(b"\0\0\0\0\0\0\0\0\0\x01IM");
        Self {
            order: Order::default(),
            header,
            stored: Vec::new(),
        }
    }

    pub fn parse(file: &[u8], order: Order) -> Result<Self> {
        let header = file.get(..HEADER_BYTES).ok_or_else(damaged)?;
        let mut workspace = Self {
            order,
            header: header.into(),
            stored: Vec::new(),
        };
        let mut room = MOST_IN_MEMORY;
        let mut at = HEADER_BYTES;
        while at < file.len() {
            let element = order.element_at(file, at)?;
            let compressed = element.element_type == COMPRESSED;
            let bytes = if compressed {
                inflate(order, element.data, room)?
            } else {
                file[element.range.clone()].into()
            };
            room = room.saturating_sub(bytes.len() as u64);
            let is_subsystem = header[SUBSYSTEM] == workspace.offset_bytes(at);
            workspace.stored.push(Stored {
                bytes,
                compressed,
                is_subsystem,
            });
            check_count(workspace.stored.len())?;
            at = element.range.end;
        }
        Ok(workspace)
    }

    fn offset_bytes(&self, offset: usize) -> [u8; 8] {
        self.order.arrange((offset as u64).to_le_bytes())
    }

    /// Adds a variable, before the data of objects, which must stay last.
    pub fn add(&mut self, bytes: Vec<u8>, compressed: bool) {
        let at = self
            .stored
            .iter()
            .take_while(|stored| !stored.is_subsystem)
            .count();
        self.stored.insert(
            at,
            Stored {
                bytes,
                compressed,
                is_subsystem: false,
            },
        );
    }

    /// Version 5 has no compression.
    pub fn make_version_5(&mut self) {
        self.stored
            .iter_mut()
            .for_each(|stored| stored.compressed = false);
    }

    /// The bytes up to the end of the array at `place`. Its head tells where in them its numbers start.
    pub fn bytes_through(&self, place: &Place) -> &[u8] {
        &self.stored[place.stored].bytes[..place.range.end]
    }

    /// Every variable. One that is a single struct is listed as its fields.
    pub fn variables(&self) -> Result<Vec<(Variable, Place)>> {
        let mut found = Vec::new();
        for stored in (0..self.stored.len()).filter(|&i| !self.stored[i].is_subsystem) {
            self.list(stored, 0, "", &[], &mut found)?;
        }
        Ok(found)
    }

    /// Lists the array at `at`, and gives where it ends. `field` is its whole name if it is in a struct.
    fn list(
        &self,
        stored: usize,
        at: usize,
        field: &str,
        parents: &[usize],
        found: &mut Vec<(Variable, Place)>,
    ) -> Result<usize> {
        let order = self.order;
        let element = order.element_at(&self.stored[stored].bytes, at)?;
        let range = element.range;
        if element.element_type != MATRIX {
            return Err(damaged());
        }
        if element.data.is_empty() {
            return Ok(range.end);
        }
        let bytes = &self.stored[stored].bytes[..range.end];
        let head = order.head_at(bytes, at)?;
        let name = if parents.is_empty() {
            &head.name
        } else {
            field
        };
        let is_single = element_count(&head.shape) == 1;
        if head.class() == STRUCT_CLASS && is_single && parents.len() < DEEPEST {
            let width = order.element_at(bytes, head.end)?;
            let names = order.element_at(bytes, width.range.end)?;
            let width = order.word_at(width.data, 0)?.max(1) as usize;
            let parents = [parents, &[at]].concat();
            let mut next = names.range.end;
            for own in names.data.chunks(width) {
                next = self.list(
                    stored,
                    next,
                    &format!("{name}.{}", name_in(own)),
                    &parents,
                    found,
                )?;
            }
            return if next <= range.end {
                Ok(range.end)
            } else {
                Err(damaged())
            };
        }
        let numeric = head.kind().is_some();
        let complex = head.flags & COMPLEX_FLAG != 0;
        let scalar = if numeric && is_single && !complex {
            order.values(&order.element_at(bytes, head.end)?)?.next()
        } else {
            None
        };
        let variable = Variable {
            name: name.into(),
            shape: head.shape.clone(),
            numeric,
            complex,
            scalar,
        };
        let end = range.end;
        found.push((
            variable,
            Place {
                stored,
                range,
                parents: parents.into(),
                head,
            },
        ));
        check_count(found.len())?;
        Ok(end)
    }

    /// Puts new arrays in these places.
    pub fn replace(&mut self, mut changes: Vec<(&Place, Vec<u8>)>) -> Result<()> {
        // From the end, so that no change moves the place of another.
        changes.sort_by_key(|change| std::cmp::Reverse(change.0.range.start));
        for (place, new) in changes {
            let bytes = &mut self.stored[place.stored].bytes;
            for &parent in &place.parents {
                let len = self.order.word_at(bytes, parent + 4)? as usize + new.len();
                let len = len.checked_sub(place.range.len()).ok_or_else(damaged)?;
                bytes[parent + 4..parent + 8].copy_from_slice(&self.order.word(len as u32));
            }
            bytes.splice(place.range.clone(), new);
        }
        Ok(())
    }

    pub fn write(mut self, out: &mut impl Write) -> Result<()> {
        let mut elements = Vec::new();
        let mut at = HEADER_BYTES;
        for stored in std::mem::take(&mut self.stored) {
            check_size(
                stored.bytes.len() as u64,
                MOST_IN_MEMORY,
                "a MATLAB variable",
            )?;
            let mut bytes = stored.bytes;
            if stored.compressed {
                let mut encoder = ZlibEncoder::new(vec![0; 8], flate2::Compression::fast());
                bytes = encoder
                    .write_all(&bytes)
                    .and_then(|()| encoder.finish())
                    .about("compressing")?;
                let tag = self.order.tag(COMPRESSED, bytes.len() - 8);
                bytes[..8].copy_from_slice(&tag);
            }
            if stored.is_subsystem {
                let offset = self.offset_bytes(at);
                self.header[SUBSYSTEM].copy_from_slice(&offset);
            }
            at += bytes.len();
            elements.push(bytes);
        }
        std::iter::once(&self.header)
            .chain(&elements)
            .try_for_each(|bytes| out.write_all(bytes))
            .about("writing")
    }
}
