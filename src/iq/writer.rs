//! Writes samples in any format.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::encoding::Number;
use super::output::Output;
use super::{Format, Info, npy, sigmf, wav};
use crate::dsp::C32;
use crate::error::{About, Result};
use crate::measure::meter::overs;

pub struct Writer {
    path: PathBuf,
    format: Format,
    info: Info,
    output: Output,
    bytes: Vec<u8>,
    pub samples: u64,
    /// Samples that an integer format could not hold.
    pub saturated: u64,
    pub warnings: Vec<String>,
}

impl Writer {
    pub fn create(path: &Path, format: Format, info: Info) -> Result<Self> {
        let output = Output::create(&if format == Format::Sigmf { sigmf::pair(path).1 } else { path.into() })?;
        let mut warnings = Vec::new();
        if matches!(format, Format::Wav(_)) && wav::header_rate(info.rate_hz).is_none() {
            warnings.push(format!(
                "WAV needs a sample rate under 4.29 GHz and none is known, so the header says {} Hz; --rate sets it",
                wav::FALLBACK_RATE
            ));
        }
        let mut writer =
            Self { path: path.into(), format, info, output, bytes: Vec::new(), samples: 0, saturated: 0, warnings };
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
            Format::SigmfArchive => sigmf::archive_header(&self.path, "sigmf-data", samples.unwrap_or(0) * 8)?,
            Format::Text => b"I,Q\n".into(),
        })
    }

    pub fn is_staged(&self) -> bool {
        self.output.is_staged()
    }

    fn send(&mut self) -> Result<()> {
        let sent = self.output.write_all(&self.bytes);
        self.bytes.clear();
        sent.about(if super::is_pipe(&self.path) { Path::new("standard output") } else { &self.path }.display())
    }

    pub fn write(&mut self, samples: &[C32]) -> Result<()> {
        super::check_finite(samples, self.samples)?;
        match self.format {
            Format::Raw(number) | Format::Wav(number) => number.little().encode(samples, &mut self.bytes),
            Format::Text => {
                samples.iter().try_for_each(|x| writeln!(self.bytes, "{:?},{:?}", x.re, x.im)).about("formatting")?
            }
            _ => Number::F32.little().encode(samples, &mut self.bytes),
        }
        self.samples += samples.len() as u64;
        self.saturated += if self.format.is_integer() { overs(samples) } else { 0 };
        self.send()
    }

    /// Gives the finished files, to be committed in order.
    pub fn finish(mut self) -> Result<Vec<Output>> {
        if self.format == Format::SigmfArchive {
            self.bytes = sigmf::archive_end(&self.path, self.samples * 8, &sigmf::metadata(&self.info))?;
            self.send()?;
        }
        let header = self.header(Some(self.samples))?;
        self.output.rewrite_start(&header).about(self.path.display())?;
        let mut outputs = vec![self.output];
        if self.format == Format::Sigmf {
            outputs.push(Output::holding(&sigmf::pair(&self.path).0, &sigmf::metadata(&self.info))?);
        }
        Ok(outputs)
    }
}
