//! Outputs that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{About, Result, failed};

/// A file is written under another name beside its own, and takes its name in [`Output::commit`]. Dropped
/// before that, it leaves no trace. Pipes and devices are written directly.
pub enum Output {
    Staged(NamedTempFile, PathBuf),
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
        if super::input::is_pipe(path) {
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
            _ => {}
        }
        let path = resolve(path);
        let folder = path.parent().unwrap_or(Path::new("."));
        let mut builder = tempfile::Builder::new();
        builder.prefix(".lowcrest-").suffix(".part");
        #[cfg(unix)]
        builder.permissions(existing.map_or(
            std::os::unix::fs::PermissionsExt::from_mode(0o666),
            |found| found.permissions(),
        ));
        let file = builder.tempfile_in(folder).map_err(|error| {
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
        Ok(Self::Staged(file, path))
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
            Self::Staged(file, _) => Some(file.as_file_mut()),
            Self::Direct(_) => None,
        }
    }

    /// Replaces a file by what `make` writes while it reads that file from its start. A pipe keeps what it was sent.
    pub fn remake(&mut self, make: impl FnOnce(&mut File, &mut File) -> Result<()>) -> Result<()> {
        let Self::Staged(old, path) = self else {
            return Ok(());
        };
        let mut new = Self::create(path)?;
        old.rewind().about(path.display())?;
        let file = new
            .file()
            .ok_or_else(|| failed!("{}: it is no longer a file", path.display()))?;
        make(old.as_file_mut(), file).about(path.display())?;
        *self = new;
        Ok(())
    }

    pub fn commit(self) -> Result<()> {
        match self {
            Self::Staged(file, path) => file
                .persist(&path)
                .map(drop)
                .map_err(|error| error.error)
                .about(path.display()),
            Self::Direct(mut pipe) => pipe.flush().about("output"),
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Staged(file, _) => file.as_file_mut().write(bytes),
            Self::Direct(pipe) => pipe.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Refuses an output that is the same file as an input, or as another output.
pub fn check_distinct(
    inputs: impl IntoIterator<Item = PathBuf>,
    outputs: impl IntoIterator<Item = PathBuf>,
) -> Result<()> {
    let files = |path: &Path| -> Vec<PathBuf> {
        if super::is_file_name(path) {
            super::files_of(path)
                .iter()
                .map(|file| resolve(file))
                .collect()
        } else {
            Vec::new()
        }
    };
    let read: Vec<PathBuf> = inputs.into_iter().flat_map(|path| files(&path)).collect();
    let mut written = Vec::new();
    for path in outputs {
        for file in files(&path) {
            if read.contains(&file) || written.contains(&file) {
                let other = if read.contains(&file) {
                    "the input"
                } else {
                    "another output"
                };
                return Err(crate::error::usage!(
                    "{}: this output is the same file as {other}; choose another name",
                    path.display()
                ));
            }
            written.push(file);
        }
    }
    Ok(())
}

/// One spelling for a file that may not exist yet, with links followed.
pub fn resolve(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or(path.into());
    let by_folder = || {
        Some(
            absolute
                .parent()?
                .canonicalize()
                .ok()?
                .join(absolute.file_name()?),
        )
    };
    absolute
        .canonicalize()
        .ok()
        .or_else(by_folder)
        .unwrap_or(absolute)
}
