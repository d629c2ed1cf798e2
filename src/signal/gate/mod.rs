//! Finds when a signal is on, and its mean power then.
//!
//! Blocks of 32 samples are counted by their power without the DC. At the end, the gate is set in the first valley of
//! that count, from 9 dB under the level at which most of the energy lies. Two rules keep a signal's own dips from
//! passing for silence. A silence must outlast a fade. And the loud parts must outlast one lobe of the envelope, or
//! they are not bursts but the peaks of a comb of tones.

mod coherence;
mod runs;
#[cfg(test)]
mod tests;

use coherence::Coherence;
use runs::{Runs, Tally, power_of};

use crate::dsp::simd::{LANES, V, Z, kernel};
use crate::dsp::{C32, C64, narrow, widen};
use crate::settings::{Choice, Key, key};

const BLOCK: usize = 32;
/// A group of blocks is counted as one if none is 6 dB under their mean, which spares most of the counting.
const GROUP: usize = 8 * BLOCK;
const STEADY_RATIO: f32 = 4.0;
/// A block with a neighbour 17 dB under the loudest nearby is at the edge of a burst.
const EDGE_RATIO: f32 = 50.0;
/// The shortest silence and the shortest burst, in coherence times.
const SHORTEST_SILENCE: f64 = 6.0;
const SHORTEST_BURST: f64 = 9.0;
/// What is left of a block without its DC is rounding, if it is under this share of the block.
const ROUNDING: f32 = 1e-5;
/// A DC under this share of the mean power, -30 dB, is not reported.
const FAINTEST_DC: f64 = 1e-3;

/// Whether silence is left out of a signal's mean power.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Gating {
    /// The stretches between bursts are found, and left out.
    #[default]
    Auto,
    /// Every sample counts.
    Off,
}

impl Choice for Gating {
    const NAMES: &[&str] = &["auto", "off"];
    const VALUES: &[Self] = &[Self::Auto, Self::Off];
}

impl Gating {
    /// Off, if either says so.
    pub(crate) fn or(self, other: Self) -> Self {
        if self == Self::Off { self } else { other }
    }
}

pub const GATE: Key<Gating> =
    key::choice("gate", "whether silence is left out of the mean power").fixed();

/// What the gate has found.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct On {
    pub samples: u64,
    /// It includes the DC, as an amplifier would.
    pub mean_power: f64,
    /// The power of the DC, or zero if there is none to speak of.
    pub dc_power: f64,
    /// A stretch whose power without the DC is under this is silence. It is zero if nothing is.
    pub silence_power: f64,
}

/// A block's mean power, and its mean.
type BlockMeans = (f32, C32);

kernel! {
    fn block_means[s](samples: &'a [C32], means: &'a mut Vec<BlockMeans>) {
        means.clear();
        for [early, late] in samples.as_chunks::<LANES>().0.as_chunks::<2>().0 {
            let early = Z::load(s, early);
            let late = Z::load(s, late);
            let power: V<S> = early.power() + late.power();
            means.push((power.sum() / BLOCK as f32, (early + late).sum() / BLOCK as f32));
        }
    }
}

fn means_of(samples: &[C32]) -> BlockMeans {
    let count = samples.len().max(1) as f32;
    (
        samples.iter().map(C32::norm_sqr).sum::<f32>() / count,
        samples.iter().sum::<C32>() / count,
    )
}

/// The power of a block without the DC. Where taking the DC out would add power, there is none to take out.
#[inline(always)]
fn ac_power((power, mean): BlockMeans, dc: C32) -> f32 {
    (power * (1.0 - ROUNDING) - 2.0 * (mean * dc.conj()).re + dc.norm_sqr())
        .min(power)
        .max(0.0)
}

/// A block that waits for the next, which tells whether it is at an edge.
#[derive(Clone, Copy)]
struct Waiting {
    power: f32,
    ac_power: f32,
    ac_power_before: f32,
}

/// The counts, apart from the buffers.
#[derive(Clone)]
struct Counts {
    runs: Runs,
    coherence: Coherence,
    sum: C64,
    /// The same, of each block's mean squared.
    sum_of_squares: C64,
    samples: u64,
    /// The mean of all samples so far.
    dc: C32,
    waiting: Option<Waiting>,
    /// Samples in blocks of exact zeros, and the present and the longest run of other blocks.
    zeros: u64,
    nonzero_run: u64,
    longest_nonzero_run: u64,
}

impl Counts {
    /// Takes in `block`, and counts the block before it.
    #[inline(always)]
    fn take(&mut self, before: &[C32], block: &[C32], means: BlockMeans) {
        let (power, mean) = means;
        self.sum += widen(mean) * block.len() as f64;
        self.sum_of_squares += widen(mean * mean) * block.len() as f64;
        self.samples += block.len() as u64;
        self.dc = narrow(self.sum * (self.samples as f64).recip());
        if power == 0.0 {
            self.zeros += block.len() as u64;
            self.nonzero_run = 0;
        } else {
            self.nonzero_run += block.len() as u64;
            self.longest_nonzero_run = self.longest_nonzero_run.max(self.nonzero_run);
        }
        let ac_power = ac_power(means, self.dc);
        let previous = self.waiting.map_or(block[0], |_| before[before.len() - 1]);
        self.coherence.add(
            previous,
            &block[..block.len().min(BLOCK)],
            self.dc,
            ac_power,
        );
        let ac_power_before = self.waiting.map_or(ac_power, |waiting| waiting.ac_power);
        self.count_waiting(before, ac_power);
        self.waiting = Some(Waiting {
            power,
            ac_power,
            ac_power_before,
        });
    }

    /// Takes in up to a group of samples, whose blocks have these means. Gives the part that is left waiting.
    #[inline(always)]
    fn take_group<'a>(
        &mut self,
        mut before: &'a [C32],
        group: &'a [C32],
        means: &[BlockMeans],
    ) -> &'a [C32] {
        let share = (means.len() as f32).recip();
        let whole = means.iter().fold((0.0, C32::ZERO), |sum, block| {
            (sum.0 + share * block.0, sum.1 + share * block.1)
        });
        let least = (
            whole.0 / STEADY_RATIO,
            ac_power(whole, self.dc) / STEADY_RATIO,
        );
        let is_steady = means.iter().fold(true, |all, &block| {
            all & (block.0 >= least.0) & (ac_power(block, self.dc) >= least.1)
        });
        if is_steady && group.len() == GROUP {
            self.take(before, group, whole);
            return group;
        }
        for (block, &means) in group.chunks(BLOCK).zip(means) {
            self.take(before, block, means);
            before = block;
        }
        before
    }

    #[inline(always)]
    fn count_waiting(&mut self, block: &[C32], after: f32) {
        let Some(Waiting {
            power,
            ac_power,
            ac_power_before: before,
        }) = self.waiting
        else {
            return;
        };
        // Positive floats order as their bits do, which spares the tests for NaN.
        let loudest = f32::from_bits(
            before
                .to_bits()
                .max(ac_power.to_bits())
                .max(after.to_bits()),
        );
        let floor = loudest * EDGE_RATIO.recip();
        if before >= floor && after >= floor {
            self.runs
                .add(ac_power, block.len(), power * block.len() as f32);
        } else {
            self.count_edge(block, before, after, floor);
        }
    }

    /// Counts a block in three parts, and gives its quiet ends the levels of their neighbours.
    #[cold]
    fn count_edge(&mut self, block: &[C32], before: f32, after: f32, floor: f32) {
        let is_quiet = |x: &&C32| ac_power((x.norm_sqr(), **x), self.dc) < floor;
        let lead = if before < floor {
            block.iter().take_while(is_quiet).count()
        } else {
            0
        };
        let (head, rest) = block.split_at(lead);
        let trail = if after < floor {
            rest.iter().rev().take_while(is_quiet).count()
        } else {
            0
        };
        let (middle, tail) = rest.split_at(rest.len() - trail);
        for (part, level) in [
            (head, before),
            (middle, ac_power(means_of(middle), self.dc)),
            (tail, after),
        ] {
            self.runs
                .add(level, part.len(), means_of(part).0 * part.len() as f32);
        }
    }

    /// The level above which half of the energy lies.
    fn main_level(&self) -> usize {
        let histogram = &self.runs.histogram;
        let mut rest = histogram.iter().map(|level| level.energy).sum::<f64>() / 2.0;
        let reaches_half = |level: &Tally| {
            rest -= level.energy;
            rest <= 0.0
        };
        histogram.iter().rposition(reaches_half).unwrap_or(0)
    }

    /// The first valley of the histogram at or under `start`.
    fn valley(&self, start: usize) -> usize {
        let samples = |level: usize| self.runs.histogram[level].samples;
        let mut level = start;
        while level > 1 && (1..=samples(level)).contains(&samples(level - 1)) {
            level -= 1;
        }
        // The walk may end on the upper slope of the noise, which a steep rise just below gives away.
        if level > 0 && samples(level - 1) > 2 * samples(level) {
            level + 1
        } else {
            level
        }
    }

    /// Whether stretches that are quiet without their DC are the signal all the same, and its carrier lies at DC.
    fn is_carrier(&self, quiet: &Tally, main_power: f64) -> bool {
        let count = self.samples as f64;
        let dc = widen(self.dc);
        let quiet_power = quiet.energy / quiet.samples as f64;
        // A slow signal passes for a DC until enough of it has been seen.
        let is_over_dc = quiet_power > 2.0 * dc.norm_sqr() + main_power / 2.0;
        // Keying moves a carrier along one line, and slowly.
        let ac_power = self.runs.total.energy / count - dc.norm_sqr();
        let is_keyed = (self.sum_of_squares / count - dc * dc).norm() > 0.9 * ac_power;
        is_over_dc || is_keyed && quiet_power > main_power / 4.0
    }

    /// The silence, and the power under which it lies.
    fn silence(&self) -> (Tally, f64) {
        let main = self.main_level();
        let time = self.coherence.time();
        let shortest_burst = 2.0 * BLOCK as f64 + SHORTEST_BURST * time;
        if main <= 3 || self.runs.longest_above(main - 3) as f64 <= shortest_burst {
            // A comb of tones, or a constant. Only exact zeros between long stretches of it are silence.
            let samples = if self.longest_nonzero_run > 2 * BLOCK as u64 {
                self.zeros
            } else {
                0
            };
            return (
                Tally {
                    samples,
                    energy: 0.0,
                },
                0.0,
            );
        }
        let quiet_below = |level: usize| {
            self.runs
                .quiet_below(level, (SHORTEST_SILENCE * time).max(BLOCK as f64))
        };
        // Where there is silence 21 dB down, a burst as much as 15 dB down is a weaker one, and not noise.
        let has_deep_silence = quiet_below(main.saturating_sub(7)).samples > self.samples / 100;
        let gate = self.valley(main.saturating_sub(if has_deep_silence { 5 } else { 3 }));
        let silence = Some(quiet_below(gate))
            .filter(|quiet| !self.is_carrier(quiet, power_of(main)))
            .unwrap_or_default();
        let usual = super::silence_level(power_of(main));
        (
            silence,
            if silence.samples > 0 {
                power_of(gate).max(usual)
            } else {
                usual
            },
        )
    }

    /// The mean of a finite stretch of any signal is not quite zero, so a DC must stand clear of that.
    fn dc_power(&self, mean_power: f64) -> f64 {
        let dc_power = f64::from(self.dc.norm_sqr());
        let ac_power = (self.runs.total.energy / self.samples as f64 - dc_power).max(0.0);
        let by_chance = ac_power * 2.0 * self.coherence.time().max(0.5) / self.samples as f64;
        if dc_power > (FAINTEST_DC * mean_power).max(15.0 * by_chance) {
            dc_power
        } else {
            0.0
        }
    }
}

#[derive(Clone)]
pub struct Gate {
    gating: Gating,
    counts: Box<Counts>,
    /// The samples of the block that is waiting.
    last_block: Vec<C32>,
    /// Samples that do not fill a group yet.
    partial: Vec<C32>,
    means: Vec<BlockMeans>,
}

impl Gate {
    pub fn new(gating: Gating) -> Self {
        let counts = Counts {
            runs: Runs::new(),
            coherence: Coherence::default(),
            sum: C64::ZERO,
            sum_of_squares: C64::ZERO,
            samples: 0,
            dc: C32::ZERO,
            waiting: None,
            zeros: 0,
            nonzero_run: 0,
            longest_nonzero_run: 0,
        };
        Self {
            gating,
            counts: Box::new(counts),
            last_block: vec![C32::ZERO; GROUP],
            partial: Vec::with_capacity(GROUP),
            means: Vec::new(),
        }
    }

    /// All the samples so far, on or off.
    pub fn samples(&self) -> u64 {
        self.counts.samples + self.partial.len() as u64
    }

    pub fn push(&mut self, mut samples: &[C32]) {
        if !self.partial.is_empty() {
            let (head, rest) = samples.split_at(samples.len().min(GROUP - self.partial.len()));
            self.partial.extend_from_slice(head);
            samples = rest;
            let Some(&group) = self.partial.first_chunk::<GROUP>() else {
                return;
            };
            self.partial.clear();
            self.take_groups(&group);
        }
        let (whole, rest) = samples.split_at(samples.len() / GROUP * GROUP);
        for groups in whole.chunks(8 * GROUP) {
            self.take_groups(groups);
        }
        self.partial.extend_from_slice(rest);
    }

    fn take_groups(&mut self, samples: &[C32]) {
        block_means(samples, &mut self.means);
        let mut before = &self.last_block[..];
        for (group, means) in samples
            .chunks(GROUP)
            .zip(self.means.as_chunks::<{ GROUP / BLOCK }>().0)
        {
            before = self.counts.take_group(before, group, means);
        }
        let waiting = samples.len() - before.len();
        self.last_block.clear();
        self.last_block.extend_from_slice(&samples[waiting..]);
    }

    /// `None` while there have been only zeros.
    pub fn on(&self) -> Option<On> {
        let mut counts = self.counts.clone();
        let means: Vec<BlockMeans> = self.partial.chunks(BLOCK).map(means_of).collect();
        let last = counts.take_group(&self.last_block, &self.partial, &means);
        // The end of the last block stands for the block after it.
        let end = &last[last.len().saturating_sub(BLOCK / 4)..];
        counts.count_waiting(last, ac_power(means_of(end), counts.dc));
        counts.runs.finish();
        if counts.runs.total.energy <= 0.0 {
            return None;
        }
        let (silence, silence_power) = match self.gating {
            Gating::Auto => counts.silence(),
            Gating::Off => (Tally::default(), 0.0),
        };
        let on = counts.runs.total.without(silence);
        let mean_power = on.energy / on.samples as f64;
        Some(On {
            samples: on.samples,
            mean_power,
            dc_power: counts.dc_power(mean_power),
            silence_power,
        })
    }
}
