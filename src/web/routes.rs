//! The page, and the routes that it uses.

use std::sync::Arc;

use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use serde::Deserialize;
use serde_json::{Value, json};

use super::guard::{self, Guard};
use super::site::Site;
use super::{save, stock};
use crate::error::{Error, unknown};

const LONGEST_REQUEST: usize = 16 << 10;
const MOST_WATCHERS: usize = 16;

const PAGE: &str = include_str!("../../assets/ui/index.html");
const STYLE: &str = include_str!("../../assets/ui/style.css");
const SCRIPTS: [(&str, &str); 6] = [
    ("app.js", include_str!("../../assets/ui/app.js")),
    ("controls.js", include_str!("../../assets/ui/controls.js")),
    ("dom.js", include_str!("../../assets/ui/dom.js")),
    ("graph.js", include_str!("../../assets/ui/graph.js")),
    (
        "instruments.js",
        include_str!("../../assets/ui/instruments.js"),
    ),
    ("plot.js", include_str!("../../assets/ui/plot.js")),
];

pub fn router(site: Arc<Site>, guard: Guard) -> Router {
    let text = |kind: &str, body: &'static str| {
        let kind = format!("text/{kind}; charset=utf-8");
        get(([(header::CONTENT_TYPE, kind)], body))
    };
    let mut router = Router::new();
    for (name, body) in SCRIPTS {
        router = router.route(&format!("/assets/{name}"), text("javascript", body));
    }
    router
        .route("/", text("html", PAGE))
        .route("/assets/style.css", text("css", STYLE))
        .route("/api/state", get(state))
        .route("/api/live", get(live))
        .route("/api/set", post(set))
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
    (
        [(header::CONTENT_TYPE, "application/json")],
        site.state.borrow().to_string(),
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
    let mut states = site.state.subscribe();
    states.mark_changed();
    // A slow client skips states, so nothing queues up for it.
    upgrade
        .max_message_size(LONGEST_REQUEST)
        .max_frame_size(LONGEST_REQUEST)
        .on_upgrade(|mut socket: WebSocket| async move {
            loop {
                let open = tokio::select! {
                    Ok(()) = states.changed() => {
                        let state = Message::text(&**states.borrow_and_update());
                        socket.send(state).await.is_ok()
                    }
                    message = socket.recv() => matches!(message, Some(Ok(_))),
                };
                if !open {
                    return;
                }
            }
        })
}

#[derive(Deserialize)]
struct Change {
    block: String,
    key: String,
    value: Value,
}

async fn set(State(site): State<Arc<Site>>, Json(change): Json<Change>) -> Response {
    let index = site.ui.index_of(&change.block);
    let Some(monitor) = index.and_then(|index| site.ui.monitor(index)).cloned() else {
        let ours = site.ui.blocks.iter().filter(|block| block.1.is_some());
        let error = unknown("block", &change.block, ours.map(|block| block.0.as_str()));
        return refused(StatusCode::NOT_FOUND, error);
    };
    let value = change
        .value
        .as_str()
        .map_or(change.value.to_string(), Into::into);
    match tokio::task::spawn_blocking(move || monitor.set(&change.key, &value)).await {
        Ok(Ok(())) => {
            site.changed();
            Json(json!({})).into_response()
        }
        Ok(Err(error)) => refused(StatusCode::UNPROCESSABLE_ENTITY, error),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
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
