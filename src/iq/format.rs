//! What a file format must provide. Each format is a module in `formats`, and a line in its registry.

use std::path::{Path, PathBuf};

use super::encoding::{Encoding, Number};
use crate::dsp::C32;
use crate::error::Result;
use crate::metadata::Info;

/// About how many samples a decoder gives at a time.
pub const CHUNK: usize = 16384;

/// Reads one open recording.
pub trait Decoder: Send {
    /// Appends the next samples, or none at the end.
    fn read(&mut self, out: &mut Vec<C32>, warnings: &mut Vec<String>) -> Result<()>;

    /// How many samples the header says that there are.
    fn promised_samples(&self) -> Option<u64> {
        None
    }
}

/// A recording that is being written.
pub struct Destination {
    pub path: PathBuf,
    pub info: Info,
    pub encoding: Encoding,
    /// Of the samples written so far, as the file holds them, if they are integers.
    pub energy: f64,
    pub peak_power: f32,
}

/// The kind of sample that a format holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holds {
    Complex,
    Real,
    Either,
}

/// Opens the recording at a path, and fills in what it tells of itself.
pub type Open = fn(&Format, &Path, &mut Info) -> Result<Box<dyn Decoder>>;
/// A further file, and its content.
pub type Companion = (PathBuf, Vec<u8>);

pub struct Format {
    /// Its names, which are its extensions too. The first is the usual one.
    pub names: &'static [&'static str],
    /// The kind of number that it writes.
    pub number: Number,
    pub big_endian: bool,
    pub holds: Holds,
    /// It cannot be written to a pipe, because its header comes last.
    pub needs_file: bool,
    /// Nothing but its name tells what its bytes are.
    pub headerless: bool,
    pub open: Open,
    /// The format that its name stands for at this path, if that is another.
    pub variant: fn(&Path) -> Option<&'static Format>,
    /// Whether a path with no known extension names a recording of this format.
    pub claims: fn(&Path) -> bool,
    /// All the files of the recording at a path.
    pub files: fn(&Path) -> Vec<PathBuf>,
    /// The one of those that takes the samples.
    pub data_file: fn(&Path) -> PathBuf,
    /// What comes before the samples. It is written again once their number is known, and must keep its length.
    pub header: fn(&Destination, Option<u64>) -> Result<Vec<u8>>,
    /// Appends samples as bytes.
    pub encode: fn(&Destination, &[C32], &mut Vec<u8>),
    /// What comes after so many samples.
    pub trailer: fn(&Destination, u64) -> Result<Vec<u8>>,
    pub companion: fn(&Destination) -> Option<Companion>,
    /// What the format cannot hold, in words.
    pub warning: fn(&Destination) -> Option<String>,
}

impl Format {
    /// A format of one file that is written as bare little-endian numbers. Others change what they need of it.
    pub const fn new(names: &'static [&'static str], number: Number, open: Open) -> Self {
        Self {
            names,
            number,
            big_endian: false,
            holds: Holds::Complex,
            needs_file: false,
            headerless: false,
            open,
            variant: |_| None,
            claims: |_| false,
            files: |path| vec![path.into()],
            data_file: Path::to_path_buf,
            header: |_, _| Ok(Vec::new()),
            encode: |destination, samples, bytes| destination.encoding.encode(samples, bytes),
            trailer: |_, _| Ok(Vec::new()),
            companion: |_| None,
            warning: |_| None,
        }
    }

    /// How it writes samples, unless they are real and it holds either kind.
    pub fn encoding(&self) -> Encoding {
        Encoding {
            number: self.number,
            big_endian: self.big_endian,
            real: self.holds == Holds::Real,
        }
    }

    /// Whether what is written in it saturates at full scale.
    pub fn is_integer(&self) -> bool {
        self.number.is_integer()
    }
}
