//! SigMF recordings: a pair of files, or a tar archive of one pair.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use crate::error::{About, Result, failed, usage};
use crate::iq::encoding::{Encoding, Number};
use crate::iq::format::{Decoder, Format};
use crate::iq::input::{Input, is_pipe, open_input};
use crate::iq::packed::Packed;
use crate::metadata::Info;

pub const PAIR: Format = Format {
    needs_file: true,
    claims: is_stem,
    files,
    data_file: |path| pair(path).1,
    companion: |to| Some((pair(&to.path).0, metadata(&to.info))),
    ..Format::new(
        &["sigmf-meta", "sigmf-data"],
        Number::F32,
        |_, path, info| open(path, false, info),
    )
};

pub const ARCHIVE: Format = Format {
    needs_file: true,
    // The name `sigmf` means a pair of files, unless it is the extension too.
    variant: |path| {
        (!path
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("sigmf")))
        .then_some(&PAIR)
    },
    header: |to, samples| archive_header(&to.path, "sigmf-data", samples.unwrap_or(0) * 8),
    trailer: |to, samples| archive_end(&to.path, samples * 8, &metadata(&to.info)),
    ..Format::new(&["sigmf"], Number::F32, |_, path, info| {
        open(path, true, info)
    })
};

/// The longest metadata, in bytes.
const LONGEST: u64 = 8 << 20;
const TAR_BLOCK: u64 = 512;

/// The metadata file and the data file that go with `path`.
fn pair(path: &Path) -> (PathBuf, PathBuf) {
    let named = path.extension().is_some_and(|extension| {
        extension
            .to_string_lossy()
            .to_lowercase()
            .starts_with("sigmf")
    });
    let with = |extension| {
        if named {
            path.with_extension(extension)
        } else {
            path.with_added_extension(extension)
        }
    };
    (with("sigmf-meta"), with("sigmf-data"))
}

/// Whether `path` names a recording without its extension.
fn is_stem(path: &Path) -> bool {
    !path.exists() && pair(path).0.is_file()
}

fn read_metadata(input: impl Read) -> Result<Value> {
    let mut bytes = Vec::new();
    input
        .take(LONGEST + 1)
        .read_to_end(&mut bytes)
        .about("reading")?;
    if bytes.len() as u64 > LONGEST {
        return Err(failed!(
            "its metadata is over the limit of {} MiB",
            LONGEST >> 20
        ));
    }
    let metadata: Value = serde_json::from_str(&crate::text::decode(&bytes)?)
        .map_err(|error| failed!("its metadata is not valid JSON: {error}"))?;
    if metadata["global"].is_object() {
        Ok(metadata)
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

fn encoding(global: &Value) -> Result<Encoding> {
    let datatype = global["core:datatype"]
        .as_str()
        .ok_or_else(|| failed!("`core:datatype` is missing"))?;
    let channels = count(global, "core:num_channels")?.max(1);
    if datatype.starts_with('r') {
        return Err(failed!(
            "it holds {channels} channel(s) of real-valued data ({}), not IQ samples; a complex datatype such as cf32_le is needed",
            datatype.escape_debug()
        ));
    }
    if channels != 1 {
        return Err(failed!("it holds {channels} channels; extract one first"));
    }
    let (name, order) = datatype.split_once('_').unwrap_or((datatype, "le"));
    let mut letters = name.strip_prefix('c').unwrap_or("").chars();
    let number = letters
        .next()
        .and_then(|letter| Number::find(letter, letters.as_str().parse().ok()?))
        .filter(|_| matches!(order, "le" | "be"));
    let number =
        number.ok_or_else(|| failed!("`{}` is not a SigMF datatype", datatype.escape_debug()))?;
    Ok(Encoding {
        real: false,
        number,
        big_endian: order == "be",
    })
}

/// The metadata, the data and its length.
fn open_archive(path: &Path) -> Result<(Value, Input, u64)> {
    let mut archive = tar::Archive::new(File::open(path).about("opening")?);
    let mut metadata = Vec::new();
    let mut data = Vec::new();
    for entry in archive.entries_with_seek().about("reading the archive")? {
        let entry = entry.map_err(|_| failed!("it is not a sound tar archive"))?;
        let name = entry.path_bytes().into_owned();
        // macOS adds `._` files with the same extensions.
        let hidden = name
            .rsplit(|&byte| byte == b'/')
            .next()
            .is_some_and(|file| file.starts_with(b"._"));
        if name.ends_with(b".sigmf-data") && !hidden {
            data.push((entry.raw_file_position(), entry.size()));
        } else if name.ends_with(b".sigmf-meta") && !hidden {
            metadata.push(read_metadata(entry)?);
        }
        if data.len() > 1 || metadata.len() > 1 {
            return Err(failed!(
                "it holds several recordings; unpack it with tar, and give one"
            ));
        }
    }
    let (Some(metadata), Some((start, length))) = (metadata.pop(), data.pop()) else {
        return Err(failed!("it lacks a .sigmf-meta or a .sigmf-data file"));
    };
    let mut file = archive.into_inner();
    file.seek(SeekFrom::Start(start))
        .about("reading the archive")?;
    Ok((metadata, Box::new(file), length))
}

/// The data file, where the metadata gives it a name of its own.
fn dataset(path: &Path, metadata: &Value) -> Option<PathBuf> {
    Some(path.with_file_name(Path::new(metadata["global"]["core:dataset"].as_str()?).file_name()?))
}

/// Every file that belongs to the recording.
fn files(path: &Path) -> Vec<PathBuf> {
    let (meta, data) = pair(path);
    let metadata = meta
        .is_file()
        .then(|| read_metadata(File::open(&meta).ok()?).ok())
        .flatten();
    let named = metadata
        .and_then(|metadata| dataset(path, &metadata))
        .filter(|named| *named != data);
    [meta, data].into_iter().chain(named).collect()
}

fn open_pair(path: &Path) -> Result<(Value, Input, u64)> {
    let meta_path = pair(path).0;
    let metadata = read_metadata(open_input(&meta_path)?.0).about(meta_path.display())?;
    encoding(&metadata["global"]).about(meta_path.display())?;
    let data_path = dataset(path, &metadata).unwrap_or(pair(path).1);
    let (input, length) = open_input(&data_path)?;
    Ok((
        metadata,
        input,
        length.ok_or_else(|| failed!("{}: it is not a regular file", data_path.display()))?,
    ))
}

fn open(path: &Path, archive: bool, info: &mut Info) -> Result<Box<dyn Decoder>> {
    if is_pipe(path) {
        return Err(usage!("SigMF cannot come from a pipe; give the file"));
    }
    let (metadata, input, length) = if archive {
        open_archive(path).about(path.display())?
    } else {
        open_pair(path)?
    };
    let packed = describe(&metadata, input, length, info).about(path.display())?;
    info.sigmf = Some(metadata);
    Ok(Box::new(packed))
}

fn describe(metadata: &Value, input: Input, length: u64, info: &mut Info) -> Result<Packed> {
    let global = &metadata["global"];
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
            count(capture, "core:sample_start")?.saturating_sub(count(global, "core:offset")?),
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
    let mut packed = Packed::new(input, encoding(global)?, Some(promised));
    packed.gaps = gaps.into();
    Ok(packed)
}

/// The input's metadata, less what no longer holds of the new data, and with our processing added.
fn metadata(info: &Info) -> Vec<u8> {
    let old = info.sigmf.clone().unwrap_or_default();
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let mut global: Map<String, Value> = old["global"].as_object().cloned().unwrap_or_default();
    let stale = [
        "sha512",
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
    let mut extensions = list(&old["global"]["core:extensions"]);
    extensions.retain(|extension| extension["name"] != "lowcrest");
    extensions.push(json!({ "name": "lowcrest", "version": version, "optional": true }));
    let mut processing = list(&old["global"]["lowcrest:processing"]);
    processing.extend(info.processing.iter().map(|step| json!(step)));
    global.insert("core:datatype".into(), json!("cf32_le"));
    global.insert("core:version".into(), json!("1.2.5"));
    global
        .entry("core:recorder")
        .or_insert(json!(format!("lowcrest {version}")));
    global.extend(
        info.rate_hz
            .map(|rate| ("core:sample_rate".into(), json!(rate))),
    );
    global.insert("core:extensions".into(), extensions.into());
    global.insert("lowcrest:processing".into(), processing.into());
    let mut captures = list(&old["captures"]);
    captures
        .iter_mut()
        .filter_map(Value::as_object_mut)
        .for_each(|capture| drop(capture.shift_remove("core:header_bytes")));
    if captures.is_empty() {
        captures.push(json!({ "core:sample_start": 0 }));
    }
    format!(
        "{:#}\n",
        json!({ "global": global, "captures": captures, "annotations": list(&old["annotations"]) })
    )
    .into_bytes()
}

/// The tar header of the archive's file with this extension.
fn archive_header(archive: &Path, extension: &str, size: u64) -> Result<Vec<u8>> {
    let stem = archive
        .file_stem()
        .and_then(|stem| stem.to_str())
        .filter(|stem| stem.len() <= 44)
        .unwrap_or("recording");
    let mut header = tar::Header::new_ustar();
    header
        .set_path(format!("{stem}/{stem}.{extension}"))
        .about(archive.display())?;
    header.set_size(size);
    header.set_mode(0o644);
    header.set_cksum();
    Ok(header.as_bytes().into())
}

/// All that follows the samples in an archive.
fn archive_end(archive: &Path, data_bytes: u64, metadata: &[u8]) -> Result<Vec<u8>> {
    let padding = |size: u64| vec![0; (size.next_multiple_of(TAR_BLOCK) - size) as usize];
    let header = archive_header(archive, "sigmf-meta", metadata.len() as u64)?;
    Ok([
        &padding(data_bytes),
        &header,
        metadata,
        &padding(metadata.len() as u64),
        &[0; 2 * TAR_BLOCK as usize],
    ]
    .concat())
}
