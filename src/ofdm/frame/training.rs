//! The three known symbols that start a frame. They are chirps, whose envelope is nearly flat.

use super::{CEILING, TRAINING};
use crate::dsp::grid::Grid;
use crate::dsp::{C32, C64, narrow};
use crate::ofdm::Layout;

/// The first uses only even carriers, so its two halves are equal. The other two sweep in opposite
/// directions, which distinguishes a frequency offset from a timing offset.
pub fn symbols(layout: &Layout) -> [Vec<C32>; TRAINING] {
    let used = layout.used();
    let span = layout.span().len() as f64;
    let mut grid = Grid::new(layout.fft, 8);
    let mut chirp = |carrier_step: i64, sweep_rate: f64| {
        // With fewer carriers, each is stronger, so that the total power stays the same.
        let amplitude = (carrier_step as f64).sqrt();
        let mut carriers = vec![C32::ZERO; layout.fft];
        for &k in used
            .iter()
            .filter(|&&k| layout.number(k) % carrier_step == 0)
        {
            let phase_rad =
                std::f64::consts::PI * sweep_rate * layout.number(k).pow(2) as f64 / span;
            carriers[k] = narrow(C64::from_polar(amplitude, phase_rad));
        }
        limit_peak(&mut carriers, &mut grid, layout.symbol_power());
        carriers
    };
    [chirp(2, 0.5), chirp(1, 1.0), chirp(1, -1.0)]
}

/// Scales a symbol down, if necessary, to a peak power of [`CEILING`] times `mean_power`.
pub fn limit_peak(carriers: &mut [C32], grid: &mut Grid, mean_power: f32) {
    let scale = (CEILING * mean_power / grid.peak(carriers)).sqrt().min(1.0);
    for x in carriers {
        *x *= scale;
    }
}
