//! FutureSDR's REST routes, in their stock shapes. They are answered from the monitors and never from the
//! runtime, which hangs when asked about a finished block.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use futuresdr::runtime::{
    BlockDescription, BlockId, FlowgraphDescription, FlowgraphId, Pmt, PortId,
};

use super::diagram::Diagram;
use super::site::Site;
use crate::blocks::host::message;

type Answer<T> = Result<Json<T>, StatusCode>;

pub fn routes() -> Router<Arc<Site>> {
    Router::new()
        .route("/api/fg/", get(Json([FlowgraphId(0)])))
        .route("/api/fg/{fg}/", get(flowgraph))
        .route("/api/fg/{fg}/block/{block}/", get(block))
        .route(
            "/api/fg/{fg}/block/{block}/call/{handler}/",
            get(|path, site| call(path, site, Json(Pmt::Null))).post(call),
        )
}

fn describe(ui: &Diagram, index: usize) -> Option<BlockDescription> {
    let (name, monitor) = ui.blocks.get(index)?;
    let names = |present: bool, names: &[&str]| {
        if present {
            names.iter().map(|&name| name.into()).collect()
        } else {
            Vec::new()
        }
    };
    let ports = monitor.as_ref().map(|monitor| monitor.0.signature.ports[0]);
    let input = ports.map_or(ui.edges.iter().any(|edge| edge.1 == index), |ports| {
        ports.0.is_some()
    });
    let output = ports.map_or(ui.edges.iter().any(|edge| edge.0 == index), |ports| {
        ports.1.is_some()
    });
    Some(BlockDescription {
        id: BlockId(index),
        type_name: monitor
            .as_ref()
            .map_or("Block", |monitor| monitor.0.type_name)
            .into(),
        instance_name: name.clone(),
        stream_inputs: names(input, &["input"]),
        stream_outputs: names(output, &["output"]),
        message_inputs: names(monitor.is_some(), &["set", "get"]),
        message_outputs: names(monitor.is_some() && input && output, &["readings"]),
        blocking: false,
    })
}

async fn flowgraph(
    Path(flowgraph): Path<usize>,
    State(site): State<Arc<Site>>,
) -> Answer<FlowgraphDescription> {
    let edge = |&(from, to): &(usize, usize)| {
        (
            BlockId(from),
            PortId::new("output"),
            BlockId(to),
            PortId::new("input"),
        )
    };
    let blocks = (0..).map_while(|index| describe(&site.ui, index)).collect();
    let description = FlowgraphDescription {
        blocks,
        stream_edges: site.ui.edges.iter().map(edge).collect(),
        message_edges: Vec::new(),
    };
    (flowgraph == 0)
        .then_some(Json(description))
        .ok_or(StatusCode::BAD_REQUEST)
}

async fn block(
    Path((flowgraph, block)): Path<(usize, usize)>,
    State(site): State<Arc<Site>>,
) -> Answer<BlockDescription> {
    describe(&site.ui, block)
        .filter(|_| flowgraph == 0)
        .map(Json)
        .ok_or(StatusCode::BAD_REQUEST)
}

/// A GET calls with `Pmt::Null`, which only asks.
async fn call(
    Path((flowgraph, block, handler)): Path<(usize, usize, String)>,
    State(site): State<Arc<Site>>,
    Json(pmt): Json<Pmt>,
) -> Answer<Pmt> {
    let answer = tokio::task::spawn_blocking(move || {
        let monitor = site.ui.monitor(block).filter(|_| flowgraph == 0)?;
        match handler.as_str() {
            "set" => Some(message::set(monitor, &pmt)),
            "get" => Some(message::get(monitor)),
            _ => None,
        }
    });
    answer
        .await
        .ok()
        .flatten()
        .map(Json)
        .ok_or(StatusCode::BAD_REQUEST)
}
