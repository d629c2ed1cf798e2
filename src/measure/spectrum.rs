//! Power spectra by Welch's method. Frequencies are in cycles a sample, from -0.5 to 0.5.

use crate::dsp::envelope::energy;
use crate::dsp::grid::Transform;
use crate::dsp::random::hash;
use crate::dsp::simd::kernel;
use crate::dsp::{C32, append};
use crate::units::db;

pub const BINS: usize = 4096;
/// Segments, 2²⁰ samples' worth, that are all taken whatever the stride.
const EVERY: u64 = 512;
/// Bins that fade alike.
const CELL: usize = 8;

/// A stretch of frequencies.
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

    pub fn width(self) -> f64 {
        self.high - self.low
    }

    pub fn centre(self) -> f64 {
        (self.low + self.high) / 2.0
    }
}

/// The four-term Blackman-Harris window, whose sidelobes are 92 dB down.
fn window(len: usize) -> Vec<f32> {
    let value = |n: usize| {
        let angle = std::f64::consts::TAU * (n as f64 + 0.5) / len as f64;
        0.35875 - 0.48829 * angle.cos() + 0.14128 * (2.0 * angle).cos()
            - 0.01168 * (3.0 * angle).cos()
    };
    (0..len).map(|n| value(n) as f32).collect()
}

#[derive(Clone)]
pub struct Welch {
    forward: Transform,
    window: Vec<f32>,
    pending: Vec<C32>,
    segment: Vec<C32>,
    sums: Vec<f64>,
    /// The sum of each [`CELL`] after the last fading.
    faded: Vec<f64>,
    segments: u64,
    /// Loud segments count for more, so that the noise between bursts does not hide their spectrum.
    emphasis: bool,
    /// Of a long stream, one segment in this many is taken.
    pub stride: u64,
}

impl Welch {
    pub fn new(emphasis: bool) -> Self {
        let (forward, segment) = (Transform::forward(BINS), vec![C32::ZERO; BINS]);
        Self {
            forward,
            window: window(BINS),
            pending: Vec::new(),
            segment,
            sums: vec![0.0; BINS],
            faded: vec![0.0; BINS / CELL],
            segments: 0,
            emphasis,
            stride: 1,
        }
    }

    pub fn push(&mut self, samples: &[C32]) {
        for samples in samples.chunks(BINS / 2) {
            append(&mut self.pending, samples);
            if self.pending.len() >= BINS {
                match self.segments {
                    ..EVERY => self.transform(1.0),
                    // At random, so that no period of the signal can hide from it.
                    count if hash(0, count).is_multiple_of(self.stride) => {
                        self.transform(self.stride as f64)
                    }
                    _ => self.segments += 1,
                }
                self.pending.drain(..BINS / 2);
            }
        }
    }

    fn transform(&mut self, weight: f64) {
        transform(self, weight);
        self.segments += 1;
    }

    /// Keeps the next samples from sharing a segment with the last, when some between them are skipped.
    pub fn forget_pending(&mut self) {
        self.pending.clear();
    }

    /// Lets the past count for less, and for much less at frequencies where next to nothing has come since the last call.
    pub fn fade(&mut self) {
        for (sums, faded) in self.sums.chunks_mut(CELL).zip(&mut self.faded) {
            let total: f64 = sums.iter().sum();
            let fraction = if total < 1.01 * *faded { 0.1 } else { 0.75 };
            sums.iter_mut().for_each(|sum| *sum *= fraction);
            *faded = total * fraction;
        }
    }

    /// `None` while there have been only zeros.
    pub fn spectrum(&self) -> Option<Spectrum> {
        let mut sums = self.sums.clone();
        if self.segments == 0 {
            let mut short = Self {
                window: window(self.pending.len()),
                ..self.clone()
            };
            short.transform(1.0);
            sums = short.sums;
        }
        sums.rotate_left(BINS / 2);
        let total: f64 = sums.iter().sum();
        (total > 0.0).then(|| Spectrum(sums.iter().map(|sum| sum / total).collect()))
    }
}

kernel! {
    /// Plain loops, here only to be compiled for the vector unit.
    fn transform[_s](welch: &'a mut Welch, weight: f64) {
        for (out, (x, weight)) in welch.segment.iter_mut().zip(welch.pending.iter().zip(&welch.window)) {
            *out = x * weight;
        }
        let weight = if welch.emphasis { weight * energy(&welch.segment) } else { weight };
        welch.forward.in_place(&mut welch.segment);
        for (sum, bin) in welch.sums.iter_mut().zip(&welch.segment) {
            *sum += weight * f64::from(bin.norm_sqr());
        }
    }
}

/// Each bin's share of the power, from the lowest frequency up.
#[derive(Debug, Clone)]
pub struct Spectrum(pub Vec<f64>);

/// The frequency of the lower edge of a bin.
pub fn edge(bin: f64) -> f64 {
    (bin - 0.5) / BINS as f64 - 0.5
}

impl Spectrum {
    pub fn of(samples: &[C32], emphasis: bool) -> Option<Self> {
        let mut welch = Welch::new(emphasis);
        welch.push(samples);
        welch.spectrum()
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

    /// The band that leaves half a percent of the power on each side.
    pub fn occupied(&self) -> Band {
        let frequency = |mut share: f64| {
            let bin = self
                .0
                .iter()
                .take_while(|&&here| (share >= here).then(|| share -= here).is_some())
                .count();
            edge(bin as f64 + self.0.get(bin).map_or(0.0, |here| share / here))
        };
        Band {
            low: frequency(0.005),
            high: frequency(0.995),
        }
    }

    /// A band of this width: on DC, unless the signal clearly lies elsewhere.
    pub fn band_of_width(&self, width: f64) -> Band {
        let centre = self.occupied().centre();
        Band::around(
            if centre.abs() > 0.05 * width && self.share(Band::around(0.0, width)) < 0.98 {
                centre
            } else {
                0.0
            },
            width,
        )
    }

    /// The channel's power over that of the worse of its two neighbours, in dB, and the part of that neighbour
    /// that the sample rate shows. `None` if it shows under a twentieth of each.
    pub fn aclr_db(&self, channel: Band) -> Option<(f64, f64)> {
        let neighbour = |side: f64| {
            let band = Band::around(channel.centre() + side * channel.width(), channel.width());
            let shown = (band.high.min(0.5) - band.low.max(-0.5)) / band.width();
            (shown >= 0.05).then(|| (db(self.share(channel) / self.share(band).max(1e-20)), shown))
        };
        [-1.0, 1.0]
            .into_iter()
            .filter_map(neighbour)
            .min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// Frequency, and density in dB against the mean density in `channel`, at this many points.
    pub fn curve(&self, channel: Band, points: usize) -> Vec<(f64, f64)> {
        let (step, reference) = (
            BINS / points,
            self.share(channel) / channel.width().min(1.0) / points as f64,
        );
        let point = |(i, bins): (usize, &[f64])| {
            (
                edge((i as f64 + 0.5) * step as f64),
                db(bins.iter().sum::<f64>() / reference).max(-120.0),
            )
        };
        self.0.chunks(step).enumerate().map(point).collect()
    }
}

#[test]
fn a_band_of_noise_with_a_weak_neighbour_has_its_width_and_aclr_found() {
    let shape = |f: f64| {
        if (0.05..0.25).contains(&f) {
            1.0
        } else if (0.27..0.37).contains(&f) {
            0.01
        } else {
            0.0
        }
    };
    let spectrum =
        Spectrum::of(&crate::dsp::random::shaped_noise(1, 1 << 18, shape), false).unwrap();
    let occupied = spectrum.occupied();
    assert!((occupied.width() - 0.198).abs() < 1e-3 && (occupied.centre() - 0.15).abs() < 1e-3);
    let (aclr_db, shown) = spectrum.aclr_db(spectrum.band_of_width(0.22)).unwrap();
    assert!((aclr_db - 43.01).abs() < 0.15 && shown > 0.999, "{aclr_db}");
}

#[test]
fn a_stride_keeps_the_balance_between_early_and_late() {
    let mut welch = Welch {
        stride: 8,
        ..Welch::new(false)
    };
    for (frequency, thousands) in [(0.125, 1024), (-0.25, 3072)] {
        let tone: Vec<C32> = (0..1024)
            .map(|n| C32::cis(std::f32::consts::TAU * frequency * n as f32))
            .collect();
        (0..thousands).for_each(|_| welch.push(&tone));
    }
    assert!((welch.spectrum().unwrap().share(Band::around(0.125, 0.01)) - 0.25).abs() < 0.03);
}
