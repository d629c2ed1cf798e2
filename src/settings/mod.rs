//! Named, checked settings.
//!
//! Methods, blocks and layouts each declare their keys once. The command line, flowgraph files, messages and the web
//! UI all parse text into [`Settings`] by those keys, and code reads typed values back through the same keys.

mod declare;
pub mod key;
mod param;

use std::fmt;

pub(crate) use declare::declare_options;
pub use key::{Choice, Key, Setting};
pub use param::{Domain, Param, Scalar, Value};

use crate::error::{Result, unknown, usage};

/// The values that the user gave for one list of keys.
#[derive(Debug, Clone, PartialEq)]
pub struct Settings {
    params: &'static [Param],
    values: Vec<Option<Value>>,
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

    pub fn param(&self, name: &str) -> Option<&'static Param> {
        self.params.iter().find(|param| param.key == name)
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.params.iter().position(|param| param.key == name)
    }

    /// Sets a key from a user's text.
    pub fn set(&mut self, name: &str, text: &str) -> Result<()> {
        let Some(index) = self.position(name) else {
            return Err(unknown(
                "key",
                name,
                self.params.iter().map(|param| param.key),
            ));
        };
        let param = &self.params[index];
        let unset =
            param.default.is_none() && param.domain != Domain::Path && text.trim() == "auto";
        self.values[index] = if unset {
            None
        } else {
            Some(param.parse(text)?)
        };
        Ok(())
    }

    /// Sets a key to a typed value, with the same check as [`Self::set`]. A default is left out.
    pub fn put<T: Setting>(&mut self, key: &Key<T>, value: &T) -> Result<()> {
        match value.to_text() {
            Some(text) if *value != self.get(key) => self.set(key.param.key, &text),
            _ => Ok(()),
        }
    }

    /// The value that was given, or else the default that this list has for the key, or else the key's own.
    pub fn get<T: Setting>(&self, key: &Key<T>) -> T {
        let value = self.value(&key.param);
        value
            .and_then(|value| T::from_value(&value))
            .unwrap_or_else(|| key.default_value())
    }

    /// The value of a key that has no default, and must be given.
    pub fn required<T: Setting>(&self, key: &Key<Option<T>>) -> Result<T> {
        self.get(key)
            .ok_or_else(|| usage!("`{}` is missing: {}", key.param.key, key.param.doc))
    }

    /// As [`Self::get`], for code that handles keys of any type.
    pub fn value(&self, param: &Param) -> Option<Value> {
        let index = self.position(param.key)?;
        self.values[index]
            .clone()
            .or(self.params[index].default_value())
    }

    /// Whether this list has the key at all.
    pub fn has(&self, param: &Param) -> bool {
        self.position(param.key).is_some()
    }

    /// Whether the user chose this key's value.
    pub fn is_given(&self, param: &Param) -> bool {
        self.given().any(|(given, _)| given.key == param.key)
    }

    /// The keys that the user chose, with their values.
    pub fn given(&self) -> impl Iterator<Item = (&'static Param, &Value)> {
        let all = self.params.iter().zip(&self.values);
        all.filter_map(|(param, value)| Some((param, value.as_ref()?)))
    }
}

/// The chosen values, as [`Settings::parse`] reads them.
impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs: Vec<String> = self
            .given()
            .map(|(param, value)| format!("{}={value}", param.key))
            .collect();
        f.write_str(&pairs.join(","))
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

    const ROTATIONS: Key<usize> = key::int("rotations", 1, 8, "").default(4);
    const RATE: Key<Option<f64>> = key::float("rate", 1.0, 1e9, "").unit("Hz");
    const TONES: Key<Option<String>> = key::text("tones", Domain::Text, "");
    const PARAMS: &[Param] = &[ROTATIONS.param, RATE.param, TONES.param];

    #[test]
    fn lists_units_and_defaults_are_read() {
        let settings = Settings::parse(PARAMS, "tones=1, -5,9, rate=2 MHz").unwrap();
        assert_eq!(settings.get(&TONES).unwrap(), "1,-5,9");
        assert_eq!(settings.get(&RATE), Some(2e6));
        assert_eq!(settings.get(&ROTATIONS), 4);
    }

    #[test]
    fn a_typed_value_is_checked_as_text_is() {
        let mut settings = Settings::new(PARAMS);
        assert_eq!(settings.put(&ROTATIONS, &9), settings.set("rotations", "9"));
        assert!(settings.put(&RATE, &Some(f64::NAN)).is_err());
        settings.put(&RATE, &Some(1.0 + 1e-15)).unwrap();
        assert_eq!(settings.get(&RATE), Some(1.0 + 1e-15));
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
