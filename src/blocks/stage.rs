//! Chunking, tags and the end of the stream, written once for every block between a source and a sink.

use std::any::TypeId;
use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytemuck::Pod;
use futuresdr::runtime::Timer;
use futuresdr::runtime::dev::prelude::{
    CpuBufferReader, CpuBufferWriter, CpuSample, MessageOutputs, Tag, WorkIo,
};

use super::kind::{Context, Kind};
use super::message::to_pmt;
use super::monitor::{Control, Monitor, lock};
use crate::dsp::C32;
use crate::error::Result;
use crate::settings::Settings;

/// A block's work, free of the runtime. Its output must not depend on how the input is cut.
pub trait Stage<A, B>: Control {
    /// Input comes in whole multiples of this many items.
    fn frame(&self) -> usize {
        1
    }

    fn process(&mut self, input: &[A], out: &mut Vec<B>) -> Result<()>;

    /// The stage itself, if it now gives one item for each. It then writes straight into the output buffer.
    fn one_for_one(&mut self) -> Option<&mut dyn OneForOne<A, B>> {
        None
    }

    /// Ends the stream. `rest` is less than a frame.
    fn finish(&mut self, _rest: &[A], _out: &mut Vec<B>) -> Result<()> {
        Ok(())
    }

    /// Whether [`Self::finish`] tells the receiver that the payload is whole. It is left out if that is not so.
    fn seals(&self) -> bool {
        false
    }

    /// Where a tag on this input item belongs in the output.
    fn place(&self, index: u64) -> u64 {
        index
    }

    /// The most items that it will take now, or how long to wait.
    fn appetite(&mut self) -> std::result::Result<usize, Duration> {
        Ok(usize::MAX)
    }

    /// Whether it is time to post the readings. They are posted at the end in any case.
    fn readings_due(&mut self) -> bool {
        false
    }
}

/// The work of a [`Stage`] whose output is as long as its input.
pub trait OneForOne<A, B> {
    fn fill(&mut self, input: &[A], out: &mut [B]) -> Result<()>;

    /// [`Stage::process`], by way of [`Self::fill`].
    fn fill_more(&mut self, input: &[A], out: &mut Vec<B>) -> Result<()>
    where
        B: Default + Clone,
    {
        let start = out.len();
        out.resize(start + input.len(), B::default());
        self.fill(input, &mut out[start..])
    }
}

/// Items that wait for room downstream, and the tags for these and later ones.
#[derive(Default)]
pub struct Outbox<B> {
    pub items: Vec<B>,
    sent: usize,
    total: u64,
    tags: VecDeque<(u64, Tag)>,
}

impl<B: CpuSample + Pod> Outbox<B> {
    /// Gives whether all has gone. At the `end`, tags with no item of their own go on the last one.
    pub fn send(
        &mut self,
        output: &mut impl CpuBufferWriter<Item = B>,
        monitor: &Monitor,
        end: bool,
    ) -> bool {
        let room = output.slice();
        let count = room.len().min(self.items.len() - self.sent);
        if count > 0 {
            room[..count].copy_from_slice(&self.items[self.sent..][..count]);
            self.sent += count;
            self.produce(output, count, monitor, end && self.sent == self.items.len());
        }
        if self.sent == self.items.len() {
            self.items.clear();
            self.sent = 0;
        }
        self.items.is_empty()
    }

    /// Hands on `count` items, at least one, that are already in the output buffer.
    fn produce(
        &mut self,
        output: &mut impl CpuBufferWriter<Item = B>,
        count: usize,
        monitor: &Monitor,
        last: bool,
    ) {
        let (room, mut tags) = output.slice_with_tags();
        if TypeId::of::<B>() == TypeId::of::<C32>() {
            monitor
                .0
                .tap
                .offer(self.total, bytemuck::cast_slice(&room[..count]));
        }
        let limit = if last {
            u64::MAX
        } else {
            self.total + count as u64
        };
        while let Some((place, tag)) = self.tags.pop_front_if(|tag| tag.0 < limit) {
            tags.add_tag(
                (place.saturating_sub(self.total) as usize).min(count - 1),
                tag,
            );
        }
        output.produce(count);
        self.total += count as u64;
        monitor.0.items.store(self.total, Relaxed);
    }
}

/// Frames are gathered here and output waits here, so no size of frame can deadlock on a neighbour's buffer.
pub struct Driver<A, B> {
    stage: Arc<Mutex<dyn Stage<A, B>>>,
    pub monitor: Monitor,
    /// The most input in one call.
    batch: usize,
    partial: Vec<A>,
    consumed: u64,
    outbox: Outbox<B>,
    ended: bool,
}

impl<A: CpuSample + Pod, B: CpuSample + Pod> Driver<A, B> {
    pub fn new(
        stage: impl Stage<A, B>,
        kind: &'static Kind,
        type_name: &'static str,
        settings: Settings,
        context: &Context,
    ) -> Self {
        // An input item may become thousands, so the batch is set by the output that it makes.
        let growth = (stage.place(1 << 24) - stage.place(0))
            .div_ceil(1 << 24)
            .max(1) as usize;
        let batch = (context.buffer_items() / growth).max(stage.frame());
        let stage = Arc::new(Mutex::new(stage));
        let monitor = Monitor::new(kind, type_name, settings, stage.clone(), context);
        Self {
            stage,
            monitor,
            batch,
            partial: Vec::new(),
            consumed: 0,
            outbox: Outbox::default(),
            ended: false,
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
        if monitor.guard(|| self.step(input, output, io))? {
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
        if !self.outbox.send(output, &self.monitor, self.ended) {
            return Ok(false);
        }
        if self.ended {
            io.finished = true;
            return Ok(true);
        }
        let (mut stage, started) = (lock(&self.stage), Instant::now());
        let (frame, finished) = (stage.frame(), input.finished());
        let (items, tags) = input.slice_with_tags();
        if items.is_empty() {
            if finished {
                if !(stage.seals() && self.monitor.0.stop.is_payload_cut()) {
                    stage.finish(&self.partial, &mut self.outbox.items)?;
                }
                (self.ended, io.call_again) = (true, true);
            }
            return Ok(false);
        }
        let offered = match stage.appetite() {
            Ok(most) => items.len().min(most).min(self.batch),
            Err(wait) => {
                io.block_on(Timer::after(wait));
                return Ok(false);
            }
        };
        let (room, mut filled) = (output.slice(), 0);
        let taken = if self.partial.is_empty() && offered >= frame {
            match stage.one_for_one() {
                Some(_) if room.is_empty() => return Ok(false),
                Some(stage) if room.len() >= frame => {
                    filled = offered.min(room.len()) / frame * frame;
                    stage.fill(&items[..filled], &mut room[..filled])?;
                    filled
                }
                _ => {
                    stage.process(&items[..offered / frame * frame], &mut self.outbox.items)?;
                    offered / frame * frame
                }
            }
        } else {
            let taken = offered.min(frame - self.partial.len());
            self.partial.extend_from_slice(&items[..taken]);
            if self.partial.len() == frame {
                stage.process(&self.partial, &mut self.outbox.items)?;
                self.partial.clear();
            }
            taken
        };
        let placed = tags.iter().filter(|tag| tag.index < taken).map(|tag| {
            (
                stage.place(self.consumed + tag.index as u64),
                tag.tag.clone(),
            )
        });
        self.outbox.tags.extend(placed);
        self.outbox.tags.make_contiguous().sort_by_key(|tag| tag.0);
        if filled > 0 {
            self.outbox.produce(output, filled, &self.monitor, false);
        }
        self.consumed += taken as u64;
        input.consume(taken);
        self.monitor
            .0
            .busy_nanos
            .fetch_add(started.elapsed().as_nanos() as u64, Relaxed);
        io.call_again = true;
        Ok(stage.readings_due())
    }
}

#[cfg(test)]
mod tests {
    use futuresdr::blocks::{NullSink, VectorSource};
    use futuresdr::prelude::{Flowgraph, connect};

    use crate::blocks::prelude::*;

    struct Faulty;

    impl Control for Faulty {}

    impl Stage<u8, u8> for Faulty {
        fn process(&mut self, _: &[u8], _: &mut Vec<u8>) -> Result<()> {
            panic!("on purpose")
        }
    }

    block! {
        Panicking: u8 => u8, crate::blocks::payload::SCRAMBLER, |_, _| Result::Ok(Faulty), new() (Settings::new(&[]), Context::default())
    }

    #[test]
    fn a_panic_fails_the_run_and_does_not_hang_it() -> anyhow::Result<()> {
        let (source, block, sink) = (
            VectorSource::<u8>::new(vec![1]),
            Panicking::new()?,
            NullSink::<u8>::new(),
        );
        let (monitor, mut fg) = (block.monitor(), Flowgraph::new());
        connect!(fg, source > block > sink);
        assert!(crate::blocks::runtime().run(fg).is_err());
        assert!(monitor.error().unwrap().to_string().contains("on purpose"));
        Ok(())
    }
}
