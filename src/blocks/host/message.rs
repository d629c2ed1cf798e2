//! The messages that blocks take: `set`, `get`, and bare numbers.

use std::collections::HashMap;

use futuresdr::runtime::Pmt;
use serde_json::Value;

use super::monitor::Monitor;
use crate::job::configure::{METHOD, method_of};
use crate::settings::{Param, pairs};
use crate::sync::lock;

pub fn to_pmt(value: &Value) -> Pmt {
    match value {
        Value::Null => Pmt::Null,
        Value::Bool(flag) => Pmt::Bool(*flag),
        Value::Number(number) => number
            .as_u64()
            .map_or(Pmt::F64(number.as_f64().unwrap_or(f64::NAN)), Pmt::U64),
        Value::String(text) => Pmt::String(text.clone()),
        Value::Array(items) => Pmt::VecPmt(items.iter().map(to_pmt).collect()),
        Value::Object(fields) => Pmt::MapStrPmt(
            fields
                .iter()
                .map(|(key, value)| (key.clone(), to_pmt(value)))
                .collect(),
        ),
    }
}

fn text(value: &Pmt) -> Option<String> {
    Some(match value {
        Pmt::String(text) => text.clone(),
        Pmt::Bool(value) => value.to_string(),
        Pmt::Usize(value) => value.to_string(),
        Pmt::Isize(value) => value.to_string(),
        Pmt::U32(value) => value.to_string(),
        Pmt::U64(value) => value.to_string(),
        Pmt::F32(value) => value.to_string(),
        Pmt::F64(value) => value.to_string(),
        _ => return None,
    })
}

/// Each key that has a value, with that value as text.
fn settings(monitor: &Monitor) -> HashMap<String, Pmt> {
    let settings = lock(&monitor.0.settings);
    let entry = |param: &Param| {
        Some((
            param.key.into(),
            Pmt::String(settings.value(param)?.to_string()),
        ))
    };
    settings.params().iter().filter_map(entry).collect()
}

/// The changes in a map. One that has all of the settings may be what [`get`] gave, so its readings are passed over.
fn changes(monitor: &Monitor, map: &HashMap<String, Pmt>) -> Option<Vec<(String, String)>> {
    let is_whole = settings(monitor).keys().all(|key| map.contains_key(key));
    let own = lock(&monitor.0.settings).clone();
    // The names of readings have no hyphens, and those of settings no underscores.
    let readings = monitor.readings();
    let is_reading =
        |key: &str| own.param(key).is_none() && (key.contains('_') || readings.get(key).is_some());
    let changes = map.iter().filter(|(key, _)| !(is_whole && is_reading(key)));
    let is_unknown =
        |key: &str, value: &Pmt| is_whole && *value == Pmt::Null && own.param(key).is_some();
    let known = changes.filter(|(key, value)| !is_unknown(key, value));
    known
        .map(|(key, value)| Some((key.clone(), text(value)?)))
        .collect()
}

/// Sets one key to a bare number. `Pmt::Null` asks for it.
pub fn set_number(monitor: &Monitor, key: &str, message: &Pmt) -> Pmt {
    if *message == Pmt::Null {
        let own = lock(&monitor.0.settings).clone();
        let method = method_of(&own).ok().flatten().map(|method| method.settings);
        let value = [Some(own), method]
            .into_iter()
            .flatten()
            .find_map(|list| list.value(list.param(key)?));
        return value
            .and_then(|value| value.to_string().parse().ok())
            .map_or(Pmt::Null, Pmt::F64);
    }
    match text(message) {
        Some(value) => monitor
            .set(key, &value)
            .map_or(Pmt::InvalidValue, |()| Pmt::Ok),
        None if *message == Pmt::Finished => Pmt::Ok,
        None => Pmt::InvalidValue,
    }
}

/// Never fails: an error from a handler would end the flowgraph.
pub fn set(monitor: &Monitor, message: &Pmt) -> Pmt {
    let changes = match message {
        Pmt::Null => return Pmt::MapStrPmt(settings(monitor)),
        Pmt::Finished => return Pmt::Ok,
        // A method's own `:key=value` belongs to it.
        Pmt::String(text) if text.starts_with("method=") => {
            Some(vec![("method".into(), text["method=".len()..].into())])
        }
        Pmt::String(text) => pairs(text).ok(),
        Pmt::MapStrPmt(map) => changes(monitor, map),
        _ => None,
    };
    let Some(mut changes) = changes else {
        return Pmt::InvalidValue;
    };
    changes.sort_by_key(|change| change.0 != METHOD.param.key);
    monitor
        .set_all(&changes)
        .map_or(Pmt::InvalidValue, |()| Pmt::Ok)
}

/// The readings, and beside them the settings.
pub fn get(monitor: &Monitor) -> Pmt {
    let mut all = settings(monitor);
    if let Pmt::MapStrPmt(readings) = to_pmt(&monitor.readings()) {
        all.extend(readings);
    }
    Pmt::MapStrPmt(all)
}
