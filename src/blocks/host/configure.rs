//! Sets a block's keys from text. A block with a method takes that method's keys too.

use super::signature::Signature;
use crate::error::{About, Result, unknown};
use crate::reduce::Method;
use crate::settings::{Domain, Key, Param, Settings, key, pairs};

pub const METHOD: Key<Option<String>> = key::text("method", Domain::Method, "how to lower peaks");

/// The method among a block's settings, if it has one.
pub fn method_of(settings: &Settings) -> Result<Option<Method>> {
    settings
        .value(&METHOD.param)
        .map(|text| text.to_string().parse())
        .transpose()
}

/// Whether the block's method may change while the stream runs.
pub fn has_live_method(settings: &Settings) -> bool {
    settings
        .param(METHOD.param.key)
        .is_some_and(|param| param.live)
}

/// Sets a block's key, or a key of its method. Gives the key's description.
pub fn assign(settings: &mut Settings, name: &str, value: &str) -> Result<Param> {
    if let Some(&param) = settings.param(name) {
        if param.domain == Domain::Method {
            settings.set(name, &value.parse::<Method>()?.to_string())?;
        } else {
            settings.set(name, value)?;
        }
        return Ok(param);
    }
    let method = method_of(settings)?;
    let method_params = method
        .as_ref()
        .map_or(&[][..], |method| method.entry.params);
    let (Some(mut method), Some(&param)) =
        (method, method_params.iter().find(|param| param.key == name))
    else {
        let known = settings
            .params()
            .iter()
            .chain(method_params)
            .map(|param| param.key);
        return Err(unknown("key", name, known));
    };
    method.settings.set(name, value)?;
    settings.set(METHOD.param.key, &method.to_string())?;
    Ok(Param {
        live: has_live_method(settings) && !param.fixed,
        ..param
    })
}

impl Signature {
    /// With every key at its default.
    pub fn defaults(&self) -> Settings {
        Settings::new(self.params)
    }

    /// Reads `key=value,...`.
    pub fn parse(&self, text: &str) -> Result<Settings> {
        self.parse_after(self.defaults(), text)
    }

    /// Sets one key, and then reads `key=value,...`.
    pub fn parse_with(&self, param: &Param, value: &str, text: &str) -> Result<Settings> {
        let mut settings = self.defaults();
        assign(&mut settings, param.key, value).about(self.name)?;
        self.parse_after(settings, text)
    }

    pub fn with_method(&self, method: &Method) -> Result<Settings> {
        self.parse_with(&METHOD.param, &method.to_string(), "")
    }

    fn parse_after(&self, mut settings: Settings, text: &str) -> Result<Settings> {
        for (name, value) in pairs(text).about(self.name)? {
            assign(&mut settings, &name, &value).about(self.name)?;
        }
        Ok(settings)
    }
}
