//! Where a DVB-T2 symbol has its pilots and its reserved tones.
//!
//! Carriers are numbered as in the extended mode, so that each has the same number in both modes.

use std::ops::Range;

use super::p1::Signalling;
use super::tones;

/// Table 57: Dx and Dy of PP1 to PP8. With them, the pilots' amplitude from table 60.
pub const PATTERNS: [Pattern; 8] = [
    pattern(1, 3, 4, 4.0 / 3.0),
    pattern(2, 6, 2, 4.0 / 3.0),
    pattern(3, 6, 4, 7.0 / 4.0),
    pattern(4, 12, 2, 7.0 / 4.0),
    pattern(5, 12, 4, 7.0 / 3.0),
    pattern(6, 24, 2, 7.0 / 3.0),
    pattern(7, 24, 4, 7.0 / 3.0),
    pattern(8, 6, 16, 7.0 / 3.0),
];

/// Table 67: each guard interval in 256ths of a symbol, and its name.
pub const GUARDS: [(usize, &str); 7] = [
    (2, "1/128"),
    (8, "1/32"),
    (16, "1/16"),
    (19, "19/256"),
    (32, "1/8"),
    (38, "19/128"),
    (64, "1/4"),
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pattern {
    pub number: usize,
    dx: usize,
    dy: usize,
    amplitude: f32,
}

const fn pattern(number: usize, dx: usize, dy: usize, amplitude: f32) -> Pattern {
    Pattern {
        number,
        dx,
        dy,
        amplitude,
    }
}

/// Every `step`th carrier from `first`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Comb {
    pub first: usize,
    pub step: usize,
}

/// The P2 pilots that have the same sign from both transmitters of a MISO pair (9.2.8).
pub const COMMON_P2_PILOTS: Comb = Comb { first: 0, step: 6 };

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    P2,
    Normal,
    Closing,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Layout {
    pub fft: usize,
    pub miso: bool,
    pub lite: bool,
    pub extended: bool,
    pub pattern: Pattern,
}

impl Layout {
    /// As far as P1 tells it (tables 18 to 20). `None` for a future extension frame.
    pub fn signalled(Signalling { s1, s2 }: Signalling) -> Option<Self> {
        let lite = s1 == 3 || s1 == 4;
        let is_mixed = s2 % 2 == 1;
        // Among frames of other kinds, those of T2-Lite are the future extension frames of the base profile.
        if s1 > 1 && (!lite || is_mixed) {
            return None;
        }
        let sizes = if lite {
            [2, 8, 4, 16, 16, 0, 8, 0]
        } else {
            [2, 8, 4, 1, 16, 32, 8, 32]
        };
        let fft = Some(1024 * sizes[s2 / 2]).filter(|&fft| fft > 0)?;
        Some(Self {
            fft,
            miso: s1 == 1 || s1 == 4,
            lite,
            extended: false,
            pattern: PATTERNS[0],
        })
    }

    fn size_index(&self) -> usize {
        (self.fft / 1024).ilog2() as usize
    }

    pub fn p2_symbols(&self) -> usize {
        (16384 / self.fft).max(1)
    }

    /// Kext of table 66: the carriers that the extended mode adds on each side.
    pub fn extension(&self) -> usize {
        [0, 0, 0, 48, 144, 288][self.size_index()]
    }

    /// The carriers of the normal mode.
    pub fn normal_band(&self) -> Range<usize> {
        self.extension()..self.extension() + 852 * self.fft / 1024 + 1
    }

    /// The carriers in use.
    pub fn band(&self) -> Range<usize> {
        let normal = self.normal_band();
        if self.extended {
            0..normal.end + self.extension()
        } else {
            normal
        }
    }

    /// The place of carrier 0 among the FFT's bins, counted from the lowest frequency.
    pub fn first_bin(&self) -> usize {
        self.fft / 2 - 426 * self.fft / 1024 - self.extension()
    }

    /// Table 63.
    pub fn p2_pilot_amplitude(&self) -> f32 {
        if self.has_sparse_p2() {
            37f32.sqrt() / 5.0
        } else {
            31f32.sqrt() / 5.0
        }
    }

    fn has_sparse_p2(&self) -> bool {
        self.fft == 32768 && !self.miso
    }

    /// Those of 9.2.3.1, in symbol `index` of a frame.
    pub fn scattered_pilots(&self, index: usize) -> Comb {
        let Pattern { dx, dy, .. } = self.pattern;
        Comb {
            first: (self.extension() + dx * (index % dy)) % (dx * dy),
            step: dx * dy,
        }
    }

    /// All the evenly spaced pilots (9.2.3.1, 9.2.6.1 and 9.2.7.1).
    pub fn pilots(&self, kind: Kind, index: usize) -> Comb {
        match kind {
            Kind::P2 => Comb {
                first: 0,
                step: if self.has_sparse_p2() { 6 } else { 3 },
            },
            Kind::Normal => self.scattered_pilots(index),
            Kind::Closing => Comb {
                first: 0,
                step: self.pattern.dx,
            },
        }
    }

    /// The reserved tones of 9.3.
    pub fn tones(&self, kind: Kind, index: usize) -> impl Iterator<Item = usize> + use<> {
        let Pattern { dx, dy, .. } = self.pattern;
        let extension = self.extension();
        let (table, shift) = match kind {
            Kind::P2 | Kind::Closing => (tones::P2, extension),
            Kind::Normal if self.extended => (tones::NORMAL, dx * ((index + extension / dx) % dy)),
            Kind::Normal => (tones::NORMAL, extension + dx * (index % dy)),
        };
        table[self.size_index()]
            .iter()
            .map(move |&tone| usize::from(tone) + shift)
    }

    /// The mean power of a normal symbol whose tones are empty, in data cells.
    pub fn symbol_power(&self) -> f32 {
        let Pattern {
            dx, dy, amplitude, ..
        } = self.pattern;
        let carriers = self.band().len() as f32;
        let scattered = (amplitude * amplitude - 1.0) * carriers / (dx * dy) as f32;
        // About what the continual pilots add (9.2.4). Their number varies a little with the pattern.
        let continual = carriers * [0.018, 0.02, 0.034, 0.04, 0.04, 0.04][self.size_index()];
        carriers + scattered + continual - tones::NORMAL[self.size_index()].len() as f32
    }
}

/// The sign of each carrier's pilot, up to one for the whole symbol: the sequence X¹¹ + X² + 1 of 9.2.2.1.
pub fn pilot_signs() -> Vec<f32> {
    let mut signs = vec![-1.0; 11];
    for n in 0..32768 {
        signs.push(signs[n] * signs[n + 2]);
    }
    signs
}
