//! Reads any format as checked samples. Real ones come as their analytic signal.

use crate::notice::{Notice, notice};
use std::path::{Path, PathBuf};

use super::content::advice;
use super::format::{Audio, Choice, Decoder, Format, Holds, Opening};
use super::formats::{DEFAULT, format_for_input};
use super::input::is_file_name;
use crate::dsp::{C32, LARGEST};
use crate::error::{About, Result, failed, usage};
use crate::metadata::{Extra, Info};
use crate::signal::analytic::{Analytic, of_period};
use crate::signal::loops::check_loop_length;
use crate::stage::Stage;

pub struct Reader {
    pub info: Info,
    pub notices: Vec<Notice>,
    /// The name of its format, unless that is the default.
    pub other_format: Option<&'static str>,
    name: String,
    path: PathBuf,
    format: &'static Format,
    /// The channel to read and how many there are, if there are several.
    channel: Option<(usize, usize)>,
    decoder: Box<dyn Decoder>,
    /// The samples decoded so far, in all channels together.
    position: u64,
    /// For real samples, until they have ended.
    analytic: Option<Analytic>,
    reals: Vec<f32>,
    /// The input is one period of a signal that repeats.
    pub looped: bool,
}

/// Whether I starts as a column of times would.
fn is_ramp(samples: &[C32]) -> bool {
    let Some(start) = samples.get(..64) else {
        return false;
    };
    let step = (start[63].re - start[0].re) / 63.0;
    let rises_evenly = |pair: &[C32]| (pair[1].re - pair[0].re - step).abs() < 0.01 * step;
    start.windows(2).all(rises_evenly) && samples.is_sorted_by(|a, b| a.re <= b.re)
}

fn open<'a>(path: &'a Path, choice: &'a Choice) -> Result<(Opening<'a>, Box<dyn Decoder>)> {
    let stated = format_for_input(path, choice.format.as_deref())?;
    let format = stated.unwrap_or(DEFAULT);
    let mut opening = Opening {
        format,
        path,
        choice,
        info: Info::default(),
        notices: Vec::new(),
    };
    if choice.variable.is_some() && !format.holds_variables {
        return Err(usage!(
            "{}: --variable is for .mat and .npz files and tables, and this is {}",
            opening.name(),
            format.names[0]
        ));
    }
    if choice.audio.is_some_and(|audio| audio != Audio::Off) && !format.holds_sides {
        return Err(usage!(
            "{}: --audio is for WAV files, and this is {}",
            opening.name(),
            format.names[0]
        ));
    }
    let decoder = (format.open)(&mut opening)?;
    let channels = opening.info.channels();
    if let Some(given) = choice.channels.filter(|&given| given != channels) {
        return Err(usage!(
            "{}: it has {channels} channel(s) of its own, so --channels {given} cannot hold",
            opening.name()
        ));
    }
    if stated.is_none() && is_file_name(path) {
        opening.warn(
            notice!(
                "format-guessed",
                "its name tells no format, so it is read as cf32"
            )
            .advise("<format> can say otherwise"),
        );
    }
    // Only raw real samples and WAV files say by their kind that they are real.
    if opening.info.real_format.is_some() && format.holds != Holds::Real && !format.holds_sides {
        opening.warn(notice!(
            "read-as-real",
            "it has no I and Q, so it is read as a real signal"
        ));
    }
    let info = &mut opening.info;
    let basics = [
        info.rate_hz.map(|_| Extra::Rate),
        info.centre_hz.map(|_| Extra::Centre),
    ];
    info.extras.splice(..0, basics.into_iter().flatten());
    Ok((opening, decoder))
}

/// What a file tells of itself, with all of its channels.
pub fn describe(path: &Path, choice: &Choice) -> Result<Info> {
    Ok(open(path, choice)?.0.info)
}

impl Reader {
    pub fn open(path: &Path, choice: &Choice) -> Result<Self> {
        let (opening, decoder) = open(path, choice)?;
        let name = opening.name();
        let format = opening.format;
        let mut info = opening.info;
        let channels = info.channels();
        let channel = match choice.channel {
            Some(channel) if channel < channels => channel,
            None if channels == 1 => 0,
            _ => {
                return Err(usage!(
                    "{name}: it has {channels} channel(s); choose one from 0 to {} with --file-channel, or a block's `channel`",
                    channels - 1
                ));
            }
        };
        Ok(Self {
            channel: info
                .several_channels
                .take()
                .map(|channels| (channel, channels)),
            analytic: info.real_format.map(|_| Analytic::default()),
            reals: Vec::new(),
            looped: false,
            other_format: (format.names != DEFAULT.names).then_some(format.names[0]),
            info,
            notices: opening.notices,
            name,
            path: path.into(),
            format,
            decoder,
            position: 0,
        })
    }

    /// Warns if the file has a checksum of its samples, and that is wrong. This reads the file through.
    pub fn verify(&mut self) -> Result<()> {
        let warning = (self.format.verify)(&self.path, &self.info)?;
        self.notices
            .extend(warning.map(|warning| notice!("bad-checksum", "{}: {warning}", self.name)));
        Ok(())
    }

    /// Replaces `out` with the next samples. It is left empty at the end.
    pub fn read(&mut self, out: &mut Vec<C32>) -> Result<()> {
        loop {
            self.decode(out)?;
            let Some(analytic) = &mut self.analytic else {
                return Ok(());
            };
            let ended = out.is_empty();
            self.reals.extend(out.drain(..).map(|x| x.re));
            if self.looped {
                check_loop_length(self.reals.len()).about(&self.name)?;
            } else {
                analytic.process(&self.reals, out)?;
                self.reals.clear();
            }
            match (ended, self.looped) {
                (true, true) => *out = of_period(&self.reals)?,
                (true, false) => analytic.flush(out)?,
                (false, _) if out.is_empty() => continue,
                (false, _) => return Ok(()),
            }
            self.analytic = None;
            return Ok(());
        }
    }

    /// Gives real samples as they are, with no imaginary part.
    pub fn keep_real(&mut self) {
        self.analytic = None;
    }

    /// Replaces `out` with the next samples of the chosen channel.
    fn decode(&mut self, out: &mut Vec<C32>) -> Result<()> {
        loop {
            out.clear();
            self.decoder
                .read(out, &mut self.notices)
                .about(&self.name)?;
            self.check(out).about(&self.name)?;
            let mut next = self.position;
            self.position += out.len() as u64;
            let Some((channel, channels)) = self.channel else {
                return Ok(());
            };
            if out.is_empty() && !next.is_multiple_of(channels as u64) {
                return Err(failed!(
                    "{}: its {next} samples do not make {channels} channels of one length",
                    self.name
                ));
            }
            let ended = out.is_empty();
            out.retain(|_| {
                next += 1;
                (next - 1) % channels as u64 == channel as u64
            });
            if ended || !out.is_empty() {
                return Ok(());
            }
        }
    }

    fn check(&mut self, samples: &[C32]) -> Result<()> {
        if samples.is_empty() && self.position == 0 {
            return Err(failed!("it is empty: there are no samples"));
        }
        let values: &[f32] = bytemuck::cast_slice(samples);
        let in_range = |x: &f32| x.abs() <= LARGEST;
        let all_in_range = values.iter().fold(true, |all, x| all & in_range(x));
        if all_in_range && self.position > 0 {
            return Ok(());
        }
        // Small integers read as floats are tiny when positive, and huge or NaN when negative.
        let tiny = values
            .iter()
            .filter(|x| **x != 0.0 && x.abs() < 1e-25)
            .count();
        let huge = values.iter().filter(|x| !in_range(x)).count();
        if self.position == 0 && is_ramp(samples) {
            self.notices.push(notice!(
                "format-doubtful",
                "{}: I rises in even steps, so it may be a time or an index, and Q a real signal",
                self.name
            ));
        }
        // Nothing but a name says that such bytes are floats.
        let unmarked_floats = self.format.headerless && self.format.encoding().is_little_f32();
        let hint = if unmarked_floats
            && (tiny * 10 > values.len()
                || values.iter().any(|x| x.is_finite() && !in_range(x)) && huge > 1)
        {
            format!("; {}", advice(bytemuck::cast_slice(values)))
        } else {
            String::new()
        };
        if let Some(at) = values.iter().position(|x| !in_range(x)) {
            let what = if values[at].is_nan() {
                "NaN".into()
            } else if values[at].is_infinite() {
                "infinite".into()
            } else {
                format!("{:e}, over the limit of {LARGEST:e}", values[at])
            };
            return Err(failed!(
                "sample {} is {what}{hint}",
                (self.position + at as u64 / 2)
                    / self.channel.map_or(1, |channel| channel.1 as u64)
            ));
        }
        if !hint.is_empty() {
            self.notices.push(notice!(
                "format-doubtful",
                "{}: many values are almost zero{hint}",
                self.name
            ));
        }
        Ok(())
    }
}
