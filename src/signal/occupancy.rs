//! Finds the bands and the spectral lines that a signal occupies.

use super::gate::main_level;
use super::spectrum::{BINS, Band, Spectrum, Welch, edge};
use crate::error::{Result, usage};
use crate::settings::{Key, key};
use crate::units::check_rate;

/// A band ends where its density falls to this fraction.
const EDGE: f64 = 0.16;
/// A roll-off that ends in empty spectrum counts down to this fraction.
const FOOT: f64 = 0.03;
/// Carriers under this fraction of the main density are weak, and have no room for error.
const WEAKEST: f64 = 0.01;
/// A weak carrier has this share of the power, and this share of the others' width. Images and side lobes have less.
const WEAK_POWER: f64 = 1e-3;
const WEAK_WIDTH: f64 = 0.16;
/// A gap stays a gap if it is this deep, however narrow.
const DEEP: f64 = 0.003;
/// A gap no deeper than this is a dip in one band, however wide.
const SHALLOW: f64 = 0.025;
/// Gaps and bands under this share of all that is occupied are a missing subcarrier or a spur.
const NARROW: f64 = 0.04;
/// The fewest bins in a band.
const FEWEST: usize = 16;

/// A line stands 15 dB over the spectrum on both sides of it, and has at least this share of the power in one bin.
const LINE_HEIGHT: f64 = 30.0;
const WEAKEST_LINE: f64 = 1e-5;
/// A signal with under this share of its power outside its lines is a comb, and the rest is noise.
const LEAST_CONTINUUM: f64 = 0.01;

/// Where a signal has its power.
#[derive(Debug, Clone)]
pub struct Occupancy {
    /// In order, each drawn in to where it is sure to be occupied. A comb has a band of no width for each tone.
    pub bands: Vec<Band>,
    /// Carriers that are too weak to be among the bands.
    pub weak: Vec<Band>,
    /// From the lowest carrier or strong line to the highest.
    pub span: Band,
    /// The spectrum without its lines, or a comb's whole spectrum.
    pub continuum: Spectrum,
}

impl Occupancy {
    /// `independent` samples stand behind the spectrum, out of `samples` in all.
    pub fn of(spectrum: &Spectrum, independent: u64, samples: u64) -> Self {
        let mut density = spectrum.0.clone();
        let lines = take_lines(&mut density, samples);
        let (continuum, rest) = Spectrum::normalised(density);
        let continuum = continuum.unwrap_or_else(|| spectrum.clone());
        let occupied = spectrum.occupied();
        let occupied = Band::around(
            occupied.centre(),
            occupied.width().max(FEWEST as f64 / BINS as f64),
        );
        let as_band = |line: &Line| Band::around(line.frequency, 0.0);

        let (mut bands, weak) = match rest > WEAK_POWER {
            true => find_bands(&continuum, independent, rest),
            false => Default::default(),
        };
        if rest < LEAST_CONTINUUM {
            return Self {
                span: bands.iter().copied().fold(occupied, Band::joined),
                weak: bands,
                bands: lines.iter().map(as_band).collect(),
                continuum: spectrum.clone(),
            };
        }
        if bands.is_empty() {
            bands.push(occupied);
        }
        let strong = lines.iter().filter(|line| line.share > 0.01).map(as_band);
        let span = bands
            .iter()
            .chain(&weak)
            .copied()
            .chain(strong)
            .fold(bands[0], Band::joined);
        Self {
            bands,
            weak,
            span,
            continuum,
        }
    }

    /// The same for the stream behind `welch`. One that is too short to have a spectrum fills its rate.
    pub fn of_stream(welch: &Welch, independent: u64) -> Self {
        if let Some(spectrum) = welch.spectrum() {
            return Self::of(&spectrum, independent, welch.samples());
        }
        let all = Band::around(0.0, 1.0);
        Self {
            bands: vec![all],
            weak: Vec::new(),
            span: all,
            continuum: Spectrum(vec![1.0 / BINS as f64; BINS]),
        }
    }

    /// Every carrier, weak or not, if there are several. A limit on the EVM holds in each.
    pub fn carriers(&self) -> Vec<Band> {
        let mut all = [&self.bands[..], &self.weak].concat();
        let are_several = all.len() > 1;
        all.retain(|band| are_several && band.width() > 0.0);
        all
    }

    /// The share of the rate that the bands take up.
    pub fn width(&self) -> f64 {
        total_width(&self.bands)
    }
}

pub fn total_width(bands: &[Band]) -> f64 {
    bands.iter().map(|band| band.width()).sum()
}

struct Line {
    frequency: f64,
    share: f64,
}

/// Finds the lines, and puts the level of their surroundings in their place.
fn take_lines(density: &mut [f64], samples: u64) -> Vec<Line> {
    // The window spreads a line over this many bins on each side.
    let lobe = 4 * BINS / samples.clamp(1, BINS as u64) as usize;
    if lobe > 64 {
        return Vec::new();
    }
    let whole = density.to_vec();
    let mut lines = Vec::new();
    for bin in 2 * lobe..BINS - 2 * lobe {
        let height = whole[bin];
        if height < WEAKEST_LINE {
            continue;
        }
        // Two lines close together need twice the room.
        let stands_out =
            |reach: &usize| height > LINE_HEIGHT * whole[bin - reach].max(whole[bin + reach]);
        let Some(reach) = [lobe, 2 * lobe].into_iter().find(stands_out) else {
            continue;
        };
        if height <= whole[bin - 1] || height < whole[bin + 1] {
            continue;
        }
        // The lobe is nearly Gaussian, so a parabola through its logarithm finds its centre.
        let [before, own, after] = [bin - 1, bin, bin + 1].map(|bin| whole[bin].max(1e-30).ln());
        let offset = (after - before) / (2.0 * (2.0 * own - before - after));
        let floor = whole[bin - reach].max(whole[bin + reach]);
        let mut share = 0.0;
        for value in &mut density[bin - reach..=bin + reach] {
            share += (*value - floor).max(0.0);
            *value = value.min(floor);
        }
        lines.push(Line {
            frequency: edge(bin as f64 + 0.5 + offset),
            share,
        });
    }
    lines
}

/// A run of bins, from the first to the one after the last.
type Hill = (usize, usize);

/// Gives the hills over `least` times the median density in order, and that median.
fn find_hills(density: &[f64], least: f64) -> (Vec<Hill>, f64) {
    // No bin this weak can count, and most of an oversampled signal's are.
    let strong = (0..BINS).filter(|&bin| density[bin] > least / 4.0 / BINS as f64);
    let mut tops: Vec<usize> = strong.collect();
    // Neighbouring bins are much alike, so a few hundred serve.
    let some = tops.iter().step_by(1 + tops.len() / 256);
    let median = main_level(some.map(|&bin| (density[bin], 1.0)));
    tops.retain(|&bin| density[bin] > least * median);

    // From the strongest bin down, each hill counts unless it is the skirt of one found before.
    let mut seen = vec![false; BINS];
    let mut hills = Vec::new();
    let mut take_hill = |top: usize, seen: &mut [bool]| {
        let within = |bin: &usize| !seen[*bin] && density[*bin] > EDGE * density[top].min(median);
        let low = top - (0..top).rev().take_while(within).count();
        let high = top + (top..BINS).take_while(within).count();
        let is_skirt = low > 0 && seen[low - 1] || seen.get(high) == Some(&true);
        seen[low..high].fill(true);
        if !is_skirt && high > low {
            hills.push((low, high));
        }
    };
    // Positive floats order as their bits do.
    let strongest_first = |bin: &usize| !density[*bin].to_bits();
    // The first hill takes most of the bins, so few are left to sort.
    if let Some(strongest) = tops.iter().copied().min_by_key(strongest_first) {
        take_hill(strongest, &mut seen);
    }
    tops.retain(|&bin| !seen[bin]);
    tops.sort_unstable_by_key(strongest_first);
    for top in tops {
        if !seen[top] {
            take_hill(top, &mut seen);
        }
    }
    hills.sort_unstable();
    (hills, median)
}

/// The bins to add to a hill on one side. `outwards` is the density from its edge on, over that at its top.
///
/// A filter's roll-off is part of the band. The side lobes of OFDM are not, and are told by how slowly they fall.
fn roll_off(outwards: impl Iterator<Item = f64> + Clone) -> usize {
    let to_foot = outwards
        .clone()
        .take_while(|&level| level > FOOT && level < 2.0 * EDGE)
        .count();
    let beyond = outwards.skip(2 * to_foot + 1).take(4 * to_foot);
    if beyond.fold(0.0, f64::max) < DEEP {
        to_foot
    } else {
        0
    }
}

/// Gives the bands and the weak carriers of a spectrum that holds `share` of the power.
fn find_bands(spectrum: &Spectrum, samples: u64, share: f64) -> (Vec<Band>, Vec<Band>) {
    // Smooth until about 24 independent values stand behind each.
    let half = (12 * BINS as u64 / samples.max(1)).min(BINS as u64 / 16) as usize;
    let smoothed = |bin: usize| {
        let near = &spectrum.0[bin.saturating_sub(half)..(bin + half + 1).min(BINS)];
        near.iter().sum::<f64>() / near.len() as f64
    };
    let density: Vec<f64> = if half == 0 {
        spectrum.0.clone()
    } else {
        (0..BINS).map(smoothed).collect()
    };
    let (hills, median) = find_hills(&density, WEAKEST * WEAKEST);
    let is_strong = |hill: &Hill| {
        density[hill.0..hill.1]
            .iter()
            .any(|&d| d > WEAKEST * median)
    };
    let (mut hills, mut weak): (Vec<Hill>, Vec<Hill>) = hills.into_iter().partition(is_strong);
    let occupied = hills.iter().map(|(low, high)| high - low).sum::<usize>() as f64;
    weak.retain(|&(low, high)| {
        let power = share * density[low..high].iter().sum::<f64>();
        power > WEAK_POWER && (high - low) as f64 > WEAK_WIDTH * occupied
    });

    let narrow = (NARROW * occupied) as usize;
    hills.dedup_by(|next, last| {
        let gap = &density[last.1..next.0];
        let floor = median * if gap.len() <= narrow { DEEP } else { SHALLOW };
        let bridged = gap.len() <= 4 || gap.iter().all(|&share| share > floor);
        if bridged {
            last.1 = next.1;
        }
        bridged
    });
    for (low, high) in &mut hills {
        let top = density[(*low + *high) / 2].min(median);
        let below = roll_off(density[..*low].iter().rev().map(|share| share / top));
        let above = roll_off(density[*high..].iter().map(|share| share / top));
        // Smoothing makes a sharp edge look like a roll-off of its own length.
        *low -= below.saturating_sub(half / 2);
        *high += above.saturating_sub(half / 2);
    }
    // The window and the smoothing have widened each hill by this many bins on each side.
    let inset = 1.0 + 0.6 * half as f64;
    let bands = |hills: Vec<Hill>| {
        let fewest = (narrow / 2).max(FEWEST + 2 * inset as usize);
        let wide = hills.into_iter().filter(|(low, high)| high - low >= fewest);
        let band = |(low, high): Hill| Band {
            low: edge(low as f64 + inset),
            high: edge(high as f64 - inset),
        };
        wide.map(band).collect()
    };
    (bands(hills), bands(weak))
}

/// The key by which users give a signal's width.
pub const BANDWIDTH: Key<Option<f64>> = key::float(
    "bandwidth",
    0.004,
    1e12,
    "the width of the signal, or up to 1 as a share of the rate; unset, it is found",
)
.unit("Hz");

/// A value of [`BANDWIDTH`], in cycles a sample.
pub fn share_of_rate(bandwidth: Option<f64>, rate_hz: Option<f64>) -> Result<Option<f64>> {
    check_rate(rate_hz)?;
    match (bandwidth, rate_hz) {
        (None, _) => Ok(None),
        (Some(share), _) if share <= 1.0 => Ok(Some(share)),
        (Some(_), None) => Err(usage!(
            "a bandwidth in Hz needs the sample rate: give --rate, or the bandwidth as a share of it, such as 0.8"
        )),
        (Some(hz), Some(rate)) if (0.004..=1.0).contains(&(hz / rate)) => Ok(Some(hz / rate)),
        (Some(hz), Some(rate)) => Err(usage!(
            "the bandwidth of {hz} Hz must be from 0.004 of the sample rate, {rate} Hz, to all of it"
        )),
    }
}

impl Occupancy {
    /// The channel for ACLR: `width` if it is given, and else the span with a twentieth to spare on each side.
    pub fn channel(&self, spectrum: &Spectrum, width: Option<f64>) -> Band {
        match width {
            Some(width) => spectrum.band_of_width(width),
            None => Band::around(self.span.centre(), 1.1 * self.span.width()),
        }
    }
}

#[test]
fn carriers_of_unequal_power_are_told_from_their_gaps_and_from_a_noise_floor() {
    let carriers = [(-0.4, -0.3, 1.0), (-0.29, -0.19, 1.0), (0.1, 0.3, 0.2)];
    let shape = |f: f64| {
        carriers
            .iter()
            .find(|carrier| (carrier.0..carrier.1).contains(&f))
            .map_or(0.01, |carrier| carrier.2)
    };
    for len in [1 << 14, 1 << 18] {
        let spectrum =
            Spectrum::of(&crate::dsp::random::shaped_noise(2, len, shape), true).unwrap();
        let found = Occupancy::of(&spectrum, len as u64, len as u64).bands;
        assert_eq!(found.len(), 3, "{found:?}");
        assert!(
            found
                .iter()
                .zip(carriers)
                .all(|(band, carrier)| (band.low - carrier.0).abs() < 1e-3
                    && (band.high - carrier.1).abs() < 1e-3),
            "{found:?}"
        );
    }
}
