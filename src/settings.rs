//! Named, checked settings. Methods, blocks and layouts each declare their keys once, as a list of
//! [`Param`]; the command line, flowgraph files, messages and the web UI all read that list.

use serde_json::{Value, json};

use crate::error::{Result, unknown, usage};
use crate::units::parse_hz;

/// The values that a key takes.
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

/// One key.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Param {
    pub key: &'static str,
    pub domain: Domain,
    pub unit: &'static str,
    /// Without a default the key may stay unset, which `auto` asks for.
    pub default: Option<&'static str>,
    pub doc: &'static str,
    /// Whether it may change while the stream runs.
    pub live: bool,
}

impl Param {
    pub const fn new(key: &'static str, domain: Domain, doc: &'static str) -> Self {
        Self {
            key,
            domain,
            unit: "",
            default: None,
            doc,
            live: false,
        }
    }

    pub const fn unit(self, unit: &'static str) -> Self {
        Self { unit, ..self }
    }

    pub const fn default(self, value: &'static str) -> Self {
        Self {
            default: Some(value),
            ..self
        }
    }

    pub const fn live(self) -> Self {
        Self { live: true, ..self }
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

    /// The key as JSON, for listings and for the web UI's controls.
    pub fn describe(&self) -> Value {
        let mut described = match self.domain {
            Domain::Int(low, high) => json!({ "kind": "integer", "min": low, "max": high }),
            Domain::Float(low, high) => json!({ "kind": "number", "min": low, "max": high }),
            Domain::Choice(names) => json!({ "kind": "choice", "choices": names }),
            Domain::Flag => json!({ "kind": "flag" }),
            Domain::Text | Domain::Path => json!({ "kind": "text" }),
            Domain::Method => json!({ "kind": "method" }),
        };
        for (key, value) in [
            ("key", json!(self.key)),
            ("unit", json!(self.unit)),
            ("default", json!(self.default)),
            ("doc", json!(self.doc)),
        ] {
            described[key] = value;
        }
        described
    }

    /// Checks `text`, and gives its one spelling.
    fn canonical(&self, text: &str) -> Result<String> {
        let word = text.trim().to_lowercase();
        let number = if self.unit == "Hz" {
            parse_hz(&word)
        } else {
            word.parse::<f64>().ok()
        };
        let value = match self.domain {
            Domain::Int(low, high) => number
                .filter(|n| n.fract() == 0.0 && (low as f64..=high as f64).contains(n))
                .map(|n| (n as u64).to_string()),
            Domain::Float(low, high) => number
                .filter(|n| (low..=high).contains(n))
                .map(|n| n.to_string()),
            Domain::Choice(names) => names.contains(&word.as_str()).then_some(word),
            Domain::Flag => ["true", "false"].contains(&word.as_str()).then_some(word),
            Domain::Text | Domain::Path | Domain::Method => {
                (!text.is_empty()).then(|| text.to_string())
            }
        };
        value.ok_or_else(|| {
            usage!(
                "`{}` must be {}, not `{}`",
                self.key,
                self.range(),
                text.escape_debug()
            )
        })
    }
}

/// Values for one list of keys. Reading a key that the list lacks is a bug in the caller, and panics.
#[derive(Debug, Clone, PartialEq)]
pub struct Settings {
    params: &'static [Param],
    values: Vec<Option<String>>,
}

impl Settings {
    pub fn new(params: &'static [Param]) -> Self {
        Self {
            params,
            values: vec![None; params.len()],
        }
    }

    /// Reads `key=value,...`.
    pub fn parse(params: &'static [Param], text: &str) -> Result<Self> {
        let mut settings = Self::new(params);
        for (key, value) in pairs(text)? {
            settings.set(&key, &value)?;
        }
        Ok(settings)
    }

    pub fn params(&self) -> &'static [Param] {
        self.params
    }

    pub fn param(&self, key: &str) -> Option<&'static Param> {
        self.params.iter().find(|param| param.key == key)
    }

    pub fn set(&mut self, key: &str, text: &str) -> Result<()> {
        let Some(index) = self.params.iter().position(|param| param.key == key) else {
            return Err(unknown(
                "key",
                key,
                self.params.iter().map(|param| param.key),
            ));
        };
        let param = &self.params[index];
        let automatic =
            param.default.is_none() && param.domain != Domain::Path && text.trim() == "auto";
        self.values[index] = if automatic {
            None
        } else {
            Some(param.canonical(text)?)
        };
        Ok(())
    }

    fn index(&self, key: &str) -> usize {
        self.params
            .iter()
            .position(|param| param.key == key)
            .unwrap_or_else(|| panic!("`{key}` is not declared"))
    }

    /// Whether the user chose this key's value.
    pub fn is_given(&self, key: &str) -> bool {
        self.values[self.index(key)].is_some()
    }

    /// The keys that the user chose, with their values.
    pub fn given(&self) -> impl Iterator<Item = (&'static Param, &str)> {
        self.params
            .iter()
            .zip(&self.values)
            .filter_map(|(param, value)| Some((param, value.as_deref()?)))
    }

    /// The chosen value, or else the default.
    pub fn get(&self, key: &str) -> Option<&str> {
        let index = self.index(key);
        self.values[index].as_deref().or(self.params[index].default)
    }

    pub fn required(&self, key: &str) -> Result<&str> {
        self.get(key)
            .ok_or_else(|| usage!("`{key}` is missing: {}", self.params[self.index(key)].doc))
    }

    pub fn maybe_float(&self, key: &str) -> Option<f64> {
        self.get(key)?.parse().ok()
    }

    pub fn maybe_int(&self, key: &str) -> Option<usize> {
        self.get(key)?.parse().ok()
    }

    pub fn float(&self, key: &str) -> f64 {
        self.maybe_float(key)
            .unwrap_or_else(|| panic!("`{key}` has no default"))
    }

    pub fn int(&self, key: &str) -> usize {
        self.float(key) as usize
    }

    pub fn is(&self, key: &str, value: &str) -> bool {
        self.get(key) == Some(value)
    }

    pub fn flag(&self, key: &str) -> bool {
        self.is(key, "true")
    }
}

/// The chosen values, as [`Settings::parse`] reads them.
impl std::fmt::Display for Settings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(
            &self
                .given()
                .map(|(param, value)| format!("{}={value}", param.key))
                .collect::<Vec<_>>()
                .join(","),
        )
    }
}

/// Splits `key=value,...`. A piece without `=` continues the value before it, so values may be lists.
pub fn pairs(text: &str) -> Result<Vec<(String, String)>> {
    let mut pairs: Vec<(String, String)> = Vec::new();
    if text.trim().is_empty() {
        return Ok(pairs);
    }
    for piece in text.split(',') {
        match (piece.split_once('='), pairs.last_mut()) {
            (Some((key, value)), _) => {
                let key = key.trim();
                if pairs.iter().any(|pair| pair.0 == key) {
                    return Err(usage!("`{}` is given twice", key.escape_debug()));
                }
                pairs.push((key.into(), value.trim().into()));
            }
            (None, Some(last)) => last.1 += &format!(",{}", piece.trim()),
            (None, None) => {
                return Err(usage!("expected key=value, not `{}`", piece.escape_debug()));
            }
        }
    }
    Ok(pairs)
}

#[cfg(test)]
mod tests {
    use super::*;

    const PARAMS: &[Param] = &[
        Param::new("rotations", Domain::Int(1, 8), "").default("4"),
        Param::new("rate", Domain::Float(1.0, 1e9), "").unit("Hz"),
        Param::new("tones", Domain::Text, ""),
    ];

    #[test]
    fn lists_units_and_defaults_are_read() {
        let settings = Settings::parse(PARAMS, "tones=1, -5,9, rate=2 MHz").unwrap();
        assert_eq!(
            (
                settings.get("tones"),
                settings.float("rate"),
                settings.int("rotations")
            ),
            (Some("1,-5,9"), 2e6, 4)
        );
    }

    #[test]
    fn a_refusal_names_the_key_and_the_remedy() {
        for (text, hint) in [
            ("rotation=2", "did you mean `rotations`"),
            ("rotations=9", "from 1 to 8"),
            ("rotations=1.5", "whole number"),
            ("rate=nan", "`rate` must be"),
            ("rotations=1,rotations=2", "twice"),
            ("rotations", "key=value"),
        ] {
            let error = Settings::parse(PARAMS, text).unwrap_err().to_string();
            assert!(error.contains(hint), "{text}: {error}");
        }
    }
}
