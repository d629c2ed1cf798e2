//! The one block, which runs any stage on complex samples.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futuresdr::runtime::dev::prelude::*;
use lowcrest::Stage;

/// The most input that is taken in one call, so that other blocks get their turn.
const CHUNK: usize = 1 << 14;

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
    /// What the stage has given, of which the first `sent` samples have left.
    ready: Vec<Complex32>,
    sent: usize,
    /// The samples so far, in and out.
    consumed: u64,
    produced: u64,
    /// Tags that wait for their output sample.
    tags: VecDeque<(u64, Tag)>,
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
        Self {
            input: I::default(),
            output: O::default(),
            handle: Handle(Arc::new(Mutex::new(Shared { stage, error: None }))),
            ready: Vec::new(),
            sent: 0,
            consumed: 0,
            produced: 0,
            tags: VecDeque::new(),
            is_flushed: false,
        }
    }

    /// Take this before the block is connected.
    pub fn handle(&self) -> Handle<S> {
        self.handle.clone()
    }

    /// Feeds the stage, or flushes it if the input has ended. Gives whether there was anything to do.
    fn take(&mut self) -> lowcrest::Result<bool> {
        self.ready.clear();
        self.sent = 0;
        // This is asked first, since samples may arrive between the two questions.
        let has_ended = self.input.finished();
        let (samples, tags) = self.input.slice_with_tags();
        let count = samples.len().min(CHUNK);
        let stage = &mut self.handle.lock().stage;
        if count == 0 {
            self.is_flushed = has_ended;
            return if has_ended {
                stage.flush(&mut self.ready).map(|()| true)
            } else {
                Ok(false)
            };
        }
        let placed = tags.iter().filter(|tag| tag.index < count);
        self.tags.extend(placed.map(|tag| {
            (
                stage.output_index(self.consumed + tag.index as u64),
                tag.tag.clone(),
            )
        }));
        self.tags.make_contiguous().sort_by_key(|(index, _)| *index);
        stage.process(&samples[..count], &mut self.ready)?;
        self.consumed += count as u64;
        self.input.consume(count);
        Ok(true)
    }

    fn give(&mut self) {
        let (room, mut tags) = self.output.slice_with_tags();
        let waiting = &self.ready[self.sent..];
        let count = waiting.len().min(room.len());
        room[..count].copy_from_slice(&waiting[..count]);
        while let Some((index, tag)) = self
            .tags
            .pop_front_if(|(index, _)| *index < self.produced + count as u64)
        {
            tags.add_tag(index.saturating_sub(self.produced) as usize, tag);
        }
        self.sent += count;
        self.produced += count as u64;
        self.output.produce(count);
    }
}

#[doc(hidden)]
impl<S, I, O> Kernel for StageBlock<S, I, O>
where
    S: Stage<Input = Complex32, Output = Complex32> + 'static,
    I: CpuBufferReader<Item = Complex32>,
    O: CpuBufferWriter<Item = Complex32>,
{
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        let mut has_worked = self.sent < self.ready.len();
        if !has_worked && !self.is_flushed {
            has_worked = self
                .take()
                .inspect_err(|error| self.handle.lock().error = Some(error.clone()))?;
        }
        self.give();
        if self.sent == self.ready.len() {
            io.finished = self.is_flushed;
            io.call_again = has_worked && !self.is_flushed;
        }
        Ok(())
    }
}
