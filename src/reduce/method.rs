//! A method's name together with its settings.

use std::fmt;
use std::str::FromStr;

use super::{Entry, Family, Planned, REGISTRY};
use crate::error::{About, Error, Result, unknown, usage};
use crate::ofdm::layout::Role;
use crate::ofdm::{Coding, Layout};
use crate::settings::Settings;

/// A reduction method with its settings, read from `NAME[:key=value,...]`.
///
/// `lowcrest methods` lists the names, and each key's unit, range and default.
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

    /// The coding of methods applied one after another, if each leaves the others' work whole.
    pub(crate) fn coding_of_chain(chain: &[Method], layout: &Layout) -> Result<Coding> {
        let working: Vec<&Method> = chain
            .iter()
            .filter(|method| method.family() != Family::None)
            .collect();
        for (i, later) in working.iter().enumerate().skip(1) {
            let spoilt = working[..i].iter().find(|earlier| match later.family() {
                Family::Choice => true,
                Family::Outward => earlier.family() != Family::Tones,
                Family::Tones => matches!(earlier.family(), Family::Tones | Family::Waveform),
                Family::Waveform | Family::None => false,
            });
            if let Some(earlier) = spoilt {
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
