//! The form of a standard's frame.

use std::fmt;

use serde::Serialize;

/// The form of a frame.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Mode {
    /// Such as `DVB-T2` or `T2-Lite`.
    pub profile: &'static str,
    /// The FFT size.
    pub fft: usize,
    /// The guard interval as a fraction, such as `1/128`.
    pub guard: &'static str,
    /// The same in samples.
    pub guard_samples: usize,
    /// Whether it has the extended carriers.
    pub extended: bool,
    /// The number of the scattered pilots' pattern.
    pub pilot_pattern: usize,
    /// Whether it is for a pair of transmitters.
    pub miso: bool,
    /// Samples for each of the standard's own.
    pub oversample: usize,
    /// Reserved tones in a symbol.
    pub tones: usize,
    /// Whether a frame ends in a closing symbol. It is known once a whole frame has passed.
    pub closing_symbol: Option<bool>,
    /// The symbols in a frame, after its preamble. Likewise.
    pub frame_symbols: Option<usize>,
}

impl Mode {
    /// Whether they agree in all that the start of a frame tells.
    pub(super) fn starts_as(&self, new: &Self) -> bool {
        *new == Self {
            closing_symbol: new.closing_symbol,
            frame_symbols: new.frame_symbols,
            ..self.clone()
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let carriers = if self.extended { "extended" } else { "normal" };
        write!(
            f,
            "{} {}K, guard {}, {carriers} carriers, PP{}",
            self.profile,
            self.fft / 1024,
            self.guard,
            self.pilot_pattern
        )?;
        if self.miso {
            write!(f, ", MISO")?;
        }
        if let (Some(symbols), Some(closing)) = (self.frame_symbols, self.closing_symbol) {
            write!(
                f,
                ", {symbols} symbols a frame, {} closing symbol",
                if closing { "with a" } else { "no" }
            )?;
        }
        if self.oversample > 1 {
            write!(f, ", at {} times its own rate", self.oversample)?;
        }
        Ok(())
    }
}
