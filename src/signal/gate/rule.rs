//! The one rule for level, which meters and reducers share. It works on a list of blocks, and compares only ratios, so
//! the gain of a signal changes nothing.
//!
//! 1. The *main level* is the power above which half of the energy lies, leaving out any DC.
//! 2. A *silence* stays 17 dB under the main level for 96 samples or more, and a *burst* stays over that line as long.
//!    A narrow signal needs longer for both.
//! 3. The *mean* leaves out the silences, if there is a burst. Without one the loud parts are the peaks of a comb of
//!    tones, or impulses.
//! 4. The *loudest level* is the mean of the highest stretches that come three in a row.

use crate::dsp::{C32, C64, narrow, widen};

pub const BLOCK: usize = 32;
/// A higher ratio keeps weaker bursts in the mean. A lower one keeps higher noise floors out of it.
pub const SILENCE_RATIO: f64 = 50.0;
/// The shortest silence or burst is this many samples and this many coherence times. If it were shorter, the lobes of a
/// comb would pass for bursts. If it were longer, packets would not.
pub const SHORTEST_SAMPLES: f64 = 96.0;
const SHORTEST_COHERENCE_TIMES: f64 = 16.0;
/// A stretch spans this many Nyquist intervals, so that its power varies by a tenth.
const STRETCH_INTERVALS: f64 = 100.0;
/// Stretches within three such tenths under a level belong to it.
const SAME_LEVEL: f64 = 0.7;
/// What is left of a block without its DC is rounding, if it is under this share of the block.
const ROUNDING: f32 = 1e-5;
/// A DC under this share of the mean power, -30 dB, is not reported.
const FAINTEST_DC: f64 = 1e-3;

/// What the rule needs of up to [`BLOCK`] samples.
#[derive(Debug, Clone, Copy)]
pub struct Block {
    pub samples: f32,
    pub power: f32,
    pub mean: C32,
    /// Two samples in a row, which tell how fast the signal changes.
    pub pair: [C32; 2],
}

impl Block {
    pub fn of(samples: &[C32]) -> Self {
        let count = samples.len() as f32;
        Self {
            samples: count,
            power: samples.iter().map(C32::norm_sqr).sum::<f32>() / count,
            mean: samples.iter().sum::<C32>() / count,
            pair: [samples[0], samples[samples.len().min(2) - 1]],
        }
    }

    /// Its power without the DC. Where taking the DC out would add power, there is none to take out.
    #[inline(always)]
    pub fn ac_power(&self, dc: C32) -> f32 {
        let ac = self.power * (1.0 - ROUNDING) - 2.0 * (self.mean * dc.conj()).re + dc.norm_sqr();
        if ac < self.power { ac } else { self.power }
    }
}

/// The level of a signal while it is on.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct On {
    pub samples: u64,
    /// It includes the DC, as an amplifier would.
    pub mean_power: f64,
    /// For a steady signal it is the mean.
    pub loudest_power: f64,
    /// The power of the DC, or zero if there is none to speak of.
    pub dc_power: f64,
}

/// The power above which half of the energy lies. Each item is a power and a length.
pub fn main_level(items: impl Iterator<Item = (f64, f64)>) -> f64 {
    let mut items: Vec<(f64, f64)> = items.collect();
    let energy = |items: &[(f64, f64)]| items.iter().map(|item| item.0 * item.1).sum::<f64>();
    let mut wanted = energy(&items) / 2.0;
    let mut rest = &mut items[..];
    while rest.len() > 1 {
        let middle = rest.len() / 2;
        rest.select_nth_unstable_by(middle, |a, b| b.0.total_cmp(&a.0));
        let (louder, weaker) = rest.split_at_mut(middle);
        if energy(louder) >= wanted {
            rest = louder;
        } else {
            wanted -= energy(louder);
            rest = weaker;
        }
    }
    rest.first().map_or(0.0, |item| item.0)
}

/// The sums that tell how fast a signal changes.
#[derive(Default)]
pub struct Coherence {
    energy: f64,
    lagged: C64,
}

impl Coherence {
    pub fn add(&mut self, block: &Block, dc: C32) {
        let [early, late] = block.pair.map(|x| widen(x - dc));
        self.energy += (early.norm_sqr() + late.norm_sqr()) / 2.0;
        self.lagged += late * early.conj();
    }

    /// One over 2π times the RMS bandwidth, in samples. For a flat spectrum that is 0.55 Nyquist intervals.
    pub fn time(&self) -> f64 {
        (self.energy / (2.0 * (self.energy - self.lagged.norm())).max(f64::MIN_POSITIVE)).sqrt()
    }
}

fn coherence_time<'a>(blocks: impl Iterator<Item = &'a Block>, dc: C32) -> f64 {
    let mut coherence = Coherence::default();
    blocks.for_each(|block| coherence.add(block, dc));
    coherence.time()
}

/// The blocks in the shortest silence or burst of a signal with this coherence time.
pub fn shortest_blocks(time: f64) -> f64 {
    (SHORTEST_SAMPLES + SHORTEST_COHERENCE_TIMES * time) / BLOCK as f64
}

/// What one pass over some blocks gives.
#[derive(Default)]
struct Totals {
    samples: f64,
    energy: f64,
    sum: C64,
    highest_power: f32,
}

fn totals(blocks: &[Block]) -> Totals {
    let mut totals = Totals::default();
    for block in blocks {
        totals.samples += f64::from(block.samples);
        totals.energy += f64::from(block.samples * block.power);
        totals.sum += widen(block.mean * block.samples);
        if block.power > totals.highest_power {
            totals.highest_power = block.power;
        }
    }
    totals
}

/// The samples that are on and their energy, if there are silences between bursts.
fn without_silences(blocks: &[Block], dc: C32) -> Option<(f64, f64)> {
    let ac_power = |block: &Block| f64::from(block.ac_power(dc).max(0.0));
    let powers = blocks.iter().map(|block| (ac_power(block), 1.0));
    let line = main_level(powers) / SILENCE_RATIO;
    let is_loud = |block: &Block| ac_power(block) >= line;
    let time = coherence_time(blocks.iter().filter(|block| is_loud(block)), dc);
    let shortest = shortest_blocks(time);

    let (mut samples, mut energy, mut has_burst) = (0.0, 0.0, false);
    let mut add = |on: &[Block], borders: [bool; 2]| {
        let own = totals(on);
        let mean = on.iter().map(ac_power).sum::<f64>() / on.len() as f64;
        // A block at the edge of a burst is on only in part, which its power tells.
        let edges = [on.first(), on.last()].into_iter().zip(borders);
        let edges = edges.filter_map(|(block, borders)| block.filter(|_| borders));
        let off = edges.map(|block| BLOCK as f64 * (1.0 - ac_power(block) / mean).max(0.0));
        samples += own.samples - off.sum::<f64>();
        energy += own.energy;
    };
    let (mut start, mut end) = (0, 0);
    for run in blocks.chunk_by(|a, b| is_loud(a) == is_loud(b)) {
        let is_long = run.len() as f64 >= shortest;
        has_burst |= is_long && is_loud(&run[0]);
        if is_long && !is_loud(&run[0]) {
            add(&blocks[start..end], [start > 0, true]);
            start = end + run.len();
        }
        end += run.len();
    }
    add(&blocks[start..], [start > 0, false]);
    has_burst.then_some((samples, energy))
}

/// The highest mean power that a signal sustains, if it fills `width` of its rate.
fn loudest_power(blocks: &[Block], width: f64) -> Option<f64> {
    let len = (STRETCH_INTERVALS / width / BLOCK as f64).ceil().max(8.0) as usize;
    let power =
        |stretch: &[Block]| stretch.iter().map(|block| block.power).sum::<f32>() / len as f32;
    let powers: Vec<f32> = blocks.chunks_exact(len).map(power).collect();
    // Each stretch's power, and the least among it and its neighbours.
    let sustained = || {
        powers
            .windows(3)
            .map(|run| (f64::from(run[1]), f64::from(run[0].min(run[1]).min(run[2]))))
    };
    let highest = sustained().map(|(_, least)| least).reduce(f64::max)?;
    // The highest stretches are high partly by chance. So start from them, and move to the mean of their level.
    let mut level = highest;
    for _ in 0..2 {
        let members = sustained().filter(|(_, least)| *least >= SAME_LEVEL * level.min(highest));
        let (count, sum) = members.fold((0.0, 0.0), |(count, sum), (own, _)| {
            (count + 1.0, sum + own.min(highest / SAME_LEVEL))
        });
        level = sum / count;
    }
    Some(level)
}

/// Applies the rule. `gated` leaves the silences out. The loudest level is sought if the signal's `width` is not zero.
pub fn judge(blocks: &[Block], gated: bool, width: f64) -> Option<On> {
    let Totals {
        samples: count,
        energy: total,
        sum,
        highest_power,
    } = totals(blocks);
    if total <= 0.0 {
        return None;
    }

    let dc = narrow(sum / count);
    // A steady signal has no three blocks in a row that lie far under its highest, and is spared the rest of the work.
    let is_quiet = |block: &Block| block.ac_power(dc) * (SILENCE_RATIO as f32) < highest_power;
    let may_have_silence = blocks.windows(3).any(|run| run.iter().all(is_quiet));
    // What is quiet without its DC, but is the stronger with it, is a carrier and no silence.
    let is_stronger = |on: &(f64, f64)| on.1 / on.0 > total / count;
    let (samples, energy) = (gated && may_have_silence)
        .then(|| without_silences(blocks, dc).filter(is_stronger))
        .flatten()
        .unwrap_or((count, total));
    let mean_power = energy / samples;

    // The mean of a finite stretch of any signal is not quite zero, so a DC must stand clear of that.
    let dc_power = f64::from(dc.norm_sqr());
    let by_chance = || {
        let time = coherence_time(blocks.iter(), dc).clamp(0.5, count);
        (total / count - dc_power) * 2.0 * time / count
    };
    let has_dc = dc_power > FAINTEST_DC * mean_power && dc_power > 15.0 * by_chance();
    let loudest = (width > 0.0).then(|| loudest_power(blocks, width));
    Some(On {
        samples: samples.round() as u64,
        mean_power,
        loudest_power: loudest
            .flatten()
            .filter(|&loudest| loudest > 1.1 * mean_power)
            .unwrap_or(mean_power),
        dc_power: if has_dc { dc_power } else { 0.0 },
    })
}
