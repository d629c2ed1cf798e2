//! Writes samples in any format.

use std::io::Write;
use std::path::Path;

use super::encoding::Encoding;
use super::format::{Destination, Format, Holds};
use super::input::is_pipe;
use super::output::Output;
use crate::dsp::envelope::{energy, peak_power};
use crate::dsp::{C32, check_finite};
use crate::error::{About, Result, failed, usage};
use crate::measure::peaks::overs;
use crate::metadata::Info;
use crate::units::db;

/// The error of integers is reported from this share of the power up: -50 dB.
const NOTICEABLE: f64 = 1e-5;

pub struct Writer {
    format: &'static Format,
    destination: Destination,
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
    pub fn create(path: &Path, format: &'static Format, info: Info) -> Result<Self> {
        let is_real = info.real_format.is_some();
        if format.holds == Holds::Real && !is_real {
            return Err(usage!(
                "{}: {name} holds real samples, and these are IQ; write c{name}",
                path.display(),
                name = format.names[0]
            ));
        }
        let output = Output::create(&(format.data_file)(path))?;
        let encoding = Encoding {
            real: is_real && format.holds != Holds::Complex,
            ..format.encoding()
        };
        let destination = Destination {
            path: path.into(),
            info,
            encoding,
            energy: 0.0,
            peak_power: 0.0,
        };
        let mut warnings = Vec::from_iter((format.warning)(&destination));
        if is_real && !encoding.real {
            warnings.push(format!("the input is real, and {} holds IQ, so its analytic signal is written; wav, s16 and f32 keep it real", format.names[0]));
        }
        let mut writer = Self {
            format,
            destination,
            output,
            bytes: Vec::new(),
            samples: 0,
            saturated: 0,
            energy: 0.0,
            error: 0.0,
            rounded: Vec::new(),
            warnings,
        };
        writer.bytes = (format.header)(&writer.destination, None)?;
        writer.send()?;
        Ok(writer)
    }

    pub fn is_staged(&self) -> bool {
        self.output.is_staged()
    }

    fn send(&mut self) -> Result<()> {
        let sent = self.output.write_all(&self.bytes);
        self.bytes.clear();
        let path = &self.destination.path;
        sent.about(
            if is_pipe(path) {
                Path::new("standard output")
            } else {
                path
            }
            .display(),
        )
    }

    pub fn write(&mut self, samples: &[C32]) -> Result<()> {
        check_finite(samples, self.samples)?;
        (self.format.encode)(&self.destination, samples, &mut self.bytes);
        self.samples += samples.len() as u64;
        if self.format.is_integer() {
            self.count_rounding_error(samples);
        }
        self.send()
    }

    /// Compares `samples` with the bytes that they have just become.
    fn count_rounding_error(&mut self, samples: &[C32]) {
        self.rounded.clear();
        let encoding = self.destination.encoding;
        encoding.decode(&self.bytes, &mut self.rounded);
        self.destination.energy += energy(&self.rounded);
        self.destination.peak_power = self.destination.peak_power.max(peak_power(&self.rounded));
        let kept = |x: &C32| if encoding.real { x.re.into() } else { *x };
        for (rounded, x) in self.rounded.iter_mut().zip(samples) {
            *rounded -= kept(x);
        }
        if encoding.real {
            self.saturated += samples.iter().filter(|x| x.re.abs() > 1.0).count() as u64;
            self.energy += samples.iter().map(|x| f64::from(x.re * x.re)).sum::<f64>();
        } else {
            self.saturated += overs(samples);
            self.energy += energy(samples);
        }
        self.error += energy(&self.rounded);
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
        if self.energy > 0.0 && self.error >= 0.9999 * self.energy && self.saturated == 0 {
            return Err(failed!(
                "{}: every sample rounds to zero; raise the level, or write floats",
                self.destination.path.display()
            ));
        }
        self.bytes = (self.format.trailer)(&self.destination, self.samples)?;
        self.send()?;
        let header = (self.format.header)(&self.destination, Some(self.samples))?;
        self.output
            .rewrite_start(&header)
            .about(self.destination.path.display())?;
        let mut outputs = vec![self.output];
        if let Some((path, bytes)) = (self.format.companion)(&self.destination) {
            outputs.push(Output::holding(&path, &bytes)?);
        }
        Ok(outputs)
    }
}
