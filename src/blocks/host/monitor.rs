//! A block's state, shared with whoever holds its [`Monitor`].
//!
//! FutureSDR hangs when a finished block is described or called, and tells of a block's error only that there was
//! one. So readings, settings and errors are all reached through here.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_json::Value;

use super::run::RunOptions;
use super::signature::Signature;
use super::stop::Stop;
use super::tap::{self, Tap};
use crate::dsp::conversion::Conversion;
use crate::error::{Error, Result, usage};
use crate::job::configure::{SharedKeys, has_same_values};
use crate::job::control::{Control, Effect, MethodTest, View};
use crate::job::facts::Facts;
use crate::job::facts::Port;
use crate::job::readings::Readings;
use crate::measure::Measurement;
use crate::notice::{Host, Notice};
use crate::ofdm::Layout;
use crate::settings::Settings;
use crate::signal::gate::{GATE, Gating};
use crate::sync::{caught, lock};

/// Gives a finished file its name. Dropping it removes the file.
pub type Commit = Box<dyn FnOnce() -> Result<()> + Send>;

/// All that a block is made with, besides its work.
pub struct Setup<'a> {
    pub signature: &'static Signature,
    /// The name of its Rust type, for FutureSDR's routes.
    pub type_name: &'static str,
    pub settings: Settings,
    /// Its output, or a sink's input.
    pub stream: &'a Facts<'static>,
    pub run: &'a RunOptions,
}

impl Setup<'_> {
    /// How many items its output may run ahead, if its buffer is made larger than that for the sake of bursts.
    pub fn lead<T>(&self) -> Option<usize> {
        (!self.run.supervised).then(|| self.stream.items_ahead::<T>())
    }
}

/// The key under which [`Monitor::set_muted`] notes a change.
pub const MUTED: &str = "muted";
const MOST_CHANGES: usize = 100;

/// A setting that changed while the stream ran.
#[derive(Clone)]
pub struct Change {
    pub key: String,
    pub value: String,
    pub items: u64,
    pub time: Instant,
    /// The first capture that is wholly after it.
    pub capture: u64,
}

pub(crate) struct Shared {
    pub signature: &'static Signature,
    pub type_name: &'static str,
    /// What the output carries, or a sink's input.
    pub port: Port,
    pub layout: Option<Arc<Layout>>,
    pub rate_hz: Option<f64>,
    pub symbol_samples: Option<usize>,
    /// Whether its points may be extended.
    pub folds: bool,
    /// What a sink does to these samples before they leave.
    pub conversion: Option<Conversion>,
    pub gating: Gating,
    pub tap: Tap,
    /// Items that a source will give, if it knows.
    pub expected: Option<u64>,
    pub settings: Mutex<Settings>,
    /// Held while a change is made, so that changes are made in turn.
    changing: Mutex<SharedKeys>,
    /// The last changes, and how many there have been.
    pub changes: Mutex<(VecDeque<Change>, u64)>,
    /// While this is set, it gives zeros.
    pub is_muted: Arc<AtomicBool>,
    pub host: Host,
    control: Arc<Mutex<dyn Control>>,
    pub stop: Stop,
    pub items: AtomicU64,
    pub busy_nanos: AtomicU64,
    /// Whether items wait in it for later ones, and whether a source has kept them waiting.
    pub holds_back: AtomicBool,
    pub has_stalled: AtomicBool,
    finished: AtomicBool,
    error: Mutex<Option<Error>>,
    /// A sink's files, which wait for the whole run to succeed.
    pub uncommitted: Mutex<Vec<Commit>>,
}

/// A handle on one of our blocks that works from any thread: before, during and after a run.
///
/// Take it with the block's `monitor` method, before the block moves into a flowgraph.
#[derive(Clone)]
pub struct Monitor(pub(crate) Arc<Shared>);

impl Monitor {
    pub(crate) fn new(setup: Setup, control: Arc<Mutex<dyn Control>>) -> Self {
        let Setup {
            signature,
            type_name,
            settings,
            stream,
            run,
        } = setup;

        Self(Arc::new(Shared {
            signature,
            conversion: stream.conversion,
            type_name,
            port: stream.port,
            layout: stream.layout.clone(),
            rate_hz: stream.info.rate_hz,
            symbol_samples: stream.symbol_samples,
            folds: stream.coding.fold,
            gating: stream.gating.or(settings.get(&GATE)),
            tap: Tap::default(),
            expected: stream.info.samples,
            settings: Mutex::new(settings),
            changing: Mutex::default(),
            changes: Mutex::default(),
            is_muted: Arc::default(),
            host: run.host,
            control,
            stop: run.stop.clone(),
            items: AtomicU64::new(0),
            busy_nanos: AtomicU64::new(0),
            holds_back: AtomicBool::new(false),
            has_stalled: AtomicBool::new(false),
            finished: AtomicBool::new(false),
            error: Mutex::default(),
            uncommitted: Mutex::default(),
        }))
    }

    /// The block's readings so far, as a JSON object. Each block's documentation lists its keys.
    pub fn readings(&self) -> Value {
        self.typed_readings().to_json(self.0.host)
    }

    /// What the user should know of the block's work so far.
    pub fn notices(&self) -> Vec<Notice> {
        self.worded(&self.typed_readings())
    }

    pub(crate) fn typed_readings(&self) -> Readings {
        lock(&self.0.control).readings()
    }

    /// A [`PaprMeter`](crate::blocks::PaprMeter)'s readings as a struct. `None` for other blocks, and before there is a
    /// signal.
    pub fn measurement(&self) -> Option<Measurement> {
        self.typed_readings().measurement().cloned()
    }

    /// One numeric reading, such as a meter's `papr_db`.
    pub fn reading(&self, key: &str) -> Option<f64> {
        self.readings()[key].as_f64()
    }

    /// Changes a setting. It takes effect between two symbols, and a refused value changes nothing.
    pub fn set(&self, key: &str, value: &str) -> Result<()> {
        self.set_all(&[(key.into(), value.into())])
    }

    pub(crate) fn set_all(&self, changes: &[(String, String)]) -> Result<()> {
        if self.is_finished() {
            return Err(usage!("the block has finished"));
        }
        let mut turn = lock(&self.0.changing);
        let mut shared_keys = turn.clone();
        let mut settings = lock(&self.0.settings).clone();
        for (key, value) in changes {
            let old = settings.clone();
            if shared_keys.assign(&mut settings, key, value)?.live {
                continue;
            }
            // A fixed key may be given the value that it has.
            if !has_same_values(&old, &settings) {
                return Err(usage!("`{key}` cannot change while the stream runs"));
            }
            settings = old;
        }
        caught(|| {
            let slow_part = lock(&self.0.control).prepare(&settings);
            slow_part.map_or(Ok(()), |work| work())?;
            lock(&self.0.control).apply(&settings)
        })?;
        *turn = shared_keys;
        let old = std::mem::replace(&mut *lock(&self.0.settings), settings.clone());
        if !has_same_values(&old, &settings) {
            changes
                .iter()
                .for_each(|(key, value)| self.note_change(key, value));
        }
        Ok(())
    }

    fn note_change(&self, key: &str, value: &str) {
        let (last, count) = &mut *lock(&self.0.changes);
        *count += 1;
        last.push_back(Change {
            key: key.into(),
            value: value.into(),
            items: self.items(),
            time: Instant::now(),
            capture: tap::next_number(),
        });
        if last.len() > MOST_CHANGES {
            last.pop_front();
        }
    }

    /// Makes it give zeros from its next items on, or its signal again. It never waits. A radio's gain follows at [`Self::set_all`].
    pub(crate) fn set_muted(&self, is_muted: bool) {
        if self.0.is_muted.swap(is_muted, Relaxed) != is_muted {
            self.note_change(MUTED, &is_muted.to_string());
        }
    }

    /// Its notices among these `readings` of its own, in its host's words.
    pub(crate) fn worded(&self, readings: &Readings) -> Vec<Notice> {
        readings
            .notices()
            .iter()
            .map(|notice| notice.worded(self.0.host))
            .collect()
    }

    pub(crate) fn effect(&self) -> Effect {
        lock(&self.0.control).effect()
    }

    pub(crate) fn method_test(&self) -> Option<MethodTest> {
        lock(&self.0.control).method_test()
    }

    /// Items that the block has put out, or that a sink has taken.
    pub fn items(&self) -> u64 {
        self.0.items.load(Relaxed)
    }

    /// Whether the block has ended, well or badly.
    pub fn is_finished(&self) -> bool {
        self.0.finished.load(Relaxed)
    }

    /// Why the block failed. FutureSDR's `run` says only that some block did.
    pub fn error(&self) -> Option<Error> {
        lock(&self.0.error).clone()
    }

    /// On a source: ends its stream, so that the flowgraph drains and finishes. The blocks after it take what has
    /// come so far for the whole stream.
    pub fn stop(&self) {
        self.0.stop.request();
    }

    pub(crate) fn finish(&self) {
        self.0.finished.store(true, Relaxed);
    }

    /// Runs a step of the block, and keeps its error or panic for [`Self::error`].
    pub(crate) fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> anyhow::Result<T> {
        Ok(caught(work).inspect_err(|error| {
            *lock(&self.0.error) = Some(error.clone());
            self.finish();
        })?)
    }

    /// Looks at the block's state, which waits meanwhile.
    pub(crate) fn view<R>(&self, look: impl FnOnce(View) -> R) -> R {
        look(lock(&self.0.control).view())
    }
}

impl std::fmt::Debug for Monitor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Monitor")
            .field("block", &self.0.type_name)
            .field("items", &self.items())
            .finish()
    }
}
