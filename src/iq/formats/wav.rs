//! WAV and RF64: stereo with I on the left, or mono with real samples. Chunks are read in order, so a pipe will do.

use std::path::Path;

use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::iq::encoding::{Encoding, Number};
use crate::iq::format::{Decoder, Destination, Format, Holds};
use crate::iq::input::{Input, fill, input_name, open_input, skip};
use crate::iq::packed::Packed;
use crate::metadata::Info;

/// Either format reads any kind of number.
pub const FLOAT_WAV: Format = wav(&["wav", "wave", "rf64"], Number::F32);
pub const WAV16: Format = wav(&["wav16"], Number::I16);

const fn wav(names: &'static [&'static str], number: Number) -> Format {
    Format {
        header: |to, samples| Ok(header(to.encoding, to.info.rate_hz, samples)),
        warning,
        holds: Holds::Either,
        ..Format::new(names, number, open)
    }
}

const FALLBACK_RATE: u32 = 48_000;
const UNKNOWN: u32 = u32::MAX;
const PCM: u64 = 1;
const FLOAT: u64 = 3;
const EXTENSIBLE: u64 = 0xfffe;

fn little(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rev()
        .fold(0, |value, &byte| value << 8 | u64::from(byte))
}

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

/// `length` is that of the whole file, if it is one.
fn read_header(mut input: Input, length: Option<u64>, info: &mut Info) -> Result<Packed> {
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
    loop {
        let (mut head, mut body) = ([0; 8], [0; 40]);
        if fill(&mut input, &mut head)? < 8 {
            return Err(failed!("it ends before its `data` chunk"));
        }
        let size = little(&head[4..]);
        offset += 8;
        if &head[..4] == b"data" {
            let encoding =
                encoding.ok_or_else(|| failed!("its `data` chunk comes before its `fmt` chunk"))?;
            let left = length.map(|length| length.saturating_sub(offset));
            info.samples = left.map(|bytes| bytes / encoding.sample_bytes() as u64);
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
            return Ok(Packed::new(input, encoding, promised));
        }
        let kept = fill(&mut input, &mut body[..size.min(40) as usize])? as u64;
        skip(&mut input, size.next_multiple_of(2) - kept)?;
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
    let is_chunk = head[..3].iter().all(u8::is_ascii_alphanumeric) && little(&head[4..]) < 1 << 28;
    if !whole || is_chunk || matches!(&head[..3], b"ID3" | b"TAG") {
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

fn open(_: &Format, path: &Path, info: &mut Info) -> Result<Box<dyn Decoder>> {
    let name = input_name(path);
    let (input, length) = open_input(path)?;
    let packed = read_header(input, length, info).about(&name)?;
    Ok(Box::new(WavReader {
        packed,
        name,
        end_checked: false,
        channels_checked: info.real_format.is_some(),
    }))
}

impl Decoder for WavReader {
    fn promised_samples(&self) -> Option<u64> {
        self.packed.promised_samples()
    }

    fn read(&mut self, out: &mut Vec<C32>, warnings: &mut Vec<String>) -> Result<()> {
        if self.packed.bytes_left() == Some(0) && !self.end_checked {
            self.end_checked = true;
            if drop_wrong_length(&mut self.packed)? {
                warnings.push(format!("{}: it goes on past the {} samples that its header gives, and the rest is read too", self.name, self.packed.position));
            }
        }
        let start = out.len();
        self.packed.read(out, warnings)?;
        let sounding = || out[start..].iter().filter(|x| **x != C32::ZERO);
        // A few samples may be alike by chance.
        if !self.channels_checked && sounding().count() >= 64 {
            self.channels_checked = true;
            if sounding().all(|x| x.re == x.im)
                || sounding().all(|x| x.im == 0.0)
                || sounding().all(|x| x.re == 0.0)
            {
                warnings.push(format!("{}: its two channels are the same, or one is silent, so it is likely real audio; it is read as IQ, which overstates the PAPR of its envelope by about 3 dB; save it as mono", self.name));
            }
        }
        Ok(())
    }
}

fn warning(to: &Destination) -> Option<String> {
    header_rate(to.info.rate_hz).is_none().then(|| format!("WAV needs a sample rate under 4.29 GHz and none is known, so the header says {FALLBACK_RATE} Hz; --rate sets it"))
}

fn header_rate(rate_hz: Option<f64>) -> Option<u32> {
    rate_hz.and_then(|rate| u32::try_from(rate.round() as u64).ok())
}

/// A `JUNK` chunk keeps the room that RF64's `ds64` takes once the file passes 4 GiB.
fn header(encoding: Encoding, rate_hz: Option<f64>, samples: Option<u64>) -> Vec<u8> {
    let rate = header_rate(rate_hz).unwrap_or(FALLBACK_RATE);
    let number = encoding.number;
    let frame = encoding.sample_bytes() as u16;
    let channels: u16 = if encoding.real { 1 } else { 2 };
    let data = samples.unwrap_or(0) * u64::from(frame);
    let whole = data + 72;
    let long = whole >= u64::from(UNKNOWN);
    let short = |size: u64| {
        if long || samples.is_none() {
            UNKNOWN
        } else {
            size as u32
        }
        .to_le_bytes()
    };
    let long_sizes = if long {
        [whole, data, data / u64::from(frame)]
    } else {
        [0; 3]
    }
    .map(u64::to_le_bytes)
    .concat();
    let tag = if number.is_integer() { PCM } else { FLOAT } as u16;
    let parts: [&[u8]; 17] = [
        if long { b"RF64" } else { b"RIFF" },
        &short(whole),
        b"WAVE",
        if long { b"ds64" } else { b"JUNK" },
        &28u32.to_le_bytes(),
        &long_sizes,
        &[0; 4],
        b"fmt ",
        &16u32.to_le_bytes(),
        &tag.to_le_bytes(),
        &channels.to_le_bytes(),
        &rate.to_le_bytes(),
        &rate.saturating_mul(frame.into()).to_le_bytes(),
        &frame.to_le_bytes(),
        &(frame * 8 / channels).to_le_bytes(),
        b"data",
        &short(data),
    ];
    parts.concat()
}

#[test]
fn a_file_past_4_gib_is_written_as_rf64_and_read_back() {
    let bytes = header(Number::F32.little(), Some(2e6), Some(1 << 30));
    let mut info = Info::default();
    assert_eq!((&bytes[..4], bytes.len()), (&b"RF64"[..], 80));
    let packed = read_header(
        Box::new(std::io::Cursor::new(bytes)),
        Some(80 + (8 << 30)),
        &mut info,
    )
    .unwrap();
    assert_eq!((packed.promised, info.rate_hz), (Some(8 << 30), Some(2e6)));
}
