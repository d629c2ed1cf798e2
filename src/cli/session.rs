//! Runs a graph for a person or a script: progress, Ctrl-C, the report, and last of all the files.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};

use super::args::Session;
use super::{print, tell};
use crate::blocks::kind::method_of;
use crate::blocks::meter::METER;
use crate::dsp::amplifier::{self, Model};
use crate::error::{About, Result, failed};
use crate::flowgraph::{Graph, Node, Outcome, Running};
use crate::iq::is_pipe;
use crate::iq::output::Output;
use crate::measure::ONLY_ZEROS;
use crate::measure::benefit::Question;
use crate::reduce::Family;
use crate::report::charts::charts;
use crate::report::page::Page;
use crate::report::{summary, verdict};
use crate::settings::Settings;

/// Runs shorter than this show no progress.
const PATIENCE: Duration = Duration::from_millis(500);

static INTERRUPTS: AtomicUsize = AtomicUsize::new(0);

/// From here on the first Ctrl-C ends the run in good order, and the third ends the process.
fn catch_interrupts() {
    drop(ctrlc::set_handler(|| {
        if INTERRUPTS.fetch_add(1, Relaxed) >= 2 {
            std::process::exit(1);
        }
    }));
}

/// A bar, or a spinner if the end is not known. It draws only on a terminal.
pub fn progress_bar(total: Option<u64>) -> ProgressBar {
    let template =
        if total.is_some() { "{bar:40} {percent:>3}%, {eta} left" } else { "{spinner} {elapsed}, {human_pos} in" };
    let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar()))
        .with_finish(indicatif::ProgressFinish::AndClear)
}

fn writes(graph: &Graph, pipe: bool) -> bool {
    graph.nodes.iter().filter(|node| node.kind.name.ends_with("-sink")).filter_map(Node::path).any(|path| {
        if pipe { is_pipe(path) } else { !is_pipe(path) && path.metadata().map_or(true, |found| found.is_file()) }
    })
}

fn supervise(graph: Graph, session: &Session) -> Result<Outcome> {
    graph.check_paths(&session.report.files())?;
    session.report.check()?;
    let writes_files = writes(&graph, false);
    let running = graph.start(!session.report.files().is_empty() || question(session, &Graph::default())?.is_some())?;
    catch_interrupts();
    let source = running.monitors[running.graph.nodes.iter().position(Node::is_source).unwrap_or(0)].clone();
    let (started, bar) = (Instant::now(), progress_bar(source.0.expected));
    let outcome = running.wait(|running: &Running| {
        match INTERRUPTS.load(Relaxed) {
            0 => {}
            1 if !writes_files => running.stop.request(),
            _ => running.abort(),
        }
        if started.elapsed() > PATIENCE {
            bar.set_position(source.items());
        }
    });
    // Ctrl-C is the ordinary end of an endless stream, unless it would leave a file that looks complete.
    if INTERRUPTS.load(Relaxed) > usize::from(!writes_files && source.0.expected.is_none()) {
        return Err(failed!("interrupted{}", if writes_files { "; no file was written or changed" } else { "" }));
    }
    let outcome = outcome?;
    let silent = |i: &usize| {
        outcome.graph.nodes[*i].kind.name == METER.name
            && outcome.monitors[*i].items() > 0
            && outcome.monitors[*i].reading("papr_db").is_none()
    };
    match (0..outcome.monitors.len()).find(silent) {
        Some(meter) => Err(outcome.blame(meter, failed!("{ONLY_ZEROS}"))),
        None => Ok(outcome),
    }
}

/// What the options ask about an amplifier, if anything, and its settings in words.
fn question(session: &Session, graph: &Graph) -> Result<Option<(Question, String)>> {
    if session.amplifier.is_none()
        && session.aclr_limit.or(session.evm_limit).is_none()
        && session.report.report.is_none()
    {
        return Ok(None);
    }
    let text = session.amplifier.as_deref().unwrap_or("model=rapp,smoothness=3");
    let settings = Settings::parse(amplifier::PARAMS, text).about("--amplifier")?;
    let mut methods = graph.nodes.iter().filter_map(|node| method_of(&node.settings).ok()?);
    let question = Question {
        amplifier: Model::new(&settings, Some(1.0)).about("--amplifier")?,
        aclr_limit_db: session.aclr_limit,
        evm_limit_percent: session.evm_limit.unwrap_or(8.0),
        distortionless: methods.all(|method| method.family() != Family::Waveform),
    };
    Ok(Some((question, settings.to_string())))
}

fn conclude(outcome: &Outcome, mut summary: Value, session: &Session) -> Result<()> {
    let mut warnings: Vec<String> =
        summary::list(&summary["warnings"]).iter().filter_map(Value::as_str).map(Into::into).collect();
    if let Some((question, amplifier)) = question(session, &outcome.graph)? {
        match verdict::measure(outcome, &question, &amplifier) {
            Some(benefit) => summary["benefit"] = benefit,
            None if session.amplifier.is_some() => {
                warnings.push("--amplifier has nothing to judge: it needs a signal before and after reduction".into())
            }
            None => {}
        }
    }
    summary["warnings"] = json!(warnings);
    let input = outcome.graph.nodes.iter().filter(|node| node.is_source()).find_map(|node| node.path()?.file_name());
    let page = Page {
        title: format!("Peaks of {}", input.map_or("the stream".into(), |name| name.to_string_lossy())),
        tables: vec![summary::rows(&summary)],
        remarks: summary::remarks(&summary),
        warnings,
        charts: if session.report.files().is_empty() { Vec::new() } else { charts(outcome) },
    };
    let pictures = session.report.stage(&page)?;
    outcome.commit()?;
    pictures.into_iter().try_for_each(Output::commit)?;
    let text = if session.report.json { format!("{summary:#}\n") } else { page.text() };
    let piped = writes(&outcome.graph, true);
    if !(session.report.json && piped) {
        page.warnings.iter().for_each(|warning| tell(&format!("warning: {warning}\n")));
    }
    if piped {
        tell(&text);
        return Ok(());
    }
    print(&text)
}

pub fn run(graph: Graph, session: &Session) -> Result<()> {
    let outcome = supervise(graph, session)?;
    conclude(&outcome, summary::collect(&outcome), session)
}

/// As [`run`], with the one meter's readings at the top of the report.
pub fn measure(graph: Graph, session: &Session) -> Result<()> {
    let outcome = supervise(graph, session)?;
    let mut summary = outcome.monitor("meter").map_or(json!({}), |meter| meter.readings());
    if let Some(symbols) = outcome.monitor("symbols") {
        summary["ccdf_per_symbol_alone"] = symbols.readings()["ccdf_per_symbol"].take();
    }
    summary::collect(&outcome).as_object().into_iter().flatten().for_each(|(key, value)| summary[key] = value.clone());
    conclude(&outcome, summary, session)
}
