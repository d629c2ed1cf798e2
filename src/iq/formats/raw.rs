//! Bare samples: I before Q, or real ones.

use crate::error::{About, Result};
use crate::iq::compression::open_unpacked;
use crate::iq::content::BareSamples;
use crate::iq::encoding::Number;
use crate::iq::format::{Decoder, Format, Holds, Opening};
use crate::iq::input::is_file_name;
use crate::iq::packed::Packed;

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
    Ok(Box::new(Packed::new(input, encoding, None)))
}
