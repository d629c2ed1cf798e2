//! Reads any format as checked samples.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::encoding::{Encoding, Number};
use super::text::TextReader;
use super::{Format, Info, is_pipe, npy, sigmf, wav};
use crate::dsp::C32;
use crate::error::{About, Result, failed};

/// The largest I or Q value. Powers of larger ones could overflow.
pub const LARGEST: f32 = 1e10;
const CHUNK: usize = 16384;

pub type Input = Box<dyn Read + Send>;

/// Opens a file or standard input. Gives its length in bytes if it is a regular file.
pub fn open_input(path: &Path) -> Result<(Input, Option<u64>)> {
    if is_pipe(path) {
        return Ok((Box::new(io::stdin()), None));
    }
    let file = File::open(path).about(path.display())?;
    let metadata = file.metadata().about(path.display())?;
    if metadata.is_dir() {
        return Err(failed!(
            "{}: this is a directory; give a file",
            path.display()
        ));
    }
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}

/// Packed samples, as a header describes them.
pub struct Packed {
    pub input: Input,
    pub encoding: Encoding,
    /// Bytes of samples, if a header promises a number.
    pub promised: Option<u64>,
    /// Before each of these samples lie so many bytes to skip.
    pub gaps: VecDeque<(u64, u64)>,
    /// Only WAV chunks should come after the promised bytes.
    pub chunks_follow: bool,
}

impl Packed {
    pub fn new(input: Input, encoding: Encoding, promised: Option<u64>) -> Self {
        Self {
            input,
            encoding,
            promised,
            gaps: VecDeque::new(),
            chunks_follow: false,
        }
    }
}

enum Source {
    /// With a buffer, and how many bytes of a sample it holds from the last read.
    Packed(Packed, Vec<u8>, usize),
    Text(TextReader),
}

pub struct Reader {
    pub info: Info,
    pub warnings: Vec<String>,
    name: String,
    source: Source,
    /// Nothing but a name says that the bytes are floats.
    unmarked_floats: bool,
    position: u64,
}

/// Reads until `buffer` is full or the input ends.
pub fn fill(input: &mut impl Read, buffer: &mut [u8]) -> Result<usize> {
    io::copy(&mut input.take(buffer.len() as u64), &mut &mut buffer[..])
        .map(|count| count as usize)
        .about("reading")
}

pub fn skip(input: &mut impl Read, bytes: u64) -> Result<bool> {
    Ok(io::copy(&mut input.take(bytes), &mut io::sink()).about("reading")? == bytes)
}

impl Reader {
    pub fn open(path: &Path, format: Option<&str>) -> Result<Self> {
        let name = if is_pipe(path) {
            "standard input".into()
        } else {
            path.display().to_string()
        };
        let stated =
            Format::stated(path, format)?.or_else(|| sigmf::is_stem(path).then_some(Format::Sigmf));
        let (mut info, mut warnings) = (Info::default(), Vec::new());
        let format = stated.unwrap_or(Format::CF32);
        let source = if let Format::Sigmf | Format::SigmfArchive = format {
            Ok(sigmf::open(
                path,
                format == Format::SigmfArchive,
                &mut info,
            )?)
        } else {
            let (input, length) = open_input(path)?;
            if stated.is_none() && length.is_some() {
                warnings.push(format!(
                    "{name}: its name tells no format, so it is read as cf32; --format can say otherwise"
                ));
            }
            match format {
                Format::Raw(number) => {
                    info.samples =
                        length.map(|bytes| bytes / number.little().sample_bytes() as u64);
                    Ok(Packed::new(input, number.little(), None))
                }
                Format::Wav(_) => Ok(wav::open(input, length, &mut info).about(&name)?),
                Format::Npy => Ok(npy::open(input).about(&name)?),
                _ => Err(TextReader::new(input).about(&name)?),
            }
        };
        let source = source.map_or_else(Source::Text, |packed| {
            let size = packed.encoding.sample_bytes();
            info.samples = packed
                .promised
                .map(|bytes| bytes / size as u64)
                .or(info.samples);
            Source::Packed(packed, vec![0; CHUNK * size], 0)
        });
        Ok(Self {
            info,
            warnings,
            name,
            source,
            unmarked_floats: matches!(format, Format::Raw(Number::F32 | Number::F64)),
            position: 0,
        })
    }

    /// Replaces `out` with the next samples. It is left empty at the end.
    pub fn read(&mut self, out: &mut Vec<C32>) -> Result<()> {
        out.clear();
        if let Source::Packed(packed, ..) = &mut self.source
            && packed.promised == Some(self.position * packed.encoding.sample_bytes() as u64)
            && std::mem::take(&mut packed.chunks_follow)
            && wav::read_on(packed).about(&self.name)?
        {
            self.warnings.push(format!(
                "{}: it goes on past the {} samples that its header gives, and the rest is read too",
                self.name, self.position
            ));
        }
        let read = match &mut self.source {
            Source::Packed(packed, buffer, held) => {
                read_packed(packed, buffer, held, self.position, out)
            }
            Source::Text(text) => text.read(CHUNK, out, &mut self.warnings),
        };
        read.and_then(|()| self.check(out)).about(&self.name)?;
        self.position += out.len() as u64;
        Ok(())
    }

    fn check(&mut self, samples: &[C32]) -> Result<()> {
        if samples.is_empty() && self.position == 0 {
            return Err(failed!("it is empty: there are no samples"));
        }
        let values: &[f32] = bytemuck::cast_slice(samples);
        let sound = |x: &f32| x.abs() <= LARGEST;
        let all_sound = values.iter().fold(true, |all, x| all & sound(x));
        if all_sound && self.position > 0 {
            return Ok(());
        }
        // Small integers read as floats are tiny when positive, and huge or NaN when negative.
        let (tiny, huge) = (
            values
                .iter()
                .filter(|x| **x != 0.0 && x.abs() < 1e-25)
                .count(),
            values.iter().filter(|x| !sound(x)).count(),
        );
        let hint = if self.unmarked_floats
            && (tiny * 10 > values.len()
                || values.iter().any(|x| x.is_finite() && !sound(x)) && huge > 1)
        {
            "; the data looks like integers, so try --format cs16, cs8 or cu8"
        } else {
            ""
        };
        if let Some(at) = values.iter().position(|x| !sound(x)) {
            let what = if values[at].is_nan() {
                "NaN".into()
            } else if values[at].is_infinite() {
                "infinite".into()
            } else {
                format!("{:e}, over the limit of {LARGEST:e}", values[at])
            };
            return Err(failed!(
                "sample {} is {what}{hint}",
                self.position + at as u64 / 2
            ));
        }
        if !hint.is_empty() {
            self.warnings
                .push(format!("{}: many values are almost zero{hint}", self.name));
        }
        Ok(())
    }
}

fn read_packed(
    packed: &mut Packed,
    buffer: &mut [u8],
    held: &mut usize,
    position: u64,
    out: &mut Vec<C32>,
) -> Result<()> {
    let size = packed.encoding.sample_bytes();
    while let Some((_, bytes)) = packed.gaps.pop_front_if(|gap| gap.0 <= position) {
        skip(&mut packed.input, bytes)?;
    }
    let before_gap = packed.gaps.front().map_or(u64::MAX, |gap| {
        (gap.0 - position).saturating_mul(size as u64)
    });
    let left = packed
        .promised
        .map_or(u64::MAX, |bytes| bytes - position * size as u64);
    let room = (buffer.len() as u64).min(before_gap).min(left) as usize;
    // One read is enough if it completes a sample: a live pipe should not wait for a full buffer.
    while *held < size {
        match packed.input.read(&mut buffer[*held..room]) {
            Ok(0) if packed.promised.is_some() && left > *held as u64 => {
                return Err(failed!(
                    "it is cut short: its header promises {} samples, and it ends after {position}",
                    position + left / size as u64
                ));
            }
            Ok(0) if *held > 0 => {
                return Err(failed!(
                    "it ends inside sample {position}, after {held} of its {size} bytes: it is cut short, or needs another --format"
                ));
            }
            Ok(0) => return Ok(()),
            Ok(count) => *held += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(failed!("{error}")),
        }
    }
    let whole = *held / size * size;
    packed.encoding.decode(&buffer[..whole], out);
    buffer.copy_within(whole..*held, 0);
    *held -= whole;
    Ok(())
}
