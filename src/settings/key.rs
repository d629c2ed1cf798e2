//! Typed keys. Code reads a setting through its [`Key`], so the compiler checks both its name and its type.

use std::mem::ManuallyDrop;

use super::param::{Domain, Param, Scalar, Value};

/// A Rust type that a setting can have.
pub trait Setting: Clone + PartialEq {
    fn from_value(value: &Value) -> Option<Self>;
    /// `None` stands for a setting that is unset.
    fn to_text(&self) -> Option<String>;
}

/// An enum whose variants are the words that a setting takes.
pub trait Choice: Copy + PartialEq + 'static {
    /// The words. Unless the key is optional, the first is the default.
    const NAMES: &'static [&'static str];
    /// The variant for each word.
    const VALUES: &'static [Self];
}

macro_rules! scalar_setting {
    ($type:ty, $pattern:pat => $value:expr) => {
        impl Setting for $type {
            fn from_value(value: &Value) -> Option<Self> {
                match value {
                    $pattern => Some($value),
                    _ => None,
                }
            }

            fn to_text(&self) -> Option<String> {
                Some(self.to_string())
            }
        }
    };
}

scalar_setting!(f64, Value::Scalar(Scalar::Float(number)) => *number);
scalar_setting!(usize, Value::Scalar(Scalar::Int(number)) => *number as usize);
scalar_setting!(bool, Value::Scalar(Scalar::Flag(flag)) => *flag);
scalar_setting!(String, Value::Text(text) => text.clone());

impl<C: Choice> Setting for C {
    fn from_value(value: &Value) -> Option<Self> {
        let index = C::NAMES
            .iter()
            .position(|name| *value == Value::Scalar(Scalar::Word(name)))?;
        C::VALUES.get(index).copied()
    }

    fn to_text(&self) -> Option<String> {
        let index = C::VALUES.iter().position(|value| value == self)?;
        C::NAMES.get(index).map(ToString::to_string)
    }
}

impl<T: Setting> Setting for Option<T> {
    fn from_value(value: &Value) -> Option<Self> {
        T::from_value(value).map(Some)
    }

    fn to_text(&self) -> Option<String> {
        self.as_ref()?.to_text()
    }
}

/// A setting of type `T`. One that may stay unset has an `Option` for its type.
pub struct Key<T> {
    pub param: Param,
    /// It is never dropped, so that constants may take `param` out of a key of text.
    default: ManuallyDrop<T>,
}

const fn param(key: &'static str, domain: Domain, doc: &'static str) -> Param {
    Param {
        key,
        domain,
        unit: "",
        default: None,
        doc,
        live: false,
        fixed: false,
    }
}

const fn with_default<T>(mut param: Param, listed: Scalar, default: T) -> Key<T> {
    param.default = Some(listed);
    Key {
        param,
        default: ManuallyDrop::new(default),
    }
}

impl<T> Key<T> {
    pub fn default_value(&self) -> T
    where
        T: Clone,
    {
        T::clone(&self.default)
    }

    pub const fn unit(mut self, unit: &'static str) -> Self {
        self.param.unit = unit;
        self
    }

    /// Lets it change while the stream runs.
    pub const fn live(mut self) -> Self {
        self.param.live = true;
        self
    }

    /// See [`Param::fixed`].
    pub const fn fixed(mut self) -> Self {
        self.param.fixed = true;
        self
    }

    /// The same key, described in other words.
    pub const fn doc(mut self, doc: &'static str) -> Self {
        self.param.doc = doc;
        self
    }
}

impl Key<Option<f64>> {
    pub const fn default(self, value: f64) -> Key<f64> {
        with_default(self.param, Scalar::Float(value), value)
    }
}

impl Key<Option<usize>> {
    pub const fn default(self, value: usize) -> Key<usize> {
        with_default(self.param, Scalar::Int(value as u64), value)
    }
}

pub const fn float(key: &'static str, low: f64, high: f64, doc: &'static str) -> Key<Option<f64>> {
    Key {
        param: param(key, Domain::Float(low, high), doc),
        default: ManuallyDrop::new(None),
    }
}

pub const fn int(key: &'static str, low: u64, high: u64, doc: &'static str) -> Key<Option<usize>> {
    Key {
        param: param(key, Domain::Int(low, high), doc),
        default: ManuallyDrop::new(None),
    }
}

pub const fn flag(key: &'static str, default: bool, doc: &'static str) -> Key<bool> {
    with_default(
        param(key, Domain::Flag, doc),
        Scalar::Flag(default),
        default,
    )
}

pub const fn choice<C: Choice>(key: &'static str, doc: &'static str) -> Key<C> {
    with_default(
        param(key, Domain::Choice(C::NAMES), doc),
        Scalar::Word(C::NAMES[0]),
        C::VALUES[0],
    )
}

pub const fn optional_choice<C: Choice>(key: &'static str, doc: &'static str) -> Key<Option<C>> {
    Key {
        param: param(key, Domain::Choice(C::NAMES), doc),
        default: ManuallyDrop::new(None),
    }
}

/// A key whose `domain` is text, a path or a method.
pub const fn text(key: &'static str, domain: Domain, doc: &'static str) -> Key<Option<String>> {
    Key {
        param: param(key, domain, doc),
        default: ManuallyDrop::new(None),
    }
}
