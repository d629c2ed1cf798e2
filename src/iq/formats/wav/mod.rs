//! WAV and RF64: stereo with I on the left, or real samples in mono or on a side. Chunks are read in order, so a pipe
//! will do.

mod chunks;
mod sides;

use crate::notice::{Notice, notice};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use chunks::{Form, MOST_KEPT, is_chunk, little, next_head};
use sides::{Sides, only_signal};

use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::iq::compression::{Compression, open_unpacked};
use crate::iq::encoding::{Encoding, Number};
use crate::iq::format::{Audio, Decoder, Destination, Format, Holds, Opening, Rework};
use crate::iq::input::{Input, fill, input_name, is_file_name, skip};
use crate::iq::packed::Packed;
use crate::metadata::{Extra, Info, listed};

/// Either format reads any kind of number.
pub const FLOAT_WAV: Format = wav(&["wav", "wave", "rf64"], Number::F32);
pub const WAV16: Format = wav(&["wav16"], Number::I16);

const fn wav(names: &'static [&'static str], number: Number) -> Format {
    Format {
        header: |to, samples| Ok(header(to.encoding, &to.info, samples)),
        trailer,
        holds_rate: true,
        holds_sides: true,
        rework,
        keeps_form: |to| to.info.form_at_any_rate::<Form>().is_some(),
        holds: Holds::Either,
        ..Format::new(names, number, open)
    }
}

const FALLBACK_RATE: u32 = 48_000;
const UNKNOWN: u32 = u32::MAX;
const PCM: u64 = 1;
const FLOAT: u64 = 3;
const EXTENSIBLE: u64 = 0xfffe;

fn read_format(body: &[u8; 40], info: &mut Info) -> Result<Encoding> {
    let channels = little(&body[2..4]);
    let bits = little(&body[14..16]) as usize;
    let tag = if little(&body[..2]) == EXTENSIBLE {
        little(&body[24..26])
    } else {
        little(&body[..2])
    };
    if !(1..=2).contains(&channels) {
        return Err(failed!(
            "it has {channels} channel(s); IQ data needs two, and real audio one"
        ));
    }
    info.rate_hz = Some(little(&body[4..8]) as f64).filter(|&rate| rate > 0.0);
    let letter = match tag {
        PCM if bits == 8 => 'u',
        PCM => 'i',
        FLOAT => 'f',
        _ => {
            return Err(failed!(
                "its samples are compressed (format {tag:#x}); save it as PCM or float"
            ));
        }
    };
    let frame = little(&body[12..14]) as usize;
    if frame != 0 && frame != channels as usize * bits.div_ceil(8) {
        return Err(failed!(
            "its {bits}-bit samples lie in frames of {frame} bytes, so their scale is not known; save it with whole samples"
        ));
    }
    let number = Number::find(letter, bits.next_multiple_of(8))
        .ok_or_else(|| failed!("{bits}-bit samples are not supported"))?;
    Ok(Encoding {
        real: channels == 1,
        ..number.little()
    })
}

/// Whether a RIFF size is what a recorder writes before it knows the length.
fn is_placeholder(size: u64) -> bool {
    matches!(size, 0 | 0x7fff_f000..=0x8000_0100 | 0xffff_ff00..=0xffff_ffff | u64::MAX)
}

/// `length` is that of the whole file at `path`, if it is one.
fn read_header(
    mut input: Input,
    path: &Path,
    length: Option<u64>,
    info: &mut Info,
) -> Result<(Samples, Form)> {
    let mut start = [0; 12];
    if fill(&mut input, &mut start)? == 0 {
        return Err(failed!("it is empty: there are no samples"));
    }
    if !matches!(&start[..4], b"RIFF" | b"RF64" | b"BW64") || &start[8..] != b"WAVE" {
        return Err(failed!(
            "it is not a WAV file; if it is raw samples, give --format"
        ));
    }
    let mut encoding: Option<Encoding> = None;
    let mut long_size = None;
    let mut riff_size = little(&start[4..8]);
    let mut offset = 12u64;
    let mut form = Form::default();
    loop {
        let mut head = [0; 8];
        if fill(&mut input, &mut head)? < 8 {
            return Err(failed!("it ends before its `data` chunk"));
        }
        let size = little(&head[4..]);
        offset += 8;
        if &head[..4] == b"data" {
            let encoding =
                encoding.ok_or_else(|| failed!("its `data` chunk comes before its `fmt` chunk"))?;
            let left = length.map(|length| length.saturating_sub(offset));
            // A recorder that was stopped, or wrote to a pipe, leaves a length of nothing or of everything. One
            // that ran past 4 GiB leaves it wrapped around.
            let promised = if size == u64::from(UNKNOWN) {
                long_size
            } else {
                Some(size)
            };
            let wrapped = |bytes: u64| {
                left.is_some_and(|left| left.saturating_sub(bytes) > u64::from(UNKNOWN))
            };
            let streamed = |bytes: u64| {
                bytes >= 0x7fff_f000 && left.is_none_or(|left| left < bytes && bytes < 1 << 31)
            };
            let mut promised = promised.filter(|&bytes| {
                bytes != 0 && bytes != u64::MAX && !wrapped(bytes) && !streamed(bytes)
            });
            let is_whole = length == riff_size.checked_add(8) || is_placeholder(riff_size);
            let overstated =
                promised.take_if(|bytes| is_whole && left.is_some_and(|left| left < *bytes));
            let is_compressed = Compression::of_file(path).is_some();
            let mut all = promised.or(left);
            if let Some(bytes) =
                promised.filter(|&bytes| is_compressed || left.is_some_and(|left| left > bytes))
            {
                let more = form.take_last(path, offset.saturating_add(bytes), info)?;
                all = Some(bytes.saturating_add(more));
            } else if left.is_none() && form.names.iter().any(|name| name == "kiwi") {
                all = None;
            }
            let sample_bytes = encoding.sample_bytes() as u64;
            info.samples = all.map(|bytes| bytes / sample_bytes);
            let mut packed = Packed::new(input, encoding, promised);
            packed.reads_to_end = is_compressed;
            let samples = Samples {
                packed,
                encoding,
                name: input_name(path),
                overstated: overstated.map(|bytes| bytes / sample_bytes),
                is_odd: promised.is_some_and(|bytes| bytes % 2 == 1),
                has_ended: false,
            };
            return Ok((samples, form));
        }
        let body = form.take(head, &mut input, false, info)?;
        offset += size.next_multiple_of(2);
        match &head[..4] {
            b"fmt " => encoding = Some(read_format(&body, info)?),
            b"ds64" => (riff_size, long_size) = (little(&body[..8]), Some(little(&body[8..16]))),
            _ => {}
        }
    }
}

/// The samples of every `data` chunk. Those of a stereo file have the left side as their real part.
struct Samples {
    packed: Packed,
    encoding: Encoding,
    name: String,
    /// How many the header gives, if the file is whole and has fewer.
    overstated: Option<u64>,
    /// The latest chunk has an odd length.
    is_odd: bool,
    has_ended: bool,
}

impl Samples {
    fn open(path: &Path, info: &mut Info) -> Result<(Self, Form)> {
        let (input, length) = open_unpacked(path)?;
        read_header(input, path, length, info).about(input_name(path))
    }

    /// Looks for more samples after those that were promised.
    fn read_on(&mut self) -> Result<Option<Notice>> {
        let packed = &mut self.packed;
        let (mut follows_samples, mut has_new_format) = (true, false);
        while let (Some(head), read) = next_head(&mut packed.input, self.is_odd)? {
            let size = little(&head[4..]);
            self.is_odd = size % 2 == 1;
            let is_tag = matches!(&head[..3], b"ID3" | b"TAG");
            if head.starts_with(b"data") {
                if has_new_format {
                    return Err(failed!(
                        "it has a second `fmt` chunk, with samples of its own; save each part by itself"
                    ));
                }
                packed.promised = packed.promised.map(|bytes| bytes + size);
                return Ok(None);
            } else if is_chunk(&head) && !is_tag {
                skip(&mut packed.input, size)?;
                has_new_format |= head.starts_with(b"fmt ");
                follows_samples = false;
            } else if follows_samples && !is_tag && !head.starts_with(b"RIFF") {
                // The recorder was stopped before it could put the length right.
                let rest = std::mem::replace(&mut packed.input, Box::new(std::io::empty()));
                packed.input = Box::new(std::io::Cursor::new(read).chain(rest));
                packed.promised = None;
                return Ok(Some(notice!(
                    "length-differs",
                    "it goes on past the {} samples that its header gives, and the rest is read too",
                    packed.position
                )));
            } else {
                self.has_ended = true;
                let unread = notice!(
                    "length-differs",
                    "what follows its {} samples is no chunk of this file, and is not read",
                    packed.position
                );
                return Ok((!is_tag && head != [0; 8]).then_some(unread));
            }
        }
        self.has_ended = true;
        Ok(None)
    }
}

impl Decoder for Samples {
    fn read(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        if let Some(stated) = self.overstated.take() {
            notices.push(notice!("length-differs", "{}: its `data` chunk tells of {stated} samples, which is more than the file holds, so it is read to its end", self.name));
        }
        while self.packed.bytes_left() == Some(0) && !self.has_ended {
            notices.extend(self.read_on()?.map(|notice| notice.about(&self.name)));
        }
        self.packed.read(out, notices)
    }
}

/// Where one real signal lies in a stereo file.
#[derive(Clone)]
pub enum Side {
    Both,
    /// The other side is in this file, unless that is a pipe.
    One {
        is_left: bool,
        file: Option<PathBuf>,
    },
}

enum Reading {
    /// As I and Q. The start is kept until it has been judged.
    Iq(Option<Sides>),
    Real(Side),
    TwoChannels,
}

struct Stereo {
    samples: Samples,
    reading: Reading,
}

/// Chooses how the sides are read, and describes the signal so.
fn choose_sides(opening: &mut Opening, is_file: bool) -> Result<Reading> {
    let only = || {
        let again = is_file.then(|| Samples::open(opening.path, &mut Info::default()));
        only_signal(&mut again?.ok()?.0)
    };
    let audio = match opening.choice.audio {
        Some(Audio::Off) => return Ok(Reading::Iq(None)),
        Some(Audio::Both) if is_file && only().is_none_or(|only| only.0 != Audio::Both) => {
            opening.set_channels(2)?;
            return Ok(Reading::TwoChannels);
        }
        Some(Audio::Both) => Audio::Both,
        Some(audio) => {
            let other = if audio == Audio::Left {
                "right"
            } else {
                "left"
            };
            opening
                .info
                .extras
                .push(Extra::Own(format!("{other} side")));
            audio
        }
        None => {
            let Some((audio, true)) = only() else {
                return Ok(Reading::Iq(Some(Sides::default())));
            };
            let why = if audio == Audio::Both {
                "its two channels are the same"
            } else {
                "one of its channels is silent"
            };
            let chosen = notice!("read-as-audio", "{why}, so it is read as real audio");
            opening.warn(chosen.advise("<audio=off> reads it as IQ"));
            audio
        }
    };
    Ok(Reading::Real(match audio {
        Audio::Both => Side::Both,
        _ => Side::One {
            is_left: audio == Audio::Left,
            file: is_file.then(|| opening.path.into()),
        },
    }))
}

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    let (samples, mut form) = Samples::open(opening.path, &mut opening.info)?;
    let Encoding { number, real, .. } = samples.encoding;
    let reading = if real {
        None
    } else {
        Some(choose_sides(opening, is_file_name(opening.path))?)
    };
    if let Some(Reading::Real(side)) = &reading {
        form.side = Some(side.clone());
    }
    let info = &mut opening.info;
    let kept_as = if number.bytes() <= 2 {
        WAV16
    } else {
        FLOAT_WAV
    };
    info.real_format = (!matches!(reading, Some(Reading::Iq(_)))).then_some(kept_as.names[0]);
    info.note("chunks", &form.names);
    info.keep(form);
    Ok(match reading {
        Some(reading) => Box::new(Stereo { samples, reading }),
        None => Box::new(samples),
    })
}

impl Decoder for Stereo {
    fn read(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        let start = out.len();
        self.samples.read(out, notices)?;
        let new = &mut out[start..];
        match &mut self.reading {
            Reading::Iq(sides) => {
                let judged = sides.take_if(|sides| sides.push(new) || new.is_empty());
                let doubt = judged.and_then(|sides| sides.doubt());
                notices.extend(doubt.map(|doubt| doubt.about(&self.samples.name)));
            }
            Reading::Real(Side::Both) if new.iter().any(|x| (x.re - x.im).abs() > 0.0) => {
                return Err(failed!(
                    "its sides differ, and a pipe carries one signal; give the file, or --audio left or right"
                ));
            }
            Reading::Real(Side::One { is_left: false, .. }) => {
                new.iter_mut().for_each(|x| *x = x.im.into())
            }
            Reading::Real(_) => new.iter_mut().for_each(|x| x.im = 0.0),
            Reading::TwoChannels => {
                let frames = out.split_off(start);
                out.extend(frames.iter().flat_map(|x| [x.re, x.im].map(C32::from)));
            }
        }
        Ok(())
    }
}

/// Where the signal goes in a stereo output. The other side cannot be read from a pipe again, or follow a new rate.
fn kept_side(info: &Info) -> Option<&Side> {
    match info.form_at_any_rate::<Form>()?.side.as_ref()? {
        Side::One { file, .. } if file.is_none() || info.rate_ratio.is_some() => None,
        side => Some(side),
    }
}

/// Puts the input's other side beside each real sample.
fn rework(to: &mut Destination) -> Result<Option<Rework>> {
    let encoding = to.encoding;
    let size = encoding.sample_bytes();
    let (is_left, path) = match kept_side(&to.info).cloned() {
        Some(Side::One {
            is_left,
            file: Some(path),
        }) => (is_left, path),
        Some(_) => {
            return Ok(Some(Box::new(move |bytes| {
                *bytes = bytes
                    .chunks(size)
                    .flat_map(|x| [x, x])
                    .flatten()
                    .copied()
                    .collect();
                Ok(())
            })));
        }
        None => {
            if to
                .info
                .form_at_any_rate::<Form>()
                .is_some_and(|form| form.side.is_some())
            {
                to.warn(notice!(
                    "left-out",
                    "it is mono, since the other side is kept only from a file, and at its rate"
                ));
            }
            return Ok(None);
        }
    };
    let mut input = Samples::open(&path, &mut Info::default())?.0;
    let (mut chunk, mut other) = (Vec::new(), Vec::new());
    Ok(Some(Box::new(move |bytes| {
        while other.len() < bytes.len() {
            chunk.clear();
            input
                .read(&mut chunk, &mut Vec::new())
                .about(path.display())?;
            if chunk.is_empty() && input.packed.position == 0 {
                return Err(failed!("{}: it has been emptied", path.display()));
            } else if chunk.is_empty() {
                // The input is being repeated.
                input = Samples::open(&path, &mut Info::default())?.0;
            }
            chunk
                .iter_mut()
                .filter(|_| is_left)
                .for_each(|x| x.re = x.im);
            encoding.encode(&chunk, &mut other);
        }
        let pairs = bytes.chunks(size).zip(other.chunks(size));
        let frames = pairs.flat_map(|(ours, its)| if is_left { [ours, its] } else { [its, ours] });
        *bytes = frames.flatten().copied().collect();
        other.drain(..bytes.len() / 2);
        Ok(())
    })))
}

/// The input's chunks that go before the samples, and after them.
fn kept_chunks(info: &Info) -> [Vec<u8>; 2] {
    let rate = header_rate(info.rate_hz).unwrap_or(FALLBACK_RATE);
    info.form_at_any_rate::<Form>()
        .map(|form| form.chunks_at(rate, info.rate_ratio.unwrap_or(1.0)))
        .unwrap_or_default()
}

fn trailer(to: &mut Destination, file: Option<&mut File>) -> Result<Vec<u8>> {
    if header_rate(to.info.rate_hz).is_none() {
        to.notices.push(notice!("rate-unclear", "WAV needs a sample rate under 4.29 GHz and none is known, so the header says {FALLBACK_RATE} Hz").advise("<rate> sets it"));
    }
    let Some(form) = to.info.form_at_any_rate::<Form>() else {
        return Ok(Vec::new());
    };
    let too_long = listed(&form.too_long);
    let [_, mut last] = kept_chunks(&to.info);
    if form.names.iter().any(|name| name == "kiwi") {
        to.warn(notice!(
            "left-out",
            "the GNSS times of the input's `kiwi` chunks are left out"
        ));
    }
    if !too_long.is_empty() {
        to.warn(notice!(
            "left-out",
            "chunks that are cut short, or past {} MiB in all, are left out ({too_long})",
            MOST_KEPT >> 20
        ));
    }
    // A reader of a pipe would take them for samples.
    if file.is_none() && !std::mem::take(&mut last).is_empty() {
        to.warn(notice!(
            "left-out",
            "the chunks after the input's samples are left out"
        ));
    }
    Ok(last)
}

fn header_rate(rate_hz: Option<f64>) -> Option<u32> {
    rate_hz.and_then(|rate| u32::try_from(rate.round() as u64).ok())
}

/// The plain 44 bytes that some programs count on, unless there are chunks to keep or the file passes 4 GiB.
fn header(encoding: Encoding, info: &Info, samples: Option<u64>) -> Vec<u8> {
    let [first, last] = kept_chunks(info);
    let rate = header_rate(info.rate_hz).unwrap_or(FALLBACK_RATE);
    let is_mono = encoding.real && info.channels() == 1 && kept_side(info).is_none();
    let channels: u16 = if is_mono { 1 } else { 2 };
    let frame = channels * encoding.number.bytes() as u16;
    let data = samples.unwrap_or(0) / info.channels() as u64 * u64::from(frame);
    let whole = data + 36 + (first.len() + last.len()) as u64;
    let is_long = whole >= u64::from(UNKNOWN);
    let short = |size: u64| {
        if is_long || samples.is_none() {
            UNKNOWN
        } else {
            size as u32
        }
    };
    let long_sizes = [whole + 36, data, data / u64::from(frame)]
        .map(u64::to_le_bytes)
        .concat();
    let ds64 = [&b"ds64"[..], &28u32.to_le_bytes(), &long_sizes, &[0; 4]].concat();
    let tag = if encoding.number.is_integer() {
        PCM
    } else {
        FLOAT
    } as u16;
    let parts: [&[u8]; 15] = [
        if is_long { b"RF64" } else { b"RIFF" },
        &short(whole).to_le_bytes(),
        b"WAVE",
        if is_long { &ds64 } else { &[] },
        b"fmt ",
        &16u32.to_le_bytes(),
        &tag.to_le_bytes(),
        &channels.to_le_bytes(),
        &rate.to_le_bytes(),
        &rate.saturating_mul(frame.into()).to_le_bytes(),
        &frame.to_le_bytes(),
        &(frame * 8 / channels).to_le_bytes(),
        &first,
        b"data",
        &short(data).to_le_bytes(),
    ];
    parts.concat()
}

#[test]
fn a_file_past_4_gib_is_written_as_rf64_and_read_back() {
    let written = Info {
        rate_hz: Some(2e6),
        ..Info::default()
    };
    let bytes = header(Number::F32.little(), &written, Some(1 << 30));
    let mut info = Info::default();
    assert_eq!((&bytes[..4], bytes.len()), (&b"RF64"[..], 80));
    let input = Box::new(std::io::Cursor::new(bytes));
    let packed = read_header(input, "long.wav".as_ref(), Some(80 + (8 << 30)), &mut info)
        .unwrap()
        .0
        .packed;
    assert_eq!((packed.promised, info.rate_hz), (Some(8 << 30), Some(2e6)));
}
