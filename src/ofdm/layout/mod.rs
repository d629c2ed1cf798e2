//! Which carrier does what, and how symbols lie in time.

pub mod options;
mod selection;

use std::ops::Range;
use std::str::FromStr;

use options::{
    CARRIERS, CP, FFT, FRAME, FRAMED, OVERSAMPLE, PILOTS, PREAMBLE, QAM, RESERVED, WINDOW,
};
pub use options::{LayoutOptions, MAX_FFT, PARAMS, set_tones_aside};
use selection::Selection;

use super::constellation::Constellation;
use super::tone_choice;
use crate::error::{Error, Result, usage};
use crate::settings::Settings;

/// The training symbols that start one of lowcrest's own frames.
pub const TRAINING: usize = 3;
/// The header's bits are repeated to fill at least this many.
const HEADER_BITS: usize = 384;
/// A frame's data symbols have about this many carriers in all.
const DATA_CARRIERS: usize = 49_152;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A guard carrier, or DC.
    Unused,
    Data,
    Pilot,
    Reserved,
}

/// The shape of an OFDM signal: FFT size, prefix, constellation, and what each carrier is for.
///
/// A layout is made from [`LayoutOptions`], or read from text with the keys of a flowgraph file's `[layout]` table. Carriers are numbered
/// from `-fft/2`, and a list may hold ranges such as `-26..26`.
///
/// | Key | Meaning | Range | Default |
/// |---|---|---|---|
/// | `profile` | A preset for the rest | `link64`, `link1024`, `wifi` | |
/// | `fft` | Carriers, used or not | 2 to 32768 | |
/// | `cp` | Cyclic prefix, in samples | 0 to `fft` | 0 |
/// | `qam` | Constellation points | 2, 4, 16, 64, 256 | 16 |
/// | `carriers` | Carriers in use | A list, or a count of data carriers around an empty DC | All |
/// | `pilots` | Pilot carriers | A list or a count | None |
/// | `reserved` | Tones for tone reservation | A list, a count, or `empty` | None |
/// | `window` | Overlap between symbols, in samples | 0 to `cp` | 0 |
/// | `oversample` | Output samples for each of the symbol's own | 1 to 16 | 1 |
/// | `preamble`, `frame` | No method changes the first `preamble` symbols of each `frame` | | 0, endless |
/// | `framed` | The symbols form the frames of a `Framer` block, which sets those two | | `false` |
///
/// ```
/// let layout: lowcrest::Layout = "fft=64,cp=16,carriers=48,pilots=-21,-7,7,21".parse()?;
/// assert_eq!((layout.fft_size(), layout.symbol_samples()), (64, 80));
/// # Ok::<(), lowcrest::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Layout {
    /// What it was made from.
    pub(crate) settings: Settings,
    pub(crate) fft: usize,
    pub(crate) cp: usize,
    pub(crate) window: usize,
    pub(crate) oversample: usize,
    pub(crate) constellation: Constellation,
    pub(crate) roles: Vec<Role>,
    /// The reserved tones of each symbol in turn. There is at least one set, which may be empty.
    tone_cycle: Vec<Vec<usize>>,
    /// Each symbol's empty carriers are its reserved tones.
    pub(crate) reserve_empty: bool,
    pub(crate) preamble: usize,
    pub(crate) frame: Option<usize>,
    pub(crate) framed: bool,
}

impl Layout {
    /// Carriers in a symbol, used or not: the items that make one symbol in a stream of carriers.
    pub fn fft_size(&self) -> usize {
        self.fft
    }

    /// Samples from one symbol to the next, with prefix and oversampling.
    pub fn symbol_samples(&self) -> usize {
        (self.fft + self.cp) * self.oversample
    }

    /// Makes a layout from typed options. Refuses one that cannot be.
    pub fn with_options(options: &LayoutOptions) -> Result<Self> {
        Self::new(&options.to_settings()?)
    }

    pub(crate) fn new(given: &Settings) -> Result<Self> {
        let settings = options::with_profile(given)?;
        let fft = settings
            .get(&FFT)
            .ok_or_else(|| usage!("the layout needs `fft` or `profile`"))?;
        let mut layout = Self {
            settings: given.clone(),
            fft,
            cp: settings.get(&CP),
            window: settings.get(&WINDOW),
            oversample: settings.get(&OVERSAMPLE),
            constellation: Constellation::new(settings.get(&QAM).map_or(16, |qam| qam.0)),
            roles: vec![Role::Unused; fft],
            tone_cycle: Vec::new(),
            reserve_empty: settings.get(&RESERVED).as_deref() == Some("empty"),
            preamble: settings.get(&PREAMBLE),
            frame: settings.get(&FRAME),
            framed: settings.get(&FRAMED),
        };
        if layout.cp > fft {
            return Err(usage!("`cp` ({}) is longer than `fft` ({fft})", layout.cp));
        }
        if layout.window > layout.cp {
            return Err(usage!(
                "`window` ({}) is longer than `cp` ({}), and would damage the data",
                layout.window,
                layout.cp
            ));
        }
        if layout.frame.is_some_and(|frame| frame <= layout.preamble) {
            return Err(usage!("`frame` must be longer than `preamble`"));
        }
        layout.occupy(
            Selection::read(&settings, &CARRIERS, fft)?,
            Selection::read(&settings, &PILOTS, fft)?,
        )?;
        if !layout.reserve_empty {
            layout.reserve(Selection::read(&settings, &RESERVED, fft)?)?;
        }
        if layout.count(Role::Data) == 0 {
            return Err(usage!("the layout leaves no carrier for data"));
        }
        if layout.framed {
            if settings.is_given(&PREAMBLE.param) || settings.is_given(&FRAME.param) {
                return Err(usage!("`framed` sets `preamble` and `frame` itself"));
            }
            layout.shape_frames()?;
        }
        layout.tone_cycle = vec![layout.carriers(Role::Reserved)];
        Ok(layout)
    }

    /// Sets `preamble` and `frame` to those of lowcrest's own frames. The last frame may have fewer data symbols.
    fn shape_frames(&mut self) -> Result<()> {
        let fft = self.fft;
        // The header uses both data carriers and reserved tones.
        let carrying = self.count(Role::Data) + self.count(Role::Reserved);
        let pilots = self.count(Role::Pilot);
        let clean_prefix = self.cp - self.window;
        if fft < 32 || fft % 2 == 1 || carrying < 16 || pilots < 2 || clean_prefix < 4 {
            return Err(usage!(
                "frames need an even `fft` of 32 or more, 16 data carriers, 2 pilots, and a `cp` 4 longer than the window; the profiles have all that"
            ));
        }
        self.preamble = TRAINING + HEADER_BITS.div_ceil(2 * carrying);
        self.frame = Some(self.preamble + (DATA_CARRIERS / fft).clamp(4, 128));
        Ok(())
    }

    /// The same layout, for lowcrest's own frames.
    pub(crate) fn in_frames(&self) -> Result<Self> {
        let mut settings = self.settings.clone();
        settings.put(&FRAMED, &true)?;
        Self::new(&settings)
    }

    /// The same layout, with the tones that its profile sets aside unless it has its own.
    pub(crate) fn with_tones(&self) -> Result<Self> {
        let mut settings = self.settings.clone();
        set_tones_aside(&mut settings)?;
        Self::new(&settings)
    }

    /// The same layout with reserved tones that move: symbol n has set n of `cycle`, which repeats.
    pub(crate) fn with_tone_cycle(&self, cycle: &[Vec<i64>]) -> Result<Self> {
        if self.reserve_empty || self.count(Role::Reserved) > 0 {
            return Err(usage!(
                "give the layout's `reserved` or a cycle of tones, not both"
            ));
        }
        let mut layout = self.clone();
        layout.tone_cycle.clear();
        for numbers in cycle {
            let mut tones = numbers
                .iter()
                .map(|&number| Selection::index(number, self.fft))
                .collect::<Result<Vec<_>>>()?;
            tones.sort_unstable();
            tones.dedup();
            // Each set must be one that the layout could reserve.
            let mut with_set = self.clone();
            with_set.reserve(Some(Selection::List(tones.clone())))?;
            if with_set.count(Role::Data) == 0 {
                return Err(usage!("the tones leave no carrier for data"));
            }
            // The largest set stands for all in the count of data carriers.
            if tones.len() > layout.count(Role::Reserved) {
                layout.roles = with_set.roles;
            }
            layout.tone_cycle.push(tones);
        }
        Ok(layout)
    }

    /// The reserved tones of symbol `index`, apart from any that `reserve_empty` finds.
    pub(crate) fn reserved_tones(&self, index: u64) -> &[usize] {
        &self.tone_cycle[(index % self.tone_cycle.len() as u64) as usize]
    }

    fn occupy(&mut self, carriers: Option<Selection>, pilots: Option<Selection>) -> Result<()> {
        let pilot_count = match &pilots {
            Some(Selection::Count(count)) => *count,
            Some(Selection::List(list)) => list.len(),
            None => 0,
        };
        let used: Vec<usize> = match carriers {
            Some(Selection::List(list)) => list,
            Some(Selection::Count(count)) if count + pilot_count > self.fft => {
                return Err(usage!(
                    "{count} carriers and {pilot_count} pilots do not fit an `fft` of {}",
                    self.fft
                ));
            }
            Some(Selection::Count(count)) if count + pilot_count < self.fft => {
                let dc = self.dc();
                let total = count + pilot_count;
                (dc - total.div_ceil(2)..=dc + total / 2)
                    .filter(|&k| k != dc)
                    .collect()
            }
            _ => (0..self.fft).collect(),
        };
        used.iter().for_each(|&k| self.roles[k] = Role::Data);
        let pilots = match pilots {
            Some(Selection::Count(count)) if count >= used.len() => {
                return Err(usage!("{count} pilots leave no carrier for data"));
            }
            Some(Selection::Count(count)) => (0..count)
                .map(|i| used[(2 * i + 1) * used.len() / (2 * count)])
                .collect(),
            Some(Selection::List(list)) => list,
            None => Vec::new(),
        };
        pilots.iter().for_each(|&k| self.roles[k] = Role::Pilot);
        Ok(())
    }

    fn reserve(&mut self, reserved: Option<Selection>) -> Result<()> {
        let tones = match reserved {
            None | Some(Selection::Count(0)) => return Ok(()),
            Some(Selection::List(list)) => list,
            Some(Selection::Count(count)) => {
                let pool: Vec<usize> = self
                    .carriers(Role::Data)
                    .into_iter()
                    .filter(|&k| k != self.dc())
                    .collect();
                if count > pool.len() {
                    return Err(usage!("{count} reserved tones leave no carrier for data"));
                }
                tone_choice::choose(self.fft, pool, count)
            }
        };
        for k in tones {
            if self.roles[k] == Role::Pilot {
                return Err(usage!(
                    "carrier {} is both a pilot and a reserved tone",
                    self.number(k)
                ));
            }
            self.roles[k] = Role::Reserved;
        }
        Ok(())
    }

    /// The index of carrier 0.
    pub(crate) fn dc(&self) -> usize {
        self.fft / 2
    }

    /// The number by which users know the carrier at index `k`.
    pub(crate) fn number(&self, k: usize) -> i64 {
        k as i64 - self.dc() as i64
    }

    pub(crate) fn carriers(&self, role: Role) -> Vec<usize> {
        (0..self.fft).filter(|&k| self.roles[k] == role).collect()
    }

    /// All but the guards and DC. There is at least one.
    pub(crate) fn used(&self) -> Vec<usize> {
        (0..self.fft)
            .filter(|&k| self.roles[k] != Role::Unused)
            .collect()
    }

    /// From the lowest used carrier to the highest.
    pub(crate) fn span(&self) -> Range<usize> {
        let used = self.used();
        used[0]..used[used.len() - 1] + 1
    }

    /// Samples in a symbol without its prefix.
    pub(crate) fn body_samples(&self) -> usize {
        self.fft * self.oversample
    }

    pub(crate) fn count(&self, role: Role) -> usize {
        self.roles.iter().filter(|&&other| other == role).count()
    }

    /// The mean summed power of a symbol's carriers before any reduction.
    pub(crate) fn symbol_power(&self) -> f32 {
        (self.count(Role::Data) + self.count(Role::Pilot)) as f32
    }

    /// Whether symbol `index` belongs to a preamble.
    pub(crate) fn is_protected(&self, index: u64) -> bool {
        self.frame.map_or(index, |frame| index % frame as u64) < self.preamble as u64
    }
}

impl FromStr for Layout {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::new(&Settings::parse(PARAMS, text)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn link64_has_the_carriers_of_802_11a() {
        let layout: Layout = "profile=link64".parse().unwrap();
        let numbers = |role| {
            layout
                .carriers(role)
                .iter()
                .map(|&k| layout.number(k))
                .collect::<Vec<_>>()
        };
        assert_eq!(numbers(Role::Pilot), [-21, -7, 7, 21]);
        assert_eq!(
            numbers(Role::Unused),
            [-32, -31, -30, -29, -28, -27, 0, 27, 28, 29, 30, 31]
        );
        assert_eq!(layout.count(Role::Data), 48);
    }

    #[test]
    fn every_count_of_carriers_fits_odd_and_even_sizes() {
        for (fft, count) in (2..12).flat_map(|fft| (1..=fft).map(move |count| (fft, count))) {
            let layout: Layout = format!("fft={fft},carriers={count}")
                .parse()
                .unwrap_or_else(|e| panic!("{fft} {count} {e}"));
            assert_eq!(layout.count(Role::Data), count);
        }
    }

    #[test]
    fn impossible_layouts_are_refused_with_the_cause() {
        for (text, hint) in [
            ("cp=4", "needs `fft`"),
            ("fft=64,cp=65", "longer than `fft`"),
            ("fft=64,cp=2,window=3", "longer than `cp`"),
            ("fft=64,reserved=32,", "outside -32 to 31"),
            ("fft=64,reserved=64", "no carrier for data"),
            ("fft=64,pilots=7,,reserved=7,", "both a pilot"),
            ("fft=64,carriers=5..1", "backwards"),
            ("fft=65536", "from 2 to 32768"),
        ] {
            let error = text.parse::<Layout>().unwrap_err().to_string();
            assert!(error.contains(hint), "{text}: {error}");
        }
    }
}
