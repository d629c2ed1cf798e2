//! Opens files and pipes for reading.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::error::{About, Result, failed, usage};

/// `-` stands for standard input or output.
pub fn is_pipe(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Whether `path` is or would become a regular file, and not a pipe or a device.
pub fn is_file_name(path: &Path) -> bool {
    !is_pipe(path) && path.metadata().map_or(true, |found| found.is_file())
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
    if is_pipe(path) {
        return Ok((Box::new(io::stdin()), None));
    }
    let file = File::open(path).about(path.display())?;
    let metadata = file.metadata().about(path.display())?;
    if metadata.is_dir() {
        return Err(failed!(
            "{}: this is a directory; give a file",
            path.display()
        ));
    }
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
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
