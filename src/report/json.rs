//! A run's summary as one JSON object.

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::summary::{
    AFTER, BEFORE, METER, OUTPUT, SYMBOLS, SYMBOLS_AFTER, SYMBOLS_BEFORE, Summary,
};
use crate::blocks::host::readings::Readings;
use crate::blocks::host::signature::Role;

type Object = Map<String, Value>;

/// The keys of the last block that measures an error, which stand at the top too. So do all that start with `evm_`.
const PROMOTED: [&str; 8] = [
    "delay_samples",
    "frequency_offset",
    "frequency_offset_hz",
    "clock_offset_ppm",
    "snr_db",
    "good_frames",
    "lost_frames",
    "missing",
];

#[derive(Serialize)]
struct Gain {
    probability: f64,
    gain_db: f64,
}

/// The fall in peak power at each probability that both per-symbol CCDFs reach.
fn gains(summary: &Summary, before: &str, after: &str) -> Option<Vec<Gain>> {
    let points = summary
        .named(before)?
        .ccdf_per_symbol()
        .iter()
        .zip(summary.named(after)?.ccdf_per_symbol());
    let gains = points.map(|(before, after)| Gain {
        probability: before.probability,
        gain_db: before.peak_dbfs - after.peak_dbfs,
    });
    Some(gains.filter(|gain| gain.gain_db.is_finite()).collect())
}

fn object(readings: &Readings) -> Object {
    match readings.to_json() {
        Value::Object(fields) => fields,
        _ => Object::new(),
    }
}

/// The report has one list of warnings for all blocks.
fn without_warnings(readings: &Readings) -> Object {
    let mut fields = object(readings);
    fields.shift_remove("warnings");
    fields
}

fn add_comparison(report: &mut Object, summary: &Summary) {
    for meter in summary.with_role(Role::Meter) {
        if [BEFORE, AFTER, OUTPUT].contains(&meter.name.as_str()) {
            report.insert(meter.name.clone(), without_warnings(&meter.readings).into());
        }
    }
    if let Some(change) = summary.change() {
        report.insert("peak_gain_db".into(), json!(change.peak_gain_db));
        report.insert("added_power_db".into(), json!(change.added_power_db));
        report.insert(
            "gain_per_symbol".into(),
            json!(gains(summary, BEFORE, AFTER)),
        );
    }
    if let Some(gains) = gains(summary, SYMBOLS_BEFORE, SYMBOLS_AFTER) {
        report.insert("gain_per_symbol_alone".into(), json!(gains));
    }
}

fn add_error(report: &mut Object, summary: &Summary) {
    let measures_error = |readings: &&Readings| match readings {
        Readings::Blind(blind) => blind.evm_percent.is_finite(),
        Readings::Standard(standard) => standard.papr_db.is_some(),
        Readings::Evm { .. } | Readings::Link(_) => true,
        _ => false,
    };
    if let Some(readings) = summary.readings().rfind(measures_error) {
        let promoted = |(key, _): &(String, Value)| {
            key.starts_with("evm_") || PROMOTED.contains(&key.as_str())
        };
        let mut fields = object(readings);
        if let Some(Value::Object(end_to_end)) = fields.shift_remove("end_to_end") {
            fields.extend(end_to_end);
        }
        report.extend(fields.into_iter().filter(promoted));
    }
}

fn complete(mut report: Object, summary: &Summary) -> Value {
    add_comparison(&mut report, summary);
    add_error(&mut report, summary);
    if let Some(standard) = summary.with_role(Role::Standard).next() {
        report.insert(
            "standard".into(),
            without_warnings(&standard.readings).into(),
        );
    }
    let mut blocks = Object::new();
    for block in &summary.blocks {
        let mut fields = without_warnings(&block.readings);
        fields.insert("type".into(), block.signature.name.into());
        blocks.insert(block.name.clone(), fields.into());
    }
    report.insert("blocks".into(), blocks.into());
    report.insert("warnings".into(), json!(summary.warnings));
    if let Some(verdict) = &summary.verdict {
        report.insert("benefit".into(), json!(verdict));
    }
    report.into()
}

/// Every block's readings under `blocks`, with the comparison of the meters called `before` and `after` above them.
pub fn of_run(summary: &Summary) -> Value {
    complete(Object::new(), summary)
}

/// As [`of_run`], with the readings of `measure`'s one meter at the top.
pub fn of_measurement(summary: &Summary) -> Value {
    let mut report = summary.named(METER).map(object).unwrap_or_default();
    if let Some(symbols) = summary.named(SYMBOLS) {
        report.insert(
            "ccdf_per_symbol_alone".into(),
            json!(symbols.ccdf_per_symbol()),
        );
    }
    complete(report, summary)
}
