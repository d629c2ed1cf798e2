//! Finds the bands that a signal occupies.

use super::spectrum::{BINS, Band, Spectrum, edge};
use crate::error::{Result, usage};
use crate::settings::{Key, key};
use crate::units::check_rate;

/// A band ends where its density falls to this fraction.
const EDGE: f64 = 0.16;
/// Carriers under this fraction of the main density are left out.
const WEAKEST: f64 = 0.01;
/// A gap stays a gap if it is this deep, however narrow.
const DEEP: f64 = 0.003;
/// A gap no deeper than this is a dip in one band, however wide.
const SHALLOW: f64 = 0.025;
/// Gaps and bands under this share of all that is occupied are a missing subcarrier or a spur.
const NARROW: f64 = 0.04;
/// The fewest bins in a band.
const FEWEST: usize = 16;

/// The bands in order, each drawn in to where it is sure to be occupied. The spectrum is of `samples` on-samples.
pub fn find(spectrum: &Spectrum, samples: u64) -> Vec<Band> {
    // Smooth until about 24 independent values stand behind each.
    let half = (12 * BINS as u64 / samples.max(1)).min(BINS as u64 / 16) as usize;
    let smoothed = |bin: usize| {
        let near = &spectrum.0[bin.saturating_sub(half)..(bin + half + 1).min(BINS)];
        near.iter().sum::<f64>() / near.len() as f64
    };
    let density: Vec<f64> = (0..BINS).map(smoothed).collect();
    // No bin this weak can count, and most of an oversampled signal's are.
    let mut order: Vec<usize> = (0..BINS)
        .filter(|&bin| density[bin] > WEAKEST / 4.0 / BINS as f64)
        .collect();
    order.sort_by_cached_key(|&bin| std::cmp::Reverse(density[bin].to_bits()));
    let mut rest = 0.5;
    let median = order
        .iter()
        .map(|&bin| density[bin])
        .find(|share| (rest -= share, rest <= 0.0).1)
        .unwrap_or(0.0);

    // From the strongest bin down, each hill becomes a band unless it is the skirt of one found before.
    let (mut seen, mut hills) = (vec![false; BINS], Vec::new());
    for &top in order
        .iter()
        .take_while(|&&bin| density[bin] > WEAKEST * median)
    {
        let within = |bin: &usize| !seen[*bin] && density[*bin] > EDGE * density[top].min(median);
        let low = top - (0..top).rev().take_while(within).count();
        let high = top + (top..BINS).take_while(within).count();
        let skirt = low > 0 && seen[low - 1] || seen.get(high) == Some(&true);
        seen[low..high].fill(true);
        hills.extend((!skirt && high > low).then_some((low, high)));
    }
    hills.sort_unstable();

    let narrow = (NARROW * hills.iter().map(|hill| hill.1 - hill.0).sum::<usize>() as f64) as usize;
    hills.dedup_by(|next, last| {
        let gap = &density[last.1..next.0];
        let floor = median * if gap.len() <= narrow { DEEP } else { SHALLOW };
        let bridged = gap.len() <= 4 || gap.iter().all(|&share| share > floor);
        last.1 = if bridged { next.1 } else { last.1 };
        bridged
    });
    let inset = 1.0 + 0.6 * half as f64;
    hills.retain(|hill| hill.1 - hill.0 >= (narrow / 2).max(FEWEST + 2 * inset as usize));
    if hills.is_empty() {
        // Lines, as from a short repeated waveform: take all that they span.
        let occupied = spectrum.occupied();
        return vec![Band::around(
            occupied.centre(),
            occupied.width().max(FEWEST as f64 / BINS as f64),
        )];
    }
    hills
        .iter()
        .map(|&(low, high)| Band {
            low: edge(low as f64 + inset),
            high: edge(high as f64 - inset),
        })
        .collect()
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

/// From the lowest of the bands to the highest.
pub fn span(bands: &[Band]) -> Band {
    Band {
        low: bands.first().map_or(-0.5, |band| band.low),
        high: bands.last().map_or(0.5, |band| band.high),
    }
}

/// The channel for ACLR: `width` if it is given, and else the signal's span with a twentieth to spare on each side.
pub fn channel(spectrum: &Spectrum, samples: u64, width: Option<f64>) -> Band {
    let span = span(&find(spectrum, samples));
    width.map_or(Band::around(span.centre(), 1.1 * span.width()), |width| {
        spectrum.band_of_width(width)
    })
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
        let found = find(
            &Spectrum::of(&crate::dsp::random::shaped_noise(2, len, shape), true).unwrap(),
            len as u64,
        );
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
