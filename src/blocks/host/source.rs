//! The block of a source. It runs a [`Producer`] on an I/O thread, and passes its items to
//! FutureSDR. [`super::endpoint`] describes the design.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, TryRecvError, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytemuck::{Pod, cast_slice};
use futuresdr::runtime::Timer;
use futuresdr::runtime::dev::prelude::{CpuBufferWriter, CpuSample, WorkIo};

use super::endpoint::{IoThread, Producer};
use super::monitor::{Monitor, Setup};
use super::outbox::Outbox;
use crate::dsp::append;
use crate::error::{Result, failed};
use crate::job::facts::Port;
use crate::runner::Mark;
use crate::signal::gate::bursts::{BurstFinder, Piece};
use crate::sync::{caught, lock};

/// Chunks are taken from the queue this many at a time, since waking the thread costs as much as reading one.
const BATCH: usize = 4;
/// A pipe that gives nothing for this long has stalled. A busy machine seldom keeps a writer waiting as long.
const STALL: Duration = Duration::from_millis(200);

pub struct Source<T> {
    pub monitor: Monitor,
    thread: IoThread<T>,
    /// Chunks from the thread. An empty chunk marks the end. `None` after [`Self::close`].
    queue: Option<Receiver<Result<Vec<T>>>>,
    /// Those that have been taken from it.
    batch: VecDeque<Result<Vec<T>>>,
    /// When the thread began the read that it is in. Only that tells an idle source from a busy scheduler.
    reading_since: Arc<Mutex<Option<Instant>>>,
    /// After this long in a read the source is idle. `None` for one that never pauses.
    idle_after: Option<Duration>,
    /// Whether items have come since it was last idle.
    is_flowing: bool,
    /// What a radio has heard cannot be had again, so its failure lets that drain.
    drains_on_failure: bool,
    cutting: Cutting,
    has_ended: bool,
    outbox: Outbox<T>,
    piece: Vec<T>,
}

/// Where bursts end.
enum Cutting {
    Nowhere,
    WhenIdle,
    /// And at silences.
    Samples(Box<BurstFinder>),
}

impl<T: CpuSample + Pod> Source<T> {
    pub fn new(mut producer: impl Producer<T>, setup: Setup) -> Self {
        let mut thread = IoThread::new(&producer);
        let (sender, queue) = sync_channel(producer.queue_chunks());
        let readings = lock(&thread.status).readings.clone();
        let notifier = thread.notifier.clone();
        let spare = thread.spare.clone();
        let reading_since = Arc::<Mutex<_>>::default();
        let since = reading_since.clone();
        // A read error goes through the queue too, so that the block gets it after the items that
        // were read before it.
        thread.job = Some(Box::new(move || {
            loop {
                let mut chunk = lock(&spare).pop().unwrap_or_default();
                *lock(&since) = Some(Instant::now());
                let chunk = caught(|| producer.read(&mut chunk)).map(|()| chunk);
                *lock(&since) = None;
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
        let stream = setup.stream;
        let is_real = stream.info.real_format.is_some();
        Self {
            idle_after: (!stream.never_pauses).then(|| stream.burst_idle.unwrap_or(STALL)),
            drains_on_failure: setup.run.supervised && stream.from_radio,
            cutting: match (stream.burst_idle, stream.port) {
                (None, _) => Cutting::Nowhere,
                (_, Port::Samples) => {
                    Cutting::Samples(BurstFinder::new(stream.gating, is_real).into())
                }
                _ => Cutting::WhenIdle,
            },
            outbox: Outbox::new(setup.lead::<T>()),
            monitor: Monitor::new(setup, thread.status.clone()),
            thread,
            queue: Some(queue),
            batch: VecDeque::with_capacity(BATCH),
            reading_since,
            is_flowing: false,
            has_ended: false,
            piece: Vec::new(),
        }
    }

    /// Moves items from the queue to `output`, until the queue is empty or `output` is full.
    pub fn work(
        &mut self,
        output: &mut impl CpuBufferWriter<Item = T>,
        io: &mut WorkIo,
    ) -> anyhow::Result<()> {
        self.monitor.clone().guard(|| {
            self.thread.poll(io)?;
            if !self.has_ended && self.monitor.0.stop.is_requested() {
                io.finished = !self.stop()?;
            }
            while !io.finished && self.outbox.send(output, &self.monitor, io) {
                io.finished = self.has_ended;
                if !self.has_ended && !self.take_next()? && !self.watch_for_idling(io)? {
                    break;
                }
            }
            Ok(())
        })
    }

    /// Ends the stream. Gives whether the items that still wait are to be sent: a pipe's last burst is what was read of it.
    fn stop(&mut self) -> Result<bool> {
        let ends_burst = self.idle_after.is_some() && !matches!(self.cutting, Cutting::Nowhere);
        if ends_burst {
            // The thread may read on, so no more is taken than a queue's worth.
            for _ in 0..2 * BATCH {
                self.take_next()?;
            }
            self.end_burst()?;
        }
        // Bytes are a payload. Record that the stream's end is not that of one, for the blocks downstream.
        if !std::mem::replace(&mut self.has_ended, true) && self.monitor.0.port == Port::Bytes {
            self.monitor.0.stop.cut_payload();
        }
        Ok(ends_burst)
    }

    /// Gives the runner the next chunk, if one has come.
    fn take_next(&mut self) -> Result<bool> {
        let Some(queue) = self.queue.as_ref().filter(|_| !self.has_ended) else {
            return Ok(false);
        };
        if self.batch.is_empty() {
            self.batch.extend(queue.try_iter().take(BATCH));
        }
        let mut chunk = match self.batch.pop_front().map_or_else(|| queue.try_recv(), Ok) {
            Ok(Err(error)) if self.drains_on_failure && self.is_flowing => {
                self.monitor.0.stop.fail(error);
                Vec::new()
            }
            Ok(chunk) => chunk?,
            Err(TryRecvError::Empty) => return Ok(false),
            Err(TryRecvError::Disconnected) => return Err(failed!("the reading thread has gone")),
        };
        (self.is_flowing, self.has_ended) = (true, chunk.is_empty());
        let runner = &mut self.outbox.runner;
        match &mut self.cutting {
            _ if chunk.is_empty() => self.end_burst()?,
            Cutting::Nowhere => runner.supply(&mut chunk),
            Cutting::WhenIdle => {
                if !runner.is_open() {
                    runner.cut(Some(Mark::Start));
                }
                runner.supply(&mut chunk);
            }
            Cutting::Samples(finder) => {
                let mut take = |piece: Piece| supply(piece, &mut self.outbox, &mut self.piece);
                finder.push(cast_slice(&chunk), &mut take)?;
            }
        }
        lock(&self.thread.spare).push(chunk);
        Ok(true)
    }

    /// For when the queue is empty. Gives whether there is more to do at once.
    fn watch_for_idling(&mut self, io: &mut WorkIo) -> Result<bool> {
        let Some(idle_after) = self.idle_after.filter(|_| self.is_flowing) else {
            return Ok(false);
        };
        let waited = lock(&self.reading_since).map_or(Duration::ZERO, |since| since.elapsed());
        if waited < idle_after {
            let (woken, timer) = (
                self.thread.notifier.notified(),
                Timer::after(idle_after - waited),
            );
            io.block_on(super::endpoint::either(woken, timer));
            return Ok(false);
        }
        // A chunk may have come just before that read began.
        if self.take_next()? {
            return Ok(true);
        }
        self.is_flowing = false;
        match self.cutting {
            Cutting::Nowhere => self.monitor.0.has_stalled.store(true, Relaxed),
            _ => self.end_burst()?,
        }
        Ok(true)
    }

    fn end_burst(&mut self) -> Result<()> {
        match &mut self.cutting {
            Cutting::Samples(finder) => {
                finder.end(&mut |piece| supply(piece, &mut self.outbox, &mut self.piece))
            }
            _ => supply(Piece::End, &mut self.outbox, &mut self.piece),
        }
    }

    /// Drops the queue, which ends the thread at its next send.
    pub fn close(&mut self) {
        self.queue = None;
        self.thread.close();
    }
}

/// `room` is any vector.
fn supply<T: CpuSample + Pod>(
    piece: Piece,
    outbox: &mut Outbox<T>,
    room: &mut Vec<T>,
) -> Result<()> {
    match piece {
        Piece::Burst => outbox.runner.cut(Some(Mark::Start)),
        Piece::Silence => outbox.runner.cut(Some(Mark::Silence)),
        Piece::End => outbox.runner.cut(None),
        Piece::Samples(samples) => {
            room.clear();
            append(room, cast_slice(samples));
            outbox.runner.supply(room);
        }
    }
    Ok(())
}
