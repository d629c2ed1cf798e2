//! A block's state, shared with whoever holds its [`Monitor`].
//!
//! FutureSDR hangs when a finished block is described or called, and tells of a block's error only that
//! there was one. So readings, settings and errors are all reached through here.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use futuresdr::runtime::dev::BlockNotifier;
use serde_json::{Value, json};

use super::kind::{Context, Kind, Port, assign};
use super::tap::Tap;
use crate::error::{Error, Result, failed, usage};
use crate::iq::output::Output;
use crate::ofdm::Layout;
use crate::settings::Settings;

/// Locks even after a panic, which the block that met it reports.
pub fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Turns a panic, which would hang the runtime, into an error.
pub fn caught<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        Err(failed!(
            "internal error, please report it: {}",
            text.unwrap_or("a panic")
        ))
    })
}

/// Asks a flowgraph's sources to end, so that all they have sent drains. FutureSDR's own stop drops it.
#[derive(Debug, Clone, Default)]
pub struct Stop(Arc<StopState>);

#[derive(Debug, Default)]
struct StopState {
    requested: AtomicBool,
    payload_cut: AtomicBool,
    samples: OnceLock<u64>,
    sources: Mutex<Vec<BlockNotifier>>,
}

impl Stop {
    pub fn request(&self) {
        self.0.requested.store(true, Relaxed);
        lock(&self.0.sources).iter().for_each(BlockNotifier::notify);
    }

    pub fn is_requested(&self) -> bool {
        self.0.requested.load(Relaxed)
    }

    pub fn wakes(&self, notifier: BlockNotifier) {
        lock(&self.0.sources).push(notifier);
    }

    /// Says beforehand that only this many samples will be used. Sources run on a little past that.
    pub fn after_samples(&self, count: u64) {
        self.0.samples.get_or_init(|| count);
    }

    pub fn samples(&self) -> Option<u64> {
        self.0.samples.get().copied()
    }

    /// Notes that a source of bytes stopped before its end.
    pub fn cut_payload(&self) {
        self.0.payload_cut.store(true, Relaxed);
    }

    pub fn is_payload_cut(&self) -> bool {
        self.0.payload_cut.load(Relaxed)
    }
}

/// The side of a block that people see.
pub trait Control: Send + std::any::Any {
    /// Takes on changed settings, or refuses them and stays as it was.
    fn retune(&mut self, _settings: &Settings) -> Result<()> {
        Ok(())
    }

    /// A JSON object. A `warnings` list in it reaches the user.
    fn readings(&self) -> Value {
        json!({})
    }
}

pub(crate) struct Shared {
    pub kind: &'static Kind,
    pub type_name: &'static str,
    /// What the output carries, or a sink's input.
    pub port: Port,
    pub layout: Option<Arc<Layout>>,
    pub rate_hz: Option<f64>,
    pub symbol_samples: Option<usize>,
    /// Whether its points may be extended.
    pub folds: bool,
    pub tap: Tap,
    /// Items that a source will give, if it knows.
    pub expected: Option<u64>,
    pub settings: Mutex<Settings>,
    pub control: Arc<Mutex<dyn Control>>,
    pub stop: Stop,
    pub items: AtomicU64,
    pub busy_nanos: AtomicU64,
    pub finished: AtomicBool,
    pub error: Mutex<Option<Error>>,
    pub held_outputs: Mutex<Vec<Output>>,
}

/// A handle on one of our blocks that works from any thread: before, during and after a run.
///
/// Take it with the block's `monitor` method, before the block moves into a flowgraph.
#[derive(Clone)]
pub struct Monitor(pub(crate) Arc<Shared>);

impl Monitor {
    pub(crate) fn new(
        kind: &'static Kind,
        type_name: &'static str,
        settings: Settings,
        control: Arc<Mutex<dyn Control>>,
        context: &Context,
    ) -> Self {
        Self(Arc::new(Shared {
            kind,
            type_name,
            port: context.port,
            layout: context.layout.clone(),
            rate_hz: context.info.rate_hz,
            symbol_samples: context.symbol_samples,
            folds: context.coding.fold,
            tap: Tap::default(),
            expected: context.info.samples,
            settings: Mutex::new(settings),
            control,
            stop: context.stop.clone(),
            items: AtomicU64::new(0),
            busy_nanos: AtomicU64::new(0),
            finished: AtomicBool::new(false),
            error: Mutex::default(),
            held_outputs: Mutex::default(),
        }))
    }

    /// The block's readings so far, as a JSON object. Each block's documentation lists its keys.
    pub fn readings(&self) -> Value {
        lock(&self.0.control).readings()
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
        let mut current = lock(&self.0.settings);
        let mut settings = current.clone();
        for (key, value) in changes {
            if !assign(&mut settings, key, value)?.live {
                return Err(usage!("`{key}` cannot change while the stream runs"));
            }
        }
        caught(|| lock(&self.0.control).retune(&settings))?;
        *current = settings;
        Ok(())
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

    /// Looks at the block's own state, if it is a `T`.
    pub(crate) fn inspect<T: Control, R>(&self, look: impl FnOnce(&mut T) -> R) -> Option<R> {
        (&mut *lock(&self.0.control) as &mut dyn std::any::Any)
            .downcast_mut()
            .map(look)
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
