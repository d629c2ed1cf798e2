//! A layout's keys, profiles and typed options.

use crate::error::Result;
use crate::settings::{Choice, Domain, Key, Param, Settings, key};

pub const MAX_FFT: u64 = 32768;

/// A preset layout.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// The 48 data carriers and 4 pilots of IEEE 802.11a, in an FFT of 64.
    Link64,
    /// 800 data carriers and 32 pilots, in an FFT of 1024.
    Link1024,
    /// IEEE 802.11a and g as other modulators make them: the same carriers as `Link64`, with no window and no tones to spare.
    Wifi,
}

impl Choice for Profile {
    const NAMES: &[&str] = &["link64", "link1024", "wifi"];
    const VALUES: &[Self] = &[Self::Link64, Self::Link1024, Self::Wifi];
}

impl Profile {
    fn preset(self) -> &'static str {
        match self {
            Self::Link64 => "fft=64,cp=16,window=4,carriers=48,pilots=-21,-7,7,21",
            Self::Link1024 => "fft=1024,cp=128,window=16,carriers=800,pilots=32",
            Self::Wifi => "fft=64,cp=16,carriers=48,pilots=-21,-7,7,21",
        }
    }

    /// The tones that it sets aside for a method that needs some.
    fn tones(self) -> usize {
        match self {
            Self::Link64 => 6,
            Self::Link1024 => 40,
            Self::Wifi => 0,
        }
    }
}

/// The number of points in a constellation.
#[derive(Clone, Copy, PartialEq)]
pub struct Points(pub usize);

impl Choice for Points {
    const NAMES: &[&str] = &["2", "4", "16", "64", "256"];
    const VALUES: &[Self] = &[Self(2), Self(4), Self(16), Self(64), Self(256)];
}

pub const PROFILE: Key<Option<Profile>> =
    key::optional_choice("profile", "a preset for the keys below");
pub const FFT: Key<Option<usize>> =
    key::int("fft", 2, MAX_FFT, "carriers in a symbol, used or not");
pub const CP: Key<usize> = key::int("cp", 0, MAX_FFT, "cyclic prefix")
    .unit("samples")
    .default(0);
pub const QAM: Key<Option<Points>> =
    key::optional_choice("qam", "points of the constellation; unset, 16");
pub const CARRIERS: Key<Option<String>> = key::text(
    "carriers",
    Domain::Text,
    "the carriers in use: a list, or a count of data carriers around an empty DC",
);
pub const PILOTS: Key<Option<String>> = key::text(
    "pilots",
    Domain::Text,
    "pilot carriers: a list, or a count to spread evenly",
);
pub const RESERVED: Key<Option<String>> = key::text(
    "reserved",
    Domain::Text,
    "reserved tones: a list, a count to choose, or `empty`",
);
pub const WINDOW: Key<usize> = key::int(
    "window",
    0,
    MAX_FFT,
    "raised-cosine overlap between symbols",
)
.unit("samples")
.default(0);
pub const OVERSAMPLE: Key<usize> =
    key::int("oversample", 1, 16, "samples for each of the symbol's own").default(1);
pub const PREAMBLE: Key<usize> = key::int(
    "preamble",
    0,
    1 << 20,
    "leading symbols that no method may change",
)
.unit("symbols")
.default(0);
pub const FRAME: Key<Option<usize>> =
    key::int("frame", 1, 1 << 30, "how often the preamble comes again").unit("symbols");
pub const FRAMED: Key<bool> = key::flag(
    "framed",
    false,
    "the symbols form lowcrest's own frames, which sets `preamble` and `frame`",
);

pub const PARAMS: &[Param] = &[
    PROFILE.param,
    FFT.param,
    CP.param,
    QAM.param,
    CARRIERS.param,
    PILOTS.param,
    RESERVED.param,
    WINDOW.param,
    OVERSAMPLE.param,
    PREAMBLE.param,
    FRAME.param,
    FRAMED.param,
];

/// The `given` settings laid over those of their profile.
pub fn with_profile(given: &Settings) -> Result<Settings> {
    let Some(profile) = given.get(&PROFILE) else {
        return Ok(given.clone());
    };
    let mut settings = Settings::parse(PARAMS, profile.preset())?;
    if given.is_given(&CP.param) {
        // A shorter prefix shortens the profile's window with it.
        settings.put(&WINDOW, &settings.get(&WINDOW).min(given.get(&CP)))?;
    }
    for (param, value) in given.given() {
        settings.set(param.key, &value.to_string())?;
    }
    Ok(settings)
}

/// For a method that needs reserved tones: a profile sets some aside, unless the settings name their own.
pub fn set_tones_aside(settings: &mut Settings) -> Result<()> {
    match (settings.get(&PROFILE), settings.get(&RESERVED)) {
        (Some(profile), None) => settings.put(&RESERVED, &Some(profile.tones().to_string())),
        _ => Ok(()),
    }
}

/// Some of a symbol's carriers.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Carriers {
    /// This many, which the layout places.
    Count(usize),
    /// These, numbered from `-fft/2`.
    List(Vec<i64>),
    /// For reserved tones only: those that are empty in each symbol.
    Empty,
}

impl Carriers {
    fn text(&self) -> String {
        match self {
            Self::Count(count) => count.to_string(),
            // The last comma tells a list of one from a count.
            Self::List(numbers) => {
                numbers
                    .iter()
                    .map(i64::to_string)
                    .collect::<Vec<_>>()
                    .join(",")
                    + ","
            }
            Self::Empty => "empty".into(),
        }
    }
}

/// Describes a [`Layout`](crate::Layout), whose documentation has the ranges and defaults. A field that is unset
/// takes the profile's value, or else the default.
///
/// ```
/// use lowcrest::ofdm::{Carriers, Layout, LayoutOptions};
///
/// let mut options = LayoutOptions::default();
/// options.fft = Some(512);
/// options.cp = Some(32);
/// options.reserved = Some(Carriers::Count(25));
/// assert_eq!(Layout::with_options(&options)?.symbol_samples(), 544);
/// # Ok::<(), lowcrest::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct LayoutOptions {
    /// A preset for the rest.
    pub profile: Option<Profile>,
    /// Carriers in a symbol, used or not.
    pub fft: Option<usize>,
    /// The cyclic prefix, in samples.
    pub cp: Option<usize>,
    /// Points in the constellation.
    pub qam: Option<usize>,
    /// The carriers in use. A count is of data carriers around an empty DC.
    pub carriers: Option<Carriers>,
    /// The pilots. A count is spread evenly.
    pub pilots: Option<Carriers>,
    /// The tones for tone reservation.
    pub reserved: Option<Carriers>,
    /// The overlap between symbols, in samples.
    pub window: Option<usize>,
    /// Output samples for each of the symbol's own.
    pub oversample: Option<usize>,
    /// Symbols at the start of each frame that no method may change.
    pub preamble: Option<usize>,
    /// Symbols in a frame.
    pub frame: Option<usize>,
    /// The symbols form lowcrest's own frames.
    pub framed: bool,
}

impl LayoutOptions {
    pub(crate) fn to_settings(&self) -> Result<Settings> {
        let mut settings = Settings::new(PARAMS);
        settings.put(&PROFILE, &self.profile)?;
        settings.put(&FRAMED, &self.framed)?;
        let numbers = [
            (FFT.param, self.fft),
            (CP.param, self.cp),
            (QAM.param, self.qam),
            (WINDOW.param, self.window),
            (OVERSAMPLE.param, self.oversample),
            (PREAMBLE.param, self.preamble),
            (FRAME.param, self.frame),
        ];
        for (param, number) in numbers {
            // Even a default is kept, because it overrides the profile.
            if let Some(number) = number {
                settings.set(param.key, &number.to_string())?;
            }
        }
        for (key, carriers) in [
            (CARRIERS, &self.carriers),
            (PILOTS, &self.pilots),
            (RESERVED, &self.reserved),
        ] {
            settings.put(&key, &carriers.as_ref().map(Carriers::text))?;
        }
        Ok(settings)
    }
}
