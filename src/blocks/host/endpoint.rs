//! Sources and sinks. Each does its blocking input or output on a thread of its own, behind a short queue, so
//! that a slow pipe or radio never holds up the scheduler.

use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use futuresdr::runtime::dev::prelude::{BlockNotifier, WorkIo};

use super::control::Control;
use super::monitor::Commit;
use super::readings::Readings;
use super::sync::{caught, lock};
use crate::error::{About, Result};
use crate::settings::Settings;

pub const CHUNK: usize = 1 << 14;

pub type Apply = Box<dyn FnMut(&Settings) -> Result<()> + Send>;

/// What sources and sinks have in common.
pub trait Endpoint: Send + 'static {
    fn readings(&self) -> Readings;

    /// How to apply changed settings, from another thread.
    fn applier(&self) -> Option<Apply> {
        None
    }

    /// Chunks that may wait in the queue.
    fn queue_chunks(&self) -> usize {
        4
    }

    /// Whether it has something to put right when the run is broken off, and is sure to do so soon.
    fn must_close(&self) -> bool {
        false
    }
}

pub trait Producer<T>: Endpoint {
    /// Replaces `chunk` with the next items. It is left empty at the end.
    fn read(&mut self, chunk: &mut Vec<T>) -> Result<()>;
}

/// Dropping a consumer without finishing it abandons the output.
pub trait Consumer<T>: Endpoint {
    fn write(&mut self, items: &[T]) -> Result<()>;

    /// Gives the files to commit.
    fn finish(&mut self) -> Result<Vec<Commit>>;
}

/// The thread's latest readings have a lock of their own, so that a slow retuning does not hold the thread up.
pub struct Status {
    pub readings: Arc<Mutex<Readings>>,
    apply: Option<Apply>,
}

impl Control for Status {
    fn apply(&mut self, settings: &Settings) -> Result<()> {
        self.apply.as_mut().map_or(Ok(()), |apply| apply(settings))
    }

    fn readings(&self) -> Readings {
        lock(&self.readings).clone()
    }
}

/// The thread, and what it shares with its block. Emptied chunks go back through `spare`.
pub struct IoThread<T> {
    pub status: Arc<Mutex<Status>>,
    pub notifier: BlockNotifier,
    pub spare: Arc<Mutex<Vec<Vec<T>>>>,
    pub job: Option<Box<dyn FnOnce() -> Result<Vec<Commit>> + Send>>,
    thread: Option<JoinHandle<()>>,
    outcome: Arc<Mutex<Option<Result<Vec<Commit>>>>>,
    must_close: bool,
}

impl<T> IoThread<T> {
    pub fn new(end: &impl Endpoint) -> Self {
        Self {
            status: Arc::new(Mutex::new(Status {
                readings: Arc::new(Mutex::new(end.readings())),
                apply: end.applier(),
            })),
            notifier: BlockNotifier::new(),
            spare: Arc::default(),
            job: None,
            thread: None,
            outcome: Arc::default(),
            must_close: end.must_close(),
        }
    }

    /// Starts the thread if it has not started, and has the block woken by it. Gives its outcome once it ends.
    pub fn poll(&mut self, io: &mut WorkIo) -> Result<Option<Vec<Commit>>> {
        if let Some(job) = self.job.take() {
            let outcome = self.outcome.clone();
            let notifier = self.notifier.clone();
            let run = move || {
                let result = caught(job);
                *lock(&outcome) = Some(result);
                notifier.notify();
            };
            self.thread = Some(
                std::thread::Builder::new()
                    .name("lowcrest-io".into())
                    .spawn(run)
                    .about("starting a thread")?,
            );
        }
        io.block_on(self.notifier.notified());
        lock(&self.outcome).take().transpose()
    }

    /// The queue must have been dropped, which tells the thread to end.
    pub fn close(&mut self) {
        if self.must_close
            && let Some(thread) = self.thread.take()
        {
            drop(thread.join());
        }
        self.job = None;
        lock(&self.status).apply = None;
        *lock(&self.outcome) = None;
    }
}
