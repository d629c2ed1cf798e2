//! The tabu search over which outer points to extend.

use bytemuck::cast_slice_mut;

use super::ranking::{Ranking, cost};
use crate::dsp::C32;
use crate::dsp::envelope::{scan, split};
use crate::dsp::grid::{Grid, Tones};
use crate::dsp::random::hash;
use crate::dsp::simd::{LANES, Lanes, Pair, Simd, V, Z, at, kernel, planar, put};
use crate::ofdm::Layout;
use crate::ofdm::constellation::Constellation;
use crate::ofdm::layout::Role;
use crate::reduce::candidates::Refine;

/// The score of a carrier that may not flip.
const BARRED: f32 = f32::INFINITY;

/// The most steps for which a flipped carrier rests.
const LONGEST_REST: usize = 6;

pub struct Effort {
    /// The peak power, over the mean, at which to stop.
    pub threshold: f32,
    pub steps: usize,
    /// Flips tried in full at each step.
    pub shortlist: usize,
    /// Samples above this fraction of the peak power count in the ranking.
    pub hot: f32,
    /// Whether the cost is |x|¹⁶, which falls sooner, or |x|⁸, which leads a long search lower.
    pub steep: bool,
}

/// The waveform is scaled to a threshold of one, which keeps its sixteenth power in range.
pub struct Extender {
    effort: Effort,
    constellation: Constellation,
    /// One for data carriers, and zero for the rest.
    is_data: Vec<Lanes>,
    grid: Grid,
    scaled: Vec<C32>,
    tones: Tones,
    ranking: Ranking,
    waveform: Vec<Pair>,
    /// The conjugate of what flipping each carrier would add.
    moves: Vec<Pair>,
    /// Zero for each carrier that can flip.
    barred: Vec<Lanes>,
    scores: Vec<Lanes>,
    hot: Vec<u32>,
    /// The carriers flipped so far, in order.
    path: Vec<usize>,
}

impl Extender {
    pub fn new(layout: &Layout, oversample: usize, effort: Effort) -> Self {
        let (len, per_carrier) = (
            layout.fft * oversample,
            vec![Lanes::default(); layout.fft.div_ceil(LANES)],
        );
        let mut is_data = per_carrier.clone();
        layout
            .carriers(Role::Data)
            .into_iter()
            .for_each(|k| is_data[k / LANES].0[k % LANES] = 1.0);
        Self {
            path: Vec::with_capacity(effort.steps),
            effort,
            constellation: layout.constellation,
            is_data,
            grid: Grid::new(layout.fft, oversample),
            scaled: vec![C32::ZERO; layout.fft],
            tones: Tones::new(layout.fft, len, 0),
            ranking: Ranking::new(layout.fft, len),
            waveform: planar(len),
            moves: planar(layout.fft),
            barred: per_carrier.clone(),
            scores: per_carrier,
            hot: Vec::with_capacity(len + 2 * LANES),
        }
    }

    /// [`Constellation::extension`] for all carriers, conjugated and scaled.
    #[inline(always)]
    fn find_moves<S: Simd>(&mut self, s: S, carriers: &[C32], scale: f32) {
        split(carriers, &mut self.moves);
        let qam = self.constellation;
        let (zero, one) = (V::splat(s, 0.0), V::splat(s, 1.0));
        let edge = one.of((qam.side() - 2) as f32 * qam.unit);
        for ((pair, barred), is_data) in self
            .moves
            .iter_mut()
            .zip(&mut self.barred)
            .zip(&self.is_data)
        {
            let (point, is_data) = (Z::new(s, pair), V::new(s, *is_data));
            let re = point.re.if_above(edge, is_data) - (zero - point.re).if_above(edge, is_data);
            let im = point.im.if_above(edge, is_data) - (zero - point.im).if_above(edge, is_data);
            let (re, im) = (
                re - (re * im).if_above(zero, re),
                im - zero.if_above(re * im, im),
            );
            let moved = Z { re: zero - re, im };
            *pair = moved.scale(one.of(qam.period() * scale)).pair();
            *barred = one.if_above(moved.power(), one.of(BARRED)).lanes;
        }
    }

    /// Lists the samples that count in the ranking.
    #[inline(always)]
    fn find_hot<S: Simd>(&mut self, s: S, peak: f32) {
        let waveform = &self.waveform;
        scan(
            s,
            self.grid.samples(),
            peak * self.effort.hot,
            &mut self.hot,
            #[inline(always)]
            |i| Z::new(s, &waveform[i]),
        );
    }

    /// Takes the carrier with the lowest score out of the ranking.
    #[inline(always)]
    fn take_best<S: Simd>(&mut self, s: S) -> Option<usize> {
        let mut least = V::splat(s, BARRED);
        for &scores in &self.scores {
            least = least.min(V::new(s, scores));
        }
        let least = least.of(-(least * -1.0).largest());
        for (i, scores) in self.scores.iter_mut().enumerate() {
            let found =
                !V::new(s, *scores).above(least) & least.of(BARRED).above(V::new(s, *scores));
            if found != 0 {
                scores.0[found.trailing_zeros() as usize] = BARRED;
                return Some(i * LANES + found.trailing_zeros() as usize);
            }
        }
        None
    }

    /// The cost of the whole waveform with `delta` added to carrier `k`.
    #[inline(always)]
    fn cost_with<S: Simd, const STEEP: bool>(&self, s: S, k: usize, delta: C32) -> f32 {
        let (mut tone, mut sum) = (self.tones.tone(s, k, delta), V::splat(s, 0.0));
        for pair in &self.waveform {
            sum = cost::<S, STEEP>(tone.onto(Z::new(s, pair)).power(), sum);
        }
        sum.sum()
    }

    /// Flips carrier `k`, and gives the new peak power.
    #[inline(always)]
    fn flip<S: Simd>(&mut self, s: S, k: usize) -> f32 {
        let delta = at(&self.moves, k);
        put(&mut self.moves, k, -delta);
        self.path.push(k);
        self.tones
            .tone(s, k, delta.conj())
            .add_to(&mut self.waveform)
    }
}

/// Gives the lowest peak power met, and how much of the path leads there.
#[inline(always)]
fn walk<S: Simd, const STEEP: bool>(s: S, this: &mut Extender, mut peak: f32) -> (f32, usize) {
    let mut best = (peak, 0);
    for step in 0..this.effort.steps {
        this.find_hot(s, peak);
        this.scores.copy_from_slice(&this.barred);
        // A rest of fixed length lets the search go round in a circle.
        for &k in this
            .path
            .iter()
            .rev()
            .take(1 + hash(0, step as u64) as usize % LONGEST_REST)
        {
            cast_slice_mut::<Lanes, f32>(&mut this.scores)[k] = BARRED;
        }
        this.ranking
            .score::<S, STEEP>(s, &this.waveform, &this.hot, &this.moves, &mut this.scores);
        let mut choice = (f32::INFINITY, None);
        for _ in 0..this.effort.shortlist {
            let Some(k) = this.take_best(s) else { break };
            let cost = this.cost_with::<S, STEEP>(s, k, at(&this.moves, k).conj());
            if cost < choice.0 {
                choice = (cost, Some(k));
            }
        }
        let Some(k) = choice.1 else { break };
        peak = this.flip(s, k);
        if peak < best.0 {
            best = (peak, this.path.len());
        }
        if peak <= 1.0 {
            break;
        }
    }
    best
}

kernel! {
    fn search[s](this: &'a mut Extender, carriers: &'a [C32], scale: f32) -> (f32, usize) {
        this.path.clear();
        this.scaled.iter_mut().zip(carriers).for_each(|(scaled, x)| *scaled = x * scale);
        this.grid.synthesize(&this.scaled, &mut this.waveform);
        let peak = crate::dsp::envelope::peak(&this.waveform);
        if peak <= 1.0 {
            return (peak, 0);
        }
        this.find_moves(s, carriers, scale);
        if this.effort.steep { walk::<S, true>(s, this, peak) } else { walk::<S, false>(s, this, peak) }
    }
}

impl Refine for Extender {
    fn refine(&mut self, carriers: &mut [C32], mean_power: f32) -> f32 {
        let threshold = self.enough(mean_power);
        let (peak, steps) = search(self, carriers, threshold.sqrt().recip());
        for &k in &self.path[..steps] {
            let home = self.constellation.fold(carriers[k]);
            carriers[k] = if home == carriers[k] {
                home + self.constellation.extension(home)
            } else {
                home
            };
        }
        peak * threshold
    }

    fn enough(&self, mean_power: f32) -> f32 {
        self.effort.threshold * mean_power
    }
}
