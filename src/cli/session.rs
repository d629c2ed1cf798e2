//! Runs a graph for a person or a script: progress, Ctrl-C, the report, and last of all the files.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};

use super::args::Session;
use super::{print, tell};
use crate::blocks::meter::METER;
use crate::error::{Result, failed};
use crate::flowgraph::{Graph, Node, Outcome, Running};
use crate::iq::is_pipe;
use crate::measure::ONLY_ZEROS;
use crate::report::summary;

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

fn supervise(graph: Graph) -> Result<Outcome> {
    let writes_files = writes(&graph, false);
    let running = graph.start()?;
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

fn conclude(outcome: &Outcome, summary: &Value, session: &Session) -> Result<()> {
    outcome.commit()?;
    let text = if session.report.json { format!("{summary:#}\n") } else { summary::text(summary) };
    let piped = writes(&outcome.graph, true);
    if !(session.report.json && piped) {
        summary::list(&summary["warnings"])
            .iter()
            .filter_map(Value::as_str)
            .for_each(|warning| tell(&format!("warning: {warning}\n")));
    }
    if piped { Ok(tell(&text)) } else { print(&text) }
}

pub fn run(graph: Graph, session: &Session) -> Result<()> {
    let outcome = supervise(graph)?;
    conclude(&outcome, &summary::collect(&outcome), session)
}

/// As [`run`], with the one meter's readings at the top of the report.
pub fn measure(graph: Graph, session: &Session) -> Result<()> {
    let outcome = supervise(graph)?;
    let mut summary = outcome.monitor("meter").map_or(json!({}), |meter| meter.readings());
    if let Some(symbols) = outcome.monitor("symbols") {
        summary["ccdf_per_symbol_alone"] = symbols.readings()["ccdf_per_symbol"].take();
    }
    summary::collect(&outcome).as_object().into_iter().flatten().for_each(|(key, value)| summary[key] = value.clone());
    conclude(&outcome, &summary, session)
}
