//! Outputs that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use super::input::{descriptor, is_pipe, links, redirected};
use super::temporary::Temporary;
use crate::error::{About, Result, failed};

/// A file is written under another name beside its own, and takes its name in [`Output::commit`]. Dropped
/// before that, it leaves no trace. Pipes and devices are written directly.
pub enum Output {
    Staged(File, Temporary, PathBuf),
    Direct(Box<dyn Write + Send>),
}

/// Standard output without its line buffer, which would search every chunk of samples for a newline.
fn unbuffered_stdout() -> io::Result<Box<dyn Write + Send>> {
    #[cfg(unix)]
    return Ok(Box::new(File::from(
        std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned()?,
    )));
    #[cfg(not(unix))]
    Ok(Box::new(io::stdout()))
}

impl Output {
    pub fn create(path: &Path) -> Result<Self> {
        if is_pipe(path) {
            return unbuffered_stdout()
                .map(Self::Direct)
                .about("standard output");
        }
        let existing = fs::metadata(path).ok();
        match &existing {
            Some(found) if found.is_dir() => {
                return Err(failed!(
                    "{}: this is a directory; give a file name",
                    path.display()
                ));
            }
            Some(found) if !found.is_file() => {
                return Ok(Self::Direct(Box::new(
                    File::options()
                        .write(true)
                        .open(path)
                        .about(path.display())?,
                )));
            }
            Some(found)
                if descriptor(path).is_some() && (found.len() > 0 || !resolve(path).exists()) =>
            {
                return Err(failed!(
                    "{}: this is an open file, whose content would be lost; give its name, or - for standard output",
                    path.display()
                ));
            }
            _ => {}
        }
        let path = resolve(path);
        if path.is_symlink() {
            return Err(failed!("{}: its links go round in a loop", path.display()));
        }
        let folder = path.parent().unwrap_or(Path::new("."));
        let mut options = File::options();
        options.read(true).write(true).create_new(true);
        #[cfg(unix)]
        if let Some(found) = &existing {
            use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
            options.mode(found.mode());
        }
        let (file, name) =
            Temporary::within(folder, |name| options.open(name)).map_err(|error| {
                let cause = if folder.exists() {
                    error.kind().to_string()
                } else {
                    "there is no such folder".into()
                };
                failed!(
                    "{}: cannot write in {}: {cause}",
                    path.display(),
                    folder.display()
                )
            })?;
        if let Some(found) = existing {
            // The umask has narrowed the mode. Some file systems have no modes, and refuse this.
            drop(file.set_permissions(found.permissions()));
        }
        Ok(Self::Staged(file, name, path))
    }

    /// An output that holds `bytes`, ready to commit.
    pub fn holding(path: &Path, bytes: &[u8]) -> Result<Self> {
        let mut output = Self::create(path)?;
        output.write_all(bytes).about(path.display())?;
        Ok(output)
    }

    pub fn is_staged(&self) -> bool {
        matches!(self, Self::Staged(..))
    }

    /// The file so far, unless it is a pipe.
    pub fn file(&mut self) -> Option<&mut File> {
        match self {
            Self::Staged(file, ..) => Some(file),
            Self::Direct(_) => None,
        }
    }

    /// Replaces a file by what `make` writes while it reads that file from its start. A pipe keeps what it was sent.
    pub fn remake(&mut self, make: impl FnOnce(&mut File, &mut File) -> Result<()>) -> Result<()> {
        let Self::Staged(old, _, path) = self else {
            return Ok(());
        };
        let mut new = Self::create(path)?;
        old.rewind().about(path.display())?;
        let file = new
            .file()
            .ok_or_else(|| failed!("{}: it is no longer a file", path.display()))?;
        make(old, file).about(path.display())?;
        *self = new;
        Ok(())
    }

    pub fn commit(self) -> Result<()> {
        match self {
            Self::Staged(_, name, path) => fs::rename(name.path(), &path).about(path.display()),
            Self::Direct(mut pipe) => pipe.flush().about("output"),
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Staged(file, ..) => file.write(bytes),
            Self::Direct(pipe) => pipe.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A regular file. One that a standard stream was redirected to has no name, and one that is yet to be made no number.
struct Place {
    name: Option<PathBuf>,
    number: Option<(u64, u64)>,
}

impl Place {
    /// The files of the recording at `path`, or the `stream` that it stands for.
    fn all(path: &Path, stream: Option<File>) -> Vec<Self> {
        let place = |name, found: io::Result<fs::Metadata>| {
            #[cfg(unix)]
            let number = {
                use std::os::unix::fs::MetadataExt;
                found.ok().map(|found| (found.dev(), found.ino()))
            };
            #[cfg(not(unix))]
            let number = found.ok().and(None);
            Self { name, number }
        };
        if super::is_file_name(path) {
            let named = |file: &PathBuf| place(Some(resolve(file)), file.metadata());
            return super::files_of(path).iter().map(named).collect();
        }
        let stream = stream.filter(|_| is_pipe(path));
        Vec::from_iter(stream.map(|file| place(None, file.metadata())))
    }

    /// Two hard links are not the same, since an output replaces only its own name.
    fn is(&self, other: &Self) -> bool {
        match (&self.name, &other.name) {
            (Some(own), Some(other)) => own == other,
            _ => self.number == other.number,
        }
    }
}

/// Refuses an output that is the same file as an input, or as another output.
pub fn check_distinct(
    inputs: impl IntoIterator<Item = PathBuf>,
    outputs: impl IntoIterator<Item = PathBuf>,
) -> Result<()> {
    let mut taken: Vec<(Place, &str)> = inputs
        .into_iter()
        .flat_map(|path| Place::all(&path, redirected(io::stdin())))
        .map(|place| (place, "the input"))
        .collect();
    for path in outputs {
        for place in Place::all(&path, redirected(io::stdout())) {
            if let Some((_, other)) = taken.iter().find(|(other, _)| place.is(other)) {
                return Err(crate::error::usage!(
                    "{}: this output is the same file as {other}; choose another name",
                    path.display()
                ));
            }
            taken.push((place, "another output"));
        }
    }
    Ok(())
}

/// One spelling for a file that may not exist yet, with links followed.
pub fn resolve(path: &Path) -> PathBuf {
    path.canonicalize()
        .ok()
        .or_else(|| links(path).last())
        .unwrap_or(path.into())
}
