//! What a file format must provide. Each format is a module in `formats`, and a line in its registry.

use crate::notice::Notice;
use std::fs::File;
use std::path::{Path, PathBuf};

use super::encoding::{Encoding, Number};
use super::input::input_name;
use crate::dsp::C32;
use crate::error::{Result, failed, usage};
use crate::metadata::Info;

/// About how many samples a decoder gives at a time.
pub const CHUNK: usize = 16384;

pub const MOST_CHANNELS: usize = 256;

/// The error of rounding to integers is reported from this share of the power up: -50 dB.
pub const NOTICEABLE: f64 = 1e-5;

/// Which sides of a stereo file hold real audio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Audio {
    Left,
    Right,
    Both,
    /// Neither: they are I and Q.
    Off,
}

impl crate::settings::Choice for Audio {
    const NAMES: &[&str] = &["left", "right", "both", "off"];
    const VALUES: &[Self] = &[Self::Left, Self::Right, Self::Both, Self::Off];
}

/// What the user says of a recording, and which signal in it is wanted.
#[derive(Debug, Clone, Default)]
pub struct Choice {
    pub format: Option<String>,
    /// The array that holds the signal.
    pub variable: Option<String>,
    /// How many channels there are, where the file does not tell.
    pub channels: Option<usize>,
    /// The one to read, from 0.
    pub channel: Option<usize>,
    /// Unset, the sides are audio only if they are plainly not I and Q.
    pub audio: Option<Audio>,
}

/// A recording that is being opened. Its format fills in what the recording tells of itself.
pub struct Opening<'a> {
    pub format: &'static Format,
    pub path: &'a Path,
    pub choice: &'a Choice,
    pub info: Info,
    pub notices: Vec<Notice>,
}

impl Opening<'_> {
    /// What messages call it.
    pub fn name(&self) -> String {
        input_name(self.path)
    }

    pub fn warn(&mut self, notice: Notice) {
        self.notices.push(notice.about(self.name()));
    }

    pub fn set_channels(&mut self, count: u64) -> Result<()> {
        if count > MOST_CHANNELS as u64 {
            return Err(failed!(
                "it has {count} channels, over the limit of {MOST_CHANNELS}"
            ));
        }
        self.info.several_channels = Some(count as usize).filter(|&count| count > 1);
        Ok(())
    }

    /// How many samples the header says that there are, in all channels together. The channels must be set first.
    pub fn set_samples(&mut self, count: u64) {
        self.info.samples = Some(count / self.info.channels() as u64);
    }
}

/// Reads one open recording. Several channels come interleaved, a sample of each in turn.
pub trait Decoder: Send {
    /// Appends the next samples, or none at the end.
    fn read(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()>;
}

/// A recording that is being written.
pub struct Destination {
    pub path: PathBuf,
    pub info: Info,
    pub encoding: Encoding,
    /// Written so far, in all channels together.
    pub samples: u64,
    /// Of those samples as the file holds them, if they are integers.
    pub energy: f64,
    pub peak_power: f32,
    /// Their mean power without the silences, if the file is to state that.
    pub burst_power: Option<f64>,
    pub notices: Vec<Notice>,
}

impl Destination {
    pub fn samples_per_channel(&self) -> u64 {
        self.samples / self.info.channels() as u64
    }

    /// For a format that cannot do without it. `file` names such a file in the error.
    pub fn required_rate_hz(&self, file: &str) -> Result<f64> {
        let path = self.path.display();
        let missing = || usage!("{path}: {file} needs the sample rate; give --rate");
        self.info.rate_hz.ok_or_else(missing)
    }

    pub fn warn(&mut self, notice: Notice) {
        self.notices.push(notice.about(self.path.display()));
    }
}

/// The kind of sample that a format holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holds {
    Complex,
    Real,
    Either,
}

pub type Open = fn(&mut Opening) -> Result<Box<dyn Decoder>>;
/// Makes the whole of the second file from the first, which holds the samples as cf32.
pub type Assemble = fn(&mut Destination, &mut File, &mut File) -> Result<()>;
/// Changes each run of encoded samples before it is written.
pub type Rework = Box<dyn FnMut(&mut Vec<u8>) -> Result<()> + Send>;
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
    pub holds_rate: bool,
    pub holds_centre: bool,
    pub holds_channels: bool,
    /// It has a left and a right side, which may each hold a real signal.
    pub holds_sides: bool,
    /// It holds named arrays.
    pub holds_variables: bool,
    /// Whether it gives back what only the input's own format can hold.
    pub keeps_form: fn(&Destination) -> bool,
    pub open: Open,
    /// Checks an open recording against its own checksum, and gives a warning if they differ.
    pub verify: fn(&Path, &Info) -> Result<Option<String>>,
    /// The format that its name stands for at this path, if that is another.
    pub variant: fn(&Path) -> Option<&'static Format>,
    /// Whether a path with no known extension names a recording of this format.
    pub claims: fn(&Path) -> bool,
    /// All the files of the recording at a path.
    pub files: fn(&Path) -> Vec<PathBuf>,
    /// The one of those that takes the samples.
    pub data_file: fn(&Path) -> PathBuf,
    /// For a file that cannot be written as the samples come. It stands in for `header`, `encode` and `trailer`.
    pub assembler: fn(&Destination) -> Option<Assemble>,
    /// What comes before the samples. It is written again once their number is known. If its length then
    /// changes, the samples are copied.
    pub header: fn(&Destination, Option<u64>) -> Result<Vec<u8>>,
    /// Appends samples as bytes.
    pub encode: fn(&Destination, &[C32], &mut Vec<u8>),
    /// For a file that holds more than the signal among its samples.
    pub rework: fn(&mut Destination) -> Result<Option<Rework>>,
    /// What comes after the samples. It is given the file so far, unless that is a pipe.
    pub trailer: fn(&mut Destination, Option<&mut File>) -> Result<Vec<u8>>,
    /// It is given the finished data file.
    pub companion: fn(&mut Destination, &mut File) -> Result<Option<Companion>>,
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
            holds_rate: false,
            holds_centre: false,
            holds_channels: false,
            holds_sides: false,
            holds_variables: false,
            keeps_form: |_| false,
            open,
            verify: |_, _| Ok(None),
            variant: |_| None,
            claims: |_| false,
            files: |path| vec![path.into()],
            data_file: Path::to_path_buf,
            assembler: |_| None,
            header: |_, _| Ok(Vec::new()),
            encode: |destination, samples, bytes| destination.encoding.encode(samples, bytes),
            rework: |_| Ok(None),
            trailer: |_, _| Ok(Vec::new()),
            companion: |_, _| Ok(None),
        }
    }

    /// As [`Self::new`], for a file that holds a rate, a centre frequency and several channels of floats.
    pub const fn container(names: &'static [&'static str], open: Open) -> Self {
        Self {
            needs_file: true,
            holds_rate: true,
            holds_centre: true,
            holds_channels: true,
            ..Self::new(names, Number::F32, open)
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
    /// The encoding in which it holds a stream with this `info`.
    pub fn encoding_of(&self, info: &Info) -> Encoding {
        Encoding {
            real: info.real_format.is_some() && self.holds != Holds::Complex,
            ..self.encoding()
        }
    }

    pub fn is_integer(&self) -> bool {
        self.number.is_integer()
    }
}
