//! Opens files and pipes for reading.

use std::fs::{File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::error::{About, Result, failed, usage};

/// `path`, and then each name to which its links lead, in the one spelling of its folder. A loop is cut short.
pub fn links(path: &Path) -> impl Iterator<Item = PathBuf> {
    let spelled = |path: PathBuf| {
        let by_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        by_folder().unwrap_or(path)
    };
    let first = spelled(std::path::absolute(path).unwrap_or(path.into()));
    std::iter::successors(Some(first), move |link| {
        Some(spelled(link.parent()?.join(link.read_link().ok()?)))
    })
    .take(41)
}

/// The open file of this process to which `path` leads, as `/dev/stdout` leads to 1.
pub fn descriptor(path: &Path) -> Option<u32> {
    if !path.is_symlink() && !path.starts_with("/dev/fd") {
        return None;
    }
    let own = Path::new("/proc/self").canonicalize();
    links(path).find_map(|name| {
        let folder = name.parent().filter(|folder| folder.ends_with("fd"))?;
        let is_own = folder == Path::new("/dev/fd") || folder.starts_with(own.as_ref().ok()?);
        name.file_name()?.to_str()?.parse().ok().filter(|_| is_own)
    })
}

/// `-` stands for standard input or output, and so does a link to standard output.
pub fn is_pipe(path: &Path) -> bool {
    path.as_os_str() == "-" || descriptor(path) == Some(1)
}

/// Whether `path` is or would become a regular file, and not a pipe or a device.
pub fn is_file_name(path: &Path) -> bool {
    !is_pipe(path) && path.metadata().map_or(true, |found| found.is_file())
}

/// Whether this input has an end, though its length may be unknown.
pub fn is_finite(path: &Path) -> bool {
    is_file_name(path) || is_pipe(path) && redirected(io::stdin()).is_some()
}

/// The regular file to which a standard stream has been redirected.
#[cfg(unix)]
pub fn redirected(stream: impl std::os::fd::AsFd) -> Option<File> {
    let file = File::from(stream.as_fd().try_clone_to_owned().ok()?);
    file.metadata().ok()?.is_file().then_some(file)
}

#[cfg(not(unix))]
pub fn redirected<T>(_: T) -> Option<File> {
    None
}

/// A file's length, and when it was last written.
#[derive(PartialEq)]
struct Stamp(u64, Option<SystemTime>);

impl Stamp {
    fn of(found: &Metadata) -> Self {
        Self(found.len(), found.modified().ok())
    }

    fn check(&self, found: &Metadata) -> io::Result<()> {
        let (before, now) = (self.0, Self::of(found));
        let how = match now.0 {
            _ if now == *self => return Ok(()),
            length if length == before => String::new(),
            length => format!(", from {before} bytes to {length}"),
        };
        Err(io::Error::other(format!(
            "it changed while it was read{how}; wait until it is whole, or send it through a pipe"
        )))
    }
}

/// How recordings stood before work that opens them several times.
pub struct Stamps(Vec<(PathBuf, Stamp)>);

impl Stamps {
    pub fn of(paths: impl IntoIterator<Item = PathBuf>) -> Self {
        let files = paths.into_iter().filter(|path| is_file_name(path));
        let stamped = |file: PathBuf| file.metadata().ok().map(|found| (file, Stamp::of(&found)));
        Self(
            files
                .flat_map(|path| super::files_of(&path))
                .filter_map(stamped)
                .collect(),
        )
    }

    /// Fails if any has changed.
    pub fn check(&self) -> Result<()> {
        self.0.iter().try_for_each(|(file, stamp)| {
            file.metadata()
                .and_then(|found| stamp.check(&found))
                .about(file.display())
        })
    }
}

/// A regular file whose reads fail once it has changed.
pub struct Unchanged(File, Stamp);

impl Unchanged {
    fn new(file: File) -> io::Result<Self> {
        let stamp = Stamp::of(&file.metadata()?);
        Ok(Self(file, stamp))
    }

    pub fn open(path: &Path) -> Result<Self> {
        File::open(path).and_then(Self::new).about("opening")
    }
}

impl Read for Unchanged {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.check(&self.0.metadata()?).map(|()| count)
    }
}

impl Seek for Unchanged {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

/// What messages call this input.
pub fn input_name(path: &Path) -> String {
    if is_pipe(path) {
        "standard input".into()
    } else {
        path.display().to_string()
    }
}

/// The most bytes of a recording that are held in memory, for formats that cannot be streamed.
pub const MOST_IN_MEMORY: u64 = 2 << 30;

pub type Input = Box<dyn Read + Send>;

/// Opens a file or standard input. Gives its length in bytes if it is a regular file.
pub fn open_input(path: &Path) -> Result<(Input, Option<u64>)> {
    if path.as_os_str() == "-" {
        return Ok(match redirected(io::stdin()) {
            Some(file) => (
                Box::new(Unchanged::new(file).about("standard input")?),
                None,
            ),
            None => (Box::new(io::stdin()), None),
        });
    }
    let file = File::open(path).about(path.display())?;
    let metadata = file.metadata().about(path.display())?;
    if metadata.is_dir() {
        return Err(failed!(
            "{}: this is a directory; give a file",
            path.display()
        ));
    }
    Ok(match metadata.is_file() {
        true => (
            Box::new(Unchanged(file, Stamp::of(&metadata))),
            Some(metadata.len()),
        ),
        false => (Box::new(file), None),
    })
}

/// Reads until `buffer` is full or the input ends.
pub fn fill(input: &mut impl Read, buffer: &mut [u8]) -> Result<usize> {
    io::copy(&mut input.take(buffer.len() as u64), &mut &mut buffer[..])
        .map(|count| count as usize)
        .about("reading")
}

pub fn skip(input: &mut impl Read, bytes: u64) -> Result<bool> {
    Ok(io::copy(&mut input.take(bytes), &mut io::sink()).about("reading")? == bytes)
}

/// Reads to the end, which must come within `most` bytes. `what` names them in the error.
pub fn read_all(input: impl Read, most: u64, what: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input
        .take(most + 1)
        .read_to_end(&mut bytes)
        .about("reading")?;
    check_size(bytes.len() as u64, most, what)?;
    Ok(bytes)
}

pub fn check_size(bytes: u64, most: u64, what: &str) -> Result<()> {
    if bytes > most {
        return Err(failed!(
            "{what} is over the limit of {} MiB",
            most.div_ceil(1 << 20)
        ));
    }
    Ok(())
}

/// For a format that is read more than once, or out of order.
pub fn refuse_pipe(path: &Path, format: &str) -> Result<()> {
    if is_file_name(path) || path.is_dir() {
        return Ok(());
    }
    Err(usage!("{format} cannot come from a pipe; give the file"))
}
