//! Applies the [`rule`] for level to a stream, in constant memory.
//!
//! Runs of zeros are taken out first, so a packet's place among them changes nothing. The rest is judged in parts of
//! 2²⁰ samples. Of a longer stream, the parts that are silent beside the others are then left out too.

pub mod bursts;
mod rule;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use rule::{BLOCK, Block, SILENCE_RATIO, judge};
pub use rule::{On, main_level};

use super::zeros::{SHORTEST_RUN, Splitter};
use crate::dsp::C32;
use crate::dsp::simd::{V, Z, kernel};
use crate::settings::{Choice, Key, key};
use crate::units::db;

const PART_BLOCKS: usize = (1 << 20) / BLOCK;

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

/// The power under which a stretch is silent, beside a signal at this level.
pub fn silence_level(level: f64) -> f64 {
    level / SILENCE_RATIO
}

kernel! {
    fn add_blocks[s](samples: &'a [[C32; BLOCK]], blocks: &'a mut Vec<Block>) {
        for block in samples {
            let halves = block.as_chunks().0;
            let (early, late) = (Z::load(s, &halves[0]), Z::load(s, &halves[1]));
            let power: V<S> = early.power() + late.power();
            // The pair's place moves, so that it does not keep step with a signal that repeats.
            let place = blocks.len() % (BLOCK - 1);
            blocks.push(Block {
                samples: BLOCK as f32,
                power: power.sum() / BLOCK as f32,
                mean: (early + late).sum() / BLOCK as f32,
                pair: [block[place], block[place + 1]],
            });
        }
    }
}

fn joined(a: On, b: On) -> On {
    let samples = a.samples + b.samples;
    let share = b.samples as f64 / samples as f64;
    On {
        samples,
        mean_power: a.mean_power + (b.mean_power - a.mean_power) * share,
        loudest_power: a.loudest_power.max(b.loudest_power),
        dc_power: a.dc_power + (b.dc_power - a.dc_power) * share,
    }
}

/// Finds when a stream is on, and its level then.
#[derive(Clone, Default)]
pub struct Gate {
    gating: Gating,
    /// The share of the rate that the signal fills. While it is zero, the loudest level is not sought.
    pub width: f64,
    splitter: Splitter,
    /// Samples that do not fill a block yet.
    partial: Vec<C32>,
    /// The blocks of the present part.
    blocks: Vec<Block>,

    /// The earlier parts, joined where their means lie within a tenth of a dB.
    parts: BTreeMap<i32, On>,
    samples: u64,
}

impl Gate {
    pub fn new(gating: Gating) -> Self {
        Self {
            gating,
            ..Self::default()
        }
    }

    /// The level of a whole signal that fills `width` of its rate.
    pub fn of(samples: &[C32], gating: Gating, width: f64) -> Option<On> {
        let mut gate = Self::new(gating);
        gate.width = width;
        // In parts that stay in the cache between its passes.
        samples.chunks(4096).for_each(|part| gate.push(part));
        gate.on()
    }

    /// All the samples so far, on or off.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    pub fn push(&mut self, mut samples: &[C32]) {
        self.samples += samples.len() as u64;
        if self.gating == Gating::Off {
            return self.take(samples);
        }
        while let Some((zeros, part)) = self.splitter.next(&mut samples) {
            self.take(short_run(zeros));
            self.take(part);
        }
    }

    fn take(&mut self, mut samples: &[C32]) {
        while !samples.is_empty() {
            if self.blocks.len() == PART_BLOCKS {
                self.lap();
            }
            let taken = if self.partial.is_empty() && samples.len() >= BLOCK {
                let whole = samples.as_chunks().0;
                let whole = &whole[..whole.len().min(PART_BLOCKS - self.blocks.len())];
                add_blocks(whole, &mut self.blocks);
                whole.len() * BLOCK
            } else {
                let count = samples.len().min(BLOCK - self.partial.len());
                self.partial.extend_from_slice(&samples[..count]);
                if self.partial.len() == BLOCK {
                    add_blocks(self.partial.as_chunks().0, &mut self.blocks);
                    self.partial.clear();
                }
                count
            };
            samples = &samples[taken..];
        }
    }

    fn judge(&self, blocks: &[Block]) -> Option<On> {
        judge(blocks, self.gating == Gating::Auto, self.width)
    }

    /// Ends the present part, and gives its level.
    pub fn lap(&mut self) -> Option<On> {
        let judged = self.judge(&self.blocks);
        let zeros = On {
            samples: (self.blocks.len() * BLOCK) as u64,
            ..On::default()
        };
        let on = judged.or((zeros.samples > 0).then_some(zeros))?;
        let like = self.parts.entry((10.0 * db(on.mean_power)) as i32);
        like.and_modify(|like| *like = joined(*like, on))
            .or_insert(on);
        self.blocks.clear();
        judged
    }

    /// The level of the stream so far. `None` while there have been only zeros.
    pub fn on(&self) -> Option<On> {
        let rest = [&self.partial, short_run(self.splitter.pending)].concat();
        let mut blocks = self.blocks.clone();
        blocks.extend(rest.chunks(BLOCK).map(Block::of));
        let mut parts: Vec<On> = self.parts.values().copied().collect();
        parts.extend(self.judge(&blocks));
        if self.gating == Gating::Auto {
            let ac_power = |on: &On| (on.mean_power - on.dc_power).max(0.0);
            let main = main_level(parts.iter().map(|on| (ac_power(on), on.samples as f64)));
            let line = silence_level(main);
            let loud = parts.iter().filter(|on| ac_power(on) >= line);
            let weakest = loud.map(|on| on.mean_power).fold(f64::INFINITY, f64::min);
            parts.retain(|on| on.mean_power >= weakest);
        }
        let mut on = parts.into_iter().reduce(joined)?;
        if self.gating == Gating::Off {
            on.mean_power *= on.samples as f64 / self.samples as f64;
            on.samples = self.samples;
        }
        (on.mean_power > 0.0).then_some(on)
    }
}

/// A run of zeros, if it is short enough to be part of a signal.
fn short_run(zeros: usize) -> &'static [C32] {
    static ZEROS: [C32; SHORTEST_RUN - 1] = [C32::ZERO; SHORTEST_RUN - 1];
    ZEROS.get(..zeros).unwrap_or_default()
}
