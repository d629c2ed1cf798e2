//! Looks at every block, a few times a second. One look serves every client, and none of them ever touches a block.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use serde_json::json;

use super::constellation;
use super::diagram::Diagram;
use super::distortion::{Ideal, effect, evm, judged};
use super::output::{Output, Span};
use super::scope::Scope;
use super::site::Site;
use super::watch::Watch;
use crate::blocks::Monitor;
use crate::job::control::{Effect, View};
use crate::job::facts::Port;
use crate::job::report::{AFTER, BEFORE};
use crate::measure::meter::CHANNEL;
use crate::rrc::FACTOR;
use crate::signal::occupancy::share_of_rate;
use crate::sync::lock;

/// Throughput is taken over at least this long.
const RATE_PERIOD: Duration = Duration::from_millis(900);
/// The meters are read at one look in this many.
const THOROUGH_LOOKS: usize = 8;

pub struct Observer {
    pub site: Arc<Site>,
    /// `None` for a block that is not ours.
    pub watches: Vec<Option<Watch>>,
    /// The block whose stream is the output, and the one whose constellation every page shows.
    pub output_block: Option<usize>,
    pub constellation_block: Option<usize>,
    pub output: Output,
    /// The first capture after the last live change. Earlier ones are not shown.
    epoch: u64,
    looks: usize,
    looked: Instant,
    counted: Instant,
}

fn constellation_block(ui: &Diagram) -> Option<usize> {
    let rank = |(index, monitor): (usize, &Monitor)| {
        let has_own = monitor.view(|view| matches!(view, View::Receiver(_) | View::Standard(_)));
        let has_symbols =
            ui.tapped(index).is_some() && constellation::symbol_len(&monitor.0).is_some();
        (has_own || has_symbols).then_some((has_own, monitor.0.port == Port::Carriers, index))
    };
    Some(ui.indexed().filter_map(rank).max()?.2)
}

/// The width of the channel at this block as a share of its rate, if a meter up to it has been told one.
fn stated_width(ui: &Diagram, block: usize) -> Option<f64> {
    let mut factor = 1;
    for monitor in ui.back_from(block).map_while(|index| ui.monitor(index)) {
        let settings = lock(&monitor.0.settings).clone();
        match monitor.effect() {
            Effect::Keeps if settings.is_given(&CHANNEL.param) => {
                return Some(
                    share_of_rate(settings.get(&CHANNEL), monitor.0.rate_hz).ok()?? / factor as f64,
                );
            }
            Effect::Predistorts(own) => factor *= own,
            Effect::Shapes => factor *= settings.get(&FACTOR),
            _ => {}
        }
    }
    None
}

impl Observer {
    pub fn new(site: Arc<Site>) -> Self {
        let (ui, output_block) = (&site.ui, site.ui.output());
        Self {
            watches: (0..ui.blocks.len())
                .map(|index| Watch::new(ui, index, Some(index) == output_block))
                .collect(),
            output_block,
            constellation_block: constellation_block(ui),
            output: Output::default(),
            epoch: 0,
            looks: 0,
            looked: Instant::now(),
            counted: Instant::now(),
            site,
        }
    }

    pub fn watch(&self, block: usize) -> Option<&Watch> {
        self.watches[block].as_ref()
    }

    /// Whether every page plots this block's stream.
    pub fn is_plotted(&self, block: usize) -> bool {
        Some(block) == self.output_block
            || [BEFORE, AFTER].contains(&&*self.site.ui.blocks[block].0)
    }

    pub fn is_muted(&self) -> bool {
        let mut muted = self
            .site
            .muted_blocks
            .iter()
            .filter_map(|&block| self.site.ui.monitor(block));
        muted.any(|monitor| monitor.0.is_muted.load(Relaxed))
    }

    /// Takes the EVM along the chain that ends in this block, for its capture of this `number`.
    fn judge(&mut self, end: usize, number: u64) -> Option<()> {
        let site = self.site.clone();
        let chain = site.ui.chain_to(end);
        let (mut ideal, mut found) = (Ideal::default(), Vec::new());
        for pair in judged(&site.ui, &chain)?.windows(2) {
            let (watch, input) = (
                self.watches[pair[1]].as_ref()?,
                self.watch(pair[0])?.capture(number)?,
            );
            let capture = watch.capture(number)?;
            ideal.pass(&watch.monitor, &input.items, &capture.items)?;
            let is_output = pair[1] == end && Some(end) == self.output_block;
            if !is_output && effect(&watch.monitor) != Effect::Distorts {
                continue;
            }
            let converted = watch.converted(capture);
            let both = ideal.beside(converted.as_ref().unwrap_or(&capture.items))?;
            let evm = evm(both);
            found.push((pair[1], evm));
            if let Some(evm) = evm.filter(|_| is_output) {
                self.output.add_comparison(evm, both[0], capture.times);
            }
        }
        for (block, evm) in found {
            self.watches[block].as_mut()?.evm = evm;
        }
        Some(())
    }

    fn judge_new_captures(&mut self, end: usize) {
        let new = self.watch(end).into_iter().flat_map(|watch| {
            let numbers = watch.captures.iter().map(|capture| capture.number);
            numbers.filter(|&number| number > watch.judged)
        });
        for number in new.collect::<Vec<_>>() {
            // If an earlier block's capture is not complete yet, this one is tried again.
            if self.judge(end, number).is_some() {
                self.watches[end]
                    .iter_mut()
                    .for_each(|watch| watch.judged = number);
            }
        }
    }

    fn draw_constellation(&mut self, block: usize) -> Option<()> {
        let watch = self.watch(block)?;
        let own = watch.monitor.view(|view| match view {
            View::Receiver(receiver) => constellation::received(receiver),
            View::Standard(reducer) => reducer.cells().map(constellation::of_standard),
            _ => None,
        });
        let points = own.or_else(|| {
            let capture = watch.captures.back()?;
            let before = self
                .site
                .ui
                .index_of(BEFORE)
                .and_then(|index| self.watch(index)?.capture(capture.number));
            constellation::points(&watch.monitor.0, capture, before)
        })?;
        self.watches[block].as_mut()?.constellation = json!({ "constellation": points }).into();
        Some(())
    }

    fn draw_output(&mut self, block: usize, times: [Instant; 2]) -> Option<()> {
        let watch = self.watches[block].as_mut()?;
        let tally = watch.monitor.0.tap.swap_tally(watch.fresh_tally());
        let (is_settled, is_muted) = (
            watch.epoch == self.epoch,
            watch.monitor.0.is_muted.load(Relaxed),
        );
        let has_new = watch.fill_scope(self.epoch);
        if is_muted {
            watch.scope = Scope::default();
        }
        if is_muted || has_new && !is_settled {
            self.output.span = Span::default();
        }
        let saturated = watch
            .monitor
            .0
            .conversion
            .and(watch.readings.figures()["saturated"].as_u64());
        self.output
            .add_tally(&tally, times, saturated, &watch.scope, is_settled);
        self.judge_new_captures(block);
        if has_new || is_muted {
            let width = stated_width(&self.site.ui, block);
            self.watches[block]
                .as_mut()?
                .draw(self.output.channel(width), width, 0);
        }
        Some(())
    }

    /// At the `last` look the run is over.
    pub fn look(&mut self, last: bool) {
        let site = self.site.clone();
        let now = Instant::now();
        let times = [std::mem::replace(&mut self.looked, now), now];
        let changes = site
            .ui
            .monitors()
            .filter_map(|monitor| Some(lock(&monitor.0.changes).0.back()?.capture));
        self.epoch = changes.max().unwrap_or(0);
        self.looks += 1;
        let period = Some(now - self.counted).filter(|period| *period >= RATE_PERIOD);
        self.counted += period.unwrap_or_default();
        // Later blocks come first, so that the earlier ones then have every capture that those have.
        let mut order: Vec<usize> = (0..self.watches.len()).collect();
        order.sort_by_key(|&block| std::cmp::Reverse(site.ui.back_from(block).count()));
        // The output's last few captures may still wait for those of an earlier block.
        let output = self
            .output_block
            .and_then(|block| self.watch(block)?.captures.iter().rev().take(3).next_back());
        let oldest = output.map_or(0, |capture| capture.number);
        for &block in &order {
            if let Some(watch) = &mut self.watches[block] {
                watch.collect(self.epoch, oldest, last);
                watch.read(last || self.looks.is_multiple_of(THOROUGH_LOOKS));
                period.into_iter().for_each(|period| watch.count(period));
            }
        }
        if let Some(block) = self.output_block {
            self.draw_output(block, times);
        }
        let output_number = self
            .output_block
            .and_then(|block| self.watch(block))
            .map_or(0, |watch| watch.shown);
        for block in order {
            // The streams that no page shows take turns, and only their last capture is looked at.
            let is_shown = self.is_plotted(block) | site.inspected[block].swap(false, Relaxed);
            let has_turn = last || block == self.looks % self.watches.len();
            if is_shown && !self.is_plotted(block)
                || has_turn
                || Some(block) == self.constellation_block
            {
                self.draw_constellation(block);
            }
            if Some(block) == self.output_block || !(is_shown || has_turn) {
                continue;
            }
            let is_end = site
                .ui
                .outputs_of(block)
                .all(|next| site.ui.tapped(next).is_none());
            let Some(watch) = &mut self.watches[block] else {
                continue;
            };
            let all_but_last = watch.captures.back().map_or(0, |last| last.number - 1);
            watch.judged = watch.judged.max(all_but_last);
            watch.shown = watch.shown.max(if is_shown { 0 } else { all_but_last });
            if watch.fill_scope(self.epoch) {
                watch.draw(None, stated_width(&site.ui, block), output_number);
            }
            if is_end {
                self.judge_new_captures(block);
            }
        }
    }
}
