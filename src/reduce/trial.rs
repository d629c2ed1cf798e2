//! For tests: runs a method on seeded symbols, and measures it with nothing but an 8x IFFT and a sort.

use rayon::prelude::*;

use super::Method;
use super::symbol_method::SymbolInfo;
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::dsp::grid::Grid;
use crate::dsp::random::Random;
use crate::ofdm::mapper::SymbolMap;
use crate::ofdm::{Coding, Layout};
use crate::units::db;

pub fn first_symbol(mean_power: f32) -> SymbolInfo {
    SymbolInfo {
        index: 0,
        mean_power,
    }
}

pub fn symbols(layout: &Layout, coding: Coding) -> impl Iterator<Item = Vec<C32>> + use<> {
    let map = SymbolMap::new(layout, coding);
    let mut random = Random::new(7);
    (0..).map(move |index| {
        let (words, mut carriers): (Vec<u8>, _) = (
            map.slots.iter().map(|_| random.bits() as u8).collect(),
            vec![C32::ZERO; map.fft],
        );
        map.map(&words, index, &mut carriers);
        carriers
    })
}

pub struct Trial {
    /// Each symbol's peak power before and after.
    pub peaks: Vec<(f32, f32)>,
    pub added_db: f64,
    /// The last symbol before and after.
    pub last: (Vec<C32>, Vec<C32>),
}

impl Trial {
    pub fn run(layout: &str, method: &str, count: usize) -> Self {
        let (layout, method): (Layout, Method) = (layout.parse().unwrap(), method.parse().unwrap());
        let before: Vec<Vec<C32>> = symbols(&layout, method.coding(&layout).unwrap())
            .take(count)
            .collect();
        let mut after = before.clone();
        let plan = || (method.plan(&layout).unwrap(), Grid::new(layout.fft, 8));
        let peaks = after.par_iter_mut().with_min_len(count / 4).map_init(
            plan,
            |(planned, grid), symbol| {
                let before = grid.peak(symbol);
                planned.reduce(symbol, first_symbol(layout.symbol_power()));
                (before, grid.peak(symbol))
            },
        );
        let peaks = peaks.collect();
        Self {
            peaks,
            added_db: db(energy(&after.concat()) / energy(&before.concat())),
            last: (before[count - 1].clone(), after[count - 1].clone()),
        }
    }

    /// The peak after reduction that this share of the symbols exceed, over the mean power before it.
    pub fn papr_db(&self, probability: f64, symbol_power: f64) -> f64 {
        let mut peaks: Vec<f32> = self.peaks.iter().map(|peaks| peaks.1).collect();
        peaks.sort_by(|a, b| b.total_cmp(a));
        db(f64::from(peaks[(probability * peaks.len() as f64) as usize]) / symbol_power)
    }

    pub fn gain_db(&self, probability: f64) -> f64 {
        let (before, after): (Vec<f32>, Vec<f32>) = self.peaks.iter().copied().unzip();
        let [before, after] = [before, after].map(|mut peaks| {
            peaks.sort_by(|a, b| b.total_cmp(a));
            f64::from(peaks[(probability * peaks.len() as f64) as usize])
        });
        db(before / after)
    }
}
