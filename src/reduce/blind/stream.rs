//! Runs a limiter along a stream, following its level and spectrum where they were not known beforehand.

use super::Aim;
use super::limiter::Limiter;
use super::pulse::LONGEST;
use super::survey::{Ceilings, PREVIEW, Survey};
use crate::dsp::envelope::energy;
use crate::dsp::interpolate::REACH;
use crate::dsp::simd::{LANES, V, kernel};
use crate::dsp::{C32, append};
use crate::measure::evm::Sums;
use crate::measure::gate::{Gate, On};
use crate::measure::spectrum::Band;
use crate::units::power;

/// Samples limited at a time.
pub const BLOCK: usize = 4096;
/// Samples before a block that may still change: its peaks regrow within one pulse, and theirs reach one more.
pub const MARGIN: usize = 2 * LONGEST + REACH;
/// Samples after a block that must have come.
const AHEAD: usize = LONGEST + REACH;
/// The most samples that are held back, once a stream is under way.
pub const LATENCY: usize = MARGIN + BLOCK + AHEAD;

/// On-samples over which the level is averaged, and over which a change of it is noticed.
const SLOW: f64 = (1 << 21) as f64;
const FAST: f64 = (1 << 15) as f64;
/// A block this many times over the level is a new signal. One as many times under, thrice over, is silence.
const LEAP: f64 = 10.0;
/// After this many blocks of silence, whatever comes is surveyed afresh.
const PATIENCE: u32 = 1024;
/// This many zeros in a row are silence, and stay zeros.
const SILENCE: usize = 8;

/// How the signal is being reduced.
struct Working {
    limiter: Limiter,
    bands: Vec<Band>,
    ceilings: Ceilings,
    /// The slow and fast averages of the mean power, and the on-samples behind the first.
    level: (f64, f64, f64),
    quiet_blocks: u32,
    /// Error energy beyond what the EVM limit has allowed so far, in units of what it allows a preview.
    debt: f64,
}

pub struct Blind {
    aim: Aim,
    survey: Survey,
    /// The survey was of the whole stream, so nothing needs to be tracked.
    surveyed: bool,
    working: Option<Working>,
    /// The input as it came, and as it is being changed. The next block starts at [`MARGIN`].
    original: Vec<C32>,
    changed: Vec<C32>,
    /// Samples at the front that precede the stream.
    lead: usize,
    blocks: u64,
    pub bypass: bool,
    /// Output against input.
    pub sums: Sums,
    /// Whether the EVM limit has held the ceiling up.
    pub limited: bool,
}

fn level_of(samples: &[C32]) -> Option<On> {
    let mut gate = Gate::default();
    gate.push(samples);
    gate.on()
}

kernel! {
    /// The error's energy, and its real product with the original.
    fn error_sums[s](original: &'a [C32], changed: &'a [C32]) -> (f32, f32) {
        let (original, changed) = (bytemuck::cast_slice::<C32, f32>(original).as_chunks::<LANES>(), bytemuck::cast_slice::<C32, f32>(changed).as_chunks::<LANES>());
        let [mut error, mut along] = [V::splat(s, 0.0); 2];
        for (x, y) in original.0.iter().zip(changed.0) {
            let (x, e) = (V::load(s, x), V::load(s, y) - V::load(s, x));
            (error, along) = (e.mul_add(e, error), e.mul_add(x, along));
        }
        original.1.iter().zip(changed.1).fold((error.sum(), along.sum()), |sums, (x, y)| (sums.0 + (y - x) * (y - x), sums.1 + (y - x) * x))
    }
}

impl Blind {
    /// `survey` is of the whole stream, if that could be had.
    pub fn new(aim: Aim, survey: Option<Survey>) -> Self {
        let lead = vec![C32::ZERO; MARGIN];
        let (surveyed, survey) = (survey.is_some(), survey.unwrap_or_default());
        let mut blind = Self {
            aim,
            survey,
            surveyed,
            working: None,
            original: lead.clone(),
            changed: lead,
            lead: MARGIN,
            blocks: 0,
            bypass: false,
            sums: Sums::default(),
            limited: false,
        };
        blind.begin();
        blind
    }

    pub fn aim(&self) -> Aim {
        self.aim
    }

    pub fn bands(&self) -> &[Band] {
        self.working.as_ref().map_or(&[], |working| &working.bands)
    }

    pub fn retune(&mut self, aim: Aim) {
        if std::mem::replace(&mut self.aim, aim) != aim {
            let level = self.working.take().map(|working| working.level);
            self.limited = false;
            if let Some(level) = level {
                self.begin();
                self.working
                    .iter_mut()
                    .for_each(|working| working.level = level);
            }
        }
    }

    /// Sets to work by the survey, if it has found a signal.
    fn begin(&mut self) {
        self.working = self.survey.on().map(|on| {
            let bands = self.survey.bands(&self.aim);
            let mut limiter = Limiter::new(&self.aim, &bands);
            let ceilings = self.survey.ceilings(&self.aim, &mut limiter);
            Working {
                limiter,
                bands,
                ceilings,
                level: (on.mean_power, on.mean_power, on.samples as f64),
                quiet_blocks: 0,
                debt: 0.0,
            }
        });
    }

    pub fn process(&mut self, input: &[C32], out: &mut Vec<C32>) {
        let mut input = input;
        while !input.is_empty() {
            let wanted = if self.working.is_some() {
                LATENCY
            } else {
                MARGIN + PREVIEW
            };
            let (part, rest) = input.split_at(input.len().min(wanted - self.original.len()));
            append(&mut self.original, part);
            append(&mut self.changed, part);
            input = rest;
            self.advance(None, out);
        }
    }

    pub fn finish(&mut self, out: &mut Vec<C32>) {
        let mut left = self.original.len();
        self.original.resize(left + LATENCY, C32::ZERO);
        self.changed.resize(left + LATENCY, C32::ZERO);
        left = self.advance(Some(left), out);
        self.emit(left, out);
    }

    /// Limits every block that can be. At the end, `end` is where the stream stops in the buffers, and the same
    /// is given back.
    fn advance(&mut self, mut end: Option<usize>, out: &mut Vec<C32>) -> usize {
        loop {
            let held = end.unwrap_or(self.original.len());
            let wanted = if self.working.is_some() {
                LATENCY
            } else {
                MARGIN + PREVIEW
            };
            if if end.is_some() {
                held <= MARGIN
            } else {
                held < wanted
            } {
                return held;
            }
            let block = MARGIN..held.min(MARGIN + BLOCK);
            if self.working.is_none() {
                self.preview(held.min(wanted), end == Some(held.min(wanted)));
            } else if !self.surveyed && !self.track(block.clone()) {
                self.working = None;
                continue;
            }
            if let (Some(working), false) = (&mut self.working, self.bypass) {
                // A debt is paid off at once, and a surplus spent slowly.
                let trim_db = working.debt * if working.debt > 0.0 { 2.0 } else { 0.15 };
                let ceiling_db =
                    (working.ceilings.for_evm_db + trim_db).max(working.ceilings.for_papr_db);
                self.limited |= ceiling_db > working.ceilings.for_papr_db;
                let zone = block.start - working.limiter.reach()..block.end;
                working.limiter.limit(
                    &mut self.changed,
                    zone,
                    (working.level.0 * power(ceiling_db)).sqrt() as f32,
                );
            }
            self.emit(block.len(), out);
            end = end.map(|end| end - block.len());
        }
    }

    /// Surveys the held samples, unless the first block is only the quiet before them.
    fn preview(&mut self, held: usize, complete: bool) {
        let samples = &self.original[MARGIN..held];
        let level = |samples| level_of(samples).map_or(0.0, |on| on.mean_power);
        let first = level(&samples[..samples.len().min(BLOCK)]);
        if first > 0.0 && LEAP * first > level(samples) {
            self.survey = Survey::default();
            self.survey.push(samples);
            self.survey.complete = complete;
            self.begin();
        }
    }

    /// Follows the level and the spectrum through a block. False if it is a new signal.
    fn track(&mut self, block: std::ops::Range<usize>) -> bool {
        let (Some(working), samples) = (&mut self.working, &self.original[block]) else {
            return false;
        };
        let (slow, fast, weight) = &mut working.level;
        let on = level_of(samples).unwrap_or_default();
        if on.mean_power < *slow / (3.0 * LEAP) {
            working.quiet_blocks += 1;
            return working.quiet_blocks < PATIENCE;
        }
        if working.ceilings.exact {
            return true;
        }
        let count = on.samples as f64;
        if on.mean_power > LEAP * *slow
            || on.mean_power > 2.0 * *slow && count * working.bands[0].width() > 100.0
        {
            return false;
        }
        (*weight, working.quiet_blocks) = ((*weight + count).min(SLOW), 0);
        *slow += (on.mean_power - *slow) * count / *weight;
        *fast += (on.mean_power - *fast) * count / FAST;
        if !(0.8..1.25).contains(&(*fast / *slow)) {
            (*slow, *weight) = (*fast, FAST);
        }
        // A part of the blocks shows the spectrum well enough. They are taken in runs, whose seams are few.
        self.blocks += 1;
        if self.blocks % 16 < 4 {
            self.survey.welch.push(samples);
            if self.blocks % 16 == 3 {
                self.survey.welch.forget_pending();
                let bands = self.survey.bands(&self.aim);
                self.survey.welch.fade();
                let near = |(new, old): (&Band, &Band)| {
                    (new.low - old.low).abs().max((new.high - old.high).abs())
                        < 0.01 * old.width() + 5e-4
                };
                if bands.len() != working.bands.len() || !bands.iter().zip(&working.bands).all(near)
                {
                    (working.limiter, working.bands) = (Limiter::new(&self.aim, &bands), bands);
                }
            }
        }
        true
    }

    /// Sends the first `count` samples on.
    fn emit(&mut self, count: usize, out: &mut Vec<C32>) {
        let skipped = self.lead.min(count);
        self.lead -= skipped;
        // Pulses must not spill into silence. Every run of zeros this long covers a multiple of its length.
        for seed in (0..count + SILENCE)
            .step_by(SILENCE)
            .filter(|&n| self.original[n] == C32::ZERO)
        {
            let zero = |x: &&C32| **x == C32::ZERO;
            let start = seed
                - self.original[..seed]
                    .iter()
                    .rev()
                    .take(SILENCE)
                    .take_while(zero)
                    .count();
            let run = start
                ..seed
                    + self.original[seed..]
                        .iter()
                        .take(SILENCE)
                        .take_while(zero)
                        .count();
            if run.len() >= SILENCE {
                self.changed[run.clone()].copy_from_slice(&self.original[run]);
            }
        }
        let (original, changed) = (
            &self.original[skipped..count],
            &self.changed[skipped..count],
        );
        let ((error, along), reference) = (error_sums(original, changed), energy(original));
        let (error, along) = (f64::from(error), f64::from(along));
        self.sums.reference += reference;
        self.sums.signal += reference + 2.0 * along + error;
        self.sums.cross += reference + along;
        if let (Some(working), Some(most)) = (
            self.working
                .as_mut()
                .filter(|working| !working.ceilings.exact),
            self.aim.max_evm,
        ) {
            let allowed = (0.98 * most).powi(2);
            let overspent =
                error - along * along / reference.max(1e-30) - allowed * (reference + 2.0 * along);
            working.debt =
                (working.debt + overspent / (allowed * working.level.0 * PREVIEW as f64)).max(-8.0);
        }
        append(out, if error == 0.0 { original } else { changed });
        self.original.drain(..count);
        self.changed.drain(..count);
    }
}
