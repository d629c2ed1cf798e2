//! `reduce` and `measure` on a file of several channels. The graph runs once for each, and the reports are joined.

mod common;
mod interleave;

use std::path::PathBuf;

use serde_json::{Value, json};

use super::chain::REFERENCE;
use super::option_groups::Session;
use super::session;
use crate::blocks::files::{CHANNEL, REPEAT, choice};
use crate::blocks::host::signature::Role;
use crate::dsp::envelope::peak_power;
use crate::error::{About, Result, failed, usage};
use crate::flowgraph::{Graph, Node};
use crate::iq::output::Output;
use crate::iq::{Choice, Reader, describe, is_file_name};
use crate::measure::ONLY_ZEROS;
use crate::metadata::Info;
use crate::report::page::Page;
use crate::report::summary::Summary;

/// The file that a graph reads.
struct Input {
    path: PathBuf,
    choice: Choice,
    info: Info,
}

impl Input {
    /// `None` unless the block reads a regular file of several channels.
    fn of(node: &Node) -> Result<Option<Self>> {
        let Some(path) = node.path().filter(|path| is_file_name(path)) else {
            return Ok(None);
        };
        let choice = choice(&node.settings);
        let info = describe(&path, &choice)?;
        Ok(info.several_channels.map(|_| Self { path, choice, info }))
    }

    fn open(&self, channel: usize) -> Result<Reader> {
        Reader::open(
            &self.path,
            &Choice {
                channel: Some(channel),
                ..self.choice.clone()
            },
        )
    }

    /// The highest power of a channel's samples.
    fn peak_power(&self, channel: usize) -> Result<f32> {
        let mut reader = self.open(channel)?;
        let mut chunk = Vec::new();
        let mut peak = 0f32;
        loop {
            reader.read(&mut chunk)?;
            if chunk.is_empty() {
                return Ok(peak);
            }
            peak = peak.max(peak_power(&chunk));
        }
    }
}

/// One channel that is not silent, and the graph that processes it.
struct Channel {
    number: usize,
    graph: Graph,
}

impl Channel {
    fn blame<T>(&self, result: Result<T>) -> Result<T> {
        result.about(format!("channel {}", self.number))
    }
}

/// Sets the source to this channel, and the reference too if that has several.
fn choose(graph: &mut Graph, channel: usize) -> Result<()> {
    graph.nodes[0].settings.put(&CHANNEL, &Some(channel))?;
    if let Ok(reference) = graph.find(REFERENCE)
        && Input::of(&graph.nodes[reference])?.is_some()
    {
        graph.nodes[reference]
            .settings
            .put(&CHANNEL, &Some(channel))?;
    }
    Ok(())
}

/// The reports of all channels.
struct Joined {
    page: Page,
    json: Vec<Value>,
    /// Each warning, and the channels that gave it.
    warnings: Vec<(String, Vec<usize>)>,
}

impl Joined {
    fn add(&mut self, number: usize, page: Page, mut json: Value) {
        self.page.title = page.title;
        for mut table in page.tables {
            match table.first_mut().filter(|row| row[0].is_empty()) {
                Some(head) => head[0] = format!("Channel {number}"),
                None => table.insert(0, vec![format!("Channel {number}"), String::new()]),
            }
            self.page.tables.push(table);
        }
        self.page.remarks.extend(
            page.remarks
                .iter()
                .map(|remark| format!("Channel {number}: {remark}")),
        );
        for mut chart in page.charts {
            chart.title = format!("Channel {number}: {}", chart.title);
            self.page.charts.push(chart);
        }
        for warning in page.warnings {
            match self.warnings.iter_mut().find(|known| known.0 == warning) {
                Some(known) => known.1.push(number),
                None => self.warnings.push((warning, vec![number])),
            }
        }
        json["channel"] = json!(number);
        json["silent"] = json!(false);
        self.json[number] = json;
    }

    /// A warning that all of `count` channels gave stands once.
    fn settle_warnings(&mut self, count: usize) {
        for (warning, numbers) in self.warnings.drain(..) {
            if numbers.len() == count {
                self.page.warnings.push(warning);
            } else {
                self.page.warnings.extend(
                    numbers
                        .iter()
                        .map(|number| format!("channel {number}: {warning}")),
                );
            }
        }
    }
}

fn check(graph: &Graph, session: &Session, input: &Input) -> Result<()> {
    let is_live = session.ui.is_some() || graph.nodes.iter().any(|node| node.role() == Role::Radio);
    let is_endless = graph.nodes[0].settings.get(&REPEAT)
        && !graph.nodes.iter().any(|node| node.role() == Role::Pace);
    if is_live || is_endless {
        return Err(usage!(
            "{}: it has {} channels, and a radio, the web UI or an endless stream takes one; choose it with --file-channel",
            input.path.display(),
            input.info.channels()
        ));
    }
    graph.check_paths(&session.report.files())?;
    session.report.check()
}

/// As [`session::run`], for each channel of the input.
pub fn run(
    mut graph: Graph,
    session: &Session,
    unused: Vec<String>,
    to_json: fn(&Summary) -> Value,
) -> Result<()> {
    if graph.nodes[0].role() != Role::File {
        return session::run(graph, session, unused, to_json);
    }
    if let Some(channel) = graph.nodes[0].settings.get(&CHANNEL) {
        choose(&mut graph, channel)?;
        return session::run(graph, session, unused, to_json);
    }
    match Input::of(&graph.nodes[0])? {
        Some(input) => run_each(&graph, &input, session, unused, to_json),
        None => session::run(graph, session, unused, to_json),
    }
}

fn run_each(
    graph: &Graph,
    input: &Input,
    session: &Session,
    unused: Vec<String>,
    to_json: fn(&Summary) -> Value,
) -> Result<()> {
    check(graph, session, input)?;
    let mut without_sink = graph.clone();
    let sink = without_sink.take_last_writer();
    let mut output = sink
        .map(|sink| interleave::Interleaver::new(&sink, input))
        .transpose()?;
    let numbers = 0..input.info.channels();
    let peaks: Vec<f32> = numbers
        .clone()
        .map(|number| input.peak_power(number))
        .collect::<Result<_>>()?;
    let mut channels = Vec::new();
    for number in numbers.clone().filter(|&number| peaks[number] > 0.0) {
        let mut graph = without_sink.clone();
        choose(&mut graph, number)?;
        channels.push(Channel { number, graph });
    }
    if channels.is_empty() {
        return Err(failed!("{}: {ONLY_ZEROS}", input.path.display()));
    }
    let common = common::agree(
        &mut channels,
        peaks.iter().copied().fold(0.0, f32::max),
        session,
    )?;
    let mut joined = Joined {
        page: Page {
            remarks: common.remarks(),
            warnings: [common.warnings.clone(), unused].concat(),
            ..Page::default()
        },
        json: numbers
            .clone()
            .map(|number| json!({ "channel": number, "silent": true }))
            .collect(),
        warnings: Vec::new(),
    };
    for channel in &channels {
        let mut graph = channel.graph.clone();
        if let Some(output) = &mut output {
            output.add_sink(&mut graph, channel.number)?;
        }
        let outcome = channel.blame(session::supervise(graph, session))?;
        outcome.commit()?;
        let summary = session::summarise(&outcome, session)?;
        joined.add(
            channel.number,
            session::page(&outcome, &summary, session),
            to_json(&summary),
        );
    }
    joined.settle_warnings(channels.len());
    let silent = numbers.filter(|&number| peaks[number] == 0.0);
    joined
        .page
        .remarks
        .extend(silent.map(|number| format!("Channel {number} is silent.")));
    let mut files = Vec::new();
    if let Some(output) = output {
        let finished = output.finish(&common)?;
        joined.page.warnings.extend(finished.warnings);
        files = finished.outputs;
    }
    let mut json = json!({ "channels": joined.json, "warnings": joined.page.warnings });
    if let Some(dbfs) = common.ceiling_dbfs {
        json["ceiling_dbfs"] = json!(dbfs);
    }
    session::deliver(
        graph.writes_to_pipe(),
        &session.report,
        &joined.page,
        &json,
        || files.into_iter().try_for_each(Output::commit),
    )
}
