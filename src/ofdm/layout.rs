//! Which carrier does what, and how symbols lie in time.

use std::str::FromStr;

use super::constellation::Constellation;
use super::tone_choice;
use crate::error::{About, Error, Result, usage};
use crate::settings::{Domain, Param, Settings};

pub const MAX_FFT: u64 = 32768;

pub const PARAMS: &[Param] = &[
    Param::new(
        "profile",
        Domain::Choice(&["link64", "link1024"]),
        "a preset for the keys below",
    ),
    Param::new(
        "fft",
        Domain::Int(2, MAX_FFT),
        "carriers in a symbol, used or not",
    ),
    Param::new("cp", Domain::Int(0, MAX_FFT), "cyclic prefix")
        .unit("samples")
        .default("0"),
    Param::new(
        "qam",
        Domain::Choice(&["2", "4", "16", "64", "256"]),
        "points of the constellation",
    )
    .default("16"),
    Param::new(
        "carriers",
        Domain::Text,
        "the carriers in use: a list, or a count of data carriers around an empty DC",
    ),
    Param::new(
        "pilots",
        Domain::Text,
        "pilot carriers: a list, or a count to spread evenly",
    ),
    Param::new(
        "reserved",
        Domain::Text,
        "reserved tones: a list, a count to choose, or `empty`",
    ),
    Param::new(
        "window",
        Domain::Int(0, MAX_FFT),
        "raised-cosine overlap between symbols",
    )
    .unit("samples")
    .default("0"),
    Param::new(
        "oversample",
        Domain::Int(1, 16),
        "samples for each of the symbol's own",
    )
    .default("1"),
    Param::new(
        "preamble",
        Domain::Int(0, 1 << 20),
        "leading symbols that no method may change",
    )
    .unit("symbols")
    .default("0"),
    Param::new(
        "frame",
        Domain::Int(1, 1 << 30),
        "how often the preamble comes again",
    )
    .unit("symbols"),
    Param::new(
        "framed",
        Domain::Flag,
        "the symbols form lowcrest's own frames, which sets `preamble` and `frame`",
    )
    .default("false"),
];

/// Name, settings, and the tones set aside when a method needs some.
const PROFILES: [(&str, &str, &str); 2] = [
    (
        "link64",
        "fft=64,cp=16,window=4,carriers=48,pilots=-21,-7,7,21",
        "6",
    ),
    (
        "link1024",
        "fft=1024,cp=128,window=16,carriers=800,pilots=32",
        "40",
    ),
];

fn profile(settings: &Settings) -> Option<(&'static str, &'static str, &'static str)> {
    PROFILES
        .into_iter()
        .find(|profile| settings.is("profile", profile.0))
}

/// For a method that needs reserved tones: a profile sets some aside, unless the settings name their own.
pub fn set_tones_aside(settings: &mut Settings) -> Result<()> {
    profile(settings)
        .filter(|_| !settings.is_given("reserved"))
        .map_or(Ok(()), |(_, _, tones)| settings.set("reserved", tones))
}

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
/// A layout is read from text, with the keys of a flowgraph file's `[layout]` table. Carriers are numbered
/// from `-fft/2`, and a list may hold ranges such as `-26..26`.
///
/// | Key | Meaning | Range | Default |
/// |---|---|---|---|
/// | `profile` | A preset for the rest | `link64`, `link1024` | |
/// | `fft` | Carriers, used or not | 2 to 32768 | |
/// | `cp` | Cyclic prefix, in samples | 0 to `fft` | 0 |
/// | `qam` | Constellation points | 2, 4, 16, 64, 256 | 16 |
/// | `carriers` | Carriers in use | A list, or a count of data carriers around an empty DC | All |
/// | `pilots` | Pilot carriers | A list or a count | None |
/// | `reserved` | Tones for tone reservation | A list, a count, or `empty` | None |
/// | `window` | Overlap between symbols, in samples | 0 to `cp` | 0 |
/// | `oversample` | Output samples for each of the symbol's own | 1 to 16 | 1 |
/// | `preamble`, `frame` | No method changes the first `preamble` symbols of each `frame` | | 0, endless |
/// | `framed` | The symbols form the frames of a [`Framer`](crate::blocks::Framer), which sets those two | | `false` |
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
    /// Each symbol's empty carriers are its reserved tones.
    pub(crate) reserve_empty: bool,
    pub(crate) preamble: usize,
    pub(crate) frame: Option<usize>,
    pub(crate) framed: bool,
}

enum Selection {
    Count(usize),
    /// Indices from the lowest carrier.
    List(Vec<usize>),
}

impl Selection {
    fn read(settings: &Settings, key: &str, fft: usize) -> Result<Option<Self>> {
        settings
            .get(key)
            .map(|text| Self::parse(text, fft).about(format!("`{key}`")))
            .transpose()
    }

    fn parse(text: &str, fft: usize) -> Result<Self> {
        if let Ok(count) = text.trim().parse::<usize>() {
            return if count <= fft {
                Ok(Self::Count(count))
            } else {
                Err(usage!("{count} is more than the {fft} carriers"))
            };
        }
        let low = -(fft as i64 / 2);
        let index = |word: &str| match word.trim().parse::<i64>() {
            Ok(k) if (low..low + fft as i64).contains(&k) => Ok((k - low) as usize),
            Ok(k) => Err(usage!(
                "carrier {k} is outside {low} to {}",
                low + fft as i64 - 1
            )),
            Err(_) => Err(usage!(
                "`{}` is not a carrier; give a count, or a list such as -26..-1,7",
                word.escape_debug()
            )),
        };
        let mut listed = vec![false; fft];
        for item in text.split(',').filter(|item| !item.trim().is_empty()) {
            let (first, last) = item
                .split_once("..")
                .or(item.split_once(':'))
                .unwrap_or((item, item));
            let (first, last) = (index(first)?, index(last)?);
            if first > last {
                return Err(usage!("the range `{item}` runs backwards"));
            }
            listed[first..=last].fill(true);
        }
        Ok(Self::List((0..fft).filter(|&k| listed[k]).collect()))
    }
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

    pub(crate) fn new(given: &Settings) -> Result<Self> {
        let mut settings = given.clone();
        if let Some((_, preset, _)) = profile(given) {
            settings = Settings::parse(PARAMS, preset)?;
            if given.is_given("cp") {
                settings.set(
                    "window",
                    &settings.int("window").min(given.int("cp")).to_string(),
                )?;
            }
            given
                .given()
                .try_for_each(|(param, value)| settings.set(param.key, value))?;
        }
        let fft = settings
            .maybe_int("fft")
            .ok_or_else(|| usage!("the layout needs `fft` or `profile`"))?;
        let mut layout = Self {
            settings: given.clone(),
            fft,
            cp: settings.int("cp"),
            window: settings.int("window"),
            oversample: settings.int("oversample"),
            constellation: Constellation::new(settings.int("qam")),
            roles: vec![Role::Unused; fft],
            reserve_empty: settings.is("reserved", "empty"),
            preamble: settings.int("preamble"),
            frame: settings.maybe_int("frame"),
            framed: settings.flag("framed"),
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
            Selection::read(&settings, "carriers", fft)?,
            Selection::read(&settings, "pilots", fft)?,
        )?;
        if !layout.reserve_empty {
            layout.reserve(Selection::read(&settings, "reserved", fft)?)?;
        }
        if layout.count(Role::Data) == 0 {
            return Err(usage!("the layout leaves no carrier for data"));
        }
        if layout.framed {
            if settings.is_given("preamble") || settings.is_given("frame") {
                return Err(usage!("`framed` sets `preamble` and `frame` itself"));
            }
            let (preamble, data) = super::frame::shape(&layout)?;
            (layout.preamble, layout.frame) = (preamble, Some(preamble + data));
        }
        Ok(layout)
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
                let (dc, total) = (self.dc(), count + pilot_count);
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
