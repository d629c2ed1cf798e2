//! `reduce` and `measure` on a file of several channels. The graph runs once for each, and the reports are joined.

mod interleave;

use serde_json::json;

use super::chain::REFERENCE;
use super::option_groups::Session;
use super::session::{self, Telling};
use crate::blocks::files::{CHANNEL, REPEAT, SampleInput, choice};
use crate::blocks::host::run::RunOptions;
use crate::blocks::host::signature::Role;
use crate::error::{About, Result, usage};
use crate::flowgraph::{Graph, Node};
use crate::iq::output::Output;
use crate::iq::{Stamps, describe, is_file_name};
use crate::job::facts::{Common, Facts};
use crate::job::options::Job;
use crate::job::report::Report;
use crate::report::page::Page;

/// The number of channels, if the block reads a regular file of several.
fn channels_of(node: &Node) -> Result<Option<usize>> {
    let Some(path) = node.path().filter(|path| is_file_name(path)) else {
        return Ok(None);
    };
    let info = describe(&path, &choice(&node.settings))?;
    Ok(info.several_channels.map(|_| info.channels()))
}

/// Sets the source to this channel, and the reference too if that has several.
fn choose(graph: &mut Graph, channel: usize) -> Result<()> {
    graph.nodes[0].settings.put(&CHANNEL, &Some(channel))?;
    if let Ok(reference) = graph.find(REFERENCE)
        && channels_of(&graph.nodes[reference])?.is_some()
    {
        graph.nodes[reference]
            .settings
            .put(&CHANNEL, &Some(channel))?;
    }
    Ok(())
}

/// Adds the page of one channel to that of all.
fn join(all: &mut Page, number: usize, page: Page) {
    all.title = page.title;
    for mut table in page.tables {
        match table.first_mut().filter(|row| row[0].is_empty()) {
            Some(head) => head[0] = format!("Channel {number}"),
            None => table.insert(0, vec![format!("Channel {number}"), String::new()]),
        }
        all.tables.push(table);
    }
    let remarks = page.remarks.iter();
    all.remarks
        .extend(remarks.map(|remark| format!("Channel {number}: {remark}")));
    for mut chart in page.charts {
        chart.title = format!("Channel {number}: {}", chart.title);
        all.charts.push(chart);
    }
}

fn check(graph: &Graph, session: &Session, count: usize) -> Result<()> {
    let is_live = session.ui.is_some() || graph.nodes.iter().any(|node| node.role() == Role::Radio);
    let is_endless = graph.nodes[0].settings.get(&REPEAT)
        && !graph.nodes.iter().any(|node| node.role() == Role::Pace);
    if is_live || is_endless {
        return Err(usage!(
            "{}: it has {count} channels, and a radio, the web UI or an endless stream takes one; choose it with --file-channel",
            graph.nodes[0].path().unwrap_or_default().display()
        ));
    }
    graph.check_paths(&session.report.files())?;
    session.report.check()
}

/// As [`session::run`], for each channel of the input. `graph` is that of `job`.
pub fn run(mut graph: Graph, job: &Job, telling: &Telling) -> Result<()> {
    if graph.nodes[0].role() == Role::File {
        if let Some(channel) = graph.nodes[0].settings.get(&CHANNEL) {
            choose(&mut graph, channel)?;
        } else if let Some(count) = channels_of(&graph.nodes[0])? {
            return run_each(graph, count, job, telling);
        }
    }
    session::run(graph, telling)
}

fn run_each(mut graph: Graph, count: usize, job: &Job, telling: &Telling) -> Result<()> {
    let session = telling.session;
    check(&graph, session, count)?;
    let sources = graph.nodes.iter().filter(|node| node.is_source());
    let stamps = Stamps::of(sources.filter_map(Node::path));
    let piped = graph.writes_to_pipe();
    let sink = graph.take_last_writer();
    let mut output = sink
        .map(|sink| interleave::Interleaver::new(&sink, &graph.nodes[0]))
        .transpose()?;
    let mut inputs = Vec::new();
    for number in 0..count {
        choose(&mut graph, number)?;
        let mut facts = Facts::of_job(job);
        SampleInput::open(&graph.nodes[0].settings, &mut facts, &RunOptions::default())?;
        inputs.push(facts);
    }

    let (mut page, mut reports) = (Page::default(), Vec::new());
    for (number, common) in job.agree(&inputs)?.into_iter().enumerate() {
        let Some(common) = common else {
            page.remarks.push(format!("Channel {number} is silent."));
            reports.push(None);
            continue;
        };
        let conversion = output
            .as_ref()
            .and_then(|output| output.writer.conversion());
        let mut graph = Graph {
            common: Common {
                conversion,
                ..common
            },
            ..graph.clone()
        };
        choose(&mut graph, number)?;
        if let Some(output) = &mut output {
            output.add_sink(&mut graph, number)?;
        }
        let outcome = session::supervise(graph, telling).about(format!("channel {number}"))?;
        outcome.commit()?;
        let summary = session::summarise(&outcome, telling)?;
        join(
            &mut page,
            number,
            session::page(&outcome, &summary, session),
        );
        reports.push(Some(summary));
    }
    let mut report = Report::of_channels(reports, graph.host());
    if let Some(dbfs) = report.common_ceiling_dbfs() {
        page.remarks.insert(
            0,
            format!("All channels have one ceiling, at {dbfs:.2} dBFS."),
        );
    }
    let mut files = Vec::new();
    if let Some(output) = output {
        let finished = output.finish(job, &report)?;
        report.add_notices(finished.notices);
        files = finished.outputs;
    }
    stamps.check()?;
    page.notices = report.notices.clone();
    let commit = || files.into_iter().try_for_each(Output::commit);
    session::deliver(piped, &session.report, &page, &json!(report), commit)
}
