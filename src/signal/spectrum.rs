//! Power spectra by Welch's method. Frequencies are in cycles per sample, from -0.5 to 0.5.

use super::zeros::Trimmer;
use std::sync::LazyLock;

use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::dsp::grid::Transform;
use crate::dsp::random::hash;
use crate::dsp::simd::kernel;
use crate::units::db;

pub const BINS: usize = 4096;
/// This many segments at the start (2²⁰ samples) are all used, whatever the stride.
const UNSKIPPED_SEGMENTS: u64 = 512;
/// [`Welch::fade`] scales groups of this many bins by the same factor.
const FADE_GROUP_BINS: usize = 8;

/// A range of frequencies.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Band {
    pub low: f64,
    pub high: f64,
}

impl Band {
    pub fn around(centre: f64, width: f64) -> Self {
        Self {
            low: centre - width / 2.0,
            high: centre + width / 2.0,
        }
    }

    /// The narrowest band that holds both.
    pub fn joined(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }

    pub fn width(self) -> f64 {
        self.high - self.low
    }

    pub fn centre(self) -> f64 {
        (self.low + self.high) / 2.0
    }

    /// What is left of it beside `holes`, which are in order. Slivers under a fiftieth of it are dropped.
    pub fn without(self, holes: &[Self]) -> impl Iterator<Item = Self> {
        let lows = std::iter::once(self.low).chain(holes.iter().map(|hole| hole.high));
        let highs = holes.iter().map(|hole| hole.low).chain([self.high]);
        let pieces = lows.zip(highs).map(move |(low, high)| Self {
            low: low.max(self.low),
            high: high.min(self.high),
        });
        pieces.filter(move |piece| piece.width() >= self.width() / 50.0)
    }
}

/// The typical power among some bins. A strong line would set their mean, so the amplitudes are averaged.
pub fn typical_power(powers: impl Iterator<Item = f32>) -> f32 {
    let (count, sum) = powers.fold((0.0, 0.0), |(count, sum), power| {
        (count + 1.0, sum + power.sqrt())
    });
    (sum / f32::max(count, 1.0)).powi(2)
}

static WINDOW: LazyLock<Vec<f32>> = LazyLock::new(|| window(BINS));

/// The four-term Blackman-Harris window, whose sidelobes are 92 dB down.
pub fn window(len: usize) -> Vec<f32> {
    let value = |n: usize| {
        let angle = std::f64::consts::TAU * (n as f64 + 0.5) / len as f64;
        0.35875 - 0.48829 * angle.cos() + 0.14128 * (2.0 * angle).cos()
            - 0.01168 * (3.0 * angle).cos()
    };
    (0..len).map(|n| value(n) as f32).collect()
}

/// Sums the periodograms of windowed segments that overlap by half. Zeros before and after the signal are left out.
#[derive(Clone)]
pub struct Welch {
    forward: Transform,
    trimmer: Trimmer,
    window: Vec<f32>,
    /// The next segment, of which `filled` samples have come. Those of a segment that is skipped are not kept.
    pending: Vec<C32>,
    filled: usize,
    segment: Vec<C32>,
    sums: Vec<f64>,
    /// The total of each group of bins just after the last [`Self::fade`].
    sums_after_fade: Vec<f64>,
    segments: u64,
    /// Whether strong segments get more weight, so that the noise between bursts does not hide the
    /// spectrum of the bursts.
    weight_by_energy: bool,
    /// After [`UNSKIPPED_SEGMENTS`], one segment in this many is used, with this weight.
    pub stride: u64,
    /// All samples are kept, so that `stride` may be lowered later.
    pub stride_may_change: bool,
}

impl Welch {
    pub fn new(weight_by_energy: bool) -> Self {
        Self {
            forward: Transform::forward(BINS),
            trimmer: Trimmer::default(),
            window: WINDOW.clone(),
            pending: vec![C32::ZERO; BINS],
            filled: 0,
            segment: vec![C32::ZERO; BINS],
            sums: vec![0.0; BINS],
            sums_after_fade: vec![0.0; BINS / FADE_GROUP_BINS],
            segments: 0,
            weight_by_energy,
            stride: 1,
            stride_may_change: false,
        }
    }

    /// The weight of a segment, which is zero if it is skipped.
    fn weight(&self, segment: u64) -> f64 {
        if segment < UNSKIPPED_SEGMENTS {
            1.0
        }
        // The choice is random, because a regular one could miss a periodic burst.
        else if hash(0, segment).is_multiple_of(self.stride) {
            self.stride as f64
        } else {
            0.0
        }
    }

    /// The samples so far, without the zeros that are left out.
    pub fn samples(&self) -> u64 {
        self.trimmer.given
    }

    pub fn push(&mut self, mut samples: &[C32]) {
        while let Some(parts) = self.trimmer.next(&mut samples) {
            parts.into_iter().for_each(|part| self.take(part));
        }
    }

    fn take(&mut self, mut samples: &[C32]) {
        while !samples.is_empty() {
            let (part, rest) = samples.split_at(samples.len().min(BINS - self.filled));
            let [weight, next_weight] = [0, 1].map(|ahead| self.weight(self.segments + ahead));
            if weight + next_weight > 0.0 || self.stride_may_change {
                self.pending[self.filled..][..part.len()].copy_from_slice(part);
            }
            self.filled += part.len();
            samples = rest;
            if self.filled == BINS {
                if weight > 0.0 {
                    add_periodogram(self, weight);
                }
                if next_weight > 0.0 || self.stride_may_change {
                    self.pending.copy_within(BINS / 2.., 0);
                }
                self.segments += 1;
                self.filled = BINS / 2;
            }
        }
    }

    /// Call this at a gap in the stream, so that no segment spans the gap.
    pub fn forget_pending(&mut self) {
        self.filled = 0;
    }

    /// Reduces the weight of the past. It reduces it much more at frequencies that have received
    /// almost no power since the last call.
    pub fn fade(&mut self) {
        for (sums, sums_after_fade) in self
            .sums
            .chunks_mut(FADE_GROUP_BINS)
            .zip(&mut self.sums_after_fade)
        {
            let total: f64 = sums.iter().sum();
            let is_idle = total < 1.01 * *sums_after_fade;
            let factor = if is_idle { 0.1 } else { 0.75 };
            for sum in sums {
                *sum *= factor;
            }
            *sums_after_fade = total * factor;
        }
    }

    /// `None` while there have been only zeros.
    pub fn spectrum(&self) -> Option<Spectrum> {
        let mut sums = self.sums.clone();
        let weight = self.weight(self.segments);
        if self.segments == 0 || self.filled > BINS / 2 && weight > 0.0 {
            // The last samples make no whole segment, so they get a shorter window and zero padding.
            let mut short = Self {
                window: window(self.filled),
                ..self.clone()
            };
            short.segment.fill(C32::ZERO);
            add_periodogram(&mut short, weight);
            sums = short.sums;
        }
        sums.rotate_left(BINS / 2);
        Spectrum::normalised(sums).0
    }
}

kernel! {
    /// Adds the periodogram of the first pending segment to the sums. The loops are scalar code,
    /// which the compiler vectorizes inside a kernel.
    fn add_periodogram[_s](welch: &'a mut Welch, weight: f64) {
        let input = welch.pending.iter().zip(&welch.window);
        for (out, (x, window)) in welch.segment.iter_mut().zip(input) {
            *out = x * window;
        }
        let weight = if welch.weight_by_energy { weight * energy(&welch.segment) } else { weight };
        welch.forward.in_place(&mut welch.segment);
        for (sum, bin) in welch.sums.iter_mut().zip(&welch.segment) {
            *sum += weight * f64::from(bin.norm_sqr());
        }
    }
}

/// Each bin's share of the power, from the lowest frequency up.
#[derive(Debug, Clone, PartialEq)]
pub struct Spectrum(pub Vec<f64>);

/// The frequency of the lower edge of a bin.
pub fn edge(bin: f64) -> f64 {
    (bin - 0.5) / BINS as f64 - 0.5
}

impl Spectrum {
    pub fn of(samples: &[C32], weight_by_energy: bool) -> Option<Self> {
        let mut welch = Welch::new(weight_by_energy);
        welch.push(samples);
        welch.spectrum()
    }

    /// The shares of these powers, unless they are all zero, and their sum.
    pub fn normalised(mut powers: Vec<f64>) -> (Option<Self>, f64) {
        // Short sums do not wait for each other.
        let total: f64 = powers.chunks(16).map(|part| part.iter().sum::<f64>()).sum();
        let scale = total.recip();
        powers.iter_mut().for_each(|power| *power *= scale);
        ((total > 0.0).then_some(Self(powers)), total)
    }

    /// The share of the power in a band.
    pub fn share(&self, band: Band) -> f64 {
        let overlap = |bin: usize| {
            (band.high.min(edge(bin as f64 + 1.0)) - band.low.max(edge(bin as f64))).max(0.0)
                * BINS as f64
        };
        self.0
            .iter()
            .enumerate()
            .map(|(bin, share)| share * overlap(bin))
            .sum()
    }

    /// The frequency below which this share of the power lies.
    fn quantile(&self, share: f64) -> f64 {
        let mut remaining = share;
        for (bin, &in_bin) in self.0.iter().enumerate() {
            if remaining >= in_bin {
                remaining -= in_bin;
            } else {
                return edge(bin as f64 + remaining / in_bin);
            }
        }
        edge(self.0.len() as f64)
    }

    /// The 99% occupied band, which leaves half a percent of the power on each side.
    pub fn occupied(&self) -> Band {
        Band {
            low: self.quantile(0.005),
            high: self.quantile(0.995),
        }
    }

    /// A band of this width. It is centred on DC, unless the signal clearly lies elsewhere.
    pub fn band_of_width(&self, width: f64) -> Band {
        let centre = self.occupied().centre();
        let around_dc = Band::around(0.0, width);
        if centre.abs() > 0.05 * width && self.share(around_dc) < 0.98 {
            Band::around(centre, width)
        } else {
            around_dc
        }
    }

    /// The adjacent channel leakage ratio of the worse neighbour, and the fraction of that
    /// neighbour that lies inside the sampled band. `None` if that fraction is under 5% for both
    /// neighbours.
    pub fn aclr_db(&self, channel: Band) -> Option<(f64, f64)> {
        let neighbour = |side: f64| {
            let band = Band::around(channel.centre() + side * channel.width(), channel.width());
            let visible = (band.high.min(0.5) - band.low.max(-0.5)) / band.width();
            (visible >= 0.05).then(|| {
                let ratio = self.share(channel) / self.share(band).max(1e-20);
                (db(ratio), visible)
            })
        };
        [-1.0, 1.0]
            .into_iter()
            .filter_map(neighbour)
            .min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// Points for a plot: the frequency, and the density in dB relative to the mean in `channel`.
    pub fn curve(&self, channel: Band, points: usize) -> Vec<(f64, f64)> {
        let bins_per_point = BINS / points;
        let reference = self.share(channel) / channel.width().min(1.0) / points as f64;
        let point = |(i, bins): (usize, &[f64])| {
            let frequency = edge((i as f64 + 0.5) * bins_per_point as f64);
            let density_db = db(bins.iter().sum::<f64>() / reference).max(-120.0);
            (frequency, density_db)
        };
        self.0
            .chunks(bins_per_point)
            .enumerate()
            .map(point)
            .collect()
    }
}

#[cfg(test)]
mod tests;
