//! What source and sink blocks share: a thread for their blocking input or output.
//!
//! A slow file, pipe or radio must not block FutureSDR's scheduler. So each source or sink has two
//! halves, with a bounded queue of *chunks* (vectors of items) between them:
//!
//! - The *endpoint* does the input or output, on a thread of its own. It is a [`Producer`] or a
//!   [`Consumer`].
//! - The *block* runs on the scheduler. It is a [`Source`](super::source::Source) or a
//!   [`Sink`](super::sink::Sink), and it moves items between the queue and the flowgraph.
//!
//! The block owns an [`IoThread`], which starts the thread and returns its result.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::thread::JoinHandle;
use std::time::Duration;

use futuresdr::runtime::dev::prelude::{BlockNotifier, Tag, WorkIo};

use super::monitor::Commit;
use crate::error::{About, Result};
use crate::job::control::{Control, SlowPart};
use crate::job::readings::Readings;
use crate::job::replay::{Replay, Visit};
use crate::settings::Settings;
use crate::sync::{caught, lock};

/// The most items that a sink puts in one chunk. A producer chooses the size of its own chunks.
pub const CHUNK: usize = 1 << 14;

/// A function that applies changed settings to a running endpoint, for example to retune a radio.
/// It is told whether the endpoint is muted, and brings the readings up to date.
pub type Apply = Arc<dyn Fn(&Settings, bool, &Mutex<Readings>) -> Result<()> + Send + Sync>;

/// What a [`Producer`] and a [`Consumer`] have in common.
pub trait Endpoint: Send + 'static {
    /// The values that the block's monitor reports. The I/O thread asks after every chunk.
    fn readings(&self) -> Readings;

    /// The function that applies changed settings, if any can change. It runs on the thread that
    /// changes the setting, possibly during a read or a write.
    fn applier(&self) -> Option<Apply> {
        None
    }

    /// The capacity of the queue, in chunks.
    fn queue_chunks(&self) -> usize {
        4
    }

    /// Whether [`IoThread::close`] must wait for the thread to end.
    ///
    /// Return true if the endpoint must clean up when a run is aborted, for example to stop a radio
    /// or remove a temporary file. Its reads and writes must then never block for long. A pipe can
    /// block for ever, so it must return false.
    fn must_close(&self) -> bool {
        false
    }
}

/// The endpoint of a source.
pub trait Producer<T>: Endpoint {
    /// Replaces the contents of `chunk` with the next items. An empty `chunk` marks the end of the
    /// stream.
    fn read(&mut self, chunk: &mut Vec<T>) -> Result<()>;
}

/// The replay of a source that `open` starts afresh. It is told whether it may repeat.
pub fn replay<T: bytemuck::Pod, P: Producer<T>>(
    name: &str,
    open: impl Fn(bool) -> Result<P> + Send + Sync + 'static,
) -> Replay<'static> {
    Replay::new(name, move |repeats, visit: &mut Visit<T>| {
        let (mut producer, mut chunk) = (open(repeats)?, Vec::new());
        loop {
            producer.read(&mut chunk)?;
            if chunk.is_empty() || !visit(&chunk)? {
                return Ok(());
            }
        }
    })
}

/// The endpoint of a sink. If it is dropped before [`Self::finish`], its output is abandoned.
pub trait Consumer<T>: Endpoint {
    fn write(&mut self, items: &[T]) -> Result<()>;

    /// Whether it wants the tags.
    fn takes_tags(&self) -> bool {
        false
    }

    /// Takes the tags of the next item.
    fn tags(&mut self, _tags: &[Tag]) -> Result<()> {
        Ok(())
    }

    /// How long it can wait for the next items before [`Self::pause`] must be called, if it ever must.
    fn patience(&self) -> Option<Duration> {
        None
    }

    fn pause(&mut self) -> Result<()> {
        Ok(())
    }

    /// Turns into zeros whatever it has gathered and not yet written.
    fn silence(&mut self) {}

    /// Completes the output after the last item. Returns a [`Commit`] for each file that still has
    /// a temporary name. Calling the `Commit` gives the file its final name.
    fn finish(&mut self) -> Result<Vec<Commit>>;
}

/// Waits for the first of two futures.
pub async fn either(a: impl Future, b: impl Future) {
    let (mut a, mut b) = (std::pin::pin!(a), std::pin::pin!(b));
    std::future::poll_fn(|context| match a.as_mut().poll(context).is_ready() {
        true => Poll::Ready(()),
        false => b.as_mut().poll(context).map(drop),
    })
    .await;
}

/// What the block's monitor uses in place of the endpoint, which belongs to the I/O thread.
pub struct Status {
    /// A copy of the latest readings.
    pub readings: Arc<Mutex<Readings>>,
    pub is_muted: Arc<AtomicBool>,
    apply: Option<Apply>,
}

impl Control for Status {
    /// All of a change is its slow part, so that a slow driver holds up neither the stream nor its readings.
    fn prepare(&self, settings: &Settings) -> Option<SlowPart> {
        let (apply, settings) = (self.apply.clone()?, settings.clone());
        let (is_muted, readings) = (self.is_muted.clone(), self.readings.clone());
        Some(Box::new(move || {
            apply(&settings, is_muted.load(Relaxed), &readings)
        }))
    }

    fn readings(&self) -> Readings {
        lock(&self.readings).clone()
    }
}

/// The I/O thread of one block, and the state that the two share. The queue is not here, because
/// its direction differs between a source and a sink.
pub struct IoThread<T> {
    pub status: Arc<Mutex<Status>>,
    /// Wakes the block, so that the scheduler calls its `work` again.
    pub notifier: BlockNotifier,
    /// Used chunks, kept so that their memory can be used again.
    pub spare: Arc<Mutex<Vec<Vec<T>>>>,
    /// The loop that the thread will run. It owns the endpoint. The block sets it after
    /// [`Self::new`], and the first [`Self::poll`] takes it.
    pub job: Option<Box<dyn FnOnce() -> Result<Vec<Commit>> + Send>>,
    thread: Option<JoinHandle<()>>,
    /// The result of `job`, from when it ends until [`Self::poll`] takes it. A panic becomes an
    /// error.
    outcome: Arc<Mutex<Option<Result<Vec<Commit>>>>>,
    must_close: bool,
}

impl<T> IoThread<T> {
    pub fn new(endpoint: &impl Endpoint) -> Self {
        Self {
            status: Arc::new(Mutex::new(Status {
                readings: Arc::new(Mutex::new(endpoint.readings())),
                apply: endpoint.applier(),
                is_muted: Arc::default(),
            })),
            notifier: BlockNotifier::new(),
            spare: Arc::default(),
            job: None,
            thread: None,
            outcome: Arc::default(),
            must_close: endpoint.must_close(),
        }
    }

    /// Starts the thread on the first call, and asks the scheduler to run the block again when
    /// `notifier` fires. It does not wait.
    ///
    /// After the thread has ended, one call returns its files or its error. All other calls return
    /// `Ok(None)`.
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

    /// Releases the endpoint, and waits for the thread if [`Endpoint::must_close`] asks for that.
    ///
    /// Drop the queue first. That tells the thread to end, and without it the wait may never end.
    pub fn close(&mut self) {
        if self.must_close
            && let Some(thread) = self.thread.take()
        {
            drop(thread.join());
        }
        // Drop all that may still hold a device or a temporary file: a job that never started, the
        // function that applies settings, and files that nobody took.
        self.job = None;
        lock(&self.status).apply = None;
        *lock(&self.outcome) = None;
    }
}
