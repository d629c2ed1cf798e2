//! Sees a run to its end: the web UI, progress, Ctrl-C, and word of a stream that falls behind.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::args::Session;
use super::tell;
use crate::blocks::Monitor;
use crate::blocks::meter::METER;
use crate::blocks::pace::PACE;
use crate::blocks::radio::{RADIO_SINK, RADIO_SOURCE};
use crate::error::{About, Result, failed};
use crate::flowgraph::{Graph, Node, Outcome, Running};
use crate::measure::ONLY_ZEROS;
use crate::report::summary::radio_words;
use crate::units::si;
use crate::web::{Bound, Ui, UiServer};

/// Runs shorter than this show no progress.
const PATIENCE: Duration = Duration::from_millis(500);
/// After this long a live stream has settled, and is judged.
const SETTLED: Duration = Duration::from_secs(2);

static INTERRUPTS: AtomicUsize = AtomicUsize::new(0);

/// From here on the first Ctrl-C lets the stream drain, the second drops what is on its way, and the fourth
/// ends the process as it stands.
fn catch_interrupts() {
    drop(ctrlc::set_handler(|| {
        if INTERRUPTS.fetch_add(1, Relaxed) >= 3 {
            std::process::exit(1);
        }
    }));
}

/// A bar, or a spinner if the end is not known. It draws only on a terminal.
pub fn progress_bar(total: Option<u64>) -> ProgressBar {
    let template = if total.is_some() {
        "{bar:40} {percent:>3}%, {eta} left {msg}"
    } else {
        "{spinner} {elapsed}, {human_pos} in {msg}"
    };
    let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear)
}

/// Says which block is to blame, if the blocks together take longer than the live signal lasts.
pub fn lag(graph: &Graph, monitors: &[Monitor]) -> Option<String> {
    let is_clock = |node: &Node| {
        [RADIO_SINK.name, RADIO_SOURCE.name].contains(&node.kind.name)
            || node.kind.name == PACE.name && node.settings.flag("real-time")
    };
    let clock = &monitors[graph.nodes.iter().position(is_clock)?];
    let (rate, busy) = (clock.0.rate_hz?, |monitor: &Monitor| {
        monitor.0.busy_nanos.load(Relaxed) as f64 / 1e9
    });
    let total: f64 = monitors.iter().map(busy).sum();
    let (node, slowest) = graph
        .nodes
        .iter()
        .zip(monitors)
        .max_by(|a, b| busy(a.1).total_cmp(&busy(b.1)))?;
    let possible = clock.items() as f64 / total;
    (possible < rate && total > 0.2).then(|| {
        let method = slowest.readings()["method"].as_str().map_or(String::new(), |method| format!(" ({method})"));
        format!(
            "the stream cannot keep up with {}: it manages about {}, and `{}`{method} takes {:.0}% of the time; lower --rate, or use a lighter method",
            si(rate, "S/s"),
            si(crate::units::rounded(possible, 2), "S/s"),
            node.name,
            100.0 * busy(slowest) / total,
        )
    })
}

fn serve(bound: Bound, running: &Running, session: &Session) -> Result<UiServer> {
    let (nodes, edges) = (&running.graph.nodes, &running.graph.edges);
    let ui = nodes
        .iter()
        .zip(&running.monitors)
        .fold(Ui::new(), |ui, (node, monitor)| {
            ui.block(&node.name, monitor.clone())
        });
    let ui = edges.iter().fold(ui, |ui, edge| {
        ui.chain([nodes[edge.from].name.as_str(), &nodes[edge.to].name])
    });
    let server = session
        .ui_token
        .iter()
        .fold(ui, |ui, token| ui.token(token))
        .serve_on(bound)?;
    tell(&format!("The web UI is at {}\n", server.url()));
    Ok(server)
}

/// With `plots`, the meters keep what they need.
pub fn supervise(graph: Graph, session: &Session, plots: bool) -> Result<Outcome> {
    let writes_files = graph.outputs_to().any(crate::iq::is_file_name);
    session
        .ui_token
        .iter()
        .try_for_each(|token| crate::web::check_token(token))?;
    let bound = session
        .ui
        .as_deref()
        .map(Bound::new)
        .transpose()
        .about("--ui")?;
    let running = graph.start(plots, catch_interrupts)?;
    let server = bound
        .map(|bound| serve(bound, &running, session))
        .transpose()
        .inspect_err(|_| running.abort());
    let radio = running
        .monitors
        .iter()
        .find(|monitor| [RADIO_SINK.name, RADIO_SOURCE.name].contains(&monitor.0.kind.name))
        .cloned();
    if let (Some(radio), false) = (&radio, session.report.json) {
        tell(&format!(
            "The radio is set to {}.\n",
            radio_words(&radio.readings())
        ));
    }
    let source = running.monitors[running
        .graph
        .nodes
        .iter()
        .position(Node::is_source)
        .unwrap_or(0)]
    .clone();
    // A file cut short would look complete. But what a radio has heard cannot be had again, so that is kept.
    let drains = !writes_files || source.0.kind.name == RADIO_SOURCE.name;
    let (started, bar, mut warned) = (
        Instant::now(),
        progress_bar(source.0.expected),
        session.report.json,
    );
    let outcome = running.wait(|running: &Running| {
        match INTERRUPTS.load(Relaxed) {
            0 => {}
            1 if drains => running.stop.request(),
            _ => running.abort(),
        }
        if started.elapsed() > PATIENCE {
            bar.set_position(source.items());
            radio
                .iter()
                .filter_map(|radio| radio.reading("underflows"))
                .for_each(|count| bar.set_message(format!("({count} underflows)")));
        }
        if let Some(lag) = (!warned && started.elapsed() > SETTLED)
            .then(|| lag(&running.graph, &running.monitors))
            .flatten()
        {
            bar.suspend(|| tell(&format!("warning: {lag}\n")));
            warned = true;
        }
    });
    drop(server?);
    // Ctrl-C is the ordinary end of an endless stream.
    if INTERRUPTS.load(Relaxed) > usize::from(drains && source.0.expected.is_none()) {
        return Err(failed!(
            "interrupted{}",
            if writes_files {
                "; no file was written or changed"
            } else {
                ""
            }
        ));
    }
    let outcome = outcome?;
    let silent = |monitor: &Monitor| {
        monitor.0.kind.name == METER.name
            && monitor.items() > 0
            && monitor.reading("papr_db").is_none()
    };
    match outcome.monitors.iter().position(silent) {
        Some(meter) => Err(outcome.blame(meter, failed!("{ONLY_ZEROS}"))),
        None => Ok(outcome),
    }
}
