//! Bare samples: I before Q, or real ones.

use crate::dsp::C32;
use crate::error::{About, Result};
use crate::iq::compression::open_unpacked;
use crate::iq::content::BareSamples;
use crate::iq::encoding::Number;
use crate::iq::format::{Decoder, Format, Holds, Opening};
use crate::iq::input::is_file_name;
use crate::iq::packed::Packed;
use crate::notice::{Notice, notice};

pub const CF32: Format = raw(
    Number::F32,
    &[
        "cf32",
        "fc32",
        "cfile",
        "complex",
        "complex64",
        "c64",
        "32fc",
        "cf32_le",
    ],
);
pub const CS16: Format = raw(
    Number::I16,
    &[
        "cs16",
        "sc16",
        "ci16",
        "c16",
        "complex32s",
        "16sc",
        "ci16_le",
    ],
);
pub const CS8: Format = raw(
    Number::I8,
    &["cs8", "sc8", "ci8", "c8", "complex16s", "8sc"],
);
pub const CU8: Format = raw(Number::U8, &["cu8", "uc8", "complex16u"]);
pub const CF64: Format = raw(Number::F64, &["cf64", "fc64", "complex128", "cf64_le"]);
pub const CS32: Format = raw(Number::I32, &["cs32", "sc32", "ci32", "ci32_le"]);
pub const CU16: Format = raw(Number::U16, &["cu16", "complex32u", "cu16_le"]);

pub const SC16Q11: Format = raw(Number::Q11, &["sc16q11"]);
pub const CS16_BE: Format = Format {
    big_endian: true,
    ..raw(Number::I16, &["cs16be", "ci16_be"])
};
pub const CF32_BE: Format = Format {
    big_endian: true,
    ..raw(Number::F32, &["cf32be", "cf32_be"])
};
pub const S16: Format = Format {
    holds: Holds::Real,
    ..raw(Number::I16, &["s16", "s16le"])
};
pub const F32: Format = Format {
    holds: Holds::Real,
    ..raw(Number::F32, &["f32", "f32le"])
};

const fn raw(number: Number, names: &'static [&'static str]) -> Format {
    Format {
        headerless: true,
        holds_channels: true,
        ..Format::new(names, number, open)
    }
}

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    let (mut input, length) = open_unpacked(opening.path)?;
    if !is_file_name(opening.path) {
        input = Box::new(BareSamples::new(input));
    }
    let encoding = opening.format.encoding();
    let channels = opening.choice.channels.unwrap_or(1) as u64;
    opening.set_channels(channels).about(opening.name())?;
    opening.info.real_format = encoding.real.then_some(opening.format.names[0]);
    opening.info.samples = length.map(|bytes| bytes / encoding.sample_bytes() as u64 / channels);
    let packed = Packed::new(input, encoding, None);
    if !INTEGERS.iter().any(|format| format.encoding() == encoding) {
        return Ok(Box::new(packed));
    }
    Ok(Box::new(Integers {
        packed,
        format: opening.format,
        name: opening.name(),
        start: Some(Vec::new()),
    }))
}

/// Formats that are taken for one another.
const INTEGERS: [&Format; 5] = [&CS8, &CU8, &CS16, &CU16, &CS16_BE];
/// How many bytes are enough to judge the format by, and how many are too few.
const JUDGED: usize = 16384;
const FEWEST: usize = 512;

/// Integers, whose sign and byte order are checked against how they look.
struct Integers {
    packed: Packed,
    format: &'static Format,
    name: String,
    /// The first bytes that are not silence, until they have been judged.
    start: Option<Vec<u8>>,
}

impl Decoder for Integers {
    fn read(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        let before = out.len();
        self.packed.read(out, notices)?;
        let (new, format) = (&out[before..], self.format);
        let judged = self.start.take_if(|bytes| {
            for run in new
                .chunks(64)
                .filter(|run| run.iter().any(|x| *x != run[0]))
            {
                format.encoding().encode(run, bytes);
            }
            bytes.len() >= JUDGED || new.is_empty()
        });
        if let Some(better) = judged.and_then(|bytes| better_format(format, &bytes)) {
            let (name, read_as) = (&self.name, format.names[0]);
            let doubt = notice!(
                "format-doubtful",
                "{name}: it is read as {read_as}, but makes far more sense as {better}"
            );
            notices.push(doubt.advise(format!("try <format={better}>")));
        }
        Ok(())
    }
}

/// Bytes as one format reads them.
struct Look {
    values: Vec<f32>,
    power: f32,
    /// The power of the steps from sample to sample.
    roughness: f32,
}

impl Look {
    fn new(format: &Format, bytes: &[u8]) -> Self {
        let mut values = vec![0.0; bytes.len() / format.number.bytes()];
        format.encoding().decode_numbers(bytes, &mut values);
        let count = values.len() as f32;
        Self {
            power: values.iter().map(|x| x * x).sum::<f32>() / count,
            roughness: values
                .windows(3)
                .map(|x| (x[2] - x[0]).powi(2))
                .sum::<f32>()
                / count,
            values,
        }
    }

    fn share(&self, holds: impl Fn(f32) -> bool) -> f32 {
        self.values.iter().filter(|x| holds(**x)).count() as f32 / self.values.len() as f32
    }
}

/// The name of a format with another sign or byte order, in which the bytes are far weaker or smoother.
fn better_format(format: &Format, bytes: &[u8]) -> Option<&'static str> {
    // A few values, such as a constellation's, make as much sense either way.
    let kinds = (0..=u8::MAX).filter(|byte| bytes.contains(byte)).count();
    if bytes.len() < FEWEST || kinds < 7 {
        return None;
    }
    let ours = Look::new(format, bytes);
    // With the wrong sign, values near zero lie near full scale. Clipping heaps them on the very last step.
    let step = 1.0 / format.number.full_scale() as f32;
    let at = |steps: f32| ours.share(|x| x == 1.0 - steps * step);
    let may_be_sign = ours.share(|x| x > 0.97) > 0.002 && at(1.0) <= 10.0 * at(2.0) + 0.002;
    // In the wrong order, a signal is loud noise, or if it is weak its sign fills the low byte.
    let low = usize::from(format.big_endian);
    let words = bytes.as_chunks::<2>().0;
    let count = |holds: &dyn Fn(&[u8; 2]) -> bool| words.iter().filter(|word| holds(word)).count();
    let holds_sign = count(&|word| word[low] == (word[1 - low] as i8 >> 7) as u8);
    let may_be_order = count(&|word| word[low] != words[0][low]) > words.len() / 8
        && (ours.roughness > 0.4 || holds_sign > words.len() / 20 * 19);
    let others = INTEGERS.into_iter().filter(|other| {
        let is_swapped = other.big_endian != format.big_endian;
        other.number.bytes() == format.number.bytes()
            && if is_swapped {
                may_be_order
            } else {
                may_be_sign
            }
    });
    others
        .map(|other| (other.names[0], Look::new(other, bytes)))
        .filter(|(_, its)| its.power < ours.power / 4.0 || its.roughness < ours.roughness / 4.0)
        .min_by(|a, b| a.1.power.total_cmp(&b.1.power))
        .map(|best| best.0)
}
