//! A blind method on one symbol alone, taken as periodic, so that it can be compared with the others.

use super::limiter::Limiter;
use super::options::Target;
use crate::dsp::C32;
use crate::dsp::grid::{Grid, Transform};
use crate::dsp::interpolate::REACH;
use crate::error::usage;
use crate::measure::spectrum::Band;
use crate::ofdm::Layout;
use crate::reduce::symbol_method::{Planned, SymbolInfo, SymbolMethod};
use crate::units::power;

const OVERSAMPLE: usize = 4;

struct Periodic {
    limiter: Limiter,
    ceiling: f32,
    used: Vec<usize>,
    grid: Grid,
    forward: Transform,
    repeated: Vec<C32>,
}

pub fn plan(target: Target, layout: &Layout) -> Planned {
    if target.max_evm.is_some() || target.bandwidth.is_some() {
        return Err(usage!(
            "`max-evm` and `bandwidth` work on a stream of samples, not on single symbols"
        ));
    }
    let used = layout.used();
    let len = layout.fft * OVERSAMPLE;
    let band = Band {
        low: (used[0] as f64 - 0.5) / len as f64,
        high: (used[used.len() - 1] as f64 + 0.5) / len as f64,
    };
    let limiter = Limiter::new(&target, &[band]);
    let repeated = vec![C32::ZERO; len + 2 * (3 * limiter.reach() + REACH)];
    Ok(Box::new(Periodic {
        limiter,
        ceiling: power(target.papr_db) as f32,
        used,
        grid: Grid::new(layout.fft, OVERSAMPLE),
        forward: Transform::forward(len),
        repeated,
    }))
}

impl SymbolMethod for Periodic {
    fn reduce(&mut self, carriers: &mut [C32], info: SymbolInfo) -> bool {
        let len = self.grid.samples();
        let edge = self.limiter.reach() + REACH;
        let lead = (self.repeated.len() - len) / 2;
        let zone = edge..self.repeated.len() - edge;
        self.grid.carriers().copy_from_slice(carriers);
        let period = self.grid.waveform();
        self.repeated
            .iter_mut()
            .zip(period.iter().cycle().skip(len - lead % len))
            .for_each(|(x, &value)| *x = value);
        self.limiter.limit(
            &mut self.repeated,
            zone,
            (self.ceiling * info.mean_power).sqrt(),
        );
        period
            .iter_mut()
            .zip(&self.repeated[lead..])
            .for_each(|(x, limited)| *x = (limited - *x) / len as f32);
        self.forward.in_place(period);
        self.used.iter().for_each(|&k| carriers[k] += period[k]);
        true
    }
}
