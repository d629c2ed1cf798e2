//! The points at which peaks are sought: the samples themselves, or a finer grid through them.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use crate::dsp::C32;
use crate::dsp::envelope::push_bits;
use crate::dsp::interpolate::{Interpolator, NyquistCorrection, REACH, parabolic_peak};
use crate::dsp::simd::{LANES, Lanes, Simd, V, Z, kernel};

/// A point over this share of the ceiling's power may have a peak over the ceiling beside it.
const CANDIDATE_SHARE: f32 = 0.88;
/// Samples are smooth while a high-pass filter leaves under this share of the ceiling.
const SMOOTH: f32 = 0.006;
/// That filter is a difference of the 6th order for one point a sample, and of the 18th for two, with a gain of one
/// at half the rate. Its taps are symmetric, and are given from the centre out, with their gain.
const SIXTH: ([f32; 4], f32) = ([20.0, -15.0, 6.0, -1.0], 64.0);
const EIGHTEENTH: ([f32; 10], f32) = (
    [
        48620.0, -43758.0, 31824.0, -18564.0, 8568.0, -3060.0, 816.0, -153.0, 18.0, -1.0,
    ],
    262_144.0,
);
/// The long filter is tried at every so many samples, and is used if it differs by this share of the ceiling.
const PROBE_STRIDE: usize = 128;
const NOTABLE_CORRECTION: f32 = 0.002;
/// It is used only at points over this share of the ceiling's power.
const CORRECTED_SHARE: f32 = 0.5;

/// Words of 64 points that are scanned at a time.
const WORDS: usize = 32;

kernel! {
    /// Lists the points of `zone` whose power exceeds `level`.
    fn scan[s](points: &'a [C32], zone: Range<usize>, level: f32, found: &'a mut Vec<u32>) {
        let (whole, rest) = points[zone.clone()].as_chunks::<LANES>();
        found.clear();
        for (part, rows) in whole.chunks(4 * WORDS).enumerate() {
            // A bit for each point, and one for each word that has any. A branch on each word would be mispredicted.
            let (mut words, mut used) = ([0u64; WORDS], 0u64);
            for (i, rows) in rows.chunks(4).enumerate() {
                let mut word = 0;
                for (row, points) in rows.iter().enumerate() {
                    word |= u64::from(Z::load(s, points).power().above(V::splat(s, level))) << (row * LANES);
                }
                words[i] = word;
                used |= u64::from(word != 0) << i;
            }
            while used != 0 {
                let i = used.trailing_zeros() as usize;
                push_bits(words[i], zone.start + (part * WORDS + i) * 64, found);
                used &= used - 1;
            }
        }
        found.extend((zone.end - rest.len()..zone.end).filter(|&n| points[n].norm_sqr() > level).map(|n| n as u32));
    }
}

/// The largest I or Q that a symmetric filter gives. Up to seven samples at the end are left out.
#[inline(always)]
fn largest_output<S: Simd, const N: usize>(
    s: S,
    samples: &[C32],
    (taps, gain): ([f32; N], f32),
) -> f32 {
    let centre = 2 * (N - 1);
    let values: &[f32] = cast_slice(samples);
    let mut largest = V::splat(s, 0.0);
    for i in 0..(values.len() - 2 * centre) / LANES {
        let near = &values[i * LANES..][..LANES + 2 * centre];
        let mut sum = V::load(s, &near[centre..]) * taps[0];
        for k in 1..N {
            let pair = V::load(s, &near[centre - 2 * k..]) + V::load(s, &near[centre + 2 * k..]);
            sum = pair.mul_add(sum.of(taps[k]), sum);
        }
        largest = largest.max(sum * sum);
    }
    largest.largest().sqrt() / gain
}

kernel! {
    /// The most that the high-pass filter for `factor` points a sample leaves.
    fn roughness[s](samples: &'a [C32], factor: usize) -> f32 {
        if factor == 1 { largest_output(s, samples, SIXTH) } else { largest_output(s, samples, EIGHTEENTH) }
    }
}

/// Whether the samples of `zone` change so slowly that `factor` points for each find every peak. Four always do. A
/// step, such as the edge of a symbol with no window, needs four.
pub fn is_smooth(samples: &[C32], zone: Range<usize>, factor: usize, ceiling: f32) -> bool {
    let near = &samples[zone.start - REACH..zone.end + REACH];
    factor == 4 || roughness(near, factor) < SMOOTH * ceiling
}

/// Lists the points of `zone` that may be next to a peak over the ceiling.
pub fn find_candidates(points: &[C32], zone: Range<usize>, ceiling: f32, found: &mut Vec<u32>) {
    scan(points, zone, CANDIDATE_SHARE * ceiling * ceiling, found);
}

pub fn amplitude(x: C32) -> f32 {
    x.norm_sqr().sqrt()
}

/// The powers of point `n` and of the two beside it.
#[inline(always)]
fn powers_near(points: &[C32], n: usize) -> [f32; 3] {
    let near = &points[n - 1..n + 2];
    [near[0].norm_sqr(), near[1].norm_sqr(), near[2].norm_sqr()]
}

/// The highest amplitude within half a step of point `n`.
#[inline(always)]
pub fn peak_near(points: &[C32], n: usize) -> f32 {
    parabolic_peak(powers_near(points, n).map(f32::sqrt))
}

/// Keeps the points that are the nearest to a peak over `level`.
pub fn keep_peaks_over(points: &[C32], level: f32, found: &mut Vec<u32>) {
    retain(found, |n| {
        let [before, own, after] = powers_near(points, n);
        (own > before) & (own >= after)
    });
    retain(found, |n| peak_near(points, n) > level);
}

/// As `Vec::retain`, with no branch to mispredict.
#[inline(always)]
fn retain(found: &mut Vec<u32>, keep: impl Fn(usize) -> bool) {
    let mut kept = 0;
    for i in 0..found.len() {
        let n = found[i];
        found[kept] = n;
        kept += usize::from(keep(n as usize));
    }
    found.truncate(kept);
}

/// Samples before a zone that are interpolated too. One is needed, and four keep the vectors aligned.
pub const LOADED_BEFORE: usize = 4;

/// Two or four points for each sample of a zone, with room for pulses on each side.
pub struct FineGrid {
    factor: usize,
    /// That room, in samples.
    reach: usize,
    interpolator: Interpolator,
    correction: Option<NyquistCorrection>,
    /// The points, aligned for vectors.
    points: Vec<Lanes>,
    found: Vec<u32>,
}

impl FineGrid {
    /// With `long_filter`, the samples must go on for the long filter's reach on each side of a zone.
    pub fn new(factor: usize, reach: usize, long_filter: bool) -> Self {
        Self {
            factor,
            reach,
            interpolator: Interpolator::default(),
            correction: long_filter.then(NyquistCorrection::default),
            points: Vec::new(),
            found: Vec::new(),
        }
    }

    /// Gives the points, from `reach` samples before `zone`. Those over a sample outside the zone are zeros.
    pub fn load(&mut self, samples: &[C32], zone: Range<usize>, ceiling: f32) -> &mut [C32] {
        let lead = (self.reach - LOADED_BEFORE) * self.factor;
        let near = &samples[zone.start - LOADED_BEFORE - REACH..zone.end + 1 + REACH];
        let end = (self.reach + zone.len() + 1) * self.factor;
        let len = end + self.reach.max(LANES) * self.factor;
        self.points
            .resize((2 * len).div_ceil(LANES), Lanes::default());
        let points: &mut [C32] = cast_slice_mut(&mut self.points);
        self.interpolator
            .run_in_order(near, self.factor, &mut points[lead..]);
        points[..lead].fill(C32::ZERO);
        points[end..].fill(C32::ZERO);
        self.correct(samples, zone, ceiling);
        cast_slice_mut(&mut self.points)
    }

    /// Brings the high points to what the long filter would give, if the samples have content at half their rate.
    fn correct(&mut self, samples: &[C32], zone: Range<usize>, ceiling: f32) {
        let Some(correction) = &self.correction else {
            return;
        };
        let is_notable =
            |n: usize| amplitude(correction.halfway(samples, n)) > NOTABLE_CORRECTION * ceiling;
        if !zone.clone().step_by(PROBE_STRIDE).any(is_notable) {
            return;
        }
        let factor = self.factor;
        let first = self.reach * factor;
        let points = &mut cast_slice_mut::<Lanes, C32>(&mut self.points)[first..];
        scan(
            points,
            0..zone.len() * factor,
            CORRECTED_SHARE * ceiling * ceiling,
            &mut self.found,
        );
        self.found
            .iter_mut()
            .for_each(|point| *point /= factor as u32);
        self.found.dedup();
        for n in self.found.iter().map(|&n| n as usize) {
            let halfway = correction.halfway(samples, zone.start + n);
            let shares = NyquistCorrection::SHAPE.iter().step_by(4 / factor);
            for (point, share) in points[n * factor..].iter_mut().zip(shares) {
                *point += halfway * share;
            }
        }
    }

    /// Makes the same changes to the samples as have been made to the points.
    pub fn store(&self, samples: &mut [C32], zone: Range<usize>) {
        let samples = &mut samples[zone.start - self.reach..zone.end + self.reach];
        let loaded = self.reach - LOADED_BEFORE..self.reach + zone.len() + 1;
        match self.factor {
            2 => store::<2>(cast_slice(&self.points), samples, loaded),
            _ => store::<4>(cast_slice(&self.points), samples, loaded),
        }
    }
}

/// The first of each sample's points replaces it. The points of a sample that was not `loaded` began as zeros, and are added.
fn store<const FACTOR: usize>(points: &[[C32; FACTOR]], samples: &mut [C32], loaded: Range<usize>) {
    for n in (0..loaded.start).chain(loaded.end..samples.len()) {
        samples[n] += points[n][0];
    }
    for (x, points) in samples[loaded.clone()].iter_mut().zip(&points[loaded]) {
        *x = points[0];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;

    fn scan_plain(points: &[C32], zone: Range<usize>, level: f32) -> Vec<u32> {
        zone.filter(|&n| points[n].norm_sqr() > level)
            .map(|n| n as u32)
            .collect()
    }

    #[test]
    fn the_scan_finds_what_plain_code_finds() {
        let points = noise(1, 5000);
        let mut found = vec![7];
        for zone in [0..300, 5..6, 17..290, 3..4990] {
            scan(&points, zone.clone(), 1.0, &mut found);
            assert_eq!(found, scan_plain(&points, zone, 1.0));
        }
    }

    #[test]
    fn the_differences_are_the_plain_ones() {
        for (factor, order) in [(1, 6), (2, 18)] {
            let samples = noise(2, 80 + order);
            let mut plain = samples.clone();
            for _ in 0..order {
                plain = plain
                    .windows(2)
                    .map(|pair| (pair[1] - pair[0]) / 2.0)
                    .collect();
            }
            let largest = plain
                .iter()
                .map(|x| x.re.abs().max(x.im.abs()))
                .fold(0.0, f32::max);
            assert!((roughness(&samples, factor) - largest).abs() < 1e-5);
        }
    }
}
