//! The page, and the routes that it uses.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use axum::body::Bytes;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::watch;

use super::diagram::is_outlet;
use super::guard::{self, Guard};
use super::site::{self, MOST_WATCHERS, Site};
use super::{save, stock};
use crate::blocks::Monitor;
use crate::error::{Error, Result, unknown, usage};
use crate::sync::lock;

const LONGEST_REQUEST: usize = 16 << 10;
/// A watcher is sent no more than this, which leaves room under 1 Mbit/s for the headers.
const BYTES_A_SECOND: f64 = 115e3;

const PAGE: &str = include_str!("../../assets/ui/index.html");
const STYLE: &str = include_str!("../../assets/ui/style.css");
macro_rules! scripts {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../assets/ui/", $name)))),*] };
}
const SCRIPTS: &[(&str, &str)] = scripts!(
    "app.js",
    "controls.js",
    "dom.js",
    "graph.js",
    "instruments.js",
    "plot.js",
    "readouts.js",
    "timeline.js"
);

pub fn router(site: Arc<Site>, guard: Guard) -> Router {
    let text = |kind: &str, body: &'static str| {
        let kind = format!("text/{kind}; charset=utf-8");
        get(([(header::CONTENT_TYPE, kind)], body))
    };
    let mut router = Router::new();
    for &(name, body) in SCRIPTS {
        router = router.route(&format!("/assets/{name}"), text("javascript", body));
    }
    router
        .route("/", text("html", PAGE))
        .route("/assets/style.css", text("css", STYLE))
        .route("/api/state", get(state))
        .route("/api/live", get(live))
        .route("/api/set", post(set))
        .route("/api/mute", post(mute))
        .route("/api/flowgraph.toml", get(flowgraph))
        .merge(stock::routes())
        .layer(DefaultBodyLimit::max(LONGEST_REQUEST))
        .layer(middleware::from_fn_with_state(
            Arc::new(guard),
            guard::check,
        ))
        .with_state(site)
}

fn refused(status: StatusCode, error: Error) -> Response {
    (status, Json(json!({ "error": error.to_string() }))).into_response()
}

async fn state(State(site): State<Arc<Site>>) -> Response {
    *lock(&site.last_asked) = Some(Instant::now());
    let state = site.state.borrow().clone();
    (
        [(header::CONTENT_TYPE, "application/json")],
        state.text(|_| true),
    )
        .into_response()
}

async fn live(State(site): State<Arc<Site>>, upgrade: WebSocketUpgrade) -> Response {
    if site.state.receiver_count() >= MOST_WATCHERS {
        return (
            StatusCode::SERVICE_UNAVAILABLE,
            "Too many clients are watching.\n",
        )
            .into_response();
    }
    let states = site.state.subscribe();
    upgrade
        .max_message_size(LONGEST_REQUEST)
        .max_frame_size(LONGEST_REQUEST)
        .on_upgrade(|socket| send_states(site, states, socket))
}

/// A slow client skips states, so nothing queues up for it. It may send the index of a block whose plots it wants too.
async fn send_states(
    site: Arc<Site>,
    mut states: watch::Receiver<Arc<site::State>>,
    mut socket: WebSocket,
) {
    let mut inspected: Option<usize> = None;
    states.mark_changed();
    loop {
        tokio::select! {
            Ok(()) = states.changed() => {}
            message = socket.recv() => {
                let Some(Ok(message)) = message else { return };
                if let Message::Text(text) = message {
                    inspected = text.parse().ok();
                }
                continue;
            }
        }
        inspected
            .and_then(|block| site.inspected.get(block))
            .inspect(|flag| flag.store(true, Relaxed));
        let state = states.borrow_and_update().clone();
        let text = state.text(|block| Some(block) == inspected);
        let pause = Duration::from_secs_f64(text.len() as f64 / BYTES_A_SECOND);
        if socket.send(Message::text(text)).await.is_err() {
            return;
        }
        tokio::time::sleep(pause).await;
    }
}

/// Does a change on a thread of its own, since a driver may be slow.
async fn change(work: impl FnOnce() -> Result<()> + Send + 'static, answer: Value) -> Response {
    match tokio::task::spawn_blocking(work).await {
        Ok(Ok(())) => Json(answer).into_response(),
        Ok(Err(error)) => refused(StatusCode::UNPROCESSABLE_ENTITY, error),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

#[derive(Deserialize)]
struct Mute {
    muted: bool,
}

/// With no body, it mutes. The zeros wait for nothing, not even for a change that is being made.
async fn mute(State(site): State<Arc<Site>>, body: Bytes) -> Response {
    let muted = match serde_json::from_slice::<Mute>(&body) {
        Ok(wanted) => wanted.muted,
        Err(_) if body.is_empty() => true,
        Err(_) => {
            return refused(
                StatusCode::UNPROCESSABLE_ENTITY,
                usage!("send {{\"muted\": true}} or {{\"muted\": false}}"),
            );
        }
    };
    let blocks = site
        .muted_blocks
        .iter()
        .filter_map(|&block| site.ui.monitor(block));
    let monitors: Vec<Monitor> = blocks
        .filter(|monitor| !monitor.is_finished())
        .cloned()
        .collect();
    if monitors.is_empty() {
        return refused(StatusCode::CONFLICT, usage!("this run sends no signal"));
    }
    monitors.iter().for_each(|monitor| monitor.set_muted(muted));
    let set_gains = move || {
        // Every radio is turned down, even if one fails.
        let sinks = monitors.iter().filter(|monitor| is_outlet(monitor));
        sinks
            .map(|sink| sink.set_all(&[]))
            .fold(Ok(()), Result::and)
    };
    change(set_gains, json!({ "muted": muted })).await
}

#[derive(Deserialize)]
struct Change {
    block: String,
    key: String,
    value: Value,
}

async fn set(State(site): State<Arc<Site>>, Json(wanted): Json<Change>) -> Response {
    let index = site.ui.index_of(&wanted.block);
    let Some(monitor) = index.and_then(|index| site.ui.monitor(index)).cloned() else {
        let ours = site.ui.blocks.iter().filter(|block| block.1.is_some());
        let error = unknown("block", &wanted.block, ours.map(|block| block.0.as_str()));
        return refused(StatusCode::NOT_FOUND, error);
    };
    let value = wanted
        .value
        .as_str()
        .map_or(wanted.value.to_string(), Into::into);
    let _turn = site.turn.lock().await;
    change(move || monitor.set(&wanted.key, &value), json!({})).await
}

async fn flowgraph(State(site): State<Arc<Site>>) -> Response {
    let headers = [
        (header::CONTENT_TYPE, "application/toml"),
        (
            header::CONTENT_DISPOSITION,
            "attachment; filename=\"flowgraph.toml\"",
        ),
    ];
    save::flowgraph(&site.ui).map_or_else(
        |error| refused(StatusCode::CONFLICT, error),
        |text| (headers, text).into_response(),
    )
}
