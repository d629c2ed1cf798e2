//! Runs a stage along a stream that has marks on it. Every host uses this, and only turns its tags into marks and back.

mod lead;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use crate::error::{Result, failed};
use crate::stage::{Stage, cannot_end_bursts};
use lead::Lead;

/// A burst of a stated length is held whole, so it may give at most this many items.
pub const LONGEST_BURST: u64 = 1 << 26;
/// A stage's ratio of rates is taken over this many items.
const FAR: u64 = 1 << 24;

/// What a tag says of the item that it is on.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Mark {
    /// Nothing that a stage must know. It follows its item, or stays on the first item of a burst.
    Plain,
    /// It follows its item even at the start of a burst, where a filter puts its own samples first.
    Exact,
    /// When the item is to go out. On the first item of a stream it stays there, whatever the stage's delay.
    Time,
    /// The item starts a frame, so a gap before it does no harm.
    Frame,
    /// The rate from here on. It leaves multiplied by the stage's ratio.
    Rate(f64),
    /// The item starts a burst of this many. It leaves with the number that the stage made of them.
    Length(u64),
    /// The item starts a burst whose length is not known yet.
    Start,
    /// The item starts what lies between two bursts.
    Silence,
    /// The item ends a burst or a silence.
    Last,
}

impl Mark {
    fn opens(self) -> bool {
        matches!(self, Self::Length(1..) | Self::Start | Self::Silence)
    }

    /// Whether it starts or ends something.
    pub(crate) fn cuts(self) -> bool {
        self.opens() || self == Self::Last
    }
}

/// A place in the input, and the same place in the output.
#[derive(Clone, Copy, Default)]
struct Place {
    input: u64,
    output: u64,
}

/// Cuts a stage's input at its [`Mark`]s, calls the stage, and puts the marks on its output.
///
/// Each burst is a stream of its own: it leaves whole as soon as its last item has come. `T` is the host's tag, which
/// travels with its mark.
///
/// ```
/// use lowcrest::rrc::{RrcOptions, Upsampler};
/// use lowcrest::{Complex32, Mark, Runner};
///
/// let (mut filter, mut runner) = (Upsampler::new(&RrcOptions::default())?, Runner::default());
/// runner.run(&mut filter, &[Complex32::ONE; 100], [(0, Mark::Length(100), "packet")])?;
///
/// // Four samples for each, and the filter's tail.
/// let (count, mut marks) = (runner.ready().len(), Vec::new());
/// runner.advance(count, |index, mark, tag| marks.push((index, mark, tag)));
/// assert_eq!((count, marks), (528, vec![(0, Mark::Length(528), "packet")]));
/// # Ok::<(), lowcrest::Error>(())
/// ```
pub struct Runner<B, T> {
    /// What the stage has made. The first `sent` of them have left.
    items: Vec<B>,
    sent: usize,
    taken: u64,
    given: u64,
    /// Where the stage's own count of items began.
    origin: Place,
    /// Where the present burst, silence or unmarked stretch began, and the mark that began it.
    start: Place,
    opener: Option<Mark>,
    /// The stage has ended a burst, and has had nothing since.
    is_drained: bool,
    /// The last item of an open burst waits, since the stage may make no other that could carry its end.
    holds_last: bool,
    /// Marks by their place in the input, and by their place in the output.
    coming: VecDeque<(u64, Mark, T)>,
    placed: VecDeque<(u64, Mark, T)>,
    /// The places in the output where bursts of a stated length start and end.
    edges: VecDeque<u64>,
    /// The items in a frame of the output, and what makes the tag for its mark.
    frames: Option<(u64, fn() -> T)>,
    /// The output items before this have been looked through for frames.
    framed: u64,
    lead: Lead,
}

impl<B, T> Default for Runner<B, T> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            sent: 0,
            taken: 0,
            given: 0,
            origin: Place::default(),
            start: Place::default(),
            opener: None,
            is_drained: false,
            holds_last: false,
            coming: VecDeque::new(),
            placed: VecDeque::new(),
            edges: VecDeque::new(),
            frames: None,
            framed: 0,
            lead: Lead::default(),
        }
    }
}

/// Output items for each input item.
pub fn ratio<S: Stage + ?Sized>(stage: &S) -> f64 {
    stage
        .output_index(FAR)
        .saturating_sub(stage.output_index(0)) as f64
        / FAR as f64
}

impl<B, T> Runner<B, T> {
    /// Takes all of `input`. Each mark comes after the index of its item there, in any order.
    pub fn run<S: Stage<Output = B> + ?Sized>(
        &mut self,
        stage: &mut S,
        mut input: &[S::Input],
        marks: impl IntoIterator<Item = (usize, Mark, T)>,
    ) -> Result<()> {
        self.expect(marks, input.len());
        while !input.is_empty() {
            self.open(stage)?;
            let stated_end = match self.opener {
                Some(Mark::Length(len)) => self.start.input + len,
                _ => u64::MAX,
            };
            let marked_end = self.coming.iter().find_map(|&(index, mark, _)| match mark {
                Mark::Last => Some(index + 1),
                _ => (mark.opens() && index > self.taken).then_some(index),
            });
            let end = stated_end.min(marked_end.unwrap_or(u64::MAX));
            let (part, rest) = input.split_at((end - self.taken).min(input.len() as u64) as usize);
            match self.opener {
                Some(Mark::Silence) => stage.pass_silence(part, &mut self.items)?,
                _ => stage.process(part, &mut self.items)?,
            }
            self.note_taken(stage, part.len());
            if self.taken == end {
                self.end_burst(stage)?;
            }
            input = rest;
        }
        Ok(())
    }

    /// Ends the present burst here, as a host does when its source has gone idle. All of it is then ready.
    pub fn end_burst<S: Stage<Output = B> + ?Sized>(&mut self, stage: &mut S) -> Result<()> {
        if self.taken == self.start.input {
            return Ok(());
        }
        let end = match self.drain(stage) {
            // Its items then come when later ones push them out.
            Err(error) if error == cannot_end_bursts() => self.output_index(stage, self.taken),
            drained => drained.map(|()| self.made())?,
        };
        self.close(end);
        Ok(())
    }

    /// Takes all that the stage holds, and leaves the burst open. A host does this before it goes on with another stage.
    pub fn drain<S: Stage<Output = B> + ?Sized>(&mut self, stage: &mut S) -> Result<()> {
        if self.taken > self.origin.input {
            stage.end_burst(&mut self.items)?;
            (self.origin, self.is_drained) = (self.now(), true);
        }
        Ok(())
    }

    /// Ends the stream. All that is left is then ready, and marks beyond the end go on the last item.
    pub fn flush<S: Stage<Output = B> + ?Sized>(&mut self, stage: &mut S) -> Result<()> {
        if self.opener.is_some() {
            self.end_burst(stage)?;
        }
        let len = self.items.len();
        stage.flush(&mut self.items)?;
        // The last burst has had its tail.
        if self.is_drained {
            self.items.truncate(len);
        }
        self.close(self.made());
        Ok(())
    }

    /// The next items that may leave. They end where a burst of a stated length starts or ends, so ask again after them.
    pub fn ready(&self) -> &[B] {
        let free = match self.opener {
            Some(Mark::Length(_)) => self.start.output.min(self.made()),
            Some(_) if self.holds_last => self.made().saturating_sub(1).max(self.start.output),
            _ => self.made(),
        };
        let edge = self.edges.iter().find(|&&edge| edge > self.given);
        let end = edge.map_or(free, |&edge| edge.min(free)).min(self.made());
        &self.items[self.sent..][..end.saturating_sub(self.given) as usize]
    }

    /// Lets the first `count` of the ready items go. `tag` is given each of their marks, after its index among them.
    pub fn advance(&mut self, count: usize, tag: impl FnMut(usize, Mark, T)) {
        let count = count.min(self.ready().len());
        self.sent += count;
        // What is left is moved only when that costs less than what has left.
        if 2 * self.sent >= self.items.len() {
            self.items.drain(..std::mem::take(&mut self.sent));
        }
        self.note_given(count, tag);
    }

    fn made(&self) -> u64 {
        self.given + (self.items.len() - self.sent) as u64
    }

    fn now(&self) -> Place {
        Place {
            input: self.taken,
            output: self.made(),
        }
    }

    fn output_index<S: Stage + ?Sized>(&self, stage: &S, input_index: u64) -> u64 {
        self.origin.output + stage.output_index(input_index - self.origin.input)
    }

    /// Takes the marks of the next `count` items.
    fn expect(&mut self, marks: impl IntoIterator<Item = (usize, Mark, T)>, count: usize) {
        for (index, mark, tag) in marks.into_iter().filter(|mark| mark.0 < count) {
            insert(&mut self.coming, (self.taken + index as u64, mark, tag));
        }
    }

    /// Starts a burst or a silence, if the next item has such a mark.
    fn open<S: Stage<Output = B> + ?Sized>(&mut self, stage: &mut S) -> Result<()> {
        let here = self.coming.iter().take_while(|mark| mark.0 == self.taken);
        let openers = here.map(|mark| mark.1).filter(|mark| mark.opens());
        let Some(opener) = openers.max_by_key(|mark| matches!(mark, Mark::Length(_))) else {
            return Ok(());
        };
        self.end_burst(stage)?;
        let ratio = ratio(stage);
        if let Mark::Length(len) = opener {
            if len as f64 * ratio.max(1.0) > LONGEST_BURST as f64 {
                return Err(failed!(
                    "a tag starts a burst of {len} items, and at most {} can be held",
                    (LONGEST_BURST as f64 / ratio.max(1.0)) as u64
                ));
            }
            self.edges.push_back(self.start.output);
        }
        (self.opener, self.holds_last) = (Some(opener), ratio < 1.0);
        Ok(())
    }

    /// Counts items that the stage has taken, and finds their marks' places in its output.
    fn note_taken<S: Stage + ?Sized>(&mut self, stage: &S, count: usize) {
        self.taken += count as u64;
        self.is_drained = false;
        while let Some((index, mark, tag)) = self.coming.pop_front_if(|mark| mark.0 < self.taken) {
            let stays_first = self.opener.is_some() || matches!(mark, Mark::Time | Mark::Frame);
            let place = match mark {
                Mark::Last => u64::MAX,
                Mark::Exact => self.output_index(stage, index),
                _ if stays_first && index == self.start.input => self.start.output,
                _ => self.output_index(stage, index),
            };
            let mark = match mark {
                Mark::Rate(rate) => Mark::Rate(rate * ratio(stage)),
                _ => mark,
            };
            insert(&mut self.placed, (place, mark, tag));
        }
        self.note_frames();
    }

    fn note_frames(&mut self) {
        let Some((len, tag)) = self.frames else {
            return;
        };
        let first = self.start.output;
        let next = first + self.framed.saturating_sub(first).next_multiple_of(len);
        self.framed = self.made();
        for place in (next..self.framed).step_by(len as usize) {
            insert(&mut self.placed, (place, Mark::Frame, tag()));
        }
    }

    fn note_given(&mut self, count: usize, mut tag: impl FnMut(usize, Mark, T)) {
        let first = self.given;
        self.given += count as u64;
        while let Some((place, mark, own)) = self
            .placed
            .pop_front_if(|mark| mark.0 < self.given && count > 0)
        {
            tag(place.saturating_sub(first) as usize, mark, own);
        }
        while self.edges.pop_front_if(|edge| *edge < self.given).is_some() {}
        if count > 0 {
            self.lead.last_write = first;
        }
    }

    /// Ends the present stretch before the output item `end`, and brings its marks inside it.
    fn close(&mut self, end: u64) {
        self.note_frames();
        let first = self.start.output;
        // With no item left, the marks that belong to it go, and the others wait for the next.
        let has_item = end > first.max(self.given);
        self.placed
            .retain(|&(place, mark, _)| has_item || place < first || !mark.cuts());
        for (place, mark, _) in &mut self.placed {
            if let Mark::Length(len @ 1..) = mark
                && *place >= first
            {
                *len = end - first;
            }
            *place = end.saturating_sub(1).min(*place);
        }
        if let Some(Mark::Length(_)) = self.opener.take() {
            self.edges.push_back(end);
        }
        self.start = Place {
            input: self.taken,
            output: end,
        };
    }
}

/// What this crate's own blocks need beyond that.
impl<B, T: Default> Runner<B, T> {
    pub(crate) fn given(&self) -> u64 {
        self.given
    }

    /// The items that the stage has taken since the present burst began.
    pub(crate) fn taken_in_burst(&self) -> u64 {
        self.taken - self.start.input
    }

    /// As [`Stage::process_into`], while there is no burst. None of `marks` may cut. Call [`Self::advance_direct`] next.
    pub(crate) fn run_into<S: Stage<Output = B> + ?Sized>(
        &mut self,
        stage: &mut S,
        input: &[S::Input],
        marks: impl IntoIterator<Item = (usize, Mark, T)>,
        output: &mut [B],
    ) -> Result<usize> {
        if self.opener.is_some() || !self.items.is_empty() {
            return Ok(0);
        }
        let count = stage.process_into(input, output)?;
        if count > 0 {
            self.expect(marks, count);
            self.note_taken(stage, count);
        }
        Ok(count)
    }

    /// As [`Self::advance`], for the items of [`Self::run_into`].
    pub(crate) fn advance_direct(&mut self, count: usize, tag: impl FnMut(usize, Mark, T)) {
        self.note_given(count, tag);
    }

    /// From now on, marks every `len`th output item of a burst as the start of a frame.
    pub(crate) fn mark_frames(&mut self, len: u64) {
        self.frames = Some((len, T::default));
    }

    /// For a source, which has no stage: takes all of `items`, and leaves a vector there that is free.
    pub(crate) fn supply(&mut self, items: &mut Vec<B>) {
        self.taken += items.len() as u64;
        if self.items.is_empty() {
            std::mem::swap(&mut self.items, items);
        } else {
            self.items.append(items);
        }
    }

    /// For a source: ends its burst or silence, if it has one, and then starts `next`.
    pub(crate) fn cut(&mut self, next: Option<Mark>) {
        if self.opener.is_some() {
            self.placed.push_back((u64::MAX, Mark::Last, T::default()));
        }
        self.close(self.made());
        (self.opener, self.holds_last) = (next, true);
        let first = self.start.output;
        self.placed
            .extend(next.map(|mark| (first, mark, T::default())));
    }

    /// Whether a burst or a silence has begun and not ended.
    pub(crate) fn is_open(&self) -> bool {
        self.opener.is_some()
    }
}

/// Keeps marks in the order of their places, and of their coming.
fn insert<T>(marks: &mut VecDeque<(u64, Mark, T)>, mark: (u64, Mark, T)) {
    marks.insert(marks.partition_point(|other| other.0 <= mark.0), mark);
}
