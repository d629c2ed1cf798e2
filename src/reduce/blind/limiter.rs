//! Brings the peaks of one block after another down to a ceiling.

use std::ops::Range;

use super::activity::Activity;
use super::geometry::Geometry;
use super::options::Target;
use super::points::{
    FineGrid, LOADED_BEFORE, find_candidates, is_smooth, keep_peaks_over, peak_near,
};
use super::pulse::{Pulse, Weighted, total_width};
use super::silence;
use super::solver::{Solved, Solver};
use super::window::{self, GainWindow};
use crate::dsp::C32;
use crate::dsp::interpolate::LONG_REACH;
use crate::signal::gate::silence_level;
use crate::signal::spectrum::Band;

/// The widest span, in cycles a point, whose peaks a parabola through three points finds.
const WIDEST_SPAN: f64 = 0.27;

/// A deep dip changes what lies between the samples, so the peaks are sought again, up to this often.
const WINDOW_PASSES: usize = 8;
/// Under this share of the bands, what is active has too little room for pulses, and all of the bands are used.
const LEAST_ACTIVE_SHARE: f64 = 1.0 / 16.0;

/// A pulse, and the points on which it works.
struct Tier {
    pulse: Pulse,
    /// `None` if they are the samples themselves.
    grid: Option<FineGrid>,
    /// The pulse is for bands that are no longer the active ones.
    is_stale: bool,
}

pub struct Limiter {
    bands: Vec<Weighted>,
    /// The parts of them that get error just now, and room for those of the next block.
    active: [Vec<Weighted>; 2],
    activity: Option<Activity>,
    /// From the coarsest that the signal's span allows, to four points a sample.
    tiers: Vec<Tier>,
    /// The tier on which the last block was solved.
    last_tier: usize,
    solver: Solver,
    window: Option<GainWindow>,
    reach: usize,
    overlap: usize,
    lookahead: usize,
    real: bool,
    found: Vec<u32>,
    /// The energy of the error that the gain window has made.
    pub windowed: f64,
}

impl Limiter {
    /// The error is kept in `bands`. The signal lies in `span`, which may be wider.
    pub fn new(target: &Target, bands: Vec<Weighted>, span: Band) -> Self {
        let geometry = Geometry::within(target.latency);
        let tier = |factor: usize| {
            let pulse = Pulse::new(&bands, factor, geometry.reach);
            let long_filter = factor == 4 && geometry.lookahead >= LONG_REACH;
            Tier {
                grid: (factor > 1).then(|| FineGrid::new(factor, pulse.reach, long_filter)),
                pulse,
                is_stale: false,
            }
        };
        let is_fine_enough =
            |factor: &usize| *factor == 4 || span.width() <= WIDEST_SPAN * *factor as f64;
        let tiers: Vec<Tier> = [1, 2, 4]
            .into_iter()
            .filter(is_fine_enough)
            .map(tier)
            .collect();
        let reach = tiers[0].pulse.reach;
        Self {
            active: [bands.clone(), Vec::new()],
            bands,
            activity: None,
            tiers,
            last_tier: 0,
            solver: Solver::new(target),
            window: target.is_strict().then(|| GainWindow::new(reach / 4)),
            reach,
            overlap: reach.min(geometry.overlap),
            lookahead: geometry.lookahead,
            real: target.real,
            found: Vec::new(),
            windowed: 0.0,
        }
    }

    /// From now on, parts of the bands get no error while they are idle.
    pub fn spare_idle_parts(&mut self) {
        self.activity = Some(Activity::new(
            self.bands.iter().map(|weighted| weighted.band),
        ));
    }

    /// Moves the pulses to the parts of the bands that are active throughout `samples`.
    fn follow_activity(&mut self, samples: &[C32], ceiling: f32) {
        let Some(activity) = &mut self.activity else {
            return;
        };
        let holes = activity.holes(samples, silence_level(f64::from(ceiling).powi(2)));
        let [active, next] = &mut self.active;
        next.clear();
        for &Weighted { band, gain } in &self.bands {
            next.extend(band.without(holes).map(|band| Weighted { band, gain }));
        }
        if total_width(next) < LEAST_ACTIVE_SHARE * total_width(&self.bands) {
            next.clone_from(&self.bands);
        }
        if next != active {
            std::mem::swap(active, next);
            self.tiers.iter_mut().for_each(|tier| tier.is_stale = true);
            self.solver.restart();
        }
    }

    /// Samples before a block in which peaks are sought again.
    pub fn overlap(&self) -> usize {
        self.overlap
    }

    /// Says that the next block does not follow the last.
    pub fn restart(&mut self) {
        self.solver.restart();
    }

    /// Lowers the peaks of `block` to the amplitude `ceiling`, and those that regrow just before it.
    ///
    /// Both slices have the geometry's margin before the block. After it, `original` has the lookahead, and `changed` the
    /// reach. Gives the amplitude of the highest peak that is left, or zero if there was none to lower.
    pub fn limit(
        &mut self,
        original: &[C32],
        changed: &mut [C32],
        block: Range<usize>,
        ceiling: f32,
    ) -> f32 {
        let zone = block.start - self.overlap..block.end;
        let touched = zone.start - self.reach..zone.end;
        self.follow_activity(&original[touched.start..zone.end + self.lookahead], ceiling);
        let solved = self.subtract_pulses(changed, zone.clone(), ceiling);
        let restored = silence::restore(original, changed, touched, self.real);
        if !restored && solved.settled {
            return if solved.changed { ceiling } else { 0.0 };
        }
        // The pulses may have raised peaks as far back as they reach. The overlap is left for the next block.
        let first = (zone.start - self.reach * 3 / 4).max(self.lookahead + LOADED_BEFORE);
        let mut highest = ceiling;
        for pass in 0..=WINDOW_PASSES {
            let zone = first..zone.end - self.overlap;
            highest = self.lower_gain(changed, zone, ceiling, pass < WINDOW_PASSES);
            if highest == ceiling {
                break;
            }
        }
        highest
    }

    fn subtract_pulses(&mut self, samples: &mut [C32], zone: Range<usize>, ceiling: f32) -> Solved {
        let suits = |tier: &Tier| is_smooth(samples, zone.clone(), tier.pulse.factor, ceiling);
        let index = self.tiers.iter().position(suits).unwrap_or_default();
        if index != self.last_tier {
            self.solver.restart();
            self.last_tier = index;
        }
        let Tier {
            pulse,
            grid,
            is_stale,
        } = &mut self.tiers[index];
        if std::mem::take(is_stale) {
            pulse.reshape(&self.active[0]);
        }
        let first = pulse.reach * pulse.factor;
        let range = first..first + zone.len() * pulse.factor;
        let points = match grid {
            Some(grid) => grid.load(samples, zone.clone(), ceiling),
            None => &mut samples[zone.start - pulse.reach..],
        };
        let solved = self.solver.solve(points, range, pulse, ceiling);
        if let Some(grid) = grid.as_ref().filter(|_| solved.changed) {
            grid.store(samples, zone.clone());
        }
        self.solver
            .advance((zone.len() - self.overlap) * pulse.factor, first);
        solved
    }

    /// Gives the highest peak of `zone`, or the ceiling if none is over it. If it `may_dip`, the gain then dips at each.
    fn lower_gain(
        &mut self,
        samples: &mut [C32],
        zone: Range<usize>,
        ceiling: f32,
        may_dip: bool,
    ) -> f32 {
        let (
            Some(window),
            Some(Tier {
                pulse,
                grid: Some(grid),
                ..
            }),
        ) = (&mut self.window, self.tiers.last_mut())
        else {
            return ceiling;
        };
        let factor = pulse.factor;
        let first = pulse.reach * factor;
        let points = grid.load(samples, zone.clone(), ceiling);
        find_candidates(
            points,
            first..first + zone.len() * factor,
            ceiling,
            &mut self.found,
        );
        keep_peaks_over(points, ceiling * (1.0 + window::TOLERANCE), &mut self.found);
        let peaks = self.found.iter().map(|&n| peak_near(points, n as usize));
        let highest = peaks.fold(ceiling, f32::max);
        if self.found.is_empty() || !may_dip {
            return highest;
        }
        window.start(zone.len());
        for n in self.found.iter().map(|&n| n as usize) {
            window.dip(
                (n - first + factor / 2) / factor,
                ceiling / peak_near(points, n),
            );
        }
        self.windowed += window.apply(&mut samples[zone.start - window.half()..]);
        highest
    }

    /// As [`Self::limit`], for a range of any length that does not follow the last.
    pub fn limit_range(
        &mut self,
        original: &[C32],
        changed: &mut [C32],
        range: Range<usize>,
        ceiling: f32,
    ) -> f32 {
        self.restart();
        let len = Geometry::FULL.block;
        let mut highest = 0f32;
        for start in range.clone().step_by(len) {
            let block = start..(start + len).min(range.end);
            highest = highest.max(self.limit(original, changed, block, ceiling));
        }
        self.restart();
        self.windowed = 0.0;
        highest
    }
}

/// Samples around a range that are enough for any limiter.
pub const PADDING: usize = Geometry::FULL.margin() + LONG_REACH;
