//! Gathers all that the page shows. One state serves every client, and none of them ever touches a block.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde_json::{Value, json};

use super::scope::Scope;
use super::site::Site;
use super::{constellation, distortion};
use crate::blocks::Monitor;
use crate::blocks::host::tap::Capture;
use crate::job::configure::{has_live_method, method_of};
use crate::job::control::View;
use crate::job::facts::Port;
use crate::level::options as level;
use crate::measure::evm::Sums;
use crate::reduce::REGISTRY;
use crate::settings::{Domain, Listed, Param, Settings};
use crate::sync::lock;

const CAPTURE: usize = 1 << 15;
/// More than the items between any two blocks of one rate.
const IN_FLIGHT: u64 = 1 << 17;
/// Captures that are still not complete after this long are shown as they are.
const CAPTURE_TIMEOUT: Duration = Duration::from_millis(1500);
/// Throughput is taken over at least this long.
const RATE_PERIOD: Duration = Duration::from_millis(900);

#[derive(Default)]
struct Watch {
    scope: Scope,
    view: Value,
    /// Items and busy time when the rate was last taken, and the rate and load since the time before.
    counted: (u64, u64),
    rate: (f64, f64),
    /// The EVM of its output. See [`distortion`].
    evm: Option<f64>,
}

pub struct Observer {
    site: Arc<Site>,
    watches: Vec<Watch>,
    changes: u64,
    armed: Option<Instant>,
    counted: Instant,
}

fn is_tapped(monitor: &Monitor) -> bool {
    monitor.0.port != Port::Bytes && !monitor.0.signature.is_sink()
}

/// A key that can change, with its value.
#[derive(Serialize)]
struct Control {
    #[serde(flatten)]
    key: Listed,
    value: Option<String>,
    /// For a method, the others.
    #[serde(rename = "choices", skip_serializing_if = "Option::is_none")]
    methods: Option<Vec<&'static str>>,
}

/// The keys that can change, a method's among them.
fn controls(settings: &Settings) -> Vec<Control> {
    let method = method_of(settings)
        .ok()
        .flatten()
        .filter(|_| has_live_method(settings));
    let control = |param: &Param, settings: &Settings| match &method {
        Some(method) if param.domain == Domain::Method => Control {
            key: param.listed(),
            value: Some(method.name().into()),
            methods: Some(REGISTRY.iter().map(|entry| entry.name).collect()),
        },
        _ => Control {
            key: param.listed(),
            value: settings.value(param).map(|value| value.to_string()),
            methods: None,
        },
    };
    let live = settings
        .params()
        .iter()
        .filter(|param| param.live && !level::is_idle(settings, param));
    let mut controls: Vec<Control> = live.map(|param| control(param, settings)).collect();
    if let Some(method) = &method {
        controls.extend(
            method
                .entry
                .params
                .iter()
                .filter(|param| !param.fixed)
                .map(|param| control(param, &method.settings)),
        );
    }
    controls
}

impl Observer {
    pub fn new(site: Arc<Site>) -> Self {
        Self {
            watches: site.ui.blocks.iter().map(|_| Watch::default()).collect(),
            site,
            changes: 0,
            armed: None,
            counted: Instant::now(),
        }
    }

    /// Streams that are about equally far on are asked for the same stretch, so that they can be compared.
    fn arm(&mut self, lead: u64) {
        let monitors = self.site.ui.monitors();
        let tapped: Vec<(&Monitor, u64)> = monitors
            .filter(|monitor| is_tapped(monitor))
            .map(|monitor| (monitor, monitor.items()))
            .collect();
        for &(Monitor(stream), items) in &tapped {
            let near = tapped
                .iter()
                .filter(|other| other.0.0.port == stream.port && other.1 <= items + IN_FLIGHT);
            let (least, lead) = match stream.port {
                Port::Samples => (CAPTURE, lead),
                _ => (CAPTURE / 8, 0),
            };
            let start = near.map(|other| other.1).max().unwrap_or(items) + lead;
            let layout = stream.layout.as_ref();
            let two_symbols = layout.map_or(0, |layout| 2 * layout.symbol_samples());
            stream.tap.arm(start, two_symbols.max(least));
        }
        self.armed = Some(Instant::now());
    }

    fn take_captures(&mut self, last: bool) {
        let site = self.site.clone();
        let changes = self.site.changes.load(Relaxed);
        let monitors = || site.ui.blocks.iter().map(|block| block.1.as_ref());
        let changed = std::mem::replace(&mut self.changes, changes) != changes;
        if changed {
            self.watches
                .iter_mut()
                .for_each(|watch| watch.scope.clear());
        }
        let Some(armed) = self.armed else {
            return self.arm(0);
        };
        if !last
            && !changed
            && armed.elapsed() < CAPTURE_TIMEOUT
            && site.ui.monitors().any(|monitor| monitor.0.tap.is_armed())
        {
            return;
        }
        let captures: Vec<Capture> = monitors()
            .map(|monitor| {
                monitor
                    .map(|monitor| monitor.0.tap.take())
                    .unwrap_or_default()
            })
            .collect();
        let before = site.ui.index_of("before").map(|index| &captures[index]);
        for (index, ((monitor, capture), watch)) in
            monitors().zip(&captures).zip(&mut self.watches).enumerate()
        {
            let Some(Monitor(stream)) = monitor.filter(|_| capture.items.len() >= 64) else {
                continue;
            };
            let aligned = |other: &&Capture| {
                other.start == capture.start && other.items.len() == capture.items.len()
            };
            watch.scope.gating = stream.gating;
            let plots = if stream.port == Port::Samples {
                watch.scope.update(&capture.items)
            } else {
                None
            };
            watch.view = plots.unwrap_or(json!({}));
            watch.view["constellation"] = json!(constellation::points(
                stream,
                capture,
                before.filter(aligned)
            ));
            match distortion::reference(&site, index).map(|input| &captures[input]) {
                Some(input) if aligned(&input) => {
                    watch.evm = Some(Sums::of(&input.items, &capture.items).evm())
                }
                // The two streams have different rates.
                Some(input) if input.start.abs_diff(capture.start) > IN_FLIGHT => watch.evm = None,
                _ => {}
            }
            if changed {
                // This capture began before the change, so it is shown once and not remembered.
                watch.scope.clear();
            }
        }
        self.arm(if changed { IN_FLIGHT / 2 } else { 0 });
    }

    fn measure_rates(&mut self) {
        let seconds = self.counted.elapsed();
        if seconds >= RATE_PERIOD {
            self.counted += seconds;
            for (watch, monitor) in self
                .watches
                .iter_mut()
                .zip(&self.site.ui.blocks)
                .filter_map(|(watch, block)| Some((watch, block.1.as_ref()?)))
            {
                let now = (monitor.items(), monitor.0.busy_nanos.load(Relaxed));
                watch.rate = (
                    (now.0 - watch.counted.0) as f64 / seconds.as_secs_f64(),
                    (now.1 - watch.counted.1) as f64 / seconds.as_nanos() as f64,
                );
                watch.counted = now;
            }
        }
    }

    /// Gives whether anyone is watching.
    pub fn publish(&mut self, last: bool) -> bool {
        self.take_captures(last);
        self.measure_rates();
        let ui = &self.site.ui;
        let block = |(index, watch): (usize, &Watch)| {
            let (name, monitor) = &ui.blocks[index];
            let Some(monitor) = monitor else {
                return json!({ "name": name, "controls": [], "readings": {} });
            };
            let received = monitor.view(|view| match view {
                View::Receiver(receiver) => Some(constellation::received(receiver)),
                View::Standard(reducer) => Some(reducer.cells().map(constellation::of_standard)),
                _ => None,
            });
            // A meter's full readings take long enough to hold the stream up.
            let overs = monitor.view(|view| match view {
                View::Meter(meter) => Some(json!({ "overs": meter.peaks.overs() })),
                _ => None,
            });
            json!({
                "name": name,
                "type": monitor.0.signature.name,
                "port": monitor.0.port.name(),
                "sample_rate_hz": monitor.0.rate_hz,
                "items": monitor.items(),
                "items_per_second": watch.rate.0,
                "load": watch.rate.1,
                "evm_percent": watch.evm.map(|evm| 100.0 * evm),
                "last_to_distort": distortion::is_last(&self.site, index),
                "readings": overs.unwrap_or_else(|| monitor.readings()),
                "controls": controls(&lock(&monitor.0.settings).clone()),
                "view": received.map_or(watch.view.clone(), |points| json!({ "constellation": points })),
            })
        };
        let error = ui
            .monitors()
            .find_map(Monitor::error)
            .map(|error| error.to_string());
        let status = match error {
            Some(_) => "failed",
            None if last || ui.monitors().all(Monitor::is_finished) => "finished",
            None => "running",
        };
        let blocks: Vec<Value> = self.watches.iter().enumerate().map(block).collect();
        self.site.state.send_replace(
            json!({ "status": status, "error": error, "blocks": blocks, "edges": ui.edges })
                .to_string()
                .into(),
        );
        self.site.state.receiver_count() > 0
    }
}
