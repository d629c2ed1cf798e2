//! SigMF recordings: a pair of files, or a tar or zip archive of one pair.

mod metadata;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use metadata::Form;
use serde_json::Value;

use crate::error::{About, Result, failed};
use crate::iq::archive::{
    Member, TAR_END, Zip, member_stem, members, start_member, tar_entry, tar_header, tar_padding,
    zip_error,
};
use crate::iq::compression::{inner_name, open_unpacked};
use crate::iq::format::{Companion, Decoder, Destination, Format, Holds, Opening};
use crate::iq::input::{Input, open_input, refuse_pipe};
use crate::metadata::{Info, listed};

const META: &str = "sigmf-meta";
const DATA: &str = "sigmf-data";
pub const COLLECTION: &str = "sigmf-collection";

/// The metadata, the data file, and its length in bytes.
type Parts = (Value, Input, u64);

pub const PAIR: Format = Format {
    keeps_form: |to| to.info.form_at_any_rate::<Form>().is_some(),
    holds: Holds::Either,
    claims: is_stem,
    files,
    verify: |path, info| verify(path, info, open_pair),
    data_file: |path| pair(path).1,
    companion,
    ..Format::container(&[META, DATA], |opening| open(opening, open_pair))
};

pub const ARCHIVE: Format = Format {
    keeps_form: PAIR.keeps_form,
    holds: PAIR.holds,
    verify: |path, info| verify(path, info, open_archive),
    // The name `sigmf` means a pair of files, unless the extension or the content is that of an archive.
    variant: |path| {
        let name = inner_name(path).to_string_lossy().to_lowercase();
        if name.ends_with(".sigmf.zip") {
            return Some(&ZIP);
        }
        (!name.ends_with(".sigmf")).then_some(&PAIR)
    },
    header: |to, _| tar_header(&member_name(to, DATA), data_bytes(to)),
    trailer: tar_end,
    ..Format::container(&["sigmf"], |opening| open(opening, open_archive))
};

pub const ZIP: Format = Format {
    names: &["sigmf.zip"],
    variant: |_| None,
    assembler: |_| Some(assemble_zip),
    ..ARCHIVE
};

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
    (with(META), with(DATA))
}

/// Whether `path` names a recording without its extension.
fn is_stem(path: &Path) -> bool {
    !path.exists() && pair(path).0.is_file()
}

/// Fails for a collection, which only names recordings.
pub fn refuse_collection(path: &Path) -> Result<()> {
    if inner_name(path)
        .extension()
        .is_some_and(|own| own.eq_ignore_ascii_case(COLLECTION))
    {
        metadata::read(open_unpacked(path)?.0).about(path.display())?;
        return Err(failed!(
            "{}: it is named as a SigMF collection; give a .{META} file",
            path.display()
        ));
    }
    Ok(())
}

fn data_bytes(to: &Destination) -> u64 {
    to.encoding.sample_bytes() as u64 * to.samples
}

fn parts_of_archive(path: &Path) -> Result<Parts> {
    let members = members(path)?;
    let with = |extension| -> Vec<&Member> {
        members
            .iter()
            .filter(|member| member.has_extension(extension))
            .collect()
    };
    match (&with(META)[..], &with(DATA)[..]) {
        ([meta], [data]) => Ok((metadata::read(meta.open()?)?, data.open()?, data.size)),
        ([], _) | (_, []) => Err(failed!("it lacks a .sigmf-meta or a .sigmf-data file")),
        (several, _) => {
            let names: Vec<String> = several.iter().map(|meta| meta.name.clone()).collect();
            Err(failed!(
                "it holds several recordings ({}); unpack it, and give one",
                listed(&names)
            ))
        }
    }
}

fn open_archive(path: &Path) -> Result<Parts> {
    parts_of_archive(path).about(path.display())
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
        .then(|| metadata::read(File::open(&meta).ok()?).ok())
        .flatten();
    let named = metadata
        .and_then(|metadata| dataset(path, &metadata))
        .filter(|named| *named != data);
    [meta, data].into_iter().chain(named).collect()
}

fn open_pair(path: &Path) -> Result<Parts> {
    let meta_path = pair(path).0;
    let metadata = metadata::read(open_input(&meta_path)?.0).about(meta_path.display())?;
    metadata::encoding(&metadata["global"]).about(meta_path.display())?;
    let data_path = dataset(path, &metadata).unwrap_or(pair(path).1);
    let (input, length) = open_input(&data_path)?;
    Ok((
        metadata,
        input,
        length.ok_or_else(|| failed!("{}: it is not a regular file", data_path.display()))?,
    ))
}

fn open(opening: &mut Opening, parts: fn(&Path) -> Result<Parts>) -> Result<Box<dyn Decoder>> {
    refuse_pipe(opening.path, "SigMF")?;
    let (metadata, input, length) = parts(opening.path)?;
    let packed = metadata::describe(&metadata, input, length, opening).about(opening.name())?;
    opening.info.keep(Form(metadata));
    Ok(Box::new(packed))
}

fn verify(path: &Path, info: &Info, parts: fn(&Path) -> Result<Parts>) -> Result<Option<String>> {
    let Some(stated) = info
        .form()
        .and_then(|Form(metadata)| metadata["global"]["core:sha512"].as_str())
    else {
        return Ok(None);
    };
    let found = metadata::sha512(parts(path)?.1).about(path.display())?;
    Ok((!found.eq_ignore_ascii_case(stated)).then(|| {
        "its samples do not match its `core:sha512`, so they have been changed or damaged".into()
    }))
}

fn companion(to: &mut Destination, data: &mut File) -> Result<Option<Companion>> {
    data.rewind().about(to.path.display())?;
    Ok(Some((pair(&to.path).0, metadata::write(to, data)?)))
}

fn member_name(to: &Destination, extension: &str) -> String {
    let stem = member_stem(&to.path, ".sigmf");
    format!("{stem}/{stem}.{extension}")
}

/// All that follows the samples in a tar archive.
fn tar_end(to: &mut Destination, file: Option<&mut File>) -> Result<Vec<u8>> {
    let size = data_bytes(to);
    let file = file.ok_or_else(|| failed!("SigMF cannot go to a pipe"))?;
    file.seek(SeekFrom::End(-(size as i64)))
        .about(to.path.display())?;
    let metadata = metadata::write(to, file.take(size))?;
    Ok([
        tar_padding(size),
        tar_entry(&member_name(to, META), &metadata)?,
        TAR_END.into(),
    ]
    .concat())
}

fn assemble_zip(to: &mut Destination, samples: &mut File, out: &mut File) -> Result<()> {
    let metadata = metadata::write(to, &mut *samples)?;
    let mut zip = Zip::new(out);
    start_member(&mut zip, &member_name(to, META), true, 0)?;
    zip.write_all(&metadata).about("writing")?;
    start_member(&mut zip, &member_name(to, DATA), true, data_bytes(to))?;
    samples
        .rewind()
        .and_then(|()| io::copy(samples, &mut zip))
        .about("writing")?;
    zip.finish().map(drop).map_err(zip_error)
}
