//! Writes samples in any format.

use crate::dsp::conversion::Conversion;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use super::compression::Compression;

use super::format::{Assemble, Destination, Format, Holds, NOTICEABLE, Rework};
use super::input::is_pipe;
use super::output::Output;
use crate::dsp::envelope::{energy, peak_power};
use crate::dsp::{C32, check_finite};
use crate::error::{About, Result, failed, usage};
use crate::measure::{doubts::saturated, peaks::overs};
use crate::metadata::{Extra, Info};
use crate::notice::{Notice, notice};
use crate::units::{db, si};

pub struct Writer {
    format: &'static Format,
    destination: Destination,
    output: Output,
    bytes: Vec<u8>,
    assemble: Option<Assemble>,
    rework: Option<Rework>,
    /// The length of the header that was written first.
    header_bytes: usize,
    /// Samples that an integer format could not hold.
    pub saturated: u64,
    /// The energy of all samples written as integers, and of what rounding and saturation did to them.
    energy: f64,
    error: f64,
    rounded: Vec<C32>,
}

pub struct Finished {
    /// To be committed in order.
    pub outputs: Vec<Output>,
    pub notices: Vec<Notice>,
}

/// Names what the input states, and a file of this format has no place for.
fn left_out(format: &Format, to: &Destination) -> Option<String> {
    let keeps_form = (format.keeps_form)(to);
    let in_words = |extra: &Extra| match extra {
        _ if keeps_form => None,
        Extra::Rate if !format.holds_rate => {
            Some(format!("sample rate ({})", si(to.info.rate_hz?, "Hz")))
        }
        Extra::Centre if !format.holds_centre => Some(format!(
            "centre frequency ({})",
            si(to.info.centre_hz?, "Hz")
        )),
        Extra::Own(words) => Some(words.clone()),
        _ => None,
    };
    let lost: Vec<String> = to.info.extras.iter().filter_map(in_words).collect();
    (!lost.is_empty()).then(|| format!("it does not keep the input's {}", lost.join(", nor its ")))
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
        let channels = info.channels();
        let are_sides = is_real && channels == 2 && format.holds_sides;
        if channels > 1 && !format.holds_channels && !are_sides {
            return Err(usage!(
                "{}: {} holds one channel, and there are {channels}; write .npy, .mat, .sigmf or raw samples, or choose one with --file-channel",
                path.display(),
                format.names[0]
            ));
        }
        let output = Output::create(&(format.data_file)(path))?;
        let encoding = format.encoding_of(&info);
        let mut destination = Destination {
            path: path.into(),
            info,
            encoding,
            samples: 0,
            energy: 0.0,
            peak_power: 0.0,
            burst_power: None,
            notices: Vec::new(),
        };
        if let Some(left_out) = left_out(format, &destination).filter(|_| output.is_staged()) {
            destination.warn(notice!("left-out", "{left_out}"));
        }
        if is_real && !encoding.real {
            destination.notices.push(notice!("written-as-iq", "the input is real, and {} holds IQ, so its analytic signal is written; wav, sigmf, npy, mat, csv, s16 and f32 keep it real", format.names[0]));
        }
        let assemble = (format.assembler)(&destination);
        let bytes = match assemble {
            Some(_) => Vec::new(),
            None => (format.header)(&destination, None)?,
        };
        let mut writer = Self {
            format,
            rework: (format.rework)(&mut destination)?,
            destination,
            output,
            header_bytes: bytes.len(),
            bytes,
            assemble,
            saturated: 0,
            energy: 0.0,
            error: 0.0,
            rounded: Vec::new(),
        };
        writer.send()?;
        Ok(writer)
    }

    pub fn samples(&self) -> u64 {
        self.destination.samples
    }

    /// The power of what rounding and saturation have done to the samples, as a share of theirs.
    pub fn error_share(&self) -> f64 {
        self.error / self.energy.max(f64::MIN_POSITIVE)
    }

    pub fn conversion(&self) -> Option<Conversion> {
        self.destination.encoding.conversion()
    }

    pub fn is_headerless(&self) -> bool {
        self.format.headerless
    }

    /// Notes what has been done to the samples, where no flowgraph has.
    pub fn record(&mut self, methods: &[String], gain_db: f64) {
        let info = &mut self.destination.info;
        info.processing.extend_from_slice(methods);
        info.processing
            .extend((gain_db != 0.0).then(|| format!("gain {gain_db:.2} dB")));
    }

    pub fn warn(&mut self, notice: Notice) {
        self.destination.warn(notice);
    }

    pub fn notices(&self) -> Vec<Notice> {
        let so_far = self.destination.notices.iter().cloned();
        so_far
            .chain(saturated(self.saturated))
            .chain(self.loss())
            .collect()
    }

    pub fn is_staged(&self) -> bool {
        self.output.is_staged()
    }

    fn send(&mut self) -> Result<()> {
        let sent = self.output.write_all(&self.bytes);
        self.bytes.clear();
        let path = &self.destination.path;
        if is_pipe(path) {
            sent.about("standard output")
        } else {
            sent.about(path.display())
        }
    }

    /// Several channels come interleaved.
    pub fn write(&mut self, samples: &[C32]) -> Result<()> {
        check_finite(samples, self.destination.samples)?;
        match self.assemble {
            Some(_) => self.destination.encoding.encode(samples, &mut self.bytes),
            None => (self.format.encode)(&self.destination, samples, &mut self.bytes),
        }
        self.destination.samples += samples.len() as u64;
        if self.format.is_integer() {
            self.count_rounding_error(samples);
        }
        if let Some(rework) = &mut self.rework {
            rework(&mut self.bytes)?;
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
    fn loss(&self) -> Option<Notice> {
        (self.error > NOTICEABLE * self.energy).then(|| {
            let under_db = db(self.energy / self.error);
            notice!(
                "rounded",
                "as integers, the output has an error {under_db:.0} dB under the signal"
            )
            .figure("error_db", -under_db)
            .advise("change its level or format")
        })
    }

    /// Writes the trailer, and the header again now that the samples are known.
    fn close(&mut self) -> Result<()> {
        let path = self.destination.path.clone();
        self.bytes = (self.format.trailer)(&mut self.destination, self.output.file())?;
        if let Some(file) = self.output.file() {
            file.seek(SeekFrom::End(0)).about(path.display())?;
        }
        self.send()?;
        let header = (self.format.header)(&self.destination, Some(self.samples()))?;
        match self.output.file() {
            Some(file) if header.len() == self.header_bytes => file
                .rewind()
                .and_then(|()| file.write_all(&header))
                .about(path.display()),
            _ => self.output.remake(|old, new| {
                old.seek(SeekFrom::Start(self.header_bytes as u64))
                    .about("reading")?;
                new.write_all(&header)
                    .and_then(|()| io::copy(old, new))
                    .map(drop)
                    .about("writing")
            }),
        }
    }

    pub fn finish(mut self) -> Result<Finished> {
        if self.energy > 0.0 && self.error >= 0.9999 * self.energy && self.saturated == 0 {
            return Err(failed!(
                "{}: every sample rounds to zero; raise the level, or write floats",
                self.destination.path.display()
            ));
        }
        match self.assemble {
            Some(assemble) => self
                .output
                .remake(|samples, out| assemble(&mut self.destination, samples, out))?,
            None => self.close()?,
        }
        let companion = match self.output.file() {
            Some(data) => (self.format.companion)(&mut self.destination, data)?,
            None => None,
        };
        if let Some(compression) = Compression::of_name(&self.destination.path) {
            self.output
                .remake(|plain, out| compression.compress(plain, out))?;
        }
        let notices = self.notices();
        let mut outputs = vec![self.output];
        if let Some((path, bytes)) = companion {
            outputs.push(Output::holding(&path, &bytes)?);
        }
        Ok(Finished { outputs, notices })
    }
}
