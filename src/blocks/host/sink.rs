//! Takes items from FutureSDR, and hands them to a [`Consumer`] on its thread.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{SyncSender, TrySendError, sync_channel};

use bytemuck::Pod;
use futuresdr::runtime::dev::prelude::{CpuBufferReader, CpuSample, WorkIo};

use super::endpoint::{CHUNK, Consumer, IoThread};
use super::monitor::{Monitor, Setup};
use super::sync::lock;
use crate::dsp::append;

pub struct Sink<T> {
    pub monitor: Monitor,
    thread: IoThread<T>,
    /// An empty chunk marks the end.
    queue: Option<SyncSender<Vec<T>>>,
    unsent: Option<Vec<T>>,
    hold_outputs: bool,
}

impl<T: CpuSample + Pod> Sink<T> {
    pub fn new(mut consumer: impl Consumer<T>, setup: Setup) -> Self {
        let mut thread = IoThread::new(&consumer);
        let (queue, receiver) = sync_channel::<Vec<T>>(consumer.queue_chunks());
        let readings = lock(&thread.status).readings.clone();
        let notifier = thread.notifier.clone();
        let spare = thread.spare.clone();
        thread.job = Some(Box::new(move || {
            for chunk in receiver {
                notifier.notify();
                let outputs = if chunk.is_empty() {
                    consumer.finish().map(Some)
                } else {
                    consumer.write(&chunk).map(|()| None)
                };
                *lock(&readings) = consumer.readings();
                if let Some(outputs) = outputs? {
                    return Ok(outputs);
                }
                lock(&spare).push(chunk);
            }
            Ok(Vec::new())
        }));
        let hold_outputs = setup.run.supervised;
        let monitor = Monitor::new(setup, thread.status.clone());
        Self {
            monitor,
            thread,
            queue: Some(queue),
            unsent: None,
            hold_outputs,
        }
    }

    pub fn work(
        &mut self,
        input: &mut impl CpuBufferReader<Item = T>,
        io: &mut WorkIo,
    ) -> anyhow::Result<()> {
        self.monitor.clone().guard(|| {
            if let Some(outputs) = self.thread.poll(io)? {
                io.finished = true;
                if !self.hold_outputs {
                    return outputs.into_iter().try_for_each(|commit| commit());
                }
                *lock(&self.monitor.0.uncommitted) = outputs;
            }
            self.send(input);
            Ok(())
        })
    }

    fn send(&mut self, input: &mut impl CpuBufferReader<Item = T>) {
        while let Some(queue) = &self.queue {
            if self.unsent.is_none() {
                let finished = input.finished();
                let items = input.slice();
                if items.is_empty() && !finished {
                    return;
                }
                let mut chunk = lock(&self.thread.spare).pop().unwrap_or_default();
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
                Err(TrySendError::Full(chunk)) => {
                    self.unsent = Some(chunk);
                    return;
                }
                _ => self.queue = None,
            }
        }
    }

    pub fn close(&mut self) {
        self.queue = None;
        self.thread.close();
    }
}
