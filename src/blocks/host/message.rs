//! The `set` and `get` messages that every block takes.

use futuresdr::runtime::Pmt;
use serde_json::Value;

use super::monitor::Monitor;
use crate::job::configure::METHOD;
use crate::settings::pairs;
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

/// Never fails: an error from a handler would end the flowgraph.
pub fn set(monitor: &Monitor, message: &Pmt) -> Pmt {
    let changes = match message {
        Pmt::Null => {
            let settings = lock(&monitor.0.settings);
            let values = settings.params().iter().filter_map(|param| {
                Some((
                    param.key.into(),
                    Pmt::String(settings.value(param)?.to_string()),
                ))
            });
            return Pmt::MapStrPmt(values.collect());
        }
        Pmt::Finished => return Pmt::Ok,
        // A method's own `:key=value` belongs to it.
        Pmt::String(text) if text.starts_with("method=") => {
            Some(vec![("method".into(), text["method=".len()..].into())])
        }
        Pmt::String(text) => pairs(text).ok(),
        Pmt::MapStrPmt(map) => map
            .iter()
            .map(|(key, value)| Some((key.clone(), text(value)?)))
            .collect(),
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

pub fn get(monitor: &Monitor) -> Pmt {
    to_pmt(&monitor.readings())
}
