//! Runs a graph for a person or a script, and then gives the report, and last of all the files.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde_json::{Value, json};

use super::option_groups::{ReportArgs, Session};
use super::terminal::{eprint, print};
use super::{ending, watch};
use crate::amplifier::benefit::{Question, USUAL_EVM_PERCENT};
use crate::amplifier::device::Device;
use crate::amplifier::options;
use crate::amplifier::{Amplifier, AmplifierOptions};
use crate::blocks::host::signature::Role;
use crate::error::{About, Result, failed};
use crate::flowgraph::{Graph, Node, Outcome};
use crate::iq::output::Output;
use crate::iq::{check_distinct, is_pipe};
use crate::job::configure::{BYPASS, method_of};
use crate::job::report::{AFTER, BEFORE, Report};
use crate::job::stages::predistort;
use crate::notice::{Notice, notice};
use crate::reduce::Family;
use crate::report::charts::charts;
use crate::report::meter_table;
use crate::report::page::{Page, file_name};
use crate::report::remarks::remarks;
use crate::report::verdict::benefit;
use crate::settings::Settings;
use crate::standards::STANDARD_PAPR;

/// Under `--strict`, a target or a limit was missed.
pub static WAS_MISSED: AtomicBool = AtomicBool::new(false);

/// How a run is to be reported.
pub struct Telling<'a> {
    pub session: &'a Session,
    /// Of options that have no effect.
    pub unused: Vec<Notice>,
    pub is_measurement: bool,
}

impl<'a> Telling<'a> {
    pub fn new(session: &'a Session, unused: Vec<Notice>) -> Self {
        Self {
            session,
            unused,
            is_measurement: false,
        }
    }
}

pub fn supervise(graph: Graph, telling: &Telling) -> Result<Outcome> {
    let session = telling.session;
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
    watch::supervise(graph, session, plots, &telling.unused)
}

/// What the options ask about an amplifier, if anything.
fn question(session: &Session, graph: &Graph) -> Result<Option<Question>> {
    if session.amplifier.is_none()
        && session.aclr_limit.or(session.evm_limit).is_none()
        && session.report.report.is_none()
    {
        return Ok(None);
    }
    let predistorter = graph
        .nodes
        .iter()
        .find(|node| node.kind.signature.name == predistort::NAME && !node.settings.get(&BYPASS));
    let own = predistorter.map(|node| AmplifierOptions::read(&node.settings));
    let (settings, amplifier) = match (&session.amplifier, &own) {
        (None, Some(own)) => (
            own.write(Settings::new(options::PARAMS))?,
            Amplifier::new(own)?.device().clone(),
        ),
        (text, _) => {
            let text = text.as_deref().unwrap_or("model=rapp,smoothness=3");
            (
                options::parse(text).about("--amplifier")?,
                Device::parse(text).about("--amplifier")?.0,
            )
        }
    };
    let mut methods = graph
        .nodes
        .iter()
        .filter_map(|node| method_of(&node.settings).ok()?);
    let question = Question {
        predistorted: own == Some(AmplifierOptions::read(&settings)),
        amplifier,
        name: settings.to_string(),
        aclr_limit_db: session.aclr_limit,
        evm_limit_percent: session.evm_limit.unwrap_or(USUAL_EVM_PERCENT),
        distortionless: methods.all(|method| method.family() != Family::Waveform)
            && graph.nodes.iter().all(|node| {
                node.role() != Role::Standard || node.settings.get(&STANDARD_PAPR).is_none()
            }),
    };
    Ok(Some(question))
}

pub fn summarise(outcome: &Outcome, telling: &Telling) -> Result<Report> {
    let session = telling.session;
    let mut summary = outcome.report();
    summary.is_measurement = telling.is_measurement;
    if let Some(question) = question(session, &outcome.graph)? {
        let meters = outcome.monitor(BEFORE).zip(outcome.monitor(AFTER));
        summary.benefit = meters.and_then(|(before, after)| benefit(before, after, &question));
    }
    let given = [
        ("--amplifier", session.amplifier.is_some()),
        ("--aclr-limit", session.aclr_limit.is_some()),
        ("--evm-limit", session.evm_limit.is_some()),
    ];
    let idle = given
        .iter()
        .filter(|(_, is_given)| *is_given && summary.benefit.is_none());
    let reason = "has nothing to judge: it needs a signal before and after reduction";
    let idle: Vec<Notice> = idle
        .map(|(option, _)| notice!("no-effect", "{option} {reason}"))
        .collect();
    summary.add_notices([idle, telling.unused.clone()].concat());
    summary.add_notices(watch::lag(&outcome.graph, &outcome.monitors));
    summary.add_notices(watch::stall(&outcome.graph, &outcome.monitors));
    Ok(summary)
}

pub fn page(outcome: &Outcome, summary: &Report, session: &Session) -> Page {
    let names = |is_its: fn(&Node) -> bool| {
        let paths = outcome
            .graph
            .nodes
            .iter()
            .filter(|node| is_its(node))
            .filter_map(Node::path);
        let names: Vec<String> = paths
            .filter(|path| !is_pipe(path))
            .map(|path| file_name(&path))
            .collect();
        (!names.is_empty()).then(|| names.join(" and "))
    };
    let input = names(Node::is_source).unwrap_or("the stream".into());
    let output = names(Node::writes).map_or(String::new(), |names| format!(", into {names}"));
    Page {
        title: format!("Peaks of {input}{output}"),
        tables: vec![meter_table::rows(summary)],
        remarks: remarks(summary),
        notices: summary.notices.clone(),
        charts: if session.report.files().is_empty() {
            Vec::new()
        } else {
            charts(outcome)
        },
    }
}

pub fn run(graph: Graph, telling: &Telling) -> Result<()> {
    let session = telling.session;
    let outcome = supervise(graph, telling)?;
    let summary = summarise(&outcome, telling)?;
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
        &json!(summary),
        commit,
    )?;
    if let Some(failure) = outcome.monitors[0].0.stop.failure() {
        return Err(failure);
    }
    match summary.link_failures().next() {
        Some(failure) => Err(failed!("{}", failure.cause)),
        None => Ok(()),
    }
}

/// Gives the files their names by `commit`, and writes and prints the report. `piped` says that the samples take standard output.
pub fn deliver(
    piped: bool,
    report: &ReportArgs,
    page: &Page,
    json: &Value,
    commit: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let pictures = report.stage(page)?;
    ending::commit(|| commit().and_then(|()| pictures.into_iter().try_for_each(Output::commit)))?;

    WAS_MISSED.store(
        report.strict && page.notices.iter().any(|notice| notice.is_miss),
        Relaxed,
    );
    let text = if report.json {
        format!("{json:#}\n")
    } else {
        page.text()
    };
    // When the output takes standard output, the report takes standard error, and JSON must stand there alone.
    if !(report.json && piped) {
        // A miss that was asked for is told too, if it sets the status.
        let told = page
            .notices
            .iter()
            .filter(|notice| notice.is_warning() || report.strict && notice.is_miss);
        told.for_each(watch::tell);
    }
    if piped {
        eprint(&text);
        return Ok(());
    }
    print(&text)
}
