//! The files inside a tar or a zip archive, each as a stream.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::compression::{Compression, MOST_UNPACKED, Unpacking, open_unpacked, open_unpacked_at};
use super::input::{Input, check_size, fill, read_all, skip};
use crate::error::{About, Error, Result, failed};

pub const ZIP_MARK: &[u8] = b"PK\x03\x04";
const MOST_MEMBERS: usize = 4096;
const TAR_BLOCK: u64 = 512;
/// What ends a tar archive.
pub const TAR_END: [u8; 1024] = [0; 1024];

pub type Zip<'a> = ZipWriter<&'a mut File>;

#[derive(Debug, Clone)]
enum Packing {
    Tar,
    Zip { deflated: bool, crc: u32 },
}

#[derive(Debug, Clone)]
pub struct Member {
    pub name: String,
    /// In bytes, once it is unpacked.
    pub size: u64,
    archive: PathBuf,
    start: u64,
    packing: Packing,
}

/// The bytes of a zip archive's member, which are checked when the last has been read.
struct Checked {
    input: CrcReader<io::Take<Input>>,
    crc: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        if self.input.get_ref().limit() == 0 && self.input.crc().sum() != self.crc {
            return Err(io::Error::other("it is damaged: its checksum is wrong"));
        }
        Ok(count)
    }
}

impl Member {
    /// Its name without any folder.
    pub fn file_name(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }

    pub fn has_extension(&self, extension: &str) -> bool {
        Path::new(&self.name)
            .extension()
            .is_some_and(|own| own.eq_ignore_ascii_case(extension))
    }

    pub fn is_deflated(&self) -> bool {
        matches!(self.packing, Packing::Zip { deflated: true, .. })
    }

    pub fn open(&self) -> Result<Input> {
        let mut input = open_unpacked_at(&self.archive, self.start)?;
        if self.is_deflated() {
            check_size(self.size, MOST_UNPACKED, "its unpacked size")?;
            input = Box::new(Unpacking::new(DeflateDecoder::new(input)));
        }
        let input = input.take(self.size);
        Ok(match self.packing {
            Packing::Tar => Box::new(input),
            Packing::Zip { crc, .. } => Box::new(Checked {
                input: CrcReader::new(input),
                crc,
            }),
        })
    }

    /// All of it, if that is within `most` bytes. `what` names it in the error.
    pub fn read(&self, most: u64, what: &str) -> Result<Vec<u8>> {
        check_size(self.size, most, what)?;
        read_all(self.open()?, most, what)
    }
}

fn check_count(count: usize) -> Result<()> {
    if count > MOST_MEMBERS {
        return Err(failed!("it holds over the limit of {MOST_MEMBERS} files"));
    }
    Ok(())
}

fn tar_members<R: Read>(path: &Path, entries: io::Result<tar::Entries<R>>) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    for entry in entries.about("reading the archive")? {
        let entry = entry.map_err(|error| {
            let cause: String = error.to_string().chars().take(100).collect();
            failed!("it is not a sound tar archive: {}", cause.escape_debug())
        })?;
        members.push(Member {
            name: String::from_utf8_lossy(&entry.path_bytes()).into(),
            size: entry.size(),
            archive: path.into(),
            start: entry.raw_file_position(),
            packing: Packing::Tar,
        });
        check_count(members.len())?;
    }
    Ok(members)
}

pub fn zip_error(error: ZipError) -> Error {
    match error {
        ZipError::Io(error) => failed!("{error}"),
        error => failed!("it is not a sound zip archive: {error}"),
    }
}

pub fn open_zip(path: &Path) -> Result<ZipArchive<File>> {
    let archive = ZipArchive::new(File::open(path).about("opening")?).map_err(zip_error)?;
    check_count(archive.len())?;
    Ok(archive)
}

fn zip_members(path: &Path) -> Result<Vec<Member>> {
    let mut archive = open_zip(path)?;
    let member = |index| {
        let file = archive.by_index_raw(index).map_err(zip_error)?;
        let deflated = file.compression() == CompressionMethod::Deflated;
        let is_known = deflated || file.compression() == CompressionMethod::Stored;
        let Some(start) = file.data_start().filter(|_| is_known && !file.encrypted()) else {
            return Err(failed!(
                "it is encrypted, or not compressed by deflate; unzip it first"
            ));
        };
        Ok(Member {
            name: file.name().map_err(zip_error)?.into(),
            size: file.size(),
            archive: path.into(),
            start,
            packing: Packing::Zip {
                deflated,
                crc: file.crc32(),
            },
        })
    };
    (0..open_zip(path)?.len()).map(member).collect()
}

/// The files of a zip archive, or of a tar archive that may be compressed.
pub fn members(path: &Path) -> Result<Vec<Member>> {
    let mut file = File::open(path).about("opening")?;
    let mut head = [0; 4];
    fill(&mut file, &mut head)?;
    let mut members = if head == ZIP_MARK {
        zip_members(path)?
    } else if Compression::of_file(path).is_some() {
        let mut archive = tar::Archive::new(open_unpacked(path)?.0);
        let members = tar_members(path, archive.entries())?;
        // The checksum of the compressed stream comes last.
        skip(&mut archive.into_inner(), u64::MAX)?;
        members
    } else {
        file.rewind().about("reading")?;
        tar_members(path, tar::Archive::new(file).entries_with_seek())?
    };
    // macOS adds `._` files with the same extensions.
    members.retain(|member| !member.name.ends_with('/') && !member.file_name().starts_with("._"));
    Ok(members)
}

/// What comes before a file in a tar archive.
pub fn tar_header(name: &str, size: u64) -> Result<Vec<u8>> {
    let mut header = tar::Header::new_ustar();
    header
        .set_path(name)
        .about("naming a file in the archive")?;
    header.set_size(size);
    header.set_mode(0o644);
    header.set_cksum();
    Ok(header.as_bytes().into())
}

/// What comes after a file of this size in a tar archive.
pub fn tar_padding(size: u64) -> Vec<u8> {
    vec![0; (size.next_multiple_of(TAR_BLOCK) - size) as usize]
}

/// A whole file, as a tar archive holds it.
pub fn tar_entry(name: &str, bytes: &[u8]) -> Result<Vec<u8>> {
    let size = bytes.len() as u64;
    Ok([&tar_header(name, size)?, bytes, &tar_padding(size)].concat())
}

/// The start of the names inside an archive: its own name less its extensions, if that is short and plain.
pub fn member_stem(archive: &Path, extension: &str) -> String {
    let name = archive
        .file_name()
        .and_then(|name| name.to_str())
        .unwrap_or_default();
    let end = name
        .to_ascii_lowercase()
        .rfind(extension)
        .unwrap_or(name.len());
    let stem = &name[..end];
    let is_plain =
        (1..=44).contains(&stem.len()) && !stem.starts_with('.') && !stem.contains(['<', '>', '&']);
    if is_plain { stem } else { "recording" }.into()
}

/// Starts a zip archive's member of up to about `size` bytes.
pub fn start_member(zip: &mut Zip, name: &str, deflated: bool, size: u64) -> Result<()> {
    let method = if deflated {
        CompressionMethod::Deflated
    } else {
        CompressionMethod::Stored
    };
    let options = SimpleFileOptions::default()
        .compression_method(method)
        .large_file(size >= 1 << 31);
    zip.start_file(name, options).map_err(zip_error)
}
