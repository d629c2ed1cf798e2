//! Words what the observer has seen as the state that clients get.

use std::sync::Arc;

use serde_json::{Value, json};

use super::distortion::judged;
use super::observer::Observer;
use super::output::{HISTORY, age};
use super::save;
use super::site::{MOST_WATCHERS, State};
use crate::blocks::Monitor;
use crate::job::control::Effect;
use crate::job::readings::Readings;
use crate::notice::Notice;
use crate::sync::lock;

/// No more of the last minute's changes than this are marked.
const MOST_MARKS: usize = 24;

/// The EVM that a block has found by its own reference: a receiver's, or that against a recording.
fn own_evm_percent(readings: &Readings) -> Option<f64> {
    match readings {
        Readings::Evm { evm, .. } => Some(evm.evm_percent),
        Readings::Link(link) => Some(link.quality.as_ref()?.evm_percent),
        _ => None,
    }
}

/// The output's readings.
fn output(observer: &mut Observer, block: usize) -> Option<Value> {
    let (ui, watch) = (&observer.site.ui, observer.watches[block].as_ref()?);
    let mut shown = observer.output.shown(
        &watch.scope,
        watch.figures.and_then(|figures| figures.aclr_db),
    );
    let chain = ui.chain_to(block);
    let readings = |block: usize| Some(&observer.watches[block].as_ref()?.readings);
    for &block in &chain {
        // Only a standard's reducer can tell its error from its tones.
        if let Some(all @ Readings::Standard(standard)) = readings(block)
            && standard.papr_db.is_some()
        {
            let own = all.figures()["evm_percent"].as_f64();
            shown.evm_percent = shown
                .evm_percent
                .zip(own)
                .map(|(rest, own)| rest.hypot(own));
        }
    }
    // A receiver sees every error on the way, so its figure stands alone.
    let receiver =
        (0..ui.blocks.len()).find_map(|block| Some((block, own_evm_percent(readings(block)?)?)));
    shown.evm_percent = receiver.map(|found| found.1).or(shown.evm_percent);
    if let Some(time) = watch.scope.ended() {
        observer.output.remember(&shown, time);
    }
    let mut json = json!(shown);
    json["block"] = ui.blocks[block].0.clone().into();
    if let Some(first) = judged(ui, &chain)
        .filter(|_| receiver.is_none())
        .map(|chain| chain[0])
    {
        json["evm_from"] = ui.blocks[first].0.clone().into();
    }
    if let Some((block, _)) = receiver {
        json["evm_by"] = ui.blocks[block].0.clone().into();
    }
    if let Some(densities) = watch.scope.last_densities() {
        json["last_spectrum"] = json!({ "capture": watch.shown, "dbfs": densities });
    }
    Some(json)
}

/// The last minute's live changes, each after its age.
fn marks(observer: &Observer) -> Vec<(f64, String)> {
    let mut marks = Vec::new();
    for (index, Monitor(block)) in observer.site.ui.indexed() {
        let (name, changes) = (&observer.site.ui.blocks[index].0, lock(&block.changes));
        let recent = changes
            .0
            .iter()
            .rev()
            .take(MOST_MARKS)
            .filter(|change| change.time.elapsed() < HISTORY);
        marks.extend(recent.map(|change| {
            (
                age(change.time),
                format!("{name}.{} = {}", change.key, change.value),
            )
        }));
    }
    marks.sort_by(|a, b| a.0.total_cmp(&b.0));
    marks.truncate(MOST_MARKS);
    marks
}

/// Each once, with the misses first.
fn notices(observer: &mut Observer) -> Vec<Notice> {
    let last_signal = observer.output.last_signal;
    let found = observer
        .watches
        .iter_mut()
        .flatten()
        .flat_map(|watch| watch.notices(last_signal));
    let mut all: Vec<Notice> = found
        .chain(lock(&observer.site.told).notices.clone())
        .collect();
    all.sort_by(|a, b| (a.rank(), &a.message).cmp(&(b.rank(), &b.message)));
    all.dedup_by(|a, b| a.message == b.message);
    all
}

fn block(observer: &Observer, index: usize) -> Value {
    let ui = &observer.site.ui;
    let distorts = |block| {
        ui.monitor(block)
            .is_some_and(|own| own.effect() == Effect::Distorts)
    };
    let is_before = |later: usize| ui.back_from(later).skip(1).any(|block| block == index);
    let mut json = observer
        .watch(index)
        .map_or(json!({ "controls": [], "readings": {} }), |watch| {
            watch.json()
        });
    json["name"] = ui.blocks[index].0.clone().into();
    json["feeds_output"] = observer
        .output_block
        .is_none_or(|output| is_before(output) || ui.back_from(index).any(|block| block == output))
        .into();
    json["last_to_distort"] = json!(
        distorts(index)
            .then(|| !(0..ui.blocks.len()).any(|later| is_before(later) && distorts(later)))
    );
    json
}

fn failure(observer: &Observer) -> Option<String> {
    let of_link = |readings: &Readings| match readings {
        Readings::Link(link) => Some(link.failure.as_ref()?.cause.clone()),
        _ => None,
    };
    let mut finished = observer
        .watches
        .iter()
        .flatten()
        .filter(|watch| watch.monitor.is_finished());
    let of_block = finished.find_map(|watch| {
        watch
            .monitor
            .error()
            .map(|error| error.to_string())
            .or_else(|| of_link(&watch.readings))
    });
    lock(&observer.site.told).failure.clone().or(of_block)
}

/// Looks at the blocks, and gives every client the new state. At the `last`, the run is over.
pub fn publish(observer: &mut Observer, last: bool) {
    observer.look(last);
    let site = observer.site.clone();
    let error = failure(observer);
    let status = match error {
        Some(_) => "failed",
        None if last || !site.is_supervised && site.ui.monitors().all(Monitor::is_finished) => {
            "finished"
        }
        None => "running",
    };
    let mut json = json!({
        "status": status,
        "error": error,
        "output": observer.output_block.and_then(|block| output(observer, block)).unwrap_or(json!({})),
        "muted": observer.is_muted(),
        "can_mute": !site.muted_blocks.is_empty(),
        "notices": notices(observer),
        "history": { "points": observer.output.history(), "changes": marks(observer) },
        "is_full": site.state.receiver_count() >= MOST_WATCHERS,
        "blocks": (0..site.ui.blocks.len()).map(|index| block(observer, index)).collect::<Vec<_>>(),
        "edges": site.ui.edges,
    });
    // The server is about to go, and the page must still be able to save the settings.
    if status != "running"
        && let Ok(text) = save::flowgraph(&site.ui)
    {
        json["flowgraph"] = text.into();
    }
    let mut parts = Vec::new();
    for (index, watch) in observer.watches.iter().enumerate() {
        let Some(watch) = watch else { continue };
        parts.push((index, observer.is_plotted(index), watch.plots.clone()));
        parts.push((
            index,
            Some(index) == observer.constellation_block,
            watch.constellation.clone(),
        ));
    }
    site.state.send_replace(Arc::new(State { json, parts }));
}
