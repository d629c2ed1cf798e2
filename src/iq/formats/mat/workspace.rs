//! Where the variables of a MATLAB file lie. The file is never held in memory: it is read again for the signal, and
//! again for an output, into which variables of any class are copied as they came.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;

use super::element::{
    CHAR_CLASS, COMPLEX_FLAG, COMPRESSED, Head, MATRIX, Order, STRUCT_CLASS, Stream, Tag, damaged,
    name_in, padding,
};
use super::{hdf5, version4};
use crate::error::{About, Result, failed};
use crate::iq::array::{element_count, write_numbers};
use crate::iq::compression::{Unpacking, open_unpacked};
use crate::iq::encoding::{Encoding, Number};
use crate::iq::input::{MOST_IN_MEMORY, check_size, fill, skip};
use crate::iq::variables::{LONGEST_WORD, Variable, word_in};

const HEADER_BYTES: usize = 128;
/// Where the header tells the place of the element that holds the data of objects.
const SUBSYSTEM: Range<usize> = 116..124;
/// Structs are looked into to this depth.
pub const DEEPEST: usize = 8;
/// The most variables and fields.
const MOST_VARIABLES: usize = 1 << 16;
pub const UNPACKED: &str = "its unpacked size";

#[derive(Default)]
pub enum Version {
    Four,
    #[default]
    FiveToSeven,
    /// With the names of what cannot be converted.
    Hdf5(Vec<String>),
}

/// One element of the file itself.
struct Stored {
    range: Range<u64>,
    compressed: bool,
    is_subsystem: bool,
}

/// Where a variable or a field lies, within its element once that is unpacked.
pub struct Place {
    stored: usize,
    range: Range<u64>,
    /// Where each struct around it starts, and its length.
    parents: Vec<(u64, u64)>,
    pub head: Head,
}

/// An array to be written: the bytes around its numbers, and those.
pub struct New<'a> {
    pub frame: Vec<Vec<u8>>,
    pub numbers: &'a [f32],
    pub encoding: Encoding,
}

impl New<'_> {
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self {
            frame: vec![bytes],
            numbers: &[],
            encoding: Number::F64.little(),
        }
    }

    fn len(&self) -> u64 {
        (self.frame.concat().len() + self.numbers.len() * self.encoding.number.bytes()) as u64
    }

    fn write(&self, out: &mut dyn Write) -> Result<()> {
        let part_len = self.numbers.len() / (self.frame.len() - 1).max(1);
        let mut parts = self.numbers.chunks(part_len.max(1));
        self.frame.iter().try_for_each(|bytes| {
            out.write_all(bytes).about("writing")?;
            write_numbers(parts.next().unwrap_or_default(), self.encoding, out)
        })
    }
}

#[derive(Default)]
pub struct Workspace {
    path: PathBuf,
    /// The file's length and time when it was listed.
    stamp: Option<(u64, SystemTime)>,
    pub version: Version,
    pub order: Order,
    header: Vec<u8>,
    stored: Vec<Stored>,
    /// One that is a single struct is listed as its fields.
    pub variables: Vec<Variable>,
    pub places: Vec<Place>,
}

pub fn check_count(variables: usize) -> Result<()> {
    if variables > MOST_VARIABLES {
        return Err(failed!(
            "it holds over the limit of {MOST_VARIABLES} variables and fields"
        ));
    }
    Ok(())
}

fn stamp(path: &Path) -> Option<(u64, SystemTime)> {
    let metadata = path.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()?))
}

/// A file of any version, as one of level 5.
fn open(path: &Path) -> Result<(Stream<'static>, Version)> {
    let (mut input, length) = open_unpacked(path)?;
    check_size(length.unwrap_or(0), MOST_IN_MEMORY, UNPACKED)?;
    let mut start = vec![0; HEADER_BYTES];
    let len = fill(&mut input, &mut start)?;
    start.truncate(len);
    let input = BufReader::new(io::Cursor::new(start.clone()).chain(input));
    let of_level_5 = |big_endian| Stream::new(input, Order { big_endian });
    Ok(
        match (start.get(HEADER_BYTES - 4..), version4::order_of(&start)) {
            (Some(mark @ (b"\0\x01IM" | b"\x01\0MI")), _) => {
                (of_level_5(mark[0] == 1), Version::FiveToSeven)
            }
            (Some(b"\0\x02IM"), _) => {
                let (file, left_out) = hdf5::convert(path)?;
                (Stream::new(file, Order::default()), Version::Hdf5(left_out))
            }
            (_, Some(order)) => {
                let file = version4::convert(of_level_5(order.big_endian), order);
                (Stream::new(file, order), Version::Four)
            }
            _ => {
                return Err(failed!(
                    "it is not a MATLAB file of version 4 to 7.3; in MATLAB or Octave, save it with -v7"
                ));
            }
        },
    )
}

fn inflated<'a>(packed: impl Read + 'a, order: Order) -> Stream<'a> {
    Stream::new(
        BufReader::new(Unpacking::new(ZlibDecoder::new(packed))),
        order,
    )
}

impl Stored {
    /// Its bytes, as they lie in `file` or else unpacked.
    fn open<'a>(&self, file: &'a mut Stream, unpacks: bool) -> Result<Stream<'a>> {
        let (order, inflates) = (file.order, unpacks && self.compressed);
        file.skip_to(self.range.start + if inflates { 8 } else { 0 })?;
        let len = self.range.end - file.at;
        Ok(if inflates {
            inflated(file.take(len), order)
        } else {
            Stream::new(file.take(len), order)
        })
    }
}

/// Adds an element to a file. `write` gives its unpacked bytes.
fn add_element(
    out: &mut (impl Write + Seek),
    order: Order,
    compressed: bool,
    write: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let start = out.stream_position().about("writing")?;
    if compressed {
        out.write_all(&[0; 8]).about("writing")?;
        let mut encoder = ZlibEncoder::new(&mut *out, flate2::Compression::fast());
        write(&mut encoder)?;
        encoder.finish().about("writing")?;
    } else {
        write(out)?;
    }
    let len = out.stream_position().about("writing")? - start;
    check_size(len, MOST_IN_MEMORY, "a MATLAB variable")?;
    if compressed {
        overwrite(out, start, &order.tag(COMPRESSED, len as usize - 8))
    } else {
        out.write_all(padding(len as usize)).about("writing")
    }
}

fn overwrite(out: &mut (impl Write + Seek), at: u64, bytes: &[u8]) -> Result<()> {
    out.seek(SeekFrom::Start(at)).about("writing")?;
    out.write_all(bytes).about("writing")?;
    out.seek(SeekFrom::End(0)).map(drop).about("writing")
}

/// Copies an unpacked element, with new arrays in some of its places.
fn splice(input: &mut Stream, changes: &[&(&Place, New)], out: &mut dyn Write) -> Result<()> {
    let mut lens = BTreeMap::new();
    for (place, new) in changes {
        for &(start, len) in &place.parents {
            let len = lens.entry(start).or_insert(len);
            *len = (*len + new.len())
                .checked_sub(place.range.end - place.range.start)
                .ok_or_else(damaged)?;
            check_size(*len, MOST_IN_MEMORY, "a MATLAB variable")?;
        }
    }
    let tag = |(start, len)| {
        (
            start..start + 8,
            New::from_bytes(input.order.tag(MATRIX, len as usize)),
        )
    };
    let tags: Vec<_> = lens.into_iter().map(tag).collect();
    let mut edits: Vec<_> = changes
        .iter()
        .map(|(place, new)| (&place.range, new))
        .collect();
    edits.extend(tags.iter().map(|(range, new)| (range, new)));
    edits.sort_by_key(|edit| edit.0.start);
    for (range, new) in edits {
        input.copy_to(range.start, out)?;
        new.write(out)?;
        input.skip_to(range.end)?;
    }
    io::copy(input, out).map(drop).about("copying the input")
}

impl Workspace {
    pub fn empty() -> Self {
        Self {
            header: Order::default().header(),
            ..Self::default()
        }
    }

    /// Reads a file through, which checks its lengths and checksums.
    pub fn read(path: &Path) -> Result<Self> {
        let stamp = stamp(path);
        let (mut file, version) = open(path)?;
        let order = file.order;
        let mut workspace = Self {
            path: path.into(),
            stamp,
            version,
            order,
            header: file.next_bytes(HEADER_BYTES as u64)?,
            ..Self::default()
        };
        let mut unpacked = 0;
        loop {
            let (start, mut outer) = (file.at, [0; 8]);
            let outer = match fill(&mut file, &mut outer)? {
                0 => return Ok(workspace),
                len => &outer[..len],
            };
            let compressed = order.word_at(outer, 0)? == COMPRESSED;
            let len = u64::from(order.word_at(outer, 4)?);
            let is_subsystem = workspace.header[SUBSYSTEM] == order.arrange(start.to_le_bytes());
            let mut element = if compressed {
                inflated((&mut file).take(len), order)
            } else {
                Stream::new(
                    outer.chain((&mut file).take(len.next_multiple_of(8))),
                    order,
                )
            };
            let tag = element.tag(u64::MAX)?;
            unpacked += tag.end;
            check_size(unpacked, MOST_IN_MEMORY, UNPACKED)?;
            if is_subsystem {
                element.pass(&tag)?;
            } else {
                workspace.list(&mut element, &tag, "", &[])?;
            }
            if skip(&mut element, 1)? {
                return Err(damaged());
            }
            drop(element);
            file.skip_to(file.at.max(start + 8 + len))?;
            workspace.stored.push(Stored {
                range: start..file.at,
                compressed,
                is_subsystem,
            });
            check_count(workspace.stored.len())?;
        }
    }

    /// Lists the array whose tag has just been read, and goes to its end. `field` is its whole name if it is in a struct.
    fn list(
        &mut self,
        input: &mut Stream,
        tag: &Tag,
        field: &str,
        parents: &[(u64, u64)],
    ) -> Result<()> {
        if tag.element_type != MATRIX {
            return Err(damaged());
        }
        if tag.len == 0 {
            return input.pass(tag);
        }
        let head = input.head(tag.end)?;
        let name = if parents.is_empty() {
            &head.name
        } else {
            field
        };
        let count = element_count(&head.shape);
        if head.class() == STRUCT_CLASS && count == 1 && parents.len() < DEEPEST {
            let width = self.order.word_at(&input.element(tag.end)?.1, 0)?;
            let names = input.element(tag.end)?.1;
            let parents = [parents, &[(tag.start, tag.len)]].concat();
            for own in names.chunks(width.max(1) as usize) {
                let field = input.tag(tag.end)?;
                self.list(input, &field, &format!("{name}.{}", name_in(own)), &parents)?;
            }
            return input.pass(tag);
        }
        let mut variable = Variable {
            name: name.into(),
            shape: head.shape.clone(),
            numeric: head.kind().is_some(),
            complex: head.flags & COMPLEX_FLAG != 0,
            ..Variable::default()
        };
        if variable.numeric && count == 1 && !variable.complex {
            variable.scalar = input.values(tag.end)?.first().copied();
        } else if head.class() == CHAR_CLASS && (2..=LONGEST_WORD as u64).contains(&count) {
            variable.word = word_in(&input.element(tag.end)?.1);
        }
        input.pass(tag)?;
        self.variables.push(variable);
        self.places.push(Place {
            stored: self.stored.len(),
            range: tag.start..input.at,
            parents: parents.into(),
            head,
        });
        check_count(self.places.len())
    }

    fn reopen(&self) -> Result<Stream<'static>> {
        if stamp(&self.path) != self.stamp {
            return Err(failed!(
                "{} has changed since it was opened",
                self.path.display()
            ));
        }
        Ok(open(&self.path)?.0)
    }

    /// Lets `read` have the elements that follow an array's head, and tells it where they end.
    pub fn read_body(
        &self,
        place: &Place,
        read: impl FnOnce(&mut Stream, u64) -> Result<()>,
    ) -> Result<()> {
        let mut file = self.reopen()?;
        let mut element = self.stored[place.stored].open(&mut file, true)?;
        element.skip_to(place.head.end)?;
        read(&mut element, place.range.end)
    }

    /// Writes the file with new arrays in some places, and with more variables. Version 5 has no compression.
    pub fn write(
        &self,
        changes: &[(&Place, New)],
        added: &[New],
        is_version_5: bool,
        out: &mut File,
    ) -> Result<()> {
        let (order, mut out) = (self.order, BufWriter::new(out));
        let is_new = self.stored.is_empty() || matches!(self.version, Version::Hdf5(_));
        out.write_all(&self.header).about("writing")?;
        let mut added = added.iter();
        let mut add_rest = |out: &mut BufWriter<&mut File>| {
            added.try_for_each(|new| {
                add_element(out, order, is_new && !is_version_5, |out| new.write(out))
            })
        };
        if !self.stored.is_empty() {
            let mut file = self.reopen()?;
            for (i, stored) in self.stored.iter().enumerate() {
                // The data of objects must stay last.
                if stored.is_subsystem {
                    add_rest(&mut out)?;
                    let at = out.stream_position().about("writing")?;
                    overwrite(
                        &mut out,
                        SUBSYSTEM.start as u64,
                        &order.arrange(at.to_le_bytes()),
                    )?;
                }
                let own: Vec<_> = changes
                    .iter()
                    .filter(|change| change.0.stored == i)
                    .collect();
                let compressed = (stored.compressed || is_new) && !is_version_5;
                let is_same = own.is_empty() && compressed && stored.compressed;
                let mut element = stored.open(&mut file, !is_same)?;
                if is_same {
                    element.copy_to(stored.range.end - stored.range.start, &mut out)?;
                } else {
                    add_element(&mut out, order, compressed, |out| {
                        splice(&mut element, &own, out)
                    })?;
                }
            }
        }
        add_rest(&mut out)?;
        out.flush().about("writing")
    }
}
