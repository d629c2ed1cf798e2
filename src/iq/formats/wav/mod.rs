//! WAV and RF64: stereo with I on the left, or mono with real samples. Chunks are read in order, so a pipe will do.

mod chunks;

use crate::notice::{Notice, notice};
use std::fs::File;
use std::path::Path;

use chunks::{Form, MOST_KEPT, is_chunk, little};

use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::iq::compression::{Compression, open_unpacked};
use crate::iq::encoding::{Encoding, Number};
use crate::iq::format::{Decoder, Destination, Format, Holds, Opening};
use crate::iq::input::{Input, fill};
use crate::iq::packed::Packed;
use crate::metadata::{Info, listed};

/// Either format reads any kind of number.
pub const FLOAT_WAV: Format = wav(&["wav", "wave", "rf64"], Number::F32);
pub const WAV16: Format = wav(&["wav16"], Number::I16);

const fn wav(names: &'static [&'static str], number: Number) -> Format {
    Format {
        header: |to, samples| Ok(header(to.encoding, &to.info, samples)),
        trailer,
        holds_rate: true,
        keeps_form: |to| to.info.form::<Form>().is_some(),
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
    let real = channels == 1;
    let kept_as = if bits <= 16 { WAV16 } else { FLOAT_WAV };
    info.real_format = real.then_some(kept_as.names[0]);
    Ok(Encoding {
        real,
        ..number.little()
    })
}

/// `length` is that of the whole file at `path`, if it is one.
fn read_header(
    mut input: Input,
    path: &Path,
    length: Option<u64>,
    info: &mut Info,
) -> Result<Packed> {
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
            let promised = promised.filter(|&bytes| {
                bytes != 0 && bytes != u64::MAX && !wrapped(bytes) && !streamed(bytes)
            });
            let sample_bytes = encoding.sample_bytes() as u64;
            info.samples = promised.or(left).map(|bytes| bytes / sample_bytes);
            let is_compressed = Compression::of_file(path).is_some();
            if let Some(bytes) =
                promised.filter(|&bytes| is_compressed || left.is_some_and(|left| left > bytes))
            {
                form.take_last(path, offset + bytes.next_multiple_of(2), info)?;
            }
            info.note("chunks", &form.names);
            info.keep(form);
            let mut packed = Packed::new(input, encoding, promised);
            packed.reads_to_end = is_compressed;
            return Ok(packed);
        }
        let body = form.take(head, &mut input, false, info)?;
        offset += size.next_multiple_of(2);
        match &head[..4] {
            b"fmt " => encoding = Some(read_format(&body, info)?),
            b"ds64" => long_size = Some(little(&body[8..16])),
            _ => {}
        }
    }
}

/// Looks at what follows the promised samples. If that is no chunk or tag, the recorder was stopped before it could
/// put the length right: the promise is dropped, and the answer is true.
fn drop_wrong_length(packed: &mut Packed) -> Result<bool> {
    let mut head = [0; 8];
    let whole = fill(&mut packed.input, &mut head)? == head.len();
    if !whole || is_chunk(&head) || matches!(&head[..3], b"ID3" | b"TAG") {
        return Ok(false);
    }
    let rest = std::mem::replace(&mut packed.input, Box::new(std::io::empty()));
    packed.input = Box::new(std::io::Read::chain(std::io::Cursor::new(head), rest));
    packed.promised = None;
    Ok(true)
}

struct WavReader {
    packed: Packed,
    name: String,
    end_checked: bool,
    /// Whether the channels have been compared, or there is only one.
    channels_checked: bool,
}

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    let name = opening.name();
    let (input, length) = open_unpacked(opening.path)?;
    let info = &mut opening.info;
    let packed = read_header(input, opening.path, length, info).about(&name)?;
    Ok(Box::new(WavReader {
        packed,
        name,
        end_checked: false,
        channels_checked: info.real_format.is_some(),
    }))
}

impl Decoder for WavReader {
    fn read(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        if self.packed.bytes_left() == Some(0) && !self.end_checked {
            self.end_checked = true;
            if drop_wrong_length(&mut self.packed)? {
                notices.push(notice!("length-differs", "{}: it goes on past the {} samples that its header gives, and the rest is read too", self.name, self.packed.position));
            }
        }
        let start = out.len();
        self.packed.read(out, notices)?;
        let sounding = || out[start..].iter().filter(|x| **x != C32::ZERO);
        // A few samples may be alike by chance.
        if !self.channels_checked && sounding().count() >= 64 {
            self.channels_checked = true;
            if sounding().all(|x| x.re == x.im)
                || sounding().all(|x| x.im == 0.0)
                || sounding().all(|x| x.re == 0.0)
            {
                notices.push(notice!("format-doubtful", "{}: its two channels are the same, or one is silent, so it is likely real audio; it is read as IQ, which overstates the PAPR of its envelope by about 3 dB; save it as mono", self.name));
            }
        }
        Ok(())
    }
}

fn trailer(to: &mut Destination, file: Option<&mut File>) -> Result<Vec<u8>> {
    if header_rate(to.info.rate_hz).is_none() {
        to.notices.push(notice!("rate-unclear", "WAV needs a sample rate under 4.29 GHz and none is known, so the header says {FALLBACK_RATE} Hz").advise("<rate> sets it"));
    }
    let Some(form) = to.info.form::<Form>() else {
        return Ok(Vec::new());
    };
    let too_long = listed(&form.too_long);
    let mut last = form.after_data.clone();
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
    let no_chunks = Form::default();
    let form = info.form().unwrap_or(&no_chunks);
    let rate = header_rate(info.rate_hz).unwrap_or(FALLBACK_RATE);
    let frame = encoding.sample_bytes() as u16;
    let channels: u16 = if encoding.real { 1 } else { 2 };
    let data = samples.unwrap_or(0) * u64::from(frame);
    let whole = data + 36 + (form.before_data.len() + form.after_data.len()) as u64;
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
        &form.before_data_at(rate),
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
    let packed = read_header(input, "long.wav".as_ref(), Some(80 + (8 << 30)), &mut info).unwrap();
    assert_eq!((packed.promised, info.rate_hz), (Some(8 << 30), Some(2e6)));
}
