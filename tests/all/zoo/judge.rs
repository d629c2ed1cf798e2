//! Measures a reduction with plain FFTs, and finds the best that any could do.

use rustfft::FftPlanner;

use super::specimens::{Specimen, frequency, is_in};
use crate::signals::{C32, db, evm, fft, power, true_peak};

/// The mean power of the samples that are on.
pub fn on_power(samples: &[C32], on: &[bool]) -> f64 {
    let kept: Vec<C32> = samples
        .iter()
        .zip(on)
        .filter(|(_, on)| **on)
        .map(|(x, _)| *x)
        .collect();
    power(&kept)
}

pub fn papr_db(samples: &[C32], on: &[bool]) -> f64 {
    db(true_peak(samples) / on_power(samples, on))
}

/// The power that the output has gained outside `bands`, against all of the input's.
pub fn added_outside_db(input: &[C32], output: &[C32], bands: &[[f64; 2]]) -> f64 {
    let len = input.len();
    let error: Vec<C32> = output.iter().zip(input).map(|(y, x)| y - x).collect();
    let mut bins = fft(&error, len, false);
    for (bin, x) in bins.iter_mut().enumerate() {
        *x *= f32::from(!is_in(bands, frequency(bin, len)));
    }
    db(power(&bins) / power(input))
}

/// The power that the output has gained where the input is outside its bands, and 40 dB under its density in them.
pub fn added_where_empty_db(specimen: &Specimen, output: &[C32]) -> f64 {
    const PARTS: usize = 512;
    let len = output.len();
    let [before, after] = [&specimen.samples[..], output].map(|samples| fft(samples, len, false));
    let width: f64 = specimen.bands.iter().map(|band| band[1] - band[0]).sum();
    let floor = 1e-4 * power(&before) / width;
    let mut added = 0.0;
    for bins in (0..len).collect::<Vec<_>>().chunks(len / PARTS) {
        let outside = || {
            bins.iter()
                .filter(|&&bin| !is_in(&specimen.bands, frequency(bin, len)))
        };
        let [was, is] = [&before, &after].map(|spectrum| {
            outside()
                .map(|&bin| f64::from(spectrum[bin].norm_sqr()))
                .sum::<f64>()
        });
        if was < floor * outside().count() as f64 {
            added += (is - was).max(0.0);
        }
    }
    db(added / len as f64 / power(&before))
}

/// The EVM of the least error in `bands` that keeps four points a sample under `peak`, or eight for a wide signal, by
/// ADMM. Those points miss a little of each peak, which makes the optimum seem lower.
pub fn least_evm(input: &[C32], bands: &[[f64; 2]], peak: f64) -> f64 {
    const RHO: f32 = 8.0;
    let factor: u8 = if bands[bands.len() - 1][1] - bands[0][0] > 0.6 {
        8
    } else {
        4
    };
    let len = usize::from(factor) * input.len();
    let mut spectrum = fft(input, input.len(), false);
    spectrum.splice(
        input.len() / 2..input.len() / 2,
        vec![C32::ZERO; len - input.len()],
    );
    let x: Vec<C32> = fft(&spectrum, len, true)
        .iter()
        .map(|x| x * (f64::from(factor) / peak).sqrt() as f32)
        .collect();
    let gains: Vec<f32> = (0..len)
        .map(|bin| {
            f32::from(is_in(bands, f64::from(factor) * frequency(bin, len))) * RHO
                / (1.0 + RHO)
                / len as f32
        })
        .collect();
    let mut planner = FftPlanner::new();
    let (forward, inverse) = (planner.plan_fft_forward(len), planner.plan_fft_inverse(len));
    let mut scratch = vec![C32::ZERO; forward.get_inplace_scratch_len()];
    let mut y = x.clone();
    let mut dual = vec![C32::ZERO; len];
    for _ in 0..150 {
        for ((y, dual), x) in y.iter_mut().zip(&mut dual).zip(&x) {
            let wanted = *y + *dual;
            let clipped = wanted / wanted.norm_sqr().sqrt().max(1.0);
            *dual = wanted - clipped;
            *y = clipped - *dual - x;
        }
        forward.process_with_scratch(&mut y, &mut scratch);
        y.iter_mut()
            .zip(&gains)
            .for_each(|(bin, gain)| *bin *= gain);
        inverse.process_with_scratch(&mut y, &mut scratch);
        y.iter_mut().zip(&x).for_each(|(y, x)| *y += x);
    }
    evm(&x, &y)
}
