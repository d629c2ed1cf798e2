//! Active constellation extension: outer points move only outwards, where no receiver can mistake them.
//!
//! The clipping noise is kept wherever it pushes an outer point out, and scaled by a line search. It costs no
//! rate, two transforms an iteration and about 1 dB of power. It gains most on QPSK, where every point is
//! outer. Receivers are unchanged.

use super::guarded::ON_POINT;
use super::line_search::LineSearch;
use super::symbol_method::{
    Entry, Family, ITERATIONS, OVERSAMPLE, SymbolInfo, SymbolMethod, THRESHOLD, UNCHANGED,
};
use super::tones::clipped;
use crate::dsp::C32;
use crate::dsp::envelope::{above, advance, gather};
use crate::dsp::grid::{Grid, Transform};
use crate::dsp::simd::{Pair, at, planar};
use crate::ofdm::constellation::Constellation;
use crate::ofdm::layout::Role;
use crate::ofdm::{Coding, Layout};
use crate::settings::{Settings, declare_options};
use crate::units::power;

declare_options! {
    /// The options of `ace`.
    #[derive(PartialEq)]
    pub struct AceOptions {
        /// The peak to aim for, over the mean power before reduction, from 0 to 20.
        pub threshold_db: Option<f64> = THRESHOLD,
        /// The most passes over a symbol, up to 10000. The default is 8.
        pub iterations: usize = ITERATIONS.default(8),
        /// Samples searched for each of the symbol's own, from 1 to 16. The default is 4.
        pub oversample: usize = OVERSAMPLE,
    }
}

pub const ENTRY: Entry = Entry {
    name: "ace",
    summary: "Active constellation extension: outer points move outwards",
    receiver: UNCHANGED,
    family: Family::Outward,
    params: AceOptions::KEYS,
    coding: |_, _| Coding {
        outward: true,
        ..Coding::default()
    },
    plan: |settings, layout| Ok(Box::new(Ace::new(settings, layout))),
};

struct Ace {
    constellation: Constellation,
    data: Vec<usize>,
    threshold: f32,
    iterations: usize,
    grid: Grid,
    forward: Transform,
    /// For each carrier, the sign in which each part may move, or zero.
    outward: Vec<C32>,
    current: Vec<C32>,
    change: Vec<C32>,
    noise: Vec<C32>,
    waveform: Vec<Pair>,
    change_waveform: Vec<Pair>,
    over: Vec<u32>,
    high: Vec<Pair>,
    line_search: LineSearch,
}

impl Ace {
    fn new(settings: &Settings, layout: &Layout) -> Self {
        let grid = Grid::new(layout.fft, settings.get(&OVERSAMPLE));
        let (len, room) = (grid.samples(), vec![C32::ZERO; layout.fft]);
        // The fewer the outer points, the less can be had.
        let suited_db = 4.9 + 0.75 * f64::from(layout.constellation.bits.saturating_sub(2) / 2);
        Self {
            constellation: layout.constellation,
            data: layout.carriers(Role::Data),
            threshold: power(settings.get(&THRESHOLD).unwrap_or(suited_db)) as f32,
            iterations: settings.get(&ITERATIONS).unwrap_or(1),
            grid,
            forward: Transform::forward(len),
            outward: room.clone(),
            current: room.clone(),
            change: room,
            noise: vec![C32::ZERO; len],
            waveform: planar(len),
            change_waveform: planar(len),
            over: Vec::with_capacity(len + 32),
            high: planar(len),
            line_search: LineSearch::new(len),
        }
    }

    /// Finds the outer points, at whatever scale the symbol has. False if the carriers are not points of this
    /// constellation, for then no move is known to be safe.
    fn find_outer_points(&mut self, carriers: &[C32]) -> bool {
        let edge = self
            .data
            .iter()
            .map(|&k| carriers[k].re.abs().max(carriers[k].im.abs()))
            .fold(0.0, f32::max);
        let qam = self.constellation;
        let scale = qam.unit * (qam.side() - 1) as f32 / edge;
        let inner = (qam.side() as f32 - 1.5) * qam.unit;
        let sign = |part: f32| {
            if part.abs() > inner {
                part.signum()
            } else {
                0.0
            }
        };
        self.data.iter().all(|&k| {
            let point = carriers[k] * scale;
            self.outward[k] = C32::new(sign(point.re), sign(point.im));
            (qam.point(qam.word(point)) - point).norm_sqr() < (qam.unit * ON_POINT).powi(2)
        })
    }
}

impl SymbolMethod for Ace {
    fn threshold(&self) -> Option<f32> {
        Some(self.threshold)
    }

    fn reduce(&mut self, carriers: &mut [C32], info: SymbolInfo) -> bool {
        let mean_power = info.mean_power;
        if !self.find_outer_points(carriers) {
            return false;
        }
        let level = self.threshold * mean_power;
        let len = self.noise.len();
        let mut lowest = f32::INFINITY;
        self.current.copy_from_slice(carriers);
        self.grid.synthesize(carriers, &mut self.waveform);
        for iteration in 0..=self.iterations {
            let peak = above(&self.waveform, len, level, &mut self.over);
            if peak < lowest {
                lowest = peak;
                carriers.copy_from_slice(&self.current);
            }
            if peak <= level || iteration == self.iterations {
                break;
            }
            self.noise.fill(C32::ZERO);
            self.over.iter().for_each(|&n| {
                self.noise[n as usize] =
                    clipped(at(&self.waveform, n as usize), level.sqrt()) / -(len as f32)
            });
            self.forward.in_place(&mut self.noise);
            let allowed = |part: f32, sign: f32| (part * sign).max(0.0) * sign;
            for (change, (wish, sign)) in self
                .change
                .iter_mut()
                .zip(self.noise.iter().zip(&self.outward))
            {
                *change = C32::new(allowed(wish.re, sign.re), allowed(wish.im, sign.im));
            }
            self.grid
                .synthesize(&self.change, &mut self.change_waveform);
            gather(&self.waveform, &self.over, &mut self.high);
            let step = self
                .line_search
                .step(
                    &self.waveform,
                    &self.change_waveform,
                    len,
                    &self.over,
                    &self.high,
                    level.sqrt(),
                )
                .max(0.0);
            advance(&mut self.waveform, &self.change_waveform, step);
            self.current
                .iter_mut()
                .zip(&self.change)
                .for_each(|(x, change)| *x += change * step);
        }
        true
    }
}

#[test]
fn four_db_are_gained_on_256_qpsk_carriers_and_no_point_moves_inwards() {
    let trial = super::trial::Trial::run("fft=256,qam=4", "ace", 20_000);
    assert!(trial.gain_db(1e-3) >= 4.0, "{}", trial.gain_db(1e-3));
    let outwards = |before: f32, after: f32| after * before.signum() >= before.abs();
    assert!(
        trial
            .last
            .0
            .iter()
            .zip(&trial.last.1)
            .all(|(a, b)| outwards(a.re, b.re) && outwards(a.im, b.im))
    );
}
