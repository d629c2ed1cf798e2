//! `methods`, `blocks` and `devices`.

use serde_json::{Value, json};

use crate::blocks::registry::{KINDS, kind_named};
use crate::job::facts::Port;
use crate::ofdm::layout;
use crate::reduce::{Family, REGISTRY};
use crate::settings::Param;

fn keys_text(params: &[Param]) -> String {
    let line = |param: &Param| {
        let default = param
            .default_value()
            .map_or(String::new(), |value| format!("; default {value}"));
        format!(
            "    {:<16} {} ({}{default})\n",
            param.key,
            param.doc,
            param.range()
        )
    };
    params.iter().map(line).collect::<String>() + "\n"
}

fn keys_json(params: &[Param]) -> Value {
    json!(params.iter().map(Param::listed).collect::<Vec<_>>())
}

pub fn methods(json: bool) -> String {
    if json {
        let methods = REGISTRY.iter().map(
            |m| json!({ "name": m.name, "summary": m.summary, "receiver": m.receiver, "distortionless": m.family != Family::Waveform, "keys": keys_json(m.params) }),
        );
        return format!("{:#}\n", json!({ "methods": methods.collect::<Value>() }));
    }
    REGISTRY
        .iter()
        .map(|m| {
            format!(
                "{}: {}. Receiver: {}.\n{}",
                m.name,
                m.summary,
                m.receiver,
                keys_text(m.params)
            )
        })
        .collect()
}

/// The types of block and the layout's keys, or else only those of `name`.
pub fn blocks(name: Option<&str>, json: bool) -> crate::Result<String> {
    let kinds = match name {
        None => KINDS,
        Some("layout") => &[],
        Some(name) => std::slice::from_ref(kind_named(name)?),
    };
    let has_layout = kinds.len() != 1;
    let ports = |ports: &[(Option<Port>, Option<Port>)]| -> Vec<String> {
        ports
            .iter()
            .map(|(from, to)| {
                format!(
                    "{} -> {}",
                    from.map_or("nothing", Port::name),
                    to.map_or("nothing", Port::name)
                )
            })
            .collect()
    };
    if json {
        let blocks = kinds.iter().map(|kind| kind.signature).map(
            |k| json!({ "type": k.name, "summary": k.summary, "ports": ports(k.ports), "keys": keys_json(k.params) }),
        );
        let mut all = json!({ "blocks": blocks.collect::<Value>() });
        if has_layout {
            all["layout"] = keys_json(layout::PARAMS);
        }
        return Ok(format!("{all:#}\n"));
    }
    let layout = format!(
        "[layout]: The symbols, for blocks that work on them.\n{}",
        keys_text(layout::PARAMS)
    );
    Ok(kinds
        .iter()
        .map(|kind| kind.signature)
        .map(|k| {
            format!(
                "{}: {} ({}).\n{}",
                k.name,
                k.summary,
                ports(k.ports).join(", or "),
                keys_text(k.params)
            )
        })
        .chain(has_layout.then_some(layout))
        .collect())
}

pub fn devices(filter: &str, json: bool) -> crate::Result<String> {
    let found = crate::radio::enumerate(filter)?;
    if json {
        let devices = found
            .iter()
            .map(|pairs| pairs.iter().cloned().collect::<Value>());
        return Ok(format!(
            "{:#}\n",
            json!({ "devices": devices.collect::<Value>() })
        ));
    }
    if found.is_empty() {
        return Ok(
            "No radio was found. Is it plugged in, and is its SoapySDR module installed?\n".into(),
        );
    }
    let line = |pairs: &Vec<(String, String)>| {
        let keys = pairs
            .iter()
            .filter(|pair| ["driver", "serial"].contains(&pair.0.as_str()))
            .map(|(key, value)| format!("{key}={value}"));
        let label = pairs
            .iter()
            .find(|pair| pair.0 == "label")
            .map_or("", |pair| &pair.1);
        format!(
            "--device \"{}\"  {label}\n",
            keys.collect::<Vec<_>>().join(",")
        )
    };
    Ok(found.iter().map(line).collect())
}
