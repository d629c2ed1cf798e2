//! Runs a [`Stage`](crate::Stage) between FutureSDR's buffers.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytemuck::Pod;
use futuresdr::runtime::dev::prelude::{
    CpuBufferReader, CpuBufferWriter, CpuSample, MessageOutputs, WorkIo,
};
use futuresdr::runtime::{BlockId, Timer};

use super::message::to_pmt;
use super::monitor::{Monitor, Setup};
use super::outbox::{Outbox, mark_of, marks_of};
use crate::error::Result;
use crate::job::control::{Demand, Hosted};
use crate::runner::ratio;
use crate::sync::lock;

/// A stage takes input of any length, and its output waits here. So no size of symbol can deadlock on a neighbour's
/// buffer.
pub struct Driver<A, B> {
    hosted: Arc<Mutex<dyn Hosted<Input = A, Output = B>>>,
    pub monitor: Monitor,
    /// The most input in one call.
    batch: usize,
    outbox: Outbox<B>,
    /// Those who get the readings. FutureSDR would tell them that the block has ended before it could post its last.
    listeners: Option<MessageOutputs>,
    /// The last call wrote straight into the output buffer, so it is worth waiting for room there.
    writes_directly: bool,
    flushed: bool,
}

/// How many of the `offered` items to take, so that calls start and end on multiples where they can.
fn aligned_count(offered: usize, consumed: u64, multiple: usize) -> usize {
    let past_multiple = (consumed % multiple as u64) as usize;
    if past_multiple == 0 && offered >= multiple {
        offered / multiple * multiple
    } else {
        offered.min(multiple - past_multiple)
    }
}

impl<A: CpuSample + Pod, B: CpuSample + Pod> Driver<A, B> {
    pub fn new(mut hosted: impl Hosted<Input = A, Output = B>, setup: Setup) -> Self {
        // An input item may become thousands, so the batch is set by the output that it makes.
        let stage = hosted.stage();
        let growth = ratio(stage).ceil().max(1.0) as usize;
        let batch = (setup.stream.buffer_items() / growth)
            .max(stage.preferred_multiple())
            .max(1);
        let holds_back = stage.latency() > 0;
        let mut outbox = Outbox::new(setup.lead::<B>());
        if let Some(len) = hosted.frame_items() {
            outbox.runner.mark_frames(len);
        }
        let hosted = Arc::new(Mutex::new(hosted));
        let monitor = Monitor::new(setup, hosted.clone());
        monitor.0.holds_back.store(holds_back, Relaxed);
        Self {
            hosted,
            monitor,
            batch,
            outbox,
            listeners: None,
            writes_directly: false,
            flushed: false,
        }
    }

    pub fn init(&mut self, messages: &mut MessageOutputs) {
        let nobody = MessageOutputs::new(BlockId(0), Vec::new());
        self.listeners = Some(std::mem::replace(messages, nobody));
    }

    /// Posts the last readings, whether the stream has ended or the next block has.
    pub async fn deinit(&mut self, messages: &mut MessageOutputs) -> anyhow::Result<()> {
        self.monitor.finish();
        let Some(listeners) = self.listeners.take() else {
            return Ok(());
        };
        *messages = listeners;
        if !self.flushed {
            self.post(messages).await?;
        }
        messages.notify_finished().await;
        Ok(())
    }

    async fn post(&mut self, messages: &mut MessageOutputs) -> anyhow::Result<()> {
        let readings = to_pmt(&self.monitor.readings());
        let listeners = self.listeners.as_mut().unwrap_or(messages);
        Ok(listeners.post("readings", readings).await?)
    }

    pub async fn work(
        &mut self,
        input: &mut impl CpuBufferReader<Item = A>,
        output: &mut impl CpuBufferWriter<Item = B>,
        io: &mut WorkIo,
        messages: &mut MessageOutputs,
    ) -> anyhow::Result<()> {
        let monitor = self.monitor.clone();
        if monitor.guard(|| self.step(input, output, io))? {
            self.post(messages).await?;
        }
        Ok(())
    }

    /// Gives whether to post the readings.
    fn step(
        &mut self,
        input: &mut impl CpuBufferReader<Item = A>,
        output: &mut impl CpuBufferWriter<Item = B>,
        io: &mut WorkIo,
    ) -> Result<bool> {
        if !self.outbox.send(output, &self.monitor, io) {
            return Ok(false);
        }
        if self.flushed {
            io.finished = true;
            return Ok(false);
        }
        // This is read first, since more items may come before the input finishes.
        let finished = input.finished();
        if !input.slice().is_empty() {
            return self.process(input, output, io);
        }
        if finished {
            self.flush()?;
            io.call_again = true;
        }
        Ok(finished)
    }

    fn flush(&mut self) -> Result<()> {
        self.flushed = true;
        let mut hosted = lock(&self.hosted);
        if hosted.flush_ends_payload() && self.monitor.0.stop.is_payload_cut() {
            return Ok(());
        }
        self.outbox.runner.flush(hosted.stage())
    }

    /// Takes one batch of input. Gives whether to post the readings.
    fn process(
        &mut self,
        input: &mut impl CpuBufferReader<Item = A>,
        output: &mut impl CpuBufferWriter<Item = B>,
        io: &mut WorkIo,
    ) -> Result<bool> {
        let mut hosted = lock(&self.hosted);
        let started = Instant::now();
        let (items, tags) = input.slice_with_tags();
        let offered = match hosted.demand() {
            Demand::UpTo(most) => items.len().min(most).min(self.batch),
            Demand::NoneFor(wait) => {
                io.block_on(Timer::after(wait));
                return Ok(false);
            }
        };
        let stage = hosted.stage();
        let multiple = stage.preferred_multiple().max(1);
        let mut taken = aligned_count(offered, self.outbox.runner.taken_in_burst(), multiple);
        let cuts = tags
            .iter()
            .any(|tag| tag.index < taken && mark_of(&tag.tag).cuts());
        let mut written = 0;
        if !cuts && !self.outbox.runner.is_open() {
            let room = self.outbox.room(output, io);
            if room == 0 && self.writes_directly {
                return Ok(false);
            }
            let (marks, room) = (marks_of(tags, taken), &mut output.slice()[..room]);
            written = self
                .outbox
                .runner
                .run_into(stage, &items[..taken], marks, room)?;
        }
        self.writes_directly = written > 0;
        if self.writes_directly {
            taken = written;
            self.outbox.produce(output, written, &self.monitor, true);
        } else {
            self.outbox
                .runner
                .run(stage, &items[..taken], marks_of(tags, taken))?;
        }
        input.consume(taken);
        let busy_nanos = started.elapsed().as_nanos() as u64;
        self.monitor.0.busy_nanos.fetch_add(busy_nanos, Relaxed);
        io.call_again = true;
        Ok(hosted.readings_due())
    }
}
