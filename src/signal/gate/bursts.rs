//! Cuts a stream into bursts and silences as it comes, by the [`rule`](super::rule) for level.
//!
//! - A burst *ends* when it has been silent for as long as the rule asks, or has been zeros for 96 samples. That much of
//!   the silence still belongs to it, so nothing waits for the decision.
//! - A burst *starts* when 96 samples stand 17 dB over the floor just before them, or are back near the level of the
//!   last burst. Anything shorter is part of the silence.

use std::collections::VecDeque;

use super::rule::{BLOCK, Block, Coherence, SHORTEST_SAMPLES, SILENCE_RATIO, shortest_blocks};
use super::{Gating, add_blocks};
use crate::dsp::{C32, C64, append, narrow, widen};
use crate::error::Result;
use crate::settings::{Key, key};
use crate::signal::analytic::Analytic;
use crate::stage::Stage;

pub const BURSTS: Key<bool> = key::flag(
    "bursts",
    false,
    "treat each burst by itself; one ends at a silence, or when the source is idle",
);
pub const BURST_IDLE: Key<f64> = key::float(
    "burst-idle",
    0.001,
    60.0,
    "how long a source must be idle to end a burst",
)
.unit("s")
.default(0.1);

/// The manual's guarantees hold for a burst of this many samples or more.
pub const SHORTEST_JUDGED: usize = 1000;

const SHORTEST_BLOCKS: usize = SHORTEST_SAMPLES as usize / BLOCK;
/// The most samples that wait, at the start of a burst: those that show it, and the block in which it may have begun.
const MOST_HELD: usize = (SHORTEST_BLOCKS + 1) * BLOCK;
/// The floor is the mean of this many blocks. With more, the tail of one burst would hide a weak one after it.
const FLOOR_BLOCKS: usize = 8;

/// What comes next in a stream.
pub enum Piece<'a> {
    /// A burst starts, which ends any silence.
    Burst,
    /// A silence starts, which ends any burst.
    Silence,
    Samples(&'a [C32]),
    /// The burst or the silence ends, and nothing has come after it yet.
    End,
}

pub type Take<'t> = dyn FnMut(Piece) -> Result<()> + 't;

/// What is known of the present burst.
#[derive(Default)]
struct Burst {
    blocks: f64,
    sum: C64,
    /// The sums of the blocks' powers and of their squares. Their ratio stands for the main level.
    moments: [f64; 2],
    coherence: Coherence,
    /// Whether it has been loud for long enough to be more than an impulse.
    is_sustained: bool,
    /// The blocks in a row that are loud, that are quiet, and that are zeros; and the sum of the quiet ones' powers.
    loud: usize,
    quiet: usize,
    zeros: usize,
    quiet_power: f64,
}

impl Burst {
    fn dc(&self) -> C32 {
        narrow(self.sum / self.blocks.max(1.0))
    }

    fn level(&self) -> f64 {
        self.moments[1] / self.moments[0].max(f64::MIN_POSITIVE)
    }

    /// Takes the next block. If the burst ends with it, gives the power of the floor.
    fn add(&mut self, block: &Block) -> Option<f64> {
        self.blocks += 1.0;
        self.sum += widen(block.mean);
        let dc = self.dc();
        let power = f64::from(block.ac_power(dc).max(0.0));
        self.moments = [self.moments[0] + power, self.moments[1] + power * power];
        self.zeros = if block.power == 0.0 {
            self.zeros + 1
        } else {
            0
        };
        if power >= self.level() / SILENCE_RATIO {
            self.coherence.add(block, dc);
            (self.loud, self.quiet, self.quiet_power) = (self.loud + 1, 0, 0.0);
        } else {
            (self.loud, self.quiet) = (0, self.quiet + 1);
            self.quiet_power += power;
        }
        if self.zeros >= SHORTEST_BLOCKS {
            return Some(0.0);
        }
        if self.is_sustained && self.quiet == 0 {
            return None;
        }
        let shortest = shortest_blocks(self.coherence.time());
        self.is_sustained |= self.loud as f64 >= shortest;
        let floor = self.quiet_power / self.quiet as f64;
        (self.is_sustained && self.quiet as f64 >= shortest).then_some(if self.zeros > 0 {
            0.0
        } else {
            floor
        })
    }
}

/// Hands pieces on, and turns real samples into the analytic signal of each stretch by itself.
struct Outlet {
    analytic: Option<(Analytic, Vec<f32>, Vec<C32>)>,
    /// Whether the present stretch is a burst, if one has begun.
    is_burst: Option<bool>,
}

impl Outlet {
    fn give(&mut self, is_burst: bool, samples: &[C32], take: &mut Take) -> Result<()> {
        if samples.is_empty() {
            return Ok(());
        }
        if self.is_burst != Some(is_burst) {
            self.end(take)?;
            take(if is_burst {
                Piece::Burst
            } else {
                Piece::Silence
            })?;
            self.is_burst = Some(is_burst);
        }
        let Some((analytic, reals, output)) = &mut self.analytic else {
            return take(Piece::Samples(samples));
        };
        reals.clear();
        reals.extend(samples.iter().map(|x| x.re));
        output.clear();
        analytic.process(reals, output)?;
        take(Piece::Samples(output))
    }

    fn end(&mut self, take: &mut Take) -> Result<()> {
        if self.is_burst.take().is_none() {
            return Ok(());
        }
        if let Some((analytic, _, output)) = &mut self.analytic {
            output.clear();
            analytic.end_burst(output)?;
            take(Piece::Samples(output))?;
        }
        take(Piece::End)
    }
}

/// Where it cuts does not depend on how the stream comes in slices.
pub struct BurstFinder {
    gating: Gating,
    outlet: Outlet,
    /// `None` in a silence.
    burst: Option<Burst>,
    /// In a burst, samples that have left but do not fill a block yet. In a silence, samples that have not left.
    held: Vec<C32>,
    /// In a silence, the blocks of `held` that have been judged, and how many of the last of them stand out.
    judged: usize,
    rising: usize,
    /// The powers of the last blocks of silence, from the latest back.
    floor: VecDeque<f64>,
    /// The main level and the DC of the last burst.
    last: (f64, C32),
    blocks: Vec<Block>,
    real_parts: Vec<C32>,
}

impl BurstFinder {
    /// With the gate off it finds no silence. Of `real` samples it takes the real part, and gives the analytic signal.
    pub fn new(gating: Gating, real: bool) -> Self {
        Self {
            gating,
            outlet: Outlet {
                analytic: real.then(Default::default),
                is_burst: None,
            },
            burst: None,
            held: Vec::new(),
            judged: 0,
            rising: 0,
            floor: VecDeque::from([0.0; 2]),
            last: (0.0, C32::ZERO),
            blocks: Vec::new(),
            real_parts: Vec::new(),
        }
    }

    /// The most samples that it holds back.
    pub fn latency(&self) -> usize {
        let analytic = self.outlet.analytic.as_ref();
        MOST_HELD + analytic.map_or(0, |(analytic, ..)| analytic.latency())
    }

    pub fn push(&mut self, samples: &[C32], take: &mut Take) -> Result<()> {
        if self.gating == Gating::Off {
            return self.outlet.give(true, samples, take);
        }
        if self.outlet.analytic.is_none() {
            return self.cut(samples, take);
        }
        let mut real_parts = std::mem::take(&mut self.real_parts);
        real_parts.clear();
        real_parts.extend(samples.iter().map(|x| C32::from(x.re)));
        let result = self.cut(&real_parts, take);
        self.real_parts = real_parts;
        result
    }

    /// Ends the burst or the silence here, since the source is idle or has ended.
    pub fn end(&mut self, take: &mut Take) -> Result<()> {
        match self.burst.take() {
            Some(burst) => self.last = (burst.level(), burst.dc()),
            None => self.outlet.give(false, &self.held, take)?,
        }
        self.held.clear();
        (self.judged, self.rising) = (0, 0);
        self.outlet.end(take)
    }

    fn cut(&mut self, mut samples: &[C32], take: &mut Take) -> Result<()> {
        while !samples.is_empty() {
            // Work that is done beyond a cut is done again, so little is taken at a time.
            let part = &samples[..samples.len().min(128 * BLOCK)];
            let used = match self.burst {
                Some(_) => self.follow_burst(part, take)?,
                None => self.follow_silence(part, take)?,
            };
            samples = &samples[used..];
        }
        Ok(())
    }

    /// Gives how many of the samples belong to the burst.
    fn follow_burst(&mut self, samples: &[C32], take: &mut Take) -> Result<usize> {
        let earlier = self.held.len();
        append(&mut self.held, samples);
        self.blocks.clear();
        add_blocks(self.held.as_chunks().0, &mut self.blocks);
        let burst = self.burst.get_or_insert_default();
        let wholes = self.blocks.iter().zip(self.held.as_chunks::<BLOCK>().0);
        let end = (1..).zip(wholes).find_map(|(count, (block, own))| {
            // The pair's place moves with the burst's count of blocks, and not with the slice's.
            let place = burst.blocks as usize % (BLOCK - 1);
            let pair = [own[place], own[place + 1]];
            Some((count * BLOCK, burst.add(&Block { pair, ..*block })?))
        });
        let used = end.map_or(samples.len(), |(end, _)| end - earlier);
        self.outlet.give(true, &samples[..used], take)?;
        self.held.drain(..self.blocks.len() * BLOCK);
        if let Some((_, floor)) = end {
            self.floor.clear();
            self.floor.extend([floor; 2]);
            self.end(take)?;
        }
        Ok(used)
    }

    /// Gives how many of the samples it has used. The rest belong to a burst that has started.
    fn follow_silence(&mut self, samples: &[C32], take: &mut Take) -> Result<usize> {
        let earlier = self.held.len();
        append(&mut self.held, samples);
        self.blocks.clear();
        let unjudged = &self.held.as_chunks().0[self.judged..];
        add_blocks(unjudged, &mut self.blocks);
        let (level, dc) = self.last;
        for (block, own) in self.blocks.iter().zip(unjudged) {
            let power = f64::from(block.ac_power(dc).max(0.0));
            // The latest block may hold the first samples of a burst.
            let floor = self.floor.iter().skip(1).sum::<f64>() / (self.floor.len() - 1) as f64;
            // Twice the line of silence, so that a floor near that line does not cross it to and fro.
            let line = (floor * SILENCE_RATIO).min(2.0 * level / SILENCE_RATIO);
            // A floor under one step of a converter is zeros with a few steps among them.
            let is_dense = || own.iter().filter(|x| **x != C32::ZERO).count() >= BLOCK / 4;
            self.judged += 1;
            if (power > line || floor == 0.0) && block.power > 0.0 && is_dense() {
                self.rising += 1;
            } else {
                self.rising = 0;
                self.floor.push_front(power);
                self.floor.truncate(FLOOR_BLOCKS + 1);
            }
            if self.rising == SHORTEST_BLOCKS {
                break;
            }
        }
        let silent = self.judged.saturating_sub(self.rising + 1) * BLOCK;
        if self.rising < SHORTEST_BLOCKS {
            self.outlet.give(false, &self.held[..silent], take)?;
            self.held.drain(..silent);
            self.judged -= silent / BLOCK;
            return Ok(samples.len());
        }
        let (held, end) = (std::mem::take(&mut self.held), self.judged * BLOCK);
        let zeros = held[silent..].iter().take_while(|x| **x == C32::ZERO);
        let start = silent + zeros.count();
        self.outlet.give(false, &held[..start], take)?;
        (self.judged, self.rising) = (0, 0);
        self.follow_burst(&held[start..end], take)?;
        Ok(end - earlier)
    }
}
