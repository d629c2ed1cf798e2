//! A report as one JSON object.

use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

use super::readings::Readings;
use super::report::{
    AFTER, BEFORE, METER, OUTPUT, Report, SENT, SYMBOLS, SYMBOLS_AFTER, SYMBOLS_BEFORE,
};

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
fn gains(summary: &Report, before: &str, after: &str) -> Option<Vec<Gain>> {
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
    match readings.figures() {
        Value::Object(fields) => fields,
        _ => Object::new(),
    }
}

fn add_comparison(report: &mut Object, summary: &Report) {
    for meter in summary.of_kind("meter") {
        if [BEFORE, AFTER, OUTPUT, SENT].contains(&meter.name.as_str()) {
            report.insert(meter.name.clone(), object(&meter.readings).into());
        }
    }
    if let Some(last) = report.get(SENT).or(report.get(AFTER)).cloned() {
        report.entry(OUTPUT).or_insert(last);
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

fn add_error(report: &mut Object, summary: &Report) {
    let measures_error = |readings: &&Readings| match readings {
        Readings::Blind(blind) => blind.evm_percent.is_finite(),
        Readings::Standard(standard) => standard.papr_db.is_some(),
        Readings::Meter(meter) => meter.total_error.is_some(),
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

fn complete(mut report: Object, summary: &Report) -> Value {
    add_comparison(&mut report, summary);
    add_error(&mut report, summary);
    if let Some(standard) = summary.of_kind("standard").next() {
        report.insert("standard".into(), object(&standard.readings).into());
    }
    let mut blocks = Object::new();
    for block in &summary.parts {
        let mut fields = object(&block.readings);
        fields.insert("type".into(), block.kind.into());
        blocks.insert(block.name.clone(), fields.into());
    }
    report.insert("blocks".into(), blocks.into());
    if !summary.live_changes.is_empty() {
        report.insert("changes".into(), json!(summary.live_changes));
    }
    if let Some(benefit) = &summary.benefit {
        report.insert("benefit".into(), json!(benefit));
    }
    report.into()
}

/// The readings of `measure`'s one meter.
fn measurement(summary: &Report) -> Object {
    let mut report = summary.named(METER).map(object).unwrap_or_default();
    if let Some(symbols) = summary.named(SYMBOLS) {
        report.insert(
            "ccdf_per_symbol_alone".into(),
            json!(symbols.ccdf_per_symbol()),
        );
    }
    report
}

fn channels(summary: &Report) -> Value {
    let channel = |(number, report): (usize, &Option<Report>)| {
        let mut json = report.as_ref().map_or(json!({}), |report| json!(report));
        json["channel"] = number.into();
        json["silent"] = report.is_none().into();
        json
    };
    let each: Vec<Value> = summary.channels.iter().enumerate().map(channel).collect();
    let mut json = json!({ "channels": each });
    if let Some(ceiling_dbfs) = summary.common_ceiling_dbfs() {
        json["ceiling_dbfs"] = ceiling_dbfs.into();
    }
    json
}

/// Every stage's readings stand under `blocks`, with the comparison of the meters called `before` and `after` above them.
impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut json = match self.channels.is_empty() {
            true if self.is_measurement => complete(measurement(self), self),
            true => complete(Object::new(), self),
            false => channels(self),
        };
        self.host.add_notices(&mut json, &self.notices);
        json.serialize(serializer)
    }
}
