//! Files and pipes of samples. Unlike FutureSDR's own, these report a missing file, a full disk
//! or a cut sample as errors, and an output file appears whole or not at all.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::host::endpoint::replay;
use super::pace::RATE;
use super::prelude::*;
use crate::iq::output::Output;
use crate::iq::{
    Audio, Choice, MOST_CHANNELS, Reader, Writer, format_for_output, is_file_name, stated_format,
};
use crate::metadata::Info;
use crate::settings::declare_options;
use crate::signal::analytic::HILBERT_REACH;
use crate::signal::gate::bursts::{BURST_IDLE, BURSTS};
use crate::signal::gate::{GATE, Gating};
use crate::signal::loops::LOOP;

pub const PATH: Key<Option<String>> = key::text("path", Domain::Path, "a file, or - for a pipe");
pub const FORMAT: Key<Option<String>> = key::text(
    "format",
    Domain::Text,
    "cf32, cs16, cs8, cu8, wav, sigmf, npy, mat, wv, csv and others, or the real s16 or f32; unset, the extension tells",
);
pub const VARIABLE: Key<Option<String>> = key::text(
    "variable",
    Domain::Text,
    "the array or column that holds the signal, or two as I,Q, in a .mat or .npz file or a table",
);
pub const CHANNELS: Key<Option<usize>> = key::int(
    "channels",
    1,
    MOST_CHANNELS as u64,
    "how many channels an interleaved raw file or an array holds",
);
pub const CHANNEL: Key<Option<usize>> = key::int(
    "channel",
    0,
    MOST_CHANNELS as u64 - 1,
    "the one to read, of several channels",
);
pub const AUDIO: Key<Option<Audio>> = key::optional_choice(
    "audio",
    "the sides of a stereo WAV file that hold real audio; off means I and Q",
);
pub const REPEAT: Key<bool> = key::flag("repeat", false, "start again at the end");

pub const CARRIERS: Key<bool> = key::flag(
    "carriers",
    false,
    "the file holds each symbol's carriers, from the lowest frequency up, and not samples",
);

declare_options! {
    /// How an [`IqSource`] reads its file.
    #[derive(PartialEq)]
    pub struct SourceOptions {
        /// The format's name, such as `cs16`. Unset, the extension tells.
        pub format: Option<String> = FORMAT,
        /// The array or column that holds the signal, or two as `I,Q`, in a `.mat` or `.npz` file or a table.
        /// Unset, it is the only one that can.
        pub variable: Option<String> = VARIABLE,
        /// How many channels an interleaved raw file or an array holds.
        pub channels: Option<usize> = CHANNELS,
        /// The one to read, from 0. It must be set if there are several.
        pub channel: Option<usize> = CHANNEL,
        /// The sample rate, in place of any that the file states.
        pub rate_hz: Option<f64> = RATE,
        /// Starts again at the end.
        pub repeat: bool = REPEAT,
        /// The file is one period of a signal that repeats. In a flowgraph file, the blocks after it are told so.
        pub looped: bool = LOOP,
        /// Whether silence is left out of the mean power. In a flowgraph file, the blocks after it are told so.
        pub gate: Gating = GATE,
        /// Cuts the stream into bursts, at silences and where a pipe is idle. Each of our blocks then treats them apart.
        pub bursts: bool = BURSTS,
        /// How long a pipe must be idle to end a burst. The default is 0.1.
        pub burst_idle_seconds: f64 = BURST_IDLE,
    }
}

/// The signal that a block's settings choose from its file.
pub fn choice(settings: &Settings) -> Choice {
    Choice {
        format: settings.get(&FORMAT),
        variable: settings.get(&VARIABLE),
        channels: settings.get(&CHANNELS),
        channel: settings.get(&CHANNEL),
        audio: settings.get(&AUDIO),
    }
}

declare_options! {
    /// How an [`IqSink`] writes its file.
    #[derive(PartialEq)]
    pub struct SinkOptions {
        /// The format's name, such as `cs16`. Unset, the extension tells.
        pub format: Option<String> = FORMAT,
        /// The sample rate, for formats that record it.
        pub rate_hz: Option<f64> = RATE,
    }
}

pub const IQ_SOURCE: Signature = Signature {
    name: "iq-source",
    summary: "Reads samples, or carriers",
    params: &[
        PATH.param,
        FORMAT.param,
        RATE.param,
        REPEAT.param,
        LOOP.param,
        GATE.param,
        VARIABLE.param,
        CHANNELS.param,
        CHANNEL.param,
        AUDIO.param,
        BURSTS.param,
        BURST_IDLE.param,
        CARRIERS.param,
    ],
    ports: &[(None, Some(Port::Samples)), (None, Some(Port::Carriers))],
    role: Role::File,
};
pub const IQ_SINK: Signature = Signature {
    name: "iq-sink",
    summary: "Writes samples or carriers",
    params: &[PATH.param, FORMAT.param, RATE.param],
    ports: &[(Some(Port::Samples), None), (Some(Port::Carriers), None)],
    role: Role::File,
};
pub fn with_path(signature: &Signature, path: &Path, settings: &str) -> Result<Settings> {
    let path = path
        .to_str()
        .ok_or_else(|| usage!("{}: the name is not Unicode", path.display()))?;
    signature.parse_with(&PATH.param, path, settings)
}

/// Whether to repeat. Refuses an input that cannot be read twice.
pub fn repeats(settings: &Settings, path: &Path) -> Result<bool> {
    let repeat = settings.get(&REPEAT);
    if repeat && !is_file_name(path) {
        return Err(usage!("a pipe cannot be repeated; give a file"));
    }
    Ok(repeat)
}

/// Notes whether a source cuts its stream into bursts, and whether it may pause. Gives whether the stream can be played
/// beforehand, which tells nothing of one burst.
pub fn note_timing(settings: &Settings, path: &Path, stream: &mut StreamFacts) -> Result<bool> {
    let bursts = settings.get(&BURSTS);
    if settings.is_given(&BURST_IDLE.param) && !bursts {
        return Err(usage!("`burst-idle` needs `bursts`"));
    }
    if bursts && settings.get(&LOOP) {
        return Err(usage!("`bursts` cannot be used with `loop`"));
    }
    stream.burst_idle = bursts.then(|| Duration::from_secs_f64(settings.get(&BURST_IDLE)));
    stream.never_pauses = is_file_name(path);
    Ok(stream.never_pauses && !bursts)
}

pub fn commit(output: Output) -> Commit {
    Box::new(|| output.commit())
}

endpoint! {
    /// Reads samples from a file, or from standard input if the path is `-`.
    ///
    /// # Stream outputs
    /// `output`: samples, with full scale at 1. Real ones come as their analytic signal.
    /// An empty input, a NaN or a cut sample is an error.
    ///
    /// # Settings
    /// `format` (unset, the extension tells), `rate` in Hz, `repeat` (false), `loop` (false), `gate` (`auto`),
    /// `bursts` (false) and `burst-idle` (0.1 s).
    /// `variable`, `channels` and `channel` choose the signal in a file that holds several.
    /// `audio` (`left`, `right`, `both` or `off`) tells which sides of a stereo WAV file hold real audio.
    IqSource: Source<C32>, signature: IQ_SOURCE, plan: SampleInput::open;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(path: impl AsRef<Path>, settings: &str) -> Result<Self> {
        Self::build(
            with_path(&IQ_SOURCE, path.as_ref(), settings)?,
            StreamFacts::default(),
        )
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(path: impl AsRef<Path>, options: &SourceOptions) -> Result<Self> {
        Self::build(
            options.write(with_path(&IQ_SOURCE, path.as_ref(), "")?)?,
            StreamFacts::default(),
        )
    }
}

/// All that is needed to read a file from its start.
#[derive(Clone)]
struct Signal {
    path: PathBuf,
    choice: Choice,
    looped: bool,
    /// Real samples are left so, since each burst gets an analytic signal of its own.
    bursts: bool,
}

impl Signal {
    fn open(&self) -> Result<Reader> {
        let mut reader = Reader::open(&self.path, &self.choice)?;
        reader.looped = self.looped;
        if self.bursts {
            reader.keep_real();
        }
        Ok(reader)
    }
}

pub struct SampleInput {
    signal: Signal,
    repeat: bool,
    reader: Reader,
}

impl SampleInput {
    pub fn open(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Self> {
        let path = PathBuf::from(settings.required(&PATH)?);
        let options = SourceOptions::read(settings);
        let repeat = repeats(settings, &path)?;
        let signal = Signal {
            path,
            choice: choice(settings),
            looped: options.looped,
            bursts: options.bursts,
        };
        let has_replay = note_timing(settings, &signal.path, stream)?;
        let mut reader = signal.open()?;
        reader.verify()?;
        stream.read_as = reader.other_format;
        stream.gating = options.gate;
        stream.looped = options.looped;
        stream.latency = reader.info.real_format.map_or(0, |_| HILBERT_REACH);
        stream.info = reader.info.clone();
        stream.info.rate_hz = options.rate_hz.or(reader.info.rate_hz);
        stream.info.samples = reader.info.samples.filter(|_| !repeat);
        if has_replay {
            let (name, signal) = (signal.path.display().to_string(), signal.clone());
            stream.set_origin(replay(&name, move |repeats| {
                Ok(Self {
                    signal: signal.clone(),
                    repeat: repeat && repeats,
                    reader: signal.open()?,
                })
            }));
        }
        stream.align_symbols();
        if settings.get(&CARRIERS) {
            if reader.info.real_format.is_some() {
                return Err(usage!("carriers are complex, and this input is real"));
            }
            // Its power is no sample's.
            (stream.port, stream.origin) = (Port::Carriers, None);
        }
        Ok(Self {
            signal,
            repeat,
            reader,
        })
    }
}

impl Endpoint for SampleInput {
    fn readings(&self) -> Readings {
        Readings::Notices {
            notices: self.reader.notices.clone(),
        }
    }
}

impl Producer<C32> for SampleInput {
    fn read(&mut self, chunk: &mut Vec<C32>) -> Result<()> {
        self.reader.read(chunk)?;
        if chunk.is_empty() && self.repeat {
            let notices = std::mem::take(&mut self.reader.notices);
            self.reader = self.signal.open()?;
            self.reader.read(chunk)?;
            self.reader.notices = notices;
        }
        Ok(())
    }
}

endpoint! {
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
    IqSink: Sink<C32>, signature: IQ_SINK, plan: SampleFile::create;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(path: impl AsRef<Path>, settings: &str) -> Result<Self> {
        Self::build(
            with_path(&IQ_SINK, path.as_ref(), settings)?,
            StreamFacts::default(),
        )
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(path: impl AsRef<Path>, options: &SinkOptions) -> Result<Self> {
        Self::build(
            options.write(with_path(&IQ_SINK, path.as_ref(), "")?)?,
            StreamFacts::default(),
        )
    }
}

struct SampleFile {
    writer: Option<Writer>,
    last_readings: Readings,
}

/// `read_as` is the input's format, unless that is the default.
pub fn create_writer(
    path: &Path,
    format: Option<&str>,
    info: &Info,
    read_as: Option<&str>,
) -> Result<Writer> {
    let mut writer = Writer::create(path, format_for_output(path, format, info)?, info.clone())?;
    let is_unstated = is_file_name(path) && stated_format(path, format)?.is_none();
    if let Some(read_as) = read_as.filter(|_| is_unstated && info.real_format.is_none()) {
        writer.warn(
            notice!(
                "format-guessed",
                "its name tells no format, so it is written as cf32, though the input is {read_as}"
            )
            .advise("<out-format> can say otherwise"),
        );
    }
    Ok(writer)
}

impl SampleFile {
    fn create(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Self> {
        let path = &PathBuf::from(settings.required(&PATH)?);
        let options = SinkOptions::read(settings);
        if stream.port == Port::Carriers {
            stream.info = Info::default();
        }
        stream.info.rate_hz = options.rate_hz.or(stream.info.rate_hz);
        let writer = create_writer(
            path,
            options.format.as_deref(),
            &stream.info,
            stream.read_as,
        )?;
        stream.conversion = writer.conversion();
        Ok(Self {
            writer: Some(writer),
            last_readings: Readings::None {},
        })
    }
}

impl Endpoint for SampleFile {
    fn readings(&self) -> Readings {
        let Some(writer) = &self.writer else {
            return self.last_readings.clone();
        };
        Readings::SampleFile {
            samples: writer.samples(),
            saturated: writer.saturated,
            notices: writer.notices(),
        }
    }

    fn must_close(&self) -> bool {
        self.writer.as_ref().is_some_and(Writer::is_staged)
    }
}

impl Consumer<C32> for SampleFile {
    fn write(&mut self, samples: &[C32]) -> Result<()> {
        self.writer
            .as_mut()
            .map_or(Ok(()), |writer| writer.write(samples))
    }

    fn finish(&mut self) -> Result<Vec<Commit>> {
        let Some(writer) = self.writer.take() else {
            return Ok(Vec::new());
        };
        let samples = writer.samples();
        let saturated = writer.saturated;
        let finished = writer.finish()?;
        self.last_readings = Readings::SampleFile {
            samples,
            saturated,
            notices: finished.notices,
        };
        Ok(finished.outputs.into_iter().map(commit).collect())
    }
}
