//! Rohde & Schwarz waveform files.
//!
//! A file is a row of tags: `{NAME:text}`, or `{NAME-LENGTH:#bytes}` where the length counts the `#`. The samples are
//! the bytes of the `WAVEFORM` tag, as little-endian 16-bit integers. A generator sets its output power by `LEVEL OFFS`,
//! which tells how many dB the RMS and the peak lie under full scale.

use crate::notice::{Notice, notice};
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::iq::compression::{open_unpacked, open_unpacked_at};
use crate::iq::date;
use crate::iq::encoding::Number;
use crate::iq::format::{CHUNK, Decoder, Destination, Format, Opening};
use crate::iq::input::{fill, input_name, is_file_name, skip};
use crate::iq::packed::Packed;
use crate::metadata::{Info, listed};
use crate::units::{db, power};

pub const WV: Format = Format {
    needs_file: true,
    holds_rate: true,
    keeps_form: |to| to.info.form_at_any_rate::<Form>().is_some(),
    verify,
    header,
    trailer,
    ..Format::new(&["wv"], Number::I16, open)
};

/// The most bytes of tags before the samples, or after them.
const LONGEST_HEADER: u64 = 64 << 20;
/// Tags that depend on the samples, and are written anew or left out.
const STALE: &[&str] = &[
    "TYPE",
    "CLOCK",
    "SAMPLES",
    "LEVEL OFFS",
    "CREST FACTOR",
    "CRESTFACTOR",
    "VECTOR MAX",
    "DATE",
    "EMPTYTAG",
];

/// What the checksum starts from.
const CHECKSUM_SEED: u32 = 0xA50F_74FF;
/// Silence is at least so many samples in a row, each so far under the power of the bursts.
const SHORTEST_SILENCE: u64 = 16;
const SILENCE_DB: f64 = -25.0;

struct Tag {
    name: String,
    /// The name and any length, as they were written.
    label: Vec<u8>,
    value: Vec<u8>,
}

/// The tags to carry over, and what the others state.
#[derive(Default)]
struct Form {
    tags: Vec<Tag>,
    samples: u64,
    checksum: Option<u32>,
    /// The mean power by `LEVEL OFFS`.
    stated_power: Option<f64>,
    /// Once the samples have been read: if that power is the bursts', how many times as high it is as the whole file's.
    burst_gain: Arc<OnceLock<Option<f64>>>,
}

impl Form {
    /// A tag's value in an output of so many samples. One that marks samples holds only for the whole waveform.
    fn renewed(&self, tag: &Tag, info: &Info, samples: Option<u64>) -> Option<Vec<u8>> {
        if tag.name == "CLOCK MARKER" {
            return Some(info.rate_hz?.to_string().into());
        }
        if !tag.name.starts_with("MARKER") && !tag.name.starts_with("CONTROL") {
            return Some(tag.value.clone());
        }
        let scaled = |count: u64| (count as f64 * info.rate_ratio.unwrap_or(1.0)).round() as u64;
        if samples.is_some_and(|samples| samples != scaled(self.samples)) {
            return None;
        }
        if info.rate_ratio.is_none() {
            return Some(tag.value.clone());
        }
        // A length, or a list of `position:state`.
        let entry = |entry: &str| {
            let (count, state) = entry.split_at(entry.find(':').unwrap_or(entry.len()));
            Some(format!("{}{state}", scaled(count.trim().parse().ok()?)))
        };
        let entries = str::from_utf8(&tag.value)
            .ok()?
            .trim_end_matches([';', ' '])
            .split(';');
        Some(
            entries
                .map(entry)
                .collect::<Option<Vec<_>>>()?
                .join(";")
                .into(),
        )
    }
}

/// The power of a signal, with and without its silences.
#[derive(Default)]
struct OnTime {
    threshold: f64,
    /// Energies, and counts of samples: of all, of silence, and of the latest run under the threshold.
    all: (f64, u64),
    silent: (f64, u64),
    run: (f64, u64),
}

impl OnTime {
    /// For bursts of about this power.
    fn new(expected: f64) -> Self {
        Self {
            threshold: expected * power(SILENCE_DB),
            ..Self::default()
        }
    }

    fn end_run(&mut self) {
        let run = std::mem::take(&mut self.run);
        if run.1 >= SHORTEST_SILENCE {
            self.silent = (self.silent.0 + run.0, self.silent.1 + run.1);
        }
    }

    fn push(&mut self, samples: &[C32]) {
        for power in samples.iter().map(|x| f64::from(x.norm_sqr())) {
            self.all = (self.all.0 + power, self.all.1 + 1);
            if power < self.threshold {
                self.run = (self.run.0 + power, self.run.1 + 1);
            } else {
                self.end_run();
            }
        }
    }

    /// The mean power of the whole, and of the bursts.
    fn finish(&mut self) -> [f64; 2] {
        self.end_run();
        let on = (self.all.0 - self.silent.0, self.all.1 - self.silent.1);
        [self.all, on].map(|(energy, count)| energy / count.max(1) as f64)
    }
}

/// Reads up to the next `end`, and gives what came before it.
fn read_to(input: &mut impl BufRead, end: u8) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.read_until(end, &mut bytes).about("reading")?;
    if bytes.pop() != Some(end) {
        return Err(failed!("it is not a sound .wv file: a tag does not end"));
    }
    Ok(bytes)
}

/// Reads tags up to a waveform's first sample, and gives its bytes. `None` if the tags end first.
fn read_tags(input: &mut impl BufRead, form: &mut Form, info: &mut Info) -> Result<Option<u64>> {
    loop {
        input.skip_until(b'{').about("reading")?;
        if input.fill_buf().about("reading")?.is_empty() {
            return Ok(None);
        }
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
                "WAVEFORM" => return Ok(Some(length)),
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
        let field = |n| words.split(',').nth(n).unwrap_or_default().trim();
        match name {
            "TYPE" if words.contains("MWV") => {
                return Err(failed!(
                    "it holds several segments; save each as a waveform of its own"
                ));
            }
            "TYPE" => {
                // Some writers print it with a sign.
                let stated = field(1).parse::<i64>().ok().filter(|&sum| sum != 0);
                form.checksum = stated.map(|sum| sum as u32);
            }
            "CLOCK" => {
                let rate = words.trim().parse::<f64>().ok();
                let rate = rate.filter(|rate| rate.is_finite() && *rate > 0.0);
                info.rate_hz =
                    Some(rate.ok_or_else(|| failed!("its CLOCK is not a positive number"))?);
            }
            "LEVEL OFFS" => {
                form.stated_power = field(0).parse().ok().map(|under: f64| power(-under))
            }
            _ => {}
        }
        if !STALE.contains(&name) {
            let name = name.into();
            form.tags.push(Tag { name, label, value });
        }
    }
}

struct WvReader {
    packed: Packed,
    name: String,
    /// The tags after the samples have been read beforehand.
    has_last_tags: bool,
    /// The stated checksum, less the words so far.
    checksum: Option<u32>,
    stated_power: Option<f64>,
    on_time: OnTime,
    burst_gain: Arc<OnceLock<Option<f64>>>,
}

impl WvReader {
    fn open(path: &Path, info: &mut Info) -> Result<Self> {
        let name = input_name(path);
        let mut input = BufReader::new(open_unpacked(path)?.0);
        let mut head = input.by_ref().take(LONGEST_HEADER);
        let mut form = Form::default();
        let bytes = read_tags(&mut head, &mut form, info).about(&name)?.ok_or_else(|| {
            failed!("{name}: it is not a sound .wv file: there is no WAVEFORM tag in its first {} MiB", LONGEST_HEADER >> 20)
        })?;
        let end = bytes.saturating_add(LONGEST_HEADER - head.limit());
        let has_last_tags = is_file_name(path)
            && open_unpacked_at(path, end).is_ok_and(|rest| {
                let mut rest = BufReader::new(rest).take(LONGEST_HEADER);
                matches!(read_tags(&mut rest, &mut form, info), Ok(None)) && rest.limit() > 0
            });
        let names: Vec<String> = form.tags.iter().map(|tag| tag.name.clone()).collect();
        info.note("tags", &names);
        form.samples = bytes / 4;
        info.samples = Some(form.samples);
        let reader = Self {
            packed: Packed::new(Box::new(input), Number::I16.little(), Some(bytes)),
            name,
            has_last_tags,
            checksum: form.checksum,
            stated_power: form.stated_power,
            on_time: OnTime::new(form.stated_power.unwrap_or(0.0)),
            burst_gain: form.burst_gain.clone(),
        };
        info.keep(form);
        Ok(reader)
    }

    fn finish(&mut self, notices: &mut Vec<Notice>) -> Result<()> {
        let mut rest = [0; 16];
        if fill(&mut self.packed.input, &mut rest)? > 0 && rest[0] != b'}' {
            return Err(failed!(
                "its WAVEFORM tag does not end where its length says"
            ));
        }
        let name = &self.name;
        if rest.contains(&b'{') && !self.has_last_tags {
            notices.push(notice!(
                "left-out",
                "{name}: not all that follows its waveform is read, or kept"
            ));
        }
        if self
            .checksum
            .take()
            .is_some_and(|rest| rest != CHECKSUM_SEED)
        {
            notices.push(notice!("bad-checksum", "{name}: its samples do not match the checksum in its TYPE tag, so they have been changed or damaged"));
        }
        let [whole, on] = self.on_time.finish();
        let is_of_bursts = self.stated_power.is_some_and(|stated| {
            db(on / whole) > 0.05 && db(stated / on).abs() < db(stated / whole).abs().min(1.5)
        });
        self.burst_gain
            .get_or_init(|| is_of_bursts.then_some(on / whole));
        // A compressed stream checks itself at its end.
        skip(&mut self.packed.input, u64::MAX).map(drop)
    }
}

fn open(opening: &mut Opening) -> Result<Box<dyn Decoder>> {
    Ok(Box::new(WvReader::open(opening.path, &mut opening.info)?))
}

/// Reads a file through for what its level means, since a run may end before its input does.
fn verify(path: &Path, info: &Info) -> Result<Option<String>> {
    let form = info
        .form::<Form>()
        .filter(|form| form.stated_power.is_some());
    if let Some(form) = form.filter(|_| is_file_name(path)) {
        let mut reader = WvReader::open(path, &mut Info::default())?;
        reader.burst_gain = form.burst_gain.clone();
        let mut chunk = vec![C32::ZERO];
        while !chunk.is_empty() {
            chunk.clear();
            reader
                .read(&mut chunk, &mut Vec::new())
                .about(&reader.name)?;
        }
    }
    Ok(None)
}

impl Decoder for WvReader {
    fn read(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        if self.packed.bytes_left() == Some(0) {
            return self.finish(notices);
        }
        let start = out.len();
        self.packed.read(out, notices)?;
        if self.stated_power.is_some() && self.burst_gain.get().is_none() {
            self.on_time.push(&out[start..]);
        }
        if let Some(sum) = &mut self.checksum {
            let half = |x: f32| u32::from((x * 32768.0) as i16 as u16);
            *sum = out[start..]
                .iter()
                .fold(*sum, |sum, x| sum ^ (half(x.re) | half(x.im) << 16));
        }
        Ok(())
    }
}

fn header(to: &Destination, samples: Option<u64>) -> Result<Vec<u8>> {
    let rate = to.required_rate_hz("a .wv file")?;
    let mut kept = Vec::new();
    if let Some(form) = to.info.form_at_any_rate::<Form>() {
        for tag in &form.tags {
            if let Some(value) = form.renewed(tag, &to.info, samples) {
                kept.extend([&b"{"[..], &tag.label, b":", &value, b"}"].concat());
            }
        }
    }
    let samples = samples.unwrap_or(0);
    let under_full_scale = |power: f64| if power > 0.0 { -db(power) } else { 0.0 };
    let rms_db = under_full_scale(to.burst_power.unwrap_or(to.energy / samples as f64));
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

/// The power of the bursts that `file` ends with, which is about `gain` times that of all its samples.
fn burst_power(to: &Destination, file: &mut File, gain: f64) -> Result<f64> {
    file.seek(SeekFrom::End(-4 * to.samples as i64))
        .about("reading")?;
    let mut on_time = OnTime::new(gain * to.energy / to.samples as f64);
    let (mut bytes, mut chunk) = (vec![0; 4 * CHUNK], Vec::new());
    while let len @ 1.. = fill(file, &mut bytes)? {
        chunk.clear();
        to.encoding.decode(&bytes[..len], &mut chunk);
        on_time.push(&chunk);
    }
    Ok(on_time.finish()[1])
}

fn trailer(to: &mut Destination, file: Option<&mut File>) -> Result<Vec<u8>> {
    let Some(form) = to.info.form_at_any_rate::<Form>() else {
        return Ok(b"}".into());
    };
    let is_lost = |tag: &&Tag| form.renewed(tag, &to.info, Some(to.samples)).is_none();
    let lost: Vec<String> = form
        .tags
        .iter()
        .filter(is_lost)
        .map(|tag| tag.name.clone())
        .collect();
    if let (Some(&Some(gain)), Some(file)) = (form.burst_gain.get(), file) {
        let found = burst_power(to, file, gain).about(to.path.display())?;
        to.burst_power = Some(found).filter(|&power| power > 0.0);
    }
    if !lost.is_empty() {
        to.warn(notice!(
            "left-out",
            "its length is not the input's, so the markers are left out ({})",
            listed(&lost)
        ));
    }
    Ok(b"}".into())
}
