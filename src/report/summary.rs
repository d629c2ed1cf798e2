//! A run's readings as one JSON object, and that object as a table for people.

use serde_json::{Map, Value, json};

use crate::blocks::meter::{METER, SYMBOL_METER};
use crate::flowgraph::Outcome;
use crate::units::{rounded, si};

/// Readings that stand at the top of the report too, as those of EVM do.
const PROMOTED: [&str; 5] = [
    "delay_samples",
    "snr_db",
    "good_frames",
    "lost_frames",
    "missing",
];

/// The fall in peak power at each probability that both CCDFs reach.
fn gains(before: &Value, after: &Value) -> Value {
    let gain = |(before, after): (&Value, &Value)| {
        Some(
            json!({ "probability": before["probability"], "gain_db": before["peak_dbfs"].as_f64()? - after["peak_dbfs"].as_f64()? }),
        )
    };
    list(&before["ccdf_per_symbol"])
        .iter()
        .zip(list(&after["ccdf_per_symbol"]))
        .filter_map(gain)
        .collect()
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// Every block's readings under `blocks`. Meters called `before` and `after` are compared.
pub fn collect(outcome: &Outcome) -> Value {
    let (mut summary, mut blocks, mut warnings) = (json!({}), Map::new(), Vec::new());
    for (node, monitor) in outcome.graph.nodes.iter().zip(&outcome.monitors) {
        let mut readings = monitor.readings();
        let own = readings
            .as_object_mut()
            .and_then(|fields| fields.shift_remove("warnings"));
        let new: Vec<Value> = own
            .iter()
            .flat_map(list)
            .filter(|warning| !warnings.contains(*warning))
            .cloned()
            .collect();
        warnings.extend(new);
        if node.kind.name == METER.name && ["before", "after"].contains(&node.name.as_str()) {
            summary[&node.name] = readings.clone();
        }
        readings["type"] = json!(node.kind.name);
        blocks.insert(node.name.clone(), readings);
    }
    let change =
        |key: &str| Some(summary["after"][key].as_f64()? - summary["before"][key].as_f64()?);
    if let (Some(peak), Some(mean)) = (change("peak_dbfs"), change("mean_dbfs")) {
        (summary["peak_gain_db"], summary["added_power_db"]) = (json!(-peak), json!(mean));
        summary["gain_per_symbol"] = gains(&summary["before"], &summary["after"]);
    }
    if let Some((before, after)) = blocks
        .get("symbols-before")
        .zip(blocks.get("symbols-after"))
    {
        summary["gain_per_symbol_alone"] = gains(before, after);
    }
    if let Some(measured) = blocks
        .values()
        .rfind(|block| block["evm_percent"].is_number() || block["type"] == "frame-receiver")
    {
        let shared =
            measured.as_object().into_iter().flatten().filter(|field| {
                field.0.starts_with("evm_") || PROMOTED.contains(&field.0.as_str())
            });
        shared.for_each(|(key, value)| summary[key] = value.clone());
    }
    (summary["blocks"], summary["warnings"]) = (blocks.into(), warnings.into());
    summary
}

/// The blocks of one type, by name.
pub fn blocks<'a>(summary: &'a Value, kind: &'a str) -> impl Iterator<Item = (&'a str, &'a Value)> {
    let all = summary["blocks"].as_object().into_iter().flatten();
    all.filter(move |block| block.1["type"] == kind)
        .map(|(name, readings)| (name.as_str(), readings))
}

fn decibels(value: &Value, unit: &str) -> Option<String> {
    Some(format!("{:.2} {unit}", value.as_f64()?))
}

/// What a radio really chose.
pub fn radio_words(radio: &Value) -> String {
    let value = |key: &str, unit: &str| si(number(&radio[key]), unit);
    let (frequency, rate, gain, filter) = (
        value("frequency_hz", "Hz"),
        value("rate_hz", "S/s"),
        value("gain_db", "dB"),
        value("bandwidth_hz", "Hz"),
    );
    format!(
        "{frequency} at {rate}, with a gain of {gain}, a filter of {filter} and antenna {}",
        radio["antenna"]
    )
}

/// One column for each meter.
pub fn rows(summary: &Value) -> Vec<Vec<String>> {
    let mut meters: Vec<(&str, &Value)> = blocks(summary, METER.name).collect();
    meters.sort_by_key(|meter| meter.0 != "before");
    let alone: Vec<&Value> = blocks(summary, SYMBOL_METER.name)
        .map(|block| block.1)
        .collect();
    let readings: Vec<&Value> = meters.iter().map(|meter| meter.1).collect();
    let mut rows = Vec::new();
    if meters.len() > 1 {
        rows.push(
            std::iter::once("")
                .chain(meters.iter().map(|meter| meter.0))
                .map(String::from)
                .collect(),
        );
    }
    let mut row = |label: &str, columns: &[&Value], cell: &dyn Fn(&Value) -> Option<String>| {
        if columns.iter().any(|column| cell(column).is_some()) {
            rows.push(
                std::iter::once(label.into())
                    .chain(
                        columns
                            .iter()
                            .map(|column| cell(column).unwrap_or("-".into())),
                    )
                    .collect(),
            );
        }
    };
    row("PAPR, true peak", &readings, &|meter| {
        decibels(&meter["papr_db"], "dB")
    });
    row("PAPR, on the samples only", &readings, &|meter| {
        decibels(&meter["sample_papr_db"], "dB")
    });
    let ccdfs = [
        ("per symbol", "ccdf_per_symbol", &readings, 2),
        ("per symbol alone (8x IFFT)", "ccdf_per_symbol", &alone, 2),
        ("per sample", "ccdf_per_sample", &readings, 3),
    ];
    for (label, key, columns, first) in ccdfs {
        for decades in first..first + 2 {
            row(
                &format!("PAPR at 1e-{decades}, {label}"),
                columns,
                &|meter| decibels(&meter[key][decades - 1]["papr_db"], "dB"),
            );
        }
    }
    row("Peak", &readings, &|meter| {
        decibels(&meter["peak_dbfs"], "dBFS")
    });
    row("Mean while on", &readings, &|meter| {
        decibels(&meter["mean_dbfs"], "dBFS")
    });
    let width = |meter: &Value, key: &str| {
        let share = meter[key].as_f64()?;
        Some(
            meter[format!("{key}_hz")]
                .as_f64()
                .map_or(format!("{:.1} % of rate", 100.0 * share), |hz| {
                    si(rounded(hz, 4), "Hz")
                }),
        )
    };
    row("Occupied bandwidth (99%)", &readings, &|meter| {
        width(meter, "occupied_bandwidth")
    });
    row("Channel for ACLR", &readings, &|meter| {
        meter["aclr_db"].as_f64().and(width(meter, "channel"))
    });
    row("ACLR", &readings, &|meter| {
        decibels(&meter["aclr_db"], "dB")
    });
    row("Duty cycle", &readings, &|meter| {
        Some(format!("{:.1} %", 100.0 * meter["duty_cycle"].as_f64()?))
    });
    row("Samples", &readings, &|meter| {
        Some(meter["samples"].to_string())
    });
    row("Samples over full scale", &readings, &|meter| {
        meter["overs"].as_u64().map(|overs| overs.to_string())
    });
    rows
}

/// Sentences that follow the table.
pub fn remarks(summary: &Value) -> Vec<String> {
    let mut remarks = Vec::new();
    if let (Some(gain), Some(added)) = (
        summary["peak_gain_db"].as_f64(),
        summary["added_power_db"].as_f64(),
    ) {
        let way = if gain < -0.005 { "rose" } else { "fell" };
        remarks.push(format!(
            "The highest peak {way} by {:.2} dB, and the mean power changed by {added:+.2} dB.",
            gain.abs()
        ));
    }
    for (_, reducer) in blocks(summary, "reduce").filter(|block| block.1["evm_percent"].is_number())
    {
        let (evm, target) = (
            number(&reducer["evm_percent"]),
            number(&reducer["threshold_db"]),
        );
        remarks.push(if reducer["bypass"] == true {
            format!("The reducer is bypassed, and the EVM is {evm:.2}%.")
        } else if reducer["evm_limited"] == true {
            format!(
                "The EVM is {evm:.2}%. Its limit of {}% won over the target of {target} dB, which was not reached.",
                number(&reducer["max_evm_percent"])
            )
        } else if evm == 0.0 {
            format!("No peak was over the target of {target} dB, so the signal is unchanged.")
        } else if number(&summary["after"]["papr_db"]) > target + 0.3 {
            format!("That cost an EVM of {evm:.2}%, and the target of {target} dB was not reached.")
        } else {
            format!("That cost an EVM of {evm:.2}%.")
        });
    }
    for (_, compared) in blocks(summary, "compare") {
        let part = |key: &str, name: &str| {
            compared[key]
                .as_f64()
                .map_or(String::new(), |evm| format!(", {evm:.3}% on {name}"))
        };
        remarks.push(format!(
            "Over {} samples the EVM is {:.3}%{}{}, at a delay of {:.2} samples, a gain of {:.2} dB and a phase of {:.1}°.",
            compared["compared_samples"], number(&compared["evm_percent"]),
            part("evm_data_percent", "data"),
            part("evm_pilot_percent", "pilots"),
            number(&compared["delay_samples"]),
            number(&compared["gain_db"]),
            number(&compared["phase_deg"]),
        ));
    }
    let coverage = blocks(summary, METER.name)
        .filter_map(|meter| meter.1["aclr_coverage"].as_f64())
        .fold(1.0, f64::min);
    remarks.extend((coverage < 0.99).then(|| {
        format!(
            "The sample rate shows only {:.0}% of the adjacent channel, so the ACLR flatters.",
            100.0 * coverage
        )
    }));
    remarks.extend(super::verdict::sentence(&summary["benefit"]));
    remarks.extend(blocks(summary, "radio-sink").map(|(_, radio)| {
        format!(
            "Sent {} samples with {} underflow(s), on {}.",
            radio["samples"],
            radio["underflows"],
            radio_words(radio)
        )
    }));
    for (_, link) in blocks(summary, "frame-receiver") {
        remarks.push(format!(
            "Frames: {} good, {} lost.",
            link["good_frames"], link["lost_frames"]
        ));
        let [snr, evm, carrier, clock] = [
            "snr_db",
            "evm_percent",
            "carrier_offset",
            "clock_offset_ppm",
        ]
        .map(|key| number(&link[key]));
        remarks.extend((!snr.is_nan()).then(|| format!("SNR {snr:.1} dB on a carrier, EVM {evm:.2}%, carrier offset {carrier:+.3} spacings, clock offset {clock:+.1} ppm.")));
    }
    remarks.extend(
        blocks(summary, "byte-sink")
            .filter(|_| is_kept(summary))
            .map(|(_, sink)| format!("Wrote {} bytes.", sink["bytes"])),
    );
    remarks
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or(f64::NAN)
}

/// Whether the run's files are to be kept. They are not if it lost frames, unless a part was asked for.
pub fn is_kept(summary: &Value) -> bool {
    blocks(summary, "frame-receiver")
        .all(|(_, link)| link["failure"].is_null() || link["partial"] == true)
}
