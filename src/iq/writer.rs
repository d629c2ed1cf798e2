//! Writes samples in any format.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::encoding::Number;
use super::output::Output;
use super::{Format, Info, npy, sigmf, wav};
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::error::{About, Result, failed};
use crate::measure::meter::overs;
use crate::units::db;

/// The error of integers is reported from this share of the power up: -50 dB.
const NOTICEABLE: f64 = 1e-5;

pub struct Writer {
    path: PathBuf,
    format: Format,
    info: Info,
    output: Output,
    bytes: Vec<u8>,
    pub samples: u64,
    /// Samples that an integer format could not hold.
    pub saturated: u64,
    /// The energy of all samples written as integers, and of what rounding and saturation did to them.
    energy: f64,
    error: f64,
    rounded: Vec<C32>,
    pub warnings: Vec<String>,
}

impl Writer {
    pub fn create(path: &Path, format: Format, info: Info) -> Result<Self> {
        let output = Output::create(&if format == Format::Sigmf {
            sigmf::pair(path).1
        } else {
            path.into()
        })?;
        let mut warnings = Vec::new();
        if matches!(format, Format::Wav(_)) && wav::header_rate(info.rate_hz).is_none() {
            warnings.push(format!(
                "WAV needs a sample rate under 4.29 GHz and none is known, so the header says {} Hz; --rate sets it",
                wav::FALLBACK_RATE
            ));
        }
        let mut writer = Self {
            path: path.into(),
            format,
            info,
            output,
            bytes: Vec::new(),
            samples: 0,
            saturated: 0,
            energy: 0.0,
            error: 0.0,
            rounded: Vec::new(),
            warnings,
        };
        writer.bytes = writer.header(None)?;
        writer.send()?;
        Ok(writer)
    }

    /// The same length whatever the count.
    fn header(&self, samples: Option<u64>) -> Result<Vec<u8>> {
        Ok(match self.format {
            Format::Raw(_) | Format::Sigmf => Vec::new(),
            Format::Wav(number) => wav::header(number, self.info.rate_hz, samples),
            Format::Npy => npy::header(samples.unwrap_or(0)),
            Format::SigmfArchive => {
                sigmf::archive_header(&self.path, "sigmf-data", samples.unwrap_or(0) * 8)?
            }
            Format::Text => b"I,Q\n".into(),
        })
    }

    pub fn is_staged(&self) -> bool {
        self.output.is_staged()
    }

    fn send(&mut self) -> Result<()> {
        let sent = self.output.write_all(&self.bytes);
        self.bytes.clear();
        sent.about(
            if super::is_pipe(&self.path) {
                Path::new("standard output")
            } else {
                &self.path
            }
            .display(),
        )
    }

    pub fn write(&mut self, samples: &[C32]) -> Result<()> {
        super::check_finite(samples, self.samples)?;
        match self.format {
            Format::Raw(number) | Format::Wav(number) => {
                number.little().encode(samples, &mut self.bytes)
            }
            Format::Text => samples
                .iter()
                .try_for_each(|x| writeln!(self.bytes, "{:?},{:?}", x.re, x.im))
                .about("formatting")?,
            _ => Number::F32.little().encode(samples, &mut self.bytes),
        }
        self.samples += samples.len() as u64;
        if let (Format::Raw(number) | Format::Wav(number), true) =
            (self.format, self.format.is_integer())
        {
            self.rounded.clear();
            number.little().decode(&self.bytes, &mut self.rounded);
            self.rounded
                .iter_mut()
                .zip(samples)
                .for_each(|(rounded, x)| *rounded -= x);
            self.saturated += overs(samples);
            (self.energy, self.error) = (
                self.energy + energy(samples),
                self.error + energy(&self.rounded),
            );
        }
        self.send()
    }

    /// What an integer format has cost, if that is enough to matter.
    pub fn loss(&self) -> Option<String> {
        (self.error > NOTICEABLE * self.energy).then(|| {
            format!(
                "as integers, the output has an error {:.0} dB under the signal, which the other figures leave out; \
                 `measure` it, or change its level or format",
                db(self.energy / self.error)
            )
        })
    }

    /// Gives the finished files, to be committed in order.
    pub fn finish(mut self) -> Result<Vec<Output>> {
        if self.energy > 0.0 && self.error == self.energy {
            return Err(failed!(
                "{}: every sample rounds to zero; raise the level, or write floats",
                self.path.display()
            ));
        }
        if self.format == Format::SigmfArchive {
            self.bytes =
                sigmf::archive_end(&self.path, self.samples * 8, &sigmf::metadata(&self.info))?;
            self.send()?;
        }
        let header = self.header(Some(self.samples))?;
        self.output
            .rewrite_start(&header)
            .about(self.path.display())?;
        let mut outputs = vec![self.output];
        if self.format == Format::Sigmf {
            outputs.push(Output::holding(
                &sigmf::pair(&self.path).0,
                &sigmf::metadata(&self.info),
            )?);
        }
        Ok(outputs)
    }
}
