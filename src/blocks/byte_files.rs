//! Files and pipes of bytes: the payloads of `tx` and `rx`.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use super::files::{PATH, REPEAT, commit, note_timing, repeats, with_path};
use super::host::endpoint::replay;
use super::prelude::*;
use crate::iq::open_input;
use crate::iq::output::Output;
use crate::signal::gate::bursts::{BURST_IDLE, BURSTS};

pub const BYTE_SOURCE: Signature = Signature {
    name: "byte-source",
    summary: "Reads a payload",
    params: &[PATH.param, REPEAT.param, BURSTS.param, BURST_IDLE.param],
    ports: &[(None, Some(Port::Bytes))],
    role: Role::File,
};
pub const BYTE_SINK: Signature = Signature {
    name: "byte-sink",
    summary: "Writes a payload",
    params: &[PATH.param],
    ports: &[(Some(Port::Bytes), None)],
    role: Role::File,
};

endpoint! {
    /// Reads bytes from a file, or from standard input if the path is `-`.
    ///
    /// # Stream outputs
    /// `output`: the bytes.
    ///
    /// # Settings
    /// `repeat` (false). With `bursts` (false), a payload ends when the pipe has been idle for `burst-idle` (0.1 s).
    ByteSource: Source<u8>, signature: BYTE_SOURCE, plan: ByteInput::open;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(path: impl AsRef<Path>, settings: &str) -> Result<Self> {
        Self::build(
            with_path(&BYTE_SOURCE, path.as_ref(), settings)?,
            StreamFacts::default(),
        )
    }
}

struct ByteInput {
    path: PathBuf,
    input: Box<dyn Read + Send>,
    repeat: bool,
}

impl ByteInput {
    fn open(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Self> {
        let path = PathBuf::from(settings.required(&PATH)?);
        let repeat = repeats(settings, &path)?;
        let (input, length) = open_input(&path)?;
        stream.port = Port::Bytes;
        stream.info.samples = length.filter(|_| !repeat);
        let again = path.clone();
        stream.replay = note_timing(settings, &path, stream)?.then(|| {
            replay(&path.display().to_string(), move |repeats| {
                Ok(Self {
                    path: again.clone(),
                    input: open_input(&again)?.0,
                    repeat: repeat && repeats,
                })
            })
        });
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

impl Endpoint for ByteInput {
    fn readings(&self) -> Readings {
        Readings::None {}
    }
}

impl Producer<u8> for ByteInput {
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

endpoint! {
    /// Writes bytes to a file, or to standard output if the path is `-`. The file takes its name when the
    /// stream ends.
    ///
    /// # Stream inputs
    /// `input`: the bytes.
    ///
    /// # Readings
    /// `bytes`.
    ByteSink: Sink<u8>, signature: BYTE_SINK, plan: ByteFile::create;

    /// Makes the block.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        Self::build(
            with_path(&BYTE_SINK, path.as_ref(), "")?,
            StreamFacts::default(),
        )
    }
}

struct ByteFile {
    path: PathBuf,
    output: Option<Output>,
    bytes: u64,
}

impl ByteFile {
    fn create(settings: &Settings, _: &mut StreamFacts, _: &RunOptions) -> Result<Self> {
        let path = PathBuf::from(settings.required(&PATH)?);
        Ok(Self {
            output: Some(Output::create(&path)?),
            path,
            bytes: 0,
        })
    }
}

impl Endpoint for ByteFile {
    fn readings(&self) -> Readings {
        Readings::ByteFile { bytes: self.bytes }
    }

    fn must_close(&self) -> bool {
        self.output.as_ref().is_some_and(Output::is_staged)
    }
}

impl Consumer<u8> for ByteFile {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.bytes += bytes.len() as u64;
        self.output
            .iter_mut()
            .try_for_each(|output| output.write_all(bytes))
            .about(self.path.display())
    }

    fn finish(&mut self) -> Result<Vec<Commit>> {
        Ok(self.output.take().into_iter().map(commit).collect())
    }
}
