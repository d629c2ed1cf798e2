//! The keys of a block that can change while it runs.

use serde_json::{Value, json};

use crate::blocks::Monitor;
use crate::job::configure::{has_live_method, method_of};
use crate::job::readings::Readings;
use crate::level::options as level;
use crate::reduce::REGISTRY;
use crate::settings::{Domain, Param, Settings};

/// The methods that could take over in this block's stream.
pub fn offered_methods(monitor: &Monitor) -> Vec<&'static str> {
    let Some(can_take_over) = monitor.method_test() else {
        return Vec::new();
    };
    let names = REGISTRY.iter().map(|entry| entry.name);
    names
        .filter(|name| name.parse().is_ok_and(|method| can_take_over(&method)))
        .collect()
}

/// Gives a radio's control the driver's range, and the value that it reads back.
#[cfg(feature = "radio")]
fn add_read_back(control: &mut Value, readings: &Readings) {
    use crate::radio::tuning::FREQUENCY;
    let Readings::Radio(crate::radio::RadioReadings { tuning, .. }) = readings else {
        return;
    };
    let (range, actual) = match control["key"] == FREQUENCY.param.key {
        true => (tuning.frequency_range, Some(tuning.frequency_hz)),
        false => (tuning.gain_range, tuning.gain_db),
    };
    if let Some([low, high]) = range {
        (control["min"], control["max"]) = (low.into(), high.into());
    }
    control["actual"] = json!(actual);
}

#[cfg(not(feature = "radio"))]
fn add_read_back(_: &mut Value, _: &Readings) {}

/// Each key with its value, a method's keys among them.
pub fn controls(settings: &Settings, offered: &[&str], readings: &Readings) -> Vec<Value> {
    let method = method_of(settings)
        .ok()
        .flatten()
        .filter(|_| has_live_method(settings));
    let control = |param: &Param, settings: &Settings| {
        let mut control = json!(param.listed());
        control["value"] = json!(settings.value(param).map(|value| value.to_string()));
        if let Some(method) = method.as_ref().filter(|_| param.domain == Domain::Method) {
            let names = REGISTRY.iter().map(|entry| entry.name);
            let names = names.filter(|name| offered.contains(name) || *name == method.name());
            control["choices"] = names.collect();
            control["value"] = method.name().into();
        }
        add_read_back(&mut control, readings);
        control
    };
    let live = settings
        .params()
        .iter()
        .filter(|param| param.live && !level::is_idle(settings, param));
    let mut controls: Vec<Value> = live.map(|param| control(param, settings)).collect();
    if let Some(method) = &method {
        let live = method.entry.params.iter().filter(|param| !param.fixed);
        controls.extend(live.map(|param| control(param, &method.settings)));
    }
    controls
}
