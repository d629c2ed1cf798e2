//! Rohde & Schwarz waveform files.
//!
//! A file is a row of tags: `{NAME:text}`, or `{NAME-LENGTH:#bytes}` where the length counts the `#`. The samples are
//! the bytes of the `WAVEFORM` tag, as little-endian 16-bit integers. A generator sets its output power by `LEVEL OFFS`,
//! which tells how many dB the RMS and the peak lie under full scale.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::error::{About, Result, failed, usage};
use crate::iq::encoding::Number;
use crate::iq::format::{Decoder, Destination, Format};
use crate::iq::input::{fill, input_name, open_input};
use crate::iq::packed::Packed;
use crate::metadata::Info;
use crate::units::db;

pub const WV: Format = Format {
    needs_file: true,
    header,
    trailer: |_, _| Ok(b"}".into()),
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
                "WAVEFORM" => return Ok(length),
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
            info.wv_tags
                .extend([&b"{"[..], &label, b":", &value, b"}"].concat());
        }
    }
}

struct WvReader {
    packed: Packed,
    name: String,
}

fn open(format: &Format, path: &Path, info: &mut Info) -> Result<Box<dyn Decoder>> {
    let name = input_name(path);
    let mut input = BufReader::new(open_input(path)?.0);
    let bytes = read_tags(&mut input.by_ref().take(LONGEST_HEADER), info).about(&name)?;
    let packed = Packed::new(Box::new(input), format.encoding(), Some(bytes));
    Ok(Box::new(WvReader { packed, name }))
}

impl Decoder for WvReader {
    fn promised_samples(&self) -> Option<u64> {
        self.packed.promised_samples()
    }

    fn read(&mut self, out: &mut Vec<crate::dsp::C32>, warnings: &mut Vec<String>) -> Result<()> {
        if self.packed.bytes_left() != Some(0) {
            return self.packed.read(out, warnings);
        }
        let mut rest = [0; 16];
        if fill(&mut self.packed.input, &mut rest)? > 0 && rest[0] != b'}' {
            return Err(failed!(
                "its WAVEFORM tag does not end where its length says"
            ));
        }
        if rest.contains(&b'{') {
            warnings.push(format!(
                "{}: the tags after its waveform are not kept",
                self.name
            ));
        }
        self.packed.input = Box::new(std::io::empty());
        Ok(())
    }
}

/// A time as `YYYY-MM-DD;HH:MM:SS`, in UTC.
fn date(seconds_since_1970: u64) -> String {
    let (mut day, time) = (seconds_since_1970 / 86_400, seconds_since_1970 % 86_400);
    let (mut year, mut month) = (1970u64, 0);
    loop {
        let is_leap =
            year.is_multiple_of(4) && !year.is_multiple_of(100) || year.is_multiple_of(400);
        let days = [
            31,
            28 + u64::from(is_leap),
            31,
            30,
            31,
            30,
            31,
            31,
            30,
            31,
            30,
            31,
        ][month];
        if day < days {
            return format!(
                "{year}-{:02}-{:02};{:02}:{:02}:{:02}",
                month + 1,
                day + 1,
                time / 3600,
                time / 60 % 60,
                time % 60
            );
        }
        day -= days;
        month = (month + 1) % 12;
        year += u64::from(month == 0);
    }
}

fn header(to: &Destination, samples: Option<u64>) -> Result<Vec<u8>> {
    let rate = to.info.rate_hz.ok_or_else(|| {
        usage!(
            "{}: a .wv file needs the sample rate; give --rate",
            to.path.display()
        )
    })?;
    let samples = samples.unwrap_or(0);
    let under_full_scale = |power: f64| if power > 0.0 { -db(power) } else { 0.0 };
    let rms_db = under_full_scale(to.energy / samples as f64);
    let peak_db = under_full_scale(to.peak_power.into());
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_secs());
    let first = format!("{{TYPE: SMU-WV,0}}{{DATE:{}}}{{CLOCK:{rate}}}", date(now));
    let levels = format!("{{LEVEL OFFS:{rms_db:.6},{peak_db:.6}}}{{SAMPLES:{samples}}}");
    let last = format!("{{WAVEFORM-{}:#", 4 * samples + 1);
    // An empty tag keeps the header's length the same whatever the figures are. Its own length has three digits.
    let room = 256 - levels.len() - last.len();
    let padding = format!("{{EMPTYTAG-{}:#{:room$}}}", room + 1, "");
    Ok([
        first.as_bytes(),
        levels.as_bytes(),
        &to.info.wv_tags,
        padding.as_bytes(),
        last.as_bytes(),
    ]
    .concat())
}

#[test]
fn dates_are_those_of_the_calendar() {
    assert_eq!(date(0), "1970-01-01;00:00:00");
    assert_eq!(date(1_709_251_199), "2024-02-29;23:59:59");
}
