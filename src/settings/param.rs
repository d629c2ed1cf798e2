//! The description of one setting: its name, its range and its default.

use std::fmt;

use serde::Serialize;

use crate::error::{Result, usage};
use crate::units::parse_hz;

/// The values that a setting takes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Domain {
    Int(u64, u64),
    Float(f64, f64),
    Choice(&'static [&'static str]),
    Flag,
    Text,
    /// A file name. In a flowgraph file it is relative to that file.
    Path,
    /// `NAME[:key=value,...]`.
    Method,
}

/// A value that can be a constant, as a default must be.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scalar {
    Int(u64),
    Float(f64),
    Flag(bool),
    Word(&'static str),
}

/// A value that has been parsed and checked.
#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Scalar(Scalar),
    Text(String),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar(Scalar::Int(number)) => number.fmt(f),
            Self::Scalar(Scalar::Float(number)) => number.fmt(f),
            Self::Scalar(Scalar::Flag(flag)) => flag.fmt(f),
            Self::Scalar(Scalar::Word(word)) => word.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

/// One setting, as listings and the web UI see it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Param {
    pub key: &'static str,
    pub domain: Domain,
    pub unit: &'static str,
    /// Without a default the setting may stay unset, which the text `auto` asks for.
    pub default: Option<Scalar>,
    pub doc: &'static str,
    /// Whether it may change while the stream runs.
    pub live: bool,
    /// For a key of a method: it cannot change while the stream runs, even if the method can.
    pub fixed: bool,
}

/// A [`Param`] in the form that JSON listings have.
#[derive(Serialize)]
pub struct Listed {
    #[serde(flatten)]
    domain: ListedDomain,
    key: &'static str,
    unit: &'static str,
    default: Option<String>,
    doc: &'static str,
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum ListedDomain {
    Integer { min: u64, max: u64 },
    Number { min: f64, max: f64 },
    Choice { choices: &'static [&'static str] },
    Flag,
    Text,
    Method,
}

impl Param {
    pub fn default_value(&self) -> Option<Value> {
        self.default.map(Value::Scalar)
    }

    /// The accepted values, in words.
    pub fn range(&self) -> String {
        let text = match self.domain {
            Domain::Int(low, high) => format!("a whole number from {low} to {high} {}", self.unit),
            Domain::Float(low, high) if high >= 1e6 => {
                format!("a number from {low} to {high:e} {}", self.unit)
            }
            Domain::Float(low, high) => format!("a number from {low} to {high} {}", self.unit),
            Domain::Choice(names) => format!("one of {}", names.join(", ")),
            Domain::Flag => "true or false".into(),
            Domain::Text => "text".into(),
            Domain::Path => "a file name".into(),
            Domain::Method => "NAME[:key=value,...]".into(),
        };
        text.trim_end().into()
    }

    pub fn listed(&self) -> Listed {
        let domain = match self.domain {
            Domain::Int(min, max) => ListedDomain::Integer { min, max },
            Domain::Float(min, max) => ListedDomain::Number { min, max },
            Domain::Choice(choices) => ListedDomain::Choice { choices },
            Domain::Flag => ListedDomain::Flag,
            Domain::Text | Domain::Path => ListedDomain::Text,
            Domain::Method => ListedDomain::Method,
        };
        let default = self.default_value().map(|value| value.to_string());
        Listed {
            domain,
            key: self.key,
            unit: self.unit,
            default,
            doc: self.doc,
        }
    }

    /// Parses `text`, and checks that it is in range.
    pub fn parse(&self, text: &str) -> Result<Value> {
        let word = text.trim().to_lowercase();
        let number = if self.unit == "Hz" {
            parse_hz(&word)
        } else {
            let bare = word.strip_suffix(&self.unit.to_lowercase());
            bare.unwrap_or(&word).trim_end().parse::<f64>().ok()
        };
        let scalar = match self.domain {
            Domain::Int(low, high) => number
                .filter(|n| n.fract() == 0.0 && (low as f64..=high as f64).contains(n))
                .map(|n| Scalar::Int(n as u64)),
            Domain::Float(low, high) => number
                .filter(|n| (low..=high).contains(n))
                .map(Scalar::Float),
            Domain::Choice(names) => names
                .iter()
                .find(|name| **name == word)
                .map(|name| Scalar::Word(name)),
            Domain::Flag => word.parse().ok().map(Scalar::Flag),
            Domain::Text | Domain::Path | Domain::Method if text.is_empty() => None,
            Domain::Text | Domain::Path | Domain::Method => return Ok(Value::Text(text.into())),
        };
        scalar.map(Value::Scalar).ok_or_else(|| {
            usage!(
                "`{}` must be {}, not `{}`",
                self.key,
                self.range(),
                text.escape_debug()
            )
        })
    }
}
