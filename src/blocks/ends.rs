//! Sources and sinks. Each does its blocking input or output on a thread of its own, behind a short queue, so
//! that a slow pipe or radio never holds up the scheduler.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, SyncSender, TryRecvError, TrySendError, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use bytemuck::Pod;
use futuresdr::runtime::dev::prelude::{
    BlockNotifier, CpuBufferReader, CpuBufferWriter, CpuSample, WorkIo,
};
use serde_json::{Value, json};

use super::kind::{Context, Kind, Port};
use super::monitor::{Control, Monitor, caught, lock};
use super::stage::Outbox;
use crate::dsp::append;
use crate::error::{About, Result, failed};
use crate::iq::output::Output;
use crate::settings::Settings;

pub const CHUNK: usize = 1 << 14;

pub type Retune = Box<dyn FnMut(&Settings) -> Result<()> + Send>;

/// What sources and sinks have in common.
pub trait End: Send + 'static {
    fn readings(&self) -> Value;

    /// How to apply changed settings, from another thread.
    fn retuner(&self) -> Option<Retune> {
        None
    }

    /// Chunks that may wait in the queue.
    fn queue(&self) -> usize {
        4
    }

    /// Whether it has something to put right when the run is broken off, and is sure to do so soon.
    fn must_close(&self) -> bool {
        false
    }
}

pub trait Feed<T>: End {
    /// Replaces `chunk` with the next items. It is left empty at the end.
    fn read(&mut self, chunk: &mut Vec<T>) -> Result<()>;
}

/// Dropping a drain without finishing it abandons the output.
pub trait Drain<T>: End {
    fn write(&mut self, items: &[T]) -> Result<()>;

    /// Gives the files to commit.
    fn finish(&mut self) -> Result<Vec<Output>>;
}

/// The thread's latest readings have a lock of their own, so that a slow retuning does not hold the thread up.
struct Board {
    readings: Arc<Mutex<Value>>,
    retune: Option<Retune>,
}

impl Control for Board {
    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.retune
            .as_mut()
            .map_or(Ok(()), |retune| retune(settings))
    }

    fn readings(&self) -> Value {
        lock(&self.readings).clone()
    }
}

/// The thread, and what it shares with its block. Emptied chunks go back through `spare`.
struct Worker<T> {
    board: Arc<Mutex<Board>>,
    notifier: BlockNotifier,
    spare: Arc<Mutex<Vec<Vec<T>>>>,
    job: Option<Box<dyn FnOnce() -> Result<Vec<Output>> + Send>>,
    thread: Option<JoinHandle<()>>,
    outcome: Arc<Mutex<Option<Result<Vec<Output>>>>>,
    must_close: bool,
}

impl<T> Worker<T> {
    fn new(end: &impl End) -> Self {
        Self {
            board: Arc::new(Mutex::new(Board {
                readings: Arc::new(Mutex::new(end.readings())),
                retune: end.retuner(),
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
    fn poll(&mut self, io: &mut WorkIo) -> Result<Option<Vec<Output>>> {
        if let Some(job) = self.job.take() {
            let (outcome, notifier) = (self.outcome.clone(), self.notifier.clone());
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
    fn close(&mut self) {
        if let (true, Some(thread)) = (self.must_close, self.thread.take()) {
            drop(thread.join());
        }
        (self.job, lock(&self.board).retune, *lock(&self.outcome)) = (None, None, None);
    }
}

pub struct Source<T> {
    pub monitor: Monitor,
    worker: Worker<T>,
    queue: Option<Receiver<Result<Vec<T>>>>,
    outbox: Outbox<T>,
}

impl<T: CpuSample + Pod> Source<T> {
    pub fn new(
        mut feed: impl Feed<T>,
        kind: &'static Kind,
        type_name: &'static str,
        settings: Settings,
        context: &Context,
    ) -> Self {
        let (mut worker, (sender, queue)) = (Worker::new(&feed), sync_channel(feed.queue()));
        let (readings, notifier, spare) = (
            lock(&worker.board).readings.clone(),
            worker.notifier.clone(),
            worker.spare.clone(),
        );
        // An error goes through the queue too, so that it comes after the items before it.
        worker.job = Some(Box::new(move || {
            loop {
                let mut chunk = lock(&spare).pop().unwrap_or_default();
                let chunk = caught(|| feed.read(&mut chunk)).map(|()| chunk);
                let more = chunk.as_ref().is_ok_and(|chunk| !chunk.is_empty());
                *lock(&readings) = feed.readings();
                if sender.send(chunk).is_err() || !more {
                    return Ok(Vec::new());
                }
                notifier.notify();
            }
        }));
        context.stop.wakes(worker.notifier.clone());
        let monitor = Monitor::new(kind, type_name, settings, worker.board.clone(), context);
        Self {
            monitor,
            worker,
            queue: Some(queue),
            outbox: Outbox::default(),
        }
    }

    pub fn work(
        &mut self,
        output: &mut impl CpuBufferWriter<Item = T>,
        io: &mut WorkIo,
    ) -> anyhow::Result<()> {
        self.monitor.clone().guard(|| {
            self.worker.poll(io)?;
            if !io.finished && self.monitor.0.stop.is_requested() {
                io.finished = true;
                if self.monitor.0.port == Port::Bytes {
                    self.monitor.0.stop.cut_payload();
                }
            }
            while let (false, Some(queue)) = (io.finished, &self.queue) {
                if !self.outbox.send(output, &self.monitor, false) {
                    break;
                }
                match queue.try_recv() {
                    Ok(chunk) => lock(&self.worker.spare)
                        .push(std::mem::replace(&mut self.outbox.items, chunk?)),
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => {
                        return Err(failed!("the reading thread has gone"));
                    }
                }
                io.finished = self.outbox.items.is_empty();
            }
            Ok(())
        })
    }

    pub fn close(&mut self) {
        self.queue = None;
        self.worker.close();
    }
}

pub struct Sink<T> {
    pub monitor: Monitor,
    worker: Worker<T>,
    /// An empty chunk marks the end.
    queue: Option<SyncSender<Vec<T>>>,
    unsent: Option<Vec<T>>,
    hold_outputs: bool,
}

impl<T: CpuSample + Pod> Sink<T> {
    pub fn new(
        mut drain: impl Drain<T>,
        kind: &'static Kind,
        type_name: &'static str,
        settings: Settings,
        context: &Context,
    ) -> Self {
        let (mut worker, (queue, receiver)) =
            (Worker::new(&drain), sync_channel::<Vec<T>>(drain.queue()));
        let (readings, notifier, spare) = (
            lock(&worker.board).readings.clone(),
            worker.notifier.clone(),
            worker.spare.clone(),
        );
        worker.job = Some(Box::new(move || {
            for chunk in receiver {
                notifier.notify();
                let outputs = if chunk.is_empty() {
                    drain.finish().map(Some)
                } else {
                    drain.write(&chunk).map(|()| None)
                };
                *lock(&readings) = drain.readings();
                if let Some(outputs) = outputs? {
                    return Ok(outputs);
                }
                lock(&spare).push(chunk);
            }
            Ok(Vec::new())
        }));
        let monitor = Monitor::new(kind, type_name, settings, worker.board.clone(), context);
        Self {
            monitor,
            worker,
            queue: Some(queue),
            unsent: None,
            hold_outputs: context.hold_outputs,
        }
    }

    pub fn work(
        &mut self,
        input: &mut impl CpuBufferReader<Item = T>,
        io: &mut WorkIo,
    ) -> anyhow::Result<()> {
        self.monitor.clone().guard(|| {
            if let Some(outputs) = self.worker.poll(io)? {
                io.finished = true;
                if !self.hold_outputs {
                    return outputs.into_iter().try_for_each(Output::commit);
                }
                *lock(&self.monitor.0.held_outputs) = outputs;
            }
            self.send(input);
            Ok(())
        })
    }

    fn send(&mut self, input: &mut impl CpuBufferReader<Item = T>) {
        while let Some(queue) = &self.queue {
            if self.unsent.is_none() {
                let (finished, items) = (input.finished(), input.slice());
                if items.is_empty() && !finished {
                    return;
                }
                let mut chunk = lock(&self.worker.spare).pop().unwrap_or_default();
                chunk.clear();
                append(&mut chunk, &items[..items.len().min(CHUNK)]);
                input.consume(chunk.len());
                self.monitor.0.items.fetch_add(chunk.len() as u64, Relaxed);
                self.unsent = Some(chunk);
            }
            let chunk = self.unsent.take().unwrap_or_default();
            let last = chunk.is_empty();
            match queue.try_send(chunk) {
                Ok(()) if !last => {}
                Err(TrySendError::Full(chunk)) => return self.unsent = Some(chunk),
                _ => self.queue = None,
            }
        }
    }

    pub fn close(&mut self) {
        self.queue = None;
        self.worker.close();
    }
}

/// Readings with a list of warnings, if there are any.
pub fn with_warnings(mut readings: Value, warnings: impl IntoIterator<Item = String>) -> Value {
    let warnings: Vec<String> = warnings.into_iter().collect();
    if !warnings.is_empty() {
        readings["warnings"] = json!(warnings);
    }
    readings
}
