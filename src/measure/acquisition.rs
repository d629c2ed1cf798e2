//! Finds a signal's reference in it when a frequency or clock offset defeats a plain correlation.
//!
//! The product of each sample with the conjugate of an earlier one does not depend on the frequency, so correlating
//! such products gives a rough delay. One short piece then gives the exact delay and the frequency. Last, the fit is
//! carried over longer and longer stretches.

use std::f64::consts::TAU;
use std::ops::Range;

use super::delay::Correlation;
use super::drift::{Aligner, Drift};
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::dsp::grid::Transform;

/// The products are of samples this far apart.
const LAG: usize = 3;
const PIECE: i64 = 2048;
/// How far a clock offset may have moved the piece from the rough delay: 500 ppm of the window's half.
const SLACK: i64 = 66;

fn products(samples: &[C32]) -> Vec<C32> {
    let scale = (samples.len() as f64 / energy(samples)) as f32;
    let mut products: Vec<C32> = samples
        .windows(LAG + 1)
        .map(|near| near[LAG] * near[0].conj() * scale)
        .collect();
    // Their local mean says only where the signal is on, which would blur the peak.
    for part in products.chunks_mut(256) {
        let mean = part.iter().sum::<C32>() / part.len() as f32;
        part.iter_mut().for_each(|x| *x -= mean);
    }
    products
}

/// The delay near `rough`, and the frequency, at which the signal is most like this piece of the reference.
fn search_piece(aligner: &Aligner, piece: Range<i64>, rough: i64) -> Option<Drift> {
    let reference = aligner.reference.get(piece.clone())?;
    let len = 4 * PIECE as usize;
    let mut transform = Transform::forward(len);
    let mut highest = 0.0;
    let mut best = None;
    for delay in rough - SLACK..=rough + SLACK {
        let Some(signal) = aligner.signal.get(piece.start + delay..piece.end + delay) else {
            continue;
        };
        let scale = (energy(reference) * energy(signal)).sqrt().recip() as f32;
        let mut bins: Vec<C32> = signal
            .iter()
            .zip(reference)
            .map(|(y, x)| y * x.conj() * scale)
            .collect();
        bins.resize(len, C32::ZERO);
        transform.in_place(&mut bins);
        for (bin, value) in bins.iter().enumerate() {
            if value.norm_sqr() > highest {
                let frequency = (bin as f64 / len as f64 + 0.5).fract() - 0.5;
                highest = value.norm_sqr();
                best = Some(Drift {
                    delay: delay as f64,
                    phase_slope: TAU * frequency,
                    ..Drift::default()
                });
            }
        }
    }
    best
}

/// A rough delay, from the first `len` samples of each window.
pub fn rough_delay(aligner: &Aligner, len: usize) -> Option<i64> {
    let correlation = Correlation::of(
        &products(aligner.reference.head(len)),
        &products(aligner.signal.head(len)),
    )?;
    Some(correlation.lag + aligner.signal.start - aligner.reference.start)
}

/// The drift near a rough delay. It is a guess, to be judged by its EVM.
pub fn acquire(aligner: &mut Aligner, rough: i64) -> Option<Drift> {
    let shared = aligner.shared(&Drift {
        delay: rough as f64,
        ..Drift::default()
    });
    let piece_len = PIECE.min((shared.end - shared.start) / 2).max(1);
    let pieces = (shared.start..shared.end - piece_len)
        .step_by(piece_len as usize)
        .map(|start| start..start + piece_len);
    // The piece is a loud one near the middle.
    let middle = (shared.start + shared.end) / 2;
    let merit = |piece: &Range<i64>| {
        let off_centre = (piece.start - middle).abs() as f64 / (shared.end - shared.start) as f64;
        aligner.reference.get(piece.clone()).map_or(0.0, energy) * (1.0 - off_centre)
    };
    let mut places = pieces.max_by(|a, b| merit(a).total_cmp(&merit(b)))?;
    let mut drift = search_piece(aligner, places.clone(), rough)?;
    loop {
        drift = aligner.fit(drift, places.clone(), None).0;
        if places == shared {
            return Some(drift);
        }
        let growth = places.end - places.start;
        places = (places.start - growth).max(shared.start)..(places.end + growth).min(shared.end);
    }
}
