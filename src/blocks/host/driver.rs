//! Runs a [`Stage`](crate::Stage) between FutureSDR's buffers: chunking, tags and the end of the stream.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytemuck::Pod;
use futuresdr::runtime::Timer;
use futuresdr::runtime::dev::prelude::{
    CpuBufferReader, CpuBufferWriter, CpuSample, MessageOutputs, WorkIo,
};

use super::message::to_pmt;
use super::monitor::{Monitor, Setup};
use super::outbox::Outbox;
use crate::error::Result;
use crate::job::control::{Demand, Hosted};
use crate::sync::lock;

/// A stage takes input of any length, and its output waits here. So no size of symbol can deadlock on a neighbour's
/// buffer.
pub struct Driver<A, B> {
    hosted: Arc<Mutex<dyn Hosted<Input = A, Output = B>>>,
    pub monitor: Monitor,
    /// The most input in one call.
    batch: usize,
    consumed: u64,
    outbox: Outbox<B>,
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
        let growth = stage
            .output_index(1 << 24)
            .saturating_sub(stage.output_index(0))
            .div_ceil(1 << 24)
            .max(1);
        let batch = (setup.stream.buffer_items() / growth as usize)
            .max(stage.preferred_multiple())
            .max(1);
        let hosted = Arc::new(Mutex::new(hosted));
        let monitor = Monitor::new(setup, hosted.clone());
        Self {
            hosted,
            monitor,
            batch,
            consumed: 0,
            outbox: Outbox::default(),
            writes_directly: false,
            flushed: false,
        }
    }

    pub async fn work(
        &mut self,
        input: &mut impl CpuBufferReader<Item = A>,
        output: &mut impl CpuBufferWriter<Item = B>,
        io: &mut WorkIo,
        messages: &mut MessageOutputs,
    ) -> anyhow::Result<()> {
        let monitor = self.monitor.clone();
        let readings_due = monitor.guard(|| self.step(input, output, io))?;
        if readings_due {
            messages
                .post("readings", to_pmt(&monitor.readings()))
                .await?;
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
        if !self.outbox.send(output, &self.monitor, self.flushed) {
            return Ok(false);
        }
        if self.flushed {
            io.finished = true;
            return Ok(true);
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
        Ok(false)
    }

    fn flush(&mut self) -> Result<()> {
        self.flushed = true;
        let mut hosted = lock(&self.hosted);
        if hosted.flush_ends_payload() && self.monitor.0.stop.is_payload_cut() {
            return Ok(());
        }
        hosted.stage().flush(&mut self.outbox.items)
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
        let room = output.slice();
        if room.is_empty() && self.writes_directly {
            return Ok(false);
        }

        let stage = hosted.stage();
        let mut taken = aligned_count(offered, self.consumed, stage.preferred_multiple().max(1));
        let written = stage.process_into(&items[..taken], room)?;
        self.writes_directly = written > 0;
        if self.writes_directly {
            taken = written;
        } else {
            stage.process(&items[..taken], &mut self.outbox.items)?;
        }

        let tags = tags.iter().filter(|tag| tag.index < taken);
        self.outbox.add_tags(tags.map(|tag| {
            (
                stage.output_index(self.consumed + tag.index as u64),
                tag.tag.clone(),
            )
        }));
        if self.writes_directly {
            self.outbox.produce(output, written, &self.monitor, false);
        }
        self.consumed += taken as u64;
        input.consume(taken);
        self.monitor
            .0
            .busy_nanos
            .fetch_add(started.elapsed().as_nanos() as u64, Relaxed);
        io.call_again = true;
        Ok(hosted.readings_due())
    }
}
