//! SDRangel's recordings.
//!
//! The header has 32 bytes, little-endian: the rate, the centre frequency, the start time, the bits of a sample, a zero,
//! and the CRC-32 of all those. I and Q follow, as 16-bit integers, or as 24 bits in 32.

use crate::error::{About, Result, failed, usage};
use crate::iq::compression::open_unpacked;
use crate::iq::encoding::{Number, plain_value};
use crate::iq::format::{Decoder, Destination, Format, Opening};
use crate::iq::input::{Input, fill};
use crate::iq::packed::Packed;
use crate::metadata::{Extra, Info};
use crate::notice::notice;

/// Either format reads both widths.
pub const SDRIQ: Format = Format {
    holds_rate: true,
    holds_centre: true,
    keeps_form: |to| to.info.form_at_any_rate::<Form>().is_some(),
    header,
    ..Format::new(&["sdriq"], Number::I16, |opening| {
        let (input, length) = open_unpacked(opening.path)?;
        open(opening, input, length).about(opening.name())
    })
};
pub const SDRIQ24: Format = Format {
    names: &["sdriq24"],
    number: Number::Q23,
    ..SDRIQ
};

const HEADER: usize = 32;

struct Form {
    start_time: [u8; 8],
    number: Number,
}

fn number(head: &[u8; HEADER]) -> Option<Number> {
    match head[20..24] {
        [16, 0, 0, 0] => Some(Number::I16),
        [24, 0, 0, 0] => Some(Number::Q23),
        _ => None,
    }
}

/// Whether a file that starts so has a sound header.
pub fn is_header(head: &[u8]) -> bool {
    head.first_chunk().is_some_and(|head: &[u8; HEADER]| {
        number(head).is_some() && head[28..] == crc32fast::hash(&head[..28]).to_le_bytes()
    })
}

/// Whether the input was a recording of 24 bits.
pub fn was_wide(info: &Info) -> bool {
    info.form_at_any_rate::<Form>()
        .is_some_and(|form| form.number == Number::Q23)
}

fn open(opening: &mut Opening, mut input: Input, length: Option<u64>) -> Result<Box<dyn Decoder>> {
    let mut head = [0; HEADER];
    if fill(&mut input, &mut head)? < HEADER {
        return Err(failed!("it is cut short: it ends inside its header"));
    }
    let number = number(&head).ok_or_else(|| {
        failed!("it has no .sdriq header, which tells of 16 or 24 bits; if it is raw samples, give --format")
    })?;
    if !is_header(&head) {
        opening.warn(notice!(
            "bad-checksum",
            "its header does not match its checksum, so its rate and centre frequency may be wrong"
        ));
    }
    let stated = |bytes| Some(plain_value('u', bytes, false)).filter(|&value| value > 0.0);
    let info = &mut opening.info;
    info.rate_hz = stated(&head[..4]);
    info.centre_hz = stated(&head[4..12]);
    info.extras
        .extend(stated(&head[12..20]).map(|_| Extra::Own("start time".into())));
    let sample_bytes = number.little().sample_bytes() as u64;
    info.samples = length.map(|bytes| bytes.saturating_sub(HEADER as u64) / sample_bytes);
    let start_time = std::array::from_fn(|i| head[12 + i]);
    info.keep(Form { start_time, number });
    Ok(Box::new(Packed::new(input, number.little(), None)))
}

fn header(to: &Destination, _: Option<u64>) -> Result<Vec<u8>> {
    let rate_hz = to.required_rate_hz("an .sdriq file")?.round();
    if !(1.0..=u32::MAX.into()).contains(&rate_hz) {
        return Err(usage!(
            "{}: an .sdriq file holds rates from 1 Hz to 4.29 GHz",
            to.path.display()
        ));
    }
    let form = to.info.form_at_any_rate::<Form>();
    let bits: u64 = if to.encoding.number == Number::Q23 {
        24
    } else {
        16
    };
    let mut head = [
        &(rate_hz as u32).to_le_bytes()[..],
        &(to.info.centre_hz.unwrap_or(0.0).round() as u64).to_le_bytes(),
        &form.map_or([0; 8], |form| form.start_time),
        &bits.to_le_bytes(),
    ]
    .concat();
    head.extend(crc32fast::hash(&head).to_le_bytes());
    Ok(head)
}
