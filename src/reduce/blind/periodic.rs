//! A blind method on one symbol alone, taken as periodic, so that it can be compared with the others.

use super::limiter::{Limiter, PADDING};
use super::options::{Over, Target};
use super::pulse::Weighted;
use crate::dsp::C32;
use crate::dsp::grid::{Grid, Transform};

use crate::error::usage;
use crate::ofdm::Layout;
use crate::reduce::symbol_method::{Planned, SymbolInfo, SymbolMethod};
use crate::signal::spectrum::Band;
use crate::units::power;

const OVERSAMPLE: usize = 4;

struct Periodic {
    limiter: Limiter,
    ceiling: f32,
    used: Vec<usize>,
    grid: Grid,
    forward: Transform,
    repeated: Vec<C32>,
    limited: Vec<C32>,
}

pub fn plan(target: Target, layout: &Layout) -> Planned {
    let for_streams = [
        target.max_evm.is_some(),
        target.bandwidth.is_some(),
        target.ceiling_dbfs.is_some(),
        target.latency.is_some(),
        target.over != Over::Mean,
    ];
    if for_streams.contains(&true) {
        return Err(usage!(
            "`max-evm`, `bandwidth`, `ceiling-dbfs`, `latency` and `over` work on a stream of samples, not on single symbols"
        ));
    }
    let used = layout.used();
    let len = layout.fft * OVERSAMPLE;
    let band = Band {
        low: (used[0] as f64 - 0.5) / len as f64,
        high: (used[used.len() - 1] as f64 + 0.5) / len as f64,
    };
    let limiter = Limiter::new(&target, vec![Weighted { band, gain: 1.0 }], band);
    let repeated = vec![C32::ZERO; len + 2 * (2 * limiter.overlap() + PADDING)];
    Ok(Box::new(Periodic {
        limiter,
        ceiling: power(target.papr_db) as f32,
        used,
        grid: Grid::new(layout.fft, OVERSAMPLE),
        forward: Transform::forward(len),
        limited: repeated.clone(),
        repeated,
    }))
}

impl SymbolMethod for Periodic {
    fn reduce(&mut self, carriers: &mut [C32], info: SymbolInfo) -> bool {
        let len = self.grid.samples();

        let lead = (self.repeated.len() - len) / 2;
        let range = PADDING + self.limiter.overlap()..self.repeated.len() - PADDING;
        self.grid.carriers().copy_from_slice(carriers);
        let period = self.grid.waveform();
        self.repeated
            .iter_mut()
            .zip(period.iter().cycle().skip(len - lead % len))
            .for_each(|(x, &value)| *x = value);
        self.limited.copy_from_slice(&self.repeated);
        let ceiling = (self.ceiling * info.mean_power).sqrt();
        self.limiter
            .limit_range(&self.repeated, &mut self.limited, range, ceiling);
        period
            .iter_mut()
            .zip(&self.limited[lead..])
            .for_each(|(x, limited)| *x = (limited - *x) / len as f32);
        self.forward.in_place(period);
        self.used.iter().for_each(|&k| carriers[k] += period[k]);
        true
    }
}
