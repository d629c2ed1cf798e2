//! Reads any format as checked samples. Real ones come as their analytic signal.

use std::path::Path;

use super::content::advice;
use super::format::Decoder;
use super::formats::{DEFAULT, format_for_input};
use super::input::input_name;
use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::metadata::Info;
use crate::signal::analytic::{Analytic, of_period};
use crate::signal::check_loop_length;
use crate::stage::Stage;

/// The largest I or Q value. Powers of larger ones could overflow.
pub const LARGEST: f32 = 1e10;

pub struct Reader {
    pub info: Info,
    pub warnings: Vec<String>,
    /// The name of its format, unless that is the default.
    pub other_format: Option<&'static str>,
    name: String,
    decoder: Box<dyn Decoder>,
    /// Nothing but a name says that the bytes are floats.
    unmarked_floats: bool,
    position: u64,
    /// For real samples, until they have ended.
    analytic: Option<Analytic>,
    reals: Vec<f32>,
    /// The input is one period of a signal that repeats.
    pub looped: bool,
}

impl Reader {
    pub fn open(path: &Path, format: Option<&str>) -> Result<Self> {
        let name = input_name(path);
        let stated = format_for_input(path, format)?;
        let format = stated.unwrap_or(DEFAULT);
        let mut info = Info::default();
        let decoder = (format.open)(format, path, &mut info)?;
        info.samples = decoder.promised_samples().or(info.samples);
        let mut warnings = Vec::new();
        if stated.is_none() && info.samples.is_some() {
            warnings.push(format!("{name}: its name tells no format, so it is read as cf32; --format can say otherwise"));
        }
        Ok(Self {
            analytic: info.real_format.map(|_| Analytic::default()),
            reals: Vec::new(),
            looped: false,
            other_format: (format.names != DEFAULT.names).then_some(format.names[0]),
            info,
            warnings,
            name,
            decoder,
            unmarked_floats: format.headerless && format.encoding().is_little_f32(),
            position: 0,
        })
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

    /// The most samples that it holds back.
    pub fn latency(&self) -> usize {
        self.analytic.as_ref().map_or(0, Analytic::latency)
    }

    fn decode(&mut self, out: &mut Vec<C32>) -> Result<()> {
        out.clear();
        self.decoder
            .read(out, &mut self.warnings)
            .about(&self.name)?;
        self.check(out).about(&self.name)?;
        self.position += out.len() as u64;
        Ok(())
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
        let hint = if self.unmarked_floats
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
                self.position + at as u64 / 2
            ));
        }
        if !hint.is_empty() {
            self.warnings
                .push(format!("{}: many values are almost zero{hint}", self.name));
        }
        Ok(())
    }
}
