//! The three known symbols that start a frame. They are chirps, whose envelope is nearly flat.

use super::{CEILING, TRAINING};
use crate::dsp::grid::Grid;
use crate::dsp::{C32, C64, narrow};
use crate::ofdm::Layout;

/// The first is on even carriers alone, so its halves are alike. The other two sweep in opposite ways, which
/// tells an offset in frequency from one in time.
pub fn symbols(layout: &Layout) -> [Vec<C32>; TRAINING] {
    let used = layout.used();
    let span = (used[used.len() - 1] + 1 - used[0]) as f64;
    [(2, 0.5), (1, 1.0), (1, -1.0)].map(|(step, sweep)| {
        let mut carriers = vec![C32::ZERO; layout.fft];
        for &k in used.iter().filter(|&&k| layout.number(k) % step == 0) {
            carriers[k] = narrow(C64::from_polar(
                (step as f64).sqrt(),
                std::f64::consts::PI * sweep * layout.number(k).pow(2) as f64 / span,
            ));
        }
        carriers
    })
}

/// Scales a symbol down, if it must be, to a peak of [`CEILING`] times `mean_power`.
pub fn cap(carriers: &mut [C32], grid: &mut Grid, mean_power: f32) {
    let scale = (CEILING * mean_power / grid.peak(carriers)).sqrt().min(1.0);
    carriers.iter_mut().for_each(|x| *x *= scale);
}

/// The symbols as they are sent.
pub fn sent(layout: &Layout) -> [Vec<C32>; TRAINING] {
    let (mut grid, mut symbols) = (Grid::new(layout.fft, 8), symbols(layout));
    symbols
        .iter_mut()
        .for_each(|symbol| cap(symbol, &mut grid, layout.symbol_power()));
    symbols
}
