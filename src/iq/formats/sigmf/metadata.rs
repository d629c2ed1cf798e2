//! SigMF's metadata: what it says of the samples, and what of it still holds after they have changed.

use std::io::Read;

use serde_json::{Map, Value, json};
use sha2::{Digest, Sha512};

use crate::error::{Result, failed};
use crate::iq::encoding::{Encoding, Number};
use crate::iq::format::{Destination, Opening};
use crate::iq::input::{Input, fill, read_all};
use crate::iq::packed::Packed;
use crate::metadata::listed;
use crate::notice::notice;

/// The longest metadata, in bytes.
const LONGEST: u64 = 8 << 20;
/// Keys of `global` that tell how the samples are stored, or are kept in any format that can hold them.
const BASIC: &[&str] = &[
    "core:datatype",
    "core:version",
    "core:sample_rate",
    "core:num_channels",
    "core:sha512",
    "core:dataset",
    "core:trailing_bytes",
    "core:offset",
    "core:recorder",
    "core:extensions",
    "lowcrest:processing",
];

/// The input's metadata.
pub struct Form(pub Value);

pub fn read(input: impl Read) -> Result<Value> {
    let bytes = read_all(input, LONGEST, "its metadata")?;
    let metadata: Value = serde_json::from_str(&crate::text::decode(&bytes)?)
        .map_err(|error| failed!("its metadata is not valid JSON: {error}"))?;
    if metadata["global"].is_object() {
        Ok(metadata)
    } else if metadata["collection"].is_object() {
        let streams = list(&metadata["collection"]["core:streams"]);
        let name = |stream: &Value| {
            Some(format!(
                "{}.sigmf-meta",
                stream[0].as_str().or(stream["name"].as_str())?
            ))
        };
        let names: Vec<String> = streams.iter().filter_map(name).collect();
        Err(failed!(
            "it is a SigMF collection, which holds no samples; give one of its recordings ({})",
            listed(&names)
        ))
    } else {
        Err(failed!("its metadata has no `global` object"))
    }
}

/// Zero if the key is absent.
fn count(object: &Value, key: &str) -> Result<u64> {
    match object[key].as_f64() {
        None if object[key].is_null() => Ok(0),
        Some(number) if number >= 0.0 && number.fract() == 0.0 => Ok(number as u64),
        _ => Err(failed!(
            "`{key}` must be a whole number, not {}",
            object[key]
        )),
    }
}

pub fn encoding(global: &Value) -> Result<Encoding> {
    let datatype = global["core:datatype"]
        .as_str()
        .ok_or_else(|| failed!("`core:datatype` is missing"))?;
    let (name, order) = datatype.split_once('_').unwrap_or((datatype, "le"));
    let mut letters = name.strip_prefix(['c', 'r']).unwrap_or("").chars();
    let number = letters
        .next()
        .and_then(|letter| Number::find(letter, letters.as_str().parse().ok()?))
        .filter(|_| matches!(order, "le" | "be"));
    let number =
        number.ok_or_else(|| failed!("`{}` is not a SigMF datatype", datatype.escape_debug()))?;
    Ok(Encoding {
        real: datatype.starts_with('r'),
        number,
        big_endian: order == "be",
    })
}

fn list(value: &Value) -> Vec<Value> {
    value.as_array().cloned().unwrap_or_default()
}

/// Notes what no other format has a place for.
fn note_extras(metadata: &Value, opening: &mut Opening) {
    let keys = metadata["global"]
        .as_object()
        .into_iter()
        .flat_map(Map::keys);
    let mut names: Vec<String> = keys
        .filter(|key| !BASIC.contains(&key.as_str()))
        .cloned()
        .collect();
    let captures = list(&metadata["captures"]);
    if captures.len() > 1
        || captures
            .iter()
            .any(|capture| !capture["core:datetime"].is_null())
    {
        names.push("captures".into());
    }
    if !list(&metadata["annotations"]).is_empty() {
        names.push("annotations".into());
    }
    opening.info.note("SigMF metadata", &names);
}

/// `input` is the data file, and has `length` bytes.
pub fn describe(
    metadata: &Value,
    input: Input,
    length: u64,
    opening: &mut Opening,
) -> Result<Packed> {
    let global = &metadata["global"];
    opening.set_channels(count(global, "core:num_channels")?)?;
    note_extras(metadata, opening);
    let mut needed = list(&global["core:extensions"]);
    needed.retain(|extension| extension["optional"] == false && extension["name"] != "lowcrest");
    if !needed.is_empty() {
        let name = |extension: &Value| extension["name"].as_str().unwrap_or("unnamed").into();
        let names = listed(&needed.iter().map(name).collect::<Vec<_>>());
        opening.warn(notice!("extension-needed", "it requires extensions that are not known here ({names}), so its samples may be misread"));
    }
    let info = &mut opening.info;
    info.centre_hz = metadata["captures"][0]["core:frequency"]
        .as_f64()
        .filter(|&hz| hz != 0.0);
    info.rate_hz = global["core:sample_rate"]
        .as_f64()
        .filter(|&rate| rate > 0.0);
    if info.rate_hz.is_none() && !global["core:sample_rate"].is_null() {
        return Err(failed!(
            "`core:sample_rate` must be a positive number, not {}",
            global["core:sample_rate"]
        ));
    }
    let mut gaps = Vec::new();
    for capture in metadata["captures"].as_array().into_iter().flatten() {
        gaps.push((
            count(capture, "core:sample_start")?
                .saturating_sub(count(global, "core:offset")?)
                .saturating_mul(info.channels() as u64),
            count(capture, "core:header_bytes")?,
        ));
    }
    gaps.retain(|gap| gap.1 > 0);
    gaps.sort_unstable();
    let other = gaps
        .iter()
        .fold(count(global, "core:trailing_bytes")?, |sum, gap| {
            sum.saturating_add(gap.1)
        });
    let promised = length
        .checked_sub(other)
        .ok_or_else(|| failed!("its header and trailing bytes are more than its {length} bytes"))?;
    let encoding = encoding(global)?;
    let is_short = encoding.number.bytes() <= 2;
    opening.info.real_format = encoding
        .real
        .then_some(if is_short { "s16" } else { "f32" });
    opening.set_samples(promised / encoding.sample_bytes() as u64);
    let mut packed = Packed::new(input, encoding, Some(promised));
    packed.gaps = gaps.into();
    Ok(packed)
}

/// In hexadecimal, as `core:sha512` has it.
pub fn sha512(mut input: impl Read) -> Result<String> {
    let mut hash = Sha512::new();
    let mut buffer = vec![0; 1 << 16];
    while let len @ 1.. = fill(&mut input, &mut buffer)? {
        hash.update(&buffer[..len]);
    }
    let digest = hash.finalize();
    Ok(digest.iter().map(|byte| format!("{byte:02x}")).collect())
}

/// Leaves out the segments that start at or after sample `end`, and shortens those that pass it.
fn trim(segments: &Value, end: u64) -> Vec<Value> {
    let start = |segment: &Value| count(segment, "core:sample_start").unwrap_or(0);
    let mut segments = list(segments);
    segments.retain(|segment| segment.is_object() && start(segment) < end);
    for segment in &mut segments {
        if segment["core:sample_start"].is_null() {
            segment["core:sample_start"] = json!(0);
        }
        let room = end - start(segment);
        if count(segment, "core:sample_count").is_ok_and(|len| len > room) {
            segment["core:sample_count"] = json!(room);
        }
    }
    segments
}

/// Makes all that counts samples hold for a rate `ratio` times as high.
fn rescale(metadata: &mut Value, ratio: f64) {
    let scaled = |samples: u64| (samples as f64 * ratio).round() as u64;
    let scale = |object: &mut Value| {
        let start = count(object, "core:sample_start").unwrap_or(0);
        if let Ok(len @ 1..) = count(object, "core:sample_count") {
            let len = scaled(start.saturating_add(len)) - scaled(start);
            object["core:sample_count"] = json!(len.max(1));
        }
        for key in ["core:sample_start", "core:global_index", "core:offset"] {
            if let Ok(samples @ 1..) = count(object, key) {
                object[key] = json!(scaled(samples));
            }
        }
    };
    for part in metadata
        .as_object_mut()
        .into_iter()
        .flat_map(Map::values_mut)
    {
        match part {
            Value::Array(segments) => segments.iter_mut().for_each(scale),
            global => scale(global),
        }
    }
}

fn global(old: &Value, to: &Destination) -> Map<String, Value> {
    let info = &to.info;
    let mut global = old.as_object().cloned().unwrap_or_default();
    let stale = [
        "dataset",
        "trailing_bytes",
        "metadata_only",
        "data_doi",
        "meta_doi",
        "collection",
    ];
    global.retain(|key, _| {
        !key.strip_prefix("core:")
            .is_some_and(|key| stale.contains(&key))
    });
    let version = env!("CARGO_PKG_VERSION");
    let mut extensions = list(&old["core:extensions"]);
    extensions.retain(|extension| extension["name"] != "lowcrest");
    extensions.push(json!({ "name": "lowcrest", "version": version, "optional": true }));
    let mut processing = list(&old["lowcrest:processing"]);
    processing.extend(info.processing.iter().map(|step| json!(step)));
    let datatype = if to.encoding.real {
        "rf32_le"
    } else {
        "cf32_le"
    };
    global.insert("core:datatype".into(), json!(datatype));
    global.insert("core:version".into(), json!("1.2.5"));
    global
        .entry("core:recorder")
        .or_insert(json!(format!("lowcrest {version}")));
    global.extend(
        info.rate_hz
            .map(|rate| ("core:sample_rate".into(), json!(rate))),
    );
    if info.channels() > 1 || global.contains_key("core:num_channels") {
        global.insert("core:num_channels".into(), json!(info.channels()));
    }
    global.insert("core:extensions".into(), extensions.into());
    global.insert("lowcrest:processing".into(), processing.into());
    global
}

/// The input's metadata, less what no longer holds, and with our processing added. `data` reads the new data file.
pub fn write(to: &Destination, data: impl Read) -> Result<Vec<u8>> {
    let mut old = to
        .info
        .form_at_any_rate()
        .map_or(Value::Null, |Form(old)| old.clone());
    if let Some(ratio) = to.info.rate_ratio {
        rescale(&mut old, ratio);
    }
    let mut global = global(&old["global"], to);
    if let Some(hash) = global.get_mut("core:sha512") {
        *hash = sha512(data)?.into();
    }
    let end = count(&old["global"], "core:offset")?.saturating_add(to.samples_per_channel());
    let mut captures = trim(&old["captures"], end);
    captures
        .iter_mut()
        .filter_map(Value::as_object_mut)
        .for_each(|capture| drop(capture.shift_remove("core:header_bytes")));
    if captures.is_empty() {
        captures.push(json!({ "core:sample_start": 0 }));
        if let Some(hz) = to.info.centre_hz {
            captures[0]["core:frequency"] = json!(hz);
        }
    }
    let metadata = json!({ "global": global, "captures": captures, "annotations": trim(&old["annotations"], end) });
    Ok(format!("{metadata:#}\n").into_bytes())
}
