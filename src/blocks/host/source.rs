//! The block of a source. It runs a [`Producer`] on an I/O thread, and passes its items to
//! FutureSDR. [`super::endpoint`] describes the design.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, TryRecvError, sync_channel};

use bytemuck::Pod;
use futuresdr::runtime::dev::prelude::{CpuBufferWriter, CpuSample, WorkIo};

use super::endpoint::{IoThread, Producer};
use super::monitor::{Monitor, Setup};
use super::outbox::Outbox;
use crate::error::{Result, failed};
use crate::job::facts::Port;
use crate::sync::{caught, lock};

/// Chunks are taken from the queue this many at a time, since waking the thread costs as much as reading one.
const BATCH: usize = 4;

pub struct Source<T> {
    pub monitor: Monitor,
    thread: IoThread<T>,
    /// Chunks from the thread. An empty chunk marks the end. `None` after [`Self::close`].
    queue: Option<Receiver<Result<Vec<T>>>>,
    /// Those that have been taken from it.
    batch: VecDeque<Result<Vec<T>>>,
    /// The chunk that is being copied to the output buffer.
    outbox: Outbox<T>,
}

impl<T: CpuSample + Pod> Source<T> {
    pub fn new(mut producer: impl Producer<T>, setup: Setup) -> Self {
        let mut thread = IoThread::new(&producer);
        let (sender, queue) = sync_channel(producer.queue_chunks());
        let readings = lock(&thread.status).readings.clone();
        let notifier = thread.notifier.clone();
        let spare = thread.spare.clone();
        // A read error goes through the queue too, so that the block gets it after the items that
        // were read before it.
        thread.job = Some(Box::new(move || {
            loop {
                let mut chunk = lock(&spare).pop().unwrap_or_default();
                let chunk = caught(|| producer.read(&mut chunk)).map(|()| chunk);
                let has_more = chunk.as_ref().is_ok_and(|chunk| !chunk.is_empty());
                *lock(&readings) = producer.readings();
                if sender.send(chunk).is_err() || !has_more {
                    // A source has no files to commit. `IoThread` wakes the block when this job
                    // returns.
                    return Ok(Vec::new());
                }
                notifier.notify();
            }
        }));
        // A stop request must wake the block even while the thread is blocked in a read.
        setup.run.stop.wakes(thread.notifier.clone());
        let monitor = Monitor::new(setup, thread.status.clone());
        Self {
            monitor,
            thread,
            queue: Some(queue),
            batch: VecDeque::with_capacity(BATCH),
            outbox: Outbox::default(),
        }
    }

    /// Moves items from the queue to `output`, until the queue is empty or `output` is full. A stop
    /// request ends the stream at once, and the items that still wait are not sent.
    pub fn work(
        &mut self,
        output: &mut impl CpuBufferWriter<Item = T>,
        io: &mut WorkIo,
    ) -> anyhow::Result<()> {
        self.monitor.clone().guard(|| {
            self.thread.poll(io)?;
            if !io.finished && self.monitor.0.stop.is_requested() {
                io.finished = true;
                // Bytes are a payload. Record that it is incomplete, for the blocks downstream.
                if self.monitor.0.port == Port::Bytes {
                    self.monitor.0.stop.cut_payload();
                }
            }
            while let (false, Some(queue)) = (io.finished, &self.queue) {
                if !self.outbox.send(output, &self.monitor, false) {
                    break;
                }
                // The outbox is empty. Give it the next chunk, and keep its old vector for reuse.
                if self.batch.is_empty() {
                    self.batch.extend(queue.try_iter().take(BATCH));
                }
                match self.batch.pop_front().map_or_else(|| queue.try_recv(), Ok) {
                    Ok(chunk) => lock(&self.thread.spare)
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

    /// Drops the queue, which ends the thread at its next send.
    pub fn close(&mut self) {
        self.queue = None;
        self.thread.close();
    }
}
