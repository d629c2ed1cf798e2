//! Output that waits for room downstream, and its tags.

use std::any::TypeId;
use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Pod;
use futuresdr::runtime::dev::prelude::{CpuBufferWriter, CpuSample, Tag};

use super::monitor::Monitor;
use crate::dsp::C32;

/// Items that wait for room downstream, and the tags for these and later ones.
#[derive(Default)]
pub struct Outbox<B> {
    pub items: Vec<B>,
    sent: usize,
    total: u64,
    tags: VecDeque<(u64, Tag)>,
}

impl<B: CpuSample + Pod> Outbox<B> {
    /// Queues tags, each with the index of its item in the whole output.
    pub fn add_tags(&mut self, tags: impl Iterator<Item = (u64, Tag)>) {
        self.tags.extend(tags);
        self.tags.make_contiguous().sort_by_key(|tag| tag.0);
    }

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
    pub fn produce(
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
