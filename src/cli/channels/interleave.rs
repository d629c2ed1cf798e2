//! Collects the output of each channel in a temporary file, and then writes them all as one recording.

use std::fs::File;
use std::path::Path;

use crate::blocks::IqSink;
use crate::blocks::files::{FORMAT, PATH, choice, create_writer};
use crate::blocks::host::define::Kind;
use crate::blocks::pace::RATE;
use crate::dsp::C32;
use crate::error::{About, Result};
use crate::flowgraph::{Graph, Node};
use crate::iq::output::resolve;
use crate::iq::{Choice, Finished, Reader, Temporary, Writer, describe, fill, is_file_name};
use crate::job::{options::Job, report::Report};
use crate::metadata::Info;
use crate::notice::notice;

/// Samples of each channel at a time.
const BLOCK: usize = 4096;

/// Writes the samples alone. What the input states besides them is for the recording of all channels.
const BARE_SINK: Kind = Kind {
    add: |flowgraph, settings, stream, run| {
        stream.info = Info::default();
        (IqSink::KIND.add)(flowgraph, settings, stream, run)
    },
    ..IqSink::KIND
};

pub struct Interleaver {
    pub writer: Writer,
    /// Each channel's file. A silent channel has none.
    files: Vec<Option<Temporary>>,
    /// It comes last, so that it is empty when it is dropped.
    folder: Temporary,
}

impl Interleaver {
    /// Takes the place of the block `sink`.
    pub fn new(sink: &Node, source: &Node) -> Result<Self> {
        let path = sink.path().unwrap_or_default();
        let (input, choice) = (source.path().unwrap_or_default(), choice(&source.settings));
        let mut info = describe(&input, &choice)?;
        info.rate_hz = sink.settings.get(&RATE).or(info.rate_hz);
        let read_as = Reader::open(
            &input,
            &Choice {
                channel: Some(0),
                ..choice.clone()
            },
        )?
        .other_format;
        let mut writer =
            create_writer(&path, sink.settings.get(&FORMAT).as_deref(), &info, read_as)?;
        if writer.is_headerless() && choice.channels.is_none() {
            let remedy = format!("read it with <channels={}>", info.channels());
            writer.warn(notice!("interleaved", "its channels are interleaved").advise(remedy));
        }
        // Beside the output, since the system's temporary folder may be in memory.
        let beside = resolve(&path)
            .parent()
            .filter(|_| is_file_name(&path))
            .map(Path::to_path_buf);
        let parent = beside.unwrap_or_else(std::env::temp_dir);
        let folder = Temporary::folder(&parent)
            .map_err(|error| std::io::Error::from(error.kind()))
            .about(format!(
                "making a temporary folder in {}{}",
                parent.display(),
                if is_file_name(&path) { "" } else { " (TMPDIR)" }
            ))?;
        Ok(Self {
            writer,
            folder,
            files: (0..info.channels()).map(|_| None).collect(),
        })
    }

    /// Ends `graph` in the temporary file of this channel.
    pub fn add_sink(&mut self, graph: &mut Graph, channel: usize) -> Result<()> {
        let path = self.folder.path().join(format!("{channel}.cf32"));
        let name = path.to_string_lossy();
        let settings = [(PATH.param, Some(&*name))];
        graph.add(Some(graph.nodes.len() - 1), "sink", BARE_SINK, &settings)?;
        let ((), file) = Temporary::at(&path, |_| Ok(())).about(&name)?;
        self.files[channel] = Some(file);
        Ok(())
    }

    pub fn finish(mut self, job: &Job, report: &Report) -> Result<Finished> {
        let methods: Vec<String> = job
            .planned_methods()?
            .iter()
            .map(ToString::to_string)
            .collect();
        let gain_db = report
            .channels
            .iter()
            .flatten()
            .next()
            .map_or(0.0, Report::gain_db);
        self.writer.record(&methods, gain_db);
        let open = |file: &Option<Temporary>| {
            file.as_ref()
                .map(|file| File::open(file.path()))
                .transpose()
                .about("opening a temporary file")
        };
        let mut files: Vec<Option<File>> = self.files.iter().map(open).collect::<Result<_>>()?;
        let count = files.len();
        let mut block = vec![C32::ZERO; BLOCK];
        let mut interleaved = vec![C32::ZERO; BLOCK * count];
        loop {
            let mut len = 0;
            for (channel, file) in files.iter_mut().enumerate() {
                let Some(file) = file else { continue };
                len = fill(file, bytemuck::cast_slice_mut(&mut block))? / size_of::<C32>();
                interleaved[channel..]
                    .iter_mut()
                    .step_by(count)
                    .zip(&block)
                    .for_each(|(place, x)| *place = *x);
            }
            if len == 0 {
                return self.writer.finish();
            }
            self.writer.write(&interleaved[..len * count])?;
        }
    }
}
