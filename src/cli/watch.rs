//! Sees a run to its end: the web UI, progress, Ctrl-C, and the notices of a live stream.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::ending;
use super::option_groups::Session;
use super::terminal::{eprint, progress_bar};
use super::winding::{Winding, first_source};
use crate::blocks::Monitor;

use crate::blocks::host::signature::Role;
use crate::error::{About, Result, failed};
use crate::flowgraph::{Graph, Outcome, Running};

use crate::job::readings::Readings;
use crate::measure::doubts::ONLY_ZEROS;
use crate::notice::{Notice, notice};
use crate::radio::{Counts, RadioReadings};

use crate::signal::gate::bursts::BURSTS;
use crate::sync::lock;
use crate::units::si;
use crate::web::{Bound, Ui, UiServer};

/// Runs shorter than this show no progress.
const PROGRESS_DELAY: Duration = Duration::from_millis(500);
/// After this long a live stream has settled, and is judged.
const SETTLED: Duration = Duration::from_secs(2);

/// The web UI outlives the flowgraph, since only the end of the command shows whether the run has failed.
static PAGE: Mutex<Option<UiServer>> = Mutex::new(None);

/// Prints a warning, unless those very words have been printed.
pub fn tell(notice: &Notice) {
    static TOLD: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if lock(&TOLD).insert(notice.to_string()) {
        eprint(&format!("warning: {notice}\n"));
    }
}

/// Says which block is to blame, if the blocks together take longer than the live signal lasts.
pub fn lag(graph: &Graph, monitors: &[Monitor]) -> Option<Notice> {
    let clock = &monitors[graph.clock()?];
    let rate = clock.0.rate_hz?;
    let busy = |monitor: &Monitor| monitor.0.busy_nanos.load(Relaxed) as f64 / 1e9;
    let total: f64 = monitors.iter().map(busy).sum();
    let (node, slowest) = graph
        .nodes
        .iter()
        .zip(monitors)
        .max_by(|a, b| busy(a.1).total_cmp(&busy(b.1)))?;
    let possible = clock.items() as f64 / total;
    (possible < rate && total > 0.2).then(|| {
        let method = slowest.typed_readings().method().map_or(String::new(), |method| format!(" ({method})"));
        notice!("falls-behind", "the stream cannot keep up with {}: it manages about {}, and `{}`{method} takes {:.0}% of the time",
            si(rate, "S/s"),
            si(crate::units::rounded(possible, 2), "S/s"),
            node.name,
            100.0 * busy(slowest) / total).figure("possible_hz", possible).advise("lower <rate>, or use a lighter method").miss().worded(graph.host()) })
}

/// Tells of a source that has stalled while its last items waited in the blocks, or in a radio's packet.
pub fn stall(graph: &Graph, monitors: &[Monitor]) -> Option<Notice> {
    let holds_back = |monitor: &Monitor| {
        monitor.0.holds_back.load(Relaxed) || monitor.0.signature.role == Role::Radio
    };
    let has_stalled = monitors
        .iter()
        .any(|monitor| monitor.0.has_stalled.load(Relaxed));
    let has_output = graph
        .nodes
        .iter()
        .any(|node| node.is_sink() && node.role() != Role::Plain);
    let is_stated = graph.nodes.iter().any(|node| node.settings.get(&BURSTS));
    (has_stalled && !is_stated && has_output && monitors.iter().any(holds_back)).then(|| {
        notice!("source-stalled", "the input paused while the end of what had come was still held back, so that waited for more")
            .advise("if it sends packets, <bursts=true> lets each leave whole")
            .worded(graph.host())
    })
}

fn radio_readings(monitor: &Monitor) -> Option<RadioReadings> {
    match monitor.typed_readings() {
        Readings::Radio(readings) => Some(readings),
        _ => None,
    }
}

/// Tells the page how the command ends, with the `failure` if there is one, and stops its server.
pub fn end_page(failure: Option<String>) {
    if let Some(server) = lock(&PAGE).take() {
        // Its watchers need time to take the last state.
        ending::allow(Duration::from_secs(2));
        server.end(failure);
    }
}

fn serve(bound: Bound, graph: &Graph, monitors: &[Monitor], session: &Session) -> Result<()> {
    let (nodes, edges) = (&graph.nodes, &graph.edges);
    let ui = nodes
        .iter()
        .zip(monitors)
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
        .serve_on(bound, true)?;
    eprint(&format!("The web UI is at {}\n", server.url()));
    *lock(&PAGE) = Some(server);
    Ok(())
}

/// With `plots`, the meters keep what they need. The page shows the `known` notices from the start.
pub fn supervise(
    graph: Graph,
    session: &Session,
    plots: bool,
    known: &[Notice],
) -> Result<Outcome> {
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
    let mut winding = None;
    let running = graph.start(plots, |graph, monitors| {
        winding = Some(Winding::begin(graph, monitors)?);
        bound.map_or(Ok(()), |bound| serve(bound, graph, monitors, session))
    })?;
    let radio = running
        .monitors
        .iter()
        .find(|monitor| monitor.0.signature.role == Role::Radio)
        .cloned();
    if !session.report.json
        && let Some(radio) = radio.as_ref().and_then(radio_readings)
    {
        eprint(&format!("The radio is set to {}.\n", radio.tuning));
    }
    let source = running.monitors[first_source(&running.graph)].clone();
    let started = Instant::now();
    let bar = progress_bar(source.0.expected);
    // A file's notices wait for its report. JSON that takes standard error must stand there alone.
    let is_live = running.graph.clock().is_some() || source.0.expected.is_none();
    let tells = is_live && !(session.report.json && running.graph.writes_to_pipe());
    let mut told = BTreeSet::new();
    let outcome = running.wait(|running: &Running| {
        winding.iter_mut().for_each(|winding| winding.tick(running));
        if started.elapsed() > PROGRESS_DELAY {
            bar.set_position(source.items());
            if let Some(radio) = radio.as_ref().and_then(radio_readings)
                && let Counts::Transmit {
                    underflows: Some(underflows),
                    ..
                } = radio.counts
            {
                bar.set_message(format!("({underflows} underflows)"));
            }
        }
        let lag = lag(&running.graph, &running.monitors).filter(|_| started.elapsed() > SETTLED);
        let found: Vec<Notice> = lag
            .into_iter()
            .chain(stall(&running.graph, &running.monitors))
            .collect();
        if let Some(page) = &*lock(&PAGE) {
            page.tell([known, &found].concat());
        }
        if !tells {
            return;
        }
        let notices = running.monitors.iter().flat_map(Monitor::notices);
        for notice in notices.chain(found).filter(Notice::is_warning) {
            if told.insert(notice.code) {
                bar.suspend(|| tell(&notice));
            }
        }
    });

    winding.map_or(Ok(()), Winding::end)?;
    let outcome = outcome.map_err(|error| source.0.stop.failure().unwrap_or(error))?;
    let silent = |monitor: &Monitor| {
        monitor.items() > 0 && matches!(monitor.typed_readings(), Readings::Silence { .. })
    };
    match outcome.monitors.iter().position(silent) {
        Some(meter) => Err(source
            .0
            .stop
            .failure()
            .unwrap_or_else(|| outcome.blame(meter, failed!("{ONLY_ZEROS}")))),
        None => Ok(outcome),
    }
}
