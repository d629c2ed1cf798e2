//! The one block, which runs any stage on complex samples.

use std::any::type_name;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futuresdr::runtime::Timer;
use futuresdr::runtime::dev::prelude::*;
use lowcrest::{Mark, Runner, Stage};

/// The most input that is taken in one call, so that other blocks get their turn.
const CHUNK: usize = 1 << 14;
/// The output buffer holds a burst of this many samples.
const BURST_SAMPLES: usize = 1 << 20;
const BURST_START: &str = "burst_start";

struct Shared<S> {
    stage: S,
    error: Option<lowcrest::Error>,
}

/// Reaches a block's stage from any thread, while the flowgraph runs and after it has ended.
pub struct Handle<S>(Arc<Mutex<Shared<S>>>);

impl<S> Clone for Handle<S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<S> Handle<S> {
    fn lock(&self) -> MutexGuard<'_, Shared<S>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reads the stage's readings, or changes its settings, between two calls of the block.
    pub fn with<T>(&self, work: impl FnOnce(&mut S) -> T) -> T {
        work(&mut self.lock().stage)
    }

    /// Why the block failed, if it did.
    pub fn error(&self) -> Option<lowcrest::Error> {
        self.lock().error.clone()
    }
}

/// Runs a [`Stage`]. Tags follow their samples, and the tail is flushed when the input ends.
///
/// A burst that starts with `Tag::NamedUsize("burst_start", length)` is a stream of its own. It leaves whole as soon as its
/// last sample has come, with that tag on its first sample and its new length.
#[derive(Block)]
pub struct StageBlock<S, I = DefaultCpuReader<Complex32>, O = DefaultCpuWriter<Complex32>>
where
    S: Stage<Input = Complex32, Output = Complex32> + 'static,
    I: CpuBufferReader<Item = Complex32>,
    O: CpuBufferWriter<Item = Complex32>,
{
    #[input]
    input: I,
    #[output]
    output: O,
    handle: Handle<S>,
    runner: Runner<Complex32, Tag>,
    /// Wakes the block while it waits for the next one to read.
    timer: Option<Timer>,
    is_flushed: bool,
}

impl<S: Stage<Input = Complex32, Output = Complex32> + 'static> StageBlock<S> {
    /// Makes the block.
    pub fn new(stage: S) -> Self {
        Self::with_buffers(stage)
    }
}

impl<S, I, O> StageBlock<S, I, O>
where
    S: Stage<Input = Complex32, Output = Complex32> + 'static,
    I: CpuBufferReader<Item = Complex32>,
    O: CpuBufferWriter<Item = Complex32>,
{
    /// As [`Self::new`], for buffers other than FutureSDR's default ones.
    pub fn with_buffers(stage: S) -> Self {
        let mut output = O::default();
        if is_ring::<O>() {
            let configured =
                futuresdr::runtime::config::config().buffer_size / size_of::<Complex32>();
            output.set_min_buffer_size_in_items(BURST_SAMPLES.max(configured));
        }
        Self {
            input: I::default(),
            output,
            handle: Handle(Arc::new(Mutex::new(Shared { stage, error: None }))),
            runner: Runner::default(),
            timer: None,
            is_flushed: false,
        }
    }

    /// Take this before the block is connected.
    pub fn handle(&self) -> Handle<S> {
        self.handle.clone()
    }

    /// Feeds the stage, or flushes it if the input has ended. Gives whether there was anything to do.
    fn take(&mut self) -> lowcrest::Result<bool> {
        // This is asked first, since samples may arrive between the two questions.
        let has_ended = self.input.finished();
        let (samples, tags) = self.input.slice_with_tags();
        let count = samples.len().min(CHUNK);
        let stage = &mut self.handle.lock().stage;
        if count == 0 {
            self.is_flushed = has_ended;
            return if has_ended {
                self.runner.flush(stage).map(|()| true)
            } else {
                Ok(false)
            };
        }
        let marks = tags
            .iter()
            .filter(|tag| tag.index < count)
            .map(|tag| (tag.index, mark_of(&tag.tag), tag.tag.clone()));
        self.runner.run(stage, &samples[..count], marks)?;
        self.input.consume(count);
        Ok(true)
    }

    /// Gives whether all that is ready has gone.
    fn give(&mut self) -> bool {
        while !self.runner.ready().is_empty() {
            let (buffer, mut tags) = self.output.slice_with_tags();
            let room = match is_ring::<O>() {
                true => self.runner.room(buffer.len(), CHUNK),
                false => Some(buffer.len()),
            };
            self.timer = room
                .is_none()
                .then(|| Timer::after(Runner::<Complex32, Tag>::PATIENCE));
            let count = room.unwrap_or(0).min(self.runner.ready().len());
            if count == 0 {
                return false;
            }
            buffer[..count].copy_from_slice(&self.runner.ready()[..count]);
            self.runner.advance(count, |index, mark, tag| match mark {
                Mark::Length(len) => {
                    tags.add_tag(index, Tag::NamedUsize(BURST_START.into(), len as usize))
                }
                _ => tags.add_tag(index, tag),
            });
            self.output.produce(count);
        }
        true
    }
}

fn mark_of(tag: &Tag) -> Mark {
    match tag {
        Tag::NamedUsize(name, len) if name == BURST_START => Mark::Length(*len as u64),
        Tag::NamedUsize(name, _) if name == "tx_time" => Mark::Time,
        _ => Mark::Plain,
    }
}

/// Whether this is FutureSDR's ring buffer, in which a reader sees each sample at once.
fn is_ring<O>() -> bool {
    type_name::<O>() == type_name::<DefaultCpuWriter<Complex32>>()
}

#[doc(hidden)]
impl<S, I, O> Kernel for StageBlock<S, I, O>
where
    S: Stage<Input = Complex32, Output = Complex32> + 'static,
    I: CpuBufferReader<Item = Complex32>,
    O: CpuBufferWriter<Item = Complex32>,
{
    type BlockOn = Timer;

    fn block_on(&mut self) -> Option<Pin<&mut Timer>> {
        self.timer.as_mut().map(Pin::new)
    }

    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        if !self.give() {
            return Ok(());
        }
        io.finished = self.is_flushed;
        if !self.is_flushed {
            io.call_again = self
                .take()
                .inspect_err(|error| self.handle.lock().error = Some(error.clone()))?;
        }
        Ok(())
    }
}
