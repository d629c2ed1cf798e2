//! Runs a graph for a person or a script, and then gives the report, and last of all the files.

use std::path::PathBuf;

use serde_json::Value;

use super::option_groups::{Report, Session};
use super::terminal::{eprint, print};
use super::watch;
use crate::amplifier::benefit::{Question, USUAL_EVM_PERCENT};
use crate::amplifier::device::Device;
use crate::amplifier::options;
use crate::blocks::host::configure::method_of;
use crate::blocks::host::signature::Role;
use crate::error::{About, Result, failed};
use crate::flowgraph::{Graph, Outcome};
use crate::iq::check_distinct;
use crate::iq::output::Output;
use crate::reduce::Family;
use crate::report::charts::charts;
use crate::report::meter_table;
use crate::report::page::Page;
use crate::report::remarks::remarks;
use crate::report::summary::{AFTER, BEFORE, Summary};
use crate::report::verdict::Verdict;
use crate::standards::STANDARD_PAPR;

pub fn supervise(graph: Graph, session: &Session) -> Result<Outcome> {
    graph.check_paths(&session.report.files())?;
    if let Some(text) = &session.amplifier {
        let file = options::parse(text)
            .about("--amplifier")?
            .get(&options::FILE);
        let written: Vec<PathBuf> = graph
            .outputs_to()
            .chain(session.report.files().iter().map(PathBuf::from))
            .collect();
        check_distinct(file.iter().map(PathBuf::from), written)?;
    }
    session.report.check()?;
    let plots = question(session, &graph)?.is_some() || !session.report.files().is_empty();
    watch::supervise(graph, session, plots)
}

/// What the options ask about an amplifier, if anything, and its settings in words.
fn question(session: &Session, graph: &Graph) -> Result<Option<(Question, String)>> {
    if session.amplifier.is_none()
        && session.aclr_limit.or(session.evm_limit).is_none()
        && session.report.report.is_none()
    {
        return Ok(None);
    }
    let text = session
        .amplifier
        .as_deref()
        .unwrap_or("model=rapp,smoothness=3");
    let settings = options::parse(text).about("--amplifier")?;
    let mut methods = graph
        .nodes
        .iter()
        .filter_map(|node| method_of(&node.settings).ok()?);
    let question = Question {
        amplifier: Device::parse(text).about("--amplifier")?.0,
        aclr_limit_db: session.aclr_limit,
        evm_limit_percent: session.evm_limit.unwrap_or(USUAL_EVM_PERCENT),
        distortionless: methods.all(|method| method.family() != Family::Waveform)
            && graph.nodes.iter().all(|node| {
                node.role() != Role::Standard || node.settings.get(&STANDARD_PAPR).is_none()
            }),
    };
    Ok(Some((question, settings.to_string())))
}

pub fn summarise(outcome: &Outcome, session: &Session) -> Result<Summary> {
    let mut summary = Summary::of(outcome);
    if let Some((question, amplifier)) = question(session, &outcome.graph)? {
        if let (Some(before), Some(after)) = (outcome.monitor(BEFORE), outcome.monitor(AFTER)) {
            summary.verdict = Verdict::of(before, after, &question, &amplifier);
        }
        let given = [
            ("--amplifier", session.amplifier.is_some()),
            ("--aclr-limit", session.aclr_limit.is_some()),
            ("--evm-limit", session.evm_limit.is_some()),
        ];
        for (option, _) in given
            .iter()
            .filter(|(_, is_given)| *is_given && summary.verdict.is_none())
        {
            summary.warnings.push(format!(
                "{option} has nothing to judge: it needs a signal before and after reduction"
            ));
        }
    }
    summary
        .warnings
        .extend(watch::lag(&outcome.graph, &outcome.monitors));
    Ok(summary)
}

pub fn page(outcome: &Outcome, summary: &Summary, session: &Session) -> Page {
    let mut sources = outcome.graph.nodes.iter().filter(|node| node.is_source());
    let input =
        sources.find_map(|node| Some(node.path()?.file_name()?.to_string_lossy().into_owned()));
    Page {
        title: format!("Peaks of {}", input.as_deref().unwrap_or("the stream")),
        tables: vec![meter_table::rows(summary)],
        remarks: remarks(summary),
        warnings: summary.warnings.clone(),
        charts: if session.report.files().is_empty() {
            Vec::new()
        } else {
            charts(outcome)
        },
    }
}

/// `to_json` gives the report its shape for `--json`. `unused` tells of options that have no effect.
pub fn run(
    graph: Graph,
    session: &Session,
    unused: Vec<String>,
    to_json: fn(&Summary) -> Value,
) -> Result<()> {
    let outcome = supervise(graph, session)?;
    let mut summary = summarise(&outcome, session)?;
    summary.warnings.extend(unused);
    let page = page(&outcome, &summary, session);
    let commit = || {
        if summary.keeps_files() {
            outcome.commit()
        } else {
            Ok(())
        }
    };
    deliver(
        outcome.graph.writes_to_pipe(),
        &session.report,
        &page,
        &to_json(&summary),
        commit,
    )?;
    match summary.link_failures().next() {
        Some(failure) => Err(failed!("{}", failure.cause)),
        None => Ok(()),
    }
}

/// Gives the files their names by `commit`, and writes and prints the report. `piped` says that the samples take standard output.
pub fn deliver(
    piped: bool,
    report: &Report,
    page: &Page,
    json: &Value,
    commit: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let pictures = report.stage(page)?;
    commit()?;
    pictures.into_iter().try_for_each(Output::commit)?;

    let text = if report.json {
        format!("{json:#}\n")
    } else {
        page.text()
    };
    // When the output takes standard output, the report takes standard error, and JSON must stand there alone.
    if !(report.json && piped) {
        for warning in &page.warnings {
            eprint(&format!("warning: {warning}\n"));
        }
    }
    if piped {
        eprint(&text);
        return Ok(());
    }
    print(&text)
}
