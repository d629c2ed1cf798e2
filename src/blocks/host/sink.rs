//! The block of a sink. It takes items from FutureSDR, and passes them to a [`Consumer`] on an I/O
//! thread. [`super::endpoint`] describes the design.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, TrySendError, sync_channel};

use bytemuck::Pod;
use futuresdr::runtime::dev::prelude::{CpuBufferReader, CpuSample, Tag, WorkIo};

use super::endpoint::{CHUNK, Consumer, IoThread};
use super::monitor::{Monitor, Setup};
use super::outbox::{event_of, mark_of};
use crate::dsp::append;
use crate::error::Result;
use crate::runner::Mark;
use crate::sync::lock;

/// Items, after the tags of the first of them.
type Chunk<T> = (Vec<Tag>, Vec<T>);

/// The next chunk, or `None` if the queue has been dropped.
fn next_chunk<T>(
    queue: &Receiver<Chunk<T>>,
    consumer: &mut impl Consumer<T>,
) -> Result<Option<Chunk<T>>> {
    while let Some(patience) = consumer.patience() {
        match queue.recv_timeout(patience) {
            Err(RecvTimeoutError::Timeout) => consumer.pause()?,
            chunk => return Ok(chunk.ok()),
        }
    }
    Ok(queue.recv().ok())
}

pub struct Sink<T> {
    pub monitor: Monitor,
    thread: IoThread<T>,
    /// Chunks for the thread. An empty chunk marks the end. `None` when nothing more can be sent.
    queue: Option<SyncSender<Chunk<T>>>,
    /// A chunk that was taken from the input, but did not fit in the queue.
    unsent: Option<Chunk<T>>,
    /// Whether chunks are cut at tags.
    takes_tags: bool,
    /// Whether finished files get their final names only after the whole run has succeeded. If
    /// false, the sink commits them as soon as it finishes.
    defer_commits: bool,
}

impl<T: CpuSample + Pod> Sink<T> {
    pub fn new(mut consumer: impl Consumer<T>, setup: Setup) -> Self {
        let mut thread = IoThread::new(&consumer);
        let (queue, receiver) = sync_channel(consumer.queue_chunks());
        let takes_tags = consumer.takes_tags();
        let readings = lock(&thread.status).readings.clone();
        let notifier = thread.notifier.clone();
        let spare = thread.spare.clone();
        let defer_commits = setup.run.supervised;
        let monitor = Monitor::new(setup, thread.status.clone());
        lock(&thread.status).is_muted = monitor.0.is_muted.clone();
        let (shared, mut events, mut written) = (monitor.0.clone(), Vec::new(), 0);
        thread.job = Some(Box::new(move || {
            while let Some((tags, mut chunk)) = next_chunk(&receiver, &mut consumer)? {
                // The queue has room again, so wake the block.
                notifier.notify();
                if shared.is_muted.load(Relaxed) {
                    chunk.fill(T::zeroed());
                    consumer.silence();
                }
                if shared.tap.is_on()
                    && let Ok(samples @ [_, ..]) = bytemuck::try_cast_slice(&chunk)
                {
                    events.extend(
                        tags.iter()
                            .filter_map(|tag| event_of(0, mark_of(tag), Some(tag))),
                    );
                    shared.tap.offer(written, samples, &mut events, |_, _| {});
                }
                written += chunk.len() as u64;
                let commits = if chunk.is_empty() {
                    consumer.finish().map(Some)
                } else {
                    consumer
                        .tags(&tags)
                        .and_then(|()| consumer.write(&chunk))
                        .map(|()| None)
                };
                *lock(&readings) = consumer.readings();
                if let Some(commits) = commits? {
                    return Ok(commits);
                }
                lock(&spare).push(chunk);
            }
            // The queue was dropped before the end marker: the run was aborted, so the consumer is
            // dropped without `finish`.
            Ok(Vec::new())
        }));
        Self {
            monitor,
            thread,
            queue: Some(queue),
            unsent: None,
            takes_tags,
            defer_commits,
        }
    }

    /// Passes input to the thread. The block finishes only when the thread has finished the output.
    pub fn work(
        &mut self,
        input: &mut impl CpuBufferReader<Item = T>,
        io: &mut WorkIo,
    ) -> anyhow::Result<()> {
        self.monitor.clone().guard(|| {
            if let Some(commits) = self.thread.poll(io)? {
                io.finished = true;
                if !self.defer_commits {
                    return commits.into_iter().try_for_each(|commit| commit());
                }
                *lock(&self.monitor.0.uncommitted) = commits;
            }
            self.send(input);
            Ok(())
        })
    }

    /// Moves items from `input` to the queue, until `input` is empty or the queue is full. After
    /// the last item it sends the end marker.
    fn send(&mut self, input: &mut impl CpuBufferReader<Item = T>) {
        while let Some(queue) = &self.queue {
            if self.unsent.is_none() {
                // Read this flag before the items, so that no item can arrive unseen between the
                // two reads.
                let finished = input.finished();
                let (items, tags) = input.slice_with_tags();
                if items.is_empty() && !finished {
                    return;
                }
                let mut chunk = lock(&self.thread.spare).pop().unwrap_or_default();
                chunk.clear();
                let takes_tags = self.takes_tags || self.monitor.0.tap.is_on();
                let tags = tags
                    .iter()
                    .filter(|tag| takes_tags && mark_of(&tag.tag) != Mark::Plain);
                let next_tag = tags
                    .clone()
                    .map(|tag| tag.index)
                    .filter(|&index| index > 0)
                    .min();
                append(
                    &mut chunk,
                    &items[..items.len().min(CHUNK).min(next_tag.unwrap_or(CHUNK))],
                );
                let first = tags
                    .filter(|tag| tag.index == 0)
                    .map(|tag| tag.tag.clone())
                    .collect();
                input.consume(chunk.len());
                self.monitor.0.items.fetch_add(chunk.len() as u64, Relaxed);
                self.unsent = Some((first, chunk));
            }
            let chunk = self.unsent.take().unwrap_or_default();
            let is_end = chunk.1.is_empty();
            match queue.try_send(chunk) {
                Ok(()) if !is_end => {}
                Err(TrySendError::Full(chunk)) => {
                    self.unsent = Some(chunk);
                    return;
                }
                // The end marker was sent, or the thread has ended. If it failed, `poll` returns
                // its error.
                _ => self.queue = None,
            }
        }
    }

    /// Drops the queue. If the end marker was not sent, the output is abandoned.
    pub fn close(&mut self) {
        self.queue = None;
        self.thread.close();
    }
}
