//! The crate's one error type.

use std::fmt::Display;

/// Why something was refused or failed. The text names the cause and, where there is one, the remedy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is unknown, out of range or in conflict with another. The command exits with 2.
    #[error("{0}")]
    Usage(String),
    /// The input is unusable, or an output or a device has failed. The command exits with 1.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    /// The same error, led by the file, block or option that it is about.
    pub(crate) fn about(self, subject: impl Display) -> Self {
        match self {
            Self::Usage(text) => Self::Usage(format!("{subject}: {text}")),
            Self::Failed(text) => Self::Failed(format!("{subject}: {text}")),
        }
    }
}

/// The result of anything in this crate that can be refused or fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Names the subject of an error from this crate or from the operating system.
pub trait About<T> {
    fn about(self, subject: impl Display) -> Result<T>;
}

impl<T> About<T> for Result<T> {
    fn about(self, subject: impl Display) -> Result<T> {
        self.map_err(|error| error.about(subject))
    }
}

impl<T> About<T> for std::io::Result<T> {
    fn about(self, subject: impl Display) -> Result<T> {
        self.map_err(|error| Error::Failed(format!("{subject}: {error}")))
    }
}

macro_rules! usage {
    ($($text:tt)*) => { $crate::error::Error::Usage(format!($($text)*)) };
}
macro_rules! failed {
    ($($text:tt)*) => { $crate::error::Error::Failed(format!($($text)*)) };
}
pub(crate) use {failed, usage};

/// Refuses a name that is not among the `known` ones, and offers the nearest.
pub fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    let known: Vec<&str> = known.into_iter().collect();
    let likeness = |other: &str| strsim::jaro_winkler(&name.to_lowercase(), other);
    let nearest = known
        .iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let name = name.escape_debug();
    let all = known.join(", ");
    match nearest {
        None => usage!("unknown {what} `{name}`: there are none"),
        Some(near) if likeness(near) > 0.8 => {
            usage!("unknown {what} `{name}`; did you mean `{near}`? (known: {all})")
        }
        Some(_) => usage!("unknown {what} `{name}` (known: {all})"),
    }
}
