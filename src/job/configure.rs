//! Sets a stage's keys from text. One with a method takes that method's keys too.

use std::collections::BTreeMap;

use crate::error::{Result, unknown, usage};
use crate::reduce::Method;
use crate::settings::{Domain, Key, Param, Settings, key};

pub const METHOD: Key<Option<String>> = key::text("method", Domain::Method, "how to lower peaks");

pub const BYPASS: Key<bool> = key::flag("bypass", false, "pass the stream unchanged").live();

pub fn required_method(settings: &Settings) -> Result<Method> {
    method_of(settings)?.ok_or_else(|| usage!("`method` is missing; `lowcrest methods` lists them"))
}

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

/// Whether each key has the same value in both, given or not. So must each key of their methods.
pub fn has_same_values(a: &Settings, b: &Settings) -> bool {
    a.params()
        .iter()
        .all(|param| match (param.domain, method_of(a), method_of(b)) {
            (Domain::Method, Ok(Some(a)), Ok(Some(b))) => {
                a.name() == b.name() && has_same_values(&a.settings, &b.settings)
            }
            _ => a.value(param) == b.value(param),
        })
}

/// The values that a block's methods have been given, by key.
#[derive(Default, Clone)]
pub struct SharedKeys(BTreeMap<&'static str, String>);

impl SharedKeys {
    /// As [`assign`]. Another method that is named alone takes the values of those of its keys that earlier ones had.
    pub fn assign(&mut self, settings: &mut Settings, name: &str, value: &str) -> Result<Param> {
        let old = method_of(settings)?;
        if let Some(old) = &old {
            self.0.retain(|key, _| old.settings.param(key).is_none());
            self.0.extend(
                old.settings
                    .given()
                    .map(|(param, value)| (param.key, value.to_string())),
            );
        }
        let param = assign(settings, name, value)?;
        if param.domain == Domain::Method
            && !value.contains(':')
            && old.is_some_and(|old| old.name() != value.trim())
        {
            // It may not have the key, or not take the value.
            self.0
                .iter()
                .for_each(|(key, value)| drop(assign(settings, key, value)));
        }
        Ok(param)
    }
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
