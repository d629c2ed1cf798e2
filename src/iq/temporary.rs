//! Temporary files and folders. They are listed, so that a process which must end at once can still remove them.

use std::collections::LinkedList;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;
use std::{fs, io};

use crate::sync::lock;

/// A linked list grows without allocating under the lock, which the end for want of memory needs.
static LISTED: Mutex<LinkedList<PathBuf>> = Mutex::new(LinkedList::new());

/// A file or a folder that is removed when this is dropped.
pub struct Temporary(PathBuf);

impl Temporary {
    /// Has `make` make one at `path`.
    pub fn at<T>(path: &Path, make: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<(T, Self)> {
        let (mut entry, path) = (LinkedList::from([path.into()]), PathBuf::from(path));
        let mut listed = lock(&LISTED);
        let made = make(&path)?;
        listed.append(&mut entry);
        Ok((made, Self(path)))
    }

    /// Has `make` make one with a new, hidden name in `folder`.
    pub fn within<T>(
        folder: &Path,
        make: impl Fn(&Path) -> io::Result<T>,
    ) -> io::Result<(T, Self)> {
        tempfile::Builder::new()
            .prefix(".lowcrest-")
            .suffix(".part")
            .disable_cleanup(true)
            .make_in(folder, |path| Self::at(path, &make))
            .map(tempfile::NamedTempFile::into_file)
    }

    /// A folder that only its owner can enter.
    pub fn folder(parent: &Path) -> io::Result<Self> {
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        Ok(Self::within(parent, |path| builder.create(path))?.1)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Removes them all, the newest first, and lets no more be made. Gives whether there were any.
    pub fn remove_all() -> bool {
        // The lock may be held by a thread that will never go on.
        for _ in 0..500 {
            if let Ok(listed) = LISTED.try_lock() {
                listed.iter().rev().for_each(|path| remove(path));
                let were_any = !listed.is_empty();
                std::mem::forget(listed);
                return were_any;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        false
    }
}

fn remove(path: &Path) {
    drop(fs::remove_file(path).or_else(|_| fs::remove_dir(path)));
}

impl Drop for Temporary {
    fn drop(&mut self) {
        remove(&self.0);
        lock(&LISTED)
            .extract_if(|path| *path == self.0)
            .for_each(drop);
    }
}
