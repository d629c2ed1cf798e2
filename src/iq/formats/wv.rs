//! Rohde & Schwarz waveform files.
//!
//! A file is a row of tags: `{NAME:text}`, or `{NAME-LENGTH:#bytes}` where the length counts the `#`. The samples are
//! the bytes of the `WAVEFORM` tag, as little-endian 16-bit integers. A generator sets its output power by `LEVEL OFFS`,
//! which tells how many dB the RMS and the peak lie under full scale.

use crate::notice::{Notice, notice};
use std::io::{BufRead, BufReader, Read};

use crate::error::{About, Result, failed};
use crate::iq::compression::open_unpacked;
use crate::iq::date;
use crate::iq::encoding::Number;
use crate::iq::format::{Decoder, Destination, Format, Opening};
use crate::iq::input::{fill, skip};
use crate::iq::packed::Packed;
use crate::metadata::Info;
use crate::units::db;

pub const WV: Format = Format {
    needs_file: true,
    holds_rate: true,
    keeps_form: |to| to.info.form::<Form>().is_some(),
    header,
    trailer,
    ..Format::new(&["wv"], Number::I16, open)
};

/// The most bytes of tags before the samples.
const LONGEST_HEADER: u64 = 64 << 20;
/// Tags that depend on the samples, and are written anew or left out.
const STALE: &[&str] = &[
    "TYPE",
    "CLOCK",
    "SAMPLES",
    "LEVEL OFFS",
    "CREST FACTOR",
    "DATE",
    "EMPTYTAG",
];

/// The tags to carry over.
#[derive(Default)]
struct Form {
    /// Each one's name, and all of it as it was written.
    tags: Vec<(String, Vec<u8>)>,
    samples: u64,
}

impl Form {
    /// Whether a tag marks samples by their number, and so holds only for a waveform of the same length.
    fn is_outdated(&self, name: &str, samples: u64) -> bool {
        samples != self.samples && (name.starts_with("MARKER") || name.starts_with("CONTROL"))
    }
}

/// Reads up to the next `end`, and gives what came before it.
fn read_to(input: &mut impl BufRead, end: u8) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.read_until(end, &mut bytes).about("reading")?;
    if bytes.pop() != Some(end) {
        return Err(failed!(
            "it is not a sound .wv file: there is no WAVEFORM tag in its first {} MiB",
            LONGEST_HEADER >> 20
        ));
    }
    Ok(bytes)
}

/// Reads the tags up to the first sample, and gives the bytes of samples.
fn read_tags(input: &mut impl BufRead, info: &mut Info) -> Result<u64> {
    let mut form = Form::default();
    loop {
        read_to(input, b'{')?;
        let label = read_to(input, b':')?;
        let text = String::from_utf8_lossy(&label);
        let sized = text.rsplit_once('-').and_then(|(name, length)| {
            Some((name, length.trim().parse::<u64>().ok()?.checked_sub(1)?))
        });
        let name = sized.map_or(&*text, |(name, _)| name).trim();
        let mut value = Vec::new();
        if let Some((_, length)) = sized {
            read_to(input, b'#')?;
            match name {
                "WAVEFORM" => {
                    let names: Vec<String> = form.tags.iter().map(|tag| tag.0.clone()).collect();
                    info.note("tags", &names);
                    form.samples = length / 4;
                    info.samples = Some(form.samples);
                    info.keep(form);
                    return Ok(length);
                }
                "WWAVEFORM" => {
                    return Err(failed!(
                        "its waveform is encrypted, and only a generator can read it"
                    ));
                }
                _ => value.push(b'#'),
            }
            input
                .take(length)
                .read_to_end(&mut value)
                .about("reading")?;
        }
        value.extend(read_to(input, b'}')?);
        let words = String::from_utf8_lossy(&value);
        if name == "TYPE" && words.contains("MWV") {
            return Err(failed!(
                "it holds several segments; save each as a waveform of its own"
            ));
        }
        if name == "CLOCK" {
            let rate = words
                .trim()
                .parse::<f64>()
                .ok()
                .filter(|rate| rate.is_finite() && *rate > 0.0);
            info.rate_hz = Some(rate.ok_or_else(|| failed!("its CLOCK is not a positive number"))?);
        }
        if !STALE.contains(&name) {
            form.tags.push((
                name.into(),
                [&b"{"[..], &label, b":", &value, b"}"].concat(),
            ));
        }
    }
}

struct WvReader {
    packed: Packed,
    name: String,
}

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    let name = opening.name();
    let mut input = BufReader::new(open_unpacked(opening.path)?.0);
    let bytes =
        read_tags(&mut input.by_ref().take(LONGEST_HEADER), &mut opening.info).about(&name)?;
    let packed = Packed::new(Box::new(input), opening.format.encoding(), Some(bytes));
    Ok(Box::new(WvReader { packed, name }))
}

impl Decoder for WvReader {
    fn read(&mut self, out: &mut Vec<crate::dsp::C32>, notices: &mut Vec<Notice>) -> Result<()> {
        if self.packed.bytes_left() != Some(0) {
            return self.packed.read(out, notices);
        }
        let mut rest = [0; 16];
        if fill(&mut self.packed.input, &mut rest)? > 0 && rest[0] != b'}' {
            return Err(failed!(
                "its WAVEFORM tag does not end where its length says"
            ));
        }
        if rest.contains(&b'{') {
            notices.push(notice!(
                "left-out",
                "{}: the tags after its waveform are not kept",
                self.name
            ));
        }
        // A compressed stream checks itself at its end.
        skip(&mut self.packed.input, u64::MAX)?;
        Ok(())
    }
}

fn header(to: &Destination, samples: Option<u64>) -> Result<Vec<u8>> {
    let rate = to.required_rate_hz("a .wv file")?;
    let mut kept = Vec::new();
    if let Some(form) = to.info.form::<Form>() {
        let holds = |name: &str| !form.is_outdated(name, samples.unwrap_or(form.samples));
        form.tags
            .iter()
            .filter(|tag| holds(&tag.0))
            .for_each(|tag| kept.extend(&tag.1));
    }
    let samples = samples.unwrap_or(0);
    let under_full_scale = |power: f64| if power > 0.0 { -db(power) } else { 0.0 };
    let rms_db = under_full_scale(to.energy / samples as f64);
    let peak_db = under_full_scale(to.peak_power.into());
    let first = format!(
        "{{TYPE: SMU-WV,0}}{{DATE:{}}}{{CLOCK:{rate}}}",
        date::now(';')
    );
    let levels = format!("{{LEVEL OFFS:{rms_db:.6},{peak_db:.6}}}{{SAMPLES:{samples}}}");
    let last = format!("{{WAVEFORM-{}:#", 4 * samples + 1);
    // An empty tag keeps the header's length the same whatever the figures are. Its own length has three digits.
    let room = 256 - levels.len() - last.len();
    let padding = format!("{{EMPTYTAG-{}:#{:room$}}}", room + 1, "");
    Ok([
        first.as_bytes(),
        levels.as_bytes(),
        &kept,
        padding.as_bytes(),
        last.as_bytes(),
    ]
    .concat())
}

fn trailer(to: &mut Destination, _: Option<&mut std::fs::File>) -> Result<Vec<u8>> {
    let outdated = |form: &Form| {
        form.tags
            .iter()
            .any(|tag| form.is_outdated(&tag.0, to.samples))
    };
    if to.info.form().is_some_and(outdated) {
        to.warn(notice!(
            "left-out",
            "its length is not the input's, so the markers are left out"
        ));
    }
    Ok(b"}".into())
}
