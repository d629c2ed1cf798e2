//! All that the page knows of one block.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde_json::{Value, json};

use super::controls::{controls, offered_methods};
use super::diagram::Diagram;
use super::notices::Counts;
use super::output::age;
use super::scope::{Figures, Scope, short};
use crate::blocks::Monitor;
use crate::blocks::host::signature::Role;
use crate::blocks::host::tap::{Capture, Tally, Trigger, Watching};
use crate::dsp::C32;
use crate::job::control::View;
use crate::job::converter::Converter;
use crate::job::facts::{Facts, Port};
use crate::job::readings::Readings;
use crate::notice::Notice;
use crate::signal::gate::Gate;
use crate::signal::spectrum::Band;
use crate::sync::lock;

/// The samples in a capture. One of carriers has a quarter as many, and either has at least two symbols.
const CAPTURE: usize = 1 << 15;
const SHORTEST_CAPTURE: usize = 64;
/// No more captures than this can be on their way from one block to the output.
const MOST_KEPT: usize = 24;

pub struct Watch {
    pub monitor: Monitor,
    pub captures: VecDeque<Capture>,
    /// The numbers of the last captures that have been shown and judged.
    pub shown: u64,
    pub judged: u64,
    pub scope: Scope,
    /// The first capture that could be in the scope.
    pub epoch: u64,
    pub figures: Option<Figures>,
    pub plots: Arc<Value>,
    pub constellation: Arc<Value>,
    /// From the first undistorted point to its output, as a fraction.
    pub evm: Option<f64>,
    pub readings: Readings,
    counts: Counts,
    methods: Vec<&'static str>,
    /// Items and busy time when the rate was last taken, and the rate and load since the time before.
    counted: (u64, u64),
    rate: (f64, f64),
}

impl Watch {
    /// Turns the block's tap on, if it has one.
    pub fn new(ui: &Diagram, index: usize, is_output: bool) -> Option<Self> {
        let watch = Self {
            monitor: ui.monitor(index)?.clone(),
            captures: VecDeque::new(),
            shown: 0,
            judged: 0,
            scope: Scope::default(),
            epoch: 0,
            figures: None,
            plots: Arc::default(),
            constellation: Arc::default(),
            evm: None,
            readings: Readings::None {},
            counts: Counts::default(),
            methods: offered_methods(ui.monitor(index)?),
            counted: (0, 0),
            rate: (0.0, 0.0),
        };
        if let Some(Monitor(block)) = ui.tapped(index) {
            let layout = block.layout.as_ref();
            let (least, symbol, multiple) = match block.port {
                Port::Carriers => layout.map_or((CAPTURE / 4, 1, 1), |layout| {
                    (CAPTURE / 4, layout.fft, layout.fft)
                }),
                _ => (
                    CAPTURE,
                    layout.map_or(0, |layout| layout.symbol_samples()),
                    1,
                ),
            };
            block.tap.watch(Some(Watching {
                len: least.max(2 * symbol),
                trigger: (ui.chain_to(index).len() == 1)
                    .then(|| Trigger::new(block.gating, multiple)),
                passes_tags: ui.outputs_of(index).any(|next| ui.tapped(next).is_some()),
                tally: is_output.then(|| watch.fresh_tally()),
                conversion: block.conversion,
            }));
        }
        Some(watch)
    }

    pub fn fresh_tally(&self) -> Tally {
        Tally {
            gate: Gate::new(self.monitor.0.gating),
            ..Tally::default()
        }
    }

    /// Takes the new captures. It lets go of those before the `epoch`, and but for the last, of those before the number `oldest`.
    pub fn collect(&mut self, epoch: u64, oldest: u64, last: bool) {
        let tap = &self.monitor.0.tap;
        self.captures.extend(
            tap.take_captures(last)
                .into_iter()
                .filter(|new| new.items.len() >= SHORTEST_CAPTURE),
        );
        let is_spent = |all: &VecDeque<Capture>| {
            all.len() > MOST_KEPT
                || all.front().is_some_and(|first| {
                    first.number < epoch || first.number < oldest && all.len() > 1
                })
        };
        while is_spent(&self.captures)
            && let Some(capture) = self.captures.pop_front()
        {
            tap.recycle(capture);
        }
    }

    pub fn capture(&self, number: u64) -> Option<&Capture> {
        self.captures
            .iter()
            .find(|capture| capture.number == number)
    }

    /// A capture's samples after what a sink does to them, if it does anything.
    pub fn converted(&self, capture: &Capture) -> Option<Vec<C32>> {
        let mut converter = Converter::new(self.monitor.0.conversion?, &Facts::default());
        Some(converter.convert(&capture.items, true).ok()?.to_vec())
    }

    /// Puts the captures after the number `shown` into the scope, which starts afresh in a new `epoch`. Gives whether there was one.
    pub fn fill_scope(&mut self, epoch: u64) -> bool {
        let mut has_new = false;
        for capture in self
            .captures
            .iter()
            .filter(|capture| capture.number > self.shown)
        {
            if std::mem::replace(&mut self.epoch, epoch) != epoch {
                self.scope = Scope::default();
            }
            if self.monitor.0.port == Port::Samples {
                let converted = self.converted(capture);
                self.scope.add(
                    converted.as_ref().unwrap_or(&capture.items),
                    capture,
                    self.monitor.0.gating,
                );
            }
            has_new = true;
        }
        self.shown = self.captures.back().map_or(self.shown, |last| last.number);
        has_new
    }

    pub fn draw(&mut self, channel: Option<Band>, width: Option<f64>, number: u64) {
        let (figures, plots) = self.scope.view(channel, width, number).unzip();
        (self.figures, self.plots) = (figures, plots.unwrap_or_default().into());
    }

    /// A meter's readings take long enough to hold the stream up, so they are taken only if `is_thorough`.
    pub fn read(&mut self, is_thorough: bool) {
        if is_thorough || self.monitor.0.signature.role != Role::Meter {
            self.readings = self.monitor.typed_readings();
        }
    }

    pub fn notices(&mut self, last_signal: Option<std::time::Instant>) -> Vec<Notice> {
        self.counts
            .holding(self.monitor.worded(&self.readings), last_signal)
    }

    /// Takes the throughput over the last `period`.
    pub fn count(&mut self, period: Duration) {
        let now = (
            self.monitor.items(),
            self.monitor.0.busy_nanos.load(Relaxed),
        );
        let [items, nanos] =
            [now.0 - self.counted.0, now.1 - self.counted.1].map(|count| count as f64);
        (self.rate, self.counted) = (
            (
                items / period.as_secs_f64(),
                nanos / period.as_nanos() as f64,
            ),
            now,
        );
    }

    pub fn json(&self) -> Value {
        let (monitor, Monitor(block)) = (&self.monitor, &self.monitor);
        let overs = monitor.view(|view| match view {
            View::Meter(meter) => Some(json!({ "overs": meter.peaks.overs() })),
            _ => None,
        });
        let mut view = json!(self.figures);
        if let Some(ended) = self.figures.and(self.scope.ended()) {
            view["age_seconds"] = age(ended).into();
        }
        let (rate, load) = if monitor.is_finished() {
            (0.0, 0.0)
        } else {
            self.rate
        };
        json!({
            "type": block.signature.name,
            "port": block.port.name(),
            "sample_rate_hz": block.rate_hz,
            "items": monitor.items(),
            "items_per_second": short(rate),
            "load": short(load),
            "evm_percent": self.evm.map(|evm| 100.0 * evm),
            "readings": overs.unwrap_or_else(|| self.readings.to_json(block.host)),
            "controls": controls(&lock(&block.settings).clone(), &self.methods, &self.readings),
            "view": view,
        })
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.monitor.0.tap.watch(None);
    }
}
