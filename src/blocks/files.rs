//! Files and pipes, of samples and of bytes. Unlike FutureSDR's own, these report a missing file, a full disk
//! or a cut sample as errors, and an output file appears whole or not at all.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::prelude::*;
use crate::iq::output::Output;
use crate::iq::{Format, Reader, Recording, Writer, is_file_name, open_input};

pub const SATURATED: &str = "sample(s) were over full scale, and were saturated";

const PATH: Param = Param::new("path", Domain::Path, "a file, or - for a pipe");
const FORMAT: Param = Param::new(
    "format",
    Domain::Text,
    "cf32, cs16, cs8, cu8, wav, sigmf, npy or csv; unset, the extension tells",
);
const REPEAT: Param = Param::new("repeat", Domain::Flag, "start again at the end").default("false");
pub const RATE: Param = Param::new("rate", Domain::Float(1.0, 1e12), "the sample rate").unit("Hz");

pub const IQ_SOURCE: Kind = Kind {
    name: "iq-source",
    summary: "Reads samples",
    params: &[PATH, FORMAT, RATE, REPEAT],
    ports: &[(None, Some(Port::Samples))],
    add: IqSource::add,
};
pub const IQ_SINK: Kind = Kind {
    name: "iq-sink",
    summary: "Writes samples",
    params: &[PATH, FORMAT, RATE],
    ports: &[(Some(Port::Samples), None)],
    add: IqSink::add,
};
pub const BYTE_SOURCE: Kind = Kind {
    name: "byte-source",
    summary: "Reads a payload",
    params: &[PATH, REPEAT],
    ports: &[(None, Some(Port::Bytes))],
    add: ByteSource::add,
};
pub const BYTE_SINK: Kind = Kind {
    name: "byte-sink",
    summary: "Writes a payload",
    params: &[PATH],
    ports: &[(Some(Port::Bytes), None)],
    add: ByteSink::add,
};

pub fn with_path(kind: &Kind, path: &Path, settings: &str) -> Result<(Settings, Context)> {
    let path = path
        .to_str()
        .ok_or_else(|| usage!("{}: the name is not Unicode", path.display()))?;
    Ok((
        kind.settings(&[("path", path)], settings)?,
        Context::default(),
    ))
}

/// Whether to repeat, and whether the input can be read twice at all.
fn rereading(settings: &Settings, path: &Path) -> Result<(bool, bool)> {
    let once = !is_file_name(path);
    if once && settings.flag("repeat") {
        return Err(usage!("a pipe cannot be repeated; give a file"));
    }
    Ok((settings.flag("repeat"), !once))
}

source! {
    /// Reads samples from a file, or from standard input if the path is `-`.
    ///
    /// # Stream outputs
    /// `output`: samples, with full scale at 1. An empty input, a NaN or a cut sample is an error.
    ///
    /// # Settings
    /// `format` (unset, the extension tells), `rate` in Hz, and `repeat` (false).
    IqSource => C32, IQ_SOURCE, Samples::open, new(path: impl AsRef<Path>, settings: &str) with_path(&IQ_SOURCE, path.as_ref(), settings)?
}

struct Samples {
    reader: Reader,
    again: Option<Arc<Recording>>,
}

impl Samples {
    fn open(settings: &Settings, context: &mut Context) -> Result<Self> {
        let path = PathBuf::from(settings.required("path")?);
        let (repeat, regular) = rereading(settings, &path)?;
        let recording = Arc::new(Recording::new(path, settings.get("format")));
        let reader = recording.open()?;
        context.info = reader.info.clone();
        context.info.rate_hz = settings.maybe_float("rate").or(reader.info.rate_hz);
        context.info.samples = reader.info.samples.filter(|_| !repeat);
        context.recording = regular.then(|| (recording.clone(), 1.0));
        context.unchanged = true;
        context.symbol_samples = context
            .layout
            .as_ref()
            .filter(|layout| !layout.framed)
            .map(|layout| layout.symbol_samples());
        Ok(Self {
            reader,
            again: repeat.then_some(recording),
        })
    }
}

impl End for Samples {
    fn readings(&self) -> Value {
        with_warnings(json!({}), self.reader.warnings.clone())
    }
}

impl Feed<C32> for Samples {
    fn read(&mut self, chunk: &mut Vec<C32>) -> Result<()> {
        self.reader.read(chunk)?;
        if let (true, Some(recording)) = (chunk.is_empty(), &self.again) {
            self.reader = recording.open()?;
            self.reader.read(chunk)?;
        }
        Ok(())
    }
}

sink! {
    /// Writes samples to a file, or to standard output if the path is `-`. The file takes its name when the
    /// stream ends.
    ///
    /// # Stream inputs
    /// `input`: samples. Integer formats saturate at 1.
    ///
    /// # Settings
    /// `format` (unset, the extension tells), and `rate` in Hz for formats that record it.
    ///
    /// # Readings
    /// `samples`, and `saturated`: how many of them did not fit.
    C32 => IqSink, IQ_SINK, SampleFile::create, new(path: impl AsRef<Path>, settings: &str) with_path(&IQ_SINK, path.as_ref(), settings)?
}

struct SampleFile {
    writer: Option<Writer>,
    last_readings: Value,
}

impl SampleFile {
    fn create(settings: &Settings, context: &mut Context) -> Result<Self> {
        let path = Path::new(settings.required("path")?);
        context.info.rate_hz = settings.maybe_float("rate").or(context.info.rate_hz);
        let writer = Writer::create(
            path,
            Format::for_output(path, settings.get("format"))?,
            context.info.clone(),
        )?;
        Ok(Self {
            writer: Some(writer),
            last_readings: Value::Null,
        })
    }
}

impl End for SampleFile {
    fn readings(&self) -> Value {
        let Some(writer) = &self.writer else {
            return self.last_readings.clone();
        };
        let saturated = (writer.saturated > 0).then(|| format!("{} {SATURATED}", writer.saturated));
        with_warnings(
            json!({ "samples": writer.samples, "saturated": writer.saturated }),
            writer
                .warnings
                .iter()
                .cloned()
                .chain(saturated)
                .chain(writer.loss()),
        )
    }

    fn must_close(&self) -> bool {
        self.writer.as_ref().is_some_and(Writer::is_staged)
    }
}

impl Drain<C32> for SampleFile {
    fn write(&mut self, samples: &[C32]) -> Result<()> {
        self.writer
            .as_mut()
            .map_or(Ok(()), |writer| writer.write(samples))
    }

    fn finish(&mut self) -> Result<Vec<Output>> {
        self.last_readings = self.readings();
        self.writer.take().map_or(Ok(Vec::new()), Writer::finish)
    }
}

source! {
    /// Reads bytes from a file, or from standard input if the path is `-`.
    ///
    /// # Stream outputs
    /// `output`: the bytes.
    ///
    /// # Settings
    /// `repeat` (false).
    ByteSource => u8, BYTE_SOURCE, Bytes::open, new(path: impl AsRef<Path>, settings: &str) with_path(&BYTE_SOURCE, path.as_ref(), settings)?
}

struct Bytes {
    path: PathBuf,
    input: Box<dyn Read + Send>,
    repeat: bool,
}

impl Bytes {
    fn open(settings: &Settings, context: &mut Context) -> Result<Self> {
        let path = PathBuf::from(settings.required("path")?);
        let ((repeat, _), (input, length)) = (rereading(settings, &path)?, open_input(&path)?);
        (context.port, context.info.samples) = (Port::Bytes, length.filter(|_| !repeat));
        Ok(Self {
            path,
            input,
            repeat,
        })
    }

    fn read_once(&mut self, chunk: &mut Vec<u8>) -> Result<()> {
        chunk.resize(1 << 14, 0);
        let count = self.input.read(chunk).about(self.path.display())?;
        chunk.truncate(count);
        Ok(())
    }
}

impl End for Bytes {
    fn readings(&self) -> Value {
        json!({})
    }
}

impl Feed<u8> for Bytes {
    fn read(&mut self, chunk: &mut Vec<u8>) -> Result<()> {
        self.read_once(chunk)?;
        if chunk.is_empty() && self.repeat {
            self.input = open_input(&self.path)?.0;
            self.read_once(chunk)?;
            if chunk.is_empty() {
                return Err(failed!(
                    "{}: it is empty, so there is nothing to repeat",
                    self.path.display()
                ));
            }
        }
        Ok(())
    }
}

sink! {
    /// Writes bytes to a file, or to standard output if the path is `-`. The file takes its name when the
    /// stream ends.
    ///
    /// # Stream inputs
    /// `input`: the bytes.
    ///
    /// # Readings
    /// `bytes`.
    u8 => ByteSink, BYTE_SINK, ByteFile::create, new(path: impl AsRef<Path>) with_path(&BYTE_SINK, path.as_ref(), "")?
}

struct ByteFile {
    path: PathBuf,
    output: Option<Output>,
    bytes: u64,
}

impl ByteFile {
    fn create(settings: &Settings, _: &mut Context) -> Result<Self> {
        let path = PathBuf::from(settings.required("path")?);
        Ok(Self {
            output: Some(Output::create(&path)?),
            path,
            bytes: 0,
        })
    }
}

impl End for ByteFile {
    fn readings(&self) -> Value {
        json!({ "bytes": self.bytes })
    }

    fn must_close(&self) -> bool {
        self.output.as_ref().is_some_and(Output::is_staged)
    }
}

impl Drain<u8> for ByteFile {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.bytes += bytes.len() as u64;
        self.output
            .iter_mut()
            .try_for_each(|output| output.write_all(bytes))
            .about(self.path.display())
    }

    fn finish(&mut self) -> Result<Vec<Output>> {
        Ok(self.output.take().into_iter().collect())
    }
}
