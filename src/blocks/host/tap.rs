//! Copies stretches of a stream for the web UI.
//!
//! The first block of a chain has a [`Trigger`]. It starts a capture where there is a signal, and tags that item. Each
//! later block starts a capture of the same number at the tag, so all are of one stretch, whatever their delays and rates.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::dsp::conversion::Conversion;
use crate::dsp::envelope::{energy, peak_power};
use crate::dsp::{C32, append};
use crate::measure::peaks::overs;
use crate::signal::gate::{Gate, Gating, silence_level};
use crate::sync::lock;

/// The least time between two captures, unless the level leaps.
const HOLD_OFF: Duration = Duration::from_millis(200);
/// For this long after a signal, what is far weaker is taken for its floor.
const LEVEL_MEMORY: Duration = Duration::from_secs(60);
/// The trigger looks at the power of this many items at a time. Fewer than an eighth of them count as that many.
const BLOCK: usize = 512;
/// A capture is handed over as it is once its stream has stood still this long, or it has taken this long.
const STALE: Duration = Duration::from_millis(100);
const SLOW: Duration = Duration::from_secs(1);
/// No more captures than this wait to be taken.
const MOST_WAITING: usize = 4;

static NUMBERS: AtomicU64 = AtomicU64::new(1);

/// Every capture that is triggered from now on has this number or a higher one.
pub fn next_number() -> u64 {
    NUMBERS.load(Relaxed)
}

/// A stretch of a stream.
pub struct Capture {
    pub number: u64,
    /// The index of its first item.
    pub start: u64,
    pub items: Vec<C32>,
    /// When its first and last items passed.
    pub times: [Instant; 2],
}

/// What happens just before an item.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// A burst starts or ends. No capture runs across that.
    Cut,
    Capture(u64),
}

pub struct Trigger {
    gating: Gating,
    /// Captures start at multiples of this.
    multiple: u64,
    /// The highest power of a block in the last captures, and when the last began.
    level: f64,
    last: Option<Instant>,
}

impl Trigger {
    pub fn new(gating: Gating, multiple: usize) -> Self {
        Self {
            gating,
            multiple: multiple as u64,
            level: 0.0,
            last: None,
        }
    }

    /// Where in this block of items, which starts at `first`, a capture is to start.
    fn find(
        &mut self,
        first: u64,
        block: &[C32],
        is_capturing: bool,
        now: Instant,
    ) -> Option<usize> {
        let power = energy(block) / block.len().max(BLOCK / 8) as f64;
        let waited = self.last.map_or(LEVEL_MEMORY, |last| now - last);
        if waited >= LEVEL_MEMORY || self.gating == Gating::Off && waited >= HOLD_OFF {
            self.level = 0.0;
        }
        let is_due = !is_capturing && waited >= HOLD_OFF && power > silence_level(self.level);
        let index = (first.next_multiple_of(self.multiple) - first) as usize;
        let starts = (is_due || silence_level(power) > self.level) && index < block.len();
        if starts {
            // The level falls by steps, so that a burst's last edge does not pull it down to the floor.
            (self.level, self.last) = (self.level / 2.0, Some(now));
        }
        if starts || is_capturing {
            self.level = self.level.max(power);
        }
        starts.then_some(index)
    }
}

/// The level of every sample since it was last taken.
#[derive(Default)]
pub struct Tally {
    pub gate: Gate,
    pub sample_peak_power: f32,
    pub overs: u64,
}

/// What a tap is to do.
#[derive(Default)]
pub struct Watching {
    /// The items in a capture.
    pub len: usize,
    pub trigger: Option<Trigger>,
    /// Whether a later block follows its tags.
    pub passes_tags: bool,
    pub tally: Option<Tally>,
    /// The tally is of the samples after this.
    pub conversion: Option<Conversion>,
}

#[derive(Default)]
struct State {
    watching: Watching,
    open: Option<Capture>,
    done: Vec<Capture>,
    spare: Vec<Vec<C32>>,
    converted: Vec<C32>,
}

impl State {
    fn close(&mut self) {
        self.done.extend(self.open.take());
        if self.done.len() > MOST_WAITING {
            self.spare.push(self.done.remove(0).items);
        }
    }

    fn begin(&mut self, number: u64, start: u64, now: Instant) {
        self.close();
        let mut items = self.spare.pop().unwrap_or_default();
        items.clear();
        items.reserve(self.watching.len);
        self.open = Some(Capture {
            number,
            start,
            items,
            times: [now; 2],
        });
    }

    fn copy(&mut self, items: &[C32], now: Instant) {
        let Some(capture) = self.open.as_mut().filter(|_| !items.is_empty()) else {
            return;
        };
        let room = self.watching.len - capture.items.len();
        append(&mut capture.items, &items[..items.len().min(room)]);
        capture.times[1] = now;
        if items.len() >= room {
            self.close();
        }
    }

    /// Takes items with no event among them. `triggered` gets the index and the number of each capture that it starts.
    fn take(
        &mut self,
        first: u64,
        items: &[C32],
        now: Instant,
        mut triggered: impl FnMut(u64, u64),
    ) {
        if self.watching.trigger.is_none() {
            return self.copy(items, now);
        }
        for (first, mut block) in (first..).step_by(BLOCK).zip(items.chunks(BLOCK)) {
            let (trigger, is_capturing) = (self.watching.trigger.as_mut(), self.open.is_some());
            if let Some(index) = trigger.and_then(|it| it.find(first, block, is_capturing, now)) {
                let (number, start) = (NUMBERS.fetch_add(1, Relaxed), first + index as u64);
                self.begin(number, start, now);
                triggered(start, number);
                block = &block[index..];
            }
            self.copy(block, now);
        }
    }

    fn count(&mut self, items: &[C32]) {
        let Some(tally) = &mut self.watching.tally else {
            return;
        };
        let items = self.watching.conversion.map_or(items, |conversion| {
            self.converted.clear();
            conversion.apply(items, &mut self.converted);
            &self.converted
        });
        let peak = peak_power(items);
        tally.sample_peak_power = tally.sample_peak_power.max(peak);
        tally.overs += if peak > 1.0 { overs(items) } else { 0 };
        tally.gate.push(items);
    }
}

#[derive(Default)]
pub struct Tap {
    is_on: AtomicBool,
    state: Mutex<State>,
}

impl Tap {
    /// Starts to watch, or with `None` stops.
    pub fn watch(&self, watching: Option<Watching>) {
        let mut state = lock(&self.state);
        self.is_on.store(watching.is_some(), Relaxed);
        *state = State {
            watching: watching.unwrap_or_default(),
            ..State::default()
        };
    }

    pub fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    /// Shows the tap the items from number `first` on, and the `events` among them, which it uses up. `tag` is given the
    /// index and the number of each capture that the next block is to make too.
    pub fn offer(
        &self,
        first: u64,
        items: &[C32],
        events: &mut Vec<(usize, Event)>,
        mut tag: impl FnMut(usize, u64),
    ) {
        let (mut state, now, mut done) = (lock(&self.state), Instant::now(), 0);
        let passes_tags = state.watching.passes_tags;
        let mut pass_on = |start: u64, number| {
            if passes_tags {
                tag((start - first) as usize, number);
            }
        };
        events.sort_unstable();
        for (index, event) in events.drain(..) {
            state.take(first + done as u64, &items[done..index], now, &mut pass_on);
            done = index;
            match event {
                Event::Cut => state.close(),
                // That tag has come through a block that is not ours, which may have done anything.
                Event::Capture(_) if state.watching.trigger.is_some() => {}
                Event::Capture(number) => {
                    state.begin(number, first + index as u64, now);
                    pass_on(first + index as u64, number);
                }
            }
        }
        state.take(first + done as u64, &items[done..], now, &mut pass_on);
        state.count(items);
    }

    /// Takes the captures that are complete or have waited long enough. At the `last` look that is all of them.
    pub fn take_captures(&self, last: bool) -> Vec<Capture> {
        let mut state = lock(&self.state);
        let is_late =
            |open: &Capture| open.times[0].elapsed() > SLOW || open.times[1].elapsed() > STALE;
        if last || state.open.as_ref().is_some_and(is_late) {
            state.close();
        }
        state.done.drain(..).collect()
    }

    /// Gives a capture's memory back, so that the stream need not allocate.
    pub fn recycle(&self, capture: Capture) {
        lock(&self.state).spare.push(capture.items);
    }

    pub fn swap_tally(&self, fresh: Tally) -> Tally {
        lock(&self.state)
            .watching
            .tally
            .replace(fresh)
            .unwrap_or_default()
    }
}
