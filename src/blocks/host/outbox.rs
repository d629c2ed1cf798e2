//! Moves a runner's output into FutureSDR's buffer, and turns marks into tags and back.

use std::any::{TypeId, type_name};
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Pod;
use futuresdr::runtime::Timer;
use futuresdr::runtime::dev::prelude::{
    CpuBufferWriter, CpuSample, DefaultCpuWriter, ItemTag, Tag, WorkIo,
};

use super::monitor::Monitor;
use super::tap::Event;
use crate::dsp::C32;
use crate::runner::{Mark, Runner};

/// FutureSDR's own name for the tag that starts a burst, and holds its length.
const BURST_START: &str = "burst_start";
/// It holds nanoseconds on the radio's clock.
const TIME: &str = "tx_time";
/// It holds the number of a capture that starts here.
const CAPTURE: &str = "lowcrest:capture";
/// The marks that only lowcrest's blocks know, each as a [`Tag::String`].
const OWN: [(Mark, &str); 4] = [
    (Mark::Start, "lowcrest:burst"),
    (Mark::Silence, "lowcrest:silence"),
    (Mark::Last, "lowcrest:last"),
    (Mark::Frame, "lowcrest:frame"),
];

pub fn mark_of(tag: &Tag) -> Mark {
    match tag {
        Tag::NamedUsize(name, len) if name == BURST_START => Mark::Length(*len as u64),
        Tag::NamedUsize(name, _) if name == CAPTURE => Mark::Exact,
        Tag::String(text) => OWN
            .iter()
            .find(|own| own.1 == text)
            .map_or(Mark::Plain, |own| own.0),
        _ if time_of(tag).is_some() => Mark::Time,
        _ => Mark::Plain,
    }
}

pub fn time_of(tag: &Tag) -> Option<i64> {
    match tag {
        Tag::NamedUsize(name, nanos) if name == TIME => i64::try_from(*nanos).ok(),
        _ => None,
    }
}

/// What the mark of the item at `index` means to a tap.
pub fn event_of(index: usize, mark: Mark, tag: Option<&Tag>) -> Option<(usize, Event)> {
    match (mark, tag) {
        (Mark::Exact, Some(Tag::NamedUsize(_, number))) => {
            Some((index, Event::Capture(*number as u64)))
        }
        _ => mark
            .cuts()
            .then_some((index + usize::from(mark == Mark::Last), Event::Cut)),
    }
}

/// The tags as a runner takes them.
pub fn marks_of(
    tags: &[ItemTag],
    count: usize,
) -> impl Iterator<Item = (usize, Mark, Option<Tag>)> {
    let own = tags.iter().filter(move |tag| tag.index < count);
    own.map(|tag| (tag.index, mark_of(&tag.tag), Some(tag.tag.clone())))
}

fn tag_of(mark: Mark, tag: Option<Tag>) -> Option<Tag> {
    match mark {
        Mark::Length(len) => Some(Tag::NamedUsize(BURST_START.into(), len as usize)),
        _ => tag.or_else(|| Some(Tag::String(OWN.iter().find(|own| own.0 == mark)?.1.into()))),
    }
}

/// Whether this is FutureSDR's ring buffer, in which a reader sees each item at once.
pub fn is_ring<W: CpuBufferWriter>() -> bool {
    type_name::<W>() == type_name::<DefaultCpuWriter<W::Item>>()
}

/// Items that wait for room downstream, and the tags for these and later ones.
pub struct Outbox<B> {
    pub runner: Runner<B, Option<Tag>>,
    /// How many items a stream may run ahead of the next block, if the buffer would hold more.
    lead: Option<usize>,
    events: Vec<(usize, Event)>,
}

impl<B: CpuSample + Pod> Outbox<B> {
    pub fn new(lead: Option<usize>) -> Self {
        Self {
            runner: Runner::default(),
            lead,
            events: Vec::new(),
        }
    }

    /// How many items may go into `output` now. If that is none, the block will be woken.
    pub fn room<W: CpuBufferWriter<Item = B>>(&mut self, output: &mut W, io: &mut WorkIo) -> usize {
        let free = output.slice().len();
        let Some(lead) = self.lead.filter(|_| is_ring::<W>()) else {
            return free;
        };
        self.runner.room(free, lead).unwrap_or_else(|| {
            io.block_on(Timer::after(Runner::<B, Option<Tag>>::PATIENCE));
            0
        })
    }

    /// Gives whether all that is ready has gone.
    pub fn send(
        &mut self,
        output: &mut impl CpuBufferWriter<Item = B>,
        monitor: &Monitor,
        io: &mut WorkIo,
    ) -> bool {
        while !self.runner.ready().is_empty() {
            let count = self.room(output, io).min(self.runner.ready().len());
            if count == 0 {
                return false;
            }
            output.slice()[..count].copy_from_slice(&self.runner.ready()[..count]);
            self.produce(output, count, monitor, false);
        }
        true
    }

    /// Hands on `count` items that are already in the output buffer. If they are `direct`, the stage wrote them there.
    pub fn produce(
        &mut self,
        output: &mut impl CpuBufferWriter<Item = B>,
        count: usize,
        monitor: &Monitor,
        direct: bool,
    ) {
        let (room, mut tags) = output.slice_with_tags();
        let (items, first, tap) = (&mut room[..count], self.runner.given(), &monitor.0.tap);
        if monitor.0.is_muted.load(Relaxed) {
            items.fill(B::zeroed());
        }
        let is_watched = tap.is_on() && TypeId::of::<B>() == TypeId::of::<C32>();
        let add = |index, mark, tag: Option<Tag>| {
            self.events
                .extend(event_of(index, mark, tag.as_ref()).filter(|_| is_watched));
            if let Some(tag) = tag_of(mark, tag).filter(|_| mark != Mark::Exact) {
                tags.add_tag(index, tag);
            }
        };
        match direct {
            true => self.runner.advance_direct(count, add),
            false => self.runner.advance(count, add),
        }
        if is_watched {
            tap.offer(
                first,
                bytemuck::cast_slice(items),
                &mut self.events,
                |index, number| {
                    tags.add_tag(index, Tag::NamedUsize(CAPTURE.into(), number as usize));
                },
            );
        }
        output.produce(count);
        monitor.0.items.store(self.runner.given(), Relaxed);
    }
}
