//! Counts a stream's stretches by their level, and by how long it stays above or below each level.
//!
//! The gate's level is chosen only at the end, so every level is counted as if it were the one.

/// One level for each 3 dB: the exponent of the power as an `f32`.
pub const LEVELS: usize = 256;
/// Lengths are counted by powers of two, up to this one.
const LENGTH_CLASSES: usize = 24;

pub fn level_of(power: f32) -> usize {
    (power.to_bits() >> 23) as usize % LEVELS
}

/// The lowest power of a level.
pub fn power_of(level: usize) -> f64 {
    f32::from_bits((level as u32) << 23).into()
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Tally {
    pub samples: u64,
    pub energy: f64,
}

impl Tally {
    fn add(&mut self, other: Self) {
        self.samples += other.samples;
        self.energy += other.energy;
    }

    pub fn without(self, other: Self) -> Self {
        Self {
            samples: self.samples - other.samples,
            energy: self.energy - other.energy,
        }
    }
}

#[derive(Clone)]
pub struct Runs {
    /// The samples at each level, and their energy without the DC.
    pub histogram: [Tally; LEVELS],
    pub total: Tally,
    /// The level of the latest stretch.
    level: usize,
    /// For each level, `total` as it was when the signal last crossed it.
    crossed_at: [Tally; LEVELS],
    /// For each level, the runs below it by their length.
    quiet: Vec<[Tally; LENGTH_CLASSES]>,
    /// For each level, the samples in the longest run at or above it.
    longest_loud: [u64; LEVELS],
}

impl Runs {
    pub fn new() -> Self {
        Self {
            histogram: [Tally::default(); LEVELS],
            total: Tally::default(),
            level: 0,
            crossed_at: [Tally::default(); LEVELS],
            quiet: vec![[Tally::default(); LENGTH_CLASSES]; LEVELS],
            longest_loud: [0; LEVELS],
        }
    }

    /// Adds the next stretch. `ac_power` sets its level, and `energy` includes the DC.
    #[inline(always)]
    pub fn add(&mut self, ac_power: f32, samples: usize, energy: f32) {
        if samples == 0 {
            return;
        }
        let level = level_of(ac_power);
        for crossed in level.min(self.level) + 1..=level.max(self.level) {
            self.end_run(crossed);
        }
        self.level = level;
        self.histogram[level].add(Tally {
            samples: samples as u64,
            energy: f64::from(ac_power * samples as f32),
        });
        self.total.add(Tally {
            samples: samples as u64,
            energy: energy.into(),
        });
    }

    /// Counts the run that has been going on above or below `level`.
    #[inline(always)]
    fn end_run(&mut self, level: usize) {
        let run = self.total.without(self.crossed_at[level]);
        self.crossed_at[level] = self.total;
        if self.level >= level {
            self.longest_loud[level] = self.longest_loud[level].max(run.samples);
        } else {
            let class = (run.samples.max(1).ilog2() as usize).min(LENGTH_CLASSES - 1);
            self.quiet[level][class].add(run);
        }
    }

    /// Counts the runs that are still going on.
    pub fn finish(&mut self) {
        for level in 0..LEVELS {
            self.end_run(level);
        }
    }

    pub fn longest_above(&self, level: usize) -> u64 {
        self.longest_loud[level]
    }

    /// All the runs below `level` that last about `shortest` samples or more.
    pub fn quiet_below(&self, level: usize, shortest: f64) -> Tally {
        let first_class = (shortest.max(1.0).log2().round() as usize).min(LENGTH_CLASSES - 1);
        let mut quiet = Tally::default();
        for &class in &self.quiet[level][first_class..] {
            quiet.add(class);
        }
        quiet
    }
}
