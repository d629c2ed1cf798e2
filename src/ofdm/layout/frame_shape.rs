//! How many symbols of each kind one of lowcrest's own frames has.

use crate::error::{Result, usage};

/// The training symbols that start a frame.
pub const TRAINING: usize = 3;
/// The header's bits are repeated to fill at least this many.
const HEADER_BITS: usize = 384;
/// A frame's data symbols have about this many carriers in all.
const DATA_CARRIERS: usize = 49_152;

pub struct FrameShape {
    /// Training and header symbols.
    pub preamble_symbols: usize,
    /// In every frame but the last, which may have fewer.
    pub data_symbols: usize,
}

/// `clean_prefix` is the part of the prefix that no window touches. `carrying` counts data carriers and reserved
/// tones, since the header uses both.
pub fn of(fft: usize, clean_prefix: usize, carrying: usize, pilots: usize) -> Result<FrameShape> {
    if fft < 32 || fft % 2 == 1 || carrying < 16 || pilots < 2 || clean_prefix < 4 {
        return Err(usage!(
            "frames need an even `fft` of 32 or more, 16 data carriers, 2 pilots, and a `cp` 4 longer than the window; the profiles have all that"
        ));
    }
    Ok(FrameShape {
        preamble_symbols: TRAINING + HEADER_BITS.div_ceil(2 * carrying),
        data_symbols: (DATA_CARRIERS / fft).clamp(4, 128),
    })
}
