//! A method's name together with its settings.

use std::fmt;
use std::str::FromStr;

use super::blind::options::ReduceOptions;
use super::registry::REGISTRY;
use super::symbol_method::{Entry, Family, Planned};
use super::tone_options::ToneOptions;
use super::{ace, candidates, derandomize, extend, nehari, signs};
use crate::error::{About, Error, Result, unknown, usage};
use crate::ofdm::layout::{self, Role};
use crate::ofdm::{Coding, Layout};
use crate::settings::Settings;

/// A reduction method with its settings, read from `NAME[:key=value,...]`.
///
/// It can also be made from any of the structs of options in [`mod@crate::reduce`], with
/// `Method::try_from(&options)`. `lowcrest methods` lists the names, and each key's unit, range and default.
///
/// ```
/// let method: lowcrest::Method = "derandomize:rotations=4,flips=1".parse()?;
/// assert_eq!(method.name(), "derandomize");
/// assert!("derandomize:rotations=0".parse::<lowcrest::Method>().is_err());
/// # Ok::<(), lowcrest::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Method {
    pub(crate) entry: &'static Entry,
    pub(crate) settings: Settings,
}

impl Method {
    /// The name, without settings.
    pub fn name(&self) -> &'static str {
        self.entry.name
    }

    pub(crate) fn family(&self) -> Family {
        self.entry.family
    }

    pub(crate) fn coding(&self, layout: &Layout) -> Result<Coding> {
        let coding = (self.entry.coding)(&self.settings, layout);
        coding.check(layout).about(self.name())?;
        Ok(coding)
    }

    pub(crate) fn plan(&self, layout: &Layout) -> Planned {
        self.coding(layout)?;
        if self.family() == Family::Tones
            && !layout.reserve_empty
            && layout.count(Role::Reserved) == 0
        {
            return Err(usage!(
                "{} needs reserved tones: give `reserved` a list, a count or `empty`",
                self.name()
            ));
        }
        (self.entry.plan)(&self.settings, layout).about(self.name())
    }

    /// Refuses to take over in a running stream whose receiver, set up for `coding`, could not decode the result.
    /// `earlier` are the methods before this one.
    pub(crate) fn check_decodable(
        &self,
        earlier: &[Method],
        coding: Coding,
        layout: &Layout,
    ) -> Result<()> {
        Self::coding_of_chain(&[earlier, std::slice::from_ref(self)].concat(), layout)?;
        let decodable = match self.family() {
            Family::Choice => coding.decodes(&self.coding(layout)?),
            Family::Outward => !coding.fold,
            Family::None | Family::Tones | Family::Waveform => true,
        };
        if !decodable {
            return Err(usage!(
                "the receiver of this stream could not decode {self}; start the run with it instead"
            ));
        }
        Ok(())
    }

    /// The options of a method that works on any waveform.
    pub(crate) fn blind_options(&self, rate_hz: Option<f64>) -> Result<ReduceOptions> {
        if self.family() != Family::Waveform {
            return Err(usage!(
                "{} works on symbols; this stream takes peak-cancel or clip-filter",
                self.name()
            ));
        }
        Ok(ReduceOptions {
            rate_hz,
            ..ReduceOptions::from_settings(&self.settings)
        })
    }

    /// The coding of methods applied one after another, if each leaves the others' work whole.
    pub(crate) fn coding_of_chain(chain: &[Method], layout: &Layout) -> Result<Coding> {
        let working: Vec<&Method> = chain
            .iter()
            .filter(|method| method.family() != Family::None)
            .collect();
        for (i, later) in working.iter().enumerate().skip(1) {
            let undone = working[..i].iter().find(|earlier| match later.family() {
                Family::Choice => true,
                Family::Outward => earlier.family() != Family::Tones,
                Family::Tones => matches!(earlier.family(), Family::Tones | Family::Waveform),
                Family::Waveform | Family::None => false,
            });
            if let Some(earlier) = undone {
                return Err(usage!(
                    "{} cannot follow {}: use one constellation method, then one for reserved tones",
                    later.name(),
                    earlier.name()
                ));
            }
        }
        working
            .iter()
            .find(|method| method.family() != Family::Tones)
            .map_or(Ok(Coding::default()), |first| first.coding(layout))
    }
}

/// Makes a method of each struct of options, whose line in the registry follows from them.
macro_rules! from_options {
    ($($options:ty => $entry:expr,)*) => {$(
        impl TryFrom<&$options> for Method {
            type Error = Error;

            fn try_from(options: &$options) -> Result<Self> {
                let entry_of: fn(&$options) -> &'static Entry = $entry;
                let entry = entry_of(options);
                let settings = options.write(Settings::new(entry.params))?;
                Ok(Self { entry, settings })
            }
        }
    )*};
}

from_options! {
    ace::AceOptions => |_| &ace::ENTRY,
    candidates::SlmOptions => |_| &candidates::SLM,
    derandomize::DerandomizeOptions => |_| &derandomize::ENTRY,
    extend::ExtendOptions => |_| &extend::ENTRY,
    nehari::NehariOptions => |_| &nehari::ENTRY,
    signs::SignsOptions => |_| &signs::ENTRY,
    ToneOptions => |options| options.method.entry(),
}

impl TryFrom<&ReduceOptions> for Method {
    type Error = Error;

    fn try_from(options: &ReduceOptions) -> Result<Self> {
        Ok(Self {
            entry: super::blind::entries::entry(options.method),
            settings: options.to_settings()?,
        })
    }
}

impl Layout {
    /// Reads `key=value,...` as `parse` does. If `method` reserves tones, a profile sets its own aside, as in the command.
    pub fn for_method(text: &str, method: &Method) -> Result<Self> {
        let mut settings = Settings::parse(layout::PARAMS, text)?;
        if method.family() == Family::Tones {
            layout::set_tones_aside(&mut settings)?;
        }
        Self::new(&settings)
    }
}

/// The options of `peak-cancel` or `clip-filter`. Any other method is refused.
impl TryFrom<&Method> for ReduceOptions {
    type Error = Error;

    fn try_from(method: &Method) -> Result<Self> {
        method.blind_options(None)
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        let name = name.trim();
        let Some(entry) = REGISTRY.iter().find(|entry| entry.name == name) else {
            return Err(unknown(
                "method",
                name,
                REGISTRY.iter().map(|entry| entry.name),
            ));
        };
        Ok(Self {
            entry,
            settings: Settings::parse(entry.params, settings).about(name)?,
        })
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.settings.given().next() {
            Some(_) => write!(f, "{}:{}", self.name(), self.settings),
            None => f.write_str(self.name()),
        }
    }
}
